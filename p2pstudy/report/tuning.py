"""What `p2pstudy tune` prints."""

import pandas as pd

from p2pstudy.report.render import text_table
from p2pstudy.report.words import Cells, key_cells, numbers, point_name, setting, short_key


def tuning_summary(found: pd.DataFrame, key: str, question: str, money: str) -> str:
    """`found` is as `p2pstudy.tune` returns it."""
    names, met = list(found.columns), found["met"]
    keys, reached = names[: names.index(key)], names[names.index("met") + 1 : names.index("welfare_change")]
    table = [
        *key_cells(found[keys]),
        Cells(
            short_key(key, [key]), [setting(value) if ok else "none" for value, ok in zip(found[key], met, strict=True)]
        ),
        *(
            Cells(name, ["" if pd.isna(value) else f"{value:.6g}" for value in found[name].where(met)])
            for name in reached
        ),
        Cells("welfare change", numbers(found["welfare_change"].where(met), signed=True), money),
        Cells("", numbers(found["welfare_change_percent"].where(met), signed=True), "%"),
    ]
    lines = [question, "", *text_table(table)]
    if met.any():
        lines += ["Welfare is against the lower end of the range.", f"To see one in full: run with --set {key}=VALUE."]
    for _, row in found[met & (found["message"] != "")].iterrows():
        lines.append(f"{point_name(row, keys)}: no welfare to compare with, as {row['message']}.".removeprefix(": "))
    for _, row in found[~met].iterrows():
        closest = ", ".join(f"{name} {row[name]:.6g}" for name in reached if pd.notna(row[name]))
        why = (
            f"The closest is {closest}, at {setting(row[key])}" if closest else row["message"] or "That column is empty"
        )
        lines.append(f"{point_name(row, keys)}: no value in the range meets the target. {why}.".removeprefix(": "))
    return "\n".join(lines)
