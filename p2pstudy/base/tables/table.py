"""A user's table: cells become typed columns, and each fault is kept with its row."""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np

from p2pstudy.base.errors import Place, Problem, Problems
from p2pstudy.base.frozen import Flags, Floats, Names, names


class Table:
    """Use it as a context manager: leaving the block raises every problem found in it at once."""

    def __init__(self, path: Path, lines: list[int], cells: dict[str, list[str]], known: Sequence[str]) -> None:
        self.path = path
        self.lines = lines
        self.problems = Problems()
        self._cells = cells
        self._known = known

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None:
            self.problems.raise_any()

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str) -> bool:
        return column in self._cells

    def other_columns(self) -> list[str]:
        return [column for column in self._cells if column not in self._known]

    def complain(self, row: int, message: str) -> None:
        self.problems.append(Problem(message, Place(self.path, self.lines[row])))

    def reject(self, rows: Flags, message: Callable[[int], str]) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.complain(row, message(row))

    def text(self, column: str, default: str | None = None) -> Names:
        """The cells as written. Without a default, an empty one is a problem."""
        cells = self._cells.get(column, [""] * len(self))
        if default is None:
            self.reject(np.array([not cell for cell in cells]), lambda _: f"{column} is empty; fill it in")
        return names(cell or default or "" for cell in cells)

    def names(self, column: str, default: str | None = None, unique: bool = False) -> Names:
        """Text that identifies something."""
        found = self.text(column, default)
        first: dict[str, int] = {}
        for row, name in enumerate(found.tolist() if unique else []):
            if name and first.setdefault(name, row) != row:
                self.complain(row, f'{column} "{name}" is already on line {self.lines[first[name]]}; rename one')
        return found

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """Finite numbers; a cell at fault comes back as NaN."""
        values = np.full(len(self), np.nan if default is None else default, dtype=float)
        for row, cell in enumerate(self.text(column, None if default is None else "").tolist()):
            if cell:
                try:
                    values[row] = float(cell)
                except ValueError:
                    values[row] = np.nan
                if not np.isfinite(values[row]):
                    self.complain(row, f'{column} is "{cell}"; it must be a number')
        return values

    def flags(self, column: str, default: bool = False) -> Flags:
        cells = np.char.lower(self.text(column, str(default)))
        true, false = np.isin(cells, ["1", "true", "yes"]), np.isin(cells, ["0", "false", "no"])
        self.reject(~true & ~false, lambda row: f'{column} is "{cells[row]}"; write true or false')
        return true

    def times(self, column: str) -> list[datetime]:
        """Dates with times; a cell at fault comes back as `datetime.min`."""
        found = []
        for row, cell in enumerate(self.text(column).tolist()):
            try:
                found.append(datetime.fromisoformat(cell))
            except ValueError:
                found.append(datetime.min)
                self.complain(row, f'{column} is "{cell}"; write it as 2024-06-21 13:00')
        return found
