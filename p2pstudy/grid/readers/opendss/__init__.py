"""An OpenDSS feeder, in the base case that OpenDSS finds for it.

`script` follows the user's files and keeps what describes the circuit. The engine, in a process of its own (`engine`
and `child`), works out each element's admittance, lets the controls settle and solves. `circuit` copies the result.
"""

import pickle
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import InputError, Place, Problem, bad_file, bad_setting, listing
from p2pstudy.base.frozen import Complexes, memoize, names
from p2pstudy.grid.readers.opendss.child import BaseCase
from p2pstudy.grid.readers.opendss.circuit import CircuitCopy
from p2pstudy.grid.readers.opendss.dropped import PASSED_CLASSES
from p2pstudy.grid.readers.opendss.engine import Engine, EngineFailure, borrowed_engine, is_installed
from p2pstudy.grid.readers.opendss.files import Folders
from p2pstudy.grid.readers.opendss.script import Script, Vocabulary, read_script
from p2pstudy.grid.readers.switching import Switching
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.model import Feeder, Taps

_SAME_VOLTAGE = 1e-3  # in pu; ten times the tolerance that OpenDSS solves to
_NEAR_NOMINAL = 0.05  # of the loads' power; an ordinary feeder's voltages move it less


def read_opendss(
    path: Path, folders: list[Path], switching: Switching, taps: Taps, load_factor: float, source_voltage: float | None
) -> tuple[Feeder, Complexes]:
    """Returns the feeder in kW, with its loads nominal, and the power that their legs draw in the base case.

    The script may read below its own folder and below `folders`.
    """
    if not is_installed():
        raise bad_file(path, 'needs OpenDSS; in the p2pstudy folder, run pip install ".[opendss]"')
    try:
        script = followed_script(path, folders)
        if not script.has("new circuit."):
            raise bad_file(path, "has no line like New Circuit.name; add one, or name the feeder's master file")
        with borrowed_engine() as opendss:
            _run(opendss, script)
            _switch(opendss, switching)
            added_bases = opendss.ask("set_bases", script.has("set voltagebases"), script.own_bases)
            case = opendss.ask("solve", _by_transformer(opendss, taps, path), load_factor, source_voltage)
    except EngineFailure as failure:
        raise bad_file(path, f"cannot be built into a circuit, as OpenDSS {failure}") from None
    copy = _copy(case["wiring"], script.places, path)
    if case["converged"] and (np.abs(copy.voltage(case)[copy.feeder.nodes.is_head]) < _SAME_VOLTAGE).any():
        remedy = "give the source and the solution one frequency, with Set DefaultBaseFrequency before New Circuit"
        raise bad_file(path, f"has no voltage at its source in OpenDSS's solution; {remedy}")
    notes = copy.feeder.notes + _notes(script, case, copy.generators, added_bases)
    feeder, drawn = copy.feeder.but(notes=notes, positions=tuple(case["positions"])), copy.drawn(case)
    if not (case["converged"] and np.isfinite(drawn).all()):
        note = "OpenDSS finds no base case, so its loads keep their nominal power; check them and network.load_factor"
        return feeder.but(notes=(*feeder.notes, note)), load_factor * feeder.loads.power
    return feeder.but(notes=feeder.notes + _doubts(copy.feeder, drawn, copy.voltage(case), load_factor)), drawn


@memoize(8)  # slots often leave the controls alike, and copying takes longer than solving
def _copy(wiring: bytes, places: dict[str, tuple[float, float]], path: Path) -> CircuitCopy:
    return CircuitCopy(pickle.loads(wiring), places, path)


@memoize(4)  # each slot runs the script anew, and need not read it anew
def followed_script(path: Path, folders: list[Path]) -> Script:
    return read_script(path, Folders([path.resolve().parent, *folders]), _vocabulary())


@cache
def _vocabulary() -> Vocabulary:
    with borrowed_engine() as opendss:
        commands, options, keys = opendss.ask("vocabulary", [*PASSED_CLASSES, "loadshape"])
    return Vocabulary(tuple(commands), tuple(options), {kind: tuple(own) for kind, own in keys.items()})


