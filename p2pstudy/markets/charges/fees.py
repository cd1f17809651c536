"""Network fees per trade, for any design."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from p2pstudy.base.errors import bad_setting, listing, suggestion
from p2pstudy.base.frozen import Floats, Ints, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Price, Settings
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.connect import Distance, distances, zone_rates_between

IDLE_RATE = "market.fees.rate has no effect where market.fees.policy is none"


class FeeSettings(Settings):
    policy: Literal["none", "unique", "distance", "zonal"] = Field(
        "none", description="How the fee on a trade is set. Each side pays half of it."
    )
    rate: Price = Field(0.0, ge=0, description="The fee per unit traded; under `distance`, also per unit of distance.")
    distance: Distance = Field("power_transfer", description="The electrical distance that the policy `distance` uses.")
    zone_rates: dict[str, Annotated[float, Field(ge=0)]] = Field(
        {}, description="A rate for each zone, under `zonal`. Zones that it leaves out charge `rate`."
    )

    @model_validator(mode="after")
    def _zone_rates_apply(self) -> Self:
        if self.zone_rates and self.policy != "zonal":
            raise ValueError("zone_rates needs policy: zonal")
        return self

    @property
    def charged(self) -> bool:
        return self.policy != "none" and (self.rate > 0 or any(self.zone_rates.values()))


@dataclass(frozen=True)
class Fees:
    """The fee between any two agents, held by bus."""

    by_bus: Floats
    place: Ints  # each agent's row and column of it

    def between(self, one: Ints, other: Ints) -> Floats:
        return self.by_bus[self.place[one], self.place[other]]


def fees_of(grid: Grid, bus: Ints, settings: FeeSettings) -> Fees:
    if not settings.charged or settings.policy == "unique":
        return Fees(np.full((1, 1), settings.rate * settings.charged), np.zeros(len(bus), np.intp))
    buses, place = np.unique(bus, return_inverse=True)
    if settings.policy == "distance":
        return Fees(settings.rate * distances(grid, buses, settings.distance), place)
    if settings.zone_rates:
        rates = {zone: settings.zone_rates.get(zone, settings.rate) for zone in _zones(grid)[0]}
        return Fees(zone_rates_between(grid, buses, rates), place)
    return Fees(settings.rate * zone_rates_between(grid, buses, dict.fromkeys(_zones(grid)[0], 1.0)), place)


def check_fees(grid: Grid, settings: FeeSettings) -> None:
    if settings.policy == "none" and settings.rate > 0:
        warn(IDLE_RATE)
    if settings.policy != "zonal":
        return
    zones, without = _zones(grid)
    if without:
        remedy = "give a table of bus, zone in network.zones"
        raise bad_setting("market.fees.policy", f"is zonal, but buses {listing(without)} have no zone; {remedy}")
    for zone in settings.zone_rates:
        if zone not in zones:
            raise bad_setting(f"market.fees.zone_rates.{zone}", f"is not a zone; {suggestion(zone, zones)}")


@memoize(4)
def _zones(grid: Grid) -> tuple[list[str], list[str]]:
    """The zones, and the buses that have none."""
    buses = grid.buses.take(grid.buses.listed)
    return sorted(set(buses.zone.tolist()) - {""}), buses.name[buses.zone == ""].tolist()
