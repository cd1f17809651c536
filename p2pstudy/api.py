"""The entry points that join running a study to reporting on it."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from p2pstudy.base.bundled import bundled_studies
from p2pstudy.base.columns import Column
from p2pstudy.base.errors import InputError, Problem, suggestion
from p2pstudy.base.folder import ResultFolder
from p2pstudy.base.results import Results
from p2pstudy.report import write_report
from p2pstudy.report.figures import FIGURES, unknown_figures
from p2pstudy.runner.running import run_into
from p2pstudy.runner.tuning import Tuning
from p2pstudy.study.document import Overrides, StudyLike
from p2pstudy.study.examples import studies_of_figures
from p2pstudy.study.plan import Plan

OUTPUTS = Path("outputs")

log = logging.getLogger("p2pstudy")


def run(
    study: StudyLike,
    out: str | Path | None = None,
    *,
    overrides: Overrides = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    figures: bool = True,
    progress: bool = False,
) -> Results:
    """Runs a study, given as a path, a bundled name or a mapping, and returns its tables.

    Results are written to `out`, by default `outputs/<name>`. `overrides` maps dotted keys to values. Bad input
    raises `InputError`; a point that fails is a row of `runs`.
    """
    return run_plan(
        checked_plan(study, overrides, progress), out, jobs, scheduler, fresh, figures, progress
    ).in_memory()


def load(folder: str | Path) -> Results:
    """The tables of a result folder, as DataFrames."""
    return Results(Path(folder)).in_memory()


def tune(
    study: StudyLike,
    vary: str,
    between: tuple[float, float],
    until: str,
    *,
    overrides: Overrides = (),
    scan: int = 20,
    jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The least value of the setting `vary` at which `until` holds, for each scenario and other swept value.

    A row has that value, `met`, the target's columns, the change in welfare from the lower end, whether the grid
    holds there, and whether anything is still traded. Where no value meets the target, `met` is false and the
    row shows the closest.
    """
    tuning, rows = Tuning(study, vary, *between, until, overrides), []
    for warning in tuning.warnings:
        log.warning("%s", warning)
    with threadpool_limits(1):
        for found in tuning.results(scan, jobs, progress):
            best, (after, before) = found.best, found.welfare()
            change = {"welfare_change": after - before}
            change["welfare_change_percent"] = 100 * (after - before) / (abs(before) or float("nan"))
            message = best.failure or (found.start.failure and f"the lower end is {found.start.failure}")
            row = {**found.keys, vary: best.value, "met": best.met, **best.reached, **change, "message": message}
            rows.append(row | {"grid_holds": best.grid_holds, "trades": best.trades})
    table = pd.DataFrame(rows)
    varied = Column(tuning.plan.unit_of(tuple(vary.split("."))), "The setting that is tuned")
    units, columns = tuning.plan.settings.units, tuning.plan.columns["runs"] | {vary: varied}
    table.attrs["units"] = units.model_dump()
    table.attrs["columns"] = {name: column.described(units.power, units.money) for name, column in columns.items()}
    return table


def checked_plan(study: StudyLike, overrides: Overrides = (), progress: bool = False) -> Plan:
    with threadpool_limits(1):  # threads only slow matrices of this size
        plan = Plan(study, overrides, progress=progress)
    if unknown := unknown_figures(plan.settings.output.figures):
        key = "output.figures"
        raise InputError(*(plan.study.located(Problem(f"{key}: {words}", key=key)) for words in unknown))
    for warning in plan.input_log.warnings:
        log.warning("%s", warning)
    return plan


def run_plan(
    plan: Plan,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    figures: bool = True,
    progress: bool = False,
) -> Results:
    """Its tables are read only when asked for."""
    folder = ResultFolder(OUTPUTS / plan.settings.name if out is None else Path(out))
    standard = [name for name, figure in FIGURES.items() if figure.standard]
    drawn = [*plan.settings.output.figures, *standard] if figures else []
    files = [f"figures/{name}.{form}" for name in drawn for form in ("png", "pdf")]
    add_report = partial(write_report, draw=figures)
    run_into(folder, plan, add_report, files, jobs=jobs, scheduler=scheduler, fresh=fresh, progress=progress)
    return Results(folder.path)


def report(path: Path, figures: Sequence[str] = ()) -> Results:
    """Redraws summary, page and figures from the saved tables; of the figures only those named, if any are."""
    if unknown := unknown_figures(figures):
        raise InputError(*(Problem(f"--figure: {words}") for words in unknown))
    folder = ResultFolder(path)
    folder.manifest()
    with folder.locked():
        return write_report(folder, draw=True, only=figures)


def draw_paper_figures(name: str, jobs: int | None, progress: bool) -> dict[str, Path]:
    """Runs the bundled studies that draw a figure, a paper's figures, or with no name all; returns the files."""
    studies = studies_of_figures()
    chosen = [figure for figure in FIGURES if figure in studies and name in ("", figure, figure.split("-")[0])]
    if not chosen:
        papers = dict.fromkeys(figure.split("-")[0] for figure in studies)
        raise InputError(Problem(f'"{name}" is neither a paper nor a figure; {suggestion(name, [*papers, *studies])}'))
    for study in dict.fromkeys(studies[figure] for figure in chosen):
        log.info("Running %s", study)
        run_plan(checked_plan(bundled_studies()[study]), jobs=jobs, progress=progress)
    return {figure: OUTPUTS / studies[figure] / "figures" / f"{figure}.png" for figure in chosen}
