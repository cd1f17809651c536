"""The one reader of agent tables. A design declares its columns, and gets them back typed, checked and in its units."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from p2pstudy.base.errors import bad_file, listing, suggestion
from p2pstudy.base.frozen import Flags, Ints, Names, names
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_AGENTS
from p2pstudy.base.settings import Units
from p2pstudy.base.tables import Table, folded, read_table
from p2pstudy.base.tables.labels import warn_of_alike
from p2pstudy.base.tables.rules import Rule, check_rule, choice_column
from p2pstudy.base.tables.units import measure, study_unit
from p2pstudy.grid.balanced.lookup import bus_column
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.three_phase.connections import leg_columns, phases_column
from p2pstudy.grid.three_phase.model import Feeder

_CARRIED_GROUPS = ("group", "kind")  # carried columns that the results are totalled by


@dataclass(frozen=True)
class AgentColumn:
    """A column of an agent table. Without a default, the table must have it and no cell may be empty."""

    name: str
    kind: Literal["number", "name", "choice", "flag", "number or series"] = "number"
    default: float | str | bool | None = None  # NaN, or "" for a name, leaves an empty cell for the design to fill
    rule: Rule | None = None  # of a number
    unit: str = ""  # POWER, REACTIVE, ENERGY, PRICE or COST_SLOPE, which a header may state; else a word such as "h"
    choices: tuple[str, ...] = ()
    groups: bool = False  # whether it puts agents into groups, so that labels that are nearly alike are warned of
    per_agent: bool = False  # an agent's rows must agree on it, and an empty cell takes the value of the others
    only_for: tuple[str, ...] = ()  # the values of the column `kind` that it means something for; () for all
    needed_for: tuple[str, ...] = ()  # the values of the column `kind` for which it may not be empty
    also_called: tuple[str, ...] = ()  # headers that are not read, but get the hint that this column was meant


@dataclass(frozen=True)
class AgentColumns:
    """A design's agent table. It always has `agent`, and has `bus` if it is read for a grid or a feeder."""

    columns: tuple[AgentColumn, ...]
    others: Literal["carry", "refuse"] = "carry"  # what becomes of columns that are not declared
    several_rows: bool = False  # whether rows with one `agent` are devices behind one meter, and so at one bus
    delta: bool = False  # whether, on a feeder, the column `connection` is read beside `phases`
    may_be_empty: bool = False


