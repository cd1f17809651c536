"""Summary, figures and page, from saved tables alone."""

import os
from collections.abc import Sequence
from pathlib import Path

from p2pstudy.base.folder import ResultFolder
from p2pstudy.base.results import Results
from p2pstudy.report.render import as_markdown, as_page, as_text
from p2pstudy.report.summary import answer, full_summary

TERMINAL_ROWS = 18


def write_report(folder: ResultFolder, draw: bool, only: Sequence[str] = ()) -> Results:
    """Into a folder that the caller has locked. With `only`, the other figures stay as they are."""
    results = Results(folder.path)
    manifest = dict(results.manifest)
    kept = [name for name in manifest["files"] if only or not name.startswith("figures/")]
    with folder.replacing(manifest, keep=kept) as staging:
        if draw:
            from p2pstudy.report.drawing import draw_figures

            draw_figures(results, staging / "figures", only)
        pictures = {path.stem: path for name in kept if (path := folder.path / name).suffix == ".png" and path.exists()}
        pictures |= {path.stem: path for path in staging.glob("figures/*.png")}
        sections = full_summary(results)
        (staging / "summary.md").write_text(as_markdown(results, sections, pictures), "utf-8")
        (staging / "report.html").write_text(as_page(results, sections, pictures), "utf-8")
    return Results(folder.path)


def terminal_summary(results: Results) -> str:
    inside = results.folder.is_relative_to(Path.cwd())
    where = os.path.relpath(results.folder) if inside else results.folder
    return (
        f"{as_text(results, answer(results, TERMINAL_ROWS))}\n\nResults are in {where}{os.sep}; start with report.html"
    )
