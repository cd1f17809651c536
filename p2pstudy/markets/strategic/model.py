"""What every method starts from, and what it returns. All of it is in the study's units.

Each slot's voltages, flows and losses are linear functions of the devices' powers, through the AC power flow at a
reference point. Arrays of devices have a row per slot.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from p2pstudy.base.errors import PointFailure, Status
from p2pstudy.base.frozen import Complexes, Floats
from p2pstudy.grid.flows import AcGrid, Flows
from p2pstudy.grid.three_phase.circuit import FeederCircuit
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.linear import Linearisation
from p2pstudy.grid.three_phase.model import Feeder
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.settings import Reference, StrategicSettings

TYPICAL_PRICE = 0.1  # in a market's `price_scale`


@dataclass(frozen=True)
class LinearQuantity:
    """Quantities that are `base` with every device at 0, and move by `slope`, which has a column per device."""

    base: Complexes
    slope: Complexes

    @classmethod
    def through(cls, p: Floats, value: Complexes | complex, slope: Complexes) -> "LinearQuantity":
        return cls(value - slope @ p, slope)

    def at(self, p: Floats) -> Complexes:
        return self.base + self.slope @ p


@dataclass(frozen=True)
class SlotModel:
    """The linear grid of one slot."""

    voltage: LinearQuantity  # magnitudes, by node
    flow: LinearQuantity  # complex, by terminal: its size is not linear where a flow reverses
    loss: LinearQuantity  # complex, of branches and shunts
    source_power: LinearQuantity  # complex: what the branches and shunts take in at the sources' buses
    phasor_slope: Complexes  # of the complex voltages, as nodes by devices
    derivatives: Linearisation


@dataclass(frozen=True)
class LinearStates:
    """The feeder as the linear model has it, with a row for each slot."""

    voltage: Floats
    flow: Complexes
    loss: Complexes  # of branches and shunts

    @property
    def branch_loss(self) -> Floats:
        return self.flow.real.sum(axis=1)

    def errors(self, ac: Flows, feeder: Feeder) -> dict[str, Floats]:
        """How far these states are from those of the AC power flow, by slot."""
        return {
            "voltage_error": np.abs(self.voltage - ac.voltage)[:, feeder.nodes.listed].max(axis=1),
            "loss_error": np.abs(self.branch_loss - ac.losses),
            "flow_error": np.abs(self.flow - ac.flow).max(axis=1),
        }


@dataclass(frozen=True)
class LinearMarket:
    """The DSO's market, on a grid that is linearised with the devices at `reference`."""

    case: FeederCase
    settings: StrategicSettings
    reference: Floats
    slots: list[SlotModel]

    @classmethod
    def at(cls, case: FeederCase, settings: StrategicSettings, reference: Floats) -> "LinearMarket":
        return cls(case, settings, reference, [_linearised(case, slot, p) for slot, p in enumerate(reference)])

    @property
    def true_costs(self) -> Floats:
        """The offers of devices that tell the truth."""
        return np.tile(self.case.devices.cost, (self.case.slots, 1))

    @property
    def power_scale(self) -> float:
        """A power of ten in which the largest device is about 1000."""
        return decade(np.abs(self.case.devices.nominal).max()) / 1000

    @property
    def price_scale(self) -> float:
        """A power of ten in which a typical price is about 0.1."""
        return decade(np.median(np.abs(self.case.root_price)) or np.abs(self.case.devices.cost).max()) * 10

    def cost(self, p: Floats, offers: Floats) -> float:
        """The DSO's objective: the power bought at the source, and the devices' at these offers."""
        case, loss = self.case, np.array([model.loss.at(own) for model, own in zip(self.slots, p, strict=True)])
        bought = case.root_price @ (loss - case.injections(p).sum(axis=1))
        return float(bought.real + (offers * p).sum()) * case.slot_hours

    def linear_states(self, p: Floats) -> LinearStates:
        """The feeder with the devices at `p`, as the linear model has it."""
        found = [
            (one.voltage.at(own), one.flow.at(own), one.loss.at(own)) for one, own in zip(self.slots, p, strict=True)
        ]
        return LinearStates(*map(np.array, zip(*found, strict=True)))

    def ac_flows(self, p: Floats) -> tuple[AcGrid, Flows]:
        """The AC power flows with the devices at `p`, and a grid that names their nodes and branch ends."""
        case = self.case
        circuits = {feeder: FeederCircuit(feeder, case.legs, case.units.power) for feeder in set(case.feeders)}
        slots = zip(case.feeders, case.injections(p), strict=True)
        return circuits[case.feeder], Flows.join([circuits[feeder].solve(power[None]) for feeder, power in slots])


