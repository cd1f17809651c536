"""The DSO's linear program. Its variables are the devices' powers, slot after slot.

It is kept in working units, in which the largest device is about 1000 and a typical price about 0.1, so that one set
of tolerances serves every study. Each row's largest coefficient is 1: slacks are powers and multipliers prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Complexes, Flags, Floats, Frozen, Ints, Names, Rows
from p2pstudy.markets.strategic.highs import Highs


@dataclass(frozen=True, eq=False)
class Limits(Rows):
    """What each row stands for: Re(direction * quantity) stays below a limit."""

    kind: Names  # voltage, flow or energy
    slot: Ints
    where: Ints  # a node, a terminal or a device
    direction: Complexes
    size: Floats  # the quantity's own units in one unit of the row


@dataclass(frozen=True)
class Clearing:
    """In working units."""

    x: Floats
    limits: Limits
    multipliers: Floats  # of those limits
    peer_price: Floats  # by slot: what peers get on top of their nodal prices


@dataclass(frozen=True, eq=False)
class DsoProgram(Frozen):
    """Minimises (grid_cost + offers) @ x with rows @ x <= bound, balances @ x = target and low <= x <= high."""

    grid_cost: Floats
    true_cost: Floats  # the offers of devices that tell the truth
    rows: Any
    bound: Floats
    limits: Limits
    balances: Any  # the peers' in each slot come first
    target: Floats
    low: Floats
    high: Floats
    slots: int
    power: float  # the study's units in one working unit
    price: float

    def variables(self, device: int) -> Ints:
        return np.arange(device, len(self.low), len(self.low) // self.slots)

    def only(self, rows: Flags) -> "DsoProgram":
        return self.but(rows=self.rows[rows], bound=self.bound[rows], limits=self.limits.take(rows))

    def solver(self) -> Highs:
        lowest = np.concatenate([np.full(len(self.bound), -np.inf), self.target])
        rows = lowest, np.concatenate([self.bound, self.target])
        return Highs(sparse.vstack([self.rows, self.balances]), rows, (self.low, self.high))

    def clear(self, offers: Floats) -> Clearing:
        """Raises `Infeasible`."""
        solver = self.solver()
        solver.minimise(self.grid_cost + offers)
        of_rows, of_balances = np.split(solver.multipliers, [len(self.bound)])
        return Clearing(np.clip(solver.x, self.low, self.high), self.limits, of_rows, -of_balances[: self.slots])

    def nodal_prices(self, multipliers: Floats) -> Floats:
        """By variable, for these multipliers of the rows."""
        return -self.grid_cost - self.rows.T @ multipliers

    def without(self, variables: Ints) -> "DsoProgram":
        """With these variables held at 0."""
        low, high = self.low.copy(), self.high.copy()
        low[variables] = high[variables] = 0
        return self.but(low=low, high=high)


def highest_within(rows: Any, low: Floats, high: Floats) -> Floats:
    """Of each row, over the box between `low` and `high`."""
    return rows @ ((high + low) / 2) + abs(rows) @ ((high - low) / 2)


def dense_rows(rows: Any) -> Iterator[Floats]:
    for first in range(0, rows.shape[0], 256):
        yield from rows[first : first + 256].toarray()


def decade(value: float) -> float:
    """The nearest power of ten, so that a change of units changes no digit."""
    return float(10.0 ** np.round(np.log10(value))) if value > 0 else 1.0
