"""Dates, times and intervals as people write them. A cell matches one of the documented forms, or it is refused.

Two doubts are settled for a column as a whole: the order of day, month and year, and whether the end of
`10:00-11:00` is the end of an interval or an offset from UTC.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints

DateOrder = Literal["day_first", "month_first", "year_first"]

MINUTE, HOUR, DAY = 60, 3600, 86400  # times are whole seconds
_EPOCH = date(1970, 1, 1)
NO_DATE = (date(1900, 1, 1) - _EPOCH).days * DAY
"""The day of times that are written without one."""

_ORDERS: dict[DateOrder, str] = {"day_first": "dmy", "month_first": "mdy", "year_first": "ymd"}
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)}
# Only names that mean one offset everywhere: CST, IST and BST each mean several.
_ZONE_HOURS = {"wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_FIRST_YEAR, _LAST_YEAR = 1900, 2200  # any other is a slip of the pen
_FIRST_SHORT_YEAR = 70  # 70 is 1970, and 69 is 2069
_WIDEST_OFFSET = 14 * HOUR
_NEAREST_DAILY_OFFSET = 3 * HOUR  # 00:00-05:00 on one day after another is midnight in America

_DATE = r"(?:\d{1,4}|[a-z]{3,9})[-/. ] ?(?:\d{1,2}|[a-z]{3,9})[-/., ] ?\d{1,4}\.?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_OFFSET = r"[-+]\d\d(?::?\d\d)?"
_ZONE = rf"z|utc|gmt|{_OFFSET}|(?:utc|gmt) ?[-+]\d\d?(?::\d\d)?|\(?(?:utc|{'|'.join(_ZONE_HOURS)})\)?"
_STAMP = rf"(?:({_DATE})(?:,? |[t_]))?({_CLOCK})(?: ?({_ZONE}))?"
_MOMENT = re.compile(_STAMP, re.ASCII)
_INTERVAL = re.compile(rf"{_STAMP}(?: ?[-\u2013/] ?| to | bis ){_STAMP}", re.ASCII)
_DAY_ALONE = re.compile(_DATE, re.ASCII)
_BASIC_ISO = re.compile(rf"(\d{{4}})-?(\d\d)-?(\d\d)[t ](\d\d)(\d\d)?(\d\d)?(z|{_OFFSET})?", re.ASCII)
_DATE_PARTS = re.compile(r"(\w+)([-/. ]) ?(\w+)[-/., ] ?(\w+)\.?")
_CLOCK_PARTS = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?")
_EXAMPLE = "write it as 2024-06-21 13:00"


class Stamp(NamedTuple):
    """A point in time, with its date still as written."""

    day: str  # "" if there is none
    clock: int | None  # seconds since midnight
    offset: int | None  # from UTC, in seconds


class Spelling(NamedTuple):
    start: Stamp
    end: Stamp | None = None


@dataclass(frozen=True)
class Times:
    """A column of times, with an entry per cell. A cell at fault has a remedy in `faults`, and no meaning elsewhere."""

    wall: Ints  # the date and clock as written, in seconds since 1970
    offset: Floats  # from UTC, in seconds; NaN where none is written
    length: Floats  # of an interval, in seconds by its two stamps; NaN for a point in time
    dated: Flags
    faults: dict[int, str]


def time_kind(cell: str) -> Literal["", "date", "clock", "both"]:
    """What a cell holds, if it is spelt like a time."""
    spellings = _spellings(cell)
    if not spellings:
        return ""
    start = spellings[0].start
    return "clock" if not start.day else "date" if start.clock is None else "both"


def zone_offset(cell: str) -> int | None:
    """The offset from UTC, if the cell is a zone such as UTC, CEST, UTC+1 or +01:00, and nothing else."""
    text = cell.lower()
    return _offset(text) if len(text) > 2 and (text[0].isalpha() or ":" in text) and re.fullmatch(_ZONE, text) else None


def parse_times(cells: Sequence[str], order: DateOrder | None = None) -> Times:
    """`order` settles dates such as 01/02/2024. Without it, one order must fit the whole column, and only one."""
    candidates = [_spellings(cell) for cell in cells]
    faults = {row: _remedy(cells[row]) for row, found in enumerate(candidates) if not found}
    spellings = _offsets_or_intervals(candidates, faults)
    written = dict.fromkeys(stamp.day for spelling in spellings.values() for stamp in spelling if stamp and stamp.day)
    days, doubts = _settled_days(list(written), order)
    wall, dated = np.zeros(len(cells), np.int64), np.zeros(len(cells), bool)
    offset, length = np.full((2, len(cells)), np.nan)
    for row, (start, end) in spellings.items():
        if doubts and (doubt := doubts.get(start.day) or (end and doubts.get(end.day))):
            faults[row] = doubt
            continue
        wall[row], dated[row] = days[start.day] + (start.clock or 0), bool(start.day)
        if (own := end.offset if end and start.offset is None else start.offset) is not None:
            offset[row] = own
        if end:
            span = days[end.day or start.day] + (end.clock or 0) - wall[row]
            span -= 0 if start.offset is None or end.offset is None else end.offset - start.offset
            length[row] = span if end.day else span % DAY or DAY
    return Times(wall, offset, length, dated, faults)


def _spellings(cell: str) -> list[Spelling]:
    """The forms that a cell has: none, one, or a time with a negative offset and then an interval."""
    text = " ".join(cell.lower().split())
    found = []
    if moment := _MOMENT.fullmatch(text):
        if stamp := _stamp(*moment.groups()):
            found.append(Spelling(stamp))
        if "-" not in (moment[3] or ""):
            return found
    if interval := _INTERVAL.fullmatch(text):
        start, end = _stamp(*interval.groups()[:3]), _stamp(*interval.groups()[3:])
        is_offset = found and interval[2].count(":") != interval[5].count(":")  # an interval's ends are written alike
        if start and end and (start.day or not end.day) and not is_offset:
            found.append(Spelling(start, end))
    elif _DAY_ALONE.fullmatch(text) and _days(text):
        found.append(Spelling(Stamp(text, None, None)))
    elif basic := _BASIC_ISO.fullmatch(text):
        year, month, day, hour, minute, second, zone = basic.groups()
        if stamp := _stamp(f"{year}-{month}-{day}", f"{hour}:{minute or '00'}:{second or '00'}", zone):
            found.append(Spelling(stamp))
    return found


def _stamp(day: str | None, clock: str, zone: str | None) -> Stamp | None:
    seconds, offset = _seconds(clock), _offset(zone) if zone else None
    if seconds is None or (zone and offset is None) or (day and not _days(day)):
        return None
    return Stamp(day or "", seconds, offset)


@lru_cache(2048)  # a year of quarter-hours has 96 clocks and 366 dates in 35,136 cells
def _seconds(clock: str) -> int | None:
    parts = _CLOCK_PARTS.fullmatch(clock)
    assert parts
    hour, minute, second = int(parts[1]), int(parts[2]), float((parts[3] or "0").replace(",", "."))
    if parts[4]:
        if (hour > 12 and parts[4] == "am") or (hour == 0 and parts[4] == "pm"):
            return None
        hour = hour if hour > 12 else hour % 12 + 12 * (parts[4] == "pm")
    seconds = hour * HOUR + minute * MINUTE + round(second)
    return seconds if minute < 60 and second < 60 and seconds <= DAY else None


@lru_cache(64)
def _offset(zone: str) -> int | None:
    zone = zone.strip("()")
    if zone in _ZONE_HOURS:
        return _ZONE_HOURS[zone] * HOUR
    if not (parts := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)):
        return 0
    seconds = int(parts[2]) * HOUR + int(parts[3] or 0) * MINUTE
    return None if seconds > _WIDEST_OFFSET or parts[3] not in (None, "00", "30", "45") else int(f"{parts[1]}{seconds}")


@lru_cache(2048)
def _days(text: str) -> dict[DateOrder, int]:
    """The start of the day in each order that the date can be read in. One that is beyond doubt fits every order."""
    written = _DATE_PARTS.fullmatch(text)
    assert written
    parts, days = (written[1], written[3], written[4]), {}
    for order, letters in _ORDERS.items():
        day, month, year = (parts[letters.index(part)] for part in "dmy")
        short_year_first = order == "year_first" and len(year) == 2 and month in _MONTHS  # 21-Jun-24 is in 2024
        if len(year) in (2, 4) and len(day) <= 2 and (len(month) <= 2 or month in _MONTHS) and not short_year_first:
            with suppress(ValueError):
                century = 0 if len(year) == 4 else 1900 if int(year) >= _FIRST_SHORT_YEAR else 2000
                found = date(century + int(year), _MONTHS.get(month) or int(month), int(day))
                if _FIRST_YEAR <= found.year <= _LAST_YEAR:
                    days[order] = (found - _EPOCH).days * DAY
    beyond_doubt = len(parts[0]) == 4 or not "".join(parts).isdecimal()
    return dict.fromkeys(_ORDERS, *days.values()) if beyond_doubt and len(days) == 1 else days


def _settled_days(written: list[str], order: DateOrder | None) -> tuple[dict[str, int], dict[str, str]]:
    """The start of each day, and a remedy for those that are at fault or in doubt."""
    readings = {text: _days(text) for text in written}
    if order is None:
        for text, own in readings.items():
            if re.match(r"\d\d?\. ?\d", text):  # with dots, the day comes first
                readings[text] = {"day_first": own["day_first"]} if "day_first" in own else {}
    best = order or max(_ORDERS, key=lambda one: sum(one in own for own in readings.values()))
    fitting = {text: own for text, own in readings.items() if best in own}
    misfit = f"its day and month are in another order than {'`dates` says' if order else 'in the other rows'}"
    doubts = {text: f"{misfit}; {_EXAMPLE}" for text in readings if text not in fitting}
    rivals = [] if order else [one for one in _ORDERS if all(one in own for own in fitting.values())]
    for text, own in fitting.items():
        if other := next((one for one in rivals if own[one] != own[best]), None):
            either = " or ".join(str(np.datetime64(own[one] // DAY, "D")) for one in (best, other))
            doubts[text] = f"that could be {either}; give this file the key `dates`: {best} or {other}"
            break
    return {"": NO_DATE} | {text: own[best] for text, own in fitting.items()}, doubts


def _offsets_or_intervals(candidates: list[list[Spelling]], faults: dict[int, str]) -> dict[int, Spelling]:
    """One form for each cell that has any. An offset stays as it is but for summer time; an interval's end moves on."""
    chosen = {row: found[0] for row, found in enumerate(candidates) if found}
    behind = {  # those that may have a negative offset
        row: own.start
        for row, own in chosen.items()
        if len(candidates[row]) == 2 or (not own.end and (own.start.offset or 0) < 0)
    }
    if not behind:
        return chosen
    offsets = {stamp.offset for stamp in behind.values()}
    lengths = {(-(stamp.offset or 0) - (stamp.clock or 0)) % DAY for stamp in behind.values()}
    plain_intervals = any(own.end and own.start.offset is None for own in chosen.values())
    moves_on = len(offsets) > 2 or (len(offsets) == 2 and len(lengths) == 1)
    row, first = next(iter(behind.items()))
    if plain_intervals or moves_on or (len(lengths) == 1 and not first.day):
        for row in behind:
            if len(candidates[row]) == 2:
                chosen[row] = candidates[row][1]
            else:
                faults[row] = "its offset from UTC changes from row to row; write an interval as 10:00 - 11:00"
                del chosen[row]
    elif len(lengths) == 1 and len(candidates[row]) == 2:  # the same clock in every row, so nothing tells
        daily = len(behind) > 1 and first.clock == 0
        if min(lengths) < (_NEAREST_DAILY_OFFSET if daily else _WIDEST_OFFSET):
            faults[row] = "that could be an interval or an offset from UTC; write 10:00 - 11:00, or 10:00:00-11:00"
            del chosen[row]
    return chosen


def _remedy(cell: str) -> str:
    if re.fullmatch(r"[0-9.,]+", cell) and cell.count(".") < 2:
        return f"a bare number could be a step, an hour or a spreadsheet's date, so {_EXAMPLE}, or as 13:00"
    return _EXAMPLE
