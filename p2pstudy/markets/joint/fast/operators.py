"""The operators' constraints as blocks of a program: all of them for `central`, one at a time for `admm`."""

from collections.abc import Sequence

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.program import Block, Limit, Program, Solution, summed_by, typical
from p2pstudy.grid.balanced.dc import dc_reactance
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.bounds import sizes
from p2pstudy.markets.joint.model import Lines, loss_pieces
from p2pstudy.markets.joint.settings import JointSettings
from p2pstudy.markets.reasons import outside_voltage_limit, over_rating

_Term = tuple[Ints, Floats | float, Ints]
"""Entry by entry: a row, a factor and a variable."""


class Operators:
    """Variable arrays hold an index for every agent, line or bus of the case, and -1 where these operators have none.

    `injection` is such an array for the agents. Without `reference_balance` the reference bus takes up any
    difference, for models in which the trades already balance the market.
    """

    def __init__(
        self,
        program: Program,
        case: Case,
        settings: JointSettings,
        operators: Sequence[int],
        injection: Ints,
        reference_balance: bool,
    ) -> None:
        self._program, self._case, self._grid, self._settings = program, case, case.grid, settings
        grid, self._lines, self._injection = case.grid, Lines.of(case.grid), injection
        self._own_bus, self._own_line = (
            np.isin(grid.buses.operator, operators),
            np.isin(self._lines.operator, operators),
        )
        self._feeder_bus = self._own_bus & (grid.buses.operator != MAIN)
        self._feeder_line = self._own_line & (self._lines.operator != MAIN)
        self._size = np.bincount(grid.buses.operator[case.agents.bus], sizes(case.agents), len(grid.operators))
        self._size[self._size == 0] = grid.per_mw
        self._flow_size = np.minimum(self._lines.rating, self._size.sum())
        self._flow_size = np.where(np.isinf(self._lines.rating), self._size[self._lines.operator], self._flow_size)

        feeders = np.arange(len(grid.operators)) != MAIN
        self.exchange = self._variables(
            feeders & (MAIN in operators or np.isin(np.arange(len(feeders)), operators)), self._size
        )
        self.flow = self._variables(self._own_line, self._flow_size)
        self.reactive_flow = self._variables(self._feeder_line, self._flow_size)
        self.v = self._variables(self._feeder_bus & ~grid.buses.slack, 0.05)  # less the source voltage
        self._add_losses()
        self._add_active_balance(reference_balance)
        self._add_reactive_balance()
        self._add_angles()
        self._add_voltage_drops()
        self._add_link_ratings()
        if settings.grid_limits:
            self._add_limits()

    def read(self, solution: Solution) -> dict[str, Floats]:
        """Fields of a JointDispatch, 0 where they are another operator's."""
        buses, count = self._grid.buses, len(self._lines)
        price, reactive_price = np.zeros((2, len(buses)))
        price[self._balanced] = solution.marginal(self._balance)
        reactive_price[self.v >= 0] = solution.marginal(self._reactive_balance)
        up, down = (solution.marginal(rows) for rows in self._loss_rows)
        return {
            "q": _values(solution, self._q),
            "flow": _values(solution, self.flow),
            "reactive_flow": _values(solution, self.reactive_flow),
            "loss": _values(solution, self.loss),
            "loss_cost_of_flow": np.bincount(self._pieces.line, (down - up) * self._pieces.slope, count) + 0.0,
            "grid_price": price[self._node],
            "reactive_price": reactive_price,
            "v": _values(solution, self.v) + self._source * self._feeder_bus,
        }

    def _variables(self, where: Flags, size: Floats | float) -> Ints:
        index = np.full(len(where), -1)
        index[where] = self._program.variables(int(where.sum()), np.broadcast_to(size, len(where))[where])
        return index

    def _add_losses(self) -> None:
        pieces = loss_pieces(self._grid, self._settings)
        self._pieces = pieces = pieces.take(self._own_line[pieces.line])
        size = np.maximum(pieces.loss(self._lines.rating.clip(max=1e3 * self._size.sum())), 1e-6 * self._grid.per_mw)
        self.loss = self._variables(np.isin(np.arange(len(self._lines)), pieces.line), size)
        flow, loss = self.flow[pieces.line], self.loss[pieces.line]
        self._loss_rows = [
            self._program.at_most([(sign * pieces.slope, flow), (-1.0, loss)], -pieces.offset) for sign in (1, -1)
        ]
        self._program.at_most([(-1.0, self.loss[self.loss >= 0])])

    def _add_active_balance(self, reference_balance: bool) -> None:
        """An operator's slacks share one balance. Its right-hand side is a demand, so its marginal is the price."""
        buses, lines, count = self._grid.buses, self._lines, len(self._grid.buses)
        slacks = np.flatnonzero(buses.slack)
        head = slacks[np.unique(buses.operator[slacks], return_index=True)[1]]
        self._node = node = np.where(buses.slack, head[buses.operator], np.arange(count))
        self._balanced = self._own_bus & (node == np.arange(count))
        self._balanced[head[MAIN]] &= reference_balance
        start, end = node[lines.from_bus], node[lines.to_bus]
        terms: list[_Term] = [
            (node[self._case.agents.bus], 1.0, self._injection),
            *((bus, sign, self.flow) for bus, sign in ((start, -1.0), (end, 1.0))),
            *((bus, -0.5, self.loss) for bus in (start, end)),
            (head, 1.0, self.exchange),
            (node[buses.upstream[head]], -1.0, self.exchange),
        ]
        self._balance = self._equal(self._balanced, terms, np.zeros(count))

    def _add_reactive_balance(self) -> None:
        """Heads have none: they supply reactive power for free."""
        agents, lines, rows = self._case.agents, self._lines, self.v >= 0
        chosen = ~np.isnan(agents.q_min)
        self._q = self._variables(chosen & rows[agents.bus], np.fmax(agents.q_max - agents.q_min, 1e-9))
        dispatched = self._q >= 0
        self._program.between(self._q[dispatched], agents.q_min[dispatched], agents.q_max[dispatched])
        terms: list[_Term] = [
            (agents.bus, 1.0, self._q),
            (agents.bus, agents.q_ratio * ~chosen, self._injection),
            (lines.from_bus, -1.0, self.reactive_flow),
            (lines.to_bus, 1.0, self.reactive_flow),
        ]
        self._reactive_balance = self._equal(rows, terms, -self._grid.at_buses(agents.bus, agents.q * ~chosen))

    def _add_angles(self) -> None:
        """Only where there are loops: elsewhere the balances fix the flows."""
        grid, buses, branches = self._grid, self._grid.buses, self._grid.branches
        operator, count, own = grid.branch_operator, len(grid.operators), np.arange(len(grid.branches))
        meshed = np.bincount(operator, minlength=count) > np.bincount(buses.operator[~buses.slack], minlength=count)
        rows = meshed[operator] & self._own_line[own]
        x = np.where(operator == MAIN, dc_reactance(branches), branches.x) / grid.base_power
        size = typical(np.abs(x * self._flow_size[own])[rows])
        angle = self._variables(meshed[buses.operator] & self._own_bus & ~buses.slack, size)
        terms: list[_Term] = [
            (own, 1.0, angle[branches.from_bus]),
            (own, -1.0, angle[branches.to_bus]),
            (own, -x, self.flow[own]),
            (own, branches.r / grid.base_power, self.reactive_flow[own]),
        ]
        self._equal(
            rows, terms, branches.shift - buses.slack_angle[branches.from_bus] + buses.slack_angle[branches.to_bus]
        )

    def _add_voltage_drops(self) -> None:
        grid, buses, branches = self._grid, self._grid.buses, self._grid.branches
        source, own = np.ones(len(grid.operators)), np.arange(len(branches))
        source[buses.operator[buses.slack]] = buses.v_set[buses.slack]
        self._source = np.where(buses.slack, buses.v_set, source[buses.operator])
        terms: list[_Term] = [
            (own, 1 / branches.tap, self.v[branches.from_bus]),
            (own, -1.0, self.v[branches.to_bus]),
            (own, -branches.r / grid.base_power, self.flow[own]),
            (own, -branches.x / grid.base_power, self.reactive_flow[own]),
        ]
        self._equal(
            self._feeder_line[own],
            terms,
            self._source[branches.to_bus] - self._source[branches.from_bus] / branches.tap,
        )

    def _equal(self, where: Flags, terms: list[_Term], bound: Floats) -> Block:
        """Adds only these rows, and of each term only the entries that have a variable."""
        row, variable = (np.concatenate([term[part] for term in terms]) for part in (0, 2))
        factor = np.concatenate([np.full(len(term[0]), term[1]) for term in terms])
        used = where[row] & (variable >= 0) & (factor != 0)
        sums = summed_by((np.cumsum(where) - 1)[row[used]], int(where.sum()), factor[used])
        return self._program.equal([(sums, variable[used])], bound[where])

    def _add_link_ratings(self) -> None:
        """A converter's rating holds even without grid limits: it bounds a choice, and not a consequence."""
        self._rate(self._own_line & (np.arange(len(self._lines)) >= len(self._grid.branches)))

    def _add_limits(self) -> None:
        grid, lines = self._grid, self._lines
        self._rate(self._own_line & ~self._feeder_line & (np.arange(len(lines)) < len(grid.branches)))
        rated = np.flatnonzero(self._feeder_line & np.isfinite(lines.rating))
        self._program.within_circle(
            self.flow[rated], self.reactive_flow[rated], lines.rating[rated], self._overload(rated)
        )
        free = np.flatnonzero(self.v >= 0)
        broken = Limit(lambda row, amount: outside_voltage_limit(grid.buses.name[free[row]], amount))
        low, high = (limit[free] - self._source[free] for limit in (grid.buses.v_min, grid.buses.v_max))
        self._program.between(self.v[free], low, high, broken)

    def _rate(self, where: Flags) -> None:
        rating = self._lines.rating[where]
        self._program.between(self.flow[where], -rating, rating, self._overload(np.flatnonzero(where)))

    def _overload(self, lines: Ints) -> Limit:
        grid = self._grid
        name = np.concatenate([grid.branches.name, grid.links.name])
        return Limit(lambda row, amount: over_rating(name[lines[row]], amount, grid.power_unit))


def _values(solution: Solution, variables: Ints) -> Floats:
    return np.where(variables >= 0, solution[variables], 0.0)
