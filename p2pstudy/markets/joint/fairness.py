"""How evenly a charge falls. Each figure is NaN where it is not defined."""

import numpy as np

from p2pstudy.base.frozen import Floats


def spread(values: Floats) -> float:
    return float(np.ptp(values)) if len(values) else np.nan


def gini(values: Floats) -> float:
    """0 where all are equal, and towards 1 where one agent bears everything."""
    count, total = len(values), np.abs(values).sum()
    return float(np.sort(values) @ (2 * np.arange(count) + 1 - count) / (count * total)) if total > 0 else np.nan


def rank_correlation(one: Floats, other: Floats) -> float:
    """Spearman's, over the entries that both have."""
    known = ~np.isnan(one) & ~np.isnan(other)
    first, second = _centred_ranks(one[known]), _centred_ranks(other[known])
    size = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / size) if size > 0 and known.sum() > 2 else np.nan


def _centred_ranks(values: Floats) -> Floats:
    """Values that differ only in the solver's last digits share their mean rank."""
    _, group, counts = np.unique(values.astype(np.float32), return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + len(values)) / 2)[group]
