"""A pandapower JSON file as plain values.

pandapower's own decoder imports the modules that a file names, and reads the files that it names. It is never
called: the tables are taken out here, and a file that asks for more than a net needs is refused.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from p2pstudy.base.errors import InputError, bad_file
from p2pstudy.base.tables.cells import check_cell_count

_PACKAGES = ("pandapower", "pandas", "numpy", "geopandas", "geojson", "shapely", "networkx")
_BUILTINS = ("tuple", "set", "frozenset", "complex")


@dataclass(frozen=True)
class SavedTable:
    columns: list[Any]
    index: list[Any]
    data: list[list[Any]]


def screened_json(text: str, path: Path) -> dict[str, Any]:
    """The net's parts by name: a `SavedTable` for each table, and plain values for the rest."""
    try:
        root = _Screen(path).parsed(text)
    except json.JSONDecodeError as error:
        raise bad_file(
            path, f"is not valid JSON ({error.msg}); save the net again with to_json", error.lineno
        ) from None
    except (RecursionError, ValueError):
        raise bad_file(path, "nests too deep, or has numbers too long, to be a net; save it with to_json") from None
    if not isinstance(root, dict) or not isinstance(root.get("bus"), SavedTable):
        raise bad_file(path, "is not a pandapower net; save one with to_json, from pandapower 2 or later")
    return root


class _Screen:
    def __init__(self, path: Path) -> None:
        self._path = path

    def parsed(self, text: str) -> Any:
        return json.loads(text, object_hook=self._plain)

    def _plain(self, saved: dict[str, Any]) -> Any:
        if "_module" not in saved:
            return saved
        module, kind, content = str(saved["_module"]), str(saved.get("_class")), saved.get("_object")
        if module.split(".")[0] not in _PACKAGES and not (module == "builtins" and kind in _BUILTINS):
            remedy = "remove that object, most likely a controller, and save the net again"
            raise bad_file(self._path, f'names "{module}.{kind}" to import, which is no part of pandapower; {remedy}')
        if isinstance(content, str) and content.lstrip()[:1] in ("{", "["):  # JSON within JSON
            try:
                content = self.parsed(content)
            except json.JSONDecodeError:
                raise self._damaged() from None
        if kind == "DataFrame":
            return self._table(content)
        return content if kind == "pandapowerNet" or module in ("numpy", "builtins") else None

    def _table(self, content: Any) -> SavedTable:
        if isinstance(content, str):
            raise bad_file(
                self._path, f'names the file "{content[:200]}" in place of a table; save the net with to_json'
            )
        if not isinstance(content, dict):
            raise self._damaged()
        if set(content) == {"columns", "index", "data"} and all(isinstance(part, list) for part in content.values()):
            check_cell_count(self._path, len(content["index"]) * len(content["columns"]))
            return SavedTable(**content)
        if not all(isinstance(column, dict) for column in content.values()):
            raise self._damaged()
        index = list(dict.fromkeys(row for column in content.values() for row in column))  # saved column by column
        check_cell_count(self._path, len(index) * len(content))
        return SavedTable(list(content), index, [[column.get(row) for column in content.values()] for row in index])

    def _damaged(self) -> InputError:
        return bad_file(self._path, "has a damaged table; save the net again with to_json")
