"""A folder of three-phase tables; docs/three-phase.md describes them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from p2pstudy.base.errors import Place, Problem, Problems, bad_file, listing
from p2pstudy.base.frozen import Floats, names
from p2pstudy.base.tables import Table, find_table, read_table
from p2pstudy.base.tables.reader import tables_in
from p2pstudy.base.tables.rules import (
    PER_UNIT,
    POSITIVE,
    check_rule,
    choice_column,
    number_column,
    voltage_limit_columns,
)
from p2pstudy.grid.balanced.compose import line_names
from p2pstudy.grid.readers.switching import Switching
from p2pstudy.grid.readers.three_phase_folder.branches import (
    Branch,
    known_buses,
    read_configs,
    read_lines,
    read_transformers,
)
from p2pstudy.grid.three_phase.assembly import Assembly
from p2pstudy.grid.three_phase.connections import leg_columns, phases_column
from p2pstudy.grid.three_phase.grounding import conductor_ties
from p2pstudy.grid.three_phase.model import BALANCED, GROUND, PHASES, Feeder, Taps

TAP_STEP = 0.00625
_MOST_BOOST = 0.5  # of a regulator; beyond it, a tap was given as something other than steps
_LIKE_A_TABLE = 0.65  # difflib's likeness, which "load" reaches and "agents" does not
_TABLES = ("buses", "configs", "lines", "transformers", "regulators", "capacitors", "loads")
_LOAD_MODELS = ("p", "i", "z")  # in the order of their exponents

NodesByBus = dict[str, dict[str, int]]


@dataclass(frozen=True)
class _Bus:
    kv: float
    source: float  # 0 unless it is a slack
    of_nodes: dict[str, Any]  # its kV, limits and place


def is_three_phase_folder(path: Path) -> bool:
    return path.is_dir() and find_table(path, "configs") is not None


def read_three_phase_folder(folder: Path, taps: Taps, switching: Switching) -> Feeder:
    """Reads a folder into a feeder in kW."""
    problems, parts = Problems(), Assembly()
    with problems.gathering():
        buses = _buses(_needed(folder, "buses"))
    with problems.gathering():
        configs = read_configs(_needed(folder, "configs"))
    problems.raise_any()
    kv, branches = {name: bus.kv for name, bus in buses.items()}, []
    with problems.gathering():
        branches += read_lines(_needed(folder, "lines"), configs, kv)
    with problems.gathering():
        branches += read_transformers(path, kv) if (path := find_table(folder, "transformers")) else []
    problems.raise_any()
    if not branches:
        raise bad_file(_needed(folder, "lines"), "has no rows; list the lines")
    branches = _switched(branches, switching)
    nodes = _add_nodes(parts, buses, branches)
    ratios, regulators = [np.ones(2 * len(branch.phases)) for branch in branches], []
    with problems.gathering():
        regulators = _regulate(find_table(folder, "regulators"), branches, ratios, taps)
    with problems.gathering():
        _add_capacitors(parts, find_table(folder, "capacitors"), nodes, kv)
    with problems.gathering():
        _add_loads(parts, find_table(folder, "loads"), nodes, kv)
    problems += _unfed_phases(buses, branches)
    problems.raise_any()
    for branch, ratio in zip(branches, ratios, strict=True):
        if branch.in_service:
            ends = [[nodes[bus][phase] for phase in branch.phases] for bus in branch.ends]
            admittance = branch.admittance * np.outer(ratio, ratio)
            parts.add_branch(branch.name, branch.ends, ends, admittance, branch.rating, branch.ties)
    return parts.feeder(folder.name, regulators, _unread(folder))


def _unread(folder: Path) -> list[str]:
    """Returns notes on unread tables whose names promise a part of the feeder. Other tables may lie there."""
    return [
        f"nothing reads {path.name}; a three-phase folder has only {listing(_TABLES, 7)}"
        for path in tables_in(folder)
        if path.stem.lower() not in _TABLES and get_close_matches(path.stem.lower(), _TABLES, cutoff=_LIKE_A_TABLE)
    ]


def _needed(folder: Path, stem: str) -> Path:
    if (path := find_table(folder, stem)) is None:
        raise bad_file(folder, f"has no {stem}.csv; a three-phase folder needs buses.csv, configs.csv and lines.csv")
    return path


def _buses(path: Path) -> dict[str, _Bus]:
    with read_table(path, ("bus", "kv"), ("slack", "v_set", "v_min", "v_max", "x", "y")) as table:
        if not len(table):
            raise bad_file(path, "has no rows; list the buses")
        name, kv, slack = table.names("bus", unique=True), number_column(table, "kv", POSITIVE), table.flags("slack")
        slack[0] |= not slack.any()
        held = number_column(table, "v_set", POSITIVE, np.nan)
        table.reject(~slack & ~np.isnan(held), lambda _: "has a v_set but is no slack; only a slack holds its voltage")
        check_rule(table, "v_set", held, PER_UNIT)
        own = dict(zip(("v_min", "v_max"), voltage_limit_columns(table), strict=True))
        own |= {key: table.numbers(key, np.nan) for key in ("x", "y")} | {"kv": kv}
    source = np.where(slack, np.nan_to_num(held, nan=1.0), 0.0)
    return {
        bus: _Bus(kv[row], source[row], {key: own[key][row] for key in own}) for row, bus in enumerate(name.tolist())
    }


def _switched(branches: list[Branch], switching: Switching) -> list[Branch]:
    start, end = (names(branch.ends[side] for branch in branches) for side in (0, 1))
    name = line_names(start, end, names(branch.name for branch in branches))
    closed, opened = switching.choose(name, start, end)
    return [
        replace(branch, name=str(name[row]), in_service=bool((branch.in_service or closed[row]) and not opened[row]))
        for row, branch in enumerate(branches)
    ]


def _add_nodes(parts: Assembly, buses: dict[str, _Bus], branches: list[Branch]) -> NodesByBus:
    """Adds each bus's nodes. A bus has the phases of its branches."""
    phases = dict.fromkeys(buses, "")
    for branch in branches:
        for end in branch.ends:
            phases[end] += branch.phases
    return {
        name: {
            phase: parts.add_node(name, phase, source=bus.source * turn, is_head=bus.source > 0, **bus.of_nodes)
            for phase, turn in zip(PHASES, BALANCED, strict=True)
            if phase in (phases[name] or PHASES)
        }
        for name, bus in buses.items()
    }


