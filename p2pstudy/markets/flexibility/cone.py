"""A DSO's problem as it reads on paper: the branch-flow cone program, in cvxpy."""

from typing import Any

import cvxpy as cp
import numpy as np

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.program import selector
from p2pstudy.base.solvers import Infeasible, Solver, solve_model
from p2pstudy.markets.flexibility.branch_flow import BranchFlow, reverse_limit
from p2pstudy.markets.flexibility.model import Flows, Market, Operation, Window


class FeederModel:
    """One feeder in some slots of a window. The demands by bus may be numbers or expressions."""

    def __init__(self, market: Market, window: Window, feeder: int, slots: Flags, p: Any, q: Any) -> None:
        self._market, self._slots = market, slots
        self._span, self._units = market.feeders.spans[feeder], market.renewables_on(feeder)
        self._tree = tree = market.feeders.tree.part(self._span)
        self._r, self._x, self._g, self._b = (v[:, None] for v in (tree.r, tree.x, tree.shunt.real, tree.shunt.imag))
        shape = len(tree), int(slots.sum())
        demand, reactive, self._p, self._q, self._current, self._voltage = (cp.Variable(shape) for _ in range(6))
        # Demands enter through these two alone, so their duals are the whole of the nodal prices.
        self._given = [demand == p, reactive == q]
        self.constraints, self.cost, self.net = list(self._given), 0.0, demand
        self._size = self._typical_flows(window)
        if len(self._units):
            self._curtailment(window.available[self._units][:, slots])
        self._branch_flow(self.net, reactive)
        self._limits(self.net, reactive, window.may_reverse[self._span, slots])
        self.losses = cp.sum(cp.multiply(self._r, self._current) + cp.multiply(self._g, self._voltage), axis=0)
        self.imports = cp.sum(self._p[tree.head], axis=0)

    def _typical_flows(self, window: Window) -> Floats:
        market = self._market
        power = market.consumers_at @ (
            np.hypot(market.consumers.demand, market.consumers.reactive) * window.factor.max(1)
        )
        power += market.renewables_at @ window.available.max(axis=1) + np.abs(market.feeders.tree.shunt)
        size = self._tree.below @ power[self._span]
        return np.maximum(size, 1e-2 * size.max() or 1.0)[:, None]

    def _curtailment(self, available: Floats) -> None:
        own = self._market.renewables.take(self._units)
        self._curtailed = cp.Variable(available.shape, bounds=[0, 1])
        output = cp.multiply(available, 1 - self._curtailed)
        self.net = self.net - selector(own.bus - self._span.start, len(self._tree)) @ output
        self.cost += cp.sum(own.curtailment_cost @ cp.square(self._curtailed))

    def _branch_flow(self, net: Any, reactive: Any) -> None:
        tree, r, x, fed = self._tree, self._r, self._x, ~self._tree.head
        p, q, current, voltage = self._p, self._q, self._current, self._voltage
        sending = voltage[tree.parent]
        drop = 2 * (cp.multiply(r, p) + cp.multiply(x, q)) - cp.multiply(r**2 + x**2, current)
        self.constraints += [
            p == net + cp.multiply(r, current) + cp.multiply(self._g, voltage) + tree.children @ p,
            q == reactive + cp.multiply(x, current) - cp.multiply(self._b, voltage) + tree.children @ q,
            voltage[fed] == (sending - drop)[fed],
            voltage[tree.head] == 1,
            current[tree.head] == 0,
        ]
        # current * sending >= p^2 + q^2, with each line counted in its own typical flow
        scaled = (
            cp.multiply(self._size**-2, current),
            sending,
            cp.multiply(2 / self._size, p),
            cp.multiply(2 / self._size, q),
        )
        one, other, *sides = (cp.vec(part[fed], order="F") for part in scaled)
        self.constraints.append(cp.SOC(one + other, cp.vstack([one - other, *sides])))

    def _limits(self, net: Any, reactive: Any, may_reverse: Flags) -> None:
        tree, weights = self._tree, self._market.terms.penalties
        level, everywhere = np.abs(tree.no_load)[:, None] ** 2, np.ones(may_reverse.shape, bool)
        p, q = tree.below @ (net + self._g), tree.below @ (reactive - self._b)
        lossless = 1 - 2 * tree.above @ (cp.multiply(self._r, p) + cp.multiply(self._x, q))
        floored, capped, rated = (
            everywhere & rows[:, None] for rows in (tree.v_min > 0, tree.v_max < np.inf, tree.rated_current < np.inf)
        )
        ceiling = np.where(capped, tree.v_max[:, None] ** 2, 0)
        self._penalise(weights.low_voltage, tree.v_min[:, None] ** 2 - cp.multiply(level, self._voltage), floored)
        self._penalise(weights.high_voltage, cp.multiply(level, lossless) - ceiling, capped)
        self._penalise(weights.current, cp.multiply(tree.rated_current[:, None] ** -2, self._current) - 1, rated)
        if (guarded := rated & may_reverse).any():
            apparent = cp.norm(cp.vstack([cp.neg(p[guarded]), cp.abs(q[guarded])]), axis=0)
            self._penalise(weights.reverse_flow, apparent / reverse_limit(tree)[np.nonzero(guarded)[0]] - 1)

    def _penalise(self, weight: float, excess: Any, where: Flags | None = None) -> None:
        if where is None or where.any():
            excess = excess if where is None else excess[where]
            past = cp.Variable(excess.shape)  # it rests at 0 by itself, and a bound there would blur the duals
            self.constraints.append(past >= np.sqrt(weight) * excess)
            self.cost += cp.sum_squares(past) / 2

    def write(self, into: Operation) -> None:
        """Its solution, to its own rows and slots."""
        cells, flows = (self._span, self._slots), into.flows
        flows.p[cells], flows.q[cells] = self._p.value, self._q.value
        flows.current[cells], flows.voltage[cells] = self._current.value, self._voltage.value
        into.price[cells], into.reactive_price[cells] = (-given.dual_value for given in self._given)
        if len(self._units):
            into.curtailed[np.ix_(self._units, self._slots)] = np.clip(self._curtailed.value, 0, 1)


