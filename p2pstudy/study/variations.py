"""Scenarios and sweeps: the changes that make one study many points."""

import json
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from p2pstudy.base.columns import Kind
from p2pstudy.base.errors import InputError, Problem, Problems, suggestion
from p2pstudy.base.limits import MAX_POINTS
from p2pstudy.study.settings import SECTIONS, Range
from p2pstudy.study.validation import shown, validated
from p2pstudy.study.yaml_reader import KeyPath

ONLY_SCENARIO = "default"
WHOLE_STEPS = 1e-9  # how far from whole a range's number of steps may be, for a step such as 0.3333333333333333


@dataclass(frozen=True)
class Change:
    path: KeyPath
    value: Any
    origin: KeyPath  # where the study writes it


@dataclass(frozen=True)
class Axis:
    key: str
    values: list[Any]

    @cached_property
    def path(self) -> KeyPath:
        return tuple(self.key.split("."))

    @cached_property
    def kind(self) -> Kind:
        given = [value for value in self.values if value is not None]
        if all(isinstance(value, bool) for value in given):
            return "flag"
        if all(isinstance(value, int | float) and not isinstance(value, bool) for value in given):
            return "integer" if all(isinstance(value, int) for value in given) else "number"
        return "text"

    @cached_property
    def leaves(self) -> set[KeyPath]:
        """The keys that its values set."""
        return {leaf for value in self.values for leaf in leaves(self.path, value)}

    def change(self, index: int) -> Change:
        return Change(self.path, self.values[index], ("sweep", self.key, str(index)))

    def label(self, index: int) -> Any:
        """The value as the result tables show it."""
        value = self.values[index]
        if self.kind != "text" or value is None:
            return value
        return json.dumps(value, default=str) if isinstance(value, list | dict | bool) else str(value)


def read_scenarios(scenarios: dict[str, dict[str, Any]]) -> dict[str, list[Change]]:
    problems = Problems()
    found: dict[str, list[Change]] = {}
    for name, changes in (scenarios or {ONLY_SCENARIO: {}}).items():
        found[name] = [Change(tuple(key.split(".")), value, ("scenarios", name, key)) for key, value in changes.items()]
        for key in changes:
            with problems.gathering():
                _check_key(key, f"scenarios.{name}.{key}")
    problems.raise_any()
    return found


def read_sweep(sweep: dict[str, Any]) -> list[Axis]:
    problems = Problems()
    axes = []
    for key, given in sweep.items():
        with problems.gathering():
            _check_key(key, f"sweep.{key}")
            axes.append(Axis(key, _values(key, given)))
    problems.raise_any()
    return axes


def leaves(path: KeyPath, value: Any) -> list[KeyPath]:
    if isinstance(value, dict):
        return [leaf for key, item in value.items() for leaf in leaves((*path, key), item)]
    return [path]


def _check_key(key: str, where: str) -> None:
    section = key.split(".")[0]
    if section not in SECTIONS:
        message = f"{key} cannot differ between the points of a study; {suggestion(section, SECTIONS)}"
        raise InputError(Problem(message, key=where))


def _values(key: str, given: Any) -> list[Any]:
    def refusal(words: str) -> InputError:
        return InputError(Problem(f"the sweep of {key} {words}", key=f"sweep.{key}"))

    if isinstance(given, list) and given:
        seen = Counter(json.dumps(float(value) if type(value) is int else value, default=str) for value in given)
        if len(seen) < len(given):
            raise refusal(f"has {seen.most_common(1)[0][0]} more than once; keep one")
        if key == "seed" and None in given:
            raise refusal("has a null; write 0 for the default seed")
        return given
    if isinstance(given, dict) and not {"from", "to", "step"} & set(given):
        raise refusal(f"holds keys; a sweep takes dotted keys, as in {key}.{next(iter(given), 'rate')}: [1, 2]")
    if not isinstance(given, dict):
        raise refusal(f"is {shown(given)}; it must be a list of values, or {{from: 1, to: 9, step: 2}}")
    validated(Range, given, ("sweep", key))
    start, end, step = (Decimal(repr(given[name])) for name in ("from", "to", "step"))
    steps = (end - start) / step
    if steps >= MAX_POINTS:
        raise refusal(f"has {steps:,.0f} values, over the limit of {MAX_POINTS:,} points; take a larger step")
    if steps < 0 or abs(steps - round(steps)) > WHOLE_STEPS:
        raise refusal(f"does not get from {start} to {end} in steps of {step}; both ends are included, so change one")
    kind = int if all(isinstance(value, int) for value in given.values()) else float
    return [*(kind(start + index * step) for index in range(round(steps))), kind(end)]
