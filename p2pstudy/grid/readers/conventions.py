"""What the formats have in common."""

import numpy as np

from p2pstudy.base.frozen import Complexes, Floats, Ints, Names
from p2pstudy.grid.balanced.model import Links

# For "no rating" converters write 9900, 9999, 99999 and the like: a number at or just under a power of ten.
PLACEHOLDER_MVA = ((9_900.0, 10_000.0), (99_000.0, 100_000.0), (990_000.0, np.inf))
PLACEHOLDER_KA = 999.0
_CONVERTED = 1e-6  # relative; a rating that was turned into a current and back misses its value by less
_SOLVED_VOLTAGES = (0.5, 1.5)  # per unit; a file with magnitudes beyond these holds no power flow


def real_rating(mva: Floats) -> Floats:
    """The ratings that a file means: infinite where it has 0, nothing or a placeholder."""
    real = mva > 0
    for low, high in PLACEHOLDER_MVA:
        real &= (mva < low * (1 - _CONVERTED)) | (mva > high * (1 + _CONVERTED))
    return np.where(real, mva, np.inf)


def saved_voltages(magnitude: Floats, degrees: Floats) -> Complexes:
    """The voltages of a file's last power flow. They are NaN where it holds none, as when all its angles are equal."""
    known = (magnitude > _SOLVED_VOLTAGES[0]) & (magnitude < _SOLVED_VOLTAGES[1]) & np.isfinite(degrees)
    known &= known.any() and np.ptp(degrees[known]) > 0
    return np.where(known, magnitude, np.nan) * np.exp(1j * np.radians(np.where(known, degrees, 0)))


def hvdc_links(name: Names, start: Ints, end: Ints, rating: Floats, sent: Floats, idle: Floats, share: Floats) -> Links:
    """Files take the loss, `idle` plus a `share`, from what is sent; here flows are counted at mid-line."""
    flow = sent - np.sign(sent) * (share * np.abs(sent) + idle) / 2
    return Links(name, start, end, rating, flow, idle / (1 - share / 2), share / (1 - share / 2))
