"""Scenarios against the baseline: each point is paired with the baseline's at the same swept values, seed and time."""

import numpy as np
import pandas as pd

from p2pstudy.base.results import WELFARE_COLUMNS, Results, comparable_welfare
from p2pstudy.report.points import group_keys, grouped, is_time_series, numbered, over_seeds, per_seed, thinned
from p2pstudy.report.words import Cells, Section, key_cells, numbers, with_margins

REVENUES = ("fee_revenue", "loss_revenue", "violation_revenue", "usage_revenue")
UNMOVED = 1e-5  # a change below this share of the largest surplus is the solver's, and neither gain nor loss


def baseline_groups(results: Results) -> pd.Series:
    """For each group, the baseline's group at the same swept values."""
    groups = numbered(results).drop_duplicates("group").set_index("group")
    position = groups.groupby("scenario").cumcount()
    return position.map(pd.Series(groups.index[groups["scenario"] == results.manifest["baseline"]]))


def surplus_changes(results: Results, groups: pd.Index) -> pd.DataFrame:
    """Agents by groups: the surplus less the baseline's, added up over time and averaged over seeds.

    A group is left out if any of its points, or of its baseline's, is not ok.
    """
    if "surplus" not in results.columns("agents"):
        return pd.DataFrame()
    base, runs = baseline_groups(results), numbered(results).set_index("run")
    whole = (runs["status"] == "ok").groupby(runs["group"]).all()
    groups = pd.Index([group for group in groups if whole[group] and whole[base[group]]])
    runs = runs[runs["group"].isin([*groups, *base[groups]])]
    hours = runs["hours"].fillna(1.0) if is_time_series(results) else pd.Series(1.0, runs.index)
    weight, total = hours / (runs["seed"].nunique() if "seed" in runs else 1), None
    for piece in results.pieces("agents", ["run", "agent", "surplus"]):
        piece = piece[piece["run"].isin(runs.index)]
        by = [piece["agent"], piece["run"].map(runs["group"]).rename("group")]
        part = (piece["surplus"] * piece["run"].map(weight)).groupby(by).sum(min_count=1)
        total = part if total is None else total.add(part, fill_value=0)
    if total is None or total.empty:
        return pd.DataFrame()
    surplus = total.unstack("group", fill_value=0.0)  # an agent that a scenario lacks has no surplus in it
    change = surplus[groups] - surplus[base[groups]].to_numpy()
    return change.mask(change.abs() < UNMOVED * surplus.abs().max().max(), 0.0).dropna(how="all")


def comparison_sections(results: Results, most_rows: int) -> list[Section]:
    baseline = results.manifest["baseline"]
    if baseline is None or len(results.manifest["scenarios"]) < 2 or not (results["runs"]["status"] == "ok").any():
        return []
    keys = numbered(results).drop_duplicates("group").set_index("group")[group_keys(results)]
    rows = thinned(keys, most_rows)
    others = rows[keys.loc[rows, "scenario"] != baseline]
    against = _against(results, keys, rows)
    return [Section(f"Against {baseline}", *against), _gains(results, keys, surplus_changes(results, others))]


def _against(results: Results, keys: pd.DataFrame, rows: pd.Index) -> tuple[list[Cells], list[str]]:
    runs, money, name = results["runs"], results.manifest["units"]["money"], "welfare change"
    own = per_seed(results, [column for column in WELFARE_COLUMNS if column in runs])
    group, seed = (own.index.get_level_values(level) for level in (0, 1))
    base = own.reindex(pd.MultiIndex.from_arrays([baseline_groups(results)[group], seed])).set_axis(own.index)
    welfare, before = (side.to_frame(name) for side in comparable_welfare(own, base))
    change, margin = (part.loc[rows, name] for part in over_seeds(welfare - before))
    size = over_seeds(before)[0].loc[rows, name].abs()
    table = [
        *key_cells(keys.loc[rows]),
        Cells(
            name,
            with_margins(change.mask(change.abs() < 1e-7 * size, 0), margin, True),
            money,
        ),
        Cells(
            "",
            [
                "" if np.isnan(share) else f"{share:+z.2f}".replace("+0.00", "0.00")
                for share in 100 * change / size.where(size > 0)
            ],
            "%",
        ),
    ]
    revenues = [column for column in REVENUES if column in runs]
    mean = grouped(results, [*revenues, *(column for column in ("loss_cost", "ac_violations") if column in runs)]).mean
    mean, lines = mean.loc[rows], []
    if revenues:
        revenue = mean[revenues].sum(axis=1, min_count=1)
        table.append(Cells("charges", numbers(revenue), money))
        if "loss_cost" in mean and (mean["loss_cost"] > 0).any():
            recovery = 100 * revenue / mean["loss_cost"].where(mean["loss_cost"] > 0)
            table.append(Cells("cost recovery", numbers(recovery.round()), "%"))
            lines.append("Cost recovery is all fees and charges over the cost of the losses.")
    if "loss_price" in own and ((own["loss_price"] - base["loss_price"]).abs() > 1e-12).any():
        lines.append("Where loss_charge.price differs from the baseline's, both value their losses at the higher.")
    if "ac_violations" in mean:
        table.append(Cells("ac_violations", numbers(mean["ac_violations"])))
    return table, lines


def _gains(results: Results, keys: pd.DataFrame, change: pd.DataFrame) -> Section:
    if change.empty:
        return Section("Who gains and who loses")
    money = results.manifest["units"]["money"]

    def extreme(sign: int) -> list[str]:
        most = (sign * change).max()
        amounts = numbers(sign * most, signed=True)
        return [
            f"{change[g].mul(sign).idxmax()} {amount}" if most[g] > 0 else ""
            for g, amount in zip(change, amounts, strict=True)
        ]

    table = [
        *key_cells(keys.loc[change.columns]),
        Cells("gain", numbers((change > 0).sum()), "agents"),
        Cells("lose", numbers((change < 0).sum()), "agents"),
        Cells("gains most", extreme(1), money),
        Cells("loses most", extreme(-1), money),
    ]
    return Section("Who gains and who loses", table)
