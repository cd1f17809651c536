"""Every point of a study, loaded and checked before any is solved. It keeps a few bytes per point."""

from array import array
from dataclasses import dataclass, replace
from typing import Any

from p2pstudy.agents.profiles import Profiles, read_profiles
from p2pstudy.base.columns import Catalogue, merged
from p2pstudy.base.errors import MOST_PROBLEMS_SHOWN, InputError, Problem, RunStopped, bad_setting, listing, suggestion
from p2pstudy.base.frozen import fingerprint, forget
from p2pstudy.base.input_log import recording
from p2pstudy.base.limits import MAX_POINTS
from p2pstudy.base.progress import progress_bar
from p2pstudy.base.version import package_versions
from p2pstudy.markets.charges.fees import IDLE_RATE
from p2pstudy.markets.contract import Design, MarketSettings, Setup
from p2pstudy.markets.registry import design
from p2pstudy.study.columns import RUN_COLUMNS
from p2pstudy.study.document import Overrides, StudyLike
from p2pstudy.study.study import Combination, Study, too_many_points
from p2pstudy.study.validation import unit_of
from p2pstudy.study.yaml_reader import KeyPath

_MOST_FAILED_LOADS = 200  # a fault in a shared file would be found again at every point


@dataclass(frozen=True)
class Task:
    """One point, loaded and ready to be solved on any worker."""

    key: bytes
    settings: MarketSettings
    inputs: Any
    tables: tuple[str, ...]  # the detail tables to keep


@dataclass(frozen=True)
class Label:
    """What tells a point from the others in the result tables."""

    scenario: str
    swept: tuple[Any, ...]
    time: str | None
    hours: float | None


