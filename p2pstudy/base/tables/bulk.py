"""Large tables through pyarrow, so that a cell never becomes a Python object.

The rules for numbers are those of `numerals`. pyarrow converts only the cells that have one meaning under them, and
each different cell among the rest is read in Python.
"""

import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.tables.by_column import NO_VALUE, ColumnTable, Numbers, Wanted
from p2pstudy.base.tables.cells import Row, check_cell_count, check_cell_lengths, trimmed
from p2pstudy.base.tables.numerals import decimal_marks

_BLOCK_BYTES = 2**24  # pyarrow's own 1 MB would cut a wide table into hundreds of thousands of arrays
_CHUNK_CELLS = 500_000  # the most that are Python strings at one time
_MOST_ATTEMPTS = 5  # the last reads every column as text, which takes about as long as ten others
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_WHOLE = r"^-?[0-9]{1,100}$"
_DECIMAL = {mark: rf"^-?[0-9]{{0,100}}[{mark}][0-9]+([eE][-+]?[0-9][0-9]?)?$" for mark in ".,"}
_EITHER = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"


class _ArrowTable(ColumnTable):
    def __init__(self, path: Path, lines: Ints, wanted: Wanted, columns: dict[int, Any], read_by: str = "") -> None:
        """A column is of text, numbers or times. `read_by` is the decimal mark by which text became those numbers."""
        super().__init__(path, lines, wanted)
        self._columns, self._read_by = columns, read_by

    def filled(self, at: int, rows: Ints) -> Flags:
        return pc.match_substring_regex(_text(self._columns[at].take(rows)), r"\S").to_numpy(zero_copy_only=False)

    def distinct(self, at: int) -> tuple[list[str], Ints]:
        words, codes = _encoded(_text(self._columns[at]))
        longest = max(range(len(words)), key=lambda code: len(words[code]))
        check_cell_lengths(self.path, (int(self.lines[np.argmax(codes == longest)]), [words[longest]]))
        return words, codes

    def timestamps(self, at: int) -> tuple[Ints, Floats] | None:
        column = self._columns[at]
        if not pa.types.is_timestamp(column.type) or column.null_count:
            return None
        ticks = _PER_SECOND[column.type.unit]
        wall, instant = (
            (own.cast(pa.int64()).to_numpy() + ticks // 2) // ticks for own in (pc.local_timestamp(column), column)
        )
        return wall, (wall - instant).astype(float) if column.type.tz else np.full(len(wall), np.nan)

    def numbers(self, at: int) -> Numbers:
        column = self._columns[at]
        if _holds_numbers(column):
            values = _floats(column)
            if not len(others := np.flatnonzero(np.isinf(values))):
                return Numbers(values)
        else:
            column = _text(column)
            plain = pc.match_substring_regex(column, f"{_WHOLE}|{_DECIMAL[self.mark]}" if self.mark else _WHOLE)
            values = _floats(pc.replace_substring(pc.if_else(plain, column, None), ",", "."))
            others = np.flatnonzero(np.isnan(values))
        return self._completed(values.copy(), others, *_encoded(_text(column.take(others))))

    def _marks(self, at: int) -> set[str]:
        if _holds_numbers(self._columns[at]):
            return set(self._read_by)
        marks, text = set(), _text(self._columns[at])
        telling = text.filter(pc.invert(pc.match_substring_regex(text, f"{_WHOLE}|{_EITHER}")))
        for mark, pattern in _DECIMAL.items():
            plain = pc.match_substring_regex(telling, pattern)
            if pc.any(plain).as_py():
                marks.add(mark)
                telling = telling.filter(pc.invert(plain))
        return marks | decimal_marks(map(trimmed, telling.unique().to_pylist()))


def from_parquet(path: Path, table: Any, wanted: Wanted) -> ColumnTable:
    columns = {at: table.column(at) for at in wanted.columns}
    for at, column in columns.items():
        if column.type == pa.float32() or pa.types.is_decimal(column.type):  # by way of text, 1.234 stays 1.234
            columns[at] = column.cast(pa.string()).cast(pa.float64())
    return _ArrowTable(path, np.arange(2, len(table) + 2), wanted, columns)


def from_text(path: Path, content: bytes, wanted: Wanted) -> ColumnTable | None:
    """By pyarrow's reader. None if some row is not one line of the header's width, or is padded before a quote."""
    (line, names), separator, stream = wanted.header, wanted.layout.separator, io.BytesIO(content)
    for _ in range(line):
        stream.readline()
    start = stream.tell()
    count = content.count(b"\n", start) + (not content.endswith(b"\n"))
    check_cell_count(path, count * len(names))
    if any(len(row) != len(names) for _, row in wanted.sample) or f'{separator} "'.encode() in stream.read(2**16):
        return None
    cells = {at: {row[at] for _, row in wanted.sample}.difference(NO_VALUE) for at in wanted.numeric}
    marks = {wanted.mark} if wanted.mark else decimal_marks(set().union(*cells.values()))
    mark = marks.pop() if len(marks) == 1 else "." if not marks and separator == "," else ""
    plain = {at for at, own in cells.items() if mark and not "".join(own).strip(f"0123456789-+eE{mark}")}
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        types = {str(at): pa.float64() if at in plain else pa.string() for at in wanted.columns}
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(content)[start:],
                pyarrow.csv.ReadOptions(block_size=_BLOCK_BYTES, column_names=[str(at) for at in range(len(names))]),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=types, include_columns=list(types), null_values=NO_VALUE, decimal_point=mark or "."
                ),
            )
        except pa.ArrowInvalid as error:
            if not plain:
                break
            odd = re.search(r"column #(\d+)", str(error))  # has a cell that is not as plain as its first ones
            plain = plain - {int(odd[1])} if odd and attempt < _MOST_ATTEMPTS - 1 else set()
            continue
        columns = {at: table[str(at)] for at in wanted.columns}
        lines = np.arange(line + 1, line + 1 + count)
        return _ArrowTable(path, lines, wanted, columns, mark) if len(table) == count else None
    return None


def from_rows(path: Path, rows: Iterator[Row], wanted: Wanted) -> ColumnTable:
    lines: list[Ints] = []
    parts: dict[int, list[Any]] = {at: [] for at in wanted.columns}
    while chunk := list(islice(rows, _CHUNK_CELLS // len(wanted.header[1]) + 1)):
        lines.append(np.array([line for line, _ in chunk]))
        for at, own in parts.items():
            own.append(pa.array([cells[at] for _, cells in chunk], pa.string()))
    return _ArrowTable(path, np.concatenate(lines), wanted, {at: pa.chunked_array(own) for at, own in parts.items()})


def _holds_numbers(column: Any) -> bool:
    return pa.types.is_floating(column.type) or pa.types.is_integer(column.type)


def _text(column: Any) -> Any:
    text = column.cast(pa.string())
    return pc.fill_null(text, "") if text.null_count else text


def _floats(column: Any) -> Floats:
    return column.cast(pa.float64(), safe=False).to_numpy()


def _encoded(text: Any) -> tuple[list[str], Ints]:
    coded = pc.dictionary_encode(text).combine_chunks()
    return list(map(trimmed, coded.dictionary.to_pylist())), coded.indices.to_numpy()
