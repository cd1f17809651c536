"""Who trades with whom, who is paid what, and whether it all adds up."""

import numpy as np

from p2pstudy.agents.trades import Trades, least_squares_trades
from p2pstudy.base.frozen import Floats
from p2pstudy.markets.strategic.clearing import Dispatch
from p2pstudy.markets.strategic.devices import Devices
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.settings import StrategicSettings
from p2pstudy.markets.tables import Columns, long_form, with_carried


def picked_trades(devices: Devices, p: Floats) -> Trades:
    """Between positions in the `agents` table, which runs through the devices slot after slot."""
    parts = [Trades.none()]
    for slot, net in enumerate(p * devices.is_peer):
        least = 1e-9 * np.abs(net).max()
        sellers, buyers = np.flatnonzero(net > least), np.flatnonzero(net < -least)
        seller, buyer = np.repeat(sellers, len(buyers)), np.tile(buyers, len(sellers))
        first = slot * len(devices)
        parts.append(Trades(seller + first, buyer + first, least_squares_trades(net, seller, buyer)))
    return Trades.join(parts).real(1e-8 * np.abs(devices.nominal * devices.is_peer).max())


def trade_table(agents: Columns, trades: Trades, peer_price: Floats) -> Columns:
    slot, at_seller, at_buyer = (
        agents["slot"][trades.seller],
        agents["price"][trades.seller],
        agents["price"][trades.buyer],
    )
    return {
        "seller": agents["agent"][trades.seller],
        "buyer": agents["agent"][trades.buyer],
        "slot": slot,
        "volume": trades.volume,
        "price": peer_price[slot] + (at_seller + at_buyer) / 2,
        "usage_price": at_buyer - at_seller,
    }


def agent_table(case: FeederCase, settings: StrategicSettings, dispatch: Dispatch) -> Columns:
    devices, p, hours = case.devices, dispatch.p, settings.slot_hours
    revenue = (dispatch.device_prices["price"] + np.outer(dispatch.peer_price, devices.is_peer)) * p * hours + 0.0
    cost, state = devices.cost * p * hours + 0.0, np.cumsum(devices.nominal - p, axis=0) * hours
    columns = {
        "agent": devices.name,
        **{name: getattr(devices, name) for name in ("bus", "kind", "phases", "connection", "p_min", "p_max")},
        "true_cost": devices.cost,
        "is_strategic": devices.name == (settings.strategic_agent or ""),
        "p": p,
        "q": p * devices.q_ratio + 0.0,
        "shifted_energy": np.where(devices.kind == "flexible_load", state, np.nan),
        "offer": dispatch.offer,
        **dispatch.device_prices,
        "revenue": revenue,
        "cost": cost,
        "surplus": revenue - cost,
    }
    carried = {name: np.tile(cells, case.slots) for name, cells in case.carried.items()}
    return with_carried(long_form(case.slots, columns), carried)


def peer_residuals(agents: Columns, trades: Trades, table: Columns, hours: float) -> tuple[float, float]:
    """How far any peer's trades are from its power, and what they pay it from its revenue."""
    is_peer, count = np.isin(agents["kind"], ("seller", "buyer")), len(agents["p"])
    value, half_charge = (table["volume"] * hours * price for price in (table["price"], table["usage_price"] / 2))
    paid = trades.by_agent(count, value - half_charge, -value - half_charge)
    power, money = agents["p"] - trades.net(count), agents["revenue"] - paid
    return float(np.abs(power[is_peer]).max(initial=0)), float(np.abs(money[is_peer]).max(initial=0))
