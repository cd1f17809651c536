"""The map of the grid at the point where it does worst, both as a figure and as shapes for the page."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.answer.grid import BEYOND_LIMIT, OVERLOADED, percent, worst_run
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, NotApplicable
from p2pstudy.report.figures.maps import GridMap, main_grid
from p2pstudy.report.words import amount, counted, money_units, point_label, shortened

AT_RATING = 0.999
"""A line above this loading is at its rating, to the accuracy of a solver that holds it there."""
FLAT = 1e-6
"""Values that spread over less than this share of their size are all the same, and get no colour scale."""
VOLTAGES = ("ac_v", "ac_v_a", "ac_v_b", "ac_v_c", "ac_v_min", "ac_v_max")
PAGE_WIDTH, PAGE_HEIGHT, PAGE_MARGIN = 960, 720, 36
BEYOND = "#b2182b"  # a dark red, as the usual one is too near the orange of a line at its rating
POINTS = 0.62  # of the figure, in one unit of the page's drawing
SIGN_WIDTH, LABEL_HEIGHT = 10, 56  # in the page's units, with some room around
NAMED_BUSES, LABEL_WIDTH = 60, 28


@dataclass(frozen=True)
class WorstPoint:
    """The grid at one point. With slots or phases, each line and each bus is taken at its own worst.

    The map's lines have `loading`, and its buses `low`, `high`, `beyond` (how far past a limit) and `price`.
    """

    grid: GridMap
    caption: str
    line: str | None  # the most loaded line, if any has a rating
    bus: str | None  # the bus furthest beyond a voltage limit, if any is

    @classmethod
    def of(cls, results: Results) -> "WorstPoint":
        run, runs = worst_run(results), common.solved(results)
        at = runs.iloc[0] if run is None else runs[runs["run"] == run].iloc[0]
        all_buses = common.detail(results, "buses", at)
        all_lines = common.detail(results, "lines", at, "from_bus", "to_bus")
        if all_buses.empty or all_lines.empty:
            raise NotApplicable("the grid has no lines")
        buses, lines = _by_bus(all_buses, run is not None), _by_line(all_lines, run is not None)
        line = lines.loc[lines["loading"].idxmax()] if lines["loading"].notna().any() else None
        bus = buses.loc[buses["beyond"].idxmax()] if (buses["beyond"] > BEYOND_LIMIT).any() else None
        grid = main_grid(buses, lines, [one.get("operator") for one in (line, bus) if one is not None])
        name = point_label(results, at)
        parts = [
            "The market's own grid model, as there is no AC power flow" if run is None else "The AC power flow",
            "" if not name else f" at {name}" if run is None or len(runs) == 1 else f" at the worst point: {name}",
            "; each line and bus at its own worst" if "slot" in all_buses or "ac_v_max" in all_buses else "",
            _left_out(grid, buses, lines),
        ]
        return cls(grid, "".join(parts), None if line is None else line["line"], None if bus is None else bus["bus"])

    def line_words(self, line: str) -> str:
        loading = self.grid.lines.at[line, "loading"]
        return "no rating" if np.isnan(loading) else f"{percent(loading)} of its rating"

    def bus_words(self, bus: str) -> str:
        row = self.grid.buses.loc[bus]
        voltages = dict.fromkeys(f"{row[end]:.3f}" for end in ("low", "high") if pd.notna(row[end]))
        return f"{' to '.join(voltages)} pu" if voltages else "voltage not known"


def _left_out(grid: GridMap, buses: pd.DataFrame, lines: pd.DataFrame) -> str:
    buses, lines = buses[~buses["bus"].isin(grid.buses.index)], lines[~lines["line"].isin(grid.lines.index)]
    if buses.empty:
        return ""
    broken = (buses["beyond"] > BEYOND_LIMIT).sum() + (lines["loading"] > OVERLOADED).sum()
    feeders = counted(buses["operator"].nunique(), "feeder")
    return f"; not drawn: {feeders}, with {counted(broken, 'broken limit') if broken else 'no broken limit'}"


def _by_line(lines: pd.DataFrame, has_flow: bool) -> pd.DataFrame:
    column = "ac_loading" if has_flow else "loading"
    loading = lines.reindex(columns=[column])[column].astype(float).groupby(lines["line"]).transform("max")
    return lines.assign(loading=loading).drop_duplicates("line")


def _by_bus(buses: pd.DataFrame, has_flow: bool) -> pd.DataFrame:
    voltages = buses.reindex(columns=VOLTAGES if has_flow else ["v"]).astype(float)
    given, bus = buses.reindex(columns=["v_min", "v_max", "price"]).astype(float), buses["bus"]
    low, high = voltages.min(axis=1), voltages.max(axis=1)
    return buses.assign(
        low=low.groupby(bus).transform("min"),
        high=high.groupby(bus).transform("max"),
        beyond=np.fmax(given["v_min"] - low, high - given["v_max"]).groupby(bus).transform("max"),
        price=given["price"].groupby(bus).transform("mean"),
    ).drop_duplicates("bus")


def _line_states(grid: GridMap) -> np.ndarray:
    loading = grid.lines["loading"]
    return np.select([loading > OVERLOADED, loading >= AT_RATING], ["over", "full"], "within")


def _line_widths(grid: GridMap) -> pd.Series:
    return 0.8 + 3 * grid.lines["loading"].fillna(0).clip(upper=1)


def draw_map(results: Results, canvas: Canvas) -> None:
    """Shades the buses by their price where prices differ, and else by their voltage."""
    worst, ax = WorstPoint.of(results), canvas.subplots()
    grid, states = worst.grid, _line_states(worst.grid)
    looks = {
        "within": (common.GREY, "Line; wider where more loaded" if worst.line else ""),
        "full": (common.ORANGE, "At its rating"),
        "over": (BEYOND, "Over its rating"),
    }
    for state, (colour, words) in looks.items():
        which = states == state
        if which.any():
            grid.draw_lines(ax, which, colors=colour, linewidths=_line_widths(grid)[which], label=words)
    _shade_buses(results, grid, ax)
    outside = grid.buses.index[grid.buses["beyond"] > BEYOND_LIMIT]
    if len(outside):
        ring = {"facecolors": "none", "edgecolors": BEYOND, "linewidths": 1.4, "s": 2.4 * grid.bus_size}
        grid.draw_buses(ax, outside, label="Voltage beyond a limit", **ring)
    grid.name_buses(ax, NAMED_BUSES)
    ax.margins(y=0.09)  # room for a label on the top row
    for words, place, (right, down) in _labels(worst, Frame(grid)):
        box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": common.GREY, "alpha": 0.9}
        look = {"ha": "left" if right > 0 else "right", "bbox": box, "arrowprops": {"arrowstyle": "-"}, "zorder": 7}
        ax.annotate(words, place, (POINTS * right, -POINTS * down), textcoords="offset points", va="center", **look)
    ax.set_title(worst.caption)
    common.legend(canvas, ax)


def _shade_buses(results: Results, grid: GridMap, ax: Axes) -> None:
    buses = grid.buses
    furthest = buses["low"].where(1 - buses["low"] > buses["high"] - 1, buses["high"])
    price = f"Price{', mean' if 'slot' in buses or 'phase' in buses else ''} ({money_units(results)[1]})"
    for values, words in ((buses["price"], price), (furthest, "Voltage (pu)")):
        if values.max() - values.min() > FLAT * values.abs().max():
            grid.draw_buses(ax, buses.index[values.isna()], color=common.GREY)
            dots = grid.draw_buses(ax, c=values, edgecolors="white", linewidths=0.5)
            ax.figure.colorbar(dots, label=words, shrink=0.7)
            return
    grid.draw_buses(ax, color=common.BLUE)


class Frame:
    """The page's drawing area, into which a map is scaled. Its y runs downwards."""

    def __init__(self, grid: GridMap) -> None:
        places = np.array(list(grid.place.values()), float)
        self._corner, extent = places.min(axis=0), np.ptp(places, axis=0)
        room = np.array([PAGE_WIDTH, PAGE_HEIGHT]) - 2 * PAGE_MARGIN
        self._scale = 1 / (extent / room).max() if extent.any() else 1.0
        self._left = (PAGE_WIDTH - self._scale * extent[0]) / 2
        self.height = round(self._scale * extent[1] + 2 * PAGE_MARGIN)

    def at(self, place: Any) -> tuple[float, float]:
        x, y = self._scale * (np.asarray(place, float) - self._corner)
        return round(float(self._left + x), 1), round(float(self.height - PAGE_MARGIN - y), 1)


