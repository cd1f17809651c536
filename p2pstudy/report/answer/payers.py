"""Sentences on who pays and who gains, and on what that costs in welfare."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from p2pstudy.base.errors import listing
from p2pstudy.base.results import Results
from p2pstudy.report.answer.accounts import (
    NEGLIGIBLE,
    UNMOVED,
    Accounts,
    change,
    charged,
    is_transfer,
    joined,
    level_of,
    per_unit,
)
from p2pstudy.report.answer.contrasts import Contrast, contrasts, has_baseline, welfare_changes
from p2pstudy.report.answer.grid import holding_variants
from p2pstudy.report.points import averaged, per_seed
from p2pstudy.report.words import amount, heading, money_units, sentence, telling_keys, under

PEER_DESIGNS = {"joint", "bilateral"}
"""These clear one slot, and levy charges by name. In the others, the grid is also paid through prices or a tariff."""
MOST_CONTRASTS = 3
MOST_GROUPS = 3
ABOUT_AS_MUCH = 0.8
OPERATOR_COLUMNS = ("operator_change", "operator_surplus")
NO_MONEY = 1e-4
"""An operator whose gain is below this, in the study's money, has none but the solver's noise."""
SAME_GINI = 0.005
"""Gini coefficients are given to two decimals, so a smaller difference would not show."""


@dataclass(frozen=True)
class Wording:
    """The units of a study, and what its agents and their payments for the grid are called."""

    money: str
    price: str
    members: str
    charges: str
    operator_said: bool  # whether a sentence gives the operator's gain, so that the sum of the charges would repeat it

    @classmethod
    def of(cls, results: Results) -> "Wording":
        designs = set(results.manifest["designs"])
        members = "households" if designs == {"community"} else "agents"
        charges = "fees and charges" if designs <= PEER_DESIGNS else "payments for the grid"
        return cls(*money_units(results), members, charges, bool(designs & {"community", "flexibility"}))

    def group(self, name: str) -> str:
        """Makes a group's name the subject of a verb in the plural."""
        if name.endswith("s") and not name.endswith(("ss", "us")):
            return name
        return f'{self.members} in "{name}"' if " " in name else f"{name} {self.members}"

    def both(self, money: float, each: float) -> str:
        """Writes the size of an amount in money and per unit of energy."""
        return amount(abs(money), self.money) + ("" if np.isnan(each) else f" ({amount(abs(each), self.price)})")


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
            return cls(
                found,
                welfare,
                dict.fromkeys(most, f"largest effect {among}" if len(most) == 1 else ""),
            )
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
        lines.append(sentence(under(telling_keys(results).loc[number]), _levels(accounts.of(number), wording)))
    return lines


def _contrasts(results: Results, accounts: Accounts, comparison: Comparison, wording: Wording) -> list[str]:
    same_welfare = accounts.known and len(comparison.contrasts) > 1 and (comparison.welfare["change"] == 0).all()
    lines = []
    for (row, reason), contrast in zip(comparison.chosen.items(), comparison.shown, strict=True):
        opening = f"{reason}: {contrast.opening}" if reason else contrast.opening
        welfare = _welfare(comparison.welfare.loc[row], wording.money)
        if not accounts.known:
            lines.append(sentence(opening, welfare))
            continue
        shift = _shift(*accounts.compared(contrast.before, contrast.after), wording)
        rest = [_operator(results, contrast, wording.money), "" if same_welfare else welfare]
        closing = f" {sentence(', and '.join(filter(None, rest)))}" if any(rest) else ""
        lines.append(sentence(opening, shift) + closing)
    return lines + ["None of this changes welfare."] * bool(same_welfare)


def _operator(results: Results, contrast: Contrast, money: str) -> str:
    """Says what the grid's operator gains, in the designs where that is more than the charges."""
    for name in (name for name in OPERATOR_COLUMNS if name in results["runs"]):
        by_seed = per_seed(results, [name])[name]
        gain = (by_seed.loc[contrast.after] - by_seed.loc[contrast.before]).mean()
        if abs(gain) > NEGLIGIBLE * by_seed.loc[[contrast.before, contrast.after]].abs().max() and abs(gain) > NO_MONEY:
            return f"the operator {'gains' if gain > 0 else 'loses'} {amount(abs(gain), money)}"
    return ""


def _shift(old: pd.DataFrame, new: pd.DataFrame, wording: Wording) -> str:
    """Says how the groups fare from one variant to another: by their charges if nothing else moves."""
    if len(old) and (new["surplus"] - old["surplus"]).isna().all():
        return "who gains is not known"
    if old.empty:
        return "nobody pays or gains anything"
    transfer = is_transfer(old, new)
    old, new = _sides_merged(old, new)
    if transfer:
        moved = change(old, new, "charges")
        first, *others = named = _notable(moved, old["energy"])[:2]
        clauses = [_charges_of(group, old, new, wording) for group in others]
        clauses += _the_rest(moved, named, ("rise by", "fall by"), wording.money)
        return ", and those of ".join([f"the charges of {_charges_of(first, old, new, wording)}", *clauses])
    gain, energy = change(old, new, "surplus"), np.maximum(old["energy"], new["energy"])
    if not gain.any():
        return "no group gains or loses"
    each, named = per_unit(gain, energy), _notable(gain, energy)
    fares = [
        f"{wording.group(group)} {'gain' if gain[group] > 0 else 'lose'} {wording.both(gain[group], each[group])}"
        for group in named
    ]
    fares += _the_rest(gain, named, ("gain", "lose"), wording.money)
    before, after = _total_charges(old), _total_charges(new)
    if amount(before) == amount(after) or wording.operator_said:
        return listing(fares)
    return f"{listing(fares)}; {wording.charges} go from {amount(before)} to {amount(after, wording.money)}"