class Plan:
    def __init__(
        self, study: StudyLike, overrides: Overrides = (), reread: bool = True, progress: bool = False
    ) -> None:
        """Raises `InputError` with every problem found. Without `reread`, files read for an earlier plan serve."""
        if reread:
            forget()
        self.designs: dict[str, Design[Any, Any]] = {}
        self.efforts = array("d")
        self.input_groups = array("q")  # equal for points with the same grid and agents
        self._charges_fees = False
        self._groups: dict[bytes, int] = {}
        self._keys = bytearray()
        self._numbers = array("q")
        self._rows = array("q")
        self._profiles: dict[int, Profiles] = {}
        self._version = fingerprint(package_versions())
        with recording() as self.input_log:
            self.study = Study(study, overrides)
            self.settings = self.study.settings
            problems = dict.fromkeys([*self.study.problems, *self._add_all(progress)])
        self._groups.clear()
        if self._charges_fees:  # a scenario without fees is then the others' yardstick, and no oversight
            self.input_log.warnings.pop(IDLE_RATE, None)
        if problems := problems | dict.fromkeys(map(self.study.located, self._unknown_outputs())):
            raise InputError(*problems)

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def columns(self) -> Catalogue:
        return merged({"runs": RUN_COLUMNS}, *(design.columns for design in self.designs.values()))

    @property
    def tables(self) -> list[str]:
        """The tables that a run may write."""
        kept = (table for chosen in self.designs.values() for table in self._tables_of(chosen))
        return list(dict.fromkeys(["runs", "timings", *kept]))

    @property
    def is_time_series(self) -> bool:
        return bool(self._profiles)

    def key(self, run: int) -> bytes:
        """A digest of the point's settings, its inputs and the version: equal keys give equal results."""
        return bytes(self._keys[16 * run : 16 * run + 16])

    def unit_of(self, path: KeyPath) -> str:
        """The unit of a setting, as `base.columns` writes it; empty if it has none."""
        return unit_of(type(getattr(self.setup(0), path[0])), path[1:]) if path[1:] else ""

    def has_parts(self, run: int) -> bool:
        if all(chosen.parts is None for chosen in self.designs.values()):
            return False
        return self.designs[self.setup(run).market.design].parts is not None

    def label(self, run: int) -> Label:
        scenario, positions = self.study.combination(self._numbers[run])
        swept = tuple(axis.label(at) for axis, at in zip(self.study.axes, positions, strict=True))
        if (row := self._rows[run]) < 0:
            return Label(scenario, swept, None, None)
        profiles = self._profiles[self._numbers[run]]
        return Label(scenario, swept, profiles.times[row], float(profiles.hours[row]))

    def setup(self, run: int) -> Setup[Any]:
        setup = self.study.setup(self.study.combination(self._numbers[run]))
        return setup if self._rows[run] < 0 else replace(setup, profile_row=self._rows[run])

    def task(self, run: int) -> Task:
        task = self._task(self.setup(run))
        if task.key != self.key(run):
            raise RunStopped("an input file changed while the study ran; run it again")
        return task

    def describe(self) -> list[str]:
        """What was understood, for `p2pstudy check`."""
        factors = [f"{len(axis.values)} of {axis.key}" for axis in self.study.axes]
        factors += [f"{len(profiles.times)} time steps" for profiles in list(self._profiles.values())[:1]]
        if len(self.study.scenarios) > 1:
            factors.insert(0, f"{len(self.study.scenarios)} scenarios")
        task = self.task(0)
        return [
            f"{self.settings.name} is valid. Market: {listing(self.designs)}",
            f"Points: {len(self):,}" + (f" ({' x '.join(factors)}). The first has:" if factors else ""),
            *design(task.settings.design).describe(task.inputs),
            *(self._profiles[0].description if 0 in self._profiles else ()),
        ]

    def _task(self, setup: Setup[Any]) -> Task:
        chosen = design(setup.market.design)
        tables = self._tables_of(chosen)
        inputs = chosen.load(replace(setup, tables=tables))
        return Task(fingerprint((self._version, setup.market, inputs, tables)), setup.market, inputs, tables)

    def _tables_of(self, chosen: Design[Any, Any]) -> tuple[str, ...]:
        """The summary's answer rests on `groups`, so that small table is always kept."""
        named = self.settings.output.tables
        return chosen.default_tables if named is None else (*named, "groups")

    def _add_all(self, progress: bool) -> list[Problem]:
        problems: dict[Problem, None] = {}
        failures = 0
        for number in progress_bar("Checking", progress, range(self.study.size)):
            combination = self.study.combination(number)
            try:
                self._add(number, combination)
            except InputError as error:
                problems |= dict.fromkeys(self.study.located(problem, combination) for problem in error.problems)
                failures += 1
                if len(problems) > MOST_PROBLEMS_SHOWN or failures > _MOST_FAILED_LOADS:
                    break
        return list(problems)

    def _add(self, number: int, combination: Combination) -> None:
        setup = self.study.setup(combination)
        chosen = self.designs.setdefault(setup.market.design, design(setup.market.design))
        self._charges_fees |= hasattr(setup.market, "fees") and setup.market.fees.policy != "none"
        rows = range(-1, 0)
        if files := getattr(setup.agents, "profiles", None):
            self._profiles[number] = read_profiles(files, setup.units)
            rows = range(len(self._profiles[number].times))
            if len(rows) * self.study.size > MAX_POINTS:
                raise InputError(replace(too_many_points(len(rows) * self.study.size), key="agents.profiles"))
        for row in rows:
            task = self._task(setup if row < 0 else replace(setup, profile_row=row))
            self._keys += task.key
            self._numbers.append(number)
            self._rows.append(row)
            self.input_groups.append(self._groups.setdefault(fingerprint(task.inputs), len(self._groups)))
            self.efforts.append(chosen.effort(task.inputs, task.settings))

    def _unknown_outputs(self) -> list[Problem]:
        output, columns = self.settings.output, self.columns
        wanted = [
            ("output.tables", output.tables, [*columns, "timings"]),
            ("output.summary", output.summary, columns["runs"]),
        ]
        return [
            bad_setting(key, f'names "{name}", which this market does not have; {suggestion(name, known)}').problems[0]
            for key, names, known in wanted
            for name in names or ()
            if self.designs and name not in known
        ]
