"""Finding the header of a table of time series, below any title, and the columns that hold its times."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from p2pstudy.base.errors import InputError, bad_file, listing, suggestion
from p2pstudy.base.tables.by_column import SAMPLE_ROWS
from p2pstudy.base.tables.cells import Layout, Row, folded
from p2pstudy.base.tables.dates import time_kind
from p2pstudy.base.tables.header import MOST_TITLE_ROWS, on_one_sheet
from p2pstudy.base.tables.units import measure, split_unit, units_in
from p2pstudy.series.settings import SeriesFile

_MAYBE_TIME = re.compile(r"(?!-?\d*[.,]?\d*$).{4,100}$")  # quick to rule out the numbers of a wide table
_MIDNIGHT = re.compile(r"^[^:]+[ T]00?:00(:00(\.0+)?)?$")
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_TIME_WORD = re.compile(r"(?:date|time|datetime|timestamp|datum|zeit)\b", re.IGNORECASE)
_START = re.compile(r"start|begin|début|(?<![a-z])(?:from|von|ab|van|fra)(?![a-z])", re.IGNORECASE)
_END = re.compile(r"(?<![a-z])(?:end|ende|ending|to|until|bis|tot|til|fin|stop)(?![a-z])|end(?:time|date)", re.I)


@dataclass(frozen=True)
class SeriesHeading:
    """A table's header and its first rows. Columns go by their position."""

    path: Path
    layout: Layout
    line: int
    names: list[str]
    last_line: int  # of the header, which may have a row of units below it
    sample: list[Row]
    kinds: dict[int, str]  # of the columns of times: date, clock or both
    titles: list[str]  # the rows above the header, each as one text

    def error(self, message: str) -> InputError:
        return bad_file(self.path, message, self.line)

    def find(self, name: str) -> int | None:
        return _position(self.names, name)

    def cells(self, at: int) -> set[str]:
        """What a column holds in the first rows, other than numbers."""
        return {row[at] for _, row in self.sample if at < len(row) and row[at] and not _NUMBER.fullmatch(row[at])}

    def column(self, name: str, key: str) -> int:
        """The column that a key of the study names."""
        if (at := self.find(name)) is None:
            raise self.error(
                f'has no column "{name}", which `{key}` names; {suggestion(name, filter(None, self.names))}'
            )
        return at

    def says_end(self, at: int) -> bool:
        return bool(_END.search(_words(self.names[at]))) and not _START.search(_words(self.names[at]))

    def time_columns(self, named: Sequence[str]) -> tuple[list[int], list[int]]:
        """Those of each row's time, and those of its end if it has any. Each is one column, or a date and a clock."""
        chosen = [self.column(name, "time") for name in named]
        if not chosen and (at := self.find("time")) is not None:
            chosen = [at]
        ends = [at for at in self.kinds if at not in chosen and self.says_end(at)]
        others = [at for at in self.kinds if at not in chosen and at not in ends]
        if not chosen and not others:
            others, ends = ends, []
        if not chosen and not others:
            raise self.error("has no column of times such as 2024-06-21 13:00; add one, or name it with the key `time`")
        start = self._completed(chosen or others[:1], others)
        if not chosen and set(others) - set(start):
            found = listing(f'"{self.names[at]}"' for at in self.kinds)
            raise self.error(f"has times in the columns {found}; name the one to read with the key `time`")
        end = self._completed(ends[:1], ends) if ends else []
        is_pair = end and set(end) == set(ends) and any(_START.search(_words(self.names[at])) for at in start)
        return start, end if is_pair and any(self.kinds[at] != "date" for at in end) else []

    def _completed(self, chosen: list[int], others: list[int]) -> list[int]:
        """A date alone takes the only clock beside it, and a clock the only date. The date comes first."""
        lacking = {"date": "clock", "clock": "date"}.get(self.kinds.get(chosen[0], ""))
        fitting = [at for at in others if self.kinds[at] == lacking]
        if len(chosen) == 1 and len(fitting) == 1:
            chosen = chosen + fitting
        return sorted(chosen, key=lambda at: self.kinds.get(at) == "clock")


class _Fit(NamedTuple):
    """How much a row looks like the header. Each reason counts only where those before it are equal."""

    named: int  # how many of the columns that the study names it has; -1 for a row of values
    heads_a_table: bool = False  # it has times below it, or a column `time` or `slot`
    has_usual_column: bool = False
    is_no_row_of_units: bool = False
    width: int = 0
    times_below: int = 0
    has_words: bool = False
    lateness: int = 0  # of rows with the same times below them, the earlier ones are titles


class _Opening:
    """The first rows of one way to read a file, and the one among them that is most like a header."""

    def __init__(self, layout: Layout, entry: SeriesFile) -> None:
        self.layout, self.fault = layout, None
        self.rows: list[Row] = []
        try:
            for row in islice(layout.rows(), SAMPLE_ROWS):
                self.rows.append(row)
        except InputError as error:  # the wrong separator, or a fault that the full reading will report
            self.fault = error
        self.kinds = [{at: kind for at, cell in enumerate(row) if (kind := _kind(cell))} for _, row in self.rows]
        fits = [_fit(self.rows, self.kinds, at, entry) for at in range(min(len(self.rows), MOST_TITLE_ROWS))]
        self.fit = max(fits, default=_Fit(-2))
        self.header = fits.index(self.fit) if fits else 0


