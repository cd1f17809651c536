"""Parquet files. Rows are counted as in a spreadsheet, with the header as row 1."""

import io
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from p2pstudy.base.errors import bad_file
from p2pstudy.base.input_log import check_unpacked
from p2pstudy.base.tables.cells import Layout, Row, Stored, check_cell_count, trimmed

_BATCH_ROWS = 8192


def parquet_layouts(content: bytes, path: Path) -> list[Layout]:
    return [Layout(text_rows(arrow_table(content, path)).__iter__)]


def arrow_table(content: bytes, path: Path) -> Any:
    """A data frame's row labels are left out, unless they are times; those come first, and have no header."""
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_cell_count(path, about.num_rows * about.num_columns)
        check_unpacked(path, sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
        batches, size = [], 0
        for batch in file.iter_batches(_BATCH_ROWS):
            check_unpacked(path, size := size + batch.nbytes)  # a repeated value is stored once, and grows when read
            batches.append(batch)
        table = pa.Table.from_batches(batches, file.schema_arrow)
        text_rows(table.slice(0, 1))  # fails for a column of lists or records
    except (pa.ArrowException, OSError) as error:
        raise bad_file(path, f"cannot be read as a flat Parquet table ({error}); write it again") from error
    labels = [at for at, name in enumerate(table.column_names) if name.startswith("__index_level_")]
    times = [at for at in labels if pa.types.is_temporal(table.schema.types[at])]
    kept = [at for at in range(table.num_columns) if at not in labels]
    return table.select(times + kept).rename_columns([""] * len(times) + [table.column_names[at] for at in kept])


def text_rows(table: Any) -> list[Row]:
    rows = [list(map(trimmed, table.column_names)), *map(list, zip(*map(_as_text, table.columns), strict=True))]
    return [(line, row) for line, row in enumerate(rows, start=1) if any(row)]


def _as_text(column: Any) -> list[str]:
    is_number = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    cell = Stored if is_number else trimmed
    return ["" if value is None else cell(value) for value in column.cast(pa.string()).to_pylist()]
