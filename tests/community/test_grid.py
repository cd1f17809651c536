"""The AC replay and the charges, against pandapower and against finite differences."""

import numpy as np
import pandapower
import pandas as pd
import pytest
from pytest import approx

from tests.community.support import METHODS, cleared
from tests.support import ROOT, clear

DATA = ROOT / "configs" / "community_year"
FARM = """\
agent,bus,kind,size,profile,energy,power_factor
shop,a,load,6,use,,0.9
home,b,load,3,use,,
farm,c,generator,30,sun,,
farm,c,battery,6,,8,
"""
DAY = {"use": [0.6, 1, 0.8, 1], "sun": [0.1, 0.9, 1, 0.2]}
CAUSAL = {"scheme": "causal", "limits": ["voltage"]}
by_both_methods = pytest.mark.parametrize("method", METHODS)


def test_runpp_confirms_the_replay_and_finds_no_voltage_over_the_limit():
    changes = {"agents.period": {"from": "2016-07-23", "to": "2016-07-23"}, "output.tables": ["slots", "schedules"]}
    changes |= {"network.voltage_limits": [0.9, 1.055], "market.violation_charge": CAUSAL}
    point = clear(ROOT / "configs/community_year.yaml", changes)
    assert point.runs["violation_hours"] == 0 < point.runs["violation_hours_no_trading"]
    assert point.runs["violation_revenue"] > 0 and point.runs["curtailed"] > 0

    net, devices = pandapower.from_json(DATA / "grid.json"), pd.read_csv(DATA / "households.csv")
    profiles = pd.read_parquet(DATA / "profiles.parquet").set_index("time")
    loads, homes = devices[devices["kind"] == "load"], devices.drop_duplicates("agent").set_index("agent")
    pandapower.create_loads(net, pd.Series(net.bus.index, net.bus["name"])[homes["bus"]], 0.0, name=homes.index)
    for _, slot in pd.concat([point.slots.nlargest(3, "curtailed"), point.slots.iloc[::32]]).iterrows():
        active = loads["size"] * profiles.loc[pd.Timestamp(slot["time"]), loads["profile"]].to_numpy()
        reactive = (active * np.tan(np.arccos(loads["power_factor"]))).groupby(loads["agent"]).sum()
        meter = point.schedules[point.schedules["time"] == slot["time"]].set_index("agent")["meter"]
        net.load["p_mw"], net.load["q_mvar"] = (of[homes.index].to_numpy() / 1000 for of in (meter, reactive))
        pandapower.runpp(net, tolerance_mva=1e-10, numba=False)
        assert net.res_bus["vm_pu"].max() == approx(slot["ac_v_max"], abs=1e-7)
        assert 1000 * (net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum()) == approx(
            slot["ac_losses"], abs=1e-5
        )
        assert net.res_bus["vm_pu"].max() <= 1.055 + 1e-6


def test_the_marginal_loss_charge_gives_the_least_cost_with_losses():
    def total(policy, price=0.5):
        runs = cleared(FARM, DAY, loss_charge={"policy": policy, "price": price}).runs
        return runs["cost"] + 0.5 * runs["loss_energy"]

    others = [total(policy) for policy in ("none", "equal", "incremental", "shapley")]
    others += [total("marginal", price) for price in (0.4, 0.6)]
    assert total("marginal") < min(others) + 1e-7 and total("marginal") < others[0] - 1e-3


@by_both_methods
def test_the_causal_charge_is_the_cost_of_one_more_unit_at_the_limit(method):
    def run(more):
        series = DAY | {"extra": [0, 0, more, 0]}
        homes = FARM + "home,b,load,1,extra,,\n"
        return cleared(
            homes, series, {"voltage_limits": [0.9, 1.025]}, violation_charge=CAUSAL, trading=False, method=method
        )

    point, step = run(0), 0.05
    slot = point.schedules.query("agent == 'home'").iloc[2]
    assert point.runs["ac_v_max"] == approx(1.025, abs=1e-6) and slot["bill"] < 0.3 * slot["meter"] - 0.01
    assert (run(step).runs["cost"] - point.runs["cost"]) / step == approx(slot["bill"] / slot["meter"], abs=2e-4)


