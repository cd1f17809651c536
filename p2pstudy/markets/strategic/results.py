"""A cleared market as result tables, with its dispatch replayed in the three-phase AC power flow, and its status."""

from typing import Any

import numpy as np

from p2pstudy.base.frozen import Floats, names
from p2pstudy.base.input_log import note_cut_short
from p2pstudy.base.timing import phase
from p2pstudy.grid.flows import Flows
from p2pstudy.markets.audit import Audit, highest, inexact_if_unbalanced, whole_period
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.groups import fairness, group_table
from p2pstudy.markets.strategic import settlement
from p2pstudy.markets.strategic.clearing import ClearedFeeder, clear_feeder, is_pivotal
from p2pstudy.markets.strategic.fast.strategy import MARGIN
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.model import ClearedOffers, LinearStates
from p2pstudy.markets.strategic.settings import StrategicSettings
from p2pstudy.markets.tables import Columns, long_form

LARGE_VOLTAGE_ERROR = 0.02  # pu
LARGE_LOSS_ERROR = 0.5  # of a slot's AC losses, which negative linear losses always exceed
SLIGHT_LOSS_ERROR = 1e-3  # of the power that the slot moves
NO_LOSS = 1e-5  # the rounding of a power flow in which nothing moves


def clear(case: FeederCase, settings: StrategicSettings) -> Outcome:
    cleared, hours = clear_feeder(case, settings), case.slot_hours
    final, market, p = cleared.final, cleared.final.market, cleared.final.solution.p
    with phase("audit"):
        linear, (grid, ac) = market.linear_states(p), market.ac_flows(p)
        audit = whole_period(grid, Audit(grid, ac).by_slot())
    errors, picked = linear.errors(ac, case.feeder), settlement.picked_trades(case.devices, p)
    agents = settlement.agent_table(market, final.offers, final.solution)
    trades = settlement.trade_table(agents, picked, final.solution.peer_premium)
    buses, lines = _bus_table(final, linear, ac), _line_table(case, linear, ac)
    slots = _slot_table(final, linear, ac) | errors
    unbalanced = slots["root_power"] + p @ case.devices.is_active - slots["fixed_load"] - slots["losses"]
    power_residual, money_residual = settlement.peer_residuals(agents, picked, trades, hours)
    group, energy, charges, surplus = settlement.agent_totals(case, agents, picked, trades)
    cost = _cost(final)
    runs = {
        **_market_power(case, cleared),
        "cost": cost,
        "welfare": -cost,
        "peer_welfare": agents["surplus"][np.tile(case.devices.is_peer, case.slots)].sum(),
        "usage_revenue": trades["usage_price"] @ trades["volume"] * hours,
        "volume": slots["volume"].mean(),
        "losses": slots["losses"].mean(),
        "max_loading": highest(lines["loading"]),
        **audit,
        **{name: values.max() for name, values in errors.items()},
        **fairness(energy, charges),
        "power_residual": max(power_residual, np.abs(unbalanced).max()),
        "money_residual": money_residual,
    }
    tables = {"agents": agents, "buses": buses, "lines": lines, "trades": trades, "slots": slots}
    tables["groups"] = group_table(group, energy, charges, surplus)
    if cleared.strategy and cleared.strategy.out_of_time:
        note_cut_short()
    if settings.reference == "dispatch":
        runs["linearisations"] = cleared.linearisations
    if cleared.rounds:
        tables["iterations"] = cleared.rounds.table()
        runs["iterations"] = len(tables["iterations"]["iteration"])
    moved = np.abs(p).sum(axis=1) + np.abs(slots["fixed_load"])
    verdict = _verdict(cleared, _doubt_of_the_model(runs, slots, moved, case.units.power))
    return inexact_if_unbalanced(Outcome(runs, tables, **verdict), moved.sum(), np.abs(agents["revenue"]).sum())


def _verdict(cleared: ClearedFeeder, doubt: str) -> dict[str, Any]:
    if cleared.rounds and not cleared.rounds.converged:
        return cleared.rounds.verdict()
    if unsettled := cleared.truthful.unsettled or cleared.final.unsettled:
        return {"status": "not_converged", "message": unsettled}
    status, message = (cleared.strategy.status, cleared.strategy.message) if cleared.strategy else ("ok", "")
    return {"status": status, "message": "; ".join(filter(None, [message, doubt]))}


