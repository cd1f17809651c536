"""Who trades with whom. The clearing fixes only each agent's net sales, so this moves no price and no payment."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import everyone
from p2pstudy.agents.trades import Trades, cheapest_trades
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.markets.bounds import typical_price
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.joint.fast.usage import Usage, mean_distance
from p2pstudy.markets.joint.settings import JointSettings

CURVATURE = 1e-3  # per MW; it makes the nearest trades unique
NO_TRADE = 1e-9  # of the largest position: a smaller trade is the last digits of a solver
FEE_TIE = 1e-5  # of the typical price: how near the gap between two prices must be to the fee for a trade to be optimal


def pick_trades(case: Case, settings: JointSettings, usage: Usage, sales: Floats, trade_price: Floats) -> Trades:
    """Members deal with their manager, and the others, managers included, by the trade rule."""
    members, core = np.flatnonzero(usage.manager >= 0), np.flatnonzero(usage.manager < 0)
    net = (sales + np.bincount(usage.manager[members], sales[members], len(sales)))[core]
    net -= net.sum() * np.abs(net) / (np.abs(net).sum() or 1.0)  # the solver's last digits
    curvature = CURVATURE / case.grid.per_mw

    def cost_of(one: Ints, other: Ints) -> Floats:
        return 1 + usage.distance(core[one], core[other]) / (mean_distance(usage) or 1.0)

    if settings.trade_rule == "pro_rata":
        one, other = _pairs(net > 0, net < 0)
        volume = -net[one] * net[other] / (np.maximum(net, 0).sum() or 1.0)
    elif settings.fees.charged:
        one, other = _worth_their_fee(case, settings, core, _core_pairs(usage, core), trade_price[core])
        volume = cheapest_trades(net, one, other, cost_of(one, other), curvature, either_way=False)
    elif not usage.open_market.any():
        one, other = _core_pairs(usage, core).T
        volume = cheapest_trades(net, one, other, cost_of(one, other), curvature, either_way=True)
    else:
        # Distances obey the triangle inequality, so a detour costs at least 1 more than the direct trade. It pays only
        # beside a trade so large that its curvature costs as much. All other agents need only sellers-to-buyers pairs.
        large = np.abs(net) * curvature >= 1
        while True:
            one, other = _open_pairs(net, large)
            volume = cheapest_trades(net, one, other, cost_of(one, other), curvature, either_way=bool(large.any()))
            ends = np.array([one, other])[:, np.abs(volume) * curvature >= 1]
            if large[ends].all():
                break
            large[ends] = True
    among_core = Trades.signed(core[one], core[other], volume)
    with_managers = Trades.signed(members, usage.manager[members], sales[members])
    return Trades.join([among_core, with_managers]).real(NO_TRADE * np.abs(sales).max())


def _pairs(first: Flags, second: Flags) -> tuple[Ints, Ints]:
    one, other = np.flatnonzero(first), np.flatnonzero(second)
    return np.repeat(one, len(other)), np.tile(other, len(one))


def _open_pairs(net: Floats, large: Flags) -> tuple[Ints, Ints]:
    """Pairs each seller with each buyer, and each `large` agent with everyone."""
    plain, wide = _pairs((net > 0) & ~large, (net < 0) & ~large), _pairs(large, ~large)
    one, other = np.concatenate([plain, wide, everyone(np.flatnonzero(large)).T], axis=1)
    return one, other


def _core_pairs(usage: Usage, core: Ints) -> Ints:
    """Returns the pairs that may trade outside communities, as positions in `core`."""
    if usage.open_market.any():
        return everyone(np.arange(len(core)))
    return np.searchsorted(core, usage.listed[(usage.manager[usage.listed] < 0).all(axis=1)])


def _worth_their_fee(case: Case, settings: JointSettings, core: Ints, pairs: Ints, price: Floats) -> tuple[Ints, Ints]:
    """Returns the directions in which the two sides' prices differ by the whole fee: no other trade is optimal."""
    seller, buyer = np.concatenate([pairs, pairs[:, ::-1]]).T
    fee = fees_of(case.grid, case.agents.bus, settings.fees).between(core[seller], core[buyer])
    tight = fee + price[seller] - price[buyer] <= FEE_TIE * typical_price(case.agents)
    return seller[tight], buyer[tight]
