"""Result columns are declared with their meaning, their unit and the words that a reader sees."""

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
    """A column of a result table.

    `meaning` is its full description. `words` are the few words that head it in summaries and figures, where its name
    alone would not do. `over_time` says how a time series is summarised; powers and money add up unless it says
    otherwise. A `share` is saved as a fraction, and shown to readers as a percentage.
    """

    unit: str
    meaning: str
    kind: Kind = "number"
    over_time: OverTime | None = None
    words: str = ""
    share: bool = False

    def unit_in(self, power: str, money: str) -> str:
        prefix = power.removesuffix("W")
        return self.unit.format(power=power, money=money, reactive=f"{prefix}var", apparent=f"{prefix}VA")

    @property
    def summarised_by(self) -> OverTime:
        return self.over_time or ("sum" if self.unit in (POWER, MONEY) else "mean")

    def described(self, power: str, money: str) -> dict[str, str]:
        """Returns the column's entry in the manifest of a study with these units."""
        entry = {"kind": self.kind, "unit": self.unit_in(power, money), "meaning": self.meaning}
        entry["over_time"] = self.summarised_by
        return entry | ({"words": self.words} if self.words else {}) | ({"shown_in": "%"} if self.share else {})


Catalogue = dict[str, dict[str, Column]]
"""Columns by table, in the order in which they are written."""


def text(meaning: str, words: str = "") -> Column:
    return Column(NO_UNIT, meaning, "text", words=words)


def count(meaning: str, words: str = "") -> Column:
    return Column(NO_UNIT, meaning, "integer", words=words)


def flag(meaning: str, words: str = "") -> Column:
    return Column(NO_UNIT, meaning, "flag", words=words)


def merged(*catalogues: Catalogue) -> Catalogue:
    """Joins catalogues table by table. A column keeps its first place and its last description."""
    tables: Catalogue = {}
    for catalogue in catalogues:
        for table, columns in catalogue.items():
            tables.setdefault(table, {}).update(columns)
    return tables
