"""The `market` and `agents` sections for the design `flexibility`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainSerializer, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from p2pstudy.base.settings import InputPath, Interval, Name, Price, Settings, Share, Unit
from p2pstudy.markets.contract import MarketSettings

Profile = Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=1)]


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


def _wide(value: list[float]) -> list[float]:
    if value[0] == value[1]:
        raise ValueError("its highest must be above its lowest")
    return value


def _responds(value: Any) -> Any:
    if isinstance(value, type) or not callable(getattr(value, "respond", None)):
        raise ValueError("it must be an object with a method respond(slot, prices), which only Python can pass")
    return value


def _identity(value: Any) -> str:
    """Stands for the object in fingerprints and in the manifest."""
    return object.__repr__(value)


class NormalDraw(Settings):
    mean: float = Field(ge=0, description="Also the value of an empty cell in the user's table.")
    sd: float = Field(0.0, ge=0, description="The standard deviation.")


def _normal(mean: float, sd: float, words: str) -> Any:
    return Field(NormalDraw(mean=mean, sd=sd), description=words)


class SchedulableDraws(Settings):
    use_min: NormalDraw = _normal(0.6, 0.1, "Least demand over baseline; kept within 0 and 1.")
    use_max: NormalDraw = _normal(1.2, 0.2, "Most demand over baseline; kept at 1 or more.")
    set_point: NormalDraw = _normal(0.6, 0.1, "The state that it wants, and starts in; kept within 0 and 1.")
    retention: Interval = Field([0.5, 0.75], description="Range of the share of its state that outlasts a slot.")
    gain: Interval = Field([0.5, 0.75], description="Range of what a slot at baseline demand adds to its state.")
    elasticity: Interval = Field([0.1, 1.0], description="Range of its weight on money against comfort; cut at 0.99.")
    disturbance: float = Field(0.05, ge=0, description="Standard deviation of what else moves its state in a slot.")
    balanced: bool = Field(True, description="Whether baseline demand holds the set point. The paper's does not.")

    @field_validator("use_min", "set_point")
    @classmethod
    def _at_most_one(cls, value: NormalDraw) -> NormalDraw:
        if value.mean > 1:
            raise ValueError("its mean must be at most 1, where the draws are cut")
        return value

    @field_validator("use_max")
    @classmethod
    def _at_least_one(cls, value: NormalDraw) -> NormalDraw:
        if value.mean < 1:
            raise ValueError("its mean must be at least 1, where the draws are cut")
        return value

    @field_validator("retention")
    @classmethod
    def _shares(cls, value: list[float]) -> list[float]:
        if value[0] < 0 or value[1] > 1:
            raise ValueError("it must lie between 0 and 1")
        return value

    @field_validator("gain")
    @classmethod
    def _positive(cls, value: list[float]) -> list[float]:
        if value[0] <= 0:
            raise ValueError("it must lie above 0")
        return value

    @field_validator("elasticity")
    @classmethod
    def _elastic(cls, value: list[float]) -> list[float]:
        return cls._shares(cls._positive(value))


class NonSchedulableDefaults(Settings):
    function: Name = Field(
        "water_tower",
        description="`water_tower`, `building_1`, `building_2`, `building_3` or one of `agents.functions`.",
    )
    headroom: float = Field(2.0, gt=0, description="Its highest possible demand over its nominal demand.")
    state: Share = Field(0.5, description="How full it starts.")
    price_range: Annotated[Interval, AfterValidator(_wide)] | None = Field(
        None,
        description="The prices at which it is keenest and least keen. "
        "By default from 0 to where `market.start_price` leaves it indifferent.",
    )
    steps: int = Field(6, ge=1, le=3600, description="Euler steps per slot.")


class RenewableDraws(Settings):
    size: NormalDraw = _normal(1.0, 0.1, "Capacity over the nominal load of its bus.")
    curtailment_cost: NormalDraw = _normal(1.0, 0.1, "Money for curtailing all of a slot's output; at least 0.001.")


class FlexibilityFunction(Settings):
    hours: float = Field(gt=0, description="C: the hours at its highest demand that would fill it.")
    steepness: float = Field(gt=0, description="k: how sharply it answers its state and the price.")
    state_curve: list[float] = Field(min_length=4, max_length=4, description="The four coefficients of f.")
    price_weights: list[Annotated[float, Field(ge=0)]] = Field(
        min_length=5, max_length=5, description="The weights of the five I-splines of g; rescaled to sum to 1."
    )
    knots: list[Share] = Field([0.2, 0.4, 0.6, 0.8], min_length=4, max_length=4, description="Of the I-splines.")
    reach: Share = Field(1.0, description="Delta: the share of its demand that is flexible.")
    sigma: float = Field(0.0, ge=0, description="Its state's noise per root of an hour; see `market.noise.diffusion`.")

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        corners = [0.0, *self.knots, 1.0]
        if not any(self.price_weights):
            raise ValueError("one of its price_weights must be above 0")
        if corners != sorted(corners) or corners[-2] == 1 or any(corners.count(knot) > 2 for knot in corners):
            raise ValueError("its knots must rise and stay below 1, and at most two may coincide")
        return self


class OwnController(Settings):
    agent: Name = Field(description="Its name in the results.")
    bus: Name = Field(description="Where it draws power, on top of the bus's load.")
    consumer: Annotated[SkipJsonSchema[Any], AfterValidator(_responds), PlainSerializer(_identity)] = Field(
        description="An object that follows `p2pstudy.markets.flexibility.Consumer`."
    )
    power_factor: float | None = Field(None, gt=0, le=1, description="By default that of its bus's load.")


class FlexibilityAgents(Settings):
    generators: InputPath = Field(description="A table of `agent, p_max, a, b`, optionally `p_min, ramp`.")
    consumers: InputPath | None = Field(
        None, description="A table of `agent, bus, kind, demand` and optional parameters; on top of the buses' loads."
    )
    renewables: InputPath | None = Field(
        None, description="A table of `agent, bus, capacity`, optionally `curtailment_cost, profile`."
    )
    series: InputPath | None = Field(
        None,
        description="A table of `slot` and a column per profile that other tables name. "
        "The columns `load` and `renewables` stand for `market.load_profile` and `market.renewable_profile`.",
    )
    controllers: list[OwnController] = Field([], description="Consumers of the user's own, passed from Python.")
    consumers_per_bus: int = Field(2, ge=1, le=1000, description="Who share the load of each flexible bus equally.")
    schedulable_share: Share = Field(0.5, description="Of the flexible buses; the others are non-schedulable.")
    schedulable: SchedulableDraws = SchedulableDraws()
    non_schedulable: NonSchedulableDefaults = NonSchedulableDefaults()
    renewable: RenewableDraws = RenewableDraws()
    functions: dict[str, FlexibilityFunction] = Field({}, description="The user's own flexibility functions, by name.")
