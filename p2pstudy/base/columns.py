"""What a result column means and its unit."""

from dataclasses import dataclass
from typing import Literal

POWER = "{power}"
REACTIVE = "{reactive}"
APPARENT = "{apparent}"
ENERGY = "{power}h"
MONEY = "{money}"
PRICE = "{money}/{power}h"
REACTIVE_PRICE = "{money}/{reactive}h"
PER_UNIT = "pu"
NO_UNIT = ""

Kind = Literal["number", "integer", "flag", "text"]
OverTime = Literal["sum", "mean", "mean by volume", "min", "max"]


@dataclass(frozen=True)
class Column:
    """`over_time` says how a time series is summarised; powers and money add up unless it says otherwise."""

    unit: str
    meaning: str
    kind: Kind = "number"
    over_time: OverTime | None = None

    def unit_in(self, power: str, money: str) -> str:
        prefix = power.removesuffix("W")
        return self.unit.format(power=power, money=money, reactive=f"{prefix}var", apparent=f"{prefix}VA")

    @property
    def summarised_by(self) -> OverTime:
        return self.over_time or ("sum" if self.unit in (POWER, MONEY) else "mean")


Catalogue = dict[str, dict[str, Column]]
"""Columns by table, in the order in which they are written."""


def text(meaning: str) -> Column:
    return Column(NO_UNIT, meaning, "text")


def count(meaning: str) -> Column:
    return Column(NO_UNIT, meaning, "integer")


def flag(meaning: str) -> Column:
    return Column(NO_UNIT, meaning, "flag")


def merged(*catalogues: Catalogue) -> Catalogue:
    tables: Catalogue = {}
    for catalogue in catalogues:
        for table, columns in catalogue.items():
            tables.setdefault(table, {}).update(columns)
    return tables
