"""Tables of many numbers, such as time series, which are read a column at a time and by position.

Their header is found by the caller, from the first rows. A small table is held as Python strings. A large one goes to
`bulk`, which gives the same answers through pyarrow.
"""

import io
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.input_log import read_bytes
from p2pstudy.base.tables.cells import Layout, Row, Stored, refusal
from p2pstudy.base.tables.delimited import delimited_layouts
from p2pstudy.base.tables.numerals import decimal_marks, parse_number
from p2pstudy.base.tables.reader import rows_below
from p2pstudy.base.tables.workbook import workbook_layouts
from p2pstudy.base.text import decoded, utf8

SAMPLE_ROWS = 150  # from which a table's header and layout are told
SMALL_BYTES = 2**18  # up to here, Python reads a text file in less time than pyarrow takes to load
NO_VALUE = ("", "-", "n/e", "N/E", "null", "Null", "NULL", "n/a", "N/A", "#N/A", "NA", "nan", "NaN")

_NO_VALUE = {word.lower() for word in NO_VALUE} | {"\u2013", "\u2014", "--"}
_COMMENTS = re.compile(rb"(?:#.*\n)+")
_THOUSANDS = {mark: re.compile(rf"^(-?[1-9][0-9]{{0,2}})[{other}]([0-9]{{3}})$") for mark, other in (".,", ",.")}


@dataclass(frozen=True)
class Numbers:
    """A column of numbers. A cell without a value is NaN, and so is one at fault."""

    values: Floats
    wrong: Ints = field(default_factory=lambda: np.empty(0, np.intp))  # the rows at fault, in order
    remedies: Sequence[str] = ()  # for each of them, what the cell holds and what to do

    def remedy(self, row: int) -> str:
        return self.remedies[int(np.searchsorted(self.wrong, row))]


@dataclass(frozen=True)
class Wanted:
    """Which part of a file to read."""

    layout: Layout
    header: Row  # the last row above the values, as wide as they are
    sample: Sequence[Row]  # the first rows below it
    text: Sequence[int]
    numeric: Sequence[int]
    mark: str | None  # the decimal mark, if the user gave it

    @property
    def columns(self) -> list[int]:
        return sorted({*self.text, *self.numeric})


class ColumnTable(ABC):
    """The rows below a header."""

    def __init__(self, path: Path, lines: Ints, wanted: Wanted) -> None:
        self.path, self.lines, self.wanted = path, lines, wanted

    def __len__(self) -> int:
        return len(self.lines)

    @abstractmethod
    def filled(self, at: int, rows: Ints) -> Flags:
        """Which of these rows have anything in a column."""

    @abstractmethod
    def distinct(self, at: int) -> tuple[list[str], Ints]:
        """The different cells of a column as text, in the order in which they come, and which of them each row has."""

    @abstractmethod
    def numbers(self, at: int) -> Numbers: ...

    @abstractmethod
    def _marks(self, at: int) -> set[str]:
        """The marks that a column uses for decimals beyond doubt."""

    def timestamps(self, at: int) -> tuple[Ints, Floats] | None:
        """If the file holds a column as times: their clocks in seconds since 1970, and their offsets or NaN."""
        return None

    @cached_property
    def mark(self) -> str:
        """The decimal mark, or "" if the table's numbers use both or leave it in doubt."""
        wanted = self.wanted
        marks = {wanted.mark} if wanted.mark else {mark for at in wanted.numeric for mark in self._marks(at)}
        if marks:
            return marks.pop() if len(marks) == 1 else ""
        if wanted.layout.separator == ";":  # it goes with decimal commas, so even a column that is not read may tell
            return "," if decimal_marks(cell for _, row in wanted.sample for cell in row) == {","} else ""
        return "." if wanted.layout.separator == "," else ""

    def _completed(self, values: Floats, rows: Ints, words: Sequence[str], codes: Ints) -> Numbers:
        """`values`, with those of `rows` read from their text: `codes` says which of the `words` each has."""
        read = [self._number(word) for word in words]
        values[rows] = np.array([value for value, _ in read], float)[codes]
        is_wrong = np.array([bool(remedy) for _, remedy in read], bool)[codes]
        return Numbers(values, rows[is_wrong], [read[code][1] for code in codes[is_wrong].tolist()])

    def _number(self, cell: str) -> tuple[float, str]:
        if cell.lower() in _NO_VALUE:
            return np.nan, ""
        if self.wanted.mark and not isinstance(cell, Stored):  # then the other mark can only group thousands
            cell = _THOUSANDS[self.wanted.mark].sub(r"\1\2", cell)
        try:
            return parse_number(cell, lambda mark: mark == self.mark), ""
        except ValueError as remedy:
            key = ", or give this file the key `decimal`: point or comma" * ("thousands" in str(remedy))
            return np.nan, refusal(cell[:80], f"{remedy}{key}")


