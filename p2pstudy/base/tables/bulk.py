"""Long tables of numbers, read a column at a time through pyarrow, so that a cell never becomes a Python object.

The rules for numbers are those of `numerals`. pyarrow converts only the cells that have one meaning under them.
"""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.input_log import read_bytes
from p2pstudy.base.tables.cells import Layout, Row, Stored, check_cell_count, check_cell_lengths, refusal, trimmed
from p2pstudy.base.tables.delimited import delimited_layouts
from p2pstudy.base.tables.header import SAMPLE_ROWS
from p2pstudy.base.tables.numerals import Numbers, decimal_marks, parse_number
from p2pstudy.base.tables.parquet import arrow_table, text_rows
from p2pstudy.base.tables.reader import rows_below
from p2pstudy.base.tables.workbook import workbook_layouts
from p2pstudy.base.text import decoded, utf8

NO_VALUE = ("", "-", "n/e", "N/E", "null", "Null", "NULL", "n/a", "N/A", "#N/A", "NA", "nan", "NaN")

_NO_VALUE = {word.lower() for word in NO_VALUE} | {"\u2013", "\u2014", "--"}
_BLOCK_BYTES = 2**24  # pyarrow's own 1 MB would cut a wide table into hundreds of thousands of arrays
_CHUNK_CELLS = 500_000  # the most that are Python strings at one time
_COMMENTS = re.compile(rb"(?:#.*\n)+")
_WHOLE = r"^-?[0-9]{1,300}$"
_DECIMAL = r"^-?[0-9]{{0,300}}[{mark}][0-9]+([eE][-+]?[0-9][0-9]?)?$"
_EITHER = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_THOUSANDS = {mark: re.compile(rf"^(-?[1-9][0-9]{{0,2}})[{other}]([0-9]{{3}})$") for mark, other in (".,", ",.")}


@dataclass(frozen=True)
class BulkColumn:
    """One column: its text, the numbers that its file holds as numbers, or both."""

    text: Any = None
    typed: Any = None  # null where a cell is no number
    mark: str = ""  # the decimal mark by which `typed` was read from text


