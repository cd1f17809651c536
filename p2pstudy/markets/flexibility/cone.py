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
        self.losses, reactive_losses = cp.multiply(r, current), cp.multiply(x, current)
        if tree.shunt.any():
            self.losses += cp.multiply(self._g, voltage)
            reactive_losses -= cp.multiply(self._b, voltage)
        rise = cp.multiply(r**2 + x**2, current)
        self._recursions(p, q, voltage, net + self.losses, reactive + reactive_losses, rise)
        # current * sending voltage >= p^2 + q^2, with each line counted in its own typical flow
        scaled = cp.multiply(self._size**-2, current), cp.multiply(2 / self._size, p), cp.multiply(2 / self._size, q)
        one, *sides = (cp.vec(part[fed], order="F") for part in scaled)
        other = cp.vec(voltage[tree.parent[fed]], order="F")
        self.constraints += [cp.SOC(one + other, cp.vstack([one - other, *sides])), current[tree.head] == 0]

    def _recursions(self, p: Any, q: Any, voltage: Any, own_p: Any, own_q: Any, rise: Any) -> None:
        """A line carries what its bus takes and passes on, and the voltage falls along it, from 1 at a head."""
        tree = self._tree
        drop = cp.multiply(2 * self._r, p) + cp.multiply(2 * self._x, q) - rise
        self.constraints += [
            p == own_p + tree.children @ p,
            q == own_q + tree.children @ q,
            voltage == tree.head[:, None] + tree.children.T @ voltage - drop,
        ]

    def _limits(self, net: Any, reactive: Any, may_reverse: Flags) -> None:
        tree, weights, level = self._tree, self._market.terms.penalties, np.abs(self._tree.no_load)[:, None] ** 2
        p, q, lossless = (cp.Variable(may_reverse.shape) for _ in range(3))
        self._recursions(p, q, lossless, net + self._g, reactive - self._b, 0)
        if (rows := tree.v_min > 0).any():
            sag = tree.v_min[rows, None] ** 2 - cp.multiply(level[rows], self._voltage[rows])
            self._penalise(weights.low_voltage, sag)
        if (rows := tree.v_max < np.inf).any():
            self._penalise(weights.high_voltage, cp.multiply(level[rows], lossless[rows]) - tree.v_max[rows, None] ** 2)
        if (rows := tree.rated_current < np.inf).any():
            self._penalise(weights.current, cp.multiply(tree.rated_current[rows, None] ** -2, self._current[rows]) - 1)
        if (cells := rows[:, None] & may_reverse).any():
            apparent = cp.norm(cp.vstack([cp.neg(p[cells]), cp.abs(q[cells])]), axis=0)
            self._penalise(weights.reverse_flow, apparent / reverse_limit(tree)[np.nonzero(cells)[0]] - 1)

    def _penalise(self, weight: float, excess: Any) -> None:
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


def minimise(cost: Any, constraints: list[Any], solver: Solver) -> None:
    # With its usual long steps Clarabel stalls on these cones a digit or two sooner.
    options = {"max_step_fraction": 0.9} if solver == "clarabel" else {}
    solve_model(cp.Problem(cp.Minimize(cost), constraints), solver, **options)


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
        bill = price[slots] @ cp.sum(model.net, axis=0) + loss_price[slots] @ cp.sum(model.losses, axis=0)
        try:
            minimise(bill + model.cost, model.constraints, solver)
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
