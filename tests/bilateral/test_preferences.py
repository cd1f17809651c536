import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from p2pstudy.markets.bilateral import ties
from tests.bilateral.random_studies import random_preferences
from tests.bilateral.test_fees import matrix, random_study
from tests.random_markets import saved
from tests.support import clear, refusal, write

AGENTS = """agent,bus,p_min,p_max,a,b,group
coal,1,0,100,1,10,fossil
gas,1,0,100,1,20,fossil
wind,1,0,100,1,30,green
town,1,-30,-30,0,0,homes
"""


def village(rows, header="agent,partner,cost", agents=AGENTS, **market):
    files = {"file": write("agents.csv", agents), "preferences": write("preferences.csv", f"{header}\n{rows}")}
    section = {key: str(path) for key, path in files.items()}
    return {"network": {"case": "five_bus"}, "agents": section, "market": {"design": "bilateral", **market}}


def with_preferences(seed, **options):
    study, random = random_study(seed, **options), np.random.default_rng(seed)
    agents = pd.read_csv("agents.csv").pipe(lambda one: one.assign(group=random.choice(["x", "y", "z"], len(one))))
    study["agents"] |= {"file": saved(agents), "preferences": random_preferences(random, agents, "preferences.csv")}
    return study


def test_a_preference_is_a_cost_to_its_agent_and_nobodys_revenue():
    """The town's last unit costs it 40 + 2 from each: 10 + 15 + 15, 20 + 5 + 15 and 30 + 10."""
    point = clear(village("town,fossil,15", fees={"policy": "unique", "rate": 2}))
    assert_allclose(point.agents["p"], [15, 5, 10, -30], atol=1e-6)
    assert_allclose(point.trades["price"], [26, 26, 41], atol=1e-6)
    assert_allclose(point.agents["price"], [25, 25, 40, 42], atol=1e-6)
    assert_allclose(point.agents["preference_cost"], [0, 0, 0, 300], atol=1e-5)
    own_costs = 262.5 + 112.5 + 350
    assert point.runs["welfare"] == pytest.approx(-own_costs - 300)
    assert point.runs["fee_revenue"] == pytest.approx(60)
    assert point.runs["peer_surplus"] == pytest.approx(-own_costs - 300 - 60)
    assert point.groups.set_index("group")["charges"].to_dict() == pytest.approx(
        {"fossil": 20, "green": 10, "homes": 30}
    )


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("agent,partner,cost", "homes,coal,15\nhomes,gas,15"),
        ("agent,partner,cost", "town,wind,-15"),
        ("agent,partner,cost", "fossil,town,10\ntown,fossil,5"),
        ("agent,partner,cost", "town,coal,15\ntown,gas,15\ntown,fossil,99\nhomes,coal,77"),
        ("agent,partner,cost,side", "town,fossil,15,buying\ntown,fossil,99,selling\nwind,town,50,Buying"),
        ("agent,partner,cost [EUR/kWh]", "town,fossil,0.015"),
    ],
)
def test_ways_to_say_the_same(header, rows):
    assert_allclose(clear(village(rows, header)).agents["p"], [15, 5, 10, -30], atol=1e-6)


def test_a_premium_can_make_a_trade_that_costs_alone_would_not():
    agents = "agent,bus,p_min,p_max,a,b\nwind,1,0,1000,0.1,60\ntown,1,-1000,0,0.1,50\n"
    assert clear(village("town,wind,-30", agents=agents)).runs["volume"] == pytest.approx(100)


@pytest.mark.parametrize("seed", [0, 3, 4, 5, 7])
@pytest.mark.parametrize("method", ["central", "admm", "consensus", "dual_ascent"])
def test_every_method_agrees_with_literal(seed, method):
    study = with_preferences(seed, plain=method in ("consensus", "dual_ascent"))
    study["market"]["utility"] = "per_trade" if method == "dual_ascent" else "total"
    literal, point = (clear(study, {"market.method": one}) for one in ("literal", method))
    assert point.status == literal.status
    if point.status == "ok":
        assert point.runs["peer_surplus"] == pytest.approx(literal.runs["peer_surplus"], rel=1e-5)
        assert_allclose(matrix(point), matrix(literal), atol=2e-2)


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_crowds_keep_preferences_apart(seed, monkeypatch):
    study = with_preferences(seed, count=40, buses=4)
    literal = clear(study, {"market.method": "literal"})
    monkeypatch.setattr(ties, "BY_PAIR_UP_TO", 0)
    assert_allclose(clear(study).agents[["p", "preference_cost"]], literal.agents[["p", "preference_cost"]], atol=2e-2)


def test_preferences_of_zero_change_nothing():
    names = clear("new_england").agents["agent"]
    rows = pd.DataFrame({"agent": names, "partner": np.roll(names, 1), "cost": 0})
    zeros = {"agents.preferences": saved(rows, "zeros.csv")}
    without, with_zeros = clear("fee_maps", run=2), clear("fee_maps", zeros, run=2)
    assert_frame_equal(without.agents, with_zeros.agents, check_exact=True)
    assert_frame_equal(without.trades, with_zeros.trades, check_exact=True)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("town,fosil,1,both", 'preferences.csv:2  "fosil" is no agent and no group; did you mean fossil?'),
        ("town,town,1,both", 'pairs "town" with itself'),
        ("town,coal,1,both\ntown,coal,2,buying", 'preferences.csv:3  line 2 already says what "town" adds for "coal"'),
        ("town,coal,1,import", "write buying, selling or both"),
        ("town,coal,much,both", "much"),
    ],
)
def test_a_bad_table_is_refused_at_its_line(rows, words):
    assert words in refusal(village(rows, "agent,partner,cost,side"))


def test_what_would_be_ambiguous_or_endless_is_refused():
    assert "both an agent and a group" in refusal(village("town,coal,1", agents=AGENTS.replace("fossil", "coal")))
    prosumers = AGENTS.replace("1,0,100", "1,-5,100")
    assert "trading in a circle" in refusal(village("coal,wind,-1", agents=prosumers))
    assert "counts in EUR/MWh" in refusal(village("town,coal,1", "agent,partner,cost [USD/MWh]"))
