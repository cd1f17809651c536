"""Who trades with whom. The clearing fixes only each agent's net sales, so this moves no price and no payment."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.trades import Trades, cheapest_trades
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.markets.bounds import typical_price
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.joint.fast.shares import Usage
from p2pstudy.markets.joint.settings import JointSettings

CURVATURE = 1e-3  # per MW; it makes the nearest trades unique


def pick_trades(case: Case, settings: JointSettings, usage: Usage, sales: Floats, trade_price: Floats) -> Trades:
    """Members deal with their manager; the others, managers included, by the trade rule."""
    members = np.flatnonzero(usage.manager >= 0)
    core, position = np.flatnonzero(usage.manager < 0), np.cumsum(usage.manager < 0) - 1
    net = (sales + np.bincount(usage.manager[members], sales[members], len(sales)))[core]
    net -= net.sum() * np.abs(net) / (np.abs(net).sum() or 1.0)  # the solver's last digits
    inner = (usage.manager[usage.pairs] < 0).all(axis=1)
    one, other = usage.pairs[inner].T
    if settings.trade_rule == "pro_rata":
        first, second = net[position[one]], net[position[other]]
        volume = np.where(first * second < 0, first * np.abs(second), 0.0) / (np.maximum(net, 0).sum() or 1.0)
    else:
        cost = 1 + usage.distance[inner] / (usage.distance.mean() or 1.0)
        if settings.fees.charged:
            one, other, cost = _worth_their_fee(case, settings, one, other, cost, trade_price)
        curvature = CURVATURE / case.grid.per_mw
        volume = cheapest_trades(net, position[one], position[other], cost, curvature, not settings.fees.charged)
    parts = [Trades.signed(one, other, volume), Trades.signed(members, usage.manager[members], sales[members])]
    return Trades.join(parts).real(1e-9 * np.abs(sales).max())


def _worth_their_fee(
    case: Case, settings: JointSettings, one: Ints, other: Ints, cost: Floats, price: Floats
) -> tuple[Ints, Ints, Floats]:
    """The directions in which the two sides' prices differ by the whole fee: no other trade is optimal."""
    seller, buyer = np.append(one, other), np.append(other, one)
    fee = fees_of(case.grid, case.agents.bus, settings.fees).between(seller, buyer)
    tight = fee + price[seller] - price[buyer] <= 1e-5 * typical_price(case.agents)
    return seller[tight], buyer[tight], np.tile(cost, 2)[tight]


def trade_distance(usage: Usage, trades: Trades) -> Floats:
    count = len(usage.use)
    low, high = np.minimum(trades.seller, trades.buyer), np.maximum(trades.seller, trades.buyer)
    return usage.distance[np.searchsorted(usage.pairs[:, 0] * count + usage.pairs[:, 1], low * count + high)]
