"""The figures that any study gets, where they suit it."""

import textwrap
from functools import partial

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.answer.contrasts import has_baseline
from p2pstudy.report.comparison import surplus_changes
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, NotApplicable, Plot
from p2pstudy.report.figures.who_pays import draw_who_pays
from p2pstudy.report.figures.worst_point import draw_map
from p2pstudy.report.points import Averages, averaged, is_time_series, numbered, swept_numbers, thinned, variants
from p2pstudy.report.words import Heading, heading, point_name, short_key

MOST_SERIES = 8
LABEL_WIDTH = 30
STEADY = 1e-4
"""A series that moves by less than this share of its size is drawn flat."""


def _shown_columns(results: Results) -> list[str]:
    runs, about = common.solved(results), results.columns("runs")
    shown = [name for name in results.manifest["summary"] if about[name]["kind"] != "text" and runs[name].notna().any()]
    if not shown:
        raise NotApplicable("the summary has no numbers")
    return shown[:9]


def _panels(canvas: Canvas, count: int, extra_height: float = 0.0) -> list[Axes]:
    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    canvas.set_size_inches(10, 1 + extra_height + 2.5 * down)
    return [canvas.add_subplot(down, across, number + 1) for number in range(count)]


def _title(head: Heading) -> str:
    return textwrap.fill(f"{head.words[:1].upper()}{str(head)[1:]}", LABEL_WIDTH)


def _steady(ax: Axes) -> None:
    """Widens the axis of a constant, which must look flat and not like the solver's last digits."""
    low, high = ax.get_ylim()
    middle = (low + high) / 2
    if high - low < STEADY * abs(middle):
        ax.set_ylim(middle - 0.05 * abs(middle), middle + 0.05 * abs(middle))


def _lines(averages: Averages, along: str) -> list[tuple[str, pd.Index]]:
    """Returns a named series for each combination of the other keys, thinned to what a reader can follow."""
    others = averages.keys.drop(columns=along)
    number = others.groupby(list(others), sort=False, dropna=False).ngroup()
    distinct = others[~number.duplicated()]
    return [
        (point_name(distinct.loc[row], list(others)), averages.keys[along][number == number[row]].sort_values().index)
        for row in thinned(distinct, MOST_SERIES)[: 2 * MOST_SERIES]
    ]


def against_the_sweep(results: Results, canvas: Canvas, rank: int = 0) -> None:
    columns = _shown_columns(results)
    averages = averaged(results, columns)
    if len(swept_numbers(averages.keys)) <= rank:
        raise NotApplicable("the study sweeps no further number")
    along = swept_numbers(averages.keys)[rank]
    lines, columns = _lines(averages, along), [name for name in columns if not averages.is_constant(name)] or columns
    for name, ax in zip(columns, _panels(canvas, len(columns)), strict=True):
        head = heading(results, name)
        for number, (words, rows) in enumerate(lines):
            x = averages.keys.loc[rows, along]
            mean, margin = (head.factor * table.loc[rows, name] for table in (averages.mean, averages.margin))
            ax.plot(x, mean, label=words, **common.series(number, markers=len(rows) <= 15))
            if margin.notna().any():
                ax.fill_between(x, mean - margin, mean + margin, color=common.series(number)["color"], alpha=0.18, lw=0)
        ax.set(xlabel=common.label(results, short_key(along, list(averages.keys)), "runs", along), ylabel=_title(head))
        _steady(ax)
    common.legend(canvas, ax)


