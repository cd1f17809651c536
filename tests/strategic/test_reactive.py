"""Devices with reactive power alone, and reactive power that does not follow the active."""

import numpy as np
import pandas as pd
import pytest

from tests.strategic.random_studies import draw
from tests.strategic.variants import LITERAL, STRATEGIC, STUDY, agents, of, with_agents
from tests.support import clear, refusal


def with_rows(table, *rows):
    return pd.concat([table, pd.DataFrame(list(rows))], ignore_index=True)


@pytest.mark.parametrize("seed", range(5))
def test_a_capacitor_is_the_limit_of_a_tiny_load_and_agrees_with_literal(seed, tmp_path):
    study, rng = draw(seed, tmp_path), np.random.default_rng(seed)
    table = pd.read_csv(study["agents"]["file"])
    table["fixed_q"] = table["kind"].isin(["seller", "buyer"])
    q = table["size"].max() * rng.uniform(0.1, 0.3)
    capacitor = {"agent": "cap", "kind": "flexible_load", "bus": 2, "q": -q, "cost": 0, "use_min": 0.2, "use_max": 1.4}

    def cleared(size, more=None):
        return clear(study, with_agents(with_rows(table, capacitor | {"size": size})) | (more or {}))

    alone, literal, tiny = cleared(0), cleared(0, LITERAL), cleared(1e-6 * q)
    assert alone.status == literal.status == tiny.status
    if alone.status == "ok":
        assert literal.runs["cost"] == pytest.approx(alone.runs["cost"])
        assert tiny.runs["cost"] == pytest.approx(alone.runs["cost"], rel=1e-4)
        assert (of(alone, "cap", "p") == 0).all() and np.isnan(of(alone, "cap", "price")).all()
        assert of(alone, "cap", "q") == pytest.approx(of(tiny, "cap", "q"), rel=1e-3)
        earned = of(alone, "cap", "reactive_price") * of(alone, "cap", "q") * study["market"]["slot_hours"]
        assert of(alone, "cap", "revenue") == pytest.approx(earned)
        assert of(tiny, "cap", "revenue") == pytest.approx(earned, abs=1e-4 * abs(alone.runs["cost"]))


def test_fixed_reactive_power_is_that_of_a_load_that_cannot_move():
    table = agents().assign(fixed_q=False)
    row = table["agent"] == "buyer_810"  # who buys nothing
    load = table[row].iloc[0].to_dict() | {"agent": "q", "kind": "flexible_load", "size": 0, "q": 8, "cost": 0}
    apart = clear(STUDY, with_agents(with_rows(table, load | {"use_min": 1, "use_max": 1})))
    table.loc[row, ["q", "fixed_q"]] = 8, True
    fixed = clear(STUDY, with_agents(table))
    assert of(fixed, "buyer_810", "p")[1] == 0 and of(fixed, "buyer_810", "q") == pytest.approx([-7.2, -7.2, -7.04])
    assert fixed.buses["ac_v"].to_numpy() == pytest.approx(apart.buses["ac_v"], abs=1e-9)
    assert fixed.runs["cost"] == pytest.approx(apart.runs["cost"]) != pytest.approx(clear(STUDY).runs["cost"])


def test_what_has_no_active_power_can_neither_trade_nor_be_strategic():
    device = {"agent": "svc", "bus": "860", "size": 0, "q": 100, "cost": 0}
    words = refusal(STUDY, with_agents(with_rows(agents(), device | {"kind": "seller"})))
    assert "agents.csv:17  has q but no size, and peers trade active power only" in words
    changes = with_agents(with_rows(agents(), device | {"kind": "generator"})) | {"market.strategic_agent": "svc"}
    assert "no generator of active power" in refusal(STUDY, changes | STRATEGIC)


def test_kazemis_case_gives_the_gain_that_stand_ins_of_ten_watts_gave():
    point = clear("strategic_thesis", {"market.reference": {"generators": 0.4, "peers": 1}}, run=1)
    assert [point.runs["truthful_profit"], point.runs["strategic_profit"]] == pytest.approx([0, 9.87], abs=0.02)
