"""The clearing as it reads on paper, with a variable for every pair: the oracle and the baseline of `central`."""

import cvxpy as cp
import numpy as np

from p2pstudy.base.program import selector
from p2pstudy.base.solvers import solve_model
from p2pstudy.markets.bilateral.model import Clearing, Costs, GridRows, Market


def clear_literal(market: Market, costs: Costs, rows: GridRows | None = None) -> Clearing:
    """Powers count in the largest agent's size and prices in the typical one, so that kW solve as MW do."""
    agents, power, money = market.agents, market.size.max(), market.price_scale
    row, column = np.nonzero(np.isfinite(market.fee))
    seller, buyer = market.sellers[row], market.buyers[column]
    p, volume = cp.Variable(len(agents)), cp.Variable(len(row), nonneg=True)

    cost = costs.b / money @ p + market.fee[row, column] / money @ volume
    squares = [(costs.a, p)]
    if market.per_trade:
        cost -= agents.b[buyer] / money @ volume
        squares.append((agents.a[buyer], volume))
    for a, amount in squares:
        if len(curved := np.flatnonzero(a)):
            cost += a[curved] * power / money / 2 @ cp.square(amount[curved])
    if len(kinked := np.flatnonzero(costs.kink)):
        cost += costs.kink[kinked] / money @ cp.abs(p[kinked])

    balance = (selector(seller, len(agents)) - selector(buyer, len(agents))) @ volume - p == 0
    constraints = [balance]
    fixed = agents.p_min == agents.p_max
    if fixed.any():
        constraints.append(p[fixed] == agents.p_min[fixed] / power)
    if not fixed.all():
        for sign, bound in ((-1, agents.p_min[~fixed] / power), (1, agents.p_max[~fixed] / power)):
            far = np.maximum(np.abs(bound), 1)
            constraints.append(cp.multiply(sign / far, p[~fixed]) <= sign * bound / far)
    if (market.sells & market.buys).any():  # or free resale could go round for ever
        constraints.append(volume <= 2 * market.size.sum() / power)
    if rows:
        size = np.maximum(np.abs(rows.gradient).max(axis=1), 1e-30)
        constraints.append(rows.gradient / size[:, None] @ p <= np.clip(rows.bound / size / power, -1e6, 1e6))
    solve_model(cp.Problem(cp.Minimize(cost), constraints), market.settings.solver)

    matrix = np.zeros(market.fee.shape)
    matrix[row, column] = volume.value * power
    multipliers = constraints[-1].dual_value * money / size if rows else np.zeros(0)
    return Clearing(p.value * power, balance.dual_value * money, matrix if market.per_trade else None, multipliers)
