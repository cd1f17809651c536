"""The part of the grid interface that balanced and three-phase grids share: both are circuits of admittances."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Complexes, Floats, Ints
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.flows import BranchEnds, Flows, Gradients, MeasuredNodes, direction_of
from p2pstudy.grid.impedance import Impedance, LegFlow


@dataclass(frozen=True)
class SingleLine:
    """The sites on the grid's single-line diagram, which is all that the DC model sees."""

    grid: Grid
    bus: Ints  # of each site
    background: Floats  # active power by bus


class Circuit(ABC):
    """An `AcGrid` that is solved as a fixed point of currents. Admittances are power at 1 pu."""

    nodes: MeasuredNodes
    ends: BranchEnds
    bus_count: int
    branch_count: int
    power_unit: str
    end_admittance: Any  # ends by nodes: times the voltages, the current that enters at each end
    gauge: Any = None  # nodes by nodes: times the voltages, those that limits are about, if they are not to ground
    across: Any  # legs by nodes
    spread: Any  # legs by sites: how each site's power is shared among legs
    background: Complexes  # by leg
    single_line: SingleLine

    @abstractmethod
    def impedance(self) -> Impedance:
        """The factorised admittance matrix of the whole circuit."""

    @cached_property
    def leg_flow(self) -> LegFlow:
        return LegFlow(self.impedance(), self.across)

    @cached_property
    def dissipation(self) -> Any:
        """The matrix G for which the branches lose v* G v."""
        count = len(self.ends)
        at_nodes = sparse.csr_array((np.ones(count), (self.ends.node, np.arange(count))), (len(self.nodes), count))
        branches = at_nodes @ self.end_admittance
        return sparse.csr_array((branches + branches.conj().T) / 2)

    def on_legs(self, power: Complexes) -> Complexes:
        return np.ascontiguousarray((self.spread @ power.T).T + self.background)

    def at_sites(self, by_leg: Complexes, q_ratio: Floats) -> Floats:
        """From a gradient over the legs' complex powers to that over the sites' active powers."""
        return ((self.spread.T @ by_leg.T).T * (1 + 1j * q_ratio)).real

    def measured(self, phasor: Complexes) -> Complexes:
        return phasor if self.gauge is None else (self.gauge @ phasor.T).T

    def solve(self, power: Complexes, start: Complexes | None = None) -> Flows:
        return self.flows_at(power, self.fixed_point(power))

    def fixed_point(self, power: Complexes) -> Complexes:
        on_legs = self.on_legs(power)
        return self.leg_flow.solve(lambda _: on_legs, len(power))

    def flows_at(self, power: Complexes, phasor: Complexes) -> Flows:
        flow = phasor[:, self.ends.node] * np.conj((self.end_admittance @ phasor.T).T)
        losses = np.where(np.isnan(phasor).any(axis=1), np.nan, flow.real.sum(axis=1))
        return Flows(power.copy(), phasor, np.abs(self.measured(phasor)), flow, losses)

    def gradients(self, flows: Flows, q_ratio: Floats) -> Gradients:
        return CircuitGradients(self, flows, q_ratio)

    def shapley_rates(self, before: Flows, flows: Flows, q_ratio: Floats) -> Floats:
        """The players are currents held at their solved values.

        Losses are quadratic in them, so each share is the current times the gradient half-way, on radial and meshed
        grids alike.
        """
        legs, halfway = self.leg_flow, (self.dissipation @ (before.phasor + flows.phasor).T).T
        gradient = np.conj(legs.impedance.times(np.conj(halfway), transposed=True))
        return self.at_sites(legs.at_legs(gradient) / legs.at_legs(flows.phasor), q_ratio)

    def dc_flows(self, p: Floats) -> Floats:
        grid, bus, background = self.single_line.grid, self.single_line.bus, self.single_line.background
        flows = np.array([dc_model(grid).flows(background + grid.at_buses(bus, one)) for one in p])
        return flows[:, self.ends.branch] * self._dc_share

    def dc_gradients(self, end: Ints) -> Floats:
        chosen = np.zeros((self.branch_count, len(end)))
        chosen[self.ends.branch[end], np.arange(len(end))] = self._dc_share[end]
        return dc_model(self.single_line.grid).cost_of_injection(chosen)[self.single_line.bus].T

    @cached_property
    def _dc_share(self) -> Floats:
        """The part of its branch's DC flow that enters at each end."""
        ends = self.ends
        side = 2 * ends.branch + ends.at_from
        phases = np.bincount(side, ends.listed)[side]
        return np.where(ends.at_from, 1.0, -1.0) * ends.listed / np.maximum(phases, 1)


