"""The answer, the summary, the figures and the page, all made from saved tables alone."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from p2pstudy.base.folder import ResultFolder
from p2pstudy.base.results import Results
from p2pstudy.report.answer import Answer, answer_of
from p2pstudy.report.answer.accounts import Accounts
from p2pstudy.report.render import as_markdown, as_page, as_text
from p2pstudy.report.summary import file_sections, terminal_sections
from p2pstudy.report.words import counted


def write_report(folder: ResultFolder, draw: bool, only: Sequence[str] = ()) -> Results:
    """Replaces the report in a folder that the caller has locked. With `only`, the other figures stay as they are."""
    results = Results(folder.path)
    manifest = dict(results.manifest)
    kept = [name for name in manifest["files"] if only or not name.startswith("figures/")]
    pictures = {path.stem: path for name in kept if (path := folder.path / name).suffix == ".png" and path.exists()}
    with folder.replacing(manifest, keep=kept) as staging:
        if draw:
            from p2pstudy.report.drawing import draw_figures

            draw_figures(results, staging / "figures", only)
        pictures |= {path.stem: path for path in staging.glob("figures/*.png")}
        accounts = Accounts(results)
        answer, sections = answer_of(results, accounts), file_sections(results, accounts)
        manifest["answer"] = asdict(answer)
        (staging / "summary.md").write_text(as_markdown(results, answer, sections, pictures), "utf-8")
        (staging / "report.html").write_text(as_page(results, answer, sections, pictures), "utf-8")
    return Results(folder.path)


def terminal_summary(results: Results) -> str:
    """Returns what `run` and `report` print."""
    inside = results.folder.is_relative_to(Path.cwd())
    where = os.path.relpath(results.folder) if inside else results.folder
    answer = Answer.saved_in(results.manifest) or answer_of(results, Accounts(results))
    text = as_text(results, answer, terminal_sections(results))
    warnings = len(results.manifest["warnings"])
    listed = f", which lists {counted(warnings, 'warning')}" if warnings else ""
    return f"{text}\n\nResults are in {where}{os.sep}; start with report.html{listed}"
