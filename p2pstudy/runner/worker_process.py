"""One worker process, watched: if it dies or overruns, only the point that it was solving is lost."""

import ctypes
import os
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from typing import Any

from p2pstudy.base.errors import RunStopped
from p2pstudy.markets.registry import design
from p2pstudy.runner.record import Record, Work, lost, solve_all

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1


class WorkerProcess:
    """Use it from one long-lived thread: on Linux the worker ends with the thread that started it."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._closed = False
        self._guard = threading.Lock()

    def run(self, tasks: list[Work], time_limit: float | None) -> list[Record]:
        if len(tasks) > 1 and time_limit is None:
            records = self._attempt(tasks, None)
            if isinstance(records, list):
                return records
        return [self._alone(task, time_limit) for task in tasks]

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _alone(self, task: Work, time_limit: float | None) -> Record:
        records = self._attempt([task], time_limit)
        if isinstance(records, str):
            records = self._attempt([task], time_limit)
        return lost(task, records) if isinstance(records, str) else records[0]

    def _attempt(self, tasks: list[Work], time_limit: float | None) -> list[Record] | str:
        """The records, or what went wrong."""
        try:
            pool = self._started()
            if time_limit is not None:
                pool.submit(_warm_up, tasks[0].settings.design).result()
            return pool.submit(solve_all, tasks).result(time_limit)
        except TimeoutError:
            fault = f"it took over {time_limit:g} s, twice; raise time_limit, or make the market smaller"
        except BrokenExecutor:
            fault = "its worker died twice, most likely out of memory; try fewer --jobs or a smaller market"
        self._stop()
        return fault

    def _started(self) -> Any:
        from loky import ProcessPoolExecutor

        with self._guard:
            if self._closed:
                raise RunStopped("the run was stopped")
            if self._pool is None:
                self._pool = ProcessPoolExecutor(1, initializer=_prepare, initargs=(os.getpid(),), env=ONE_THREAD)
            return self._pool

    def _stop(self) -> None:
        with self._guard:
            pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)


def _warm_up(name: str) -> None:
    """Imports are not the point's own time."""
    import cvxpy  # noqa: F401

    design(name)


def _prepare(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":  # works even while a solver holds the interpreter
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if sys.platform != "win32":
        threading.Thread(target=follow_parent, daemon=True).start()
