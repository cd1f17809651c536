"""The grid's operator: it works out what trades do to the grid, and knows none of the agents' costs.

It serves a market of one slot, whose powers are a vector by site, and a market of many, whose powers are slots by
sites. What it gives back has the same form. Power is positive where it is injected into the grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.program import Limit
from p2pstudy.base.solvers import Infeasible
from p2pstudy.grid.flows import AcGrid, Flows, Gradients
from p2pstudy.markets.charges.limits import BROKEN, GridLimits, ac_values
from p2pstudy.markets.charges.losses import loss_charges
from p2pstudy.markets.charges.settings import LossCharge

Estimator = Literal["ac", "linear", "ptdf"]

NEW_ROWS = 12  # per slot and assessment; relieving the worst violations relieves most of the others
DRAWN_BACK, MOST_DRAWS = 0.7, 30  # what is left of a step that has no power flow, and how often that is tried
CURVATURE_STEP = 0.01  # of each site's reach: losses are nearly quadratic, so any small step serves
OUT_OF_REACH = 1e-9  # of a limit's scale per unit of power: no site can move a limit whose gradient is smaller


@dataclass(frozen=True)
class LimitRows:
    """Linearised limits: gradient[k] @ p[slot[k]] <= bound[k]."""

    gradient: Floats  # rows by sites
    bound: Floats
    limit: Limit
    slot: Ints
    watched: Ints  # a number for each row, ascending, by which it is known from one assessment to the next
    penalty: Floats  # the cost per unit at which a row may be exceeded, which caps its multiplier; inf without a cap

    def matrix(self, slots: int) -> sparse.csr_array:
        """The gradients over all the slots' powers, which are taken slot after slot."""
        rows, sites = self.gradient.shape
        columns = (self.slot[:, None] * sites + np.arange(sites)).ravel()
        return sparse.csr_array((self.gradient.ravel(), columns, np.arange(rows + 1) * sites), (rows, slots * sites))

    def charge(self, multipliers: Floats, shape: tuple[int, ...]) -> Floats:
        """The causal charge per unit injected: each limit's multiplier times its gradient."""
        found = np.zeros(shape)
        np.add.at(found.reshape(-1, shape[-1]), self.slot, multipliers[:, None] * self.gradient)
        return found


@dataclass(frozen=True)
class Assessment:
    """The grid at some trades: the loss charges there, and the limits linearised there."""

    p: Floats  # the trades that were assessed
    loss: Floats  # per unit injected, so a buyer gets it reversed
    loss_equal: Any  # per unit on both sides: a number, or a column with one for each slot
    values: Floats  # of every limit, by the chosen estimator
    rows: LimitRows | None  # the limits that have been broken so far
    complete: bool = True  # whether `rows` has every limit that is broken here


