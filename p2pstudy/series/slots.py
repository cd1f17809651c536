"""Profiles for the markets that count slots, from the study file or from `agents.series`, by slot or by time."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from p2pstudy.base.columns import ENERGY
from p2pstudy.base.errors import Problems, bad_file, bad_setting, listing, suggestion
from p2pstudy.base.frozen import Floats, Frozen, Names, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.base.tables import Table, folded
from p2pstudy.grid.settings import by_slot
from p2pstudy.series.layouts import BY_SLOT
from p2pstudy.series.reader import SeriesFound, aligned, series_in
from p2pstudy.series.settings import SeriesFiles, entries
from p2pstudy.series.values import Usage, unit_of

FLAT = "flat"

_FACTORS = Usage(negative="it cannot be negative")

Standard = Mapping[str, tuple[str, float | list[float] | None]]
"""The profiles that a setting can give in place of a column: by name, that setting's key and value."""


@dataclass(frozen=True, eq=False)
class Series(Frozen):
    profiles: dict[str, Floats]
    keys: dict[str, str]  # of the standard profiles
    aliases: dict[str, str] = field(default_factory=dict)  # headers without their units
    unread: tuple[str, ...] = ()  # columns that are not in use, or have no numbers
    hours: float | None = None  # the length of a slot, if the series have times
    times: tuple[str, ...] = ()  # the start of each slot, likewise
    description: tuple[str, ...] = ()  # lines for `p2pstudy check`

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
            if (name := self.aliases.get(name, name)) in self.profiles or name in self.keys:
                with table.problems.gathering():
                    found[row] = self[name]
            else:
                remedy = (
                    "it has no numbers" if name in self.unread else suggestion(name, [*self.profiles, *self.unread])
                )
                table.complain(row, f'{column} "{name}" is no column of agents.series; {remedy}')
        return found

    def warn_of_unused(self, named: Collection[str]) -> None:
        read = {*(self.aliases.get(name, name) for name in named), *self.keys, FLAT}
        if unused := [f'"{name}"' for name in (*self.profiles, *self.unread) if name not in read]:
            warn(f"agents.series: nothing reads {listing(unused)}; an agent follows the column that its profile names")


@memoize(16)  # every point of a study asks for it
def load_series(
    files: SeriesFiles | None,
    standard: Standard,
    slots: int | None = None,
    units: Units = Units(),  # noqa: B008
    slot_hours: float | None = None,
    in_use: Sequence[str] | None = None,
) -> Series:
    """Unless `slots` is given, the profile `load` is needed, and its length is the number of slots.

    `slot_hours` turns an energy in rows by slot into a power. `in_use` are the profiles that agents name: with it, the
    other series of dated files set neither the step nor the period.
    """
    keys = {name: key for name, (key, _) in standard.items()}
    read = Series({}, keys) if files is None else _read(files, keys, units, slot_hours or 1.0, in_use)
    profiles, problems = dict(read.profiles), Problems()
    rows = len(next(iter(profiles.values()), ()))
    if slots is None:
        key, load = standard["load"]
        if load is None and "load" not in profiles:
            raise _missing("load", key)
        slots = len(load) if isinstance(load, list) else rows
    if files is not None and profiles and rows != slots:
        found = f"has {rows} {'steps' if read.times else 'rows'} for {slots} slots; give one for each slot"
        problems += bad_file(entries(files)[0].file, found).problems
    for name, (key, given) in standard.items():
        with problems.gathering():
            if given is not None and name in profiles:
                raise bad_setting(key, f"is also the column {name} of agents.series; keep one (null removes a key)")
            if given is not None:
                profiles[name] = by_slot(given, slots, key)
    problems.raise_any()
    return read.but(profiles=profiles | {FLAT: np.ones(slots)})


def _missing(name: str, key: str) -> Exception:
    return bad_setting(key, f"is missing; give a factor for each slot, or a column {name} in agents.series")


def _read(
    files: SeriesFiles, keys: dict[str, str], units: Units, slot_hours: float, in_use: Sequence[str] | None
) -> Series:
    found = series_in(files)
    if FLAT in found:
        path = found[FLAT][0].stamps.path
        raise bad_file(path, f"has a column {FLAT}, which is the name of a profile of ones; rename it")
    standard = {folded(name): name for name in keys}
    called = {name: standard.get(folded(name), name) for name in found.series}
    called |= {name: standard[folded(short)] for short, name in found.aliases.items() if folded(short) in standard}
    aliases = {short: called[name] for short, name in found.aliases.items()}
    if twice := [name for name, times in Counter(called.values()).items() if times > 1]:
        raise bad_file(found.files[0].entry.file, f'has two columns called "{twice[0]}"; keep one')
    rows_by_slot = all(file.layout == BY_SLOT for file in found.files)
    wanted = {*keys, *(aliases.get(name, name) for name in in_use or ())}
    used = {
        called[name]: own
        for name, own in found.series.items()
        if in_use is None or rows_by_slot or called[name] in wanted
    }
    unread = (
        *(name for name in called.values() if name not in used),
        *(name for file in found.files for name in file.remarks),
    )
    if not used:
        return Series({}, keys, unread=unread)
    if rows_by_slot:
        _check_slots(found)
    series = aligned(found, used, dict.fromkeys(used, _FACTORS), units)
    profiles = {name: series[name] for name in used}
    if rows_by_slot:
        per_slot = [name for name, own in used.items() if (unit := unit_of(own[0])) and unit.quantity == ENERGY]
        profiles |= {name: profiles[name] / slot_hours for name in per_slot}
        return Series(profiles, keys, aliases, unread, description=series.description)
    return Series(profiles, keys, aliases, unread, series.axis.hours, tuple(series.axis.labels()), series.description)


def _check_slots(found: SeriesFound) -> None:
    first, *others = (file.series[0].stamps for file in found.files)
    for other in others:
        if len(other.wall) != len(first.wall):
            counts = f"has {len(other.wall)} slots, but {first.path.name} has {len(first.wall)}"
            raise bad_file(other.path, f"{counts}; give both the same")
