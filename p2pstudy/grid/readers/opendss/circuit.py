"""From the circuit that the OpenDSS engine has solved to a Feeder, and the power that its loads draw."""

from pathlib import Path

import numpy as np

from p2pstudy.base.errors import bad_file
from p2pstudy.base.frozen import Complexes, Flags, Floats, Ints
from p2pstudy.grid.readers.opendss.child import BaseCase, Element, Injecting, Passive, Source, Wiring
from p2pstudy.grid.three_phase.assembly import Assembly
from p2pstudy.grid.three_phase.grounding import conductor_ties
from p2pstudy.grid.three_phase.model import GROUND, PHASES

_OPEN = 1e-11  # siemens; OpenDSS leaves 1e-12 on an open conductor


class CircuitCopy:
    """The engine's circuit as a `feeder` in kW, with each load at its nominal power."""

    def __init__(self, circuit: Wiring, places: dict[str, tuple[float, float]], path: Path) -> None:
        self._parts, self._path, self._loads = Assembly(), path, circuit["injecting"]
        self._base_kv = circuit["base_kv"]
        if not all(kv > 0 for kv in self._base_kv.values()):
            raise bad_file(path, "gets no base voltages from OpenDSS; check Set VoltageBases, and for a kV of 0 or NaN")
        # The star point of a load, with nothing else on it, counts as the ground: the phases' currents stay the same.
        wired = {one for part in (*circuit["sources"], *circuit["passive"]) for one in part["nodes"].flat}
        count = len(circuit["nodes"]) + 1  # the engine's number of the ground is 0
        self._node, self._node_kv = np.full(count, GROUND), np.ones(count)
        conductors: dict[str, dict[int, int]] = {bus: {} for bus in self._base_kv}
        for number, name in enumerate(circuit["nodes"], 1):
            bus, _, conductor = name.rpartition(".")
            if int(conductor) <= len(PHASES) or number in wired:
                conductors[bus][int(conductor)] = number
        for bus, own in conductors.items():
            (x, y), kv = places.get(bus, (np.nan, np.nan)), self._base_kv[bus]
            for one, number in sorted(own.items()):
                self._node[number] = self._parts.add_node(bus, PHASES[one - 1 : one], 3**0.5 * kv, x=x, y=y)
                self._node_kv[number] = kv
        for source in circuit["sources"]:
            self._add_source(source)
        lines = {element["name"] for element in circuit["passive"] if element["kind"] == "line"}
        for element in circuit["passive"]:
            kind, name = element["kind"], element["name"]
            is_plain = kind == "line" or (kind == "transformer" and name not in lines)
            self._add_passive(name if is_plain else f"{kind}.{name}", element)
        for injecting in circuit["injecting"]:
            self._add_load(injecting)
        transformers = [element["name"] for element in circuit["passive"] if element["kind"] == "transformer"]
        self.feeder = self._parts.feeder(path.stem, transformers).but(ignores_case=True)
        self.generators = [f"{one['kind']}.{one['name']}" for one in self._loads if one["kind"] != "load"]

    def voltage(self, case: BaseCase) -> Complexes:
        """Returns the engine's voltages at the feeder's nodes, in pu. Those behind a source are left at 0."""
        found = np.zeros(len(self._parts.kept_nodes), complex)
        ours = self._node[1:] != GROUND
        found[self._node[1:][ours]] = (case["voltage"] / (1000 * self._node_kv[1:]))[ours]
        return found[self._parts.kept_nodes]

    def drawn(self, case: BaseCase) -> Complexes:
        """Returns the kVA that each leg of the feeder's loads draws in the engine's solution."""
        volts, found = np.append(0, case["voltage"]) * (self._node != GROUND), [np.zeros(0, complex)]
        for load, entering in zip(self._loads, case["currents"], strict=True):
            start, end = _legs(load)
            across = volts[start] - volts[end]
            current = _delta_currents(entering, across) if load["delta"] else entering[: len(across)]
            found.append(across * np.conj(current) / 1000)
        return np.concatenate(found)[self._parts.kept_loads]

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
        self._parts.add_source(nodes, voltage, 1000 * kv[0] ** 2 * source["admittance"][:phases, :phases])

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
            self._parts.add_shunt(nodes.ravel().tolist(), admittance, ties)
        else:
            self._parts.add_branch(name, (buses[0], buses[1]), nodes.tolist(), admittance, element["amps"] * kv, ties)

    def _add_load(self, load: Injecting) -> None:
        start, end = _legs(load)
        if (start == end).any():
            found = f"{load['kind']} {load['name']} has both ends of a phase on one node"
            raise bad_file(self._path, f"{found}; check its bus1")
        for leg in zip(self._node[start].tolist(), self._node[end].tolist(), strict=True):
            self._parts.add_load(leg, load["nominal_kva"] / len(start))


def _legs(load: Injecting) -> tuple[Ints, Ints]:
    """Returns the engine's numbers of the two nodes of each leg."""
    (conductors,), phases = load["nodes"], load["phases"]
    return conductors[:phases], np.roll(conductors, -1)[:phases] if load["delta"] else conductors[-1:].repeat(phases)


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
