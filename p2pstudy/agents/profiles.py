"""`agents.profiles`: time series that scale the agents' bounds. Each step is one point of the study."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p2pstudy.agents.model import Agents
from p2pstudy.base.errors import MOST_PROBLEMS_SHOWN, Problems, bad_file, suggestion
from p2pstudy.base.frozen import Floats, Frozen, Ints, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.base.tables import plain_name
from p2pstudy.base.tables.units import split_unit
from p2pstudy.series.layouts import BY_SLOT
from p2pstudy.series.reader import aligned, series_in
from p2pstudy.series.settings import SeriesFiles
from p2pstudy.series.uneven import has_uneven_steps, row_by_row
from p2pstudy.series.values import Role, header_factor, unit_of

HIGHEST_LIKELY_FACTOR = 10.0

_FACTORS = Role(negative="a factor on bounds cannot be negative")


@dataclass(frozen=True, eq=False)
class ProfileColumns(Frozen):
    """The columns of the profiles, each with its file."""

    series: tuple[tuple[str, Path], ...]
    converted: Floats  # what each was multiplied by for the unit in its header
    remarks: tuple[tuple[str, Path], ...]  # columns without a number, which must be no agent's


@dataclass(frozen=True, eq=False)
class Profiles(Frozen):
    times: tuple[str, ...]
    hours: Floats  # of each step
    columns: ProfileColumns
    factors: Floats  # columns by steps
    description: tuple[str, ...]  # lines for `p2pstudy check`

    def scale(self, agents: Agents, row: int) -> Agents:
        """Agents without a column stay as they are."""
        factor, (owners, converted) = np.ones(len(agents)), _owners(self.columns, agents)
        factor[owners] = self.factors[:, row] / converted
        return agents.but(
            **{name: getattr(agents, name) * factor for name in ("p_min", "p_max", "q", "q_min", "q_max")}
        )


@memoize(4)  # every step asks for it
def read_profiles(files: SeriesFiles, units: Units) -> Profiles:
    found = series_in(files)
    if by_slot := [file.entry.file for file in found.files if file.layout == BY_SLOT]:
        raise bad_file(by_slot[0], "has rows by slot, but profiles need a column of times, such as 13:00; add one")
    roles = dict.fromkeys(found.series, _FACTORS)
    if has_uneven_steps(found):
        times, hours, factors, description = row_by_row(found, roles, units)
    else:
        series = aligned(found, found.series, roles, units)
        times, hours = series.axis.labels(), np.full(len(series.axis), series.axis.hours)
        factors, description = series.values, series.description
    first = [own[0] for own in found.series.values()]
    highest = np.where([unit_of(one) is None for one in first], factors.max(axis=1), 0)
    if highest.max() > HIGHEST_LIKELY_FACTOR:
        one = first[highest.argmax()]
        reason = "a profile holds factors on an agent's bounds, not powers or percentages"
        warn(f"{one.stamps.path.name}: {one.name} reaches {highest.max():g}; {reason}")
    columns = ProfileColumns(
        tuple((one.name, one.stamps.path) for one in first),
        np.array([header_factor(one, units) for one in first]),
        tuple((name, file.entry.file) for file in found.files for name in file.remarks),
    )
    return Profiles(tuple(times), hours, columns, factors, description)


@memoize(4)  # every step asks for it
def _owners(columns: ProfileColumns, agents: Agents) -> tuple[Ints, Floats]:
    """The agent of each column: by its very name, or else in any letter case and spacing that fits only one.

    Also gives what to divide each column by: for an agent called pv_kw, the end of its header was no unit after all.
    """
    alike: dict[str, list[int]] = {}
    for name, row in agents.index.items():
        alike.setdefault(_loosely(name), []).append(row)

    def called(name: str) -> list[int]:
        return [agents.index[name]] if name in agents.index else alike.get(_loosely(name), [])

    owners: dict[int, str] = {}
    problems = Problems()
    for column, path in columns.series:
        name = plain_name(column)
        found = called(name) or called(plain_name(split_unit(name)[0]))
        if len(found) != 1 and len(problems) <= MOST_PROBLEMS_SHOWN:
            remedy = suggestion(name, agents.index)
            problems += bad_file(path, f'column "{column}" is no agent; {remedy}').problems
        elif len(found) == 1 and owners.setdefault(found[0], column) != column:
            both = f'columns "{owners[found[0]]}" and "{column}"'
            problems += bad_file(path, f"{both} are both for {agents.name[found[0]]}; keep one").problems
    for column, path in columns.remarks:
        if called(plain_name(column)) or called(plain_name(split_unit(column)[0])):
            problems += bad_file(path, f'column "{column}" has no numbers; fill it in or remove it').problems
        warn(f'{path.name}: nothing reads "{column}", which has no numbers and is no agent')
    problems.raise_any()
    whole_header = [bool(called(plain_name(column))) for column, _ in columns.series]
    return np.array(list(owners), np.intp), np.where(whole_header, columns.converted, 1.0)


def _loosely(name: str) -> str:
    return re.sub(r"[\s_]+", "", name.casefold())
