"""The work that a study's points still need: whole points, or the missing parts of those that fall into parts."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from p2pstudy.base.frozen import fingerprint
from p2pstudy.base.version import package_versions
from p2pstudy.runner.record import PartTask, Record, Work, join_parts, parts_of
from p2pstudy.runner.store import Store
from p2pstudy.study.plan import Plan, Task

WHOLE = -1


class Job(NamedTuple):
    run: int
    part: int  # its place among the point's parts, or WHOLE


class Backlog:
    """The jobs in the order of solving. It stores their results, and joins a point once its last part is in."""

    def __init__(self, plan: Plan, runs: Iterable[int], points: Store, parts: Store, keep_parts: bool = False) -> None:
        """With `keep_parts`, parts stay in their store until the next backlog shows that it does not need them."""
        self._plan, self._points, self._parts, self._keep_parts = plan, points, parts, keep_parts
        self.jobs: deque[Job] = deque()
        self._part_keys: dict[int, list[bytes]] = {}
        self._users: Counter[bytes] = Counter()  # how many unfinished points have each part
        self._waiting_for: dict[bytes, list[int]] = defaultdict(list)
        self._lacking: Counter[int] = Counter()
        self._last_split: tuple[int, Task, Sequence[Any]] | None = None
        first: dict[bytes, int] = {}
        for run in runs:
            first.setdefault(plan.key(run), run)
        missing = [run for key, run in first.items() if not points.is_finished(key)]
        self.distinct, self.missing = len(first), len(missing)
        for run in sorted(missing, key=plan.input_groups.__getitem__):  # points with the same inputs share work
            if plan.has_parts(run):
                self._add_parts(run)
            else:
                self.jobs.append(Job(run, WHOLE))
        parts.remove(parts.keys() - set(self._users))
        self.parts, self.stored_parts = len(self._users), len(self._users) - len(self._waiting_for)
        for run in [run for run in self._part_keys if not self._lacking[run]]:
            self._join(run)

    def effort(self, job: Job) -> float:
        return self._plan.efforts[job.run] / (1 if job.part == WHOLE else len(self._part_keys[job.run]))

    def shares_work(self, job: Job, other: Job) -> bool:
        """Whether two whole points have the same grid and agents, so that one worker should take both."""
        groups = self._plan.input_groups
        return job.part == other.part == WHOLE and groups[job.run] == groups[other.run]

    def task(self, job: Job) -> Work:
        if job.part == WHOLE:
            return self._plan.task(job.run)
        task, parts = self._split(job.run)
        return PartTask(self._part_keys[job.run][job.part], task.settings, parts[job.part])

    def keep(self, records: list[Record]) -> list[Record]:
        """Stores the records of finished jobs, and returns those of the points that they complete from parts."""
        self._points.add(record for record in records if record.key not in self._waiting_for)
        parts, joined = [record for record in records if record.key in self._waiting_for], []
        self._parts.add(parts)
        for record in parts:
            for run in self._waiting_for.pop(record.key):
                self._lacking[run] -= 1
                if not self._lacking[run]:
                    joined.append(self._join(run))
        return joined

    def _add_parts(self, run: int) -> None:
        task, parts = self._split(run)
        shared = fingerprint((package_versions(), task.settings.design))
        keys = self._part_keys[run] = [fingerprint((shared, part)) for part in parts]
        for key, place in {key: place for place, key in enumerate(keys)}.items():
            self._users[key] += 1
            if not self._parts.is_finished(key):
                if key not in self._waiting_for:
                    self.jobs.append(Job(run, place))
                self._waiting_for[key].append(run)
                self._lacking[run] += 1

    def _split(self, run: int) -> tuple[Task, Sequence[Any]]:
        """Only one point's parts are held at a time, since a year's take as much memory as its series."""
        if self._last_split is None or self._last_split[0] != run:
            self._last_split = None
            task = self._plan.task(run)
            self._last_split = run, task, parts_of(task.settings).split(task.inputs, task.settings)
        return self._last_split[1:]

    def _join(self, run: int) -> Record:
        keys = self._part_keys[run]
        record = join_parts(self._plan.task(run), [self._parts.get(key) for key in keys])
        self._points.add([record])
        if record.finished and not self._keep_parts:
            self._users.subtract(set(keys))
            self._parts.remove(key for key in set(keys) if not self._users[key])
        return record
