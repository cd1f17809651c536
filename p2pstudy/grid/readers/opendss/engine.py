"""The OpenDSS engine, kept in a child process so that its death is only a message."""

import atexit
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from threading import Lock, Timer
from typing import Any

from p2pstudy.grid.readers.opendss import child

MOST_SECONDS = 600  # for one request; the IEEE 8500-node feeder takes about one


class EngineFailure(Exception):
    """The engine refused a request, or died of it. `steps` counts the commands of a script that it had begun."""

    def __init__(self, what: str, steps: int) -> None:
        super().__init__(what)
        self.steps = steps


def _gist(refusal: str) -> str:
    """Many of the engine's messages wrap a description and a cause in the names of its own routines."""
    gist = " ".join(refusal.split()).rpartition("Error Description: ")[2]
    return gist.partition(" Probable Cause: Error in command string")[0].replace(" Probable Cause:", ";")[:300]


def is_installed() -> bool:
    return find_spec("dss_python_backend") is not None  # and not "dss", which may be a folder of the user's


class Engine:
    def __init__(self) -> None:
        self.owner = os.getpid()
        self.process = subprocess.Popen(
            [sys.executable, "-P", child.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )

    def ask(self, method: str, *arguments: Any) -> Any:
        """Calls a method of `child.Session` and returns its result."""
        requests, answers, steps = self.process.stdin, self.process.stdout, 0
        assert requests and answers
        clock = Timer(MOST_SECONDS, self.process.kill)
        clock.start()
        try:
            pickle.dump((method, arguments), requests)
            requests.flush()
            while answers.read(1) == child.STEP:
                steps += 1
            refusal, result = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise EngineFailure(self._death(clock), steps) from None
        finally:
            clock.cancel()
        if refusal is not None:
            raise EngineFailure(f"refuses it: {_gist(refusal)}", steps)
        return result

    def _death(self, clock: Timer) -> str:
        code = self.process.wait()
        if code < 0 and clock.finished.wait(0.1):  # it is set just after the clock has killed the process
            return f"did not finish it in {MOST_SECONDS} s"
        return f"crashed on it ({signal.strsignal(-code) if code < 0 else f'exit code {code}'})"

    def stop(self) -> None:
        if self.owner == os.getpid():
            self.process.kill()
            with suppress(OSError, ValueError):
                self.process.communicate()


_IN_USE = Lock()
_idle: list[Engine] = []  # at most one: starting a process takes ten times as long as reading a small feeder


@contextmanager
def borrowed_engine() -> Iterator[Engine]:
    """Lends the engine to one caller. It serves again unless anything went wrong, Ctrl-C included."""
    with _IN_USE:
        lent = _idle.pop() if _idle else None
        if lent is None or lent.owner != os.getpid() or lent.process.poll() is not None:
            lent = Engine()
        try:
            yield lent
        except BaseException:
            lent.stop()
            raise
        _idle.append(lent)


@atexit.register
def stop_engine() -> None:
    while _idle:
        _idle.pop().stop()
