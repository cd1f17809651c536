"""Numbers, names and headings as a reader sees them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.points import is_time_series, point_keys, variants

NAMED_VALUES = {"market.loss_allocation.chi": {0: "individual", 1: "socialised"}}
"""Swept values that mean nothing to a newcomer without their name."""
_WORDS = {
    "ac_converged": "has an AC power flow",
    "ac_max_loading": "highest AC loading",
    "ac_v_max": "highest voltage",
    "ac_v_min": "lowest voltage",
    "ac_violations": "broken limits",
    "max_loading": "highest loading in the market",
    "interzone_volume": "volume between zones",
    "tso_charge_gini": "Gini per head, transmission",
    "dso_charge_gini": "Gini per head, feeders",
    "tso_idle_charge": "charges on idle transmission agents",
    "dso_idle_charge": "charges on idle feeder agents",
}
_SPELLED_OUT = {"ac": "AC", "tso": "transmission", "dso": "feeder", "gini": "Gini", "mip": "search"}
"""With `_WORDS`, the words for columns that a manifest gives none, as those written by version 0.1 do not."""


@dataclass(frozen=True)
class Cells:
    """A column of a table in the summary. `source` names the column of `runs` that it shows, if it shows one."""

    heading: str
    cells: Sequence[str]
    unit: str = ""
    numeric: bool = True
    source: str = ""


@dataclass(frozen=True)
class Section:
    """A titled table and the lines below it. All of it is plain text, which each renderer escapes in its own way."""

    title: str
    table: Sequence[Cells] = ()
    lines: Sequence[str] = field(default_factory=list)


@dataclass(frozen=True)
class Heading:
    """The words and the unit under which a column is shown. Its saved values are first multiplied by `factor`."""

    words: str
    unit: str
    factor: float = 1.0

    def __str__(self) -> str:
        return f"{self.words} ({self.unit})" if self.unit else self.words

    @classmethod
    def of(cls, name: str, about: Mapping[str, str]) -> "Heading":
        """Takes a column's name and its entry in the manifest."""
        spelled = " ".join(_SPELLED_OUT.get(word, word) for word in name.split("_"))
        words = about.get("words") or _WORDS.get(name, spelled)
        if about.get("shown_in") == "%" or (name.endswith("loading") and not about.get("unit")):
            return cls(words, "%", 100.0)
        return cls(words, about.get("unit", ""))


def heading(results: Results, column: str) -> Heading:
    """Heads a column of `runs` as the summary gives it. Over a time series, power adds up to energy."""
    about = results.columns("runs")[column]
    adds_up = is_time_series(results) and about["over_time"] == "sum"
    if adds_up and about["unit"] == results.manifest["units"]["power"]:
        about = about | {"unit": f"{about['unit']}h"}
    return Heading.of(column, about)


def money_units(results: Results) -> tuple[str, str]:
    """Returns the study's unit of money, and of money per unit of energy."""
    units = results.manifest["units"]
    return units["money"], f"{units['money']}/{units['power']}h"


def amount(value: float, unit: str = "", digits: int = 3) -> str:
    """Writes a number for a sentence, to `digits` significant digits or else as a whole number."""
    size = float(f"{abs(value):.{digits}g}")
    decimals = int(np.clip(digits - 1 - np.floor(np.log10(size)), 0, 8)) if 0 < size < np.inf else 0
    return f"{value:z,.{decimals}f} {unit}".strip()


def counted(count: float, noun: str, plural: str = "") -> str:
    """Writes "1 point" or "1,200 points"."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def numbers(values: Any, signed: bool = False, like: Any = None) -> list[str]:
    """Writes a column of numbers with one count of decimals: about four digits of the largest, or of `like`."""
    values = np.asarray(values, float)
    largest = np.nanmax(np.abs(values if like is None else np.asarray(like, float)), initial=0)
    whole = np.array_equal(values, values.round(), equal_nan=True)
    decimals = 0 if whole or largest == 0 else int(np.clip(3 - np.floor(np.log10(max(largest, 1e-3))), 0, 6))
    return ["" if np.isnan(value) else f"{value:{'+' if signed and value else ''}z,.{decimals}f}" for value in values]


def with_margins(mean: Any, margin: Any, signed: bool = False) -> list[str]:
    """Writes a column of means, each with half its confidence interval where it has one."""
    pairs = zip(numbers(mean, signed), numbers(margin, like=mean), strict=True)
    return [f"{value} +- {half}" if half else value for value, half in pairs]


def setting(value: Any) -> str:
    """Writes a value as the study file would."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return "null" if pd.isna(value) else f"{value:.10g}" if isinstance(value, float) else str(value)


