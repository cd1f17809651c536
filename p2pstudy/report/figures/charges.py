"""The figures on loss and violation charges, numbered as in Kim's dissertation."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, Plot
from p2pstudy.report.figures.maps import GridMap

PRICE = "market.loss_charge.price"
POLICIES = ("equal", "incremental", "shapley", "marginal")
VOLTAGE = ("free", "voltage_fixed", "voltage_linear", "voltage_ac")
LINES = ("free", "lines_ptdf", "lines_linear", "lines_ac")


def _side_by_side(results: Results, table: str, column: str, scenarios: Sequence[str]) -> pd.DataFrame:
    """One column of a detail table, with a column per scenario."""
    key = {"agents": "agent", "buses": "bus", "lines": "line"}[table]
    parts = {name: common.detail(results, table, common.point(results, name), column) for name in scenarios}
    return pd.DataFrame({name: part.set_index(key)[column] for name, part in parts.items()})


def feeder(results: Results, canvas: Canvas) -> None:
    at, ax = common.point(results), canvas.subplots()
    grid = GridMap(common.detail(results, "buses", at), common.detail(results, "lines", at))
    grid.draw_lines(ax, linewidths=1.5)
    grid.draw_buses(ax, color=common.GREY, s=20)
    grid.draw_agents(ax, common.detail(results, "agents", at), (common.ORANGE, common.BLUE), 110)
    grid.name_buses(ax, offset=6)
    common.legend(canvas, ax)


def by_policy(results: Results, canvas: Canvas, columns: dict[str, str]) -> None:
    """Dots and not bars, since the differences are far smaller than the values."""
    runs = pd.DataFrame([common.point(results, name) for name in ("free", *POLICIES)])
    common.solved(results, *columns)
    for (column, words), ax in zip(columns.items(), canvas.subplots(1, len(columns)), strict=True):
        ax.plot(range(len(runs)), runs[column], "o", markersize=8)
        for place, value in enumerate(runs[column]):
            words_at = f"{value:,.{0 if abs(value) >= 1000 else 1}f}"
            ax.annotate(words_at, (place, value), (0, 8), textcoords="offset points", ha="center", fontsize=8.5)
        common.name_ticks(ax, list(runs["scenario"]))
        ax.margins(0.15)
        ax.set_ylabel(common.label(results, words, "runs", column))


def _agent_bars(results: Results, canvas: Canvas, table: pd.DataFrame, ylabel: str, sides: Sequence[str]) -> None:
    sells = _side_by_side(results, "agents", "p", ["free"])["free"] > 0
    parts = {side: table[sells == (side == "Sellers")] for side in sides}
    panels = canvas.subplots(
        1, len(parts), sharey=True, squeeze=False, width_ratios=[len(part) + 1 for part in parts.values()]
    )[0]
    for (side, part), ax in zip(parts.items(), panels, strict=True):
        common.grouped_bars(ax, part)
        ax.set_xlabel(side)
    panels[0].set_ylabel(ylabel)
    common.legend(canvas, ax)


def volume_changes(results: Results, canvas: Canvas) -> None:
    volume = _side_by_side(results, "agents", "p", POLICIES).abs()
    change = volume.sub(volume["equal"], axis=0).drop(columns="equal")
    _agent_bars(
        results,
        canvas,
        change,
        common.label(results, "Volume, less that under equal", "agents", "p"),
        ("Sellers", "Buyers"),
    )


def unit_charges(results: Results, canvas: Canvas, column: str, scenarios: Sequence[str]) -> None:
    table = _side_by_side(results, "agents", column, scenarios)
    _agent_bars(results, canvas, table, common.label(results, "Charge", "agents", column), ("Sellers", "Buyers"))


def volumes(results: Results, canvas: Canvas, side: str, scenarios: Sequence[str]) -> None:
    table = _side_by_side(results, "agents", "p", scenarios).abs()
    _agent_bars(results, canvas, table, common.label(results, "Volume", "agents", "p"), [side])


def _against_price(results: Results, canvas: Canvas, table: pd.DataFrame, ylabel: str) -> None:
    ax = canvas.subplots()
    for number, policy in enumerate(POLICIES):
        if policy in table:
            ax.plot(table.index, table[policy], label=policy, **common.series(number, markers=True))
    ax.set(xlabel=common.label(results, "Price of losses", "runs", PRICE), ylabel=ylabel)
    common.legend(canvas, ax)


def _by_price(results: Results, column: str) -> pd.DataFrame:
    common.point(results, "equal")
    return common.solved(results, PRICE, column).pivot_table(column, PRICE, "scenario")


def volume_against_price(results: Results, canvas: Canvas) -> None:
    _against_price(results, canvas, _by_price(results, "volume"), common.label(results, "Volume", "runs", "volume"))


def loss_cut_against_price(results: Results, canvas: Canvas) -> None:
    losses = _by_price(results, "ac_losses")
    cut = 100 * (1 - losses.div(losses["equal"], axis=0)).drop(columns="equal")
    _against_price(results, canvas, cut, "Losses below those under equal (%)")


def _profile(ax: Axes, table: pd.DataFrame) -> None:
    for number, name in enumerate(table):
        ax.plot(np.arange(len(table)), table[name], label=name, **common.series(number, markers=True))
    common.name_ticks(ax, list(table.index))


def voltages(results: Results, canvas: Canvas) -> None:
    ax = canvas.subplots()
    _profile(ax, _side_by_side(results, "buses", "ac_v", VOLTAGE))
    for column, tightest in (("v_min", "max"), ("v_max", "min")):
        common.limit_line(ax, _side_by_side(results, "buses", column, ["free"])["free"].agg(tightest), "Limits")
    ax.set(xlabel="Bus", ylabel="AC voltage (pu)")
    common.legend(canvas, ax, 5)


def flows(results: Results, canvas: Canvas) -> None:
    ax, rating = canvas.subplots(), _side_by_side(results, "lines", "rating", ["free"])["free"]
    _profile(ax, _side_by_side(results, "lines", "ac_flow", LINES))
    ax.step(
        np.arange(len(rating)),
        rating,
        where="mid",
        color=common.BLACK,
        linewidth=0.9,
        linestyle=(0, (2, 2)),
        label="Rating",
    )
    ax.set(xlabel="Line", ylabel=common.label(results, "AC flow", "lines", "ac_flow"))
    common.legend(canvas, ax, 5)


def flow_errors(results: Results) -> pd.DataFrame:
    """In per cent, by line. One that carries only losses has no DC flow to speak of, and is left out."""
    estimated, real, dc = (
        _side_by_side(results, "lines", column, LINES[1:3]) for column in ("estimated_flow", "ac_flow", "flow")
    )
    return (100 * (estimated / real - 1))[(dc.abs() > 1e-6 * real.max()).all(axis=1)]


def estimator_errors(results: Results, canvas: Canvas) -> None:
    ax, errors = canvas.subplots(), flow_errors(results)
    common.grouped_bars(ax, errors.rename(columns=lambda name: f"{name}: mean size {errors[name].abs().mean():.2f} %"))
    ax.set(xlabel="Line", ylabel="Estimate over AC flow (%)")
    common.legend(canvas, ax)


def table8(results: Results, canvas: Canvas) -> None:
    runs, ax = (
        pd.DataFrame([common.point(results, name) for name in VOLTAGE[1:]]).set_index("scenario"),
        canvas.subplots(),
    )
    rise = 100 * (runs[["volume", "welfare"]] / runs[["volume", "welfare"]].iloc[0] - 1)
    cells = [
        [
            name,
            *(
                text
                for column in rise
                for text in (f"{runs.loc[name, column]:,.0f}", f"{rise.loc[name, column]:+.1f} %")
            ),
        ]
        for name in runs.index
    ]
    heads = [text for column in rise for text in (common.label(results, column.title(), "runs", column), "Over fixed")]
    table = ax.table(
        cells, colLabels=["Scenario", *heads], colColours=["#eaf0f4"] * 5, bbox=(0, 0, 1, 1), cellLoc="center"
    )
    for cell in table.get_celld().values():
        cell.set_edgecolor("#d5dade")
    ax.set_axis_off()


_WIDE, _VIOLATION = (10, 4.4), "unit_violation_charge"
FIGURES = {
    "charges-7": Plot("The feeder and its agents", feeder, (8, 6.5)),
    "charges-8": Plot(
        "Losses and their cost", partial(by_policy, columns={"ac_losses": "Losses", "loss_cost": "Their cost"}), _WIDE
    ),
    "charges-9": Plot(
        "Welfare and volume", partial(by_policy, columns={"net_welfare": "Net welfare", "volume": "Volume"}), _WIDE
    ),
    "charges-10": Plot("How each loss charge moves each agent", volume_changes, _WIDE),
    "charges-11": Plot(
        "Unit loss charges", partial(unit_charges, column="unit_loss_charge", scenarios=POLICIES), _WIDE
    ),
    "charges-12": Plot("Volume against the price of losses", volume_against_price),
    "charges-13": Plot("Loss reduction against the price of losses", loss_cut_against_price),
    "charges-14": Plot("Voltage profiles", voltages, _WIDE),
    "charges-15": Plot(
        "The fixed voltage charge", partial(unit_charges, column=_VIOLATION, scenarios=VOLTAGE[1:2]), _WIDE
    ),
    "charges-16": Plot(
        "Causal voltage charges", partial(unit_charges, column=_VIOLATION, scenarios=VOLTAGE[2:]), _WIDE
    ),
    "charges-17": Plot("Sellers' volumes under voltage charges", partial(volumes, side="Sellers", scenarios=VOLTAGE)),
    "charges-18": Plot("Line flows", flows, _WIDE),
    "charges-19": Plot("Sellers' volumes under congestion charges", partial(volumes, side="Sellers", scenarios=LINES)),
    "charges-20": Plot(
        "Buyers' volumes under congestion charges", partial(volumes, side="Buyers", scenarios=LINES), _WIDE
    ),
    "charges-21": Plot("Congestion charges", partial(unit_charges, column=_VIOLATION, scenarios=LINES[1:]), _WIDE),
    "charges-22": Plot("The flow estimators' errors", estimator_errors, _WIDE),
    "charges-table8": Plot("Fixed against causal voltage charges", table8, (8, 1.9)),
}
