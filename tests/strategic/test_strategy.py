"""The strategic generator."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pstudy.base.input_log import recording
from p2pstudy.markets.strategic.fast import bilevel, strategy
from p2pstudy.markets.strategic.fast.bilevel import follower_of
from p2pstudy.markets.strategic.fast.highs import Highs
from p2pstudy.markets.strategic.fast.program import dso_program
from p2pstudy.markets.strategic.fast.reduction import without_implied_rows
from p2pstudy.markets.strategic.fast.strategy import profit_of
from tests.strategic.variants import (
    CONGESTED,
    STRATEGIC,
    STUDY,
    agents,
    drawn,
    linear_market,
    of,
    with_agents,
    with_slots,
)
from tests.support import Point, clear, task_of


def cleared_at(program, offer):
    offers = program.true_cost.copy()
    offers[program.variables(0)] = offer
    return program.clear(offers)


def scan(task, offers):
    """What pv_860 earns at each of these offers."""
    program = dso_program(linear_market(task))
    return np.array([profit_of(program, 0, cleared_at(program, one)) for one in offers]) * task.inputs.slot_hours


def test_default_case():
    point = clear(STUDY, STRATEGIC)
    expected = {"profit_bound": 37.583, "truthful_profit": 7.439, "cost": 158.616, "peer_welfare": 7.934}
    assert {name: point.runs[name] for name in expected} == pytest.approx(expected, abs=0.005)
    assert (point.runs["pivotal"], point.runs["offers_at_cap"], point.message) == (False, 0, "")
    assert point.runs["mip_gap"] <= 1e-4
    assert of(point, "pv_860", "price") == pytest.approx(of(point, "pv_860", "offer"))


def test_a_fine_scan_of_one_slot_comes_close_and_no_further():
    task = task_of(STUDY, STRATEGIC | with_slots([1.0], [0.9], [0.117]))
    runs, best = Point(task.inputs, task.settings).runs, scan(task, np.r_[0:0.3:0.002, 0.1085:0.1095:1e-5]).max()
    assert runs["profit_bound"] == pytest.approx(12.7246, abs=2e-3)
    assert runs["profit_bound"] - 0.01 < best <= runs["profit_bound"]


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_no_offer_beats_the_optimum_and_the_reported_one_earns_it(seed):
    task = task_of(STUDY, STRATEGIC | drawn(seed))
    point = Point(task.inputs, task.settings)
    runs, offer = point.runs, of(point, "pv_860", "offer")
    assert point.status == "ok" and (not point.message or point.message.startswith("the linear model"))
    near = offer + np.random.default_rng(seed).normal(0, 1, (40, 2)) * np.geomspace(1e-5, 1e-2, 40)[:, None]
    others = [*np.clip(near, 0, 0.3), *product(np.r_[0, 0.09:0.14:0.007, 0.3], repeat=2)]
    assert scan(task, others).max() <= runs["profit_bound"] + 1e-6
    assert scan(task, [offer])[0] == pytest.approx(runs["strategic_profit"])
    assert runs["strategic_profit"] >= max(runs["truthful_profit"], 0.999 * runs["profit_bound"] - 0.1)
    assert runs["welfare_loss"] > -1e-6


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_removed_rows_never_bind_and_multipliers_keep_their_bounds(seed):
    task, random = task_of(STUDY, drawn(seed)), np.random.default_rng(seed)
    whole = dso_program(linear_market(task))
    smaller = without_implied_rows(whole)
    assert len(smaller.bound) < len(whole.bound) / 3
    largest = follower_of(smaller, 0, 0.3).largest_multiplier[: len(smaller.bound)]
    for _ in range(10):
        corner = smaller.clear(random.normal(size=len(whole.low))).x
        assert (whole.rows @ corner <= whole.bound + 1e-5).all()
        assert (cleared_at(smaller, random.uniform(0, 0.3, 2)).multipliers <= largest).all()


def test_row_removal_leaves_the_optimum_alone():
    study = STRATEGIC | with_slots([1.0], [0.9], [0.117])
    fast, slow = (clear(STUDY, study | {"market.row_removal": kind}).runs for kind in ("implied", "bounds"))
    assert fast["binaries"] < slow["binaries"] / 2
    assert fast["strategic_profit"] == pytest.approx(slow["strategic_profit"], abs=0.005)


def test_with_room_for_the_voltage_there_is_nothing_to_gain():
    point = clear(STUDY, STRATEGIC | {"network.voltage_limits": [0.9, 1.1]})
    assert [point.runs["strategic_profit"], point.runs["truthful_profit"]] == pytest.approx([50.597] * 2, abs=0.005)
    assert of(point, "pv_860", "p") == pytest.approx(of(point, "pv_860", "p_max"))
    assert of(point, "pv_860", "offer") == pytest.approx(0.09)


@pytest.mark.parametrize(("cap", "bound", "at_cap"), [(0.3, 40.07, 0), (1, 134.10, 2), (3, 428.64, 2)])
def test_a_pivotal_generator_earns_what_the_cap_allows(cap, bound, at_cap):
    runs = clear(STUDY, STRATEGIC | {"network.voltage_limits": [0.95, 1.05], "market.offer_cap": cap}).runs
    assert (runs["pivotal"], runs["offers_at_cap"]) == (True, at_cap)
    assert [runs["profit_bound"], runs["strategic_profit"]] == pytest.approx([bound] * 2, abs=0.06)


def test_a_congested_transformer():
    truthful = clear(STUDY, CONGESTED)
    assert truthful.runs["strategic_profit"] == pytest.approx(7.639, abs=0.005)
    assert of(truthful, "pv_890", "congestion_price")[2] == pytest.approx(-0.000186, abs=2e-6)
    assert clear(STUDY, CONGESTED | STRATEGIC).runs["profit_bound"] == pytest.approx(47.405, abs=0.01)


def test_out_of_time_it_reports_what_it_has_with_the_gap(monkeypatch):
    monkeypatch.setattr(strategy, "LEAST_PREPARATION", 60.0)  # so that a busy machine gets as far as the search
    task = task_of(STUDY, STRATEGIC | {"market.mip_time_limit": 1e-4})
    point = Point(task.inputs, task.settings)
    assert (point.status, "market.mip_time_limit" in point.message) == ("not_converged", True)
    assert point.runs["mip_gap"] > 1e-4
    assert 30 < point.runs["strategic_profit"] < 37.584 < point.runs["profit_bound"]
    assert scan(task, [of(point, "pv_860", "offer")])[0] == pytest.approx(point.runs["strategic_profit"])


def test_units_change_nothing():
    table = agents()
    table[["size", "q"]] /= 1000
    table["cost"] *= 1000
    in_mw = {"units.power": "MW", "network.line_rating": 1.5, "market.root_price": [114, 117, 112]}
    point = clear(STUDY, STRATEGIC | with_agents(table) | in_mw | {"market.offer_cap": None})
    assert point.runs["strategic_profit"] == pytest.approx(37.5746, abs=0.005)
    assert of(point, "pv_860", "offer") == pytest.approx([107.346, 109.071, 106.333], abs=0.03)


@pytest.mark.parametrize("sun", [[0, 0], [0, 1]])
def test_slots_with_nothing_to_offer(sun):
    point = clear(STUDY, STRATEGIC | with_slots(sun, [0.3, 0.9 if any(sun) else 0.3], [0.08, 0.117]))
    assert point.status == "ok"
    assert of(point, "pv_860", "offer")[0] == 0.09
    assert (point.runs["strategic_profit"] > 0) == any(sun)


def test_the_time_limit_covers_row_removal_and_the_big_m_values(monkeypatch):
    monkeypatch.setattr(strategy, "LEAST_PREPARATION", 0.0)
    monkeypatch.setattr(Highs, "set_row", lambda *_: pytest.fail("a row was tested after the deadline"))
    monkeypatch.setattr(bilevel, "proven_bounds", lambda *_: pytest.fail("a row was bounded after the deadline"))
    with recording() as log:
        point = clear(STUDY, STRATEGIC | {"market.mip_time_limit": 1e-9})
    assert (point.status, "before it had a bound" in point.message, log.cut_short) == ("not_converged", True, True)
    assert point.runs["strategic_profit"] == pytest.approx(point.runs["truthful_profit"])


def test_an_option_that_highs_refuses_is_an_error(monkeypatch):
    monkeypatch.setitem(bilevel._OPTIONS, "no_such_option", True)
    point = clear(STUDY, STRATEGIC | with_slots([1.0], [0.9], [0.117]))
    assert (point.status, "refuses its option no_such_option" in point.message) == ("error", True)
