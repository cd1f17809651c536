import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from p2pstudy.grid.balanced import distances
from p2pstudy.markets.bilateral.model import BilateralMarket
from tests.random_markets import in_kw, random_agents, random_grid, random_partners, saved, table
from tests.support import ROOT, clear, refusal, task_of

seeds = st.integers(0, 10**6)
FEES = [
    {"policy": "none"},
    {"policy": "unique", "rate": 6},
    {"policy": "distance", "rate": 3},
    {"policy": "distance", "distance": "thevenin", "rate": 60},
    {"policy": "zonal", "rate": 2, "zone_rates": {"1": 7}},
]


def random_study(seed, count=10, buses=7, plain=False):
    """Prosumers, linear costs with ties, forced trades and restricted partners, unless `plain`."""
    random = np.random.default_rng(seed)
    grid = random_grid(random, "grid", buses, 3, (3, 20), 60)
    odd = {} if plain else {"prosumers": 0.3 * random.integers(2), "linear": random.choice([0, 0.4, 1])}
    agents = random_agents(random, buses, count, forced=0.3, **odd)
    if seed % 2:
        agents = agents.assign(b=agents["b"].round(-1), p_min=agents["p_min"].round(), p_max=agents["p_max"].round())
    section = {"file": saved(agents)}
    if seed % 3 == 0:
        section["partners"] = random_partners(random, agents["agent"], count * (1 + count // 10))
    fees = FEES[seed % 5]
    if "1" not in pd.read_csv("grid/buses.csv", dtype=str)["zone"].to_list():
        fees = {key: value for key, value in fees.items() if key != "zone_rates"}
    return {"network": {"file": grid}, "agents": section, "market": {"design": "bilateral", "fees": fees}}


def simple(rows, **market):
    agents = pd.DataFrame(rows, columns=["agent", "p_min", "p_max", "a", "b"]).assign(bus=1)
    network = {"case": "five_bus"}
    return {"network": network, "agents": {"file": saved(agents)}, "market": {"design": "bilateral", **market}}


def matrix(point):
    names = point.agents["agent"]
    return (
        point.trades.pivot(index="seller", columns="buyer", values="volume")
        .reindex(index=names, columns=names)
        .fillna(0)
    )


@settings(max_examples=3 * settings().max_examples)
@given(seeds)
def test_central_equals_literal(seed):
    study = random_study(seed)
    central, literal = clear(study), clear(study, {"market.method": "literal"})
    assert central.status == literal.status, (central.message, literal.message)
    assume(central.status != "infeasible")
    assert central.status == "ok", central.message
    assert central.runs["welfare"] == pytest.approx(literal.runs["welfare"], abs=1e-2)
    assert_allclose(matrix(central), matrix(literal), atol=5e-3)
    trading = matrix(central).sum(axis=0) + matrix(central).sum(axis=1) > 1e-2
    assert_allclose(*(point.agents["price"][trading.to_numpy()] for point in (central, literal)), atol=5e-3)


@settings(max_examples=settings().max_examples // 4)
@given(seeds)
def test_column_generation_equals_literal(seed):
    study = random_study(seed, count=110, buses=60)
    central, literal = clear(study), clear(study, {"market.method": "literal"})
    assert central.status == literal.status, (central.message, literal.message)
    assume(central.status != "infeasible")
    assert central.status == "ok", central.message
    after_fees = [point.runs["welfare"] - point.runs["fee_revenue"] for point in (central, literal)]
    assert after_fees[0] == pytest.approx(after_fees[1], rel=1e-6)
    assert_allclose(central.agents["p"], literal.agents["p"], atol=2e-2)


@given(seeds)
def test_trades_follow_the_tie_rule(seed):
    """Against three programs in turn: the optimum, then least volume, then least squares."""
    study = random_study(seed)
    point, task = clear(study), task_of(study)
    assume(point.status == "ok" and len(point.trades))
    market, agents = BilateralMarket(task.inputs, task.settings), task.inputs.agents
    row, column = np.nonzero(np.isfinite(market.pair_cost))
    seller, buyer, volume = market.sellers[row], market.buyers[column], cp.Variable(len(row), nonneg=True)
    p, ours, curved = (
        (np.eye(len(agents))[:, seller] - np.eye(len(agents))[:, buyer]) @ volume,
        point.agents["p"],
        agents.a > 0,
    )
    found = matrix(point).to_numpy()[seller, buyer]
    linear = agents.b @ p + market.pair_cost[row, column] @ volume
    optimal = [p >= agents.p_min, p <= agents.p_max, cp.multiply(curved, p - ours.to_numpy()) == 0]
    optimal.append(linear <= agents.b @ ours + market.pair_cost[row, column] @ found + 1e-7)
    least = cp.Problem(cp.Minimize(cp.sum(volume)), optimal).solve("HIGHS")
    assert point.runs["traded_volume"] == pytest.approx(least, abs=1e-3)
    squares = cp.Problem(cp.Minimize(cp.sum_squares(volume)), [*optimal, cp.sum(volume) <= least + 1e-4]).solve(
        "CLARABEL"
    )
    assert found @ found == pytest.approx(squares, rel=1e-3)


@given(seeds)
def test_buyers_pay_what_sellers_get_plus_fees(seed):
    point = clear(random_study(seed))
    assume(point.status == "ok")
    paid = -(point.agents["price"] * point.agents["p"]).sum()
    assert paid == pytest.approx(point.runs["fee_revenue"], abs=1e-2)
    assert point.agents["surplus"].sum() == pytest.approx(point.runs["welfare"] - point.runs["fee_revenue"], abs=1e-6)


@given(seeds, st.floats(0, 30), st.floats(0.01, 30))
def test_volume_never_rises_with_a_unique_fee(seed, rate, more):
    study = random_study(seed)
    low, high = (
        clear({**study, "market": {"design": "bilateral", "fees": {"policy": "unique", "rate": fee}}})
        for fee in (rate, rate + more)
    )
    assume(low.status != "infeasible")
    assert high.runs["volume"] <= low.runs["volume"] + 1e-4


@given(seeds)
def test_shuffling_the_agent_table_changes_nothing(seed):
    study = random_study(seed)
    before = clear(study)
    assume(before.status == "ok")
    saved(pd.read_csv("agents.csv", dtype=str).sample(frac=1, random_state=seed))
    after = clear(study)
    assert_frame_equal(before.trades, after.trades, check_exact=True)
    assert_frame_equal(
        before.agents.set_index("agent"), after.agents.set_index("agent").loc[before.agents["agent"]], check_exact=True
    )


@settings(max_examples=settings().max_examples // 3)
@given(seeds, st.booleans())
@pytest.mark.parametrize("method", ["admm", "consensus"])
def test_negotiations_reach_the_central_welfare(method, seed, kw):
    study = random_study(seed, plain=method == "consensus")
    central = clear(study)
    assume(central.status == "ok" and len(central.trades))
    if kw:
        saved(in_kw(pd.read_csv("agents.csv")))
        fees = study["market"]["fees"]
        fees = (
            fees | {"rate": fees.get("rate", 0) / 1000} | ({"zone_rates": {"1": 0.007}} if "zone_rates" in fees else {})
        )
        study = {**study, "units": {"power": "kW"}, "market": {"design": "bilateral", "fees": fees}}
    point = clear(study, {"market.method": method})
    assert point.status == "ok", point.message
    assert point.runs["welfare"] == pytest.approx(central.runs["welfare"], rel=1e-4, abs=1e-2)
    assert len(point.iterations) == point.runs["iterations"]


@pytest.mark.parametrize("method", ["central", "literal"])
@pytest.mark.parametrize("per_mw", [1, 1000])
def test_ecos_gives_the_same_welfare(method, per_mw):
    agents = pd.read_csv(ROOT / "configs/new_england/agents.csv")
    changes = {
        "market.method": method,
        "market.solver": "ecos",
        "market.fees": {"policy": "distance", "rate": 2 / per_mw},
    }
    if per_mw > 1:
        changes |= {"units.power": "kW", "agents.file": saved(in_kw(agents))}
    assert clear("new_england", changes).runs["welfare"] == pytest.approx(89612.6274, rel=1e-5)


@pytest.mark.parametrize("method", ["admm", "consensus", "dual_ascent"])
def test_a_negotiation_says_when_it_has_not_converged(method):
    point = clear("new_england", {"market.method": method, "market.max_iterations": 10})
    assert (point.status, len(point.iterations)) == ("not_converged", 10)
    assert "welfare" not in point.runs


@pytest.mark.parametrize("method", ["central", "literal", "admm"])
def test_bounds_that_cannot_balance(method):
    point = clear(simple([("sun", 0, 3, 1, 1), ("town", -9, -5, 1, 50), ("farm", -4, 0, 1, 50)], method=method))
    assert point.status == "infeasible"
    assert "town must buy 5 MW but sun can sell only 3 MW, a shortfall of 2 MW" in point.message


@pytest.mark.parametrize("method", ["central", "literal", "admm"])
def test_partners_that_cannot_balance(method):
    study = simple(
        [("big", 0, 30, 1, 1), ("small", 0, 1, 1, 1), ("x", -9, -5, 1, 50), ("y", -4, 0, 1, 50)], method=method
    )
    study["agents"]["partners"] = table("pairs.csv", agent=["big", "small", "small"], partner=["y", "x", "y"])
    point = clear(study)
    assert point.status == "infeasible"
    assert "x 4 MW above its p_max" in point.message


@pytest.mark.parametrize("method", ["central", "literal", "admm", "consensus"])
@pytest.mark.parametrize("rows", [[("s", 0, 3, 1, 60), ("b", -4, 0, 1, 50)], [("s", 0, 3, 1, 6), ("t", 0, 3, 1, 9)]])
def test_a_market_in_which_nothing_trades_is_ok(method, rows):
    point = clear(simple(rows, method=method))
    assert (point.status, point.runs["volume"], point.runs["mean_price"], len(point.trades)) == ("ok", 0, None, 0)


@pytest.mark.parametrize("method", ["central", "literal", "admm"])
def test_an_open_price_is_the_middle_of_its_range(method):
    point = clear(simple([("cheap", 0, 5, 0, 10), ("dear", 0, 5, 0, 30), ("town", -5, -5, 0, 0)], method=method))
    assert point.runs["mean_price"] == pytest.approx(20, abs=1e-4)


def test_a_prosumer_resells_only_where_partners_need_it():
    study = simple([("s", 0, 10, 1, 0), ("middle", -1, 1, 100, 25), ("b", -10, 0, 1, 50)])
    assert clear(study).runs["volume"] == pytest.approx(10.15, abs=0.2)
    study["agents"]["partners"] = table("pairs.csv", agent=["s", "middle"], partner=["middle", "b"])
    assert clear(study).runs["traded_volume"] == pytest.approx(20, abs=0.3)


def test_members_of_a_community_trade_through_their_manager():
    point = clear(
        "five_bus",
        {"market.design": "bilateral", "agents.communities": "per_feeder", "scenarios": None, "baseline": None},
    )
    sold = point.trades.set_index(["seller", "buyer"])["volume"]
    assert sold["generator", "F3.manager"] == pytest.approx(14)
    assert sold["F3.manager", "far_load"] == pytest.approx(6)


def test_random_agents_follow_the_seed():
    study = {
        "network": {"case": "case39"},
        "agents": {"random": {"sellers": 5, "buyers": 7}},
        "market": {"design": "bilateral"},
    }
    first, again, other = (clear(study, {"seed": seed}).agents for seed in (1, 1, 2))
    assert_frame_equal(first, again)
    assert len(first) == 12 and not np.allclose(first["p"], other["p"])


def test_distances_on_new_england():
    grid = task_of("new_england").inputs.grid
    ends = np.array([grid.bus_index["16"], grid.bus_index["39"]])
    assert distances.power_transfer_distance(grid, ends)[0, 1] == pytest.approx(7.43, abs=0.005)
    assert distances.zones_crossed(grid, ends, {"1": 1, "2": 10, "3": 100, "4": 1000})[0, 1] == 101


@given(seeds)
def test_thevenin_and_zonal_distances_by_brute_force(seed):
    grid = task_of(random_study(seed)).inputs.grid
    lines, count = grid.branches, len(grid.buses)
    incidence, impedance = grid.incidence().toarray(), np.zeros((count, count), complex)
    impedance[1:, 1:] = np.linalg.inv(((incidence.T / (lines.r + 1j * lines.x)) @ incidence)[1:, 1:])
    graph = nx.Graph()
    for m, n in zip(lines.from_bus, lines.to_bus, strict=True):
        graph.add_edge(m, n, weight=abs(impedance[m, m] + impedance[n, n] - 2 * impedance[m, n]))
    rates = {"1": 1.0, "2": 2.5, "3": 7.0}
    lengths, fees = (
        distances.thevenin_distance(grid, np.arange(count)),
        distances.zones_crossed(grid, np.arange(count), rates),
    )
    for target in range(count):
        length, path = nx.single_source_dijkstra(graph, 2, target)
        assert lengths[2, target] == pytest.approx(length)
        assert fees[2, target] == sum(rates[zone] for zone in set(grid.buses.zone[path]))


def test_of_equally_short_paths_the_cheapest_counts():
    table("ring/buses.csv", bus=list("abcd"), kv=10, zone=["home", "dear", "home", "cheap"])
    table("ring/lines.csv", from_bus=list("abcd"), to_bus=list("bcda"), r_ohm=1, x_ohm=1)
    grid = task_of(
        simple([("s", 0, 1, 1, 1)])
        | {
            "network": {"file": "ring"},
            "agents": {"file": table("a.csv", agent=[1], bus="a", p_min=0, p_max=1, a=0, b=0)},
        }
    ).inputs.grid
    assert distances.zones_crossed(grid, np.array([0, 2]), {"home": 1, "dear": 9, "cheap": 2})[0, 1] == 3


def test_what_the_bilateral_market_refuses():
    rows = [("flat", 0, 3, 0, 1), ("both", -4, 1, 1, 50)]
    assert "unlike flat and both; use admm" in refusal(simple(rows, method="consensus"))
    assert "unlike both; use total" in refusal(simple(rows, utility="per_trade"))
    assert "have no zone" in refusal(simple(rows, fees={"policy": "zonal"}))
    assert "is not a zone" in refusal("new_england", {"market.fees": {"policy": "zonal", "zone_rates": {"9": 1}}})
    assert "knows no voltages" in refusal(simple(rows, violation_charge={"scheme": "causal", "estimator": "ptdf"}))


@pytest.mark.parametrize("bound", [1e6, 1e9])
@pytest.mark.parametrize("method", ["central", "literal", "admm"])
@pytest.mark.parametrize("design", ["bilateral", "joint"])
def test_a_huge_bound_that_stands_for_the_grid_coarsens_nothing(bound, method, design):
    rows = [
        ("import", 0, bound, 0, 300),
        ("export", -bound, 0, 0, 80),
        ("pv", 0, 0.005, 0, 10),
        ("home", -0.008, -0.008, 0, 0),
    ]
    point = clear(simple(rows, method=method, design=design))
    assert point.status == "ok", point.message
    assert_allclose(point.agents["p"], [0.003, 0, 0.005, -0.008], atol=1e-8)


def test_a_fee_next_to_nothing_is_no_fee():
    study = random_study(4971)
    slight, free = (clear(study, {"market.fees.policy": "unique", "market.fees.rate": rate}) for rate in (1e-134, 0))
    assert slight.runs["welfare"] == pytest.approx(free.runs["welfare"])
