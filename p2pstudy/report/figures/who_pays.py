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
BAR_INCHES, PANEL_INCHES = 0.3, 0.85


@dataclass(frozen=True)
class Bars:
    """One measure, as variants by groups. `length` is drawn, and `beside` is written after it in brackets."""

    title: str
    length: pd.DataFrame
    beside: pd.DataFrame
    colours: tuple[str, str]  # of positive bars and of negative ones


def draw_who_pays(results: Results, canvas: Canvas) -> None:
    accounts = Accounts(results)
    if not accounts.known:
        raise NotApplicable("it needs the groups table, with a point that is ok")
    measures, keys = _measures(results, accounts), telling_keys(results)
    sizes = sum((bars.length.abs().max() / bars.length.abs().max().max()).fillna(0) for bars in measures)
    groups = sorted(pd.Series(sizes).nlargest(MOST_GROUPS).index)
    alone = len(keys) == 1  # then the groups are the bars of one panel
    rows = [min(len(bars.length.columns), MOST_VARIANTS) if alone else len(bars.length) for bars in measures]
    heights = [PANEL_INCHES + BAR_INCHES * count for count in rows]
    canvas.set_size_inches(10, 0.45 + sum(heights))
    parts = canvas.subfigures(len(measures), 1, height_ratios=heights, squeeze=False)[:, 0]
    for bars, part in zip(measures, parts, strict=True):
        left_out = len(bars.length.columns) - (MOST_VARIANTS if alone else len(groups))
        part.supxlabel(bars.title + (f"; {left_out} smaller groups are left out" * (left_out > 0)), fontsize=9.5)
        if alone:
            shown = sorted(bars.length.iloc[0].abs().fillna(0).nlargest(MOST_VARIANTS).index)
            _panel(part.subplots(), bars, bars.length.iloc[0][shown], bars.beside.iloc[0][shown], shown, 1)
            continue
        names = [variant_name(keys.loc[number]) for number in bars.length.index]
        panels = part.subplots(1, len(groups), sharey=True, squeeze=False)[0]
        for group, title, ax in zip(groups, shortened(groups, 100 // len(groups)), panels, strict=True):
            length, beside = (table.reindex(columns=[group])[group] for table in (bars.length, bars.beside))
            _panel(ax, bars, length, beside, names, len(groups))
            ax.set_title(title)


def _measures(results: Results, accounts: Accounts) -> list[Bars]:
    """Chooses the charges if there are any, and what the groups gain unless the charges say it all."""
    money, price = money_units(results)
    tables = {number: accounts.of(number) for number in compared_variants(results, accounts, MOST_VARIANTS)}
    energy = {number: table["energy"] for number, table in tables.items()}

    def framed(values: dict[int, pd.Series], over: dict[int, pd.Series]) -> tuple[pd.DataFrame, pd.DataFrame]:
        each = {number: per_unit(column, over[number]) for number, column in values.items()}
        return pd.DataFrame(values).T, pd.DataFrame(each).T

    def column(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        return framed({number: table[name] for number, table in tables.items()}, energy)

    measures, gain = [], (common.GREEN, common.RED)
    if any(charged(table) for table in tables.values()):
        total, each = column("charges")
        title = f"Fees and charges in {price}, and in brackets in {money}"
        measures.append(Bars(title, each, total, (common.BLUE, common.SKY)))
    units = f"in {money}, and in brackets in {price}"
    pairs = {one.after: accounts.compared(one.before, one.after) for one in contrasts(results) if one.after in tables}
    gains = {number: change(old, new, "surplus") for number, (old, new) in pairs.items()}
    if column("saving")[0].notna().any().any():
        measures.insert(0, Bars(f"Saving against no trading {units}", *column("saving"), gain))
    elif any(gains[number].any() and not is_transfer(*pair) for number, pair in pairs.items()):
        larger = {number: np.maximum(old["energy"], new["energy"]) for number, (old, new) in pairs.items()}
        title = f"Gain or loss against {contrasts(results)[0].reference} {units}"
        measures.append(Bars(title, *framed(gains, larger), gain))
    return measures or [Bars(f"Surplus {units}", *column("surplus"), gain)]


def _panel(ax: Axes, bars: Bars, length: pd.Series, beside: pd.Series, names: list[str], panels: int) -> None:
    """All the panels of a measure share one scale. Each bar's numbers stand on the side of the axis with more room."""
    low, high = min(bars.length.min().min(), 0), max(bars.length.max().max(), 0)
    span, place = (high - low) or 1.0, np.arange(len(length))
    length = length.mask(length.abs() < UNMOVED * span, 0.0)
    ax.barh(place, length.fillna(0), 0.68, color=np.where(length < 0, bars.colours[1], bars.colours[0]))
    for row, value, other in zip(place, length, beside, strict=True):
        words = "" if np.isnan(value) else amount(value)
        words += f" ({amount(other)})" if value and not np.isnan(other) else ""
        start = max(np.nan_to_num(value), 0), row
        ax.annotate(words, start, (4, 0), textcoords="offset points", va="center", fontsize=8.5)
    room = min(0.16 * panels, 0.62)  # the share of a panel's width that the numbers take
    ax.set(xlim=(low - 0.02 * span, high + span * room / (1 - room)), ylim=(len(length) - 0.5, -0.5), xticks=[])
    ax.set_yticks(place, names)
    ax.tick_params(axis="y", length=0)
    ax.axvline(0, color=common.BLACK, linewidth=0.7)
    ax.spines[:].set_visible(False)
    ax.grid(visible=False)
