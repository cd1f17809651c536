"""Trades among many agents, held by route and not by pair.

Agents that are alike to the market form a *crowd*, and a *route* lets everyone in one crowd sell to everyone in
another. Thousands of agents make millions of trades but only a few routes, and a settlement needs no more than what
each agent sells or buys along each route.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from p2pstudy.agents.trades import TOLERANCE, WORST_TOLERANCE, Trades, groups, no_trades_add_up
from p2pstudy.base.frozen import Flags, Floats, Ints, Rows

_PATIENCE = 10  # Newton steps that may go by with hardly any progress
_STEP_PRECISION = 1e-6  # of each Newton step; a rougher one could leave a small agent without partners
_DAMPING = 1e-7  # levels are fixed only up to a constant, so the Newton matrix needs a little on its diagonal
_DAMPING_ALONE = 1e-2  # for an agent that has no partner at present
_WHOLE_HOP = 1 - 1e-6  # the multipliers of the least-volume program count resales, so they are whole numbers


@dataclass(frozen=True, eq=False)
class Shares(Rows):
    """What agents sell, or buy, along routes."""

    agent: Ints
    route: Ints
    volume: Floats

    def by_agent(self, count: int, per_unit: Floats | None = None) -> Floats:
        """Each agent's volume, or what that comes to at an amount per unit on each route."""
        amounts = self.volume if per_unit is None else self.volume * per_unit[self.route]
        return np.bincount(self.agent, amounts, count).astype(float)


@dataclass(frozen=True)
class TradeRoutes:
    seller: Ints  # for each route, an agent that stands for all its sellers
    buyer: Ints
    sales: Shares
    purchases: Shares
    trade_count: int
    trades: Callable[[], Trades]  # lists the pairs, which can take far more time and memory than all the rest

    @classmethod
    def of(cls, trades: Trades) -> "TradeRoutes":
        """Each trade as a route of its own."""
        route = np.arange(len(trades))
        sides = (Shares(agent, route, trades.volume) for agent in (trades.seller, trades.buyer))
        return cls(trades.seller, trades.buyer, next(sides), next(sides), len(trades), lambda: trades)

    @property
    def volume(self) -> Floats:
        return np.bincount(self.sales.route, self.sales.volume, len(self.seller)).astype(float)

    def mean_of_sellers(self, values: Floats) -> Floats:
        """For each route, the mean of a value by agent over its sellers, weighted by their volumes."""
        total = np.bincount(self.sales.route, self.sales.volume * values[self.sales.agent], len(self.seller))
        volume = self.volume
        return total / np.where(volume > 0, volume, 1)

    def groups(self, count: int) -> Ints:
        """Labels the agents that trades connect."""
        both = Shares.join([self.sales, self.purchases])
        return groups(count + len(self.seller), both.agent, count + both.route)[:count]


@dataclass(frozen=True)
class Crowds:
    """Agents in crowds, and the routes from a `start` crowd to an `end` crowd along which they may trade."""

    crowd: Ints  # of each agent, numbered from 0 without gaps
    start: Ints
    end: Ints

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.crowd)

    @property
    def pair_count(self) -> int:
        return int(self.sizes[self.start] @ self.sizes[self.end])

    def groups(self) -> Ints:
        """Labels the agents that routes connect."""
        return groups(len(self.sizes), self.start, self.end)[self.crowd]

    def only(self, kept: Flags) -> "Crowds":
        return Crowds(self.crowd, self.start[kept], self.end[kept])

    def members(self, crowds: Ints) -> tuple[Ints, Ints]:
        """All the agents of each of these crowds in turn, and for each agent which of the crowds that is."""
        last = np.cumsum(self.sizes)
        position, which = _spans((last - self.sizes)[crowds], last[crowds])
        return np.argsort(self.crowd, kind="stable")[position], which

    def by_pair(self) -> "Crowds":
        """The same, with each agent as a crowd of its own."""
        seller, route = self.members(self.start)
        buyer, which = self.members(self.end[route])
        return Crowds(np.arange(len(self.crowd)), seller[which], buyer)


def least_squares_routes(net: Floats, crowds: Crowds, least: float) -> TradeRoutes:
    """Gives what `least_squares_trades` gives on the routes' pairs, without listing them.

    No crowd may hold both a net seller and a net buyer. Volumes up to `least` are left out.

    At the least sum of squares, each agent has a level, and a trade is the seller's level less the buyer's where that
    is above 0. So once each crowd is sorted by level, an agent's trades along a route are one running sum.
    """
    size = np.abs(net).max()
    if size == 0 or not len(crowds.start):
        return TradeRoutes.of(Trades.none())
    if np.isin(crowds.start, crowds.end).any():
        crowds = _without_needless_resale(net / size, crowds)
    levels = _Levels(crowds)
    partners = levels.fit(_balanced_by_group(net / size, crowds.groups()))
    level, selling = partners.level * size, levels.selling
    volume = np.abs(partners.along_routes(level))

    def shares(side: Flags) -> Shares:
        kept = side & (volume > least)
        return Shares(levels.agent[kept], levels.route[kept], volume[kept])

    def trades() -> Trades:
        position, which = _spans(partners.first[selling], partners.last[selling])
        seller, buyer = levels.agent[selling][which], partners.order[position]
        return Trades(seller, buyer, level[seller] - level[buyer]).real(least)

    one_of = np.zeros(len(crowds.sizes), np.intp)
    one_of[crowds.crowd] = np.arange(len(net))
    count = int(partners.count[selling].sum())
    return TradeRoutes(one_of[crowds.start], one_of[crowds.end], shares(selling), shares(~selling), count, trades)


