"""One point, from offers to a dispatch, by the method that the settings choose."""

import time
from dataclasses import dataclass, replace

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.base.timing import phase
from p2pstudy.markets.negotiation import Rounds
from p2pstudy.markets.strategic.fast.market import FastClearing, least_breach
from p2pstudy.markets.strategic.fast.program import dso_program, in_study_units
from p2pstudy.markets.strategic.fast.reduction import without_implied_rows
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.model import (
    ClearedOffers,
    ClearingMethod,
    LinearMarket,
    Strategy,
    reference_point,
)
from p2pstudy.markets.strategic.negotiation.admm import negotiate
from p2pstudy.markets.strategic.relinearisation import Relinearisation
from p2pstudy.markets.strategic.settings import StrategicSettings

NEGOTIATION_ROOM = 0.01  # of each range; enough for every limit to bind, and too little to spoil the linear model


@dataclass(frozen=True)
class ClearedFeeder:
    """All that a point has found."""

    truthful: ClearedOffers  # never negotiated
    final: ClearedOffers
    strategy: Strategy | None
    rounds: Rounds | None
    linearisations: int = 1


def clear_feeder(case: FeederCase, settings: StrategicSettings) -> ClearedFeeder:
    device = case.strategic_device if settings.offers == "strategic" else None
    found = (
        _at_dispatch(case, settings, device) if settings.reference == "dispatch" else _at_shares(case, settings, device)
    )
    if settings.method != "admm":
        return found
    final, rounds = _negotiated(found.final)
    return replace(found, final=final, rounds=rounds)


def _at_shares(case: FeederCase, settings: StrategicSettings, device: int | None) -> ClearedFeeder:
    with phase("build"):
        market = LinearMarket.at(case, settings, reference_point(case, settings.reference))
        method = clearing_method(market)
    try:
        truthful = _cleared(market, method, market.true_costs)
    except Infeasible:
        raise least_breach(market) from None
    if device is None:
        return ClearedFeeder(truthful, truthful, None, None)
    strategy = method.best_offers(device, time.monotonic() + settings.mip_time_limit)
    return ClearedFeeder(truthful, _cleared(market, method, strategy.offers), strategy, None)


def _at_dispatch(case: FeederCase, settings: StrategicSettings, device: int | None) -> ClearedFeeder:
    again = Relinearisation(case, settings, clearing_method)
    truthful = again.truthful()
    final, strategy = (truthful, None) if device is None else again.strategic(truthful, device)
    return ClearedFeeder(truthful, final, strategy, None, again.count)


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
        if settings.reference == "dispatch":  # the linear model holds only near the dispatch that it settled at
            devices, p = market.case.devices, central.solution.p
            room = np.where(devices.is_peer, np.inf, NEGOTIATION_ROOM * (devices.p_max - devices.p_min))
            program = program.within(p - room, p + room)
        if settings.row_removal == "implied":
            program = without_implied_rows(program)
        found, rounds = negotiate(program, market.case.devices, central.offers.ravel() / program.price, settings)
    return replace(central, solution=in_study_units(market, program, found)), rounds
