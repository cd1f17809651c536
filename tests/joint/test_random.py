"""The three methods against each other, and the market's invariants, on random cases."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from p2pstudy.base.input_log import recording
from p2pstudy.base.solvers import Infeasible
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.markets.joint.allocation import agent_shares, allocation_matrix, trade_rows
from p2pstudy.markets.joint.formulation import JointModel
from tests.joint.random_studies import draw
from tests.random_markets import in_kw
from tests.support import Point, clear, task_of

NO_FEES = {"market.fees": {"policy": "none", "rate": 0}}
BY_PAIRS = {"market.loss_allocation.basis": "pairs"}


def solved(seed, folder, overrides=NO_FEES):
    """The first study of ordinary sizes, from this seed on, that has a solution with a tight relaxation."""
    while True:
        study = draw(seed, folder, spread=False)
        task = task_of(study, overrides)
        point = Point(task.inputs, task.settings)
        if point.status == "ok" and not point.runs["linearised_lines"]:
            return study, task, point
        assert point.status in ("ok", "infeasible"), point.message
        seed += 1000


def assert_same(one, other, tolerance):
    """Powers and money agree to this share of the largest."""
    assert (one.status, other.status) == ("ok", "ok"), (one.message, other.message)
    power, money = one.agents["p"].abs().max(), one.agents["energy_revenue"].abs().sum()
    for column in ("cost", "fee_revenue"):
        assert one.runs[column] == pytest.approx(other.runs[column], abs=tolerance * money), column
    for column in ("p", "allocated_loss"):
        assert_allclose(one.agents[column], other.agents[column], atol=10 * tolerance * power, err_msg=column)


@pytest.mark.parametrize("seed", range(36))
def test_central_equals_literal_whatever_its_verdict(seed, tmp_path):
    task = task_of(draw(seed, tmp_path), {"network.rating_factor": 0.1 if seed % 3 == 0 else 1})
    central = Point(task.inputs, task.settings)
    if central.status == "infeasible" and "more must be generated" not in central.message:
        with pytest.raises(Infeasible):  # the formulation alone, since the method literal asks central for the reason
            JointModel(task.inputs, task.settings).solve()
        return
    literal = Point(task.inputs, task.settings.model_copy(update={"method": "literal"}))
    assert literal.status == central.status
    if central.status != "infeasible":
        assert_same(central, literal, 2e-5)


@pytest.mark.parametrize("seed", [8])
def test_admm_equals_central(seed, tmp_path):
    study, _, central = solved(seed, tmp_path, {})
    assert central.operators["operator"].str.startswith("tso_").sum() > 1
    assert_same(central, clear(study, {"market.method": "admm", "market.tolerance": 1e-6}), 1e-4)


def test_a_negotiation_that_goes_in_a_circle_is_damped(tmp_path):
    study = draw(6, tmp_path, spread=False)  # three of its agents have linear costs
    with recording() as log:
        negotiated = clear(study, {"market": {"method": "admm", "tolerance": 1e-6, "max_iterations": 1200}})
    assert any("in a circle" in retry for retry in log.retries)
    assert_same(clear(study), negotiated, 1e-4)


@pytest.mark.parametrize("seed", [152, 239])
def test_a_tiny_agent_may_pass_much_on_under_fees(seed, tmp_path):
    study = draw(seed, tmp_path)
    assert_same(clear(study), clear(study, {"market.method": "literal"}), 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_literal_duals_are_the_five_price_families(seed, tmp_path):
    _, task, point = solved(seed, tmp_path, NO_FEES | BY_PAIRS)
    model, (one, _) = JointModel(task.inputs, task.settings), trade_rows(task.inputs)
    model.solve()
    energy, price = point.buses["energy_price"][0], point.agents["active_price"].to_numpy()
    near = {"atol": 5e-4 * np.abs(price).max()}
    assert_allclose(model.dual("agent balance"), price, **near)
    assert_allclose(model.dual("reciprocity"), energy, **near)
    assert_allclose(model.dual("loss purchase"), energy, **near)
    assert_allclose(model.dual("grid use"), price[one] - energy, **near)
    assert_allclose(model.dual("exchange"), point.buses["exchange_price"].dropna(), **near)
    earned = np.bincount(one, model.base * model.trade.value * (energy + model.dual("grid use")))
    assert_allclose(earned, point.agents["revenue"], atol=1e-3 * np.abs(earned).max())


@pytest.mark.parametrize("seed", range(25))
def test_the_shares_without_pairs_are_those_of_the_matrix(seed, tmp_path):
    _, task, point = solved(seed, tmp_path)
    case, loss, agents = task.inputs, point.lines["loss"].to_numpy(), point.agents
    shares = agent_shares(case, task.settings, agents["p"].to_numpy())
    assert_allclose(shares.sum(axis=0), 1)
    assert_allclose(agents["allocated_loss"], shares @ loss, atol=1e-9 * loss.sum())
    assert point.operators["losses"].sum() == pytest.approx(loss.sum())
    assert agents["surplus"].sum() + point.runs["operator_surplus"] == pytest.approx(point.runs["welfare"])
    if task.settings.loss_allocation.basis == "pairs":
        rows = pd.Series(allocation_matrix(case, task.settings) @ loss, [case.agents.name[i] for i in trade_rows(case)])
        both = [rows[one, other] + rows[other, one] for one, other in point.trades[["seller", "buyer"]].to_numpy()]
        assert_allclose(point.trades["loss"], both, atol=1e-9 * loss.sum())


@pytest.mark.parametrize("seed", range(4))
def test_in_the_literal_model_chi_moves_payments_and_nothing_else(seed, tmp_path):
    study, _, central = solved(seed, tmp_path)
    other = clear(study, NO_FEES | {"market.method": "literal", "market.loss_allocation.chi": 1})
    for column in ("p", "price"):
        assert_allclose(other.agents[column], central.agents[column], atol=5e-4 * central.agents[column].abs().max())


@pytest.mark.parametrize("seed", range(12))
def test_kilowatts_give_the_same_market(seed, tmp_path):
    study, _, mw = solved(seed, tmp_path)
    while study["units"]["power"] == "kW":
        study, _, mw = solved(seed := seed + 100, tmp_path)
    in_kw(pd.read_csv(study["agents"]["file"])).to_csv(study["agents"]["file"], index=False)
    kw = clear(study, NO_FEES | {"units.power": "kW"})
    assert kw.runs["cost"] == pytest.approx(mw.runs["cost"], abs=1e-3)
    assert_allclose(kw.agents[["p", "traded"]] / 1000, mw.agents[["p", "traded"]], atol=1e-2)


@pytest.mark.parametrize("scale", [1, 300])  # trades of gigawatts pass through third parties
@pytest.mark.parametrize("seed", range(8))
def test_nearest_trades_are_the_optimum_over_all_pairs(seed, scale, tmp_path):
    _, task, _ = solved(seed, tmp_path)
    agents, grid = task.inputs.agents, task.inputs.grid
    larger = agents.but(p_min=agents.p_min * scale, p_max=agents.p_max * scale, a=agents.a / scale)
    free = {"losses": scale == 1 and task.settings.losses, "grid_limits": False}
    point = Point(task.inputs.but(agents=larger), task.settings.model_copy(update=free))
    one, other = (side[: len(side) // 2] for side in trade_rows(task.inputs))
    ptdf, name = dc_model(grid).ptdf(agents.bus), agents.name
    distance = grid.branches.r @ np.abs(ptdf[:, one] - ptdf[:, other])
    volume, incidence = cp.Variable(len(one)), np.eye(len(name))[:, one] - np.eye(len(name))[:, other]
    cost = (1 + distance / distance.mean()) @ cp.abs(volume) + 0.0005 * cp.sum_squares(volume)
    sales = (point.agents["p"] - point.agents["allocated_loss"]).to_numpy() / grid.per_mw
    problem = cp.Problem(cp.Minimize(cost), [incidence[1:] @ volume == sales[1:]])
    problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    sold = (point.trades.set_index(["seller", "buyer"])["volume"] / grid.per_mw).to_dict()
    ours = [sold.get((name[i], name[j]), 0) - sold.get((name[j], name[i]), 0) for i, j in zip(one, other, strict=True)]
    assert_allclose(ours, volume.value, atol=2e-3 * scale)
