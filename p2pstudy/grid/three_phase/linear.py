"""The exact derivatives of the three-phase power flow at one of its solutions.

Voltages respond to a change of injection through a map that is linear over the reals only, since currents go with
the conjugate of the voltage. So it is solved as a real system of twice the size.
"""

from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Complexes, Floats
from p2pstudy.grid.impedance import factorised_over_reals
from p2pstudy.grid.three_phase.flow import PowerFlow, State
from p2pstudy.grid.three_phase.model import Legs


class Linearisation:
    def __init__(self, flow: PowerFlow, legs: Legs, injection: Complexes, state: State) -> None:
        """Linearises at `state`, which `injection` on `legs` brings about."""
        self.state, self._feeder, self._free = state, flow.feeder, flow.free
        self._unturn = np.exp(-1j * np.angle(flow.feeder.gauge @ state.voltage))
        across = legs.incidence(len(state.voltage))
        self._across, self._at_legs = across[:, flow.free], across @ state.voltage
        direct = flow.impedance.among_free
        mirrored = self._across.T @ sparse.diags_array(np.conj(injection / self._at_legs**2)) @ self._across
        self._factors = factorised_over_reals(direct, mirrored)

    def voltage_change(self, change: Complexes) -> Complexes:
        """The change in voltages, nodes by directions, for changes of injection given as legs by directions."""
        current = self._across.T @ np.conj(change / self._at_legs[:, None])
        real, imaginary = np.split(self._factors.solve(np.vstack([current.real, current.imag])), 2)
        found = np.zeros((len(self.state.voltage), change.shape[1]), complex)
        found[self._free] = real + 1j * imaginary
        return found

    def magnitude_change(self, voltage_change: Complexes) -> Floats:
        return (self._unturn[:, None] * (self._feeder.gauge @ voltage_change)).real

    def flow_change(self, voltage_change: Complexes) -> Complexes:
        """The change in flows, terminals by directions."""
        return self.power_change(self._feeder.terminal_admittance, self._feeder.terminals.node, voltage_change)

    def loss_change(self, voltage_change: Complexes) -> Complexes:
        return self.power_change(self._feeder.admittance, slice(None), voltage_change).sum(axis=0)

    def power_change(self, admittance: Any, node: Any, voltage_change: Complexes) -> Complexes:
        """The change in the powers voltage[node] * conj(admittance @ voltage)."""
        voltage = self.state.voltage
        current = np.conj(admittance @ voltage)[:, None]
        return voltage_change[node] * current + voltage[node, None] * np.conj(admittance @ voltage_change)

    def by_loss(self, weight: complex) -> Floats:
        """The derivative of Re(weight * loss) by active power injected at each node, against the ground."""
        nodes = sparse.eye_array(len(self.state.voltage), format="csr")
        return self._by_power(nodes, self._feeder.admittance, np.full(nodes.shape[0], weight))

    def by_flows(self, weights: Complexes) -> Floats:
        """The derivative of Re(weights @ flows) by active power injected at each node."""
        return self._by_power(self._feeder.terminal_nodes, self._feeder.terminal_admittance, weights)

    def by_magnitudes(self, weights: Floats) -> Floats:
        """The derivative of weights @ magnitudes by active power injected at each node."""
        return self._by_injection(self._feeder.gauge.T @ (weights * self._unturn))

    def _by_power(self, nodes: Any, admittance: Any, weights: Complexes) -> Floats:
        voltage = self.state.voltage
        by_own_voltage = nodes.T @ (weights * np.conj(admittance @ voltage))
        return self._by_injection(by_own_voltage + admittance.T @ np.conj(weights * (nodes @ voltage)))

    def _by_injection(self, gradient: Complexes) -> Floats:
        """The derivative of Re(gradient @ voltages). One transposed solve serves every node."""
        gradient, voltage = gradient[self._free], self.state.voltage[self._free]
        real, imaginary = np.split(self._factors.solve(np.concatenate([gradient.real, -gradient.imag]), "T"), 2)
        found = np.zeros(len(self.state.voltage))
        found[self._free] = ((real + 1j * imaginary) / np.where(voltage == 0, np.inf, voltage)).real
        return found
