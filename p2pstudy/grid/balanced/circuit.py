"""A balanced grid behind the grid interface.

Many slots are solved together as a fixed point. Newton's method takes single slots, the slots that the fixed point
leaves unsolved, and grids on which generators or feeders' heads hold a voltage.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Complexes, Floats, Ints
from p2pstudy.grid.balanced.ac import AcState, ac_model
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.balanced.sensitivity import Sensitivity
from p2pstudy.grid.circuit import Circuit, CircuitGradients, SingleLine
from p2pstudy.grid.flows import ALL_PHASES, BranchEnds, Flows, Gradients, MeasuredNodes
from p2pstudy.grid.impedance import Impedance

Solver = Callable[[Complexes, Complexes | None], AcState | None]


class BalancedCircuit(Circuit):
    """Its nodes are the buses. Its ends are the branches' from ends, and then their to ends."""

    def __init__(self, grid: Grid, bus: Ints, background: Complexes, solver: Solver | None = None) -> None:
        """`background` is by bus. A `solver` takes the place of our own power flows, slot by slot."""
        buses, lines, count = grid.buses, grid.branches, len(grid.buses)
        self.grid, self.bus, self.model = grid, bus, ac_model(grid)
        self.bus_count, self.branch_count, self.power_unit = count, len(lines), grid.power_unit
        self.nodes = MeasuredNodes(
            buses.name, np.arange(count), np.full(count, ALL_PHASES), buses.v_min, buses.v_max, buses.listed
        )
        branch, near = np.tile(np.arange(len(lines)), 2), np.append(lines.from_bus, lines.to_bus)
        end = np.arange(len(branch))
        self.ends = BranchEnds(
            name=lines.name[branch],
            branch=branch,
            phase=np.full(len(end), ALL_PHASES),
            node=near,
            at_from=end < len(lines),
            rating=lines.rating[branch],
            listed=np.ones(len(end), bool),
        )
        values = grid.base_power * np.concatenate([lines.y_ff, lines.y_tt, lines.y_ft, lines.y_tf])
        cells = np.tile(end, 2), np.concatenate([near, lines.to_bus, lines.from_bus])
        self.end_admittance = sparse.csr_array((values, cells), (len(end), count))
        self.across = sparse.eye_array(count, format="csr")
        self.spread = sparse.csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))), (count, len(bus)))
        self.background, self.single_line = background, SingleLine(grid, bus, background.real)
        self._solver = solver or self.model.solve
        holds_voltages = (~np.isnan(buses.v_set) & ~buses.slack).any() or (buses.upstream >= 0).any()
        self._solves_together = solver is None and not holds_voltages

    def impedance(self) -> Impedance:
        buses = self.grid.buses
        source = np.where(buses.slack, buses.v_set * np.exp(1j * buses.slack_angle), 0)
        return Impedance(self.grid.base_power * self.model.admittance, source)

    def solve(self, power: Complexes, start: Complexes | None = None) -> Flows:
        if self._solves_together and len(power) > 1:
            phasor = self.fixed_point(power)
        else:
            phasor = np.full((len(power), self.bus_count), np.nan, complex)
        for slot in np.flatnonzero(np.isnan(phasor).any(axis=1)).tolist():
            guess = None if start is None or np.isnan(start[slot]).any() else start[slot]
            state = self._solver(self.spread @ power[slot] + self.background, guess)
            phasor[slot] = np.nan if state is None else state.voltage
        return self.flows_at(power, phasor)

    def flows_at(self, power: Complexes, phasor: Complexes) -> Flows:
        flows, links = super().flows_at(power, phasor), self.grid.links
        return flows.but(losses=flows.losses + links.loss(links.flow).sum()) if len(links) else flows

    def gradients(self, flows: Flows, q_ratio: Floats) -> Gradients:
        if self._solves_together and len(flows) > 1 and self.leg_flow.is_dense(len(flows)):
            together = CircuitGradients(self, flows, q_ratio)
            if not np.isnan(together.of_losses()).any():  # where this one settles, so do the others
                return together
        return NewtonGradients(self, flows, q_ratio)


class NewtonGradients:
    """`Gradients` from the Newton Jacobian of each slot."""

    def __init__(self, circuit: BalancedCircuit, flows: Flows, q_ratio: Floats) -> None:
        self._circuit, self._flows, self._q_ratio = circuit, flows, q_ratio

    def of_losses(self) -> Floats:
        return np.array([slot.of_losses() for slot in self._slots])

    def of_voltages(self, slot: Ints, node: Ints) -> Floats:
        return self._slot_by_slot(Sensitivity.of_voltages, slot, node)

    def of_flows(self, slot: Ints, end: Ints) -> Floats:
        return self._slot_by_slot(Sensitivity.of_flows, slot, end)

    def response(self, p: Floats) -> tuple[Floats, Complexes]:
        voltage, flow = zip(*(slot.response(own) for slot, own in zip(self._slots, p, strict=True)), strict=True)
        return np.array(voltage), np.array(flow)

    @cached_property
    def _slots(self) -> list[Sensitivity]:
        model, bus = self._circuit.model, self._circuit.bus
        return [Sensitivity(model, model.state(phasor), bus, self._q_ratio) for phasor in self._flows.phasor]

    def _slot_by_slot(self, rows_of: Callable[[Sensitivity, Ints], Floats], slot: Ints, which: Ints) -> Floats:
        found = np.zeros((len(slot), len(self._q_ratio)))
        for one in set(slot.tolist()):
            found[slot == one] = rows_of(self._slots[one], which[slot == one])
        return found
