"""An OpenDSS feeder: the engine works out each element's admittance from the allowed lines of the script."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from p2pstudy.base.errors import InputError, Problem, bad_file, bad_setting, listing
from p2pstudy.base.frozen import Complexes, Floats, memoize, names
from p2pstudy.grid.readers.opendss.script import Script, read_script
from p2pstudy.grid.readers.switching import Switching
from p2pstudy.grid.three_phase.assembly import Assembly
from p2pstudy.grid.three_phase.grounding import conductor_ties
from p2pstudy.grid.three_phase.model import GROUND, PHASES, Feeder

_EXPONENTS = {2: (2, 2), 3: (0, 2), 5: (1, 1), 7: (0, 2)}  # of P and Q, by OpenDSS's load model; 4 states its own
_DEFAULT_AMPS = 400.0  # what OpenDSS gives a line that nobody rated
_IN_USE = Lock()

_script = memoize(4)(read_script)


def read_opendss(path: Path, taps: Mapping[str, float] | float, switching: Switching) -> Feeder:
    """In kW. `taps` is one tap for every controlled transformer, or those of some transformers by name."""
    try:
        engine = _engine()
    except ImportError:
        raise bad_file(path, 'needs OpenDSS; in the p2pstudy folder, run pip install ".[opendss]"') from None
    script = _script(path)
    if not isinstance(taps, Mapping) and not script.regulated:
        found = f"is for every transformer with a regcontrol, and {path.name} has none"
        raise bad_setting("taps", f"{found}; remove it, or name the transformers, as in {{reg1: {taps:g}}}")
    with _IN_USE:
        _compile(engine, script, path)
        try:
            _switch(engine, switching)
            regulators, unset = _set_taps(engine, script, taps)
            engine.Text.Command("calcvoltagebases")
            engine.Solution.BuildYMatrix(2, True)
            parts = _Circuit(engine, script, path).parts
        except engine.DSSException as error:
            raise bad_file(path, f"OpenDSS cannot build this circuit: {_reason(error)}") from None
    notes = script.dropped.notes()
    if unset:
        notes.append(f"no control moves {listing(unset, 12)} from the file's taps; give them under network.taps")
    return parts.feeder(path.stem, regulators, notes).but(ignores_case=True)


@cache
def _engine() -> Any:
    """One of our own, so that a caller's OpenDSS session is left as it is."""
    import opendssdirect

    engine = opendssdirect.NewContext()
    for switch in ("AllowEditor", "AllowDOScmd", "AllowChangeDir", "AllowForms"):
        getattr(engine.Basic, switch)(False)
    return engine


def _compile(engine: Any, script: Script, path: Path) -> None:
    for needed, example in (("new circuit.", "New Circuit.name"), ("set voltagebases", "Set VoltageBases=[12.47]")):
        if not any(command.startswith(needed) for command, _ in script.commands):
            raise bad_file(path, f"has no line like {example}; add one, or name the feeder's master file")
    engine.Text.Command("clear")
    engine.Text.Command("set defaultbasefrequency=60")  # it outlives a clear
    for command, place in script.commands:
        try:
            engine.Text.Command(command)
        except engine.DSSException as error:
            raise InputError(Problem(f"OpenDSS refuses this line: {_reason(error)}", place)) from None


def _reason(error: Exception) -> str:
    return " ".join(str(error.args[-1]).split())[:300]


def _each(collection: Any) -> Iterator[str]:
    """Makes each enabled element the active one in turn."""
    more = collection.First()
    while more:
        yield collection.Name()
        more = collection.Next()


def _switch(engine: Any, switching: Switching) -> None:
    if switching == Switching():
        return
    lines, ends = engine.Lines.AllNames() if engine.Lines.Count() else [], []
    for line in lines:
        engine.Circuit.SetActiveElement(f"line.{line}")
        ends.append(_buses(engine))
    wanted = Switching(switching.close_all, *(tuple(map(str.lower, one)) for one in (switching.close, switching.open)))
    closed, opened = wanted.choose(names(lines), *(names(pair[side] for pair in ends) for side in (0, 1)))
    for row in np.flatnonzero(closed | opened).tolist():
        engine.Circuit.SetActiveElement(f"line.{lines[row]}")
        engine.CktElement.Enabled(bool(closed[row]))


def _set_taps(engine: Any, script: Script, taps: Mapping[str, float] | float) -> tuple[list[str], list[str]]:
    """Returns every transformer, and the controlled ones that were given no tap."""
    named = taps if isinstance(taps, Mapping) else dict.fromkeys(script.regulated, taps)
    given = {name.lower(): tap for name, tap in named.items()}
    every, transformer = [], engine.Transformers
    for name in _each(transformer):
        every.append(name)
        if name in given:
            transformer.Wdg(script.regulated.get(name, 2))
            transformer.Tap(1 + given[name] * (transformer.MaxTap() - transformer.MinTap()) / transformer.NumTaps())
    return every, [name for name in every if name in script.regulated and name not in given]


def _buses(engine: Any) -> list[str]:
    return [name.partition(".")[0].lower() for name in engine.CktElement.BusNames()]


