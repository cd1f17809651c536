"""Who trades with whom, once each bloc's sales and purchases are known."""

import numpy as np

from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.community.fast.arcs import OUTSIDE, ArcNetwork


def spread_over_pairs(
    slot: Ints, seller: Ints, buyer: Ints, sold: Floats, bought: Floats, supply: Floats, demand: Floats, solver: Solver
) -> Floats:
    most = np.minimum(sold[slot, seller], bought[slot, buyer])
    if sold.shape[1] == 1 or not len(slot):
        return most
    network = ArcNetwork(solver, 1.0)
    sellers, buyers = network.add_nodes(sold), network.add_nodes(-bought)
    pairs = network.add_arcs(most > 0, sellers[slot, seller], buyers[slot, buyer], most)
    network.add_arcs(sold > 0, sellers, OUTSIDE, sold, cost=1.0)
    network.add_arcs(bought > 0, OUTSIDE, buyers, bought, cost=1.0)
    network.solve()
    network.prefer(pairs, 0.0, sold.sum(axis=1)[slot] / (supply[slot, seller] * demand[slot, buyer]))
    return network.flow[pairs]