def _run(opendss: Engine, script: Script) -> None:
    try:
        opendss.ask("run", [command for command, _ in script.commands])
    except EngineFailure as failure:
        if not failure.steps:
            raise
        place: Place = script.commands[failure.steps - 1][1]
        raise InputError(Problem(f"check this line and the data that it names, as OpenDSS {failure}", place)) from None


def _switch(opendss: Engine, switching: Switching) -> None:
    if switching == Switching():
        return
    lines = opendss.ask("lines")
    name, start, end = (names(line[column] for line in lines) for column in range(3))
    wanted = Switching(switching.close_all, *(tuple(map(str.lower, one)) for one in (switching.close, switching.open)))
    closed, opened = wanted.choose(name, start, end)
    opendss.ask("switch", {str(name[row]): bool(closed[row]) for row in np.flatnonzero(closed | opened)})


def _by_transformer(opendss: Engine, taps: Taps, path: Path) -> dict[str, float]:
    if isinstance(taps, Mapping):
        return {name.lower(): tap for name, tap in taps.items()}
    if not (regulated := opendss.ask("regulated")):
        found = f"is for every transformer with a regcontrol, and {path.name} has none"
        raise bad_setting("taps", f"{found}; remove it, or name the transformers, as in {{reg1: {taps:g}}}")
    return dict.fromkeys(regulated, taps)


def _notes(script: Script, case: BaseCase, generators: list[str], added_bases: list[float]) -> tuple[str, ...]:
    notes = script.dropped.notes()
    if script.defined_twice:
        notes.append(f"defined twice, so that the later line edits the earlier: {listing(script.defined_twice)}")
    if not script.has("set voltagebases"):
        notes.append("it has no Set VoltageBases, so its bases are the rated voltages of its source and transformers")
    elif added_bases:
        levels = listing(dict.fromkeys(f"{kv:.4g}" for kv in added_bases))
        notes.append(f"its Set VoltageBases has nothing near the rated {levels} kV, which is taken as a base too")
    if case["past_range"]:
        found = f"network.taps holds {listing(case['past_range'])} beyond its mintap or maxtap"
        notes.append(f"{found}; taps count steps from a ratio of 1, as a rule from -16 to 16")
    if case["positions"]:
        notes.append("its controls settle in the base case, without the agents, and do not answer the agents' powers")
    if not case["settled"]:
        notes.append(
            "its controls keep hunting, and stay where they last were; widen their bands, or give network.taps"
        )
    if generators:
        fate = "count as negative load, which network.load_factor does not scale; do not list them as agents too"
        notes.append(f"its own generators and batteries ({listing(generators, 4)}) {fate}")
    return tuple(notes)


def _doubts(feeder: Feeder, drawn: Complexes, voltage: Complexes, load_factor: float) -> tuple[str, ...]:
    """Holds our own power flow to the engine's `voltage`, and the loads to their nominal power."""
    notes, nominal = [], load_factor * feeder.loads.power.real
    if abs(drawn.real[nominal != 0].sum() - nominal.sum()) > _NEAR_NOMINAL * np.abs(nominal).sum():
        notes.append(
            f"at the base case's voltages its loads draw over {100 * _NEAR_NOMINAL:g} % more or less than their "
            "nominal power, by their models and their vminpu and vmaxpu; they are fixed at what they draw"
        )
    try:
        state = power_flow(feeder).solve(feeder.loads.legs, -drawn) if len(feeder.terminals) else None
    except RuntimeError:  # a singular feeder is refused later
        state = None
    if state is not None:
        gap = np.abs(state.magnitude - np.abs(feeder.gauge @ voltage)) * (feeder.nodes.listed & ~feeder.nodes.floating)
        if gap.max() > _SAME_VOLTAGE:
            where = f"{gap.max():.2g} pu at bus {feeder.nodes.bus[gap.argmax()]}"
            notes.append(f"its base case differs from OpenDSS's own by {where}; check the loads and grounding there")
    return tuple(notes)