class AgentTable:
    """The declared columns of a table, by `rows[name]`. Every array has an entry per row unless it says otherwise."""

    def __init__(self, table: Table, declared: AgentColumns) -> None:
        self.table = table
        self.name = table.names("agent", unique=not declared.several_rows)
        numbers: dict[str, int] = {}
        self.owner = np.array([numbers.setdefault(name, len(numbers)) for name in self.name.tolist()], np.intp)
        self.first_row: Ints = np.unique(self.owner, return_index=True)[1]  # by agent, which `owner` counts
        self.bus: Ints = np.full(len(table), -1, np.intp)  # positions in the grid
        self.phases = names([""] * len(table))  # as given; "" is all the phases of the bus
        self.legs: list[list[tuple[int, int]]] = []  # on a feeder, the two nodes of each leg
        self.series: dict[str, Names] = {}  # of a "number or series": the series, or "" beside a number
        self.carried: dict[str, Sequence[str]] = {}  # the user's own columns as text, once the block is left
        self._values: dict[str, NDArray[Any]] = {}

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self._values[column]

    def reject(self, rows: Flags, message: Callable[[int], str]) -> None:
        """Refuses rows by a rule of the design's own. `message` gets the row."""
        self.table.reject(rows, message)

    def check_order(self, low: str, high: str, remedy: str = "swap them") -> None:
        below, above = self[low], self[high]
        self.reject(below > above, lambda row: f"{low} {below[row]:g} is above {high} {above[row]:g}; {remedy}")

    def _place(self, grid: Grid | None, feeder: Feeder | None, delta: bool) -> None:
        table = self.table
        if feeder is not None:
            buses = names(map(feeder.spelt, table.names("bus").tolist()))
            self.legs = leg_columns(table, buses, feeder.bus_nodes, feeder.no_such_bus)
            self.phases = names(phases_column(table))
            if not delta:
                lone = np.array([len(own) == 1 and feeder.nodes.floating[own[0][0]] for own in self.legs], bool)
                remedy = "so an agent cannot be on one phase there; name two or three phases"
                self.reject(lone, lambda row: f'bus "{buses[row]}" has no path to ground, {remedy}')
            if grid is not None:
                self.bus = np.array([grid.bus_index.get(bus, -1) for bus in buses.tolist()], np.intp)
        elif grid is not None:
            self.bus = bus_column(table, grid)
        if grid is not None:
            self._agreed("bus", self.bus, self.bus >= 0)

    def _read(self, column: AgentColumn, factor: float) -> None:
        table, name = self.table, column.name
        default: Any = column.default
        values: NDArray[Any]
        if column.kind == "name":
            values = table.labels(name, default) if column.groups else table.names(name, default)
        elif column.kind == "choice":
            values = choice_column(table, name, column.choices, default)
        elif column.kind == "flag":
            values = table.flags(name, bool(default))
        else:
            if column.kind == "number":
                values = table.numbers(name, default)
            else:
                values, self.series[name] = table.numbers_or_names(name, default)
            if column.rule:
                check_rule(table, name, values, column.rule)
            values = np.where(table.filled(name), values * factor, values)
        if column.per_agent:
            values = self._agreed(name, values, table.filled(name))
            if name in self.series:
                self.series[name] = self._agreed(name, self.series[name], table.filled(name))
        self._values[name] = values

    def _agreed(self, column: str, values: NDArray[Any], filled: Flags) -> NDArray[Any]:
        """Gives each row the value of its agent's first row that has one, and refuses rows that say otherwise."""
        source = self.first_row.copy()
        source[self.owner[filled][::-1]] = np.flatnonzero(filled)[::-1]
        source = source[self.owner]
        same = (values == values[source]) | ((values != values) & (values[source] != values[source]))

        def message(row: int) -> str:
            here, there = self.table.cell(row, column), self.table.cell(source[row], column)
            line = self.table.lines[source[row]]
            found = f'agent "{self.name[row]}" has {column} "{here}", but "{there}" on line {line}'
            return f"{found}; an agent's rows lie behind one meter, so make them agree or name two agents"

        self.reject(filled & ~same, message)
        return values[source]

    def _check_kinds(self, column: AgentColumn) -> None:
        kind, name = self["kind"], column.name
        filled = self[name] if column.kind == "flag" else self.table.filled(name)
        if column.only_for:
            kinds = listing(column.only_for, last="or")
            self.reject(
                filled & (kind != "") & ~np.isin(kind, column.only_for),
                lambda row: f"{name} is for a {kinds}, and this is a {kind[row]}; leave it empty",
            )
        self.reject(~filled & np.isin(kind, column.needed_for), lambda row: f"a {kind[row]} needs {name}; fill it in")


