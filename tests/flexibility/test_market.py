"""Whole clearings and whole days. HYPOTHESIS_PROFILE=thorough runs all 20 seeds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import p2pstudy
from p2pstudy.markets.flexibility.clearing import clear_day
from p2pstudy.markets.flexibility.negotiation.iteration import CYCLING_AFTER
from tests.flexibility.support import STRESS, THOROUGH, clearing, stress_task, study
from tests.support import Point, check_case, clear, task_of, write

NOISY = {"load": 0.05, "renewables": 0.05, "disturbance": 0.05, "state": 0.05}


def test_the_reference_case():
    check_case("flexibility_inflexible")


@pytest.mark.parametrize("scenario", ["default", "low_voltage", "line", "high_voltage"])
def test_the_iteration_ends_at_the_central_optimum(scenario):
    overrides = {"agents.schedulable_share": 1, "market.tolerance": 1e-5, "market.flexible_buses": 4}
    profiles = {"market.load_profile": [0.7, 1.05, 0.8], "market.renewable_profile": [1, 0.2, 0.7]}
    task = stress_task(scenario, overrides | profiles)
    iterated, central = clearing(task), clearing(task, method="central")
    for part in ("generation_cost", "curtailment_cost", "discomfort"):
        found, expected = (getattr(one.rounds[-1], part) for one in (iterated, central))
        assert found == approx(expected, abs=1e-6 * central.rounds[-1].generation_cost)
    assert iterated.plan.answer.demand == approx(central.plan.answer.demand, rel=1e-3)
    assert iterated.plan.offered == approx(central.plan.offered, abs=1e-3)


@pytest.mark.parametrize(("method", "solver"), [("literal", "clarabel"), ("literal", "ecos"), ("central", "ecos")])
def test_every_method_lives_through_the_same_day(method, solver):
    generators = write("generators.csv", "agent,p_max,a,b,ramp\nslow,4,1,2,0.1\nquick,3,1,2,\n")
    agents = {"generators": generators, "schedulable_share": 1 if method == "central" else 0.5}
    tolerance = 1e-6 if method == "central" else 0.3
    chosen = study(agents=agents, flexible_buses=2, renewable_buses=3, noise=NOISY, tolerance=tolerance)
    fast, other = clear(chosen), clear(chosen, {"market.method": method, "market.solver": solver})
    assert fast.status == other.status == "ok"
    assert np.abs(np.diff(fast.agents.query("agent == 'slow'").p)).max() == approx(0.1, abs=1e-6)
    assert other.agents.p.to_numpy() == approx(fast.agents.p.to_numpy(), abs=1e-4)
    assert other.buses.price.to_numpy() == approx(fast.buses.price.to_numpy(), abs=1e-3)


@pytest.mark.parametrize("seed", range(20 if THOROUGH else 1))
@pytest.mark.parametrize("scenario", STRESS)
def test_the_adaptive_update_converges_under_stress(scenario, seed):
    task = stress_task(scenario, seed=seed)
    point = Point(task.inputs, task.settings)
    assert point.status == "ok", point.message
    assert (point.iterations.groupby("slot").residual.last() < 0.1).all()
    assert point.runs["cone_gap"] < 1e-5
    bites = {"low_voltage": "voltage_penalty", "line": "line_penalty", "high_voltage": "curtailed_energy"}
    assert seed or point.runs[(bites | {"surplus": "spilled_energy"}).get(scenario, "discomfort")] > 0.1


@pytest.mark.parametrize("scenario", ["default", "low_voltage", "steep"])
def test_the_papers_update_is_reported_as_failing_under_stress(scenario):
    task = stress_task(scenario, {"market.price_update": "direct", "market.max_iterations": 30})
    point = Point(task.inputs, task.settings)
    assert point.status == ("ok" if scenario == "default" else "not_converged")
    assert (
        ("price_update: adaptive" in point.message) == (point.runs["unconverged_slots"] > 0) == (scenario != "default")
    )
    assert len(point.slots) == 12


def test_a_large_renewable_does_not_keep_the_prices_cycling():
    wind = write("renewables.csv", "agent,bus,capacity\nwind,F1.2,8\n")
    point = clear(study(agents={"renewables": wind}, flexible_buses=6))
    assert point.status == "ok" and point.runs["most_iterations"] > CYCLING_AFTER
    own = point.agents.query("agent == 'wind'")
    assert 0 < own.p.iloc[0] < own.baseline.iloc[0]


@pytest.mark.parametrize("ramp", [False, True])
def test_demand_that_rests_on_a_jump_of_the_supply_curve_finds_the_central_price(ramp):
    rows = "base,10,0.2,2.4,0.1\npeak,10,0.2,5,\n" if ramp else "base,3,0,3,\npeak,10,0,5,\n"
    agents = {"generators": write("generators.csv", f"agent,p_max,a,b,ramp\n{rows}"), "schedulable_share": 1}
    slots = {"load_profile": [0.8, 0.92] if ramp else [0.96], "renewable_profile": None}
    chosen = study(agents=agents, flexible_buses=20, tolerance=0.01, max_iterations=500, **slots)
    iterated, central = clear(chosen), clear(chosen, {"market.method": "central"})
    assert iterated.status == "ok" and iterated.runs["most_iterations"] > CYCLING_AFTER
    assert 3.2 < central.slots.price.iloc[-1] < 4.9  # no generator's marginal cost
    assert iterated.slots.price.to_numpy() == approx(central.slots.price.to_numpy(), abs=0.05)
    assert iterated.runs["cost"] == approx(central.runs["cost"], rel=1e-3)


def test_trends_over_paired_seeds():
    def mean_cost(**market):
        seeds = range(20 if THOROUGH else 6)
        return np.mean([clear("flexibility_day", {"seed": seed, "market": market}).runs["cost"] for seed in seeds])

    none, some, most = (mean_cost(flexible_buses=count) for count in (0, 10, 32))
    blind, near, far = (mean_cost(look_ahead=slots) for slots in (0, 4, 11))
    assert some == approx(328, abs=25)
    assert none > some > most
    assert blind > near == approx(far, rel=1e-3)


def test_the_points_of_a_sweep_live_through_the_same_day():
    def day(seed=3, **market):
        task = task_of(study(**{"flexible_buses": 4, "renewable_buses": 5, "noise": NOISY} | market) | {"seed": seed})
        found, own = clear_day(task.inputs, task.settings), task.inputs
        by_name = dict(
            zip(own.consumers.name, np.column_stack([found.window.disturbance, own.schedulable.gain]), strict=False)
        )
        return found.baseline.sum(axis=0), found.window.available, by_name

    demand, available, drawn = day()
    for other in (day(look_ahead=0), day(flexible_buses=9), day(price_update="direct")):
        assert other[0] == approx(demand) and (other[1] == available).all()
        assert all((other[2][name] == values).all() for name, values in drawn.items())
    exact, doubled = (day(noise=NOISY | {"renewables": size})[1] for size in (0, 0.1))
    assert (doubled - exact)[:, 1] == approx(2 * (available - exact)[:, 1]) and (doubled != exact)[:, 1:].all()
    assert day(seed=4)[0][1] != approx(demand[1])


@pytest.mark.parametrize("source", [*NOISY, "diffusion"])
def test_each_source_of_noise_moves_later_slots_only(source):
    quiet, noisy = (
        clear(study(flexible_buses=4, renewable_buses=2), {f"market.noise.{source}": size}) for size in (0, 0.2)
    )
    moved = (quiet.slots.net_demand - noisy.slots.net_demand).abs()
    assert moved[0] == 0 and moved[1:].min() > 1e-7


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(0, 32), st.integers(0, 3), st.sampled_from([1, 6]))
def test_any_day_balances_and_keeps_everyone_within_bounds(seed, flexible, look_ahead, factor):
    feeder = {"case": "case33bw", "copies": 2, "renewable_factor": factor, "line_rating": 4.0}
    chosen = study(feeder, flexible_buses=flexible, renewable_buses=8, look_ahead=look_ahead, noise=NOISY)
    point = clear(chosen | {"seed": seed})
    slots, agents, own = point.slots, point.agents, point.inputs
    assert point.status == "ok", point.message
    assert (slots.generation + slots.short - slots.spill).to_numpy() == approx(slots.net_demand.to_numpy(), abs=1e-7)
    assert (slots.demand - slots.renewables + slots.losses).to_numpy() == approx(slots.net_demand.to_numpy())
    assert point.runs["lost_energy"] == approx(3 * point.runs["ac_losses"]) == point.lines.loss.sum()
    assert point.runs["cost"] == approx(agents.cost.sum())
    use = (agents.p / agents.baseline)[agents.kind == "schedulable"].to_numpy().reshape(3, -1)
    assert (use >= own.schedulable.use_min - 1e-9).all() and (use <= own.schedulable.use_max + 1e-9).all()
    flexible = agents[agents.kind.str.endswith("schedulable")].merge(point.buses, on=["slot", "bus"])
    assert ((flexible.price_x - flexible.demand_price).abs() < 0.1).all()


def test_the_audit_notices_a_wrong_result(monkeypatch):
    def overstated(market, settings):
        day = clear_day(market, settings)
        day.plan.answer.demand[0] += 0.05
        return day

    monkeypatch.setattr("p2pstudy.markets.flexibility.results.clear_day", overstated)
    point = clear(study(flexible_buses=1))
    assert point.status == "inexact"
    assert point.runs["power_residual"] == approx(0.05) and point.runs["money_residual"] > 0.1
    assert (point.buses.v - point.buses.ac_v).abs().max() > 1e-5


def test_central_says_so_when_it_burns_a_surplus():
    point = clear(study({"case": "case33bw", "renewable_factor": 5}, renewable_buses=10, method="central"))
    assert point.status == "inexact" and "loose in slot 0" in point.message and point.runs["cone_gap"] > 0.1


def test_figures_are_drawn_from_saved_tables():
    sweep = {
        "seed": [0, 1],
        "market.look_ahead": [0, 2],
        "market.flexible_buses": [2, 4],
        "market.noise.renewables": [0, 0.1],
    }
    figures = [f"flexibility-{number}" for number in range(3, 10)]
    found = p2pstudy.run(study(renewable_buses=2) | {"sweep": sweep}, "out", figures=False, jobs=1)
    p2pstudy.api.report(found.folder, [*figures, "map"])
    assert {path.stem for path in found.folder.glob("figures/*.png")} == {*figures, "map"}
    assert "Means over 2 seeds" in (found.folder / "summary.md").read_text()
