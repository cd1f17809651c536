"""Nodal prices and their four parts, who trades with whom, who is paid what, and whether it all adds up."""

import numpy as np

from p2pstudy.agents.trades import Trades, least_squares_trades
from p2pstudy.base.frozen import Floats, Names
from p2pstudy.markets.groups import group_names
from p2pstudy.markets.strategic.devices import FeederDevices
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.model import DsoSolution, LinearMarket
from p2pstudy.markets.tables import Columns, long_form, with_carried

PARTS = ("energy_price", "loss_price", "voltage_price", "congestion_price")
IDLE = 1e-9  # of the largest peer's size; a peer with less does not trade
NO_TRADE = 1e-8  # of the largest peer's size; a smaller trade is rounding


def device_prices(market: LinearMarket, found: DsoSolution) -> dict[str, Floats]:
    """Each device's `price` and its parts, along its own legs and with the reactive power that is tied to it."""
    parts = []
    for slot, (grid, root) in enumerate(zip(market.slots, market.case.root_price, strict=True)):
        limits = -found.voltage_cost[slot] @ grid.voltage.slope, -found.flow_cost[slot] @ grid.flow.slope
        parts.append([root * market.case.devices.direction, -root * grid.loss.slope, *limits])
    return _named(np.array(parts).real)


def node_prices(market: LinearMarket, found: DsoSolution) -> dict[str, Floats]:
    """The `price` and its parts for active power from each node to ground, which a floating node has not."""
    parts, nodes = [], market.case.feeder.nodes
    for slot, (grid, root) in enumerate(zip(market.slots, market.case.root_price, strict=True)):
        by = grid.derivatives
        costs = by.by_loss(root), by.by_magnitudes(found.voltage_cost[slot]), by.by_flows(found.flow_cost[slot])
        parts.append([np.full(len(nodes), root), *(-cost for cost in costs)])
    return _named(np.where(nodes.floating, np.nan, np.array(parts).real))


def _named(parts: Floats) -> dict[str, Floats]:
    parts = parts + 0.0  # turns -0 into 0
    return {"price": parts.sum(axis=1), **dict(zip(PARTS, parts.swapaxes(0, 1), strict=True))}


def profit(market: LinearMarket, found: DsoSolution, device: int) -> float:
    """What a generator earns over its cost."""
    margin = device_prices(market, found)["price"][:, device] - market.case.devices.cost[device]
    return float(margin @ found.p[:, device]) * market.case.slot_hours


def picked_trades(devices: FeederDevices, p: Floats) -> Trades:
    """The trades of least squares, between positions in the `agents` table, which runs slot after slot."""
    parts, size = [Trades.none()], np.abs(devices.nominal * devices.is_peer).max()
    for slot, net in enumerate(p * devices.is_peer):
        sellers, buyers = np.flatnonzero(net > IDLE * size), np.flatnonzero(net < -IDLE * size)
        if not len(sellers) or not len(buyers):
            continue
        seller, buyer = np.repeat(sellers, len(buyers)), np.tile(buyers, len(sellers))
        first = slot * len(devices)
        parts.append(Trades(seller + first, buyer + first, least_squares_trades(net, seller, buyer)))
    return Trades.join(parts).real(NO_TRADE * size)


def trade_table(agents: Columns, trades: Trades, peer_premium: Floats) -> Columns:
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
        "price": peer_premium[slot] + (at_seller + at_buyer) / 2,
        "usage_price": at_buyer - at_seller,
    }


def agent_table(market: LinearMarket, offers: Floats, found: DsoSolution) -> Columns:
    case, prices = market.case, device_prices(market, found)
    devices, p, hours = case.devices, found.p, case.slot_hours
    revenue = (prices["price"] + np.outer(found.peer_premium, devices.is_peer)) * p * hours + 0.0
    cost, state = devices.cost * p * hours + 0.0, np.cumsum(devices.nominal - p, axis=0) * hours
    active = devices.is_active
    columns = {
        "agent": devices.name,
        **{name: getattr(devices, name) for name in ("bus", "kind", "phases", "connection")},
        "is_strategic": np.arange(len(devices)) == case.strategic_device,
        "p": p * active + 0.0,
        "q": p * devices.direction.imag + devices.fixed_q + 0.0,
        "p_min": devices.p_min * active + 0.0,
        "p_max": devices.p_max * active + 0.0,
        "shifted_energy": np.where((devices.kind == "flexible_load") & active, state, np.nan),
        **{
            name: np.where(active, own, np.nan)
            for name, own in {"true_cost": devices.cost, "offer": offers, **prices}.items()
        },
        "reactive_price": np.where(active, np.nan, prices["price"] * devices.direction.imag),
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


def agent_totals(
    case: FeederCase, agents: Columns, trades: Trades, table: Columns
) -> tuple[Names, Floats, Floats, Floats]:
    """Each agent's group, and its energy, charges and surplus over all slots.

    A peer's charges are its half of the usage prices. Another device's are what it loses against the root price.
    """
    devices, hours = case.devices, case.slot_hours
    p, q, revenue, surplus = (agents[name].reshape(case.slots, -1) for name in ("p", "q", "revenue", "surplus"))
    half = table["volume"] * table["usage_price"] * hours / 2
    usage = trades.by_agent(p.size, half, half).reshape(p.shape)
    at_source = (case.root_price[:, None] * (p + 1j * (q - devices.fixed_q))).real * hours
    charges = np.where(devices.is_peer, usage, at_source - revenue)
    group = group_names({"kind": devices.kind.tolist(), **case.carried}, devices.p_max.max(axis=0) > 0)
    return group, np.abs(p).sum(axis=0) * hours, charges.sum(axis=0), surplus.sum(axis=0)
