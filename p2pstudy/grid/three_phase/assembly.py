"""Putting a Feeder together from its elements, as every reader does."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from p2pstudy.base.frozen import Complexes, Flags, Floats, names
from p2pstudy.grid.readers.switching import island_note
from p2pstudy.grid.three_phase.grounding import conductor_ties, floating
from p2pstudy.grid.three_phase.model import GROUND, Feeder, Loads, Nodes, Terminals

# In kVA per phase at 1 pu. A stiffer branch is a switch, whose flow would be lost in the rounding of its voltages.
STIFFEST = 1e10


class _Entries:
    """A sparse matrix, gathered in dense blocks. What meets the ground is left out."""

    def __init__(self) -> None:
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._blocks = [np.zeros(0, complex)]

    def add(self, rows: Sequence[int], columns: Sequence[int], block: Complexes) -> None:
        self._rows += [row for row in rows for _ in columns]
        self._columns += list(columns) * len(rows)
        self._blocks.append(block.ravel())

    def matrix(self, height: int, width: int) -> sparse.csr_array:
        row, column = np.array(self._rows, np.intp), np.array(self._columns, np.intp)
        value = np.concatenate(self._blocks)
        live = (row != GROUND) & (column != GROUND) & (value != 0)
        return sparse.csr_array((value[live], (row[live], column[live])), shape=(height, width))


class Assembly:
    """Gathers a feeder's elements. Powers are in kW and kvar, and admittances in kVA per phase at 1 pu."""

    def __init__(self) -> None:
        self._nodes: list[dict[str, Any]] = []
        self._terminals: list[tuple[str, str, str, int, bool, float]] = []
        self._loads: list[tuple[int, int, complex, float, float]] = []
        self._branches, self._shunts, self._sources = _Entries(), _Entries(), _Entries()
        self._ties, self._tie_count = _Entries(), 0

    def add_node(self, bus: str, phase: str, kv: float, **given: Any) -> int:
        """Adds a node and returns its number. `given` are further fields of `Nodes`."""
        plain = {"source": 0j, "v_min": -np.inf, "v_max": np.inf, "is_head": False, "x": np.nan, "y": np.nan}
        self._nodes.append({"bus": bus, "phase": phase, "kv": kv, "floating": False, "nominal": 1.0, **plain, **given})
        return len(self._nodes) - 1

    def add_branch(
        self,
        name: str,
        ends: tuple[str, str],
        nodes: Sequence[Sequence[int]],
        admittance: Complexes,
        rating: ArrayLike,
        ties: Floats | None = None,
    ) -> None:
        """Adds a line or transformer. `nodes` has the conductors of each end, the from end first.

        `admittance` and `rating` follow that order. So do the columns of `ties`, which a branch needs unless its
        conductors run straight through; see `grounding`.
        """
        conductors = [node for end in nodes for node in end]
        rows = []
        for place, (node, limit) in enumerate(zip(conductors, np.broadcast_to(rating, len(conductors)), strict=True)):
            rows.append(GROUND if node == GROUND else len(self._terminals))
            if node != GROUND:
                self._terminals.append((name, *ends, node, place < len(nodes[0]), float(limit)))
        self._branches.add(rows, conductors, admittance / max(np.abs(admittance).max() / STIFFEST, 1))
        self._tie(conductors, conductor_ties(admittance) if ties is None else ties)

    def add_shunt(self, nodes: Sequence[int], admittance: Complexes, ties: Floats | None = None) -> None:
        """Adds an admittance at one bus. Without `ties` it does not count as a path to ground."""
        self._shunts.add(nodes, nodes, admittance)
        if ties is not None:
            self._tie(nodes, ties)

    def _tie(self, nodes: Sequence[int], ties: Floats) -> None:
        if len(ties):
            self._ties.add(range(self._tie_count, self._tie_count + len(ties)), nodes, ties)
            self._tie_count += len(ties)

    def add_source(self, nodes: Sequence[int], voltage: Complexes, admittance: Complexes) -> None:
        """Adds a source, as voltages behind an impedance."""
        both = [*(self.add_node("", "", np.nan, source=complex(value)) for value in voltage), *nodes]
        self._sources.add(both, both, np.kron([[1, -1], [-1, 1]], admittance))
        self._tie(nodes, np.eye(len(nodes)))
        for node in nodes:
            self._nodes[node]["is_head"] = True

    def add_load(self, leg: tuple[int, int], power: complex, nominal: float = 1.0, exponent: float = 0) -> None:
        self._loads.append((*leg, power, nominal, exponent))

    def feeder(self, name: str, regulators: Sequence[str] = (), notes: Sequence[str] = ()) -> Feeder:
        """Returns the feeder, without the parts that no source reaches.

        Afterwards `kept_nodes` and `kept_loads` say which of those that were added it has.
        """
        count = len(self._nodes)
        nodes = Nodes(**{key: np.array([node[key] for node in self._nodes]) for key in self._nodes[0]})
        nodes = nodes.but(floating=floating(self._ties.matrix(self._tie_count, count), nodes.source != 0))
        whole = Feeder(
            name,
            nodes,
            Terminals(*_columns(self._terminals, (np.str_, np.str_, np.str_, np.intp, bool, float))),
            self._branches.matrix(len(self._terminals), count),
            self._shunts.matrix(count, count),
            self._sources.matrix(count, count),
            Loads(*_columns(self._loads, (np.intp, np.intp, complex, float, float))),
            tuple(regulators),
            tuple(notes),
        )
        part = connected_components(abs(whole.admittance) + abs(whole.source_admittance), directed=False)[1]
        alive = np.isin(part, part[nodes.source != 0])
        live = np.append(alive, True)  # the last is the ground
        self.kept_nodes, self.kept_loads = alive, live[whole.loads.node] & live[whole.loads.other]
        return whole if alive.all() else _only(whole, alive, self.kept_loads)


def _columns(rows: Sequence[tuple[Any, ...]], kinds: tuple[type, ...]) -> list[Any]:
    return [np.array([row[place] for row in rows], kind) for place, kind in enumerate(kinds)]


def _only(feeder: Feeder, alive: Flags, fed_loads: Flags) -> Feeder:
    nodes, terminals, loads = feeder.nodes, feeder.terminals, feeder.loads
    position = np.append(np.cumsum(alive) - 1, GROUND)
    kept, loads = alive[terminals.node], loads.take(fed_loads)
    partly = np.isin(nodes.bus, nodes.bus[alive])
    lost = names(np.where(partly, np.char.add(np.char.add(nodes.bus, "."), nodes.phase), nodes.bus)[~alive])
    return feeder.but(
        nodes=nodes.take(alive),
        terminals=terminals.take(kept).but(node=position[terminals.node[kept]]),
        terminal_admittance=feeder.terminal_admittance[kept][:, alive],
        shunt_admittance=feeder.shunt_admittance[alive][:, alive],
        source_admittance=feeder.source_admittance[alive][:, alive],
        loads=loads.but(node=position[loads.node], other=position[loads.other]),
        cut_off=tuple(dict.fromkeys(nodes.bus[~partly].tolist())),
        notes=feeder.notes + island_note(list(dict.fromkeys(lost.tolist()))),
    )
