"""A target on the columns of `runs`, such as "max_loading <= 1 and ac_v_min >= 0.95"."""

import operator
import re
from dataclasses import dataclass
from typing import Any

from p2pstudy.base.columns import Column
from p2pstudy.base.errors import bad_file, suggestion

ROUNDING = 1e-9  # a value this near the level is the level, so that a solver's last digits decide no target
_TESTS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq, "<": operator.lt, ">": operator.gt}
_CONDITION = re.compile(r"\s*(\w+)\s*(<=|>=|==|<|>)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|true|false)\s*")


@dataclass(frozen=True)
class Condition:
    column: str
    test: str
    level: float

    def holds(self, value: float) -> bool:
        return _TESTS[self.test](value, self.level)

    def shortfall(self, value: float) -> float:
        """How far it is from holding, relative to the level; below 0 with room to spare."""
        gap = {"<": value - self.level, ">": self.level - value, "=": abs(value - self.level)}[self.test[0]]
        return gap / (abs(self.level) or 1.0)

    def worst(self, rows: list[dict[str, Any]]) -> float:
        """The value of the point that is furthest from the target; NaN if any point has none."""
        values = [float("nan") if row.get(self.column) is None else float(row[self.column]) for row in rows]
        worst = next((value for value in values if value != value), max(values, key=self.shortfall))
        return self.level if abs(self.shortfall(worst)) < ROUNDING else worst


def read_target(text: str, columns: dict[str, Column]) -> list[Condition]:
    numeric = [name for name, column in columns.items() if column.kind != "text"]
    conditions = []
    for part in re.split(r"\band\b", text):
        if not (found := _CONDITION.fullmatch(part)):
            raise bad_file(
                "--until", f'"{part.strip()}" must be a column, a comparison and a number: "max_loading <= 1"'
            )
        column, test, level = found.groups()
        if column not in numeric:
            raise bad_file("--until", f"{column} is no number of the runs table; {suggestion(column, numeric)}")
        if test == "==" and columns[column].kind == "number" and float(level in ("true", "false") or level) != 0:
            raise bad_file("--until", f"{column} will hardly ever be exactly {level}; use <= or >=")
        conditions.append(Condition(column, test, float({"true": 1, "false": 0}.get(level, level))))
    return conditions
