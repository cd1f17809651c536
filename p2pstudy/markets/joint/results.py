"""A point of the joint market, from its clearing to its tables."""

from dataclasses import replace

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.trades import Trades
from p2pstudy.base.frozen import Floats, memoize, names
from p2pstudy.base.timing import phase
from p2pstudy.grid.balanced.dc import DcModel, dc_reactance
from p2pstudy.grid.balanced.model import MAIN, Grid
from p2pstudy.markets.audit import Replay, highest, inexact_if_unbalanced, replay
from p2pstudy.markets.bounds import sizes
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.joint.clearing import dispatch_of, lossless_dispatch
from p2pstudy.markets.joint.columns import PRICED
from p2pstudy.markets.joint.fast.shares import Allocation
from p2pstudy.markets.joint.model import JointDispatch, Lines
from p2pstudy.markets.joint.settings import JointSettings
from p2pstudy.markets.joint.settlement import gini, rank_correlation, settle, spread
from p2pstudy.markets.joint.trades import pick_trades, trade_distance
from p2pstudy.markets.tables import Columns, agent_table, bus_table, line_table

IDLE = 0.01  # of an agent's size; below it, a charge per unit of power says only how little the power is
NO_VOLUME = 1e-6  # MW


def clear(case: Case, settings: JointSettings) -> Outcome:
    with phase("clear"):
        dispatch = dispatch_of(case, settings)
        lossless = lossless_dispatch(case, settings) if settings.losses else dispatch
    with phase("settle"):
        allocation = Allocation(case, settings.loss_allocation)
        money = settle(case, allocation, dispatch, lossless)
    with phase("trades"):
        trades = Trades.none()
        if dispatch.status != "not_converged":
            sales = dispatch.p - money["allocated_loss"]
            trades = pick_trades(case, settings, allocation.usage, sales, dispatch.trade_price)
    audit = _replay(case, dispatch)
    traded = _trade_table(case, settings, allocation, dispatch, trades)
    energy_price = np.average(traded["price"], weights=trades.volume) if len(trades) else dispatch.trade_price.mean()
    tables = {
        "agents": _agent_table(case, dispatch, money, trades, traded),
        "buses": _bus_table(case.grid, dispatch, energy_price, audit),
        "lines": _line_table(case.grid, dispatch, audit),
        "trades": traded,
    }
    runs = _runs(case, dispatch, energy_price, tables) | _residuals(case, trades, tables) | audit.runs
    if dispatch.iterations:
        tables["iterations"], runs["iterations"] = dispatch.iterations, len(dispatch.iterations["iteration"])
    outcome = Outcome(runs, tables, dispatch.status, dispatch.message)
    if dispatch.status == "inexact":
        return _without_prices(outcome)
    tolerance = max(1e-5, 100 * settings.tolerance) if settings.method == "admm" else 1e-5
    return inexact_if_unbalanced(outcome, np.abs(dispatch.p).sum(), np.abs(money["revenue"]).sum(), tolerance)


@memoize(2)
def _replay(case: Case, dispatch: JointDispatch) -> Replay:
    return replay(case.grid, case.injection(dispatch.p, dispatch.q, dispatch.flow[len(case.grid.branches) :]))


def _trade_table(
    case: Case, settings: JointSettings, allocation: Allocation, dispatch: JointDispatch, trades: Trades
) -> Columns:
    agents, seller, buyer = case.agents, trades.seller, trades.buyer
    price = (dispatch.trade_price[seller] + dispatch.trade_price[buyer]) / 2
    return {
        "seller": agents.name[seller],
        "buyer": agents.name[buyer],
        "volume": trades.volume,
        "loss": allocation.of_trades(seller, buyer, dispatch.loss),
        "distance": trade_distance(allocation.usage, trades),
        "price": price,
        "seller_grid_price": dispatch.grid_price[agents.bus[seller]],
        "buyer_grid_price": dispatch.grid_price[agents.bus[buyer]],
        "loss_price": price,
        "fee": fees_of(case.grid, agents.bus, settings.fees).between(seller, buyer),
    }


def _agent_table(
    case: Case, dispatch: JointDispatch, money: dict[str, Floats], trades: Trades, traded: Columns
) -> Columns:
    grid, agents = case.grid, case.agents

    def summed(values: Floats) -> Floats:
        return trades.by_agent(len(agents), values, values)

    volume, power = summed(trades.volume), np.abs(dispatch.p)
    charge = money["loss_charge"] + money["community_charge"]
    return agent_table(
        case,
        {
            "operator": names(grid.operators)[grid.buses.operator[agents.bus]],
            "is_manager": agents.is_manager,
            "p": dispatch.p,
            "q": dispatch.q,
            **money,
            "unit_loss_charge": charge / np.where(power > IDLE * sizes(agents), power, np.nan),
            "fee": summed(trades.volume * traded["fee"] / 2),
            "traded": volume,
            "distance": summed(trades.volume * traded["distance"])
            / np.where(volume > NO_VOLUME * grid.per_mw, volume, np.nan),
        },
    )


