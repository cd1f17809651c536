"""One file's series, from any of its layouts: wide, long, a row per day, or rows by slot."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from p2pstudy.base.errors import InputError, bad_file, listing, suggestion
from p2pstudy.base.frozen import Ints
from p2pstudy.base.tables.by_column import Numbers, TableFile, Wanted
from p2pstudy.base.tables.cells import UNSAVED_REMEDY, name_fault, plain_name
from p2pstudy.base.tables.dates import DAY, NO_DATE, parse_times, time_kind
from p2pstudy.base.tables.labels import warn_of_alike
from p2pstudy.base.tables.units import split_unit
from p2pstudy.series.heading import SeriesHeading, find_heading
from p2pstudy.series.settings import SeriesFile
from p2pstudy.series.stated_units import StatedUnits, unit_columns
from p2pstudy.series.time_columns import TimeColumns, zone_columns
from p2pstudy.series.timeline import Stamps

BY_SLOT = "rows by slot"

_HOURS_A_DAY = 25  # at most; with more columns than that, a power and an energy per step are not one number
_MARKS = {"point": ".", "comma": ",", None: None}


@dataclass(frozen=True, eq=False)
class Recorded:
    """A series as its file has it."""

    name: str  # its header or id, or what `names` calls it
    unit: str  # as the file states it; "" if it does not
    stamps: Stamps
    numbers: Numbers
    cells: Ints  # for each row of `stamps`, its place in `numbers`
    lines: Ints  # of the table's rows; `numbers` is one of its columns, or several end to end
    entry: SeriesFile
    layout: str
    by_header: bool  # whether `name` is a header, so that it also goes by that header without its unit

    def line(self, row: int) -> int:
        return int(self.lines[self.cells[row] % len(self.lines)])

    def error(self, row: int, message: str) -> InputError:
        return bad_file(self.stamps.path, message, self.line(row))


@dataclass(frozen=True)
class Contents:
    entry: SeriesFile
    layout: str
    series: list[Recorded]
    remarks: list[str]  # the headers of columns without a number
    doubts: list[str]  # warnings about how the file was read, for a study that uses it


def read_file(entry: SeriesFile) -> Contents:
    file = TableFile(entry.file)
    reading = _Reading(file, find_heading(entry.file, file.layouts, entry), entry)
    return reading.contents()


class _Reading:
    """Decides the layout from the header, and reads the columns that it needs."""

    def __init__(self, file: TableFile, heading: SeriesHeading, entry: SeriesFile) -> None:
        self.heading, self.entry, names = heading, entry, heading.names
        self.ids = [heading.column(name, "id") for name in entry.ids]
        self.clocks = [at for at, name in enumerate(names) if ":" in name and time_kind(split_unit(name)[0]) == "clock"]
        self.clocks = self.clocks if len(self.clocks) > 1 and not entry.value else []
        slot = None if heading.kinds or entry.time else heading.find("slot")
        self.starts, self.ends = ([slot], []) if slot is not None else heading.time_columns(entry.times)
        self.layout = (
            BY_SLOT if slot is not None else "a row per day" if self.clocks else "long" if self.ids else "wide"
        )
        units = [at for at in unit_columns(heading) if at not in self.ids]
        self.zones = zone_columns(heading)
        unnamed = [at for at, name in enumerate(names) if not name and at not in (*self.starts, *units, *self.zones)]
        text = [*self.starts, *self.ends, *self.ids, *units, *self.zones, *unnamed]
        self.values = self._value_columns([at for at in range(len(names)) if at not in (*text, *heading.kinds)])
        if both := set(self.values) & set(text):
            raise heading.error(f'has "{names[both.pop()]}" named both as values and as times or ids; mend its keys')
        header = heading.last_line, names
        self.table = file.read(Wanted(heading.layout, header, heading.sample, text, self.values, _MARKS[entry.decimal]))
        self._check_unnamed(unnamed)
        self._last_stamps: Stamps | None = None
        self.units = StatedUnits(heading, self.table, units)

    def _value_columns(self, free: list[int]) -> list[int]:
        heading, entry = self.heading, self.entry
        if self.clocks:
            return self.clocks
        if entry.value:
            return [heading.column(entry.value, "value")]
        if entry.names and not self.ids:
            return sorted(set(self._named().values()))
        return free

    def _named(self) -> dict[str, int]:
        return {name: self.heading.column(header, "names") for name, header in (self.entry.names or {}).items()}

    def _check_unnamed(self, columns: list[int]) -> None:
        for at in columns:
            filled = self.table.filled(at, np.arange(len(self.table)))
            row_numbers = at == 0 and all(map(str.isdecimal, filter(None, self.table.distinct(0)[0])))  # a data frame's
            if filled.any() and not row_numbers:
                message = f"has a value in column {at + 1}, which has no header; name or empty it"
                raise bad_file(self.table.path, message, int(self.table.lines[np.argmax(filled)]))

    def contents(self) -> Contents:
        numbers = {at: self.table.numbers(at) for at in self.values}
        filled = np.zeros(len(self.table), bool)
        for column in numbers.values():
            filled |= ~np.isnan(column.values)
        remarks = [at for at, column in numbers.items() if np.isnan(column.values).all() and not self._is_asked(column)]
        in_use, bare = filled.copy(), np.flatnonzero(~filled)  # a row with neither a value nor a time is empty
        in_use[bare] = np.any([self.table.filled(at, bare) for at in (*self.starts, *self.ids)], axis=0)
        cells = np.flatnonzero(in_use)
        if not len(cells):
            raise self.heading.error("has neither times nor values in the columns that its keys name; check them")
        times = TimeColumns(self.table, self.heading, self.entry, cells, self.ids, self.zones)
        if self.layout == BY_SLOT:
            stamps = times.slots(self.starts[0], filled[cells])
        else:
            stamps = times.stamps(self.starts, self.ends, filled[cells])
        numbers = {at: column for at, column in numbers.items() if at not in remarks}
        if not numbers:
            raise self.heading.error("has no column of numbers beside its times; add one for each series")
        if self.clocks:
            series = self._by_day(stamps, cells, list(numbers.values()))
        elif self.ids:
            series = self._long(stamps, cells, numbers)
        else:
            series = self._wide(stamps, cells, numbers)
        remarks_named = [] if self.ids else [self.heading.names[at] for at in remarks]
        first = series[0].stamps
        doubts = [
            times.doubt_of_stamps(self.starts, first),
            times.doubt_of_zone(first),
            "" if self.entry.unit else self.units.doubt(),
        ]
        if len(self.clocks) > _HOURS_A_DAY and not (self.entry.unit or series[0].unit):
            remedy = "if they are the energy of each step, give it the key `unit`, such as kWh"
            doubts.append(f"{self.table.path.name} states no unit, so its values are taken as they are; {remedy}")
        return Contents(self.entry, self.layout, series, remarks_named, list(filter(None, doubts)))

    def _is_asked(self, column: Numbers) -> bool:
        """A column without a number is a remark, unless the study names it or its cells are nearly numbers."""
        if self.clocks or self.entry.value or (self.entry.names and not self.ids):
            return True
        remedy = column.remedies[0] if column.remedies else ""
        return any(words in remedy for words in ("thousands", "without a unit", "negative number", UNSAVED_REMEDY))

    def _wide(self, stamps: Stamps, cells: Ints, numbers: dict[int, Numbers]) -> list[Recorded]:
        headers = self.heading.names
        counts = Counter(headers if self.entry.names else (headers[at] for at in numbers))
        if twice := [headers[at] for at in numbers if counts[headers[at]] > 1]:
            raise self.heading.error(f'has two columns called "{twice[0]}"; keep one')
        named = self._named() or {headers[at]: at for at in numbers}
        if missing := [headers[at] for at in named.values() if at not in numbers]:
            raise self.heading.error(f'has "{missing[0]}" in `names`, but `value` names another column; keep one key')
        series = []
        for name, at in named.items():
            is_factor = self.layout == BY_SLOT and not headers[at].endswith(("]", ")"))  # even if it is called pv_kw
            series.append(
                self._recorded(name, "" if is_factor else self.units.of(at, cells), stamps, numbers[at], cells)
            )
        return series

    def _recorded(self, name: str, unit: str, stamps: Stamps, numbers: Numbers, cells: Ints) -> Recorded:
        """A meter with the same times as the one before shares them, so that they are worked out and held once."""
        before = self._last_stamps
        if before is None or (stamps is not before and not _same_times(stamps, before)):
            self._last_stamps = before = stamps
        by_header = not (self.ids or self.clocks or self.entry.names)
        return Recorded(name, unit, before, numbers, cells, self.table.lines, self.entry, self.layout, by_header)

    def _long(self, stamps: Stamps, cells: Ints, numbers: dict[int, Numbers]) -> list[Recorded]:
        if len(numbers) > 1:
            found = listing(f'"{self.heading.names[at]}"' for at in numbers)
            remedy = "name the one to read with the key `value`, or if they are a day's steps, head them with times"
            raise self.heading.error(f"has numbers in the columns {found}; {remedy}")
        ((at, column),) = numbers.items()
        series = []
        for name, rows in self._rows_by_id(cells).items():
            unit = self.units.of(at, cells[rows])
            series.append(self._recorded(name, unit, _rows_of(stamps, rows), column, cells[rows]))
        return series

    def _by_day(self, days: Stamps, cells: Ints, columns: list[Numbers]) -> list[Recorded]:
        heading, count = self.heading, len(self.table)
        clocks = parse_times([split_unit(heading.names[at])[0] for at in self.clocks])
        if clocks.faults:
            raise heading.error(f'has the column "{heading.names[self.clocks[min(clocks.faults)]]}"; head it as 13:00')
        if (days.wall % DAY).any() or not days.dated:
            odd = int(np.argmax(days.wall % DAY != 0))
            raise days.error(odd, "has a column for each time of day, so each row needs a date without a time")
        clock = clocks.wall - NO_DATE
        ends_day = clock[-1] % DAY == 0 and np.isnan(clocks.length[-1])
        if ends_day and self.entry.stamps == "start":
            raise heading.error(f"ends its days with {heading.names[self.clocks[-1]]}, so remove `stamps: start`")
        clock[-1] = DAY if ends_day else clock[-1]
        again = np.array([time in clock[:at] for at, time in enumerate(clock)])  # columns for autumn's repeated hour
        wrong = np.concatenate([column.wrong + at * count for at, column in enumerate(columns)])
        values = np.concatenate([column.values for column in columns])
        numbers = Numbers(values, wrong, [remedy for column in columns for remedy in column.remedies])
        series = []
        for name, rows in self._rows_by_id(cells).items():
            rows = rows[np.argsort(days.wall[rows], kind="stable")]
            row, column = np.repeat(rows, len(clock)), np.tile(np.arange(len(clock)), len(rows))
            filled = ~np.isnan(values[column * count + cells[row]])
            row, column, filled = (part[filled | ~again[column]] for part in (row, column, filled))
            own = {"wall": days.wall[row] + clock[column], "length": clocks.length[column], "filled": filled}
            stamps = replace(_rows_of(days, row), **own, at_end=days.at_end or bool(ends_day))
            unit = self.units.of(self.clocks[0], cells[rows])
            places = (column * count + cells[row]).astype(np.int32)  # as many as there are values, so kept small
            series.append(self._recorded(name, unit, stamps, numbers, places))
        return series

    def _rows_by_id(self, cells: Ints) -> dict[str, Ints]:
        """The positions in `cells` of each series, by the name that the study uses. Without `id`, the file's name."""
        names, codes = [self.entry.file.stem], np.zeros(len(cells), np.intp)
        for number, at in enumerate(self.ids):
            words, own = self.table.distinct(at)
            for code, word in enumerate(words):
                if (fault := name_fault(word)) and (wrong := own[cells] == code).any():
                    found = f"{self.heading.names[at]} {fault}"
                    raise bad_file(self.table.path, found, int(self.table.lines[cells[np.argmax(wrong)]]))
            pairs = codes * len(words) + own[cells]
            used, codes = np.unique(pairs, return_inverse=True) if number else (np.arange(len(words)), pairs)
            before = [f"{names[pair // len(words)]} " * bool(number) for pair in used.tolist()]
            names = [
                start + plain_name(words[pair % len(words)]) for start, pair in zip(before, used.tolist(), strict=True)
            ]
        first = {name: code for code, name in reversed(list(enumerate(names)))}
        codes = np.array([first[name] for name in names], np.min_scalar_type(len(names)))[codes]
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=len(names)))[:-1])
        found_rows = {name: rows for name, rows in zip(names, parts, strict=True) if len(rows)}
        warn_of_alike(found_rows, f"{self.table.path.name}: {listing(self.entry.ids)}")
        if not self.entry.names:
            return found_rows
        for wanted in self.entry.names.values():
            if wanted not in found_rows:
                raise self.heading.error(
                    f'has no series "{wanted}", which `names` names; {suggestion(wanted, found_rows)}'
                )
        return {name: found_rows[wanted] for name, wanted in self.entry.names.items()}


def _same_times(one: Stamps, other: Stamps) -> bool:
    fields = ("wall", "filled", "offset", "length")
    return all(getattr(one, name).tobytes() == getattr(other, name).tobytes() for name in fields)


def _rows_of(stamps: Stamps, rows: Ints) -> Stamps:
    arrays: dict[str, Any] = {
        name: getattr(stamps, name)[rows] for name in ("line", "wall", "offset", "length", "filled")
    }
    return replace(stamps, **arrays)
