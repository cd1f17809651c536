"""Solving a point or a part of one, and the result in the compact form that travels and is stored."""

import json
import math
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from p2pstudy.base.errors import PointFailure, Status
from p2pstudy.base.input_log import InputLog, recording
from p2pstudy.base.timing import phase, stopwatch
from p2pstudy.markets.contract import MarketSettings, Outcome, Parts
from p2pstudy.markets.registry import design
from p2pstudy.study.plan import Task

T = TypeVar("T")


@dataclass(frozen=True)
class PartTask:
    """One of the independent parts of a point, such as a day of a year."""

    key: bytes
    settings: MarketSettings
    part: Any


Work = Task | PartTask


class Head(NamedTuple):
    """What a record holds beside its arrays."""

    runs: dict[str, Any]  # a point's row of `runs`; of a part, only its status, message and retries
    seconds: dict[str, float]  # by phase
    lengths: list[int]  # of a point's tables
    warnings: list[str]


@dataclass(frozen=True)
class Record:
    """The result of a point or of a part."""

    key: bytes
    status: Status
    head: str  # a `Head`, as JSON
    layout: str  # JSON: the names and types of the arrays
    body: bytes | bytearray  # the arrays, one after another; a point's tables are numpy records
    seconds: float = 0.0
    trace: str = ""
    cut_short: bool = False

    @property
    def finished(self) -> bool:
        """An error may be the machine's doing, and so is what a clock cut short. The next run tries those again."""
        return self.status != "error" and not self.cut_short

    def read_head(self) -> Head:
        return Head(*json.loads(self.head))


def solve(task: Task) -> Record:
    """Solves a whole point. It never raises for a fault of the point's own."""
    with stopwatch() as seconds, recording() as log:
        outcome, trace = _attempt(lambda: design(task.settings.design).clear(task.inputs, task.settings))
    return _point_record(task, outcome, seconds, log, trace)


def solve_part(task: PartTask) -> Record:
    with stopwatch() as seconds, recording() as log:
        answer, trace = _attempt(lambda: parts_of(task.settings).solve(task.part))
    if isinstance(answer, Outcome):
        return _record(task, answer, seconds, log, trace)
    arrays = {name: np.asarray(values) for name, values in answer.items()}
    layout = json.dumps([(name, values.dtype.str, values.shape) for name, values in arrays.items()])
    body = b"".join(values.tobytes() for values in arrays.values())
    return _record(task, Outcome({}), seconds, log, trace, layout, body)


def join_parts(task: Task, records: Sequence[Record]) -> Record:
    """The point that these parts make up. It fails as the first of them that failed does."""
    heads = [record.read_head() for record in records]
    with stopwatch() as seconds, recording() as log:
        for record, head in zip(records, heads, strict=True):
            retries = dict.fromkeys(filter(None, head.runs["retries"].split("; ")))
            InputLog({}, dict.fromkeys(head.warnings), retries, not record.finished).repeat()
            for name, value in head.seconds.items():
                seconds[name] = seconds.get(name, 0.0) + value
        if failed := next((head.runs for head in heads if head.runs["status"] != "ok"), None):
            outcome, trace = Outcome({}, status=failed["status"], message=failed["message"]), ""
        else:
            join = parts_of(task.settings).join
            outcome, trace = _attempt(lambda: join(task.inputs, task.settings, [_arrays(one) for one in records]))
    return _point_record(task, outcome, seconds, log, trace)


def solve_all(tasks: list[Work]) -> list[Record]:
    return [solve_part(task) if isinstance(task, PartTask) else solve(task) for task in tasks]


def lost(task: Work, message: str) -> Record:
    """The record of work that never came back."""
    return _record(task, Outcome({}, status="error", message=message), {}, InputLog(), "")


def parts_of(settings: MarketSettings) -> Parts[Any, Any]:
    parts = design(settings.design).parts
    assert parts is not None
    return parts


def unpacked(layout: str, body: bytes | bytearray, lengths: list[int]) -> dict[str, NDArray[np.void]]:
    """A point's tables, as views of its record's body."""
    found, start = {}, 0
    for (name, dtype), length in zip(parse_layout(layout).items(), lengths, strict=True):
        found[name] = np.frombuffer(body, dtype, length, start)
        start += length * dtype.itemsize
    return found


@lru_cache(256)  # building the types costs more than a small point's tables do
def parse_layout(layout: str) -> dict[str, np.dtype[np.void]]:
    return {name: np.dtype([tuple(field) for field in fields]) for name, fields in json.loads(layout)}


def _attempt(work: Callable[[], T]) -> tuple[T | Outcome, str]:
    """What the work gives, or an outcome that says why it failed, with the traceback of an unexpected fault."""
    with phase("total"):
        try:
            return work(), ""
        except PointFailure as failure:
            return Outcome({}, status=failure.status, message=failure.message), ""
        except MemoryError:
            return Outcome({}, status="error", message="it ran out of memory; try fewer --jobs or a smaller market"), ""
        except Exception as error:
            message = f"a fault in p2pstudy ({type(error).__name__}: {error}); --debug shows where"
            return Outcome({}, status="error", message=message), traceback.format_exc()


def _arrays(record: Record) -> dict[str, NDArray[Any]]:
    """A part's answer, as views of its record's body."""
    found, start = {}, 0
    for name, dtype, shape in json.loads(record.layout):
        found[name] = np.frombuffer(record.body, dtype, math.prod(shape), start).reshape(shape)
        start += found[name].nbytes
    return found


def _compact(values: NDArray[Any]) -> NDArray[Any]:
    """Text as UTF-8, which takes a quarter of the room."""
    if values.dtype.kind != "U":
        return values
    letters = np.ascontiguousarray(values).view(np.uint32)
    if letters.max(initial=0) < 128:
        return letters.astype(np.uint8).view(f"S{values.dtype.itemsize // 4}")
    return np.char.encode(values, "utf-8")


def _point_record(task: Task, outcome: Outcome, seconds: dict[str, float], log: InputLog, trace: str) -> Record:
    tables = {
        name: {column: _compact(np.asarray(values)) for column, values in table.items()}
        for name, table in outcome.tables.items()
        if name in task.tables
    }
    layout = json.dumps(
        [(name, [(key, one.dtype.str) for key, one in table.items()]) for name, table in tables.items()]
    )
    lengths = [len(next(iter(table.values()))) for table in tables.values()]
    body = bytearray(
        sum(length * dtype.itemsize for length, dtype in zip(lengths, parse_layout(layout).values(), strict=True))
    )
    for name, rows in unpacked(layout, body, lengths).items():
        for column, values in tables[name].items():
            rows[column] = values
    return _record(task, outcome, seconds, log, trace, layout, body, lengths)


def _record(
    task: Work,
    outcome: Outcome,
    seconds: dict[str, float],
    log: InputLog,
    trace: str,
    layout: str = "[]",
    body: bytes | bytearray = b"",
    lengths: Sequence[int] = (),
) -> Record:
    runs = {"status": outcome.status, "message": outcome.message, "retries": "; ".join(log.retries)}
    runs |= {"design": task.settings.design, **outcome.runs}
    head = json.dumps(Head(runs, seconds, list(lengths), list(log.warnings)), default=lambda value: value.item())
    return Record(task.key, outcome.status, head, layout, body, seconds.get("total", 0.0), trace, log.cut_short)
