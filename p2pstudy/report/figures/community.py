"""The community market: who saves, what the operator gets, a typical week, and the grid by day and hour."""

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, NotApplicable, Plot
from p2pstudy.report.points import variant_keys

MOST_POINTS_SHOWN = 16
WEEK = 7
FEE = "market.fees.rate"
LOCAL_TIME = len("2024-06-21 10:00:00")  # a time's offset from UTC follows these characters

_REVENUES = {
    "tariff_revenue": ("Network tariff", common.BLUE),
    "fee_revenue": ("Fees on peer trades", common.ORANGE),
    "loss_revenue": ("Loss charges", common.GREEN),
    "violation_revenue": ("Violation charges", common.RED),
}


def _points(results: Results) -> pd.DataFrame:
    """Some of the community's points that are ok, evenly spread, each with a `label` that tells it from the others."""
    runs = common.solved(results, "operator_change").dropna(subset="operator_change")
    if runs.empty:
        raise NotApplicable("no point of a community is ok")
    runs = runs.iloc[np.unique(np.linspace(0, len(runs) - 1, MOST_POINTS_SHOWN).round().astype(int))]
    keys = [key for key in variant_keys(results) if runs[key].nunique() > 1]

    def words(key: str, value: object) -> str:
        shown = f"{value:g}" if isinstance(value, float) else str(value)
        return shown if key == "scenario" else f"{key.rpartition('.')[2].replace('_', ' ')} {shown}"

    return runs.assign(label=[", ".join(words(key, row[key]) for key in keys) for _, row in runs.iterrows()])


def _of(title: str, point: pd.Series) -> str:
    return f"{title}: {point['label']}" if point["label"] else title


def _thousands(axis: Axes) -> None:
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def _amount(value: float, sign: str = "") -> str:
    return f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}.3g}"


def savings(results: Results, canvas: Canvas) -> None:
    points = _points(results)
    first = points.iloc[0]
    households = common.detail(results, "agents", first, "saving", "group").sort_values("saving", ascending=False)
    groups = common.detail(results, "groups", points, "saving", "agents")
    each, by_group = canvas.subplots(1, 2, width_ratios=(3, 2))
    sizes = groups[groups["run"] == first["run"]].set_index("group")["agents"]
    colours = {group: common.COLOURS[number % len(common.COLOURS)] for number, group in enumerate(sizes.index)}
    for group, colour in colours.items():
        rank = np.flatnonzero(households["group"] == group)
        each.bar(rank, households["saving"].iloc[rank], 0.85, color=colour, label=f"{group} ({sizes[group]})")
    if len(households) <= 20:
        common.name_ticks(each, households["agent"].tolist())
    else:
        each.set(xticks=[], xlabel=f"The {len(households):,} households, by their saving", xlim=(-1, len(households)))
    each.set(title=_of("Each household", first), ylabel=common.label(results, "Saving", "agents", "saving"))
    each.axhline(0, color=common.BLACK, linewidth=0.6)
    _thousands(each.yaxis)

    mean = groups.assign(mean=groups["saving"] / groups["agents"]).pivot(index="run", columns="group", values="mean")
    if len(points) == 1:
        bars = by_group.barh(range(len(colours)), mean.iloc[0][list(colours)], 0.6, color=list(colours.values()))
        by_group.bar_label(bars, fmt=_amount, padding=3)
        by_group.set_yticks(range(len(colours)), list(colours))
        by_group.margins(x=0.15)
    else:
        height = 0.8 / len(colours)
        for number, (group, colour) in enumerate(colours.items()):
            place = np.arange(len(points)) + (number - (len(colours) - 1) / 2) * height
            by_group.barh(place, mean[group].reindex(points["run"]), height, color=colour)
        by_group.set_yticks(range(len(points)), points["label"])
    by_group.invert_yaxis()
    by_group.grid(axis="y", visible=False)
    by_group.axvline(0, color=common.BLACK, linewidth=0.6)
    by_group.set(title="By group", xlabel=common.label(results, "Mean saving of a household", "groups", "saving"))
    common.legend(canvas, each)


