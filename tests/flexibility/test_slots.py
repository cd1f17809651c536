"""Slots of any length, dated series, consumers that replace load, groups, and end states that are restored."""

import numpy as np
import pytest
from pytest import approx

from p2pstudy.study.plan import Plan
from tests.flexibility.random_studies import draw
from tests.flexibility.support import study
from tests.support import clear, refusal, task_of, write

LOAD, SUN = [0.7, 1.0, 0.8], [1.0, 0.3, 0.6]
RESTORED = {"market.end_state": "restored"}


def quarters(values):
    return np.repeat(values, 4).tolist()


def test_quarter_hours_refine_the_same_day():
    agents = {"schedulable": {"disturbance": 0}, "non_schedulable": {"steps": 40}}
    chosen = study(agents=agents, flexible_buses=8, renewable_buses=4, tolerance=1e-3)
    finer = {"load_profile": quarters(LOAD), "renewable_profile": quarters(SUN), "slot_hours": 0.25, "look_ahead": 12}
    hours, fine = clear(chosen), clear(chosen, {"market": finer})
    for column in ("baseline_energy", "renewable_energy"):
        assert fine.runs[column] == approx(hours.runs[column])
    for column in ("cost", "energy", "mean_price", "lost_energy", "operator_surplus"):
        assert fine.runs[column] == approx(hours.runs[column], rel=0.02), column
    stores = [point.agents.query("kind == 'non_schedulable'").groupby("agent").state.last() for point in (hours, fine)]
    assert stores[1].to_numpy() == approx(stores[0], abs=0.005)
    assert fine.agents.revenue.sum() == approx((fine.agents.price * fine.agents.p).sum() / 4)


def test_four_steps_of_a_state_are_its_hour_and_a_ramp_is_per_hour():
    hour, quarter = (task_of(study(flexible_buses=2, slot_hours=hours)).inputs for hours in (1, 0.25))
    one, four, state, variance = hour.schedulable, quarter.schedulable, 0.3, 0
    for _ in range(4):
        state = four.retention * state + four.gain * 0.8 + four.drift
        variance = four.retention**2 * variance + quarter.disturbance**2
    assert state == approx(one.retention * 0.3 + one.gain * 0.8 + one.drift)
    assert variance == approx(hour.disturbance**2)
    assert quarter.generators.ramp == approx(hour.generators.ramp / 4)


def test_dated_series_give_the_slots_and_check_says_so():
    stamps = ["2024-06-21 23:15", "2024-06-21 23:30", "2024-06-21 23:45", "2024-06-22 00:00", "2024-06-22 00:15"]
    write("load.csv", "time,load\n" + "".join(f"{at},0.8\n" for at in stamps))
    write("meter.csv", "Read at,Meter,Energy (kWh)\n" + "".join(f"{at},shop,25\n" for at in stamps))
    meter = {"file": "meter.csv", "time": "Read at", "id": "Meter", "value": "Energy (kWh)", "stamps": "end"}
    agents = {
        "series": [{"file": "load.csv", "stamps": "end"}, meter],
        "consumers": write("consumers.csv", "agent,bus,kind,demand,profile\nshop,F1.5,inflexible,1,shop\n"),
    }
    chosen = study(agents=agents, load_profile=None, renewable_profile=None)
    point = clear(chosen)
    assert point.runs["energy"] == approx(5 * (0.8 * 3.715 / 4 + 0.025))
    assert point.slots.time[0].startswith("2024-06-21") and "23:00" in point.slots.time[0]
    said = "\n".join(Plan(chosen).describe())
    assert "Slots: 5, of 0.25 h each" in said and "meter.csv" in said
    assert "market.slot_hours" in refusal(chosen, {"market.slot_hours": 1})


def consumers(*rows):
    return {"consumers": write("consumers.csv", "\n".join(["agent,bus,kind,demand,replaces_load,group", *rows]))}


