"""Profiles by slot, from the study file or from the user's table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import bad_file, bad_setting, suggestion
from p2pstudy.base.frozen import Floats, Frozen, memoize
from p2pstudy.base.tables import Table, read_table

KEYS = {"load": "market.load_profile", "renewables": "market.renewable_profile"}


@dataclass(frozen=True, eq=False)
class Series(Frozen):
    profiles: dict[str, Floats]

    @property
    def slots(self) -> int:
        return len(self.profiles["load"])

    def standard(self, name: str) -> Floats:
        """One of `KEYS`, or `flat`."""
        if name == "flat":
            return self.profiles.get(name, np.ones(self.slots))
        if name not in self.profiles:
            raise bad_setting(KEYS[name], f"is missing; give it, or a column {name} in agents.series")
        if len(found := self.profiles[name]) != self.slots:
            raise bad_setting(KEYS[name], f"has {len(found)} values for {self.slots} slots; give one for each slot")
        return found

    def named_in(self, table: Table, column: str, default: str) -> Floats:
        """A row for each of the table's."""
        given, known = table.names(column, default), [*self.profiles, "flat"]
        found = np.zeros((len(table), self.slots))
        for row, name in enumerate(given.tolist()):
            if name in (*KEYS, "flat"):
                with table.problems.gathering():
                    found[row] = self.standard(name)
            elif name in self.profiles:
                found[row] = self.profiles[name]
            else:
                table.complain(row, f'{column} "{name}" is no column of agents.series; {suggestion(name, known)}')
        return found


@memoize(16)
def load_series(path: Path | None, load: list[float] | None, renewables: list[float] | None) -> Series:
    profiles = dict(_read(path)) if path else {}
    rows = len(next(iter(profiles.values()), ()))
    for name, given in (("load", load), ("renewables", renewables)):
        if given is not None and name in profiles:
            raise bad_setting(KEYS[name], f"is also the column {name} of agents.series; keep one (null removes a key)")
        if given is not None:
            profiles[name] = np.array(given)
    if "load" not in profiles:
        raise bad_setting(KEYS["load"], "is missing; give a factor for each slot, or a column load in agents.series")
    if path and rows != len(profiles["load"]):
        raise bad_file(
            path, f"has {rows} rows for the {len(profiles['load'])} slots of {KEYS['load']}; give one for each"
        )
    return Series(profiles)


@memoize(4)
def _read(path: Path) -> dict[str, Floats]:
    with read_table(path, ("slot",)) as table:
        if not len(table) or not table.other_columns():
            raise bad_file(path, "has no profile; give a row for each slot and a column for each profile")
        slot = table.numbers("slot")
        for row in np.flatnonzero(np.abs(slot - np.arange(len(table))) > 0)[:1].tolist():
            table.complain(row, f"slot is {slot[row]:g} where {row} is due; count the slots from 0, in order")
        profiles = {name: table.numbers(name) for name in table.other_columns()}
        for name, values in profiles.items():
            for row in np.flatnonzero(values < 0).tolist():
                table.complain(row, f"{name} is {values[row]:g}; a profile cannot be negative")
    return profiles
