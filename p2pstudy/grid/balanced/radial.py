"""A radial grid as the branch-flow model sees it: each bus with the line that feeds it, per unit on 1 MVA.

Taps, phase shifts and the source voltage are taken out by counting each bus's voltage in its `no_load` value, which a
grid without loops allows. A head, or slack, is its own parent and has a line of no impedance that carries the import.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Complexes, Flags, Floats, Ints, Rows
from p2pstudy.grid.balanced.model import BASE_MVA, Grid

DENSE_UP_TO = 64  # buses in a feeder; below this a dense product beats the sparse one's overhead
NO_SHUNT = 1e-11  # per unit; what is left of a branch's own admittance less its series part is then rounding

Sum = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Tree(Rows):
    """A row for each bus, which also describes the line that feeds it."""

    parent: Ints
    branch: Ints  # -1 at a head
    r: Floats
    x: Floats
    shunt: Complexes  # with its share of the branches' charging and iron losses
    no_load: Complexes  # the voltage if no current flowed
    rated_current: Floats  # inf where unrated
    v_min: Floats  # 0 where there is no limit; like `v_max`, in the bus's own per unit
    v_max: Floats

    @property
    def head(self) -> Flags:
        return self.branch < 0

    @cached_property
    def children(self) -> sparse.csr_array:
        """Sums values over the buses that each bus feeds directly."""
        fed = np.flatnonzero(~self.head)
        return sparse.csr_array((np.ones(len(fed)), (self.parent[fed], fed)), shape=(len(self),) * 2)

    @cached_property
    def below(self) -> sparse.csr_array:
        """Sums values over each bus and all that lie beyond it."""
        above = bus = np.arange(len(self))
        pairs = [(above, bus)]
        while (fed := self.branch[above] >= 0).any():
            above, bus = self.parent[above[fed]], bus[fed]
            pairs.append((above, bus))
        row, column = np.concatenate(pairs, axis=1)
        return sparse.csr_array((np.ones(len(row)), (row, column)), shape=(len(self),) * 2)

    @cached_property
    def above(self) -> sparse.csr_array:
        """Sums values along the path from the head to each bus."""
        return self.below.T.tocsr()

    @cached_property
    def sums(self) -> tuple[Sum, ...]:
        """`children`, `below` and `above` as functions, for hot loops. Small feeders of one size go in a batch."""
        matrices, count = (self.children, self.below, self.above), int(self.head.sum())
        size, block = len(self) // count, np.arange(len(self)) * count // len(self)
        if size > DENSE_UP_TO or len(self) % count or (block != block[self.parent]).any():
            return tuple(matrix.dot for matrix in matrices)
        return tuple(_Blocks(matrix, size) for matrix in matrices)

    def part(self, buses: slice) -> "Tree":
        """The tree of a slice of the buses, which must hold whole feeders."""
        columns = {name: values[buses] for name, values in self.columns().items()}
        return Tree(**columns | {"parent": self.parent[buses] - buses.start})

    def phasors(self, power: Complexes, squared_voltage: Floats) -> Complexes:
        """The grid's own voltages, from the power sent into each line. Both have a column per case."""
        drop = (self.r + 1j * self.x)[:, None] * power.conj() / squared_voltage[self.parent]
        return self.no_load[:, None] * np.sqrt(squared_voltage) * np.exp(1j * (self.above @ np.angle(1 - drop)))


