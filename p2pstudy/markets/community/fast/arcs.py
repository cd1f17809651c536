"""A network whose arcs carry flows at a cost, solved for one objective after another.

Each node balances: what leaves it, less what arrives, is its supply. An arc with a `gain` below 1 loses some of its
flow on the way. An arc may start or end OUTSIDE, where power is free and has no balance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Flags, Floats, Ints, Rows
from p2pstudy.base.program import Entries, Program
from p2pstudy.base.solvers import Solver

OUTSIDE = -1
"""In place of a node. As an index it finds the 0 at the end of an array of prices."""
NO_ARC = -1
"""In place of an arc that was not made. As an index it finds the 0 at the end of the flows."""
FAR_PRICE = 1e3
"""In typical prices: how far a price that has no bound of its own may move while the others' ranges are found."""


@dataclass(frozen=True, eq=False)
class Arcs(Rows):
    tail: Ints
    head: Ints
    gain: Floats
    cost: Floats  # per unit of flow
    curvature: Floats  # the cost also has curvature/2 flow^2
    lower: Floats
    upper: Floats
    scale: Floats  # the flow's typical size


class ArcNetwork:
    """Add nodes, arcs and further rows; call `solve`; then break the ties with `prefer`."""

    def __init__(self, solver: Solver, price_scale: float) -> None:
        self._solver, self._price_scale = solver, price_scale
        self._supply: list[Floats] = []
        self._added: list[Arcs] = []
        self._further: list[tuple[Ints, Ints, Floats]] = []

    def add_nodes(self, supply: Floats) -> Ints:
        """Gives their numbers, in the shape of `supply`."""
        first = sum(map(len, self._supply))
        self._supply.append(supply.ravel())
        return np.arange(first, first + supply.size).reshape(supply.shape)

    def add_arcs(
        self,
        exists: Flags,
        tail: ArrayLike,
        head: ArrayLike,
        scale: ArrayLike,
        *,
        cost: ArrayLike = 0.0,
        curvature: ArrayLike = 0.0,
        gain: ArrayLike = 1.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
    ) -> Ints:
        """Adds an arc wherever `exists` is true, and gives their numbers in its shape, with NO_ARC elsewhere."""
        first, count = sum(map(len, self._added)), np.count_nonzero(exists)
        given = tail, head, gain, cost, curvature, lower, upper, scale
        self._added.append(
            Arcs(*(np.broadcast_to(of, exists.shape)[exists] if np.ndim(of) else np.full(count, of) for of in given))
        )
        numbers = np.full(exists.shape, NO_ARC)
        numbers[exists] = np.arange(first, first + count)
        return numbers

    def add_to_balance(self, node: ArrayLike, arc: Ints, factor: ArrayLike) -> None:
        """Counts the flow of each arc, times its factor, as leaving a node that the arc does not touch."""
        exists = arc != NO_ARC
        node, factor = (np.broadcast_to(of, arc.shape)[exists] for of in (node, factor))
        self._further.append((node, arc[exists], factor))

    def solve(self) -> float:
        """Finds a flow of least cost and the nodes' prices, and gives that cost."""
        self.arcs = arcs = Arcs.join(self._added)
        supply, number = np.concatenate(self._supply), np.arange(len(arcs))
        parts = [(arcs.tail, number, np.ones(len(arcs))), (arcs.head, number, -arcs.gain), *self._further]
        node, arc, factor = (np.concatenate(part) for part in zip(*parts, strict=True))
        inside = node != OUTSIDE
        self._balances = Entries(node[inside], arc[inside], factor[inside], len(supply))
        self.flow, self._free = np.zeros(len(arcs) + 1), np.ones(len(arcs), bool)
        self.prices, self._reduced, self._at_bound = self._minimise(
            arcs.cost, arcs.curvature, self._price_scale, supply
        )
        flow = self.flow[:-1]
        self._at_upper = arcs.upper - flow < flow - arcs.lower
        return float(flow @ (arcs.cost + arcs.curvature / 2 * flow))

    def prefer(self, arcs: Ints, cost: ArrayLike = 1.0, curvature: ArrayLike = 0.0) -> None:
        """Keeps the flows optimal, and among such finds the least further cost on these arcs. Costs are near 1."""
        costs, curvatures = np.zeros((2, len(self.flow)))
        costs[arcs], curvatures[arcs] = cost, curvature
        self._hold_what_cannot_move()
        if (self._free & ((costs != 0) | (curvatures != 0))[:-1]).any():
            self._minimise(costs[:-1], curvatures[:-1], 1.0, None)

    def hold(self, *arcs: Ints) -> None:
        """Keeps these arcs' flows as they are."""
        for some in arcs:
            self._free[some[some != NO_ARC]] = False

    def _minimise(
        self, cost: Floats, curvature: Floats, price_scale: float, supply: Floats | None
    ) -> tuple[Floats, Floats, Flags]:
        """Moves the free arcs, and holds those that every optimum leaves where they are.

        It gives the nodes' prices, the arcs' reduced costs, and whether these press them against a bound. Without a
        `supply` the nodes keep the balance that they have, rounding included, so that the present flow is feasible.
        """
        free, arcs, balances = np.flatnonzero(self._free), self.arcs, self._balances
        prices, kept = np.zeros(balances.height + 1), self._free[balances.col]
        if not len(free):
            return prices, cost, np.zeros(0, bool)
        node, arc, factor = balances.row[kept], balances.col[kept], balances.data[kept]
        if supply is None:
            supply = np.bincount(node, factor * self.flow[arc], balances.height)
        used = np.bincount(node, minlength=balances.height) > 0
        matrix = Entries(np.cumsum(used)[node] - 1, np.cumsum(self._free)[arc] - 1, factor, int(used.sum()))
        lower, upper, scale, curvature = arcs.lower[free], arcs.upper[free], arcs.scale[free], curvature[free]

        program = Program()
        x = program.variables(len(free), scale)
        program.add_cost(x, cost[free], curvature)
        program.between(x, lower, upper)
        balance = program.equal([(matrix, x)], supply[used])
        solution = program.solve(self._solver, quick=True)

        self.flow[free] = flow = np.clip(solution[x], lower, upper)
        prices[:-1][used] = -solution.marginal(balance)
        reduced = cost[free] + curvature * flow + np.bincount(matrix.col, factor * prices[node], len(free))
        # An interior-point solver drives either an arc's distance from its bound or its reduced cost to 0.
        at_bound = np.where(reduced > 0, flow - lower, upper - flow) / scale < np.abs(reduced) / price_scale
        self._free[free[at_bound | (curvature > 0)]] = False
        return prices, reduced, at_bound

    def _hold_what_cannot_move(self) -> None:
        """A node's only free arc is settled by the node's balance, which may settle its other end in turn."""
        node, arc = self._balances.row, self._balances.col
        while len(arc):
            kept = self._free[arc]
            node, arc = node[kept], arc[kept]
            alone = np.bincount(node)[node] == 1
            if not alone.any():
                return
            self._free[arc[alone]] = False

    def middle_prices(self, wanted: Ints) -> Floats:
        """The nodes' prices, with those of the `wanted` ones in the middle of the range that the optimum leaves open.

        An arc between its bounds ties the price at its head to that at its tail, and an arc at a bound limits it. So
        all prices can be at the top of their ranges together, or at the bottom, and two linear programs find both.
        """
        arcs, count = self.arcs, len(self.prices)
        tail, head = arcs.tail % count, arcs.head % count
        tied_to = _components(count, tail[~self._at_bound], head[~self._at_bound])
        is_open = tied_to != tied_to[OUTSIDE]
        if not is_open[wanted].any():
            return self.prices
        among = is_open[tail] & is_open[head]
        cluster = _components(count, tail[among], head[among])
        moving = np.isin(cluster, cluster[wanted[is_open[wanted]]])
        near = np.flatnonzero(moving[tail] | moving[head])
        entries = np.append(-np.ones(len(near)), arcs.gain[near]), (np.tile(near, 2), np.append(tail[near], head[near]))
        gained = sparse.csr_array(entries, shape=(len(arcs), count))[:, np.flatnonzero(moving)]
        tight, loose = near[~self._at_bound[near]], near[self._at_bound[near]]
        side = np.where(self._at_upper[loose], -1.0, 1.0)
        room = np.abs(self._reduced[loose]) / self._price_scale
        ends = _extremes(gained[tight], sparse.diags_array(side) @ gained[loose], room)
        prices = self.prices.copy()
        prices[moving] += np.mean(ends, axis=0) * self._price_scale
        return prices


def _components(count: int, one: Ints, other: Ints) -> Ints:
    graph = sparse.csr_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _extremes(tight: sparse.csr_array, loose: sparse.csr_array, room: Floats) -> Sequence[Floats]:
    """The least and the greatest x with tight @ x = 0 and loose @ x <= room."""
    from scipy.optimize import linprog

    count, zeros = tight.shape[1], np.zeros(tight.shape[0])
    ends = [linprog(np.full(count, sign), loose, room, tight, zeros, (-FAR_PRICE, FAR_PRICE)) for sign in (1, -1)]
    if not all(end.success for end in ends):
        raise PointFailure("not_converged", "HiGHS found no range for the open prices; try the other market.solver")
    return [end.x for end in ends]
