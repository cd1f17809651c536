"""Agents as variables of a program, and the scales that their bounds and costs set."""

import numpy as np

from p2pstudy.agents.model import Agents
from p2pstudy.base.frozen import Floats, Ints, memoize
from p2pstudy.base.program import Limit, Program, typical
from p2pstudy.markets.reasons import outside_bound

FIRMNESS = 1e4  # an infeasible market is explained by the grid's limits where it can be, and else by agents' bounds


@memoize(4)
def sizes(agents: Agents) -> Floats:
    """Each agent's capacity, but no more than the other side of the market could take; never 0."""
    supply, demand = np.maximum(agents.p_max, 0).sum(), np.maximum(-agents.p_min, 0).sum()
    size = np.minimum(agents.capacity, min(supply, demand) or max(supply, demand))
    return np.where(size > 0, size, typical(size))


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
