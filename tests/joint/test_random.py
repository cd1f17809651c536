"""The three methods against each other, and the market's invariants, on random cases."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.joint.fast.shares import usage_of
from p2pstudy.markets.joint.formulation import JointModel
from tests.random_markets import in_kw, random_agents, random_grid, random_partners, saved
from tests.support import clear, task_of

seeds = st.integers(0, 10**6)


def random_study(seed, fees=False, kw=False):
    """Meshed transmission, two feeders that may be meshed, prosumers, reactive ranges, and any trade graph."""
    random = np.random.default_rng(seed)
    feeder = {"file": random_grid(random, "feeder", 4, random.integers(2), (12, 12), 30), "at": [1, 3]}
    network = {
        "file": random_grid(random, "grid", 5, 3, (3, 20), 45),
        "feeders": [feeder | {"voltage_limits": [0.97, 1.03]}],
    }
    buses = [*map(str, range(5)), *(f"F{at}.{bus}" for at in (1, 3) for bus in range(4))]
    agents = random_agents(random, buses, 8, prosumers=0.25, forced=0.3)
    kind = random.integers(3, size=8)
    agents = agents.assign(q=np.where(kind == 0, -1, np.nan), q_min=np.where(kind == 1, -2, np.nan))
    agents["q_max"] = -agents["q_min"] / 2
    section = {"file": saved(in_kw(agents) if kw else agents), "power_factor": 0.97}
    section |= [{}, {"communities": "per_feeder"}, {"partners": random_partners(random, agents["agent"], 4)}][seed % 3]
    chi = {"tso": random.choice([0, 0.4, 1]), "dso": random.choice([0, 0.7]), "F3": 0.2}
    market = {"design": "joint", "loss_allocation": {"chi": chi, "capacity_weighted": bool(random.integers(2))}}
    if fees:
        market["fees"] = {"policy": str(random.choice(["unique", "distance", "zonal"])), "rate": random.uniform(0.5, 3)}
    return {"units": {"power": "kW" if kw else "MW"}, "network": network, "agents": section, "market": market}


def both_infeasible(study, central):
    """Holds the fast path's verdict to that of the formulation alone, and says whether it is `infeasible`."""
    task = task_of(study)
    try:
        JointModel(task.inputs, task.settings).solve()
    except Infeasible:
        assert central.status == "infeasible"
        return True
    assert central.status != "infeasible", central.message
    return False


def assert_same(one, other, tolerance, prices=True):
    assert (one.status, other.status) == ("ok", "ok"), (one.message, other.message)
    assert one.runs["cost"] == pytest.approx(other.runs["cost"], abs=30 * tolerance)
    for column in ("p", "allocated_loss", *(["price"] if prices else [])):
        assert_allclose(one.agents[column], other.agents[column], atol=tolerance, err_msg=column)
    assert_allclose(one.agents["revenue"], other.agents["revenue"], atol=100 * tolerance)


@given(seeds)
def test_central_equals_literal(seed):
    study = random_study(seed)
    central, literal = clear(study), clear(study, {"market.method": "literal"})
    if both_infeasible(study, central):
        return
    assert_same(central, literal, 2e-3)
    assert_allclose(central.buses["price"], literal.buses["price"], atol=5e-3)


@given(seeds)
def test_central_equals_literal_under_fees(seed):
    study = random_study(seed, fees=True)
    central, literal = clear(study), clear(study, {"market.method": "literal"})
    if both_infeasible(study, central):
        return
    assert_same(central, literal, 2e-3, prices=False)  # an agent that trades nothing has a range of prices
    assert central.runs["fee_revenue"] == pytest.approx(literal.runs["fee_revenue"], abs=0.02)
    model = JointModel(task_of(study).inputs, task_of(study).settings)
    model.solve()
    assert central.runs["cost"] + central.runs["fee_revenue"] == pytest.approx(
        model.problem.value * model.base * model.price, abs=1e-3
    )


@settings(max_examples=2)
@given(seeds)
@pytest.mark.parametrize("fees", [False, True])
def test_admm_equals_central(fees, seed):
    study = random_study(seed, fees)
    central = clear(study)
    assume(central.status == "ok")
    assert_same(central, clear(study, {"market.method": "admm", "market.tolerance": 1e-6}), 1e-2, prices=not fees)


@given(seeds)
def test_the_literal_duals_are_the_five_price_families(seed):
    task = task_of(random_study(seed))
    point, model = clear(random_study(seed)), JointModel(task.inputs, task.settings)
    assume(point.status == "ok")
    model.solve()
    one, _ = usage_of(task.inputs).rows()
    energy, price = point.buses["energy_price"][0], point.agents["price"].to_numpy()
    assert_allclose(model.dual("agent balance"), price, atol=5e-3)
    assert_allclose(model.dual("reciprocity"), energy, atol=5e-3)
    assert_allclose(model.dual("loss purchase"), energy, atol=5e-3)
    assert_allclose(model.dual("grid use"), price[one] - energy, atol=5e-3)
    assert_allclose(model.dual("exchange"), point.buses["exchange_price"].dropna(), atol=5e-3)
    earned = np.bincount(one, model.base * model.trade.value * (energy + model.dual("grid use")))
    assert_allclose(earned, point.agents["revenue"], atol=0.2)
    assert_allclose(np.bincount(one, model.base * model.trade_loss.value), point.agents["allocated_loss"], atol=1e-4)


@given(seeds, st.floats(0, 1))
def test_chi_moves_payments_and_nothing_else(seed, chi):
    study = random_study(seed)
    one, other = (clear(study, {"market.method": "literal", "market.loss_allocation.chi": value}) for value in (chi, 1))
    assume(one.status == "ok")
    assert_allclose(one.agents[["p", "price"]], other.agents[["p", "price"]], atol=5e-3)
    assert one.agents["allocated_loss"].sum() == pytest.approx(one.runs["losses"], abs=1e-9)
    assert one.agents["community_charge"].sum() == pytest.approx(0, abs=1e-9)


@given(seeds, st.sampled_from(["clarabel", "ecos"]))
def test_kilowatts_give_the_same_market(seed, solver):
    mw, kw = clear(random_study(seed)), clear(random_study(seed, kw=True), {"market.solver": solver})
    assume(mw.status == "ok")
    assert kw.runs["cost"] == pytest.approx(mw.runs["cost"], abs=1e-3)
    assert_allclose(kw.agents["p"] / 1000, mw.agents["p"], atol=2e-3)
    assert_allclose(kw.agents["traded"] / 1000, mw.agents["traded"], atol=1e-2)


@given(seeds)
def test_nearest_trades_are_the_optimum_of_their_program(seed):
    point = clear(random_study(seed))
    assume(point.status == "ok")
    usage, name = usage_of(point.inputs), point.agents["agent"]
    one, other = usage.pairs.T
    volume, incidence = cp.Variable(len(one)), np.eye(len(name))[:, one] - np.eye(len(name))[:, other]
    cost = (1 + usage.distance / usage.distance.mean()) @ cp.abs(volume) + 0.0005 * cp.sum_squares(volume)
    sales = (point.agents["p"] - point.agents["allocated_loss"]).to_numpy()
    cp.Problem(cp.Minimize(cost), [incidence[1:] @ volume == sales[1:]]).solve(
        "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12
    )
    sold = point.trades.set_index(["seller", "buyer"])["volume"].to_dict()
    ours = [sold.get((name[i], name[j]), 0) - sold.get((name[j], name[i]), 0) for i, j in usage.pairs]
    assert_allclose(ours, volume.value, atol=2e-3)
