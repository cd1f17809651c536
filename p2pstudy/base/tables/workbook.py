"""Excel workbooks. Formulas are never evaluated: a cell is the value that was saved with it."""

import io
import re
import warnings
import zipfile
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from p2pstudy.base.errors import InputError, bad_file
from p2pstudy.base.input_log import check_unpacked, warn
from p2pstudy.base.tables.cells import UNSAVED_FORMULA, Layout, Stored, check_cell_count, trimmed

Sheet = dict[int, list[Any]]
"""The rows that hold anything, by their number, all of one length."""

_MIDNIGHT = datetime(1900, 1, 1)  # 24:00 is stored as the number 1, which is also that day
_MIDNIGHT_1904 = datetime(1904, 1, 2)  # the same number in a workbook with the 1904 calendar
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")


def read_sheets(content: bytes, path: Path, hidden_too: bool = False) -> dict[str, Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl does not know
            check_unpacked(path, sum(member.file_size for member in archive.infolist()))
            sheets = _values(content, path, hidden_too)
            parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            if any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts):
                books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
                _mark_unsaved(sheets, content, path, any(map(_NOT_CALCULATED.search, books)))
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise bad_file(path, f"cannot be read as a workbook ({error}); save it again as .xlsx or CSV") from error
    widths = {name: max(map(len, sheet.values()), default=0) for name, sheet in sheets.items()}
    check_cell_count(path, sum(widths[name] * len(sheet) for name, sheet in sheets.items()))
    return {
        name: {line: sheet[line] + [None] * (widths[name] - len(sheet[line])) for line in sorted(sheet)}
        for name, sheet in sheets.items()
    }


def workbook_layouts(content: bytes, path: Path) -> list[Layout]:
    layouts = []
    for name, sheet in read_sheets(content, path).items():
        rows = [(line, cells) for line, row in sheet.items() if any(cells := list(map(_as_text, row)))]
        layouts.append(Layout(partial(iter, rows), sheet=name))
    return layouts


def _worksheets(content: bytes, saved: bool) -> list[Any]:
    from openpyxl import load_workbook

    sheets = load_workbook(io.BytesIO(content), read_only=True, data_only=saved, keep_links=False).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs declare a wrong size, which would cut rows off
    return sheets


def _values(content: bytes, path: Path, hidden_too: bool) -> dict[str, Sheet]:
    sheets: dict[str, Sheet] = {}
    count = 0
    for sheet in _worksheets(content, saved=True):
        if hidden_too or sheet.sheet_state == "visible":
            rows = sheets[sheet.title] = {}
            for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                check_cell_count(path, count := count + (len(row) or 1))
                if any(cell is not None for cell in row):
                    rows[line] = list(map(_in_1900_calendar, row) if sheet.parent.epoch.year == 1904 else row)
    return sheets


def _in_1900_calendar(value: Any) -> Any:
    """Dates are right in either calendar. A clock of 24:00 or more is no date, but comes as one of its first days."""
    is_clock = isinstance(value, datetime) and value.year == 1904 and value.month == 1
    return value - _MIDNIGHT_1904 + _MIDNIGHT if is_clock else value


def _mark_unsaved(sheets: dict[str, Sheet], content: bytes, path: Path, not_calculated: bool) -> None:
    """A script writes a formula without its value, or with a 0 in its place. Neither must pass for the value.

    `not_calculated` is the workbook's own word that its formulas are to be calculated when it is opened.
    """
    empty, zeros, count = list[Any](), list[Any](), 0
    for values, formulas in zip(_worksheets(content, True), _worksheets(content, False), strict=True):
        for saved, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
            for value, cell in zip(saved, written, strict=True):
                if cell.data_type == "f" and values.title in sheets:
                    count += 1
                    if value.data_type == "n" and not value.value:
                        (empty if value.value is None else zeros).append((values.title, cell, len(saved)))
    no_value_at_all = len(empty) + len(zeros) == count
    if not_calculated and no_value_at_all:
        empty += zeros
    elif zeros and (not_calculated or (no_value_at_all and count > 1)):
        found = f"the formula in {zeros[0][1].coordinate} is saved with the value 0, which may be a placeholder"
        warn(f"{path.name}: {found}; open the workbook, recalculate it and save it again")
    for title, cell, width in empty:
        sheets[title].setdefault(cell.row, [None] * width)[cell.column - 1] = UNSAVED_FORMULA


def _as_text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return trimmed(value or "")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and abs(value - _MIDNIGHT) < timedelta(seconds=0.5):
        return "24:00:00"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):  # stored as a fraction of a day, so 13:00 can come as 12:59:59.999
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, time):
        return _as_text(datetime.combine(datetime.min, value)).split()[1]
    return str(value)
