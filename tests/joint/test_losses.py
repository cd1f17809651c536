"""The two loss models, and markets in which the relaxation of losses is loose."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve

from p2pstudy.markets.joint.fast import surplus
from tests.joint.support import FAULTS, clear_with_warnings, five_bus, marginal_cost
from tests.random_markets import table
from tests.support import PUBLIC, clear, needs_public_files, task_of

QUADRATIC = {"market.loss_model": "quadratic"}
MODELS = pytest.mark.parametrize("model", ["segments", "quadratic"])
LOOP = FAULTS / "loose_losses_in_loop" / "study.yaml"


def with_feeder(**feeder):
    """A plant above case33bw, on a transmission line without resistance."""
    table("grid/buses.csv", bus=["A", "B"], kv=110)
    table("grid/lines.csv", from_bus=["A"], to_bus=["B"], r_ohm=0, x_ohm=10, rating_mva=100)
    agents = table("agents.csv", agent=["plant"], bus=["A"], p_min=0, p_max=50, a=0, b=20)
    network = {"file": "grid", "feeders": [{"case": "case33bw", "at": ["B"], **feeder}]}
    return {"network": network, "agents": {"file": agents}, "market": {"design": "joint", "grid_limits": False}}


@pytest.mark.parametrize(("fault", "right"), [("light_lines_lose_nothing", 0.325), ("joint_losses_vanish", 15.5)])
def test_segments_that_miss_the_losses_warn_and_the_quadratic_model_finds_them(fault, right):
    study = FAULTS / fault / "study.yaml"
    point, warnings = clear_with_warnings(study)
    assert point.runs["segment_error"] < -0.5 and "market.loss_model" in warnings
    point, warnings = clear_with_warnings(study, QUADRATIC)
    assert (point.runs["losses"], warnings) == (pytest.approx(right, rel=0.01), "")


def test_segments_that_fit_do_not_warn():
    assert clear_with_warnings("five_bus")[1] == ""


def test_a_quadratic_feeder_comes_near_its_ac_losses_and_needs_no_rating():
    rated, unrated = clear(with_feeder(rating_margin=1.2), QUADRATIC), clear(with_feeder())
    assert rated.runs["ac_losses"] == pytest.approx(0.2027, abs=1e-4)
    assert [rated.runs["losses"], unrated.runs["losses"]] == pytest.approx([0.1975, 0.1975], abs=1e-4)


@pytest.mark.parametrize("feeder", [{}, {"close_lines": "all"}])
@pytest.mark.parametrize("fees", [{}, {"policy": "unique", "rate": 2}])
def test_without_limits_quadratic_losses_explain_every_price(feeder, fees):
    buses = clear(with_feeder(**feeder), {"market.fees": fees}).buses
    assert buses["loss_price"].max() > 1
    assert_allclose(buses["congestion_price"], 0, atol=2e-3)


def test_the_ac_losses_include_the_hvdc_line():
    assert clear(FAULTS / "hvdc_ac_losses" / "study.yaml").runs["ac_losses"] == pytest.approx(3.18, abs=0.005)


def test_free_energy_is_not_burnt():
    point = clear(five_bus(a=0, b=0))
    assert (point.status, point.agents["p"][0]) == ("ok", pytest.approx(95.755341, abs=1e-4))


@pytest.mark.parametrize("method", ["central", "literal", "admm"])
def test_a_plant_that_is_paid_to_run_covers_only_physical_losses(method):
    point, warnings = clear_with_warnings(five_bus(market={"method": method}, a=0, b=-10))
    assert (point.status, point.agents["p"][0]) == ("ok", pytest.approx(95.755341, abs=1e-4))
    assert_allclose(point.buses["price"], -10 / 29.575534 * clear(five_bus()).buses["price"], atol=2e-3)
    assert_allclose(point.buses["congestion_price"], 0, atol=1e-4)
    assert point.runs["linearised_lines"] == 4 and "local" in warnings


@MODELS
def test_prices_in_a_congested_loop_are_finite_differences(model):
    task = task_of(LOOP, {"market.loss_model": model})
    point = clear(LOOP, {"market.loss_model": model})
    assert point.status == "ok" and point.buses["price"].min() < -30
    assert_allclose(
        [marginal_cost(task.inputs, task.settings, bus, step=0.1) for bus in range(4)], point.buses["price"], atol=0.01
    )


def test_the_congested_loop_has_the_dispatch_that_its_equations_give():
    def residual(unknown):
        cheap, dear, f12, f13, f34 = unknown
        f23 = -40  # the line at its rating
        w12, w23, w13, w34 = 0.005 / 100 * np.array([f12, f23, f13, f34]) ** 2 / 2
        balances = [
            cheap - f12 - f13 - w12 - w13,
            dear - 300 + f12 - f23 - w12 - w23,
            f23 + f13 - f34 - w23 - w13 - w34,
        ]
        return [*balances, f34 - w34 - 10, f12 + f23 - f13]

    cheap, dear, *_ = fsolve(residual, [100, 200, 90, 50, 10])
    assert clear(LOOP, QUADRATIC).runs["cost"] == pytest.approx(10 * cheap + 60 * dear, abs=1e-3)


@MODELS
def test_a_surplus_that_nothing_can_take_is_proven_infeasible(model):
    point = clear(five_bus(market={"loss_model": model}, p_min=100))
    assert point.status == "infeasible" and "more must be generated" in point.message


@MODELS
def test_the_proof_of_a_surplus_fails_where_the_losses_can_just_take_it(model):
    made = clear(five_bus(market={"loss_model": model})).agents["p"][0]
    for p_min, proven in ((made - 1e-3, False), (made + 0.05, True)):
        task = task_of(five_bus(market={"loss_model": model}, p_min=p_min))
        assert surplus.surplus_has_no_outlet(task.inputs, task.settings) == proven


def test_a_surplus_without_a_proof_is_inexact_and_has_no_prices(monkeypatch):
    monkeypatch.setattr(surplus, "MOST_LINES", 0)
    point = clear(five_bus(p_min=100))
    assert point.status == "inexact" and "burning" in point.message and " MW on " in point.message
    assert point.agents[["price", "revenue"]].isna().all().all() and point.groups["charges"].isna().all()
    assert "operator_surplus" not in point.runs


@needs_public_files
def test_a_public_case_with_a_loose_relaxation_ends_with_physical_losses():
    point = clear(
        {"network": {"file": PUBLIC / "matpower/pglib_opf_case162_ieee_dtc.m"}, "market": {"design": "joint"}}
    )
    assert point.status == "ok" and point.runs["linearised_lines"] > 0
    assert point.runs["losses"] == pytest.approx(point.runs["ac_losses"], rel=0.02)