class _SmallTable(ColumnTable):
    def __init__(self, path: Path, rows: Iterable[Row], wanted: Wanted) -> None:
        self._rows = list(rows)
        super().__init__(path, np.array([line for line, _ in self._rows], np.intp), wanted)

    def filled(self, at: int, rows: Ints) -> Flags:
        return np.array([bool(self._rows[row][1][at]) for row in rows.tolist()], bool)

    def distinct(self, at: int) -> tuple[list[str], Ints]:
        found: dict[tuple[str, type], int] = {}  # a workbook's number 1.234 is not its text "1.234"
        codes = [found.setdefault((cells[at], type(cells[at])), len(found)) for _, cells in self._rows]
        return [word for word, _ in found], np.array(codes, np.intp)

    def numbers(self, at: int) -> Numbers:
        return self._completed(np.empty(len(self)), np.arange(len(self)), *self.distinct(at))

    def _marks(self, at: int) -> set[str]:
        return decimal_marks(cells[at] for _, cells in self._rows)


class TableFile:
    """A file whose `layouts` give at least its first rows. `read` then reads the columns that are wanted."""

    def __init__(self, path: Path) -> None:
        self.path, self._content, self._parquet = path, read_bytes(path), None
        self.layouts: list[Layout]
        if self._content.startswith(b"PK\x03\x04"):
            self.layouts = workbook_layouts(self._content, path)
        elif self._content.startswith(b"PAR1"):
            from p2pstudy.base.tables.parquet import arrow_table, text_rows

            self._parquet = arrow_table(self._content, path)
            self.layouts = [Layout(text_rows(self._parquet.slice(0, SAMPLE_ROWS)).__iter__)]
        else:
            self._content = _without_comments(utf8(self._content, path))
            head = b"".join(islice(io.BytesIO(self._content), SAMPLE_ROWS))
            self.layouts = delimited_layouts(decoded(head, path), path)

    def read(self, wanted: Wanted) -> ColumnTable:
        if wanted.layout.sheet or (self._parquet is None and len(self._content) <= SMALL_BYTES):
            return _SmallTable(self.path, self._rows(wanted), wanted)
        from p2pstudy.base.tables import bulk

        if self._parquet is not None:
            return bulk.from_parquet(self.path, self._parquet, wanted)
        at_once = bulk.from_text(self.path, self._content, wanted)
        return bulk.from_rows(self.path, self._rows(wanted), wanted) if at_once is None else at_once

    def _rows(self, wanted: Wanted) -> Iterator[Row]:
        layout = wanted.layout
        if layout.separator:
            whole = delimited_layouts(decoded(self._content, self.path), self.path)
            layout = next((one for one in whole if one.separator == layout.separator), whole[0])
        return rows_below(self.path, layout, *wanted.header)


def _without_comments(content: bytes) -> bytes:
    """Empties opening lines that start with # and hold a quote, which need not keep the rules of CSV."""
    opening = _COMMENTS.match(content)
    if not opening or b'"' not in opening[0]:
        return content
    return re.sub(rb'(?m)^#.*".*$', b"", opening[0]) + content[opening.end() :]