class CircuitGradients:
    """`Gradients` from the transposed system: all slots together on a small grid, and else slot by slot.

    Together they are a fixed point, and a row that does not settle holds NaN.
    """

    def __init__(self, circuit: Circuit, flows: Flows, q_ratio: Floats) -> None:
        self._circuit, self._flows, self._q_ratio = circuit, flows, q_ratio
        self._power, self._at_legs = circuit.on_legs(flows.power), circuit.leg_flow.at_legs(flows.phasor)
        self._in_slot: tuple[int, Callable[[Any], Complexes]] | None = None  # the slot that was factorised last

    def of_losses(self) -> Floats:
        return self._of_losses

    def of_voltages(self, slot: Ints, node: Ints) -> Floats:
        weights, gauge = self._at_nodes(node, self._unturn[slot, node]), self._circuit.gauge
        return self._gradient(slot, weights if gauge is None else weights @ gauge)

    def of_flows(self, slot: Ints, end: Ints) -> Floats:
        circuit, flow = self._circuit, self._flows.flow[slot, end]
        direction, node = direction_of(flow, circuit.power_unit), circuit.ends.node[end]
        voltage = self._flows.phasor[slot, node]
        by_current = circuit.end_admittance[end].multiply(np.conj(direction * voltage)[:, None])
        return self._gradient(slot, by_current + self._at_nodes(node, direction * flow / voltage))

    def response(self, p: Floats) -> tuple[Floats, Complexes]:
        circuit, flows, node = self._circuit, self._flows, self._circuit.ends.node
        change = (circuit.spread @ (p * (1 + 1j * self._q_ratio)).T).T
        moved = circuit.leg_flow.voltage_change(self._power, self._at_legs, change)
        by_current = flows.phasor[:, node] * np.conj((circuit.end_admittance @ moved.T).T)
        by_voltage = flows.flow * moved[:, node] / np.where(flows.phasor == 0, np.inf, flows.phasor)[:, node]
        return (self._unturn * circuit.measured(moved)).real, by_current + by_voltage

    @cached_property
    def _of_losses(self) -> Floats:
        weights = 2 * np.conj((self._circuit.dissipation @ self._flows.phasor.T).T)
        return self._gradient(np.arange(len(weights)), weights)

    @cached_property
    def _unturn(self) -> Complexes:
        return np.exp(-1j * np.angle(self._circuit.measured(self._flows.phasor)))

    def _at_nodes(self, node: Ints, values: Complexes) -> Any:
        """A sparse row for each value, which holds it at its node."""
        return sparse.csr_array((values, (np.arange(len(node)), node)), (len(node), len(self._circuit.nodes)))

    def _gradient(self, slot: Ints, weights: Any) -> Floats:
        """A row by site for each row of `weights`: the gradient of Re(weights . voltages) in that row's slot."""
        circuit, found = self._circuit, np.zeros((len(slot), len(self._q_ratio)))
        if len(slot) and circuit.leg_flow.is_dense(len(self._flows)):
            by_leg = circuit.leg_flow.gradient(self._power[slot], self._at_legs[slot], weights)
            return circuit.at_sites(by_leg, self._q_ratio)
        weights = sparse.csr_array(weights)
        for one in np.unique(slot).tolist():
            if self._in_slot is None or self._in_slot[0] != one:
                self._in_slot = one, circuit.leg_flow.gradients_in_slot(self._power[one], self._at_legs[one])
            rows = np.flatnonzero(slot == one)
            found[rows] = circuit.at_sites(self._in_slot[1](weights[rows]), self._q_ratio)
        return found
