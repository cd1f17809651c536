"""One result table as CSV and Parquet files, written piece by piece."""

import json
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from p2pstudy.base.escaping import escaped, escaped_column
from p2pstudy.base.results import ARROW_TYPES


class TableFiles:
    """`columns` gives each column's kind, unit and meaning."""

    def __init__(self, stem: Path, columns: dict[str, dict[str, str]], formats: list[Any], stack: ExitStack) -> None:
        fields = [
            pa.field(name, ARROW_TYPES[about["kind"]], metadata={"unit": about["unit"], "meaning": about["meaning"]})
            for name, about in columns.items()
        ]
        units = {name: about["unit"] for name, about in columns.items() if about["unit"]}
        self.schema = pa.schema(fields, metadata={"units": json.dumps(units)})
        self._csv = self._parquet = None
        if "csv" in formats:
            self._header = pa.schema([field.with_name(escaped(field.name)) for field in fields])
            self._csv = stack.enter_context(pyarrow.csv.CSVWriter(stem.with_suffix(".csv"), self._header))
        if "parquet" in formats:
            repetitive = [field.name for field in fields if field.type != pa.float64()]
            writer = pyarrow.parquet.ParquetWriter(
                stem.with_suffix(".parquet"), self.schema, use_dictionary=repetitive, write_statistics=["run"]
            )
            self._parquet = stack.enter_context(writer)
        self._thread = stack.enter_context(ThreadPoolExecutor(1))  # Arrow formats one piece while the next is gathered
        self._under_way: Future[None] | None = None
        stack.callback(self._wait)

    def typed(self, name: str, values: Any) -> Any:
        """A column in its type, with nulls for what does not exist."""
        kind = self.schema.field(name).type
        if kind == pa.string():
            column = pa.array(values).cast(kind)
            return pc.if_else(pc.equal(column, ""), pa.scalar(None, kind), column)
        numbers = np.array(values, float)
        return pa.array(numbers + 0.0, mask=~np.isfinite(numbers)).cast(kind)  # adding 0 turns -0 into 0

    def write(self, pieces: list[dict[str, Any]]) -> None:
        """Each piece holds typed columns; those that it lacks are empty."""
        tables = [
            pa.table(
                [piece[f.name] if f.name in piece else pa.nulls(len(piece["run"]), f.type) for f in self.schema],
                schema=self.schema,
            )
            for piece in pieces
        ]
        self._wait()
        self._under_way = self._thread.submit(self._append, tables)

    def _wait(self) -> None:
        under_way, self._under_way = self._under_way, None
        if under_way:
            under_way.result()

    def _append(self, tables: list[Any]) -> None:
        table = pa.concat_tables(tables).combine_chunks()
        if self._parquet and len(table):
            self._parquet.write_table(table)
        if self._csv:
            columns = [escaped_column(column) if column.type == pa.string() else column for column in table.columns]
            self._csv.write_table(pa.table(columns, schema=self._header))
