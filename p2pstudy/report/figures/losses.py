"""The joint market's figures, numbered as in Moret, Tosatto, Baroche and Pinson."""

from functools import partial

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, NotApplicable, Plot
from p2pstudy.report.figures.maps import GridMap, main_grid
from p2pstudy.report.points import averaged
from p2pstudy.report.words import point_name

CHI = "market.loss_allocation.chi"
LEVELS = {"tso": "Transmission agents", "dso": "Feeder agents"}
MEASURES = {  # the first three that a result folder has are drawn; those of version 0.1 lack the first two
    "unit_charge": "Loss charge per unit",
    "weighted_gini": "Gini by energy (0 is even)",
    "distance_correlation": "Rank correlation with distance",
    "charge_gini": "Gini by head (0 is even)",
    "charge_spread": "Spread of the charge per unit",
}
FULL = 0.999  # the loading from which a line counts as congested
OVERLOADED = 100.1  # per cent, as in the audit
POLICIES = {"socialised": "Socialised", "individual": "Individual", "by_capacity": "Individual, by capacity"}


def _on_transmission(table: pd.DataFrame) -> pd.Series:
    return table["operator"].str.startswith("tso")


def _agents(results: Results, at: pd.Series) -> pd.DataFrame:
    """Returns the agents without the managers, whose charges their members bear."""
    agents = common.detail(results, "agents", at, "community_charge", "is_manager").set_index("agent")
    agents = agents[~agents["is_manager"]]
    level = np.where(_on_transmission(agents), "tso", "dso")
    return agents.assign(level=level, borne=agents["revenue"] - agents["community_charge"])


def _scenario(results: Results, name: str) -> pd.DataFrame:
    return _agents(results, common.point(results, name))


def over_socialised(results: Results, policy: str, money: str = "revenue") -> pd.DataFrame:
    """Returns the agents that are not idle, with `extra`: what the policy costs them over socialising, in per cent.

    `money` is `revenue`, as in the paper, or `borne`, which counts the managers' charges that members bear.
    """
    before, after = _scenario(results, "socialised"), _scenario(results, policy)
    extra = 100 * (before[money] - after[money]) / before["revenue"].abs()
    return after.assign(extra=extra).dropna(subset=["unit_loss_charge", "distance", "extra"])


def _chi_series(results: Results) -> list[tuple[str, pd.DataFrame]]:
    """Returns the points of each sweep of chi, under its name."""
    runs = common.solved(results, CHI)
    if runs[CHI].dtype.kind not in "if" or runs[CHI].nunique() < 2:
        raise NotApplicable("it needs a sweep of chi")
    keys = [key for key in ("scenario", *results.manifest["swept"]) if key not in (CHI, "seed")]
    parts = [part for _, part in runs.groupby(keys, sort=False, dropna=False)]
    return [(point_name(part.iloc[0], keys), part) for part in parts[:7]]


def fairness(results: Results, canvas: Canvas) -> None:
    sweeps, runs = _chi_series(results), common.solved(results)
    measures = {measure: words for measure, words in MEASURES.items() if f"tso_{measure}" in runs}
    measures = dict(list(measures.items())[:3])
    levels = [level for level in LEVELS if runs[f"{level}_charge_gini"].notna().any()]
    if not levels:
        raise NotApplicable("no agent bears a loss charge")
    groups = averaged(results, [f"{level}_{measure}" for level in levels for measure in measures])
    names = groups.keys.drop(columns=CHI).apply(lambda row: point_name(row, list(row.index)), axis=1)
    canvas.set_size_inches(10, 1 + 2.7 * len(levels))
    for level, row in zip(levels, canvas.subplots(len(levels), 3, squeeze=False), strict=True):
        for (measure, words), ax in zip(measures.items(), row, strict=True):
            for number, (name, _) in enumerate(sweeps):
                chi = groups.keys.loc[names == name, CHI].sort_values()
                ax.plot(chi, groups.mean.loc[chi.index, f"{level}_{measure}"], label=name, **common.series(number))
            ylabel = common.label(results, words, "runs", f"{level}_{measure}")
            ax.set(title=LEVELS[level], xlabel="chi (0 individual, 1 socialised)", ylabel=ylabel)
    common.legend(canvas, ax)


