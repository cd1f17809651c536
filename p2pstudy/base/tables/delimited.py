"""CSV and its kin."""

import csv
import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from p2pstudy.base.errors import bad_file
from p2pstudy.base.tables.cells import Layout, Row, check_cell_count, trimmed

SEPARATORS = ",;\t|"


def delimited_layouts(text: str, path: Path) -> list[Layout]:
    """The separator is the one that makes the header readable, so decimal commas cannot mislead it."""
    check_cell_count(path, text.count("\n") + max(map(text.count, SEPARATORS)))
    present = [separator for separator in SEPARATORS if separator in text] or [","]
    return [Layout(partial(_rows, text, separator, path), separator) for separator in present]


def _rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    # Strict, or a quote that is never closed would swallow the rows below it.
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if any(cells := list(map(trimmed, row))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        remedy = 'put the whole cell in quotes, and double those within it, as in "5"" pipe"'
        raise bad_file(path, f"has a quote that does not close at the end of its cell; {remedy}", line) from None
