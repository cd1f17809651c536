"""Finished work, in SQLite files. A batch is stored whole or not at all."""

import errno
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from p2pstudy.base.errors import RunStopped
from p2pstudy.runner.record import Record

_SCHEMA = """
    pragma page_size = 16384;
    pragma journal_mode = truncate;
    create table if not exists point (key blob primary key, status, layout, checksum, head, body);
"""
_UNFINISHED = "unfinished"
_CAUSES = {"SQLITE_BUSY": errno.EBUSY, "SQLITE_READONLY": errno.EACCES, "SQLITE_CANTOPEN": errno.EACCES}


class Store:
    """Records by their keys: those of points in one store, and those of points' parts in another."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def __len__(self) -> int:
        return self._connection.execute("select count(*) from point").fetchone()[0]

    def is_finished(self, key: bytes) -> bool:
        query = "select 1 from point where key = ? and status != ?"
        return self._connection.execute(query, (key, _UNFINISHED)).fetchone() is not None

    def add(self, records: Iterable[Record]) -> None:
        rows = [
            (r.key, r.status if r.finished else _UNFINISHED, r.layout, _checksum(r), r.head, r.body) for r in records
        ]
        with self._connection:
            self._connection.executemany("insert or replace into point values (?, ?, ?, ?, ?, ?)", rows)

    def keys(self) -> set[bytes]:
        return {key for (key,) in self._connection.execute("select key from point")}

    def remove(self, keys: Iterable[bytes]) -> None:
        with self._connection:
            self._connection.executemany("delete from point where key = ?", ((key,) for key in keys))

    def layout(self, key: bytes) -> str:
        return self._connection.execute("select layout from point where key = ?", (key,)).fetchone()[0]

    def get(self, key: bytes) -> Record:
        """One that is not finished comes back with the status `error`; its head has the status that it had."""
        query = "select checksum, status, head, layout, body from point where key = ?"
        checksum, status, *fields = self._connection.execute(query, (key,)).fetchone()
        if _checksum(record := Record(key, "error" if status == _UNFINISHED else status, *fields)) != checksum:
            raise sqlite3.DatabaseError("a stored point is damaged")
        return record


def _checksum(record: Record) -> int:
    return zlib.crc32(record.body, zlib.crc32(record.head.encode()))


@contextmanager
def open_stores(folder: Path, fresh: bool) -> Iterator[tuple[Store, Store]]:
    """The stores of the points and of their parts. The second's file is removed once nothing in it is needed."""
    points, parts = folder / "points.sqlite", folder / "parts.sqlite"
    if fresh:
        _remove(points)
        _remove(parts)
    try:
        with _opened(points) as of_points, _opened(parts) as of_parts:
            yield of_points, of_parts
            needed = len(of_parts)
    except sqlite3.OperationalError as error:
        raise OSError(_CAUSES.get(error.sqlite_errorname, errno.ENOSPC), str(error), str(points)) from error
    except sqlite3.DatabaseError as error:
        raise RunStopped(f"the store in {folder} is damaged ({error}); run with --fresh") from error
    if not needed:
        _remove(parts)


@contextmanager
def _opened(path: Path) -> Iterator[Store]:
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(_SCHEMA)
        yield Store(connection)


def _remove(path: Path) -> None:
    for file in path.parent.glob(f"{path.name}*"):
        file.unlink()
