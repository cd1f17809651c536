"""The one picture of who pays: a panel per group, and a bar for each variant that the answer compares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.answer.accounts import UNMOVED, Accounts, change, charged, is_transfer, per_unit
from p2pstudy.report.answer.contrasts import contrasts
from p2pstudy.report.comparison import compared_variants
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Axes, Canvas, NotApplicable
from p2pstudy.report.words import amount, money_units, shortened, telling_keys, variant_name

MOST_VARIANTS, MOST_GROUPS = 16, 5
BAR_INCHES, PANEL_INCHES = 0.29, 0.75
CAPTION = "#59636d"


@dataclass(frozen=True)
class Bars:
    """One measure, as variants by groups. A bar is as long as the amount per unit of energy."""

    title: str
    money: pd.DataFrame
    each: pd.DataFrame
    colours: tuple[str, str]  # of positive bars and of negative ones

    @property
    def weights(self) -> pd.Series:
        """How much each group matters to the picture: by its money or by its bar, as a share of the largest."""
        shares = (table.abs().max() / table.abs().max().max() for table in (self.money, self.each))
        return pd.concat(shares, axis=1).max(axis=1).fillna(0)


def draw_who_pays(results: Results, canvas: Canvas) -> None:
    accounts = Accounts(results)
    if not accounts.known:
        raise NotApplicable("it needs the groups table, with a point that is ok")
    measures, keys, (money, price) = _measures(results, accounts), telling_keys(results), money_units(results)
    weights = pd.concat([bars.weights for bars in measures], axis=1).max(axis=1)
    weights = weights[weights > UNMOVED]
    if weights.empty:
        raise NotApplicable("nobody pays or gains anything")
    alone = len(keys) == 1  # then the groups are the bars of one panel
    groups = sorted(weights.nlargest(MOST_VARIANTS if alone else MOST_GROUPS).index)
    left_out = f"; the {len(groups)} largest of {len(weights)} groups" if len(groups) < len(weights) else ""
    heights = [PANEL_INCHES + BAR_INCHES * (len(groups) if alone else len(bars.money)) for bars in measures]
    canvas.set_size_inches(10 if alone else max(10, 2.6 + 1.9 * len(groups)), 0.45 + sum(heights))
    parts = canvas.subfigures(len(measures), 1, height_ratios=heights, squeeze=False)[:, 0]
    for bars, part in zip(measures, parts, strict=True):
        part.suptitle(f"{bars.title}, in {price}{left_out}", x=0.01, ha="left", fontsize=10.5, color=CAPTION)
        total, each = (table.reindex(columns=groups) for table in (bars.money, bars.each))
        ends = min(0, each.min().min()), max(0, each.max().max())
        if alone:
            _panel(part.subplots(), each.iloc[0], _labels(each.iloc[0], total.iloc[0], money), ends, bars.colours, 1)
            continue
        names = [variant_name(keys.loc[number]) for number in each.index]
        panels = part.subplots(1, len(groups), sharey=True, squeeze=False)[0]
        for group, title, ax in zip(groups, shortened(groups, max(80 // len(groups), 22)), panels, strict=True):
            labels = _labels(each[group], total[group], money)
            _panel(ax, each[group].set_axis(names), labels, ends, bars.colours, len(groups))
            ax.set_title(title, loc="left")


def _measures(results: Results, accounts: Accounts) -> list[Bars]:
    """Chooses the charges if there are any, and what the groups gain unless the charges say it all."""
    tables = {number: accounts.of(number) for number in compared_variants(results, accounts, MOST_VARIANTS)}
    energy = {number: table["energy"] for number, table in tables.items()}

    def framed(values: dict[int, pd.Series], over: dict[int, pd.Series]) -> tuple[pd.DataFrame, pd.DataFrame]:
        each = {number: per_unit(column, over[number]) for number, column in values.items()}
        return pd.DataFrame(values).T, pd.DataFrame(each).T

    def column(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        return framed({number: table[name] for number, table in tables.items()}, energy)

    measures, gain = [], (common.GREEN, common.RED)
    if any(charged(table) for table in tables.values()):
        measures.append(Bars("Fees and charges", *column("charges"), (common.BLUE, common.SKY)))
    pairs = {one.after: accounts.compared(one.before, one.after) for one in contrasts(results) if one.after in tables}
    gains = {number: change(old, new, "surplus") for number, (old, new) in pairs.items()}
    if column("saving")[0].notna().any().any():
        measures.insert(0, Bars("Saving against no trading", *column("saving"), gain))
    elif any(gains[number].any() and not is_transfer(*pair) for number, pair in pairs.items()):
        larger = {number: np.maximum(old["energy"], new["energy"]) for number, (old, new) in pairs.items()}
        title = f"Gain or loss against {shortened([contrasts(results)[0].reference], 50)[0]}"
        measures.append(Bars(title, *framed(gains, larger), gain))
    return measures or [Bars("Surplus", *column("surplus"), gain)]


def _labels(each: pd.Series, total: pd.Series, money: str) -> list[str]:
    noise = UNMOVED * total.abs().max()
    return [
        "0" if not abs(whole) > noise else f"{'' if np.isnan(unit) else amount(unit)} ({amount(whole, money)})".strip()
        for unit, whole in zip(each, total, strict=True)
    ]


def _panel(
    ax: Axes, length: pd.Series, labels: list[str], ends: tuple[float, float], colours: tuple[str, str], panels: int
) -> None:
    """Draws bars on the scale `ends`, which all the panels of a measure share, with their labels to the right."""
    (low, high), place, values = ends, np.arange(len(length)), length.fillna(0)
    ax.barh(place, values, 0.68, color=np.where(values < 0, colours[1], colours[0]))
    for row, value, words in zip(place, values, labels, strict=True):
        ax.annotate(words, (max(value, 0), row), (4, 0), textcoords="offset points", va="center", fontsize=8.5)
    span, room = (high - low) or 1.0, min(0.18 * panels, 0.6)  # the share of a panel's width that the labels take
    ax.set(xlim=(low - 0.02 * span, high + span * room / (1 - room)), ylim=(len(length) - 0.5, -0.5), xticks=[])
    ax.set_yticks(place, list(length.index))
    ax.tick_params(axis="y", length=0)
    ax.axvline(0, color=common.BLACK, linewidth=0.7)
    ax.spines[:].set_visible(False)
    ax.grid(visible=False)
