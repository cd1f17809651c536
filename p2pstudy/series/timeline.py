"""From times as a file writes them to steps in order: stamps at the end, intervals, and both changes of the clock."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import InputError, bad_file
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.tables.dates import DAY, HOUR, MINUTE
from p2pstudy.series.axis import clock_label
from p2pstudy.series.zones import instants_of, offsets_at

OWN_OFFSETS = "own offsets"

_LONE_STEP = HOUR  # the length of a series' only row
FEWEST_FOR_A_STEP = 12  # rows at even distances that show a step of their own, and not a run of gaps
_MOST_STRAYS = 0.02  # as a share of the rows; more empty rows between the others are gaps of a finer step


@dataclass(frozen=True)
class Timeline:
    """The steps that a series has rows for, in order. A row is a position in its `Stamps`."""

    start: Ints  # in UTC if the file has a zone, and else by its own clock
    length: Ints
    offset: Ints  # of local time from UTC
    row: Ints
    stated: bool  # whether the lengths are the file's own, and not merely its shortest step
    repeats: Ints  # for each row that repeats a time, the step that it repeats and the row
    skipped: Ints  # for each row in spring's missing hour, about when that is and the row

    @property
    def end(self) -> int:
        return int(self.start[-1] + self.length[-1])

    def within(self, begin: int, end: int) -> slice:
        """The steps that reach into a period."""
        first = np.searchsorted(self.start + self.length, begin, "right")
        return slice(int(first), int(np.searchsorted(self.start, end)))

    def for_period(self, begin: int, end: int) -> "Timeline":
        """A file may change its step, as day-ahead prices did from hours to quarter-hours. The period's own counts."""
        inside = self.within(begin, end)
        steps = np.diff(self.start[inside.start : inside.stop + 1])
        if self.stated or len(steps) < FEWEST_FOR_A_STEP or np.ptp(steps) or steps[0] == self.length[0]:
            return self
        return replace(self, length=np.minimum(np.diff(self.start, append=self.start[-1] + steps[0]), steps[0]))


