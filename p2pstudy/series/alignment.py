"""Series from several files on one axis: the zone, the period, the slot, and what becomes of gaps."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import InputError, Problems, bad_file, bad_setting, listing
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_SERIES_VALUES
from p2pstudy.base.settings import Units
from p2pstudy.base.tables.dates import DAY, HOUR
from p2pstudy.series.axis import TimeAxis, clock_label, duration
from p2pstudy.series.layouts import BY_SLOT, Recorded
from p2pstudy.series.settings import Period
from p2pstudy.series.timeline import OWN_OFFSETS, Stamps, Timeline
from p2pstudy.series.values import NEEDS_ZONE, Role, values_of, when
from p2pstudy.series.zones import clocks_go_forward, instants_of, offsets_at

Pieces = Sequence[Recorded]
"""One series, from each of the files that have it, such as a file for each month."""

_MOST_FAULTY_SERIES = 8
_USUAL_STEPS = 20  # if a file has this many of one step, then one or two shorter ones are stray times


@dataclass(frozen=True)
class Clock:
    """The study's local time: that of a zone, that of a file's own offsets, or the files' clock as it is."""

    zone: str
    own: Timeline

    def offsets(self, instants: Ints) -> Ints:
        if self.zone in ("", OWN_OFFSETS):
            return self.own.offset[np.maximum(np.searchsorted(self.own.start, instants, "right") - 1, 0)]
        return offsets_at(self.zone, instants)

    def label(self, instant: int) -> str:
        return clock_label(instant + self.offsets(np.array([instant]))[0])

    def midnight(self, day: date, days_later: int = 0) -> int:
        wall = np.array([((day - date(1970, 1, 1)).days + days_later) * DAY])
        if self.zone in ("", OWN_OFFSETS):
            return int((wall - self.offsets(wall - self.offsets(wall)))[0])
        return int(instants_of(self.zone, wall)[0][0])


def common_clock(used: Sequence[Recorded], timezone: str | None) -> Clock:
    """`used` are in the order of their files, and `timezone` is the first that the study gives."""
    first = used[0]
    for series in used:
        pair = sorted((first, series), key=lambda one: (one.layout != BY_SLOT, one.stamps.dated, bool(one.stamps.zone)))
        path, other = pair[0].stamps.path, pair[1].stamps.path.name
        if (first.layout == BY_SLOT) != (series.layout == BY_SLOT):
            raise bad_file(path, f"has rows by slot, but {other} has times; give both files times, or both slots")
        if first.stamps.dated != series.stamps.dated:
            raise bad_file(path, f"has times without dates, but {other} has dates; give its rows dates too")
        if bool(first.stamps.zone) != bool(series.stamps.zone):
            found = f"has no time zone, but {other} has one, so their times cannot be matched"
            raise bad_file(path, f"{found}; give this file the key `timezone`, such as Europe/Berlin or UTC")
    return Clock((timezone or OWN_OFFSETS) if first.stamps.zone else "", first.stamps.timeline)


def common_period(
    series: Mapping[str, Pieces], roles: Mapping[str, Role], clock: Clock, period: Period | None
) -> tuple[int, int]:
    """What all the agents' series cover, cut to `period`. Prices must cover that too."""
    covers = {
        name: (min(int(one.stamps.timeline.start[0]) for one in own), max(one.stamps.timeline.end for one in own))
        for name, own in series.items()
    }
    meters = {name: cover for name, cover in covers.items() if not roles[name].is_price} or covers

    def words(name: str) -> str:
        first, last = map(clock.label, covers[name])
        return f"{name} in {series[name][0].stamps.path.name} runs from {first} to {last}"

    latest, earliest = max(meters, key=lambda name: meters[name][0]), min(meters, key=lambda name: meters[name][1])
    begin, end = meters[latest][0], meters[earliest][1]
    if begin >= end:
        found = f"has no time in common with another series: {words(earliest)}, and {words(latest)}"
        raise bad_file(series[latest][0].stamps.path, f"{found}; give series of the same period")
    ends = []
    for side, name, day in ((0, latest, period and period.first), (1, earliest, period and period.last)):
        own, is_shared = meters[name][side], len({cover[side] for cover in meters.values()}) == 1
        asked = clock.midnight(day, side) if day else own
        lacking = asked - own if side else own - asked
        if day and (lacking >= DAY - HOUR * is_shared or (lacking > 0 and not is_shared)):
            raise bad_setting("agents.period", f"{('starts', 'ends')[side]} on {day}, but {words(name)}; shorten it")
        if lacking > 0 or not (day or is_shared):
            warn(f"the period {('starts', 'ends')[side]} at {clock.label(own)}, since {words(name)}")
        ends.append(own if lacking > 0 else asked)
    if ends[0] >= ends[1]:
        raise bad_setting("agents.period", f"lies outside the series: {words(earliest)}; change it")
    for name, (first, last) in covers.items():
        if first > ends[0] or last < ends[1]:
            found = f"does not cover the period, from {clock.label(ends[0])} to {clock.label(ends[1])}: {words(name)}"
            raise bad_file(series[name][0].stamps.path, f"{found}; extend it, or shorten the period")
    return ends[0], ends[1]


