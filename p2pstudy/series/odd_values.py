"""Warnings about values that can be read, but are unlikely to be readings."""

import numpy as np

from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.input_log import warn
from p2pstudy.base.tables.totals import ROUNDING
from p2pstudy.series.layouts import Recorded

_FEWEST_RISES = 12  # without a fall, before values look like the readings of a meter's register
_LONE_PEAK = 3.0  # how many times the next largest value a peak must be, before it is looked at
_PLACEHOLDERS = (-999, -9999, -99999, -999999, 9999, 99999, 999999)


def warn_of_register(series: Recorded, values: Floats) -> None:
    rise = np.diff(values[~np.isnan(values)])
    if (rise >= 0).all() and np.count_nonzero(rise) >= _FEWEST_RISES:
        found = f"{series.stamps.path.name}: {series.name} never falls, like a meter's register"
        warn(f"{found}, but each value is read as that of its step; give the differences of the readings")


def warn_of_odd_peak(series: Recorded, rows: Ints, values: Floats) -> None:
    """A total that was given the next time by filling down, or a number that stands for no value."""
    size = np.fmax(np.abs(values), 0)
    if not size.any() or size.max() <= _LONE_PEAK * size.max(where=size < size.max(), initial=0):
        return
    peak = values[at := int(size.argmax())]
    found = f"{series.stamps.path.name}: {series.name} is {peak:g} on line {series.line(rows[at])}"
    if peak in _PLACEHOLDERS:
        warn(f"{found}, which may stand for a missing value; if so, empty those cells")
    elif np.count_nonzero(size == size[at]) == 1 and np.isclose(np.nansum(values) - peak, peak, ROUNDING, 0):
        warn(f"{found}, the sum of all its other values; if that is a row of totals, remove it")
