"""The base of every section of the study file, and the kinds of value that sections share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from p2pstudy.base.columns import APPARENT, PRICE


class Settings(BaseModel):
    """Frozen and strict: an unknown key or a value of the wrong kind is an error.

    A validator raises `ValueError` with words that follow the key and its value: "it must ...".
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class Written(str):
    """Text from a study file that remembers the file's folder, should it turn out to be a path."""

    folder: Path

    @classmethod
    def within(cls, folder: Path, text: str) -> Self:
        written = cls(text)
        written.folder = folder
        return written


class Number(float):
    """A decimal from a study file that remembers its spelling, should it turn out to be a name such as bus 1.10."""

    def __init__(self, text: str) -> None:
        self.text = text


def _path(value: Any) -> Path:
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise ValueError("it must be a path")
    folder = value.folder if isinstance(value, Written) else Path.cwd()
    path = folder / Path(value).expanduser()
    if not path.exists():
        raise ValueError(f"there is nothing at {path}; paths are relative to the file that names them")
    return path.resolve()


def _name(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, Number):
        return value.text
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError("it must lie between 0 and 1")
    return value


def _interval(value: list[float]) -> list[float]:
    if len(value) != 2 or value[0] > value[1]:
        raise ValueError("it must be [lowest, highest]")
    return value


InputPath = Annotated[Path, BeforeValidator(_path)]
"""An existing file or folder, resolved against the file that names it."""
Name = Annotated[str, BeforeValidator(_name), WithJsonSchema({"type": ["string", "number"]})]
"""The name of a bus, line, agent or zone. 17 and "17" are the same name."""
Share = Annotated[float, AfterValidator(_share), WithJsonSchema({"type": "number", "minimum": 0, "maximum": 1})]
Interval = Annotated[list[float], AfterValidator(_interval)]


@dataclass(frozen=True)
class Unit:
    """Annotates a setting with a unit of `base.columns`, which its column and its axis get when it is swept."""

    unit: str


Price = Annotated[float, Unit(PRICE)]
Rating = Annotated[float, Field(gt=0), Unit(APPARENT)]
Hours = Annotated[float, Unit("h")]


class Units(Settings):
    power: Literal["MW", "kW"] = Field(
        "MW", description="The unit behind every power, price and cost in the study and its results."
    )
    money: str = Field(
        "EUR",
        min_length=1,
        max_length=20,
        description="The name of the currency. It is a label, and nothing is converted.",
    )

    @property
    def per_mw(self) -> float:
        """How many of the study's power units make one MW."""
        return 1000.0 if self.power == "kW" else 1.0
