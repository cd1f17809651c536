"""The generator's best offers: the DSO's optimality conditions in one mixed-integer program."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.strategic.fast.highs import Highs
from p2pstudy.markets.strategic.fast.program import DsoProgram, dense_rows

_FEASIBILITY = 1e-7  # of the binaries too, whose error a big-M multiplies
_OPTIONS: dict[str, Any] = {
    "parallel": "off",  # so that the result does not depend on the machine
    "mip_feasibility_tolerance": _FEASIBILITY,
    "mip_abs_gap": _FEASIBILITY,
    "mip_allow_cut_separation_at_nodes": False,
    # These cost much time, and seldom beat the start that they are given.
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
}
# On a small program, restarts and a large pool of cuts cost more time than the nodes that they save.
_WHEN_SMALL: dict[str, Any] = {"mip_allow_restart": False, "mip_pool_soft_limit": 100}
_SMALL = 150  # of the follower's variables
_NO_ROOM = 1e-6  # working units of power; a row that never has more slack is an equality
_BINDING = 1e-5  # working units of power; a row with less slack binds
_TIGHTENINGS = 2  # further programs for each multiplier's bound; more gain little
_USEFUL_ROOM = 1e-3  # of a row's largest slack; a bound divided by less would be mostly rounding
_LEAST_MULTIPLIER = 1e-9  # added to each bound, which may be 0
HEADROOM = 1.02  # on the proven bounds, so that a multiplier within 1 % of its bound is a sign of numerical trouble


@dataclass(frozen=True)
class Follower:
    """The DSO's program as the generator sees it, with proven bounds on its slacks and multipliers.

    It minimises cost @ x + offer @ x[own] with rows @ x <= bound and balances @ x = target. Fixed variables are
    substituted out, bounds are rows, and rows that can never be slack are balances.
    """

    cost: Floats
    rows: Any
    bound: Floats
    balances: Any
    target: Floats
    own: Ints  # the generator's variables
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
        """The matrix that puts each offer on its variable."""
        return sparse.eye_array(len(self.cost), format="csr")[:, self.own]


def follower_of(program: DsoProgram, device: int, cap: float, deadline: float = np.inf) -> Follower | None:
    """Takes a feasible program in which the device has something to offer; `cap` is in working units.

    Returns None if the deadline passes before every row has its bounds.
    """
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
    slack, multiplier = np.zeros((2, len(bound)))
    for number, row in enumerate(dense_rows(rows)):
        if time.monotonic() > deadline:
            return None
        slack[number], multiplier[number] = proven_bounds(solver, row, bound[number], at_cap, least)
    loose = slack > _NO_ROOM
    return Follower(
        cost=cost,
        rows=rows[loose],
        bound=bound[loose],
        balances=sparse.vstack([balances, rows[~loose]], format="csr"),
        target=np.concatenate([target, bound[~loose]]),
        own=own,
        available=program.high[free[own]],
        bounded=bounded[loose],
        largest_slack=slack[loose],
        largest_multiplier=HEADROOM * multiplier[loose] + _LEAST_MULTIPLIER,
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
        if (room := bound - row @ x) > _USEFUL_ROOM * slack:
            multiplier = min(multiplier, max(at_cap @ x - least, 0.0) / room)
    return slack, multiplier


@dataclass(frozen=True)
class BilevelOptimum:
    """Where the search ended, in working units. It assumes that the DSO breaks ties in the generator's favour."""

    x: Floats  # the follower's variables
    offer: Floats | None  # None if time ran out before the search got past its start
    profit: float
    bound: float
    finished: bool
    complementarity: float = np.nan  # multipliers @ slacks, which should be 0
    multiplier_use: float = np.nan  # the largest multiplier as a share of its bound