def _unfed_phases(buses: dict[str, _Bus], branches: list[Branch]) -> list[Problem]:
    """Finds the branches that leave a fed bus on a phase which does not reach it."""
    neighbours: dict[tuple[str, str], list[tuple[str, str]]] = {}
    used = [branch for branch in branches if branch.in_service]
    for branch in used:
        for phase in branch.phases:
            for start, end in (branch.ends, branch.ends[::-1]):
                neighbours.setdefault((start, phase), []).append((end, phase))
    edge = {(name, phase) for name, bus in buses.items() if bus.source for phase in PHASES}
    fed = set(edge)
    while edge := {beyond for node in edge for beyond in neighbours.get(node, ())} - fed:
        fed |= edge
    live, problems = {bus for bus, _ in fed}, []
    for branch in used:
        bus = next((end for end in branch.ends if end in live), None)
        if bus and (dead := [phase for phase in branch.phases if (bus, phase) not in fed]):
            message = f'has phase {listing(dead)}, which no branch brings to bus "{bus}"; correct its phases'
            problems.append(Problem(message, Place(branch.path, branch.line)))
    return problems


def _regulate(path: Path | None, branches: list[Branch], ratios: list[Floats], taps: Taps) -> list[str]:
    """Writes each regulator's ratio into `ratios`, at its end of its branch, and returns their names."""
    if path is None:
        return []
    by_ends: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for number, branch in enumerate(branches):
        for side, ends in enumerate((branch.ends, branch.ends[::-1])):
            by_ends.setdefault(ends, []).append((number, side))
    taken: dict[tuple[int, int], int] = {}
    with read_table(path, ("regulator", "from_bus", "to_bus"), ("phases", "tap", "step")) as table:
        name, phases = table.names("regulator", unique=True).tolist(), phases_column(table)
        own, step = table.numbers("tap", 0.0), number_column(table, "step", POSITIVE, TAP_STEP)
        for row, (start, end) in enumerate(zip(table.names("from_bus"), table.names("to_bus"), strict=True)):
            if len(found := by_ends.get((start, end), [])) != 1:
                table.complain(row, f'{len(found)} branches join "{start}" and "{end}"; a regulator sits on one')
                continue
            number, side = found[0]
            tap = taps.get(name[row], own[row]) if isinstance(taps, Mapping) else taps
            there, ratio = branches[number].phases, 1 + step[row] * tap
            if abs(ratio - 1) > _MOST_BOOST:
                table.complain(row, f"tap {tap:g} gives a ratio of {ratio:g}; taps count steps of {step[row]:g} from 0")
            for phase in phases[row] or there:
                place = side * len(there) + there.find(phase)
                if phase not in there:
                    table.complain(row, f"its branch has no phase {phase}; it has {listing(there)}")
                elif (first := taken.setdefault((number, place), row)) != row:
                    table.complain(row, f"phase {phase} already has regulator {name[first]}; keep one")
                else:
                    ratios[number][place] = ratio
    return name


def _add_capacitors(parts: Assembly, path: Path | None, nodes: NodesByBus, kv: dict[str, float]) -> None:
    if path is None:
        return
    with read_table(path, ("bus", "kvar"), ("phases", "connection")) as table:
        kvar, legs = table.numbers("kvar"), _legs(table, "bus", nodes, kv)
    for size, own in zip(kvar, legs, strict=True):
        for leg in own:
            admittance = 1j * size / len(own) / _nominal(leg) ** 2 * np.array([[1, -1], [-1, 1]])
            parts.add_shunt(leg, admittance, conductor_ties(admittance))


def _add_loads(parts: Assembly, path: Path | None, nodes: NodesByBus, kv: dict[str, float]) -> None:
    if path is None:
        return
    with read_table(path, ("bus", "kw"), ("kvar", "to_bus", "phases", "connection", "model")) as table:
        power = table.numbers("kw") + 1j * table.numbers("kvar", 0.0)
        model = choice_column(table, "model", _LOAD_MODELS, "p").tolist()
        near, far = _legs(table, "bus", nodes, kv), _legs(table, "to_bus", nodes, kv, "")
        table.reject(
            np.array([bool(one and two) and len(one) != len(two) for one, two in zip(near, far, strict=True)], bool),
            lambda _: "its two buses have different phases; name its own under phases",
        )
    for row, legs in enumerate(one + two for one, two in zip(near, far, strict=True)):
        exponent = _LOAD_MODELS.index(model[row])
        for leg in legs:
            parts.add_load(leg, power[row] / len(legs), _nominal(leg), exponent)


def _legs(
    table: Table, column: str, nodes: NodesByBus, kv: dict[str, float], default: str | None = None
) -> list[list[tuple[int, int]]]:
    buses = known_buses(table, column, kv, default)
    return leg_columns(table, np.where(np.isin(buses, list(kv)), buses, ""), nodes, str)


def _nominal(leg: tuple[int, int]) -> float:
    return 1.0 if leg[1] == GROUND else 3**0.5
