"""Seconds per phase of a point, for the `timings` table."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

_SECONDS: ContextVar[dict[str, float] | None] = ContextVar("seconds", default=None)


@contextmanager
def stopwatch() -> Iterator[dict[str, float]]:
    seconds: dict[str, float] = {}
    token = _SECONDS.set(seconds)
    try:
        yield seconds
    finally:
        _SECONDS.reset(token)


@contextmanager
def phase(name: str) -> Iterator[None]:
    start = perf_counter()
    try:
        yield
    finally:
        if (seconds := _SECONDS.get()) is not None:
            seconds[name] = seconds.get(name, 0.0) + perf_counter() - start