def find_heading(path: Path, layouts: list[Layout], entry: SeriesFile) -> SeriesHeading:
    """The row that has the columns which the study names, and the most rows with times below it."""
    openings = [_Opening(layout, entry) for layout in layouts]
    tables = [one for one in openings if one.fit.heads_a_table and one.header + 1 < len(one.rows)]
    if not tables and (faults := [one.fault for one in openings if one.fault]):
        raise faults[0]
    if not any(one.rows for one in openings):
        raise bad_file(path, "is empty; it needs a header, and below it a row for each time")
    best = max(openings, key=lambda one: one.fit)
    sheets = {one.layout: one for one in tables if one.layout.sheet and one.fit.named == best.fit.named}
    if len(sheets) > 1:
        best = sheets[on_one_sheet(path, list(sheets))]
    return _heading(path, best.layout, best.rows, best.kinds, best.header)


def _kind(cell: str) -> str:
    return time_kind(cell) if _MAYBE_TIME.match(cell) else ""


def _words(header: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)


def _position(names: list[str], name: str) -> int | None:
    """By the very header, or else in any letter case and spacing, or else without its unit."""
    if name in names:
        return names.index(name)
    for simplified in (folded, lambda header: folded(split_unit(header)[0])):
        if alike := [at for at, header in enumerate(names) if header and simplified(header) == folded(name)]:
            return alike[0] if len(alike) == 1 else None
    return None


def _extent(cells: list[str]) -> int:
    return next(at for at in range(len(cells), 0, -1) if cells[at - 1])


def _units_below(above: Row, row: Row) -> list[str]:
    """If a row is no header but gives the units of the one above it: the unit of each column, or ""."""
    (line, names), (own_line, cells) = above, row
    if cells[0] and cells[0][0] not in "[(" and (_kind(cells[0]) or not all(map(measure, filter(None, cells[1:])))):
        return []
    units = [cell.strip("[]()") if measure(cell.strip("[]()")) else "" for cell in cells]
    if own_line == line + 1 and _TIME_WORD.match(names[0]):  # then even "Price (EUR/MWh)" is no series' name
        units = [unit or next(iter(units_in(cell)), "") for unit, cell in zip(units, cells, strict=True)]
    return units if any(units) and not any(map(_NUMBER.fullmatch, cells)) else []


def _fit(rows: list[Row], kinds: list[dict[int, str]], at: int, entry: SeriesFile) -> _Fit:
    """`kinds` says for each row which of its cells are times."""
    cells = rows[at][1]
    below = Counter(column for own in kinds[at + 1 :] for column in own if column not in kinds[at])
    most = max(below.values(), default=0)
    if kinds[at] and not most:
        return _Fit(-1)
    words = {
        folded(word)
        for cell in cells
        if not _NUMBER.fullmatch(cell) or cell in entry.columns
        for word in (cell, split_unit(cell)[0])
    }
    named = sum(folded(name) in words for name in entry.columns)
    usual = bool(words & {"time", "slot"})
    width = min(_extent(cells), _extent(rows[min(at + 1, len(rows) - 1)][1]), _extent(rows[len(rows) * 2 // 3][1]))
    is_text = not all(_NUMBER.fullmatch(cell) for cell in cells[1:] if cell)
    units_of_row_above = at > 0 and (not cells[0] or cells[0][0] in "[(") and _units_below(rows[at - 1], rows[at])
    return _Fit(
        named,
        bool(most or usual),
        usual and width > 1,
        not units_of_row_above,
        width,
        most,
        is_text,
        at if most else -at,
    )


def _heading(path: Path, layout: Layout, rows: list[Row], kinds: list[dict[int, str]], at: int) -> SeriesHeading:
    (line, names), first = rows[at], at + 1
    if first < len(rows) and (units := _units_below(rows[at], rows[first])):
        pairs = zip(names, units + [""] * len(names), strict=False)
        names = [f"{name} [{unit}]" if unit and split_unit(name)[1] != unit else name for name, unit in pairs]
        first += 1
    sample = rows[first:]
    if "both" in kinds[at].values() and kinds[at] in kinds[first:]:
        raise bad_file(path, "has no header; add a first row that names each column, as in time,home1,home2", line)
    if not sample:
        raise bad_file(path, "has no rows below its header; give a row for each time, and a column for each series")
    counts = Counter(pair for own in kinds[first:] for pair in own.items())
    found = {column: kind for (column, kind), count in reversed(counts.most_common()) if 3 * count > len(sample)}
    titles = [" ".join(filter(None, cells)) for _, cells in rows[:at]]
    names = _as_wide_as(names, [cells for _, cells in sample])
    found = {column: found[column] for column in sorted(found) if column < len(names)}
    for column in found:  # a spreadsheet holds a date as its midnight
        if all(
            _MIDNIGHT.search(cells[column])
            for (_, cells), own in zip(sample, kinds[first:], strict=True)
            if column in own
        ):
            found[column] = "date"
    return SeriesHeading(path, layout, line, names, rows[first - 1][0], sample, found, titles)


def _as_wide_as(names: list[str], rows: list[list[str]]) -> list[str]:
    """Some exports end every row with a separator, and some end the header with a remark that has no column."""
    width = len(rows[0])
    if any(len(cells) != width for cells in rows):
        return names
    if width > len(names) and not any(any(cells[len(names) :]) for cells in rows):
        return names + [""] * (width - len(names))
    ends_in_text = not any(_NUMBER.fullmatch(cells[-1]) for cells in rows)
    return names[:width] if width > 1 and (ends_in_text or names[-1].startswith("BZN|")) else names
