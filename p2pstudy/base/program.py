"""A convex program written as named blocks of sparse rows, scaled and handed straight to a solver.

It serves where cvxpy's compile time would exceed the solve, and it can say why a program is infeasible.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.solvers import Infeasible, Solver, solve_conic

FAR = 10.0  # a bound beyond this many times its row's terms scales the row instead
WIDEST_COSTS = 1e4  # the largest cost that the solver sees; many slight costs must not blow the others up
LEAST_GIVING = 1e-6  # of a row's size: a limit that gives way by less only shows the solver's last digits
NEGLIGIBLE = 1e-12  # of the largest of some values: rounding errors

Term = tuple[Any, Ints]
"""A matrix times variables. A number or a vector stands for a diagonal matrix."""


class Entries(NamedTuple):
    """A sparse matrix that costs nothing to build, for programs so small that scipy's checks would show."""

    row: Ints
    col: Ints
    data: Floats
    height: int


def summed_by(row: Ints, height: int, weight: Floats | float = 1.0) -> Entries:
    """Adds variable k, times its weight, into row `row[k]`."""
    return Entries(row, np.arange(len(row)), np.full(len(row), weight), height)


@dataclass(frozen=True)
class Limit:
    """Marks rows that could give way. `says(row, amount)` words it; those of least `firmness` give first."""

    says: Callable[[int, float], str]
    firmness: float = 1.0


@dataclass(frozen=True, eq=False)
class Block:
    kind: Literal["equal", "at_most", "cone"]
    row: Ints
    column: Ints
    value: Floats
    bound: Floats
    limit: Limit | None
    width: int = 1  # the rows of each constraint; a cone has several


@dataclass(frozen=True)
class Solution:
    x: Floats
    multipliers: dict[Block, Floats]

    def __getitem__(self, variables: Ints) -> Floats:
        return self.x[variables]

    def marginal(self, block: Block) -> Floats:
        """By how much the least cost rises per unit of each row's right-hand side."""
        return -self.multipliers[block]


