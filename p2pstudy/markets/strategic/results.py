"""From a cleared market to the result tables."""

from typing import Any

import numpy as np

from p2pstudy.base.frozen import Complexes, Floats
from p2pstudy.markets.audit import inexact_if_unbalanced
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.strategic import grid_tables, settlement
from p2pstudy.markets.strategic.clearing import ClearedMarket, Dispatch, cleared
from p2pstudy.markets.strategic.grid_tables import GridState
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.model import root_prices
from p2pstudy.markets.strategic.settings import StrategicSettings
from p2pstudy.markets.strategic.strategy import is_pivotal
from p2pstudy.markets.strategic.ties import MARGIN
from p2pstudy.markets.tables import Columns

LARGE_VOLTAGE_ERROR = 0.02  # pu
LARGE_LOSS_ERROR = 0.5  # of a slot's AC losses, which negative linear losses always exceed
SLIGHT_LOSS_ERROR = 1e-3  # of the power that the slot moves


def clear(case: FeederCase, settings: StrategicSettings) -> Outcome:
    market, hours = cleared(case, settings), settings.slot_hours
    dispatch = market.dispatch
    linear, ac = grid_tables.linear_state(market), grid_tables.replayed(case, dispatch.p)
    errors, picked = grid_tables.model_errors(case, linear, ac), settlement.picked_trades(case.devices, dispatch.p)
    agents = settlement.agent_table(case, settings, dispatch)
    trades = settlement.trade_table(agents, picked, dispatch.peer_price)
    buses, lines = grid_tables.bus_table(case, market, linear, ac), grid_tables.line_table(case, linear, ac)
    slots = _slot_table(case, settings, market, linear, ac) | errors
    unbalanced = slots["root_power"] + dispatch.p.sum(axis=1) - slots["fixed_load"] - slots["losses"]
    power_residual, money_residual = settlement.peer_residuals(agents, picked, trades, hours)
    cost = _cost(case, settings, market, dispatch.p)
    runs = {
        **_market_power(case, settings, market),
        "cost": cost,
        "welfare": -cost,
        "peer_welfare": agents["surplus"][np.tile(case.devices.is_peer, case.slots)].sum(),
        "usage_revenue": trades["usage_price"] @ trades["volume"] * hours,
        "volume": slots["volume"].mean(),
        "losses": slots["losses"].mean(),
        **grid_tables.audit(buses, lines, ac, errors),
        "power_residual": max(power_residual, np.abs(unbalanced).max()),
        "money_residual": money_residual,
    }
    tables = {"agents": agents, "buses": buses, "lines": lines, "trades": trades, "slots": slots}
    if market.rounds:
        tables["iterations"] = market.rounds.table()
        runs["iterations"] = len(tables["iterations"]["iteration"])
    moved = np.abs(dispatch.p).sum(axis=1) + np.abs(slots["fixed_load"])
    verdict = _verdict(market, _doubt_of_the_model(runs, slots, moved, case.units.power))
    return inexact_if_unbalanced(Outcome(runs, tables, **verdict), moved.sum(), np.abs(agents["revenue"]).sum())


def _verdict(market: ClearedMarket, doubt: str) -> dict[str, Any]:
    if market.rounds and not market.rounds.converged:
        return market.rounds.verdict()
    status, message = (market.strategy.status, market.strategy.message) if market.strategy else ("ok", "")
    return {"status": status, "message": "; ".join(filter(None, [message, doubt]))}


def _doubt_of_the_model(runs: Columns, slots: Columns, moved: Floats, unit: str) -> str:
    remedy = "so prices and profits are rough; move market.reference nearer to the dispatch"
    if not runs["ac_converged"]:
        return f"the dispatch has no AC power flow, {remedy}"
    if runs["voltage_error"] > LARGE_VOLTAGE_ERROR:
        return f"the linear model is up to {runs['voltage_error']:.2g} pu off the AC power flow, {remedy}"
    error = slots["loss_error"]
    if (far := error > np.maximum(LARGE_LOSS_ERROR * slots["ac_losses"], SLIGHT_LOSS_ERROR * moved + 1e-5)).any():
        slot = np.argmax(error * far)
        linear, ac = (f"{slots[name][slot]:.4g} {unit}" for name in ("losses", "ac_losses"))
        return f"the linear model has losses of {linear} in slot {slot} where the AC power flow has {ac}, {remedy}"
    return ""


def _injected(case: FeederCase, p: Floats) -> Complexes:
    """Slots by legs."""
    return np.array([case.injection(slot, own) for slot, own in enumerate(p)])


def _cost(case: FeederCase, settings: StrategicSettings, market: ClearedMarket, p: Floats) -> float:
    """The DSO's objective at true costs."""
    loss = np.array([model.loss.at(own) for model, own in zip(market.models, p, strict=True)])
    bought = root_prices(settings) @ (loss - _injected(case, p).sum(axis=1))
    return float(bought.real + (p @ case.devices.cost).sum()) * settings.slot_hours


def _slot_table(
    case: FeederCase, settings: StrategicSettings, market: ClearedMarket, linear: GridState, ac: GridState
) -> Columns:
    p, slot = market.dispatch.p, np.arange(case.slots)
    injected, volume = _injected(case, p).real, p[:, case.devices.sellers].sum(axis=1)
    intake = np.array([model.intake.at(own).real for model, own in zip(market.models, p, strict=True)])
    return {
        "slot": slot,
        "hour": settings.first_hour + slot * settings.slot_hours,
        "root_price": np.array(settings.root_price),
        "root_power": intake - injected[:, case.feeder.nodes.is_head[case.legs.node]].sum(axis=1),
        "fixed_load": p.sum(axis=1) - injected.sum(axis=1) + (linear.loss.real - linear.branch_loss),
        "losses": linear.branch_loss,
        "ac_losses": ac.branch_loss,
        "volume": volume,
        "peer_premium": np.where(volume > 0, market.dispatch.peer_price, np.nan),
    }


def _market_power(case: FeederCase, settings: StrategicSettings, market: ClearedMarket) -> Columns:
    if (device := case.strategic_device(settings)) is None:
        return {}
    program, dispatch, truthful, hours = market.program, market.dispatch, market.truthful, settings.slot_hours

    def profit(at: Dispatch) -> float:
        return float((at.device_prices["price"][:, device] - case.devices.cost[device]) @ at.p[:, device]) * hours

    found = {"strategic_profit": profit(dispatch), "pivotal": is_pivotal(program, device)}
    if market.strategy is None:
        return found
    at_cap = dispatch.offer[:, device] >= case.offer_cap(settings) - 2 * MARGIN * program.price
    return found | {
        "truthful_profit": profit(truthful),
        "profit_gain": profit(dispatch) - profit(truthful),
        "profit_bound": market.strategy.bound * program.price * program.power * hours + 0.0,
        "mip_gap": market.strategy.gap,
        "binaries": market.strategy.binaries,
        "offers_at_cap": int((at_cap & (case.devices.p_max[:, device] > 0)).sum()),
        "withheld": (truthful.p - dispatch.p)[:, device].sum() * hours,
        "welfare_loss": _cost(case, settings, market, dispatch.p) - _cost(case, settings, market, truthful.p),
    }