def by_scenario(results: Results, canvas: Canvas) -> None:
    columns = _shown_columns(results)
    averages = averaged(results, columns)
    if swept_numbers(averages.keys) or not 1 < len(averages.keys) <= 40:
        raise NotApplicable("it compares 2 to 40 scenarios or choices")
    columns = [name for name in columns if not averages.is_constant(name)] or columns
    names = [point_name(row, list(averages.keys)) or "default" for _, row in averages.keys.iterrows()]
    panels = _panels(canvas, len(columns), 0.17 * max(len(names) - 8, 0) * -(-len(columns) // 3))
    for name, ax in zip(columns, panels, strict=True):
        head = heading(results, name)
        margin = head.factor * averages.margin[name] if averages.margin[name].notna().any() else None
        ax.errorbar(
            head.factor * averages.mean[name], range(len(names)), xerr=margin, fmt="o", markersize=7, color=common.BLUE
        )
        ax.margins(x=0.1)
        ax.set_yticks(range(len(names)), names if ax.get_subplotspec().is_first_col() else [""] * len(names))
        ax.set(xlabel=_title(head), ylim=(len(names) - 0.5, -0.5))
        ax.locator_params(axis="x", nbins=4)


def over_time(results: Results, canvas: Canvas) -> None:
    if not is_time_series(results):
        raise NotApplicable("the study has no profiles")
    columns, runs = _shown_columns(results), numbered(results).dropna(subset="time")
    distinct = variants(results).loc[runs["variant"].unique()]
    values = runs[columns].astype(float).where(runs["status"] == "ok", axis=0)
    time = pd.to_datetime(runs["time"], utc=True, format="ISO8601")
    hours = (time - time.min()).dt.total_seconds() / 3600
    for name, ax in zip(columns, _panels(canvas, len(columns)), strict=True):
        head = Heading.of(name, results.columns("runs")[name])
        if head.unit == results.manifest["units"]["money"]:
            head = Heading(head.words, f"{head.unit}/h")
        for number, variant in enumerate(thinned(distinct, MOST_SERIES)):
            mean = head.factor * values.loc[runs["variant"] == variant, name].groupby(hours).mean()
            ax.plot(mean.index, mean, label=point_name(distinct.loc[variant], list(distinct)), **common.series(number))
        ax.set(xlabel=f"Hours from {runs['time'][time.idxmin()][:16]}", ylabel=_title(head))
        _steady(ax)
    common.legend(canvas, ax)


def gains(results: Results, canvas: Canvas) -> None:
    baseline = results.manifest["baseline"]
    if not has_baseline(results):
        raise NotApplicable("the study has no baseline")
    keys = variants(results)
    rows = thinned(keys, 20)
    change = surplus_changes(results, rows[keys.loc[rows, "scenario"] != baseline])
    if change.empty or not change.any().any():
        raise NotApplicable("no agent's surplus differs from the baseline's")
    change = change.loc[change.abs().max(axis=1).nlargest(40).index]
    change = change.loc[change.mean(axis=1).sort_values().index]
    canvas.set_size_inches(10, 2.4 + 0.27 * len(change.columns))
    ax, most = canvas.subplots(), change.abs().max().max()
    cells = ax.pcolormesh(
        np.arange(len(change) + 1) - 0.5,
        np.arange(change.shape[1] + 1) - 0.5,
        change.T,
        cmap="RdBu",
        vmin=-most,
        vmax=most,
    )
    common.name_ticks(ax, list(change.index))
    ax.set_yticks(range(change.shape[1]), [point_name(keys.loc[variant], list(keys)) for variant in change])
    ax.invert_yaxis()
    ax.set(xlabel="The agents whose surplus moves most", title=f"Against {baseline}")
    canvas.colorbar(cells, label=f"Change in surplus ({results.manifest['units']['money']})", pad=0.02)


FIGURES = {
    "who-pays": Plot("Who pays", draw_who_pays, standard=True),
    "sweep": Plot("Results against the sweep", against_the_sweep, standard=True),
    "sweep-2": Plot("Results against the second swept key", partial(against_the_sweep, rank=1), standard=True),
    "scenarios": Plot("Results by scenario", by_scenario, standard=True),
    "time": Plot("Results over time", over_time, standard=True),
    "gains": Plot("Who gains and who loses", gains, standard=True),
    "map": Plot("The grid", draw_map, (9, 6.5), standard=True),
}
