"""A user's table: cells become typed columns, and each fault is kept with its row."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from itertools import chain
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np

from p2pstudy.base.errors import Place, Problem, Problems, listing
from p2pstudy.base.frozen import Flags, Floats, Names, names
from p2pstudy.base.input_log import warn
from p2pstudy.base.tables.cells import UNSAVED_FORMULA, UNSAVED_REMEDY, folded, name_fault, plain_name, refusal
from p2pstudy.base.tables.labels import warn_of_alike
from p2pstudy.base.tables.numerals import decimal_marks, parse_number
from p2pstudy.base.tables.totals import TOTALS_REMEDY, says_total, sums_of_the_others, sums_rows_beside

MOST_COMPLAINTS = 200  # a wrong column of a long table would otherwise cost more to word than to read

_TRUE = ("1", "true", "yes", "wahr", "vrai")
_FALSE = ("0", "false", "no", "falsch", "faux")
_NOT_SIMPLE = re.compile(r"[^-+.eE0-9\n]")
_MAYBE_THOUSANDS = re.compile(r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$", re.MULTILINE)
_NAME = re.compile(r"[^\W\d]|\d+[^\W\deE]")


class Table:
    """Use it as a context manager: leaving the block raises every problem found in it at once.

    It then also warns of columns that nothing asked about.
    """

    def __init__(
        self,
        path: Path,
        lines: list[int],
        cells: dict[str, list[str]],
        known: Sequence[str],
        point_is_decimal: bool = True,
        header_line: int = 1,
        units: Mapping[str, str] | None = None,
    ) -> None:
        """`point_is_decimal` says what 1.234 means when no other number in the table does."""
        self.path = path
        self.lines = lines
        self.units = units or {}  # as the headers state them, of the columns that may have one
        self.problems = Problems()
        self._header_line = header_line
        self._cells = cells
        self._numbers: dict[str, Floats] = {}  # as read so far, with NaN for an empty cell
        self._known = known
        self._point_is_decimal = point_is_decimal
        self._unasked = dict.fromkeys(column for column in cells if column not in known and any(cells[column]))
        self._not_numbers: set[str] = set()
        self._marks: set[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None:
            self._refuse_totals()
            self.problems.sort(key=lambda problem: (problem.place and problem.place.line) or 0)
            self.problems.raise_any()
            if self._unasked:
                ignored = listing(f'"{column}"' for column in self._unasked)
                warn(f"{self.path.name}: nothing reads {ignored}; its columns are {listing(self._known, 20)}")

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str) -> bool:
        return column in self._cells

    def filled(self, column: str) -> Flags:
        """Which rows have anything in the column."""
        return np.array([bool(cell) for cell in self._cells.get(column, [""] * len(self))], bool)

    def cell(self, row: int, column: str) -> str:
        return self._cells[column][row]

    def other_columns(self) -> list[str]:
        self._unasked.clear()
        return [column for column in self._cells if column not in self._known]

    def carried(self, other_words: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
        """The user's own columns, as text. `other_words` are what a known column might be called instead.

        One that looks like a known column is warned of: its rows would otherwise take the default unnoticed.
        """
        meant = {folded(word): name for name in self._known for word in (name, *other_words.get(name, ()))}
        for column in self.other_columns():
            near = [meant[word] for word in get_close_matches(folded(column), meant, n=1, cutoff=0.75)]
            if near and not self.has(near[0]):
                warn(f'{self.path.name}: "{column}" is only carried into the results; did you mean {near[0]}?')
        return {column: self.text(column, "").tolist() for column in self.other_columns()}

    def complain(self, row: int, message: str) -> None:
        if len(self.problems) < MOST_COMPLAINTS:
            self.problems.append(Problem(message, Place(self.path, self.lines[row])))

    def complain_of_header(self, message: str) -> None:
        self.problems.append(Problem(message, Place(self.path, self._header_line)))

    def reject(self, rows: Flags, message: Callable[[int], str]) -> None:
        for row in np.flatnonzero(rows)[: max(MOST_COMPLAINTS - len(self.problems), 0)].tolist():
            self.complain(row, message(row))

    def text(self, column: str, default: str | None = None) -> Names:
        """The cells as written. Without a default, an empty one is a problem."""
        self._not_numbers.add(column)
        found = names(cell or default or "" for cell in self._column(column, needed=default is None))
        self.reject(found == UNSAVED_FORMULA, lambda _: f"{column} {UNSAVED_REMEDY}")
        return found

    def names(self, column: str, default: str | None = None, unique: bool = False) -> Names:
        """Text that identifies something: 17.0 is 17, and 007 and NA stay as they are."""
        found = list(map(plain_name, self.text(column, default).tolist()))
        first: dict[str, int] = {}
        for row, name in enumerate(found):
            if name and (fault := name_fault(name)):
                self.complain(row, f"{column} {fault}")
            elif unique and name and first.setdefault(name, row) != row:
                self.complain(
                    row, f'{column} "{name}" is already on line {self.lines[first[name]]}; keep or rename one'
                )
        return names(found)

    def labels(self, column: str, default: str | None = None) -> Names:
        """Names that put the rows into groups. Those that differ only in case, spacing or width are warned of."""
        found = self.names(column, default)
        warn_of_alike(found.tolist(), f"{self.path.name}: {column}")
        return found

    def numbers_or_names(self, column: str, default: float | None = None) -> tuple[Floats, Names]:
        """The numbers, with NaN where a cell holds a name; and the names, with "" where it holds a number."""
        cells = self._column(column, needed=default is None)
        named = names(cell if _NAME.match(cell) and cell != UNSAVED_FORMULA else "" for cell in cells)
        numeric = ["" if name else cell for cell, name in zip(cells, named.tolist(), strict=True)]
        return np.where(named == "", self._written_numbers(numeric, column, default), np.nan), named

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """Finite numbers; a cell at fault comes back as NaN."""
        cells = self._column(column, needed=default is None)
        if (values := self._simple_numbers(cells)) is None:
            values = self._written_numbers(cells, column, default)
        if self.has(column):
            self._numbers[column] = values.copy() if all(cells) else np.where(self.filled(column), values, np.nan)
        return values

    def flags(self, column: str, default: bool = False) -> Flags:
        cells = names(plain_name(cell).lower() for cell in self.text(column, str(default)).tolist())
        true, false = np.isin(cells, _TRUE), np.isin(cells, _FALSE)
        self.reject(~true & ~false, lambda row: f'{column} is "{cells[row]}"; write true or false')
        return true

    def warn_of_sums(self, label: str) -> None:
        """Warns of a row that is the sum of the others in the numbers read so far, whatever its `label` says.

        A sum that is called a total is refused in any table. Under another name, it may be meant.
        """
        if len(self) > 2 and self._numbers:
            sums = sums_of_the_others(np.column_stack(list(self._numbers.values())))
            for row in np.flatnonzero(sums.any(axis=1))[:1].tolist():
                columns = listing(column for column, is_sum in zip(self._numbers, sums[row], strict=True) if is_sum)
                found = f'line {self.lines[row]} ("{self.cell(row, label)}") is the sum of the other rows in {columns}'
                warn(f"{self.path.name}: {found}; if it is a row of totals, remove it")

    def _column(self, column: str, needed: bool) -> list[str]:
        self._unasked.pop(column, None)
        cells = self._cells.get(column, [""] * len(self))
        if needed and not all(cells):
            self.reject(np.array([not cell for cell in cells]), lambda row: self._empty(row, column))
        return cells

    def _empty(self, row: int, column: str) -> str:
        is_total = any(says_total(cells[row]) for cells in self._labels())
        return TOTALS_REMEDY if is_total else f"{column} is empty; fill it in"

    def _labels(self) -> list[list[str]]:
        """The known columns of text. A remark may speak of a total without being one."""
        return [self._cells[column] for column in self._known if column in self._not_numbers and self.has(column)]

    def _refuse_totals(self) -> None:
        called = {cell for cells in self._labels() for cell in set(cells) if says_total(cell)}
        if called and self._numbers:
            values = np.column_stack(list(self._numbers.values()))
            rows = sorted({row for cells in self._labels() for row, cell in enumerate(cells) if cell in called})
            for row in rows[:MOST_COMPLAINTS]:
                if sums_rows_beside(values, row):
                    self.complain(row, TOTALS_REMEDY)

    def _simple_numbers(self, cells: list[str]) -> Floats | None:
        """A column of plain numbers at once, which long tables need; None if its cells need a closer look."""
        joined = "\n".join(cells)
        if "," in joined and "." not in joined and self._is_decimal(","):
            cells, joined = [cell.replace(",", ".") for cell in cells], joined.replace(",", ".")
        elif _MAYBE_THOUSANDS.search(joined) and not self._is_decimal("."):
            return None
        with suppress(ValueError):
            if not _NOT_SIMPLE.search(joined) and np.isfinite(values := np.array(cells, float)).all():
                return values
        return None

    def _written_numbers(self, cells: list[str], column: str, default: float | None) -> Floats:
        values = np.full(len(self), np.nan if default is None else default, dtype=float)
        for row, cell in enumerate(cells):
            try:
                values[row] = parse_number(cell, self._is_decimal) if cell else values[row]
            except ValueError as remedy:
                values[row] = np.nan
                self.complain(row, f"{column} {refusal(cell, str(remedy))}")
        return values

    def _is_decimal(self, mark: str) -> bool:
        if self._marks is None:
            unread = {*self._not_numbers, *self._unasked}  # a remark, such as a latitude, may come from anywhere
            columns = [cells for column, cells in self._cells.items() if column not in unread]
            if self._point_is_decimal and not any("," in "".join(cells) for cells in columns):
                columns = []
            self._marks = decimal_marks(chain.from_iterable(columns)) or ({"."} if self._point_is_decimal else set())
        return self._marks == {mark}
