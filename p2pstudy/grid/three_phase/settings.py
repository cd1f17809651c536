"""The `network` section for designs on a three-phase feeder with time slots."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from p2pstudy.base.errors import bad_setting
from p2pstudy.base.frozen import Floats
from p2pstudy.base.settings import InputPath, Interval, Name, Settings

Factor = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Tap = Annotated[int, Field(ge=-64, le=64)]


class ThreePhaseNetworkSettings(Settings):
    case: str | None = Field(None, description="A bundled network or a pandapower test case; see `p2pstudy list`.")
    file: InputPath | None = Field(
        None, description="In place of `case`: an OpenDSS .dss file, a three-phase folder, or any balanced grid's file."
    )
    load_factor: Factor | list[Factor] = Field(1.0, description="Scales its loads: one number, or one for each slot.")
    source_voltage: Positive | list[Positive] | None = Field(
        None, description="At its sources, in pu: one number, or one for each slot."
    )
    taps: Tap | list[Tap] | dict[Name, Tap | list[Tap]] = Field(
        {},
        description="Regulators' steps from neutral, as a number or one for each slot: for all of them, or by name as "
        "in `{reg1a: [4, 6, 5]}`. Those not named keep the network's own.",
    )
    voltage_limits: Interval | None = Field(None, description="[lowest, highest] in pu, at every bus but a source's.")
    line_rating: Positive | None = Field(None, description="One rating for every branch: apparent power per phase.")
    default_rating: Positive | None = Field(None, description="A rating per phase for the branches that have none.")
    ratings: dict[Name, Positive] = Field({}, description="Ratings per phase by branch, over the two keys above.")
    rating_factor: Positive = Field(1.0, description="Scales every rating.")
    close_lines: Literal["all"] | list[Name] = Field([], description="Lines to put in service, or `all`.")
    open_lines: list[Name] = Field([], description="Lines to take out of service.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.case is None) == (self.file is None):
            raise ValueError("it needs one of `case` and `file`, and not both")
        return self


def by_slot(value: float | list[float] | list[int], slots: int, key: str) -> Floats:
    """A setting that is one number, or a list of one for each slot."""
    if isinstance(value, list) and len(value) != slots:
        found = f"has {len(value)} values, and market.root_price has {slots}"
        raise bad_setting(key, f"{found}; give one for each slot")
    return np.full(slots, value, float)
