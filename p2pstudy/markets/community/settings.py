"""The `agents` and `market` sections for the design `community`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from p2pstudy.base.columns import PRICE
from p2pstudy.base.settings import InputPath, Price, Settings, Share, Unit
from p2pstudy.markets.charges.fees import FeeSettings
from p2pstudy.markets.charges.settings import KeptLimits, LossCharge
from p2pstudy.markets.contract import MarketSettings
from p2pstudy.series.settings import Period, SeriesFiles

WEAR_PER_MWH, CAP_PER_MWH = 1.0, 10_000.0
"""The defaults of `battery.wear` and `violation_charge.cap`, which follow the study's unit of power."""

Pricing = Literal["marginal", "mid_market", "supply_demand_ratio"]
PriceOrSeries = Annotated[float | str, Unit(PRICE)]

_OR_SERIES = "It is a number or the name of a series."


def _not_negative(value: float | str) -> float | str:
    if not isinstance(value, str) and value < 0:
        raise ValueError("it cannot be negative")
    return value


class HouseholdSettings(Settings):
    file: InputPath = Field(
        description="A table with a row for each device: `agent, bus`, and optionally `kind, size, profile, energy, "
        "efficiency, power_factor, phases, group, import_price, network_tariff, export_price`."
    )
    series: SeriesFiles = Field(description="The meter readings, profiles and prices: a path, or a list of files.")
    period: Period | None = Field(None, description="The days to study. By default all that the meters cover.")
    partners: InputPath | None = Field(None, description="A table of `agent, partner`. By default everyone may trade.")


class RetailTariff(Settings):
    import_price: PriceOrSeries = Field(description=f"What the retailer asks for energy. {_OR_SERIES}")
    import_markup: PriceOrSeries = Field(
        0.0, description=f"Taxes, levies and the retailer's margin on each unit imported. {_OR_SERIES}"
    )
    network_tariff: PriceOrSeries = Field(
        0.0, description=f"What the grid's operator gets for each unit imported from the retailer. {_OR_SERIES}"
    )
    export_price: PriceOrSeries = Field(0.0, description=f"What the retailer pays for each unit exported. {_OR_SERIES}")


class PeerFees(FeeSettings):
    policy: Literal["none", "unique", "distance", "zonal"] = Field(
        "none", description="How the fee on a trade between peers is set. The buyer pays it on top of the price."
    )
    rate: Annotated[PriceOrSeries, AfterValidator(_not_negative)] = Field(  # type: ignore[assignment]
        0.0, description=f"The fee per unit traded; under `distance`, also per unit of distance. {_OR_SERIES}"
    )

    @model_validator(mode="after")
    def _zone_rates_are_fixed(self) -> Self:
        if self.zone_rates and isinstance(self.rate, str):
            raise ValueError("zone_rates do not change with time, so beside them `rate` must be a number")
        return self

    def at_rate(self, rate: float) -> FeeSettings:
        """The same policy with a rate that is a number."""
        return FeeSettings(policy=self.policy, rate=rate, distance=self.distance, zone_rates=self.zone_rates)


class BatteryRules(Settings):
    level: Share = Field(0.5, description="The share of its energy that a battery holds at each day's start and end.")
    wear: Price | None = Field(
        None,
        ge=0,
        description="What a further unit through a battery costs at its full power; it falls to 0 at no power. "
        "It makes the schedules unique, and is on no bill. By default it is 1 per MWh.",
    )


class CappedViolationCharge(KeptLimits):
    scheme: Literal["none", "causal"] = Field(
        "none", description="`causal` charges each meter by its effect on each limit that binds."
    )
    cap: Price | None = Field(
        None,
        gt=0,
        description="A limit gives way in a slot once its largest charge per unit on any meter reaches this. "
        "By default it is 10,000 per MWh.",
    )


class CommunitySettings(MarketSettings):
    tariff: RetailTariff = Field(description="The retail prices of the households that have none of their own.")
    trading: bool = Field(True, description="Whether households may trade with each other.")
    fees: PeerFees = PeerFees()
    pricing: Pricing = Field(
        "marginal",
        description="What a seller gets from a peer: its own marginal price, the middle of the two retail prices, "
        "or a price that falls as supply nears demand. The rule moves money between peers, and nothing else.",
    )
    battery: BatteryRules = BatteryRules()
    loss_charge: LossCharge = LossCharge()
    violation_charge: CappedViolationCharge = CappedViolationCharge()
    method: Literal["central", "literal"] = Field(
        "central", description="`literal` is the plain cvxpy model, which gives the same results far more slowly."
    )