@by_both_methods
def test_a_plant_that_adds_no_losses_is_not_curtailed_for_free(method):
    homes, charge = FARM + "plant,station,generator,10,sun,,\n", {"policy": "marginal", "price": 0.2}
    curtailed = cleared(homes, DAY, tariff={"export_price": 0}, loss_charge=charge, method=method).agents["curtailed"]
    assert curtailed["plant"] == approx(0, abs=0.01) and curtailed["farm"] > 10


def test_a_line_s_rating_is_kept():
    charge = {"scheme": "causal", "limits": ["lines"]}
    point = cleared(FARM, DAY, {"line_rating": 20}, violation_charge=charge)
    assert point.runs["ac_max_loading"] == approx(1, abs=1e-5) and point.runs["violation_hours"] == 0
    assert point.agents["violation_charge"]["farm"] > 0 and point.runs["violation_hours_no_trading"] == 2


@by_both_methods
def test_a_limit_out_of_reach_gives_way_at_the_cap_and_costs_its_hours(method):
    series, charge = {"A": [1, 1, 1], "C": [2, 30, 2]}, CAUSAL | {"cap": 2.0}
    point = cleared(
        "agent,bus\nA,a\nC,c\n", series, {"voltage_limits": [0.95, 1.05]}, violation_charge=charge, method=method
    )
    assert point.runs["violation_hours"] == 1 and point.buses["violation_hours"].tolist() == [0, 0, 0, 1]
    assert point.agents["violation_charge"]["C"] == approx(2.0 * 30, rel=1e-5)
    assert point.runs["violation_revenue_at_cap"] == approx(point.runs["violation_revenue"], rel=1e-6)
    assert point.buses["ac_v_min_time"].iloc[-1] == "2024-06-21 11:00:00"


@pytest.mark.parametrize("charge", [{"scheme": "none"}, CAUSAL])
def test_a_slot_without_a_power_flow_costs_its_hour_and_not_the_period(charge):
    series = {"A": [1] * 8, "C": [2, 200, *[2] * 6]}
    point = cleared("agent,bus\nA,a\nC,c\n", series, {"voltage_limits": [0.95, 1.05]}, violation_charge=charge)
    runs = point.runs
    assert (runs["unsolved_slots"], runs["violation_hours"], runs["ac_converged"]) == (1, 1, False)
    assert runs["violation_revenue"] == approx(0, abs=1e-6)
    assert runs["loss_energy"] == approx(7 * point.slots["ac_losses"][0]) and runs["ac_v_min"] > 0.99


@by_both_methods
def test_devices_behind_one_meter_stay_on_their_own_phases(method):
    homes = "agent,bus,kind,size,profile,phases,energy\nfarm,890,load,30,use,,\nfarm,890,generator,150,sun,b,\n"
    homes += "farm,890,battery,20,,c,30\nshop,840,load,40,use,,\n"
    network = {"file": None, "case": "ieee34", "load_factor": 0.3}
    point = cleared(homes, DAY, network, loss_charge={"policy": "shapley", "price": 0.1}, method=method)
    community, farm = point.inputs, point.schedules.query("agent == 'farm'")
    assert community.connections.phases.tolist() == ["", "b", "c", ""] and len(point.agents) == 2
    power = -community.meters.active + 0j
    power[:, 1] -= farm["curtailed"].to_numpy()
    power[:, 2] += (farm["discharged"] - farm["charged"]).to_numpy()
    flows, idle = (community.connections.ac.solve(of) for of in (power, 0 * power))
    assert point.slots["ac_losses"].tolist() == approx(flows.losses.tolist()) and point.runs["ac_max_unbalance"] > 0.01
    assert point.runs["loss_revenue"] == approx(0.1 * (flows.losses - idle.losses).sum())
