"""Ungrounded sections, high legs and switches, against OpenDSS."""

import numpy as np
import pytest

from p2pstudy import InputError
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.model import Legs
from tests.support import write
from tests.three_phase.oracle import feeder_of, solved
from tests.three_phase.services import DELTA, HIGH_LEG, MILL, OPEN_DELTA, bank, engine_for, script
from tests.three_phase.test_flow import linearised
from tests.three_phase.test_folder import changed

CABLE = "new line.cable bus1=low bus2=far r1=0.01 x1=0.01 r0=0.03 x0=0.03 c1=300 c0=300\n"


@pytest.mark.parametrize(
    ("service", "floats"),
    [
        (DELTA, {"low"}),
        (OPEN_DELTA, {"low"}),
        (DELTA + CABLE, {"low", "far"}),
        (DELTA + bank("wye wye", "low far", "0.48 0.208", "next"), {"low", "far"}),
        (DELTA + bank("delta wye", "low far", "0.48 0.208", "next"), {"low"}),
        (DELTA + bank("wye delta", "low far", "0.48 0.208", "next"), {"far"}),
        (DELTA + "new capacitor.c bus1=low kv=0.48 kvar=90 conn=delta", {"low"}),
        (DELTA + "new capacitor.c bus1=low kv=0.48 kvar=90", set()),
        (DELTA + "new reactor.r bus1=low r=1e6 x=0", {"low"}),
        (bank("delta wye"), set()),
        (bank("delta wye", "end low.1.2.3.4"), {"low"}),
        (bank("delta wye", "end low.1.2.3.4") + "~ wdg=2 rneut=1", set()),
        (bank("delta wye", "end low.1.2.3.4") + "new reactor.r phases=1 bus1=low.4 r=1 x=0", set()),
        (bank("wye wye", "end.1.2.3.4 low"), {"low"}),
        (HIGH_LEG, set()),
    ],
    ids=range(15),
)
def test_a_bus_floats_where_an_earth_fault_draws_next_to_nothing(service, floats):
    path = script(service)
    nodes, engine = feeder_of(file=path).nodes, engine_for(path)
    assert set(nodes.bus[nodes.floating & nodes.listed]) == floats
    engine.Text.Command("batchedit load..* enabled=no")
    engine.Text.Command("new fault.earth phases=1 r=0.01")
    for bus in set(nodes.bus[nodes.listed]) - {"head", "end"}:
        engine.Text.Command(f"edit fault.earth bus1={bus}.1")
        engine.Solution.Solve()
        engine.Circuit.SetActiveElement("fault.earth")
        assert (engine.CktElement.CurrentsMagAng()[0] < 1) == (bus in floats)


def test_a_folder_fed_through_the_wye_side_floats_beyond_it():
    turned = ("transformers", "832,888", "888,832"), ("transformers", "wye-wye", "delta-wye")
    nodes = feeder_of(file=changed(*turned)).nodes
    assert set(nodes.bus[nodes.floating]) == {"888", "890"}
    assert not feeder_of(case="ieee34").nodes.floating.any()


def test_a_wye_load_needs_a_path_to_ground():
    with pytest.raises(InputError, match=r"wye load at bus low.*connect the load in delta"):
        feeder_of(file=script(bank("delta delta") + MILL.replace("delta", "wye")))


