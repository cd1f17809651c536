"""The three-phase power flow of one slot, with loads that may depend on their voltage."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Complexes, Floats, memoize
from p2pstudy.grid.impedance import Impedance, LegFlow
from p2pstudy.grid.three_phase.model import Feeder, Legs


@dataclass(frozen=True)
class State:
    """A solution of the three-phase power flow."""

    voltage: Complexes  # by node
    magnitude: Floats  # by node, as the feeder's gauge reads it
    flow: Complexes  # entering at each terminal
    loss: complex  # of branches and shunts, so capacitors lower its reactive part


class PowerFlow:
    """A feeder with its admittance matrix factorised."""

    def __init__(self, feeder: Feeder) -> None:
        """Raises RuntimeError if the feeder's admittance matrix is singular."""
        self.feeder = feeder
        self.admittance = sparse.csr_array(feeder.admittance + feeder.source_admittance)
        self.impedance = Impedance(self.admittance, feeder.nodes.source)
        self.free, self.no_load = self.impedance.free, self.impedance.no_load

    def solve(self, legs: Legs, injection: Complexes | Callable[[Complexes], Complexes]) -> State | None:
        """Solves for the power injected on each leg, or a function of the legs' voltages. None if it diverges."""
        flow = LegFlow(self.impedance, legs.incidence(len(self.no_load)))
        (voltage,) = flow.solve(lambda across: injection(across[0]) if callable(injection) else injection, 1)
        return None if np.isnan(voltage).any() else self.state(voltage)

    def response(self, current: Complexes) -> Complexes:
        """The voltages that currents injected at the nodes add."""
        return self.impedance.times(current[None])[0]

    def with_own_loads(self) -> State | None:
        """The feeder alone, with loads that depend on their voltage as its tables say."""
        loads = self.feeder.loads
        return self.solve(loads.legs, lambda across: -loads.drawn(across))

    def state(self, voltage: Complexes) -> State:
        feeder = self.feeder
        flow = voltage[feeder.terminals.node] * np.conj(feeder.terminal_admittance @ voltage)
        loss = complex(voltage @ np.conj(feeder.admittance @ voltage))
        return State(voltage, np.abs(feeder.gauge @ voltage), flow, loss)


@memoize(32)  # the slots of a day have a feeder each, and every point of a sweep solves them again
def power_flow(feeder: Feeder) -> PowerFlow:
    return PowerFlow(feeder)
