"""ADMM on reciprocity: both sides of a pair propose a volume, and the pair's price follows their gap."""

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.bilateral.model import Costs, Market
from p2pstudy.markets.bilateral.water_filling import own_price


class Admm:
    """Each pair that may trade has two slots, its seller's and its buyer's, in a table with a row per agent."""

    def __init__(self, market: Market) -> None:
        self._market, agents = market, market.agents
        self._pairs = row, column = np.nonzero(np.isfinite(market.fee))
        self._seller, self._buyer, self._half_fee = (
            market.sellers[row],
            market.buyers[column],
            market.fee[row, column] / 2,
        )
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
        return 1 / np.maximum(own, 0.05 * market.price_scale / market.size)

    def round(self, number: int, costs: Costs) -> tuple[float, float]:
        market, penalty, buyer = self._market, self.penalty, self._buyer
        sell_level = self._pair_price - self._half_fee + penalty * self._agreed
        buy_level = self._pair_price + self._half_fee - penalty * self._agreed - self._own_b[buyer]
        level, weight = np.zeros(self._side.shape), 1 / (penalty + self._own_a)
        level[self._slots] = np.append(sell_level, buy_level)
        self.price = own_price(level, self._side, weight, costs, market.agents.p_min, market.agents.p_max)
        offered = np.maximum(sell_level - self.price[self._seller], 0) / penalty
        asked = np.maximum(self.price[buyer] - buy_level, 0) * weight[buyer]
        before, self._agreed = self._agreed, (offered + asked) / 2
        self._pair_price += penalty * (asked - offered) / 2
        self.volume = np.zeros(market.fee.shape)
        self.volume[self._pairs] = self._agreed
        gap = np.abs(asked - offered)
        widest = max(np.bincount(self._seller, gap).max(), np.bincount(buyer, gap).max())
        return widest, penalty * np.abs(self._agreed - before).max()