@pytest.mark.parametrize("service", [DELTA, OPEN_DELTA, HIGH_LEG], ids=range(3))
def test_voltages_and_their_derivatives_at_a_delta_service(service):
    path = script(service)
    feeder = feeder_of(file=path)
    state, theirs = power_flow(feeder).with_own_loads(), solved(engine_for(path), feeder)[-3:]
    low = list(feeder.bus_nodes["low"].values())
    expected = np.abs(theirs) / [1, 1, 3**0.5] if service == HIGH_LEG else np.abs(theirs - theirs.mean())
    assert state.magnitude[low] == pytest.approx(expected, abs=1e-6)
    assert state.magnitude[low] == pytest.approx(1, abs=0.05)

    node = feeder.bus_nodes["end"]["b"]
    model, legs, injection = linearised(feeder, Legs(np.array([low[1], node]), np.array([low[2], -1])))
    steps, weights = np.eye(len(legs))[:, -2:], np.arange(len(feeder.nodes)) / 10
    more, less = (
        np.array([power_flow(feeder).solve(legs, injection + size * step).magnitude for step in steps.T]).T
        for size in (0.1, -0.1)
    )
    assert model.magnitude_change(model.voltage_change(steps)) == pytest.approx((more - less) / 0.2, abs=1e-8)
    assert model.by_magnitudes(weights)[node] == pytest.approx(weights @ (more - less)[:, 1] / 0.2, abs=1e-8)


def test_a_high_leg_on_its_own_is_named():
    with pytest.raises(InputError, match="A high leg needs all three phases"):
        feeder_of(file=script(HIGH_LEG + "new line.pump phases=2 bus1=low.2.3 bus2=pump.2.3 length=0.01"))


def chain(switch):
    """Services along a trunk with a switch in every fifth section."""
    lines = []
    for one in range(1, 151):
        section = switch if one % 5 == 0 else "r1=0.006 x1=0.012 r0=0.014 x0=0.04"
        lines += [
            f"new line.l{one} bus1={f'b{one - 1}' if one > 1 else 'end'} bus2=b{one} {section} c1=0 c0=0",
            f"new transformer.t{one} phases=1 windings=3 buses=[b{one}.{one % 3 + 1} x{one}.1.0 x{one}.0.2] "
            "kvs=[7.2 0.12 0.12] kvas=[25 25 25] xhl=2 xht=2 xlt=1.4",
            f"new load.h{one} phases=1 bus1=x{one}.1.2 kv=0.24 kw=5",
        ]
    return script("\n".join(lines))


@pytest.mark.parametrize("ohms", [1e-7, 1e-11])
def test_switches_of_almost_no_impedance(ohms):
    feeder = feeder_of(file=chain(f"r1={ohms} r0={ohms} x1=0 x0=0"))
    state, engine = power_flow(feeder).with_own_loads(), engine_for(chain("r1=1e-6 r0=1e-6 x1=0 x0=0"))
    engine.Text.Command("set tolerance=1e-7")  # OpenDSS itself can do no better with them
    engine.Solution.Solve()
    assert state.magnitude[feeder.nodes.listed] == pytest.approx(engine.Circuit.AllBusMagPu(), abs=1e-5)
    assert state.loss.real == pytest.approx(engine.Circuit.Losses()[0] / 1000, abs=1e-2)
    supplied = state.flow[feeder.nodes.is_head[feeder.terminals.node]].sum()
    assert (supplied - state.loss).real == pytest.approx(feeder.loads.power.real.sum(), abs=1e-3)


def test_a_tap_of_0_needs_a_regulator_too():
    with pytest.raises(InputError, match="every transformer with a regcontrol"):
        feeder_of(file=script(DELTA), taps=0)
    with pytest.raises(InputError, match="has no regulators"):
        feeder_of(case="case33bw", taps=0)


def test_a_corner_grounded_delta_is_read_on_the_base_that_its_refusal_names():
    path = script(bank("delta delta", "end low.1.2.0") + MILL.replace("low", "low.1.2.0"))
    with pytest.raises(InputError, match=r"corner-grounded delta a base of 1\.732 x its kV"):
        feeder_of(file=path)
    path = write("feeder/other.dss", path.read_text().replace("0.208]", "0.831]"))
    feeder = feeder_of(file=path)
    found = power_flow(feeder).with_own_loads().magnitude[feeder.nodes.listed]
    assert found == pytest.approx(np.abs(solved(engine_for(path), feeder)), abs=1e-6)
    assert found == pytest.approx(1, abs=0.05)
