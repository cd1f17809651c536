"""Finished points, in one SQLite file. A batch is stored whole or not at all."""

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


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def is_done(self, key: bytes) -> bool:
        """An `error` may be the machine's doing, so it is tried again."""
        query = "select 1 from point where key = ? and status != 'error'"
        return self._connection.execute(query, (key,)).fetchone() is not None

    def add(self, records: Iterable[Record]) -> None:
        rows = [(r.key, r.status, r.layout, _checksum(r), r.head, r.body) for r in records]
        with self._connection:
            self._connection.executemany("insert or replace into point values (?, ?, ?, ?, ?, ?)", rows)

    def layout(self, key: bytes) -> str:
        return self._connection.execute("select layout from point where key = ?", (key,)).fetchone()[0]

    def get(self, key: bytes) -> Record:
        query = "select checksum, status, head, layout, body from point where key = ?"
        checksum, *fields = self._connection.execute(query, (key,)).fetchone()
        if _checksum(record := Record(key, *fields)) != checksum:
            raise sqlite3.DatabaseError("a stored point is damaged")
        return record


def _checksum(record: Record) -> int:
    return zlib.crc32(record.body, zlib.crc32(record.head.encode()))


@contextmanager
def open_store(folder: Path, fresh: bool) -> Iterator[Store]:
    path = folder / "points.sqlite"
    if fresh:
        for file in folder.glob(f"{path.name}*"):
            file.unlink()
    try:
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(_SCHEMA)
            yield Store(connection)
    except sqlite3.OperationalError as error:
        raise OSError(0, str(error)) from error
    except sqlite3.DatabaseError as error:
        raise RunStopped(f"{path} is damaged ({error}); run with --fresh") from error
