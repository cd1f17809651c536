"""From the bi-level optimum, which leaves the DSO indifferent, to offers at which it really chooses that dispatch."""

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.strategic.follower import Follower
from p2pstudy.markets.strategic.highs import Highs

MARGIN = 1e-5  # working units of price: what it should cost the DSO to leave each binding row


def firm_offers(follower: Follower, x: Floats) -> Floats:
    """Offers that give every row binding at `x` a multiplier above 0, as far as any can. Raises `Infeasible`.

    Of those it takes the ones that earn most, and of these the nearest to the true cost.
    """
    binding = np.flatnonzero(follower.binding(x))
    rows, own = follower.rows[binding], follower.offer_columns()
    sizes = np.cumsum([own.shape[1], own.shape[1], len(binding), len(binding), len(follower.target)])
    above, below, margin, beyond, price = np.split(np.arange(sizes[-1]), sizes[:-1])
    # Each offer is the true cost + above - below, and each multiplier is margin + beyond.
    stationarity = sparse.hstack([own, -own, rows.T, rows.T, follower.balances.T])
    target = -follower.cost - own @ np.full(len(above), follower.true_cost)
    low, high = np.zeros(sizes[-1]), np.full(sizes[-1], np.inf)
    high[below], high[above] = np.abs(np.array(follower.offer_range) - follower.true_cost)
    high[margin], low[price] = MARGIN, -np.inf
    solver = Highs(stationarity, (target, target), (low, high))

    margins, revenue, markup = np.zeros((3, sizes[-1]))
    margins[margin], markup[above], markup[below] = 1, 1, 1
    solver.minimise(-margins)
    solver.set_columns(margin, 0.999 * np.clip(solver.x[margin], 0, MARGIN), MARGIN)

    output = x[follower.own]
    revenue[above], revenue[below] = output, -output
    revenue[margin] = revenue[beyond] = follower.is_own[binding] * (rows @ x)
    most = -solver.minimise(-revenue)
    solver.add_row(revenue, most - 1e-9 * max(abs(most), 1), np.inf)
    solver.minimise(markup)
    return np.clip(follower.true_cost + solver.x[above] - solver.x[below], *follower.offer_range)