class Bilevel:
    """The search. Its variables are the dispatch, the offers, the multipliers, and which rows bind."""

    def __init__(self, follower: Follower) -> None:
        self.follower, rows = follower, len(follower.bound)
        sizes = np.cumsum([len(follower.cost), len(follower.own), rows, len(follower.target), rows])
        self.x, self.offer, self.multiplier, self.price, self.binds = np.split(np.arange(sizes[-1]), sizes[:-1])
        self._width = int(sizes[-1])

    def solve(self, start: Floats, gap: float, seconds: float) -> BilevelOptimum:
        """`start` is a dispatch that some offers bring about."""
        follower, profit = self.follower, self.profit()
        blocks = [*self.feasibility(), self.stationarity(), *self.complementarity(), self.duality()]
        matrix = sparse.vstack([block for block, _, _ in blocks])
        low, high = (np.concatenate([np.full(one[0].shape[0], one[side]) for one in blocks]) for side in (1, 2))
        options = {"mip_rel_gap": gap, "time_limit": seconds, **(_WHEN_SMALL if len(self.x) < _SMALL else {})}
        solver = Highs(matrix, (low, high), self._ranges(), self.binds, **_OPTIONS, **options)
        try:
            found, bound, finished = solver.search(-profit, follower.binding(start).astype(float))
        except Infeasible:
            message = "the search for offers met numerical trouble; lower market.offer_cap, or check the agents' units"
            raise PointFailure("not_converged", message) from None
        if found is None:
            return BilevelOptimum(start, None, -np.inf, -bound, False)
        multiplier, slack = found[self.multiplier], follower.bound - follower.rows @ found[self.x]
        use = (multiplier - _FEASIBILITY) / follower.largest_multiplier  # a bound of about 0 is met by rounding alone
        checks = float(np.abs(multiplier * slack).sum()), float(use.max(initial=0))
        return BilevelOptimum(found[self.x], found[self.offer], float(profit @ found), -bound, finished, *checks)

    def profit(self) -> Floats:
        """Price times output is not linear, but by strong duality it equals this."""
        follower, profit = self.follower, np.zeros(self._width)
        profit[self.x] = -follower.cost
        profit[self.x[follower.own]] -= follower.true_cost
        profit[self.multiplier] = np.where(follower.is_own, 0, -follower.bound)
        profit[self.price] = -follower.target
        return profit

    def feasibility(self) -> list[tuple[Any, Any, Any]]:
        follower = self.follower
        return [
            (self._rows((follower.rows, self.x)), -np.inf, follower.bound),
            (self._rows((follower.balances, self.x)), follower.target, follower.target),
        ]

    def stationarity(self) -> tuple[Any, Any, Any]:
        follower = self.follower
        duals = (follower.rows.T, self.multiplier), (follower.balances.T, self.price)
        return self._rows((follower.offer_columns(), self.offer), *duals), -follower.cost, -follower.cost

    def complementarity(self) -> list[tuple[Any, Any, Any]]:
        """A row that binds has no slack, one that does not has no multiplier, and only one of two bounds binds."""
        follower = self.follower
        slack, multiplier = sparse.diags_array(follower.largest_slack), sparse.diags_array(follower.largest_multiplier)
        bounds = np.flatnonzero(follower.bounded >= 0)
        entries = np.ones(len(bounds)), (follower.bounded[bounds], bounds)
        either = sparse.coo_array(entries, shape=(len(self.x), len(self.binds)))
        no_slack = self._rows((-follower.rows, self.x), (slack, self.binds))
        no_multiplier = self._rows((sparse.eye_array(len(self.binds)), self.multiplier), (-multiplier, self.binds))
        return [
            (no_slack, -np.inf, follower.largest_slack - follower.bound),
            (no_multiplier, -np.inf, 0.0),
            (self._rows((either, self.binds)), -np.inf, 1.0),
        ]

    def duality(self) -> tuple[Any, Any, Any]:
        """Offers times outputs close the duality gap, and cannot exceed what the cap or the available power allow.

        Every solution meets these two rows; they only tighten the relaxation.
        """
        follower, gap = self.follower, np.zeros((2, self._width))
        gap[:, self.x], gap[:, self.multiplier], gap[:, self.price] = -follower.cost, -follower.bound, -follower.target
        floor, cap = follower.offer_range
        gap[0, self.x[follower.own]] -= cap
        gap[1, self.x[follower.own]] -= floor
        gap[1, self.offer] -= follower.available
        return sparse.csr_array(gap), -np.inf, np.array([0, -floor * follower.available.sum()])

    def _ranges(self) -> tuple[Floats, Floats]:
        low, high = np.full(self._width, -np.inf), np.full(self._width, np.inf)
        low[self.offer], high[self.offer] = self.follower.offer_range
        low[self.multiplier], high[self.multiplier] = 0, self.follower.largest_multiplier
        low[self.binds], high[self.binds] = 0, 1
        return low, high

    def _rows(self, *terms: tuple[Any, Any]) -> sparse.csr_array:
        """The sum of matrices times groups of variables."""
        every = sparse.eye_array(self._width, format="csr")
        return sparse.csr_array(sum(matrix @ every[variables] for matrix, variables in terms))
