"""From a file to a `Table` of cells."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from p2pstudy.base.errors import MOST_PROBLEMS_SHOWN, Problems, bad_file, listing
from p2pstudy.base.input_log import read_bytes
from p2pstudy.base.tables.cells import Layout, Row, check_cell_lengths
from p2pstudy.base.tables.delimited import delimited_layouts
from p2pstudy.base.tables.header import find_header
from p2pstudy.base.tables.table import Table
from p2pstudy.base.tables.workbook import workbook_layouts
from p2pstudy.base.text import decoded

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")


def tables_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.suffix.lower() in SUFFIXES)


def find_table(folder: Path, stem: str) -> Path | None:
    """The table called `stem` in a folder of tables, in any format and letter case."""
    found = [path for path in tables_in(folder) if path.stem.lower() == stem.lower()]
    if len(found) > 1:
        raise bad_file(folder, f"has {listing(path.name for path in found)}; keep only the one to read")
    return found[0] if found else None


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), with_units: Sequence[str] = ()
) -> Table:
    """Columns in `required` and `optional` go by those names; any other keeps its header as written.

    The header of a column in `with_units` may state a unit, which the caller must then heed: see `Table.units`.
    """
    header = find_header(path, _layouts(path), required, optional, with_units)
    rows = list(rows_below(path, header.layout, header.line, header.names))
    lines, cells = [line for line, _ in rows], {}
    columns = zip(*(row for _, row in rows), strict=False) if rows else [()] * len(header.names)
    for number, (name, column) in enumerate(zip(header.names, columns, strict=False), start=1):
        if name:
            cells[name] = list(column)
        elif any(column) and not (number == 1 and all(map(str.isdecimal, column))):  # a data frame's row numbers
            line = next(line for line, cell in zip(lines, column, strict=True) if cell)
            raise bad_file(path, f"has a value in column {number}, which has no header; name or empty it", line)
    return Table(path, lines, cells, (*required, *optional), header.layout.separator == ",", header.line, header.units)


def _layouts(path: Path) -> list[Layout]:
    """By content, since a file's suffix is often wrong."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return workbook_layouts(content, path)
    if content.startswith(b"PAR1"):
        from p2pstudy.base.tables.parquet import parquet_layouts

        return parquet_layouts(content, path)
    return delimited_layouts(decoded(content, path), path)


def rows_below(path: Path, layout: Layout, header_line: int, names: Sequence[str]) -> Iterator[Row]:
    """A row of another length is refused: which of its cells is missing, or too many, cannot be told."""
    width = len(names)
    named = max(number for number, name in enumerate(names, start=1) if name)
    problems = Problems()
    for line, cells in layout.rows():
        if line <= header_line:
            continue
        check_cell_lengths(path, (line, cells))
        if named <= len(cells) <= width:
            yield line, cells + [""] * (width - len(cells))
        elif len(problems) <= MOST_PROBLEMS_SHOWN:
            problems += bad_file(path, _misfit(cells, named, layout.separator), line).problems
    problems.raise_any()


def _misfit(cells: list[str], width: int, separator: str) -> str:
    if len(cells) == 1:
        return f'holds only "{cells[0][:40]}" where the header has {width} cells; remove it, or use the same separator'
    remedy = "give every column a cell, if only an empty one"
    if len(cells) > width:
        remedy = f"put quotes around a cell that holds {separator!r}" + ", such as a decimal comma" * (separator == ",")
    return f"has {len(cells)} cells where the header has {width}; {remedy}"