def blank_operation(window: Window) -> Operation:
    price, reactive_price, *flows = np.zeros((6, *window.fixed_p.shape))
    return Operation(Flows(*flows), np.zeros_like(window.available), price, reactive_price)


def solve_feeders(
    market: Market, window: Window, p: Floats, q: Floats, price: Floats, solver: Solver, which: Flags, into: Operation
) -> None:
    """A program for each feeder, over the slots that `which` marks for it."""
    loss_price = np.maximum(price, market.terms.loss_price_floor)
    for feeder in np.flatnonzero(which.any(axis=1)).tolist():
        span, slots = market.feeders.spans[feeder], which[feeder]
        model = FeederModel(market, window, feeder, slots, p[span, slots], q[span, slots])
        bill = price[slots] @ cp.sum(model.net, axis=0) + loss_price[slots] @ model.losses
        try:
            solve_model(cp.Problem(cp.Minimize(bill + model.cost), model.constraints), solver)
        except PointFailure as failure:
            raise collapse(market, window, p, q) or failure from None
        model.write(into)


def collapse(market: Market, window: Window, p: Floats, q: Floats) -> Infeasible | None:
    """Limits are penalties, so a feeder is infeasible only if no voltage carries its demand. Words the worst."""
    feeders, equations = market.feeders, BranchFlow(market.feeders.tree, market.terms, window.width)
    starts, output = [span.start for span in feeders.spans], market.renewables_at @ window.available
    carried = np.zeros((len(starts), window.width))
    with np.errstate(all="ignore"):
        for halving in range(1, 11):
            share = (carried + 0.5**halving)[feeders.grid.buses.operator]
            _, settled = equations.sweep(share * p - np.minimum(output, np.maximum(p, 0)), share * q)
            carried += 0.5**halving * np.logical_and.reduceat(settled, starts)
    feeder, slot = divmod(int(carried.argmin()), window.width)
    if carried.min() > 0.999:
        return None
    demand = f"{p[feeders.spans[feeder], slot].sum() * market.per_mw:.4g} {market.power_unit}"
    return Infeasible(
        f"feeder {feeders.grid.operators[feeder]} cannot carry its demand of {demand} in slot {window.slot + slot} at "
        f"any voltage; it could with {100 * (1 - carried.min()):.3g} % less"
    )
