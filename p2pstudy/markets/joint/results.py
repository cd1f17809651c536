"""A point of the joint market, from its clearing to its tables."""

from dataclasses import replace

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.trades import Trades
from p2pstudy.base.frozen import Floats, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.timing import phase
from p2pstudy.grid.balanced.dc import DcModel, dc_reactance
from p2pstudy.grid.balanced.model import MAIN, Grid
from p2pstudy.markets.audit import BALANCE_TOLERANCE, Replay, grid_of, highest, inexact_if_unbalanced, replay_slot
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.groups import case_groups, group_table
from p2pstudy.markets.joint.allocation import agent_shares
from p2pstudy.markets.joint.clearing import dispatch_of, lossless_dispatch
from p2pstudy.markets.joint.columns import PRICED
from p2pstudy.markets.joint.fast.shares import Allocation, shares_by_pairs
from p2pstudy.markets.joint.losses import LossCurves
from p2pstudy.markets.joint.model import JointCase, JointDispatch, SystemOperators
from p2pstudy.markets.joint.negotiation.admm import SUMMED_RESIDUALS
from p2pstudy.markets.joint.settings import JointSettings
from p2pstudy.markets.joint.settlement import fairness_figures, settle
from p2pstudy.markets.joint.trades import pick_trades
from p2pstudy.markets.tables import Columns, agent_table, bus_table, line_table

NO_VOLUME = 1e-6  # MW; an agent that trades less has no mean distance
NO_LOSS = 1e-9  # of the power that the market moves; smaller losses are too slight to be missed
WORST_SEGMENT_ERROR = 0.1  # of r f^2; segments that miss it by more are warned of


def clear(case: JointCase, settings: JointSettings) -> Outcome:
    with phase("clear"):
        dispatch = dispatch_of(case, settings)
        lossless = lossless_dispatch(case, settings) if settings.losses else dispatch
    with phase("settle"):
        allocation = Allocation(case, settings, dispatch.p, dispatch.loss)
        literal = settings.method == "literal"
        allocated = agent_shares(case, settings, dispatch.p) @ dispatch.loss if literal else allocation.of_agents
        money = settle(case, allocated, dispatch, lossless)
    with phase("trades"):
        trades, picked = Trades.none(), case.picks_trades and dispatch.status != "not_converged"
        if picked:
            trades = pick_trades(case, settings, allocation.usage, dispatch.p - allocated, dispatch.trade_price)
        traded = _trade_table(case, settings, allocation, dispatch, trades)
    audit, curves, operators = _replay(case, dispatch), LossCurves(case.grid, settings), allocation.operators
    energy_price = np.average(traded["price"], weights=trades.volume) if len(trades) else dispatch.trade_price.mean()
    agents = _agent_table(case, operators, dispatch, money | _trading(case, trades, traded, picked))
    for_losses = _marginal_loss_price(case, settings, curves, dispatch)
    tables = {
        "agents": agents,
        "groups": _group_table(case, agents),
        "operators": _operator_table(case, allocation, agents),
        "buses": _bus_table(case.grid, operators, dispatch, energy_price, for_losses, audit),
        "lines": _line_table(case.grid, operators, curves, dispatch, audit),
        "trades": traded,
    }
    runs = _runs(case, curves, dispatch, tables) | fairness_figures(case, agents) | audit.runs
    runs |= _trade_residuals(trades, tables) if picked else _line_residuals(curves, dispatch, agents)
    if dispatch.iterations:
        tables["iterations"], runs["iterations"] = dispatch.iterations, len(dispatch.iterations["iteration"])
    outcome = Outcome(runs, tables, dispatch.status, dispatch.message)
    if dispatch.status == "inexact":
        return _without_prices(outcome)
    if dispatch.status == "ok":
        _warn_of_losses(runs)
    tolerance = max(BALANCE_TOLERANCE, SUMMED_RESIDUALS * settings.tolerance * (settings.method == "admm"))
    return inexact_if_unbalanced(outcome, np.abs(dispatch.p).sum(), np.abs(money["revenue"]).sum(), tolerance)


@memoize(2)  # a sweep of chi has one dispatch
def _replay(case: Case, dispatch: JointDispatch) -> Replay:
    grid = case.grid
    if len(grid.links):
        grid = grid.but(links=grid.links.but(flow=dispatch.flow[len(grid.branches) :]))
    return replay_slot(grid_of(case.but(grid=grid)), dispatch.p + 1j * dispatch.q)


def _warn_of_losses(runs: Columns) -> None:
    if abs(runs["segment_error"] or 0) > WORST_SEGMENT_ERROR:
        warn(
            "the loss segments miss r f² by over 10 % (the column segment_error says by how much), and so do the loss "
            "charges; set market.loss_model to quadratic, or raise market.loss_segments"
        )
    if runs["linearised_lines"]:
        warn(
            "some lines have a negative price, at which the model would burn energy, so their losses were linearised "
            "(see the column linearised_lines); losses and prices are physical, but the optimum may be only a local one"
        )