class Program:
    def __init__(self) -> None:
        self._scale = np.zeros(0)
        self._slope = np.zeros(0)
        self._curvature = np.zeros(0)
        self._blocks: list[Block] = []

    def variables(self, count: int, scale: ArrayLike = 1.0) -> Ints:
        """New free variables. `scale` is their typical size: the solver sees them divided by it."""
        first = len(self._scale)
        self._scale = np.concatenate([self._scale, np.full(count, scale)])
        self._slope = np.concatenate([self._slope, np.zeros(count)])
        self._curvature = np.concatenate([self._curvature, np.zeros(count)])
        return np.arange(first, first + count)

    def add_cost(self, x: Ints, slope: Floats | float, curvature: Floats | float = 0.0) -> None:
        """Adds curvature/2 x^2 + slope x."""
        self._slope[x] += slope
        self._curvature[x] += curvature

    def clear_cost(self) -> None:
        self._slope[:] = self._curvature[:] = 0

    def equal(self, terms: Sequence[Term], bound: ArrayLike = 0.0, limit: Limit | None = None) -> Block:
        return self._kept(_block("equal", terms, bound, limit))

    def at_most(self, terms: Sequence[Term], bound: ArrayLike = 0.0, limit: Limit | None = None) -> Block:
        return self._kept(_block("at_most", terms, bound, limit))

    def between(self, x: Ints, low: Floats, high: Floats, limit: Limit | None = None) -> None:
        """Bounds, which may be infinite. `limit.says` gets the position in `x`, and an amount below 0 under `low`."""

        def some(rows: Ints, sign: float) -> Limit | None:
            return limit and Limit(lambda row, amount: limit.says(rows[row], sign * amount), limit.firmness)

        fixed = np.flatnonzero(low == high)
        below, above = (np.flatnonzero(np.isfinite(side) & (low != high)) for side in (low, high))
        if len(fixed):
            self.equal([(1.0, x[fixed])], low[fixed], some(fixed, 1))
        self.at_most([(-1.0, x[below])], -low[below], some(below, -1))
        self.at_most([(1.0, x[above])], high[above], some(above, 1))

    def within_circle(self, x: Ints, y: Ints, radius: Floats, limit: Limit | None = None) -> None:
        rows = 3 * np.arange(len(x))
        bound = np.zeros(3 * len(x))
        bound[rows] = radius
        entries = np.concatenate([rows + 1, rows + 2]), np.concatenate([x, y]), np.ones(2 * len(x))
        self._blocks.append(Block("cone", *entries, bound, limit, width=3))

    def in_cone(self, parts: Sequence[tuple[Sequence[Term], ArrayLike]], limit: Limit | None = None) -> Block:
        """In each row, the first part is at least the norm of the others. A part is its terms plus a constant."""
        width, built = len(parts), [_block("equal", terms, constant, None) for terms, constant in parts if terms]
        filled = [number for number, (terms, _) in enumerate(parts) if terms]
        row = np.concatenate([part.row * width + number for number, part in zip(filled, built, strict=True)])
        column = np.concatenate([part.column for part in built])
        value = -np.concatenate([part.value for part in built])
        bound = np.column_stack([np.full(len(built[0].bound), constant, float) for _, constant in parts]).ravel()
        return self._kept(Block("cone", row, column, value, bound, limit, width))

    def solve(
        self, solver: Solver, objection: Callable[[Solution], str] | None = None, quick: bool = False
    ) -> Solution:
        """Raises `Infeasible`, naming the limits that would have to give, or another `PointFailure`.

        `objection` judges a solution in the study's own units. It says what is wrong with it, or returns "" to accept
        it. After an objection the program is solved by other means. `quick` suits many small, well-scaled programs:
        Clarabel then first tries without refining its steps, which takes about half the time.
        """
        try:
            return self._solve(solver, objection, quick)
        except Infeasible as proven:
            try:
                reasons, nearest = self._what_must_give()
            except PointFailure:
                raise proven from None
            if not reasons:
                raise
            raise Infeasible.unless(reasons, nearest) from None

    def _kept(self, block: Block) -> Block:
        self._blocks.append(block)
        return block

    def _row_sizes(self, block: Block) -> Floats:
        size = np.zeros(len(block.bound))
        np.maximum.at(size, block.row, np.abs(block.value * self._scale[block.column]))
        if block.kind == "at_most":  # solvers measure errors against the largest bound, so a far one must not stand out
            size = np.maximum(size, np.abs(block.bound) / FAR)
        if block.kind == "cone":
            size = np.repeat(size.reshape(-1, block.width).max(axis=1), block.width)
        return np.where(size > 0, size, 1.0)

    def _solve(
        self, solver: Solver, objection: Callable[[Solution], str] | None = None, quick: bool = False
    ) -> Solution:
        blocks = sorted(self._blocks, key=lambda block: ("equal", "at_most", "cone").index(block.kind))
        starts = np.cumsum([0, *(len(block.bound) for block in blocks)])
        size = np.concatenate([self._row_sizes(block) for block in blocks])
        row = np.concatenate([block.row + start for block, start in zip(blocks, starts, strict=False)])
        column = np.concatenate([block.column for block in blocks])
        value = np.concatenate([block.value for block in blocks]) * self._scale[column] / size[row]
        slope, curvature = self._slope * self._scale, self._curvature * self._scale**2
        weights = np.abs(slope) + curvature
        money = max(typical(weights), weights.max() / WIDEST_COSTS)

        def unscaled(x: Floats, multipliers: Floats) -> Solution:
            multipliers = multipliers * (money / size)
            ends = zip(blocks, starts, starts[1:], strict=False)
            return Solution(x * self._scale, {block: multipliers[start:end] for block, start, end in ends})

        found = solve_conic(
            curvature / money,
            slope / money,
            sparse.coo_array((value, (row, column)), shape=(len(size), len(slope))),
            np.concatenate([block.bound for block in blocks]) / size,
            sum(len(block.bound) for block in blocks if block.kind == "equal"),
            [block.width for block in blocks if block.kind == "cone" for _ in range(len(block.bound) // block.width)],
            solver,
            (lambda x, multipliers: objection(unscaled(x, multipliers))) if objection else None,
            quick,
        )
        return unscaled(*found)

    def _what_must_give(self) -> tuple[list[str], Floats]:
        """Let every limit give way at a price, and word those that do, the largest first."""
        elastic = Program()
        elastic.variables(len(self._scale), self._scale)
        slacks = []
        for block in self._blocks:
            row, column, value = block.row, block.column, block.value
            if block.limit:
                rows = np.arange(0, len(block.bound), block.width)
                size = self._row_sizes(block)[rows]
                for sign in (1.0, -1.0) if block.kind == "equal" else (1.0,):
                    slack = elastic.variables(len(rows), size)
                    elastic.at_most([(-1.0, slack)])
                    elastic.add_cost(slack, block.limit.firmness / size)
                    row, column = np.concatenate([row, rows]), np.concatenate([column, slack])
                    value = np.concatenate([value, np.full(len(rows), -sign)])
                    slacks.append((block.limit, slack, size, sign))
            elastic._blocks.append(Block(block.kind, row, column, value, block.bound, None, block.width))
        solution = elastic._solve("clarabel")
        given = [
            (solution[slack][row] / size[row], limit.says(row, sign * solution[slack][row]))
            for limit, slack, size, sign in slacks
            for row in np.flatnonzero(solution[slack] > LEAST_GIVING * size).tolist()
        ]
        return [words for _, words in sorted(given, reverse=True)], solution.x[: len(self._scale)]


def typical(values: Floats) -> float:
    """The median of those that are not next to 0, or else 1."""
    positive = np.sort(values[values > NEGLIGIBLE * values.max(initial=0)])
    return float(positive[len(positive) // 2]) if len(positive) else 1.0


def _block(kind: Literal["equal", "at_most"], terms: Sequence[Term], bound: ArrayLike, limit: Limit | None) -> Block:
    entries = []
    for factor, x in terms:
        matrix = _entries(factor, len(x))
        entries.append((matrix.row, x[matrix.col], matrix.data))
    row, column, value = (np.concatenate(part) for part in zip(*entries, strict=True))
    return Block(kind, row, column, value, np.full(matrix.height, bound, float), limit)


def _entries(factor: Any, width: int) -> Entries:
    if isinstance(factor, Entries):
        return factor
    if np.ndim(factor) < 2:
        return summed_by(np.arange(width), width, factor)
    if isinstance(factor, np.ndarray):
        row, col = np.nonzero(factor)
        return Entries(row, col, factor[row, col], len(factor))
    matrix = factor.tocoo()
    return Entries(matrix.row, matrix.col, matrix.data, matrix.shape[0])


def selector(row: Ints, height: int) -> sparse.csc_array:
    """A matrix whose column k has a 1 in `row[k]`: it sums things by the bus or agent that they belong to."""
    return sparse.csc_array((np.ones(len(row)), row % height, np.arange(len(row) + 1)), shape=(height, len(row)))
