"""Whether agents are too large for their grid, as they are when kW are read as MW."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from p2pstudy.agents.model import Agents
from p2pstudy.base.frozen import Flags, Floats, Ints, memoize
from p2pstudy.base.intake import warn
from p2pstudy.grid.model import Network

# Each is far beyond congestion that anyone would study, and far below the factor of 1000 that is looked for.
MOST_OVER_RATINGS = 5.0
MOST_OVER_LOAD = 10.0
MOST_VOLTAGE_DROP = 1.0  # per unit


def warn_if_oversized(agents: Agents, network: Network) -> None:
    """Judges the median agent, since one that stands for the grid above may rightly be huge."""
    grid, unit = network.grid, network.grid.power_unit
    judged = (agents.capacity > 0) & ~grid.buses.slack[agents.bus]
    if judged.any() and (reason := _excess(agents.capacity[judged], agents.bus[judged], network)):
        remedy = "if their sizes are in kW, set units.power to kW" if unit == "MW" else "are their sizes in W?"
        size = _median(agents.capacity[judged])
        warn(f"the agents look too large for {grid.name}: the median is {size:.4g} {unit}, {reason}; {remedy}")


def _excess(size: Floats, bus: Ints, network: Network) -> str:
    grid, lines, own = network.grid, network.grid.branches, network.injections
    ratings = grid.at_buses(lines.from_bus, lines.rating) + grid.at_buses(lines.to_bus, lines.rating)
    rated = np.isfinite(ratings[bus])
    if rated.any() and _median(size[rated] / ratings[bus][rated]) > MOST_OVER_RATINGS:
        return "several times what the lines at its bus are rated for"
    load = -own.p[own.is_load].sum()
    if not rated.all() and 0 < MOST_OVER_LOAD * load < _median(size):
        return f"where the network's own loads add up to {load:.4g} {grid.power_unit}"
    impedance = _impedance_to_slack(lines.from_bus, lines.to_bus, np.hypot(lines.r, lines.x), grid.buses.slack)
    if _median(size * impedance[bus]) / grid.base_power > MOST_VOLTAGE_DROP:
        return "more than the lines to the slack could carry at any voltage"
    return ""


def _median(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])


@memoize(4)
def _impedance_to_slack(start: Ints, end: Ints, impedance: Floats, slack: Flags) -> Floats:
    """Along the shortest path."""
    graph = sparse.csr_array((1 / impedance, (start, end)), shape=(len(slack),) * 2)
    graph = graph + graph.T  # parallel lines add their admittances
    graph.data = 1 / graph.data
    return dijkstra(graph, indices=np.flatnonzero(slack), min_only=True)
