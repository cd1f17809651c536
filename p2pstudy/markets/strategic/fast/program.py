"""The DSO's linear program. Its variables are the devices' powers, slot after slot.

It is kept in working units, in which the largest device is about 1000 and a typical price about 0.1, so that one set
of tolerances serves every study. Each row's largest coefficient is 1: slacks are powers and multipliers prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Complexes, Flags, Floats, Frozen, Ints, Names, Rows
from p2pstudy.grid.three_phase.model import Feeder
from p2pstudy.markets.strategic.devices import FeederDevices
from p2pstudy.markets.strategic.fast.highs import Highs
from p2pstudy.markets.strategic.inputs import SIDES
from p2pstudy.markets.strategic.model import DsoSolution, LinearMarket, LinearQuantity, SlotModel

_FACES = np.exp(-2j * np.pi * np.arange(SIDES) / SIDES)
INSCRIBED = np.cos(np.pi / SIDES)
NO_EFFECT = 1e-12  # of a working unit of power on a quantity; less is rounding


@dataclass(frozen=True, eq=False)
class RowMeanings(Rows):
    """What each row stands for: Re(direction * quantity) stays below a limit."""

    kind: Names  # voltage, flow or energy
    slot: Ints
    where: Ints  # a node, a terminal or a device
    direction: Complexes
    size: Floats  # the quantity's own units in one unit of the row


@dataclass(frozen=True)
class ProgramSolution:
    """A solution of the program, in working units."""

    x: Floats
    limits: RowMeanings
    multipliers: Floats  # of those limits
    peer_premium: Floats  # by slot: what peers get on top of their nodal prices


@dataclass(frozen=True, eq=False)
class DsoProgram(Frozen):
    """Minimises (grid_cost + offers) @ x with rows @ x <= bound, balances @ x = target and low <= x <= high."""

    grid_cost: Floats
    true_cost: Floats  # the offers of devices that tell the truth
    rows: Any
    bound: Floats
    limits: RowMeanings
    balances: Any  # the peers' in each slot come first
    target: Floats
    low: Floats
    high: Floats
    slots: int
    power: float  # the study's units in one working unit
    price: float

    def variables(self, device: int) -> Ints:
        return np.arange(device, len(self.low), len(self.low) // self.slots)

    def only(self, rows: Flags) -> "DsoProgram":
        return self.but(rows=self.rows[rows], bound=self.bound[rows], limits=self.limits.take(rows))

    def solver(self) -> Highs:
        lowest = np.concatenate([np.full(len(self.bound), -np.inf), self.target])
        rows = lowest, np.concatenate([self.bound, self.target])
        return Highs(sparse.vstack([self.rows, self.balances]), rows, (self.low, self.high))

    def clear(self, offers: Floats) -> ProgramSolution:
        """Solves the program at these offers. Raises `Infeasible`."""
        solver = self.solver()
        solver.minimise(self.grid_cost + offers)
        of_rows, of_balances = np.split(solver.multipliers, [len(self.bound)])
        return ProgramSolution(np.clip(solver.x, self.low, self.high), self.limits, of_rows, -of_balances[: self.slots])

    def nodal_prices(self, multipliers: Floats) -> Floats:
        """The price of each variable, for these multipliers of the rows."""
        return -self.grid_cost - self.rows.T @ multipliers

    def within(self, low: Floats, high: Floats) -> "DsoProgram":
        """The program with narrower bounds, which are given in the study's units."""
        low, high = (np.clip(side.ravel() / self.power, self.low, self.high) for side in (low, high))
        return self.but(low=low, high=high)


def highest_within(rows: Any, low: Floats, high: Floats) -> Floats:
    """The highest value of each row over the box between `low` and `high`."""
    return rows @ ((high + low) / 2) + abs(rows) @ ((high - low) / 2)


def dense_rows(rows: Any) -> Iterator[Floats]:
    for first in range(0, rows.shape[0], 256):
        yield from rows[first : first + 256].toarray()


@dataclass(frozen=True)
class _RowBlock:
    """Some rows of the program, still in the study's units."""

    rows: sparse.csr_array
    bound: Floats
    limits: RowMeanings


def dso_program(market: LinearMarket) -> DsoProgram:
    """Builds the program, with only those limits that the devices' bounds allow to bind."""
    case, devices, models = market.case, market.case.devices, market.slots
    root_price, hours, power, price = case.root_price, case.slot_hours, market.power_scale, market.price_scale
    low, high = _bounds(devices)
    blocks = [energy_limits(devices, hours, low.ravel(), high.ravel())]
    for slot, model in enumerate(models):
        blocks += [limits(case.feeder, model, slot, low, high) for limits in (voltage_limits, flow_limits)]
    balances, target = balance_rows(devices)
    drawn = np.array([model.loss.slope for model in models]) - devices.direction
    rows = sparse.vstack([block.rows for block in blocks], format="csr")
    size = abs(rows).max(axis=1).toarray().ravel() if rows.shape[0] else np.zeros(0)
    size = np.where(
        size > NO_EFFECT / power, size, 1 / power
    )  # a row that no device moves is here because it is broken
    return DsoProgram(
        grid_cost=(root_price[:, None] * drawn).real.ravel() / price,
        true_cost=np.tile(devices.cost, case.slots) / price,
        rows=sparse.csr_array(sparse.diags_array(1 / size) @ rows),
        bound=np.concatenate([block.bound for block in blocks]) / (size * power),
        limits=RowMeanings.join([block.limits for block in blocks]).but(size=size * power),
        balances=balances,
        target=target / power,
        low=low.ravel() / power,
        high=high.ravel() / power,
        slots=case.slots,
        power=power,
        price=price,
    )


