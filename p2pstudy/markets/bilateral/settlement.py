"""Money: each agent's price, also where the optimum leaves it open, and what each pays."""

import numpy as np

from p2pstudy.agents.routes import TradeRoutes
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.markets.bilateral.model import BilateralClearing, BilateralMarket, Charges, lowest_by
from p2pstudy.markets.tables import Columns

AT_BOUND = 1e-6  # of an agent's size: so near a bound, its marginal cost does not fix its price
AT_REST = 1e-9  # of the typical price: a range that narrows by less only follows the solver's last digits


def settled_prices(market: BilateralMarket, clearing: BilateralClearing, p: Floats, routes: TradeRoutes) -> Floats:
    """Each agent's price before charges, whatever the method or the solver.

    It is NaN for an agent that neither trades nor has a partner who does.
    """
    count, price = len(p), clearing.price.copy()
    traded = routes.sales.by_agent(count) + routes.purchases.by_agent(count)
    if market.per_trade:  # a buyer pays each seller its own marginal value, so this is their mean
        mean_trade = _squared_purchases(routes, count) / np.where(traded > 0, traded, 1)
        price += market.buys * (market.agents.b - market.agents.a * mean_trade)
    elif not market.settings.follows_the_grid and traded.any():
        price += _to_the_middle(market, clearing, p, routes, traded > 0)
    return price if traded.all() else np.where(traded > 0, price, _on_offer(market, price, traded > 0))


def trade_prices(market: BilateralMarket, sellers_price: Floats, seller: Ints, buyer: Ints) -> Floats:
    """A trade's price leaves the seller its own price after its half of the fee and its preference."""
    return sellers_price + market.side_costs(seller, buyer)[0]


def accounts(market: BilateralMarket, p: Floats, price: Floats, charges: Charges, routes: TradeRoutes) -> Columns:
    """What each agent pays, bears and keeps, as the columns of `agents`."""
    agents, count, sales, purchases = market.agents, len(p), routes.sales, routes.purchases
    side = np.where(p != 0, np.sign(p), np.where(market.buys & ~market.sells, -1.0, 1.0))
    for_losses, for_limits = charges.loss * side + charges.loss_equal, charges.violation * side + charges.fixed
    route_price = trade_prices(market, routes.mean_of_sellers(price), routes.seller, routes.buyer)
    half_fee = market.fees.between(routes.seller, routes.buyer) / 2
    payments = {
        "energy_payment": purchases.by_agent(count, route_price) - sales.by_agent(count, route_price),
        "fee": sales.by_agent(count, half_fee) + purchases.by_agent(count, half_fee),
        "loss_charge": for_losses * np.abs(p),
        "violation_charge": for_limits * np.abs(p),
    }

    cost, preference = agents.cost(p), {}
    if market.per_trade:
        cost = cost + market.buys * agents.a / 2 * (_squared_purchases(routes, count) - p**2)
    if market.case.preferences.given:
        of_seller, of_buyer = market.case.preferences.between(routes.seller, routes.buyer)
        preference["preference_cost"] = sales.by_agent(count, of_seller) + purchases.by_agent(count, of_buyer)
        cost = cost + preference["preference_cost"]
    return {
        "price": price - side * (for_losses + for_limits),
        **payments,
        "unit_loss_charge": for_losses,
        "unit_violation_charge": for_limits,
        **preference,
        "cost": cost,
        "surplus": -cost - sum(payments.values()),
    }


def _squared_purchases(routes: TradeRoutes, count: int) -> Floats:
    """Under per-trade utility, where each route is one trade."""
    return np.bincount(routes.purchases.agent, routes.purchases.volume**2, count)


def _to_the_middle(
    market: BilateralMarket, clearing: BilateralClearing, p: Floats, routes: TradeRoutes, trading: Flags
) -> Floats:
    """Where all who trade together sit at bounds, a range of prices clears: take its middle, or its one finite end."""
    agents, costs, near, price = market.agents, market.costs(clearing.charges), AT_BOUND * market.size, clearing.price
    can_rise, can_fall = p < agents.p_max - near, p > agents.p_min + near
    rise_above, rise_below = costs.rise_at(p + near), costs.rise_at(p - near)  # they differ at a breakpoint
    pinned = can_rise & can_fall & ((costs.kink == 0) | (p != 0)) & (rise_above == rise_below)
    if _with_partners(routes, pinned)[trading].all():
        return np.zeros(len(p))
    group, to_marginal = routes.groups(len(p)), costs.b + costs.a * p - price
    up = np.where(can_rise, to_marginal + rise_above + np.where(p < 0, -1, 1) * costs.kink, np.inf)
    down = np.where(can_fall, to_marginal + rise_below + np.where(p > 0, 1, -1) * costs.kink, -np.inf)
    up[pinned] = down[pinned] = 0
    most = _furthest(market, price, np.maximum(up, 0), group, upwards=True)
    least = -_furthest(market, price, np.maximum(-down, 0), group, upwards=False)
    to_zero = -lowest_by(group, price)[group]  # only fixed powers: no price is implied at all
    most, least = (
        np.where(np.isfinite(one), one, np.where(np.isfinite(other), other, to_zero))
        for one, other in ((most, least), (least, most))
    )
    return (most + least) / 2


def _with_partners(routes: TradeRoutes, chosen: Flags) -> Flags:
    """These agents, and all who trade along a route with one of them."""
    reached, found = np.zeros(len(routes.seller), bool), chosen.copy()
    for side in (routes.sales, routes.purchases):
        reached[side.route[chosen[side.agent]]] = True
    for side in (routes.sales, routes.purchases):
        found[side.agent[reached[side.route]]] = True
    return found


def _furthest(market: BilateralMarket, price: Floats, room: Floats, group: Ints, upwards: bool) -> Floats:
    """How far each price can move before an agent would change its power, or a new pair would want to trade."""
    places, sellers, buyers = market.places, market.sellers, market.buyers
    for _ in range(len(room)):
        before = lowest_by(group, room)[group]
        room = before.copy()
        if upwards:
            held, limit = buyers, places.best_offers((price + before)[sellers]) - price[buyers]
        else:
            held, limit = sellers, price[sellers] - places.best_bids((price - before)[buyers])
        room[held] = np.minimum(room[held], np.maximum(limit, 0))
        if (room >= before - AT_REST * market.price_scale).all():
            return before
    return room


def _on_offer(market: BilateralMarket, price: Floats, trading: Flags) -> Floats:
    """The best that an idle agent could get from those who trade. An idle prosumer is at its own marginal cost."""
    sellers, buyers, best = market.sellers, market.buyers, np.full(len(price), np.nan)
    best[sellers] = market.places.best_bids(np.where(trading, price, -np.inf)[buyers])
    best[buyers] = market.places.best_offers(np.where(trading, price, np.inf)[sellers])
    both = market.sells & market.buys
    best[both] = np.where(market.agents.is_manager, np.nan, price)[both]
    return np.where(np.isfinite(best), best, np.nan)
