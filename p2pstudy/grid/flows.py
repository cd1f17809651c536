"""What any grid offers a market, be it balanced or three-phase. `grid/connect.py` gives one.

A *site* is where an agent or a meter injects power. A *node* is a bus, or one phase of it. An *end* is one end of a
branch, or one phase of that end. Arrays have a row for each slot, and powers are in the study's unit.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from p2pstudy.base.frozen import Complexes, Flags, Floats, Ints, Names, Rows

NO_FLOW = 1e-9  # MVA; below it apparent power has no direction, and so no gradient
ALL_PHASES = -1
"""The phase of a node or an end of a balanced grid. Those of a three-phase feeder are 0, 1 and 2."""


@dataclass(frozen=True, eq=False)
class MeasuredNodes(Rows):
    """Where voltages are measured and limited."""

    name: Names  # the bus's name, followed on a three-phase feeder by the phase, as in 890.a
    bus: Ints
    phase: Ints
    v_min: Floats  # -inf where there is no limit
    v_max: Floats
    listed: Flags  # False for neutrals and internal points, which have no limits and no results


@dataclass(frozen=True, eq=False)
class BranchEnds(Rows):
    """Where flows are measured and limited."""

    name: Names  # the branch's name, followed on a three-phase feeder by the phase
    branch: Ints
    phase: Ints
    node: Ints
    at_from: Flags
    rating: Floats  # apparent power; inf where unrated
    listed: Flags  # False for neutrals


@dataclass(frozen=True, eq=False)
class Flows(Rows):
    """AC power flows, a row for each slot. A slot that has no solution holds NaN."""

    power: Complexes  # what the sites inject
    phasor: Complexes  # by node, per unit
    voltage: Floats  # the magnitudes that the limits are about
    flow: Complexes  # the power that enters the branch at each end
    losses: Floats  # in the branches and HVDC lines

    @property
    def converged(self) -> Flags:
        return ~np.isnan(self.losses)


class Gradients(Protocol):
    """How solved flows answer to active power at each site, with the reactive power that follows it."""

    def of_losses(self) -> Floats:
        """Slots by sites."""

    def of_voltages(self, slot: Ints, node: Ints) -> Floats:
        """A row for each pair of a slot and a node, and a column for each site in that slot."""

    def of_flows(self, slot: Ints, end: Ints) -> Floats:
        """A row for the apparent power at each pair of a slot and an end, and a column for each site in that slot."""

    def response(self, p: Floats) -> tuple[Floats, Complexes]:
        """The first-order change in every voltage and every flow that the further active powers `p` bring about."""


class AcGrid(Protocol):
    """A grid with its own fixed loads, and with the sites at which a market injects power."""

    nodes: MeasuredNodes
    ends: BranchEnds
    bus_count: int
    branch_count: int
    power_unit: str

    def solve(self, power: Complexes, start: Complexes | None = None) -> Flows:
        """The flows when the sites inject `power`, slots by sites. `start` holds phasors that are likely close."""

    def gradients(self, flows: Flows, q_ratio: Floats) -> Gradients:
        """The gradients at flows that all converged. Each site's reactive power moves `q_ratio` times as much."""

    def shapley_rates(self, before: Flows, flows: Flows, q_ratio: Floats) -> Floats:
        """Each site's Shapley share of the losses added since `before`, per unit of its active power."""

    def dc_flows(self, p: Floats) -> Floats:
        """The active power entering at each end in the DC model, which spreads a flow evenly over the phases."""

    def dc_gradients(self, end: Ints) -> Floats:
        """A row for the DC flow at each of these ends, and a column for each site."""


def direction_of(flow: Complexes, power_unit: str) -> Complexes:
    """The factor that turns a change of these flows into that of their apparent power, as its real part."""
    size = np.abs(flow)
    return np.conj(flow) / np.where(size > NO_FLOW * (1 if power_unit == "MW" else 1000), size, np.inf)


def unbalance(nodes: MeasuredNodes, phasor: Complexes, bus_count: int) -> Floats:
    """The negative-sequence voltage over the positive-sequence one, slots by buses; NaN at a bus without 3 phases."""
    node = np.full((bus_count, 3), -1)
    node[nodes.bus[nodes.listed], nodes.phase[nodes.listed]] = np.flatnonzero(nodes.listed)
    whole, turn = (node >= 0).all(axis=1), np.exp(2j * np.pi / 3 * np.arange(3))
    one, other = np.abs(phasor[:, node[whole]] @ turn), np.abs(phasor[:, node[whole]] @ turn.conj())
    found = np.full((len(phasor), bus_count), np.nan)
    found[:, whole] = np.minimum(one, other) / np.maximum(one, other)  # whichever way the phases turn
    return found
