"""From the store to the result tables, in the order of the points and a bounded piece at a time."""

from collections import Counter
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p2pstudy.base.columns import Column, text
from p2pstudy.base.progress import progress_bar
from p2pstudy.runner.record import parse_layout, unpacked
from p2pstudy.runner.store import Store
from p2pstudy.runner.table_files import TableFiles
from p2pstudy.study.columns import LEAD_COLUMNS, TIME_COLUMNS, TIMING_COLUMNS
from p2pstudy.study.plan import Plan

PIECE_ROWS = 30_000
PIECE_POINTS = 1_000
_TIMING = np.dtype([("phase", "U24"), ("seconds", float)])

Described = dict[str, dict[str, dict[str, str]]]


def describe_tables(plan: Plan, store: Store) -> Described:
    """Every table that the points gave, with each column's kind, unit and meaning."""
    lead, catalogue = _lead(plan), plan.columns
    given: dict[str, dict[str, Column]] = {}
    for layout in dict.fromkeys(store.layout(plan.key(run)) for run in range(len(plan))):
        for table, dtype in parse_layout(layout).items():
            for name in dtype.names or ():
                own = _column_name(name, dtype, catalogue[table], lead)
                given.setdefault(table, {})[own] = catalogue[table].get(own, text("Carried from the input table"))
    tables = {"runs": catalogue["runs"]}
    for table in filter(given.__contains__, catalogue):
        tables[table] = {name: given[table][name] for name in catalogue[table] if name in given[table]} | given[table]
    tables["timings"] = TIMING_COLUMNS
    units = plan.settings.units
    return {
        table: {name: column.described(units.power, units.money) for name, column in (lead | columns).items()}
        for table, columns in tables.items()
    }


def write_tables(
    plan: Plan, store: Store, tables: Described, folder: Path, progress: bool
) -> tuple[Counter[str], list[str]]:
    """Returns how many points have each status, and the warnings that solving them gave."""
    warnings: dict[str, None] = {}
    statuses: Counter[str] = Counter()
    lead, units, catalogue = _lead(plan), plan.settings.units, plan.columns
    with ExitStack() as stack:
        files = {name: TableFiles(folder / name, tables[name], plan.settings.output.formats, stack) for name in tables}
        details = {name: _Detail(file, lead, catalogue.get(name, {})) for name, file in files.items() if name != "runs"}
        for first in progress_bar("Writing", progress, range(0, len(plan), PIECE_POINTS)):
            rows = []
            for run in range(first, min(first + PIECE_POINTS, len(plan))):
                record, label = store.get(plan.key(run)), plan.label(run)
                values = (run, label.scenario, *label.swept, label.time, label.hours)[: len(lead)]
                own, seconds, lengths, said = record.read_head()
                statuses[own["status"]] += 1
                warnings |= dict.fromkeys(said)
                rows.append(dict(zip(lead, values, strict=True)) | own)
                rows[-1] |= {"power_unit": units.power, "money_unit": units.money}
                details["timings"].add(values, np.array(list(seconds.items()), _TIMING))
                for name, table in unpacked(record.layout, record.body, lengths).items():
                    details[name].add(values, table)
            runs = files["runs"]
            runs.write([{name: runs.typed(name, [row.get(name) for row in rows]) for name in runs.schema.names}])
        for detail in details.values():
            detail.flush()
    return statuses, list(warnings)


def _lead(plan: Plan) -> dict[str, Column]:
    swept = {axis.key: Column(plan.unit_of(axis.path), "A swept setting", axis.kind) for axis in plan.study.axes}
    return LEAD_COLUMNS | swept | (TIME_COLUMNS if plan.is_time_series else {})


def _column_name(name: str, dtype: np.dtype[np.void], known: dict[str, Column], lead: dict[str, Column]) -> str:
    """A user's column of text gives way to the runner's columns, and to any of the study's designs' numbers."""
    taken = name in lead or (name in known and dtype[name].kind == "S" and known[name].kind != "text")
    return f"input_{name}" if taken else name


class _Detail:
    """Gathers the points' rows of one table until they are worth a write."""

    def __init__(self, files: TableFiles, lead: dict[str, Column], known: dict[str, Column]) -> None:
        self._files, self._lead, self._known = files, lead, known
        self._points: list[tuple[tuple[Any, ...], np.dtype[np.void], int, bytes]] = []
        self._rows = 0

    def add(self, label: tuple[Any, ...], rows: NDArray[np.void]) -> None:
        for first in range(0, len(rows), PIECE_ROWS):
            part = rows[first : first + PIECE_ROWS]
            self._points.append((label, rows.dtype, len(part), part.tobytes()))
            self._rows += len(part)
            if self._rows >= PIECE_ROWS or len(self._points) >= PIECE_POINTS:
                self.flush()

    def flush(self) -> None:
        pieces = []
        for dtype, points in groupby(self._points, key=lambda point: point[1]):
            labels, _, lengths, bodies = zip(*points, strict=True)
            rows, point = np.frombuffer(b"".join(bodies), dtype), np.repeat(np.arange(len(labels)), lengths)
            columns = zip(self._lead, zip(*labels, strict=True), strict=True)
            piece = {name: self._files.typed(name, values).take(point) for name, values in columns}
            for name in dtype.names or ():
                own = _column_name(name, dtype, self._known, self._lead)
                piece[own] = self._files.typed(own, np.ascontiguousarray(rows[name]))
            pieces.append(piece)
        if pieces:
            self._files.write(pieces)
        self._points, self._rows = [], 0
