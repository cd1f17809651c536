"""The generator's best offers: the DSO's optimality conditions in one mixed-integer program."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.strategic.follower import Follower
from p2pstudy.markets.strategic.highs import Highs

_FEASIBILITY = 1e-7
_OPTIONS: dict[str, Any] = {
    "parallel": "off",  # so that the result does not depend on the machine
    "mip_feasibility_tolerance": _FEASIBILITY,
    "mip_abs_gap": 1e-7,
    "mip_allow_cut_separation_at_nodes": False,
    # These cost much time, and seldom beat the start that they are given.
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
}
# On a small program, restarts and a large pool of cuts cost more time than the nodes that they save.
_WHEN_SMALL: dict[str, Any] = {"mip_allow_restart": False, "mip_pool_soft_limit": 100}
_SMALL = 150  # of the follower's variables


@dataclass(frozen=True)
class Optimum:
    """In working units. It assumes that the DSO breaks ties in the generator's favour."""

    x: Floats  # the follower's variables
    offer: Floats | None  # None if time ran out before the search got past its start
    profit: float
    bound: float
    finished: bool
    complementarity: float = np.nan  # multipliers @ slacks, which should be 0
    multiplier_use: float = np.nan  # the largest multiplier as a share of its bound


class Bilevel:
    """Its variables are the dispatch, the offers, the multipliers of rows and of balances, and which rows bind."""

    def __init__(self, follower: Follower) -> None:
        self.follower, rows = follower, len(follower.bound)
        sizes = np.cumsum([len(follower.cost), len(follower.own), rows, len(follower.target), rows])
        self.x, self.offer, self.multiplier, self.price, self.binds = np.split(np.arange(sizes[-1]), sizes[:-1])
        self._width = int(sizes[-1])

    def solve(self, start: Floats, gap: float, seconds: float) -> Optimum:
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
            return Optimum(start, None, -np.inf, -bound, False)
        multiplier, slack = found[self.multiplier], follower.bound - follower.rows @ found[self.x]
        use = (multiplier - _FEASIBILITY) / follower.largest_multiplier  # a bound of about 0 is met by rounding alone
        checks = float(np.abs(multiplier * slack).sum()), float(use.max(initial=0))
        return Optimum(found[self.x], found[self.offer], float(profit @ found), -bound, finished, *checks)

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