def winners(results: Results, canvas: Canvas) -> None:
    changes = {}
    for name, runs in _chi_series(results):
        low, high = (_agents(results, runs.loc[row]) for row in (runs[CHI].idxmin(), runs[CHI].idxmax()))
        changes[name] = low.assign(gain=low["borne"] - high["borne"])
    levels = [level for level in LEVELS if (low["level"] == level).any()]
    for level, ax in zip(levels, canvas.subplots(1, len(levels), squeeze=False)[0], strict=True):
        for number, (name, agents) in enumerate(changes.items()):
            gain = agents.loc[agents["level"] == level, "gain"].sort_values()
            style = common.series(number, markers=len(gain) < 20)
            ax.plot(
                np.arange(1, len(gain) + 1),
                gain,
                **style,
                label=f"{name}: {(gain > 0).sum()} of {len(gain)} gain, most of all {gain.index[-1]}".strip(": "),
            )
        common.limit_line(ax, 0)
        words = f"Gain at chi = {runs[CHI].min():g} over chi = {runs[CHI].max():g}"
        ax.set(title=LEVELS[level], xlabel="Agents, ranked", ylabel=common.label(results, words, "agents", "revenue"))
        ax.locator_params(axis="x", integer=True)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16))


def five_bus(results: Results, canvas: Canvas) -> None:
    at, ax = common.point(results, "socialised"), canvas.subplots()
    grid = GridMap(common.detail(results, "buses", at, "operator"), common.detail(results, "lines", at))
    agents, unit = _agents(results, at), results.manifest["units"]["power"]
    for level, colour, words in (("tso", common.BLUE, "Transmission"), ("dso", common.ORANGE, "Distribution")):
        own_lines, own_buses = (_on_transmission(table) == (level == "tso") for table in (grid.lines, grid.buses))
        grid.draw_lines(ax, own_lines, colors=colour, linewidths=2.5, label=words)
        grid.draw_buses(ax, grid.buses.index[own_buses], color=colour, s=130)
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    for bus in grid.buses.index:
        powers = [f"{name}: {p:+.1f} {unit}" for name, p in agents.loc[agents["bus"] == bus, "p"].items()]
        ax.annotate(
            "\n".join([f"Bus {bus}", *powers]),
            grid.place[bus],
            (0, 11),
            textcoords="offset points",
            ha="center",
            bbox=box,
        )
    for _, line in grid.lines.iterrows():
        middle = grid.at([line["from_bus"], line["to_bus"]]).mean(axis=1)
        ax.annotate(
            f"{abs(line['flow']):.1f} {unit}", middle, ha="center", va="center", fontsize=8, bbox=box | {"alpha": 1}
        )
    ax.margins(0.15)
    common.legend(canvas, ax)


def extra_costs(results: Results, canvas: Canvas) -> None:
    agents = {words: _scenario(results, name) for name, words in POLICIES.items()}
    for column, ax in zip(("extra_cost", "extra_cost_percent"), canvas.subplots(1, 2), strict=True):
        common.grouped_bars(ax, pd.DataFrame({words: table[column] for words, table in agents.items()}))
        ax.set(xlabel="Agent", ylabel=common.label(results, "Extra cost over the lossless market", "agents", column))
    common.legend(canvas, ax)


def loadings(results: Results, canvas: Canvas) -> None:
    for level, ax in zip(("Transmission lines", "Feeder lines"), canvas.subplots(1, 2), strict=True):
        for number, (name, words) in enumerate({"no_limits": "Without limits", "limits": "With limits"}.items()):
            lines = common.detail(results, "lines", common.point(results, name), "operator")
            loading = 100 * lines.loc[_on_transmission(lines) == (level[0] == "T"), "loading"].dropna()
            words = f"{words}: {(loading > OVERLOADED).sum()} overloaded"
            ax.plot(
                np.arange(1, len(loading) + 1),
                loading.sort_values(ascending=False),
                label=words,
                **common.series(number),
            )
        common.limit_line(ax, 100)
        ax.set(title=level, xlabel="Lines, ranked", ylabel="Loading (% of rating)")
        ax.legend()


def price_map(results: Results, canvas: Canvas) -> None:
    at, ax = common.point(results, "limits"), canvas.subplots()
    grid = main_grid(common.detail(results, "buses", at, "price"), common.detail(results, "lines", at))
    free = common.detail(results, "buses", common.point(results, "no_limits")).set_index("bus")["price"]
    change = 100 * (grid.buses["price"] / free[grid.buses.index] - 1)
    width, full = 0.5 + 4 * grid.lines["flow"].abs() / grid.lines["flow"].abs().max(), grid.lines["loading"] > FULL
    grid.draw_lines(ax, ~full, linewidths=width[~full], label="Line; width by flow")
    grid.draw_lines(ax, full, linewidths=width[full] + 1, colors=common.BLACK, label="Congested")
    most = change.abs().max()
    dots = grid.draw_buses(
        ax, c=change, cmap="RdBu_r", vmin=-most, vmax=most, s=75, edgecolors=common.BLACK, linewidths=0.4
    )
    canvas.colorbar(dots, label="Price with limits, against without (%)", shrink=0.7)
    common.legend(canvas, ax)