class GridOperator:
    def __init__(
        self,
        grid: AcGrid,
        reactive: Floats,
        q_ratio: Floats | None,
        loss: LossCharge,
        limits: Sequence[str] = (),
        estimator: Estimator | None = None,
        cap: float = np.inf,
    ) -> None:
        """A site injects the reactive power `reactive` + `q_ratio` p.

        With an `estimator` the `limits` are linearised for the causal charge. With a `cap`, each gives way once its
        largest charge per unit on any site reaches that.
        """
        self.grid, self.limits, self.estimator, self.cap = grid, GridLimits(grid, limits), estimator, cap
        self._loss, self._shape, self._reactive = loss, reactive.shape, np.atleast_2d(reactive)
        self._q_ratio = np.zeros(reactive.shape[-1]) if q_ratio is None else q_ratio
        self._watched = np.zeros(0, np.intp)
        self._last: Flows | None = None
        self.idle = grid.solve(1j * self._reactive)
        if not self.idle.converged.all():
            raise Infeasible("with no trades at all, the grid has no AC power flow; lower network.load_factor")

    def flows(self, p: Floats) -> Flows:
        p = np.atleast_2d(p)
        power = p + 1j * (self._reactive + self._q_ratio * p)
        self._last = self.grid.solve(power, None if self._last is None else self._last.phasor)
        return self._last

    def assess(self, p: Floats, towards: Floats | float = 0.0) -> Assessment:
        """Assesses these trades.

        In a slot where they have no power flow there is nothing to linearise. They are then drawn `towards` trades
        that have one, by default none at all, and the assessment's `p` is a new array that says where they ended.
        """
        for _ in range(MOST_DRAWS):
            if (flows := self.flows(p)).converged.all():
                return self._assessment(p, flows)
            nearer = towards + DRAWN_BACK * np.nan_to_num(p - towards, posinf=0, neginf=0)
            p = np.where(flows.converged.reshape(*p.shape[:-1], 1), p, nearer)
        raise PointFailure("not_converged", "the trades have no AC power flow; check the agents' sizes and units.power")

    def loss_curvature(self, p: Floats, reach: Floats) -> Floats:
        """How far each site's marginal loss charge rises per unit when all sites rise together, each by its `reach`.

        A proximal weight of this size keeps sites with almost linear costs from overshooting. It is 0 at a site that
        has no reach, and wherever there is no power flow.
        """
        here, there = self.flows(p), self.flows(p + CURVATURE_STEP * reach)
        if not (self._loss.charged and here.converged.all() and there.converged.all()):
            return np.zeros(p.shape)
        before, after = (self.grid.gradients(one, self._q_ratio).of_losses() for one in (here, there))
        rise = self._loss.price * np.abs(after - before).reshape(p.shape)
        return np.divide(rise, CURVATURE_STEP * reach, out=np.zeros(p.shape), where=reach > 0)

    def background_note(self) -> str:
        broken = self.limits.broken(ac_values(self.idle))
        return f"; with no trades at all, the grid has {broken}" if broken else ""

    def _assessment(self, p: Floats, flows: Flows) -> Assessment:
        gradients = self.grid.gradients(flows, self._q_ratio)
        loss, by_slot = loss_charges(self._loss, self.grid, self.idle, flows, gradients, self._q_ratio)
        loss, equal = loss.reshape(self._shape), float(by_slot[0]) if p.ndim == 1 else by_slot[:, None]
        if self.estimator is None:
            return Assessment(p, loss, equal, np.zeros(0), None)
        if self.estimator == "ac":
            values = ac_values(flows)
        elif self.estimator == "linear":
            values = self.limits.linear_values(self.idle, flows, gradients)
        else:
            values = self.limits.dc_values(flows.power.real)
        complete = self._watch(values)
        rows = self._linearised(flows.power.real, values, gradients)
        return Assessment(p, loss, equal, values.reshape(*p.shape[:-1], -1), rows, complete)

    def _watch(self, values: Floats) -> bool:
        """Adds each slot's worst new violations to the watched rows, and says whether that was all of them."""
        excess = self.limits.excess(values)
        excess.flat[self._watched] = 0
        slot, row = np.nonzero(excess > BROKEN)
        order = np.lexsort((-excess[slot, row], slot))
        most = max(NEW_ROWS, np.bincount(self._watched // excess.shape[1]).max(initial=0) if self.cap < np.inf else 0)
        chosen = order[np.arange(len(slot)) - np.searchsorted(slot, slot) < most]
        self._watched = np.sort(np.append(self._watched, slot[chosen] * excess.shape[1] + row[chosen]))
        return len(chosen) == len(slot)

    def _linearised(self, p: Floats, values: Floats, gradients: Gradients) -> LimitRows | None:
        watched = self._watched
        if not len(watched):
            return None
        slot, row = np.divmod(watched, values.shape[1])
        if self.estimator == "ptdf":
            gradient = self.limits.dc_gradients(row)
        else:
            gradient = self.limits.ac_gradients(gradients, slot, row, p.shape[1])
        penalty = np.full(len(row), np.inf)
        if self.cap < np.inf:
            reach = np.abs(gradient).max(axis=1)
            kept = reach > OUT_OF_REACH * self.limits.scale[row]
            watched, slot, row, gradient = watched[kept], slot[kept], row[kept], gradient[kept]
            penalty = self.cap / reach[kept]
        bound = self.limits.bound[row] - values[slot, row] + (gradient * p[slot]).sum(axis=1)
        limit = Limit(lambda number, amount: self.limits.says(row[number], amount))
        return LimitRows(gradient, bound, limit, slot, watched, penalty) if len(row) else None
