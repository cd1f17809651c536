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
    for (words, place), height in zip(_labels(worst), (22, -26), strict=False):
        box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": common.GREY, "alpha": 0.9}
        side = 1 if place[0] < np.mean(ax.get_xlim()) else -1
        look = {"ha": "left" if side > 0 else "right", "bbox": box, "arrowprops": {"arrowstyle": "-"}, "zorder": 7}
        ax.annotate(words, place, (24 * side, height), textcoords="offset points", **look)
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


def _labels(worst: WorstPoint) -> list[tuple[str, np.ndarray]]:
    """Returns the words for the worst line and the worst bus, each with its place on the map."""
    grid, labels = worst.grid, []
    if worst.line is not None:
        middle = grid.at(grid.lines.loc[worst.line, ["from_bus", "to_bus"]]).mean(axis=1)
        labels.append((f"Line {shortened([worst.line], LABEL_WIDTH)[0]}: {worst.line_words(worst.line)}", middle))
    if worst.bus is not None:
        words = f"Bus {shortened([worst.bus], LABEL_WIDTH)[0]}: {worst.bus_words(worst.bus)}"
        labels.append((words, grid.place[worst.bus]))
    return labels


def page_map(results: Results) -> dict[str, Any] | None:
    """Returns the shapes of the page's map, in its own coordinates, each with the words that show under the pointer."""
    try:
        worst = WorstPoint.of(results)
    except NotApplicable:
        return None
    grid, places = worst.grid, np.array(list(worst.grid.place.values()), float)
    corner, extent = places.min(axis=0), np.ptp(places, axis=0)
    room = np.array([PAGE_WIDTH, PAGE_HEIGHT]) - 2 * PAGE_MARGIN
    scale = 1 / max(*(extent / room), np.finfo(float).tiny) if extent.any() else 1.0
    height, left = scale * extent[1] + 2 * PAGE_MARGIN, (PAGE_WIDTH - scale * extent[0]) / 2

    def on_page(place: Any) -> tuple[float, float]:
        x, y = scale * (np.asarray(place, float) - corner)
        return round(float(left + x), 1), round(float(height - PAGE_MARGIN - y), 1)

    def ends(start: str, end: str) -> tuple[float, ...]:
        return *on_page(grid.place[start]), *on_page(grid.place[end])

    lines = grid.lines.assign(state=_line_states(grid), width=(1.3 * _line_widths(grid)).round(1))
    price = money_units(results)[1]
    return {
        "size": (PAGE_WIDTH, round(height)),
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
                on_page(grid.place[bus]),
                "over" if beyond > BEYOND_LIMIT else "within",
                shortened([bus], LABEL_WIDTH)[0],
                f"Bus {bus}: {worst.bus_words(bus)}"
                + (", beyond a limit" if beyond > BEYOND_LIMIT else "")
                + ("" if np.isnan(cost) else f"; price {amount(cost, price, 4)}"),
            )
            for bus, beyond, cost in grid.buses[["beyond", "price"]].itertuples()
        ],
        "labels": [(words, on_page(place)) for words, place in _labels(worst)],
    }
