"""Building the DSO's program: its costs, and those of its limits that the devices' bounds allow to bind."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Complexes, Floats, Ints, memoize
from p2pstudy.grid.three_phase.model import Feeder
from p2pstudy.markets.strategic.devices import Devices
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.network import Linear, SlotModel, slot_models
from p2pstudy.markets.strategic.program import DsoProgram, Limits, decade, highest_within
from p2pstudy.markets.strategic.settings import Reference, StrategicSettings

SIDES = 12
_FACES = np.exp(-2j * np.pi * np.arange(SIDES) / SIDES)
INSCRIBED = np.cos(np.pi / SIDES)


@dataclass(frozen=True)
class _Block:
    """Rows in the study's units."""

    rows: sparse.csr_array
    bound: Floats
    limits: Limits


def root_prices(settings: StrategicSettings) -> Complexes:
    """By slot, such that Re(price * complex power) is what that power costs at the source."""
    return np.array(settings.root_price) - 1j * np.array(settings.reactive_price)


def dso_program(case: FeederCase, settings: StrategicSettings) -> DsoProgram:
    return _program(case, settings.reference, root_prices(settings), settings.slot_hours)


@memoize(4)
def _program(case: FeederCase, reference: Reference, root_price: Complexes, hours: float) -> DsoProgram:
    devices, models = case.devices, slot_models(case, reference)
    low, high = _bounds(devices)
    blocks = [energy_limits(devices, hours, low.ravel(), high.ravel())]
    for slot, model in enumerate(models):
        blocks += [limits(case.feeder, model, slot, low, high) for limits in (voltage_limits, flow_limits)]
    balances, target = balance_rows(devices)
    drawn = np.array([model.loss.slope for model in models]) - (1 + 1j * devices.q_ratio)
    power = decade(np.abs(devices.nominal).max()) / 1000
    price = decade(np.median(np.abs(root_price)) or np.abs(devices.cost).max()) * 10
    rows = sparse.vstack([block.rows for block in blocks], format="csr")
    size = abs(rows).max(axis=1).toarray().ravel() if rows.shape[0] else np.zeros(0)
    size = np.where(size > 1e-12 / power, size, 1 / power)  # a row that no device moves is here because it is broken
    return DsoProgram(
        grid_cost=(root_price[:, None] * drawn).real.ravel() / price,
        true_cost=np.tile(devices.cost, case.slots) / price,
        rows=sparse.csr_array(sparse.diags_array(1 / size) @ rows),
        bound=np.concatenate([block.bound for block in blocks]) / (size * power),
        limits=Limits.join([block.limits for block in blocks]).but(size=size * power),
        balances=balances,
        target=target / power,
        low=low.ravel() / power,
        high=high.ravel() / power,
        slots=case.slots,
        power=power,
        price=price,
    )


def _bounds(devices: Devices) -> tuple[Floats, Floats]:
    """Where one side of the peers' market is empty, as at night, the other cannot trade."""
    trading = devices.p_max[:, devices.sellers].any(axis=1) & devices.p_min[:, devices.buyers].any(axis=1)
    idle = np.outer(~trading, devices.is_peer)
    return np.where(idle, 0.0, devices.p_min), np.where(idle, 0.0, devices.p_max)


def voltage_limits(feeder: Feeder, model: SlotModel, slot: int, low: Floats, high: Floats) -> _Block:
    node, direction = np.tile(np.arange(len(feeder.nodes)), 2), np.repeat([1.0, -1.0], len(feeder.nodes))
    limit = np.concatenate([feeder.nodes.v_max, -feeder.nodes.v_min])
    return _of_one_slot("voltage", model.voltage, node, direction, limit, slot, low, high)


def flow_limits(feeder: Feeder, model: SlotModel, slot: int, low: Floats, high: Floats) -> _Block:
    """A polygon inside the circle of the rating, at both ends of each phase."""
    limit = feeder.terminals.rating * INSCRIBED
    reach = np.abs(model.flow.at((high + low)[slot] / 2)) + np.abs(model.flow.slope) @ (high - low)[slot] / 2
    near = np.flatnonzero(reach > limit)
    terminal = np.repeat(near, SIDES)
    return _of_one_slot("flow", model.flow, terminal, np.tile(_FACES, len(near)), limit[terminal], slot, low, high)


def _of_one_slot(
    kind: str, quantity: Linear, where: Ints, direction: Complexes, limit: Floats, slot: int, low: Floats, high: Floats
) -> _Block:
    rows, bound = (direction[:, None] * quantity.slope[where]).real, limit - (direction * quantity.base[where]).real
    kept = np.flatnonzero(highest_within(rows, low[slot], high[slot]) > bound)
    own = sparse.csr_array(rows[kept] * (high[slot] != low[slot]))
    placed = sparse.csr_array((own.data, own.indices + slot * low.shape[1], own.indptr), shape=(len(kept), low.size))
    fixed = rows[kept] @ np.where(high[slot] == low[slot], low[slot], 0)
    return _Block(placed, bound[kept] - fixed, _limits(kind, np.full(len(kept), slot), where[kept], direction[kept]))


def energy_limits(devices: Devices, hours: float, low: Floats, high: Floats) -> _Block:
    """The state after each slot is the energy taken beyond the baseline so far."""
    slots, limited = len(devices.nominal), np.flatnonzero(np.isfinite(devices.storage))
    so_far = sparse.kron(np.tri(slots) * hours, sparse.eye_array(len(devices), format="csr")[limited], format="csr")
    rows = sparse.csr_array(sparse.vstack([-so_far, so_far]))
    device, slot = np.tile(limited, 2 * slots), np.tile(np.repeat(np.arange(slots), len(limited)), 2)
    bound = devices.storage[device] + rows @ devices.nominal.ravel()
    kept = np.flatnonzero(highest_within(rows, low, high) > bound)
    direction = np.repeat([1.0, -1.0], so_far.shape[0])
    return _Block(rows[kept], bound[kept], _limits("energy", slot[kept], device[kept], direction[kept]))


def balance_rows(devices: Devices) -> tuple[sparse.csr_array, Floats]:
    """Peers buy what peers sell in each slot, and a load that must end level takes its baseline's energy in all."""
    slots, level = len(devices.nominal), np.flatnonzero(devices.ends_level)
    peers = sparse.kron(sparse.eye_array(slots), devices.is_peer[None, :].astype(float))
    totals = sparse.kron(np.ones((1, slots)), sparse.eye_array(len(devices), format="csr")[level])
    target = np.concatenate([np.zeros(slots), devices.nominal[:, level].sum(axis=0)])
    return sparse.csr_array(sparse.vstack([peers, totals])), target


def _limits(kind: str, slot: Ints, where: Ints, direction: Complexes) -> Limits:
    return Limits(np.full(len(slot), kind), slot, where, direction.astype(complex), np.ones(len(slot)))
