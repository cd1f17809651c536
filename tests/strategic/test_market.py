"""The DSO's market and the peers', with truthful offers."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from p2pstudy.markets.strategic.settlement import PARTS
from tests.strategic.variants import (
    CONGESTED,
    LITERAL,
    STUDY,
    agents,
    cost_with_free_power,
    drawn,
    linear_market,
    of,
    with_agents,
    with_slots,
)
from tests.support import Point, check_case, clear, task_of, write


def test_reference_case():
    check_case("strategic_ieee34")


def test_default_case():
    point = clear(STUDY)
    assert [point.runs[name] for name in ("cost", "peer_welfare", "usage_revenue")] == pytest.approx(
        [153.503, 10.450, -3.562], abs=0.05
    )
    assert [of(point, "pv_860", part)[1] for part in PARTS] == pytest.approx([0.117, -0.00793, -0.01613, 0], abs=2e-5)
    at_860 = point.buses.query("bus == '860' and slot == 1")
    assert at_860["price"].to_numpy() == pytest.approx([0.09690, 0.12749, 0.05444], abs=2e-5)
    assert at_860[["v", "ac_v"]].to_numpy()[2] == pytest.approx([1.05, 1.0496], abs=2e-4)
    assert of(point, "fl_844", "p") == pytest.approx([-382.3, -437.4, -427.7], abs=0.5)
    assert point.runs["voltage_error"] == pytest.approx((point.buses["v"] - point.buses["ac_v"]).abs().max())
    assert 0 < point.runs["voltage_error"] < 0.003
    assert 0 < point.runs["loss_error"] < 6
    assert 0 < point.runs["flow_error"] < 4


@settings(max_examples=5)
@given(st.integers(0, 10_000))
def test_cost_and_prices_against_the_literal_model_and_its_finite_differences(seed):
    task = task_of(STUDY, drawn(seed))
    point, literal = Point(task.inputs, task.settings), clear(STUDY, drawn(seed) | LITERAL)
    assert point.status == literal.status == "ok"
    assert point.runs["cost"] == pytest.approx(literal.runs["cost"], abs=1e-5)
    for table, columns in (("agents", [*PARTS, "revenue"]), ("buses", list(PARTS))):
        assert getattr(point, table)[columns].to_numpy() == pytest.approx(getattr(literal, table)[columns], abs=1e-5)
    market = linear_market(task)
    for slot, agent in ((0, "pv_860"), (1, "fl_848"), (seed % 2, "buyer_824"), (1, "pv_890")):
        gift = 0.01 * (task.inputs.devices.name == agent)
        saving = (literal.runs["cost"] - cost_with_free_power(market, slot, gift)) / 0.01 / task.inputs.slot_hours
        assert of(point, agent, "price")[slot] == pytest.approx(saving, abs=1e-6)


def test_each_part_of_a_wye_agents_price_is_the_mean_over_its_phases():
    point = clear(STUDY, CONGESTED | {"market.reactive_price": 0.01})
    assert (point.buses[list(PARTS)].abs().max() > 1e-4).all()
    for _, agent in point.agents.query("kind != 'flexible_load'").iterrows():
        own = point.buses[(point.buses["bus"] == agent["bus"]) & (point.buses["slot"] == agent["slot"])]
        mean = own.loc[own["phase"].isin(list(agent["phases"])), list(PARTS)].mean()
        assert agent[list(PARTS)].to_numpy(float) == pytest.approx(mean, abs=1e-9)


def test_peers_could_do_no_better_at_the_usage_prices():
    point, best = clear(STUDY, {"agents.peer_factor": 5}), 0
    for _, own in point.agents.groupby("slot"):
        sellers, buyers = own.query("kind == 'seller'"), own.query("kind == 'buyer'")
        gain = np.add.outer(
            *((side["price"] - side["true_cost"]).to_numpy() * sign for side, sign in ((sellers, 1), (buyers, -1)))
        )
        totals = np.vstack([np.kron(np.eye(2), np.ones(6)), np.kron(np.ones(2), np.eye(6))])
        best -= linprog(-gain.ravel(), totals, np.r_[sellers["p_max"], -buyers["p_min"]]).fun
    assert point.runs["peer_welfare"] == pytest.approx(best)


def test_at_night_nobody_trades_and_each_slot_has_its_own_taps():
    point = clear(STUDY, with_slots([0, 1], [0.5, 0.9], [0.08, 0.117]) | {"network.taps": [4, 0]})
    assert point.status == "ok"
    assert set(point.trades["slot"]) == {1}
    voltage = point.buses.query("phase == 'a'").pivot(index="slot", columns="bus", values="ac_v")
    assert (voltage["850"] / voltage["814"]).to_numpy() == pytest.approx([1.025, 1], abs=1e-4)


def test_an_infeasible_point_names_what_must_give():
    point = clear(STUDY, {"network.ratings": {"818-820": 100}})
    assert point.status == "infeasible"
    amount = float(re.search(r"with line 818-820 phase a ([\d.]+) kVA over its rating in slot", point.message)[1])
    statuses = [clear(STUDY, {"network.ratings": {"818-820": 100 + amount + more}}).status for more in (-0.5, 0.5)]
    assert statuses == ["infeasible", "ok"]
    assert "pu above its upper voltage limit in slot" in clear(STUDY, {"network.source_voltage": 1.1}).message


def test_a_reference_point_with_no_power_flow():
    point = clear(STUDY, {"network.load_factor": 9})
    assert (point.status, "cannot be linearised" in point.message) == ("not_converged", True)


def test_a_reference_point_far_from_the_dispatch_is_pointed_out():
    point = clear(STUDY, {"market.reference.generators": 0})
    assert (point.status, "the linear model is up to 0.1" in point.message) == ("ok", True)


def test_the_linear_model_is_exact_at_its_reference_point():
    table = agents().query("kind == 'generator'").assign(reference=1)
    runs = clear(STUDY, with_agents(table) | {"network.voltage_limits": [0.5, 1.5]}).runs
    assert max(runs["voltage_error"], runs["loss_error"], runs["flow_error"]) < 1e-6


def test_a_balanced_feeder_in_mw_with_no_peers():
    write("agents.csv", "agent,kind,bus,size,cost,owner\nfar,generator,17,4,20,A\nhead,generator,0,1,30,B\n")
    study = {
        "network": {"case": "case33bw", "voltage_limits": [0.9, 1.05]},
        "agents": {"file": "agents.csv"},
        "market": {"design": "strategic", "root_price": [50], "reference": {"generators": 0.5}},
    }
    point = clear(study)
    assert point.status == "ok"
    assert of(point, "far", "price") == pytest.approx(20)
    assert [*of(point, "head", "price"), *of(point, "head", "owner")] == [50, "B"]
    assert point.buses.groupby("bus")["v"].agg(np.ptp).max() < 1e-9
    assert point.runs["ac_v_max"] == pytest.approx(1.05, abs=1e-3)
    assert pd.isna(point.slots["peer_premium"]).all()
    strategic = clear(study, {"market.offers": "strategic", "market.strategic_agent": "far"})
    assert of(strategic, "far", "p") == pytest.approx(of(point, "far", "p"))
    unconstrained = of(point, "far", "energy_price") + of(point, "far", "loss_price")
    assert of(strategic, "far", "price") == pytest.approx(unconstrained, abs=0.02)
