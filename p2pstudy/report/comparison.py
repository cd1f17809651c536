"""The tables that compare variants: who pays by group, and each scenario against the baseline."""

import numpy as np
import pandas as pd

from p2pstudy.base.results import SAME_PRICE, Results
from p2pstudy.report.answer.accounts import UNMOVED, Accounts, per_unit
from p2pstudy.report.answer.clauses import PEER_DESIGNS
from p2pstudy.report.answer.contrasts import baseline_variants, contrasts, fair, has_baseline, welfare_changes
from p2pstudy.report.points import averaged, placed, thinned, variants
from p2pstudy.report.words import Cells, Section, heading, key_cells, money_units, numbers, with_margins

REVENUES = ("fee_revenue", "loss_revenue", "violation_revenue", "usage_revenue", "tariff_revenue")


def compared_variants(results: Results, accounts: Accounts, most: int) -> list[int]:
    """Lists the variants at the two sides of the study's contrasts, or its only one; at most `most` of them."""
    sides = dict.fromkeys(side for one in contrasts(results) for side in (one.before, one.after))
    return sorted(list(sides or list(accounts.variants))[:most])


def groups_section(results: Results, accounts: Accounts, most_rows: int) -> Section:
    """Tabulates each group's energy and money in the variants that the answer compares."""
    if not accounts.known:
        return Section("Who pays")
    (money, price), power = money_units(results), results.manifest["units"]["power"]
    tables = {number: accounts.of(number) for number in compared_variants(results, accounts, most_rows)}
    whole = pd.concat(
        {number: table.assign(each=per_unit(table["charges"], table["energy"])) for number, table in tables.items()}
    )
    table = whole.head(most_rows)
    # A household's surplus is only minus its bill and its wear. Elsewhere `agents` may be a sum over time steps.
    table = table.assign(**{"surplus" if table["saving"].notna().all() else "agents": np.nan})
    columns = [
        ("agents", "households", ""),
        ("energy", "energy given or taken", f"{power}h"),
        ("charges", "charges", money),
        ("each", f"charges per {power}h", price),
        ("bill", "bill", money),
        ("bill_no_trading", "bill without trading", money),
        ("saving", "saving", money),
        ("surplus", "surplus", money),
    ]
    cells = [
        *key_cells(variants(results).loc[table.index.get_level_values(0)], results.columns("runs")),
        Cells("group", list(table.index.get_level_values(1)), numeric=False),
        *(Cells(words, numbers(table[name]), unit) for name, words, unit in columns if table[name].notna().any()),
    ]
    more = len(tables) < len(accounts.variants) or len(table) < len(whole)
    lines = ["The groups table has every point."] if more and "groups" in results else []
    if "groups" in results and not set(results.manifest["designs"]) <= PEER_DESIGNS:
        lines.append(f"Charges: {results.columns('groups')['charges']['meaning'].replace('`', '')}.")
    if (table["surplus"] < 0).any():
        lines.append("A surplus counts no worth for demand that is fixed, so it can be negative; read how it changes.")
    return Section("Who pays", cells, lines)


def surplus_changes(results: Results, wanted: pd.Index) -> pd.DataFrame:
    """Returns agents by variants: the surplus less the baseline's, added up over time and averaged over seeds.

    A variant is left out if any of its points, or of its baseline's, is not ok, or if the comparison is unfair.
    A community's surplus is its saving.
    """
    column = next((name for name in ("surplus", "saving") if name in results.columns("agents")), None)
    base, place = baseline_variants(results), placed(results)
    whole = place["whole"].groupby(place["variant"]).all()
    wanted = pd.Index([variant for variant in wanted if whole[variant] and whole[base[variant]]])
    wanted = wanted[np.array(fair(results, list(base[wanted]), list(wanted)), bool)]
    if column is None or wanted.empty:
        return pd.DataFrame()
    place = place[place["variant"].isin([*wanted, *base[wanted]])]
    weight, total = place["hours"] / place["seed"].nunique(), None
    for piece in results.pieces("agents", ["run", "agent", column]):
        piece = piece[piece["run"].isin(place.index)]
        by = [piece["agent"], piece["run"].map(place["variant"]).rename("variant")]
        part = (piece[column] * piece["run"].map(weight)).groupby(by).sum(min_count=1)
        total = part if total is None else total.add(part, fill_value=0)
    if total is None or total.empty:
        return pd.DataFrame()
    surplus = total.unstack("variant", fill_value=0.0)  # an agent that a scenario lacks has no surplus in it
    change = surplus[wanted] - surplus[base[wanted]].to_numpy()
    return change.mask(change.abs() < UNMOVED * surplus.abs().max().max(), 0.0).dropna(how="all")


