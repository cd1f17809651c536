"""Clears a day on its network, and breaks the ties."""

import numpy as np

from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.charges.linearisation import ChargeTerms
from p2pstudy.markets.community.day import ClosedSides, Day, DeviceSchedule, Pairing
from p2pstudy.markets.community.fast.network import DayNetwork
from p2pstudy.markets.community.fast.pairs import spread_over_pairs

NOISE = 1e-7
"""A power below this share of its household's or its bloc's size is what the solver leaves of a 0."""
SAME_PRICE = 1e-5
"""A pair may trade if its prices differ by its fee, to within this share of a typical price."""


class NetworkOptimum:
    def __init__(self, day: Day, closed: ClosedSides, terms: ChargeTerms | None, solver: Solver) -> None:
        self._day, self._solver = day, solver
        self._network = network = DayNetwork(day, closed, terms, solver)
        self.objective = network.solve() + network.fixed_cost
        self.multipliers = network.prices[network.limit_nodes] / network.reach
        self._trades = np.hstack([network.sales, network.purchases])
        if self._curtails():
            network.prefer(network.curtailed)
        if self._curtails():
            network.prefer(network.curtailed, 0.0, 1 / np.maximum(day.spare, NOISE * day.size))
        network.hold(network.curtailed)
        if day.wear == 0:
            network.prefer(self._trades)
        network.hold(network.charge, network.drawn)
        size = day.batteries.size
        discharge = self._flow(network.drawn, size) * day.batteries.efficiency
        self.schedule = DeviceSchedule(self._flow(network.charge, size), discharge, self._flow(network.curtailed, 0))
        self.p, self._meter = self.schedule.injection(day), self.schedule.meter(day)

    def _curtails(self) -> bool:
        return bool(self._flow(self._network.curtailed, self._day.size).any())

    def _flow(self, arcs: Ints, size: Floats | float) -> Floats:
        flow = self._network.flow[arcs]
        return np.where(flow > NOISE * size, flow, 0)

    def sides(self) -> tuple[Floats, Floats]:
        network, size = self._network, self._day.size[self._network.owners]
        if (self._flow(network.owners_buy, size) * self._flow(network.owners_sell, size)).any():
            network.prefer(self._trades)
        buying, selling = np.maximum(self._meter, 0), np.maximum(-self._meter, 0)
        buying[:, network.owners] = network.flow[network.owners_buy]
        selling[:, network.owners] = network.flow[network.owners_sell]
        return buying, selling

    def pairing(self, priced: bool) -> Pairing:
        """One objective serves for the least volume and the even shares.

        With the meters fixed, any trades above the least volume can be cut without raising anyone's total, so both
        terms agree on that. The volume's term makes the solver find a 0 exactly.
        """
        day, network = self._day, self._network
        if day.peers is None:
            return Pairing.none(day)
        supply, demand = network.by_bloc(np.maximum(-self._meter, 0)), network.by_bloc(np.maximum(self._meter, 0))
        noise = NOISE * network.by_bloc(day.size)
        meters = np.hstack([supply, demand])
        network.prefer(self._trades, 1.0, np.where(meters > np.tile(noise, 2), 1 / np.maximum(meters, noise.min()), 0))
        sold, bought = (
            np.minimum(network.flow[network.sales], supply),
            np.minimum(network.flow[network.purchases], demand),
        )
        sold, bought = np.where(sold > noise, sold, 0), np.where(bought > noise, bought, 0)

        prices = network.middle_prices(network.sells_at[sold > 0]) if priced else network.prices
        gets = prices[network.sells_at] - network.routes.sale_fee
        slot, seller, buyer = self._pairs_that_may_trade(sold, bought)
        volume = spread_over_pairs(slot, seller, buyer, sold, bought, supply, demand, self._solver)
        slot, seller, buyer, volume = (of[volume > 0] for of in (slot, seller, buyer, volume))
        return Pairing(network.bloc, slot, seller, buyer, volume, np.where(priced, gets[slot, seller], np.nan))

    def _pairs_that_may_trade(self, sold: Floats, bought: Floats) -> tuple[Ints, Ints, Ints]:
        """Those whose buyer pays just what the seller gets plus the fee. Any other would raise the cost."""
        network, peers = self._network, self._day.peers
        assert peers is not None
        gets = network.prices[network.sells_at] - network.routes.sale_fee
        pays = network.prices[network.buys_at] + network.routes.purchase_fee
        slot, seller = np.nonzero(sold)
        first = network.first_of_bloc
        fee = peers.fee(slot[:, None], first[seller, None], first)
        may = (bought[slot] > 0) & (gets[slot, seller, None] + fee - pays[slot] < SAME_PRICE * self._day.price_scale)
        if peers.partners is not None:
            may &= peers.allowed()[seller]
        row, buyer = np.nonzero(may)
        return slot[row], seller[row], buyer
