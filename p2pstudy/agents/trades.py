"""Picking trades from net positions, where the market itself leaves them open."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats, Ints, Rows

# Trades add up to each position within this share of the largest. Positions come from a solver and may be out of
# balance by more, so the tolerance eases while the search goes on, as far as the worst.
TOLERANCE, WORST_TOLERANCE = 1e-9, 1e-6
_STAGE_TOLERANCE = 1e-3  # a stage only gives the next its start
_MOST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-12  # on the Newton matrix, which is singular without it
_MOST_STEPS = 400
_FEW_AGENTS = 48  # up to so many, building a sparse graph takes several times as long as a dense search


@dataclass(frozen=True, eq=False)
class Trades(Rows):
    seller: Ints
    buyer: Ints
    volume: Floats

    @classmethod
    def none(cls) -> "Trades":
        return cls(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))

    @classmethod
    def signed(cls, one: Ints, other: Ints, volume: Floats) -> "Trades":
        """From volumes that are positive where `one` sells."""
        sells = volume > 0
        return cls(np.where(sells, one, other), np.where(sells, other, one), np.abs(volume))

    def real(self, least: float) -> "Trades":
        """Those above `least`, by seller and then buyer."""
        kept = np.flatnonzero(self.volume > least)
        pair = self.seller[kept] * (self.buyer.max(initial=0) + 1) + self.buyer[kept]
        return self.take(kept[np.argsort(pair, kind="stable")])

    def net(self, count: int) -> Floats:
        return self.by_agent(count, self.volume, -self.volume)

    def by_agent(self, count: int, of_seller: Floats, of_buyer: Floats) -> Floats:
        return np.bincount(self.seller, of_seller, count) + np.bincount(self.buyer, of_buyer, count) + 0.0


def no_trades_add_up() -> PointFailure:
    return PointFailure("not_converged", "no trades add up to the solver's powers; try the other market.solver")


def groups(count: int, one: Ints, other: Ints) -> Ints:
    """Labels the agents that the pairs connect, from 0 and in the order of each group's first agent."""
    if 0 < count <= _FEW_AGENTS:
        linked = np.eye(count, dtype=np.float32)
        linked[one, other] = linked[other, one] = 1
        for _ in range(count.bit_length()):  # each squaring doubles the length of the paths that are known
            linked = np.minimum(linked @ linked, 1)
        first = linked.argmax(axis=1)
        return (np.cumsum(first == np.arange(count)) - 1)[first]
    graph = sparse.csr_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def cheapest_trades(net: Floats, one: Ints, other: Ints, cost: Floats, curvature: float, either_way: bool) -> Floats:
    """Volumes t from `one` to `other` that add up to `net` and minimise sum(cost |t| + curvature/2 t^2).

    Without `either_way` no volume is negative. It is Newton's method on the dual, which has a multiplier per agent
    however many pairs there are. Where the curvature is slight it is reached in steps, each starting from the last.
    """
    size = np.abs(net).max(initial=0.0)
    if not len(one) or size == 0:
        return np.zeros(len(one))
    dual = _TradePrices(net / size, one, other, cost, either_way)
    target = curvature * size
    steps = max(0, int(np.ceil(np.log10(max(100 * cost.mean(), target) / target))))
    for stage in range(steps, -1, -1):
        volume = dual.solve(target * 10.0**stage, _STAGE_TOLERANCE if stage else TOLERANCE)
    return volume * size


def least_squares_trades(net: Floats, seller: Ints, buyer: Ints) -> Floats:
    """Finds the volumes on these pairs that add up to `net`: the least in total, and then in their sum of squares."""
    resells = np.bincount(seller, minlength=len(net)).astype(bool)[buyer].any()
    if not resells:  # every solution has the same total
        among_all = len(seller) == (net > 0).sum() * (net < 0).sum() == ((net[seller] > 0) & (net[buyer] < 0)).sum()
        if among_all and (level := _levels_among_all(net)) is not None:
            return np.maximum(level[seller] - level[buyer], 0)
        return cheapest_trades(net, seller, buyer, np.zeros(len(seller)), 1.0, either_way=False)
    # Any detour adds at least 1 to the total per unit, which outweighs the squares while curvature * total < 1.
    total = np.abs(net).sum()
    while True:
        volume = cheapest_trades(net, seller, buyer, np.ones(len(seller)), 0.5 / (total or 1.0), either_way=False)
        if volume.sum() <= total:
            return volume
        total = 2 * volume.sum()


