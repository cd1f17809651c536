"""Dates and times as people write them. One order of day, month and year must fit a whole column, and only one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Literal

DateOrder = Literal["day_first", "month_first", "year_first"]

NO_DATE = date(1900, 1, 1)
"""The day of times that are written without one."""

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)}
_CLOCK = re.compile(
    r"(?:^|,? +|T)(?P<hour>\d{1,2}):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_DAY = re.compile(r"(\w+)([-/. ]) ?(\w+)[-/., ] ?(\w+)\.?")
_ORDERS = ("dmy", "mdy", "ymd")
_EXAMPLE = "write it as 2024-06-21 13:00"


def parse_times(cells: Sequence[str]) -> tuple[list[datetime], dict[int, str]]:
    """The times, and a remedy for each row at fault, whose time is `datetime.min`."""
    readings = [_readings(cell) for cell in cells]
    faults = {row: _remedy(cells[row]) for row, reading in enumerate(readings) if not reading}
    best = max(_ORDERS, key=lambda order: sum(order in reading for reading in readings))
    times = [reading.get(best, datetime.min) for reading in readings]
    rivals = [order for order in _ORDERS if all(order in reading for reading in readings if best in reading)]
    first = next((time for time in times if time != datetime.min), datetime.min)
    in_doubt = False
    for row, (reading, time) in enumerate(zip(readings, times, strict=True)):
        if reading and best not in reading:
            faults[row] = f"its day and month are in another order than in the other rows; {_EXAMPLE}"
        elif reading and (time.tzinfo is None) != (first.tzinfo is None):
            faults[row] = "give every row an offset from UTC, or none"
        elif reading and not in_doubt and (others := [reading[order] for order in rivals if reading[order] != time]):
            faults[row] = (
                f"that could be {time:%Y-%m-%d} or {others[0]:%Y-%m-%d}, so write the column's dates like that"
            )
            in_doubt = True
    return [datetime.min if row in faults else time for row, time in enumerate(times)], faults


def _readings(cell: str) -> dict[str, datetime]:
    """What the cell means in each order that it can be read in."""
    if cell[4:5] == "-":
        with suppress(ValueError):
            return dict.fromkeys(_ORDERS, datetime.fromisoformat(cell))
    cell = " ".join(cell.split())
    clock = _CLOCK.search(cell)
    days = _days(cell[: clock.start()] if clock else cell) if cell else {}
    try:
        return {order: _at(day, clock) for order, day in days.items()}
    except (ValueError, OverflowError):
        return {}


def _days(text: str) -> dict[str, date]:
    if not text:
        return dict.fromkeys(_ORDERS, NO_DATE)
    if not (written := _DAY.fullmatch(text.lower())):
        return {}
    parts, days = (written[1], written[3], written[4]), {}
    for order in ("dmy", "ymd") if written[2] == "." else _ORDERS:  # nobody writes the month first with dots
        day, month, year = (parts[order.index(part)] for part in "dmy")
        short_year_first = order == "ymd" and len(year) == 2 and (written[2] == "." or month in _MONTHS)
        if len(year) in (2, 4) and len(day) <= 2 and not short_year_first:
            with suppress(ValueError):
                days[order] = date(int(year) + 2000 * (len(year) == 2), _MONTHS.get(month) or int(month), int(day))
    beyond_doubt = len(parts[0]) == 4 or not "".join(parts).isdecimal()
    return dict.fromkeys(_ORDERS, *days.values()) if beyond_doubt and len(days) == 1 else days


def _at(day: date, clock: re.Match[str] | None) -> datetime:
    if clock is None:
        return datetime(day.year, day.month, day.day)
    hour, zone = int(clock["hour"]), (clock["zone"] or "").upper().replace("UTC", "Z")
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"].lower() == "pm")
    if hour == 24 and not clock["rest"].strip("0:."):
        day, hour = day + timedelta(days=1), 0
    return datetime.fromisoformat(f"{day} {hour:02}:{clock['rest']}{zone}")


def _remedy(cell: str) -> str:
    if re.fullmatch(r"[0-9.,]+", cell) and cell.count(".") < 2:
        return f"a bare number could be a step, an hour or a spreadsheet's date, so {_EXAMPLE}, or as 13:00"
    return _EXAMPLE
