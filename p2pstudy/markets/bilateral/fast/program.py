"""The clearing as a sparse quadratic program over the trades between places.

Where places are many, few pairs of them carry trade. So the program starts from each place's cheapest partners, and
takes in those that its prices call for.
"""

from dataclasses import replace

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.program import Block, Program, Solution, Term, summed_by
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.bilateral.fast.pool import clear_pool
from p2pstudy.markets.bilateral.model import BilateralClearing, BilateralMarket, Charges, objection
from p2pstudy.markets.bounds import add_agents
from p2pstudy.markets.charges.operator import LimitRows

ALL_PAIRS_UP_TO = 600  # so few pairs of places are solved sooner at once than in steps
PARTNERS = 6  # that each place starts with, and that it may gain in each step
WORTH_ADDING = 1e-7  # of the typical price: the gain per unit that is more than the solver's last digits
TIE_SPREAD = 1e-9  # of the highest cost; it only decides which of equally cheap partners come first


class CentralClearer:
    """Keeps the pairs that it has taken in, so that clearing again under other charges starts from them."""

    def __init__(self, market: BilateralMarket) -> None:
        self._market, self._places, self._cost = market, market.places, market.places.cost
        self._allowed, self._partners = np.isfinite(self._cost), PARTNERS
        few = market.per_trade or self._allowed.sum() <= ALL_PAIRS_UP_TO
        self._used = self._allowed if few else _cheapest(self._cost, PARTNERS, self._allowed)

    def __call__(self, charges: Charges, rows: LimitRows | None = None) -> BilateralClearing:
        market = self._market
        if market.open_to_all and rows is None and np.ptp(self._cost) == 0 and not market.agents.rises.any():
            return clear_pool(market, charges, self._cost[0, 0])
        while True:
            whole = self._used.sum() == self._allowed.sum()
            try:
                clearing, gain = self._solve(charges, rows, with_detour=market.open_to_all and not whole)
            except Infeasible:
                if whole or market.open_to_all:
                    raise
                self._partners *= 4
                self._used = self._used | _cheapest(self._cost, self._partners, self._allowed)
                continue
            wanted = ~self._used & (gain > WORTH_ADDING * market.price_scale)
            if not wanted.any():
                return clearing
            self._used = self._used | _cheapest(-gain, PARTNERS, wanted)

    def _solve(self, charges: Charges, rows: LimitRows | None, with_detour: bool) -> tuple[BilateralClearing, Floats]:
        """The optimum over the pairs in use, and what a unit traded would gain at its prices between any two places."""
        market, places, program = self._market, self._places, Program()
        costs, (selling, buying) = market.costs(charges), self._cost.shape
        p = add_agents(program, market.agents, market.case.grid.power_unit, costs.a, costs.b, market.size)
        sold, bought, prosumers = p[market.sellers], p[market.buyers], np.flatnonzero(market.sells & market.buys)
        if len(prosumers):
            sales, purchases, own_balance = self._add_prosumers(program, p[prosumers], prosumers, costs.kink[prosumers])
            sold[market.buys[market.sellers]], bought[market.sells[market.buyers]] = sales, purchases
        start, end, volume = self._add_trades(program)
        terms = [
            (summed_by(places.of_seller, selling + buying), sold),
            (summed_by(selling + places.of_buyer, selling + buying), bought),
            (summed_by(start, selling + buying, -1.0), volume),
            (summed_by(selling + end, selling + buying), volume),
        ]
        if with_detour:
            terms.append(self._add_detour(program))
        balance = program.equal(terms)
        limits = rows and program.at_most([(rows.gradient, p)], rows.bound, rows.limit)

        def cleared(solution: Solution) -> BilateralClearing:
            at_place, price, by_pair = solution.marginal(balance), costs.b.copy(), None
            price[market.sellers], price[market.buyers] = (
                at_place[places.of_seller],
                at_place[selling + places.of_buyer],
            )
            if len(prosumers):
                price[prosumers] = solution.marginal(own_balance)
            if market.per_trade:
                by_pair = np.zeros(self._cost.shape)
                by_pair[start, end] = solution[volume]
            multipliers = -solution.marginal(limits) if limits else np.zeros(0)
            return BilateralClearing(solution[p], price, by_pair, multipliers, charges)

        def fault(solution: Solution) -> str:
            in_use = replace(places, cost=np.where(self._used, self._cost, np.inf))
            return objection(market, cleared(solution), rows, in_use)

        solution = program.solve(market.settings.solver, fault if market.careful else None, quick=not market.careful)
        sell_price, buy_price = np.split(solution.marginal(balance), [selling])
        return cleared(solution), buy_price - sell_price[:, None] - self._cost

    def _add_trades(self, program: Program) -> tuple[Ints, Ints, Ints]:
        market, (start, end) = self._market, np.nonzero(self._used)
        # However small a prosumer is, it may resell what the largest agent trades.
        reach = np.where(market.sells & market.buys, market.size.max(), market.size)
        supply = np.bincount(self._places.of_seller, reach[market.sellers])
        demand = np.bincount(self._places.of_buyer, reach[market.buyers])
        volume = program.variables(len(start), np.minimum(supply[start], demand[end]))
        program.at_most([(-1.0, volume)])
        program.add_cost(volume, self._cost[start, end])
        if market.per_trade:
            program.add_cost(volume, -market.agents.b[market.buyers[end]], market.agents.a[market.buyers[end]])
        return start, end, volume

    def _add_prosumers(self, program: Program, p: Ints, who: Ints, kink: Floats) -> tuple[Ints, Ints, Block]:
        """Purchases count negative, as a buyer's power does. The cap only stops free resale from going round."""
        size = self._market.size
        sales, purchases = (program.variables(len(p), size.max()) for _ in range(2))
        program.between(sales, np.zeros(len(p)), np.full(len(p), 2 * size.sum()))
        program.at_most([(1.0, purchases)])
        if kink.any():
            magnitude = program.variables(len(p), size[who])
            program.add_cost(magnitude, kink)
            for sign in (1.0, -1.0):
                program.at_most([(sign, p), (-1.0, magnitude)])
        return sales, purchases, program.equal([(1.0, p), (-1.0, sales), (-1.0, purchases)])

    def _add_detour(self, program: Program) -> Term:
        """A way between any two places, dearer than any trade: it keeps a partial program feasible, and ends unused."""
        selling, buying = self._cost.shape
        volume = program.variables(selling + buying, self._market.size.mean())
        sign = np.repeat([-1.0, 1.0], [selling, buying])
        program.at_most([(-1.0, volume)])
        program.add_cost(volume, 0.55 * max(self._cost.max(), 0) + 0.01 * self._market.price_scale)  # on each half
        program.equal([(sign[None], volume)])
        return sign, volume


def _cheapest(cost: Floats, count: int, among: Flags) -> Flags:
    """The `count` lowest of each row and of each column. Ties are spread, or all would pick the same partners."""
    spread = np.add.outer(np.arange(cost.shape[0]) * 0.754877666, np.arange(cost.shape[1]) * 0.569840291) % 1
    cost = np.where(among, cost + TIE_SPREAD * (np.abs(cost[among]).max() or 1.0) * spread, np.inf)
    chosen = np.zeros(cost.shape, bool)
    for axis in (0, 1):
        last = min(count, cost.shape[axis]) - 1
        np.put_along_axis(chosen, np.argpartition(cost, last, axis).take(range(last + 1), axis), True, axis)
    return chosen & among
