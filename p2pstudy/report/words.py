"""Numbers and names as a reader sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Cells:
    """A column of a table in the summary."""

    heading: str
    cells: Sequence[str]
    unit: str = ""
    numeric: bool = True


@dataclass(frozen=True)
class Section:
    """All of it is plain text; each renderer escapes it in its own way."""

    title: str
    table: Sequence[Cells] = ()
    lines: Sequence[str] = field(default_factory=list)


def numbers(values: Any, signed: bool = False, like: Any = None) -> list[str]:
    """With one count of decimals for all: about four digits of the largest, or of `like`."""
    values = np.asarray(values, float)
    largest = np.nanmax(np.abs(values if like is None else np.asarray(like, float)), initial=0)
    whole = np.array_equal(values, values.round(), equal_nan=True)
    decimals = 0 if whole or largest == 0 else int(np.clip(3 - np.floor(np.log10(max(largest, 1e-3))), 0, 6))
    return ["" if np.isnan(value) else f"{value:{'+' if signed and value else ''}z,.{decimals}f}" for value in values]


def with_margins(mean: Any, margin: Any, signed: bool = False) -> list[str]:
    pairs = zip(numbers(mean, signed), numbers(margin, like=mean), strict=True)
    return [f"{value} +- {half}" if half else value for value, half in pairs]


def setting(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return "null" if pd.isna(value) else f"{value:.10g}" if isinstance(value, float) else str(value)


def short_key(key: str, keys: Sequence[str]) -> str:
    """The last word of a dotted key, unless that alone could be taken for something else."""
    last = key.rsplit(".", 1)[-1]
    alike = sum(other.rsplit(".", 1)[-1] == last for other in keys) > 1
    return key if alike or last.isdecimal() or last in ("losses", "price", "cost") else last


def key_cells(keys: pd.DataFrame) -> list[Cells]:
    """The columns that name the rows; a lone default scenario is left out."""
    shown = [key for key in keys.columns if key != "scenario" or set(keys[key]) != {"default"}]
    return [
        Cells(short_key(key, shown), [setting(value) for value in keys[key]], numeric=keys[key].dtype.kind in "if")
        for key in shown
    ]


def point_name(row: Any, keys: Sequence[str]) -> str:
    """'zonal, rate 5'."""
    parts = [str(row[key]) if key == "scenario" else f"{short_key(key, keys)} {setting(row[key])}" for key in keys]
    return ", ".join(part for part in parts if part != "default")
