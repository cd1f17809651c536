"""The answer, the summary, the figures and the page, all made from saved tables alone."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from p2pstudy.base.folder import ResultFolder
from p2pstudy.base.results import Results
from p2pstudy.report.answer import answer_of
from p2pstudy.report.answer.accounts import Accounts
from p2pstudy.report.figures import FIGURES
from p2pstudy.report.render import as_markdown, as_page, as_text
from p2pstudy.report.summary import file_sections, terminal_sections


def figure_files(named: Sequence[str]) -> list[str]:
    """Lists the files that the figures of a study may take, given those that it names in `output.figures`."""
    names = [name for name, figure in FIGURES.items() if figure.standard or name in named]
    return [f"figures/{name}.{form}" for name in names for form in ("png", "pdf")]


def report_into(
    results: Results, target: Path, draw: bool, only: Sequence[str] = (), earlier: Mapping[str, Path] | None = None
) -> None:
    """Writes summary.md, report.html and, with `draw`, the figures. `earlier` are pictures that stay as they are."""
    if draw:
        from p2pstudy.report.drawing import draw_figures

        draw_figures(results, target / "figures", only)
    pictures = {**(earlier or {}), **{path.stem: path for path in target.glob("figures/*.png")}}
    accounts = Accounts(results)
    answer, sections = answer_of(results, accounts), file_sections(results, accounts)
    (target / "summary.md").write_text(as_markdown(results, answer, sections, pictures), "utf-8")
    (target / "report.html").write_text(as_page(results, answer, sections, pictures), "utf-8")


def write_report(folder: ResultFolder, draw: bool, only: Sequence[str] = ()) -> Results:
    """Replaces the report in a folder that the caller has locked. With `only`, the other figures stay as they are."""
    results = Results(folder.path)
    manifest = dict(results.manifest)
    kept = [name for name in manifest["files"] if only or not name.startswith("figures/")]
    earlier = {path.stem: path for name in kept if (path := folder.path / name).suffix == ".png" and path.exists()}
    with folder.replacing(manifest, keep=kept) as staging:
        report_into(results, staging, draw, only, earlier)
    return Results(folder.path)


def terminal_summary(results: Results) -> str:
    """Returns what `run` and `report` print."""
    inside = results.folder.is_relative_to(Path.cwd())
    where = os.path.relpath(results.folder) if inside else results.folder
    text = as_text(results, answer_of(results, Accounts(results)), terminal_sections(results))
    return f"{text}\n\nResults are in {where}{os.sep}; start with report.html"
