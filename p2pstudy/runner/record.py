"""Solving one point, and its result in the compact form that travels and is stored."""

import json
import traceback
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p2pstudy.base.errors import PointFailure, Status
from p2pstudy.base.timing import phase, stopwatch
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.registry import design
from p2pstudy.study.plan import Task

Fields = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Record:
    key: bytes
    status: Status
    head: str  # JSON: the row of `runs`, the timings, and each table's length
    layout: str  # JSON: each table's columns and their types
    body: bytes | bytearray  # the tables as numpy records, one after another
    seconds: float = 0.0
    trace: str = ""


def unpacked(layout: str, body: bytes | bytearray, lengths: list[int]) -> dict[str, NDArray[np.void]]:
    """A record's tables, as views of its body."""
    found, start = {}, 0
    for (name, dtype), length in zip(parse_layout(layout).items(), lengths, strict=True):
        found[name] = np.frombuffer(body, dtype, length, start)
        start += length * dtype.itemsize
    return found


@lru_cache(256)
def parse_layout(layout: str) -> dict[str, np.dtype[np.void]]:
    return {name: np.dtype([tuple(field) for field in fields]) for name, fields in json.loads(layout)}


@lru_cache(256)
def _layout(tables: tuple[tuple[str, Fields], ...]) -> str:
    return json.dumps(tables)


def solve(task: Task) -> Record:
    """Never raises for a fault of the point's own."""
    trace = ""
    with stopwatch() as seconds, phase("total"):
        try:
            outcome = design(task.settings.design).clear(task.inputs, task.settings)
        except PointFailure as failure:
            outcome = Outcome({}, status=failure.status, message=failure.message)
        except MemoryError:
            outcome = Outcome({}, status="error", message="it ran out of memory; try fewer --jobs or a smaller market")
        except Exception as error:
            message = f"a fault in p2pstudy ({type(error).__name__}: {error}); --debug shows where"
            outcome, trace = Outcome({}, status="error", message=message), traceback.format_exc()
    return _record(task, outcome, seconds, trace)


def solve_all(tasks: list[Task]) -> list[Record]:
    return [solve(task) for task in tasks]


def lost(task: Task, message: str) -> Record:
    return _record(task, Outcome({}, status="error", message=message), {}, "")


def _compact(values: NDArray[Any]) -> NDArray[Any]:
    """Text as UTF-8, which takes a quarter of the room."""
    if values.dtype.kind != "U":
        return values
    letters = np.ascontiguousarray(values).view(np.uint32)
    if letters.max(initial=0) < 128:
        return letters.astype(np.uint8).view(f"S{values.dtype.itemsize // 4}")
    return np.char.encode(values, "utf-8")


def _record(task: Task, outcome: Outcome, seconds: dict[str, float], trace: str) -> Record:
    tables = {
        name: {column: _compact(np.asarray(values)) for column, values in table.items()}
        for name, table in outcome.tables.items()
        if name in task.tables
    }
    layout = _layout(
        tuple((name, tuple((key, values.dtype.str) for key, values in table.items())) for name, table in tables.items())
    )
    lengths = [len(next(iter(table.values()))) for table in tables.values()]
    body = bytearray(
        sum(length * dtype.itemsize for length, dtype in zip(lengths, parse_layout(layout).values(), strict=True))
    )
    for name, rows in unpacked(layout, body, lengths).items():
        for column, values in tables[name].items():
            rows[column] = values
    runs = {"status": outcome.status, "message": outcome.message, "design": task.settings.design, **outcome.runs}
    head = json.dumps([runs, seconds, lengths], default=lambda value: value.item())
    return Record(task.key, outcome.status, head, layout, body, seconds.get("total", 0.0), trace)
