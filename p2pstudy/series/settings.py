"""The study keys that name time series and say how to read them."""

from datetime import date, datetime
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

from p2pstudy.base.errors import suggestion
from p2pstudy.base.settings import InputPath, Name, Settings
from p2pstudy.base.tables.dates import DateOrder

SeriesUnit = Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "per_kWh", "per_MWh", "cent_per_kWh"]
GapRule = Literal["refuse", "interpolate", "zero"]

_zones = cache(available_timezones)  # it searches the disk, and every point of a study is validated


def _zone(name: str) -> str:
    if name not in _zones():
        spelt = [zone for zone in sorted(_zones()) if name.lower() in (zone.lower(), zone.lower().split("/")[-1])]
        near = f"did you mean {spelt[0]}?" if spelt else suggestion(name, _zones())
        raise ValueError("it must be an IANA name such as Europe/Berlin" + f"; {near}" * near.startswith("did"))
    return name


def _day(value: Any) -> date:
    if isinstance(value, date) and not isinstance(value, datetime):
        return value
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("it must be a day, as in 2024-06-21") from None


Day = Annotated[date, BeforeValidator(_day), PlainSerializer(date.isoformat, str)]


class SeriesFile(Settings):
    file: InputPath = Field(description="A table of time series, in any layout.")
    time: Name | Annotated[list[Name], Field(min_length=2, max_length=2)] | None = Field(
        None,
        description="The column of times, or a date and a time column. By default `time`, or else the only one.",
    )
    id: Name | Annotated[list[Name], Field(min_length=1)] | None = Field(
        None,
        description="In a long table or one with a row per day, the column that names each series. "
        "Of several columns, the cells are joined by a space.",
    )
    value: Name | None = Field(None, description="In a long table, the column of values.")
    names: Annotated[dict[Name, Name], Field(min_length=1)] | None = Field(
        None,
        description="The series to read: each name that the study uses, with its header or id in the file. "
        "By default every column of numbers is read, by its header.",
    )
    unit: SeriesUnit | None = Field(
        None,
        description="The unit of the values; an energy is per step. By default the header's, or else the study's.",
    )
    stamps: Literal["start", "end"] | None = Field(
        None, description="Whether a time is the start or the end of its step. By default the start."
    )
    timezone: Annotated[str, AfterValidator(_zone)] | None = Field(
        None,
        description="The IANA name of the zone that the times are local to. By default their own offsets, or none.",
    )
    gaps: GapRule | None = Field(
        None, description="What becomes of steps without a value. By default they are refused."
    )
    dates: DateOrder | None = Field(None, description="The order of a date such as 01/02/24, if no row settles it.")
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark of a number such as 1,234, if no other number settles it."
    )

    @property
    def times(self) -> list[str]:
        return _listed(self.time)

    @property
    def ids(self) -> list[str]:
        return _listed(self.id)

    @property
    def columns(self) -> list[str]:
        """The headers that the keys name."""
        return [*self.times, *self.ids, *_listed(self.value), *(() if self.id else (self.names or {}).values())]


def _listed(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


SeriesFiles = InputPath | SeriesFile | Annotated[list[InputPath | SeriesFile], Field(min_length=1)]
"""The type of `agents.series` and `agents.profiles`: a path, an entry, or a list of both."""


def entries(files: SeriesFiles) -> list[SeriesFile]:
    listed = files if isinstance(files, list) else [files]
    return [SeriesFile.model_construct(file=one) if isinstance(one, Path) else one for one in listed]


class Period(Settings):
    model_config = ConfigDict(serialize_by_alias=True)

    first: Day | None = Field(
        None, alias="from", description="The first day. By default the first that the meters cover."
    )
    last: Day | None = Field(None, alias="to", description="The last day, included. By default the meters' last.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.first and self.last and self.first > self.last:
            raise ValueError("`from` must not be after `to`")
        return self
