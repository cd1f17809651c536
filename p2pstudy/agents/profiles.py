"""Time series: each row scales the agents' bounds and is one point of the study."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from p2pstudy.agents.model import Agents
from p2pstudy.base.errors import MOST_PROBLEMS_SHOWN, Problems, bad_file, suggestion
from p2pstudy.base.frozen import Floats, Frozen, Ints, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.tables import plain_name, read_table

HIGHEST_LIKELY_FACTOR = 10.0


@dataclass(frozen=True, eq=False)
class Profiles(Frozen):
    path: Path
    times: tuple[str, ...]
    hours: Floats  # until the next row; the last lasts as long as the one before, and a single row one hour
    agents: tuple[str, ...]
    factors: Floats  # rows by agents
    remarks: tuple[str, ...] = ()  # columns without a number, which must be no agent's

    def scale(self, agents: Agents, row: int) -> Agents:
        """Agents without a column stay as they are."""
        factor = np.ones(len(agents))
        factor[_owners(self, agents)] = self.factors[row]
        return agents.but(
            **{name: getattr(agents, name) * factor for name in ("p_min", "p_max", "q", "q_min", "q_max")}
        )


@memoize(4)
def _owners(profiles: Profiles, agents: Agents) -> Ints:
    """The agent of each column: by its very name, or else in any letter case and spacing that fits only one."""
    alike: dict[str, list[int]] = {}
    for name, row in agents.index.items():
        alike.setdefault(_loosely(name), []).append(row)
    columns: dict[int, str] = {}
    problems = Problems()
    for column in profiles.agents:
        name = plain_name(column)
        found = [agents.index[name]] if name in agents.index else alike.get(_loosely(name), [])
        if len(found) != 1 and len(problems) <= MOST_PROBLEMS_SHOWN:
            problems += bad_file(
                profiles.path, f'column "{column}" is no agent; {suggestion(name, agents.index)}'
            ).problems
        elif len(found) == 1 and columns.setdefault(found[0], column) != column:
            both = f'columns "{columns[found[0]]}" and "{column}"'
            problems += bad_file(profiles.path, f"{both} are both for {agents.name[found[0]]}; keep one").problems
    for column in profiles.remarks:
        if _loosely(plain_name(column)) in alike:
            problems += bad_file(profiles.path, f'column "{column}" has no numbers; fill it in or remove it').problems
        warn(f'{profiles.path.name}: nothing reads "{column}", which has no numbers and is no agent')
    problems.raise_any()
    return np.array(list(columns), np.intp)


def _loosely(name: str) -> str:
    return re.sub(r"[\s_]+", "", name.casefold())


@memoize(4)
def read_profiles(path: Path) -> Profiles:
    with read_table(path, ("time",)) as table:
        agents = [column for column in table.other_columns() if table.has_digits(column)]
        remarks = tuple(column for column in table.other_columns() if not table.has_digits(column))
        if not len(table) or not agents:
            raise bad_file(path, "needs a row per time and, beside `time`, a column of factors per agent")
        times = table.times("time")
        if not table.problems:
            hours = np.array([(later - earlier).total_seconds() / 3600 for earlier, later in pairwise(times)])
            remedy = "sort the rows, and where clocks go back add the offset, as in 2024-10-27 02:00+01:00"
            table.reject(
                np.append(False, hours <= 0), lambda row: f"{times[row]} is not after the row before; {remedy}"
            )
        factors = np.column_stack([table.numbers(agent) for agent in agents])
        for row, agent in np.argwhere(factors < 0)[: MOST_PROBLEMS_SHOWN + 1].tolist():
            table.complain(row, f"{agents[agent]} is {factors[row, agent]:g}; a factor on bounds cannot be negative")
    if factors.max() > HIGHEST_LIKELY_FACTOR:
        found = f"{agents[factors.max(axis=0).argmax()]} reaches {factors.max():g}"
        warn(f"{path.name}: {found}; a profile holds factors on an agent's bounds, not powers or percentages")
    if len(hours) and np.ptp(hours) > 1e-9:
        warn(f"{path.name} has steps of {hours.min():g} to {hours.max():g} hours; each row counts until the next")
    hours = np.append(hours, hours[-1] if len(hours) else 1.0)
    return Profiles(path, tuple(time.isoformat(" ") for time in times), hours, tuple(agents), factors, remarks)
