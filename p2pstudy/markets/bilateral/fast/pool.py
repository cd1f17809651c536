"""Where everyone may trade at one fee, the clearing is a search for one price."""

from bisect import bisect_left

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.bilateral.model import BilateralClearing, BilateralMarket, Charges


def clear_pool(market: BilateralMarket, charges: Charges, fee: float) -> BilateralClearing:
    """Each agent is a selling half and a buying half, whose supply is piecewise linear in the sellers' price."""
    agents, count, costs = market.agents, len(market.agents), market.costs(charges)
    low, high = (np.append(np.maximum(bound, 0), np.minimum(bound, 0)) for bound in (agents.p_min, agents.p_max))
    a, b = np.tile(costs.a, 2), np.append(costs.b + costs.kink, costs.b - costs.kink - fee)
    first, last = b + a * low, b + a * high
    corners = np.unique(np.append(first[low < high], last[low < high])) if (low < high).any() else np.zeros(1)
    slope = 1 / np.where(a > 0, a, np.inf)

    def supply(state: int) -> Floats:
        """Just below corner k in state 2k, and just above it in state 2k + 1: a linear cost jumps in between."""
        price = corners[state // 2]
        full = price >= last if state % 2 else (price >= last) & (price > first)
        return np.where(full, high, np.clip((price - b) * slope * (a > 0) + low * (a == 0), low, high))

    above = min(bisect_left(range(2 * len(corners)), 0.0, key=lambda state: supply(state).sum()), 2 * len(corners) - 1)
    below = max(above - 1, 0)
    short, long = supply(below), supply(above)
    share = np.clip(-short.sum() / (long.sum() - short.sum()), 0, 1) if long.sum() > short.sum() else 1.0
    halves = short + share * (long - short)
    price = corners[below // 2] + share * (corners[above // 2] - corners[below // 2])
    p = halves[:count] + halves[count:]
    between = np.clip(costs.b, price, price + fee)  # for a prosumer that neither sells nor buys
    by_side = np.select([(p > 0) | ~market.buys, (p < 0) | ~market.sells], [price, price + fee], between)
    return BilateralClearing(p, by_side, charges=charges)
