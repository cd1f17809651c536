"""The peer markets on three phases, against their balanced results and against OpenDSS."""

import re

import numpy as np
import pandas as pd
import pytest

import p2pstudy
from tests.support import PUBLIC, clear, needs_public_files, write
from tests.three_phase.oracle import new_engine
from tests.three_phase.services import engine_for, script

# A village with one loop: the ends of each line, its ohms, and its rating in kVA.
LINES = [
    ("station", "square", 0.021, 0.008, 150),
    ("square", "church", 0.045, 0.018, 90),
    ("church", "farm", 0.090, 0.025, 45),
    ("square", "school", 0.060, 0.020, 60),
    ("school", "church", 0.080, 0.040, 60),
    ("school", "mill", 0.070, 0.020, 30),
]
LOADS = {"square": 9 + 3j, "church": 6 + 1.5j}
BUSES = ["station", "square", "church", "farm", "school", "mill"]
PEERS = """\
agent,bus,p_min,p_max,a,b,power_factor
barn,farm,0,90,0.0004,0.02,1
roof,square,0,60,0.001,0.08,0.98
mill,mill,-50,0,0.002,0.30,0.95
school,school,-30,0,0.004,0.25,0.95
"""
HOUSEHOLDS = """\
agent,bus,kind,size,profile,energy,power_factor
farm,farm,generator,80,sun,,
farm,farm,load,4,work,,0.95
farm,farm,battery,10,,20,
mill,mill,load,24,work,,0.95
school,school,load,12,work,,0.9
school,school,generator,15,sun,,
"""
SERIES = "time,sun,work\n" + "".join(
    f"2024-06-21 {hour:02}:00,{sun},{work}\n"
    for hour, sun, work in ((6, 0.1, 0.7), (10, 0.9, 1), (14, 1, 0.8), (18, 0.2, 1))
)
FEES = {
    "power_transfer": {"fees": {"policy": "distance", "rate": 0.005, "distance": "power_transfer"}},
    "thevenin": {"fees": {"policy": "distance", "rate": 0.0002, "distance": "thevenin"}},
    "zonal": {"fees": {"policy": "zonal", "rate": 0.01}},
}
LOSSES = {
    one: {"loss_charge": {"policy": one, "price": 0.2}} for one in ("equal", "incremental", "shapley", "marginal")
}
CAUSAL = {"causal": {"violation_charge": {"scheme": "causal"}}}
ONLY_BILATERAL = {
    "fixed": {"violation_charge": {"scheme": "fixed"}},
    "linear": {"violation_charge": {"scheme": "causal", "estimator": "linear"}},
    "ptdf": {"violation_charge": {"scheme": "causal", "estimator": "ptdf", "limits": ["lines"]}},
}


def table(name, header, rows):
    return write(name, "\n".join([header, *(",".join(map(str, row)) for row in rows)])).parent


def balanced_village():
    table("balanced/buses.csv", "bus,kv", [(bus, 0.4) for bus in BUSES])
    table("balanced/loads.csv", "bus,p_mw,q_mvar", [(bus, s.real / 1000, s.imag / 1000) for bus, s in LOADS.items()])
    lines = [(*line[:4], line[4] / 1000) for line in LINES]
    return table("balanced/lines.csv", "from_bus,to_bus,r_ohm,x_ohm,rating_mva", lines)


def three_phase_village():
    """The phases are coupled, with a zero-sequence impedance of four times the positive one."""
    table("three/buses.csv", "bus,kv", [(bus, 0.4) for bus in BUSES])
    table("three/loads.csv", "bus,kw,kvar", [(bus, s.real, s.imag) for bus, s in LOADS.items()])
    entries = {"aa": 2, "bb": 2, "cc": 2, "ab": 1, "bc": 1, "ac": 1}
    configs = [(n, pair, k * r, k * x, "m") for n, (*_, r, x, _) in enumerate(LINES) for pair, k in entries.items()]
    table("three/configs.csv", "config,entry,r_ohm,x_ohm,per", configs)
    lines = [(start, end, n, 1, "m", rating / 3) for n, (start, end, *_, rating) in enumerate(LINES)]
    return table("three/lines.csv", "from_bus,to_bus,config,length,unit,rating_kva", lines)


def on_both_villages(agents, market, policies):
    zones = write(
        "zones.csv", "bus,zone\n" + "".join(f"{bus},{'east' if n % 2 else 'west'}\n" for n, bus in enumerate(BUSES))
    )
    for village in (balanced_village(), three_phase_village()):
        study = {
            "units": {"power": "kW"},
            "network": {"file": village, "voltage_limits": [0.95, 1.03], "zones": zones},
            "agents": agents,
            "market": market,
            "scenarios": {name: {f"market.{key}": own for key, own in keys.items()} for name, keys in policies.items()},
        }
        yield p2pstudy.run(study, f"out_{village.name}", jobs=1, figures=False)


