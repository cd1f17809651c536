"""Each agent's best answer to prices and proposals, in closed form and for all agents at once."""

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.bilateral.model import Costs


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
    too_low = (traded > high[:, None]) | ((traded >= low[:, None]) & (marginal > level))
    piece = too_low.sum(axis=1)
    height, slope = heights[row, piece], slopes[row, piece]

    free = height - slope * costs.b
    p = np.clip((free - np.clip(free, -slope * costs.kink, slope * costs.kink)) / (1 + slope * costs.a), low, high)
    edges = np.column_stack([np.full(len(row), -np.inf), level, np.full(len(row), np.inf)])
    not_trading = np.clip(costs.b, edges[row, piece], edges[row, piece + 1])
    return np.where(slope > 0, (height - p) / np.where(slope > 0, slope, 1), not_trading)
