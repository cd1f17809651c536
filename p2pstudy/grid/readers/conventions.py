"""What the formats have in common."""

import numpy as np

from p2pstudy.base.frozen import Floats, Ints, Names
from p2pstudy.grid.balanced.model import Links

PLACEHOLDER_MVA = 9900.0  # converters write this, or 99999 kA, for "no rating"
PLACEHOLDER_KA = 999.0


def real_rating(mva: Floats) -> Floats:
    """Infinite where a file has 0, nothing or a placeholder."""
    return np.where((mva > 0) & (mva < PLACEHOLDER_MVA * (1 - 1e-6)), mva, np.inf)


def hvdc_links(name: Names, start: Ints, end: Ints, rating: Floats, sent: Floats, idle: Floats, share: Floats) -> Links:
    """Files take the loss, `idle` plus a `share`, from what is sent; here flows are counted at mid-line."""
    flow = sent - np.sign(sent) * (share * np.abs(sent) + idle) / 2
    return Links(name, start, end, rating, flow, idle / (1 - share / 2), share / (1 - share / 2))
