"""The operators' constraints as blocks of a program: all of them for `central`, and one at a time for `admm`."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.program import Block, Limit, Program, Solution, Term, summed_by, typical
from p2pstudy.grid.balanced.dc import dc_model, dc_reactance
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.bounds import sizes
from p2pstudy.markets.joint.losses import LossCurves
from p2pstudy.markets.joint.model import LineCosts
from p2pstudy.markets.joint.settings import JointSettings
from p2pstudy.markets.reasons import outside_voltage_limit, over_rating

# The typical sizes by which variables are scaled for the solver. None of them bounds anything.
VOLTAGE_SIZE = 0.05  # pu, as a deviation from the source
LEAST_LOSS_SIZE = 1e-8  # of the market's size
LEAST_REACTIVE_SIZE = 1e-9  # for a range of reactive power that has no width
FAR_RATING = 1e3  # a rating over this many times the market's size says nothing of the line's loss

_Entries = tuple[Ints, Floats | float, Ints]
"""Entry by entry: a row, a factor and a variable."""


class OperatorConstraints:
    """The grid of the buses in `own_bus`, and of every line that touches one of them.

    Arrays of variables hold an index for every agent, line or bus of the case, and -1 where there is no variable.
    `injection` is such an array for the agents. Unless it is `balanced`, the reference bus takes up any difference,
    which suits models in which the trades already balance the market.
    """

    def __init__(
        self, program: Program, case: Case, settings: JointSettings, own_bus: Flags, injection: Ints, balanced: bool
    ) -> None:
        self._program, self._case, self._grid, self._injection = program, case, case.grid, injection
        self.curves, grid, buses = LossCurves(case.grid, settings), case.grid, case.grid.buses
        self._lines = lines = self.curves.lines
        self._part = (1.0 * own_bus[lines.from_bus] + own_bus[lines.to_bus]) / 2
        self._own_bus, self._own_line = own_bus, self._part > 0
        self._feeder_bus, self._feeder_line = own_bus & (buses.operator != MAIN), self._own_line & lines.on_feeder
        self._is_hvdc = np.arange(len(lines)) >= len(grid.branches)
        slacks = np.flatnonzero(buses.slack)
        self._head = slacks[np.unique(buses.operator[slacks], return_index=True)[1]]
        self._size = np.bincount(buses.operator[case.agents.bus], sizes(case.agents), len(grid.operators))
        self._size[self._size == 0] = min(grid.per_mw, self._size.sum())
        self._flow_size = self._flow_sizes()

        above = buses.upstream[self._head]
        self.exchange = self._variables((above >= 0) & (own_bus[self._head] | own_bus[above]), self._size)
        self.flow = self._variables(self._own_line, self._flow_size)
        self.reactive_flow = self._variables(self._feeder_line, self._flow_size)
        self.v = self._variables(self._feeder_bus & ~buses.slack, VOLTAGE_SIZE)  # less `source_voltage`
        self.source_voltage = np.where(buses.slack, buses.v_set, buses.v_set[self._head][buses.operator])
        self._add_losses()
        self._add_active_balance(balanced)
        self._add_reactive_balance()
        self._add_angles()
        self._add_voltage_drops()
        self._add_ratings(self._own_line & self._is_hvdc)  # they bound a choice, so they hold without grid limits too
        if settings.grid_limits:
            self._add_limits()

    def add_costs(self, costs: LineCosts) -> None:
        """Adds these operators' part of the costs."""
        for variables, cost in (
            (self.loss, costs.loss * self._part),
            (self.flow, costs.flow * self._part),
            (self.reactive_flow, costs.reactive_flow),
            (self.v, self.curves.voltage_cost(costs)),
        ):
            self._program.add_cost(variables[variables >= 0], cost[variables >= 0])

    def read(self, solution: Solution) -> dict[str, Floats]:
        """Returns these operators' part of the fields of a dispatch, which add up over all operators."""
        buses, count = self._grid.buses, len(self._lines)
        price, reactive_price = np.zeros((2, len(buses)))
        price[self._balanced] = solution.marginal(self._balance)
        reactive_price[self.v >= 0] = solution.marginal(self._reactive_balance)
        up, down = (solution.marginal(rows) for rows in self._segment_rows)
        return {
            "q": _values(solution, self._q),
            "flow": _values(solution, self.flow) * self._part,
            "reactive_flow": _values(solution, self.reactive_flow),
            "loss": _values(solution, self.loss) * self._part,
            "segment_cost": np.bincount(self._segments.line, (down - up) * self._segments.slope, count) + 0.0,
            "grid_price": price[self._node],
            "reactive_price": reactive_price,
            "v": _values(solution, self.v) + np.where(self._feeder_bus, self.source_voltage, 0.0),
        }

    def _flow_sizes(self) -> Floats:
        """A cone is sensitive to its scale, so its line is sized by the flow that the agents could put on it."""
        grid, agents, rating = self._grid, self._case.agents, self._lines.rating
        operator = grid.buses.operator[self._lines.from_bus]
        size = np.where(np.isinf(rating), self._size[operator], np.minimum(rating, self._size.sum()))
        if not self.curves.quadratic.any():
            return size
        apparent = np.hypot(sizes(agents), agents.q)
        carried = np.append(dc_model(grid).transfer(grid.at_buses(agents.bus, apparent)), np.zeros(len(grid.links)))
        count = np.bincount(grid.buses.operator[agents.bus], minlength=len(grid.operators))
        expected = np.maximum(np.abs(carried), (self._size / np.maximum(count, 1))[operator])
        return np.where(self.curves.quadratic, np.minimum(rating, expected), size)

    def _variables(self, where: Flags, size: Floats | float) -> Ints:
        index = np.full(len(where), -1)
        index[where] = self._program.variables(int(where.sum()), np.broadcast_to(size, len(where))[where])
        return index

    def _add_losses(self) -> None:
        curves, total = self.curves, self._size.sum()
        self._segments = segments = curves.segments.take(self._own_line[curves.segments.line])
        size = np.maximum(segments.loss(self._lines.rating.clip(max=FAR_RATING * total)), LEAST_LOSS_SIZE * total)
        size = np.where(curves.quadratic, curves.r * self._flow_size**2, size)
        self.loss = self._variables(curves.lossy & self._own_line, size)
        flow, loss = self.flow[segments.line], self.loss[segments.line]
        self._segment_rows = [
            self._program.at_most([(sign * segments.slope, flow), (-1.0, loss)], -segments.offset) for sign in (1, -1)
        ]
        self._program.at_most([(-1.0, self.loss[(self.loss >= 0) & ~curves.quadratic])])
        for on_feeder in (False, True):
            if len(rows := np.flatnonzero(curves.quadratic & self._own_line & (self._lines.on_feeder == on_feeder))):
                self._add_loss_cones(rows, size[rows], on_feeder)

    def _add_loss_cones(self, rows: Ints, size: Floats, on_feeder: bool) -> None:
        """In scaled variables, w u >= f^2 + fq^2 is w + u >= |(w - u, 2 f, 2 fq)|, where u is the squared voltage."""
        start, end, tap = self._lines.from_bus[rows], self._lines.to_bus[rows], self.curves.tap[rows]
        u = self.source_voltage[start] / tap + self.source_voltage[end] - 1 if on_feeder else np.ones(len(rows))

        def loss_and_voltage(sign: float) -> tuple[list[Term], Floats]:
            own = np.arange(len(rows))
            entries: list[_Entries] = [(own, 1 / size, self.loss[rows])]
            entries += [(own, sign / tap, self.v[start]), (own, sign, self.v[end])]
            return [_term(np.ones(len(rows), bool), entries)], sign * u

        flows = (self.flow, self.reactive_flow) if on_feeder else (self.flow,)
        doubled = [([(2 / self._flow_size[rows], flow[rows])], 0.0) for flow in flows]
        self._program.in_cone([loss_and_voltage(1.0), loss_and_voltage(-1.0), *doubled])

    def _add_active_balance(self, balanced: bool) -> None:
        """An operator's slacks share one balance. Its right-hand side is a demand, so its marginal is the price."""
        buses, lines, head, count = self._grid.buses, self._lines, self._head, len(self._grid.buses)
        self._node = node = np.where(buses.slack, head[buses.operator], np.arange(count))
        self._balanced = self._own_bus & (node == np.arange(count))
        self._balanced[head[MAIN]] &= balanced
        start, end = node[lines.from_bus], node[lines.to_bus]
        entries: list[_Entries] = [
            (node[self._case.agents.bus], 1.0, self._injection),
            *((bus, sign, self.flow) for bus, sign in ((start, -1.0), (end, 1.0))),
            *((bus, -0.5, self.loss) for bus in (start, end)),
            (head, 1.0, self.exchange),
            (node[buses.upstream[head]], -1.0, self.exchange),
        ]
        self._balance = self._equal(self._balanced, entries, np.zeros(count))

    def _add_reactive_balance(self) -> None:
        """A feeder's head has no reactive balance: it supplies reactive power for free."""
        agents, lines, rows = self._case.agents, self._lines, self.v >= 0
        chosen = ~np.isnan(agents.q_min)
        self._q = self._variables(chosen & rows[agents.bus], np.fmax(agents.q_max - agents.q_min, LEAST_REACTIVE_SIZE))
        dispatched = self._q >= 0
        self._program.between(self._q[dispatched], agents.q_min[dispatched], agents.q_max[dispatched])
        entries: list[_Entries] = [
            (agents.bus, 1.0, self._q),
            (agents.bus, agents.q_ratio * ~chosen, self._injection),
            (lines.from_bus, -1.0, self.reactive_flow),
            (lines.to_bus, 1.0, self.reactive_flow),
        ]
        self._reactive_balance = self._equal(rows, entries, -self._grid.at_buses(agents.bus, agents.q * ~chosen))

    def _add_angles(self) -> None:
        """Angles are needed only where there are loops, since elsewhere the balances fix the flows."""
        grid, buses, branches = self._grid, self._grid.buses, self._grid.branches
        operator, count, own = grid.branch_operator, len(grid.operators), np.arange(len(grid.branches))
        meshed = np.bincount(operator, minlength=count) > np.bincount(buses.operator[~buses.slack], minlength=count)
        rows = meshed[operator] & self._own_line[own]
        self.reactance = x = np.where(operator == MAIN, dc_reactance(branches), branches.x) / grid.base_power
        touched = np.isin(np.arange(len(buses)), [branches.from_bus[rows], branches.to_bus[rows]])
        self.angle = self._variables(touched & ~buses.slack, typical(np.abs(x * self._flow_size[own])[rows]))
        entries: list[_Entries] = [
            (own, 1.0, self.angle[branches.from_bus]),
            (own, -1.0, self.angle[branches.to_bus]),
            (own, -x, self.flow[own]),
            (own, branches.r / grid.base_power, self.reactive_flow[own]),
        ]
        fixed = buses.slack_angle[branches.from_bus] - buses.slack_angle[branches.to_bus]
        self._equal(rows, entries, branches.shift - fixed)

    def _add_voltage_drops(self) -> None:
        grid, branches, own = self._grid, self._grid.branches, np.arange(len(self._grid.branches))
        entries: list[_Entries] = [
            (own, 1 / branches.tap, self.v[branches.from_bus]),
            (own, -1.0, self.v[branches.to_bus]),
            (own, -branches.r / grid.base_power, self.flow[own]),
            (own, -branches.x / grid.base_power, self.reactive_flow[own]),
        ]
        fixed = self.source_voltage[branches.from_bus] / branches.tap - self.source_voltage[branches.to_bus]
        self._equal(self._feeder_line[own], entries, -fixed)

    def _add_limits(self) -> None:
        buses, lines = self._grid.buses, self._lines
        transmission = self._own_line & ~lines.on_feeder & ~self._is_hvdc
        self._add_ratings(transmission)
        self._add_angle_limits(np.flatnonzero(transmission))
        rated = np.flatnonzero(self._feeder_line & np.isfinite(lines.rating))
        flows = self.flow[rated], self.reactive_flow[rated]
        self._program.within_circle(*flows, lines.rating[rated], self._overload(rated))
        free = np.flatnonzero(self.v >= 0)
        broken = Limit(lambda row, amount: outside_voltage_limit(buses.name[free[row]], amount))
        low, high = (limit[free] - self.source_voltage[free] for limit in (buses.v_min, buses.v_max))
        self._program.between(self.v[free], low, high, broken)

    def _add_ratings(self, where: Flags) -> None:
        rating = self._lines.rating[where]
        self._program.between(self.flow[where], -rating, rating, self._overload(np.flatnonzero(where)))

    def _add_angle_limits(self, rows: Ints) -> None:
        """The angle across a branch is x f + shift, so its limits bound the flow."""
        branches, x = self._grid.branches.take(rows), self.reactance[rows]
        low, high = np.sort(
            [(limit - branches.shift) / x for limit in (branches.angle_min, branches.angle_max)], axis=0
        )

        def says(row: int, amount: float) -> str:
            return f"line {branches.name[row]} {np.degrees(abs(amount * x[row])):.3g} degrees over its angle limit"

        self._program.between(self.flow[rows], low, high, Limit(says))

    def _overload(self, rows: Ints) -> Limit:
        return Limit(lambda row, amount: over_rating(self._lines.name[rows[row]], amount, self._grid.power_unit))

    def _equal(self, where: Flags, entries: list[_Entries], bound: Floats) -> Block:
        return self._program.equal([_term(where, entries)], bound[where])


def _term(where: Flags, entries: list[_Entries]) -> Term:
    """Keeps only these rows, and only the entries that have a variable."""
    row, variable = (np.concatenate([entry[part] for entry in entries]) for part in (0, 2))
    factor = np.concatenate([np.full(len(entry[0]), entry[1]) for entry in entries])
    used = where[row] & (variable >= 0) & (factor != 0)
    return summed_by((np.cumsum(where) - 1)[row[used]], int(where.sum()), factor[used]), variable[used]


def _values(solution: Solution, variables: Ints) -> Floats:
    return np.where(variables >= 0, solution[variables], 0.0)
