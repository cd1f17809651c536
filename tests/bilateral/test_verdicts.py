"""A solver's trouble must never become a statement about the market."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from p2pstudy.base import solvers
from p2pstudy.base.errors import PointFailure
from p2pstudy.base.input_log import recording
from p2pstudy.markets.bilateral import results, ties
from p2pstudy.markets.bilateral.model import BilateralClearing, BilateralMarket, objection
from p2pstudy.markets.bilateral.negotiation import exchange
from p2pstudy.markets.negotiation import Rounds
from tests.bilateral.random_studies import OBJECTIVE, draw
from tests.bilateral.test_fees import simple
from tests.random_markets import saved, table
from tests.support import clear, task_of

FAULTS = Path(__file__).parent / "faults"


def fault(name):
    return str(FAULTS / name / "study.yaml")


def test_the_literal_model_gives_the_same_verdict_and_objective():
    verdicts = set()
    for seed in [*range(30), 71, 168]:  # in the last two, ECOS resolves a very small agent's price only roughly
        study = draw(seed, f"study{seed}")
        central, literal = clear(study), clear(study, {"market.method": "literal"})
        assert central.status == literal.status, (seed, central.message, literal.message)
        assert central.runs.get(OBJECTIVE, 0) == pytest.approx(literal.runs.get(OBJECTIVE, 0), rel=1e-5), seed
        verdicts.add(central.status)
    assert verdicts == {"ok", "infeasible"}


@pytest.mark.parametrize("run", range(4))
def test_a_small_prosumer_may_resell_much(run):
    point = clear(fault("small_reseller"), run=run)
    assert point.status == "ok", point.message
    assert point.runs["welfare"] == pytest.approx((0.25 - 0.05) * 1000 - 1e-4 * 1000**2, rel=1e-6)


@pytest.mark.parametrize("solver", ["clarabel", "ecos"])
@pytest.mark.parametrize("bound", [1e-3, 1e-7, 1e-10])
@pytest.mark.parametrize("method", ["central", "literal"])
def test_it_may_be_of_any_size(solver, bound, method):
    agents = pd.read_csv(FAULTS / "small_reseller" / "tiny_elastic.csv")
    agents.loc[1, ["p_min", "p_max"]] = -bound, bound
    changes = {"agents.file": saved(agents), "market.solver": solver, "market.method": method, "scenarios": None}
    point = clear(fault("small_reseller"), changes)
    assert (point.status, point.runs["welfare"]) == ("ok", pytest.approx(100, rel=1e-6))


def test_power_that_passes_a_manager_is_delivered_once():
    direct, community = (clear(fault("community_volume"), run=run).runs for run in (0, 1))
    assert (direct["volume"], community["volume"]) == pytest.approx((1, 1))
    assert (direct["traded_volume"], community["traded_volume"]) == pytest.approx((1, 2))
    assert (direct["peer_surplus"], community["peer_surplus"]) == pytest.approx((30 - 5, 30 - 2 * 5))


def test_a_wider_tie_tolerance_finds_trades_that_the_usual_one_misses(monkeypatch):
    usual = clear(fault("not_converged_3000"))
    by_the_rule = ties._by_the_rule

    def with_rough_prices(market, clearing, p, tie, least):
        if tie <= ties.TIE:
            raise PointFailure("not_converged", "no trades fit these prices")
        return by_the_rule(market, clearing, p, tie, least)

    monkeypatch.setattr(ties, "_by_the_rule", with_rough_prices)
    with recording() as log:
        point = clear(fault("not_converged_3000"))
    assert (usual.status, point.status) == ("ok", "ok")
    assert point.runs["peer_surplus"] == pytest.approx(usual.runs["peer_surplus"], rel=1e-7)
    assert "the tie tolerance was widened" in "".join(log.retries)


@pytest.mark.parametrize("run", [1, 2])
def test_a_negotiation_that_went_in_a_circle_settles(run):
    point = clear(fault("admm_causal_cycles"), run=run)
    assert (point.status, point.runs["welfare"]) == ("ok", pytest.approx(52.2294, abs=1e-4))


def test_an_operator_whose_steps_are_far_too_long_is_damped(monkeypatch):
    monkeypatch.setitem(exchange._STEPS, exchange.AdmmPeers, exchange.OperatorSteps(0.05, 0.5, ahead=40))
    with recording() as log:
        point = clear(fault("admm_causal_cycles"), run=1)
    assert (point.status, point.runs["welfare"]) == ("ok", pytest.approx(52.2294, abs=1e-4))
    assert list(log.retries) == ["the negotiation went in a circle, so it was damped"]


@pytest.mark.parametrize(
    ("way", "cycle"),
    [
        (lambda k: (-1.0) ** k, "zigzag"),
        (lambda k: np.sin(k / 50), "swing"),
        (lambda k: (-0.99) ** k, ""),
        (lambda k: 1.0 * k, ""),
    ],
)
def test_a_cycle_is_told_from_a_slow_end_and_from_a_drift(way, cycle):
    rounds, found = Rounds(3000, 1e-30, 1.0, 1.0), ""
    for number in rounds:
        rounds.record(abs(way(number) - way(number - 1)), 0.0)
        if found := rounds.cycling(np.array([way(number)])):
            break
    assert found == cycle


@pytest.mark.parametrize(
    ("p", "price", "words"),
    [
        ([20, -20], [30, 30], ""),
        ([10, -10], [30, 30], "would gain 50 by another power"),
        ([0, 0], [10, 50], "town could buy for 40 per MWh below its price"),
    ],
)
def test_a_solution_is_judged_by_what_agents_would_rather_do(p, price, words):
    task = task_of(simple([("farm", 0, 99, 1, 10), ("town", -99, 0, 1, 50)]))
    found = objection(
        BilateralMarket(task.inputs, task.settings), BilateralClearing(np.array(p, float), np.array(price, float))
    )
    assert words in found and bool(found) == bool(words)


def test_a_point_that_is_no_optimum_is_not_ok(monkeypatch):
    monkeypatch.setattr(results, "clear_market", lambda _: BilateralClearing(np.zeros(2), np.array([30.0, 30.0])))
    point = clear(simple([("farm", 0, 99, 1, 10), ("town", -99, 0, 1, 50)]))
    assert point.status == "inexact" and "would gain 200" in point.message


def test_a_wrong_first_solve_is_caught_and_made_good(monkeypatch):
    """The solver's first answer balances, and stops half-way."""
    solve, answers = solvers.call_clarabel, []

    def wrong_at_first(*given):
        answers.append(found := solve(*given))
        return replace(found, x=found.x / 2) if len(answers) <= 2 else found

    monkeypatch.setattr(solvers, "call_clarabel", wrong_at_first)
    study = simple([("farm", 0, 99, 1, 10), ("town", -99, 0, 1, 50)])
    study["agents"]["partners"] = table("pairs.csv", agent=["farm"], partner=["town"])
    with recording() as log:
        point = clear(study)
    assert (point.status, point.runs["volume"]) == ("ok", pytest.approx(20))
    assert "would gain 50 by another power at its price, so clarabel with another scaling" in "".join(log.retries)
