"""The program that runs the OpenDSS engine, in a process of its own: some scripts crash the engine.

It is started by its path and imports nothing of p2pstudy, so that it starts quickly. A request is the name of a method
of `Session` and its arguments. The answer is a `STEP` for each command begun, then `ANSWER` and the result. Both are
pickles of plain values, in volts, amperes and siemens unless a name says otherwise.
"""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypedDict

import numpy as np

STEP, ANSWER = b".", b"!"
SOLVE, BASES = "solve", "calcvoltagebases"
# A script's own ratings reach the engine multiplied by this, which is exact and changes no flow. The mark follows them
# through line codes, geometries and `like`, and tells them from the engine's defaults, such as its 400 A.
STATED = 2.0**64
# In pu with no load. No tap or capacitor reaches beyond, while a base that is off by √3 does.
PLAUSIBLE_VOLTAGES = (0.5, 1.6)

_DEFAULT_AMPS = 400.0
_ITERATIONS = 100  # at least, for flows and for controls; OpenDSS's 15 and 10 are too few for the IEEE 8500-node feeder
_PRECISE = 1e-10  # in pu, for the flow that the loads' powers are taken from
_MOST_MEMORY = 4 * 2**30
_CONTROLS_OFF, _CONTROLS_STATIC, _VARIABLE_LOAD = -1, 0, 0
_CONTROLS_HUNT = 485  # OpenDSS's number for the error
_PASSIVE = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault")
_INJECTING = ("load", "generator", "pvsystem", "storage")
_CONTROLLED = {  # by control, the key that names the element at whose bus it sits, and that element's classes
    "regcontrol": ("transformer", ("transformer", "autotrans")),
    "capcontrol": ("element", ("line", "transformer", "capacitor")),
    "swtcontrol": ("switchedobj", ("line",)),
}
_PROTECTION = ("fuse", "recloser", "relay")


class Element(TypedDict):
    """Any element of the circuit. Its arrays have an entry for each conductor of each terminal."""

    kind: str
    name: str
    phases: int
    nodes: Any  # terminals by conductors: places in the circuit's `nodes`, counted from 1, or 0 for the ground
    buses: list[str]


class Passive(Element):
    admittance: Any
    amps: Any  # inf where the script gives no rating
    windings: list[tuple[bool, bool]]  # of a transformer: whether each is in delta, and whether it is grounded within


class Source(Element):
    admittance: Any
    kv: float  # as it is driven, line to line if it has three phases
    degrees: float
    positive_sequence: bool


class Injecting(Element):
    """A load, generator, PV system or battery."""

    delta: bool
    nominal_kva: complex  # 0 unless it is a load


class Wiring(TypedDict):
    """The circuit at one position of its controls."""

    nodes: list[str]  # such as "town.2"
    base_kv: dict[str, float]  # by bus, line to neutral
    sources: list[Source]
    passive: list[Passive]
    injecting: list[Injecting]


class BaseCase(TypedDict):
    wiring: bytes  # pickled, so that the parent sees at a glance when it is that of another slot
    voltage: Any  # by node
    currents: list[Any]  # into the conductors of each of `injecting`
    positions: list[str]  # of what the controls have set, in words
    past_range: list[str]  # the transformers whose held tap lies beyond their own lowest or highest
    converged: bool
    settled: bool


