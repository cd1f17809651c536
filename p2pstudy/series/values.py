"""A series' values in the study's units, and what is wrong with those that lie in the period."""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.columns import ENERGY, POWER, PRICE
from p2pstudy.base.errors import InputError, Problems, bad_file
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.base.tables.dates import DAY, HOUR
from p2pstudy.base.tables.units import Measure, measure, split_unit
from p2pstudy.series.axis import clock_label, duration
from p2pstudy.series.layouts import BY_SLOT, Recorded
from p2pstudy.series.odd_values import warn_of_odd_peak, warn_of_register
from p2pstudy.series.timeline import FEWEST_FOR_A_STEP, Timeline
from p2pstudy.series.zones import clocks_go_back, clocks_go_forward

NEEDS_ZONE = "give this file the key `timezone`, such as Europe/Berlin, or Etc/GMT-1 if its clock never changes"

_MOST_SHOWN = 5  # of one series' cells at fault
_NO_UNIT = ("", "-", "1", "pu", "p.u.", "p.u", "factor", "share")


@dataclass(frozen=True)
class Role:
    """How a market takes a series."""

    is_price: bool = False
    negative: str = ""  # why a value cannot be negative; "" if it can


def unit_of(series: Recorded) -> Measure | None:
    """The key `unit`, or else the file's. None means the study's own unit, or a plain factor."""
    stated, given = measure(series.unit), measure(series.entry.unit or "")
    if stated and given and stated.quantity == PRICE != given.quantity:  # a price among a file's meters
        return stated
    return given or stated


def header_factor(series: Recorded, units: Units) -> float:
    """What a column's values are multiplied by because its header ends in a unit."""
    unit = measure(split_unit(series.name)[1])
    if unit is None or series.entry.unit or not series.by_header:
        return 1.0
    return unit.factor(units) * (HOUR / int(series.stamps.timeline.length[0]) if unit.quantity == ENERGY else 1)


def when(series: Recorded, timeline: Timeline, step: int) -> str:
    """The start of a step, for a message."""
    if series.layout == BY_SLOT:
        return f"slot {step}"
    return clock_label(timeline.start[step] + timeline.offset[step])


def values_of(series: Recorded, timeline: Timeline, role: Role, units: Units, begin: int, end: int) -> Floats:
    """A value for each step of the timeline, as a power or a price. Only those from `begin` to `end` are judged."""
    inside = timeline.within(begin, end)
    cells = series.cells[timeline.row]
    values = series.numbers.values[cells]
    problems = Problems()
    if len(series.numbers.wrong):
        wrong = inside.start + np.flatnonzero(np.isin(cells[inside], series.numbers.wrong))
        for step in wrong[:_MOST_SHOWN].tolist():
            remedy = series.numbers.remedy(cells[step])
            problems += series.error(timeline.row[step], f"{series.name} {remedy}").problems
            if "`decimal`" in remedy:  # one key mends them all
                break
    if role.negative:
        for step in (inside.start + np.flatnonzero(values[inside] < 0)[:_MOST_SHOWN]).tolist():
            problems += series.error(timeline.row[step], f"{series.name} is {values[step]:g}; {role.negative}").problems
    problems.raise_any()
    _check_repeats(series, timeline, values, inside)
    _check_skipped(series, timeline.skipped[(timeline.skipped[:, 0] >= begin) & (timeline.skipped[:, 0] < end), 1])
    _check_clocks_forward(series, timeline, inside)
    unit = _checked_unit(series, role, units)
    if not role.is_price:
        warn_of_odd_peak(series, timeline.row[inside], values[inside])
        if unit.quantity == ENERGY if unit else not role.negative:  # factors may well rise all the time
            warn_of_register(series, values[inside])
    if unit is None:
        return values
    if unit.quantity != ENERGY:
        return values * unit.factor(units)
    if series.entry.gaps == "interpolate":
        _check_one_step(series, timeline, inside)
    if unit.hours == 1:  # kWh/h is a power
        return values * unit.factor(units)
    if unit.hours and (timeline.length[inside] != unit.hours * HOUR).any():
        found = f"{series.name} is in {unit.written}, but its steps last {duration(timeline.length[inside][0])}"
        raise bad_file(series.stamps.path, f"{found}; check its times, or give this file the key `unit`")
    return values * unit.factor(units) * (HOUR / timeline.length)


