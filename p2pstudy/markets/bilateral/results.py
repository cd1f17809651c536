"""A point of the bilateral market, from its clearing to its tables, and what each column means."""

from dataclasses import replace

import numpy as np

from p2pstudy.agents.routes import TradeRoutes
from p2pstudy.base.columns import APPARENT, MONEY, NO_UNIT, POWER, PRICE, REACTIVE, Catalogue, Column, merged, text
from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats, Ints, memoize
from p2pstudy.base.input_log import note_retry
from p2pstudy.base.limits import MAX_PAIRS
from p2pstudy.base.timing import phase
from p2pstudy.grid.flows import AcGrid
from p2pstudy.markets import audit, groups
from p2pstudy.markets.bilateral.clearing import clear_market, grid_operator
from p2pstudy.markets.bilateral.inputs import WITHOUT_TRADES, BilateralCase, idle_flows
from p2pstudy.markets.bilateral.model import BilateralClearing, BilateralMarket, objection
from p2pstudy.markets.bilateral.settings import BilateralSettings
from p2pstudy.markets.bilateral.settlement import accounts, settled_prices, trade_prices
from p2pstudy.markets.bilateral.ties import NEGOTIATED, pick_trades
from p2pstudy.markets.bounds import beyond_bounds
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.negotiation import NEGOTIATION_COLUMNS
from p2pstudy.markets.tables import (
    GRID_COLUMNS,
    IDENTITY_COLUMNS,
    TRADE_COLUMNS,
    Columns,
    agent_table,
    bus_table,
    line_table,
)

_OWN: Catalogue = {
    "runs": {
        "welfare": Column(MONEY, "Minus the sum of the agents' costs: what peers keep, plus all fees and charges"),
        "peer_surplus": Column(MONEY, "The sum of the agents' surplus, after fees and charges", words="peers keep"),
        "net_welfare": Column(MONEY, "`welfare` less `loss_cost`", words="welfare after losses"),
        "added_losses": Column(POWER, "`ac_losses` less the losses with no trades"),
        "loss_price": Column(PRICE, "The study's `loss_charge.price`"),
        "loss_cost": Column(MONEY, "`added_losses` at `loss_price`", words="cost of added losses"),
        "volume": Column(POWER, "What is delivered: the sum of the agents' net sales"),
        "traded_volume": Column(POWER, "The sum of the trades, in which power that is resold counts each time"),
        "mean_price": Column(PRICE, "The mean price of the trades, weighted by volume", over_time="mean by volume"),
        "fee_revenue": Column(MONEY, "The sum of the network fees"),
        "loss_revenue": Column(MONEY, "The sum of the loss charges", words="loss charges"),
        "violation_revenue": Column(MONEY, "The sum of the violation charges", words="violation charges"),
        "preference_cost": Column(MONEY, "With preferences: what they cost the agents. It is part of `welfare`"),
        "fixed_charge": Column(PRICE, "Under the scheme `fixed`: what each side pays"),
        **groups.fairness_columns(),
        "interzone_volume": Column(POWER, "The trades whose ends lie in different zones", words="trade between zones"),
        "mean_loading": Column(
            NO_UNIT, "DC flow over rating, averaged over the rated branches", words="mean DC loading", share=True
        ),
    },
    "agents": {
        "phases": text("On three phases: those that it is connected to"),
        "p": Column(POWER, "Its net power; generation is positive"),
        "q": Column(REACTIVE, "Its reactive power"),
        "price": Column(
            PRICE, "What it gets or pays per unit after fees, charges and its preferences; if idle, the best on offer"
        ),
        "energy_payment": Column(MONEY, "What it pays at its trades' prices; negative for a seller"),
        "fee": Column(MONEY, "Its half of its trades' fees"),
        "loss_charge": Column(MONEY, "Its charge for losses, on its net power; negative where it is rewarded"),
        "violation_charge": Column(MONEY, "Its charge for limits, on its net power; negative where it is rewarded"),
        "unit_loss_charge": Column(PRICE, "`loss_charge` per unit that it sells or buys"),
        "unit_violation_charge": Column(PRICE, "`violation_charge` per unit that it sells or buys"),
        "preference_cost": Column(MONEY, "With preferences: the part of `cost` that they add. Nobody receives it"),
        "cost": Column(MONEY, "Its own cost; for a buyer, minus its utility"),
        "surplus": Column(MONEY, "Minus its cost and all that it pays"),
    },
    "lines": {"estimated_flow": Column(APPARENT, "Under causal charges: the flow as the estimator sees it")},
    "trades": {
        "price": Column(PRICE, "The price before fees and charges, which each side pays on top"),
        "fee": Column(PRICE, "The network fee; each side pays half"),
    },
}

