"""Profiles by slot, from the study file or from the table `agents.series`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import Problems, bad_file, bad_setting, listing, suggestion
from p2pstudy.base.frozen import Floats, Frozen, Names, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.tables import Table, read_table
from p2pstudy.base.tables.rules import NOT_NEGATIVE, number_column
from p2pstudy.grid.settings import by_slot

FLAT = "flat"

Standard = Mapping[str, tuple[str, float | list[float] | None]]
"""The profiles that a setting can give in place of a column: by name, that setting's key and value."""


@dataclass(frozen=True, eq=False)
class Series(Frozen):
    profiles: dict[str, Floats]
    keys: dict[str, str]  # of the standard profiles

    @property
    def slots(self) -> int:
        return len(self.profiles[FLAT])

    def __getitem__(self, name: str) -> Floats:
        if name not in self.profiles:
            raise _missing(name, self.keys[name])
        return self.profiles[name]

    def named_in(self, table: Table, column: str, default: str | Names) -> Floats:
        """For each row of the table, the profile that it names."""
        given, found = table.names(column, ""), np.zeros((len(table), self.slots))
        for row, name in enumerate(np.where(given == "", default, given).tolist()):
            if name in self.profiles or name in self.keys:
                with table.problems.gathering():
                    found[row] = self[name]
            else:
                remedy = suggestion(name, self.profiles)
                table.complain(row, f'{column} "{name}" is no column of agents.series; {remedy}')
        return found

    def warn_of_unused(self, named: Collection[str]) -> None:
        if unused := [f'"{name}"' for name in self.profiles if name not in (*named, *self.keys, FLAT)]:
            warn(f"agents.series: nothing reads {listing(unused)}; an agent follows the column that its profile names")


@memoize(16)
def load_series(path: Path | None, standard: Standard, slots: int | None = None) -> Series:
    """Unless `slots` is given, the profile `load` is needed, and its length is the number of slots."""
    profiles, problems = dict(_read(path, list(standard))) if path else {}, Problems()
    rows = len(next(iter(profiles.values()), ()))
    if slots is None:
        key, load = standard["load"]
        if load is None and "load" not in profiles:
            raise _missing("load", key)
        slots = len(load) if isinstance(load, list) else rows
    if path and rows != slots:
        problems += bad_file(path, f"has {rows} rows for {slots} slots; give one for each slot").problems
    for name, (key, given) in standard.items():
        with problems.gathering():
            if given is not None and name in profiles:
                raise bad_setting(key, f"is also the column {name} of agents.series; keep one (null removes a key)")
            if given is not None:
                profiles[name] = by_slot(given, slots, key)
    problems.raise_any()
    return Series(profiles | {FLAT: np.ones(slots)}, {name: key for name, (key, _) in standard.items()})


def _missing(name: str, key: str) -> Exception:
    return bad_setting(key, f"is missing; give a factor for each slot, or a column {name} in agents.series")


@memoize(4)
def _read(path: Path, standard: list[str]) -> dict[str, Floats]:
    with read_table(path, ("slot",), standard) as table:
        columns = [*filter(table.has, standard), *table.other_columns()]
        if not len(table) or not columns:
            raise bad_file(path, "has no profile; give a row for each slot and a column for each profile")
        if FLAT in columns:
            raise bad_file(path, f"has a column {FLAT}, which is the name of a profile of ones; rename it")
        slot = table.numbers("slot")
        for row in np.flatnonzero(np.abs(slot - np.arange(len(table))) > 0)[:1].tolist():
            table.complain(row, f"slot is {slot[row]:g} where {row} is due; count the slots from 0, in order")
        return {name: number_column(table, name, NOT_NEGATIVE) for name in columns}