def _checked_unit(series: Recorded, role: Role, units: Units) -> Measure | None:
    unit, path = unit_of(series), series.stamps.path
    if unit is None:
        if series.unit.lower() not in _NO_UNIT and (not series.by_header or "[" in series.name or len(series.unit) < 4):
            taken = f"{units.money}/{units.power}h" if role.is_price else f"{units.power}, or as factors"
            warn(f'{path.name}: "{series.unit}" is no known unit, so values are in {taken}; see the key `unit`')
        return None
    if unit.quantity not in ((PRICE,) if role.is_price else (POWER, ENERGY)):
        wanted = "a price" if role.is_price else "an active power or energy"
        remedy = "name another series, or mend the key `unit`; one file can be listed twice with different `names`"
        raise bad_file(path, f"{series.name} is in {unit.written}, but the study takes it as {wanted}; {remedy}")
    stated = measure(series.unit)
    if stated and (stated.quantity, stated.size) != (unit.quantity, unit.size):
        warn(f"{path.name} says {series.unit}, but is read in {series.entry.unit}, as its key `unit` says")
    if stated and stated.in_other_money(units):
        warn(f"{path.name} has prices in {stated.currency}, but units.money is {units.money}; money is not converted")
    return unit


def _check_repeats(series: Recorded, timeline: Timeline, values: Floats, inside: slice) -> None:
    repeats, stamps = timeline.repeats, series.stamps
    step, row = repeats[(repeats[:, 0] >= inside.start) & (repeats[:, 0] < inside.stop)].T
    if not len(row):
        return

    def error(at: int, remedy: str) -> InputError:
        before = series.line(timeline.row[step[at]])
        found = f"{series.name} has {clock_label(stamps.wall[row[at]])} again, after line {before}"
        return series.error(row[at], f"{found}{remedy}")

    again = series.numbers.values[series.cells[row]]
    differs = (again != values[step]) & ~(np.isnan(again) & np.isnan(values[step]))
    changes = (clocks_go_back(stamps.wall[row]) | clocks_go_back(timeline.start[step])) & (not stamps.zone)
    if differs.any() and 2 * np.count_nonzero(~changes) >= inside.stop - inside.start:
        remedy = "keep one row, or if the rows are of several series, name the columns that say which with the key `id`"
        if not (stamps.wall % DAY).any():
            remedy += ". Hours or periods as bare numbers are not read as times, so write them as 13:00"
        raise error(int(np.argmax(differs)), f", with another value; {remedy}")
    if changes.any():
        raise error(int(np.argmax(changes)), f", as where clocks go back; {NEEDS_ZONE}")
    if differs.any():
        remedy = "keep one row" + ", or if clocks went back, give this file the key `timezone`" * (not stamps.zone)
        raise error(int(np.argmax(differs)), f", with another value; {remedy}")
    warn(f"{stamps.path.name} repeats times with the same values, as on line {series.line(row[0])}; each counts once")


def _check_skipped(series: Recorded, rows: Ints) -> None:
    """Spring's missing hour may have rows, but no values. Some exports fill those rows with zeros."""
    stamps, values = series.stamps, series.numbers.values[series.cells[rows]]
    if np.isnan(values).all():
        return
    at = int(np.nanargmax(np.abs(values)))
    found = f"at {clock_label(stamps.wall[rows[at]])}, in the hour that clocks skip in {stamps.timezone}"
    remedy = "empty it, or if the file keeps standard time all year, give `timezone` as a zone such as Etc/GMT-1"
    if values[at]:
        raise series.error(rows[at], f"{series.name} has a value {found}; {remedy}")
    warn(f"{stamps.path.name} has a 0 {found}, which is left out; {remedy}")


def _check_clocks_forward(series: Recorded, timeline: Timeline, inside: slice) -> None:
    """Without a zone, the interval 01:45 - 03:00 of a spring night would last an hour longer than it did."""
    length = timeline.length[inside]
    if series.stamps.has_intervals and not series.stamps.zone and len(length):
        steps = inside.start + np.flatnonzero(length == length.min() + HOUR)
        for step in steps[clocks_go_forward(timeline.start[steps] + length.min())][:1].tolist():
            found = f"{series.name} has an interval from {when(series, timeline, step)} that is an hour longer"
            raise series.error(timeline.row[step], f"{found}, as where clocks go forward; {NEEDS_ZONE}")


def _check_one_step(series: Recorded, timeline: Timeline, inside: slice) -> None:
    """Hourly energies among half-hourly ones are no gaps: interpolating between them would double the energy."""
    distance = np.diff(timeline.start[inside])
    firsts = np.flatnonzero(np.diff(distance, prepend=0))
    runs = firsts[np.diff(firsts, append=len(distance)) >= FEWEST_FOR_A_STEP]
    for at in runs[distance[runs] > timeline.length[inside][runs]][:1].tolist():
        step = inside.start + at
        found = f"{series.name} has steps of {duration(distance[at])} from {when(series, timeline, step)}"
        remedy = "split the file where its step changes, and list both parts"
        raise series.error(timeline.row[step], f"{found}, but of {duration(timeline.length[step])} elsewhere; {remedy}")
