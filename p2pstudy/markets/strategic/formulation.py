"""The strategic market as it reads on paper, in cvxpy: the DSO's linear program, and the generator's above it.

It has every limit of every slot. Power and prices are counted in the market's `power_scale` and `price_scale`, and
costs are money per hour.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.markets.strategic.inputs import SIDES
from p2pstudy.markets.strategic.model import LinearMarket

FACES = np.exp(-2j * np.pi * np.arange(SIDES) / SIDES)


class DsoModel:
    """The DSO dispatches the devices at least cost. `x` holds their powers, slot after slot."""

    def __init__(self, market: LinearMarket, offers: Floats, low: Floats, high: Floats) -> None:
        case, devices, scale = market.case, market.case.devices, market.power_scale
        nodes, rating = case.feeder.nodes, case.feeder.terminals.rating
        self.capped, self.floored, self.rated = np.isfinite(nodes.v_max), np.isfinite(nodes.v_min), np.isfinite(rating)
        self.x = cp.Variable(low.size)
        p = cp.reshape(self.x, low.shape, order="C") * scale
        shifted = np.tri(case.slots) @ (devices.nominal - p) * case.slot_hours / scale
        stores, storage = np.isfinite(devices.storage), np.tile(devices.storage, (case.slots, 1)) / scale

        self.bounds = {"least power": self.x >= low.ravel() / scale, "most power": self.x <= high.ravel() / scale}
        self.constraints: dict[Any, Any] = {"peers buy what peers sell": p @ devices.is_peer / scale == 0}
        if stores.any():
            self.constraints["lead on the baseline"] = shifted[:, stores] <= storage[:, stores]
            self.constraints["lag behind the baseline"] = shifted[:, stores] >= -storage[:, stores]
        if devices.ends_level.any():
            self.constraints["ends level"] = shifted[-1, devices.ends_level] == 0

        cost = cp.sum(cp.multiply(offers, p))
        for slot, (grid, root_price) in enumerate(zip(market.slots, case.root_price, strict=True)):
            cost += (root_price * (grid.loss.slope - devices.direction)).real @ p[slot]  # losses less injections
            voltage = grid.voltage.base + grid.voltage.slope @ p[slot]
            if self.capped.any():
                self.constraints["upper voltage", slot] = voltage[self.capped] <= nodes.v_max[self.capped]
            if self.floored.any():
                self.constraints["lower voltage", slot] = voltage[self.floored] >= nodes.v_min[self.floored]
            if self.rated.any():
                base, slope = grid.flow.base[self.rated], grid.flow.slope[self.rated]
                along_faces = np.kron(FACES, base).real + np.kron(FACES[:, None], slope).real @ p[slot]
                loading = along_faces / np.tile(rating[self.rated], SIDES)
                self.constraints["rating", slot] = loading <= np.cos(np.pi / SIDES)
        self.cost = cost / (scale * market.price_scale)


@dataclass(frozen=True)
class StandardForm:
    """The DSO minimises cost @ x + offers @ x[own], with rows @ x <= bound and balances @ x = target."""

    cost: Floats
    own: Flags  # the variables of the strategic generator
    rows: Floats
    bound: Floats
    is_own_bound: Flags  # by row
    balances: Floats
    target: Floats
    largest_slack: Floats  # by row
    largest_multiplier: Floats


class GeneratorModel:
    """The generator picks its offers, knowing that the DSO's answer meets the DSO's optimality conditions."""

    def __init__(self, dso: StandardForm, true_cost: float, floor: float, cap: float) -> None:
        x, self.offers = cp.Variable(len(dso.cost)), cp.Variable(int(dso.own.sum()), bounds=[floor, cap])
        multiplier, binds = cp.Variable(len(dso.bound), nonneg=True), cp.Variable(len(dso.bound), boolean=True)
        price, slack = cp.Variable(len(dso.target)), dso.bound - dso.rows @ x
        offered = dso.cost + np.eye(len(dso.cost))[:, dso.own] @ self.offers
        self.constraints = {
            "limits": slack >= 0,
            "balances": dso.balances @ x == dso.target,
            "stationarity": offered + dso.rows.T @ multiplier + dso.balances.T @ price == 0,
            "a row that binds has no slack": slack <= cp.multiply(dso.largest_slack, 1 - binds),
            "a row with slack has no multiplier": multiplier <= cp.multiply(dso.largest_multiplier, binds),
        }
        self.prices = self.offers + (dso.rows.T @ cp.multiply(dso.is_own_bound, multiplier))[dso.own]
        # Price times output is not linear, but by strong duality it equals this.
        revenue = -dso.cost @ x - (dso.bound * ~dso.is_own_bound) @ multiplier - dso.target @ price
        self.profit = revenue - true_cost * cp.sum(x[dso.own])