def _levels_among_all(net: Floats) -> Floats | None:
    """Where every seller may sell to every buyer, each trade is the seller's level less the buyer's, if above 0.

    The two sides take turns to fit their levels, which needs no matrix. None if they do not settle soon.
    """
    sells, buys = net > 0, net < 0
    level = np.zeros(len(net))

    def fitted(others: Floats, volume: Floats) -> Floats:
        others = np.sort(others)
        below = np.cumsum(others)
        count = np.searchsorted(np.arange(1, len(others) + 1) * others - below, volume)
        return (volume + below[count - 1]) / count

    for _ in range(200 if sells.any() else 0):
        before = level[sells]
        level[sells] = fitted(level[buys], net[sells])
        level[buys] = -fitted(-level[sells], -net[buys])
        if np.abs(level[sells] - before).max() * len(net) <= TOLERANCE / 100 * net.max():
            return level
    return None


class _TradePrices:
    """The dual of `cheapest_trades`: a pair trades by how far the gap between its two prices exceeds its cost."""

    def __init__(self, net: Floats, one: Ints, other: Ints, cost: Floats, either_way: bool) -> None:
        self._one, self._other, self._cost, self._either_way = one, other, cost, either_way
        self._net, self._count = net, len(net)
        self._price = np.sign(net) * cost.min() / 2

    def solve(self, curvature: float, tolerance: float) -> Floats:
        caution, length, last_error = _MOST_DAMPING, 1.0, np.inf
        for step in range(_MOST_STEPS):
            gap = self._price[self._one] - self._price[self._other]
            active = np.flatnonzero(self._reach(gap) > self._cost)
            one, other = self._one[active], self._other[active]
            volume = self._margin(gap[active], self._cost[active]) / curvature
            residual = self._net - np.bincount(one, volume, self._count) + np.bincount(other, volume, self._count)
            error = np.abs(residual).max()
            if error <= tolerance * 10 ** (step // 15) and error <= max(tolerance, WORST_TOLERANCE):
                return self._margin(gap, self._cost) / curvature
            # Agents that trade with nobody yet move only as far as the damping lets them, so it eases while they stall.
            stalled, last_error = error > 0.5 * last_error, error
            if stalled and length == 1:
                caution /= 10
            elif length < 0.3:
                caution = min(10 * caution, _MOST_DAMPING)
            direction = curvature * self._newton(one, other, residual, max(min(error, 1.0) * caution, _LEAST_DAMPING))
            length = self._step_length(gap, direction, curvature, float(direction @ residual))
            self._price += length * direction
        raise no_trades_add_up()

    def _reach(self, gap: Floats) -> Floats:
        return np.abs(gap) if self._either_way else gap

    def _margin(self, gap: Floats, cost: Floats) -> Floats:
        return gap - np.clip(gap, -cost, cost) if self._either_way else np.maximum(gap - cost, 0)

    def _newton(self, one: Ints, other: Ints, residual: Floats, damping: float) -> Floats:
        count = self._count
        degree = np.bincount(one, minlength=count) + np.bincount(other, minlength=count) + damping
        if count > 300 and len(one) < 20 * count:
            own = np.arange(count)
            places = np.concatenate([own, one, other]), np.concatenate([own, other, one])
            matrix = sparse.csc_array((np.append(degree, np.full(2 * len(one), -1.0)), places), shape=(count, count))
            return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(residual)
        laplacian = np.zeros((count, count), order="F")
        laplacian[np.minimum(one, other), np.maximum(one, other)] = -1.0
        np.fill_diagonal(laplacian, degree)
        return lapack.dposv(laplacian, residual, overwrite_a=True)[1]

    def _step_length(self, gap: Floats, direction: Floats, curvature: float, rise: float) -> float:
        """Near where the dual stops rising along `direction`; its slope there is piecewise linear and falling."""
        change, wanted = direction[self._one] - direction[self._other], direction @ self._net
        ever = np.flatnonzero(np.maximum(self._reach(gap), self._reach(gap + change)) > self._cost)
        gap, change, cost = gap[ever], change[ever], self._cost[ever]
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(30):
            margin = self._margin(gap + length * change, cost)
            slope = wanted - margin @ change / curvature
            if abs(slope) <= 0.1 * rise or (slope > 0 and length == 1):
                break
            low, high = (length, high) if slope > 0 else (low, length)
            moving = change[margin != 0]
            guess = length + slope * curvature / (moving @ moving or np.inf)
            length = guess if low < guess < high else (low + high) / 2
        return length
