"""Sentences on who pays and who gains, and on what that costs in welfare."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.answer.accounts import NEGLIGIBLE, UNMOVED, Accounts, is_transfer, joined, level_of, per_unit
from p2pstudy.report.answer.clauses import Wording, levels, shift
from p2pstudy.report.answer.contrasts import Contrast, contrasts, has_baseline, welfare_changes
from p2pstudy.report.answer.grid import holding_variants
from p2pstudy.report.points import averaged, per_seed
from p2pstudy.report.words import amount, heading, sentence, telling_keys, under

MOST_CONTRASTS = 3
WIDE_GAP = 1.5
"""One group must pay this many times another's rate for the answer to open with it."""
NO_MONEY = 1e-4
"""An operator whose gain is below this, in the study's money, has none but the solver's noise."""
SAME_GINI = 0.005
"""Gini coefficients are given to two decimals, so a smaller difference would not show."""


@dataclass(frozen=True)
class Comparison:
    """A study's contrasts with their changes in welfare, and the few that the answer describes."""

    contrasts: list[Contrast]
    welfare: pd.DataFrame  # a row per contrast, as `welfare_changes` gives it
    chosen: dict[int, str]  # by their places in the list, each with the reason if not all are chosen

    @classmethod
    def of(cls, results: Results, accounts: Accounts) -> "Comparison":
        found = contrasts(results)
        if not found:
            return cls([], pd.DataFrame(), {})
        welfare = welfare_changes(results, [one.before for one in found], [one.after for one in found])
        rows, moved, among = range(len(found)), welfare["change"], f"of {len(found):,} comparisons"
        if len(found) <= MOST_CONTRASTS:
            return cls(found, welfare, dict.fromkeys(rows, ""))
        along = pd.Series([one.along for one in found])
        if moved.nunique() < 2 or along.nunique() > 1:  # then one for each swept key
            sizes = pd.Series(
                [accounts.money_moved(one.before, one.after) for one in found] if accounts.known else moved
            )
            most = sizes.abs().fillna(0).round(6).groupby(along, sort=False).idxmax()[:MOST_CONTRASTS]
            reason = f"largest effect {among}" if len(most) == 1 else ""
            return cls(found, welfare, dict.fromkeys(most, reason))
        chosen = {moved.idxmax(): f"best for welfare {among}"}
        holding = moved[holding_variants(results)[[one.after for one in found]].to_numpy()].dropna()
        if len(holding):
            chosen.setdefault(holding.idxmax(), "best of those in which the grid holds")
        chosen.setdefault(moved.idxmin(), "worst for welfare")
        return cls(found, welfare, chosen)

    @property
    def shown(self) -> list[Contrast]:
        return [self.contrasts[row] for row in self.chosen]


def who_pays(results: Results, accounts: Accounts, comparison: Comparison) -> list[str]:
    """Describes the study's contrasts, or its one variant if it has none."""
    wording = Wording.of(results)
    lines = _contrasts(results, accounts, comparison, wording) if comparison.contrasts else []
    if has_baseline(results) and not any(one.reference == results.manifest["baseline"] for one in comparison.contrasts):
        lines.append(f"Nothing is compared with {results.manifest['baseline']}, as it or the others were not solved.")
    if not accounts.known:
        lines.append("Who pays is not known, since output.tables keeps neither groups nor agents.")
    elif not comparison.contrasts:
        number = accounts.variants[0]
        lines.append(sentence(under(telling_keys(results).loc[number]), levels(accounts.of(number), wording)))
    return lines


