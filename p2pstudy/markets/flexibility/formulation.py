"""The flexibility market as it reads on paper: a cvxpy model for each party, and the planner's program of them all.

Power is in MW, and costs are money per hour. Flows are at the sending end of the line that feeds each bus, and
currents and voltages are squared. The second axis of every array runs over slots.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.program import selector
from p2pstudy.markets.flexibility.model import FlexibilityCase, Generators, Window, reverse_limit


class ConsumerModel:
    """One schedulable consumer. Its `use` is its demand over its baseline."""

    def __init__(self, market: FlexibilityCase, window: Window, row: int) -> None:
        own = market.schedulable
        use, state = cp.Variable(window.width), cp.Variable(window.width + 1)
        self.state = state[1:]
        self.demand = cp.multiply(market.consumers.demand[row] * window.factor[row], use)
        self.discomfort = cp.multiply(own.comfort[row, window.slots], cp.square(self.state - own.set_point[row]))
        if own.steadiness[row].any():
            self.discomfort += cp.multiply(own.steadiness[row, window.slots], cp.square(use - 1))
        self.cost = cp.sum(self.discomfort)
        unforced = own.retention[row] * state[:-1] + own.drift[row] + window.disturbance[row]
        self.constraints = {
            "first state": state[0] == window.state[row],
            "next state": self.state == unforced + own.gain[row] * use,
            "least use": use >= own.use_min[row],
            "most use": use <= own.use_max[row],
        }
        if window.due is not None:
            self.constraints["energy due"] = cp.sum(self.demand) == window.due[row]


class FeederModel:
    """One DSO's branch-flow cone program in some `slots`. The demands `p` and `q` may be numbers or expressions."""

    def __init__(self, market: FlexibilityCase, window: Window, feeder: int, slots: Flags, p: Any, q: Any) -> None:
        self.span, self.renewables, self.slots = market.feeders.spans[feeder], market.renewables_on(feeder), slots
        tree, shape = market.feeders.tree.part(self.span), (self.span.stop - self.span.start, int(slots.sum()))
        r, x, g, b, head = (by_bus[:, None] for by_bus in (tree.r, tree.x, tree.shunt.real, tree.shunt.imag, tree.head))
        # The solver counts each line's flow in its typical size, so that a service cable weighs as much as a trunk.
        size = market.typical_flows(window, feeder)
        demand, reactive, self.p, self.q, lossless_p, lossless_q = (
            cp.multiply(size, cp.Variable(shape)) for _ in range(6)
        )
        relative_current, self.voltage, lossless_voltage = (cp.Variable(shape) for _ in range(3))
        self.current, self.net, self.cost = cp.multiply(size**2, relative_current), demand, 0.0
        if len(self.renewables):
            own, available = market.renewables.take(self.renewables), window.available[self.renewables][:, slots]
            self.curtailed = cp.Variable(available.shape, bounds=[0, 1])
            output = cp.multiply(available, 1 - self.curtailed)
            self.net = demand - selector(own.bus - self.span.start, len(tree)) @ output
            self.cost = cp.sum(own.curtailment_cost @ cp.square(self.curtailed))
        self.losses = cp.multiply(r, self.current) + cp.multiply(g, self.voltage)
        reactive_losses = cp.multiply(x, self.current) - cp.multiply(b, self.voltage)
        self.imports = cp.sum(self.p[tree.head], axis=0)

        def after_drop(voltage: Any, p: Any, q: Any) -> Any:
            return head + tree.children.T @ voltage - 2 * (cp.multiply(r, p) + cp.multiply(x, q))

        def of_lines(by_bus: Any) -> Any:
            return cp.vec(by_bus[~tree.head], order="F")

        current, sending = of_lines(relative_current), of_lines(self.voltage[tree.parent])
        sides = [current - sending, 2 * of_lines(self.p / size), 2 * of_lines(self.q / size)]
        rise = cp.multiply(r**2 + x**2, self.current)
        self.constraints = {
            # Demands enter through these two alone, so their duals are the whole of the nodal prices.
            "active demand": demand == p,
            "reactive demand": reactive == q,
            "active flow": self.p == self.net + self.losses + tree.children @ self.p,
            "reactive flow": self.q == reactive + reactive_losses + tree.children @ self.q,
            "voltage": self.voltage == after_drop(self.voltage, self.p, self.q) + rise,
            "current times voltage covers the flow": cp.SOC(current + sending, cp.vstack(sides)),
            "a head has no line": relative_current[tree.head] == 0,
            "lossless active flow": lossless_p == self.net + g + tree.children @ lossless_p,
            "lossless reactive flow": lossless_q == reactive - b + tree.children @ lossless_q,
            "lossless voltage": lossless_voltage == after_drop(lossless_voltage, lossless_p, lossless_q),
        }

        weights, level = market.terms.penalties, np.abs(tree.no_load)[:, None] ** 2
        if (rows := tree.v_min > 0).any():
            sag = tree.v_min[rows, None] ** 2 - cp.multiply(level, self.voltage)[rows]
            self._soft_limit("low voltage", weights.low_voltage, sag)
        if (rows := tree.v_max < np.inf).any():
            swell = cp.multiply(level, lossless_voltage)[rows] - tree.v_max[rows, None] ** 2
            self._soft_limit("high voltage", weights.high_voltage, swell)
        if (rows := tree.rated_current < np.inf).any():
            self._soft_limit("current", weights.current, self.current[rows] / tree.rated_current[rows, None] ** 2 - 1)
        if (cells := rows[:, None] & window.may_reverse[self.span, slots]).any():
            apparent = cp.norm(cp.vstack([cp.neg(lossless_p[cells]), cp.abs(lossless_q[cells])]), axis=0)
            self._soft_limit(
                "reverse flow", weights.reverse_flow, apparent / reverse_limit(tree)[cells.nonzero()[0]] - 1
            )

    def _soft_limit(self, name: str, weight: float, excess: Any) -> None:
        """Costs half the weight times the square of any excess above 0."""
        past = cp.Variable(excess.shape)  # it rests at 0 by itself, and a bound there would blur the duals
        self.constraints[name] = past >= np.sqrt(weight) * excess
        self.cost += cp.sum_squares(past) / 2