COLUMNS = merged(
    IDENTITY_COLUMNS,
    TRADE_COLUMNS,
    GRID_COLUMNS,
    _OWN,
    groups.GROUP_COLUMNS,
    NEGOTIATION_COLUMNS,
    audit.AUDIT_COLUMNS,
    audit.PHASE_COLUMNS,
)


def clear(given: BilateralCase, settings: BilateralSettings) -> Outcome:
    """Nearly every point passes its checks at once, so only one that does not is cleared again with more care."""
    if settings.method == "central":
        try:
            if (outcome := _point(given, settings, careful=False)).status == "ok":
                return outcome
        except PointFailure as failure:
            if failure.status != "not_converged":
                raise
        note_retry("the first clearing failed its checks, so it was repeated with every solve checked")
    return _point(given, settings, careful=True)


def _point(given: BilateralCase, settings: BilateralSettings, careful: bool) -> Outcome:
    case, position = _by_name(given)
    with phase("clear"):
        market = BilateralMarket(case, settings, careful)
        clearing = clear_market(market)
    rounds = len(clearing.iterations["iteration"]) if clearing.iterations else clearing.clearings
    tables = {"iterations": clearing.iterations} if clearing.iterations else {}
    if clearing.status != "ok":  # its last proposals agree on nothing, so they are no result
        return Outcome({"iterations": rounds}, tables, clearing.status, clearing.message)
    with phase("trades"):
        p, routes = pick_trades(market, clearing)
        price = settled_prices(market, clearing, p, routes)
        if case.lists_trades:
            tables["trades"] = _trade_table(market, routes, price)
    agents = {"p": p, "q": case.agents.reactive(p), **accounts(market, p, price, clearing.charges, routes)}

    grid = audit.grid_of(case)
    replay = audit.replay_slot(grid, p + 1j * agents["q"])
    lines = line_table(case.grid, _dc_flows(grid, p), replay.lines | _estimates(market, p))
    runs = _money(agents) | _trade(market, p, price, routes) | _loading(lines) | _residuals(market, agents, routes)
    runs |= replay.runs | _after_losses(market, runs["welfare"], replay.runs) | {"iterations": rounds}
    if settings.violation_charge.scheme == "fixed":
        runs["fixed_charge"] = clearing.charges.fixed

    energy, charges = np.abs(p), agents["fee"] + agents["loss_charge"] + agents["violation_charge"]
    runs |= groups.fairness(energy, charges)
    phases = {} if case.grid.feeder is None else {"phases": given.agents.phases}
    tables |= {
        "agents": agent_table(given, phases | {name: column[position] for name, column in agents.items()}),
        "groups": groups.group_table(groups.case_groups(case, p), energy, charges, agents["surplus"]),
        "buses": bus_table(case.grid, replay.buses),
        "lines": lines,
    }
    return _judged(Outcome(runs, tables), market, clearing.but(p=p))


@memoize(2)  # the caches of the grid and of the agents' sizes would otherwise hash a new case at every point
def _by_name(case: BilateralCase) -> tuple[BilateralCase, Ints]:
    """The agents in the order of their names, so that not even a last digit depends on the order of their table."""
    order = np.argsort(case.agents.name)
    position = np.argsort(order)
    return case.but(
        agents=case.agents.take(order),
        pairs=None if case.pairs is None else np.sort(position[case.pairs], axis=1),
        carried={name: np.asarray(column)[order] for name, column in case.carried.items()},
        preferences=case.preferences.but(kind=case.preferences.kind[order]),
    ), position


