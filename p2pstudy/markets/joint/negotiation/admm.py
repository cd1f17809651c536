"""The market as a negotiation between every agent, each TSO and each DSO.

Four kinds of row couple them: a trade's reciprocity, its injection into the grid, its share of the losses, and what two
operators must agree on at their border. In each round every party moves its own terms towards targets that would close
each row at the row's price; the price then follows the remaining gap.
"""

from dataclasses import dataclass

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Flags, Floats, Ints, Rows
from p2pstudy.base.input_log import note_retry
from p2pstudy.base.program import Program
from p2pstudy.markets.bounds import sizes, typical_price
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.joint.allocation import allocation_matrix, trade_rows
from p2pstudy.markets.joint.fast.operators import OperatorConstraints
from p2pstudy.markets.joint.model import JointDispatch, LineCosts, Lines, SystemOperators
from p2pstudy.markets.joint.settings import JointSettings
from p2pstudy.markets.joint.verification import MARKET_ERROR, fault_in
from p2pstudy.markets.negotiation import Rounds, balanced_penalty

FIRST_PENALTY = 3.0  # times the typical price over the largest power; it is then adapted to the residuals
LOSS_SIZE = 0.01  # of the largest power: the scale of an operator's losses, for its solver
SUMMED_RESIDUALS = 100  # times the tolerance: a balance adds up the residuals of many rows
SHORTEST_TURN = 50  # rounds; shorter cycles fade quickly without help
CAME_BACK = 0.3  # of their furthest distance: powers this near to their start have gone in a circle
LONGER_WATCH = 1.5  # the factor by which the watch for a cycle grows while it finds none
FEE_STEPS = 25  # each divides the error of an agent's price by 4 at least, so this many leave only rounding


class _Coupling:
    """Rows whose terms must sum to 0. `terms[k]` is party k's; `held` marks the terms that exist."""

    def __init__(self, held: Floats) -> None:
        self.held, self.terms, self.price = held, np.zeros(held.shape), np.zeros(held.shape[1])
        self._agreed = self.terms.copy()
        self._sums, self._summed = np.zeros((len(held) + 1, held.shape[1])), 0

    def targets(self, penalty: float) -> Floats:
        return (self._agreed - self.price / penalty) * self.held

    def settle(self, penalty: float) -> tuple[float, float]:
        """Moves the prices. Returns the widest gap, and how far the agreed values moved."""
        gap = self.terms.sum(axis=0)
        mean = gap / self.held.sum(axis=0)
        self.price += penalty * mean
        before, self._agreed = self._agreed, (self.terms - mean) * self.held
        self._sums += np.vstack([self._agreed, self.price])
        self._summed += 1
        return np.abs(gap).max(initial=0), np.abs(self._agreed - before).max(initial=0)

    def begin_mean(self, from_the_mean: bool) -> None:
        """Begins a new mean over the rounds, after moving to the last mean if asked."""
        if from_the_mean:
            mean = self._sums / self._summed
            self._agreed, self.price = mean[:-1], mean[-1]
        self._sums, self._summed = np.zeros(self._sums.shape), 0


@dataclass(frozen=True, eq=False)
class _BorderTerms(Rows):
    """An operator's terms of the rows at its borders. Each is a factor times one of its variables."""

    side: Ints
    row: Ints
    factor: Floats
    variable: Ints


class _Borders:
    """Neighbours agree on a feeder's exchange, and on a tie line's flow, its loss and the angle at its from end."""

    def __init__(self, case: Case, operators: SystemOperators) -> None:
        buses, lines = case.grid.buses, Lines.of(case.grid)
        heads = np.flatnonzero(buses.upstream >= 0)
        self._feeder, first = np.unique(buses.operator[heads], return_index=True)
        self._tie = np.flatnonzero(operators.of_bus[lines.from_bus] != operators.of_bus[lines.to_bus])
        self._ac_tie = self._tie[self._tie < len(case.grid.branches)]
        self._angle_bus, ties = lines.from_bus[self._ac_tie], np.concatenate([self._tie, self._tie, self._ac_tie])
        one = np.append(heads[first], lines.from_bus[ties])
        other = np.append(buses.upstream[heads[first]], lines.to_bus[ties])
        self.party = operators.of_bus[np.array([one, other])]  # by side and row

    def terms_of(self, operator: int, grid: OperatorConstraints) -> _BorderTerms:
        """An angle counts as the flow that it would drive through the tie line. A lossless tie has no loss to agree."""
        powers = np.concatenate([grid.exchange[self._feeder], grid.flow[self._tie], grid.loss[self._tie]])
        variable = np.append(powers, grid.angle[self._angle_bus])
        factor = np.append(np.ones(len(powers)), 1 / grid.reactance[self._ac_tie])
        side, row = np.nonzero((self.party == operator) & (variable >= 0))
        return _BorderTerms(side, row, factor[row] * (1 - 2 * side), variable[row])


