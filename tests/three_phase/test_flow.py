"""The power flow and its derivatives, against published values, OpenDSS, pandapower and finite differences.

ieee34_voltages.csv holds the IEEE PES test feeder's published solution, by way of mhasan-ee/ieee34-hosting-capacity.
"""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pstudy.base.bundled import NETWORKS
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.linear import Linearisation
from p2pstudy.grid.three_phase.model import GROUND, Legs
from tests.three_phase.oracle import engine_of, feeder_of, load, rows, solved

IEEE34 = NETWORKS / "ieee34"


def linearised(feeder, extra, load_factor=0.7):
    """With constant-power loads, and legs in `extra` that inject nothing yet."""
    legs = Legs.join([feeder.loads.legs, extra])
    injection = np.concatenate([-load_factor * feeder.loads.power, np.zeros(len(extra))])
    flow = power_flow(feeder)
    return Linearisation(flow, legs, injection, flow.solve(legs, injection)), legs, injection


def test_published_solution():
    feeder = feeder_of(case="ieee34")
    state, published = power_flow(feeder).with_own_loads(), rows(Path(__file__).parent / "ieee34_voltages.csv")
    ours = state.voltage[[feeder.bus_nodes[row["bus"]][row["phase"]] for row in published]]
    assert len(published) == len(feeder.nodes) == 86
    assert np.abs(ours) == pytest.approx([float(row["v_pu"]) for row in published], abs=0.0005)
    assert np.angle(ours, deg=True) == pytest.approx([float(row["angle_deg"]) for row in published], abs=0.1)
    assert state.loss.real == pytest.approx(273.049, abs=1)
    assert feeder.loads.power.sum() == pytest.approx(1769 + 1044j)


def test_bundled_feeder_against_opendss():
    feeder, engine = feeder_of(case="ieee34"), engine_of(IEEE34)
    state = power_flow(feeder).with_own_loads()
    assert np.abs(state.voltage - solved(engine, feeder)).max() < 1e-6
    assert state.loss.real == pytest.approx(engine.Circuit.Losses()[0] / 1000, abs=1e-3)


@pytest.mark.parametrize(("phases", "connection", "unit"), [("c", "wye", 1), ("a", "wye", 1j), ("ab", "delta", 1)])
def test_derivatives_against_opendss(phases, connection, unit):
    feeder, engine = feeder_of(case="ieee34"), engine_of(IEEE34)
    ends = [*(feeder.bus_nodes["860"][phase] for phase in phases), GROUND]
    model, legs, _ = linearised(feeder, Legs(np.array(ends[:1]), np.array(ends[1:2])), 1.0)
    change = model.voltage_change(unit * np.eye(len(legs))[:, -1:])
    engine.Text.Command("batchedit load..* model=1")
    engine.Text.Command(load("probe", "860", phases, connection, 24.9, 1 + 0j))
    found = []
    for drawn in (-2 * complex(unit), 2 * complex(unit)):
        engine.Text.Command(f"edit load.probe kw={drawn.real} kvar={drawn.imag}")
        voltage = np.abs(solved(engine, feeder))
        engine.Circuit.SetActiveElement("line.828-830")
        found.append((voltage, engine.Circuit.Losses()[0] / 1000, np.array(engine.CktElement.Powers()).view(complex)))
    voltage, loss, flow = ((more - less) / 4 for more, less in zip(*found, strict=True))
    assert model.magnitude_change(change)[:, 0] == pytest.approx(voltage, abs=1e-7)
    assert model.loss_change(change)[0].real == pytest.approx(loss, abs=1e-4)
    assert model.flow_change(change)[feeder.terminals.line == "828-830", 0] == pytest.approx(flow, abs=1e-4)


@given(st.integers(0, 10_000))
def test_derivatives_by_node_are_finite_differences(seed):
    feeder, random = feeder_of(case="ieee34"), np.random.default_rng(seed)
    node = random.integers(len(feeder.nodes))
    model, legs, injection = linearised(feeder, Legs(np.array([node]), np.array([GROUND])), random.uniform(0, 0.9))
    step = 0.1 * np.eye(len(legs))[-1]
    more, less = (power_flow(feeder).solve(legs, injection + sign * step) for sign in (1, -1))
    of_voltages, of_flows = random.normal(size=len(feeder.nodes)), random.normal(size=(len(more.flow), 2)) @ [1, 1j]
    rise = of_voltages @ (np.abs(more.voltage) - np.abs(less.voltage)) / 0.2
    assert model.by_magnitudes(of_voltages)[node] == pytest.approx(rise, abs=1e-7)
    assert model.by_flows(of_flows)[node] == pytest.approx((of_flows @ (more.flow - less.flow)).real / 0.2, abs=1e-4)
    assert model.by_loss(1 - 2j)[node] == pytest.approx(((1 - 2j) * (more.loss - less.loss)).real / 0.2, abs=1e-4)


def test_too_much_load_has_no_power_flow():
    feeder = feeder_of(case="ieee34")
    assert power_flow(feeder).solve(feeder.loads.legs, -20 * feeder.loads.power) is None


@pytest.mark.parametrize("closed", [[], "all"])
def test_balanced_feeder_against_pandapower(closed):
    import pandapower as pp
    import pandapower.networks

    net = pandapower.networks.case33bw()
    net.line["in_service"] |= closed == "all"
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    state = power_flow(feeder_of(case="case33bw", close_lines=closed)).with_own_loads()
    assert np.abs(state.voltage) == pytest.approx(np.repeat(net.res_bus["vm_pu"].to_numpy(), 3), abs=1e-8)
    assert state.loss.real == pytest.approx(1000 * net.res_line["pl_mw"].sum(), abs=1e-4)
