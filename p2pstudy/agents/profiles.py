"""Time series: each row scales the agents' bounds and is one point of the study."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from p2pstudy.agents.model import Agents
from p2pstudy.base.errors import Problems, bad_file, suggestion
from p2pstudy.base.frozen import Floats, Frozen, memoize
from p2pstudy.base.intake import warn
from p2pstudy.base.tables import read_table


@dataclass(frozen=True, eq=False)
class Profiles(Frozen):
    path: Path
    times: tuple[str, ...]
    hours: Floats  # until the next row; the last lasts as long as the one before, and a single row one hour
    agents: tuple[str, ...]
    factors: Floats  # rows by agents

    def scale(self, agents: Agents, row: int) -> Agents:
        """Agents without a column stay as they are."""
        problems = Problems()
        for name in self.agents:
            if name not in agents.index:
                problems += bad_file(
                    self.path, f'column "{name}" is no agent; {suggestion(name, agents.index)}'
                ).problems
        problems.raise_any()
        factor = np.ones(len(agents))
        factor[[agents.index[name] for name in self.agents]] = self.factors[row]
        return agents.but(
            **{name: getattr(agents, name) * factor for name in ("p_min", "p_max", "q", "q_min", "q_max")}
        )


@memoize(4)
def read_profiles(path: Path) -> Profiles:
    with read_table(path, ("time",)) as table:
        agents = table.other_columns()
        if not len(table) or not agents:
            raise bad_file(path, "needs a row per time and, beside `time`, a column per agent")
        times = table.times("time")
        if not table.problems:
            hours = np.array([(later - earlier).total_seconds() / 3600 for earlier, later in pairwise(times)])
            remedy = "sort the rows, and where clocks go back add the offset, as in 2024-10-27 02:00+01:00"
            table.reject(
                np.append(False, hours <= 0), lambda row: f"{times[row]} is not after the row before; {remedy}"
            )
        factors = np.column_stack([table.numbers(agent) for agent in agents])
        for row, agent in np.argwhere(factors < 0).tolist():
            table.complain(row, f"{agents[agent]} is {factors[row, agent]:g}; a factor on bounds cannot be negative")
    if len(hours) and np.ptp(hours) > 1e-9:
        warn(f"{path.name} has steps of {hours.min():g} to {hours.max():g} hours; each row counts until the next")
    hours = np.append(hours, hours[-1] if len(hours) else 1.0)
    return Profiles(path, tuple(time.isoformat(" ") for time in times), hours, tuple(agents), factors)
