"""Whether agents are too large for their grid, as they are when kW are read as MW."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from p2pstudy.agents.model import Agents
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.input_log import warn
from p2pstudy.grid.balanced.model import Network

# Each is far beyond congestion that anyone would study, and far below the factor of 1000 that is looked for.
MOST_OVER_RATINGS = 5.0
MOST_OVER_LOAD = 10.0
MOST_VOLTAGE_DROP = 1.0  # per unit


def warn_if_oversized(agents: Agents, network: Network) -> None:
    grid, lines, own = network.grid, network.grid.branches, network.injections
    judged = (agents.capacity > 0) & ~grid.buses.slack[agents.bus]
    if not judged.any():
        return
    size, bus = agents.capacity[judged], agents.bus[judged]
    ratings = grid.at_buses(lines.from_bus, lines.rating) + grid.at_buses(lines.to_bus, lines.rating)
    impedance = _impedance_to_slack(lines.from_bus, lines.to_bus, np.hypot(lines.r, lines.x), grid.buses.slack)
    drop = size * impedance[bus] / grid.base_power
    warn_of_sizes(grid.name, grid.power_unit, size, ratings[bus], -own.p[own.is_load].sum(), drop)


def warn_of_sizes(grid: str, unit: str, size: Floats, rating: Floats, load: float, drop: Floats) -> None:
    """Judges the median agent, since one that stands for the grid above may rightly be huge.

    By agent, `rating` is that of all the lines at its bus, and `drop` how far its size moves its voltage, in pu.
    """
    if len(size) and (reason := _excess(unit, size, rating, load, drop)):
        remedy = "if their sizes are in kW, set units.power to kW" if unit == "MW" else "are their sizes in W?"
        warn(f"the agents look too large for {grid}: the median is {_median(size):.4g} {unit}, {reason}; {remedy}")


def _excess(unit: str, size: Floats, rating: Floats, load: float, drop: Floats) -> str:
    rated = np.isfinite(rating)
    if rated.any() and _median(size[rated] / rating[rated]) > MOST_OVER_RATINGS:
        return "several times what the lines at its bus are rated for"
    if not rated.all() and 0 < MOST_OVER_LOAD * load < _median(size):
        return f"where the network's own loads add up to {load:.4g} {unit}"
    if _median(drop) > MOST_VOLTAGE_DROP:
        return "more than the lines to the slack could carry at any voltage"
    return ""


def _median(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])


def _impedance_to_slack(start: Ints, end: Ints, impedance: Floats, slack: Flags) -> Floats:
    """The impedance from each bus to a slack, along the shortest path."""
    graph = sparse.csr_array((1 / impedance, (start, end)), shape=(len(slack),) * 2)
    graph = graph + graph.T  # parallel lines add their admittances
    graph.data = 1 / graph.data
    return dijkstra(graph, indices=np.flatnonzero(slack), min_only=True)
