"""The figures that any study gets, where they suit it."""

from functools import partial

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.comparison import surplus_changes
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, NotApplicable, Plot
from p2pstudy.report.figures.maps import main_grid
from p2pstudy.report.points import Groups, group_keys, grouped, is_time_series, numbered, summary_unit, thinned
from p2pstudy.report.words import point_name

MOST_SERIES = 8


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


def _title(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _steady(ax: Axes) -> None:
    """A constant must look flat, and not like the solver's last digits."""
    low, high = ax.get_ylim()
    middle = (low + high) / 2
    if high - low < 1e-4 * abs(middle):
        ax.set_ylim(middle - 0.05 * abs(middle), middle + 0.05 * abs(middle))


def _lines(groups: Groups, along: str) -> list[tuple[str, pd.Index]]:
    """A named series for each combination of the other keys, thinned to what a reader can follow."""
    others = groups.keys.drop(columns=along)
    number = others.groupby(list(others), sort=False, dropna=False).ngroup()
    distinct = others[~number.duplicated()]
    return [
        (point_name(distinct.loc[row], list(others)), groups.keys[along][number == number[row]].sort_values().index)
        for row in thinned(distinct, MOST_SERIES)[: 2 * MOST_SERIES]
    ]


def _sweep_keys(groups: Groups) -> list[str]:
    numeric = [key for key in groups.keys if groups.keys[key].dtype.kind in "if" and groups.keys[key].nunique() > 1]
    return sorted(numeric, key=lambda key: -groups.keys[key].nunique())


def against_the_sweep(results: Results, canvas: Canvas, rank: int = 0) -> None:
    columns = _shown_columns(results)
    groups = grouped(results, columns)
    if len(_sweep_keys(groups)) <= rank:
        raise NotApplicable("the study sweeps no further number")
    along = _sweep_keys(groups)[rank]
    lines, columns = _lines(groups, along), [name for name in columns if not groups.is_constant(name)] or columns
    for name, ax in zip(columns, _panels(canvas, len(columns)), strict=True):
        for number, (words, rows) in enumerate(lines):
            x, mean, margin = groups.keys.loc[rows, along], groups.mean.loc[rows, name], groups.margin.loc[rows, name]
            ax.plot(x, mean, label=words, **common.series(number, markers=len(rows) <= 15))
            if margin.notna().any():
                ax.fill_between(x, mean - margin, mean + margin, color=common.series(number)["color"], alpha=0.18, lw=0)
        ax.set(xlabel=common.label(results, along, "runs", along), ylabel=_title(name, summary_unit(results, name)))
        _steady(ax)
    common.legend(canvas, ax)


def by_scenario(results: Results, canvas: Canvas) -> None:
    columns = _shown_columns(results)
    groups = grouped(results, columns)
    if _sweep_keys(groups) or not 1 < len(groups.keys) <= 40:
        raise NotApplicable("it compares 2 to 40 scenarios or choices")
    columns = [name for name in columns if not groups.is_constant(name)] or columns
    names = [point_name(row, list(groups.keys)) for _, row in groups.keys.iterrows()]
    panels = _panels(canvas, len(columns), 0.17 * max(len(names) - 8, 0) * -(-len(columns) // 3))
    for name, ax in zip(columns, panels, strict=True):
        margin = groups.margin[name] if groups.margin[name].notna().any() else None
        ax.errorbar(groups.mean[name], range(len(names)), xerr=margin, fmt="o", markersize=7, color=common.BLUE)
        ax.margins(x=0.1)
        ax.set_yticks(range(len(names)), names if ax.get_subplotspec().is_first_col() else [""] * len(names))
        ax.set(xlabel=_title(name, summary_unit(results, name)), ylim=(len(names) - 0.5, -0.5))
        ax.locator_params(axis="x", nbins=4)


def over_time(results: Results, canvas: Canvas) -> None:
    if not is_time_series(results):
        raise NotApplicable("the study has no profiles")
    columns, keys, runs = _shown_columns(results), group_keys(results), numbered(results).dropna(subset="time")
    distinct = runs.drop_duplicates("group").set_index("group")[keys]
    values = runs[columns].astype(float).where(runs["status"] == "ok", axis=0)
    time = pd.to_datetime(runs["time"], utc=True, format="ISO8601")
    hours = (time - time.min()).dt.total_seconds() / 3600
    for name, ax in zip(columns, _panels(canvas, len(columns)), strict=True):
        for number, group in enumerate(thinned(distinct, MOST_SERIES)):
            mean = values.loc[runs["group"] == group, name].groupby(hours).mean()
            ax.plot(mean.index, mean, label=point_name(distinct.loc[group], keys), **common.series(number))
        unit = results.columns("runs")[name]["unit"]
        unit += "/h" if unit == results.manifest["units"]["money"] else ""
        ax.set(xlabel=f"Hours from {runs['time'][time.idxmin()][:16]}", ylabel=_title(name, unit))
        _steady(ax)
    common.legend(canvas, ax)


def gains(results: Results, canvas: Canvas) -> None:
    baseline = results.manifest["baseline"]
    if baseline is None:
        raise NotApplicable("the study has no baseline")
    keys = numbered(results).drop_duplicates("group").set_index("group")[group_keys(results)]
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
    ax.set_yticks(range(change.shape[1]), [point_name(keys.loc[group], list(keys)) for group in change])
    ax.invert_yaxis()
    ax.set(xlabel="The agents whose surplus moves most", title=f"Against {baseline}")
    canvas.colorbar(cells, label=f"Change in surplus ({results.manifest['units']['money']})", pad=0.02)


def grid_map(results: Results, canvas: Canvas) -> None:
    """Of the first point; of a time series, its first scenario's most loaded step."""
    at, runs = common.point(results), common.solved(results)
    if "time" in runs:
        at = runs.loc[runs.loc[runs["scenario"] == at["scenario"], "ac_max_loading"].fillna(0).idxmax()]
    buses, lines = common.detail(results, "buses", at), common.detail(results, "lines", at, "from_bus", "to_bus")
    name = point_name(at, ["scenario", *results.manifest["swept"], *(["time"] if "time" in at else [])])
    loading = next(
        (column for column in ("loading", "ac_loading") if column in lines and lines[column].notna().any()), None
    )
    shade = next((column for column in ("price", "ac_v", "v") if column in buses and buses[column].notna().any()), None)
    ac_loading = lines.reindex(columns=["ac_loading"])["ac_loading"].groupby(lines["line"]).max()
    if loading:  # with slots or phases, the highest
        lines = lines.assign(loading=lines.groupby("line")[loading].transform("max"))
    if shade:
        buses = buses.assign(shade=buses.groupby("bus")[shade].transform("mean"))
    grid, ax = main_grid(buses.drop_duplicates("bus"), lines.drop_duplicates("line")), canvas.subplots()
    share = grid.lines["loading"].fillna(0) if loading else pd.Series(0.0, grid.lines.index)
    full = share >= 0.999
    grid.draw_lines(
        ax, ~full, linewidths=0.7 + 3 * share[~full], label="Line; wider where more loaded" if loading else ""
    )
    if full.any():
        grid.draw_lines(
            ax,
            full,
            colors=common.RED,
            linewidths=4,
            label=f"At or over its rating (highest {100 * share.max():.0f} %)",
        )
    if (over := ~full & (ac_loading.reindex(full.index) > 1.001)).any():
        grid.draw_lines(
            ax, over, colors=common.ORANGE, linewidths=4, linestyles=":", label="Over its rating in AC only"
        )
    if shade and np.ptp(values := grid.buses["shade"].dropna()) > 1e-6 * values.abs().max():
        dots = grid.draw_buses(ax, c=grid.buses["shade"], edgecolors="white", linewidths=0.5)
        words = ("Price" if shade == "price" else "Voltage") + (", mean" if "slot" in buses else "")
        canvas.colorbar(dots, label=common.label(results, words, "buses", shade), shrink=0.7)
    else:
        grid.draw_buses(ax, color=common.BLUE)
    grid.name_buses(ax)
    ax.set_title(name)
    common.legend(canvas, ax)


FIGURES = {
    "sweep": Plot("Results against the sweep", against_the_sweep, standard=True),
    "sweep-2": Plot("Results against the second swept key", partial(against_the_sweep, rank=1), standard=True),
    "scenarios": Plot("Results by scenario", by_scenario, standard=True),
    "time": Plot("Results over time", over_time, standard=True),
    "gains": Plot("Who gains and who loses", gains, standard=True),
    "map": Plot("The grid", grid_map, (9, 6.5), standard=True),
}
