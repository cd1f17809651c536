"""Hands a backlog's jobs to workers in batches, and stores the results as they return."""

import logging
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from itertools import islice
from time import monotonic

from p2pstudy.runner.backlog import Backlog, Job
from p2pstudy.runner.record import Record
from p2pstudy.runner.workers import InProcess, LocalWorkers, Workers

BATCH_SECONDS = 0.5  # the most that an interruption costs a worker, where jobs are shorter
MOST_PER_BATCH = 200
SMALL_STUDY_SECONDS = 4.0  # starting workers would cost about as much as they save

log = logging.getLogger("p2pstudy")


class Dispatcher:
    """Local workers are started when a backlog first needs them, and serve until `close`."""

    def __init__(self, jobs: int | None, time_limit: float | None, cluster: Workers | None = None) -> None:
        self._jobs, self._time_limit, self._workers = jobs, time_limit, cluster
        self._seconds_per_effort = 10.0  # cautious until a batch has been timed

    def solve(self, backlog: Backlog, advance: Callable[[int], object] = lambda count: None) -> None:
        """Calls `advance` with the number of jobs in each batch that returns."""
        is_small = sum(map(backlog.effort, backlog.jobs)) < SMALL_STUDY_SECONDS
        if self._workers is None and self._time_limit is None and is_small:
            with closing(InProcess()) as here:
                self._drive(backlog, here, advance, give_up=monotonic() + 2 * SMALL_STUDY_SECONDS)
        if backlog.jobs:
            from loky import cpu_count

            self._workers = self._workers or LocalWorkers(self._jobs or cpu_count(), self._time_limit)
            self._drive(backlog, self._workers, advance)

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()
            self._workers = None

    def _drive(
        self, backlog: Backlog, workers: Workers, advance: Callable[[int], object], give_up: float = float("inf")
    ) -> None:
        under_way: dict[Future[list[Record]], float] = {}
        while under_way or (backlog.jobs and monotonic() < give_up):
            room = workers.room()
            while backlog.jobs and len(under_way) < room:
                batch = self._next_batch(backlog, room)
                under_way[workers.submit([backlog.task(job) for job in batch])] = sum(map(backlog.effort, batch))
            for future in wait(under_way, timeout=5, return_when=FIRST_COMPLETED).done:
                records, effort = future.result(), under_way.pop(future)
                for record in [*records, *backlog.keep(records)]:
                    if record.trace:
                        log.debug("%s", record.trace)
                advance(len(records))
                if seconds := sum(record.seconds for record in records):
                    self._seconds_per_effort = max(seconds / effort, self._seconds_per_effort / 4)

    def _next_batch(self, backlog: Backlog, room: int) -> list[Job]:
        """Batches shrink towards the end, so that the workers finish together."""
        waiting = backlog.jobs
        most = min(MOST_PER_BATCH, max(1, len(waiting) // room))
        batch, seconds = list[Job](), 0.0
        while len(batch) < most and seconds < BATCH_SECONDS:
            batch.append(waiting.popleft())
            seconds += backlog.effort(batch[-1]) * self._seconds_per_effort
        rest = sum(backlog.shares_work(job, batch[-1]) for job in islice(waiting, len(batch) + 1))
        if rest <= len(batch) < most:  # a few more with the same inputs, whose shared work another worker would repeat
            batch += [waiting.popleft() for _ in range(rest)]
        return batch
