"""Dual ascent, after Kim: each seller posts a price, buyers answer, and the price follows the excess demand."""

import numpy as np

from p2pstudy.markets.bilateral.model import BilateralMarket, Costs
from p2pstudy.markets.bilateral.negotiation.admm import own_price


def has_unique_answers(market: BilateralMarket) -> bool:
    """Whether posted prices alone determine every volume. Otherwise demand jumps between sellers for ever."""
    agents = market.agents
    return market.per_trade and bool(((agents.a > 0) | (agents.p_min == agents.p_max))[market.sellers].all())


class PostedPrices:
    """A posted price is what the seller keeps. Each buyer sees it with the whole cost of their trade on top."""

    def __init__(self, market: BilateralMarket) -> None:
        self._market, a, allowed = market, market.agents.a, np.isfinite(market.pair_cost)
        self._side, self._cost = -1.0 * allowed.T, np.where(allowed, market.pair_cost, 0).T
        self.responsiveness = 1 / np.where(a > 0, a, np.inf)
        # Half the longest stable step, for each seller from its own slope and its buyers'.
        demand_slope = allowed @ self.responsiveness[market.buyers]
        self._step = 1 / np.maximum(demand_slope + self.responsiveness[market.sellers], np.finfo(float).tiny)
        self.responsiveness[market.buyers] *= allowed.sum(axis=0)
        self._posted, self.volume = np.zeros(len(market.sellers)), np.zeros(allowed.shape)

    def round(self, number: int, costs: Costs) -> tuple[float, float]:
        agents, sellers, buyers = self._market.agents, self._market.sellers, self._market.buyers
        offered = (self._posted - costs.b[sellers]) * self.responsiveness[sellers]
        offered = np.clip(offered, agents.p_min[sellers], agents.p_max[sellers])
        level, weight = self._posted + self._cost - agents.b[buyers, None], 1 / agents.a[buyers]
        own = costs.take(buyers)
        self.price = costs.b.copy()
        self.price[sellers] = self._posted
        self.price[buyers] = own_price(level, self._side, weight, own, agents.p_min[buyers], agents.p_max[buyers])
        before = self.volume
        self.volume = (np.maximum(self.price[buyers, None] - level, 0) * weight[:, None] * -self._side).T
        excess = self.volume.sum(axis=1) - offered
        self._posted = self._posted + self._step * excess
        return max(np.abs(excess).max(), np.abs(self.volume - before).max()), np.abs(self._step * excess).max()
