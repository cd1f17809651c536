"""What a study found, as sections of text and tables."""

import pandas as pd

from p2pstudy.base.errors import listing
from p2pstudy.base.results import Results
from p2pstudy.report.comparison import comparison_sections
from p2pstudy.report.points import CONFIDENCE, Groups, grouped, is_time_series, numbered, summary_unit, thinned
from p2pstudy.report.words import Cells, Section, key_cells, numbers, point_name, with_margins

FILE_ROWS = 130


def answer(results: Results, most_rows: int) -> list[Section]:
    """The part that the terminal shows too."""
    sections = [
        _results(results, most_rows),
        *comparison_sections(results, most_rows),
        _failures(results, most_rows // 3),
    ]
    return [section for section in sections if section.table or section.lines]


def full_summary(results: Results) -> list[Section]:
    manifest = results.manifest
    further = [
        _audit(results),
        Section("Warnings", lines=manifest["warnings"]),
        Section("Notes", lines=manifest["notes"]),
        _provenance(results),
    ]
    return [*answer(results, FILE_ROWS), *(section for section in further if section.table or section.lines)]


def _results(results: Results, most_rows: int) -> Section:
    about, wanted = results.columns("runs"), results.manifest["summary"]
    groups = grouped(results, [name for name in wanted if about[name]["kind"] != "text"])
    if not groups.ok.any():
        return Section("Results")
    rows = thinned(groups.keys, most_rows)
    table, same = key_cells(groups.keys.loc[rows]), []
    for name in wanted:
        if about[name]["kind"] == "text":
            table.append(
                Cells(name, numbered(results).groupby("group")[name].first().fillna("")[rows].tolist(), numeric=False)
            )
            continue
        mean, margin, unit = groups.mean[name], groups.margin[name], summary_unit(results, name)
        if len(rows) > 2 and about[name]["kind"] != "flag" and groups.is_constant(name):
            same.append(f"{name} {numbers(mean)[0]} {unit}".strip())
        elif about[name]["kind"] == "flag" and mean.dropna().isin([0, 1]).all():
            table.append(Cells(name, mean[rows].map({0: "false", 1: "true"}).fillna("").tolist(), numeric=False))
        elif mean.notna().any():
            table.append(Cells(name, with_margins(mean[rows], margin[rows]), unit))
    if (groups.ok < groups.points).any():
        table.append(Cells("points ok", [f"{groups.ok[row]} of {groups.points[row]}" for row in rows]))
    lines = [f"The same in every row: {listing(same, 12)}."] if same else []
    return Section("Results", table, lines + _how_to_read(results, groups, len(rows)))


def _how_to_read(results: Results, groups: Groups, shown: int) -> list[str]:
    runs, lines = results["runs"], []
    if is_time_series(results):
        first = numbered(results).query("group == 0").drop_duplicates("time")
        lines.append(
            f"Over {len(first)} time steps ({first['hours'].sum():g} h): energy and money are totals, "
            "highest and lowest values are extremes, and the rest are means. A row with a failed step is left empty."
        )
    if "seed" in runs and runs["seed"].nunique() > 1:
        seeds = f"{'' if (groups.ok == groups.points).all() else 'those that are ok of '}{runs['seed'].nunique()} seeds"
        lines.append(f"Means over {seeds}, with {100 * CONFIDENCE:g} % confidence intervals.")
    if "ac_converged" in runs and (diverged := runs["ac_converged"].eq(False).sum()):
        lines.append(
            f"At {diverged:,} of the points the dispatch has no AC power flow; what rests on it is left empty."
        )
    if shown < len(groups.keys):
        lines.append(f"{shown} of {len(groups.keys):,} rows are shown; the runs table has them all.")
    return lines


def _failures(results: Results, most: int) -> Section:
    runs = results["runs"]
    failed = runs[runs["status"] != "ok"]
    keys = ["scenario", *results.manifest["swept"], *(["time"] if is_time_series(results) else [])]
    lines = []
    for _, row in failed.head(most).iterrows():
        name = point_name(row, keys)
        lines.append(f"Run {row['run']}{f' ({name})' if name else ''} is {row['status']}: {row['message']}.")
    if len(failed) > most:
        lines.append(f"The runs table has the other {len(failed) - most:,}, each with its reason.")
    return Section("Points that are not ok", lines=lines)


def _audit(results: Results) -> Section:
    runs, units = results["runs"], results.manifest["units"]
    if "ac_converged" not in runs or runs["ac_converged"].isna().all():
        return Section("Audit")
    solved = runs[runs["ac_converged"].eq(True)]
    lines = [f"The AC power flow converges at {len(solved):,} of {runs['ac_converged'].notna().sum():,} points."]
    if len(solved):
        loading = solved["ac_max_loading"].max()
        lines.append(
            f"In it, voltages lie between {solved['ac_v_min'].min():.4f} and {solved['ac_v_max'].max():.4f} pu"
            + (
                ", and no branch has a rating."
                if pd.isna(loading)
                else f", and the highest loading is {100 * loading:.1f} %."
            )
        )
        broken = solved["ac_violations"]
        lines.append(
            f"It breaks limits at {(broken > 0).sum():,} points, at most {broken.max():.0f} at once. "
            "That is a finding about the market, and the points stay ok."
            if broken.any()
            else "It breaks no limit."
        )
    power, money = runs["power_residual"].max(), runs["money_residual"].max()
    lines.append(f"Power balances to {power:.1e} {units['power']}, and money to {money:.1e} {units['money']}.")
    return Section("Audit", lines=lines)


def _provenance(results: Results) -> Section:
    manifest = results.manifest
    inputs = [Cells("input", list(manifest["inputs"]), numeric=False)]
    inputs.append(Cells("SHA-256 begins", [digest[:16] for digest in manifest["inputs"].values()], numeric=False))
    packages = ", ".join(f"{name} {version}" for name, version in manifest["packages"].items())
    lines = [f"Made with {packages}."]
    return Section("Provenance", inputs if manifest["inputs"] else (), [*lines, "manifest.json has every setting."])