def short_key(key: str, keys: Sequence[str]) -> str:
    """Returns the last word of a dotted key, unless that alone could be taken for something else."""
    last = key.rsplit(".", 1)[-1]
    alike = sum(other.rsplit(".", 1)[-1] == last for other in keys) > 1
    if alike or last.isdecimal():
        return key
    return key.removeprefix("market.") if last in ("losses", "price", "cost") or ".noise." in key else last


def key_cells(keys: pd.DataFrame, about: Mapping[str, Mapping[str, str]] | None = None) -> list[Cells]:
    """Returns the columns that name the rows of a table. A lone default scenario is left out.

    `about` is the manifest's description of the columns, which has the units of swept keys.
    """
    shown = [key for key in keys.columns if key != "scenario" or set(keys[key]) != {"default"}]
    units = {key: (about or {}).get(key, {}).get("unit", "") for key in shown}
    return [
        Cells(short_key(key, shown), list(map(setting, keys[key])), units[key], keys[key].dtype.kind in "if")
        for key in shown
    ]


def point_name(row: Any, keys: Sequence[str]) -> str:
    """Names a point or a variant, as in "zonal, rate 5"."""
    parts = [str(row[key]) if key == "scenario" else f"{short_key(key, keys)} {setting(row[key])}" for key in keys]
    return ", ".join(part for part in parts if part != "default")


def swept_value(key: str, value: Any) -> str:
    """Writes a swept value with its name where it has one, as in "1 (socialised)"."""
    name = NAMED_VALUES.get(key, {}).get(value)
    return f"{setting(value)} ({name})" if name else setting(value)


def point_label(results: Results, row: pd.Series) -> str:
    """Names a row of `runs` by all that tells it from the others, as in "zonal, rate 5, 2024-06-21 12:00"."""
    name = point_name(row, [key for key in point_keys(results) if key != "time"])
    default = "default" if row["scenario"] == "default" and len(results.manifest["scenarios"]) > 1 else ""
    time = without_seconds(row["time"]) if isinstance(row.get("time"), str) else ""
    return ", ".join(filter(None, [default, name, time]))


def without_seconds(time: str) -> str:
    return re.sub(r"(?<=[ T]\d\d:\d\d):00", "", time)


def telling_keys(results: Results) -> pd.DataFrame:
    """Returns the variants' keys, without the scenario if the study has none of its own."""
    keys = variants(results)
    return keys.drop(columns="scenario") if set(keys["scenario"]) == {"default"} else keys


def variant_name(row: pd.Series) -> str:
    """Names a row of `telling_keys`, as in "zonal at rate 5". It is empty for the only variant of a study."""
    keys = [key for key in row.index if key != "scenario"]
    swept = " and ".join(f"{short_key(key, keys)} {swept_value(key, row[key])}" for key in keys)
    return " at ".join(filter(None, [row.get("scenario"), swept]))


def under(row: pd.Series) -> str:
    """Names a row of `telling_keys` with its preposition, as in "under zonal" or "with rate 5"."""
    return f"{'under' if 'scenario' in row else 'with'} {variant_name(row)}" if len(row) else ""


def sentence(*clauses: str) -> str:
    """Joins clauses with commas. The first that is not empty must begin with our own word, and not with a user's."""
    text = ", ".join(filter(None, clauses))
    return f"{text[0].upper()}{text[1:]}."


def text_width(text: str) -> int:
    """Counts the places that a text takes on a terminal, where Chinese signs take two and accents none."""
    return sum(
        0 if unicodedata.combining(sign) else 1 + (unicodedata.east_asian_width(sign) in ("W", "F")) for sign in text
    )


def shortened(names: Sequence[str], width: int) -> list[str]:
    """Cuts the middle out of names that are wider than `width`. Names that differed still differ."""
    short: dict[str, str] = {}
    for name in dict.fromkeys(names):
        cut, kept = name, width - 3
        while text_width(cut) > width:
            tail = kept // 3
            cut, kept = f"{name[: kept - tail].rstrip()}...{name[len(name) - tail :].lstrip()}", kept - 1
        twins = sum(other == cut or other.startswith(f"{cut} (") for other in short.values()) if cut != name else 0
        short[name] = f"{cut} ({twins + 1})" if twins else cut
    return [short[name] for name in names]
