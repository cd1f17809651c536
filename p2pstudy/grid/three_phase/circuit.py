"""A three-phase feeder behind the grid interface."""

from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Ints, Names
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.circuit import Circuit, SingleLine
from p2pstudy.grid.flows import BranchEnds, MeasuredNodes
from p2pstudy.grid.impedance import Impedance
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.model import GROUND, PHASES, Feeder, Legs


class FeederCircuit(Circuit):
    """Its nodes and ends are the feeder's nodes and terminals. As built, each leg is a site and nothing is fixed."""

    def __init__(self, feeder: Feeder, legs: Legs, power_unit: str, diagram: Grid | None = None) -> None:
        """Buses and branches are numbered as in the single-line `diagram`, if there is one."""
        nodes, terminals = feeder.nodes, feeder.terminals
        self._feeder, self.power_unit = feeder, power_unit
        buses = np.unique(nodes.bus) if diagram is None else diagram.buses.name
        branches = np.unique(terminals.line) if diagram is None else diagram.branches.name
        self.bus_count, self.branch_count = len(buses), len(branches)
        phase = np.array([max(PHASES.find(letter), 0) for letter in nodes.phase.tolist()], np.intp)
        bus, branch = _rows_in(buses, nodes.bus), _rows_in(branches, terminals.line)
        self.nodes = MeasuredNodes(
            _with_phase(nodes.bus, nodes.phase), bus, phase, nodes.v_min, nodes.v_max, nodes.listed & (bus >= 0)
        )
        self.ends = BranchEnds(
            name=_with_phase(terminals.line, nodes.phase[terminals.node]),
            branch=np.maximum(branch, 0),
            phase=phase[terminals.node],
            node=terminals.node,
            at_from=terminals.at_from,
            rating=terminals.rating,
            listed=nodes.listed[terminals.node] & (branch >= 0),
        )
        self.end_admittance, self.gauge = sparse.csr_array(feeder.terminal_admittance), feeder.gauge
        self.across, self.spread = legs.incidence(len(nodes)), sparse.eye_array(len(legs), format="csr")
        self.background = np.zeros(len(legs), complex)

    @classmethod
    def of_sites(cls, diagram: Grid, feeder: Feeder, bus: Ints, phases: Names) -> "FeederCircuit":
        """The feeder with its own loads fixed, and with sites at these buses of its single-line diagram."""
        loads = feeder.loads
        legs, spread = _site_legs(feeder, diagram.buses.name[bus], phases)
        circuit = cls(feeder, Legs.join([loads.legs, legs]), diagram.power_unit, diagram)
        circuit.spread = sparse.vstack([sparse.csr_array((len(loads), len(bus))), spread], format="csr")
        circuit.background = np.append(-loads.power, np.zeros(len(legs)))
        load_bus = np.maximum(circuit.nodes.bus[np.maximum(loads.node, loads.other)], 0)
        circuit.single_line = SingleLine(diagram, bus, diagram.at_buses(load_bus, -loads.power.real))
        return circuit

    def impedance(self) -> Impedance:
        return power_flow(self._feeder).impedance


def _site_legs(feeder: Feeder, buses: Names, phases: Names) -> tuple[Legs, Any]:
    """A site's power is shared evenly among its phases: to ground, or between them where the bus has no ground."""
    ends: list[tuple[int, int]] = []
    sites: list[int] = []
    for site, (bus, wanted) in enumerate(zip(buses.tolist(), phases.tolist(), strict=True)):
        there = feeder.bus_nodes[bus]
        nodes = [there[letter] for letter in wanted or sorted(there)]
        if len(nodes) > 1 and feeder.nodes.floating[nodes].all():
            own = list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))[: 1 if len(nodes) == 2 else None]
        else:
            own = [(node, GROUND) for node in nodes]
        ends += own
        sites += [site] * len(own)
    site_of = np.array(sites, np.intp)
    share = 1 / np.bincount(site_of)[site_of]
    spread = sparse.csr_array((share, (np.arange(len(ends)), site_of)), (len(ends), len(buses)))
    return Legs(*np.array(ends, np.intp).reshape(-1, 2).T), spread


def _rows_in(known: Names, wanted: Names) -> Ints:
    """-1 for a name that is not known."""
    row = {name: number for number, name in enumerate(known.tolist())}
    return np.array([row.get(name, -1) for name in wanted.tolist()], np.intp)


def _with_phase(name: Names, phase: Names) -> Names:
    return np.char.add(np.char.add(name, "."), phase)
