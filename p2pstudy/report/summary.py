"""The sections that follow the answer: the study's results as tables, its failed points, its audit and its origin."""

from collections.abc import Sequence

import pandas as pd

from p2pstudy.base.errors import listing
from p2pstudy.base.results import Results
from p2pstudy.report.answer.accounts import Accounts
from p2pstudy.report.answer.clauses import PEER_DESIGNS
from p2pstudy.report.comparison import baseline_sections, groups_section
from p2pstudy.report.points import CONFIDENCE, Averages, averaged, is_time_series, numbered, thinned
from p2pstudy.report.words import Cells, Section, counted, heading, key_cells, numbers, point_label, with_margins

TERMINAL_ROWS, FILE_ROWS = 14, 130


def terminal_sections(results: Results) -> list[Section]:
    """Returns the few sections that the terminal shows, short enough to keep the answer in sight."""
    return _with_content(_findings(results, TERMINAL_ROWS))


def file_sections(results: Results, accounts: Accounts) -> list[Section]:
    """Returns the sections of summary.md and of the page."""
    findings = [groups_section(results, accounts, FILE_ROWS), *_findings(results, FILE_ROWS)]
    notes = [Section("Warnings", lines=results.manifest["warnings"]), Section("Notes", lines=results.manifest["notes"])]
    return _with_content([*findings, _audit(results), *notes, _key(results, findings), _provenance(results)])


def _findings(results: Results, most_rows: int) -> list[Section]:
    return [_results(results, most_rows), *baseline_sections(results, most_rows), _failures(results, most_rows // 3)]


def _with_content(sections: list[Section]) -> list[Section]:
    return [section for section in sections if section.table or section.lines]


def _results(results: Results, most_rows: int) -> Section:
    about, wanted = results.columns("runs"), results.manifest["summary"]
    averages = averaged(results, [name for name in wanted if about[name]["kind"] != "text"])
    if not averages.ok.any():
        return Section("Results")
    rows = thinned(averages.keys, most_rows)
    table, same = key_cells(averages.keys.loc[rows], about), []
    for name in wanted:
        head, kind = heading(results, name), about[name]["kind"]
        if kind == "text":
            texts = numbered(results).groupby("variant")[name].agg(lambda column: listing(column.dropna().unique(), 2))
            table.append(Cells(head.words, texts[rows].tolist(), numeric=False, source=name))
            continue
        mean, margin = averages.mean[name] * head.factor, averages.margin[name] * head.factor
        if len(rows) > 2 and kind != "flag" and averages.is_constant(name):
            same.append(f"{head.words} {numbers(mean)[0]} {head.unit}".strip())
        elif kind == "flag" and mean.dropna().isin([0, 1]).all():
            answers = mean[rows].map({0: "no", 1: "yes"}).fillna("").tolist()
            table.append(Cells(head.words, answers, numeric=False, source=name))
        elif mean.notna().any():
            table.append(Cells(head.words, with_margins(mean[rows], margin[rows]), head.unit, source=name))
    if (averages.ok < averages.points).any():
        table.append(Cells("points solved", [f"{averages.ok[row]} of {averages.points[row]}" for row in rows]))
    lines = [f"The same in every row: {listing(same, 12)}."] if same else []
    return Section("Results", table, lines + _how_to_read(results, averages, len(rows)))


def _how_to_read(results: Results, averages: Averages, shown: int) -> list[str]:
    runs, lines = results["runs"], []
    if is_time_series(results):
        failed = "" if (averages.ok == averages.points).all() else " A row with a failed step is left empty."
        lines.append(
            "Over the time steps, energy and money are totals, highest and lowest values and counts of limits are "
            f"extremes, and the rest are means.{failed}"
        )
    if "seed" in runs and runs["seed"].nunique() > 1:
        solved = "" if (averages.ok == averages.points).all() else "those solved of "
        lines.append(
            f"Means over {solved}{runs['seed'].nunique()} seeds, with {100 * CONFIDENCE:g} % confidence intervals."
        )
    if "ac_converged" in runs and (diverged := runs["ac_converged"].eq(False).sum()):
        lines.append(
            f"At {diverged:,} of the points the dispatch has no AC power flow; what rests on it is left empty."
        )
    if shown < len(averages.keys):
        lines.append(f"{shown} of {len(averages.keys):,} rows are shown; the runs table has them all.")
    return lines


def _failures(results: Results, most: int) -> Section:
    runs = results["runs"]
    failed, lines = runs[runs["status"] != "ok"], []
    for _, row in failed.head(most).iterrows():
        name = point_label(results, row)
        lines.append(f"Run {row['run']}{f' ({name})' if name else ''} is {row['status']}: {row['message']}.")
    if len(failed) > most:
        lines.append(f"The runs table has the other {len(failed) - most:,}, each with its reason.")
    return Section("Points that were not solved", lines=lines)


def _audit(results: Results) -> Section:
    runs, units = results["runs"], results.manifest["units"]
    if "ac_converged" not in runs or runs["ac_converged"].isna().all():
        return Section("Audit")
    replayed = counted(runs["ac_converged"].notna().sum(), "point")
    if not set(results.manifest["designs"]) <= PEER_DESIGNS:
        replayed += ", in every slot"
    lines = [
        f"The AC power flow converges at {runs['ac_converged'].eq(True).sum():,} of {replayed}. A limit that it breaks "
        "is a finding about the market: the status ok says that a point was solved, and not that the grid holds."
    ]
    power, money = runs["power_residual"].max(), runs["money_residual"].max()
    if pd.notna(power) and pd.notna(money):
        lines.append(f"Power balances to {power:.1e} {units['power']}, and money to {money:.1e} {units['money']}.")
    return Section("Audit", lines=lines)


def _key(results: Results, sections: Sequence[Section]) -> Section:
    """Says which column of `runs` stands behind each heading, and what it means."""
    about = results.columns("runs")
    words = {name: heading(results, name).words for name in results.manifest["summary"]}
    words |= {cells.source: cells.heading for section in sections for cells in section.table if cells.source}
    columns = {
        "heading": list(words.values()),
        "column of runs": list(words),
        "meaning": [about[name]["meaning"].replace("`", "") for name in words],
    }
    fractions = any(heading(results, name).factor != 1 for name in words)
    return Section(
        "Key",
        [Cells(title, cells, numeric=False) for title, cells in columns.items()] if words else (),
        ["Loadings and shares are percentages here, and fractions in the files."] if fractions else [],
    )


def _provenance(results: Results) -> Section:
    manifest = results.manifest
    inputs = [Cells("input", list(manifest["inputs"]), numeric=False)]
    inputs.append(Cells("SHA-256 begins", [digest[:16] for digest in manifest["inputs"].values()], numeric=False))
    packages = ", ".join(f"{name} {version}" for name, version in manifest["packages"].items())
    lines = [f"Made with {packages}."]
    return Section("Provenance", inputs if manifest["inputs"] else (), [*lines, "manifest.json has every setting."])
