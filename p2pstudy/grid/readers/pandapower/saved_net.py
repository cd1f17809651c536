"""From the tables of a saved pandapower file to a net of the present version."""

import json
from contextlib import suppress
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import convert_format, create_empty_network

from p2pstudy.base.errors import InputError, Problems, bad_file
from p2pstudy.base.tables.workbook import Sheet, read_sheets
from p2pstudy.grid.readers.pandapower.screening import SavedTable

_SETTINGS = {"version": str, "format_version": str, "f_hz": float, "sn_mva": float, "sn_kva": float}
_TEXT = ("name", "zone", "geo")
_FLAGS = ("in_service", "closed", "slack")
_NUMBER_ENDINGS = ("_mw", "_mvar", "_mva", "_pu", "_mw2", "_percent", "_degree", "_ka", "_pos")


def workbook_parts(content: bytes, path: Path) -> dict[str, Any]:
    """The parts of a net that was saved as a workbook, in the form that `screened_json` gives.

    pandapower's `from_excel` would decode JSON in cells, and read the name NA as missing.
    """
    sheets = read_sheets(content, path, hidden_too=True)
    parts: dict[str, Any] = {name: _table(sheet) for name, sheet in sheets.items() if sheet}
    if "bus" not in parts or "parameters" not in parts:
        remedy = "save one with to_excel, or put buses.xlsx and lines.xlsx in a folder and name that"
        raise bad_file(path, f"is not a pandapower net, having no sheets bus and parameters; {remedy}")
    for name in ("parameters", "user_pf_options"):
        if table := parts.get(name):
            parts[name] = _values_by_name(table)
    if (version := str(parts["parameters"].get("version"))).startswith(("0.", "1.")) or version == "1":
        remedy = "open it with from_excel in pandapower 2, and save it again"
        raise bad_file(path, f"is a workbook of pandapower {version}, which is too old to be read here; {remedy}")
    return parts | parts.pop("parameters")


def _values_by_name(table: SavedTable) -> dict[str, Any]:
    """A sheet of settings has a column for each, or in older workbooks a row for each."""
    if len(table.columns) == 1 and all(isinstance(name, str) for name in table.index):
        return {name: row[0] for name, row in zip(table.index, table.data, strict=True)}
    return dict(zip(table.columns, table.data[0], strict=True)) if table.data else {}


def net_of(parts: dict[str, Any], path: Path) -> Any:
    net, problems = deepcopy(_empty_net()), Problems()
    for name, part in parts.items():
        if name == "res_bus":
            with suppress(InputError, AttributeError, ValueError):  # it only offers a start to the power flow
                net[name] = _frame(part, net[name], name, path).groupby(level=0).first()
        if name.startswith(("_", "res_")) or (isinstance(part, SavedTable) and not part.index):
            continue
        if isinstance(part, SavedTable):
            with problems.gathering():
                net[name] = _frame(part, net.get(name), name, path)
        elif name in _SETTINGS:
            net[name] = _SETTINGS[name](part)
        elif name == "user_pf_options" and isinstance(part, dict):
            net[name] = part
        elif isinstance(net.get(name), pd.DataFrame):
            problems += bad_file(path, f"has something other than a table as {name}; save the net again").problems
    problems.raise_any()
    if "version" in parts and "format_version" not in parts:
        net.format_version = net.version
    controllers, net["controller"] = net.controller, net.controller.iloc[:0]  # their objects were not decoded
    net.pop("line_geodata", None)
    places = net.pop("bus_geodata", None)
    convert_format(net, drop_invalid_geodata=True)
    net["controller"] = controllers
    if places is not None and {"x", "y"} <= set(places):
        points = [json.dumps({"coordinates": [x, y]}) for x, y in zip(places.x, places.y, strict=True)]
        net.bus["geo"] = pd.Series(points, places.index, object)
    return net


@cache
def _empty_net() -> Any:
    """An empty net, which is kept since making one takes longer than converting a feeder."""
    return create_empty_network(add_stdtypes=False)


def _table(sheet: Sheet) -> SavedTable:
    header, *rows = sheet.values()
    return SavedTable(header[1:], [row[0] for row in rows], [row[1:] for row in rows])


def _frame(saved: SavedTable, empty: Any, name: str, path: Path) -> Any:
    """A saved table with the types of pandapower's `empty` one. Casting alone would make True of the text "false"."""
    frame = pd.DataFrame(saved.data, saved.index, saved.columns, dtype=object)
    frame = frame.loc[:, frame.columns.notna()]
    with suppress(TypeError, ValueError):
        frame.index = frame.index.astype("int64")
    types = empty.dtypes if isinstance(empty, pd.DataFrame) else {}
    for column in frame.columns:
        cells, kind = frame[column], types[column].kind if column in types else "O"
        if column == "geo":
            frame[column] = cells.map(_geo)
        elif kind == "b" or column in _FLAGS:
            wrong = ~cells.isin([True, False]) & (cells.notna() | (column in _FLAGS[:2]))
            _refuse(cells[wrong], f"{name} {{}} has {column}", "true or false", path)
            frame[column] = cells.eq(True) | (cells.isna() & ((name, column) == ("gen", "controllable")))
        elif kind in "fiu" or (empty is not None and str(column).endswith(_NUMBER_ENDINGS)):
            numbers = pd.to_numeric(cells, errors="coerce").astype(float)
            _refuse(cells[numbers.isna() & cells.notna()], f"{name} {{}} has {column}", "a number", path)
            frame[column] = numbers.astype("int64") if kind in "iu" and (numbers % 1 == 0).all() else numbers
        elif column not in _TEXT:
            frame[column] = cells.infer_objects()
    return frame


def _refuse(cells: Any, subject: str, wanted: str, path: Path) -> None:
    if len(cells):
        found = "empty" if pd.isna(cells.iloc[0]) else f'"{cells.iloc[0]}"'
        raise bad_file(path, f"{subject.replace('{}', str(cells.index[0]))} {found}; it must be {wanted}")


def _geo(cell: Any) -> str | None:
    """GeoJSON text. Files hold it as an object, as text, or in workbooks as text within text."""
    with suppress(ValueError, RecursionError):
        while isinstance(cell, str):
            cell = json.loads(cell)
    return json.dumps(cell) if isinstance(cell, dict) else None
