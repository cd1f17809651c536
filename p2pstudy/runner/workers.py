"""Where batches of points are solved: in this process, or in workers on this machine."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from threadpoolctl import threadpool_limits

from p2pstudy.runner.record import Record, Work, solve_all
from p2pstudy.runner.worker_process import WorkerProcess


class Workers(Protocol):
    def room(self) -> int:
        """How many batches to keep under way."""

    def submit(self, tasks: list[Work]) -> Future[list[Record]]: ...

    def close(self) -> None: ...


class InProcess:
    """For studies that would be over before a worker had started."""

    def __init__(self) -> None:
        self._limits = threadpool_limits(1)  # as in a worker, so that sums round alike

    def room(self) -> int:
        return 1

    def submit(self, tasks: list[Work]) -> Future[list[Record]]:
        future: Future[list[Record]] = Future()
        future.set_result(solve_all(tasks))
        return future

    def close(self) -> None:
        self._limits.restore_original_limits()


class LocalWorkers:
    """A process per job. A shared pool would break as a whole when one worker died."""

    def __init__(self, jobs: int, time_limit: float | None) -> None:
        self._jobs, self._time_limit = jobs, time_limit
        self._threads = ThreadPoolExecutor(jobs)
        self._processes: dict[int, WorkerProcess] = {}
        self._closed = False

    def room(self) -> int:
        return 2 * self._jobs

    def submit(self, tasks: list[Work]) -> Future[list[Record]]:
        return self._threads.submit(self._run, tasks)

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in list(self._processes.values()):
            process.close()
        self._threads.shutdown()

    def _run(self, tasks: list[Work]) -> list[Record]:
        process = self._processes.setdefault(threading.get_ident(), WorkerProcess())
        return [] if self._closed else process.run(tasks, self._time_limit)
