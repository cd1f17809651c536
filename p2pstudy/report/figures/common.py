"""What figures share: colours, picking points from the results, and labels with units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from p2pstudy.base.errors import listing
from p2pstudy.base.results import Results
from p2pstudy.report.words import shortened

# Okabe and Ito's colours, which readers with colour blindness can tell apart. Series differ in dash or marker too.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#222222",
)
GREY = "#9aa3ab"
COLOURS = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK]
_DASHES, _MARKERS = ["-", "--", "-.", ":"], "os^Dv"

Canvas = Any  # a matplotlib Figure
Axes = Any


class NotApplicable(Exception):
    """The results lack what a figure shows; the message says what."""


@dataclass(frozen=True)
class Plot:
    """A figure: its title, and the function that draws it from a study's results."""

    title: str
    draw: Callable[[Results, Canvas], None]
    size: tuple[float, float] = (9, 4.2)  # inches
    standard: bool = False  # drawn for any study that it suits, without being named


def series(number: int, markers: bool = False) -> dict[str, Any]:
    """Returns the look of a figure's n-th line."""
    look = {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}
    return look | ({"marker": _MARKERS[number % len(_MARKERS)]} if markers else {})


def solved(results: Results, *needs: str) -> pd.DataFrame:
    """Returns the `ok` rows of `runs`. `needs` are columns of it that must be there, such as a swept key."""
    runs = results["runs"]
    if missing := [name for name in needs if name not in runs]:
        raise NotApplicable(f"the runs table has no {listing(missing)}")
    if not (runs["status"] == "ok").any():
        raise NotApplicable("no point is ok")
    return runs[runs["status"] == "ok"]


def point(results: Results, scenario: str | None = None) -> pd.Series:
    """Returns the first `ok` row of a scenario, or of the study."""
    runs = solved(results)
    if scenario is not None and not (runs["scenario"] == scenario).any():
        raise NotApplicable(f"it needs a scenario called {scenario}, with a point that is ok")
    return (runs if scenario is None else runs[runs["scenario"] == scenario]).iloc[0]


def detail(results: Results, table: str, at: pd.Series | pd.DataFrame, *needs: str) -> pd.DataFrame:
    """Reads a detail table at one row of `runs`, or at several."""
    if missing := [name for name in ("run", *needs) if name not in results.columns(table)]:
        raise NotApplicable(f"it needs the {table} table" + (f", with {listing(missing)}" if table in results else ""))
    return results.read(table, np.atleast_1d(at["run"]).tolist())


def label(results: Results, words: str, table: str, column: str) -> str:
    """Adds a column's unit to some words, as in "Losses (MW)"."""
    unit = results.columns(table)[column]["unit"]
    return f"{words} ({unit})" if unit else words


def legend(canvas: Canvas, ax: Axes, columns: int = 4) -> None:
    """Puts a legend below the panels, from the labels of one of them."""
    found = {str(item.get_label()): item for item in (*ax.lines, *ax.collections, *ax.containers, *ax.patches)}
    found = {
        text: item
        for text, item in found.items()
        if text and not text.startswith(("_child", "_nolegend", "_container"))
    }
    if found:
        canvas.legend(found.values(), [f" {text}" for text in found], loc="outside lower center", ncols=columns)


def grouped_bars(ax: Axes, table: pd.DataFrame) -> None:
    """Draws a group of bars per row, and a colour per column."""
    width, place = 0.8 / len(table.columns), np.arange(len(table))
    for number, name in enumerate(table.columns):
        shift = (number - (len(table.columns) - 1) / 2) * width
        ax.bar(place + shift, table[name].astype(float), width, label=str(name), color=COLOURS[number % len(COLOURS)])
    name_ticks(ax, [str(name) for name in table.index])
    ax.axhline(0, color=BLACK, linewidth=0.6)


def name_ticks(ax: Axes, names: Sequence[str], most: int = 40) -> None:
    """Writes names along the x axis at 0, 1, 2 and so on, thinned and turned where they would collide."""
    step = -(-len(names) // most)
    shown = shortened(names[::step], 28)
    crowded = len(shown) * (max(map(len, shown)) + 1) > 13 * ax.get_position().width * ax.figure.get_figwidth() / 0.8
    turned = {"rotation": 60, "ha": "right", "rotation_mode": "anchor", "fontsize": 8.5} if crowded else {}
    ax.set_xticks(range(0, len(names), step), shown, **turned)
    ax.grid(axis="x", visible=False)


def log_scale(ax: Axes, axis: str = "y") -> None:
    """Makes an axis logarithmic, with plain labels: matplotlib's own are mathematical text, which is off here."""
    from matplotlib.ticker import NullFormatter

    getattr(ax, f"set_{axis}scale")("log")
    getattr(ax, f"{axis}axis").set_major_formatter(lambda value, _: f"{value:g}")
    getattr(ax, f"{axis}axis").set_minor_formatter(NullFormatter())


def limit_line(ax: Axes, level: float, words: str = "") -> None:
    ax.axhline(level, color=BLACK, linewidth=0.9, linestyle=(0, (2, 2)), label=words or "_nolegend_")