def assert_alike(balanced, three_phase, name, columns):
    for column in columns:
        ours, theirs = (getattr(results, name).set_index("scenario")[column] for results in (three_phase, balanced))
        pd.testing.assert_series_equal(ours, theirs, rtol=1e-4, atol=1e-4)


def test_a_balanced_feeder_written_as_three_phases_gives_the_bilateral_results():
    policies = {"free": {}} | FEES | LOSSES | CAUSAL | ONLY_BILATERAL
    balanced, three_phase = on_both_villages({"file": write("peers.csv", PEERS)}, {"design": "bilateral"}, policies)
    runs = three_phase.runs.set_index("scenario")
    assert (
        set(runs["status"]) == {"ok"} and (runs["peer_surplus"].drop("free") < runs["peer_surplus"]["free"] - 0.1).all()
    )
    assert runs["ac_violations"]["free"] > 0 == runs["ac_violations"]["causal"]
    assert runs["ac_max_unbalance"].max() < 1e-9
    audit = ["ac_losses", "ac_v_min", "ac_v_max", "ac_max_loading"]
    assert_alike(balanced, three_phase, "runs", ["welfare", "volume", "loss_revenue", "violation_revenue", *audit])
    assert_alike(balanced, three_phase, "agents", ["p", "price", "surplus"])


def test_a_balanced_feeder_written_as_three_phases_gives_the_community_results():
    agents = {"file": write("households.csv", HOUSEHOLDS), "series": write("series.csv", SERIES)}
    market = {"design": "community", "tariff": {"import_price": 0.3, "export_price": 0.06}}
    balanced, three_phase = on_both_villages(agents, market, {"free": {}} | FEES | LOSSES | CAUSAL)
    runs = three_phase.runs.set_index("scenario")
    assert set(runs["status"]) == {"ok"} and (runs["bills"].drop("free") > runs["bills"]["free"] + 1).all()
    assert runs["violation_hours"]["free"] > 0 == runs["violation_hours"]["causal"]
    money = ["cost", "fee_revenue", "loss_revenue", "violation_revenue"]
    assert_alike(balanced, three_phase, "runs", [*money, "curtailed", "loss_energy", "ac_v_max", "ac_max_loading"])
    assert_alike(balanced, three_phase, "agents", ["bill", "loss_charge", "violation_charge"])


def test_a_single_phase_plant_is_charged_for_its_own_phase():
    """Each charge for losses is the change of OpenDSS's losses with a further kW on that phase."""
    path, phases = script("batchedit load..* vminpu=0.5"), {"a": ".1", "b": ".2", "c": ".3", "abc": ""}
    rows = [(own, "end", own, 0, 100, 0.0001, 0.01) for own in phases] + [("utility", "head", "", -900, 0, 0, 0.1)]
    table("peers.csv", "agent,bus,phases,p_min,p_max,a,b", rows)
    market = {"design": "bilateral", "loss_charge": {"policy": "marginal", "price": 0.1}}
    point = clear(
        {"units": {"power": "kW"}, "network": {"file": path}, "agents": {"file": "peers.csv"}, "market": market}
    )
    agents, engine = point.agents.set_index("agent"), engine_for(path, "set tolerance=1e-11 maxiter=99")
    engine.Text.Command(f"new load.utility bus1=head kv=12.47 pf=1 kw={-agents['p']['utility']}")
    for own, nodes in phases.items():
        kv = 7.2 if nodes else 12.47
        engine.Text.Command(f"new load.{own} bus1=end{nodes} phases={len(own)} kv={kv} pf=1 kw={-agents['p'][own]}")

    def losses(own, more):
        engine.Text.Command(f"edit load.{own} kw={-agents['p'][own] - more}")
        engine.Solution.Solve()
        return engine.Circuit.Losses()[0] / 1000

    for own in phases:
        slope = (losses(own, 1) - losses(own, -1)) / 2
        assert agents["unit_loss_charge"][own] == pytest.approx(0.1 * slope, abs=1e-7)
        assert losses(own, 0) == pytest.approx(point.runs["ac_losses"], abs=1e-5)
    assert agents["unit_loss_charge"]["b"] < 1.5 * agents["unit_loss_charge"][["a", "c"]].max() < 0  # b has the farm


