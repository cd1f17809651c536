"""ADMM on reciprocity: both sides of a pair propose a volume, and the pair's price follows their gap."""

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.bilateral.model import BilateralMarket, Costs

FLATTEST = 0.05  # of the typical price over its size: the least slope that the operator assumes of an agent's cost


class AdmmPeers:
    """Each pair that may trade has two slots, its seller's and its buyer's, in a table with a row per agent."""

    def __init__(self, market: BilateralMarket) -> None:
        self._market, agents = market, market.agents
        self._pairs = row, column = np.nonzero(np.isfinite(market.pair_cost))
        self._seller, self._buyer = market.sellers[row], market.buyers[column]
        self._seller_cost, self._buyer_cost = market.side_costs(self._seller, self._buyer)
        owner = np.append(self._seller, self._buyer)
        self._partners, order = np.bincount(owner, minlength=len(agents)), np.argsort(owner, kind="stable")
        slot = np.empty(len(owner), np.intp)
        slot[order] = np.arange(len(owner)) - (np.cumsum(self._partners) - self._partners)[owner[order]]
        self._slots, self._side = (owner, slot), np.zeros((len(agents), self._partners.max()))
        self._side[self._slots] = np.repeat([1.0, -1.0], len(row))
        self._own_a, self._own_b = (part * (market.buys & market.per_trade) for part in (agents.a, agents.b))
        self._agreed, self._pair_price = np.zeros((2, len(row)))
        self.penalty = market.price_scale / market.size.mean()

    @property
    def responsiveness(self) -> Floats:
        """How far an agent's power moves at most, per unit of charge, once its partners have followed."""
        market, partners = self._market, np.maximum(self._partners, 1)
        own = np.where(self._own_a > 0, self._own_a / partners, market.agents.a)
        return 1 / np.maximum(own, FLATTEST * market.price_scale / market.size)

    def round(self, number: int, costs: Costs) -> tuple[float, float]:
        market, penalty, buyer = self._market, self.penalty, self._buyer
        sell_level = self._pair_price - self._seller_cost + penalty * self._agreed
        buy_level = self._pair_price + self._buyer_cost - penalty * self._agreed - self._own_b[buyer]
        level, weight = np.zeros(self._side.shape), 1 / (penalty + self._own_a)
        level[self._slots] = np.append(sell_level, buy_level)
        self.price = own_price(level, self._side, weight, costs, market.agents.p_min, market.agents.p_max)
        offered = np.maximum(sell_level - self.price[self._seller], 0) / penalty
        asked = np.maximum(self.price[buyer] - buy_level, 0) * weight[buyer]
        before, self._agreed = self._agreed, (offered + asked) / 2
        self._pair_price += penalty * (asked - offered) / 2
        self.volume = np.zeros(market.pair_cost.shape)
        self.volume[self._pairs] = self._agreed
        gap = np.abs(asked - offered)
        widest = max(np.bincount(self._seller, gap).max(), np.bincount(buyer, gap).max())
        return widest, penalty * np.abs(self._agreed - before).max()


def own_price(level: Floats, side: Floats, weight: Floats, costs: Costs, low: Floats, high: Floats) -> Floats:
    """The price y at which an agent's trades add up to the power that it wants at y; a row per agent.

    It sells weight (level - y) where `side` is 1 and buys weight (y - level) where it is -1, neither below 0. Their
    sum is height - slope y between sorted levels, so this finds the right piece and solves it.
    """
    order, row = np.argsort(level, axis=1), np.arange(len(level))
    level, side = level[row[:, None], order], side[row[:, None], order]
    selling, weight = side > 0, weight[:, None]
    slopes = weight * np.cumsum(np.column_stack([selling.sum(axis=1), -side]), axis=1)
    heights = weight * np.cumsum(np.column_stack([(level * selling).sum(axis=1), -level * side]), axis=1)

    traded = heights[:, 1:] - slopes[:, 1:] * level
    marginal = costs.b[:, None] + costs.a[:, None] * traded + costs.kink[:, None] * np.sign(traded)
    for breakpoint, rise in zip(costs.breakpoints.T, costs.rises.T, strict=True):
        marginal += rise[:, None] * (traded > breakpoint[:, None])
    too_low = (traded > high[:, None]) | ((traded >= low[:, None]) & (marginal > level))
    piece = too_low.sum(axis=1)
    height, slope = heights[row, piece], slopes[row, piece]

    def wanted(b: Floats) -> Floats:
        free = height - slope * b
        return (free - np.clip(free, -slope * costs.kink, slope * costs.kink)) / (1 + slope * costs.a)

    p, b = wanted(costs.b), costs.b
    for breakpoint, rise in zip(costs.breakpoints.T, costs.rises.T, strict=True):
        b = b + rise  # beyond a breakpoint the dearer stretch holds, which may stop the agent at the breakpoint
        p = np.where(rise > 0, np.minimum(p, np.maximum(breakpoint, wanted(b))), p)
    p = np.clip(p, low, high)
    edges = np.column_stack([np.full(len(row), -np.inf), level, np.full(len(row), np.inf)])
    not_trading = np.clip(costs.b + costs.rise_at(np.zeros(len(row))), edges[row, piece], edges[row, piece + 1])
    return np.where(slope > 0, (height - p) / np.where(slope > 0, slope, 1), not_trading)
