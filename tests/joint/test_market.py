import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import spearmanr

import p2pstudy
from p2pstudy.markets.joint import clearing, settlement
from p2pstudy.markets.joint.fast import central
from p2pstudy.markets.joint.losses import LossCurves
from p2pstudy.markets.joint.verification import fault_in
from p2pstudy.runner.record import solve
from p2pstudy.study.plan import Plan
from tests.joint.support import FAULTS, five_bus, marginal_cost, with_link
from tests.random_markets import saved, table
from tests.support import Point, clear, refusal, task_of


@pytest.mark.parametrize("case", ["joint_five_bus_congested", "joint_five_bus_voltage"])
@pytest.mark.parametrize("link", [False, True])
@pytest.mark.parametrize("model", ["segments", "quadratic"])
def test_prices_are_finite_differences(case, link, model):
    task = task_of(five_bus(case, {"loss_model": model}))
    inputs = with_link(task, 3.0) if link else task.inputs
    point = Point(inputs, task.settings)
    for bus, row in point.buses.iterrows():
        for kind, price in (("p", row["price"]), ("q", row["reactive_price"])):
            assert marginal_cost(inputs, task.settings, bus, kind) == pytest.approx(np.nan_to_num(price), abs=2e-3)


@pytest.mark.parametrize("rating", [3.0, 100.0])
@pytest.mark.parametrize("method", ["literal", "admm"])
def test_an_hvdc_line_relieves_congestion_at_a_loss(rating, method):
    task = task_of(five_bus("joint_five_bus_congested", {"loss_allocation": {"chi": 0.5}}))
    ours = Point(with_link(task, rating), task.settings)
    other = Point(with_link(task, rating), task.settings.model_copy(update={"method": method}))
    link = ours.lines.set_index("line").loc["hvdc"]
    assert 0 < link["flow"] <= rating + 1e-6
    assert link["loss"] == pytest.approx(0.1 + 0.02 * link["flow"])
    assert ours.runs["cost"] < -2236.66
    assert ours.runs["ac_losses"] == pytest.approx(ours.runs["losses"], rel=0.3)
    assert_allclose(ours.agents[["p", "price", "revenue"]], other.agents[["p", "price", "revenue"]], atol=1e-2)


def test_reactive_support_is_dispatched_where_it_pays():
    study = five_bus("joint_five_bus_voltage")
    agents = pd.read_csv("agents.csv")
    agents.loc[3, ["q", "q_min", "q_max"]] = np.nan, -2, -1.5
    saved(agents)
    point = clear(study)
    assert point.agents["q"][3] == pytest.approx(-1.5, abs=1e-6)
    assert point.buses["reactive_price"][4] > 1


def test_price_parts_add_up_and_congestion_needs_a_limit():
    free, congested = (clear(five_bus(case)).buses for case in ("joint_five_bus", "joint_five_bus_congested"))
    assert_allclose(free["congestion_price"], 0, atol=1e-6)
    assert_allclose(free["loss_price"], free["price"] - 29.575534, atol=1e-5)
    assert congested["congestion_price"][1] > 10
    assert_allclose(congested[["energy_price", "loss_price", "congestion_price"]].sum(axis=1), congested["price"])


def test_a_meshed_feeder_has_no_congestion_price_without_limits():
    feeder = {"case": "case33bw", "at": [2], "close_lines": "all", "line_rating": 3}
    study = five_bus(market={"grid_limits": False})
    study["network"]["feeders"].append(feeder)
    point = clear(study)
    assert point.buses["loss_price"].max() > 1
    assert_allclose(point.buses["congestion_price"], 0, atol=1e-5)


def test_extra_cost_is_against_the_lossless_market():
    agents = clear(five_bus()).agents
    assert_allclose(agents["revenue"] + agents["extra_cost"], [2763.6, -2352, -235.2, -176.4], atol=1e-4)
    assert_allclose(agents["price_effect"] + agents["loss_charge"], agents["extra_cost"])
    assert agents["extra_cost_percent"][1] == pytest.approx(100 * (2470.2060 - 2352) / 2352, abs=1e-4)


def test_allocation_depends_on_who_may_trade():
    study = five_bus(market={"loss_allocation": {"chi": 0, "capacity_weighted": True}})
    study["agents"]["partners"] = table("star.csv", agent=[1, 1, 1], partner=[2, 3, 4])
    assert clear(study).agents["allocated_loss"][0] == pytest.approx(1.427, abs=1e-3)


