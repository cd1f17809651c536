"""Nodal prices and their four parts, from the multipliers of the DSO's limits."""

import numpy as np

from p2pstudy.base.frozen import Complexes, Floats
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.network import SlotModel
from p2pstudy.markets.strategic.program import Clearing, DsoProgram

PARTS = ("energy_price", "loss_price", "voltage_price", "congestion_price")

Prices = dict[str, Floats]
"""`price` and its parts, each with a row per slot."""


def nodal_prices(
    case: FeederCase, models: list[SlotModel], root_price: Complexes, program: DsoProgram, clearing: Clearing
) -> tuple[Prices, Prices]:
    """For each device, along its own legs and with its reactive power; and for active power at each node."""
    limits = clearing.limits
    weight = clearing.multipliers * limits.direction * program.price * program.power / limits.size
    of_devices, of_nodes = [], []
    for slot, (model, root) in enumerate(zip(models, root_price, strict=True)):
        voltage, flow = np.zeros(len(case.feeder.nodes), complex), np.zeros(len(case.feeder.terminals), complex)
        for kind, weights in (("voltage", voltage), ("flow", flow)):
            rows = (limits.kind == kind) & (limits.slot == slot)
            np.add.at(weights, limits.where[rows], weight[rows])
        energy, by = root * (1 + 1j * case.devices.q_ratio), model.derivatives
        of_devices.append([energy, -root * model.loss.slope, -voltage @ model.voltage.slope, -flow @ model.flow.slope])
        costs = by.by_loss(root), by.by_magnitudes(voltage.real), by.by_flows(flow)
        of_nodes.append([np.full(len(voltage), root), *(-cost for cost in costs)])
    at_nodes = np.where(case.feeder.nodes.floating, np.nan, np.array(of_nodes).real)  # no power can enter from ground
    return _named(np.array(of_devices).real + 0.0), _named(at_nodes + 0.0)


def _named(parts: Floats) -> Prices:
    return {"price": parts.sum(axis=1), **dict(zip(PARTS, parts.swapaxes(0, 1), strict=True))}
