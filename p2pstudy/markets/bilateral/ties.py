"""The tie rule: of the optimal trades, those of least total volume, and of them those of least sum of squares."""

import numpy as np

from p2pstudy.agents.routes import Crowds, TradeRoutes, least_squares_routes
from p2pstudy.agents.trades import Trades, least_squares_trades
from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.input_log import note_retry
from p2pstudy.base.program import Program, summed_by
from p2pstudy.markets.bilateral.model import BilateralClearing, BilateralMarket, lowest_by
from p2pstudy.markets.bounds import snapped

TIE = 2e-6  # of the typical price, so 1e-4 at 50 per MWh: a pair whose prices differ by its cost within this may trade
WIDER_TIES = (10, 100)  # times that, where the solver leaves a small trade with prices that are further apart
NEGOTIATED = 300  # times a negotiation's tolerance: about how far its prices can be from where they would end
NO_TRADE = 1e-9  # of the largest agent's size
MOST_IMBALANCE = 1e-4  # of the largest agent's size: more than this is not the solver's last digits
PLAINLY = 1e-3  # of an agent's own size: a power that is more than the solver's noise around 0
BY_PAIR_UP_TO = 40_000  # pairs of a seller and a buyer; a larger market is quicker in crowds
EXACT_TIES_UP_TO = 300_000  # pairs among which agents with equal linear costs share power; about 10 s of the solver


def pick_trades(market: BilateralMarket, clearing: BilateralClearing) -> tuple[Floats, TradeRoutes]:
    """The agents' powers, which ties between linear costs can still move, and the trades."""
    p, least = snapped(clearing.p, market.agents), NO_TRADE * market.size.max()
    if clearing.volume is None:
        return _with_wider_ties_if_need_be(market, clearing, p, least)
    if not market.per_trade:
        tolerance = market.settings.tolerance
        try:
            tie = max(TIE, NEGOTIATED * tolerance)
            return _by_the_rule(market, clearing, p, tie, max(least, tolerance * market.size.max()))
        except PointFailure:
            note_retry("the negotiation's prices were too rough for the tie rule, so its own trades stand")
    row, column = np.nonzero(clearing.volume > 10 * least)
    return p, TradeRoutes.of(Trades(market.sellers[row], market.buyers[column], clearing.volume[row, column]))


def _with_wider_ties_if_need_be(
    market: BilateralMarket, clearing: BilateralClearing, p: Floats, least: float
) -> tuple[Floats, TradeRoutes]:
    try:
        return _by_the_rule(market, clearing, p, TIE, least)
    except PointFailure as failure:
        for factor in WIDER_TIES:
            try:
                found = _by_the_rule(market, clearing, p, factor * TIE, least)
            except PointFailure:
                continue
            note_retry(f"no trades fitted the solver's prices, so the tie tolerance was widened {factor} times")
            return found
        raise failure


def _by_the_rule(
    market: BilateralMarket, clearing: BilateralClearing, p: Floats, tie: float, least: float
) -> tuple[Floats, TradeRoutes]:
    agents, price, tolerance = market.agents, clearing.price, tie * market.price_scale
    charged = market.settings.follows_the_grid or clearing.charges.fixed > 0
    lowest, highest = agents.powers_at(price, tolerance)
    indifferent = (agents.a == 0) & (lowest < highest) & (not charged)
    in_crowds = market.open_to_all and len(market.sellers) * len(market.buyers) > BY_PAIR_UP_TO
    optimal = (_optimal_routes if in_crowds else _optimal_pairs)(market, p, price, indifferent, tolerance)
    group = optimal.groups()
    p = _balanced(market, p, group)
    if (tied := (np.bincount(group, indifferent) > 1)[group]).any():
        among = optimal.only(np.isin(optimal.start, optimal.crowd[tied]))
        if in_crowds and among.pair_count <= EXACT_TIES_UP_TO:
            among = among.by_pair()
        p = _balanced(market, _untied(market, p, among, indifferent, (lowest, highest)), group)
        if in_crowds:  # who sells and who buys may have changed
            optimal = _optimal_routes(market, p, price, indifferent & (p != 0), tolerance)
    if in_crowds:
        return p, least_squares_routes(p, optimal, least)
    volume = least_squares_trades(p, optimal.start, optimal.end)
    return p, TradeRoutes.of(Trades(optimal.start, optimal.end, volume).real(least))


def _optimal_pairs(market: BilateralMarket, p: Floats, price: Floats, indifferent: Flags, tolerance: float) -> Crowds:
    """The pairs whose prices differ by the cost of their trade, each agent being a crowd of its own."""
    involved = (p != 0) | indifferent | (market.sells & market.buys)
    sellers, buyers = market.sellers, market.buyers
    loss = market.pair_cost + price[sellers, None] - price[buyers]
    loss = np.where(involved[sellers, None] & involved[buyers], loss, np.inf)
    # A solver resolves a very small agent's price only roughly. If it plainly trades, it does so with its best partner.
    rough = (np.abs(p) > PLAINLY * market.size) & (np.abs(p) < MOST_IMBALANCE * market.size.max())
    optimal = loss <= tolerance
    if rough.any():
        optimal |= (rough & (p > 0))[sellers, None] & (loss == loss.min(axis=1, keepdims=True, initial=np.inf))
        optimal |= (rough & (p < 0))[buyers] & (loss == loss.min(axis=0, initial=np.inf))
    row, column = np.nonzero(optimal & np.isfinite(loss))
    return Crowds(np.arange(len(p)), sellers[row], buyers[column])


