"""An unbalanced feeder as arrays. Voltages are per unit; admittances are power per phase at 1 pu."""

from collections import Counter
from collections.abc import Mapping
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

Taps = Mapping[str, float] | float
"""Regulators' steps from neutral: one number for all of them, or those of some by name."""


@dataclass(frozen=True, eq=False)
class Nodes(Rows):
    """A node is one conductor at one bus."""

    bus: Names
    phase: Names  # "" for neutrals and internal points, which have no limits and no results
    source: Complexes  # the voltage that it is held at, or 0
    v_min: Floats  # -inf where there is no limit
    v_max: Floats
    is_head: Flags  # at a source's bus, so exempt from limits
    floating: Flags  # with no path to ground, so that nothing can be connected between it and the ground
    nominal: Floats  # its own 1 pu, in that of its bus: 1, or √3 on a high leg
    kv: Floats  # the base voltage of its bus, line to line
    x: Floats
    y: Floats

    @property
    def listed(self) -> Flags:
        return self.phase != ""


@dataclass(frozen=True, eq=False)
class Terminals(Rows):
    """A terminal is one conductor at one end of a line or transformer."""

    line: Names
    from_bus: Names
    to_bus: Names
    node: Ints
    at_from: Flags
    rating: Floats  # apparent power; inf where unrated


@dataclass(frozen=True, eq=False)
class Legs(Rows):
    """A leg is where power is injected: between a node and the ground (wye), or between two nodes (delta)."""

    node: Ints
    other: Ints

    def incidence(self, nodes: int) -> sparse.csr_array:
        """Returns the matrix, legs by nodes, that turns the node voltages into the voltage across each leg."""
        leg, ends = np.tile(np.arange(len(self)), 2), np.concatenate([self.node, self.other])
        sign, live = np.repeat([1.0, -1.0], len(self)), ends != GROUND
        return sparse.csr_array((sign[live], (leg[live], ends[live])), shape=(len(self), nodes))


@dataclass(frozen=True, eq=False)
class Loads(Rows):
    """The feeder's own loads, with a row for each leg.

    Power goes with (voltage / nominal) ** exponent: 0 is constant power, 1 constant current and 2 constant impedance.
    """

    node: Ints
    other: Ints
    power: Complexes  # consumption is positive
    nominal: Floats
    exponent: Floats

    @property
    def legs(self) -> Legs:
        return Legs(self.node, self.other)

    def drawn(self, across: Complexes) -> Complexes:
        """Returns the power that each leg draws with these voltages across it."""
        return self.power * (np.abs(across) / self.nominal) ** self.exponent


@dataclass(frozen=True, eq=False)
class Feeder(Frozen):
    """An unbalanced feeder, at one position of its regulators' taps and its switches."""

    name: str
    nodes: Nodes
    terminals: Terminals
    terminal_admittance: Any  # terminals by nodes: times the voltages, the current entering at each terminal
    shunt_admittance: Any  # nodes by nodes
    source_admittance: Any  # nodes by nodes: the grid above the feeder, whose losses are not the feeder's
    loads: Loads
    regulators: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    positions: tuple[str, ...] = ()  # of the regulators and capacitors that controls have set, in words
    aliases: dict[str, str] = field(default_factory=dict)  # further names of buses that switches fuse
    cut_off: tuple[str, ...] = ()  # buses that have no path to a source
    ignores_case: bool = False  # as OpenDSS does; its names are then in lower case

    @cached_property
    def admittance(self) -> sparse.csr_array:
        """The admittance matrix of the feeder itself, nodes by nodes, without the grid above it."""
        return sparse.csr_array(self.terminal_nodes.T @ self.terminal_admittance + self.shunt_admittance)

    @cached_property
    def terminal_nodes(self) -> sparse.csr_array:
        return Legs(self.terminals.node, np.full(len(self.terminals), GROUND)).incidence(len(self.nodes))

    @cached_property
    def bus_nodes(self) -> dict[str, dict[str, int]]:
        """The number of each listed node, by its bus and then its phase."""
        found: dict[str, dict[str, int]] = {}
        for node in np.flatnonzero(self.nodes.listed).tolist():
            found.setdefault(str(self.nodes.bus[node]), {})[str(self.nodes.phase[node])] = node
        return found | {alias: found[bus] for alias, bus in self.aliases.items() if bus in found}

    @cached_property
    def three_phase_buses(self) -> Ints:
        """The nodes of the buses that have all three phases, as buses by phases."""
        whole = [own for bus, own in self.bus_nodes.items() if len(own) == len(PHASES) and bus not in self.aliases]
        return np.array([[own[phase] for phase in PHASES] for own in whole], np.intp).reshape(-1, len(PHASES))

    @cached_property
    def gauge(self) -> sparse.csr_array:
        """The matrix, nodes by nodes, that turns the voltages into those that limits and results are about.

        They are to ground, but at a floating bus to the centre of its phases, since its place above ground is chance.
        """
        buses = self.three_phase_buses[self.nodes.floating[self.three_phase_buses].all(axis=1)]
        pairs = np.repeat(buses, 3, axis=1).ravel(), np.tile(buses, 3).ravel()
        centre = sparse.csr_array((np.full(3 * buses.size, 1 / 3), pairs), shape=(len(self.nodes),) * 2)
        return sparse.csr_array(sparse.diags_array(1 / self.nodes.nominal) - centre)

    @cached_property
    def loops(self) -> int:
        """The number of independent loops, which is 0 on a radial feeder.

        A path between two sources is a loop. Branches side by side make one only if they join the same conductors, so
        a bank of single-phase regulators does not.
        """
        nodes, terminals = self.nodes, self.terminals
        conductors: dict[str, set[int]] = {}
        for line, node in zip(terminals.line.tolist(), terminals.node.tolist(), strict=True):
            conductors.setdefault(line, set()).add(node)
        alike: dict[frozenset[str], int] = {}
        for own, count in Counter(map(frozenset, conductors.values())).items():
            ends = frozenset(nodes.bus[list(own)].tolist())
            alike[ends] = max(alike.get(ends, 0), count)
        fed = set(nodes.bus[terminals.node]) - set(nodes.bus[nodes.is_head])
        return max(sum(count * (len(ends) - 1) for ends, count in alike.items()) - len(fed), 0)

    def without_loads(self) -> "Feeder":
        return self.but(loads=self.loads.take(np.zeros(0, np.intp)))

    def scaled(self, factor: float) -> "Feeder":
        """Returns the feeder in another unit of power."""
        return self.but(
            terminals=self.terminals.but(rating=self.terminals.rating * factor),
            terminal_admittance=self.terminal_admittance * factor,
            shunt_admittance=self.shunt_admittance * factor,
            source_admittance=self.source_admittance * factor,
            loads=self.loads.but(power=self.loads.power * factor),
        )

    def spelt(self, name: str) -> str:
        """Returns a user's name for a bus, branch or regulator as the feeder has it."""
        return name.lower() if self.ignores_case else name

    def no_such_bus(self, bus: str) -> str:
        """Says why a name is no bus here, and the remedy."""
        if self.spelt(bus) in self.cut_off:
            return on_an_island(bus, self.name)
        stem, _, conductors = self.spelt(bus).partition(".")
        phases = conductors.translate(str.maketrans("123", PHASES, ".0"))
        if stem in self.bus_nodes and phases and set(phases) <= set(PHASES):
            return f'bus "{bus}" is written with its phases; write {stem}, and put {phases} in a column called phases'
        return f'bus "{bus}" is not in {self.name}; {suggestion(self.spelt(bus), self.bus_nodes)}'
