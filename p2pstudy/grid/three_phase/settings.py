"""The `network` section for designs on a three-phase feeder with time slots."""

from typing import Annotated

from pydantic import Field

from p2pstudy.base.settings import InputPath, Name, Rating
from p2pstudy.grid.settings import AnyGrid, Voltage

Factor = Annotated[float, Field(ge=0)]
Tap = Annotated[int, Field(ge=-64, le=64)]


class ThreePhaseNetworkSettings(AnyGrid):
    file: InputPath | None = Field(
        None, description="In place of `case`: an OpenDSS .dss file, a three-phase folder, or any balanced grid's file."
    )
    line_rating: Rating | None = Field(None, description="One rating for every branch: apparent power per phase.")
    default_rating: Rating | None = Field(None, description="A rating per phase for the branches that have none.")
    ratings: dict[Name, Rating] = Field({}, description="Ratings per phase by branch, over `line_rating`.")
    load_factor: Factor | list[Factor] | None = Field(
        None,
        description="Scales its loads: one number, or one for each slot. "
        "By default the column `load` of `agents.series`, or else 1.",
    )
    source_voltage: Voltage | list[Voltage] | None = Field(
        None, description="At its sources, in pu: one number, or one for each slot."
    )
    taps: Tap | list[Tap] | dict[Name, Tap | list[Tap]] = Field(
        {},
        description="Regulators' steps from neutral, as a number or one for each slot: for all of them, or by name as "
        "in `{reg1a: [4, 6, 5]}`. Those not named keep the network's own.",
    )
