"""The one grid interface, on balanced grids and three-phase feeders, against Newton, runpp and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.build import load_network
from p2pstudy.grid.connect import connect
from p2pstudy.grid.settings import NetworkSettings
from p2pstudy.grid.three_phase.balanced import from_balanced
from p2pstudy.markets.audit import replay_slots
from p2pstudy.markets.charges.operator import GridOperator
from p2pstudy.markets.charges.settings import LossCharge

BUS = np.array([5, 13, 13, 17, 29])
SLOTS = 9


def network(**keys):
    keys = {"case": "case33bw", "line_rating": 3000, "voltage_limits": [0.93, 1.02]} | keys
    return load_network(NetworkSettings(**keys), Units(power="kW"))


def balanced(runpp=False, **keys):
    found = network(**keys)
    own = found.injections.take(~found.injections.is_slack)
    background = found.grid.at_buses(own.bus, own.p) + 1j * found.grid.at_buses(own.bus, np.nan_to_num(own.q))
    return connect(found.grid, BUS, None, background, runpp)


def three_phase(phases=("", "", "", "", "")):
    found = network()
    feeder = from_balanced(found)
    return connect(found.grid.but(feeder=feeder), BUS, np.array(phases))


GRIDS = {
    "radial": balanced,
    "meshed": lambda: balanced(close_lines="all"),
    "with generators that hold voltages": lambda: balanced(case="case30", line_rating=None),
    "unbalanced": lambda: three_phase(["a", "b", "ca", "", "c"]),
}


def powers(slots=SLOTS):
    random = np.random.default_rng(0)
    return random.uniform(-100, 200, (slots, len(BUS))) + 1j * random.uniform(-30, 30, (slots, len(BUS)))


def test_many_slots_at_once_are_what_runpp_gives_one_by_one():
    ours, theirs = balanced().solve(powers()), balanced(runpp=True).solve(powers()[:2])
    assert_allclose(ours.phasor[:2], theirs.phasor, atol=1e-9)
    assert_allclose(ours.losses[:2], theirs.losses, rtol=1e-7)


def test_a_slot_without_a_power_flow_spoils_no_other():
    power = powers()
    power[3] = -1e5
    flows = balanced().solve(power)
    assert flows.converged.tolist() == [slot != 3 for slot in range(SLOTS)]
    assert_allclose(flows.voltage[4], balanced().solve(power[4:5]).voltage[0], atol=1e-10)
    assert replay_slots(balanced(), power).runs == {"ac_converged": False}


@pytest.mark.parametrize("slots", [1, SLOTS])
@pytest.mark.parametrize("kind", GRIDS)
def test_gradients_are_the_finite_differences(kind, slots):
    grid, power, q_ratio = GRIDS[kind](), powers(slots), np.array([0, 0.3, -0.2, 0, 0.5])
    gradients = grid.gradients(grid.solve(power), q_ratio)
    slot, node, end = np.arange(12) % slots, np.arange(12) * 2 + 3, np.arange(12) * 5
    by_voltage, by_flow = gradients.of_voltages(slot, node), gradients.of_flows(slot, end)
    for site, step in enumerate(np.eye(len(BUS))):
        up, down = (grid.solve(power + sign * step * (1 + 1j * q_ratio)) for sign in (0.5, -0.5))
        assert_allclose(gradients.of_losses()[:, site], up.losses - down.losses, atol=1e-6)
        assert_allclose(by_voltage[:, site], (up.voltage - down.voltage)[slot, node], atol=1e-9)
        assert_allclose(by_flow[:, site], (np.abs(up.flow) - np.abs(down.flow))[slot, end], atol=1e-4)
        voltage, flow = gradients.response(np.tile(step, (slots, 1)))
        assert_allclose(voltage, up.voltage - down.voltage, atol=1e-9)
        assert_allclose(flow, up.flow - down.flow, atol=1e-5)


@pytest.mark.parametrize("estimator", ["ac", "linear", "ptdf"])
@pytest.mark.parametrize("policy", ["equal", "incremental", "shapley", "marginal"])
def test_three_like_phases_are_charged_as_the_balanced_grid_is(policy, estimator):
    p, loss = powers().real, LossCharge(policy=policy, price=2)
    one, three = (
        GridOperator(grid, powers().imag, None, loss, ["lines"], estimator).assess(p)
        for grid in (balanced(), three_phase())
    )
    assert_allclose(three.loss, one.loss, atol=1e-8)
    assert_allclose(three.loss_equal, one.loss_equal, atol=1e-8)
    assert_allclose(3 * three.values[:, 6 * 33 :].max(axis=1), one.values[:, 2 * 33 :].max(axis=1), rtol=1e-8)
    assert_allclose(3 * three.rows.gradient.min(), one.rows.gradient.min(), rtol=1e-2)


@pytest.mark.parametrize("policy", ["equal", "incremental", "shapley"])
@pytest.mark.parametrize("kind", GRIDS)
def test_loss_charges_collect_the_cost_of_each_slot(kind, policy):
    p = powers().real
    operator = GridOperator(GRIDS[kind](), powers().imag, None, LossCharge(policy=policy, price=2))
    found = operator.assess(p)
    collected = (found.loss * p + found.loss_equal * np.abs(p)).sum(axis=1)
    assert_allclose(collected, 2 * (operator.flows(p).losses - operator.idle.losses), atol=1e-6)


def test_the_audit_names_the_worst_line_and_bus_and_counts_what_is_broken():
    grid = balanced(line_rating=4200)
    found = replay_slots(grid, np.zeros((2, len(BUS)), complex))
    runs = found.runs
    assert (runs["ac_worst_line"], runs["ac_worst_bus"], runs["ac_worst_bus_limit"]) == ("0-1", "17", 0.93)
    assert runs["ac_worst_bus_v"] == pytest.approx(0.91309, abs=1e-5)  # the published base case of this feeder
    assert runs["ac_losses"] == pytest.approx(202.68, abs=0.01)
    assert runs["ac_voltage_violations"] == (found.buses["ac_v"] < 0.9299).sum() > 0
    assert runs["ac_line_violations"] == runs["ac_reactive_overloads"] == 2  # 3,918 kW and 2,435 kvar, in two slots


def test_a_plant_on_one_phase_raises_that_phase_and_unbalances_its_bus():
    power = np.array([[0, 0, 0, 300, 0]], complex)
    even, uneven = replay_slots(three_phase(), power), replay_slots(three_phase(["", "", "", "b", ""]), power)
    assert even.runs["ac_max_unbalance"] < 1e-9
    a, b, c = (uneven.buses[f"ac_v_{phase}"][0, 17] for phase in "abc")
    assert b > even.buses["ac_v"][0, 17] > a == pytest.approx(c)
    assert uneven.runs["ac_unbalance_bus"] == "17"
    # Phases without coupling: the sequence voltages follow from one phasor that differs from the other two.
    phasor = three_phase(["", "", "", "b", ""]).solve(power).phasor[0, 3 * 17 : 3 * 18]
    rise = phasor[1] * np.exp(2j * np.pi / 3) - phasor[0]
    assert uneven.runs["ac_max_unbalance"] == pytest.approx(abs(rise) / abs(3 * phasor[0] + rise))
