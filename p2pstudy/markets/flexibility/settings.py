"""The `market` and `agents` sections for the design `flexibility`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainSerializer, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from p2pstudy.base.settings import Hours, InputPath, Interval, Name, Price, Settings, Share, Unit
from p2pstudy.markets.contract import MarketSettings
from p2pstudy.series.settings import Period, SeriesFiles

Profile = Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=1)]


class ForecastNoise(Settings):
    load: float = Field(0.0, ge=0, description="The standard deviation that an hour adds to each forecast load factor.")
    renewables: float = Field(
        0.0, ge=0, description="The relative standard deviation by which an hour revises each renewable's forecast."
    )
    disturbance: float = Field(
        0.0, ge=0, description="The relative standard deviation by which an hour revises each forecast disturbance."
    )
    state: float = Field(
        0.0,
        ge=0,
        description="The relative standard deviation by which an hour jolts a non-schedulable consumer's state.",
    )
    diffusion: float = Field(
        0.0, ge=0, description="A factor on the noise `sigma` that each flexibility function adds to its state."
    )
    load_range: Interval = Field([0.2, 1.5], description="Revisions push no load factor out of this range.")

    @field_validator("load_range")
    @classmethod
    def _factors(cls, value: list[float]) -> list[float]:
        if value[0] < 0:
            raise ValueError("it cannot be negative")
        return value


class LimitPenalties(Settings):
    low_voltage: float = Field(
        1e3, gt=0, description="An hour of low voltage costs half this weight times the square of the shortfall of V²."
    )
    high_voltage: float = Field(
        1e5,
        gt=0,
        description="An hour of high voltage costs half this weight times the excess of the lossless V², squared.",
    )
    current: float = Field(
        1e2,
        gt=0,
        description="An hour of overload costs half this weight times the square of the relative excess of I².",
    )
    reverse_flow: float = Field(
        1e5,
        gt=0,
        description="An hour of too much reverse flow costs half this weight times its relative excess squared.",
    )
    imbalance: float | None = Field(
        None,
        gt=0,
        description="How fast the price moves past the generators' range. By default it is 10 per MWh for each MW.",
    )


class FlexibilitySettings(MarketSettings):
    load_profile: Profile | None = Field(
        None, description="The factor on the loads in each slot. By default it is the series `load` of `agents.series`."
    )
    renewable_profile: Profile | None = Field(
        None,
        description="The renewables' output over their capacity in each slot. By default the series `renewables`.",
    )
    slot_hours: Hours | None = Field(
        None, gt=0, description="The length of a slot. By default it is the step of dated series, or else one hour."
    )
    flexible_buses: int = Field(
        0, ge=0, description="How many random buses of each feeder hand their load to flexible consumers."
    )
    renewable_buses: int = Field(
        0, ge=0, description="How many random buses with a load get a renewable, on each feeder."
    )
    look_ahead: Annotated[int, Unit("slots")] = Field(
        6, ge=0, description="How many slots a clearing plans beyond its own."
    )
    end_state: Literal["free", "restored"] = Field(
        "free",
        description="Under `free`, what consumers have stored is worth nothing after a window, so they consume less. "
        "Under `restored`, each ends every window having taken the energy of its baseline.",
    )
    method: Literal["iterative", "literal", "central"] = Field(
        "iterative",
        description="How a window is cleared. `iterative` is the price iteration, and `literal` the same on plain "
        "cvxpy models. `central` is one program, for schedulable and inflexible consumers only.",
    )
    price_update: Literal["adaptive", "direct"] = Field(
        "adaptive",
        description="How prices move. `adaptive` damps each by its own step. `direct`, the paper's, often cycles.",
    )
    tolerance: Price | None = Field(
        None,
        gt=0,
        description="A clearing ends when no price is this far from its target. By default it is 0.1 per MWh.",
    )
    max_iterations: int = Field(1000, ge=1, description="The most iterations that one clearing may take.")
    start_price: Price | None = Field(
        None,
        description="The price at which the first clearing starts. By default it is that of the mean net demand.",
    )
    loss_price_floor: Price | None = Field(
        None,
        gt=0,
        description="The least that a DSO pays for losses, so that it burns none. By default it is 0.1 per MWh.",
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
    mean: float = Field(ge=0, description="The mean of the draws, and the value of an empty cell in a table.")
    sd: float = Field(0.0, ge=0, description="The standard deviation of the draws.")


def _normal(mean: float, sd: float, words: str) -> Any:
    return Field(NormalDraw(mean=mean, sd=sd), description=words)


class SchedulableDraws(Settings):
    use_min: NormalDraw = _normal(
        0.6, 0.1, "A schedulable consumer's least demand over its baseline, kept within 0 and 1."
    )
    use_max: NormalDraw = _normal(
        1.2, 0.2, "A schedulable consumer's most demand over its baseline, kept at 1 or more."
    )
    set_point: NormalDraw = _normal(
        0.6, 0.1, "The state that a schedulable consumer wants and starts in, kept within 0 and 1."
    )
    retention: Interval = Field(
        [0.5, 0.75], description="The range of the share of a consumer's state that outlasts an hour."
    )
    gain: Interval = Field(
        [0.5, 0.75], description="The range of what an hour at baseline demand adds to a consumer's state."
    )
    elasticity: Interval = Field(
        [0.1, 1.0], description="The range of a consumer's weight on money against comfort, which is cut at 0.99."
    )
    disturbance: float = Field(
        0.05, ge=0, description="The standard deviation of what else moves a consumer's state in an hour."
    )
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
        description="The flexibility function of non-schedulable consumers: `water_tower`, `building_1`, "
        "`building_2`, `building_3` or one of `agents.functions`.",
    )
    headroom: float = Field(
        2.0, gt=0, description="A non-schedulable consumer's highest demand over its nominal demand."
    )
    state: Share = Field(0.5, description="How full a non-schedulable consumer's store starts.")
    price_range: Annotated[Interval, AfterValidator(_wide)] | None = Field(
        None,
        description="The prices at which a non-schedulable consumer is keenest and least keen. "
        "By default from 0 to where `market.start_price` leaves it indifferent.",
    )
    steps: int = Field(
        6, ge=1, le=3600, description="How many Euler steps follow a flexibility function through a slot."
    )


class RenewableDraws(Settings):
    size: NormalDraw = _normal(1.0, 0.1, "A drawn renewable's capacity over the nominal load of its bus.")
    curtailment_cost: NormalDraw = _normal(
        1.0, 0.1, "The money for curtailing all of a renewable's output for an hour, at least 0.001."
    )


class FlexibilityFunction(Settings):
    hours: float = Field(gt=0, description="The hours at its highest demand that would fill the store, C.")
    steepness: float = Field(gt=0, description="How sharply the store answers its state and the price, k.")
    state_curve: list[float] = Field(
        min_length=4, max_length=4, description="The four coefficients of f, the store's answer to its state."
    )
    price_weights: list[Annotated[float, Field(ge=0)]] = Field(
        min_length=5,
        max_length=5,
        description="The weights of the five I-splines of g, the answer to the price. They are rescaled to sum to 1.",
    )
    knots: list[Share] = Field(
        [0.2, 0.4, 0.6, 0.8], min_length=4, max_length=4, description="The four inner knots of the I-splines of g."
    )
    reach: Share = Field(1.0, description="The share of the store's demand that is flexible, Delta.")
    sigma: float = Field(
        0.0,
        ge=0,
        description="The noise of the store's state per root of an hour, which `market.noise.diffusion` turns on.",
    )

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        corners = [0.0, *self.knots, 1.0]
        if not any(self.price_weights):
            raise ValueError("one of its price_weights must be above 0")
        if corners != sorted(corners) or corners[-2] == 1 or any(corners.count(knot) > 2 for knot in corners):
            raise ValueError("its knots must rise and stay below 1, and at most two may coincide")
        return self


class OwnController(Settings):
    agent: Name = Field(description="The controller's name in the results.")
    bus: Name = Field(description="The bus where the controller draws power, on top of that bus's load.")
    consumer: Annotated[SkipJsonSchema[Any], AfterValidator(_responds), PlainSerializer(_identity)] = Field(
        description="An object that follows `p2pstudy.markets.flexibility.Consumer`."
    )
    power_factor: float | None = Field(
        None, gt=0, le=1, description="The controller's power factor. By default it is that of its bus's load."
    )


class FlexibilityAgents(Settings):
    generators: InputPath = Field(description="A table of `agent, p_max, a, b`, optionally `p_min, ramp, group`.")
    consumers: InputPath | None = Field(
        None,
        description="A table of `agent, bus, kind, demand` and optional parameters. "
        "They come on top of the buses' loads, unless they have `replaces_load`.",
    )
    renewables: InputPath | None = Field(
        None, description="A table of `agent, bus, capacity`, optionally `curtailment_cost, profile, group`."
    )
    series: SeriesFiles | None = Field(
        None,
        description="The profiles that other tables name, by slot or by time. "
        "The series `load` and `renewables` stand for `market.load_profile` and `market.renewable_profile`.",
    )
    period: Period | None = Field(None, description="The days to study. By default it is all that dated series cover.")
    controllers: list[OwnController] = Field([], description="Consumers of the user's own, passed from Python.")
    consumers_per_bus: int = Field(
        2, ge=1, le=1000, description="How many consumers share the load of each flexible bus equally."
    )
    schedulable_share: Share = Field(
        0.5, description="The share of the flexible buses that are schedulable. The others are non-schedulable."
    )
    schedulable: SchedulableDraws = SchedulableDraws()
    non_schedulable: NonSchedulableDefaults = NonSchedulableDefaults()
    renewable: RenewableDraws = RenewableDraws()
    functions: dict[str, FlexibilityFunction] = Field({}, description="The user's own flexibility functions, by name.")
