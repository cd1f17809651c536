"""Random studies against `method: literal`, which judges the infeasible ones too."""

import pytest

from tests.strategic.random_studies import OBJECTIVE, draw
from tests.support import clear

LITERAL = {"market.method": "literal"}


def test_verdict_and_cost_are_the_literal_ones(tmp_path):
    statuses = set()
    for seed in [*range(16), 123]:  # in the last, rounding alone leaves a seller some power
        study = draw(seed, tmp_path / str(seed))
        fast, literal = clear(study), clear(study, LITERAL)
        assert fast.status == literal.status, seed
        assert fast.runs.get(OBJECTIVE, 0) == pytest.approx(literal.runs.get(OBJECTIVE, 0), rel=1e-5), seed
        statuses.add(fast.status)
    assert statuses == {"ok", "infeasible"}


@pytest.mark.parametrize("seed", range(6))
def test_the_best_profit_is_the_literal_one(seed, tmp_path):
    study, strategic = draw(seed, tmp_path), {"market.offers": "strategic"}
    fast, literal = clear(study, strategic), clear(study, strategic | LITERAL)
    assert fast.status == literal.status
    for column, within in (("profit_bound", 2e-4), ("strategic_profit", 0.02)):
        assert fast.runs.get(column, 0) == pytest.approx(literal.runs.get(column, 0), rel=within, abs=1e-9)
