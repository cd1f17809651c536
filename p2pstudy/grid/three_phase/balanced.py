"""A balanced network as three like phases, with no coupling between them."""

import numpy as np

from p2pstudy.base.errors import bad_setting, listing
from p2pstudy.grid.balanced.model import Network
from p2pstudy.grid.three_phase.assembly import Assembly
from p2pstudy.grid.three_phase.model import BALANCED, GROUND, PHASES, Feeder

_TIES = np.kron([1.0, -1.0], np.eye(3))  # however weak the branch, since no phase floats here


def from_balanced(network: Network) -> Feeder:
    """Turns a network in kW into a feeder. Each phase gets a third of every rating and load."""
    grid, own, parts = network.grid, network.injections, Assembly()
    buses, lines, base = grid.buses, grid.branches, grid.base_power / 3
    if len(grid.operators) > 1:
        raise bad_setting("network", f"is {grid.name}, which has feeders below it; name one feeder alone")
    source = np.where(buses.slack, buses.v_set * np.exp(1j * buses.slack_angle), 0)
    for bus, name in enumerate(buses.name.tolist()):
        shared = {key: getattr(buses, key)[bus] for key in ("kv", "v_min", "v_max", "x", "y")}
        for phase, turn in zip(PHASES, BALANCED, strict=True):
            letter = phase if buses.listed[bus] else ""
            parts.add_node(name, letter, source=source[bus] * turn, is_head=buses.slack[bus], **shared)
    nodes = np.arange(3 * len(buses)).reshape(-1, 3).tolist()
    for line, (start, end) in enumerate(zip(lines.from_bus, lines.to_bus, strict=True)):
        one_phase = base * np.array([[lines.y_ff[line], lines.y_ft[line]], [lines.y_tf[line], lines.y_tt[line]]])
        ends, admittance = (buses.name[start], buses.name[end]), np.kron(one_phase, np.eye(3))
        parts.add_branch(lines.name[line], ends, (nodes[start], nodes[end]), admittance, lines.rating[line] / 3, _TIES)
    for bus in np.flatnonzero(buses.shunt).tolist():
        parts.add_shunt(nodes[bus], base * buses.shunt[bus] * np.eye(3))
    fixed = own.take(~own.is_slack)
    p = grid.at_buses(fixed.bus, fixed.p) + grid.link_injection(grid.links.flow)
    injection = p + 1j * grid.at_buses(fixed.bus, np.nan_to_num(fixed.q))
    for bus in np.flatnonzero(injection).tolist():
        for node in nodes[bus]:
            parts.add_load((node, GROUND), -injection[bus] / 3)
    notes = []
    if len(held := buses.name[~buses.slack & ~np.isnan(buses.v_set)]):
        notes.append(f"the generators at buses {listing(held)} keep their power, and do not hold their voltage")
    if (~fixed.is_load).any():
        notes.append("its own generators count as negative load, which network.load_factor scales too")
    aliases = {alias: str(buses.name[bus]) for alias, bus in grid.aliases.items()}
    return parts.feeder(grid.name, notes=notes).but(aliases=aliases, cut_off=grid.cut_off)
