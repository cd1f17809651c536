"""The three-phase power flow: a fixed point of the currents that the legs inject."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from p2pstudy.base.frozen import Complexes, Floats, memoize
from p2pstudy.grid.three_phase.model import Feeder, Legs

TOLERANCE = 1e-11  # per unit
NEAR_ENOUGH = 1e-8  # for an iteration that stalls or runs out
MOST_ITERATIONS = 300


@dataclass(frozen=True)
class State:
    voltage: Complexes  # by node
    magnitude: Floats  # by node, as the feeder's gauge reads it
    flow: Complexes  # entering at each terminal
    loss: complex  # of branches and shunts, so capacitors lower its reactive part


def factorised(matrix: Any) -> Any:
    """Keeps to the diagonal where it can: a pivot from a switch's row swamps the rows of ordinary branches."""
    return splu(sparse.csc_array(matrix), diag_pivot_thresh=0.01)


class PowerFlow:
    def __init__(self, feeder: Feeder) -> None:
        """Raises RuntimeError if the feeder's admittance matrix is singular."""
        self.feeder = feeder
        self.free = np.flatnonzero(feeder.nodes.source == 0)
        self.admittance = sparse.csr_array(feeder.admittance + feeder.source_admittance)
        rows = self.admittance[self.free]
        self._factors = factorised(rows[:, self.free])
        self.no_load = feeder.nodes.source.astype(complex)
        self.no_load[self.free] = self._factors.solve(-(rows @ feeder.nodes.source))

    def solve(self, legs: Legs, injection: Complexes | Callable[[Complexes], Complexes]) -> State | None:
        """For the power injected on each leg, or a function of the legs' voltages. None if it does not converge."""
        across = legs.incidence(len(self.no_load))
        into_nodes = sparse.csr_array(across.T)
        voltage, current, change = self.no_load.copy(), np.zeros(len(legs), complex), np.inf
        with np.errstate(all="ignore"):
            for _ in range(MOST_ITERATIONS):
                at_legs = across @ voltage
                wanted = np.conj((injection(at_legs) if callable(injection) else injection) / at_legs)
                step = self.response(into_nodes @ (wanted - current))  # so that rounding shrinks with the step
                voltage, current, last, change = voltage + step, wanted, change, np.abs(step).max()
                if not change > TOLERANCE or last <= change < NEAR_ENOUGH:
                    break
        return self.state(voltage) if change < NEAR_ENOUGH else None

    def response(self, current: Complexes) -> Complexes:
        """The voltages that currents injected at the nodes add."""
        found = np.zeros_like(self.no_load)
        found[self.free] = self._factors.solve(current[self.free])
        return found

    def with_own_loads(self) -> State | None:
        """The feeder alone, with loads that depend on their voltage as its tables say."""
        loads = self.feeder.loads
        return self.solve(loads.legs, lambda across: -loads.drawn(across))

    def state(self, voltage: Complexes) -> State:
        feeder = self.feeder
        flow = voltage[feeder.terminals.node] * np.conj(feeder.terminal_admittance @ voltage)
        loss = complex(voltage @ np.conj(feeder.admittance @ voltage))
        return State(voltage, np.abs(feeder.gauge @ voltage), flow, loss)


@memoize(32)
def power_flow(feeder: Feeder) -> PowerFlow:
    return PowerFlow(feeder)
