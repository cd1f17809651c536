"""From a file to a `Table` of cells."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from p2pstudy.base.errors import bad_file, listing
from p2pstudy.base.tables.table import Table
from p2pstudy.base.text import read_text


def find_table(folder: Path, stem: str) -> Path | None:
    """The table called `stem` in a folder of tables."""
    path = folder / f"{stem}.csv"
    return path if path.exists() else None


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Columns in `required` and `optional` go by those names; any other keeps its header as written."""
    reader = csv.reader(io.StringIO(read_text(path)))
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if any(row)]
    header = rows[0][1] if rows else []
    if missing := [name for name in required if name not in header]:
        raise bad_file(path, f"has no column {listing(missing)}; its header must name {listing(required, 12)}", 1)
    for line, row in rows:
        if len(row) != len(header):
            raise bad_file(path, f"has {len(row)} cells where the header has {len(header)}", line)
    cells = {name: [row[index] for _, row in rows[1:]] for index, name in enumerate(header)}
    return Table(path, [line for line, _ in rows[1:]], cells, (*required, *optional))