def test_pro_rata_shares_each_sale_among_the_buyers():
    point = clear("loss_sweep", {"market.trade_rule": "pro_rata"})
    trades = point.trades[~point.trades["seller"].str.contains("@F") & ~point.trades["buyer"].str.contains("@F")]
    matrix = trades.pivot(index="seller", columns="buyer", values="volume").dropna(axis=0).to_numpy()
    assert point.status == "ok"
    assert np.linalg.matrix_rank(matrix, tol=1e-8) == 1


@pytest.mark.parametrize("method", ["central", "literal", "admm"])
@pytest.mark.parametrize(
    ("overrides", "change", "reason"),
    [
        ({"network.feeders.0.line_rating": 5}, {}, "line F3.4-5 1.325 MVA over its rating"),  # hypot(6, 2) - 5
        ({"network.feeders.0.voltage_limits": [0.98, 1.05]}, {}, "bus F3.5 0.018 pu below its lower voltage limit"),
        ({}, {"p_max": 90}, "1 4 MW above its p_max"),
    ],
)
def test_infeasible_says_what_must_give(method, overrides, change, reason):
    point = clear(five_bus(market={"method": method, "losses": False}, **change), overrides)
    assert point.status == "infeasible"
    assert reason in point.message


def test_admm_says_when_it_has_not_converged():
    point = clear(five_bus(market={"method": "admm", "max_iterations": 5}))
    assert (point.status, len(point.iterations)) == ("not_converged", 5)


def test_under_fees_dispatch_depends_on_chi():
    market = {"fees": {"policy": "distance", "rate": 3}}
    study = five_bus("joint_five_bus_congested", market, b=40)
    first, second = (clear(study, {"market.loss_allocation.chi": chi}) for chi in (0, 1))
    assert first.runs["fee_revenue"] > 0
    assert np.abs(first.agents["p"] - second.agents["p"]).max() > 1e-3


def test_points_that_share_a_clearing_solve_it_once(monkeypatch):
    solved = []
    monkeypatch.setattr(clearing, "solve_central", lambda *given: solved.append(1) or central.solve_central(*given))
    plan = Plan("five_bus")
    assert [solve(plan.task(run)).status for run in range(3)] == ["ok"] * 3
    assert len(solved) == 2  # with losses, and without
    solved.clear()
    loads = {"sweep.network.rating_factor": [1 + step / 100 for step in range(12)]}  # more than a worker remembers
    assert len(p2pstudy.run("five_bus", overrides=loads, figures=False).runs) == 36
    assert len(solved) == 24


def test_managers_pass_their_charge_on():
    agents = clear("loss_sweep").agents.set_index("agent")
    members = agents[(agents["operator"] == "F111") & ~agents["is_manager"]]
    assert len(agents) == 559
    assert_allclose(members["community_charge"], agents["loss_charge"]["F111.manager"] / 32)
    assert agents["surplus"]["F111.manager"] == pytest.approx(0, abs=1e-9)


def test_fairness_figures():
    values = np.random.default_rng(1).integers(0, 6, (2, 40)).astype(float)
    assert settlement.gini(values[0]) == pytest.approx(
        np.abs(values[0][:, None] - values[0]).mean() / 2 / values[0].mean()
    )
    assert settlement.rank_correlation(*values) == pytest.approx(spearmanr(*values).statistic)
    assert np.isnan(settlement.gini(np.zeros(3)))


def test_what_the_joint_market_refuses():
    split = table("split.csv", agent=[1, 3], partner=[2, 4])
    assert "cuts 3 and 4 off" in refusal(five_bus(), {"agents.partners": split})
    assert "did you mean F3?" in refusal(five_bus(), {"market.loss_allocation.chi": {"F33": 1}})
    assert "over the limit" in refusal("loss_sweep", {"market.method": "literal"})


def test_a_low_voltage_day_clears_and_is_warned_that_voltages_are_not_held():
    plan = Plan({"extends": "pv_day", "market": {"design": "joint"}, "output": {"summary": None}})
    assert {solve(plan.task(run)).status for run in range(len(plan))} == {"ok"}
    assert any("counts only in the AC audit" in warning for warning in plan.input_log.warnings)


def test_where_lines_lose_nothing_there_is_no_fairness_to_report():
    study = {"network": {"case": "case33bw", "default_rating": 100}, "market": {"design": "joint"}}
    assert clear(study).runs["losses"] == 0 and np.isnan(clear(study).runs["tso_charge_gini"])
    assert any("see almost no losses" in warning for warning in Plan(study).input_log.warnings)


