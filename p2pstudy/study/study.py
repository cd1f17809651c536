"""A study whose own keys are valid, and the settings of each combination of its scenarios and sweep."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from math import prod
from typing import Any

from p2pstudy.base.errors import InputError, Place, Problem, Problems, bad_setting, listing, suggestion
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_POINTS
from p2pstudy.markets.contract import Setup
from p2pstudy.markets.registry import DESIGNS, design
from p2pstudy.study.document import Overrides, StudyLike, overridden, read_overrides, read_study
from p2pstudy.study.settings import SECTIONS, Seed, StudySettings
from p2pstudy.study.validation import shown, validated
from p2pstudy.study.variations import Axis, Change, leaves, read_scenarios, read_sweep
from p2pstudy.study.yaml_reader import KeyPath

Combination = tuple[str, tuple[int, ...]]
"""A scenario, and the position of a value on each axis."""


class Study:
    """`problems` holds what is wrong with its own keys; the rest is usable, so that all errors come at once."""

    def __init__(self, study: StudyLike, overrides: Overrides = ()) -> None:
        self.document = read_study(study)
        self.problems = Problems()
        self.scenarios, self.axes = read_scenarios({}), list[Axis]()
        self._forced: list[Change] = []
        self._section = lru_cache(256)(self._validated_section)
        found = Problems()
        for path, value in read_overrides(overrides):
            with found.gathering():
                self._set(path, value)
        own = {key: value for key, value in self.document.tree.items() if key not in SECTIONS}
        try:
            self.settings = validated(StudySettings, own, (), also=SECTIONS)
        except InputError as error:
            found += error.problems
            wrong = {key for key in own for problem in error.problems if f"{problem.key}.".startswith(f"{key}.")}
            self.settings = StudySettings.model_validate({key: own[key] for key in own if key not in wrong})
        with found.gathering():
            self.scenarios = read_scenarios(self.settings.scenarios)
        with found.gathering():
            self.axes = self._pinned(read_sweep(self.settings.sweep))
        if not found:
            found += self._clashes()
        self.problems += [self.located(problem) for problem in found]

    @property
    def size(self) -> int:
        return len(self.scenarios) * prod(len(axis.values) for axis in self.axes)

    def combination(self, number: int) -> Combination:
        """The last axis moves fastest, and scenarios slowest."""
        positions = []
        for axis in reversed(self.axes):
            number, position = divmod(number, len(axis.values))
            positions.append(position)
        return list(self.scenarios)[number], tuple(reversed(positions))

    def setup(self, combination: Combination) -> Setup[Any]:
        """Raises problems with their keys; `located` finds their lines."""
        scenario, positions = combination
        problems = Problems()
        sections: dict[str, Any] = {}
        for section in ("seed", "market", "network", "agents"):
            own = tuple(at if axis.path[0] == section else 0 for axis, at in zip(self.axes, positions, strict=True))
            try:
                name = sections["market"].design if "market" in sections else None
                sections[section] = self._section(section, (scenario, own), name)
            except InputError as error:
                problems += error.problems
        problems.raise_any()
        return Setup(**sections, units=self.settings.units)

    def located(self, problem: Problem, combination: Combination | None = None) -> Problem:
        if problem.place or not problem.key:
            return problem
        path = tuple(problem.key.split("."))
        for change in reversed(self._changes(combination) if combination else []):
            if any(_related(path, leaf) for leaf in leaves(change.path, change.value)):
                return replace(problem, place=self.document.place(change.origin + path[len(change.path) :]))
        written = [key for key in self.document.places if f"{problem.key}.".startswith(f"{'.'.join(key)}.")]
        return replace(problem, place=self.document.place(max(written, key=len, default=())))

    def _set(self, path: KeyPath, value: Any) -> None:
        places = {key: place for key, place in self.document.places.items() if not _within(key, path, value)}
        self.document.places = places | dict.fromkeys([path, *leaves(path, value)], Place("--set"))
        self.document.tree = overridden(self.document.tree, path, value)
        if path[0] in SECTIONS:
            self._forced.append(Change(path, value, path))

    def _pinned(self, axes: list[Axis]) -> list[Axis]:
        """`--set` on a swept key leaves that one value."""
        for change in self._forced:
            for leaf in leaves(change.path, change.value):
                value = change.value
                for key in leaf[len(change.path) :]:
                    value = value[key]
                axes = [Axis(axis.key, [value]) if axis.path == leaf else axis for axis in axes]
        return axes

    def _clashes(self) -> Problems:
        problems = Problems()
        forced = {leaf for change in self._forced for leaf in leaves(change.path, change.value)}
        for name, changes in self.scenarios.items():
            for change in changes:
                for leaf in leaves(change.path, change.value):
                    if leaf in forced:
                        warn(f"--set {'.'.join(leaf)} overrides what the scenarios say of it")
                    if any(
                        _related(leaf, swept) for axis in self.axes for swept in axis.leaves if len(swept) <= len(leaf)
                    ):
                        message = f"scenario {name} sets {'.'.join(leaf)}, and so does the sweep; keep one"
                        problems.append(Problem(message, self.document.place(change.origin)))
        for one, other in combinations(self.axes, 2):
            if any(_related(first, second) for first in one.leaves for second in other.leaves):
                problems.append(
                    Problem(
                        f"the sweeps of {one.key} and {other.key} set the same key; keep one", key=f"sweep.{other.key}"
                    )
                )
        if (baseline := self.settings.baseline) is not None and baseline not in self.scenarios:
            remedy = suggestion(baseline, self.scenarios)
            problems += bad_setting("baseline", f'is "{baseline}", which is no scenario; {remedy}').problems
        if self.size > MAX_POINTS:
            raise InputError(self.located(too_many_points(self.size)))
        return problems

    def _changes(self, combination: Combination) -> list[Change]:
        scenario, positions = combination
        swept = [axis.change(at) for axis, at in zip(self.axes, positions, strict=True)]
        return [*self.scenarios[scenario], *swept, *self._forced]

    def _tree(self, section: str, combination: Combination) -> Any:
        tree = self.document.tree
        for change in self._changes(combination):
            if change.path[0] == section:
                tree = overridden(tree, change.path, change.value)
        return tree.get(section)

    def _validated_section(self, section: str, combination: Combination, name: str | None) -> Any:
        tree = self._tree(section, combination)
        if section == "seed":
            return validated(Seed, {} if tree is None else {"seed": tree}, ()).seed
        if section == "market":
            return validated(design(_design_name(tree)).settings, tree, (section,))
        if name is None:  # the market section is wrong, which need not hide what is wrong here
            name = _design_name(self._tree("market", combination))
        return validated(getattr(design(name), section), {} if tree is None else tree, (section,))


def too_many_points(count: int) -> Problem:
    return Problem(f"the study has {count:,} points, over the limit of {MAX_POINTS:,}; split it", key="sweep")


def _design_name(market: Any) -> str:
    name = market.get("design") if isinstance(market, dict) else None
    if not isinstance(name, str) or name not in DESIGNS:
        found = "is missing" if name is None else f"is {shown(name)}"
        raise bad_setting("market.design", f"{found}; it must be {listing(DESIGNS, last='or')}")
    return name


def _related(one: KeyPath, other: KeyPath) -> bool:
    return one[: len(other)] == other[: len(one)]


def _within(key: KeyPath, path: KeyPath, value: Any) -> bool:
    return any(key[: len(leaf)] == leaf for leaf in leaves(path, value))
