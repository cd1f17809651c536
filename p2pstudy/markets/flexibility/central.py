"""One program for a whole window, as a planner who knew every consumer's model would solve it."""

import cvxpy as cp
import numpy as np

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.flexibility.cone import FeederModel, blank_operation, collapse, minimise
from p2pstudy.markets.flexibility.literal import ConsumerModel, TsoModel, answer_of
from p2pstudy.markets.flexibility.model import Market, Plan, Window


def solve_central(market: Market, window: Window, solver: Solver) -> Plan:
    """The least cost of generation, curtailment, discomfort and penalties. Bills are transfers, and stay out."""
    consumers = [ConsumerModel(market, window, row) for row in range(len(market.schedulable))]
    p, q = window.fixed_p, window.fixed_q
    if consumers:
        demand = cp.vstack([consumer.demand for consumer in consumers])
        p, q = market.flexible_at @ demand + p, market.flexible_at @ cp.multiply(market.flexible_ratio, demand) + q
    slots = np.ones(window.width, bool)
    feeders = [FeederModel(market, window, n, slots, p[span], q[span]) for n, span in enumerate(market.feeders.spans)]
    imports = cp.sum([feeder.imports for feeder in feeders])
    tso = TsoModel(market.generators, market.terms.imbalance_slope, imports, window.dispatched)
    cost = tso.cost + cp.sum([*(feeder.cost for feeder in feeders), *(cp.sum(one.discomfort) for one in consumers)])
    constraints = [*tso.constraints, *(c for one in consumers for c in one.constraints)]
    constraints += [constraint for feeder in feeders for constraint in feeder.constraints]
    try:
        minimise(cost, constraints, solver)
    except PointFailure as failure:
        least = (market.schedulable.use_min * market.consumers.demand[market.flexible])[:, None]
        raise (
            collapse(market, window, *market.demands(window, least * window.factor[market.flexible])) or failure
        ) from None
    operation = blank_operation(window)
    for feeder in feeders:
        feeder.write(operation)
    return Plan(
        market.consumer_prices(operation), answer_of(consumers, window.width), operation, tso.solution(), imports.value
    )