@dataclass(frozen=True)
class DsoSolution:
    """A dispatch, and the multipliers that prices are made of. Each has a row per slot, and counts money per hour."""

    p: Floats
    voltage_cost: Floats  # by node: the multiplier of its upper limit less that of its lower
    flow_cost: Complexes  # by terminal: Re(flow_cost * flow) adds up the faces of its polygon, each by its multiplier
    peer_premium: Floats  # what peers get on top of their nodal prices


@dataclass(frozen=True)
class Strategy:
    """The offers that a search has found for one generator."""

    offers: Floats  # of every device
    bound: float  # no offers earn more than this per hour of a slot
    gap: float
    binaries: int
    status: Status = "ok"
    message: str = ""
    out_of_time: bool = False


class ClearingMethod(Protocol):
    """A way to solve one `LinearMarket`."""

    def clear(self, offers: Floats, low: Floats | None = None, high: Floats | None = None) -> DsoSolution:
        """Clears at these offers, within bounds that may be narrower than the devices' own. Raises `Infeasible`."""

    def clear_curved(self, offers: Floats, roots: Floats) -> DsoSolution:
        """Clears with a further cost of |roots[slot] @ (p - reference)[slot]|² / 2 for each hour of each slot."""

    def best_offers(self, device: int, deadline: float) -> Strategy:
        """Searches a feasible market, until `time.monotonic()` passes the deadline at the latest."""


@dataclass(frozen=True)
class ClearedOffers:
    """Offers, the linear market that they were cleared in, and its solution."""

    market: LinearMarket
    method: ClearingMethod
    offers: Floats
    solution: DsoSolution
    unsettled: str = ""  # why linearising again did not bring the market and the AC power flow to agree


def reference_point(case: FeederCase, reference: Reference | str) -> Floats:
    """The devices' powers at the shares that the settings and their table give. `dispatch` starts from the defaults."""
    devices, reference = case.devices, reference if isinstance(reference, Reference) else Reference()
    share = np.select([devices.kind == "generator", devices.is_peer], [reference.generators, reference.peers], 1.0)
    return devices.nominal * np.where(np.isnan(devices.reference), share, devices.reference)


def out_of_time_message(gap: float) -> str:
    left = f"with a gap of {100 * gap:.3g} %" if np.isfinite(gap) else "before it had a bound"
    found = f"the search for offers ran out of time {left}, so these are only the best found"
    return f"{found}; raise market.mip_time_limit or market.mip_gap"


def decade(value: float) -> float:
    """The nearest power of ten, so that a change of units changes no digit."""
    return float(10.0 ** np.round(np.log10(value))) if value > 0 else 1.0


def _linearised(case: FeederCase, slot: int, p: Floats) -> SlotModel:
    feeder, injection = case.feeders[slot], case.injection(slot, p)
    flow = power_flow(feeder)
    if (state := flow.solve(case.legs, injection)) is None:
        message = (
            f"slot {slot} has no AC power flow at the reference point, so the grid cannot be linearised; "
            "check the units of the agents' sizes, or change market.reference or network.load_factor"
        )
        raise PointFailure("not_converged", message)
    derivatives = Linearisation(flow, case.legs, injection, state)
    by_device = case.devices.leg_shares * case.devices.direction
    change = derivatives.voltage_change(np.vstack([np.zeros((len(feeder.loads), len(p))), by_device]))
    head = np.flatnonzero(feeder.nodes.is_head)
    at_source = state.voltage[head] @ np.conj(feeder.admittance[head] @ state.voltage)
    source_change = derivatives.power_change(feeder.admittance[head], head, change).sum(axis=0)
    return SlotModel(
        LinearQuantity.through(p, state.magnitude, derivatives.magnitude_change(change)),
        LinearQuantity.through(p, state.flow, derivatives.flow_change(change)),
        LinearQuantity.through(p, state.loss, derivatives.loss_change(change)),
        LinearQuantity.through(p, at_source, source_change),
        change,
        derivatives,
    )
