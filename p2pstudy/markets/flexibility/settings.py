"""The `market` and `network` sections for the design `flexibility`."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from p2pstudy.base.settings import Interval, Name, Price, Settings, Unit
from p2pstudy.grid.settings import GridSource
from p2pstudy.markets.contract import MarketSettings

Profile = Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=1)]


class RadialFeeder(GridSource):
    copies: int = Field(1, ge=1, le=10_000, description="How many feeders like this one, each with draws of its own.")
    name: Name | None = Field(None, description="Of a single feeder. By default they are F1, F2 and so on.")
    renewable_factor: float = Field(1.0, ge=0, description="Scales the renewables that are drawn on it.")


class RadialNetwork(Settings):
    feeders: list[RadialFeeder] = Field(
        min_length=1, description="Radial grids, each with its own DSO. They meet at one node, with no grid above them."
    )


class ForecastNoise(Settings):
    load: float = Field(0.0, ge=0, description="Standard deviation added to each load factor, at every revision.")
    renewables: float = Field(0.0, ge=0, description="Of the factor on each renewable's forecast, at every revision.")
    disturbance: float = Field(0.0, ge=0, description="Of the factor on each schedulable consumer's disturbances.")
    state: float = Field(0.0, ge=0, description="Of the factor on each non-schedulable consumer's state, after a slot.")
    diffusion: float = Field(0.0, ge=0, description="1 adds each flexibility function's own `sigma` after a slot.")
    load_range: Interval = Field([0.2, 1.5], description="Revisions push no load factor out of this range.")

    @field_validator("load_range")
    @classmethod
    def _factors(cls, value: list[float]) -> list[float]:
        if value[0] < 0:
            raise ValueError("it cannot be negative")
        return value


class LimitPenalties(Settings):
    low_voltage: float = Field(
        1e3, gt=0, description="Money per slot: half of this times the shortfall of V², squared."
    )
    high_voltage: float = Field(1e5, gt=0, description="Likewise for the excess of the lossless V².")
    current: float = Field(1e2, gt=0, description="Likewise for the squared current over its limit, less 1.")
    reverse_flow: float = Field(1e5, gt=0, description="Likewise for the lossless reverse flow over its limit, less 1.")
    imbalance: float | None = Field(
        None, gt=0, description="How fast the price moves past the generators' range. By default 10 per MWh, per MW."
    )


class FlexibilitySettings(MarketSettings):
    load_profile: Profile | None = Field(
        None, description="The factor on the loads in each slot of one hour; its length is the number of slots."
    )
    renewable_profile: Profile | None = Field(None, description="Renewables' output over their capacity, by slot.")
    flexible_buses: int = Field(0, ge=0, description="Random buses per feeder whose load becomes flexible consumers.")
    renewable_buses: int = Field(0, ge=0, description="Random buses with a load, per feeder, that get a renewable.")
    look_ahead: Annotated[int, Unit("h")] = Field(6, ge=0, description="Slots that a clearing plans beyond its own.")
    method: Literal["iterative", "literal", "central"] = Field(
        "iterative",
        description="`literal` is the same iteration on plain cvxpy models. "
        "`central` is one program per clearing, for schedulable and inflexible consumers only.",
    )
    price_update: Literal["adaptive", "direct"] = Field(
        "adaptive", description="`adaptive` damps each price by its own step. `direct`, the paper's, often cycles."
    )
    tolerance: Price | None = Field(
        None, gt=0, description="A clearing ends when no price is this far from its target. By default 0.1 per MWh."
    )
    max_iterations: int = Field(1000, ge=1, description="Of one clearing.")
    start_price: Price | None = Field(
        None, description="Where the first clearing starts. By default the price of the mean baseline net demand."
    )
    loss_price_floor: Price | None = Field(
        None, gt=0, description="The least that a DSO pays for losses, so it burns no surplus. By default 0.1 per MWh."
    )
    noise: ForecastNoise = ForecastNoise()
    penalties: LimitPenalties = LimitPenalties()
