"""Random studies against `method: literal`, which judges the infeasible ones too."""

import pytest

from tests.flexibility.random_studies import OBJECTIVE, draw
from tests.support import clear

LITERAL = {"market.method": "literal"}


def test_verdict_and_cost_are_the_literal_ones(tmp_path):
    statuses = set()
    for seed in [*range(12), 106]:  # the last has 800 MW under ECOS
        study = draw(seed, tmp_path / str(seed))
        fast, literal = clear(study), clear(study, LITERAL)
        assert fast.status == literal.status, seed
        assert fast.runs.get(OBJECTIVE, 0) == pytest.approx(literal.runs.get(OBJECTIVE, 0), rel=1e-5), seed
        statuses.add(fast.status)
    assert statuses == {"ok", "infeasible"}