def _labels(worst: WorstPoint, frame: Frame) -> list[tuple[str, np.ndarray, tuple[int, int]]]:
    """Returns the words for the worst line and bus, each with its place and the offset at which it hides least."""
    grid, wanted = worst.grid, []
    if worst.line is not None:
        middle = grid.at(grid.lines.loc[worst.line, ["from_bus", "to_bus"]]).mean(axis=1)
        wanted.append((f"Line {shortened([worst.line], LABEL_WIDTH)[0]}: {worst.line_words(worst.line)}", middle))
    if worst.bus is not None:
        words = f"Bus {shortened([worst.bus], LABEL_WIDTH)[0]}: {worst.bus_words(worst.bus)}"
        wanted.append((words, grid.place[worst.bus]))
    taken, labels = np.array([frame.at(place) for place in grid.place.values()]), []
    offsets = [(side * across, rise) for across in (24, 70, 130) for rise in (-24, 24, -60, 60) for side in (1, -1)]
    for words, place in wanted:
        half = np.array([SIGN_WIDTH * len(words), LABEL_HEIGHT]) / 2
        centres = np.array(offsets) + frame.at(place) + np.sign(offsets) * [half[0], 0]
        outside = ((centres < [half[0], 10]) | (centres > [PAGE_WIDTH - half[0], frame.height - 10])).any(axis=1)
        hidden = (np.abs(centres[:, None] - taken) < half).all(axis=2).sum(axis=1)
        best = int(np.argmin(hidden + len(taken) * outside))
        labels.append((words, place, offsets[best]))
        taken = np.vstack([taken, centres[best] + np.linspace(-1, 1, 20)[:, None] * [half[0], 0]])
    return labels


