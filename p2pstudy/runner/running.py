"""Running a planned study into a result folder."""

import logging
from collections.abc import Callable, Iterable
from contextlib import closing

from p2pstudy.base.folder import REPORT_FILES, ResultFolder
from p2pstudy.base.progress import progress_bar
from p2pstudy.runner.backlog import Backlog
from p2pstudy.runner.cluster import ClusterWorkers
from p2pstudy.runner.dispatch import Dispatcher
from p2pstudy.runner.manifest import build_manifest
from p2pstudy.runner.store import Store, open_stores
from p2pstudy.runner.writer import describe_tables, write_tables
from p2pstudy.study.plan import Plan

log = logging.getLogger("p2pstudy")


def run_into(
    folder: ResultFolder,
    plan: Plan,
    report: Callable[[ResultFolder], object],
    figure_files: Iterable[str],
    *,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    progress: bool,
) -> None:
    """Solves what is missing. The new tables and their `report` then replace the earlier results together."""
    formats = plan.settings.output.formats
    table_files = (f"{table}.{form}" for table in plan.tables for form in formats)
    folder.check_free([*table_files, *REPORT_FILES, *figure_files], plan.input_log.hashes)
    cluster = ClusterWorkers(scheduler, plan.settings.time_limit) if scheduler else None
    dispatcher = Dispatcher(jobs, plan.settings.time_limit, cluster)
    with closing(dispatcher), folder.locked(), open_stores(folder.work, fresh) as (points, parts):
        _solve(plan, points, parts, dispatcher, progress)
        dispatcher.close()
        described = describe_tables(plan, points)
        manifest = build_manifest(plan, described)
        with folder.replacing(manifest, then=report) as staging:
            statuses, warnings = write_tables(plan, points, described, staging, progress)
            manifest["statuses"] = dict(statuses)
            for warning in warnings:
                if warning not in manifest["warnings"]:
                    manifest["warnings"].append(warning)
                    log.warning("%s", warning)


def _solve(plan: Plan, points: Store, parts: Store, dispatcher: Dispatcher, progress: bool) -> None:
    backlog = Backlog(plan, range(len(plan)), points, parts)
    done = backlog.stored_parts if backlog.parts else len(plan) - backlog.missing
    with progress_bar("Solving", progress, total=done + len(backlog.jobs), initial=done) as bar:
        dispatcher.solve(backlog, bar.update)
    if backlog.missing < backlog.distinct:
        log.info("Solved %d of %d points; the others were stored by an earlier run.", backlog.missing, len(plan))
    if backlog.stored_parts:
        log.info("An earlier run had stored %d of the %d parts (days).", backlog.stored_parts, backlog.parts)
