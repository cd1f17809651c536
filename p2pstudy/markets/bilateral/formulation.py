"""The market as it reads on paper, with a variable for every pair that may trade. This is `method: literal`."""

import cvxpy as cp
import numpy as np

from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.program import selector
from p2pstudy.base.solvers import solve_model
from p2pstudy.markets.bilateral.model import BilateralClearing, BilateralMarket, Charges, objection
from p2pstudy.markets.charges.operator import LimitRows

OUT_OF_REACH = 1e6  # times the largest agent's size: a limit so far away is as good as none, and upsets a solver


def clear_literal(market: BilateralMarket, charges: Charges, rows: LimitRows | None = None) -> BilateralClearing:
    """Powers count in the largest agent's size and prices in the typical one, so that kW solve as MW do."""
    agents, power, money = market.agents, market.size.max(), market.price_scale
    seller, buyer = _pairs(market)

    p = cp.Variable(len(agents))  # each agent's net power; generation is positive
    trade = cp.Variable(len(seller), nonneg=True)
    sales, purchases = selector(seller, len(agents)) @ trade, selector(buyer, len(agents)) @ trade

    def linear(price: Floats | float, amount: cp.Expression) -> cp.Expression:
        return np.broadcast_to(price / money, amount.shape) @ amount

    def quadratic(a: Floats, amount: cp.Expression) -> cp.Expression | float:
        curved = np.flatnonzero(a)
        return linear(a[curved] * power / 2, cp.square(amount[curved])) if len(curved) else 0.0

    # A buyer's curve applies to its net power, or under per-trade utility to each of its trades.
    on_net = ~(market.buys & market.per_trade)
    own_costs = quadratic(agents.a * on_net, p) + linear(agents.b * on_net, p)
    owner, corner = np.nonzero(agents.rises)
    if len(owner):  # a piecewise-linear cost rises faster beyond each breakpoint
        own_costs += linear(agents.rises[owner, corner], cp.pos(p[owner] - agents.breakpoints[owner, corner] / power))
    if market.per_trade:
        own_costs += quadratic(agents.a[buyer], trade) - linear(agents.b[buyer], trade)
    preferences = linear(np.add(*market.case.preferences.between(seller, buyer)), trade)
    fees = linear(market.fees.between(seller, buyer), trade)

    # Both sides pay the equal charges on |p|. A rebate would not be convex, so it goes by the side last taken.
    nodal_charges = linear(charges.loss + charges.violation, p)
    equal, prosumer = charges.loss_equal + charges.fixed, market.sells & market.buys
    side = np.select([~market.buys, ~market.sells, equal < 0], [1.0, -1.0, np.sign(charges.last)], 0.0)
    equal_charges = linear(equal * side, p)
    if equal > 0 and prosumer.any():
        equal_charges += linear(equal, cp.abs(p[prosumer]))
    proximal_term = quadratic(np.full(len(agents), charges.proximal_weight), p - charges.last / power)

    balance = sales - purchases - p == 0
    constraints = {"balance": balance}
    fixed = agents.p_min == agents.p_max
    if fixed.any():
        constraints["fixed powers"] = p[fixed] == agents.p_min[fixed] / power
    if not fixed.all():
        low, high = agents.p_min[~fixed] / power, agents.p_max[~fixed] / power
        far_low, far_high = np.maximum(np.abs(low), 1), np.maximum(np.abs(high), 1)
        constraints["lower bounds"] = p[~fixed] / far_low >= low / far_low
        constraints["upper bounds"] = p[~fixed] / far_high <= high / far_high
    if prosumer.any():
        constraints["no endless resale"] = trade <= 2 * market.size.sum() / power
    if rows:
        steepest = np.abs(rows.gradient).max(axis=1)
        steepest = np.where(steepest > 0, steepest, np.finfo(float).eps)
        room = np.clip(rows.bound / steepest / power, -OUT_OF_REACH, OUT_OF_REACH)
        constraints["grid limits"] = rows.gradient / steepest[:, None] @ p <= room

    def cleared() -> BilateralClearing:
        volume = np.zeros((len(market.sellers), len(market.buyers)))
        volume[market.sellers.searchsorted(seller), market.buyers.searchsorted(buyer)] = trade.value * power
        by_pair = volume if market.per_trade else None  # otherwise the tie rule picks the trades
        multipliers = constraints["grid limits"].dual_value * money / steepest if rows else np.zeros(0)
        return BilateralClearing(p.value * power, balance.dual_value * money, by_pair, multipliers, charges)

    total = own_costs + preferences + fees + nodal_charges + equal_charges + proximal_term
    problem = cp.Problem(cp.Minimize(total), list(constraints.values()))
    solve_model(problem, market.settings.solver, lambda: objection(market, cleared(), rows))
    return cleared()


def _pairs(market: BilateralMarket) -> tuple[Ints, Ints]:
    """Each agent that can sell, with each of its partners that can buy."""
    if (partners := market.case.pairs) is None:
        seller, buyer = (side.ravel() for side in np.meshgrid(market.sellers, market.buyers, indexing="ij"))
    else:
        seller, buyer = np.vstack([partners, partners[:, ::-1]]).T
    able = market.sells[seller] & market.buys[buyer] & (seller != buyer)
    return seller[able], buyer[able]
