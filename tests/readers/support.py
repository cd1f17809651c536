"""What the readers' tests share."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

from p2pstudy.base.errors import InputError
from p2pstudy.base.frozen import forget
from p2pstudy.grid.balanced.ac import ac_model
from p2pstudy.grid.readers import read_network
from p2pstudy.grid.readers.cases import quietly
from p2pstudy.study.plan import Plan
from tests.support import write

BUSES = "bus,kv\n1,20\n2,20\n3,20\n"
LINES = "from_bus,to_bus,r_ohm,x_ohm,rating_mva\n1,2,0.5,0.4,10\n2,3,1.5,0.8,5\n"
AGENTS = "agent,bus,p_min,p_max,a,b\nplant,2,0,4,2,20\ntown,3,-3,0,10,80\n"


def small_study(agents=AGENTS, buses=BUSES, lines=LINES, **more):
    """Writes a feeder of three buses and its agents; `more` are further tables of the `agents` section."""
    write("grid/buses.csv", buses)
    write("grid/lines.csv", lines)
    files = {"file": write("agents.csv", agents)} | {key: write(f"{key}.csv", text) for key, text in more.items()}
    return {"network": {"file": "grid"}, "agents": files, "market": {"design": "joint", "losses": False}}


def saved(name, content):
    Path(name).write_bytes(content)
    return Path(name).absolute()


def network_in(path, close_lines=(), open_lines=()):
    forget()
    return read_network(None, Path(path).absolute(), close_lines, open_lines)


def refused(read, *arguments):
    with pytest.raises(InputError) as caught:
        read(*arguments)
    return str(caught.value)


def warnings_of(study, overrides=()):
    return "\n".join(Plan(study, overrides).input_log.warnings)


def base_case(network):
    grid, own = network.grid, network.injections
    active = grid.at_buses(own.bus, own.p) + grid.link_injection(grid.links.flow)
    return ac_model(grid).solve(active + 1j * grid.at_buses(own.bus, own.q))


def solved(net):
    import pandapower

    net = deepcopy(net)
    with quietly():
        pandapower.runpp(net, numba=False, calculate_voltage_angles=True, tolerance_mva=1e-9)
    return net


def assert_agrees_with_runpp(network, net, bus_names):
    """Every bus that runpp supplies has the same voltage, and no other bus is there."""
    result, state, index = solved(net).res_bus, base_case(network), network.grid.bus_index
    expected = (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()
    found = [state.voltage[index[str(name)]] if str(name) in index else np.nan for name in bus_names]
    np.testing.assert_allclose(found, expected, atol=1e-7)
