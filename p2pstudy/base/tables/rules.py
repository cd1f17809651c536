"""Columns of a user's table whose values must keep a rule."""

from collections.abc import Callable, Sequence

import numpy as np

from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Flags, Floats, Names
from p2pstudy.base.tables.table import Table

HIGHEST_PER_UNIT = 2.0  # a voltage above this was meant in kV or per cent

Rule = tuple[Callable[[Floats], Flags], str]
"""Which values are wrong, and the words that say so."""
POSITIVE: Rule = (lambda values: values <= 0, "it must be above 0")
NOT_NEGATIVE: Rule = (lambda values: values < 0, "it cannot be negative")
SHARE: Rule = (lambda values: (values < 0) | (values > 1), "it must lie between 0 and 1")
OPEN_SHARE: Rule = (lambda values: (values <= 0) | (values >= 1), "it must lie above 0 and below 1")
POWER_FACTOR: Rule = (lambda values: (values <= 0) | (values > 1), "it must be above 0 and at most 1")
PER_UNIT: Rule = (lambda values: np.isfinite(values) & (values > HIGHEST_PER_UNIT), "it is per unit, as in 1.05")


def number_column(table: Table, column: str, rule: Rule, default: float | None = None) -> Floats:
    values = table.numbers(column, default)
    check_rule(table, column, values, rule)
    return values


def check_rule(table: Table, column: str, values: Floats, rule: Rule) -> None:
    """For values that are already read. NaN keeps every rule."""
    table.reject(rule[0](values), lambda row: f"{column} is {values[row]:g}; {rule[1]}")


def choice_column(table: Table, column: str, choices: Sequence[str], default: str | None = None) -> Names:
    """One of `choices`, in any letter case and with spaces, hyphens or underscores; "" beside a complaint."""
    given, proper = table.text(column, default), {_loosely(choice): choice for choice in choices}
    found = np.array([proper.get(_loosely(word), "") for word in given.tolist()], np.str_)
    wrong = (found == "") & (given != "")
    table.reject(wrong, lambda row: f'{column} is "{given[row]}"; it must be {listing(choices, last="or")}')
    return found


def voltage_limit_columns(table: Table) -> tuple[Floats, Floats]:
    low, high = number_column(table, "v_min", PER_UNIT, -np.inf), number_column(table, "v_max", PER_UNIT, np.inf)
    table.reject(low > high, lambda row: f"v_min {low[row]:g} is above v_max {high[row]:g}; swap them")
    return low, high


def _loosely(word: str) -> str:
    return word.lower().replace("-", "_").replace(" ", "_")