def revenue(results: Results, canvas: Canvas) -> None:
    points, ax = _points(results), canvas.subplots()
    before = points["tariff_revenue_no_trading"]
    rows = points[[*_REVENUES, "operator_change"]].set_axis(points["label"].replace("", "With trading"))
    if before.nunique() == 1:
        rows = pd.concat([pd.DataFrame({"tariff_revenue": before.iloc[0]}, ["No trading"]), rows])
        ax.axvline(before.iloc[0], color=common.BLACK, linewidth=0.9, linestyle=(0, (2, 2)))
    else:
        ax.plot(before, range(len(rows)), "|", color=common.BLACK, markersize=14, label="Without trading")
    place, above, below = np.arange(len(rows)), np.zeros(len(rows)), np.zeros(len(rows))
    for column, (words, colour) in _REVENUES.items():
        if (values := rows[column].fillna(0).to_numpy()).any():
            ax.barh(place, values, 0.62, np.where(values < 0, below, above), color=colour, label=words)
            above, below = above + values.clip(0), below + values.clip(None, 0)
    ax.set_yticks(place, rows.index)
    ax.set(xlabel=common.label(results, "Revenue", "runs", "fee_revenue"), ylim=(len(rows) - 0.4, -0.6))
    ax.set_xlim(1.05 * below.min(), 1.05 * max(above.max(), before.max()) or 1)
    ax.grid(axis="y", visible=False)
    _thousands(ax.xaxis)
    change = ax.secondary_yaxis("right")
    change.set_yticks(place, ["" if pd.isna(gain) else _amount(gain, "+") for gain in rows["operator_change"]])
    change.tick_params(length=0)
    change.spines["right"].set_visible(False)
    losses = ",\nafter the cost of losses" if points["loss_price"].any() else ""
    change.set_ylabel(common.label(results, f"Gain against no trading{losses}", "runs", "operator_change"))
    common.legend(canvas, ax)


def against_the_fee(results: Results, canvas: Canvas) -> None:
    """Draws the first scenario, at the first value of anything else that is swept."""
    runs = common.solved(results, FEE, "operator_change").dropna(subset="operator_change")
    for key in variant_keys(results):
        if key != FEE and len(runs):
            runs = runs[runs[key] == runs[key].iloc[0]]
    if runs[FEE].dtype.kind not in "if" or runs[FEE].nunique() < 2:
        raise NotApplicable(f"it needs a community with several numbers for {FEE}")
    runs = runs.drop_duplicates(FEE).sort_values(FEE)
    fee, gain, groups = runs[FEE].to_numpy(), runs["operator_change"].to_numpy(), common.detail(results, "groups", runs)
    households, operator = canvas.subplots(1, 2, sharex=True)
    for number, (group, own) in enumerate(groups.groupby("group")):
        mean = (own["saving"] / own["agents"]).set_axis(own["run"]).reindex(runs["run"])
        households.plot(fee, mean, label=f"{group} ({own['agents'].iloc[0]})", **common.series(number, markers=True))
    households.set(title="Households", ylabel=common.label(results, "Mean saving of a household", "groups", "saving"))
    households.legend()
    operator.plot(fee, gain, color=common.BLACK, marker="o")
    for side, colour in ((gain < 0, common.RED), (gain >= 0, common.GREEN)):
        operator.fill_between(fee, gain, where=side, interpolate=True, color=colour, alpha=0.18, linewidth=0)
    operator.set(
        title="The grid's operator", ylabel=common.label(results, "Gain against no trading", "runs", "operator_change")
    )
    if gain[0] < 0 <= gain.max():
        after = int(np.argmax(gain >= 0))
        even = np.interp(0, gain[after - 1 : after + 1], fee[after - 1 : after + 1])
        words = f"Breaks even\nnear {even:.2g}"
        operator.annotate(words, (even, 0), (-8, 8), textcoords="offset points", ha="right", va="bottom")
        for ax in (households, operator):
            ax.axvline(even, color=common.BLACK, linewidth=0.9, linestyle=(0, (2, 2)))
    for ax in (households, operator):
        ax.axhline(0, color=common.BLACK, linewidth=0.6)
        ax.locator_params(axis="x", nbins=5)
        ax.set_xlabel(common.label(results, "Fee on trades between peers", "runs", FEE))
        _thousands(ax.yaxis)


def _slots(results: Results, point: pd.Series) -> pd.DataFrame:
    """A point's slots, with the `day` and the `hour` of each on the local clock."""
    slots = common.detail(results, "slots", point, "time", "volume", "ac_v_max")
    local = pd.to_datetime(slots["time"].str[:LOCAL_TIME], format="%Y-%m-%d %H:%M:%S")
    day = local.dt.normalize()
    return slots.assign(day=day, hour=(local - day).dt.total_seconds() / 3600)


