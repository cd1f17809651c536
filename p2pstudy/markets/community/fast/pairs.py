"""Who trades with whom, once each bloc's sales and purchases are known: the least sum of trade^2 / (|z_i| |z_j|).

At that optimum a pair trades |z_i| |z_j| max(a_i + b_j, 0), with a multiplier for each seller and each buyer. Newton's
method finds these for many slots at once, some twenty times faster than a solver with a variable for each pair.
"""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.frozen import Floats, Ints, Rows
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.community.fast.arcs import OUTSIDE, ArcNetwork

EXACT = 1e-10  # of a slot's volume: the miss in any bloc's total at which Newton's method ends
MOST_STEPS = 60  # nearly all slots take under twenty; any that are left go to the solver
LEAST_DAMPING = 1e-9  # it keeps the steps finite, since raising every a and lowering every b changes nothing
MOST_CELLS = 2_000_000  # of the slots by sellers by buyers that are worked on together


@dataclass(frozen=True, eq=False)
class BlocTotals(Rows):
    """Slots by blocs: what they trade with peers, and what their meters feed in and draw."""

    sold: Floats
    bought: Floats
    supply: Floats
    demand: Floats


def spread_over_pairs(
    slot: Ints, seller: Ints, buyer: Ints, totals: BlocTotals, noise: float, solver: Solver
) -> Floats:
    """The volume of each of these pairs, which come slot by slot. The totals may fail to fit them by `noise`."""
    sold, bought = totals.sold, totals.bought
    volume = np.minimum(sold[slot, seller], bought[slot, buyer])
    if sold.shape[1] == 1 or not len(slot):
        return volume
    weight = totals.supply[slot, seller] * totals.demand[slot, buyer] / sold.sum(axis=1)[slot]
    (row, sales), (column, purchases) = _packed(sold), _packed(bought)
    row, column, together = (
        row[slot, seller],
        column[slot, buyer],
        max(MOST_CELLS // (sales[0].size * purchases[0].size), 1),
    )
    for first in range(0, len(sold), together):
        slots, pairs = slice(first, first + together), slice(*np.searchsorted(slot, [first, first + together]))
        cells, table = (
            (slot[pairs] - first, row[pairs], column[pairs]),
            np.zeros((*sales[slots].shape, purchases.shape[1])),
        )
        table[cells] = weight[pairs]
        volume[pairs] = _by_newton(table, sales[slots], purchases[slots], noise)[cells]
    if (left := np.isnan(volume)).any():
        volume[left] = _by_solver(slot[left], seller[left], buyer[left], weight[left], totals, solver)
    return volume


def _packed(totals: Floats) -> tuple[Ints, Floats]:
    """Moves the blocs that trade in each slot to its first columns. Gives each bloc's new column, and the new table."""
    trades = totals > 0
    column = np.cumsum(trades, axis=1) - 1
    packed = np.zeros((len(totals), column.max() + 1))
    packed[np.nonzero(trades)[0], column[trades]] = totals[trades]
    return column, packed


def _by_newton(weight: Floats, sales: Floats, purchases: Floats, noise: float) -> Floats:
    """Slots by sellers by buyers, with NaN in a slot that does not settle. A step that fails is damped more."""

    def traded(slots: Ints, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The volumes, what they leave of the sales and the purchases, the worst of that, and the dual's value."""
        volume = weight[slots] * np.maximum(a[:, :, None] + b[:, None], 0)
        sells, buys = volume.sum(axis=2), volume.sum(axis=1)
        unsold, unbought = sales[slots] - sells, purchases[slots] - buys
        value = (a * (sales[slots] - sells / 2)).sum(axis=1) + (b * (purchases[slots] - buys / 2)).sum(axis=1)
        return volume, unsold, unbought, np.abs(np.hstack([unsold, unbought])).max(axis=1), value

    of_seller, of_buyer = (np.where(total > 0, total, np.inf) for total in (weight.sum(axis=2), weight.sum(axis=1)))
    a, b, slots = sales / of_seller / 2, purchases / of_buyer / 2, np.arange(len(weight))
    volume, unsold, unbought, miss, value = traded(slots, a, b)
    damping, exact = np.full((len(slots), 1), 1e3 * LEAST_DAMPING), EXACT * sales.sum(axis=1)
    for _ in range(MOST_STEPS):
        if not len(slots := slots[miss[slots] > exact[slots]]):
            break
        active = weight[slots] * (volume[slots] > 0)
        at_seller = active.sum(axis=2) + damping[slots] * np.where(np.isfinite(of_seller[slots]), of_seller[slots], 1)
        at_buyer = active.sum(axis=1) + damping[slots] * of_buyer[slots]
        scaled = active / at_buyer[:, None]  # the buyers' steps are eliminated, which leaves a matrix of sellers
        matrix = at_seller[:, :, None] * np.eye(a.shape[1]) - scaled @ active.transpose(0, 2, 1)
        step = np.linalg.solve(matrix, unsold[slots, :, None] - scaled @ unbought[slots, :, None])
        new_a = a[slots] + step[..., 0]
        new_b = b[slots] + (unbought[slots] - (step.transpose(0, 2, 1) @ active)[:, 0]) / at_buyer
        new = traded(slots, new_a, new_b)
        halved, before = new[3] < miss[slots] / 2, miss[slots]
        better = np.where(before > noise, halved | (new[4] > value[slots]), halved)
        for kept, found in zip((a, b, volume, unsold, unbought, miss, value), (new_a, new_b, *new), strict=True):
            kept[slots[better]] = found[better]
        damping[slots] = np.maximum(damping[slots] * np.where(better, 0.1, 30)[:, None], LEAST_DAMPING)
        slots = slots[halved | (before > noise)]
    volume[miss > np.maximum(noise, exact)] = np.nan
    return volume


def _by_solver(slot: Ints, seller: Ints, buyer: Ints, weight: Floats, totals: BlocTotals, solver: Solver) -> Floats:
    """Pairs up as much of the totals as can be, and then as evenly as can be."""
    network, asked = ArcNetwork(solver, 1.0), np.isin(np.arange(len(totals)), slot)[:, None]
    sold, bought = totals.sold * asked, totals.bought * asked
    sellers, buyers = network.add_nodes(sold), network.add_nodes(-bought)
    most = np.minimum(sold[slot, seller], bought[slot, buyer])
    pairs = network.add_arcs(most > 0, sellers[slot, seller], buyers[slot, buyer], most)
    network.add_arcs(sold > 0, sellers, OUTSIDE, sold, cost=1.0)
    network.add_arcs(bought > 0, OUTSIDE, buyers, bought, cost=1.0)
    network.solve()
    network.prefer(pairs, 0.0, 1 / weight)
    return network.flow[pairs]
