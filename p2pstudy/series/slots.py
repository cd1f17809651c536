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
from p2pstudy.base.tables.dates import HOUR
from p2pstudy.grid.settings import by_slot
from p2pstudy.series.axis import duration
from p2pstudy.series.layouts import BY_SLOT
from p2pstudy.series.reader import SeriesFound, aligned, series_in
from p2pstudy.series.settings import Period, SeriesFiles, entries
from p2pstudy.series.values import Role, unit_of

FLAT = "flat"

_FACTORS = Role(negative="it cannot be negative")

Standard = Mapping[str, tuple[str, float | list[float] | None]]
"""The profiles that a setting can give in place of a column: by name, that setting's key and value."""


@dataclass(frozen=True, eq=False)
class Series(Frozen):
    profiles: dict[str, Floats]
    keys: dict[str, str]  # of the standard profiles
    aliases: dict[str, str] = field(
        default_factory=dict
    )  # other spellings of the profiles, such as without their units
    unread: tuple[str, ...] = ()  # columns that are not in use, or have no numbers
    prices: tuple[str, ...] = ()  # those of `profiles` that are prices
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
        read = {*(self.aliases.get(name, name) for name in named), *self.keys, *self.prices, FLAT}
        if unused := [f'"{name}"' for name in (*self.profiles, *self.unread) if name not in read]:
            warn(f"agents.series: nothing reads {listing(unused)}; an agent follows the column that its profile names")


@memoize(16)  # every point of a study asks for it
def load_series(
    files: SeriesFiles | None,
    standard: Standard,
    slots: int | None,
    units: Units,
    slot_hours: float | None = None,
    in_use: Sequence[str] | None = None,
    prices: Sequence[str] = (),
    period: Period | None = None,
) -> Series:
    """The number of slots is `slots`, or else that of the series in `prices`, or else that of the profile `load`.

    `slot_hours` turns an energy in rows by slot into a power. `in_use` are the profiles that agents name: with it, the
    other series of dated files set neither the step nor the period.
    """
    keys = {name: key for name, (key, _) in standard.items()}
    if files is None and (prices or period):
        needed = f'the price "{prices[0]}"' if prices else "agents.period"
        raise bad_setting("agents.series", f"is missing, and {needed} needs it; name a file of time series")
    read = (
        Series({}, keys) if files is None else _read(series_in(files), keys, units, slot_hours, in_use, prices, period)
    )
    profiles, problems = dict(read.profiles), Problems()
    rows = len(next(iter(profiles.values()), ()))
    if slots is None and prices:
        slots = rows
    elif slots is None:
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
    found: SeriesFound,
    keys: dict[str, str],
    units: Units,
    slot_hours: float | None,
    in_use: Sequence[str] | None,
    prices: Sequence[str],
    period: Period | None,
) -> Series:
    called = _names(found, keys)
    aliases = {short: called[name] for short, name in found.aliases.items()}
    aliases |= {name: called[found.spelt(name)] for name in in_use or () if name in found and name not in (*keys, FLAT)}
    if missing := [name for name in prices if name not in found]:
        raise bad_setting("agents.series", f"lacks a price: {found.no_such(missing[0])}")
    priced = set(map(found.spelt, prices))
    rows_by_slot = all(file.layout == BY_SLOT for file in found.files)
    wanted = {*keys, *(aliases.get(name, name) for name in in_use or ())}
    if both := [name for name in priced if called[name] in wanted]:
        raise bad_setting("agents.series", f'has "{both[0]}" in use both as a price and as a profile; name two series')
    others = [name for name in found.series if name not in priced]
    kept = [name for name in others if in_use is None or rows_by_slot or called[name] in wanted]
    unread = (*(name for name in others if name not in kept), *(name for file in found.files for name in file.remarks))
    used = {called[name]: found[name] for name in kept} | {name: found[name] for name in prices}
    for name in keys:
        if name in used and (unit := unit_of(used[name][0])):
            found_unit = f"{name} is a factor on the network's own powers, but is in {unit.written}"
            remedy = "divide it by its peak, or rename it and let a listed agent of size 1 follow it"
            raise bad_file(used[name][0].stamps.path, f"{found_unit}; {remedy}")
    if not used:
        return Series({}, keys, unread=unread)
    if rows_by_slot:
        _check_slots(found, period)
    roles = dict.fromkeys(used, _FACTORS) | dict.fromkeys(prices, Role(is_price=True))
    series = aligned(found, used, roles, units, period)
    read = Series(
        {name: series[name] for name in used}, keys, aliases, unread, tuple(prices), description=series.description
    )
    if rows_by_slot:
        per_slot = [name for name, own in used.items() if (unit := unit_of(own[0])) and unit.quantity == ENERGY]
        return read.but(profiles=read.profiles | {name: series[name] / (slot_hours or 1.0) for name in per_slot})
    if slot_hours and abs(slot_hours * HOUR - series.axis.step) > 1:
        steps = f"the series have steps of {duration(series.axis.step)}"
        raise bad_setting("market.slot_hours", f"is {slot_hours:g}, but {steps}; remove it")
    return read.but(hours=series.axis.hours, times=tuple(series.axis.labels()))


def _names(found: SeriesFound, keys: Collection[str]) -> dict[str, str]:
    """What the market calls each series: a standard profile by its own name, however its header is spelt."""
    if FLAT in found.series:
        path = found[FLAT][0].stamps.path
        raise bad_file(path, f"has a column {FLAT}, which is the name of a profile of ones; rename it")
    standard = {folded(name): name for name in keys}
    called = {name: standard.get(folded(name), name) for name in found.series}
    called |= {name: standard[folded(short)] for short, name in found.aliases.items() if folded(short) in standard}
    if twice := [name for name, times in Counter(called.values()).items() if times > 1]:
        raise bad_file(found.files[0].entry.file, f'has two columns called "{twice[0]}"; keep one')
    return called


def _check_slots(found: SeriesFound, period: Period | None) -> None:
    if period:
        raise bad_setting("agents.period", "needs series with dates, but these have rows by slot; remove it")
    first, *others = (file.series[0].stamps for file in found.files)
    for other in others:
        if len(other.wall) != len(first.wall):
            counts = f"has {len(other.wall)} slots, but {first.path.name} has {len(first.wall)}"
            raise bad_file(other.path, f"{counts}; give both the same")