def _doubt_of_the_model(runs: Columns, slots: Columns, moved: Floats, unit: str) -> str:
    remedy = "so prices and profits are rough; set market.reference to dispatch"
    if not runs["ac_converged"]:
        return f"the dispatch has no AC power flow, {remedy}"
    if runs["voltage_error"] > LARGE_VOLTAGE_ERROR:
        return f"the linear model is up to {runs['voltage_error']:.2g} pu off the AC power flow, {remedy}"
    error = slots["loss_error"]
    if (far := error > np.maximum(LARGE_LOSS_ERROR * slots["ac_losses"], SLIGHT_LOSS_ERROR * moved + NO_LOSS)).any():
        slot = np.argmax(error * far)
        linear, ac = (f"{slots[name][slot]:.4g} {unit}" for name in ("losses", "ac_losses"))
        return f"the linear model has losses of {linear} in slot {slot} where the AC power flow has {ac}, {remedy}"
    return ""


def _cost(cleared: ClearedOffers) -> float:
    """The DSO's objective at true costs."""
    return cleared.market.cost(cleared.solution.p, cleared.market.true_costs)


def _slot_table(final: ClearedOffers, linear: LinearStates, ac: Flows) -> Columns:
    case, p = final.market.case, final.solution.p
    slot, injected, volume = np.arange(case.slots), case.injections(p).real, p[:, case.devices.sellers].sum(axis=1)
    source_power = np.array([grid.source_power.at(own).real for grid, own in zip(final.market.slots, p, strict=True)])
    return {
        "slot": slot,
        "hour": case.first_hour + slot * case.slot_hours,
        **({"time": names(case.times)} if case.times else {}),
        "root_price": case.root_price.real,
        "root_power": source_power - injected[:, case.feeder.nodes.is_head[case.legs.node]].sum(axis=1),
        "fixed_load": p @ case.devices.is_active - injected.sum(axis=1) + (linear.loss.real - linear.branch_loss),
        "losses": linear.branch_loss,
        "ac_losses": ac.losses,
        "volume": volume,
        "peer_premium": np.where(volume > 0, final.solution.peer_premium, np.nan),
    }


def _market_power(case: FeederCase, cleared: ClearedFeeder) -> Columns:
    if (device := case.strategic_device) is None:
        return {}
    final, truthful, strategy = cleared.final, cleared.truthful, cleared.strategy
    earned = settlement.profit(final.market, final.solution, device)
    found = {"strategic_profit": earned, "pivotal": is_pivotal(final, device)}
    if strategy is None:
        return found
    truthful_profit = settlement.profit(truthful.market, truthful.solution, device)
    at_cap = final.offers[:, device] >= case.offer_cap - 2 * MARGIN * final.market.price_scale
    return found | {
        "truthful_profit": truthful_profit,
        "profit_gain": earned - truthful_profit,
        "profit_bound": strategy.bound * case.slot_hours + 0.0,
        "mip_gap": strategy.gap,
        "binaries": strategy.binaries,
        "offers_at_cap": int((at_cap & (case.devices.p_max[:, device] > 0)).sum()),
        "withheld": (truthful.solution.p - final.solution.p)[:, device].sum() * case.slot_hours,
        "welfare_loss": _cost(final) - _cost(truthful),
    }


def _bus_table(final: ClearedOffers, linear: LinearStates, ac: Flows) -> Columns:
    case, nodes = final.market.case, final.market.case.feeder.nodes
    columns = {name: getattr(nodes, name) for name in ("bus", "phase", "x", "y", "v_min", "v_max")}
    columns |= {"v": linear.voltage, "ac_v": ac.voltage, **settlement.node_prices(final.market, final.solution)}
    return long_form(case.slots, {name: values[..., nodes.listed] for name, values in columns.items()})


def _line_table(case: FeederCase, linear: LinearStates, ac: Flows) -> Columns:
    """A row stands for the terminals of one branch on one phase; the from end's comes first."""
    terminals, nodes = case.feeder.terminals, case.feeder.nodes
    listed, letter = np.flatnonzero(nodes.listed[terminals.node]), nodes.phase[terminals.node]
    rows: dict[tuple[str, str], int] = {}
    row = np.array([rows.setdefault((terminals.line[one], letter[one]), len(rows)) for one in listed])
    first = listed[np.unique(row, return_index=True)[1]]

    def at_worse_end(values: Floats) -> Floats:
        found = np.full((len(rows), case.slots), np.nan)
        np.fmax.at(found, row, values.T[listed])
        return found.T

    rating = np.where(np.isfinite(terminals.rating), terminals.rating, np.nan)
    flow = linear.flow[:, first] * np.where(terminals.at_from[first], 1, -1)
    columns = {name: getattr(terminals, name)[first] for name in ("line", "from_bus", "to_bus", "rating")}
    columns |= {"phase": letter[first], "flow": flow.real, "reactive_flow": flow.imag}
    sizes = {
        "loading": np.abs(linear.flow) / rating,
        "ac_flow": np.abs(ac.flow),
        "ac_loading": np.abs(ac.flow) / rating,
    }
    return long_form(case.slots, columns | {name: at_worse_end(values) for name, values in sizes.items()})
