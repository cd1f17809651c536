"""The tables of a three-phase folder that describe branches: line configurations, lines and transformers."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import listing, suggestion
from p2pstudy.base.frozen import Complexes, Floats, Names
from p2pstudy.base.tables import Table, read_table
from p2pstudy.base.tables.rules import (
    NOT_NEGATIVE,
    POSITIVE,
    choice_column,
    number_column,
)
from p2pstudy.grid.three_phase.connections import phases_column
from p2pstudy.grid.three_phase.model import PHASES

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "kft": 304.8, "mile": 1609.344}
_OF_ANY_BRANCH = ("line", "phases", "rating_kva", "in_service")
_DELTA = (np.eye(3) - np.roll(np.eye(3), -1, axis=1)) / np.sqrt(3)  # the wye side lags by 30 degrees


@dataclass(frozen=True)
class Config:
    """A line configuration: its phase matrices per metre, in ohms and siemens."""

    phases: str
    impedance: Complexes
    susceptance: Floats


@dataclass(frozen=True)
class Branch:
    """One row of lines.csv or transformers.csv."""

    name: str  # "" if the table gives none
    ends: tuple[str, str]
    phases: str
    admittance: Complexes  # over its phases at the from end, then at the to end
    rating: float
    in_service: bool
    path: Path
    line: int
    ties: Floats | None = None  # of a transformer; see `grounding`


def read_configs(path: Path) -> dict[str, Config]:
    entries: dict[str, dict[str, int]] = {}
    with read_table(path, ("config", "entry", "r_ohm", "x_ohm", "per"), ("b_us",)) as table:
        r, length = table.numbers("r_ohm"), _metres(table, "per")
        impedance, susceptance = (r + 1j * table.numbers("x_ohm")) / length, table.numbers("b_us", 0.0) * 1e-6 / length
        for row, (name, given) in enumerate(zip(table.names("config").tolist(), table.text("entry"), strict=True)):
            pair = "".join(sorted(given.lower()))
            if len(pair) != 2 or not set(pair) <= set(PHASES):
                table.complain(row, f'entry is "{given}"; write two phases, as in aa or ab')
            elif (first := entries.setdefault(name, {}).setdefault(pair, row)) != row:
                table.complain(row, f"config {name} has entry {pair} on line {table.lines[first]} too; keep one")
            elif pair[0] == pair[1] and r[row] < 0:
                table.complain(row, f"r_ohm is {r[row]:g}; a phase's own resistance cannot be negative")
        configs = {}
        for name, rows in entries.items():
            phases, first = "".join(sorted(set("".join(rows)))), min(rows.values())
            if missing := [one + two for one, two in combinations_with_replacement(phases, 2) if one + two not in rows]:
                table.complain(first, f"config {name} lacks entry {listing(missing)}; add it, as 0 if need be")
                continue
            square = np.array([[rows["".join(sorted(one + two))] for two in phases] for one in phases])
            configs[name] = Config(phases, impedance[square], susceptance[square])
            if np.isfinite(impedance[square]).all() and np.linalg.matrix_rank(impedance[square]) < len(phases):
                table.complain(first, f"config {name} has a singular impedance matrix; check its entries")
    return configs


def read_lines(path: Path, configs: dict[str, Config], kv: dict[str, float]) -> list[Branch]:
    with read_table(path, ("from_bus", "to_bus", "config", "length", "unit"), _OF_ANY_BRANCH) as table:
        ends, used, given = _ends(table, kv), table.names("config").tolist(), phases_column(table)
        length = number_column(table, "length", POSITIVE) * _metres(table, "unit")
        for row, (start, end) in enumerate(ends):
            if start in kv and end in kv and kv[start] != kv[end]:
                table.complain(row, f"joins {kv[start]:g} kV to {kv[end]:g} kV; list it in transformers.csv")
            if used[row] and used[row] not in configs:
                table.complain(row, f'config "{used[row]}" is not in configs.csv; {suggestion(used[row], configs)}')
            elif used[row] and given[row] and len(given[row]) != len(own := configs[used[row]].phases):
                table.complain(row, f"phases is {given[row]}, but config {used[row]} has {len(own)}; name as many")
        shared = _shared(table, np.full(len(table), np.inf))
    found = []
    for row, (name, rating, in_service) in enumerate(shared):
        config, base = configs[used[row]], 1000 * kv[ends[row][0]] ** 2 / 3
        series = base * np.linalg.inv(config.impedance * length[row])
        own = series + 0.5j * base * config.susceptance * length[row]
        admittance, phases = np.block([[own, -series], [-series, own]]), given[row] or config.phases
        found.append(Branch(name, ends[row], phases, admittance, rating, in_service, path, table.lines[row]))
    return found


def read_transformers(path: Path, kv: dict[str, float]) -> list[Branch]:
    required = ("from_bus", "to_bus", "kva", "r_percent", "x_percent")
    with read_table(path, required, (*_OF_ANY_BRANCH, "connection")) as table:
        ends, phases = _ends(table, kv), phases_column(table, PHASES)
        count = np.array([len(letters) for letters in phases])
        kva = number_column(table, "kva", POSITIVE) / count
        r, x = number_column(table, "r_percent", NOT_NEGATIVE), table.numbers("x_percent")
        delta = choice_column(table, "connection", ("wye-wye", "delta-wye"), "wye-wye") == "delta-wye"
        table.reject(delta & (count != 3), lambda _: "a delta-wye transformer has three phases; write abc")
        table.reject((r == 0) & (x == 0), lambda _: "has no impedance; give it one")
        shared = _shared(table, kva)
    found = []
    for row, (name, rating, in_service) in enumerate(shared):
        windings = np.hstack([_DELTA if delta[row] else np.eye(count[row]), -np.eye(count[row])])
        admittance = 100 * kva[row] / (r[row] + 1j * x[row]) * windings.T @ windings
        letters = "".join(sorted(phases[row]))
        found.append(Branch(name, ends[row], letters, admittance, rating, in_service, path, table.lines[row], windings))
    return found


def known_buses(table: Table, column: str, kv: dict[str, float], default: str | None = None) -> Names:
    buses = table.names(column, default)
    table.reject(
        ~np.isin(buses, [*kv, ""]),
        lambda row: f'{column} "{buses[row]}" is not in buses.csv; {suggestion(str(buses[row]), kv)}',
    )
    return buses


def _ends(table: Table, kv: dict[str, float]) -> list[tuple[str, str]]:
    start, end = known_buses(table, "from_bus", kv), known_buses(table, "to_bus", kv)
    table.reject((start == end) & (start != ""), lambda _: "from_bus and to_bus are the same bus; change one")
    return list(zip(start.tolist(), end.tolist(), strict=True))


def _metres(table: Table, column: str) -> Floats:
    return np.array([METRES.get(unit, 1.0) for unit in choice_column(table, column, list(METRES)).tolist()])


def _shared(table: Table, own_rating: Floats) -> list[tuple[str, float, bool]]:
    rating = number_column(table, "rating_kva", POSITIVE, np.nan)
    columns = table.names("line", "", unique=True), np.where(np.isnan(rating), own_rating, rating)
    return list(zip(*(column.tolist() for column in (*columns, table.flags("in_service", True))), strict=True))
