"""Whether the agents are too large for a three-phase feeder."""

import numpy as np

from p2pstudy.agents.sizes import warn_of_sizes
from p2pstudy.base.frozen import Floats, memoize
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.model import Feeder
from p2pstudy.markets.strategic.devices import Devices


@memoize(16)
def warn_if_oversized(devices: Devices, feeder: Feeder, unit: str) -> None:
    nodes, terminals, size = feeder.nodes, feeder.terminals, np.abs(devices.nominal).max(axis=0)
    judged = np.flatnonzero((size > 0) & ~np.isin(devices.bus, nodes.bus[nodes.is_head]))
    bus = np.unique(nodes.bus, return_inverse=True)[1]
    at_bus = np.bincount(bus[terminals.node], np.where(nodes.listed[terminals.node], terminals.rating, 0), len(nodes))
    rating = at_bus[bus[devices.legs.node[np.searchsorted(devices.owner, judged)]]]
    drop = size[judged] * _drop_per_power(devices, feeder)[judged]
    warn_of_sizes(feeder.name, unit, size[judged], rating, feeder.loads.power.real.clip(0).sum(), drop)


def _drop_per_power(devices: Devices, feeder: Feeder) -> Floats:
    """The share by which a unit of each device's power moves its own voltage, from no load."""
    flow, found = power_flow(feeder), np.zeros(len(devices))
    for device in range(len(devices)):
        across = devices.legs.take(devices.owner == device).incidence(len(feeder.nodes))
        voltage = across @ flow.no_load
        found[device] = np.abs(across @ flow.response(across.T @ np.conj(1 / voltage / len(voltage))) / voltage).max()
    return found
