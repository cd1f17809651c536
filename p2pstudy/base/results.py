"""Saved results are read back as DataFrames, and their welfare is made comparable."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.dataset

from p2pstudy.base.errors import bad_file, listing
from p2pstudy.base.escaping import restored_column
from p2pstudy.base.folder import ResultFolder

ARROW_TYPES = {"number": pa.float64(), "integer": pa.int64(), "flag": pa.bool_(), "text": pa.string()}


class Results(Mapping[str, pd.DataFrame]):
    """The tables of a study by name: `results["agents"]`, or `results.agents`."""

    def __init__(self, folder: Path) -> None:
        self._folder = ResultFolder(folder)
        self._tables: dict[str, pd.DataFrame] = {}
        self.derived: dict[Any, Any] = {}  # what the report has worked out from the tables, so that it does so once
        self.folder = self._folder.path
        self.manifest: dict[str, Any] = self._folder.manifest()

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self.read(name)
        return self._tables[name]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name in ("manifest", "derived") or name not in self:
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: object) -> bool:
        return name in self.manifest["tables"]

    def __iter__(self) -> Iterator[str]:
        return iter(self.manifest["tables"])

    def __len__(self) -> int:
        return len(self.manifest["tables"])

    def __repr__(self) -> str:
        return f"<Results of {self.manifest['name']}: {listing(self, 12)}>"

    def in_memory(self) -> Self:
        """Reads every table now, so that a later run into the same folder does not change them."""
        for name in self:
            self[name]
        return self

    def columns(self, table: str) -> dict[str, dict[str, str]]:
        """Returns each column's `unit`, `meaning` and `kind`, and its `words` for a reader where it has any."""
        return self.manifest["tables"].get(table, {})

    def read(self, table: str, runs: Sequence[int] | None = None, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Reads part of a table, without holding the rest in memory."""
        try:
            source, from_csv = self._source(table)
            return _to_pandas(source.to_table(columns=columns, **_only(runs)), from_csv)
        except (OSError, pa.ArrowException) as error:
            raise bad_file(self.folder, f"has a damaged {table} table ({error}); run the study again") from error

    def pieces(self, table: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Reads a table in pieces of bounded size."""
        source, from_csv = self._source(table)
        for batch in source.to_batches(columns=columns, batch_readahead=1, use_threads=False):
            yield _to_pandas(pa.Table.from_batches([batch]), from_csv)

    def _source(self, table: str) -> tuple[Any, bool]:
        if table not in self:
            raise KeyError(table)
        parquet = self._folder.file(f"{table}.parquet")
        if parquet.name in self.manifest["files"] and parquet.exists():
            return pyarrow.dataset.dataset(parquet, format="parquet"), False
        types = {name: ARROW_TYPES[column["kind"]] for name, column in self.columns(table).items()}
        form = pyarrow.dataset.CsvFileFormat(
            read_options=pyarrow.csv.ReadOptions(column_names=list(types), skip_rows_after_names=1),
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True),
        )
        return pyarrow.dataset.dataset(self._folder.file(f"{table}.csv"), format=form), True


def _only(runs: Sequence[int] | None) -> dict[str, Any]:
    if runs is None:
        return {}
    wanted, run = pa.array(list(runs), pa.int64()), pyarrow.dataset.field("run")
    within = (run >= min(runs, default=0)) & (run <= max(runs, default=-1))  # lets Parquet skip row groups
    return {"filter": within & run.isin(wanted), "batch_readahead": 1, "use_threads": False}


def _to_pandas(table: Any, from_csv: bool) -> pd.DataFrame:
    if from_csv:
        columns = [restored_column(column) if column.type == pa.string() else column for column in table.columns]
        table = pa.table(columns, names=table.column_names)
    return table.to_pandas()


WELFARE_COLUMNS = ("net_welfare", "welfare", "cost", "added_losses", "loss_price")
SAME_PRICE = 1e-12
"""Two prices of losses that differ by less than this differ by the rounding of a mean alone."""


def comparable_welfare(one: pd.DataFrame, other: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Returns the welfare of two sets of rows of `runs`, which are compared row by row.

    It is `net_welfare` where losses have a price outside the market, else `welfare`, and else minus `cost`.
    Where two differ in the price of losses, both are valued at the higher. Otherwise a charge would seem to cost what
    its baseline merely does not count.
    """
    sides = [runs.reindex(columns=WELFARE_COLUMNS).astype(float) for runs in (one, other)]
    price = np.fmax(*(side["loss_price"] for side in sides))

    def welfare(side: pd.DataFrame) -> pd.Series:
        dearer = price - side["loss_price"]
        net = side["net_welfare"].where(side["loss_price"].notna(), side["welfare"].fillna(-side["cost"]))
        return net - (dearer * side["added_losses"]).where(dearer > SAME_PRICE, 0)

    return welfare(sides[0]), welfare(sides[1])
