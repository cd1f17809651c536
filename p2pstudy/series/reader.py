"""The one reader of time series: the series that a study's files hold, and those in use on one axis of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p2pstudy.base.errors import Problems, bad_file, bad_setting, listing, suggestion
from p2pstudy.base.frozen import Floats, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.base.tables import plain_name
from p2pstudy.base.tables.labels import likeness
from p2pstudy.base.tables.units import split_unit
from p2pstudy.series.alignment import Alignment, Clock, Pieces, common_clock, common_period
from p2pstudy.series.axis import TimeSeries, duration
from p2pstudy.series.describe import describe_file, summed_up
from p2pstudy.series.layouts import BY_SLOT, Contents, Recorded, read_file
from p2pstudy.series.settings import Period, SeriesFiles, entries
from p2pstudy.series.values import Role


@dataclass(frozen=True)
class SeriesFound:
    """The series of a study's files, by name. A header with a unit serves with that unit and without."""

    files: list[Contents]
    series: dict[str, Pieces]
    aliases: dict[str, str]

    @cached_property
    def _alike(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for spelling, name in (*zip(self.series, self.series, strict=True), *self.aliases.items()):
            found.setdefault(likeness(spelling), set()).add(name)
        return found

    def spelt(self, name: str) -> str:
        """The series that a name means: the one so called, or the only one so called in any case and spacing."""
        if name in self.series or name in self.aliases:
            return self.aliases.get(name, name)
        alike = self._alike.get(likeness(name), set())
        return next(iter(alike)) if len(alike) == 1 else name

    def __contains__(self, name: str) -> bool:
        return self.spelt(name) in self.series

    def __getitem__(self, name: str) -> Pieces:
        return self.series[self.spelt(name)]

    def no_such(self, name: str) -> str:
        """Why a name is no series, and what to do."""
        for file in self.files:
            if name in file.remarks:
                return f'the column "{name}" of {file.entry.file.name} has no numbers; fill it in'
        remedy = suggestion(name, [*self.series, *self.aliases])
        remedy = remedy if remedy.startswith("did") else suggestion(name, self.series)
        if long := [file.entry.file.name for file in self.files if _looks_long(file)]:
            remedy += f"{'' if remedy.endswith('?') else '.'} If {long[0]} has several series, give it the key `id`"
        return (
            f'there is no series "{name}" in {listing(dict.fromkeys(f.entry.file.name for f in self.files))}; {remedy}'
        )

    def clock(self, used: Mapping[str, Pieces]) -> Clock:
        """The local time of the series in use. It also gives the warnings about their files."""
        wanted = {one for own in used.values() for one in own}
        for file in self.files:
            for doubt in file.doubts if wanted.intersection(file.series) else ():
                warn(doubt)
        in_order = [one for file in self.files for one in file.series if one in wanted]
        return common_clock(in_order, next((file.entry.timezone for file in self.files if file.entry.timezone), None))

    def describe(
        self,
        used: Mapping[str, Pieces],
        roles: Mapping[str, Role],
        values: Floats,
        hours: Floats,
        units: Units,
        gaps: Mapping[str, str],
    ) -> tuple[str, ...]:
        """`gaps` has words for the files that had any, by their path."""
        sums = {
            one: summed_up(one, roles[name], own, hours, units)
            for (name, pieces), own in zip(used.items(), values, strict=True)
            for one in pieces
        }
        return tuple(
            line
            for file in self.files
            for line in describe_file(file, sums, gaps.get(str(file.entry.file), "no gaps in the period"))
        )


@memoize(2)  # a year of 800 meters takes a second to read, and every point of a study asks for it
def series_in(files: SeriesFiles) -> SeriesFound:
    contents, problems = [], Problems()
    for entry in entries(files):
        with problems.gathering():
            contents.append(read_file(entry))
    problems.raise_any()
    series: dict[str, list[Recorded]] = {}
    shorter: dict[str, set[str]] = {}
    for one in (one for file in contents for one in file.series):
        series.setdefault(one.name, []).append(one)
        if one.by_header:
            shorter.setdefault(plain_name(split_unit(one.name)[0]), set()).add(one.name)
    aliases = {
        short: next(iter(own)) for short, own in shorter.items() if short and short not in series and len(own) == 1
    }
    return SeriesFound(contents, dict(series), aliases)


@memoize(4)  # every point of a study asks for it
def read_series(
    files: SeriesFiles, units: Units, agents: Sequence[str], prices: Sequence[str] = (), period: Period | None = None
) -> TimeSeries:
    """The series that agents follow and the prices, over all that the agents' series cover or over `period`."""
    found = series_in(files)
    if missing := [name for name in (*agents, *prices) if name not in found]:
        raise bad_setting("agents.series", f"lacks a series: {found.no_such(missing[0])}")
    followed = set(map(found.spelt, agents))
    if both := [name for name in prices if found.spelt(name) in followed]:
        raise bad_setting("agents.series", f'has "{both[0]}" in use both as a price and for an agent; name two series')
    roles = dict.fromkeys(agents, Role()) | dict.fromkeys(prices, Role(is_price=True))
    if not roles:
        raise bad_setting("agents.series", "has no series in use, so there is no period; let an agent follow one")
    for one in (one for name in roles for one in found[name]):
        if not one.stamps.dated:
            lacking = "has rows by slot" if one.layout == BY_SLOT else "has times without dates"
            raise bad_file(one.stamps.path, f"{lacking}, but this market needs both, as in 2024-06-21 13:00; add them")
    return aligned(found, {name: found[name] for name in roles}, roles, units, period)


def aligned(
    found: SeriesFound,
    used: Mapping[str, Pieces],
    roles: Mapping[str, Role],
    units: Units,
    period: Period | None = None,
) -> TimeSeries:
    """The series in use, on the slots of their finest step."""
    clock = found.clock(used)
    every = [one for own in used.values() for one in own]
    alignment = Alignment(every, clock, *common_period(used, roles, clock, period), units)
    values, axis = alignment.all_values(used, roles), alignment.axis
    gaps = {str(path): f"{counts.total():,} missing values filled" for path, counts in alignment.filled.items()}
    lines = found.describe(used, roles, values, np.full(len(axis), axis.hours), units, gaps)
    if every[0].stamps.dated:
        span = f"{clock.label(alignment.begin)} to {clock.label(alignment.end)}"
        lines += (f"Period: {span}, in {len(axis):,} slots of {duration(axis.step)}",)
    return TimeSeries(axis, tuple(used), values, lines)


def _looks_long(file: Contents) -> bool:
    wall = file.series[0].stamps.wall
    return not file.entry.id and len(wall) >= 2 * len(np.unique(wall))
