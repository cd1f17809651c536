"""Hands the missing points to workers in batches, and stores them as they return."""

import logging
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from itertools import islice
from time import monotonic

from tqdm import tqdm

from p2pstudy.base.progress import progress_bar
from p2pstudy.runner.record import Record
from p2pstudy.runner.store import Store
from p2pstudy.runner.workers import InProcess, LocalWorkers, Workers
from p2pstudy.study.plan import Plan

BATCH_SECONDS = 0.5  # the most that an interruption costs a worker, where points are shorter
MOST_PER_BATCH = 200
SMALL_STUDY_SECONDS = 4.0

log = logging.getLogger("p2pstudy")


def missing_points(plan: Plan, store: Store) -> deque[int]:
    """One run for each distinct point that the store lacks. Points with the same inputs go together, to share work."""
    first: dict[bytes, int] = {}
    for run in range(len(plan)):
        first.setdefault(plan.key(run), run)
    missing = (run for key, run in first.items() if not store.is_done(key))
    return deque(sorted(missing, key=plan.input_groups.__getitem__))


def solve_missing(plan: Plan, store: Store, jobs: int | None, cluster: Workers | None, progress: bool) -> int:
    """Returns how many points it solved."""
    waiting = missing_points(plan, store)
    count, limit = len(waiting), plan.settings.time_limit
    with progress_bar("Solving", progress, total=len(plan), initial=len(plan) - count) as bar:
        dispatcher = _Dispatcher(plan, store, waiting, bar)
        if cluster:
            dispatcher.drive(cluster)
        if waiting and limit is None and sum(plan.efforts[run] for run in waiting) < SMALL_STUDY_SECONDS:
            with closing(InProcess()) as here:
                dispatcher.drive(here, give_up=monotonic() + 2 * SMALL_STUDY_SECONDS)
        if waiting:
            from loky import cpu_count

            with closing(LocalWorkers(jobs or cpu_count(), limit)) as workers:
                dispatcher.drive(workers)
    return count


class _Dispatcher:
    def __init__(self, plan: Plan, store: Store, waiting: deque[int], bar: "tqdm[None]") -> None:
        self._plan, self._store, self._waiting, self._bar = plan, store, waiting, bar
        self._seconds_per_effort = 10.0  # cautious until a batch has been timed

    def drive(self, workers: Workers, give_up: float = float("inf")) -> None:
        under_way: dict[Future[list[Record]], float] = {}
        while under_way or (self._waiting and monotonic() < give_up):
            room = workers.room()
            while self._waiting and len(under_way) < room:
                runs = self._next_batch(room)
                effort = sum(self._plan.efforts[run] for run in runs)
                under_way[workers.submit([self._plan.task(run) for run in runs])] = effort
            for future in wait(under_way, timeout=5, return_when=FIRST_COMPLETED).done:
                self._keep(future.result(), under_way.pop(future))

    def _next_batch(self, room: int) -> list[int]:
        """Batches shrink towards the end, so that the workers finish together."""
        most = min(MOST_PER_BATCH, max(1, len(self._waiting) // room))
        runs, seconds = list[int](), 0.0
        while len(runs) < most and seconds < BATCH_SECONDS:
            runs.append(self._waiting.popleft())
            seconds += self._plan.efforts[runs[-1]] * self._seconds_per_effort
        groups, ahead = self._plan.input_groups, list(islice(self._waiting, len(runs) + 1))
        rest = sum(groups[run] == groups[runs[-1]] for run in ahead)
        if rest <= len(runs) < most:  # a few more with the same inputs, whose shared work another worker would repeat
            runs += [self._waiting.popleft() for _ in range(rest)]
        return runs

    def _keep(self, records: list[Record], effort: float) -> None:
        self._store.add(records)
        self._bar.update(len(records))
        if seconds := sum(record.seconds for record in records):
            self._seconds_per_effort = max(seconds / effort, self._seconds_per_effort / 4)
        for record in records:
            if record.trace:
                log.debug("%s", record.trace)