def _spans(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """The numbers from each `first` up to its `last`, one span after another, and the span that each belongs to."""
    length = last - first
    which = np.repeat(np.arange(len(first)), length)
    return np.arange(len(which)) + (last - np.cumsum(length))[which], which


def _balanced_by_group(net: Floats, group: Ints) -> Floats:
    excess, moved = np.bincount(group, net), np.bincount(group, np.abs(net))
    if np.abs(excess).max() > WORST_TOLERANCE:
        raise no_trades_add_up()
    return net - np.abs(net) * (excess / np.where(moved > 0, moved, 1))[group]


def _without_needless_resale(net: Floats, crowds: Crowds) -> Crowds:
    """Keeps the routes that trades of least total volume may use, which a linear program's multipliers tell."""
    from scipy.optimize import linprog

    count, route = len(crowds.sizes), np.arange(len(crowds.start))
    entries = np.repeat([1.0, -1.0], len(route)), (np.append(crowds.start, crowds.end), np.tile(route, 2))
    totals = np.bincount(crowds.crowd, _balanced_by_group(net, crowds.groups()))
    found = linprog(np.ones(len(route)), A_eq=sparse.csr_array(entries, (count, len(route))), b_eq=totals)
    if found.status != 0:
        raise no_trades_add_up()
    hops = found.eqlin.marginals
    return crowds.only(hops[crowds.start] - hops[crowds.end] >= _WHOLE_HOP)


@dataclass(frozen=True)
class _Partners:
    """At some levels, whom each agent trades with along each of its routes: those from `first` to `last` in `order`."""

    level: Floats
    agent: Ints
    order: Ints
    first: Ints
    last: Ints

    @property
    def count(self) -> Ints:
        return self.last - self.first

    def along_routes(self, level: Floats) -> Floats:
        """The sum of the agent's level less each of these partners'; negative for a purchase."""
        running = np.append(0.0, np.cumsum(level[self.order]))
        return self.count * level[self.agent] - (running[self.last] - running[self.first])

    def net(self, level: Floats) -> Floats:
        return np.bincount(self.agent, self.along_routes(level), len(level))


class _Levels:
    """Newton's method on the levels. It starts with every pair trading, and pairs drop out as their gaps close."""

    def __init__(self, crowds: Crowds) -> None:
        routes, self._crowds = len(crowds.start), crowds
        self.agent, which = crowds.members(np.append(crowds.start, crowds.end))
        self.route, self.selling = which % routes, which < routes
        self._other = np.append(crowds.end, crowds.start)[which]  # the crowd at the route's far end
        last = np.cumsum(crowds.sizes)
        self._first, self._last = (last - crowds.sizes)[self._other], last[self._other]

    def fit(self, net: Floats) -> _Partners:
        """Finds the levels at which each agent's trades add up to its `net`."""
        order = np.argsort(self._crowds.crowd, kind="stable")
        everyone = _Partners(np.zeros(len(net)), self.agent, order, self._first, self._last)
        partners = self._partners(self._newton(everyone, net))
        errors = [np.inf] * _PATIENCE
        while True:
            residual = net - partners.net(partners.level)
            errors.append(np.abs(residual).max())
            stalled = not min(errors[-_PATIENCE:]) < 0.7 * min(errors[:-_PATIENCE])
            # Positions come from a solver, so a route that should carry nothing may be asked for a little below that.
            if errors[-1] <= (WORST_TOLERANCE if stalled else TOLERANCE):
                return partners
            if stalled:
                raise no_trades_add_up()
            partners = self._advanced(partners.level, self._newton(partners, residual), net, residual)

    def _partners(self, level: Floats) -> _Partners:
        count, rank = len(level), np.empty(len(level), np.intp)
        rank[np.argsort(level, kind="stable")] = np.arange(count)
        key = self._crowds.crowd * count + rank
        order = np.argsort(key)
        split = np.searchsorted(key[order], self._other * count + rank[self.agent])
        first, last = np.where(self.selling, self._first, split), np.where(self.selling, split, self._last)
        return _Partners(level, self.agent, order, first, last)

    def _advanced(self, level: Floats, direction: Floats, net: Floats, residual: Floats) -> _Partners:
        """The whole step, or else as far as the dual function goes on rising."""
        rise, low, high, length = direction @ residual, 0.0, 1.0, 1.0
        for _ in range(30):
            partners = self._partners(level + length * direction)
            slope = direction @ (net - partners.net(partners.level))
            if abs(slope) <= 0.1 * rise or (slope > 0 and length == 1):
                break
            low, high = (length, high) if slope > 0 else (low, length)
            guess = length + slope / (direction @ partners.net(direction) or np.inf)
            length = guess if low < guess < high else (low + high) / 2
        return partners

    def _newton(self, partners: _Partners, residual: Floats) -> Floats:
        """By conjugate gradients, which are helped by solving for each agent alone and for each crowd as a whole."""
        crowds, count, whole = self._crowds, len(residual), len(self._crowds.sizes)
        degree = np.bincount(self.agent, partners.count, count)
        trading = degree > 0
        damping = np.where(trading, _DAMPING, _DAMPING_ALONE)
        pairs = sparse.csc_array((1.0 * partners.count, (crowds.crowd[self.agent], self._other)), (whole, whole))
        own = np.bincount(crowds.crowd, degree + _DAMPING)
        among_crowds = splu(sparse.csc_matrix(sparse.diags(own) - pairs))

        def helped(vector: Floats) -> Floats:
            shift = among_crowds.solve(np.bincount(crowds.crowd, vector * trading))
            return vector / (degree + damping) + shift[crowds.crowd] * trading

        matrix = LinearOperator((count, count), lambda level: partners.net(level) + damping * level, dtype=float)
        helper = LinearOperator((count, count), helped, dtype=float)
        return cg(matrix, residual, rtol=_STEP_PRECISION, maxiter=200, M=helper)[0]