def _judged(outcome: Outcome, market: BilateralMarket, clearing: BilateralClearing) -> Outcome:
    """A point is `inexact` if its tables do not balance, or if anyone would rather do something else."""
    settings, size = market.settings, market.size.sum()
    tolerance = max(audit.BALANCE_TOLERANCE, NEGOTIATED * settings.tolerance * settings.negotiated)
    if market.anyone_can_trade and (fault := objection(market, clearing, tolerance=10 * tolerance)):
        remedy = "lower market.tolerance" if settings.negotiated else "try the other market.solver"
        return replace(outcome, status="inexact", message=f"this is not quite the optimum: {fault}; {remedy}")
    return audit.inexact_if_unbalanced(outcome, size, size * market.price_scale, tolerance)


def _trade_table(market: BilateralMarket, routes: TradeRoutes, price: Floats) -> Columns:
    if routes.trade_count > MAX_PAIRS:
        found = f"it has {routes.trade_count:,} trades, over the limit of {MAX_PAIRS:,} for their table"
        raise PointFailure("error", f"{found}; {WITHOUT_TRADES}")
    trades, name = routes.trades(), market.agents.name
    return {
        "seller": name[trades.seller],
        "buyer": name[trades.buyer],
        "volume": trades.volume,
        "price": trade_prices(market, price[trades.seller], trades.seller, trades.buyer),
        "fee": market.fees.between(trades.seller, trades.buyer),
    }


def _dc_flows(grid: AcGrid, p: Floats) -> Floats:
    return np.bincount(grid.ends.branch, grid.dc_flows(p[None])[0] * grid.ends.at_from, grid.branch_count)


def _estimates(market: BilateralMarket, p: Floats) -> Columns:
    """As `ac_flow`: at the more loaded end, and summed over the phases."""
    if market.settings.violation_charge.scheme != "causal":
        return {}
    operator = grid_operator(market)
    if (found := operator.assess(p)).p is not p:
        return {}
    ends, flow = operator.grid.ends, np.zeros((operator.grid.branch_count, 3))
    at_ends = np.abs(found.values[operator.limits.voltage_rows :])
    np.maximum.at(flow, (ends.branch[ends.listed], ends.phase[ends.listed]), at_ends[ends.listed])
    return {"estimated_flow": flow.sum(axis=1)}


def _money(agents: Columns) -> Columns:
    totals = {
        "peer_surplus": "surplus",
        "fee_revenue": "fee",
        "loss_revenue": "loss_charge",
        "violation_revenue": "violation_charge",
        "preference_cost": "preference_cost",
    }
    found = {total: agents[column].sum() for total, column in totals.items() if column in agents}
    return {"welfare": -agents["cost"].sum(), **found}


def _trade(market: BilateralMarket, p: Floats, price: Floats, routes: TradeRoutes) -> Columns:
    volume, zone = routes.volume, market.case.grid.buses.zone[market.agents.bus]
    value = volume @ trade_prices(market, routes.mean_of_sellers(price), routes.seller, routes.buyer)
    return {
        "volume": p.clip(0).sum() if volume.any() else 0.0,
        "traded_volume": volume.sum(),
        "mean_price": value / volume.sum() if volume.any() else None,
        "interzone_volume": volume @ (zone[routes.seller] != zone[routes.buyer]) if (zone != "").all() else None,
    }


def _loading(lines: Columns) -> Columns:
    rated = lines["loading"][np.isfinite(lines["rating"])]
    return {"max_loading": audit.highest(rated), "mean_loading": rated.mean() if len(rated) else None}


def _residuals(market: BilateralMarket, agents: Columns, routes: TradeRoutes) -> Columns:
    """Each agent's power against its trades and bounds, and all that it pays against the price that it perceives."""
    p = agents["p"]
    traded = routes.sales.by_agent(len(p)) - routes.purchases.by_agent(len(p))
    borne = -agents["cost"] - agents["surplus"] + agents.get("preference_cost", 0.0)
    return {
        "power_residual": max(np.abs(p - traded).max(), beyond_bounds(p, market.agents)),
        "money_residual": np.abs(borne + np.where(np.isnan(agents["price"]), 0, agents["price"]) * p).max(),
    }


def _after_losses(market: BilateralMarket, welfare: float, replayed: Columns) -> Columns:
    price = market.settings.loss_charge.price
    added = replayed.get("ac_losses", np.nan) - idle_flows(market.case).losses[0]
    cost = price * added if price else 0.0
    return {"added_losses": added, "loss_price": price, "loss_cost": cost, "net_welfare": welfare - cost}
