"""The market as a negotiation between every agent, the TSO and each DSO.

Four kinds of row couple them: a trade's reciprocity, its injection into the grid, its share of the losses, and a
feeder's exchange. In each round every party moves its own terms towards targets that would close each row at the row's
price; the price then follows the remaining gap.
"""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Floats
from p2pstudy.base.program import Program
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.bounds import sizes, typical_price
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.joint.allocation import allocation_matrix, trade_rows
from p2pstudy.markets.joint.fast.operators import Operators
from p2pstudy.markets.joint.model import JointDispatch
from p2pstudy.markets.joint.settings import JointSettings
from p2pstudy.markets.negotiation import Rounds, balanced_penalty


class _Coupling:
    """Rows whose terms must sum to 0. `terms[k]` is party k's; `held` marks the terms that exist."""

    def __init__(self, held: Floats) -> None:
        self.held, self.terms, self.price = held, np.zeros(held.shape), np.zeros(held.shape[1])
        self._agreed = self.terms.copy()

    def targets(self, penalty: float) -> Floats:
        return (self._agreed - self.price / penalty) * self.held

    def settle(self, penalty: float) -> tuple[float, float]:
        """Moves the prices. Returns the widest gap, and how far the agreed values moved."""
        gap = self.terms.sum(axis=0)
        mean = gap / self.held.sum(axis=0)
        self.price += penalty * mean
        before, self._agreed = self._agreed, (self.terms - mean) * self.held
        return np.abs(gap).max(initial=0), np.abs(self._agreed - before).max(initial=0)


class _NegotiatingOperator:
    """Knows its own grid, and of the agents only what they ask to inject."""

    def __init__(self, case: Case, settings: JointSettings, number: int, rows: Floats, shares: Floats) -> None:
        self._solver, self._program, self._rows = settings.solver, Program(), rows
        self.agents = case.grid.buses.operator[case.agents.bus] == number
        self._injection = np.full(len(self.agents), -1)
        self._injection[self.agents] = self._program.variables(int(self.agents.sum()), sizes(case.agents)[self.agents])
        self.grid = Operators(self._program, case, settings, [number], self._injection, reference_balance=False)
        self.loss, self.exchange = self.grid.loss[self.grid.loss >= 0], self.grid.exchange[self.grid.exchange >= 0]
        self.shares = shares[:, self.grid.loss >= 0]
        root = np.linalg.qr(self.shares, mode="r")  # |shares @ loss| is |root @ loss|, in far fewer rows
        self._rooted = self._program.variables(len(root), 0.01 * sizes(case.agents).max())
        self._program.equal([(root, self.loss), (-1.0, self._rooted)])

    def answer(self, injection: Floats, losses: Floats, exchange: Floats, penalty: float, loss_penalty: float) -> None:
        """Comes as near to the targets as its grid allows."""
        program, weight = self._program, penalty / self._rows[self.agents]
        program.clear_cost()
        program.add_cost(self._injection[self.agents], -weight * injection[self.agents], weight)
        program.add_cost(self.loss, loss_penalty - penalty * (losses @ self.shares))
        program.add_cost(self._rooted, 0.0, penalty)
        program.add_cost(self.exchange, -penalty * exchange, penalty)
        self.solution = program.solve(self._solver)
        self.injection = np.where(self.agents, self.solution[self._injection], 0.0)


