"""Time zones for arrays of times, which are whole seconds since 1970."""

from bisect import bisect_left
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from p2pstudy.base.frozen import Flags, Ints
from p2pstudy.base.tables.dates import DAY

_YEAR = 365 * DAY
# One zone for each rule by which clocks change, to recognise a change in a file that names no zone.
_CHANGING = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Santiago", "America/Sao_Paulo"),
    *("America/Mexico_City", "Australia/Sydney", "Pacific/Auckland", "Africa/Cairo", "Asia/Jerusalem", "Asia/Tehran"),
)


def offsets_at(zone: str, instants: Ints) -> Ints:
    """How far local time is ahead of UTC at each instant."""
    if not len(instants):
        return instants
    years = range(int(instants.min()) // _YEAR, int(instants.max()) // _YEAR + 1)
    since, offset = np.array([change for year in years for change in _changes(zone, year)]).T
    return offset[np.searchsorted(since, instants, "right") - 1]


def instants_of(zone: str, wall: Ints) -> tuple[Ints, Ints, Flags]:
    """The first and the last instant at which the zone's clocks show each time, and whether they ever do.

    The two differ in autumn's repeated hour. A time in spring's missing hour is placed as if clocks had not changed.
    """
    before, after = offsets_at(zone, wall - DAY), offsets_at(zone, wall + DAY)
    fits_before, fits_after = offsets_at(zone, wall - before) == before, offsets_at(zone, wall - after) == after
    first = np.where(fits_after & ~fits_before, wall - after, wall - before)
    return first, np.where(fits_after, wall - after, first), fits_before | fits_after


def clocks_go_back(wall: Ints) -> Flags:
    """Which times are shown twice in some zone."""
    return np.any([np.not_equal(*instants_of(zone, wall)[:2]) for zone in _CHANGING], axis=0)


def clocks_go_forward(wall: Ints) -> Flags:
    """Which times are skipped in some zone."""
    return np.any([~instants_of(zone, wall)[2] for zone in _CHANGING], axis=0)


@cache  # a year costs 400 look-ups, and a long table asks for each of its meters
def _changes(zone: str, year: int) -> list[tuple[int, int]]:
    """The offset at the start of the `year`-th span of 365 days since 1970, and each change within it."""

    def offset(instant: int) -> int:
        ahead = datetime.fromtimestamp(instant, ZoneInfo(zone)).utcoffset()
        return int(ahead.total_seconds()) if ahead else 0

    found = [(year * _YEAR, offset(year * _YEAR))]
    for day in range(year * _YEAR, (year + 1) * _YEAR, DAY):
        if (new := offset(day + DAY)) != found[-1][1]:
            found.append((day + bisect_left(range(day, day + DAY), True, key=lambda at: offset(at) == new), new))
    return found