@contextmanager
def read_agents(
    path: Path, declared: AgentColumns, units: Units, grid: Grid | None = None, feeder: Feeder | None = None
) -> Iterator[AgentTable]:
    """Within the block, a design adds its own checks. Leaving it raises every problem of the table at once.

    Until then, a cell at fault is NaN, "" or a bus of -1. On a three-phase feeder, be it `feeder` or the grid's own,
    the column `phases` is read.
    """
    feeder = grid.feeder if feeder is None and grid is not None else feeder
    required = ["agent", *(["bus"] if grid is not None or feeder is not None else [])]
    required += [column.name for column in declared.columns if column.default is None]
    optional = [] if feeder is None else ["phases", "connection"] if declared.delta else ["phases"]
    optional += [column.name for column in declared.columns if column.default is not None]
    with_units = [column.name for column in declared.columns if column.unit]
    with read_table(path, required, optional, with_units) as table:
        if not len(table) and not declared.may_be_empty:
            raise bad_file(path, "has no rows; list the agents, one to a row")
        if len(table) > MAX_AGENTS:
            raise bad_file(path, f"has {len(table):,} agents, over the limit of {MAX_AGENTS:,}; merge some")
        if feeder is not None and not declared.delta and table.has("connection"):
            _refuse_delta(table)
        rows, factors = AgentTable(table, declared), _unit_factors(table, declared, units)
        rows._place(grid, feeder, declared.delta)
        if declared.several_rows:
            warn_of_alike(rows.name.tolist(), f"{path.name}: agent")
        for column in sorted(declared.columns, key=lambda column: column.kind.startswith("number")):
            rows._read(column, factors.get(column.name, 1.0))  # text first, which must not decide the decimal mark
        for column in declared.columns:
            if column.only_for or column.needed_for:
                rows._check_kinds(column)
        yield rows
        table.warn_of_sums("agent")
        rows.carried = _other_columns(table, declared, optional)
    if grid is not None and any(rows.carried.get("phases", ())):
        warn(f"{path.name}: its column phases has no effect, since {grid.name} is a balanced grid")


def names_in(path: Path, *columns: str) -> set[str]:
    """What some columns of an agent table hold, for a design that must know its series before it reads the rest."""
    table = read_table(path, ("agent",), columns)
    return {name for column in columns for name in table.names(column, "").tolist()} - {""}


def _refuse_delta(table: Table) -> None:
    delta = np.char.lower(table.text("connection", "")) == "delta"
    table.reject(delta, lambda _: "connection is delta, but this market connects agents from phase to ground; empty it")


def _other_columns(table: Table, declared: AgentColumns, optional: Sequence[str]) -> dict[str, Sequence[str]]:
    if declared.others == "refuse":  # so that a misspelt parameter cannot pass for a remark
        for name in table.other_columns():
            table.complain_of_header(f'has an unknown column "{name}"; {suggestion(name, optional)}')
        return {}
    carried = table.carried({column.name: column.also_called for column in declared.columns})
    for name, cells in carried.items():
        if folded(name) in _CARRIED_GROUPS:
            warn_of_alike(cells, f"{table.path.name}: {name}")
    return carried


def _unit_factors(table: Table, declared: AgentColumns, units: Units) -> Mapping[str, float]:
    """What turns each column whose header states a unit into the study's unit.

    A table in kW most likely has its prices per kWh too. So where a required column is not in the study's unit,
    nothing is converted unless every column says which unit it is in.
    """
    factors, foreign, silent = {}, [], []
    for column in declared.columns:
        own, written = study_unit(column.unit, units), table.units.get(column.name)
        if written is None:
            silent += [column.name] if own != column.unit and table.filled(column.name).any() else []
            continue
        found = measure(written)
        if found and found.quantity == column.unit and not found.hours and not found.in_other_money(units):
            factors[column.name] = found.factor(units)
            foreign += [column] if factors[column.name] != 1 else []
        elif folded(written) != folded(own):
            remedy = f"convert its values, and write {column.name} [{own}]"
            table.complain_of_header(f"has {column.name} in {written}, but this study takes it in {own}; {remedy}")
    if foreign and silent:
        stated = listing(f"{column.name} in {table.units[column.name]}" for column in foreign)
        doubt = f"has {stated}, but units.power is {units.power}, and no header gives the unit of {listing(silent)}"
        if any(column.default is None for column in foreign):
            table.complain_of_header(f"{doubt}; set units.power to the table's unit, or give every column its unit")
        else:
            warn(f"{table.path.name} {doubt}; the first is converted, and the rest is taken in the study's units")
    return factors
