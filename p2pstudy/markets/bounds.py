"""Agents as variables of a program, and the scales that their bounds and costs set."""

import numpy as np

from p2pstudy.agents.model import Agents
from p2pstudy.base.frozen import Floats, Ints, memoize
from p2pstudy.base.program import Limit, Program, typical
from p2pstudy.markets.reasons import outside_bound

FIRMNESS = 1e4  # an infeasible market is explained by the grid's limits where it can be, and else by agents' bounds
AT_BOUND = 1e-8  # of an agent's size: how far short of a bound an interior-point solver stops
MOST_REGRET = 1e-5  # of the largest size times the typical price; the solvers' loose tolerance is a tenth of it


@memoize(4)  # each step of each point asks for it
def sizes(agents: Agents, premium: float = 0.0) -> Floats:
    """The scale of each agent's power, for solvers and tolerances: its capacity, but no more than anyone could trade.

    A bound of 1e6 that stands for "the grid" therefore coarsens nothing. It is never 0. `premium` is the most that two
    agents would pay on top to trade with each other.
    """
    largest = _largest_position(agents, premium) or agents.capacity[agents.capacity > 0].min(initial=1.0)
    size = np.minimum(agents.capacity, largest)
    return np.where(size > 0, size, typical(size))


def _largest_position(agents: Agents, premium: float) -> float:
    """The most that one agent could sell to those who value power above its cost, or buy from those below."""
    forced, free = np.abs(np.clip(0, agents.p_min, agents.p_max)).sum(), agents.p_min < agents.p_max
    spread = np.ptp(agents.b[free]) + premium if free.any() else 0.0
    reach = forced + np.divide(spread, agents.a, out=np.full(len(agents), np.inf), where=agents.a > 0)
    supply, demand = (np.clip(bound, 0, reach) for bound in (agents.p_max, -agents.p_min))
    order = np.argsort(agents.b)
    cheaper = agents.b[order].searchsorted(agents.b + premium, "left")
    dearer = agents.b[order].searchsorted(agents.b - premium, "right")
    on_offer = np.append(0, np.cumsum(supply[order]))[cheaper]
    wanted = np.append(np.cumsum(demand[order][::-1])[::-1], 0)[dearer]
    return float(np.maximum(np.minimum(supply, forced + wanted), np.minimum(demand, forced + on_offer)).max())


@memoize(4)  # as `sizes`
def typical_price(agents: Agents) -> float:
    """The scale of the agents' marginal costs, for tolerances and step sizes."""
    at_full_power = agents.b + agents.a * np.sign(agents.p_max + agents.p_min) * sizes(agents)
    return typical(np.maximum(np.abs(agents.b), np.abs(at_full_power))[agents.p_min < agents.p_max])


def add_agents(program: Program, agents: Agents, unit: str, a: Floats, b: Floats, size: Floats | None = None) -> Ints:
    """Adds each agent's net power within its bounds, at the cost a/2 p^2 + b p."""
    size = sizes(agents) if size is None else size
    p = program.variables(len(agents), size)
    free = agents.p_min < agents.p_max
    program.add_cost(p, b * free, a * free)
    owner, corner = np.nonzero(agents.rises * free[:, None])
    if len(owner):  # the power beyond each breakpoint of a piecewise-linear cost pays the rise in marginal cost
        beyond = program.variables(len(owner), size[owner])
        program.add_cost(beyond, agents.rises[owner, corner])
        program.at_most([(-1.0, beyond)])
        program.at_most([(1.0, p[owner]), (-1.0, beyond)], agents.breakpoints[owner, corner])
    limit = Limit(lambda row, amount: outside_bound(agents.name[row], amount, unit), FIRMNESS)
    program.between(p, agents.p_min, agents.p_max, limit)
    return p


def snapped(p: Floats, agents: Agents) -> Floats:
    """An interior-point solver stops just short of a bound; an idle generator should read 0."""
    near = AT_BOUND * sizes(agents)
    p = np.where(np.abs(p) < near, 0.0, p)
    return np.where(p < agents.p_min + near, agents.p_min, np.where(p > agents.p_max - near, agents.p_max, p))


def regret(agents: Agents, p: Floats, price: Floats, reach: Floats, kink: Floats | float = 0.0) -> Floats:
    """The money that each agent would gain by another power, were it paid `price` for it. At an optimum it is 0.

    It may move by `reach`, which keeps a bound that stands for "no limit" from magnifying the price's last digit.
    `kink` is a further cost per unit that it sells or buys.
    """
    p = np.clip(p, agents.p_min, agents.p_max)
    low, high = np.maximum(agents.p_min, p - reach), np.minimum(agents.p_max, p + reach)
    slopes = [agents.b, *(agents.b + np.cumsum(agents.rises, axis=1).T)]
    curvature = np.where(agents.a > 0, agents.a, np.inf)
    # The best power is at an end, at a corner of the cost curve, or where a piece's marginal cost meets the price.
    level = [(price - slope - side * kink) / curvature for slope in slopes for side in (1, -1)]
    choices = np.clip([p, low, high, np.zeros(len(p)), *agents.breakpoints.T, *level], low, high)
    profit = price * choices - agents.cost(choices) - kink * np.abs(choices)
    return profit.max(axis=0) - profit[0]


def beyond_bounds(p: Floats, agents: Agents) -> float:
    """How far the power that is furthest outside its bounds lies outside them."""
    return float(np.maximum(p - agents.p_max, agents.p_min - p).max(initial=0))
