"""From the circuit that the OpenDSS engine has solved to a Feeder, and the power that its loads draw."""

from pathlib import Path

import numpy as np

from p2pstudy.base.errors import bad_file
from p2pstudy.base.frozen import Complexes, Flags, Floats
from p2pstudy.grid.readers.opendss.child import Element, Injecting, Passive, SolvedCircuit, Source
from p2pstudy.grid.three_phase.assembly import Assembly
from p2pstudy.grid.three_phase.grounding import conductor_ties
from p2pstudy.grid.three_phase.model import GROUND, PHASES

_OPEN = 1e-11  # siemens; OpenDSS leaves 1e-12 on an open conductor


class CircuitCopy:
    """Copies the engine's circuit into `parts`, with each load at its nominal power.

    `voltage` has the engine's solution for each node of `parts`, in pu, and `drawn` the kVA on each leg of a load.
    """

    def __init__(self, circuit: SolvedCircuit, places: dict[str, tuple[float, float]], path: Path) -> None:
        self.parts, self.drawn, self._path = Assembly(), list[complex](), path
        self._base_kv = circuit["base_kv"]
        self._volts = np.append(0, circuit["voltage"])  # this and the next two are by the engine's number of a node
        self._node, self._node_kv = np.full(len(self._volts), GROUND), np.ones(len(self._volts))
        conductors: dict[str, dict[int, int]] = {bus: {} for bus in self._base_kv}
        for number, name in enumerate(circuit["nodes"], 1):
            bus, _, conductor = name.rpartition(".")
            conductors[bus][int(conductor)] = number
        self.voltage: list[complex] = []
        for bus, own in conductors.items():
            (x, y), kv = places.get(bus, (np.nan, np.nan)), self._base_kv[bus]
            for one, number in sorted(own.items()):
                self._node[number] = self.parts.add_node(bus, PHASES[one - 1 : one], 3**0.5 * kv, x=x, y=y)
                self._node_kv[number] = kv
                self.voltage.append(self._volts[number] / (1000 * kv))
        for source in circuit["sources"]:
            self._add_source(source)
        lines = {element["name"] for element in circuit["passive"] if element["kind"] == "line"}
        for element in circuit["passive"]:
            kind, name = element["kind"], element["name"]
            is_plain = kind == "line" or (kind == "transformer" and name not in lines)
            self._add_passive(name if is_plain else f"{kind}.{name}", element)
        for injecting in circuit["injecting"]:
            self._add_load(injecting)

    def _kv(self, element: Element) -> Floats:
        """Returns the base voltage of each conductor, line to neutral. A grounded one has that of its bus."""
        of_bus = np.array([[self._base_kv[bus]] for bus in element["buses"]])
        return np.where(element["nodes"], self._node_kv[element["nodes"]], of_bus).ravel()

    def _add_source(self, source: Source) -> None:
        (nodes, behind), kv, phases = self._node[source["nodes"]].tolist(), self._kv(source), source["phases"]
        if set(behind) != {GROUND} or GROUND in nodes or not source["positive_sequence"] or phases not in (1, 3):
            wanted = "a grounded, positive-sequence source of one or three phases"
            raise bad_file(self._path, f"source {source['name']} is not {wanted}; make it one")
        size = source["kv"] / (3**0.5 if phases == 3 else 1) / kv[0]
        voltage = size * np.exp(1j * np.radians(source["degrees"] - 120 * np.arange(phases)))
        self.parts.add_source(nodes, voltage, 1000 * kv[0] ** 2 * source["admittance"][:phases, :phases])
        self.voltage += voltage.tolist()

    def _add_passive(self, name: str, element: Passive) -> None:
        """An element that is closed at one bus only is a shunt there, as a line is whose other end is open."""
        nodes, kv, siemens = self._node[element["nodes"]], self._kv(element), element["admittance"]
        if not np.isfinite(siemens).all():
            found = f"{element['kind']} {element['name']} has no finite admittance"
            raise bad_file(self._path, f"{found}; check its impedance, kV and length, and its conductors' data")
        admittance = 1000 * siemens * kv[:, None] * kv
        conducts = (np.abs(siemens.diagonal()).reshape(nodes.shape) > _OPEN) & (nodes != GROUND)
        is_open = ~conducts.any(axis=1) & (nodes != GROUND).any(axis=1)
        ties = _winding_ties(element, is_open) if element["windings"] else None
        if ties is None and len(nodes) == 2:
            ties = conductor_ties(admittance)
        nodes[is_open] = GROUND
        buses = list(dict.fromkeys(bus for bus, off in zip(element["buses"], is_open, strict=True) if not off))
        if len(buses) < 2:
            self.parts.add_shunt(nodes.ravel().tolist(), admittance, ties)
        else:
            self.parts.add_branch(name, (buses[0], buses[1]), nodes.tolist(), admittance, element["amps"] * kv, ties)

    def _add_load(self, load: Injecting) -> None:
        (conductors,), phases = load["nodes"], load["phases"]
        start = np.arange(phases)
        end = (start + 1) % len(conductors) if load["delta"] else np.full(phases, len(conductors) - 1)
        if (conductors[start] == conductors[end]).any():
            found = f"{load['kind']} {load['name']} has both ends of a phase on one node"
            raise bad_file(self._path, f"{found}; check its bus1")
        across = self._volts[conductors[start]] - self._volts[conductors[end]]
        current = _delta_currents(load["current"], across) if load["delta"] else load["current"][:phases]
        self.drawn += (across * np.conj(current) / 1000).tolist()
        for leg in zip(self._node[conductors[start]].tolist(), self._node[conductors[end]].tolist(), strict=True):
            self.parts.add_load(leg, load["nominal_kva"] / phases)


def _delta_currents(line_current: Complexes, across: Complexes) -> Complexes:
    """Returns the currents in the legs of a delta, from those that enter at its corners.

    In a closed delta these leave a circulating current open. It changes no voltage, and is chosen so that the legs
    share the power as evenly as they can.
    """
    current = np.cumsum(line_current)[: len(across)]
    if len(line_current) > len(across) or not across.all():
        return current
    even = np.conj(across @ np.conj(current) / len(across) / across)
    return current + np.mean(even - current)


def _winding_ties(transformer: Passive, is_open: Flags) -> Floats:
    """The windings on one core move together. Their ratios do not bear on what floats."""
    phases, across, neutrals = transformer["phases"], [], []
    windings = np.eye(transformer["nodes"].size).reshape(*transformer["nodes"].shape, -1)
    for own, (delta, grounded), off in zip(windings, transformer["windings"], is_open, strict=True):
        if not off:
            across.append(own[:phases] - (own[np.arange(1, phases + 1) % max(phases, 3)] if delta else own[phases]))
            neutrals += [own[phases]] if grounded and not delta else []
    return np.vstack([windings[0, :0], *(across[0] - other for other in across[1:]), *neutrals])
