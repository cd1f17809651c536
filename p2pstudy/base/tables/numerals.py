"""Numbers as people write them. Where 1.234 could be two numbers, only the rest of its table may decide."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable

from p2pstudy.base.tables.cells import Stored

_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+([.,])?[0-9]*|([.,])[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells, beyond doubt, use for decimals."""
    marks = set()
    for cell in {_ascii(cell) for cell in set(cells) if not isinstance(cell, Stored) and ("." in cell or "," in cell)}:
        if _EITHER.fullmatch(cell):
            continue
        if plain := _PLAIN.fullmatch(cell):
            marks.add(plain[1] or plain[2])
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped[2]:
            marks.add(grouped[2])
    return marks


def parse_number(cell: str, is_decimal: Callable[[str], bool]) -> float:
    """Raises `ValueError` with the remedy. `is_decimal` is asked about a mark that could also group thousands."""
    text = _ascii(cell)
    if not isinstance(cell, Stored) and (either := _EITHER.fullmatch(text)) and not is_decimal(either[1]):
        whole = text.replace(either[1], "")
        raise ValueError(f"its {either[1]!r} could mark decimals or thousands, so write {text}0 or {whole}")
    if not _PLAIN.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            raise ValueError(_remedy(text))
        text = text.replace(grouped[1], "")
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError("it must be a finite number")
    return value


def _ascii(cell: str) -> str:
    """Wide digits and narrow spaces become plain ones. Superscripts stay, or 10³ would read 103."""
    if cell.isascii() or any(unicodedata.category(letter) == "No" for letter in cell):
        return cell
    return unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)


def _remedy(text: str) -> str:
    if re.fullmatch(r"\([0-9.,]+\)|[0-9.,]+-", text):
        return f"write a negative number as -{text.strip('()-')}"
    if re.fullmatch(r"[-+]?[0-9.,]+ ?[^\s0-9.,]+", text):
        return "it must be a bare number, without a unit"
    return (
        "it must be a finite number"
        if text.lower().lstrip("+-") in ("nan", "inf", "infinity")
        else "it must be a number"
    )
