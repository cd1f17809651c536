"""A Grid handed back to pandapower, so that the plain methods solve their power flows with `runpp`."""

import numpy as np
import pandapower as pp

from p2pstudy.base.frozen import Complexes, Floats
from p2pstudy.grid.balanced.ac import AcState, ac_model
from p2pstudy.grid.balanced.model import BASE_MVA, Grid
from p2pstudy.grid.readers.cases import quietly


class Runpp:
    """Solves like an AcModel. Each branch is an `impedance` element with the same four admittances."""

    def __init__(self, grid: Grid) -> None:
        self._grid, buses, lines = grid, grid.buses, grid.branches
        self._net = net = pp.create_empty_network(sn_mva=BASE_MVA)
        every, held = np.arange(len(buses)), np.flatnonzero(~np.isnan(buses.v_set) & ~buses.slack)
        pp.create_buses(net, len(buses), 1.0)
        pp.create_loads(net, every, 0.0)
        forward, back, near, far = -1 / lines.y_ft, -1 / lines.y_tf, lines.y_ff + lines.y_ft, lines.y_tt + lines.y_tf
        series = {"rft_pu": forward.real, "xft_pu": forward.imag, "rtf_pu": back.real, "xtf_pu": back.imag}
        shunt = {"gf_pu": near.real, "bf_pu": near.imag, "gt_pu": far.real, "bt_pu": far.imag}
        pp.create_impedances(net, lines.from_bus, lines.to_bus, sn_mva=BASE_MVA, **series, **shunt)
        for bus in np.flatnonzero(buses.shunt):
            pp.create_shunt(net, bus, -buses.shunt[bus].imag * BASE_MVA, buses.shunt[bus].real * BASE_MVA)
        for bus in np.flatnonzero(buses.slack):
            pp.create_ext_grid(net, bus, buses.v_set[bus], np.degrees(buses.slack_angle[bus]))
        if len(held):
            pp.create_gens(net, held, 0.0, buses.v_set[held])

    def solve(self, injection: Complexes, start: Complexes | None = None) -> AcState | None:
        model = ac_model(self._grid)
        for angle, magnitude in model.starts(injection.real, start):
            voltage = self._from_start(injection, np.degrees(angle), magnitude)
            if voltage is not None and model.plausible(voltage):
                return model.state(voltage)
        return None

    def _from_start(self, injection: Complexes, angle: Floats, magnitude: Floats) -> Complexes | None:
        net, grid = self._net, self._grid
        demand = -injection / grid.per_mw
        above = grid.buses.upstream[net.ext_grid.bus]
        for again in range(1 + (above >= 0).any()):  # the second time with what the feeders drew
            if again:
                drawn = (net.res_ext_grid.p_mw + 1j * net.res_ext_grid.q_mvar).to_numpy()
                np.add.at(demand, above[above >= 0], drawn[above >= 0])
            net.load["p_mw"], net.load["q_mvar"] = demand.real, demand.imag
            try:
                with quietly():
                    pp.runpp(net, init_va_degree=angle, init_vm_pu=magnitude, tolerance_mva=1e-10, numba=False)
            except pp.LoadflowNotConverged:
                return None
        return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