class _JointNegotiation:
    def __init__(self, case: Case, settings: JointSettings) -> None:
        self.case = case
        self.one, other = trade_rows(case)
        self.rows = np.bincount(self.one).astype(float)
        self.fee = fees_of(case.grid, case.agents.bus, settings.fees).between(self.one, other) / 2
        shares, count = allocation_matrix(case, settings.loss_allocation), len(case.grid.operators)
        self.operators = [_NegotiatingOperator(case, settings, number, self.rows, shares) for number in range(count)]
        self.reciprocity = _Coupling(np.ones((2, len(other) // 2)))
        self.grid_use = _Coupling(np.ones((2, len(other))))  # the operator's injection, less the agent's
        sellers_of_loss = [operator.shares.any(axis=1) for operator in self.operators]
        self.loss_purchase = _Coupling(np.array([*sellers_of_loss, np.ones(len(other))]))
        self.exchange = _Coupling(np.ones((2, count - 1)))  # what a DSO takes, less what the TSO gives

    def round(self, penalty: float, loss_penalty: float) -> tuple[float, float]:
        couplings = (self.reciprocity, self.grid_use, self.loss_purchase, self.exchange)
        trade, use, loss, exchange = (coupling.targets(penalty) for coupling in couplings)
        self._agents_answer(-trade.ravel(), -use[1], -loss[-1], penalty)
        asked, granted = np.bincount(self.one, use[0]), np.zeros(len(self.rows))
        for number, operator in enumerate(self.operators):
            side, own, sign = (1, slice(None), -1) if number == MAIN else (0, slice(number - 1, number), 1)
            operator.answer(asked, loss[number], sign * exchange[side, own], penalty, loss_penalty)
            granted += operator.injection
            self.loss_purchase.terms[number] = operator.shares @ operator.solution[operator.loss]
            self.exchange.terms[side, own] = sign * operator.solution[operator.exchange]
        self.grid_use.terms[0] = use[0] + ((granted - asked) / self.rows)[self.one]
        gap, move = np.max([coupling.settle(penalty) for coupling in couplings], axis=0)
        return gap, penalty * move

    def _agents_answer(self, trade: Floats, injection: Floats, loss: Floats, penalty: float) -> None:
        """Each agent on its own: the price at which its rows add up to what it would produce at that price."""
        agents, one = self.case.agents, self.one

        def rows_at(price: Floats) -> tuple[Floats, Floats]:
            pull = injection - price[one] / penalty
            free = (2 * trade + pull - loss) / 3
            sold = free - np.clip(free, -2 * self.fee / (3 * penalty), 2 * self.fee / (3 * penalty))
            return sold, (pull - sold + loss) / 2

        def total_at(price: Floats) -> Floats:
            return np.bincount(one, np.add(*rows_at(price)))

        # A row's total falls by between 1/2 and 2/3 of price / penalty, so this contracts by 1/4 at least; without
        # fees the slope is the steeper one throughout, and the first pass is exact.
        slope, self.price = 2 * self.rows / (3 * penalty), np.zeros(len(agents))
        for _ in range(25 if self.fee.any() else 1):
            at_zero = total_at(self.price) + slope * self.price
            self.p = np.clip((at_zero - slope * agents.b) / (1 + slope * agents.a), agents.p_min, agents.p_max)
            self.price = (at_zero - self.p) / slope
        sold, bought_loss = rows_at(self.price)
        self.reciprocity.terms[:] = -sold.reshape(2, -1)
        self.grid_use.terms[1], self.loss_purchase.terms[-1] = -(sold + bought_loss), -bought_loss


def solve_admm(case: Case, settings: JointSettings, loss_penalty: float) -> JointDispatch:
    market, power, price = _JointNegotiation(case, settings), sizes(case.agents).max(), typical_price(case.agents)
    rounds, penalty = Rounds(settings.max_iterations, settings.tolerance, power, price), 3 * price / power
    for number in rounds:
        rounds.record(*market.round(penalty, loss_penalty))
        penalty = balanced_penalty(penalty, number, rounds)
    parts = [operator.grid.read(operator.solution) for operator in market.operators]
    fields = {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}
    # A DSO also prices the reactive power that follows an agent's power factor; that is no part of the trade price.
    bus, ratio = case.agents.bus, case.agents.q_ratio * np.isnan(case.agents.q_min)
    return JointDispatch(
        market.p,
        trade_price=market.price - fields["grid_price"][bus] - ratio * fields["reactive_price"][bus],
        **fields,
        **rounds.verdict(),
        iterations=rounds.table(),
    )
