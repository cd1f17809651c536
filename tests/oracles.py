"""pandapower's own answers, for tests to compare with."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp

from p2pstudy.grid.readers.cases import pandapower_case


def runpp(net, grid, injection=None):
    """Solves with extra injections, in MW by the grid's buses. Returns voltages by the grid's listed buses."""
    index = dict(zip(net.bus.name.astype(str), net.bus.index, strict=True))
    buses = [index[name] for name in grid.buses.name[grid.buses.listed]]
    if injection is not None:
        extra = injection[grid.buses.listed]
        added = pp.create_sgens(net, buses, extra.real, extra.imag)
    pp.runpp(net, numba=False, tolerance_mva=1e-10, calculate_voltage_angles=True)
    if injection is not None:
        net.sgen.drop(added, inplace=True)
    return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).loc[buses].to_numpy()


def end_powers(net):
    """After `runpp`: the power into each line and transformer in service, at the from ends and then the to ends."""
    lines, transformers = net.res_line[net.line.in_service], net.res_trafo
    sides = [(lines, "from"), (transformers, "hv"), (lines, "to"), (transformers, "lv")]
    return np.concatenate([table[f"p_{side}_mw"] + 1j * table[f"q_{side}_mvar"] for table, side in sides])


_built = cache(pandapower_case)


def case(name):
    return deepcopy(_built(name))
