"""A day as a network. Power flows from the sellers' meters over the routes to the buyers', and through batteries.

A household with a battery has two nodes in each slot, for the formulation's `buying` and `selling`. The others are
fixed supply or demand of their bloc. A bloc needs a node only where its total can move and a trade could pay.
"""

import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.charges.linearisation import ChargeTerms
from p2pstudy.markets.community.day import Blocs, ClosedSides, Day
from p2pstudy.markets.community.fast.arcs import NO_ARC, OUTSIDE, ArcNetwork
from p2pstudy.markets.community.fast.routes import FeeNetwork, along_tree, fee_tree, pair_by_pair

NO_GAIN = 1e-9
"""A trade that gains less than this share of a typical price is a tie, which the least volume settles against it."""


class DayNetwork(ArcNetwork):
    """Its attributes that are tables of arcs have a row for each slot, and a column per household, bloc or battery."""

    def __init__(self, day: Day, solver: Solver, closed: ClosedSides, terms: ChargeTerms | None) -> None:
        super().__init__(solver, day.price_scale)
        self.day, self._closed = day, closed
        self.owners = np.unique(day.batteries.household)
        self.blocs, self._on_tree = _blocs(day), False
        self._on_site = -terms.loss if terms else np.zeros(day.site_net.shape)  # the loss charge per unit drawn
        self._on_curtailed = day.of_owners(self._on_site * day.curtailed_share if terms else self._on_site)
        self._on_both_sides = np.broadcast_to(terms.loss_equal if terms else 0.0, day.net.shape)
        self._may_curtail = self._where_curtailing_could_pay(terms)
        self._add_blocs()
        self._add_battery_owners()
        self.limit_nodes, self.reach = np.zeros(0, np.intp), np.zeros(0)
        if terms and (terms.rows or np.any(terms.proximal_weight)):
            self._add_sites(terms)

    @property
    def resale_never_pays(self) -> bool:
        """On a tree and under one tariff, power that passes through a meter could go straight on for no more."""
        tariffs = self.day.tariffs
        one_tariff = tariffs.buy.shape[1] == 1 and (self._on_tree or self.day.peers is None)
        return bool(one_tariff and (tariffs.buy >= tariffs.sell).all() and (self._on_both_sides >= 0).all())

    def _where_curtailing_could_pay(self, terms: ChargeTerms | None) -> Flags:
        """Where exporting costs nothing, charges included, the least curtailment is none."""
        day = self.day
        most_pull: Floats | float = 0.0  # of the proximal term, towards less injection
        if terms:
            pull = terms.proximal_weight * (day.by_site(day.batteries.size) - day.site_net - terms.anchor)
            most_pull = day.of_owners(pull * day.curtailed_share)
        could_pay = (day.sell_price + self._on_curtailed - self._on_both_sides < most_pull) | self._closed.selling
        if terms and terms.rows:
            could_pay[terms.rows.slot] = True
        return could_pay & (day.spare > 0)

    def _add_blocs(self) -> None:
        day, closed, first = self.day, self._closed, self.blocs.first
        plain = day.battery_power == 0
        fixed_supply, fixed_demand = self.blocs.total(day.spare * plain), self.blocs.total(day.need * plain)
        supply = self.blocs.total((day.spare + day.battery_power) * ~closed.selling)
        demand = self.blocs.total((day.need + day.battery_power) * ~closed.buying)
        self.sell_price, self.buy_price = day.sell_price[:, first], day.buy_price[:, first]
        self.routes = routes = self._routes(supply, demand)
        self.junctions = junctions = self.add_nodes(np.zeros((len(supply), routes.junctions)))
        most = np.minimum(supply.sum(axis=1), demand.sum(axis=1))[routes.slot]
        tail, head = junctions[routes.slot, routes.tail], junctions[routes.slot, routes.head]
        # Only links without a fee need a bound, which keeps power from circling without end.
        self.add_arcs(most > 0, tail, head, most, cost=routes.fee, upper=np.where(routes.fee > 0, np.inf, 2 * most))

        moves = routes.sells & (self.blocs.total(self._may_curtail | ~plain & ~closed.selling) > 0)
        self._selling = np.where(moves, self.add_nodes(fixed_supply), OUTSIDE)
        self.add_arcs(moves, self._selling, OUTSIDE, supply, cost=-self.sell_price)
        self.sells_at = np.take_along_axis(junctions, routes.sells_at, axis=1)
        cost, upper = routes.sale_fee + np.where(moves, 0, self.sell_price), np.where(moves, np.inf, supply)
        self.sales = self.add_arcs(routes.sells, self._selling, self.sells_at, supply, cost=cost, upper=upper)

        moves = routes.buys & (self.blocs.total(~plain & ~closed.buying) > 0)
        self._buying = np.where(moves, self.add_nodes(-fixed_demand), OUTSIDE)
        self.add_arcs(moves, OUTSIDE, self._buying, demand, cost=self.buy_price)
        self.buys_at = np.take_along_axis(junctions, routes.buys_at, axis=1)
        cost, upper = routes.purchase_fee - np.where(moves, 0, self.buy_price), np.where(moves, np.inf, demand)
        self.purchases = self.add_arcs(routes.buys, self.buys_at, self._buying, demand, cost=cost, upper=upper)

        node = self._selling[:, self.blocs.of_household]
        cost = self._on_curtailed - self._on_both_sides + np.where(node == OUTSIDE, day.sell_price, 0)
        self.curtailed = self.add_arcs(self._may_curtail & plain, node, OUTSIDE, day.spare, cost=cost, upper=day.spare)
        # Where a bloc has no node, no arc bears the retail cost of its fixed supply or demand.
        self.fixed_cost = float(
            (self.buy_price * fixed_demand)[self._buying == OUTSIDE].sum()
            - (self.sell_price * fixed_supply)[self._selling == OUTSIDE].sum()
        )

    def _routes(self, supply: Floats, demand: Floats) -> FeeNetwork:
        peers, first = self.day.peers, self.blocs.first
        offer = np.where(supply > 0, self.sell_price + NO_GAIN * self.day.price_scale, np.inf)
        bid = np.where(demand > 0, self.buy_price, -np.inf)
        if peers is None:
            nowhere, nothing, none = np.zeros(bid.shape, np.intp), np.zeros(bid.shape), np.zeros(0, np.intp)
            return FeeNetwork(1, nothing > 0, nowhere, nothing, nothing > 0, nowhere, nothing, none, none, none, none)
        place = peers.fees.place[first]
        if peers.partners is None and (tree := fee_tree(peers.fees.by_bus, place[supply.min(axis=0).argmax()])):
            self._on_tree = True
            return along_tree(tree, place, peers.factor, offer, bid)
        allowed = np.ones((len(first),) * 2, bool) if peers.partners is None else peers.allowed()
        return pair_by_pair(peers.fees.by_bus[np.ix_(place, place)], allowed, peers.factor, offer, bid)

    def _add_battery_owners(self) -> None:
        day, closed, owners, batteries = self.day, self._closed, self.owners, self.day.batteries
        bloc, size, spare = self.blocs.of_household[owners], day.size[owners], day.spare[:, owners]
        buying, selling = self.add_nodes(-day.need[:, owners]), self.add_nodes(spare)
        self.add_arcs(np.ones(buying.shape, bool), selling, buying, size)  # the formulation's `own`
        node, equal = self._buying[:, bloc], self._on_both_sides[:, owners]
        cost = equal + np.where(node == OUTSIDE, self.buy_price[:, bloc], 0)
        self.owners_buy = self.add_arcs(~closed.buying[:, owners], node, buying, size, cost=cost)
        node = self._selling[:, bloc]
        cost = equal - np.where(node == OUTSIDE, self.sell_price[:, bloc], 0)
        self.owners_sell = self.add_arcs(~closed.selling[:, owners], selling, node, size, cost=cost)
        exists, cost = self._may_curtail[:, owners], self._on_curtailed[:, owners]
        self.curtailed[:, owners] = self.add_arcs(exists, selling, OUTSIDE, spare, cost=cost, upper=spare)

        room = batteries.energy / day.slot_hours  # what is stored counts as the power that it would give for a slot
        held = np.zeros(closed.charge.shape)
        held[0] += day.level * room
        held[-1] -= day.level * room
        stores = self.add_nodes(held)
        usable = np.minimum(room, batteries.size * len(stores))
        self.add_arcs(np.ones(stores[1:].shape, bool), stores[:-1], stores[1:], usable, upper=room)
        owner, cost = np.searchsorted(owners, batteries.household), self._on_site[:, batteries.site]
        size = batteries.size
        alike = {"curvature": day.wear / size, "upper": size}
        efficiency = batteries.efficiency
        self.charge = self.add_arcs(~closed.charge, buying[:, owner], stores, size, cost=cost, gain=efficiency, **alike)
        # A discharge is measured where it leaves the store, before its loss.
        alike = {"curvature": day.wear / size * efficiency**2, "upper": size / efficiency, "gain": efficiency}
        self.drawn = self.add_arcs(~closed.discharge, stores, selling[:, owner], size, cost=-cost * efficiency, **alike)

    def _add_sites(self, terms: ChargeTerms) -> None:
        """Gives the proximal term and the limits a variable at each site that can move: its draw beyond its net."""
        day, batteries, rows = self.day, self.day.batteries, terms.rows
        weight, share = np.broadcast_to(terms.proximal_weight, day.site_net.shape), day.curtailed_share
        watched = weight > 0
        if rows:
            watched[rows.slot] = True
        curtailed = np.where(share > 0, self.curtailed[:, day.site_owner], NO_ARC)
        moves = watched & ((day.by_site(batteries.size) > 0) | (curtailed != NO_ARC))
        sites = np.where(moves, self.add_nodes(np.zeros(moves.shape)), OUTSIDE)
        pull, size = weight * (day.site_net + terms.anchor), day.size[day.site_owner]
        shift = self.add_arcs(moves, OUTSIDE, OUTSIDE, size, cost=pull, curvature=weight, lower=-np.inf)
        self.add_to_balance(sites, shift, -1.0)
        self.add_to_balance(sites, curtailed, share)
        self.add_to_balance(sites[:, batteries.site], self.charge, 1.0)
        self.add_to_balance(sites[:, batteries.site], self.drawn, -batteries.efficiency)
        if rows:
            self.reach = np.abs(rows.gradient).max(axis=1)  # each row is divided by it, and so reads as a power
            room = (rows.bound + (rows.gradient * day.site_net[rows.slot]).sum(axis=1)) / self.reach
            self.limit_nodes = nodes = self.add_nodes(room)
            self.add_to_balance(nodes[:, None], shift[rows.slot], -rows.gradient / self.reach[:, None])
            every, scale = np.ones(len(room), bool), np.maximum(np.abs(room), day.size.mean())
            spare_room = self.add_arcs(every, OUTSIDE, OUTSIDE, scale)
            beyond = self.add_arcs(every, OUTSIDE, OUTSIDE, scale, cost=rows.penalty * self.reach)
            self.add_to_balance(nodes, spare_room, 1.0)
            self.add_to_balance(nodes, beyond, -1.0)


def _blocs(day: Day) -> Blocs:
    """Households are alike if they have one tariff and one place in the table of fees, and no partners are listed."""
    kind = day.tariffs.of_household
    if day.peers:
        place = day.peers.fees.place if day.peers.partners is None else np.arange(len(kind))
        kind = place * (kind.max() + 1) + kind
    return Blocs(kind)