def widest_gap(results: Results, accounts: Accounts, comparison: Comparison) -> list[str]:
    """Says who pays most per unit of energy, where the comparisons only move charges and the groups' rates differ.

    With several levels of the grid it compares the levels. Where a group pays nothing, there is no ratio.
    """
    shown = comparison.shown
    if not (accounts.known and shown and all(is_transfer(*accounts.compared(one.before, one.after)) for one in shown)):
        return []
    rates = {}
    for number in sorted({side for one in shown for side in (one.before, one.after)}):
        groups = accounts.of(number)
        if groups.index.map(level_of).nunique() > 1:
            groups = joined(groups, groups, groups.index.to_series().map(level_of))[0]
        each = per_unit(groups["charges"], groups["energy"]).dropna()
        if len(each) > 1 and each.min() > UNMOVED * each.max() > 0:
            rates[number] = each
    ratios = pd.Series({number: each.max() / each.min() for number, each in rates.items()}, dtype=float).round(4)
    if not ratios.max() >= WIDE_GAP:
        return []
    wording, each, unit = Wording.of(results), rates[ratios.idxmax()], results.manifest["units"]["power"]
    most, least = wording.group(each.idxmax()), wording.group(each.idxmin())
    return [
        f"Per {unit}h, {most} pay up to {amount(ratios.max(), digits=2)} times what {least} pay: "
        f"{amount(each.max())} against {amount(each.min(), wording.price)}, "
        f"{under(telling_keys(results).loc[ratios.idxmax()])}."
    ]


def _contrasts(results: Results, accounts: Accounts, comparison: Comparison, wording: Wording) -> list[str]:
    same_welfare = accounts.known and len(comparison.contrasts) > 1 and (comparison.welfare["change"] == 0).all()
    lines = []
    for (row, reason), contrast in zip(comparison.chosen.items(), comparison.shown, strict=True):
        opening = f"{reason}: {contrast.opening}" if reason else contrast.opening
        if refusal := comparison.welfare.at[row, "refusal"]:
            lines.append(sentence(opening, "neither welfare nor gains are compared", f"since {refusal}"))
            continue
        welfare = _welfare(comparison.welfare.loc[row], wording.money)
        if not accounts.known:
            lines.append(sentence(opening, welfare))
            continue
        fares = shift(*accounts.compared(contrast.before, contrast.after), wording)
        rest = [_operator(results, contrast, wording.money), "" if same_welfare else welfare]
        closing = f" {sentence(', and '.join(filter(None, rest)))}" if any(rest) else ""
        lines.append(sentence(opening, fares) + closing)
    return [*lines, "None of this changes welfare."] if same_welfare else lines


def _operator(results: Results, contrast: Contrast, money: str) -> str:
    """Says what the grid's operator gains, in the designs where that is more than the charges."""
    columns = ["operator_change"] if "operator_change" in results["runs"] else ["operator_surplus", "fee_revenue"]
    if columns[0] not in results["runs"]:
        return ""
    by_seed = per_seed(results, [name for name in columns if name in results["runs"]]).sum(axis=1, skipna=False)
    before, after = by_seed.loc[contrast.before], by_seed.loc[contrast.after]
    gain = (after - before).mean()
    if not abs(gain) > max(NEGLIGIBLE * max(before.abs().max(), after.abs().max()), NO_MONEY):
        return ""
    return f"the operator {'gains' if gain > 0 else 'loses'} {amount(abs(gain), money)}"


def _welfare(row: pd.Series, money: str) -> str:
    if pd.isna(row["change"]):
        return "the change in welfare is not known"
    if row["change"] == 0:
        return "welfare does not change"
    size = amount(abs(row["change"])) + (f" +- {amount(row['margin'], digits=2)}" if row["margin"] > 0 else "")
    words = f"welfare {'rises' if row['change'] > 0 else 'falls'} by {size} {money}"
    if row["before"]:
        share = amount(100 * abs(row["change"] / row["before"]), "%", 2)
        words += f" ({share})" if row["before"] > 0 else f" ({share} of the total cost)"
    return words + (", which the seeds do not tell from no change" if row["margin"] > abs(row["change"]) else "")


def evenness(results: Results) -> list[str]:
    """Says where the charges fall most and least evenly, by the first figure in the summary that weighs by energy."""
    for name in (name for name in results.manifest["summary"] if name.endswith("weighted_gini")):
        gini, keys = averaged(results, [name]).mean[name].dropna(), telling_keys(results)
        if len(gini) and np.ptp(gini) > SAME_GINI:
            low, high = (
                f"{gini[at]:.2f} {under(keys.loc[at])}" for at in (gini.round(4).idxmin(), gini.round(4).idxmax())
            )
            return [f"The {heading(results, name).words} (0 is even) runs from {low} to {high}."]
    return []
