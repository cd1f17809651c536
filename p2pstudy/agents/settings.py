"""The `agents` section of a study."""

from typing import Any, Literal

from pydantic import Field, field_validator

from p2pstudy.base.limits import MAX_AGENTS
from p2pstudy.base.settings import InputPath, Interval, Settings, Share
from p2pstudy.series.settings import SeriesFiles


def _not_negative(value: Any) -> Any:
    if isinstance(value, list) and value[0] < 0:
        raise ValueError("it cannot be negative")
    return value


class FeederFlexibility(Settings):
    width: Interval = Field(description="Each feeder load can rise above its demand by a uniform draw from this range.")
    cost: Interval = Field(description="The range from which the linear cost of that rise is drawn.")

    _widths = field_validator("width")(_not_negative)


class RandomAgents(Settings):
    sellers: int = Field(
        ge=1, le=MAX_AGENTS // 2, description="How many sellers are drawn, each at a random bus that is no slack."
    )
    buyers: int = Field(
        ge=1, le=MAX_AGENTS // 2, description="How many buyers are drawn, each at a random bus that is no slack."
    )
    size: Interval | Literal["fit"] | None = Field(
        None,
        description="The range of capacities. By default each side sums to about the network's own load. "
        "`fit` shrinks those sizes until the grid can carry the agents beside its background.",
    )
    cost: Interval | None = Field(None, description="The range of a seller's `b`. By default it is 15 to 40 per MWh.")
    value: Interval | None = Field(None, description="The range of a buyer's `b`. By default it is 60 to 85 per MWh.")
    slope: Interval | None = Field(
        None,
        description="The range of how far an agent's marginal cost moves over its capacity. "
        "By default it is 20 to 60 per MWh.",
    )
    must_buy: Share = Field(0.0, description="The share of its capacity that a buyer must take.")

    _sizes = field_validator("size", "slope")(_not_negative)


class AgentSettings(Settings):
    file: InputPath | None = Field(
        None,
        description="A table of `agent, bus, p_min, p_max, a, b`, optionally `q, q_min, q_max, power_factor`, "
        "and on a three-phase feeder `phases`.",
    )
    random: RandomAgents | None = Field(None, description="Sellers and buyers drawn with the study's seed.")
    partners: InputPath | None = Field(None, description="A table of `agent, partner`. By default everyone may trade.")
    power_factor: float = Field(
        1.0, gt=0, le=1, description="The power factor of agents that have no `q`: q = p tan(acos(pf))."
    )
    communities: Literal["none", "per_feeder"] = Field(
        "none", description="`per_feeder`: a feeder's agents trade only with a manager at its head."
    )
    feeder_flexibility: FeederFlexibility | None = Field(None, description="Makes the feeders' own loads flexible.")
    profiles: SeriesFiles | None = Field(
        None,
        description="Time series with a column per agent that scales its bounds; each step is a point. "
        "It takes a path, or a list of paths and entries.",
    )
