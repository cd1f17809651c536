"""Whether a day's results can be trusted, and if not, why."""

from typing import Any

import numpy as np

from p2pstudy.base.errors import listing
from p2pstudy.markets.audit import VOLTAGE_MARGIN
from p2pstudy.markets.flexibility.horizon import Day
from p2pstudy.markets.flexibility.iteration import Round
from p2pstudy.markets.flexibility.model import Market
from p2pstudy.markets.flexibility.settings import FlexibilitySettings
from p2pstudy.markets.tables import Columns

MOST_CONE_GAP = 1e-5  # MW, per feeder
AT_REST = 1e-3  # of the generators' capacity: net demand that moves less has settled
LAST_ROUNDS = 20


def verdict(market: Market, settings: FlexibilitySettings, day: Day, tables: dict[str, Columns]) -> dict[str, Any]:
    """`status` and `message`, unless all is well. The tables are in the study's units."""
    slots, buses, unit = tables["slots"], tables["buses"], market.power_unit
    if len(unsettled := slots["slot"][~slots["converged"]]):
        clearings = [day.rounds[slot] for slot in unsettled]
        off = max(rounds[-1].residual for rounds in clearings) / market.per_mw
        found = f"after {settings.max_iterations} iterations the prices of slot {listing(unsettled)}"
        remedy = _remedy(market, settings, clearings)
        return {"status": "not_converged", "message": f"{found} are up to {off:.3g} per {unit}h off; {remedy}"}
    loose = slots["cone_gap"] > MOST_CONE_GAP * market.per_mw * len(market.feeders.spans)
    loose[buses["slot"][np.abs(buses["v"] - buses["ac_v"]) > VOLTAGE_MARGIN]] = True
    if loose.any():
        found = f"the cone relaxation is loose in slot {listing(slots['slot'][loose])}"
        burnt = f"it burns up to {slots['cone_gap'].max():.3g} {unit}, so flows and prices are not valid"
        remedy = "use method iterative" if settings.method == "central" else "raise market.loss_price_floor"
        return {"status": "inexact", "message": f"{found}: {burnt}; {remedy}"}
    return {}


def _remedy(market: Market, settings: FlexibilitySettings, clearings: list[list[Round]]) -> str:
    if settings.price_update == "direct":
        return "use market.price_update: adaptive"
    if any(_rests_on_a_jump(market, rounds[-LAST_ROUNDS:]) for rounds in clearings if len(rounds) > LAST_ROUNDS):
        return (
            "net demand has settled where the system price jumps, so more iterations will not help: "
            "widen the generators' ramps, or raise their a until their marginal costs meet"
        )
    return "raise market.max_iterations or market.tolerance"


def _rests_on_a_jump(market: Market, rounds: list[Round]) -> bool:
    demand, price = (np.ptp([getattr(one, name) for one in rounds], axis=0) for name in ("net_demand", "price"))
    steepest = max(market.generators.a.max(), market.terms.imbalance_slope)  # of the supply curve between its jumps
    at_rest = demand.max() < AT_REST * market.generators.p_max.sum()
    return bool(at_rest and price.max() > market.terms.tolerance + 2 * steepest * demand.sum())