def test_the_bundled_study_charges_the_plants_on_the_high_phases():
    results = p2pstudy.run("pv_phases", "out", jobs=1, figures=False)
    assert results.runs["ac_violations"].gt(0).tolist() == [True, True, False, False]
    charge = results.agents.pivot(index="agent", columns="scenario", values="unit_violation_charge")
    causal = charge["voltage_causal"]
    assert causal["pv_a"] < 0 < causal["pv_abc"] < causal["pv_b"] < causal["pv_c"]
    assert causal["pv_abc"] == pytest.approx(causal[["pv_a", "pv_b", "pv_c"]].mean())
    assert np.ptp(charge["voltage_fixed"].to_numpy()) < 1e-12


EULV = PUBLIC / "opendss" / "eulv"
EULV_LIMITS, EULV_KVA_PER_PHASE, EULV_Q_RATIO = (0.94, 1.10), 45.0, np.tan(np.arccos(0.95))


def eulv_day():
    """The feeder's 55 households with their own hourly demand. Two in three have PV, and one in six a battery."""
    places = re.findall(r"Bus1=(\d+)\.(\d)", (EULV / "Loads.txt").read_text())
    series = {"sun": np.sin(np.pi * (np.arange(24) - 5.5) / 14).clip(0) ** 2}
    rows = []
    for number, (bus, node) in enumerate(places, 1):
        minutes = np.loadtxt(EULV / "Daily_1min_100profiles" / f"load_profile_{number}.txt")
        series[f"h{number}"], place = minutes.reshape(24, 60).mean(axis=1), (f"h{number}", bus, "abc"[int(node) - 1])
        rows += [(*place, "load", 1, "", "", 0.95)]
        rows += [(*place, "generator", 6, "sun", "", "")] * (number % 3 > 0)
        rows += [(*place, "battery", 3, "", 7, "")] * (number % 6 == 1)
    table("households.csv", "agent,bus,phases,kind,size,profile,energy,power_factor", rows)
    series = pd.DataFrame(series, pd.date_range("2024-06-21", periods=24, freq="h", name="time"))
    series.to_csv("series.csv")
    return {f"h{number}": f"{bus}.{node}" for number, (bus, node) in enumerate(places, 1)}, series


def replayed_in_opendss(places, series, meters):
    """For each hour the lowest and the highest voltage, the most kVA on a phase of a line, and the losses in kW."""
    engine = engine_for(EULV / "Master.dss", "batchedit load..* vminpu=0.5 vmaxpu=2", "set tolerance=1e-9 maxiter=99")
    for hour in range(24):
        for number, name in enumerate(places, 1):
            engine.Text.Command(
                f"edit load.load{number} kw={meters[name].iloc[hour]} kvar={EULV_Q_RATIO * series[name].iloc[hour]}"
            )
        engine.Solution.Solve()
        assert engine.Solution.Converged()
        voltage, powers = engine.Circuit.AllBusMagPu()[3:], np.array(engine.PDElements.AllPowers()).view(complex)
        yield (
            min(voltage),
            max(voltage),
            np.abs(powers[: 6 * engine.Lines.Count()]).max(),
            engine.Circuit.Losses()[0] / 1000,
        )


@needs_public_files
def test_a_community_day_on_the_european_feeder_keeps_its_limits_in_opendss():
    new_engine()
    places, series = eulv_day()
    network = {"file": EULV / "Master.dss", "injections": "none", "voltage_limits": list(EULV_LIMITS)}
    study = {
        "units": {"power": "kW"},
        "network": network | {"default_rating": EULV_KVA_PER_PHASE},
        "agents": {"file": "households.csv", "series": "series.csv"},
        "market": {"design": "community", "tariff": {"import_price": 0.3, "export_price": 0.06}},
        "scenarios": {"free": {}, "causal": {"market.violation_charge.scheme": "causal"}},
        "output": {"tables": ["slots", "schedules"]},
    }
    results, worst = p2pstudy.run(study, "out", jobs=1, figures=False), {}
    assert set(results.runs["status"]) == {"ok"}
    for scenario, own in results.schedules.groupby("scenario"):
        meters, slots = (
            own.pivot(index="time", columns="agent", values="meter"),
            results.slots.query("scenario == @scenario"),
        )
        low, high, kva, losses = np.array(list(replayed_in_opendss(places, series, meters))).T
        assert slots["ac_losses"].to_numpy() == pytest.approx(losses, abs=1e-4)
        worst[scenario] = low.min(), high.max(), kva.max()
    assert worst["free"][1] > EULV_LIMITS[1] + 0.005 and worst["free"][2] > 1.1 * EULV_KVA_PER_PHASE
    assert worst["causal"][0] > EULV_LIMITS[0]
    assert worst["causal"][1:] == pytest.approx((EULV_LIMITS[1], EULV_KVA_PER_PHASE), rel=1e-3)
    assert worst["causal"][1] <= EULV_LIMITS[1] + 1e-6 and worst["causal"][2] <= EULV_KVA_PER_PHASE * (1 + 1e-6)
