"""Each slot's voltages, flows and losses as linear functions of the devices' powers."""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Complexes, Floats, memoize
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.linear import Linearisation
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.settings import Reference


@dataclass(frozen=True)
class Linear:
    """Quantities that are `base` with every device at 0, and move by `slope`, which has a column per device."""

    base: Complexes
    slope: Complexes

    @classmethod
    def through(cls, p: Floats, value: Complexes | complex, slope: Complexes) -> "Linear":
        return cls(value - slope @ p, slope)

    def at(self, p: Floats) -> Complexes:
        return self.base + self.slope @ p


@dataclass(frozen=True)
class SlotModel:
    voltage: Linear  # magnitudes, by node
    flow: Linear  # complex, by terminal: its size is not linear where a flow reverses
    loss: Linear  # complex, of branches and shunts
    intake: Linear  # complex: what the branches and shunts take in at the sources' buses
    derivatives: Linearisation


@memoize(4)
def slot_models(case: FeederCase, reference: Reference) -> list[SlotModel]:
    devices = case.devices
    share = np.select([devices.kind == "generator", devices.is_peer], [reference.generators, reference.peers], 1.0)
    point = devices.nominal * np.where(np.isnan(devices.reference), share, devices.reference)
    return [_linearised(case, slot, point[slot]) for slot in range(case.slots)]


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
    change = derivatives.voltage_change(np.vstack([np.zeros((len(feeder.loads), len(p))), case.devices.spread()]))
    head = np.flatnonzero(feeder.nodes.is_head)
    intake = state.voltage[head] @ np.conj(feeder.admittance[head] @ state.voltage)
    return SlotModel(
        Linear.through(p, state.magnitude, derivatives.magnitude_change(change)),
        Linear.through(p, state.flow, derivatives.flow_change(change)),
        Linear.through(p, state.loss, derivatives.loss_change(change)),
        Linear.through(p, intake, derivatives.power_change(feeder.admittance[head], head, change).sum(axis=0)),
        derivatives,
    )