class _Circuit:
    """Copies the engine's circuit into `parts`."""

    def __init__(self, engine: Any, script: Script, path: Path) -> None:
        self.parts, self._engine, self._path = Assembly(), engine, path
        self._states_400 = any(re.search(r"normamps=400\b", command) for command, _ in script.commands)
        self._nodes: dict[tuple[str, int], int] = {}
        self._kv: dict[str, float] = {}  # line to neutral
        for number, bus in enumerate(engine.Circuit.AllBusNames()):
            engine.Circuit.SetActiveBusi(number)
            self._kv[bus] = engine.Bus.kVBase()
            x, y = script.places.get(bus, (np.nan, np.nan))
            for conductor in sorted(engine.Bus.Nodes()):
                self._nodes[bus, conductor] = self.parts.add_node(
                    bus, PHASES[conductor - 1 : conductor], 3**0.5 * self._kv[bus], x=x, y=y
                )
        for name in _each(engine.Vsources):
            self._add_source(name)
        lines = list(_each(engine.Lines))
        for name in _each(engine.Lines):
            amps = engine.CktElement.NormalAmps()
            self._add_element(name, amps if amps > 0 and (self._states_400 or amps != _DEFAULT_AMPS) else np.inf)
        for kind in ("Transformer", "Capacitor", "Reactor"):
            for name in _each(getattr(engine, f"{kind}s")):
                if kind == "Transformer":
                    own = f"transformer.{name}" if name in lines else name
                    self._add_element(own, self._winding_amps(), self._winding_ties())
                else:
                    self._add_element(f"{kind.lower()}.{name}", np.inf)
        for _ in _each(engine.Loads):
            self._add_load()

    def _conductors(self) -> tuple[list[list[int]], Floats]:
        """Of the active element: its nodes by terminal, and the base voltage of each conductor."""
        buses = _buses(self._engine)
        order = np.reshape(self._engine.CktElement.NodeOrder(), (len(buses), -1)).tolist()
        nodes = [
            [self._nodes[bus, one] if one else GROUND for one in own] for bus, own in zip(buses, order, strict=True)
        ]
        return nodes, np.repeat([self._kv[bus] for bus in buses], len(order[0]))

    def _admittance(self, kv: Floats) -> Complexes:
        siemens = np.array(self._engine.CktElement.YPrim(), float).view(complex).reshape(len(kv), len(kv), order="F")
        return 1000 * siemens * np.outer(kv, kv)

    def _add_element(self, name: str, amps: Floats | float, ties: Floats | None = None) -> None:
        (nodes, kv), buses = self._conductors(), _buses(self._engine)
        admittance = self._admittance(kv)
        if ties is None and len(nodes) == 2:
            ties = conductor_ties(admittance)
        if len(set(buses)) == 1:
            self.parts.add_shunt([node for end in nodes for node in end], admittance, ties)
        else:
            self.parts.add_branch(name, (buses[0], buses[1]), nodes, admittance, amps * kv, ties)

    def _winding_amps(self) -> Floats:
        transformer, element, amps = self._engine.Transformers, self._engine.CktElement, []
        for winding in range(1, transformer.NumWindings() + 1):
            transformer.Wdg(winding)
            phases = element.NumPhases()
            amps.append(transformer.kVA() / transformer.kV() / (phases / np.sqrt(3) if phases > 1 else 1))
        return np.repeat(amps, element.NumConductors())

    def _winding_ties(self) -> Floats:
        """The windings on one core move together; their ratios do not bear on what floats."""
        transformer, element = self._engine.Transformers, self._engine.CktElement
        phases, windings, across, neutrals = element.NumPhases(), transformer.NumWindings(), [], []
        for winding, own in enumerate(np.split(np.eye(windings * (phases + 1)), windings), 1):
            transformer.Wdg(winding)
            delta = transformer.IsDelta()
            across.append(own[:phases] - (own[np.arange(1, phases + 1) % max(phases, 3)] if delta else own[phases]))
            neutrals += [own[phases]] if not delta and transformer.Rneut() >= 0 else []  # grounded within
        return np.vstack([*(across[0] - other for other in across[1:]), *neutrals])

    def _add_source(self, name: str) -> None:
        source, ((nodes, behind), kv) = self._engine.Vsources, self._conductors()
        phases, positive = len(nodes), self._engine.Properties.Value("sequence").lower().startswith("p")
        if set(behind) != {GROUND} or GROUND in nodes or not positive or phases == 2:
            message = f"source {name} is not a grounded, positive-sequence source of one or three phases; make it one"
            raise bad_file(self._path, message)
        size = source.PU() * source.BasekV() / (np.sqrt(3) if phases == 3 else 1) / kv[0]
        voltage = size * np.exp(1j * np.radians(source.AngleDeg() - 120 * np.arange(phases)))
        self.parts.add_source(nodes, voltage, self._admittance(kv)[:phases, :phases])

    def _add_load(self) -> None:
        load, phases, ((nodes,), kv) = self._engine.Loads, self._engine.CktElement.NumPhases(), self._conductors()
        ring = [*nodes, nodes[0]]
        legs = [(nodes[leg], ring[leg + 1] if load.IsDelta() else nodes[-1]) for leg in range(phases)]
        if any(one == other for one, other in legs):
            raise bad_file(self._path, f"load {load.Name()} has both ends of a phase on one node; check its bus1")
        nominal = load.kV() / (1 if load.IsDelta() or phases == 1 else np.sqrt(3)) / kv[0]
        exponents = (load.CVRwatts(), load.CVRvars()) if load.Model() == 4 else _EXPONENTS.get(load.Model(), (0, 0))
        for leg in legs:
            self.parts.add_load(leg, complex(load.kW(), load.kvar()) / phases, nominal, exponents)
