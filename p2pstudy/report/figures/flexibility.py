"""Figures 3 to 9 of Tsaousoglou, Junker, Banaei, Tohidi and Madsen."""

from functools import partial

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, NotApplicable, Plot
from p2pstudy.report.points import CONFIDENCE, numbered, over_seeds, per_seed, variants

MOST_ITERATIONS_SHOWN = 7
LOOK_AHEAD = "market.look_ahead"
CLEARING_PHASES = ("consumers", "dso", "tso", "solve")  # the last is the method central's


def _whole_ticks(*axes: Axes) -> None:
    for ax in axes:
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def changes_over_time(results: Results, canvas: Canvas) -> None:
    slots = common.detail(results, "slots", common.point(results), "baseline_demand", "baseline_renewables").set_index(
        "slot"
    )
    levels, changes = canvas.subplots(1, 2)
    for column, words, colour, marker in (
        ("demand", "Demand", common.BLUE, "o"),
        ("renewables", "Renewables", common.GREEN, "s"),
    ):
        baseline = slots[f"baseline_{column}"]
        levels.plot(slots[column], color=colour, marker=marker, label=words)
        levels.plot(baseline, color=colour, linestyle="--", linewidth=1.1, label=f"{words}, baseline")
        changes.plot(slots[column] - baseline, color=colour, marker=marker)
    changes.axhline(0, color=common.BLACK, linewidth=0.6, zorder=1)
    levels.set(xlabel="Slot", ylabel=common.label(results, "Power", "slots", "demand"))
    changes.set(xlabel="Slot", ylabel=common.label(results, "Change from the baseline", "slots", "demand"))
    _whole_ticks(levels, changes)
    common.legend(canvas, levels)


def _first_clearing(results: Results, table: str, *needs: str) -> pd.DataFrame:
    return common.detail(results, table, common.point(results), "slot", *needs).query("slot == 0")


def net_demand_by_iteration(results: Results, canvas: Canvas) -> None:
    plans = _first_clearing(results, "plans").pivot(index="planned_slot", columns="iteration", values="net_demand")
    levels, changes = canvas.subplots(1, 2)
    shown = np.unique(np.geomspace(1, plans.columns[-1], MOST_ITERATIONS_SHOWN).round().astype(int))
    for number, iteration in enumerate(plans.columns if plans.shape[1] <= MOST_ITERATIONS_SHOWN else shown):
        levels.plot(plans[iteration], label=f"Iteration {iteration}", **common.series(number, markers=True))
        changes.plot(plans[iteration] - plans[1], **common.series(number, markers=True))
    for ax, words in ((levels, "Net demand"), (changes, "Change from iteration 1")):
        ax.set(xlabel="Planned slot", ylabel=common.label(results, words, "plans", "net_demand"))
    _whole_ticks(levels, changes)
    common.legend(canvas, levels, MOST_ITERATIONS_SHOWN)


def cost_by_iteration(results: Results, canvas: Canvas) -> None:
    rounds = _first_clearing(results, "iterations", "expected_cost").set_index("iteration")
    cost, residual = canvas.subplots(1, 2)
    for ax, column, words in (
        (cost, "expected_cost", "Expected cost of the window"),
        (residual, "residual", "Largest price residual"),
    ):
        ax.plot(rounds[column], **common.series(0, markers=True))
        ax.set(xlabel="Iteration", ylabel=common.label(results, words, "iterations", column))
    if (rounds["residual"] > 0).all() and rounds["residual"].max() > 30 * rounds["residual"].min():
        common.log_scale(residual)
    else:
        residual.set_ylim(bottom=0)
    _whole_ticks(cost, residual)


def cost_split_by_iteration(results: Results, canvas: Canvas) -> None:
    rounds = _first_clearing(results, "iterations", "discomfort").set_index("iteration")
    parts = {"generation_cost": "Generators", "curtailment_cost": "Renewables", "discomfort": "Consumers"}
    for number, (ax, (column, who)) in enumerate(zip(canvas.subplots(1, 3), parts.items(), strict=True)):
        bars = ax.bar(rounds.index, rounds[column], 0.7, color=common.COLOURS[number])
        if len(rounds) <= 6:
            ax.bar_label(bars, fmt="%.4g", fontsize=8, padding=2)
        words = column.replace("_", " ").capitalize()
        ax.set(title=who, xlabel="Iteration", ylabel=common.label(results, words, "iterations", column))
        ax.set_ylim(min(0, 1.1 * rounds[column].min()), max(1.1 * rounds[column].max(), 0) or 1)
        ax.grid(axis="x", visible=False)
        _whole_ticks(ax)