@memoize(2)
def _linear_model(grid: Grid) -> DcModel:
    """A feeder's linearised flow is the DC flow with complex impedances in place of reactances."""
    lines = grid.branches
    return DcModel(grid, np.where(grid.branch_operator == MAIN, dc_reactance(lines), lines.x - 1j * lines.r))


def _bus_table(grid: Grid, dispatch: JointDispatch, energy_price: float, audit: Replay) -> Columns:
    for_losses = -_linear_model(grid).cost_of_injection(dispatch.loss_cost_of_flow[: len(grid.branches)]).real
    upstream = grid.buses.upstream
    return bus_table(
        grid,
        {
            "operator": names(grid.operators)[grid.buses.operator],
            "feeder_at": np.where(upstream >= 0, grid.buses.name[upstream], ""),
            "price": energy_price + dispatch.grid_price,
            "energy_price": np.full(len(upstream), energy_price),
            "loss_price": for_losses,
            "congestion_price": dispatch.grid_price - for_losses,
            "exchange_price": np.where(upstream >= 0, dispatch.grid_price[upstream], np.nan),
            "reactive_price": dispatch.reactive_price,
            "v": dispatch.v,
            **audit.buses,
        },
    )


def _line_table(grid: Grid, dispatch: JointDispatch, audit: Replay) -> Columns:
    lines, links, count = Lines.of(grid), grid.links, len(grid.branches)
    table = line_table(grid, dispatch.flow[:count], audit.lines)
    ends = {"from_bus": grid.buses.name[links.from_bus], "to_bus": grid.buses.name[links.to_bus]}
    hvdc = {"line": links.name, **ends, "rating": links.rating, "flow": dispatch.flow[count:]}
    table = {name: np.append(column, hvdc.get(name, np.full(len(links), np.nan))) for name, column in table.items()}
    apparent = np.hypot(dispatch.flow, np.nan_to_num(dispatch.reactive_flow))
    return table | {
        "operator": names(grid.operators)[lines.operator],
        "reactive_flow": dispatch.reactive_flow,
        "loss": dispatch.loss,
        "loading": np.where(np.isfinite(lines.rating), apparent / lines.rating, np.nan),
    }


def _runs(case: Case, dispatch: JointDispatch, energy_price: float, tables: dict[str, Columns]) -> Columns:
    agents, grid, lines = tables["agents"], case.grid, Lines.of(case.grid)
    cost, on_feeder = case.agents.cost(dispatch.p).sum(), lines.operator != MAIN
    price_on_line = energy_price + (dispatch.grid_price[lines.from_bus] + dispatch.grid_price[lines.to_bus]) / 2
    runs = {
        "cost": cost,
        "welfare": -cost,
        "losses": dispatch.loss.sum(),
        "tso_losses": dispatch.loss[~on_feeder].sum(),
        "dso_losses": dispatch.loss[on_feeder].sum() if on_feeder.any() else None,
        "volume": np.maximum(dispatch.p - agents["allocated_loss"], 0).sum(),
        "loss_cost": dispatch.loss @ price_on_line,
        "loss_revenue": agents["loss_charge"].sum(),
        "fee_revenue": agents["fee"].sum(),
        "operator_surplus": -agents["revenue"].sum() - agents["fee"].sum(),
        "max_loading": highest(tables["lines"]["loading"]),
    }
    below = grid.buses.operator[case.agents.bus] != MAIN
    for level, group in (("tso", ~below), ("dso", below & ~case.agents.is_manager)):
        rate = agents["unit_loss_charge"]
        active = group & ~np.isnan(rate)
        idle_charge = (agents["loss_charge"] + agents["community_charge"])[group & ~active].sum()
        runs[f"{level}_charge_spread"] = spread(rate[active])
        runs[f"{level}_charge_gini"] = gini(rate[active])
        runs[f"{level}_distance_correlation"] = rank_correlation(rate[active], agents["distance"][active])
        runs[f"{level}_idle_charge"] = idle_charge if group.any() else None
    return runs


def _residuals(case: Case, trades: Trades, tables: dict[str, Columns]) -> Columns:
    """The lines' losses against the agents' power, and each agent's trades against its power and its revenue."""
    agents, traded, count = tables["agents"], tables["trades"], len(case.agents)
    unsold = agents["p"] - agents["allocated_loss"] - trades.net(count)
    received = traded["price"] + traded["seller_grid_price"] - traded["fee"] / 2
    paid = traded["price"] + traded["buyer_grid_price"] + traded["fee"] / 2
    earned = trades.by_agent(count, trades.volume * received, -trades.volume * paid)
    return {
        "power_residual": max(abs(agents["p"].sum() - tables["lines"]["loss"].sum()), np.abs(unsold).max()),
        "money_residual": np.abs(agents["revenue"] - earned).max(),
    }


def _without_prices(outcome: Outcome) -> Outcome:
    """Where energy is burnt, prices mean nothing; they are left empty so that nobody quotes them."""
    tables = {
        name: table | {column: table[column] * np.nan for column in PRICED[name]} if name in PRICED else table
        for name, table in outcome.tables.items()
    }
    return replace(
        outcome, runs={name: outcome.runs[name] for name in outcome.runs if name not in PRICED["runs"]}, tables=tables
    )