def in_study_units(market: LinearMarket, program: DsoProgram, found: ProgramSolution) -> DsoSolution:
    """Also adds the multipliers of the rows up by node and by terminal."""
    devices, feeder, limits = market.case.devices, market.case.feeder, found.limits
    weight = found.multipliers * limits.direction * program.price * program.power / limits.size
    voltage, flow = (np.zeros((program.slots, len(part)), complex) for part in (feeder.nodes, feeder.terminals))
    for kind, total in (("voltage", voltage), ("flow", flow)):
        rows = limits.kind == kind
        np.add.at(total, (limits.slot[rows], limits.where[rows]), weight[rows])
    p = np.clip(found.x.reshape(program.slots, -1) * program.power, devices.p_min, devices.p_max) + 0.0
    return DsoSolution(p, voltage.real, flow, found.peer_premium * program.price)


def _bounds(devices: FeederDevices) -> tuple[Floats, Floats]:
    """Where one side of the peers' market is empty, as at night, the other cannot trade."""
    trading = devices.p_max[:, devices.sellers].any(axis=1) & devices.p_min[:, devices.buyers].any(axis=1)
    idle = np.outer(~trading, devices.is_peer)
    return np.where(idle, 0.0, devices.p_min), np.where(idle, 0.0, devices.p_max)


def voltage_limits(feeder: Feeder, model: SlotModel, slot: int, low: Floats, high: Floats) -> _RowBlock:
    node, direction = np.tile(np.arange(len(feeder.nodes)), 2), np.repeat([1.0, -1.0], len(feeder.nodes))
    limit = np.concatenate([feeder.nodes.v_max, -feeder.nodes.v_min])
    return _of_one_slot("voltage", model.voltage, node, direction, limit, slot, low, high)


def flow_limits(feeder: Feeder, model: SlotModel, slot: int, low: Floats, high: Floats) -> _RowBlock:
    """A polygon inside the circle of the rating, at both ends of each phase."""
    limit = feeder.terminals.rating * INSCRIBED
    reach = np.abs(model.flow.at((high + low)[slot] / 2)) + np.abs(model.flow.slope) @ (high - low)[slot] / 2
    near = np.flatnonzero(reach > limit)
    terminal = np.repeat(near, SIDES)
    return _of_one_slot("flow", model.flow, terminal, np.tile(_FACES, len(near)), limit[terminal], slot, low, high)


def _of_one_slot(
    kind: str,
    quantity: LinearQuantity,
    where: Ints,
    direction: Complexes,
    limit: Floats,
    slot: int,
    low: Floats,
    high: Floats,
) -> _RowBlock:
    rows, bound = (direction[:, None] * quantity.slope[where]).real, limit - (direction * quantity.base[where]).real
    kept = np.flatnonzero(highest_within(rows, low[slot], high[slot]) > bound)
    own = sparse.csr_array(rows[kept] * (high[slot] != low[slot]))
    placed = sparse.csr_array((own.data, own.indices + slot * low.shape[1], own.indptr), shape=(len(kept), low.size))
    fixed = rows[kept] @ np.where(high[slot] == low[slot], low[slot], 0)
    return _RowBlock(placed, bound[kept] - fixed, _limits(kind, np.full(len(kept), slot), where[kept], direction[kept]))


def energy_limits(devices: FeederDevices, hours: float, low: Floats, high: Floats) -> _RowBlock:
    """The state after each slot is the energy taken beyond the baseline so far."""
    slots, limited = len(devices.nominal), np.flatnonzero(np.isfinite(devices.storage))
    so_far = sparse.kron(np.tri(slots) * hours, sparse.eye_array(len(devices), format="csr")[limited], format="csr")
    rows = sparse.csr_array(sparse.vstack([-so_far, so_far]))
    device, slot = np.tile(limited, 2 * slots), np.tile(np.repeat(np.arange(slots), len(limited)), 2)
    bound = devices.storage[device] + rows @ devices.nominal.ravel()
    kept = np.flatnonzero(highest_within(rows, low, high) > bound)
    direction = np.repeat([1.0, -1.0], so_far.shape[0])
    return _RowBlock(rows[kept], bound[kept], _limits("energy", slot[kept], device[kept], direction[kept]))


def balance_rows(devices: FeederDevices) -> tuple[sparse.csr_array, Floats]:
    """Peers buy what peers sell in each slot, and a load that must end level takes its baseline's energy in all."""
    slots, level = len(devices.nominal), np.flatnonzero(devices.ends_level)
    peers = sparse.kron(sparse.eye_array(slots), devices.is_peer[None, :].astype(float))
    totals = sparse.kron(np.ones((1, slots)), sparse.eye_array(len(devices), format="csr")[level])
    target = np.concatenate([np.zeros(slots), devices.nominal[:, level].sum(axis=0)])
    return sparse.csr_array(sparse.vstack([peers, totals])), target


def _limits(kind: str, slot: Ints, where: Ints, direction: Complexes) -> RowMeanings:
    return RowMeanings(np.full(len(slot), kind), slot, where, direction.astype(complex), np.ones(len(slot)))
