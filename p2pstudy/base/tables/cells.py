"""What every format is reduced to: rows of text, each with its line."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from p2pstudy.base.errors import bad_file
from p2pstudy.base.limits import MAX_CELL_CHARACTERS, MAX_TABLE_CELLS

Row = tuple[int, list[str]]

UNSAVED_FORMULA = "#FORMULA!"  # stands in the cell of a formula that its workbook holds no value for
UNSAVED_REMEDY = "is a formula with no saved value; open the workbook, recalculate it and save it again"

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!")
_WHOLE = re.compile(r"(?!-?[1-9][0-9]{0,2}[.,]000$)(-?(?:0|[1-9][0-9]*))[.,]0+")  # 1,000 might be a thousand
_UNSEEN = " \t\n\x00\xa0\u200b\u200e\u200f\u202f\u3000\ufeff"


class Stored(str):
    """A number that its file holds as a number, so that its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Layout:
    """One way to read a file: with one of the separators, or from one of its sheets. Empty rows are left out."""

    rows: Callable[[], Iterator[Row]]
    separator: str = ""
    sheet: str = ""


def trimmed(cell: str) -> str:
    """Without what cannot be seen: padding, and the two ways to store an accent."""
    return cell.strip(_UNSEEN) if cell.isascii() else unicodedata.normalize("NFC", cell.strip(_UNSEEN))


def folded(header: str) -> str:
    """What `p_min`, `P min` and `PMIN` have in common."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def plain_name(name: str) -> str:
    """Spreadsheets and data frames turn 17 into 17.0. Nothing else about a name is touched."""
    whole = _WHOLE.fullmatch(name)
    return whole[1] if whole else name


def name_fault(name: str) -> str:
    """What keeps a cell from being a name, in words that follow its column's; "" if nothing does."""
    if not name:
        return "is empty; fill it in"
    if name == UNSAVED_FORMULA:
        return UNSAVED_REMEDY
    if name in _SPREADSHEET_ERRORS:
        return refusal(name, "that is a spreadsheet's error, so mend its formula")
    return refusal(name, "a name cannot hold a line break, a tab or a control character") * bool(_CONTROL.search(name))


def refusal(cell: str, remedy: str) -> str:
    """What a cell holds and what to do, in words that follow its column's name."""
    if cell == UNSAVED_FORMULA:
        return UNSAVED_REMEDY
    return f'is "{_CONTROL.sub(lambda found: repr(found[0])[1:-1], cell)}"; {remedy}'


def check_cell_count(path: Path, count: int) -> None:
    if count > MAX_TABLE_CELLS:
        raise bad_file(path, f"has more cells than the limit of {MAX_TABLE_CELLS:,}; split or trim it")


def check_cell_lengths(path: Path, row: Row) -> None:
    if max(map(len, row[1])) > MAX_CELL_CHARACTERS:
        remedy = "shorten it, or close the quote that it opens"
        raise bad_file(path, f"has a cell of over {MAX_CELL_CHARACTERS:,} characters; {remedy}", row[0])
