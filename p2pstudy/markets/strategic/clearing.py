"""One point, from offers to a dispatch, by the method that the settings choose."""

import time
from dataclasses import dataclass

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.base.timing import phase
from p2pstudy.markets.negotiation import Rounds
from p2pstudy.markets.strategic.fast.market import FastClearing, least_breach
from p2pstudy.markets.strategic.fast.program import dso_program, in_study_units
from p2pstudy.markets.strategic.fast.reduction import without_implied_rows
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.model import ClearingMethod, DsoSolution, LinearMarket, Strategy, reference_point
from p2pstudy.markets.strategic.negotiation.admm import negotiate
from p2pstudy.markets.strategic.settings import StrategicSettings


@dataclass(frozen=True)
class ClearedOffers:
    """Offers, the linear market that they were cleared in, and its solution."""

    market: LinearMarket
    method: ClearingMethod
    offers: Floats
    solution: DsoSolution


@dataclass(frozen=True)
class ClearedFeeder:
    """All that a point has found."""

    truthful: ClearedOffers  # never negotiated
    final: ClearedOffers
    strategy: Strategy | None
    rounds: Rounds | None


def clear_feeder(case: FeederCase, settings: StrategicSettings) -> ClearedFeeder:
    with phase("build"):
        market = LinearMarket.at(case, settings, reference_point(case, settings.reference))
        method = clearing_method(market)
    try:
        truthful = final = _cleared(market, method, market.true_costs)
    except Infeasible:
        raise least_breach(market) from None
    strategy = rounds = None
    if settings.offers == "strategic" and case.strategic_device is not None:
        strategy = method.best_offers(case.strategic_device, time.monotonic() + settings.mip_time_limit)
        final = _cleared(market, method, strategy.offers)
    if settings.method == "admm":
        final, rounds = _negotiated(final)
    return ClearedFeeder(truthful, final, strategy, rounds)


def clearing_method(market: LinearMarket) -> ClearingMethod:
    if market.settings.method != "literal":
        return FastClearing(market)
    from p2pstudy.markets.strategic.literal import LiteralClearing  # cvxpy is slow to import

    return LiteralClearing(market)


def is_pivotal(cleared: ClearedOffers, device: int) -> bool:
    """Whether the limits cannot be met with the device off in all slots at once.

    Flexible loads may be able to stand in for it in any one slot, but not in all.
    """
    devices = cleared.market.case.devices
    try:
        cleared.method.clear(cleared.offers, devices.p_min, devices.p_max * (np.arange(len(devices)) != device))
    except Infeasible:
        return True
    return False


def _cleared(market: LinearMarket, method: ClearingMethod, offers: Floats) -> ClearedOffers:
    with phase("solve"):
        return ClearedOffers(market, method, offers, method.clear(offers))


def _negotiated(central: ClearedOffers) -> tuple[ClearedOffers, Rounds]:
    market, settings = central.market, central.market.settings
    with phase("negotiate"):
        program = dso_program(market)
        if settings.row_removal == "implied":
            program = without_implied_rows(program)
        found, rounds = negotiate(program, market.case.devices, central.offers.ravel() / program.price, settings)
    return ClearedOffers(market, central.method, central.offers, in_study_units(market, program, found)), rounds
