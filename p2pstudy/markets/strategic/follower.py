"""The DSO's program as the strategic generator sees it, with proven bounds on its slacks and multipliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.markets.strategic.highs import Highs
from p2pstudy.markets.strategic.program import DsoProgram, dense_rows

_NO_ROOM = 1e-6  # working units of power
_BINDING = 1e-5
_TIGHTENINGS = 2
HEADROOM = 1.02  # on the proven bounds, so that a multiplier within 1 % of its bound is a sign of numerical trouble


@dataclass(frozen=True)
class Follower:
    """Minimises cost @ x + offer @ x[own] with rows @ x <= bound and balances @ x = target.

    Fixed variables are substituted out, bounds are rows, and rows that can never be slack are balances.
    """

    cost: Floats
    rows: Any
    bound: Floats
    balances: Any
    target: Floats
    own: Ints  # the generator's variables
    slots: Ints  # and their slots
    available: Floats  # and their upper bounds
    bounded: Ints  # by row, the variable that it bounds, or -1
    largest_slack: Floats
    largest_multiplier: Floats
    true_cost: float
    offer_range: tuple[float, float]

    @property
    def is_own(self) -> Flags:
        return np.isin(self.bounded, self.own)

    def binding(self, x: Floats) -> Flags:
        return self.bound - self.rows @ x < _BINDING

    def offer_columns(self) -> sparse.csr_array:
        """Variables by offers."""
        return sparse.eye_array(len(self.cost), format="csr")[:, self.own]


def follower_of(program: DsoProgram, device: int, cap: float) -> Follower:
    """Takes a feasible program in which the device has something to offer; `cap` is in working units."""
    free, fixed = np.flatnonzero(program.low < program.high), np.where(program.low < program.high, 0, program.low)
    mine = program.variables(device)
    own, true_cost = np.flatnonzero(np.isin(free, mine)), float(program.true_cost[device])
    cost = (program.grid_cost + program.true_cost)[free]
    cost[own] -= true_cost
    identity = sparse.eye_array(len(free), format="csr")
    rows = sparse.vstack([program.rows[:, free], identity, -identity], format="csr")
    bound = np.concatenate([program.bound - program.rows @ fixed, program.high[free], -program.low[free]])
    bounded = np.concatenate([np.full(len(program.bound), -1), *[np.arange(len(free))] * 2])
    used = abs(program.balances[:, free]).sum(axis=1) > 0
    balances, target = program.balances[:, free][used], (program.target - program.balances @ fixed)[used]

    count, offer_range = len(program.bound), (min(true_cost, 0.0), cap)
    within = np.r_[np.full(count, -np.inf), target], np.r_[bound[:count], target]
    solver = Highs(sparse.vstack([rows[:count], balances]), within, (program.low[free], program.high[free]))
    at_floor, at_cap = (cost + offer * np.isin(free, mine) for offer in offer_range)
    least = solver.minimise(at_floor)
    pairs = zip(dense_rows(rows), bound, strict=True)
    slack, multiplier = np.array([proven_bounds(solver, row, limit, at_cap, least) for row, limit in pairs]).T
    loose = slack > _NO_ROOM
    return Follower(
        cost=cost,
        rows=rows[loose],
        bound=bound[loose],
        balances=sparse.vstack([balances, rows[~loose]], format="csr"),
        target=np.concatenate([target, bound[~loose]]),
        own=own,
        slots=np.flatnonzero(np.isin(mine, free)),
        available=program.high[free[own]],
        bounded=bounded[loose],
        largest_slack=slack[loose],
        largest_multiplier=HEADROOM * multiplier[loose] + 1e-9,
        true_cost=true_cost,
        offer_range=offer_range,
    )


def proven_bounds(solver: Highs, row: Floats, bound: float, at_cap: Floats, least: float) -> tuple[float, float]:
    """A row's largest slack, and a bound on its multiplier at any offer.

    At any feasible x, multipliers @ slacks is the cost of x less the least cost. Output is never negative, so the
    first is highest with offers at the cap, and the second lowest with offers at the floor. Any x gives a bound.
    """
    slack = bound - solver.minimise(row)
    if slack <= _NO_ROOM:
        return 0.0, np.inf
    multiplier = max(at_cap @ solver.x - least, 0.0) / slack
    for _ in range(_TIGHTENINGS):
        solver.minimise(at_cap + multiplier * row)
        x = solver.x
        if (room := bound - row @ x) > 1e-3 * slack:
            multiplier = min(multiplier, max(at_cap @ x - least, 0.0) / room)
    return slack, multiplier
