"""Finding a table's header below any title, and naming its columns."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

from p2pstudy.base.errors import InputError, bad_file, listing
from p2pstudy.base.tables.cells import Layout, folded
from p2pstudy.base.tables.units import split_unit

MOST_TITLE_ROWS = 50

_UNIT_SUFFIX = re.compile(r"[_ ](?:[km]?(?:v|va|a|ohms?|s|m)|us|ft|mi|pu|percent)$", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    layout: Layout
    line: int
    names: list[str]  # a known column under its proper name, any other as written
    fit: tuple[int, int, int]  # how many columns are required, known and named
    units: dict[str, str]  # as written, by the proper name of their column


def find_header(
    path: Path, layouts: list[Layout], required: Sequence[str], optional: Sequence[str], with_units: Sequence[str] = ()
) -> Header:
    """The first of the rows that fit best."""
    found = [header for layout in layouts if (header := _best_row(layout, required, optional, with_units))]
    if not found:
        for layout in layouts:
            next(layout.rows(), None)  # raises whatever kept the first row from being read
        raise bad_file(path, f"is empty; it needs a header that names {listing(required, 12) or 'its columns'}")
    sheets = [header for header in found if header.layout.sheet and header.fit[0] == len(required)]
    if len(sheets) > 1:
        chosen = on_one_sheet(path, [header.layout for header in sheets])
        found = [header for header in sheets if header.layout is chosen]
    header = max(found, key=lambda header: header.fit)
    _check(path, header, required, optional)
    return header


def on_one_sheet(path: Path, sheets: Sequence[Layout]) -> Layout:
    """Picks the sheet that is named like the file, where several have the table."""
    for layout in sheets:
        if folded(layout.sheet) == folded(path.stem):
            return layout
    titles = listing(f'"{layout.sheet}"' for layout in sheets)
    raise bad_file(path, f'has such a table on the sheets {titles}; name the one to read "{path.stem}"')


def _best_row(
    layout: Layout, required: Sequence[str], optional: Sequence[str], with_units: Sequence[str]
) -> Header | None:
    proper, needed = {folded(name): name for name in (*required, *optional)}, set(required)
    candidates = []
    with suppress(InputError):  # the wrong separator, or a fault that the full reading will report
        for line, cells in islice(layout.rows(), MOST_TITLE_ROWS):
            names = [cell if cell in needed else proper.get(folded(cell), cell) for cell in cells]
            units: dict[str, str] = {}
            for at, (bare, unit) in enumerate(map(split_unit, names if with_units else ())):
                if unit and (name := proper.get(folded(bare), "")) in with_units and name not in cells:
                    names[at], units[name] = name, unit
            fit = len(needed & set(names)), len(set(proper.values()) & set(names)), sum(map(bool, names))
            candidates.append(Header(layout, line, names, fit, units))
            if fit[0] == len(needed) > 1:
                break
    return max(candidates, key=lambda header: header.fit, default=None)


def _check(path: Path, header: Header, required: Sequence[str], optional: Sequence[str]) -> None:
    if missing := [name for name in required if name not in header.names]:
        others = [name for name in header.names if name and name not in (*required, *optional)]
        near = [_renaming(like[0], name) for name in missing if (like := _like(name, others))]
        remedy = listing(near) if near else f"its header must name {listing(required, 12)}"
        if header.fit[2] == 1 and header.layout.separator:
            remedy += ", separated by commas, semicolons or tabs"
        raise bad_file(path, f"has no column {listing(missing)}; {remedy}", header.line)
    seen: set[str] = set()
    for name in filter(None, header.names):
        if name in seen:
            raise bad_file(path, f'has two columns called "{name}"; keep one', header.line)
        seen.add(name)


def _renaming(header: str, name: str) -> str:
    """Renaming alone would turn kW into MW, so a header that may hold a unit gets other advice."""
    rest = folded(header).removeprefix(folded(name)) if folded(header).startswith(folded(name)) else ""
    if unit := split_unit(header)[1] or ("per" in rest and header) or _UNIT_SUFFIX.search(header):
        stated = f"is in {unit}" if unit == split_unit(header)[1] else "may be in another unit"
        return f'"{header}" {stated}, so give its values in the unit that {name} has before you rename it'
    return f'rename "{header}" to {name}'


def _like(name: str, others: list[str]) -> list[str]:
    with_unit = [other for other in others if len(name) > 1 and folded(other).startswith(folded(name))]
    return with_unit or get_close_matches(name, others, n=1, cutoff=0.75)
