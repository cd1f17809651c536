"""What `p2pstudy tune` prints: the values that it found, what they cost, and whether the grid holds at them."""

import pandas as pd

from p2pstudy.base.errors import listing
from p2pstudy.report.answer.contrasts import SAME_WELFARE
from p2pstudy.report.render import text_table, wrapped
from p2pstudy.report.words import Cells, Heading, key_cells, numbers, point_name, setting, short_key


def tuning_summary(found: pd.DataFrame, key: str, question: str, money: str) -> str:
    """Takes the table that `p2pstudy.tune` returns, the key that was varied, and the question in words."""
    names, met, about = list(found.columns), found["met"], found.attrs.get("columns", {})
    keys, reached = names[: names.index(key)], names[names.index("met") + 1 : names.index("welfare_change")]
    heads = {name: Heading.of(name, about.get(name, {})) for name in reached}
    lines = wrapped(question)
    if met.any():
        lines += ["", *text_table(_table(found, keys, key, heads, money))]
        lines += _notes(found[met], keys, key)
    for _, row in found[~met].iterrows():
        closest = listing(
            f"{head.words} {head.factor * row[name]:,.6g} {head.unit}".strip()
            for name, head in heads.items()
            if pd.notna(row[name])
        )
        why = (
            f"The closest is {closest}, at {setting(row[key])}" if closest else row["message"] or "That column is empty"
        )
        lines += wrapped(_about(row, keys, f"no value in the range meets the target. {why}."))
    return "\n".join(lines)


def _table(found: pd.DataFrame, keys: list[str], key: str, heads: dict[str, Heading], money: str) -> list[Cells]:
    met = found["met"]
    moved = met & ~(found["welfare_change_percent"].abs() < 100 * SAME_WELFARE)
    change, share = (
        found[name].where(moved, 0 * found[name]).where(met) for name in ("welfare_change", "welfare_change_percent")
    )
    values = [setting(value) if ok else "none" for value, ok in zip(found[key], met, strict=True)]
    unit = found.attrs.get("columns", {}).get(key, {}).get("unit", "")
    table = [*key_cells(found[keys]), Cells(short_key(key, [key]), values, unit)]
    for name, head in heads.items():
        reached = head.factor * found[name].astype(float).where(met)
        table.append(Cells(head.words, ["" if pd.isna(value) else f"{value:,.6g}" for value in reached], head.unit))
    table.append(Cells("welfare change", numbers(change, signed=True), money))
    if "saving" not in heads:  # a community's welfare is minus a net cost, and a share of that says little
        table.append(Cells("", numbers(share, signed=True), "%"))
    if "grid_holds" in found:
        holds = found["grid_holds"].where(met).map({True: "yes", False: "no"}).fillna("")
        table.append(Cells("the grid holds", list(holds), numeric=False))
    return table


def _notes(met: pd.DataFrame, keys: list[str], key: str) -> list[str]:
    notes = ["Welfare is against the lower end of the range."]
    if "grid_holds" in met and met["grid_holds"].eq(False).any():
        notes.append(
            "Where the grid does not hold, the target is met but a full AC power flow breaks a limit. "
            'Add "and ac_violations == 0" to the target to keep every limit; if no value of this setting can, '
            "market.violation_charge may."
        )
    for _, row in met[~met["trades"]].iterrows():
        notes.append(_about(row, keys, "nothing is traded at that value, so the target is met by ending all trade."))
    for _, row in met[met["message"] != ""].iterrows():
        notes.append(_about(row, keys, f"no welfare to compare with, as {row['message']}."))
    notes.append(f"To see who pays, run the study with --set {key}=VALUE.")
    return [line for note in notes for line in wrapped(note)]


def _about(row: pd.Series, keys: list[str], words: str) -> str:
    name = point_name(row, keys)
    return f"{name}: {words}" if name else f"{words[0].upper()}{words[1:]}"
