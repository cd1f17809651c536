"""Agents as variables of a program, and the scales that their bounds and costs set."""

import numpy as np

from p2pstudy.agents.model import Agents
from p2pstudy.base.frozen import Floats, Ints, memoize
from p2pstudy.base.program import Limit, Program, typical
from p2pstudy.markets.reasons import outside_bound

FIRMNESS = 1e4  # an infeasible market is explained by the grid's limits where it can be, and else by agents' bounds


@memoize(4)
def sizes(agents: Agents) -> Floats:
    """The scale of each agent's power, for solvers and tolerances: its capacity, but no more than anyone could trade.

    A bound of 1e6 that stands for "the grid" therefore coarsens nothing. It is never 0.
    """
    largest = _largest_position(agents) or agents.capacity[agents.capacity > 0].min(initial=1.0)
    size = np.minimum(agents.capacity, largest)
    return np.where(size > 0, size, typical(size))


def _largest_position(agents: Agents) -> float:
    """The most that one agent could sell to those who value power above its cost, or buy from those below."""
    forced, free = np.abs(np.clip(0, agents.p_min, agents.p_max)).sum(), agents.p_min < agents.p_max
    spread = np.ptp(agents.b[free]) if free.any() else 0.0
    reach = forced + np.divide(spread, agents.a, out=np.full(len(agents), np.inf), where=agents.a > 0)
    supply, demand = (np.clip(bound, 0, reach) for bound in (agents.p_max, -agents.p_min))
    order = np.argsort(agents.b)
    cheaper, dearer = agents.b[order].searchsorted(agents.b, "left"), agents.b[order].searchsorted(agents.b, "right")
    on_offer = np.append(0, np.cumsum(supply[order]))[cheaper]
    wanted = np.append(np.cumsum(demand[order][::-1])[::-1], 0)[dearer]
    return float(np.maximum(np.minimum(supply, forced + wanted), np.minimum(demand, forced + on_offer)).max())


@memoize(4)
def typical_price(agents: Agents) -> float:
    """The scale of the agents' marginal costs, for tolerances and step sizes."""
    at_full_power = agents.b + agents.a * np.sign(agents.p_max + agents.p_min) * sizes(agents)
    return typical(np.maximum(np.abs(agents.b), np.abs(at_full_power))[agents.p_min < agents.p_max])


def add_agents(program: Program, agents: Agents, unit: str, a: Floats, b: Floats) -> Ints:
    """Each agent's net power within its bounds, at the cost a/2 p^2 + b p."""
    p = program.variables(len(agents), sizes(agents))
    free = agents.p_min < agents.p_max
    program.add_cost(p, b * free, a * free)
    limit = Limit(lambda row, amount: outside_bound(agents.name[row], amount, unit), FIRMNESS)
    program.between(p, agents.p_min, agents.p_max, limit)
    return p


def snapped(p: Floats, agents: Agents) -> Floats:
    """An interior-point solver stops just short of a bound; an idle generator should read 0."""
    near = 1e-8 * sizes(agents)
    p = np.where(np.abs(p) < near, 0.0, p)
    return np.where(p < agents.p_min + near, agents.p_min, np.where(p > agents.p_max - near, agents.p_max, p))


def beyond_bounds(p: Floats, agents: Agents) -> float:
    return float(np.maximum(p - agents.p_max, agents.p_min - p).max(initial=0))
