"""Consensus and innovations, after Baroche et al. Each agent keeps its own price and volume for every partner."""

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.markets.bilateral.model import BilateralMarket, Costs

# The paper gives no steps. These suit its case, and scale with each agent's own slope and size.
AGREEMENT, INNOVATION, BOUND_STEP, FLOOR = 0.5, 0.75, 0.3, 0.01


class _ConsensusSide:
    """The sellers, or the buyers: a row per agent and a column per partner. Volumes are positive where it sells."""

    def __init__(self, market: BilateralMarket, who: Ints, sign: int, cost: Floats, allowed: Flags) -> None:
        self.who, self._sign, self._allowed = who, sign, allowed
        self._cost = sign * cost  # its half of the fee and its own preference, signed as its volumes are
        self._low, self._high = market.agents.p_min[who], market.agents.p_max[who]
        self._floor = FLOOR * market.size[who]
        self.volume, self.price = np.zeros((2, *cost.shape))
        self._above, self._below, self.marginal = np.zeros((3, len(who)))

    def answer(self, number: int, their_volume: Floats, their_price: Floats, step: Floats, costs: Costs) -> Floats:
        """Returns how far its volumes and its prices are from rest."""
        a, b, agreed = costs.a[self.who], costs.b[self.who], (self.volume - their_volume) / 2
        total, before = agreed.sum(axis=1), self._above - self._below
        change = AGREEMENT * number**-0.1 * (self.price - their_price) + step * number**-0.01 * (self.volume - agreed)
        self.price = self.price - change
        self._above = np.maximum(0, self._above + BOUND_STEP * a * (total - self._high))
        self._below = np.maximum(0, self._below + BOUND_STEP * a * (self._low - total))
        self.marginal = b + a * total + self._above - self._below
        weight = (np.abs(agreed) + self._floor[:, None] * number**-0.1) * self._allowed
        weight /= np.maximum(weight.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        margin = self.price - self._cost - self.marginal[:, None]
        volume = self._sign * np.maximum(self._sign * (agreed + weight * margin / a[:, None]), 0)
        gaps = [
            self.volume + their_volume,
            volume - self.volume,
            np.maximum(total - self._high, self._low - total).clip(0),
        ]
        moves = [change, self._above - self._below - before]
        self.volume = volume
        return np.array([max(np.abs(part).max() for part in parts) for parts in (gaps, moves)])


class ConsensusPeers:
    """The two sides answer each other's last volumes and prices at the same time."""

    def __init__(self, market: BilateralMarket) -> None:
        self._market, a = market, market.agents.a
        allowed = np.isfinite(market.pair_cost)
        of_seller, of_buyer = market.side_costs(market.sellers[:, None], market.buyers)
        self._sellers = _ConsensusSide(market, market.sellers, 1, of_seller, allowed)
        self._buyers = _ConsensusSide(market, market.buyers, -1, of_buyer.T, allowed.T)
        self._step = INNOVATION * 2 / (1 / a[market.sellers, None] + 1 / a[market.buyers])  # agreed by the two
        self.responsiveness = 1 / np.where(a > 0, a, np.inf)

    def round(self, number: int, costs: Costs) -> tuple[float, float]:
        sellers, buyers = self._sellers, self._buyers
        to_sellers, to_buyers = (buyers.volume.T, buyers.price.T), (sellers.volume.T, sellers.price.T)
        primal, dual = np.maximum(
            sellers.answer(number, *to_sellers, self._step, costs),
            buyers.answer(number, *to_buyers, self._step.T, costs),
        )
        self.volume, self.price = (sellers.volume - buyers.volume.T) / 2, costs.b.copy()
        self.price[sellers.who], self.price[buyers.who] = sellers.marginal, buyers.marginal
        return primal, dual