class _NegotiatingOperator:
    """A TSO or a DSO. It knows its own grid, and of the agents only what they ask to inject."""

    def __init__(self, case: Case, settings: JointSettings, own_bus: Flags, rows: Floats, shares: Floats) -> None:
        """`rows` counts each agent's rows, and `shares` are the rows' shares of this operator's part of each line."""
        self._solver, self._program, self._rows, size = settings.solver, Program(), rows, sizes(case.agents)
        self.agents = own_bus[case.agents.bus]
        self._injection = np.full(len(self.agents), -1)
        self._injection[self.agents] = self._program.variables(int(self.agents.sum()), size[self.agents])
        self.grid = OperatorConstraints(self._program, case, settings, own_bus, self._injection, balanced=False)
        self.loss, self.shares = self.grid.loss[self.grid.loss >= 0], shares[:, self.grid.loss >= 0]
        root = np.linalg.qr(self.shares, mode="r")  # |shares @ loss| is |root @ loss|, in far fewer rows
        self._rooted = self._program.variables(len(root), LOSS_SIZE * size.max())
        self._program.equal([(root, self.loss), (-1.0, self._rooted)])

    def answer(
        self, injection: Floats, losses: Floats, border: _BorderTerms, agreed: Floats, penalty: float, costs: LineCosts
    ) -> None:
        """Comes as near to the targets for its injections, losses and borders as its grid allows."""
        program, weight = self._program, penalty / self._rows[self.agents]
        program.clear_cost()
        self.grid.add_costs(costs)
        program.add_cost(self._injection[self.agents], -weight * injection[self.agents], weight)
        program.add_cost(self.loss, -penalty * (losses @ self.shares))
        program.add_cost(self._rooted, 0.0, penalty)
        variable, term = np.unique(border.variable, return_inverse=True)  # tie lines can share an angle
        slope, curvature = np.bincount(term, -border.factor * agreed), np.bincount(term, border.factor**2)
        program.add_cost(variable, penalty * slope, penalty * curvature)
        self.solution = program.solve(self._solver, quick=True)
        self.injection = np.where(self.agents, self.solution[self._injection], 0.0)


