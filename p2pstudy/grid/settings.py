"""The `network` section of a study."""

from typing import Literal, Self

from pydantic import Field, model_validator

from p2pstudy.base.settings import InputPath, Interval, Name, Settings


class GridSource(Settings):
    """Where a grid comes from, and the changes that any grid takes."""

    case: str | None = Field(None, description="A pandapower test case or a bundled network; see `p2pstudy list`.")
    file: InputPath | None = Field(
        None, description="In place of `case`: pandapower .json or .xlsx, MATPOWER .m or .mat, or a folder of tables."
    )
    load_factor: float = Field(1.0, ge=0, description="Scales its loads.")
    rating_factor: float = Field(1.0, gt=0, description="Scales its branch ratings.")
    line_rating: float | None = Field(None, gt=0, description="One rating for every branch, as apparent power.")
    default_rating: float | None = Field(None, gt=0, description="A rating for the branches that have none.")
    voltage_limits: Interval | None = Field(None, description="[lowest, highest] in pu, at every bus but a slack.")
    source_voltage: float | None = Field(None, gt=0, description="At its slacks, in pu.")
    close_lines: Literal["all"] | list[Name] = Field([], description="Lines to put in service, or `all`.")
    open_lines: list[Name] = Field([], description="Lines to take out of service.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.case is None) == (self.file is None):
            raise ValueError("it needs one of `case` and `file`, and not both")
        return self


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
