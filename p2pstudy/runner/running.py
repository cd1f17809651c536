"""Running a planned study into a result folder."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from p2pstudy.base.errors import RunStopped
from p2pstudy.base.folder import REPORT_FILES, ResultFolder
from p2pstudy.runner.cluster import ClusterWorkers
from p2pstudy.runner.dispatch import solve_missing
from p2pstudy.runner.manifest import build_manifest
from p2pstudy.runner.store import open_store
from p2pstudy.runner.writer import describe_tables, write_tables
from p2pstudy.study.plan import Plan

log = logging.getLogger("p2pstudy")


@contextmanager
def running(
    plan: Plan, folder: ResultFolder, jobs: int | None, scheduler: str | None, fresh: bool, progress: bool
) -> Iterator[None]:
    """Solves what is missing and replaces the tables. The folder stays locked until the block ends."""
    output = plan.settings.output
    tables = [*(output.tables or plan.columns), "runs", "timings"]
    names = [*(f"{table}.{form}" for table in dict.fromkeys(tables) for form in output.formats), *REPORT_FILES]
    folder.check_free(names, plan.input_log.hashes)
    with ExitStack() as stack:
        cluster = (
            stack.enter_context(closing(ClusterWorkers(scheduler, plan.settings.time_limit))) if scheduler else None
        )
        stack.enter_context(folder.locked())
        try:
            with open_store(folder.work, fresh) as store:
                solved = solve_missing(plan, store, jobs, cluster, progress)
                if solved < len({plan.key(run) for run in range(len(plan))}):
                    log.info("Solved %d of %d points; the others were stored by an earlier run.", solved, len(plan))
                described = describe_tables(plan, store)
                manifest = build_manifest(plan, described)
                with folder.replacing(manifest) as staging:
                    manifest["statuses"] = dict(write_tables(plan, store, described, staging, progress))
            yield
        except OSError as error:
            raise RunStopped(f"cannot write in {folder.path} ({error.strerror or error}); free some space") from error
