"""What benchmarks share. A module of this folder is one if it has `measure() -> Iterator[Finding]`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from p2pstudy.base.frozen import forget
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.registry import design
from p2pstudy.study.plan import Task


@dataclass(frozen=True)
class Finding:
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def speedup(what: str, fast: float, slow: float, least: float) -> Finding:
    measured = f"{slow / fast:.3g} times: {seconds(fast)} against {seconds(slow)}"
    return Finding(what, measured, f"{least:g} times", slow / fast >= least)


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of several runs, which is the one least disturbed."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def clear(task: Task, cold: bool = True) -> Outcome:
    """One point, which must be ok. `cold` first drops all that earlier points left in memory."""
    if cold:
        forget()
    outcome = design(task.settings.design).clear(task.inputs, task.settings)
    if outcome.status != "ok":
        raise RuntimeError(f"the point is {outcome.status}: {outcome.message}")
    return outcome


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float  # with its workers
    megabytes: float  # the peak of the largest process


def process(*words: str) -> Usage:
    """Runs `python WORDS` to its end."""
    # A child's peak memory starts at its parent's, so a small launcher stands between and reports on it.
    launcher = (
        "import os, subprocess, sys, time; start = time.perf_counter();"
        "child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL); _, status, used = os.wait4(child.pid, 0);"
        "print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss); sys.exit(bool(status))"
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    call = [sys.executable, "-S", "-c", launcher, sys.executable, *words]
    wall, cpu, peak = map(float, subprocess.check_output(call, env=environment).split())
    return Usage(wall, cpu, peak / (2**20 if sys.platform == "darwin" else 2**10))


def command(study: str, *words: str, out: str | None = None) -> Usage:
    """A whole `p2pstudy run` into a new folder. Every point must be ok."""
    with tempfile.TemporaryDirectory() as scratch:
        return process("-m", "p2pstudy", "run", study, "--out", out or scratch, "--quiet", *words)


def peer_python(name: str) -> Path:
    """The Python of another tool's own environment, which is set up from benchmarks/NAME/requirements.txt."""
    environment, requirements = Path(f".venv-{name}"), Path(__file__).parent / name / "requirements.txt"
    python, ready = environment / "bin" / "python", environment / "requirements.txt"
    if not ready.exists() or ready.read_text() != requirements.read_text():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "--requirement", requirements], check=True)
        ready.write_text(requirements.read_text())
    return python