@dataclass(frozen=True, eq=False)
class Stamps:
    """The times of a series' rows as its file writes them, in its order. Series with equal times share one."""

    path: Path
    line: Ints  # of the first series that has these times
    wall: Ints
    offset: Floats  # NaN where none is written
    length: Floats  # of an interval; NaN for a point in time
    filled: Flags  # whether the row has a value
    timezone: str | None
    at_end: bool
    dated: bool

    @property
    def zone(self) -> str:
        return self.timezone or ("" if np.isnan(self.offset[0]) else OWN_OFFSETS)

    @property
    def has_intervals(self) -> bool:
        return not np.isnan(self.length[0])

    def error(self, row: int, message: str) -> InputError:
        return bad_file(self.path, message, int(self.line[row]))

    @cached_property
    def timeline(self) -> Timeline:
        rows = self._without_empty_strays()
        if self.dated and np.sign(np.diff(self.wall[rows])).sum() < 0:  # the newest row comes first
            rows = rows[::-1]
        is_interval = ~np.isnan(self.length)
        if is_interval.any() and not is_interval.all():
            odd = int(np.argmax(is_interval != is_interval[0]))
            raise self.error(odd, "has intervals in some rows and single times in others; write them alike")
        wall = self._with_ends_of_days(rows)
        if not self.at_end or is_interval.any():
            return self._placed(rows, wall, 0)
        step = _shortest(wall, _LONE_STEP)
        if self.timezone and np.isnan(self.offset).all():
            # The step that ends as clocks change is stamped by the old time in some files, and by the new in others.
            return min(self._placed(rows, wall - step, 0), self._placed(rows, wall, step), key=self._flaws)
        return self._placed(rows, wall, _shortest(wall - np.nan_to_num(self.offset[rows]).astype(int), step))

    def _without_empty_strays(self) -> Ints:
        """The rows, but for the odd one that has no value and lies between two steps, as a meter's log entry does."""
        if self.filled.all() or np.count_nonzero(self.filled) < FEWEST_FOR_A_STEP:
            return np.arange(len(self.wall))
        times = self.wall[self.filled]
        stray = ~self.filled & ((self.wall - times[0]) % min(_shortest(times, HOUR), HOUR) != 0)
        return np.flatnonzero(~stray) if stray.mean() < _MOST_STRAYS else np.arange(len(self.wall))

    def _flaws(self, timeline: Timeline) -> int:
        holes = np.count_nonzero(np.diff(timeline.start) != timeline.length[:-1])
        empty = np.count_nonzero(~self.filled[timeline.row])
        return int(holes + empty + len(timeline.repeats) + np.count_nonzero(self.filled[timeline.skipped[:, 1]]))

    def _with_ends_of_days(self, rows: Ints) -> Ints:
        """Some files stamp a day's last step 00:00 and keep that day's date."""
        wall = self.wall[rows]
        back = np.append(False, (wall[1:] % DAY == 0) & (wall[:-1] - wall[1:] > DAY / 2) & (wall[:-1] - wall[1:] < DAY))
        if back.any() and (self.at_end or np.isin(wall[back], wall[~back]).sum() < back.sum()):
            if not self.at_end:
                found = "has 00:00 after the evening of the same day, as the end of that day"
                raise self.error(rows[np.argmax(back)], f"{found}; give this file the key `stamps: end`")
            wall = wall + DAY * back
        if not self.dated and (wrong := np.flatnonzero(np.diff(wall - np.nan_to_num(self.offset[rows])) <= 0) + 1).size:
            found = f"{clock_label(wall[wrong[0]])} is not after the row before"
            raise self.error(rows[wrong[0]], f"{found}; sort the rows, or give their dates, as in 2024-06-21 13:00")
        return wall

    def _placed(self, rows: Ints, wall: Ints, back: int) -> Timeline:
        """`back` is taken off each instant, to get from the end of a step to its start."""
        written = self.offset[rows]
        start, exists = wall - np.nan_to_num(written).astype(int), np.ones(len(rows), bool)
        if self.timezone and (local := np.isnan(written)).any():
            first, last, shown = instants_of(self.timezone, wall)
            start = np.where(local, np.where(_in_second_pass(wall, first != last), last, first), start)
            exists = shown | ~local
        if not exists.any():
            raise self.error(rows[0], f"has only times that clocks skip in {self.timezone}; check `timezone`")
        start = start - back
        order = np.flatnonzero(exists)[np.argsort(start[exists], kind="stable")]
        is_new = np.append(True, np.diff(start[order]) > 0)
        kept = order[is_new]
        offset = offsets_at(self.timezone, start[kept]) if self.timezone else np.nan_to_num(written[kept]).astype(int)
        if back and not self.timezone:  # a step starts with the offset that the one before ended with
            offset = np.append(offset[:1], offset[:-1])
        length, stated = self._lengths(start[kept], offset, self.length[rows[kept]])
        repeats = np.column_stack([(np.cumsum(is_new) - 1)[~is_new], rows[order[~is_new]]])
        skipped = np.column_stack([start[~exists], rows[~exists]])
        return Timeline(start[kept], length, offset, rows[kept], stated, repeats, skipped)

    def _lengths(self, start: Ints, offset: Ints, written: Floats) -> tuple[Ints, bool]:
        distance = np.diff(start)
        if not np.isnan(written[0]):
            length = written.astype(int)
            length += length % MINUTE == MINUTE - 1  # an end such as 10:14:59 or 10:14 is meant to be included
            length += MINUTE * (length % (5 * MINUTE) == 4 * MINUTE)
            # Across a change of the clock, an interval by its stamps is an hour too long, or ends before it starts.
            usual = int(np.median(length[length > 0])) if (length > 0).any() else _LONE_STEP
            room = np.append(distance, length[-1] if 0 < length[-1] < DAY - HOUR else usual)
            longer = np.append(np.diff(offset) < 0, False) & (room == length + HOUR)
            return np.where(longer, room, np.minimum(np.where(length > 0, length, usual), room)), True
        step, by_clock = _shortest(start + offset, _LONE_STEP), np.diff(start + offset)
        if step > HOUR and np.ptp(offset) and distance.max() > HOUR and not (by_clock % step).any():
            # The steps go by the clock, as days do, of which one has 23 hours.
            return np.append(np.where(by_clock == step, distance, np.minimum(distance, step)), step), True
        return np.full(len(start), _shortest(start, _LONE_STEP)), False


def _shortest(times: Ints, otherwise: int) -> int:
    distance = np.diff(np.sort(times))
    return int(distance[distance > 0].min()) if distance.any() else otherwise


def _in_second_pass(wall: Ints, twice: Flags) -> Flags:
    """Which rows of autumn's repeated hour are its second pass. They are told apart by their order."""
    second = np.zeros(len(wall), bool)
    for day in np.unique(wall[twice] // DAY):
        rows = np.flatnonzero(twice & (wall // DAY == day))
        turns = np.flatnonzero(np.diff(wall[rows]) <= 0)
        if len(turns) == 1:
            second[rows[turns[0] + 1 :]] = True
        elif len(turns):  # sorted by the clock, so that each time comes twice in a row
            second[rows] = [np.count_nonzero(wall[rows[:at]] == wall[row]) % 2 for at, row in enumerate(rows)]
        elif rows[0] == 0 and len(rows) < len(wall):  # the file starts within the second pass
            second[rows] = True
    return second
