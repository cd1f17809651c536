"""Sentences on a community against no trading: what its households save, and what its operator loses."""

import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.answer.accounts import UNMOVED, Accounts, per_unit
from p2pstudy.report.answer.clauses import Wording
from p2pstudy.report.answer.designs import by_variant
from p2pstudy.report.words import amount, counted, sentence

MOST_SPLITS = 4
BULK = 0.5
"""A charge that is over this share of what the households gain or lose is named as its cause."""
COLUMNS = (
    *("saving", "bills_no_trading", "operator_change", "worse_off", "households", "volume"),
    *("loss_revenue", "violation_revenue", "violation_hours"),
)


def against_no_trading(results: Results, accounts: Accounts, lowest_too: bool) -> list[str]:
    """Describes the variant that saves most and maybe the one that saves least, or each split of one same saving."""
    table = by_variant(results, *COLUMNS)
    if table.empty:
        return []
    wording = Wording.of(results)
    table["noise"] = UNMOVED * table[["bills_no_trading", "saving"]].abs().max().max()
    totals = table[["saving", "operator_change"]]

    def split(number: int) -> str:
        groups = _groups(accounts.of(number), table["noise"][number], wording) if accounts.known else ""
        return "; ".join(filter(None, [_worse_off(table.loc[number]), groups]))

    if len(table) > 1 and ((totals.max() - totals.min()) <= table["noise"].max()).all():
        lines = [sentence(f"in each of the {len(table):,} cases", _totals(table.iloc[0], wording.money))]
        splits = {split(number) for number in table.index[:MOST_SPLITS]}
        if len(splits) == 1 and len(table) <= MOST_SPLITS:
            return [f"{lines[0]} {sentence(*splits)}", *_capped(table, wording.money)]
        lines += [sentence(table["under"][number], split(number)) for number in table.index[:MOST_SPLITS]]
        return lines + _capped(table, wording.money)
    ranks = {table["saving"].idxmax(): f"highest saving of {len(table):,}"}
    if lowest_too:
        ranks.setdefault(table["saving"].idxmin(), "lowest")
    lines = []
    for number, rank in ranks.items():
        row = table.loc[number]
        opening = f"{rank}: {row['under']}" if len(table) > 2 else row["under"]
        lines.append(f"{sentence(opening, _totals(row, wording.money))} {sentence(split(number))}")
    return lines + _capped(table, wording.money)


def _totals(row: pd.Series, money: str) -> str:
    bills = row["bills_no_trading"]
    saving, gain = (0.0 if abs(row[name]) <= row["noise"] else row[name] for name in ("saving", "operator_change"))
    households = f"{'save' if saving > 0 else 'lose'} {amount(abs(saving), money)}" if saving else "save nothing"
    share = f" ({amount(100 * abs(saving) / bills, '%', 2)} of their bills)" if saving and bills > 0 else ""
    operator = f"{'gains' if gain > 0 else 'loses'} {amount(abs(gain), money)}" if gain else "breaks even"
    words = f"the households {households}{share} against no trading"
    if pd.notna(gain):
        words += f", and the operator {operator}"
    for name, charge in (("violation_revenue", "violation"), ("loss_revenue", "loss")):
        if abs(row[name]) > max(BULK * abs(saving), row["noise"]):
            words += f"; {charge} charges come to {amount(row[name], money)}"
    return words if row["volume"] > 0 else f"nothing is traded; {words}"


def _worse_off(row: pd.Series) -> str:
    if not row["worse_off"]:
        return "no household is worse off"
    return (
        f"{row['worse_off']:,.4g} of the {row['households']:,.0f} {'is' if row['worse_off'] == 1 else 'are'} worse off"
    )


def _groups(groups: pd.DataFrame, noise: float, wording: Wording) -> str:
    """Gives the saving of the average household in the groups where it is highest and lowest."""
    saving = groups["saving"].mask(groups["saving"].abs() <= noise, 0.0).dropna()
    if not saving.any():
        return ""
    mean, each = saving / groups["agents"], per_unit(saving, groups["energy"])
    parts = []
    for group in dict.fromkeys([mean.idxmax(), mean.idxmin()]):
        verb = "saves" if mean[group] > 0 else "loses"
        fares = f"{verb} {wording.both(mean[group], each[group])}" if mean[group] else "saves nothing"
        parts.append(f'{fares} in "{group}"' if len(groups) > 1 else fares)
    ends = f", the best and the worst of {len(groups):,} groups" if len(groups) > 2 else ""
    return f"the average household {' and '.join(parts)}{ends}"


def _capped(table: pd.DataFrame, money: str) -> list[str]:
    """Warns where violation charges are paid while a limit stays broken, since the cap then sets their size."""
    capped = table[(table["violation_hours"] > 0) & (table["violation_revenue"].abs() > table["noise"])]
    if capped.empty:
        return []
    row = capped.loc[capped["violation_revenue"].abs().idxmax()]
    charges = f"violation charges of {amount(row['violation_revenue'], money)}"
    finding = sentence(row["under"], f"a limit stays broken for {row['violation_hours']:,.10g} h despite {charges}")
    return [
        f"{finding} "
        "Where a limit is out of reach the charge stands at market.violation_charge.cap, so that key sets its size."
    ]


def closed_sides(results: Results) -> list[str]:
    """Warns where a community's schedule rests on the rule that keeps a meter or a battery from running both ways."""
    slots = results["runs"].get("both_ways_slots", pd.Series()).dropna()
    if not slots.any():
        return []
    most = counted(slots.max(), "slot")
    return [
        f"In {f'up to {most}' if slots.nunique() > 1 else most}, a meter or a battery would have run both ways at "
        "once. One side was closed by a rule of thumb, so the result may not be the cheapest."
    ]