def _along(results: Results, key: str) -> pd.Series:
    """The value of `key` for each variant that has the first values of the other keys."""
    common.solved(results, key)
    keys = variants(results)
    others = keys.drop(columns=key).astype(str)
    return keys.loc[(others == others.iloc[0]).all(axis=1), key].sort_values()


def _by_seed(results: Results, key: str, column: str) -> pd.DataFrame:
    """Seeds by the values of `key`. Only seeds that are ok at every value count, so that the means are paired."""
    along = _along(results, key)
    table = per_seed(results, [column])[column].unstack(0)[along.index].set_axis(along, axis=1).dropna()
    if table.empty:
        raise NotApplicable(f"no seed is ok at every value of {key}")
    return table


def _means(ax: Axes, table: pd.DataFrame, number: int = 0) -> None:
    mean, margin = (part["value"] for part in over_seeds(table.unstack().to_frame("value")))
    ax.errorbar(
        mean.index, mean, margin.fillna(0), capsize=3, elinewidth=1, **common.series(number, True) | {"linestyle": "-"}
    )


def _caption(canvas: Canvas, table: pd.DataFrame) -> None:
    if len(table) > 1:
        canvas.supxlabel(
            f"Means of {len(table)} paired seeds, with {100 * CONFIDENCE:.0f} % confidence intervals", fontsize=9
        )


def look_ahead(results: Results, canvas: Canvas) -> None:
    cost, along = _by_seed(results, LOOK_AHEAD, "cost"), _along(results, LOOK_AHEAD)
    level, loss, speed = canvas.subplots(1, 3)
    _means(level, cost)
    _means(loss, 100 * (cost.div(cost[cost.mean().idxmin()], axis=0) - 1), 1)
    runs, timings = numbered(results).set_index("run"), results["timings"]
    runs = runs[runs["variant"].isin(along.index)]
    seconds = timings[timings["phase"].isin(CLEARING_PHASES)].groupby("run")["seconds"].sum()
    runs = runs.assign(time=1000 * seconds / runs["iterations"], turn=runs.groupby("variant").cumcount())
    _means(speed, runs.pivot(index="turn", columns=LOOK_AHEAD, values="time"), 2)
    level.set_ylabel(common.label(results, "System cost", "runs", "cost"))
    loss.set_ylabel("Above the best, seed by seed (%)")
    speed.set(ylabel="Time per iteration (ms)", ylim=(0, None))
    for ax in (level, loss, speed):
        ax.set_xlabel("Look-ahead (slots)")
    _whole_ticks(level, loss, speed)
    _caption(canvas, cost)


def cost_against(
    results: Results, canvas: Canvas, key: str, words: str, scale: float = 1, energy: bool = False
) -> None:
    """The spread between seeds dwarfs the effect, so the change is also shown seed by seed."""
    cost = _by_seed(results, key, "cost").rename(columns=lambda value: scale * value)
    panels = canvas.subplots(1, 3 if energy else 2)
    _means(panels[0], cost)
    panels[0].set_ylabel(common.label(results, "System cost", "runs", "cost"))
    changes = [("cost", cost), *([("energy", _by_seed(results, key, "energy"))] if energy else [])]
    for number, (column, table) in enumerate(changes, 1):
        _means(panels[number], table.sub(table.iloc[:, 0], axis=0), number)
        panels[number].axhline(0, color=common.BLACK, linewidth=0.6, zorder=1)
        panels[number].set_ylabel(common.label(results, f"Change in {column}, seed by seed", "runs", column))
    for ax in panels:
        ax.set_xlabel(words)
    _caption(canvas, cost)


FIGURES = {
    "flexibility-3": Plot("Demand and renewables against their baselines", changes_over_time),
    "flexibility-4": Plot("Net demand over the iterations of the first clearing", net_demand_by_iteration),
    "flexibility-5": Plot("Expected cost over the iterations of the first clearing", cost_by_iteration),
    "flexibility-6": Plot("Who bears the expected cost in the first clearing", cost_split_by_iteration),
    "flexibility-7": Plot("Cost and time per iteration against look-ahead", look_ahead, (10, 4.2)),
    "flexibility-8": Plot(
        "Cost against the number of flexible buses",
        partial(cost_against, key="market.flexible_buses", words="Flexible buses per feeder", energy=True),
        (10, 4.2),
    ),
    "flexibility-9": Plot(
        "Cost against the error of the renewables' forecasts",
        partial(
            cost_against, key="market.noise.renewables", words="Standard deviation of each revision (%)", scale=100
        ),
    ),
}