class Alignment:
    """Puts series on the slots of their finest step, from `begin` to `end`."""

    def __init__(self, used: Sequence[Recorded], clock: Clock, begin: int, end: int, units: Units) -> None:
        self.clock, self.units = clock, units
        shared = {series.stamps: series for series in reversed(used)}
        self.timelines = {  # ends of steps were turned into starts by the file's shortest step, so that step must stay
            stamps: stamps.timeline if stamps.at_end else stamps.timeline.for_period(begin, end) for stamps in shared
        }
        self.steps = {
            stamps: _step(shared[stamps], timeline, inside)
            for stamps, timeline in self.timelines.items()
            if (inside := timeline.within(begin, end)).start < inside.stop
        } or {stamps: int(timeline.length[0]) for stamps, timeline in self.timelines.items()}
        finest = min(self.steps, key=self.steps.__getitem__)
        step, origin = self.steps[finest], self._origin(finest, begin, end)
        for stamps, own in self.steps.items():
            if own % step or (self._origin(stamps, begin, end) - origin) % step:
                found = f"has steps of {duration(own)} from {clock.label(self._origin(stamps, begin, end))}"
                other = f"those of {duration(step)} from {clock.label(origin)} in {finest.path.name}"
                raise bad_file(stamps.path, f"{found}, which do not fit {other}; check `timezone`, or resample one")
        first, count = begin + (origin - begin) % step, (end - begin - (origin - begin) % step) // step
        names = {series.name for series in used}
        if not 0 < count * len(names) <= MAX_SERIES_VALUES:
            found = f"gives {count:,} slots of {duration(step)} for {len(names):,} series"
            raise bad_file(finest.path, f"{found}; it must be 1 to {MAX_SERIES_VALUES:,} values, so check its times")
        start = first + step * np.arange(count)
        self.axis = TimeAxis(start, clock.offsets(start), step, clock.zone)
        self.begin, self.end = first, first + step * count
        self.filled: dict[Path, Counter[str]] = {}  # how many slots of each series were gaps
        self._last: tuple[Stamps | None, Ints, Flags] = (None, start, start > 0)

    def all_values(self, series: Mapping[str, Pieces], roles: Mapping[str, Role]) -> Floats:
        """Series by slots."""
        found, problems = np.empty((len(series), len(self.axis))), Problems()
        for row, (name, pieces) in enumerate(series.items()):
            with problems.gathering():
                found[row] = self._values(pieces, roles[name])
            if len(problems) >= _MOST_FAULTY_SERIES:
                break
        problems.raise_any()
        for path, counts in self.filled.items():
            rule = next(one.entry.gaps for own in series.values() for one in own if one.stamps.path == path)
            how = "with zeros" if rule == "zero" else "by interpolation"
            each = listing(f"{count:,} of {name}" for name, count in counts.most_common())
            size = f"{counts.total():,} {'value was' if counts.total() == 1 else 'values were'} missing"
            warn(f"{path.name}: {size} and filled {how}, in {len(self.axis):,} slots: {each}")
        return found

    def _origin(self, stamps: Stamps, begin: int, end: int) -> int:
        timeline = self.timelines[stamps]
        return int(timeline.start[min(timeline.within(begin, end).start, len(timeline.start) - 1)])

    def _covering(self, stamps: Stamps) -> tuple[Ints, Flags]:
        """For each slot, the last step that starts no later, and whether that step reaches the slot."""
        if self._last[0] is not stamps:  # the columns of a wide table come one after another
            timeline = self.timelines[stamps]
            step = np.searchsorted(timeline.start, self.axis.start, "right") - 1
            self._last = stamps, step, (step >= 0) & (self.axis.start < (timeline.start + timeline.length)[step])
        return self._last[1:]

    def _values(self, pieces: Pieces, role: Role) -> Floats:
        found = np.full(len(self.axis), np.nan)
        known: list[tuple[Ints, Floats]] = []
        for series in pieces:
            timeline, (step, reaches) = self.timelines[series.stamps], self._covering(series.stamps)
            values = values_of(series, timeline, role, self.units, self.begin, self.end)
            own = np.where(reaches, values[step], np.nan)
            if known and (differs := np.abs(own - found) > 1e-9 * np.abs(own)).any():
                slot, other = int(np.argmax(differs)), pieces[0].stamps.path.name
                both = (
                    f"{series.name} is in {other} too, with another value at {self.clock.label(self.axis.start[slot])}"
                )
                raise series.error(timeline.row[step[slot]], f"{both}; keep one, or tell them apart with `names`")
            found = np.where(np.isnan(found), own, found) if known else own
            known.append((timeline.start, values))
        gaps = np.flatnonzero(np.isnan(found))
        if len(gaps):
            found[gaps] = self._for_gaps(pieces, gaps, *map(np.concatenate, zip(*known, strict=True)))
        return found

    def _for_gaps(self, pieces: Pieces, gaps: Ints, start: Ints, values: Floats) -> Floats:
        at, slot = self.axis.start[gaps], self.axis.step
        earlier = [one for one in pieces if one.stamps.timeline.start[0] <= at[0]] or pieces
        series = max(earlier, key=lambda one: one.stamps.timeline.start[0])
        own = self.steps.get(series.stamps, slot)
        firsts = np.flatnonzero(np.diff(gaps, prepend=-2) > 1)
        lengths = np.diff(firsts, append=len(gaps)) * slot
        if not self.axis.zone and series.stamps.dated:
            hours = firsts[lengths == HOUR]
            jumps = hours[clocks_go_forward(at[hours]) | clocks_go_forward(at[hours] + own * series.stamps.at_end)]
            if len(jumps):
                raise self._gap(series, gaps[jumps[0]], HOUR, f", as where clocks go forward; {NEEDS_ZONE}")
        rule, has_value = series.entry.gaps, ~np.isnan(values)
        if rule in (None, "refuse") or (rule == "interpolate" and not has_value.any()):
            more = f", and has {len(firsts) - 1:,} more {'gap' if len(firsts) == 2 else 'gaps'}" * (len(firsts) > 1)
            remedy = "fill it in" + ", or give this file the key `gaps`: interpolate or zero" * (rule != "interpolate")
            raise self._gap(series, gaps[0], lengths[0], f"{more}; {remedy}")
        self.filled.setdefault(series.stamps.path, Counter())[series.name] += len(gaps)
        if rule == "zero":
            return np.zeros(len(gaps))
        order = np.argsort(start[has_value], kind="stable")
        own_start = at - (at - self._origin(series.stamps, self.begin, self.end)) % own
        return np.interp(own_start, start[has_value][order], values[has_value][order])

    def _gap(self, series: Recorded, slot: int, length: int, rest: str) -> InputError:
        timeline, (steps, reaches) = self.timelines[series.stamps], self._covering(series.stamps)
        step = steps[slot] if reaches[slot] else min(steps[slot] + 1, len(timeline.row) - 1)
        if series.layout == BY_SLOT:
            return series.error(timeline.row[step], f"{series.name} is empty in {when(series, timeline, step)}{rest}")
        span = f"for {duration(int(length))} from {self.clock.label(self.axis.start[slot])}"
        own = duration(self.steps.get(series.stamps, self.axis.step))
        found = f"is empty {span}" if reaches[slot] else f"has steps of {own}, but a gap {span}"
        return series.error(timeline.row[step], f"{series.name} {found}{rest}")


def _step(series: Recorded, timeline: Timeline, inside: slice) -> int:
    """The step that all of a timeline's steps in the period are made of."""
    start, length = timeline.start[inside], timeline.length[inside]
    distance = np.diff(start)
    if timeline.stated:
        return int(np.gcd.reduce(np.append(length, distance)))
    step = int(length[0])
    if (distance == step).all():
        return step
    sizes, counts = np.unique(distance, return_counts=True)
    usual = int(sizes[np.argmax(counts)])
    if (distance % step).any() or (counts.max() >= _USUAL_STEPS and counts[sizes < usual].sum() <= 2 and step < usual):
        odd = inside.start + 1 + int(np.argmax(distance % usual != 0))
        found = f"{when(series, timeline, odd)} does not fit the steps of {duration(usual)} that the other rows have"
        raise series.error(timeline.row[odd], f"{found}; mend its time, or give each row as an interval")
    return step
