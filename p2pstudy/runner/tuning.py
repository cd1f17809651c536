"""The least value of one setting that meets a target: a scan, since the answer need not be monotone, then bisection."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from p2pstudy.base.errors import InputError, Place, bad_file
from p2pstudy.base.frozen import Floats
from p2pstudy.base.progress import progress_bar
from p2pstudy.base.results import WELFARE_COLUMNS, comparable_welfare
from p2pstudy.runner.backlog import Backlog
from p2pstudy.runner.dispatch import Dispatcher
from p2pstudy.runner.store import open_stores
from p2pstudy.runner.target import Condition, read_target
from p2pstudy.study.document import Overrides, StudyLike, read_overrides
from p2pstudy.study.plan import Plan
from p2pstudy.study.settings import SECTIONS

DIGITS = 4  # the answer is found to this many digits of the range
INTERPOLATIONS = 4  # after these, the target is taken to have jumps, and its stretch is halved


@dataclass(frozen=True)
class Trial:
    """One value, at every seed and time step: the target must hold at all of them."""

    value: float
    reached: dict[str, float]  # the target's columns, each at its worst point, and a community's saving
    met: bool
    shortfall: float
    runs: pd.DataFrame
    weight: Floats  # of each of those rows, to add up over time and average over seeds
    failure: str  # of the first point that is not ok
    trades: bool  # False if nothing is traded at any of them
    grid_holds: bool | None  # whether the AC replay keeps every limit at all of them; None if a point failed


@dataclass(frozen=True)
class Tuned:
    keys: dict[str, Any]  # the scenario and the other swept values
    best: Trial  # the least value that meets the target, or else the closest to it
    start: Trial  # at the lower end

    def welfare(self) -> tuple[float, float]:
        """At the best value and at the lower end; NaN if either has a point that is not ok."""
        if self.best.failure or self.start.failure:
            return math.nan, math.nan
        best, start = comparable_welfare(self.best.runs, self.start.runs)
        return best.to_numpy() @ self.best.weight, start.to_numpy() @ self.start.weight


class Tuning:
    def __init__(
        self, study: StudyLike, key: str, low: float, high: float, target: str, overrides: Overrides = ()
    ) -> None:
        if not -math.inf < low < high < math.inf:
            raise bad_file("--between", f"is {low:g} {high:g}; give the lower end first")
        if key.split(".")[0] not in SECTIONS[1:]:
            raise bad_file("--vary", f"is {key}; name a number under network, agents or market")
        self.key, self._study, self._read = key, study, False
        self.warnings: dict[str, None] = {}
        self._overrides = {".".join(path): value for path, value in read_overrides(overrides)}
        self._plan = lru_cache(4)(self._plan_at)
        self._decimals = self._resolution(low, high)
        self._ends = math.ceil(round(low * 10**self._decimals, 6)), math.floor(round(high * 10**self._decimals, 6))
        self.plan = self._plan(self._value(self._ends[0]))
        self._plan(self._value(self._ends[1]))
        self.conditions: list[Condition] = read_target(target, self.plan.columns["runs"])
        self.groups: dict[str, list[int]] = {}
        for run in range(len(self.plan)):
            self.groups.setdefault(json.dumps(self._keys(run)), []).append(run)

    def results(self, scan: int, jobs: int | None = None, progress: bool = False) -> Iterator[Tuned]:
        """Each value's points go to workers as a run's do, and successive values share the parts that are equal."""
        with (
            TemporaryDirectory() as scratch,
            open_stores(Path(scratch), fresh=False) as (points, parts),
            closing(Dispatcher(jobs, self.plan.settings.time_limit)) as dispatcher,
            progress_bar("Values tried", progress) as bar,
        ):

            def solve(plan: Plan, runs: list[int]) -> list[dict[str, Any]]:
                dispatcher.solve(Backlog(plan, runs, points, parts, keep_parts=True))
                bar.update()
                return [points.get(plan.key(run)).read_head().runs for run in runs]

            for runs in self.groups.values():
                trial = cache(partial(self._trial, solve, runs))
                best = trial(_least(trial, *self._ends, max(scan, 2)))
                yield Tuned(self._keys(runs[0]), best, trial(self._ends[0]))

    def _keys(self, run: int) -> dict[str, Any]:
        label = self.plan.label(run)
        swept = zip((axis.key for axis in self.plan.study.axes), label.swept, strict=True)
        return {"scenario": label.scenario, **{key: value for key, value in swept if key not in ("seed", self.key)}}

    def _plan_at(self, value: float) -> Plan:
        changes = {**self._overrides, "output.tables": [], self.key: value}
        try:
            plan = Plan(self._study, changes, reread=not self._read)
        except InputError as error:
            varied = Place("--vary")
            raise InputError(
                *(replace(one, place=varied) if one.key == self.key else one for one in error.problems)
            ) from None
        self._read = True
        self.warnings |= plan.input_log.warnings
        return plan

    def _resolution(self, low: float, high: float) -> int:
        """In decimals; none for a setting that takes only whole numbers."""
        try:
            self._plan_at(float(low))
        except InputError:
            if low != round(low):
                raise
            self._plan_at(round(low))
            return 0
        return max(0, DIGITS - math.floor(math.log10(high - low)))

    def _value(self, step: int) -> float:
        return round(step / 10**self._decimals, self._decimals) if self._decimals else step

    def _trial(self, solve: Callable[[Plan, list[int]], list[dict[str, Any]]], runs: list[int], step: int) -> Trial:
        plan = self._plan(self._value(step))
        rows = solve(plan, runs)
        failures = [f"{row['status']}: {row['message']}" for row in rows if row["status"] != "ok"]
        worst = [(condition, math.nan if failures else condition.worst(rows)) for condition in self.conditions]
        hours = np.array([plan.label(run).hours or 1.0 for run in runs])
        weight = hours / len({plan.setup(run).seed for run in runs})
        reached = {condition.column: value for condition, value in worst}
        if all(row.get("saving") is not None for row in rows):  # what is left for a community's households
            reached.setdefault("saving", weight @ [row["saving"] for row in rows])
        return Trial(
            self._value(step),
            reached,
            all(condition.holds(value) for condition, value in worst),
            float(np.nan_to_num(np.max([condition.shortfall(value) for condition, value in worst]), nan=np.inf)),
            pd.DataFrame(rows).reindex(columns=WELFARE_COLUMNS),
            weight,
            "".join(failures[:1]),
            any(row.get("volume") != 0 for row in rows),
            None if failures else all(row.get("ac_converged") and not row["ac_violations"] for row in rows),
        )


def _first_met(trial: Callable[[int], Trial], below: int, step: int) -> int:
    """Narrows a stretch whose upper end meets the target. A smooth target needs only a few interpolations."""
    tries = 0
    while step - below > 1:
        lacking, spare, middle = trial(below).shortfall, -trial(step).shortfall, (below + step) // 2
        if (tries := tries + 1) <= INTERPOLATIONS and 0 < lacking < math.inf and (spare > 0 or tries <= 2):
            middle = min(math.ceil(below + (step - below) * lacking / (lacking + spare)), step - 1)
        below, step = (below, middle) if trial(middle).met else (middle, step)
    return step


def _least(trial: Callable[[int], Trial], low: int, high: int, scan: int) -> int:
    """If the scan meets the target nowhere, it looks again around its closest value: a peak may lie between two."""
    steps = sorted({low + round((high - low) * share / scan) for share in range(scan + 1)})
    for below, step in zip([low, *steps], steps, strict=False):
        if trial(step).met:
            return _first_met(trial, below, step)
    closest = min(range(len(steps)), key=lambda place: trial(steps[place]).shortfall)
    around = steps[max(closest - 1, 0)], steps[min(closest + 1, len(steps) - 1)]
    if around[1] - around[0] >= high - low or math.isinf(trial(steps[closest]).shortfall):
        return steps[closest]
    return min(steps[closest], _least(trial, *around, 6), key=lambda step: (not trial(step).met, trial(step).shortfall))