def _optimal_routes(market: BilateralMarket, p: Floats, price: Floats, indifferent: Flags, tolerance: float) -> Crowds:
    """The same by crowds: those at one place who would sell or buy at its prices, and lie in one zone."""
    places, sellers, buyers, prosumer = market.places, market.sellers, market.buyers, market.sells & market.buys
    involved = (p != 0) | indifferent | prosumer
    offering, bidding = np.zeros((2, len(p)), bool)
    offer, offering[sellers] = _keenest(places.of_seller, p[sellers], price[sellers], involved[sellers], tolerance)
    bid, bidding[buyers] = _keenest(places.of_buyer, -p[buyers], -price[buyers], involved[buyers], tolerance)

    zone = np.unique(market.case.grid.buses.zone, return_inverse=True)[1][market.agents.bus]
    key = market.place * (zone.max() + 1) + zone
    for trait in (offering, bidding, prosumer, indifferent, p > 0, p < 0):
        key = 2 * key + trait
    _, one_of, crowd = np.unique(key, return_index=True, return_inverse=True)
    selling, buying = np.flatnonzero(offering[one_of]), np.flatnonzero(bidding[one_of])
    row = places.of_seller[np.searchsorted(sellers, one_of[selling])]
    column = places.of_buyer[np.searchsorted(buyers, one_of[buying])]
    start, end = np.nonzero((places.cost + offer[:, None] + bid <= tolerance)[np.ix_(row, column)])
    routes = Crowds(crowd, selling[start], buying[end])
    return routes.only(routes.start != routes.end)


def _keenest(place: Ints, p: Floats, price: Floats, involved: Flags, tolerance: float) -> tuple[Floats, Flags]:
    """Each place's lowest price among sellers, and who would sell at it. For buyers, powers and prices are negated."""
    sold = np.bincount(place, p.clip(0))
    of_those_who_sell = np.bincount(place, p.clip(0) * price) / np.where(sold > 0, sold, 1)
    lowest = np.where(sold > 0, of_those_who_sell, lowest_by(place, np.where(involved, price, np.inf)))
    return lowest, (p > 0) | (involved & (price <= lowest[place] + tolerance))


def _balanced(market: BilateralMarket, p: Floats, group: Ints) -> Floats:
    """Moves a solver's last digits onto agents between their bounds, so that each trading group sums to 0."""
    agents, excess = market.agents, np.bincount(group, p)
    if np.abs(excess).max() > MOST_IMBALANCE * market.size.max():
        message = "the solver's prices do not support its powers; try the other market.solver"
        raise PointFailure("not_converged", message)
    room = np.minimum(np.minimum(p - agents.p_min, agents.p_max - p), np.abs(p))
    room = np.where((np.bincount(group, room) > np.abs(excess))[group], room, np.abs(p))
    total = np.bincount(group, room)
    return p - room * (excess / np.where(total > 0, total, 1))[group]


def _untied(
    market: BilateralMarket, p: Floats, among: Crowds, indifferent: Flags, span: tuple[Floats, Floats]
) -> Floats:
    """Where several agents are indifferent at their price, each over its `span`, the rule chooses their powers too.

    The squares count as if all the pairs of a route traded alike, which is exact where each crowd is one agent.
    """
    agents, program, crowd = market.agents, Program(), among.crowd
    involved, position = np.unique(np.append(among.start, among.end), return_inverse=True)
    if not len(involved):
        return p
    start, end = np.split(position, 2)
    sizes = np.bincount(crowd, market.size)[involved]
    total, volume = program.variables(len(involved), sizes.max()), program.variables(len(start), sizes.max())
    margin = NO_TRADE * sizes.max() * ~indifferent / among.sizes[crowd]  # the others' powers are known only so well
    low, high = np.where(indifferent, span[0], p) - margin, np.where(indifferent, span[1], p) + margin
    program.between(total, np.bincount(crowd, low)[involved], np.bincount(crowd, high)[involved])
    program.at_most([(-1.0, volume)])
    sold, bought = summed_by(start, len(involved), -1.0), summed_by(end, len(involved))
    program.equal([(1.0, total), (sold, volume), (bought, volume)])
    pairs = among.sizes[among.start] * among.sizes[among.end]
    program.add_cost(volume, 1.0, 0.25 / sizes.sum() * pairs.min() / pairs)  # too slight to add to the total
    totals = np.bincount(crowd, p)
    totals[involved] = program.solve("clarabel")[total]
    return snapped(np.where(indifferent, _shared_equally(totals, crowd, low, high), p), agents)


def _shared_equally(totals: Floats, crowd: Ints, low: Floats, high: Floats) -> Floats:
    """Shares each crowd's total among its agents, as equally as their bounds allow, by bisection."""
    if len(totals) == len(crowd):
        return totals[crowd]
    most = np.abs(totals) + np.bincount(crowd, np.abs(np.clip(0, low, high)))
    below, above = -most, most
    for _ in range(60):
        level = (below + above) / 2
        short = np.bincount(crowd, np.clip(level[crowd], low, high)) < totals
        below, above = np.where(short, level, below), np.where(short, above, level)
    return np.clip(level[crowd], low, high)
