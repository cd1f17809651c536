"""Clauses on how the groups of agents fare: from one variant to another, or in one alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from p2pstudy.base.errors import listing
from p2pstudy.base.results import Results
from p2pstudy.report.answer.accounts import (
    NEGLIGIBLE,
    UNMOVED,
    change,
    charged,
    is_transfer,
    joined,
    level_of,
    per_unit,
)
from p2pstudy.report.words import amount, money_units

PEER_DESIGNS = {"joint", "bilateral"}
"""These clear one slot, and levy charges by name. In the others, the grid is also paid through prices or a tariff."""
MOST_GROUPS = 3
MINOR_SIDE = 0.1
"""Sellers that move by less than this share of what buyers on their level do, or the reverse, are named with them."""
ABOUT_AS_MUCH = 0.8
"""A group that moves this share of what a named group moves is not passed over in silence."""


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


def shift(old: pd.DataFrame, new: pd.DataFrame, wording: Wording) -> str:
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
        clauses += _the_rest(moved, named, ("rise by", "fall by"), wording)
        return ", and those of ".join([f"the charges of {_charges_of(first, old, new, wording)}", *clauses])
    gain, energy = change(old, new, "surplus"), np.maximum(old["energy"], new["energy"])
    if not gain.any():
        return "no group gains or loses"
    each, named = per_unit(gain, energy), _notable(gain, energy)
    fares = [
        f"{wording.group(group)} {'gain' if gain[group] > 0 else 'lose'} {wording.both(gain[group], each[group])}"
        for group in named
    ]
    fares += _the_rest(gain, named, ("gain", "lose"), wording)
    before, after = _total_charges(old), _total_charges(new)
    if amount(before) == amount(after) or wording.operator_said:
        return listing(fares)
    return f"{listing(fares)}; {wording.charges} go from {amount(before)} to {amount(after, wording.money)}"


def _sides_merged(old: pd.DataFrame, new: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Joins the sellers and buyers on one level of the grid into one group, where both gain or both lose."""
    gain = change(old, new, "surplus")
    level = gain.index.to_series().map(level_of)
    clear = gain.where(gain.abs() > MINOR_SIDE * gain.abs().groupby(level).transform("max"))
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


def _the_rest(money: pd.Series, named: list[str], verbs: tuple[str, str], wording: Wording) -> list[str]:
    """Sums up the other groups that move about as much as a named one, which would else seem to be spared."""
    rest, clauses = money.drop(named), []
    for sign, verb in zip((1, -1), verbs, strict=True):
        alike = rest[sign * rest >= ABOUT_AS_MUCH * money[named].abs().min()]
        if len(alike):
            who = wording.group(alike.index[0]) if len(alike) == 1 else f"{len(alike):,} more groups together"
            clauses.append(f"{who} {verb} {amount(abs(alike.sum()), wording.money)}")
    return clauses


def levels(groups: pd.DataFrame, wording: Wording) -> str:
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
    parts += f", among {len(groups):,} groups" if len(shown) < len(order) else ""
    if pays:
        return f"{wording.charges} come to {amount(_total_charges(groups), wording.money)}: {parts}"
    return f"no fee or charge is paid: {parts}" if groups["charges"].notna().any() else f"at market prices, {parts}"