class TsoModel:
    """The generators meet `demand`, or the TSO runs short or spills. `before` is their output in the slot before."""

    def __init__(self, own: Generators, slope: float, demand: Any, before: Floats | None) -> None:
        size, (lowest, highest) = np.maximum(own.p_max, -own.p_min).mean(), own.price_range
        # The solver counts power in the size of a generator, since ECOS loses digits in the squares of large numbers.
        output = cp.Variable((len(own), demand.shape[0]))
        short, spill = (cp.Variable(demand.shape, nonneg=True) for _ in range(2))
        self.output, self.imbalance = size * output, size * (short - spill)
        self.cost = size * cp.sum(own.b @ output + highest * short - lowest * spill)
        self.cost += size**2 / 2 * cp.sum(own.a @ cp.square(output) + slope * (cp.square(short) + cp.square(spill)))
        self.constraints = {
            "balance": cp.sum(self.output, axis=0) + self.imbalance == demand,
            "least output": self.output >= own.p_min[:, None],
            "most output": self.output <= own.p_max[:, None],
        }
        path = self.output if before is None else cp.hstack([before[:, None], self.output])
        if (limited := np.isfinite(own.ramp)).any() and path.shape[1] > 1:
            move, ramp = cp.diff(path[limited], axis=1), own.ramp[limited, None]
            self.constraints |= {"ramp up": move <= ramp, "ramp down": move >= -ramp}


class PlannerModel:
    """All parties in one program, as a planner who knew every consumer would write it. Bills cancel, and stay out."""

    def __init__(self, market: FlexibilityCase, window: Window) -> None:
        self.consumers = [ConsumerModel(market, window, row) for row in range(len(market.schedulable))]
        p, q, slots = window.fixed_p, window.fixed_q, np.ones(window.width, bool)
        if self.consumers:
            demand = cp.vstack([consumer.demand for consumer in self.consumers])
            p, q = market.flexible_at @ demand + p, market.flexible_at @ cp.multiply(market.flexible_ratio, demand) + q
        spans = enumerate(market.feeders.spans)
        self.feeders = [FeederModel(market, window, feeder, slots, p[span], q[span]) for feeder, span in spans]
        self.imports = cp.sum([feeder.imports for feeder in self.feeders])
        self.tso = TsoModel(market.generators, market.terms.imbalance_slope, self.imports, window.dispatched)
        self.parties: list[Any] = [self.tso, *self.consumers, *self.feeders]
        self.cost = cp.sum([party.cost for party in self.parties])