def distances(results: Results, canvas: Canvas) -> None:
    ax, names = canvas.subplots(), {"no_limits": "Without limits", "limits": "With limits"}
    table = pd.DataFrame(
        {words: _scenario(results, name).query("level == 'tso'")["distance"] for name, words in names.items()}
    )
    table = table.dropna().sort_values("Without limits")
    for number, words in enumerate(table):
        style = common.series(number, markers=True) | {"linestyle": ""}
        ax.plot(
            np.arange(1, len(table) + 1), table[words], label=f"{words}: mean {table[words].mean():.4f} pu", **style
        )
    ax.set(xlabel="Transmission agents that trade in both, ranked", ylabel="Mean distance of their trades (pu)")
    common.legend(canvas, ax)


def no_outliers(values: pd.Series) -> pd.Series:
    """Marks the values within 1.5 quartile ranges of the quartiles. The paper leaves outliers out without a rule."""
    low, high = values.quantile([0.25, 0.75])
    return values.between(low - 1.5 * (high - low), high + 1.5 * (high - low))


def _with_trend(ax: Axes, x: pd.Series, y: pd.Series, number: int, words: str) -> None:
    usual, style = no_outliers(y), common.series(number, markers=True)
    ax.scatter(
        x[usual], y[usual], 12, color=style["color"], marker=style["marker"], alpha=0.6, linewidths=0, label=words
    )
    if x[usual].nunique() > 1:
        ends = np.array([x[usual].min(), x[usual].max()])
        ax.plot(ends, np.polyval(np.polyfit(x[usual], y[usual], 1), ends), "--", color=style["color"])
    ax.set_title(f"{ax.get_title()}{', ' if number else ' ('}{(~usual).sum()}")


def _trends(results: Results, canvas: Canvas, column: str, words: str, policies: list[str]) -> None:
    tables = {POLICIES[name]: over_socialised(results, name) for name in policies}
    if any(table.empty for table in tables.values()):
        raise NotApplicable("it needs agents that trade, and on a large grid the table trades")
    for (level, title), ax in zip(LEVELS.items(), canvas.subplots(1, 2), strict=True):
        apart = ",\nwithout the managers' charges" if level == "dso" else ""
        xlabel, ylabel = common.label(results, words, "agents", column), f"Extra cost over socialised{apart} (%)"
        ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
        for number, (policy, agents) in enumerate(tables.items()):
            own = agents[agents["level"] == level]
            _with_trend(ax, own[column], own["extra"], number, policy)
        ax.set_title(f"{ax.get_title()} outliers not shown)")
    common.legend(canvas, ax)


def allocated(results: Results, canvas: Canvas) -> None:
    agents = {POLICIES[name]: _scenario(results, name) for name in ("socialised", "individual")}
    operators = agents["Individual"].groupby("level")["operator"].first().iloc[::-1]  # a TSO, then a feeder
    for operator, (top, bottom) in zip(
        operators, canvas.subplots(2, len(operators), sharex="col", squeeze=False).T, strict=True
    ):
        distance = agents["Individual"].query("operator == @operator")["distance"].sort_values()
        rank = np.arange(1, len(distance) + 1)
        for number, (words, table) in enumerate(agents.items()):
            style = common.series(number, markers=True) | {"linestyle": "", "markersize": 3}
            top.plot(rank, table.loc[distance.index, "allocated_loss"], label=words, **style)
        bottom.plot(rank, distance, color=common.BLACK)
        top.set(
            title=LEVELS.get(operator, f"Agents of {operator if operator.startswith('tso') else f'feeder {operator}'}"),
            ylabel=common.label(results, "Allocated loss", "agents", "p"),
        )
        bottom.set(xlabel="Agents, ranked by distance", ylabel="Mean distance of trades (pu)")
    common.legend(canvas, top)


FIGURES = {
    "fairness": Plot("Fairness of the loss charge against chi", fairness, standard=True),
    "winners": Plot("Who gains and who loses as losses are allocated individually", winners, (10, 4.4), standard=True),
    "losses-2": Plot("The five-bus case", five_bus, (9, 5)),
    "losses-3": Plot("What losses cost each agent, by policy", extra_costs),
    "losses-4": Plot("Line loadings with and without grid limits", loadings),
    "losses-5": Plot("How grid limits move prices", price_map, (9, 7.5)),
    "losses-6": Plot("Trade distance with and without grid limits", distances),
    "losses-7": Plot(
        "Extra cost of individual allocation against distance",
        partial(_trends, column="distance", words="Mean distance of trades", policies=["individual"]),
    ),
    "losses-8": Plot("Allocated losses and distance", allocated, (9, 5.6)),
    "losses-9": Plot(
        "Extra cost against traded volume",
        partial(_trends, column="traded", words="Traded volume", policies=["individual", "by_capacity"]),
    ),
}
