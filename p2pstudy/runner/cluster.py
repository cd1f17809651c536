"""Solving batches on a Dask cluster. Tasks carry their inputs, so workers need no shared disk."""

import logging
import multiprocessing
import threading
from concurrent.futures import Future
from typing import Any

from p2pstudy.base.errors import InputError, RunStopped, bad_file, listing
from p2pstudy.base.version import package_versions
from p2pstudy.runner.record import Record, Work, lost
from p2pstudy.runner.worker_process import WorkerProcess

CONNECT_SECONDS = 10
_THREAD = threading.local()
log = logging.getLogger("p2pstudy")


class ClusterWorkers:
    def __init__(self, address: str, time_limit: float | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            remedy = 'in the p2pstudy folder, run pip install ".[cluster]"'
            raise bad_file("--scheduler", f"needs the extra `cluster`; {remedy}") from None
        self._address, self._time_limit = address, time_limit
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TimeoutError) as error:
            remedy = "start one with `dask scheduler`, and give the address that it prints"
            raise bad_file("--scheduler", f"no scheduler answers at {address} ({error}); {remedy}") from None
        try:
            self._check_workers()
        except InputError:
            self.close()
            raise

    def room(self) -> int:
        try:
            return 2 * max(1, sum(self._client.nthreads().values()))
        except Exception as error:
            raise self._lost_cluster(error) from error

    def submit(self, tasks: list[Work]) -> Future[list[Record]]:
        from distributed import KilledWorker

        future: Future[list[Record]] = Future()

        def finish(remote: Any) -> None:
            try:
                future.set_result(remote.result())
            except KilledWorker:
                future.set_result([lost(task, "every Dask worker that took it died; run again") for task in tasks])
            except BaseException as error:
                future.set_exception(error if isinstance(error, RunStopped) else self._lost_cluster(error))
            held.clear()

        try:
            held = [self._client.submit(_Batch(tasks, self._time_limit), pure=False)]
        except Exception as error:
            raise self._lost_cluster(error) from error
        held[0].add_done_callback(finish)
        return future

    def close(self) -> None:
        self._client.close()

    def _lost_cluster(self, error: BaseException) -> RunStopped:
        return RunStopped(f"the cluster at {self._address} failed ({type(error).__name__}: {error})")

    def _check_workers(self) -> None:
        def versions() -> dict[str, str]:  # travels by value, so it also runs where p2pstudy is missing
            try:
                from p2pstudy.base import version
            except ImportError:
                return {}
            return version.package_versions()

        found = self._client.run(versions)
        if not found:
            log.warning("the scheduler at %s has no workers yet; waiting for them", self._address)
        for worker, theirs in found.items():
            if mismatch := _mismatch(theirs, package_versions()):
                raise bad_file("--scheduler", f"worker {worker} {mismatch}")


def _mismatch(theirs: dict[str, str], ours: dict[str, str]) -> str:
    differing = [f"{name} {theirs.get(name)}, not {ours[name]}" for name in ours if theirs.get(name) != ours[name]]
    found = f"has {listing(differing, 3)}" if theirs else "has no p2pstudy"
    return f"{found}; install the same versions on every machine" if differing else ""


class _Batch:
    """Runs in a Dask worker's thread, which hands it to a process: a crash or a hang there spares the Dask worker."""

    def __init__(self, tasks: list[Work], time_limit: float | None) -> None:
        self._tasks, self._time_limit, self._versions = tasks, time_limit, package_versions()

    def __call__(self) -> list[Record]:
        if mismatch := _mismatch(package_versions(), self._versions):  # it may have joined after the first check
            raise RunStopped(f"a Dask worker {mismatch}")
        if not hasattr(_THREAD, "process"):
            # Dask's nanny marks its worker a daemon, which may have no children; ours ends with its parent anyway.
            multiprocessing.current_process().daemon = False
            _THREAD.process = WorkerProcess()
        return _THREAD.process.run(self._tasks, self._time_limit)