def test_listed_consumers_replace_the_load_of_their_bus():
    plain = clear(study(renewable_buses=32))
    listed = consumers("a,F1.23,inflexible,0.3,true,", "b,F1.23,inflexible,0.12,true,", "c,F1.29,inflexible,0.05,true,")
    point = clear(study(agents=listed, renewable_buses=32))
    assert point.buses.ac_v.to_numpy() == approx(plain.buses.ac_v) and point.runs["cost"] == approx(plain.runs["cost"])
    first = point.agents.query("slot == 1").set_index("agent").p
    assert "load@F1.23" not in first and first["load@F1.29"] == approx(-0.15)
    assert clear(study(agents=listed, flexible_buses=31)).runs["baseline_energy"] == approx(plain.runs["energy"])
    assert "only 31 buses with a load that no listed consumer replaces" in refusal(
        study(agents=listed, flexible_buses=32)
    )
    words = refusal(study(agents=consumers("a,F1.23,inflexible,0.3,true,", "b,F1.23,schedulable,0.2,true,")))
    assert "consumers.csv:3  replaces 0.2 MW of load, but bus F1.23 has only 0.12 MW left" in words


def test_the_groups_pay_what_the_dsos_keep_and_lose():
    point = clear(study(agents=consumers("a,F1.5,schedulable,0.3,,heat pumps"), renewable_buses=3, slot_hours=0.5))
    groups = point.groups.set_index("group")
    assert list(groups.index) == ["generator", "heat pumps", "inflexible", "renewable"]
    assert groups.energy[["heat pumps", "inflexible"]].sum() == approx(point.runs["energy"])
    assert groups.surplus.sum() == approx(point.agents.surplus.sum()) and groups.charges["generator"] == 0
    assert groups.charges.sum() == approx(point.runs["operator_surplus"] + point.slots.price @ point.slots.losses / 2)


def test_restored_consumers_take_their_baselines_energy_and_save_less():
    chosen = study({"case": "case33bw", "copies": 4}, flexible_buses=12, renewable_buses=4, look_ahead=1)
    free, restored, fixed = clear(chosen), clear(chosen, RESTORED), clear(chosen, {"market.flexible_buses": 0})
    own = restored.agents.query("kind in ('schedulable', 'non_schedulable')")
    assert own.groupby("agent").p.sum().to_numpy() == approx(own.groupby("agent").baseline.sum(), rel=5e-3)
    assert (own.p - own.baseline).abs().max() > 1e-3
    assert own.query("kind == 'non_schedulable' and slot == 2").state.to_numpy() == approx(0.5, abs=1e-6)
    assert free.runs["unconsumed_energy"] > 100 * abs(restored.runs["unconsumed_energy"])
    assert free.runs["generation_cost"] < restored.runs["generation_cost"] < fixed.runs["generation_cost"]
    bought = free.runs["unconsumed_energy"] * free.slots.price.mean()
    assert free.runs["cost_at_equal_energy"] == approx(free.runs["cost"] + bought)


@pytest.mark.parametrize("seed", range(4))
def test_restored_days_in_any_slots_are_the_literal_ones(seed, tmp_path):
    chosen, rng = draw(seed, tmp_path), np.random.default_rng(seed)
    day = {"load_profile": rng.uniform(0.6, 1.1, 3).tolist(), "renewable_profile": rng.random(3).tolist()}
    changes = RESTORED | {"market": day | {"slot_hours": float(rng.choice([0.25, 1, 2])), "look_ahead": 1}}
    fast, literal = clear(chosen, changes), clear(chosen, changes | {"market.method": "literal"})
    assert fast.status == literal.status
    if fast.status == "ok":
        assert fast.agents.p.to_numpy() == approx(literal.agents.p, abs=1e-4 * fast.agents.p.abs().max())


def test_the_restored_iteration_ends_at_the_central_optimum():
    chosen = study(agents={"schedulable_share": 1}, flexible_buses=3, end_state="restored", tolerance=1e-5)
    assert clear(chosen).runs["cost"] == approx(clear(chosen, {"market.method": "central"}).runs["cost"], rel=1e-6)
