"""`market.reference: dispatch`, against the AC power flow itself."""

import numpy as np
import pytest
from scipy.optimize import minimize

from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.markets.strategic import relinearisation
from p2pstudy.markets.strategic.clearing import clearing_method
from p2pstudy.markets.strategic.settlement import profit
from tests.strategic.random_studies import draw
from tests.strategic.variants import ADMM, LITERAL, STRATEGIC, STUDY, agents, of, with_agents, with_slots
from tests.support import Point, clear, task_of

DISPATCH = {"market.reference": "dispatch"}


def one_slot_of_generators():
    return DISPATCH | with_agents(agents().query("kind == 'generator'")) | with_slots([1.0], [0.9], [0.117])


def test_the_dispatch_is_the_optimum_on_the_ac_power_flow():
    task = task_of(STUDY, one_slot_of_generators())
    case, point = task.inputs, Point(task.inputs, task.settings)
    size, limited = case.devices.p_max[0], np.isfinite(case.feeder.nodes.v_max)

    def state(share):
        return power_flow(case.feeder).solve(case.legs, case.injection(0, share * size))

    def cost(share):
        return 0.117 * (state(share).loss - case.injection(0, share * size).sum()).real + case.devices.cost @ (
            share * size
        )

    limits = {"type": "ineq", "fun": lambda share: 1e3 * (1.05 - state(share).magnitude[limited])}
    best = minimize(
        cost, np.full(4, 0.5), method="SLSQP", bounds=[(0, 1)] * 4, constraints=limits, options={"eps": 1e-6}
    )
    assert (point.status, point.message, point.runs["ac_violations"]) == ("ok", "", 0)
    assert point.runs["cost"] == pytest.approx(best.fun, abs=2e-3)
    assert point.agents["p"].to_numpy() == pytest.approx(best.x * size, abs=3)
    assert point.runs["voltage_error"] < 2e-5 and point.runs["loss_error"] < 0.03


def test_no_offer_on_a_grid_earns_more_once_the_market_has_settled():
    task = task_of(STUDY, one_slot_of_generators() | STRATEGIC)
    point = Point(task.inputs, task.settings)
    rounds = relinearisation.Relinearisation(task.inputs, task.settings, clearing_method)
    truthful = rounds.truthful()

    def earned(offer):
        found = rounds.settled(truthful.market, np.array([[offer, *task.inputs.devices.cost[1:]]]))
        return profit(found.market, found.solution, 0)

    assert point.status == "ok" and point.runs["profit_gain"] > 1
    assert earned(of(point, "pv_860", "offer")[0]) == pytest.approx(point.runs["strategic_profit"], rel=0.01)
    assert max(map(earned, np.linspace(0.095, 0.115, 9))) <= 1.01 * point.runs["strategic_profit"]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 31])  # the last cycles between two breaches of its limits
def test_random_markets_settle_as_the_literal_ones_do(seed, tmp_path):
    study = draw(seed, tmp_path)
    fast, literal = clear(study, DISPATCH), clear(study, DISPATCH | LITERAL)
    assert fast.status == literal.status in ("ok", "infeasible")
    assert fast.runs.get("cost", 0) == pytest.approx(literal.runs.get("cost", 0), rel=1e-5)
    assert not fast.runs.get("ac_violations")


def test_a_poor_start_changes_nothing_and_the_peers_negotiate_the_same_result():
    usual = clear("strategic_thesis")
    start = with_agents(agents("strategic_thesis").assign(reference=1))
    for other in (clear("strategic_thesis", start), clear("strategic_thesis", ADMM)):
        assert (other.status, other.runs["ac_violations"]) == ("ok", 0)
        assert other.runs["cost"] == pytest.approx(usual.runs["cost"], abs=0.01)


def test_rounds_that_run_out_are_no_result(monkeypatch):
    monkeypatch.setattr(relinearisation, "MOST_ROUNDS", 1)
    point = clear(STUDY, DISPATCH)
    assert (point.status, "the dispatch still moves" in point.message) == ("not_converged", True)
