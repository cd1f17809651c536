"""An unbalanced feeder as arrays. Voltages are per unit; admittances are power per phase at 1 pu."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.errors import suggestion
from p2pstudy.base.frozen import Complexes, Flags, Floats, Frozen, Ints, Names, Rows
from p2pstudy.grid.balanced.model import on_an_island

PHASES = "abc"
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
GROUND = -1


@dataclass(frozen=True, eq=False)
class Nodes(Rows):
    """One conductor at one bus."""

    bus: Names
    phase: Names  # "" for neutrals and internal points, which have no limits and no results
    source: Complexes  # the voltage that it is held at, or 0
    v_min: Floats  # -inf where there is no limit
    v_max: Floats
    is_head: Flags  # at a source's bus, so exempt from limits
    floating: Flags  # with no path to ground, so that nothing can be connected between it and the ground
    nominal: Floats  # its own 1 pu, in that of its bus: 1, or √3 on a high leg
    x: Floats
    y: Floats

    @property
    def listed(self) -> Flags:
        return self.phase != ""


@dataclass(frozen=True, eq=False)
class Terminals(Rows):
    """One conductor at one end of a line or transformer."""

    line: Names
    from_bus: Names
    to_bus: Names
    node: Ints
    at_from: Flags
    rating: Floats  # apparent power; inf where unrated


@dataclass(frozen=True, eq=False)
class Legs(Rows):
    """Where power is injected: between a node and the ground (wye), or between two nodes (delta)."""

    node: Ints
    other: Ints

    def incidence(self, nodes: int) -> sparse.csr_array:
        """Legs by nodes: times the node voltages, it gives the voltage across each leg."""
        leg, ends = np.tile(np.arange(len(self)), 2), np.concatenate([self.node, self.other])
        sign, live = np.repeat([1.0, -1.0], len(self)), ends != GROUND
        return sparse.csr_array((sign[live], (leg[live], ends[live])), shape=(len(self), nodes))


@dataclass(frozen=True, eq=False)
class Loads(Rows):
    """By leg. Power goes with (voltage / nominal) ** exponent: 0 is constant power, 1 current and 2 impedance."""

    node: Ints
    other: Ints
    power: Complexes  # consumption is positive
    nominal: Floats
    p_exponent: Floats
    q_exponent: Floats

    @property
    def legs(self) -> Legs:
        return Legs(self.node, self.other)

    def drawn(self, across: Complexes) -> Complexes:
        ratio = np.abs(across) / self.nominal
        return self.power.real * ratio**self.p_exponent + 1j * self.power.imag * ratio**self.q_exponent


@dataclass(frozen=True, eq=False)
class Feeder(Frozen):
    """At one position of its regulators' taps."""

    name: str
    nodes: Nodes
    terminals: Terminals
    terminal_admittance: Any  # terminals by nodes: times the voltages, the current entering at each terminal
    shunt_admittance: Any  # nodes by nodes
    source_admittance: Any  # nodes by nodes: the grid above the feeder, whose losses are not the feeder's
    loads: Loads
    regulators: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    aliases: dict[str, str] = field(default_factory=dict)  # further names of buses that switches fuse
    cut_off: tuple[str, ...] = ()  # buses that have no path to a source
    ignores_case: bool = False  # as OpenDSS does; its names are then in lower case

    @cached_property
    def admittance(self) -> sparse.csr_array:
        """Of the feeder itself, nodes by nodes."""
        return sparse.csr_array(self.terminal_nodes.T @ self.terminal_admittance + self.shunt_admittance)

    @cached_property
    def terminal_nodes(self) -> sparse.csr_array:
        return Legs(self.terminals.node, np.full(len(self.terminals), GROUND)).incidence(len(self.nodes))

    @cached_property
    def bus_nodes(self) -> dict[str, dict[str, int]]:
        """By bus and then phase."""
        found: dict[str, dict[str, int]] = {}
        for node in np.flatnonzero(self.nodes.listed).tolist():
            found.setdefault(str(self.nodes.bus[node]), {})[str(self.nodes.phase[node])] = node
        return found | {alias: found[bus] for alias, bus in self.aliases.items() if bus in found}

    @cached_property
    def three_phase_buses(self) -> Ints:
        """Their nodes, as buses by phases."""
        whole = [own for bus, own in self.bus_nodes.items() if len(own) == len(PHASES) and bus not in self.aliases]
        return np.array([[own[phase] for phase in PHASES] for own in whole], np.intp).reshape(-1, len(PHASES))

    @cached_property
    def gauge(self) -> sparse.csr_array:
        """Nodes by nodes: times the voltages, those that limits and results are about.

        They are to ground, but at a floating bus to the centre of its phases, since its place above ground is chance.
        """
        buses = self.three_phase_buses[self.nodes.floating[self.three_phase_buses].all(axis=1)]
        pairs = np.repeat(buses, 3, axis=1).ravel(), np.tile(buses, 3).ravel()
        centre = sparse.csr_array((np.full(3 * buses.size, 1 / 3), pairs), shape=(len(self.nodes),) * 2)
        return sparse.csr_array(sparse.diags_array(1 / self.nodes.nominal) - centre)

    def scaled(self, factor: float) -> "Feeder":
        """In another unit of power."""
        return self.but(
            terminals=self.terminals.but(rating=self.terminals.rating * factor),
            terminal_admittance=self.terminal_admittance * factor,
            shunt_admittance=self.shunt_admittance * factor,
            source_admittance=self.source_admittance * factor,
            loads=self.loads.but(power=self.loads.power * factor),
        )

    def spelt(self, name: str) -> str:
        """A user's name for a bus, branch or regulator, as the feeder has it."""
        return name.lower() if self.ignores_case else name

    def no_such_bus(self, bus: str) -> str:
        if bus in self.cut_off:
            return on_an_island(bus, self.name)
        return f'bus "{bus}" is not in {self.name}; {suggestion(bus, self.bus_nodes)}'