def typical_week(results: Results, canvas: Canvas) -> None:
    """The seven days whose trade between peers is nearest to the mean of such weeks."""
    point = _points(results).iloc[0]
    slots = _slots(results, point)
    hours = point["period_hours"] / len(slots)
    weekly = slots.groupby("day")["volume"].sum().rolling(WEEK).sum().dropna()
    if len(weekly):
        last = (weekly - weekly.mean()).abs().idxmin()
        slots = slots[slots["day"].between(last - pd.Timedelta(days=WEEK - 1), last)]
    edges = np.arange(len(slots) + 1)
    flows, prices = canvas.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    drawn = (("volume", "Between peers", common.GREEN), ("imported", "From the retailer", common.BLUE))
    given = (("volume", "", common.GREEN), ("exported", "To the retailer", common.ORANGE))
    for sign, layers in ((1, drawn), (-1, (*given, ("curtailed", "Curtailed", common.RED)))):
        level = np.zeros(len(slots))
        for column, words, colour in layers:
            if (power := sign * slots[column].to_numpy() / hours).any():
                flows.stairs(level + power, edges, baseline=level, fill=True, color=colour, label=words, linewidth=0)
                level = level + power
    if (batteries := (slots["charged"] - slots["discharged"]) / hours).any():
        flows.stairs(batteries, edges, baseline=None, color=common.BLACK, linewidth=0.8, label="Into batteries")
    unit, days = results.manifest["units"]["power"], slots["day"].drop_duplicates()
    when = f"{days.iloc[0]:%d %B} to " * (len(days) > 1) + f"{days.iloc[-1]:%d %B %Y}"
    flows.set(title=_of(f"A typical week, {when}" if len(weekly) > 1 else when, point), xlim=(0, len(slots)))
    flows.set_ylabel(f"Fed in (below 0) and drawn ({unit})")
    prices.stairs(slots["mean_price"], edges, baseline=None, color=common.PURPLE, linewidth=1.2)
    prices.set_ylim(min(0, 1.1 * slots["mean_price"].min()), max(0, 1.15 * slots["mean_price"].max()) or None)
    prices.set_ylabel(common.label(results, "Peer price\n", "slots", "mean_price"))
    if len(days) > 1:
        prices.set_xticks(days.index - slots.index[0], [f"{day:%a %d}" for day in days], ha="left")
    else:
        shown = slots.iloc[:: -(-len(slots) // 8)]
        prices.set_xticks(shown.index - slots.index[0], shown["time"].str[11:16])
    common.legend(canvas, flows, 5)


def grid_by_day_and_hour(results: Results, canvas: Canvas) -> None:
    point = _points(results).sort_values("violation_hours", ascending=False, kind="stable").iloc[0]
    slots = _slots(results, point)
    step = point["period_hours"] / len(slots)
    slots["loading"] = 100 * slots["ac_max_loading"]
    buses = common.detail(results, "buses", point) if "buses" in results else pd.DataFrame(columns=["v_min", "v_max"])
    panels = [  # each with the sign of its worst side, and its tightest limit
        ("ac_v_max", 1, buses["v_max"].min(), "Highest voltage (pu)", "YlOrRd"),
        ("ac_v_min", -1, buses["v_min"].max(), "Lowest voltage (pu)", "GnBu_r"),
        ("loading", 1, 100, "Highest loading (%)", "Purples"),
    ]
    if slots["ac_v_min"].min() > 1:  # the lowest is then mostly the source's, and no concern
        del panels[1]
    panels = [panel for panel in panels if slots[panel[0]].notna().any()]
    if not panels:
        raise NotApplicable("no slot has an AC power flow")
    days = slots["day"].drop_duplicates()
    axes = canvas.subplots(len(panels), 1, sharex=True, squeeze=False)[:, 0]
    for ax, (column, sign, limit, words, colours) in zip(axes, panels, strict=True):
        # Of autumn's repeated hour, the worse one is shown.
        table = slots.groupby(["hour", "day"])[column].agg("max" if sign > 0 else "min").unstack()
        extent = 0, len(days), table.index[0], table.index[-1] + step
        image = ax.imshow(table, extent=extent, origin="lower", aspect="auto", interpolation="nearest", cmap=colours)
        bar = canvas.colorbar(image, ax=ax, label=words, pad=0.01)
        broken = slots[(slots["ac_violations"] > 0) & (sign * slots[column] > sign * limit)]
        if len(broken):
            place = days.searchsorted(broken["day"]) + 0.5, broken["hour"] + step / 2
            ax.scatter(*place, np.clip(150 / len(days), 0.7, 16), common.SKY, linewidths=0, label="Beyond a limit")
            bar.ax.axhline(limit, color=common.BLACK)
        ax.set_ylabel("Hour of the day")
        ax.yaxis.get_major_locator().set_params(nbins=4, steps=[1, 3, 6, 10])
        ax.grid(visible=False)
    common.legend(canvas, max(axes, key=lambda ax: len(ax.collections)))
    beyond = (
        f"{point['violation_hours']:,.10g} hours beyond a limit" if point["violation_hours"] else "no limit is broken"
    )
    axes[0].set_title(f"{point['label']}: {beyond}" if point["label"] else beyond.capitalize())
    ticks = np.flatnonzero(days.dt.day == 1) if len(days) > 92 else np.arange(len(days))
    ticks = ticks[:: -(-len(ticks) // 12)]
    axes[-1].set_xticks(
        ticks, [f"{day:%b}" if len(days) > 92 else f"{day:%d %b}" for day in days.iloc[ticks]], ha="left"
    )


FIGURES = {
    "community-savings": Plot("What households save against no trading", savings, (10, 4.6), standard=True),
    "community-revenue": Plot("What the grid's operator gets", revenue, standard=True),
    "community-fee": Plot("Who gains from trading, as the fee rises", against_the_fee, standard=True),
    "community-week": Plot("What flows through the households' meters", typical_week, (10, 5.2), standard=True),
    "community-grid": Plot(
        "The grid by day and hour, in the AC replay", grid_by_day_and_hour, (10, 6.6), standard=True
    ),
}
