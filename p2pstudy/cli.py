"""The command line. Commands import what they need when they run, so that `--help` is instant."""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from p2pstudy.base.errors import InputError, RunStopped
from p2pstudy.base.version import __version__

SOME_POINTS_FAILED, BAD_INPUT, STOPPED, INTERRUPTED = 1, 2, 3, 130
_RESUME = "Finished points are kept; run the same command to go on."

Command = Callable[..., Any]
log = logging.getLogger("p2pstudy")


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(("Warning: " if record.levelno == logging.WARNING else "") + record.getMessage(), err=True)


def _everywhere(command: Command) -> Command:
    """The options that work before or after a command's name."""

    def remember(context: click.Context, option: click.Parameter, value: bool) -> None:
        context.meta[str(option.name)] = value or context.meta.get(str(option.name), False)

    for name, words in (("--debug", "Show tracebacks."), ("--quiet", "No progress, warnings or summary.")):
        command = click.option(name, is_flag=True, expose_value=False, callback=remember, help=words)(command)
    return click.version_option(__version__, prog_name="p2pstudy")(command)


def _flag(name: str) -> bool:
    return click.get_current_context().meta[name]


def _command(function: Command) -> Command:
    """Gives a command the common options, and turns what goes wrong into a message and an exit status."""

    @wraps(function)
    def guarded(**options: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a console's code page may lack the letters of a user's names
                stream.reconfigure(errors="backslashreplace")
        log.handlers, log.propagate = [_ToStderr()], False
        log.setLevel(logging.DEBUG if _flag("debug") else logging.ERROR if _flag("quiet") else logging.INFO)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # points run side by side, not the algebra within one
        gc.set_threshold(100_000)  # at the default of 700, the collector keeps searching what the imports have built
        atexit.register(gc.freeze)  # nor need it search that on the way out
        try:
            sys.exit(function(**options) or 0)
        except (Exception, KeyboardInterrupt) as error:
            if _flag("debug"):
                sys.excepthook(type(error), error, error.__traceback__)
            message, status = _verdict(error)
            click.echo(message, err=True)
            sys.exit(status)

    return _everywhere(guarded)


def _verdict(error: BaseException) -> tuple[str, int]:
    if isinstance(error, InputError):
        return str(error), BAD_INPUT
    if isinstance(error, KeyboardInterrupt):
        return f"Interrupted. {_RESUME}", INTERRUPTED
    if isinstance(error, RunStopped):
        return f"Stopped: {error}. {_RESUME}", STOPPED
    if isinstance(error, MemoryError):
        return (
            f"Stopped: the memory ran out; try fewer --jobs, fewer output.tables or a shorter period. {_RESUME}",
            STOPPED,
        )
    if isinstance(error, OSError):
        return f"Stopped: {error}", STOPPED
    return f"A fault in p2pstudy ({type(error).__name__}: {error}); --debug shows where.", STOPPED


def _show(results: Any) -> int:
    from p2pstudy.report import terminal_summary

    if not _flag("quiet"):
        click.echo(terminal_summary(results))
    return 0 if set(results.manifest["statuses"]) == {"ok"} else SOME_POINTS_FAILED


_FOLDER = click.Path(path_type=Path)
_set = click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Change one setting. Repeatable.")
_jobs = click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Workers; by default one per core.")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@_everywhere
def main() -> None:
    """Studies of peer-to-peer electricity markets on real grids.

    STUDY is a YAML file or the name of a bundled study. Try: p2pstudy run loss_sweep
    """


@main.command()
@click.argument("study")
@click.option("--out", type=_FOLDER, metavar="DIR", help="Where results go; by default outputs/<name>.")
@_set
@_jobs
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster.")
@click.option("--fresh", is_flag=True, help="Solve every point again.")
@click.option("--no-figures", is_flag=True, help="Write tables, summary and page only.")
@_command
def run(
    study: str,
    out: Path | None,
    overrides: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    no_figures: bool,
) -> int:
    """Solve a study's points and write tables, a summary and figures."""
    from p2pstudy.api import checked_plan, run_plan

    plan = checked_plan(study, overrides, progress=not _flag("quiet"))
    return _show(run_plan(plan, out, jobs, scheduler, fresh, not no_figures, progress=not _flag("quiet")))


@main.command()
@click.argument("study")
@_set
@_command
def check(study: str, overrides: tuple[str, ...]) -> None:
    """Validate a study without solving it, and say what was understood."""
    from p2pstudy.api import checked_plan

    plan = checked_plan(study, overrides, progress=not _flag("quiet"))
    if not _flag("quiet"):
        click.echo("\n".join(plan.describe()))


@main.command()
@click.argument("study")
@click.option("--vary", required=True, metavar="KEY", help="The setting, such as market.fees.rate.")
@click.option("--between", required=True, type=(float, float), metavar="LOW HIGH", help="Its range.")
@click.option("--until", required=True, metavar="TARGET", help='On the runs table, such as "max_loading <= 1".')
@click.option("--scan", default=20, type=click.IntRange(min=2), metavar="N", help="Steps tried before bisecting (20).")
@_set
@_jobs
@_command
def tune(
    study: str,
    vary: str,
    between: tuple[float, float],
    until: str,
    scan: int,
    overrides: tuple[str, ...],
    jobs: int | None,
) -> int:
    """Find the least value of one setting that meets a target."""
    from p2pstudy import api
    from p2pstudy.report.tuning import tuning_summary

    found = api.tune(
        study, vary, between, until, overrides=overrides, scan=scan, jobs=jobs, progress=not _flag("quiet")
    )
    question = f"The least {vary} between {between[0]:g} and {between[1]:g} at which {until}"
    click.echo(tuning_summary(found, vary, question, found.attrs["units"]["money"]))
    return 0 if found["met"].all() else SOME_POINTS_FAILED


@main.command("list")
@_command
def list_() -> None:
    """The bundled studies and networks."""
    import textwrap

    from p2pstudy.base.bundled import bundled_networks
    from p2pstudy.grid.readers.cases import PANDAPOWER_CASES
    from p2pstudy.study.examples import questions

    networks = {
        name: (path / "README.md").read_text("utf-8").split("\n")[0] for name, path in bundled_networks().items()
    }
    for title, lines in (("Studies", questions()), ("Networks", networks)):
        click.echo("\n".join([title, *(f"  {name:<24}{line}" for name, line in lines.items()), ""]))
    cases = textwrap.fill(", ".join(PANDAPOWER_CASES), 110, initial_indent="  ", subsequent_indent="  ")
    click.echo(f"pandapower's test cases\n{cases}")


@main.command()
@click.argument("name")
@click.argument("folder", metavar="[DIR]", type=_FOLDER, default=".")
@_command
def init(name: str, folder: Path) -> None:
    """Copy a bundled study and its inputs, to edit."""
    from p2pstudy.study.examples import copy_study

    copies = copy_study(name, folder)
    if not _flag("quiet"):
        click.echo("\n".join([*(f"Wrote {path}" for path in copies), f"Next: p2pstudy run {copies[0]}"]))


@main.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
@click.option("--figure", "figures", multiple=True, metavar="NAME", help="Draw only this figure. Repeatable.")
@_command
def report(folder: Path, figures: tuple[str, ...]) -> None:
    """Redraw summary, figures and page from saved tables."""
    from p2pstudy import api

    _show(api.report(folder, figures))


@main.command()
@click.argument("name", default="")
@_jobs
@_command
def figures(name: str, jobs: int | None) -> int:
    """Draw the papers' figures from the bundled studies.

    NAME is one figure (losses-3) or one paper (losses); by default all are drawn.
    """
    from p2pstudy.api import draw_paper_figures

    drawn = draw_paper_figures(name, jobs, progress=not _flag("quiet"))
    for figure, path in drawn.items():
        click.echo(f"{figure:<24}{os.path.relpath(path) if path.exists() else 'could not be drawn'}")
    return 0 if all(path.exists() for path in drawn.values()) else SOME_POINTS_FAILED


@main.command()
@_command
def schema() -> None:
    """Print the JSON Schema of the study file, for editors."""
    import json

    from p2pstudy.study.schema import study_schema

    click.echo(json.dumps(study_schema(), indent=2))
