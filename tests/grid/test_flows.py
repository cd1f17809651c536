import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.ac import ac_model
from p2pstudy.grid.balanced.build import load_network
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.sensitivity import Sensitivity
from p2pstudy.grid.readers.runpp import Runpp
from p2pstudy.grid.settings import NetworkSettings
from tests.oracles import case, end_powers, runpp

CASES = ["case33bw", "case39", "case24_ieee_rts", "case118", "case145", "cigre_mv"]
WITH_FEEDER = {"case": "case39", "feeders": [{"case": "case33bw", "at": [4], "load_factor": 2}]}


def loaded(**settings):
    network = load_network(NetworkSettings(**settings), Units())
    grid, own = network.grid, network.injections
    return grid, grid.at_buses(own.bus, own.p) + 1j * grid.at_buses(own.bus, own.q)


@pytest.mark.parametrize("name", CASES)
def test_ac_flow_agrees_with_runpp(name):
    (grid, injection), net = loaded(case=name), case(name)
    state = ac_model(grid).solve(injection)
    assert_allclose(state.voltage[grid.buses.listed], runpp(net, grid), rtol=0, atol=1e-8)
    assert_allclose(np.append(state.s_from, state.s_to), end_powers(net), atol=1e-6)
    assert_allclose(Runpp(grid).solve(injection).voltage, state.voltage, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_dc_flow_and_ptdf_agree_with_rundcpp(name):
    (grid, injection), net = loaded(case=name), case(name)
    pp.rundcpp(net)
    before = np.nan_to_num(end_powers(net).real[: len(grid.branches)])
    assert_allclose(dc_model(grid).flows(injection.real), before, atol=1e-8)
    pp.create_sgen(net, net.bus.index[7], 1.0)
    pp.rundcpp(net)
    after = np.nan_to_num(end_powers(net).real[: len(grid.branches)])
    assert_allclose(dc_model(grid).ptdf(np.array([7]))[:, 0], after - before, atol=1e-8)


def test_a_feeder_draws_from_the_bus_above_it():
    (grid, injection), feeder, above = loaded(**WITH_FEEDER), case("case33bw"), case("case39")
    feeder.load["scaling"] = 2.0
    below = runpp(feeder, loaded(case="case33bw")[0])
    pp.create_load(above, 3, *feeder.res_ext_grid.iloc[0])
    expected = np.append(runpp(above, loaded(case="case39")[0]), below)
    assert_allclose(ac_model(grid).solve(injection).voltage, expected, atol=1e-8)
    assert_allclose(Runpp(grid).solve(injection).voltage, expected, atol=1e-8)
    assert grid.buses.name[39 + 17] == "F4.17"


def test_a_hopeless_load_has_no_power_flow():
    grid, injection = loaded(case="case33bw", load_factor=10)
    assert ac_model(grid).solve(injection) is None


@pytest.mark.parametrize(
    ("name", "buses", "branches", "load"), [("rts96", 73, 120, 8550), ("rts96_4area", 96, 160, 11400)]
)
def test_the_rts_networks(name, buses, branches, load):
    network = load_network(NetworkSettings(case=name), Units())
    grid, own = network.grid, network.injections
    assert (len(grid.buses), len(grid.branches), -own.p[own.is_load].sum()) == (buses, branches, load)
    assert grid.buses.name[grid.buses.slack].tolist() == ["113"]


@pytest.mark.parametrize("name", ["case33bw", "cigre_mv", "case39"])
@pytest.mark.parametrize("q_ratio", [0.0, 0.33])
def test_sensitivities_are_finite_differences_of_runpp(name, q_ratio):
    (grid, injection), net, step = loaded(case=name), case(name), 1e-3
    buses, listed = np.array([5, 11, 14 if name == "cigre_mv" else 32]), np.flatnonzero(grid.buses.listed)
    state = ac_model(grid).solve(injection)
    ours = Sensitivity(ac_model(grid), state, buses, np.full(3, q_ratio))
    ends = np.flatnonzero(np.abs(ours.power) > 0.05)
    for number, bus in enumerate(buses):
        sides = []
        for sign in (1, -1):
            voltage = runpp(net, grid, sign * step * (1 + 1j * q_ratio) * (np.arange(len(grid.buses)) == bus))
            sides.append((np.abs(voltage), end_powers(net), np.abs(end_powers(net))[ends], end_powers(net).real.sum()))
        voltage, power, flow, loss = ((up - down) / (2 * step) for up, down in zip(*sides, strict=True))
        assert_allclose(ours.of_voltages(listed)[:, number], voltage, atol=1e-7)
        assert_allclose(ours.of_flows(ends)[:, number], flow, atol=1e-4)
        assert ours.of_losses()[number] == pytest.approx(loss, abs=1e-6)
        forward = ours.response(1.0 * (np.arange(3) == number))
        assert_allclose(forward[0][listed], voltage, atol=1e-7)
        assert_allclose(forward[1], power, atol=1e-5)


def test_loss_sensitivity_reaches_through_a_feeder():
    grid, injection = loaded(**WITH_FEEDER)
    model, bus = ac_model(grid), grid.bus_index["F4.17"]
    up, down = (model.solve(injection + step * (np.arange(len(injection)) == bus)).losses for step in (1e-3, -1e-3))
    ours = Sensitivity(model, model.solve(injection), np.array([bus]), np.zeros(1)).of_losses()
    assert ours[0] == pytest.approx((up - down) / 2e-3, abs=1e-5)