def _sides_merged(old: pd.DataFrame, new: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Joins the sellers and buyers on one level of the grid into one group, where both gain or both lose."""
    gain = change(old, new, "surplus")
    level = gain.index.to_series().map(level_of)
    clear = gain.where(gain.abs() > NEGLIGIBLE * gain.abs().groupby(level).transform("max"))
    alike = (np.sign(clear).groupby(level).transform("nunique") < 2) & (level != "agents")  # with one level, keep both
    return joined(old, new, level.where(alike, gain.index))


def _total_charges(groups: pd.DataFrame) -> float:
    total = groups["charges"].sum()
    return total if charged(groups) and abs(total) > UNMOVED * groups["charges"].abs().max() else 0.0


def _charges_of(group: str, old: pd.DataFrame, new: pd.DataFrame, wording: Wording) -> str:
    def written(values: list[pd.Series], unit: str) -> str:
        size = max(column.abs().max() for column in values)
        before, after = (0.0 if abs(column[group]) <= UNMOVED * size else column[group] for column in values)
        digits = next((count for count in (3, 4, 5) if amount(before, "", count) != amount(after, "", count)), 3)
        return f"{amount(before, '', digits)} to {amount(after, unit, digits)}"

    each = [per_unit(side["charges"], side["energy"]) for side in (old, new)]
    money = written([old["charges"], new["charges"]], wording.money)
    known = not any(np.isnan(column[group]) for column in each)
    moves = "rise" if new["charges"][group] > old["charges"][group] else "fall"
    return f"{wording.group(group)} {moves} from {money}" + (f" ({written(each, wording.price)})" if known else "")


def _notable(money: pd.Series, energy: pd.Series) -> list[str]:
    """Picks the group that moves most per unit of energy, the largest that moves against it, and any larger with it."""
    money = money[money.abs() >= NEGLIGIBLE * money.abs().max()]
    each = per_unit(money, energy).abs().dropna()
    first = each.idxmax() if len(each) else money.abs().idxmax()
    by_size = money.drop(first).abs().sort_values(ascending=False, kind="stable").index
    opposite = [group for group in by_size if money[group] * money[first] < 0]
    larger = [group for group in by_size if money[group] / money[first] > 1]
    return [first, *opposite[:1], *larger[:1]] if larger or opposite else [first, *by_size[:1]]


def _the_rest(money: pd.Series, named: list[str], verbs: tuple[str, str], unit: str) -> list[str]:
    """Sums up the other groups that move about as much as a named one, which would else seem to be spared."""
    rest, clauses = money.drop(named), []
    for sign, verb in zip((1, -1), verbs, strict=True):
        alike = rest[sign * rest >= ABOUT_AS_MUCH * money[named].abs().min()]
        if len(alike):
            who = "the agents of one more group" if len(alike) == 1 else f"{len(alike):,} more groups together"
            clauses.append(f"{who} {verb} {amount(abs(alike.sum()), unit)}")
    return clauses


def _welfare(row: pd.Series, money: str) -> str:
    if row["refusal"]:
        return f"welfare is not compared, since {row['refusal']}"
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


def _levels(groups: pd.DataFrame, wording: Wording) -> str:
    """Describes one variant alone: who pays the charges, or else who keeps a surplus."""
    pays = charged(groups)
    money = groups["charges" if pays else "surplus"]
    money = money[money.abs() > UNMOVED * money.abs().max()]
    if money.empty:
        return "nobody pays or gains anything"
    each = per_unit(money, groups["energy"])
    order = (each[money.index] if pays else money.abs()).sort_values(ascending=False, kind="stable").index
    shown = order if len(order) <= MOST_GROUPS else [*order[: MOST_GROUPS - 1], order[-1] if pays else order[2]]
    above, below = ("pay", "receive") if pays else ("keep a surplus of", "bear a net cost of")
    parts = listing(
        f"{wording.group(group)} {above if money[group] > 0 else below} {wording.both(money[group], each[group])}"
        for group in shown
    )
    parts += f", among {len(order):,} groups" if len(shown) < len(order) else ""
    if pays:
        return f"{wording.charges} come to {amount(_total_charges(groups), wording.money)}: {parts}"
    return f"no fee or charge is paid: {parts}" if groups["charges"].notna().any() else f"at market prices, {parts}"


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
