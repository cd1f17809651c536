"""Profiles whose rows come at uneven steps, where each row lasts until the next."""

from collections.abc import Mapping

import numpy as np

from p2pstudy.base.columns import ENERGY
from p2pstudy.base.errors import bad_file
from p2pstudy.base.frozen import Floats
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.base.tables.dates import HOUR
from p2pstudy.series.axis import time_labels
from p2pstudy.series.reader import SeriesFound
from p2pstudy.series.timeline import Timeline
from p2pstudy.series.values import Role, unit_of, values_of, when


def has_uneven_steps(found: SeriesFound) -> bool:
    """Whether some rows are uneven and may stay so.

    They may not under the key `gaps`, nor where a row has a length of its own: an interval, or an energy per step.
    """
    every = [one for own in found.series.values() for one in own]
    if len(every) > len(found.series) or any(one.stamps.has_intervals for one in every):
        return False
    if any(one.entry.gaps or ((unit := unit_of(one)) and unit.quantity == ENERGY) for one in every):
        return False
    return any(_is_uneven(stamps.timeline) for stamps in dict.fromkeys(one.stamps for one in every))


def row_by_row(
    found: SeriesFound, roles: Mapping[str, Role], units: Units
) -> tuple[list[str], Floats, Floats, tuple[str, ...]]:
    """The start and the hours of each step, the series by steps, and lines for `p2pstudy check`.

    A step starts wherever some series has a row. A series' last row lasts as long as the one before.
    """
    clock, every = found.clock(found.series), [own[0] for own in found.series.values()]
    timelines = {one.stamps: one.stamps.timeline for one in every}
    begin, end = max(int(own.start[0]) for own in timelines.values()), min(map(_end, timelines.values()))
    if begin >= end:
        raise bad_file(every[0].stamps.path, "has series with no time in common; give series of the same period")
    start = np.unique(np.concatenate([own.start for own in timelines.values()]))
    start = start[(start >= begin) & (start < end)]
    values = np.empty((len(every), len(start)))
    for row, one in enumerate(every):
        timeline = one.stamps.timeline
        steps = np.searchsorted(timeline.start, start, "right") - 1
        values[row] = values_of(one, timeline, roles[one.name], units, int(timeline.start[steps[0]]), end)[steps]
        for step in steps[np.isnan(values[row])][:1].tolist():
            remedy = "fill it in, or give this file the key `gaps`: interpolate or zero"
            raise one.error(timeline.row[step], f"{one.name} is empty at {when(one, timeline, step)}; {remedy}")
    for stamps, timeline in timelines.items():
        if _is_uneven(timeline):
            hours = np.diff(timeline.start) / HOUR
            found_steps = f"{stamps.path.name} has steps of {hours.min():g} to {hours.max():g} hours"
            zone = ", and `timezone` if clocks changed" * (stamps.dated and not stamps.zone)
            warn(f"{found_steps}; each row counts until the next. If rows are missing, give it the key `gaps`{zone}")
    hours = np.diff(start, append=end) / HOUR
    gaps = {str(stamps.path): "each row lasts until the next" for stamps, own in timelines.items() if _is_uneven(own)}
    description = found.describe(found.series, roles, values, hours, units, gaps)
    return time_labels(start, clock.offsets(start) if clock.zone else None), hours, values, description


def _is_uneven(timeline: Timeline) -> bool:
    return len(np.unique(np.diff(timeline.start))) > 1


def _end(timeline: Timeline) -> int:
    return timeline.end if len(timeline.start) < 2 else int(2 * timeline.start[-1] - timeline.start[-2])