def baseline_sections(results: Results, most_rows: int) -> list[Section]:
    """Pairs each point with the baseline's at the same swept values, seed and time, and tabulates the differences."""
    if not has_baseline(results) or not (results["runs"]["status"] == "ok").any():
        return []
    keys = variants(results)
    keys = keys.loc[thinned(keys, most_rows)]
    others = keys.index[keys["scenario"] != results.manifest["baseline"]]
    return [_against(results, keys), _gains(results, keys, surplus_changes(results, others))]


def _against(results: Results, keys: pd.DataFrame) -> Section:
    runs, money, base = results["runs"], money_units(results)[0], baseline_variants(results)[keys.index]
    welfare = welfare_changes(results, list(base), list(keys.index))
    share = 100 * welfare["change"] / welfare["before"].abs().where(welfare["before"] != 0)
    table = [
        *key_cells(keys, results.columns("runs")),
        Cells("welfare change", with_margins(welfare["change"], welfare["margin"], True), money),
    ]
    if share.notna().any():
        shown = ["" if np.isnan(one) else f"{one:+z.2f}".replace("+0.00", "0.00") for one in share]
        table.append(Cells("", shown, "%"))
    lines = [f"Welfare is left empty where {why}." for why in dict.fromkeys(welfare["refusal"]) if why]
    revenues = [column for column in REVENUES if column in runs]
    further = [column for column in ("loss_cost", "loss_price", "ac_violations", "violation_hours") if column in runs]
    everywhere = averaged(results, [*revenues, *further]).mean
    mean = everywhere.loc[keys.index]
    if revenues:
        words = "fees, charges and tariff" if "tariff_revenue" in revenues else "fees and charges"
        table.append(Cells(words, numbers(mean[revenues].sum(axis=1, min_count=1)), money))
    if {"loss_cost", "loss_revenue"} <= set(mean) and (mean["loss_cost"] > 0).any() and mean["loss_revenue"].any():
        recovery = 100 * mean["loss_revenue"] / mean["loss_cost"].where(mean["loss_cost"] > 0)
        table.append(Cells("loss cost recovered", numbers(recovery.round()), "%"))
        lines.append("The loss cost recovered is the loss charges alone over the cost of the losses.")
    if (
        "loss_price" in mean
        and (abs(mean["loss_price"] - everywhere["loss_price"][base].to_numpy()) > SAME_PRICE).any()
    ):
        lines.append("Where loss_charge.price differs from the baseline's, both value their losses at the higher.")
    for name in [name for name in ("violation_hours", "ac_violations") if name in mean][:1]:
        head = heading(results, name)
        table.append(Cells(head.words, numbers(mean[name]), head.unit, source=name))
    return Section(f"Against {results.manifest['baseline']}", table, lines)


def _gains(results: Results, keys: pd.DataFrame, change: pd.DataFrame) -> Section:
    if change.empty:
        return Section("Who gains and who loses")
    money = money_units(results)[0]

    def extreme(sign: int, words: str) -> list[Cells]:
        most = (sign * change).max()
        names = [change[variant].mul(sign).idxmax() if most[variant] > 0 else "" for variant in change]
        return [Cells(words, names, numeric=False), Cells("by", numbers(most.where(most > 0)), money)]

    table = [
        *key_cells(keys.loc[change.columns], results.columns("runs")),
        Cells("agents who gain", numbers((change > 0).sum())),
        Cells("agents who lose", numbers((change < 0).sum())),
        *extreme(1, "gains most"),
        *extreme(-1, "loses most"),
    ]
    return Section("Who gains and who loses", table)
