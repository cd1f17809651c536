"""How much the agents would use each line by trading, found without listing the pairs that may trade.

A pair's use of a line is |PTDF_i - PTDF_j|. Once a line's factors are sorted, the sum of that over all j, with any
weights, follows for every i from two running sums. Lines are taken a block at a time, so memory stays bounded.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import manager_of
from p2pstudy.base.frozen import Flags, Floats, Frozen, Ints, memoize
from p2pstudy.base.program import selector
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.markets.joint.model import NO_USE

BLOCK_ENTRIES = 500_000  # of an array that is worked on at once
CACHED_ENTRIES = 15_000  # of an array that stays in the processor's cache
KEPT_ENTRIES = 20_000_000  # a PTDF up to this size (160 MB) is kept for the next point; a larger one is found again
WORTH_IMPORTING = 10_000_000  # differences; for fewer, loading scipy.spatial takes longer than it saves
DENSE_PAIRS = 0.2  # from this share of all pairs between two sets of buses, measuring them all is the faster way

Block = tuple[Ints, Floats]
"""Some branches, and their PTDF as places by branches. A place is a bus that has agents."""


@dataclass(frozen=True, eq=False)
class Usage(Frozen):
    """Where the agents are and who may trade with whom. It depends on neither their bounds nor the policy."""

    grid: Grid
    buses: Ints  # by place
    place: Ints  # by agent
    manager: Ints  # by agent, as `manager_of` gives it
    open_market: Flags  # the agents who may all trade with each other; nobody where partners are given
    listed: Ints  # every other pair that may trade

    def blocks(self) -> Iterable[Block]:
        kept = len(self.buses) * len(self.grid.branches) <= KEPT_ENTRIES
        return (_kept_ptdf if kept else _ptdf)(self.grid, self.buses)

    def partner_count(self) -> Floats:
        listed = np.bincount(self.listed.ravel(), minlength=len(self.place))
        return listed + self.open_market * (self.open_market.sum() - 1.0)

    def with_weights(self, ptdf: Floats, weight: Floats) -> Floats:
        """Returns lines by agents: the sum over all agents j of `weight[j]` times the use of the pair with j."""
        by_line = np.ascontiguousarray(ptdf.T)
        order = np.argsort(by_line, axis=1)
        factor, weights = np.take_along_axis(by_line, order, axis=1), np.bincount(self.place, weight)[order]
        below, moment = np.cumsum(weights, axis=1), np.cumsum(weights * factor, axis=1)
        use = np.empty(by_line.shape)
        np.put_along_axis(use, order, factor * (2 * below - below[:, -1:]) - (2 * moment - moment[:, -1:]), axis=1)
        use[use < NO_USE * weight.sum()] = 0
        return use[:, self.place]

    def with_partners(self, ptdf: Floats) -> Floats:
        """Returns lines by agents: the sum of the use of each pair that the agent is in."""
        use = self.with_weights(ptdf, 1.0 * self.open_market) * self.open_market
        for one, other in _pieces(self.listed, ptdf.shape[1], BLOCK_ENTRIES):
            ends = selector(one, len(self.place)) + selector(other, len(self.place))
            of_pairs = self._of_pairs(ptdf, one, other)
            use += (ends @ np.where(of_pairs < NO_USE, 0.0, of_pairs)).T
        return use

    def summed(self, one: Ints, other: Ints, weight: Floats) -> Floats:
        """Returns, for each of these pairs, the sum over the branches of its use times their `weight`."""
        total, pairs = np.zeros(len(one)), np.column_stack([one, other])
        if not len(one) or not weight.any():
            return total
        (starts, start), (ends, end) = (np.unique(self.place[side], return_inverse=True) for side in (one, other))
        dense = len(one) >= DENSE_PAIRS * len(starts) * len(ends)
        for lines, ptdf in self.blocks():
            if dense:
                total += _between(ptdf[starts], ptdf[ends], weight[lines])[start, end]
            else:
                pieces = _pieces(pairs, len(lines), CACHED_ENTRIES)
                total += np.concatenate([self._of_pairs(ptdf, *piece) @ weight[lines] for piece in pieces])
        return np.where(total > NO_USE * weight[weight > 0].min(), total, 0.0)

    def distance(self, one: Ints, other: Ints) -> Floats:
        """Returns each pair's use of the branches times their resistance, per unit."""
        return self.summed(one, other, np.maximum(self.grid.branches.r, 0))

    def _of_pairs(self, ptdf: Floats, one: Ints, other: Ints) -> Floats:
        use = ptdf[self.place[one]]
        use -= ptdf[self.place[other]]
        return np.abs(use, out=use)


def usage_of(case: Case) -> Usage:
    manager = manager_of(case.agents, case.grid)
    open_market, listed = manager < 0, np.zeros((0, 2), np.intp) if case.pairs is None else case.pairs
    among, count = open_market[listed[:, 0]] & open_market[listed[:, 1]], open_market.sum()
    if case.pairs is None or among.sum() == count * (count - 1) // 2:
        listed = listed[~among]
    else:
        open_market = np.zeros(len(manager), bool)
    buses, place = np.unique(case.agents.bus, return_inverse=True)
    return Usage(case.grid, buses, place, manager, open_market, listed)


@memoize(2)  # it takes a sort of the whole PTDF, and every point of a sweep needs it
def mean_distance(usage: Usage) -> float:
    """Returns the mean distance of the pairs that may trade."""
    r = np.maximum(usage.grid.branches.r, 0)
    total = sum(r[lines] @ usage.with_partners(ptdf).sum(axis=1) for lines, ptdf in usage.blocks())
    return float(total / usage.partner_count().sum())


def _ptdf(grid: Grid, buses: Ints) -> Iterator[Block]:
    count = len(grid.branches)
    for lines in np.array_split(np.arange(count), 1 + count * len(grid.buses) // BLOCK_ENTRIES):
        unit_cost = np.zeros((count, len(lines)))
        unit_cost[lines, np.arange(len(lines))] = 1
        yield lines, np.ascontiguousarray(dc_model(grid).cost_of_injection(unit_cost)[buses])


@memoize(1)  # a point goes through the blocks up to five times
def _kept_ptdf(grid: Grid, buses: Ints) -> list[Block]:
    return list(_ptdf(grid, buses))


def _between(one: Floats, other: Floats, weight: Floats) -> Floats:
    """Returns the weighted sum of the absolute differences between each row of `one` and each row of `other`."""
    if len(one) * other.size < WORTH_IMPORTING:
        return np.array([np.abs(other - row) @ weight for row in one])
    from scipy.spatial.distance import cdist

    return cdist(one * weight, other * weight, "cityblock")


def _pieces(pairs: Ints, lines: int, entries: int) -> Iterator[Ints]:
    """Yields the two sides of a few pairs at a time."""
    step = max(entries // max(lines, 1), 1)
    for first in range(0, len(pairs), step):
        yield pairs[first : first + step].T
