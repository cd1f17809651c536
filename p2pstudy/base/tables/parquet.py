"""Parquet files. Rows are counted as in a spreadsheet, with the header as row 1."""

import io
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from p2pstudy.base.errors import bad_file
from p2pstudy.base.input_log import check_unpacked
from p2pstudy.base.tables.cells import Layout, Row, Stored, check_cell_count, trimmed


def parquet_layouts(content: bytes, path: Path) -> list[Layout]:
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_cell_count(path, about.num_rows * about.num_columns)
        check_unpacked(path, sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
        rows = _rows(file, path)
    except (pa.ArrowException, OSError) as error:
        raise bad_file(path, f"cannot be read as a flat Parquet table ({error}); write it again") from error
    return [Layout(partial(iter, rows))]


def _rows(file: Any, path: Path) -> list[Row]:
    header = file.schema_arrow.names
    kept = [at for at, name in enumerate(header) if not name.startswith("__index_level_")]  # a data frame's row labels
    rows, size = [[trimmed(header[at]) for at in kept]], 0
    for batch in file.iter_batches(1000):
        check_unpacked(path, size := size + batch.nbytes)  # a repeated value is stored once, and grows as it is read
        rows += map(list, zip(*(_as_text(batch.column(at)) for at in kept), strict=True))
    return [(line, row) for line, row in enumerate(rows, start=1) if any(row)]


def _as_text(column: Any) -> list[str]:
    is_number = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    cell = Stored if is_number else trimmed
    return ["" if value is None else cell(value) for value in column.cast(pa.string()).to_pylist()]
