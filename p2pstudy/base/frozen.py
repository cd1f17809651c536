"""Immutable records of arrays, their fingerprints, and memoising by fingerprint."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import wraps
from pathlib import PurePath
from typing import Any, ParamSpec, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from p2pstudy.base.input_log import InputLog, recording

# numpy's stubs misjudge the result of bincount and of mixed arithmetic, so these two only inform the reader.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Names = NDArray[np.str_]

P = ParamSpec("P")
T = TypeVar("T")

_PLAIN = (type(None), str, bytes, int, float, complex, np.generic, PurePath)
_MEMOS: list[OrderedDict[bytes, Any]] = []


def names(values: Iterable[object]) -> Names:
    return np.array([str(value) for value in values], dtype=np.str_)


class Frozen:
    """Base of `@dataclass(frozen=True, eq=False)` records: their arrays become read-only too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def but(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        names = self.__dataclass_fields__  # type: ignore[attr-defined]
        return type(self)(**{name: getattr(self, name) for name in names} | changes)


class Rows(Frozen):
    """A record whose fields are all arrays with one entry per thing: buses, branches, agents."""

    def columns(self) -> dict[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, rows: Ints | Flags) -> Self:
        return type(self)(**{name: column[rows] for name, column in self.columns().items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0].columns()})


def fingerprint(value: object) -> bytes:
    """A digest of content, equal across processes. A frozen dataclass computes its own once."""
    if is_dataclass(value) and not isinstance(value, type):
        cache = vars(value)
        if "_fingerprint" not in cache:
            cache["_fingerprint"] = fingerprint([type(value).__name__, *(cache[f.name] for f in fields(value))])
        return cache["_fingerprint"]
    return hashlib.blake2b(_content(value), digest_size=16).digest()


def _content(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return _content(value.tolist())
        return b"%b%a%b" % (value.dtype.str.encode(), value.shape, value.tobytes())
    if isinstance(value, _PLAIN):
        return repr(value).encode()
    if isinstance(value, BaseModel):
        return type(value).__name__.encode() + value.model_dump_json().encode()
    if isinstance(value, tuple | list):
        return b"[" + b"".join(map(fingerprint, value))
    if isinstance(value, Mapping):
        return b"{" + b"".join(map(fingerprint, value.items()))
    if hasattr(value, "tocoo"):
        matrix = value.tocoo()
        return _content((matrix.shape, matrix.row, matrix.col, matrix.data))
    raise TypeError(f"a {type(value).__name__} has no fingerprint")


def memoize(size: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Keep the last `size` results of a pure function, by the content of its arguments.

    This is how points share work within a process. Callers must not change what they get. A result that is reused
    repeats the warnings that were given when it was worked out.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        memo: OrderedDict[bytes, tuple[T, InputLog]] = OrderedDict()
        _MEMOS.append(memo)

        @wraps(function)
        def memoized(*args: P.args, **kwargs: P.kwargs) -> T:
            key = b"".join(map(fingerprint, (*args, *kwargs.items())))
            if key in memo:
                memo.move_to_end(key)
                result, log = memo[key]
                log.repeat()
                return result
            try:
                with recording() as log:
                    result = function(*args, **kwargs)
            finally:
                log.repeat()
            if not log.cut_short:
                memo[key] = result, log
            if len(memo) > size:
                memo.popitem(last=False)
            return result

        return memoized

    return decorate


def forget() -> None:
    """Empty every memo. Readers are memoised by path, so each study starts with this."""
    for memo in _MEMOS:
        memo.clear()