def _trade_table(
    case: Case, settings: JointSettings, allocation: Allocation, dispatch: JointDispatch, trades: Trades
) -> Columns:
    agents, seller, buyer = case.agents, trades.seller, trades.buyer
    price = (dispatch.trade_price[seller] + dispatch.trade_price[buyer]) / 2
    return {
        "seller": agents.name[seller],
        "buyer": agents.name[buyer],
        "volume": trades.volume,
        "loss": allocation.of_trades(trades),
        "distance": allocation.usage.distance(seller, buyer),
        "price": price,
        "seller_grid_price": dispatch.grid_price[agents.bus[seller]],
        "buyer_grid_price": dispatch.grid_price[agents.bus[buyer]],
        "loss_price": price,
        "fee": fees_of(case.grid, agents.bus, settings.fees).between(seller, buyer),
    }


def _trading(case: Case, trades: Trades, traded: Columns, picked: bool) -> Columns:
    """Returns the columns of `agents` that sum up its trades."""

    def summed(values: Floats) -> Floats:
        return trades.by_agent(len(case.agents), values, values)

    volume = summed(trades.volume) + (0.0 if picked else np.nan)
    enough = np.where(volume > NO_VOLUME * case.grid.per_mw, volume, np.nan)
    return {
        "fee": summed(trades.volume * traded["fee"] / 2),
        "traded": volume,
        "distance": summed(trades.volume * traded["distance"]) / enough,
    }


def _agent_table(case: Case, operators: SystemOperators, dispatch: JointDispatch, columns: Columns) -> Columns:
    who = {"operator": operators.name[operators.of_bus[case.agents.bus]], "is_manager": case.agents.is_manager}
    return agent_table(case, {**who, "p": dispatch.p, "q": dispatch.q, **columns})


def _group_table(case: Case, agents: Columns) -> Columns:
    """A manager counts only where it is left with a charge: a fee, or the losses of a community without members."""
    charges = agents["loss_charge"] + agents["community_charge"] + agents["fee"]
    counted, group = ~agents["is_manager"] | (charges != 0), case_groups(case, agents["p"])
    group = np.where(agents["is_manager"], "community managers", group)
    return group_table(*(column[counted] for column in (group, np.abs(agents["p"]), charges, agents["surplus"])))


def _operator_table(case: Case, allocation: Allocation, agents: Columns) -> Columns:
    operators = allocation.operators
    own = operators.of_bus[case.agents.bus]
    return {
        "operator": operators.name,
        "chi": allocation.chi,
        "losses": allocation.losses,
        "socialised_losses": allocation.socialised,
        **{name: np.bincount(own, agents[name], len(operators)) for name in ("p", "allocated_loss", "loss_charge")},
    }


@memoize(2)  # it factorises the grid, and every point needs it
def _linear_model(grid: Grid) -> DcModel:
    """A feeder's linearised flow is the DC flow with the reactance x - j r. It gives f - j fq, and angle - j v."""
    lines = grid.branches
    return DcModel(grid, np.where(grid.branch_operator == MAIN, dc_reactance(lines), lines.x - 1j * lines.r))


def _marginal_loss_price(case: Case, settings: JointSettings, curves: LossCurves, dispatch: JointDispatch) -> Floats:
    """Returns the part of each bus's price that comes from the losses which one more unit of demand there causes."""
    grid, lines, model = case.grid, curves.lines, _linear_model(case.grid)
    if not curves.quadratic.any():
        return -model.cost_of_injection(dispatch.segment_cost[: len(grid.branches)]).real
    loss_price = dispatch.line_price(lines)
    if settings.fees.charged:  # each agent then buys its share of a loss at its own trade price
        loss_price += (dispatch.trade_price - dispatch.trade_price.mean()) @ shares_by_pairs(case, settings)
    costs = curves.gradient(dispatch, loss_price * curves.quadratic)
    of_flow = (dispatch.segment_cost + costs.flow + 1j * costs.reactive_flow)[: len(grid.branches)]
    # Voltages follow from the drops along a feeder's lines, so a cost on them is a further cost on those lines' flows.
    drop = (grid.branch_operator != MAIN) * (grid.branches.r + 1j * grid.branches.x) / grid.base_power
    return -model.cost_of_injection(of_flow + drop * model.transfer(curves.voltage_cost(costs) + 0j)).real


def _bus_table(
    grid: Grid, operators: SystemOperators, dispatch: JointDispatch, energy_price: float, losses: Floats, audit: Replay
) -> Columns:
    upstream, on_feeder = grid.buses.upstream, grid.buses.operator != MAIN
    return bus_table(
        grid,
        {
            "operator": operators.name[operators.of_bus],
            "feeder_at": np.where(upstream >= 0, grid.buses.name[upstream], ""),
            "price": energy_price + dispatch.grid_price,
            "energy_price": np.full(len(upstream), energy_price),
            "loss_price": losses,
            "congestion_price": dispatch.grid_price - losses,
            "exchange_price": np.where(upstream >= 0, dispatch.grid_price[upstream], np.nan),
            "reactive_price": np.where(on_feeder, dispatch.reactive_price, np.nan),
            "v": np.where(on_feeder, dispatch.v, np.nan),
            **audit.buses,
        },
    )


