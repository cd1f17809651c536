"""The one picture of who pays: a panel per group, and a bar for each variant that the answer compares."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.answer.accounts import UNMOVED, Accounts, change, charged, is_transfer, per_unit
from p2pstudy.report.answer.clauses import Wording
from p2pstudy.report.answer.contrasts import contrasts, fair
from p2pstudy.report.comparison import compared_variants
from p2pstudy.report.figures import common
from p2pstudy.report.figures.common import Canvas, NotApplicable
from p2pstudy.report.words import amount, money_units, shortened, telling_keys, text_width, variant_name

MOST_VARIANTS, MOST_GROUPS = 16, 6
BAR_INCHES, PANEL_INCHES = 0.29, 0.75
SIGN_INCHES, LONGEST_NAME, SHORTEST_SCALE = 0.072, 38, 1.0
"""The mean width of a letter, the most letters in a line of a name, and the least inches for the longest bar."""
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
    tables = [(bars.each.reindex(columns=groups), bars.money.reindex(columns=groups)) for bars in measures]
    labels = [_labels(each, total, money) for each, total in tables]
    names = groups if alone else [variant_name(row) for _, row in keys.loc[measures[0].each.index].iterrows()]
    margin = SIGN_INCHES * min(max(map(text_width, names)), LONGEST_NAME) + 0.3
    label_inches = SIGN_INCHES * max(table.map(len).max().max() for table in labels)
    panels = 1 if alone else len(groups)
    width = max(10, margin + panels * (label_inches + SHORTEST_SCALE))
    heights = [PANEL_INCHES + BAR_INCHES * (len(groups) if alone else len(bars.money)) for bars in measures]
    canvas.set_size_inches(width, 0.45 + sum(heights))
    room = label_inches * panels / (width - margin)
    parts = canvas.subfigures(len(measures), 1, height_ratios=heights, squeeze=False)[:, 0]
    for bars, (each, _), words, part in zip(measures, tables, labels, parts, strict=True):
        part.suptitle(f"{bars.title}, in {price}{left_out}", x=0.01, ha="left", fontsize=10.5, color=CAPTION)
        if alone:
            _panels(part, each.T.set_axis([""], axis=1), words.T, bars.colours, room)
        else:
            rows = [variant_name(keys.loc[number]) for number in each.index]
            _panels(part, each.set_axis(rows), words, bars.colours, room)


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
        measures.append(Bars(Wording.of(results).charges.capitalize(), *column("charges"), (common.BLUE, common.SKY)))
    found = [one for one in contrasts(results) if one.after in tables and one.before in tables]
    found = list(compress(found, fair(results, [one.before for one in found], [one.after for one in found])))
    reference = max(found, key=lambda one: accounts.money_moved(one.before, one.after)).reference if found else ""
    pairs = {one.after: accounts.compared(one.before, one.after) for one in found if one.reference == reference}
    gains = {number: change(old, new, "surplus") for number, (old, new) in pairs.items()}
    if column("saving")[0].notna().any().any():
        measures.insert(0, Bars("Saving against no trading", *column("saving"), gain))
    elif any(gains[number].any() and not is_transfer(*pair) for number, pair in pairs.items()):
        larger = {number: np.maximum(old["energy"], new["energy"]) for number, (old, new) in pairs.items()}
        title = f"Gain or loss against {shortened([reference], 50)[0]}"
        measures.append(Bars(title, *framed(gains, larger), gain))
    return measures or [Bars("Surplus", *column("surplus"), gain)]


def _labels(each: pd.DataFrame, total: pd.DataFrame, money: str) -> pd.DataFrame:
    per_unit_words = each.map(lambda value: "" if np.isnan(value) else f"{amount(value)} ")
    words = per_unit_words + total.map(lambda value: f"({amount(value, money)})")
    return words.where(total.abs() > UNMOVED * total.abs().max().max(), "0").where(total.notna(), "")


def _panels(part: Canvas, lengths: pd.DataFrame, labels: pd.DataFrame, colours: tuple[str, str], room: float) -> None:
    """Draws a panel of bars for each column, all on one scale. `room` is the share of a panel that its labels take."""
    lengths, place = lengths.fillna(0), np.arange(len(lengths))
    low, high = min(0, lengths.min().min()), max(0, lengths.max().max())
    span, titles = (high - low) or 1.0, shortened(list(lengths), max(80 // lengths.shape[1], 24))
    for number, ax in enumerate(part.subplots(1, lengths.shape[1], sharey=True, squeeze=False)[0]):
        values = lengths.iloc[:, number]
        ax.barh(place, values, 0.68, color=np.where(values < 0, colours[1], colours[0]))
        for row, value, words in zip(place, values, labels.iloc[:, number], strict=True):
            ax.annotate(words, (max(value, 0), row), (4, 0), textcoords="offset points", va="center", fontsize=8.5)
        ax.set(xlim=(low - 0.02 * span, high + span * room / (1 - room)), ylim=(len(place) - 0.5, -0.5), xticks=[])
        ax.set_title(titles[number], loc="left")
        ax.set_yticks(place, list(lengths.index))
        ax.tick_params(axis="y", length=0)
        ax.axvline(0, color=common.BLACK, linewidth=0.7)
        ax.spines[:].set_visible(False)
        ax.grid(visible=False)
