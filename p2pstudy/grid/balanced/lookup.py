"""Finding the buses that a user's table names."""

import numpy as np

from p2pstudy.base.frozen import Ints
from p2pstudy.base.tables import Table
from p2pstudy.grid.balanced.model import Branches, Buses, Grid, Links

_NO_BRANCHES, _NO_LINKS = Branches.none(), Links.none()


def without_lines(grid: Grid) -> Grid:
    """The grid's buses alone, so that what is worked out from them serves a whole sweep of the ratings."""
    return grid.but(branches=_NO_BRANCHES, links=_NO_LINKS)


def bus_names_only(grid: Grid) -> Grid:
    """The grid cut down to what a look-up needs, so that a sweep of ratings or limits reads a table only once."""
    if grid.feeder is not None:  # a table's phases are checked against the feeder itself
        return grid
    buses = Buses.of(grid.buses.name, grid.buses.kv, listed=grid.buses.listed, operator=grid.buses.operator)
    return Grid(grid.name, buses, _NO_BRANCHES, _NO_LINKS, aliases=grid.aliases, cut_off=grid.cut_off)


def bus_column(table: Table, grid: Grid, column: str = "bus") -> Ints:
    """The positions of the buses that a table names. An unknown bus gives -1, and a complaint at its row."""
    given = table.names(column)
    found = np.array([grid.bus_index.get(grid.spelt(name), -1) for name in given.tolist()], np.intp)
    table.reject((found < 0) & (given != ""), lambda row: grid.no_such_bus(str(given[row])))
    return found