def _line_table(
    grid: Grid, operators: SystemOperators, curves: LossCurves, dispatch: JointDispatch, audit: Replay
) -> Columns:
    lines, links, count = curves.lines, grid.links, len(grid.branches)
    table = line_table(grid, dispatch.flow[:count], audit.lines)
    ends = {"from_bus": grid.buses.name[links.from_bus], "to_bus": grid.buses.name[links.to_bus]}
    hvdc = {"line": links.name, **ends, "rating": links.rating, "flow": dispatch.flow[count:]}
    table = {name: np.append(column, hvdc.get(name, np.full(len(links), np.nan))) for name, column in table.items()}
    owner, other = (operators.name[operators.of_bus[bus]] for bus in (lines.from_bus, lines.to_bus))
    if (owner != other).any():
        owner = np.where(owner == other, owner, np.char.add(np.char.add(owner, " and "), other))
    apparent = np.hypot(dispatch.flow, dispatch.reactive_flow * lines.on_feeder)
    return table | {
        "operator": owner,
        "reactive_flow": np.where(lines.on_feeder, dispatch.reactive_flow, np.nan),
        "loss": dispatch.loss,
        "loading": np.where(np.isfinite(lines.rating), apparent / lines.rating, np.nan),
    }


def _runs(case: Case, curves: LossCurves, dispatch: JointDispatch, tables: dict[str, Columns]) -> Columns:
    agents, lines, loss, background = tables["agents"], curves.lines, dispatch.loss, case.agents.is_background
    cost, price = case.agents.cost(dispatch.p).sum(), tables["buses"]["energy_price"][0] + dispatch.grid_price
    exact = (curves.r * dispatch.flow**2)[curves.segmented].sum()
    matters = exact > NO_LOSS * np.abs(dispatch.p).sum()
    return {
        "cost": cost,
        "welfare": -cost,
        "background_cost": 0.0 - agents["energy_revenue"][background].sum(),
        "losses": loss.sum(),
        "tso_losses": loss[~lines.on_feeder].sum(),
        "dso_losses": loss[lines.on_feeder].sum() if lines.on_feeder.any() else None,
        "segment_error": loss[curves.segmented].sum() / exact - 1 if matters else None,
        "linearised_lines": dispatch.linearised,
        "volume": np.maximum(dispatch.p - agents["allocated_loss"], 0).sum(),
        "loss_cost": loss @ (price[lines.from_bus] + price[lines.to_bus]) / 2,
        "loss_revenue": agents["loss_charge"].sum(),
        "fee_revenue": agents["fee"].sum(),
        "operator_surplus": -agents["revenue"].sum() - np.nansum(agents["reactive_revenue"]) - agents["fee"].sum(),
        "max_loading": highest(tables["lines"]["loading"]),
    }


def _trade_residuals(trades: Trades, tables: dict[str, Columns]) -> Columns:
    """Holds the lines' losses against the agents' power, and each agent's trades against its power and its revenue."""
    agents, traded, count = tables["agents"], tables["trades"], len(tables["agents"]["p"])
    unsold = agents["p"] - agents["allocated_loss"] - trades.net(count)
    received = traded["price"] + traded["seller_grid_price"] - traded["fee"] / 2
    paid = traded["price"] + traded["buyer_grid_price"] + traded["fee"] / 2
    earned = trades.by_agent(count, trades.volume * received, -trades.volume * paid)
    return {
        "power_residual": max(abs(agents["p"].sum() - tables["lines"]["loss"].sum()), np.abs(unsold).max()),
        "money_residual": np.abs(agents["revenue"] - earned).max(),
    }


def _line_residuals(curves: LossCurves, dispatch: JointDispatch, agents: Columns) -> Columns:
    """Without trades, holds the agents' net sales against 0, and their money against what the lines buy and sell."""
    price, half = dispatch.trade_price.mean() + dispatch.grid_price, dispatch.loss / 2
    rent = price[curves.lines.to_bus] @ (dispatch.flow - half) - price[curves.lines.from_bus] @ (dispatch.flow + half)
    return {
        "power_residual": abs(agents["p"].sum() - agents["allocated_loss"].sum()),
        "money_residual": abs(agents["energy_revenue"].sum() + rent),
    }


def _without_prices(outcome: Outcome) -> Outcome:
    """Where energy is burnt, prices mean nothing; they are left empty so that nobody quotes them."""
    tables = {
        name: table | {column: table[column] * np.nan for column in PRICED.get(name, ())}
        for name, table in outcome.tables.items()
    }
    runs = {name: value for name, value in outcome.runs.items() if name not in PRICED["runs"]}
    return replace(outcome, runs=runs, tables=tables)
