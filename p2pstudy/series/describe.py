"""What was understood of each file, for `p2pstudy check`."""

from collections.abc import Mapping, Sequence

import numpy as np

from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Floats
from p2pstudy.base.settings import Units
from p2pstudy.series.axis import clock_label, duration
from p2pstudy.series.layouts import BY_SLOT, Contents, Recorded
from p2pstudy.series.timeline import OWN_OFFSETS
from p2pstudy.series.values import Role, unit_of

MOST_SERIES_SHOWN = 120  # of one file
_WIDTH = 116


def summed_up(series: Recorded, role: Role, values: Floats, hours: Floats, units: Units) -> str:
    """The total of a power or an energy, and the mean of a price or of a series without a unit."""
    total = float(values @ hours)
    if unit_of(series) and not role.is_price:
        return f"total {_number(total)} {units.power}h"
    return f"mean {_number(total / hours.sum())}" + f" {units.money}/{units.power}h" * role.is_price


def describe_file(file: Contents, sums: Mapping[Recorded, str], gaps: str) -> list[str]:
    """`sums` has the words of `summed_up` for each series that is in use, over the study's period."""
    used = [series for series in file.series if series in sums]
    start = f"Series in {file.entry.file.name}: {file.layout}, {len(file.series):,} series"
    if not used:
        return [f"{start}, none in use"]
    start += f" ({len(used):,} in use)" * (len(used) < len(file.series))
    written = dict.fromkeys(unit.written if (unit := unit_of(series)) else "the study's units" for series in used)
    shown = [f"{series.name}: {sums[series]}" for series in used[:MOST_SERIES_SHOWN]]
    shown += [f"and {len(used) - len(shown):,} more"] * (len(used) > len(shown))
    return [start, *_lines([*_times(used), f"values in {listing(written)}", gaps]), *_lines(shown)]


def _lines(facts: Sequence[str]) -> list[str]:
    """Indented, with as many whole facts to a line as fit."""
    lines = [f"  {facts[0]}"]
    for fact in facts[1:]:
        if len(lines[-1]) + len(fact) < _WIDTH:
            lines[-1] += f"; {fact}"
        else:
            lines.append(f"  {fact}")
    return lines


def _times(used: Sequence[Recorded]) -> list[str]:
    stamps, timelines = used[0].stamps, [stamps.timeline for stamps in dict.fromkeys(one.stamps for one in used)]
    if used[0].layout == BY_SLOT:
        return [f"{len(stamps.wall):,} slots"]
    first = min(int(timeline.start[0] + timeline.offset[0]) for timeline in timelines)
    last = max(timeline.end + int(timeline.offset[-1]) for timeline in timelines)
    steps = listing(map(duration, np.unique(np.concatenate([np.unique(own.length) for own in timelines])).tolist()))
    zone = {"": "no time zone", OWN_OFFSETS: "times with their own offsets from UTC"}.get(stamps.zone, stamps.zone)
    if stamps.zone == OWN_OFFSETS and not any(timeline.offset.any() for timeline in timelines):
        zone = "UTC"
    how = "as intervals" if stamps.has_intervals else f"stamped at the {'end' if stamps.at_end else 'start'}"
    return [f"{clock_label(first)} to {clock_label(last)}, {zone}", f"steps of {steps}, {how}"]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.5g}"
