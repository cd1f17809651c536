"""Who trades with whom. The clearing fixes only each agent's net sales, so this moves no price and no payment."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import everyone
from p2pstudy.agents.trades import Trades, cheapest_trades
from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.input_log import note_retry
from p2pstudy.markets.bounds import typical_price
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.joint.fast.usage import Usage, mean_distance
from p2pstudy.markets.joint.settings import JointSettings

CURVATURE = 1e-3  # per MW; it makes the nearest trades unique
NO_TRADE = 1e-9  # of the largest position: a smaller trade is the last digits of a solver
# Of the typical price: how near the gap between two prices must be to the fee for a trade to count as optimal. The
# wider ones serve if no trades add up, as where a solver leaves the price of a very small agent vague.
FEE_TIES = (1e-5, 1e-3, 1e-1)


def pick_trades(case: Case, settings: JointSettings, usage: Usage, sales: Floats, trade_price: Floats) -> Trades:
    """Members deal with their manager, and the others, managers included, by the trade rule."""
    members, core = np.flatnonzero(usage.manager >= 0), np.flatnonzero(usage.manager < 0)
    net = (sales + np.bincount(usage.manager[members], sales[members], len(sales)))[core]
    net -= net.sum() * np.abs(net) / (np.abs(net).sum() or 1.0)  # the solver's last digits
    positions = _Positions(usage, core, net)
    if settings.trade_rule == "pro_rata":
        one, other = _pairs(net > 0, net < 0)
        among_core = Trades(core[one], core[other], -net[one] * net[other] / (np.maximum(net, 0).sum() or 1.0))
    elif settings.fees.charged:
        among_core = positions.nearest_under_fees(case, settings, trade_price)
    elif usage.open_market.any():
        among_core = positions.nearest_among_all()
    else:
        one, other = positions.pairs().T
        among_core = positions.nearest(one, other, either_way=True)
    with_managers = Trades.signed(members, usage.manager[members], sales[members])
    return Trades.join([among_core, with_managers]).real(NO_TRADE * np.abs(sales).max())


class _Positions:
    """The `net` sales of the `core`, who are the agents outside communities. Pairs are given as places in `core`."""

    def __init__(self, usage: Usage, core: Ints, net: Floats) -> None:
        self._usage, self._core, self._net, self._curvature = usage, core, net, CURVATURE / usage.grid.per_mw

    def pairs(self) -> Ints:
        """Lists the pairs that may trade."""
        usage = self._usage
        if usage.open_market.any():
            return everyone(np.arange(len(self._core)))
        return np.searchsorted(self._core, usage.listed[(usage.manager[usage.listed] < 0).all(axis=1)])

    def nearest(self, one: Ints, other: Ints, either_way: bool) -> Trades:
        """Returns the trades of the rule `nearest` on these pairs."""
        first, second = self._core[one], self._core[other]
        cost = 1 + self._usage.distance(first, second) / (mean_distance(self._usage) or 1.0)
        return Trades.signed(first, second, cheapest_trades(self._net, one, other, cost, self._curvature, either_way))

    def nearest_among_all(self) -> Trades:
        """Distances obey the triangle inequality, so a detour costs at least 1 more than the direct trade.

        It pays only beside a trade so large that its curvature costs as much. Everyone without such a trade needs
        only the pairs from sellers to buyers.
        """
        large = np.abs(self._net) * self._curvature >= 1
        while True:
            trades = self.nearest(*_open_pairs(self._net, large), either_way=bool(large.any()))
            ends = np.searchsorted(self._core, [trades.seller, trades.buyer])[:, trades.volume * self._curvature >= 1]
            if large[ends].all():
                return trades
            large[ends] = True

    def nearest_under_fees(self, case: Case, settings: JointSettings, trade_price: Floats) -> Trades:
        """A trade is optimal only in a direction in which the two sides' prices differ by the whole fee."""
        pairs = self.pairs()
        one, other = np.concatenate([pairs, pairs[:, ::-1]]).T
        seller, buyer = self._core[one], self._core[other]
        fee = fees_of(case.grid, case.agents.bus, settings.fees).between(seller, buyer)
        gap = (fee + trade_price[seller] - trade_price[buyer]) / typical_price(case.agents)
        for tie in FEE_TIES[:-1]:
            try:
                return self.nearest(one[gap <= tie], other[gap <= tie], either_way=False)
            except PointFailure:
                note_retry("the prices were too coarse to tell which trades are optimal, so more pairs were admitted")
        return self.nearest(one[gap <= FEE_TIES[-1]], other[gap <= FEE_TIES[-1]], either_way=False)


def _pairs(first: Flags, second: Flags) -> tuple[Ints, Ints]:
    one, other = np.flatnonzero(first), np.flatnonzero(second)
    return np.repeat(one, len(other)), np.tile(other, len(one))


def _open_pairs(net: Floats, large: Flags) -> tuple[Ints, Ints]:
    """Pairs each seller with each buyer, and each `large` agent with everyone."""
    plain, wide = _pairs((net > 0) & ~large, (net < 0) & ~large), _pairs(large, ~large)
    one, other = np.concatenate([plain, wide, everyone(np.flatnonzero(large)).T], axis=1)
    return one, other
