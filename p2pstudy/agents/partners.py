"""Who may trade with whom."""

from pathlib import Path

import numpy as np

from p2pstudy.agents.model import Agents, Case
from p2pstudy.base.errors import bad_file, bad_setting, suggestion
from p2pstudy.base.frozen import Flags, Ints, Names, memoize
from p2pstudy.base.limits import MAX_PAIRS
from p2pstudy.base.tables import read_table
from p2pstudy.grid.balanced.model import MAIN, Grid


def check_pair_count(count: int, most: int = MAX_PAIRS) -> None:
    if count > most:
        remedy = "restrict them with agents.partners or agents.communities"
        raise bad_setting("agents", f"gives {count:,} pairs that may trade, over the limit of {most:,}; {remedy}")


def everyone(agents: Ints) -> Ints:
    check_pair_count(len(agents) * (len(agents) - 1) // 2)
    return agents[np.column_stack(np.triu_indices(len(agents), 1))]


def trading_pairs(case: Case) -> Ints:
    """Rows (i, j) with i < j."""
    return everyone(np.arange(len(case.agents))) if case.pairs is None else case.pairs


def manager_of(agents: Agents, grid: Grid) -> Ints:
    """For a community's member its manager, and -1 for everyone else."""
    operator = grid.buses.operator[agents.bus]
    by_operator = np.full(len(grid.operators), -1)
    by_operator[operator[agents.is_manager]] = np.flatnonzero(agents.is_manager)
    return np.where(agents.is_manager | (operator == MAIN), -1, by_operator[operator])


def allowed_pairs(agents: Agents, grid: Grid, path: Path | None) -> Ints | None:
    """Members trade with their manager alone; the others as the table says, or all with all."""
    manager = manager_of(agents, grid)
    return None if path is None and (manager < 0).all() else _pairs(agents.name, manager, path)


@memoize(4)
def _pairs(name: Names, manager: Ints, path: Path | None) -> Ints:
    members = np.flatnonzero(manager >= 0)
    others = everyone(np.flatnonzero(manager < 0)) if path is None else _read(path, name, manager >= 0)
    pairs = np.sort(np.concatenate([others, np.column_stack([members, manager[members]])]), axis=1)
    return np.column_stack(np.divmod(np.unique(pairs[:, 0] * len(name) + pairs[:, 1]), len(name)))


def _read(path: Path, name: Names, is_member: Flags) -> Ints:
    index = {agent: row for row, agent in enumerate(name.tolist())}
    with read_table(path, ("agent", "partner")) as table:
        if not len(table):
            raise bad_file(path, "has no rows, so nobody could trade; list the pairs, or drop agents.partners")
        given = np.column_stack([table.names("agent"), table.names("partner")])
        pairs = np.array([[index.get(agent, -1) for agent in pair] for pair in given.tolist()], np.intp)
        for row, side in np.argwhere((pairs < 0) & (given != ""))[:100].tolist():
            table.complain(row, f'"{given[row, side]}" is no agent; {suggestion(str(given[row, side]), index)}')
        table.reject(given[:, 0] == given[:, 1], lambda row: f'pairs "{given[row, 0]}" with itself; remove the row')
        table.reject(
            (is_member[pairs] & (pairs >= 0)).sum(axis=1) > 0,
            lambda _: "names a member of a community, who trades only with its manager; name the manager",
        )
    return pairs
