"""One point, from offers to dispatch and prices."""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.base.timing import phase
from p2pstudy.markets.negotiation import Rounds
from p2pstudy.markets.strategic.admm import negotiate
from p2pstudy.markets.strategic.infeasible import explained
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.model import dso_program, root_prices
from p2pstudy.markets.strategic.network import SlotModel, slot_models
from p2pstudy.markets.strategic.prices import Prices, nodal_prices
from p2pstudy.markets.strategic.program import Clearing, DsoProgram
from p2pstudy.markets.strategic.reduction import without_implied_rows
from p2pstudy.markets.strategic.settings import StrategicSettings
from p2pstudy.markets.strategic.strategy import Strategy, best_strategy


@dataclass(frozen=True)
class Dispatch:
    """In the study's units, with a row per slot."""

    p: Floats
    offer: Floats
    device_prices: Prices
    node_prices: Prices
    peer_price: Floats


@dataclass(frozen=True)
class ClearedMarket:
    program: DsoProgram
    models: list[SlotModel]
    truthful: Dispatch  # cleared centrally
    dispatch: Dispatch
    strategy: Strategy | None
    rounds: Rounds | None


def cleared(case: FeederCase, settings: StrategicSettings) -> ClearedMarket:
    with phase("build"):
        program, models = dso_program(case, settings), slot_models(case, settings.reference)

    def priced(clearing: Clearing, offers: Floats) -> Dispatch:
        p = np.clip(clearing.x.reshape(case.slots, -1) * program.power, case.devices.p_min, case.devices.p_max) + 0.0
        offer = np.where(offers == program.true_cost, np.tile(case.devices.cost, case.slots), offers * program.price)
        prices = nodal_prices(case, models, root_prices(settings), program, clearing)
        return Dispatch(p, offer.reshape(p.shape), *prices, clearing.peer_price * program.price)

    try:
        with phase("solve"):
            truthful = dispatch = priced(program.clear(program.true_cost), program.true_cost)
    except Infeasible:
        raise explained(case, program) from None
    offers, strategy, rounds = program.true_cost, None, None
    device, reduce = case.strategic_device(settings), settings.row_removal == "implied"
    if settings.offers == "strategic" and device is not None:
        cap = case.offer_cap(settings) / program.price
        strategy = best_strategy(program, device, cap, settings.mip_gap, settings.mip_time_limit, reduce)
        offers = strategy.offers
        with phase("solve"):
            dispatch = priced(program.clear(offers), offers)
    if settings.method == "admm":
        with phase("negotiate"):
            clearing, rounds = negotiate(
                without_implied_rows(program) if reduce else program, case.devices, offers, settings
            )
        dispatch = priced(clearing, offers)
    return ClearedMarket(program, models, truthful, dispatch, strategy, rounds)
