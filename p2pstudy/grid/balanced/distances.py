"""Electrical distances between buses, and the zones that lie between them."""

import heapq

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial.distance import pdist, squareform

from p2pstudy.base.frozen import Floats, Ints, memoize
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.model import MAIN, Grid

_TIE = 1e-9  # paths this close in length are equally short
_TRACE = 1e-14  # the length of an ideal connection, since a sparse graph takes 0 for no edge


@memoize(2)
def power_transfer_distance(grid: Grid, buses: Ints) -> Floats:
    """The total flow, over all branches, that sending one unit between two buses causes."""
    return squareform(pdist(np.ascontiguousarray(dc_model(grid).ptdf(buses).T), "cityblock"))


@memoize(2)
def thevenin_distance(grid: Grid, buses: Ints) -> Floats:
    """The shortest path, each branch as long as the Thevenin impedance between its ends."""
    return dijkstra(_thevenin_graph(grid), directed=False, indices=buses)[:, buses]


@memoize(2)
def zones_crossed(grid: Grid, buses: Ints, rates: dict[str, float]) -> Floats:
    """The sum of the rates of the distinct zones on the Thevenin path; of equally short paths, the cheapest."""
    graph = _thevenin_graph(grid)
    graph = graph.maximum(graph.T).tocoo()
    zones = list(rates)
    bit = [1 << zones.index(zone) if zone in rates else 0 for zone in grid.buses.zone.tolist()]
    fees: dict[int, float] = {}
    found = np.zeros((len(buses), len(buses)))
    for row, source in enumerate(buses.tolist()):
        length = dijkstra(graph, indices=source)
        on_path = np.abs(length[graph.row] + graph.data - length[graph.col]) <= _TIE * length[graph.col]
        touched = _zone_sets(source, graph.row[on_path], graph.col[on_path], length, bit)
        for new in set().union(*touched) - set(fees):
            fees[new] = sum(rate for place, rate in enumerate(rates.values()) if new >> place & 1)
        found[row] = [min(fees[zone_set] for zone_set in touched[target]) for target in buses.tolist()]
    return np.minimum(found, found.T)


def _zone_sets(source: int, tails: Ints, heads: Ints, length: Floats, bit: list[int]) -> list[set[int]]:
    """For each bus, the sets of zones (as bits) of its shortest paths, less those that hold another."""
    onward: list[list[int]] = [[] for _ in bit]
    for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
        onward[tail].append(head)
    touched: list[set[int]] = [set() for _ in bit]
    queue = [(0.0, bit[source], source)]
    while queue:
        _, zones, bus = heapq.heappop(queue)
        if not any(known & zones == known for known in touched[bus]):
            touched[bus].add(zones)
            for head in onward[bus]:
                heapq.heappush(queue, (length[head], zones | bit[head], head))
    return touched


@memoize(2)
def _thevenin_graph(grid: Grid) -> sparse.csr_array:
    """Series impedances alone, per unit, with the slacks grounded. Ideal connections get a trace of length."""
    lines, buses = grid.branches, grid.buses
    incidence = grid.incidence()[:, np.flatnonzero(~buses.slack)].astype(complex)
    factors = splu((incidence.T @ sparse.diags_array(1 / (lines.r + 1j * lines.x)) @ incidence).tocsc())
    length = np.zeros(len(lines))
    for first in range(0, len(lines), 256):
        ends = incidence[first : first + 256].T.toarray()
        length[first : first + 256] = np.abs((ends * factors.solve(ends)).sum(axis=0))
    slacks = np.flatnonzero(buses.slack)
    above = np.where(buses.operator[slacks] == MAIN, slacks[0], buses.upstream[slacks])
    ends = np.sort([np.append(lines.from_bus, slacks), np.append(lines.to_bus, above)], axis=0)
    length = np.maximum(np.append(length, np.zeros(len(slacks))), _TRACE)
    _, once = np.unique(ends, axis=1, return_index=True)  # parallel branches share one Thevenin impedance
    once = once[ends[0, once] != ends[1, once]]
    return sparse.csr_array((length[once], ends[:, once].astype(np.int32)), shape=(len(buses),) * 2)