class _JointNegotiation:
    def __init__(self, case: Case, settings: JointSettings) -> None:
        self.case, operators = case, SystemOperators.of(case.grid, settings)
        self.one, other = trade_rows(case)
        self.rows, self.p = np.bincount(self.one).astype(float), np.zeros(len(case.agents))
        self.fee = fees_of(case.grid, case.agents.bus, settings.fees).between(self.one, other) / 2
        shares, borders = allocation_matrix(case, settings), _Borders(case, operators)
        self.operators = [
            _NegotiatingOperator(case, settings, operators.of_bus == number, self.rows, shares * part)
            for number, part in enumerate(operators.parts(Lines.of(case.grid)).toarray())
        ]
        self.border_terms = [borders.terms_of(number, operator.grid) for number, operator in enumerate(self.operators)]
        self.reciprocity = _Coupling(np.ones((2, len(other) // 2)))
        self.grid_use = _Coupling(np.ones((2, len(other))))  # the operator's injection, less the agent's
        sellers_of_loss = [operator.shares.any(axis=1) for operator in self.operators]
        self.loss_purchase = _Coupling(np.array([*sellers_of_loss, np.ones(len(other))]))
        self.border = _Coupling(np.ones(borders.party.shape))
        self.couplings = (self.reciprocity, self.grid_use, self.loss_purchase, self.border)

    def round(self, penalty: float, costs: LineCosts) -> tuple[float, float]:
        """Lets every party answer once. Returns the primal and the dual residual."""
        trade, use, loss, border = (coupling.targets(penalty) for coupling in self.couplings)
        self._agents_answer(-trade.ravel(), -use[1], -loss[-1], penalty)
        asked, granted = np.bincount(self.one, use[0]), np.zeros(len(self.rows))
        for number, (operator, own) in enumerate(zip(self.operators, self.border_terms, strict=True)):
            operator.answer(asked, loss[number], own, border[own.side, own.row], penalty, costs)
            granted += operator.injection
            self.loss_purchase.terms[number] = operator.shares @ operator.solution[operator.loss]
            self.border.terms[own.side, own.row] = own.factor * operator.solution[own.variable]
        self.grid_use.terms[0] = use[0] + ((granted - asked) / self.rows)[self.one]
        gap, move = np.max([coupling.settle(penalty) for coupling in self.couplings], axis=0)
        return gap, penalty * move

    def _agents_answer(self, trade: Floats, injection: Floats, loss: Floats, penalty: float) -> None:
        """Each agent finds, on its own, the price at which its rows add up to what it would produce at that price."""
        agents, one = self.case.agents, self.one

        def rows_at(price: Floats) -> tuple[Floats, Floats]:
            pull = injection - price[one] / penalty
            free = (2 * trade + pull - loss) / 3
            sold = free - np.clip(free, -2 * self.fee / (3 * penalty), 2 * self.fee / (3 * penalty))
            return sold, (pull - sold + loss) / 2

        def total_at(price: Floats) -> Floats:
            return np.bincount(one, np.add(*rows_at(price)))

        # A row's total falls by between 1/2 and 2/3 of price / penalty, so this contracts by 1/4 at least; without
        # fees the slope is the steeper one throughout, and the first step is exact.
        slope, self.price = 2 * self.rows / (3 * penalty), np.zeros(len(agents))
        for _ in range(FEE_STEPS if self.fee.any() else 1):
            at_zero = total_at(self.price) + slope * self.price
            self.p = agents.best_response(at_zero, slope)
            self.price = (at_zero - self.p) / slope
        sold, bought_loss = rows_at(self.price)
        self.reciprocity.terms[:] = -sold.reshape(2, -1)
        self.grid_use.terms[1], self.loss_purchase.terms[-1] = -(sold + bought_loss), -bought_loss


class _CycleWatch:
    """Where costs are linear the proposals spiral around the solution, and neither penalty nor step changes that.

    But the mean of a whole turn lies near its centre. So when the proposals come back to where they have been, the
    negotiation goes on from the mean of the rounds between.
    """

    def __init__(self, market: _JointNegotiation) -> None:
        self._market, self._longest = market, 2.0 * SHORTEST_TURN
        self._start, self._rounds, self._furthest, self._last_away = market.p, 0, 0.0, 0.0

    def after_round(self) -> None:
        away = float(np.linalg.norm(self._market.p - self._start))
        self._rounds, self._furthest = self._rounds + 1, max(self._furthest, away)
        came_back = self._last_away < min(away, CAME_BACK * self._furthest)  # it was near, and now it leaves again
        self._last_away = away
        if came_back and self._rounds >= SHORTEST_TURN:
            note_retry("the negotiation went in a circle, so it went on from the circle's centre")
            self._begin(from_the_mean=True)
        elif self._rounds >= self._longest:  # the start was on no circle, or the circle is longer than the watch
            self._longest *= LONGER_WATCH
            self._begin(from_the_mean=False)

    def _begin(self, from_the_mean: bool) -> None:
        for coupling in self._market.couplings:
            coupling.begin_mean(from_the_mean)
        self._start, self._rounds, self._furthest, self._last_away = self._market.p, 0, 0.0, 0.0


def solve_admm(case: Case, settings: JointSettings, costs: LineCosts) -> JointDispatch:
    market, power, price = _JointNegotiation(case, settings), sizes(case.agents).max(), typical_price(case.agents)
    rounds, penalty = Rounds(settings.max_iterations, settings.tolerance, power, price), FIRST_PENALTY * price / power
    watch = _CycleWatch(market)
    for number in rounds:
        rounds.record(*market.round(penalty, costs))
        watch.after_round()
        penalty = balanced_penalty(penalty, number, rounds)
    parts = [operator.grid.read(operator.solution) for operator in market.operators]
    fields = {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}
    found = JointDispatch(market.p, trade_price=np.zeros(len(market.p)), **fields, **rounds.verdict())
    # What an agent perceives holds the grid's prices, for reactive power too; the rest is its trade price.
    found = found.but(trade_price=market.price - found.price(case), iterations=rounds.table())
    error = max(MARKET_ERROR, SUMMED_RESIDUALS * settings.tolerance)
    if rounds.converged and (fault := fault_in(case, market.operators[0].grid.curves, settings, found, error)):
        return found.but(status="not_converged", message=f"the negotiation ended where {fault}; lower market.tolerance")
    return found
