"""The tie rule: of the optimal trades, those of least total volume, and of them those of least sum of squares."""

import numpy as np

from p2pstudy.agents.trades import Trades, groups, least_squares_trades
from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.program import Program, summed_by
from p2pstudy.markets.bilateral.model import Clearing, Market
from p2pstudy.markets.bounds import snapped

TIGHT = 2e-6  # of the typical price, so 1e-4 at 50 per MWh: a pair whose prices differ by its fee within this may trade


def pick_trades(market: Market, clearing: Clearing) -> tuple[Floats, Trades]:
    """The agents' powers, which ties between linear costs can still move, and the trades."""
    p, least = snapped(clearing.p, market.agents), 1e-9 * market.size.max()
    if clearing.volume is None:
        p, trades = _by_the_rule(market, clearing, p, TIGHT)
        return p, trades.real(least)
    if not market.per_trade and clearing.status == "ok":
        try:
            p, trades = _by_the_rule(market, clearing, p, max(TIGHT, 300 * market.settings.tolerance))
            return p, trades.real(max(least, market.settings.tolerance * market.size.max()))
        except PointFailure:
            pass  # a loose negotiation's prices do not tell which pairs are optimal, so its own trades stand
    row, column = np.nonzero(clearing.volume > 10 * least)
    return p, Trades(market.sellers[row], market.buyers[column], clearing.volume[row, column])


def _by_the_rule(market: Market, clearing: Clearing, p: Floats, tight: float) -> tuple[Floats, Trades]:
    agents, price, tolerance = market.agents, clearing.price, tight * market.price_scale
    charged = market.settings.follows_the_grid or clearing.charges.fixed > 0
    indifferent = (
        (agents.a == 0) & (agents.p_min < agents.p_max) & (np.abs(price - agents.b) <= tolerance) & (not charged)
    )
    involved = (p != 0) | indifferent | (market.sells & market.buys)
    optimal = market.fee + price[market.sellers, None] - price[market.buyers] <= tolerance
    row, column = np.nonzero(optimal & involved[market.sellers, None] & involved[market.buyers])
    seller, buyer = market.sellers[row], market.buyers[column]
    group = groups(len(p), seller, buyer)
    p = _balanced(market, p, group)
    tied = (np.bincount(group, indifferent) > 1)[group]
    if tied.any():
        p = _balanced(market, _untied(market, p, seller[tied[seller]], buyer[tied[seller]], tied, indifferent), group)
    return p, Trades(seller, buyer, least_squares_trades(p, seller, buyer))


def _balanced(market: Market, p: Floats, group: Ints) -> Floats:
    """Moves a solver's last digits onto agents between their bounds, so that each trading group sums to 0."""
    agents, excess = market.agents, np.bincount(group, p)
    if np.abs(excess).max() > 1e-4 * market.size.max():
        raise PointFailure(
            "not_converged", "the solver's prices do not support its powers; try the other market.solver"
        )
    room = np.minimum(np.minimum(p - agents.p_min, agents.p_max - p), np.abs(p))
    room = np.where((np.bincount(group, room) > np.abs(excess))[group], room, np.abs(p))
    return p - excess[group] * room / np.maximum(np.bincount(group, room), 1e-300)[group]


def _untied(market: Market, p: Floats, seller: Ints, buyer: Ints, among: Flags, indifferent: Flags) -> Floats:
    """Where several agents are indifferent at their price, the rule chooses their powers too."""
    agents, program, who, place = market.agents, Program(), np.flatnonzero(among), np.cumsum(among) - 1
    size = market.size[who].max()
    power, volume = program.variables(len(who), size), program.variables(len(seller), size)
    margin = 1e-9 * size * ~indifferent  # the others' powers are known only so well
    low, high = np.where(indifferent, agents.p_min, p) - margin, np.where(indifferent, agents.p_max, p) + margin
    program.between(power, low[who], high[who])
    program.at_most([(-1.0, volume)])
    sold, bought = summed_by(place[seller], len(who), -1.0), summed_by(place[buyer], len(who))
    program.equal([(1.0, power), (sold, volume), (bought, volume)])
    program.add_cost(volume, 1.0, 0.25 / market.size[who].sum())  # the squares are too slight to add to the total
    chosen = p.copy()
    chosen[who] = program.solve("clarabel")[power]
    return snapped(np.where(indifferent, chosen, p), agents)
