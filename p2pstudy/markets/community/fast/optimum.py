"""Clears a day on its network, and breaks the ties."""

import numpy as np

from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.charges.linearisation import ChargeTerms
from p2pstudy.markets.community.day import ClosedSides, Day, DayOptimum, DeviceSchedule, Pairing
from p2pstudy.markets.community.fast.network import DayNetwork
from p2pstudy.markets.community.fast.pairs import BlocTotals, spread_over_pairs
from p2pstudy.markets.community.fast.self_consumption import SelfConsumption, only_self_consumption

NOISE = 1e-7
"""A power below this share of its household's or its bloc's size is what the solver leaves of a 0."""
SAME_PRICE = 1e-5
"""A pair may trade if its prices differ by its fee, to within this share of a typical price."""


def fast_optimum(day: Day, solver: Solver, closed: ClosedSides, terms: ChargeTerms | None) -> DayOptimum:
    if terms is None and only_self_consumption(day):
        return SelfConsumption(day, solver)
    return NetworkOptimum(day, solver, closed, terms)


class NetworkOptimum:
    def __init__(self, day: Day, solver: Solver, closed: ClosedSides, terms: ChargeTerms | None) -> None:
        self._day, self._solver = day, solver
        self._network = network = DayNetwork(day, solver, closed, terms)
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
        curtailed = self._flow(network.curtailed, day.spare)
        self.schedule = DeviceSchedule(self._flow(network.charge, size), discharge, curtailed)
        self.p, self._meter = self.schedule.injection(day), self.schedule.meter(day)

    def _curtails(self) -> bool:
        return bool(self._flow(self._network.curtailed, self._day.size).any())

    def _flow(self, arcs: Ints, size: Floats | float) -> Floats:
        flow = self._network.flow[arcs]
        return np.where(flow > NOISE * size, flow, 0)

    def sides(self) -> tuple[Floats, Floats]:
        network, size = self._network, self._day.size[self._network.owners]
        buying, selling = np.maximum(self._meter, 0), np.maximum(-self._meter, 0)
        if network.resale_never_pays:
            return buying, selling
        if (self._flow(network.owners_buy, size) * self._flow(network.owners_sell, size)).any():
            network.prefer(self._trades)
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
        blocs = network.blocs
        meters = np.hstack([blocs.total(np.maximum(side * self._meter, 0)) for side in (-1, 1)])
        noise = np.tile(NOISE * blocs.total(day.size), 2)
        network.prefer(self._trades, 1.0, np.where(meters > noise, 1 / np.maximum(meters, noise), 0))
        traded = np.minimum(network.flow[self._trades], meters)
        sold, bought = np.hsplit(np.where(traded > noise, traded, 0), 2)

        prices = network.middle_prices(network.sells_at[sold > 0]) if priced else network.prices
        gets = prices[network.sells_at] - network.routes.sale_fee
        slot, seller, buyer = self._pairs_that_may_trade(sold, bought)
        totals = BlocTotals(sold, bought, *np.hsplit(meters, 2))
        volume = spread_over_pairs(slot, seller, buyer, totals, noise.sum(), self._solver)
        slot, seller, buyer, volume = (of[volume > 0] for of in (slot, seller, buyer, volume))
        return Pairing(blocs, slot, seller, buyer, volume, np.where(priced, gets[slot, seller], np.nan))

    def _pairs_that_may_trade(self, sold: Floats, bought: Floats) -> tuple[Ints, Ints, Ints]:
        """Those whose buyer pays just what the seller gets plus the fee. Any other would raise the cost."""
        network, peers = self._network, self._day.peers
        assert peers is not None
        gets = network.prices[network.sells_at] - network.routes.sale_fee
        pays = network.prices[network.buys_at] + network.routes.purchase_fee
        slot, seller = np.nonzero(sold)
        first = network.blocs.first
        fee = peers.fee(slot[:, None], first[seller, None], first)
        may = (bought[slot] > 0) & (gets[slot, seller, None] + fee - pays[slot] < SAME_PRICE * self._day.price_scale)
        if peers.partners is not None:
            may &= peers.allowed()[seller]
        row, buyer = np.nonzero(may)
        return slot[row], seller[row], buyer
