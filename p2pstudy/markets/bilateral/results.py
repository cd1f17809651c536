"""A point of the bilateral market, from its clearing to its tables."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.trades import Trades
from p2pstudy.base.frozen import Floats, Ints, memoize
from p2pstudy.base.timing import phase
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.markets.audit import highest, inexact_if_unbalanced, replay
from p2pstudy.markets.bilateral.clearing import clear_market
from p2pstudy.markets.bilateral.model import Charges, Market
from p2pstudy.markets.bilateral.operator import Operator, idle_state
from p2pstudy.markets.bilateral.prices import settled_prices
from p2pstudy.markets.bilateral.settings import BilateralSettings
from p2pstudy.markets.bilateral.ties import pick_trades
from p2pstudy.markets.bounds import beyond_bounds
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.tables import Columns, agent_table, bus_table, line_table


def clear(given: Case, settings: BilateralSettings) -> Outcome:
    case, place = _by_name(given)
    with phase("clear"):
        market = Market(case, settings)
        clearing = clear_market(market)
    passes = len(clearing.iterations["iteration"]) if clearing.iterations else clearing.passes
    history = {"iterations": clearing.iterations} if clearing.iterations else {}
    if clearing.status != "ok":  # its last proposals agree on nothing, so they are no result
        return Outcome({"iterations": passes}, history, clearing.status, clearing.message)
    with phase("trades"):
        p, trades = pick_trades(market, clearing)
        price = settled_prices(market, clearing, p, trades)
    traded = _trade_table(market, trades, price)
    agents = _agent_columns(market, p, price, clearing.charges, trades, traded)
    injection = case.injection(p)
    audit = replay(case.grid, injection)
    lines = line_table(case.grid, dc_model(case.grid).flows(injection.real), audit.lines | _estimates(market, p))
    runs = _runs(market, agents, trades, traded, lines) | audit.runs
    runs |= _after_losses(market, runs) | {"iterations": passes}
    if settings.violation_charge.scheme == "fixed":
        runs["fixed_charge"] = clearing.charges.fixed
    tables = {
        "agents": agent_table(given, {name: column[place] for name, column in agents.items()}),
        "buses": bus_table(case.grid, audit.buses),
        "lines": lines,
        "trades": traded,
    }
    tolerance = max(1e-5, 300 * settings.tolerance) if settings.negotiated else 1e-5
    return inexact_if_unbalanced(
        Outcome(runs, tables | history), market.size.sum(), market.size.sum() * market.price_scale, tolerance
    )


@memoize(2)
def _by_name(case: Case) -> tuple[Case, Ints]:
    """The agents in the order of their names, so that not even a last digit depends on the order of their table."""
    order = np.argsort(case.agents.name)
    place = np.argsort(order)
    pairs = None if case.pairs is None else np.sort(place[case.pairs], axis=1)
    return case.but(agents=case.agents.take(order), pairs=pairs, carried={}), place


def _trade_table(market: Market, trades: Trades, price: Floats) -> Columns:
    name, fee = market.agents.name, market.fees.between(trades.seller, trades.buyer)
    ends = {"seller": name[trades.seller], "buyer": name[trades.buyer]}
    return {**ends, "volume": trades.volume, "price": price[trades.seller] + fee / 2, "fee": fee}


def _agent_columns(
    market: Market, p: Floats, price: Floats, charges: Charges, trades: Trades, traded: Columns
) -> Columns:
    agents, count = market.agents, len(p)
    side = np.where(p != 0, np.sign(p), np.where(market.buys & ~market.sells, -1.0, 1.0))
    for_losses, for_limits = charges.loss * side + charges.loss_equal, charges.violation * side + charges.fixed
    value, half_fee = trades.volume * traded["price"], trades.volume * traded["fee"] / 2
    cost = agents.cost(p)
    if market.per_trade:
        squares = np.bincount(trades.buyer, trades.volume**2, count)
        cost = np.where(market.buys, agents.a / 2 * squares + agents.b * p, cost)
    payments = {
        "energy_payment": trades.by_agent(count, -value, value),
        "fee": trades.by_agent(count, half_fee, half_fee),
        "loss_charge": for_losses * np.abs(p),
        "violation_charge": for_limits * np.abs(p),
    }
    return {
        "p": p,
        "q": agents.reactive(p),
        "price": price - side * (for_losses + for_limits),
        **payments,
        "unit_loss_charge": for_losses,
        "unit_violation_charge": for_limits,
        "cost": cost,
        "surplus": -cost - sum(payments.values()),
    }


def _estimates(market: Market, p: Floats) -> Columns:
    if market.settings.violation_charge.scheme != "causal":
        return {}
    operator = Operator(market.case, market.settings.model_copy(update={"method": "central"}))
    look = operator.look(p)
    return (
        {"estimated_flow": np.abs(look.values[operator.limits.voltages :]).reshape(2, -1).max(axis=0)} if look else {}
    )


def _runs(market: Market, agents: Columns, trades: Trades, traded: Columns, lines: Columns) -> Columns:
    volume, rated = trades.volume.sum(), lines["loading"][np.isfinite(lines["rating"])]
    zone = market.case.grid.buses.zone[market.agents.bus]
    paid = -agents["cost"] - agents["surplus"]
    return {
        "welfare": -agents["cost"].sum(),
        "volume": volume,
        "mean_price": trades.volume @ traded["price"] / volume if volume else None,
        "fee_revenue": trades.volume @ traded["fee"],
        "loss_revenue": agents["loss_charge"].sum(),
        "violation_revenue": agents["violation_charge"].sum(),
        "interzone_volume": trades.volume @ (zone[trades.seller] != zone[trades.buyer]) if (zone != "").all() else None,
        "max_loading": highest(rated),
        "mean_loading": rated.mean() if len(rated) else None,
        # Each agent's power against its trades and bounds, and all that it pays against the price that it perceives.
        "power_residual": max(
            np.abs(agents["p"] - trades.net(len(zone))).max(), beyond_bounds(agents["p"], market.agents)
        ),
        "money_residual": np.abs(paid + np.where(np.isnan(agents["price"]), 0, agents["price"]) * agents["p"]).max(),
    }


def _after_losses(market: Market, runs: Columns) -> Columns:
    price, idle = market.settings.loss_charge.price, idle_state(market.case)
    added = runs["ac_losses"] - idle.losses if idle and runs["ac_converged"] else np.nan
    cost = price * added if price else 0.0
    return {"added_losses": added, "loss_price": price, "loss_cost": cost, "net_welfare": runs["welfare"] - cost}