class Session:
    def __init__(self, report_step: Callable[[], None]) -> None:
        from dss import DSS, DSSException

        self._engine, self._report_step, self.Refusal = DSS, report_step, DSSException

    def vocabulary(self, classes: list[str]) -> tuple[list[str], list[str], dict[str, list[str]]]:
        """Returns the engine's commands, its options, and the keys of each class, all in the engine's order."""
        self._start()
        self._do("new circuit.words")
        words, keys = self._engine.Executive, {}
        for kind in classes:
            with suppress(self.Refusal):  # a control objects to having nothing to control, but it is made
                self._do(f"new {kind}.words")
            keys[kind] = [key.lower() for key in self._circuit.ActiveDSSElement.AllPropertyNames]
        commands = [words.Command(number + 1).lower() for number in range(words.NumCommands)]
        return commands, [words.Option(number + 1).lower() for number in range(words.NumOptions)], keys

    def run(self, commands: list[str]) -> None:
        """Runs a script's commands on a fresh engine."""
        self._start()
        for command in commands:
            self._report_step()
            if command not in (SOLVE, BASES):
                self._do(command)
                continue
            disarmed = self._disarm()
            with suppress(self.Refusal):  # only the last solution is judged
                if command == SOLVE:
                    self._settle()
                else:
                    self._do(command)
            for control in disarmed:  # later lines may set their state
                self._circuit.Enable(control)

    def lines(self) -> list[tuple[str, str, str]]:
        """Returns every line's name and ends, whether it is in service or not."""
        return [(name, *self._buses()) for name in self._every("line")]  # type: ignore[misc]

    def switch(self, closed: dict[str, bool]) -> None:
        """Closes or opens lines, whatever the script and its switch controls would do with them."""
        element = self._circuit.ActiveCktElement
        for _ in self._every("swtcontrol"):
            if element.Properties("switchedobj").Val.lower().removeprefix("line.") in closed:
                element.Enabled = False
        for line, wanted in closed.items():
            self._circuit.SetActiveElement(f"line.{line}")
            element.Enabled |= wanted  # an open line stays enabled, since a control may be watching it
            for terminal in (1, 2):
                for conductor in range(1, element.NumConductors + 1):
                    (element.Close if wanted else element.Open)(terminal, conductor)

    def regulated(self) -> dict[str, int]:
        """Returns, for each transformer that has a control, the winding that the control taps."""
        properties = self._circuit.ActiveCktElement.Properties
        return {
            properties("transformer").Val.lower(): int(properties("tapwinding").Val) for _ in self._every("regcontrol")
        }

    def set_bases(self, listed: bool, own_bases: list[str]) -> list[float]:
        """Gives each bus its base voltage, as found with every tap at a ratio of 1.

        OpenDSS takes the listed base that is nearest to a bus's voltage with no load, and a tap can tip that choice.
        Returns the rated voltages that had to serve as bases, since the script lists none near them.
        """
        self._disarm()
        transformer, taps = self._circuit.Transformers, []
        levels = [source.BasekV * (3**0.5 if source.Phases == 1 else 1) for source in self._circuit.Vsources]
        for name in self._enabled("transformer"):
            across_phases = [
                len({*bus.split(".")[1:3]} & {"1", "2", "3"}) == 2 for bus in self._circuit.ActiveCktElement.BusNames
            ]
            three_phase = self._circuit.ActiveCktElement.NumPhases > 1
            transformer.Name = name
            for winding, line_to_line in enumerate(across_phases, 1):
                transformer.Wdg = winding
                levels.append(transformer.kV * (1 if three_phase or line_to_line else 3**0.5))
                if transformer.Tap != 1:
                    taps.append((name, winding, transformer.Tap))
                    transformer.Tap = 1
        bases, (low, high) = list(self._circuit.Settings.VoltageBases) if listed else [], PLAUSIBLE_VOLTAGES
        added = sorted({kv for kv in levels if not any(low * base < kv < high * base for base in bases)})
        if added:
            self._circuit.Settings.VoltageBases = [*bases, *added]
        for command in (BASES, *own_bases):
            self._do(command)
        for name, winding, tap in taps:
            transformer.Name, transformer.Wdg, transformer.Tap = name, winding, tap
        return added

    def solve(self, taps: dict[str, float], load_factor: float, source_voltage: float | None) -> BaseCase:
        """Lets the controls settle, but for those of the transformers in `taps`, and returns the circuit then."""
        circuit, solution, element = self._circuit, self._circuit.Solution, self._circuit.ActiveCktElement
        base_kv = {bus.Name: bus.kVBase for bus in circuit.ActiveBus}
        nominal = self._scale_loads(load_factor)
        past_range = self._hold(taps)
        for source in circuit.Vsources if source_voltage else ():
            line_to_line = 3**0.5 if source.Phases == 3 else 1
            source.pu = source_voltage * base_kv[self._buses()[0]] * line_to_line / source.BasekV
        for kind in _INJECTING:  # OpenDSS reports a current for a load that is open
            for _ in self._enabled(kind):
                if all(element.IsOpen(1, phase + 1) for phase in range(element.NumPhases)):
                    element.Enabled = False
        settled, converged, positions = self._settle(), solution.Converged, self._positions()
        if converged:
            solution.ControlMode, solution.Tolerance = _CONTROLS_OFF, _PRECISE
            self._do(SOLVE)  # rounding may keep it from so fine a tolerance, and it is none the worse for trying
        wiring: Wiring = {
            "nodes": [name.lower() for name in circuit.YNodeOrder],
            "base_kv": base_kv,
            "sources": [self._source(name) for name in self._enabled("vsource")],
            "passive": [self._passive(kind, name) for kind in _PASSIVE for name in self._enabled(kind)],
            "injecting": [self._injecting(kind, name, nominal) for kind in _INJECTING for name in self._enabled(kind)],
        }
        return {
            "wiring": pickle.dumps(wiring),
            "voltage": circuit.YNodeVarray.view(complex),
            "currents": [element.Currents.view(complex) for kind in _INJECTING for _ in self._enabled(kind)],
            "positions": positions,
            "past_range": past_range,
            "converged": converged,
            "settled": settled,
        }

    def _start(self) -> None:
        """Takes a new engine, since some options outlive a `clear`. The old one keeps its memory unless cleared."""
        self._engine.ClearAll()
        self._engine = self._engine.NewContext()
        for switch in ("AllowEditor", "AllowDOScmd", "AllowChangeDir", "AllowForms"):
            setattr(self._engine, switch, False)
        self._circuit = self._engine.ActiveCircuit
        self._do("set defaultbasefrequency=60")  # or the environment would choose it

    def _do(self, command: str) -> None:
        self._engine.Text.Command = command

    def _every(self, kind: str) -> Iterator[str]:
        """Makes each element of a class the active one in turn, and yields its name."""
        self._circuit.SetActiveClass(kind)
        for name in self._circuit.ActiveClass.AllNames if self._circuit.ActiveClass.Count else ():
            self._circuit.SetActiveElement(f"{kind}.{name}")
            yield name

    def _enabled(self, kind: str) -> Iterator[str]:
        return (name for name in self._every(kind) if self._circuit.ActiveCktElement.Enabled)

    def _buses(self) -> list[str]:
        return [bus.partition(".")[0].lower() for bus in self._circuit.ActiveCktElement.BusNames]

    def _disarm(self) -> list[str]:
        """Disables protection, which keeps its state and never trips, and the controls of disabled elements.

        Such a control can leave a bus with nothing on it, and then OpenDSS's solution is void. Returns their names.
        """
        element = self._circuit.ActiveCktElement
        found = [f"{kind}.{name}" for kind in _PROTECTION for name in self._enabled(kind)]
        for control, (key, kinds) in _CONTROLLED.items():
            controls = {name: element.Properties(key).Val.lower() for name in self._enabled(control)}
            for kind in kinds if controls else ():
                off = {one for name in self._every(kind) if not element.Enabled for one in (name, f"{kind}.{name}")}
                found += [f"{control}.{name}" for name, target in controls.items() if target in off]
        for name in found:
            self._circuit.Disable(name)
        return found

    def _settle(self) -> bool:
        """Solves a snapshot, and says whether the controls came to rest."""
        solution = self._circuit.Solution
        if solution.ControlMode != _CONTROLS_OFF:
            solution.ControlMode = _CONTROLS_STATIC
        solution.MaxIterations = max(solution.MaxIterations, _ITERATIONS)
        solution.MaxControlIterations = max(solution.MaxControlIterations, _ITERATIONS)
        try:
            self._do(SOLVE)
        except self.Refusal as refusal:
            if refusal.args[0] != _CONTROLS_HUNT:
                raise
            return False
        return True

    def _scale_loads(self, factor: float) -> dict[str, complex]:
        """Applies the factor to every load, the fixed ones too, and returns their nominal kVA without it."""
        solution, nominal = self._circuit.Solution, {}
        for load in self._circuit.Loads:
            power, follows = complex(load.kW, load.kvar), load.Status == _VARIABLE_LOAD
            nominal[load.Name] = power * solution.LoadMult if follows else power
            if not follows and factor != 1:
                load.kW, load.kvar = factor * power.real, factor * power.imag
        if factor != 1:
            solution.LoadMult *= factor
        return nominal

    def _hold(self, taps: dict[str, float]) -> list[str]:
        """Sets these taps and turns their controls off. Returns the transformers that have no such tap."""
        past_range = []
        element, transformer, regulated = self._circuit.ActiveCktElement, self._circuit.Transformers, self.regulated()
        for _ in self._enabled("regcontrol"):
            if element.Properties("transformer").Val.lower() in taps:
                element.Enabled = False
        for name in self._enabled("transformer") if taps else ():
            if name in taps:
                transformer.Name, transformer.Wdg = name, regulated.get(name, 2)
                transformer.Tap = 1 + taps[name] * (transformer.MaxTap - transformer.MinTap) / transformer.NumTaps
                if not transformer.MinTap <= round(transformer.Tap, 9) <= transformer.MaxTap:
                    past_range.append(name)
        return past_range

    def _positions(self) -> list[str]:
        circuit, found = self._circuit, {}
        if circuit.Solution.ControlMode == _CONTROLS_OFF:
            return []
        for control in circuit.RegControls:
            found[control.Transformer.lower()] = f"at tap {control.TapNumber}"
        for control in circuit.CapControls:
            circuit.Capacitors.Name = name = control.Capacitor.lower()
            steps = circuit.Capacitors.States * (not circuit.ActiveCktElement.IsOpen(1, 0))
            found[f"capacitor {name}"] = "on" if steps.all() else f"at step {steps.sum()}" if steps.any() else "off"
        return [f"{name} {position}" for name, position in found.items()]

    def _element(self, kind: str, name: str) -> Element:
        element = self._circuit.ActiveCktElement
        buses = self._buses()[: element.NumTerminals]  # a capacitor in delta has one terminal, and names two buses
        nodes = element.NodeRef.reshape(len(buses), -1)
        return {"kind": kind, "name": name, "phases": element.NumPhases, "nodes": nodes, "buses": buses}

    def _admittance(self) -> Any:
        entries = self._circuit.ActiveCktElement.Yprim.view(complex)
        return entries.reshape(round(len(entries) ** 0.5), -1, order="F")

    def _source(self, name: str) -> Source:
        source = self._circuit.Vsources
        source.Name = name
        return {
            **self._element("vsource", name),
            "admittance": self._admittance(),
            "kv": source.pu * source.BasekV,
            "degrees": source.AngleDeg,
            "positive_sequence": self._circuit.ActiveCktElement.Properties("sequence").Val.lower().startswith("p"),
        }

    def _passive(self, kind: str, name: str) -> Passive:
        element, own, amps, windings = self._circuit.ActiveCktElement, self._element(kind, name), np.inf, []
        if kind == "line" and 0 < element.NormalAmps != _DEFAULT_AMPS:
            amps = _stated(element.NormalAmps) or element.NormalAmps  # or what a wire's emergency rating implies
        if kind == "transformer":
            transformer, phases, rated = self._circuit.Transformers, own["phases"], []
            transformer.Name = name
            for winding in range(1, len(own["buses"]) + 1):
                transformer.Wdg = winding
                windings.append((transformer.IsDelta, transformer.Rneut >= 0))
                rated.append(np.divide(transformer.kVA, transformer.kV) / (phases / 3**0.5 if phases > 1 else 1))
            transformer.Wdg = 1
            normal_kva = _stated(float(element.Properties("normhkva").Val)) or transformer.kVA
            amps = np.repeat(rated, own["nodes"].shape[1]) * np.divide(normal_kva, transformer.kVA)
        return {**own, "admittance": self._admittance(), "amps": amps, "windings": windings}

    def _injecting(self, kind: str, name: str, nominal: dict[str, complex]) -> Injecting:
        element = self._circuit.ActiveCktElement
        return {
            **self._element(kind, name),
            "delta": element.Properties("conn").Val.lower().startswith("d"),
            "nominal_kva": nominal[name] if kind == "load" else 0j,
        }


def _stated(rating: float) -> float:
    """Returns a rating that the script states without its mark, and 0 for any other."""
    return rating / STATED if rating > STATED**0.5 else 0.0


def serve() -> None:
    """Answers requests until the parent closes the pipe. An answer is a refusal in words, or None and the result."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # what the engine prints must not run into the answers

        def send(content: bytes) -> None:
            answers.write(content)
            answers.flush()

        session = Session(lambda: send(STEP))
        while sys.stdin.buffer.peek():  # type: ignore[union-attr]
            method, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer: tuple[str | None, Any] = None, getattr(session, method)(*arguments)
            except session.Refusal as refusal:
                answer = str(refusal.args[-1]), None
            send(ANSWER + pickle.dumps(answer))


if __name__ == "__main__":
    serve()
