"""The figures on network fees, numbered as in Baroche, Pinson, Le Goff Latimier and Ben Ahmed."""

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, Plot
from p2pstudy.report.figures.maps import GridMap

RATE = "market.fees.rate"


def _map(results: Results, at: pd.Series) -> GridMap:
    return GridMap(common.detail(results, "buses", at, "zone"), common.detail(results, "lines", at))


def zones(results: Results, canvas: Canvas) -> None:
    at, ax = common.point(results), canvas.subplots()
    grid = _map(results, at)
    grid.draw_lines(ax, linewidths=1.2)
    for number, (zone, buses) in enumerate(grid.buses.groupby("zone")):
        grid.draw_buses(
            ax, buses.index, color=common.series(number)["color"], s=230, alpha=0.75, linewidths=0, label=f"Zone {zone}"
        )
    grid.draw_agents(ax, common.detail(results, "agents", at))
    grid.name_buses(ax, offset=7)
    common.legend(canvas, ax, 6)


def trade_maps(results: Results, canvas: Canvas) -> None:
    runs = common.solved(results, "interzone_volume").drop_duplicates("scenario").head(4)
    trades, grid, unit = (
        common.detail(results, "trades", runs),
        _map(results, runs.iloc[0]),
        results.manifest["units"]["power"],
    )
    bus = common.detail(results, "agents", runs.iloc[0]).set_index("agent")["bus"]
    trades = trades.assign(start=trades["seller"].map(bus), end=trades["buyer"].map(bus))
    trades["between"] = trades["start"].map(grid.buses["zone"]) != trades["end"].map(grid.buses["zone"])
    for number, (_, at) in enumerate(runs.iterrows()):
        ax = canvas.add_subplot(2, 2, number + 1)
        grid.draw_lines(ax, colors="#d5dade", linewidths=0.8)
        for between, colour, words in ((True, common.ORANGE, "Between zones"), (False, common.BLUE, "Within a zone")):
            own = trades[(trades["run"] == at["run"]) & (trades["between"] == between)]
            width = 0.25 + 7 * own["volume"] / trades["volume"].max()
            grid.connect(ax, own["start"], own["end"], colors=colour, linewidths=width, alpha=0.8)
            ax.plot([], [], color=colour, linewidth=3, label=f"{words}; width by volume")
        grid.draw_buses(ax, color=common.BLACK, s=7)
        ax.set_title(f"{at['scenario']}: {at['volume']:,.0f} {unit}, {at['interzone_volume']:,.0f} between zones")
    common.legend(canvas, ax)


def _against_rate(results: Results, ax: Axes, column: str, words: str, factor: float = 1.0) -> None:
    for number, (policy, runs) in enumerate(common.solved(results, RATE, column).groupby("scenario", sort=False)):
        values = runs[column] + runs["violation_revenue"] if column == "fee_revenue" else runs[column]
        ax.plot(runs[RATE], factor * values, label=policy, **common.series(number))
    ax.set(xlabel=_rate_label(results), ylabel=common.label(results, words, "runs", column))


def _rate_label(results: Results) -> str:
    return common.label(results, "Fee rate", "runs", RATE)


def interzone(results: Results, canvas: Canvas) -> None:
    ax = canvas.subplots()
    _against_rate(results, ax, "interzone_volume", "Trade between zones")
    common.legend(canvas, ax)


def loading_distribution(results: Results, canvas: Canvas) -> None:
    runs, ax = common.solved(results, RATE), canvas.subplots()
    lines = common.detail(results, "lines", runs[runs["scenario"] == common.point(results, "unique")["scenario"]])
    rates, loadings = zip(*((rate, 100 * part.dropna()) for rate, part in lines.groupby(RATE)["loading"]), strict=True)
    ax.boxplot(
        loadings,
        positions=rates,
        widths=0.6 * np.diff(rates).min(initial=1),
        manage_ticks=False,
        patch_artist=True,
        showcaps=False,
        boxprops={"facecolor": common.SKY, "linewidth": 0},
        medianprops={"color": common.BLACK},
        whiskerprops={"color": common.GREY},
        flierprops={"marker": ".", "markeredgecolor": common.RED, "markerfacecolor": common.RED},
    )
    common.limit_line(ax, 100)
    title = "Boxes hold the middle half of the lines; dots are single lines far above"
    ax.set(title=title, xlabel=_rate_label(results), ylabel="DC loading (% of rating)")


def loading_and_revenue(results: Results, canvas: Canvas) -> None:
    panels = canvas.subplot_mosaic("ab;cc")
    _against_rate(results, panels["a"], "mean_loading", "Mean DC loading (%)", 100)
    _against_rate(results, panels["b"], "max_loading", "Highest DC loading (%)", 100)
    _against_rate(results, panels["c"], "fee_revenue", "Fees and congestion charges")
    common.limit_line(panels["b"], 100)
    common.legend(canvas, panels["c"])


def against_optimum(results: Results, canvas: Canvas) -> None:
    """What each fee costs in welfare for the relief that it brings, beside the market that has the limits inside it."""
    runs, best = common.solved(results, RATE, "max_loading"), common.point(results, "optimum")
    fees = runs[runs["scenario"] != "optimum"]
    least = fees[fees["max_loading"] <= 1].sort_values(RATE).drop_duplicates("scenario").set_index("scenario")
    ax, unit = canvas.subplots(), results.manifest["units"]
    for number, (policy, own) in enumerate(fees.groupby("scenario", sort=False)):
        style, words = common.series(number), str(policy)
        if policy in least.index:
            first = least.loc[policy]
            short = f"{best['welfare'] - first['welfare']:,.0f} {unit['money']} short"
            words = f"{policy}: {short} at rate {first[RATE]:g}"
            ax.plot(100 * first["max_loading"], first["welfare"], "o", color=style["color"], zorder=3)
        ax.plot(100 * own["max_loading"], own["welfare"], label=words, **style)
    ax.plot(100 * best["max_loading"], best["welfare"], "*", color=common.BLACK, markersize=13, label="optimum")
    ax.axvline(100, color=common.BLACK, linewidth=0.9, linestyle=(0, (2, 2)))
    ax.set(title="A dot marks the lowest swept rate that keeps the DC line limits")
    ax.set(xlabel="Highest DC loading (%), which falls as the fee rises")
    ax.set(ylabel=common.label(results, "Welfare, fees included", "runs", "welfare"))
    common.legend(canvas, ax, 2)


FIGURES = {
    "fees-1": Plot("The grid, its zones and its agents", zones, (9, 7)),
    "fees-2": Plot("Trades under each fee policy", trade_maps, (10, 9)),
    "fees-3": Plot("Trade between zones against the fee", interzone),
    "fees-4": Plot("Line loadings against a unique fee", loading_distribution, (10, 4.4)),
    "fees-5": Plot("Loading and revenue against the fee", loading_and_revenue, (9, 6.4)),
    "fees-optimum": Plot("Fees beside the optimum with the limits inside the market", against_optimum, (9, 5)),
}
