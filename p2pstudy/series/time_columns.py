"""The columns of a table that say when: one of times, a date and a clock, a start and an end, or slots."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p2pstudy.base.errors import MOST_PROBLEMS_SHOWN, InputError, Problems, bad_file, listing
from p2pstudy.base.frozen import Flags, Ints
from p2pstudy.base.tables.by_column import ColumnTable
from p2pstudy.base.tables.cells import plain_name, refusal
from p2pstudy.base.tables.dates import DAY, HOUR, NO_DATE, Times, parse_times, zone_offset
from p2pstudy.base.tables.totals import TOTALS_REMEDY, says_total
from p2pstudy.series.heading import SeriesHeading
from p2pstudy.series.settings import SeriesFile
from p2pstudy.series.timeline import Stamps
from p2pstudy.series.zones import offsets_at

_IN_UTC = re.compile(r"(?:(?<![A-Za-z])(?i:utc)|(?<=[a-z])U(?:TC|tc))(?![a-z]| ?[-+\u2212/])")  # not UTC+1 or UTC/local
_FIXED_ZONE = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?[-+]\d\d?(?::\d\d)?)?(?![a-z/])", re.IGNORECASE)


def zone_columns(heading: SeriesHeading) -> list[int]:
    """Those whose cells are zones such as UTC or CEST. The first is that of each row's time, and a second its end's."""
    own = (heading.cells(at) for at in range(len(heading.names)))
    return [at for at, cells in enumerate(own) if cells and all(zone_offset(cell) is not None for cell in cells)]


@dataclass(frozen=True)
class TimeColumns:
    table: ColumnTable
    heading: SeriesHeading
    entry: SeriesFile
    rows: Ints  # of the table, which are not empty
    ids: Sequence[int]  # the columns that name the series
    zones: Sequence[int]

    def stamps(self, starts: list[int], ends: list[int], filled: Flags) -> Stamps:
        """`starts` and `ends` are each one column, or a date and a clock. `filled` says which rows have a value."""
        entry, times = self.entry, self._times(starts, self.zones[:1])
        offset, length, dated = times.offset, times.length, bool(times.dated[0])
        if ends:
            end = self._times(ends, self.zones[1:2])
            span = end.wall - times.wall - np.nan_to_num(end.offset - offset)
            length = np.where(end.dated, span, (span - 1) % DAY + 1)
        if np.isnan(offset).all() and any(_IN_UTC.search(self.heading.names[at]) for at in starts):
            offset = np.zeros(len(self.rows))
        if (odd := times.dated != dated).any():
            raise self._error(int(np.argmax(odd)), "has a date in some rows only; give every row its date")
        zone = entry.timezone if dated else None
        if zone is None and (odd := np.isnan(offset) != np.isnan(offset[0])).any():
            remedy = "give every row one, or this file the key `timezone`"
            raise self._error(int(np.argmax(odd)), f"has an offset from UTC in some rows only; {remedy}")
        lines = self.table.lines[self.rows]
        return Stamps(self.table.path, lines, times.wall, offset, length, filled, zone, entry.stamps == "end", dated)

    def slots(self, column: int, filled: Flags) -> Stamps:
        """Slots are taken as the hours of a day without a date."""
        words, codes = self.table.distinct(column)
        for due, code in enumerate(codes[self.rows].tolist()):
            if plain_name(words[code]) != str(due):
                found = f"slot is {words[code] or 'empty'} where {due} is due"
                raise self._error(due, f"{found}; count the slots from 0, in order")
        none, wall = np.full(len(self.rows), np.nan), NO_DATE + HOUR * np.arange(len(self.rows))
        return Stamps(self.table.path, self.table.lines[self.rows], wall, none, none, filled, None, False, False)

    def doubt_of_zone(self, stamps: Stamps) -> str:
        """A warning if the file speaks of another zone than the one that it is read in."""
        name, zone, written = self.table.path.name, stamps.timezone, stamps.offset
        if zone and self.zones and np.nan_to_num(written).any():  # some write CET for summer time too
            known = ~np.isnan(written)
            if (offsets_at(zone, (stamps.wall - np.nan_to_num(written)).astype(int)) != written)[known].any():
                found = f'its column "{self.heading.names[self.zones[0]]}" is not the offset of {zone} in every row'
                return f"{name}: {found}, and times go by that column; remove it if they are local"
        if not stamps.dated or not np.isnan(written).all():
            return ""
        remarks = [*self.heading.titles, *(self.heading.names[at] for at in self.heading.kinds)]
        for said in (found[0] for remark in remarks for found in _FIXED_ZONE.finditer(remark)):
            if not zone or (offsets_at(zone, stamps.wall) != zone_offset(said)).any():
                taken = f"local to {zone}" if zone else "having no zone"
                return f"{name} speaks of {said}, but its times are read as {taken}; see the key `timezone`"
        return ""

    def doubt_of_stamps(self, starts: list[int], stamps: Stamps) -> str:
        """A warning if times look like the ends of their steps. Taken for starts, they move every value by a step."""
        if self.entry.stamps or stamps.at_end or not stamps.dated or stamps.has_intervals:
            return ""
        times = np.unique(stamps.wall)
        if any(map(self.heading.says_end, starts)):
            reason = f'its times are headed "{self.heading.names[starts[-1]]}"'
        elif len(times) > 2 and times[0] % DAY == times[1] - times[0] and times[-1] % DAY == 0:
            reason = "it starts one step after midnight and ends at midnight"
        else:
            return ""
        remedy = "each time is read as the start of its step; give it the key `stamps`: end or start"
        return f"{self.table.path.name} looks stamped at the end, since {reason}, but {remedy}"

    def _error(self, row: int, message: str) -> InputError:
        return bad_file(self.table.path, message, int(self.table.lines[self.rows[row]]))

    def _times(self, columns: list[int], zone: Sequence[int]) -> Times:
        """`zone` is the column of their zones, if there is one."""
        times = self._joined(columns)
        for at in zone:
            words, codes = self.table.distinct(at)
            offsets = np.array([zone_offset(word) for word in words], float)[codes[self.rows]]
            for row in np.flatnonzero(np.isnan(offsets) & self.table.filled(at, self.rows))[:1].tolist():
                fault = refusal(words[codes[self.rows[row]]], "write a zone as UTC, CET, CEST or UTC+1")
                raise self._error(row, f"{self.heading.names[at]} {fault}")
            times = replace(times, offset=np.where(np.isnan(times.offset), offsets, times.offset))
        return times

    def _joined(self, columns: list[int]) -> Times:
        first, *clocks = map(self._column, columns)
        if not clocks:
            return first
        if clocks[0].dated.any() or (first.wall % DAY).any():
            found = listing(f'"{self.heading.names[at]}"' for at in columns)
            raise self.heading.error(f"has {found}, which are not a date and a time of day; name one with `time`")
        return replace(clocks[0], wall=first.wall + clocks[0].wall - NO_DATE, dated=first.dated)

    def _column(self, at: int) -> Times:
        rows = self.rows
        if typed := self.table.timestamps(at):
            return Times(typed[0][rows], typed[1][rows], np.full(len(rows), np.nan), np.ones(len(rows), bool), {})
        words, codes = self.table.distinct(at)
        codes, times, problems = codes[rows], parse_times(words, self.entry.dates), Problems()
        wrong = np.flatnonzero(np.isin(codes, list(times.faults)))[: MOST_PROBLEMS_SHOWN + 1]
        labels = [self.table.distinct(column) for column in self.ids] if len(wrong) else []
        for row in wrong.tolist():
            word, remedy = words[codes[row]], times.faults[codes[row]]
            if says_total(word) or any(says_total(names[own[rows[row]]]) for names, own in labels):
                message = TOTALS_REMEDY
            else:
                fault = refusal(word, remedy) if word else "is empty; fill it in"
                message = f"{self.heading.names[at] or 'the time'} {fault}"
            problems += self._error(row, message).problems
            if "`dates`" in remedy:  # one key mends them all
                break
        problems.raise_any()
        return Times(times.wall[codes], times.offset[codes], times.length[codes], times.dated[codes], {})
