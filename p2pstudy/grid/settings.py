"""The `network` section of a study, for every design. A key that means the same in several is declared once."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from p2pstudy.base.errors import bad_setting
from p2pstudy.base.frozen import Floats
from p2pstudy.base.settings import InputPath, Interval, Name, Rating, Settings, Unit, Written
from p2pstudy.base.tables.rules import HIGHEST_PER_UNIT, PER_UNIT


def _per_unit(value: Any) -> Any:
    if np.max(value) > HIGHEST_PER_UNIT:
        raise ValueError(PER_UNIT[1])
    return value


Voltage = Annotated[float, Field(gt=0), AfterValidator(_per_unit), Unit("pu")]
VoltageLimits = Annotated[Interval, AfterValidator(_per_unit)]
Factor = Annotated[float, Field(ge=0)]
Tap = Annotated[int, Field(ge=-64, le=64)]

_LOAD_FACTOR = "A factor on the network's own loads."
_SOURCE_VOLTAGE = "The voltage at the network's slacks or sources, in pu. By default it is the network's own."
_TAPS = (
    "The steps from neutral at which a three-phase feeder's regulators are held: one for all of them, or by name "
    "as in `{reg1a: 4}`. Those not named settle as their OpenDSS controls set them, or keep the tap of their table."
)
_BY_SLOT = "In place of one number it takes a list, with a number for each slot."


def by_slot(value: float | list[float] | list[int], slots: int, key: str) -> Floats:
    """The value in each slot of a setting that is either one number or a list of one for each slot."""
    if isinstance(value, list) and len(value) != slots:
        raise bad_setting(key, f"has {len(value)} values for {slots} slots; give one for each slot")
    return np.full(slots, value, float)


class AnyGrid(Settings):
    """Where a grid comes from, and the changes that balanced and three-phase grids take alike."""

    case: str | None = Field(None, description="A pandapower test case or a bundled network; see `p2pstudy list`.")
    file: InputPath | None = Field(
        None,
        description="A grid of your own, in place of `case`: pandapower .json or .xlsx, MATPOWER .m or .mat, or a "
        "folder of tables. Designs that take three-phase feeders also read OpenDSS .dss and three-phase folders.",
    )
    rating_factor: float = Field(1.0, gt=0, description="A factor on the rating of every branch.")
    line_rating: Rating | None = Field(
        None, description="One rating for every branch, as apparent power. On three phases it is per phase."
    )
    default_rating: Rating | None = Field(
        None, description="A rating for the branches that have none. On three phases it is per phase."
    )
    ratings: dict[Name, Rating] = Field(
        {},
        description="Ratings of single branches by name, which go before `line_rating`. "
        "On three phases they are per phase.",
    )
    voltage_limits: VoltageLimits | None = Field(
        None, description="The [lowest, highest] voltage allowed, in pu, at every bus but a slack."
    )
    close_lines: Literal["all"] | list[Name] = Field([], description="Lines to put in service, or `all`.")
    open_lines: list[Name] = Field([], description="Lines to take out of service.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.case is None) == (self.file is None):
            raise ValueError("it needs one of `case` and `file`, and not both")
        return self

    def rated(self, own: Floats) -> Floats:
        """The branches' ratings, from their `own`. The caller applies `ratings`, for which it knows the names."""
        if self.line_rating:
            own = np.full(len(own), self.line_rating)
        return np.where(np.isfinite(own), own, self.default_rating or np.inf) * self.rating_factor


class ScriptRoot(Settings):
    """Where an OpenDSS script may read, for every design that takes one."""

    root: InputPath | None = Field(
        None,
        description="A folder below which an OpenDSS script may read, such as the one with its shared line codes. "
        "It may always read below its own folder and the study's.",
    )
    _study_folder: Path = PrivateAttr(default_factory=Path.cwd)

    @model_validator(mode="wrap")
    @classmethod
    def _note_study_folder(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        settings = validate(given)
        if isinstance(given, dict) and isinstance(given.get("file"), Written):
            settings._study_folder = given["file"].folder
        return settings

    @property
    def study_folder(self) -> Path:
        """The folder of the study file that names `file`, or else the working directory."""
        return self._study_folder.resolve()


class GridSource(AnyGrid):
    """One grid, with one load factor and one source voltage for the whole study."""

    load_factor: Factor = Field(1.0, description=_LOAD_FACTOR)
    source_voltage: Voltage | None = Field(None, description=_SOURCE_VOLTAGE)


class FeederSettings(GridSource):
    """A balanced distribution grid that hangs below the study's main grid."""

    at: list[Name] = Field(min_length=1, description="The buses that each get a copy of this feeder.")
    rating_margin: float | None = Field(
        None, gt=0, description="Rates each line at this multiple of the apparent power of the loads below it."
    )


class NetworkSettings(GridSource):
    """The section of a design that needs a balanced grid."""

    injections: Literal["agents", "background", "none"] | None = Field(
        None,
        description="What the network's own generators and loads become. "
        "By default `agents` when the study has no agents of its own, else `background`.",
    )
    dispatch_limits: Literal["relaxed", "own"] = Field(
        "relaxed",
        description="`own` dispatches a MATPOWER or pandapower network as that tool's optimal power flow does: with "
        "minimum outputs, constant costs, controllable loads and storage, a slack that may export, and its limits on "
        "angles and loading. `relaxed` lets each generator run from 0 to its upper bound, and fixes the loads.",
    )
    zones: InputPath | None = Field(None, description="A table of `bus, zone`, in place of the network's own zones.")
    feeders: list[FeederSettings] = Field(
        [], description="Balanced distribution grids below the main grid, whose factors and limits do not reach them."
    )


class PeerNetworkSettings(ScriptRoot, NetworkSettings):
    """The section of a peer market, which takes a balanced grid or a three-phase feeder."""

    taps: Tap | dict[Name, Tap] = Field({}, description=_TAPS)


class ThreePhaseNetworkSettings(ScriptRoot, AnyGrid):
    """The section of a design that solves every grid on three phases, with settings that may change by slot."""

    load_factor: Factor | list[Factor] | None = Field(
        None, description=f"{_LOAD_FACTOR} By default it is the column `load` of `agents.series`, or 1. {_BY_SLOT}"
    )
    source_voltage: Voltage | list[Voltage] | None = Field(None, description=f"{_SOURCE_VOLTAGE} {_BY_SLOT}")
    taps: Tap | list[Tap] | dict[Name, Tap | list[Tap]] = Field({}, description=f"{_TAPS} {_BY_SLOT}")


class RadialFeeder(GridSource):
    """A radial grid with no grid above it, or several copies of one."""

    copies: int = Field(1, ge=1, le=10_000, description="How many feeders like this one, each with draws of its own.")
    name: Name | None = Field(
        None, description="The name of a feeder that has no copies. By default feeders are F1, F2 and so on."
    )
    renewable_factor: Factor = Field(1.0, description="A factor on the renewables that are drawn on this feeder.")


class RadialNetwork(Settings):
    """The section of a design whose grid is radial feeders side by side."""

    feeders: list[RadialFeeder] = Field(
        min_length=1, description="Radial grids, each with its own DSO. They meet at one node, with no grid above them."
    )
