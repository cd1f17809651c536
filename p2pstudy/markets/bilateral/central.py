"""The clearing as a sparse quadratic program.

Agents that face the same fees and partners share a place, and only places trade. Where places are many, few pairs of
them carry trade, so the program starts from each one's cheapest partners and takes in those that its prices call for.
"""

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.program import Block, Program, Term, summed_by
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.bilateral.model import Clearing, Costs, GridRows, Market
from p2pstudy.markets.bilateral.pool import clear_pool
from p2pstudy.markets.bounds import add_agents

ALL_PAIRS_UP_TO = 600
PARTNERS = 6


class Central:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._open = market.case.pairs is None and not market.per_trade
        if self._open:
            selling, self._sell_place = np.unique(market.fees.place[market.sellers], return_inverse=True)
            buying, self._buy_place = np.unique(market.fees.place[market.buyers], return_inverse=True)
            self._fee = market.fees.by_bus[selling[:, None], buying]
        else:
            self._sell_place, self._buy_place = np.arange(len(market.sellers)), np.arange(len(market.buyers))
            self._fee = market.fee
        self._allowed = np.isfinite(self._fee)
        self._partners = PARTNERS
        few = market.per_trade or self._allowed.sum() <= ALL_PAIRS_UP_TO
        self._used = self._allowed if few else _cheapest(self._fee, PARTNERS, self._allowed)

    def __call__(self, costs: Costs, rows: GridRows | None = None) -> Clearing:
        if self._open and rows is None and np.ptp(self._fee) == 0:
            return clear_pool(self._market, costs, self._fee[0, 0])
        while True:
            whole = self._used.sum() == self._allowed.sum()
            try:
                clearing, sell_price, buy_price = self._solve(costs, rows, with_detour=self._open and not whole)
            except Infeasible:
                if whole or self._open:
                    raise
                self._partners *= 4
                self._used = self._used | _cheapest(self._fee, self._partners, self._allowed)
                continue
            loss = self._fee + sell_price[:, None] - buy_price
            wanted = ~self._used & (loss < -1e-7 * self._market.price_scale)
            if not wanted.any():
                return clearing
            self._used = self._used | _cheapest(loss, PARTNERS, wanted)

    def _solve(self, costs: Costs, rows: GridRows | None, with_detour: bool) -> tuple[Clearing, Floats, Floats]:
        market, program = self._market, Program()
        selling, buying = self._fee.shape
        p = add_agents(program, market.agents, market.case.grid.power_unit, costs.a, costs.b)
        sold, bought, prosumers = p[market.sellers], p[market.buyers], np.flatnonzero(market.sells & market.buys)
        if len(prosumers):
            sales, purchases, own_balance = self._add_prosumers(program, p[prosumers], prosumers, costs.kink[prosumers])
            sold[market.buys[market.sellers]], bought[market.sells[market.buyers]] = sales, purchases
        start, end, volume = self._add_trades(program)
        places = selling + buying
        terms = [
            (summed_by(self._sell_place, places), sold),
            (summed_by(selling + self._buy_place, places), bought),
            (summed_by(start, places, -1.0), volume),
            (summed_by(selling + end, places), volume),
        ]
        if with_detour:
            terms.append(self._add_detour(program))
        balance = program.equal(terms)
        limits = rows and program.at_most([(rows.gradient, p)], rows.bound, rows.limit)
        solution = program.solve(market.settings.solver)

        sell_price, buy_price = np.split(solution.marginal(balance), [selling])
        price, matrix = costs.b.copy(), None
        price[market.sellers], price[market.buyers] = sell_price[self._sell_place], buy_price[self._buy_place]
        if len(prosumers):
            price[prosumers] = solution.marginal(own_balance)
        if market.per_trade:
            matrix = np.zeros(self._fee.shape)
            matrix[start, end] = solution[volume]
        multipliers = -solution.marginal(limits) if limits else np.zeros(0)
        return Clearing(solution[p], price, matrix, multipliers), sell_price, buy_price

    def _add_trades(self, program: Program) -> tuple[Ints, Ints, Ints]:
        market, (start, end) = self._market, np.nonzero(self._used)
        supply = np.bincount(self._sell_place, market.size[market.sellers])
        demand = np.bincount(self._buy_place, market.size[market.buyers])
        volume = program.variables(len(start), np.minimum(supply[start], demand[end]))
        program.at_most([(-1.0, volume)])
        program.add_cost(volume, self._fee[start, end])
        if market.per_trade:
            program.add_cost(volume, -market.agents.b[market.buyers[end]], market.agents.a[market.buyers[end]])
        return start, end, volume

    def _add_prosumers(self, program: Program, p: Ints, who: Ints, kink: Floats) -> tuple[Ints, Ints, Block]:
        """Purchases count negative, as a buyer's power does. The cap only stops free resale from going round."""
        size = self._market.size
        sales, purchases = (program.variables(len(p), size[who]) for _ in range(2))
        program.between(sales, np.zeros(len(p)), np.full(len(p), 2 * size.sum()))
        program.at_most([(1.0, purchases)])
        if kink.any():
            magnitude = program.variables(len(p), size[who])
            program.add_cost(magnitude, kink)
            for sign in (1.0, -1.0):
                program.at_most([(sign, p), (-1.0, magnitude)])
        return sales, purchases, program.equal([(1.0, p), (-1.0, sales), (-1.0, purchases)])

    def _add_detour(self, program: Program) -> Term:
        """A way between any two places, dearer than every fee: it keeps a partial program feasible, and ends unused."""
        selling, buying = self._fee.shape
        volume = program.variables(selling + buying, self._market.size.mean())
        sign = np.repeat([-1.0, 1.0], [selling, buying])
        program.at_most([(-1.0, volume)])
        program.add_cost(volume, 0.55 * self._fee.max() + 0.01 * self._market.price_scale)
        program.equal([(sign[None], volume)])
        return sign, volume


def _cheapest(cost: Floats, count: int, among: Flags) -> Flags:
    """The `count` lowest of each row and of each column. Ties are spread, or all would pick the same partners."""
    spread = np.add.outer(np.arange(cost.shape[0]) * 0.754877666, np.arange(cost.shape[1]) * 0.569840291) % 1
    cost = np.where(among, cost + 1e-9 * np.abs(cost[among]).max() * spread + 1e-300 * spread, np.inf)
    chosen = np.zeros(cost.shape, bool)
    for axis in (0, 1):
        last = min(count, cost.shape[axis]) - 1
        np.put_along_axis(chosen, np.argpartition(cost, last, axis).take(range(last + 1), axis), True, axis)
    return chosen & among
