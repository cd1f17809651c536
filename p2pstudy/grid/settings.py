"""The `network` section of a study."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from p2pstudy.base.errors import bad_setting
from p2pstudy.base.frozen import Floats
from p2pstudy.base.settings import InputPath, Interval, Name, Rating, Settings, Unit
from p2pstudy.base.tables.rules import HIGHEST_PER_UNIT, PER_UNIT


def _per_unit(value: Any) -> Any:
    if np.max(value) > HIGHEST_PER_UNIT:
        raise ValueError(PER_UNIT[1])
    return value


Voltage = Annotated[float, Field(gt=0), AfterValidator(_per_unit), Unit("pu")]
VoltageLimits = Annotated[Interval, AfterValidator(_per_unit)]


def by_slot(value: float | list[float] | list[int], slots: int, key: str) -> Floats:
    """A setting that is one number, or a list of one for each slot."""
    if isinstance(value, list) and len(value) != slots:
        raise bad_setting(key, f"has {len(value)} values for {slots} slots; give one for each slot")
    return np.full(slots, value, float)


class AnyGrid(Settings):
    """Where a grid comes from, and the changes that balanced and three-phase ones take alike."""

    case: str | None = Field(None, description="A pandapower test case or a bundled network; see `p2pstudy list`.")
    file: InputPath | None = Field(
        None, description="In place of `case`: pandapower .json or .xlsx, MATPOWER .m or .mat, or a folder of tables."
    )
    rating_factor: float = Field(1.0, gt=0, description="Scales its branch ratings.")
    line_rating: Rating | None = Field(None, description="One rating for every branch, as apparent power.")
    default_rating: Rating | None = Field(None, description="A rating for the branches that have none.")
    voltage_limits: VoltageLimits | None = Field(None, description="[lowest, highest] in pu, at every bus but a slack.")
    close_lines: Literal["all"] | list[Name] = Field([], description="Lines to put in service, or `all`.")
    open_lines: list[Name] = Field([], description="Lines to take out of service.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.case is None) == (self.file is None):
            raise ValueError("it needs one of `case` and `file`, and not both")
        return self

    def rated(self, own: Floats) -> Floats:
        """The branches' ratings, from their `own`."""
        if self.line_rating:
            own = np.full(len(own), self.line_rating)
        return np.where(np.isfinite(own), own, self.default_rating or np.inf) * self.rating_factor


class GridSource(AnyGrid):
    """A balanced grid."""

    load_factor: float = Field(1.0, ge=0, description="Scales its loads.")
    source_voltage: Voltage | None = Field(None, description="At its slacks, in pu.")


class FeederSettings(GridSource):
    at: list[Name] = Field(min_length=1, description="The buses that each get a copy of this feeder.")
    rating_margin: float | None = Field(
        None, gt=0, description="Rates each line at this multiple of the apparent power of the loads below it."
    )


class NetworkSettings(GridSource):
    injections: Literal["agents", "background", "none"] | None = Field(
        None,
        description="What the network's own generators and loads become. "
        "By default `agents` when the study has no agents of its own, else `background`.",
    )
    zones: InputPath | None = Field(None, description="A table of `bus, zone`, in place of the network's own zones.")
    feeders: list[FeederSettings] = Field([], description="Grids below this one; its factors do not reach them.")