def test_ecos_copes_with_the_slight_penalty_on_losses():
    agents = table(
        "agents.csv", agent=["pv", "home"], bus=[17, 10], p_min=[0, -30], p_max=[80, 0], a=[0, 0.005], b=[0, 0.3]
    )
    network = {"case": "case33bw", "injections": "none", "line_rating": 100}
    market = {"design": "joint", "solver": "ecos"}
    point = clear({"units": {"power": "kW"}, "network": network, "agents": {"file": agents}, "market": market})
    assert (point.status, point.runs["welfare"]) == ("ok", pytest.approx(6.75))


def test_fairness_does_not_rest_on_what_a_solver_leaves_of_an_idle_generator():
    study = {"network": {"case": "case118", "default_rating": 250}, "market": {"design": "joint"}}
    one, other = (clear(study, {"market.solver": solver}).runs for solver in ("clarabel", "ecos"))
    for column in ("tso_charge_gini", "tso_charge_spread", "tso_idle_charge"):
        assert one[column] == pytest.approx(other[column], rel=1e-3)


def test_one_operators_chi_does_not_drop_the_chi_of_all():
    study = {"extends": "five_bus", "market": {"loss_allocation": {"chi": 0}}}
    for changes in (
        {"scenarios": {"a": {"market.loss_allocation.chi.tso": 1}}},
        {"sweep": {"market.loss_allocation.chi.tso": [1]}},
    ):
        assert "would drop the one value 0" in refusal(study | changes)
    assert "would drop the one value 0" in refusal(study, {"market.loss_allocation.chi.tso": 1})


@pytest.mark.parametrize("method", ["central", "literal", "admm"])
def test_reactive_money_is_in_the_price_and_the_surplus(method):
    point = clear(FAULTS / "joint_power_factor_price" / "study.yaml", {"market.method": method})
    chp = point.agents.set_index("agent").loc["chp"]
    assert chp[["price", "active_price", "surplus"]].tolist() == pytest.approx([80, 50.48, 0], abs=0.005)
    assert point.runs["operator_surplus"] == pytest.approx(152.39, abs=0.005)


def test_the_background_explains_the_gap_in_welfare_between_designs():
    bilateral, joint = (clear(FAULTS / "baseline_across_designs" / "study.yaml", run=run).runs for run in (0, 1))
    assert joint["background_cost"] == pytest.approx(100)
    assert joint["welfare"] + joint["background_cost"] == pytest.approx(bilateral["welfare"])
    assert clear(five_bus()).runs["background_cost"] == 0


@pytest.mark.parametrize("method", ["central", "literal", "admm"])
def test_angle_limits_and_piecewise_and_constant_costs(method):
    task = task_of(five_bus("joint_five_bus_congested", {"method": method, "losses": False, "tolerance": 1e-7}))
    grid, agents, first = task.inputs.grid, task.inputs.agents, np.eye(4)[0]
    limited = grid.but(branches=grid.branches.but(angle_max=np.array([0.07, *[np.inf] * 3])))
    stepped = agents.but(c=7 * first, breakpoints=30 * first[:, None], rises=2 * first[:, None])
    point = Point(task.inputs.but(grid=limited, agents=stepped), task.settings)
    p = point.agents["p"].to_numpy()
    assert point.lines["flow"][0] == pytest.approx(100 * 0.07 / 0.2, abs=1e-3)
    assert point.agents["price"][0] == pytest.approx(20 + 2 + 0.1 * p[0], abs=1e-3)
    assert point.runs["cost"] == pytest.approx(agents.cost(p).sum() + 7 + 2 * (p[0] - 30))


@pytest.mark.parametrize(
    ("field", "row", "change", "words"),
    [
        ("p", 2, 0.1, "3 is 0.1 MW outside its bounds"),
        ("flow", 2, 0.1, "bus 2 is 0.1 MW out of balance"),
        ("reactive_flow", 3, 0.1, "line F3.4-5 is 0.0403 MW over its rating"),
        ("v", 4, -0.1, "pu beyond a voltage limit"),
        ("grid_price", 1, 3.0, "2 would gain"),
    ],
)
def test_a_solution_that_is_wrong_in_the_units_of_the_study_is_not_accepted(field, row, change, words):
    task = task_of(five_bus("joint_five_bus_congested"))
    case, settings = task.inputs, task.settings
    curves, right = LossCurves(case.grid, settings), clearing.dispatch_of(case, settings)
    wrong = getattr(right, field).copy()
    wrong[row] += change
    assert fault_in(case, curves, settings, right) == ""
    assert words in fault_in(case, curves, settings, right.but(**{field: wrong}))