class BulkTable:
    """The rows below a header. Columns go by their position."""

    def __init__(
        self,
        path: Path,
        lines: Ints,
        columns: dict[int, BulkColumn],
        numeric: Collection[int],
        mark: str | None,
        usual_mark: str,
    ) -> None:
        """`mark` is the decimal mark if the user gave it. Else the `numeric` columns tell, or `usual_mark` serves."""
        self.path, self.lines, self._columns = path, lines, columns
        self._mark, self._usual_mark = mark, usual_mark
        self._numeric = numeric

    def __len__(self) -> int:
        return len(self.lines)

    def filled(self, at: int, rows: Ints) -> Flags:
        """Which of these rows have anything in a column."""
        cells = self._columns[at]
        text = (cells.typed if cells.text is None else cells.text).take(rows).cast(pa.string())
        return pc.fill_null(pc.match_substring_regex(text, r"\S"), False).to_numpy(zero_copy_only=False)

    def distinct(self, at: int) -> tuple[list[str], Ints]:
        """The different cells of a column as text, in the order in which they come, and which of them each row has."""
        cells = self._columns[at]
        text = (cells.typed if cells.text is None else cells.text).cast(pa.string())
        words, codes = _encoded(pc.fill_null(text, "") if text.null_count else text)
        if words:
            longest = max(range(len(words)), key=lambda code: len(words[code]))
            check_cell_lengths(self.path, (int(self.lines[np.argmax(codes == longest)]), [words[longest]]))
        return words, codes

    def timestamps(self, at: int) -> tuple[Ints, Floats] | None:
        """If the file holds a column as times: their clocks in seconds since 1970, and their offsets or NaN."""
        column = self._columns[at].text
        if column is None or not pa.types.is_timestamp(column.type) or column.null_count:
            return None

        def seconds(times: Any) -> Ints:
            per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[times.type.unit]
            return (times.cast(pa.int64()).to_numpy() + per_second // 2) // per_second

        wall = seconds(pc.local_timestamp(column))
        return wall, (wall - seconds(column)).astype(float) if column.type.tz else np.full(len(wall), np.nan)

    def numbers(self, at: int) -> Numbers:
        cells = self._columns[at]
        values = np.full(len(self), np.nan) if cells.typed is None else _floats(cells.typed)
        if cells.text is None and not np.isinf(values).any():
            return Numbers(values)
        text = pc.fill_null(cells.text.cast(pa.string()), "") if cells.text is not None else pa.array([""] * len(self))
        plain = pc.match_substring_regex(text, "|".join([_WHOLE, *(_DECIMAL.format(mark=m) for m in self.mark)]))
        converted = _floats(pc.replace_substring(pc.if_else(plain, text, None), ",", ".").cast(pa.float64()))
        values = np.where(np.isnan(values), converted, values)
        others = np.flatnonzero(~np.isfinite(values))
        words, codes = _encoded(pc.if_else(np.isinf(values[others]), "inf", text.take(others)))
        read = [self._number(word) for word in words]
        values[others] = np.array([value for value, _ in read], float)[codes]
        is_wrong = np.array([bool(remedy) for _, remedy in read], bool)[codes]
        wrong, wrong_codes = others[is_wrong], codes[is_wrong]
        return Numbers(values, wrong, lambda row: read[wrong_codes[np.searchsorted(wrong, row)]][1])

    @cached_property
    def mark(self) -> str:
        """The decimal mark: the one that the table's numbers use beyond doubt, or "" if they use both or none."""
        if self._mark is not None:
            return self._mark
        marks: set[str] = set()
        for cells in (self._columns[at] for at in self._numeric):
            if cells.text is None:
                marks |= set(cells.mark)
            elif pa.types.is_string(cells.text.type):
                column = cells.text if cells.typed is None else cells.text.filter(cells.typed.is_null())
                telling = column.filter(pc.invert(pc.match_substring_regex(column, f"{_WHOLE}|{_EITHER}")))
                for mark in ".,":
                    plain = pc.match_substring_regex(telling, _DECIMAL.format(mark=mark))
                    marks |= {mark} if pc.any(plain).as_py() else set()
                    telling = telling.filter(pc.invert(plain))
                marks |= decimal_marks(map(trimmed, telling.unique().to_pylist()))
        return "" if len(marks) > 1 else marks.pop() if marks else self._usual_mark

    def _number(self, cell: str) -> tuple[float, str]:
        if cell.lower() in _NO_VALUE:
            return np.nan, ""
        try:
            if self._mark:  # then the other mark can only group thousands
                cell = _THOUSANDS[self._mark].sub(r"\1\2", cell)
            return parse_number(cell, lambda mark: mark == self.mark), ""
        except ValueError as remedy:
            key = ", or give this file the key `decimal`: point or comma" * ("thousands" in str(remedy))
            return np.nan, refusal(cell[:80], f"{remedy}{key}")


class TableFile:
    """A table whose first rows are read, to find its header by. `read` then reads the columns that are wanted."""

    def __init__(self, path: Path) -> None:
        self.path, self._content, self._arrow = path, read_bytes(path), None
        self.layouts: list[Layout]
        if self._content.startswith(b"PK\x03\x04"):
            self.layouts = workbook_layouts(self._content, path)
        elif self._content.startswith(b"PAR1"):
            self._arrow = arrow_table(self._content, path)
            rows = text_rows(self._arrow.slice(0, SAMPLE_ROWS))
            self.layouts = [Layout(rows.__iter__)]
        else:
            self._content = _without_comments(utf8(self._content, path))
            head = b"".join(islice(io.BytesIO(self._content), SAMPLE_ROWS))
            self.layouts = delimited_layouts(decoded(head, path), path)

    def read(
        self,
        layout: Layout,
        header: Row,
        sample: Sequence[Row],
        text: Sequence[int],
        numeric: Sequence[int],
        mark: str | None,
    ) -> BulkTable:
        """`header` is the last row above the values, cut to their width, and `sample` the first rows below it."""
        wanted, usual_mark = sorted({*text, *numeric}), "." if layout.separator == "," else ""
        if layout.separator == ";" and decimal_marks({cell for _, row in sample for cell in row}) == {","}:
            usual_mark = ","  # the two go together, so even a column that is not read may tell
        if self._arrow is not None:
            lines = np.arange(2, len(self._arrow) + 2)
            columns = {at: _parquet_cells(self._arrow.column(at)) for at in wanted}
        elif layout.separator and (found := self._at_once(layout.separator, header, sample, text, numeric, mark)):
            lines, columns = found
        else:
            lines, columns = _by_rows(self._rows(layout, header), len(header[1]), wanted, not layout.separator)
        return BulkTable(self.path, lines, columns, numeric, mark, usual_mark)

    def _rows(self, layout: Layout, header: Row) -> Iterator[Row]:
        if layout.separator:
            whole = delimited_layouts(decoded(self._content, self.path), self.path)
            layout = next(one for one in whole if one.separator == layout.separator)
        return rows_below(self.path, layout, *header)

    def _at_once(
        self,
        separator: str,
        header: Row,
        sample: Sequence[Row],
        text: Sequence[int],
        numeric: Sequence[int],
        mark: str | None,
    ) -> tuple[Ints, dict[int, BulkColumn]] | None:
        """Through pyarrow's reader. None if a row is not one line of the full width, which `_rows` must word."""
        stream = io.BytesIO(self._content)
        for _ in range(header[0]):
            stream.readline()
        start, width = stream.tell(), len(sample[0][1])
        count = self._content.count(b"\n", start) + (not self._content.endswith(b"\n"))
        check_cell_count(self.path, count * width)
        if width != len(header[1]) or f'{separator} "'.encode() in stream.read(2**16):
            return None
        cells = {at: {row[at] for _, row in sample if len(row) == width} for at in numeric}
        marks = {mark} if mark else decimal_marks(set().union(*cells.values())) or {"." if separator == "," else ""}
        guess = marks.pop() if len(marks) == 1 else ""
        plain = [at for at in numeric if guess and _are_plain(cells[at], guess)]
        for floats in ([plain] if plain else []) + [[]]:
            types = {str(at): pa.float64() if at in floats else pa.string() for at in {*text, *numeric}}
            try:
                table = pyarrow.csv.read_csv(
                    pa.py_buffer(self._content)[start:],
                    pyarrow.csv.ReadOptions(block_size=_BLOCK_BYTES, column_names=[str(at) for at in range(width)]),
                    pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                    pyarrow.csv.ConvertOptions(
                        column_types=types,
                        include_columns=list(types),
                        null_values=NO_VALUE,
                        decimal_point=guess or ".",
                    ),
                )
            except pa.ArrowInvalid:
                continue
            if len(table) != count:
                return None
            columns = {
                int(at): BulkColumn(None, table[at], guess) if int(at) in floats else BulkColumn(table[at])
                for at in types
            }
            return np.arange(header[0] + 1, header[0] + 1 + count), columns
        return None


def _without_comments(content: bytes) -> bytes:
    """Empties opening lines that start with # and hold a quote, which need not keep the rules of CSV."""
    opening = _COMMENTS.match(content)
    if not opening or b'"' not in opening[0]:
        return content
    return re.sub(rb'(?m)^#.*".*$', b"", opening[0]) + content[opening.end() :]


def _are_plain(cells: set[str], mark: str) -> bool:
    joined = "".join(cells.difference(NO_VALUE))
    return not joined.strip(f"0123456789-+eE{mark}")


def _by_rows(rows: Iterator[Row], width: int, wanted: list[int], typed: bool) -> tuple[Ints, dict[int, BulkColumn]]:
    """With `typed`, the rows are a workbook's, whose numbers need no reading."""
    lines: list[int] = []
    texts: dict[int, list[Any]] = {at: [] for at in wanted}
    numbers: dict[int, list[Any]] = {at: [] for at in wanted}
    while chunk := list(islice(rows, max(_CHUNK_CELLS // width, 1))):
        lines += [line for line, _ in chunk]
        for at in wanted:
            cells = [row[at] for _, row in chunk]
            if typed:
                numbers[at].append(pa.array([float(c) if isinstance(c, Stored) else None for c in cells], pa.float64()))
            texts[at].append(pa.array(cells, pa.string()))
    columns = {
        at: BulkColumn(
            pa.chunked_array(texts[at], pa.string()), pa.chunked_array(numbers[at], pa.float64()) if typed else None
        )
        for at in wanted
    }
    return np.array(lines, np.intp), columns


def _parquet_cells(column: Any) -> BulkColumn:
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):  # by way of text, a float32 of 1.234 stays 1.234
        return BulkColumn(typed=column if kind == pa.float64() else column.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_integer(kind):
        return BulkColumn(typed=column)
    return BulkColumn(column if pa.types.is_timestamp(kind) else column.cast(pa.string()))


def _floats(column: Any) -> Floats:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _encoded(text: Any) -> tuple[list[str], Ints]:
    coded = pc.dictionary_encode(text)
    coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
    return list(map(trimmed, coded.dictionary.to_pylist())), coded.indices.to_numpy(zero_copy_only=False)