def page_map(results: Results) -> dict[str, Any] | None:
    """Returns the shapes of the page's map, in its own coordinates, each with the words that show under the pointer."""
    try:
        worst = WorstPoint.of(results)
    except NotApplicable:
        return None
    grid, frame = worst.grid, Frame(worst.grid)

    def ends(start: str, end: str) -> tuple[float, ...]:
        return *frame.at(grid.place[start]), *frame.at(grid.place[end])

    lines = grid.lines.assign(state=_line_states(grid), width=(1.3 * _line_widths(grid)).round(1))
    price = money_units(results)[1]
    return {
        "size": (PAGE_WIDTH, frame.height),
        "caption": worst.caption,
        "radius": round(float(np.sqrt(grid.bus_size)) * 0.7, 1),
        "named": len(grid.buses) <= NAMED_BUSES,
        "hangers": [ends(*pair) for pair in grid.hangers],
        "lines": [
            (ends(row.from_bus, row.to_bus), row.state, row.width, f"Line {row.Index}: {worst.line_words(row.Index)}")
            for row in lines.sort_values("loading", na_position="first").itertuples()
        ],
        "buses": [
            (
                frame.at(grid.place[bus]),
                "over" if beyond > BEYOND_LIMIT else "within",
                shortened([bus], LABEL_WIDTH)[0],
                f"Bus {bus}: {worst.bus_words(bus)}"
                + (", beyond a limit" if beyond > BEYOND_LIMIT else "")
                + ("" if np.isnan(cost) else f"; price {amount(cost, price, 4)}"),
            )
            for bus, beyond, cost in grid.buses[["beyond", "price"]].itertuples()
        ],
        "labels": [(words, frame.at(place), offset) for words, place, offset in _labels(worst, frame)],
    }
