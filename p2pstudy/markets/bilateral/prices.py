"""Prices where the optimum leaves them open, so that they do not depend on the method or the solver."""

import numpy as np

from p2pstudy.agents.trades import Trades, groups
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.markets.bilateral.model import Clearing, Market


def settled_prices(market: Market, clearing: Clearing, p: Floats, trades: Trades) -> Floats:
    """Each agent's price before charges; NaN for one that neither trades nor has a partner who does."""
    count, price = len(p), clearing.price.copy()
    traded = trades.by_agent(count, trades.volume, trades.volume)
    if market.per_trade:  # a buyer pays each seller its own marginal value, so this is their mean
        squares = np.bincount(trades.buyer, trades.volume**2, count)
        price += market.buys * (market.agents.b - market.agents.a * squares / np.where(traded > 0, traded, 1))
    elif not market.settings.follows_the_grid:
        price += _to_the_middle(market, clearing, p, trades, traded > 0)
    return np.where(traded > 0, price, _on_offer(market, price, traded > 0)) if not traded.all() else price


def _to_the_middle(market: Market, clearing: Clearing, p: Floats, trades: Trades, trading: Flags) -> Floats:
    """Where all who trade together sit at bounds, a range of prices clears: take its middle, or its one finite end."""
    agents, costs, near = market.agents, market.costs(clearing.charges), 1e-6 * market.size
    can_rise, can_fall = p < agents.p_max - near, p > agents.p_min + near
    pinned = can_rise & can_fall & ((costs.kink == 0) | (p != 0))
    if (pinned | (trades.by_agent(len(p), pinned[trades.buyer], pinned[trades.seller]) > 0))[trading].all():
        return np.zeros(len(p))
    group, to_marginal = groups(len(p), trades.seller, trades.buyer), costs.b + costs.a * p - clearing.price
    up = np.where(can_rise, to_marginal + np.where(p < 0, -1, 1) * costs.kink, np.inf)
    down = np.where(can_fall, to_marginal + np.where(p > 0, 1, -1) * costs.kink, -np.inf)
    up[pinned] = down[pinned] = 0
    slack = np.maximum(market.fee + clearing.price[market.sellers, None] - clearing.price[market.buyers], 0)
    most = _furthest(np.maximum(up, 0), group, slack, market.sellers, market.buyers)
    least = -_furthest(np.maximum(-down, 0), group, slack.T, market.buyers, market.sellers)
    to_zero = -_lowest(clearing.price, group)  # only fixed powers: no price is implied at all
    most, least = (
        np.where(np.isfinite(one), one, np.where(np.isfinite(other), other, to_zero))
        for one, other in ((most, least), (least, most))
    )
    return (most + least) / 2


def _furthest(room: Floats, group: Ints, slack: Floats, rows: Ints, columns: Ints) -> Floats:
    """How far each price can move before an agent would change its power, or a new pair would want to trade."""
    for _ in range(len(room)):
        room = before = _lowest(room, group)
        room = room.copy()
        room[columns] = np.minimum(room[columns], (before[rows, None] + slack).min(axis=0))
        if np.array_equal(room, before):
            break
    return room


def _lowest(values: Floats, group: Ints) -> Floats:
    lowest = np.full(group.max() + 1, np.inf)
    np.minimum.at(lowest, group, values)
    return lowest[group]


def _on_offer(market: Market, price: Floats, trading: Flags) -> Floats:
    """The best that an idle agent could get from those who trade. An idle prosumer is at its own marginal cost."""
    sellers, buyers, best = market.sellers, market.buyers, np.full(len(price), np.nan)
    best[sellers] = (np.where(trading, price, -np.inf)[buyers] - market.fee).max(axis=1, initial=-np.inf)
    best[buyers] = (np.where(trading, price, np.inf)[sellers, None] + market.fee).min(axis=0, initial=np.inf)
    both = market.sells & market.buys
    best[both] = np.where(market.agents.is_manager, np.nan, price)[both]
    return np.where(np.isfinite(best), best, np.nan)