class _Blocks:
    """A block-diagonal matrix of ones and zeros, as a stack of dense ones."""

    def __init__(self, matrix: sparse.csr_array, size: int) -> None:
        entries, self._shape = matrix.tocoo(), (matrix.shape[0] // size, size, -1)
        self._blocks = np.zeros((matrix.shape[0] // size, size, size))
        self._blocks[entries.row // size, entries.row % size, entries.col % size] = 1

    def __call__(self, values: Floats) -> Floats:
        return (self._blocks @ values.reshape(self._shape)).reshape(values.shape)


def obstacles(grid: Grid) -> list[str]:
    """Why the grid is no `Tree`, each with its remedy; they continue a sentence that begins with its name."""
    buses, lines, found = grid.buses, grid.branches, []
    if len(grid.operators) > 1 or len(grid.links):
        return ["has feeders or HVDC lines of its own; name each radial feeder by itself"]
    if grid.loops:
        found.append(_loop_words(grid))
    if (held := ~np.isnan(buses.v_set) & ~buses.slack).any():
        remedy = "which the branch-flow model cannot do; make them static generators"
        found.append(f"has generators that hold the voltage at bus {listing(buses.name[held])}, {remedy}")
    if (lopsided := ~np.isclose(np.abs(lines.y_ft), np.abs(lines.y_tf))).any():
        found.append(f"has an impedance that differs by direction on {listing(lines.name[lopsided])}; make both equal")
    return found


def tree_of(grid: Grid) -> Tree:
    """The Tree of a grid that has no `obstacles`, or of several such grids side by side."""
    buses, lines = grid.buses, grid.branches
    order, parent, branch = _walk(grid)
    turns, series = lines.tap * np.exp(1j * lines.shift), 1 / (lines.r + 1j * lines.x)
    no_load = buses.v_set * np.exp(1j * buses.slack_angle)
    for bus in order[buses.slack.sum() :]:
        line = branch[bus]
        no_load[bus] = no_load[parent[bus]] * turns[line] ** (-1 if lines.to_bus[line] == bus else 1)
    shunt = buses.shunt.copy()
    np.add.at(shunt, lines.from_bus, lines.y_ff - series / lines.tap**2)
    np.add.at(shunt, lines.to_bus, lines.y_tt - series)
    level = np.abs(no_load[lines.to_bus])  # a branch's impedance lies on the to side of its tap
    return Tree(
        parent=parent,
        branch=branch,
        r=np.append(lines.r / BASE_MVA / level**2, 0.0)[branch],
        x=np.append(lines.x / BASE_MVA / level**2, 0.0)[branch],
        shunt=np.where(np.abs(shunt) > NO_SHUNT, shunt, 0) * BASE_MVA * np.abs(no_load) ** 2,
        no_load=no_load,
        rated_current=np.append(lines.rating / grid.per_mw * level, np.inf)[branch],
        v_min=np.maximum(buses.v_min, 0),
        v_max=buses.v_max,
    )


def _walk(grid: Grid) -> tuple[list[int], Ints, Ints]:
    """Breadth first from the slacks: the buses in that order, and by bus its parent and the branch to it."""
    lines, count = grid.branches, len(grid.buses)
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for line, (start, end) in enumerate(zip(lines.from_bus.tolist(), lines.to_bus.tolist(), strict=True)):
        neighbours[start].append((end, line))
        neighbours[end].append((start, line))
    order, parent, branch = np.flatnonzero(grid.buses.slack).tolist(), np.arange(count), np.full(count, -1)
    seen = set(order)
    for bus in order:
        for other, line in neighbours[bus]:
            if other not in seen:
                seen.add(other)
                order.append(other)
                parent[other], branch[other] = bus, line
    return order, parent, branch


def _loop_words(grid: Grid) -> str:
    _, parent, branch = _walk(grid)
    lines = grid.branches

    def path(bus: int) -> list[int]:
        found = [bus]
        while branch[found[-1]] >= 0:
            found.append(parent[found[-1]])
        return found

    closing = np.setdiff1d(np.arange(len(lines)), branch)
    one, other = path(lines.from_bus[closing[0]]), path(lines.to_bus[closing[0]])
    shared = len(set(one) & set(other))
    ring = [*reversed(one[: len(one) - max(shared - 1, 0)]), *other[: len(other) - max(shared - 1, 0)]]
    what = "a loop runs through buses" if shared else "two slacks are joined through buses"
    remedy = f"open_lines: [{', '.join(lines.name[closing[:12]])}{', ...' * (len(closing) > 12)}] would make it radial"
    return f"is meshed, and this market needs radial feeders: {what} {' - '.join(grid.buses.name[ring])}; {remedy}"
