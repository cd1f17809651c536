"""Whether a day's results can be trusted, and if not, why."""

from typing import Any

import numpy as np

from p2pstudy.base.errors import listing
from p2pstudy.markets.audit import VOLTAGE_MARGIN
from p2pstudy.markets.flexibility.horizon import Day
from p2pstudy.markets.flexibility.model import Market
from p2pstudy.markets.flexibility.settings import FlexibilitySettings
from p2pstudy.markets.tables import Columns

MOST_CONE_GAP = 1e-5  # MW, per feeder


def verdict(market: Market, settings: FlexibilitySettings, day: Day, tables: dict[str, Columns]) -> dict[str, Any]:
    """`status` and `message`, unless all is well. The tables are in the study's units."""
    slots, buses, unit = tables["slots"], tables["buses"], market.power_unit
    if len(unsettled := slots["slot"][~slots["converged"]]):
        off = max(day.rounds[slot][-1].residual for slot in unsettled) / market.per_mw
        found = f"after {settings.max_iterations} iterations the prices of slot {listing(unsettled)}"
        remedy = "raise market.max_iterations or market.tolerance"
        remedy = "use market.price_update: adaptive" if settings.price_update == "direct" else remedy
        return {"status": "not_converged", "message": f"{found} are up to {off:.3g} per {unit}h off; {remedy}"}
    loose = slots["cone_gap"] > MOST_CONE_GAP * market.per_mw * len(market.feeders.spans)
    loose[buses["slot"][np.abs(buses["v"] - buses["ac_v"]) > VOLTAGE_MARGIN]] = True
    if loose.any():
        found = f"the cone relaxation is loose in slot {listing(slots['slot'][loose])}"
        burnt = f"it burns up to {slots['cone_gap'].max():.3g} {unit}, so flows and prices are not valid"
        remedy = "use method iterative" if settings.method == "central" else "raise market.loss_price_floor"
        return {"status": "inexact", "message": f"{found}: {burnt}; {remedy}"}
    return {}
