"""A folder of tables: buses, lines, loads, and a folder under feeders/ for each bus that has a feeder."""

from difflib import get_close_matches
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import Problems, bad_file
from p2pstudy.base.frozen import Flags
from p2pstudy.base.tables import find_table, read_table
from p2pstudy.base.tables.reader import tables_in
from p2pstudy.base.tables.rules import POSITIVE, number_column, voltage_limit_columns
from p2pstudy.grid.balanced.compose import line_names, with_feeders
from p2pstudy.grid.balanced.lookup import bus_column
from p2pstudy.grid.balanced.model import BASE_MVA, Branches, Buses, Grid, Injections, Network
from p2pstudy.grid.readers.conventions import real_rating
from p2pstudy.grid.readers.switching import Switching, without_islands

_NOT_READ = ("loads", "transformers", "trafos", "generators", "gens", "switches", "shunts")


def read_folder(folder: Path, switching: Switching) -> Network:
    grid = Grid(folder.name, _buses(_needed(folder, "buses")), Branches.none())
    problems = Problems()
    with problems.gathering():
        lines, in_service = _lines(_needed(folder, "lines"), grid)
    with problems.gathering():
        loads = _loads(find_table(folder, "loads"), grid)
    problems.raise_any()
    closed, opened = switching.choose(lines.name, grid.buses.name[lines.from_bus], grid.buses.name[lines.to_bus])
    grid = grid.but(branches=lines.take((in_service | closed) & ~opened))
    network = without_islands(Network(grid, loads, _unread_tables(folder)))
    feeders = sorted(path for path in folder.glob("feeders/*") if path.is_dir())
    for feeder in feeders:
        if feeder.name not in network.grid.bus_index:
            raise bad_file(feeder, f"must be named after its bus: {network.grid.no_such_bus(feeder.name)}")
        if (feeder / "feeders").exists():
            raise bad_file(feeder / "feeders", "would be feeders below a feeder; merge them into its tables")
    return with_feeders(network, [(feeder.name, read_folder(feeder, Switching())) for feeder in feeders])


def _unread_tables(folder: Path) -> tuple[str, ...]:
    """Notes on unread tables whose names promise a part of the grid. Agents and profiles may share the folder."""
    return tuple(
        f"{path.name} is not read; a folder of tables has only buses, lines and loads"
        for path in tables_in(folder)
        if path.stem.lower() != "loads" and get_close_matches(path.stem.lower(), _NOT_READ, cutoff=0.85)
    )


def _needed(folder: Path, stem: str) -> Path:
    if (path := find_table(folder, stem)) is None:
        raise bad_file(folder, f"has no {stem}.csv; a folder of tables needs buses.csv and lines.csv")
    return path


def _buses(path: Path) -> Buses:
    with read_table(path, ("bus", "kv"), ("slack", "v_min", "v_max", "zone", "x", "y")) as table:
        if not len(table):
            raise bad_file(path, "has no rows; list the buses")
        name, kv, slack = table.names("bus", unique=True), number_column(table, "kv", POSITIVE), table.flags("slack")
        v_min, v_max = voltage_limit_columns(table)
        slack[0] |= not slack.any()
        place = {"zone": table.names("zone", ""), "x": table.numbers("x", np.nan), "y": table.numbers("y", np.nan)}
    return Buses.of(name, kv, slack=slack, v_set=np.where(slack, 1.0, np.nan), v_min=v_min, v_max=v_max, **place)


def _lines(path: Path, grid: Grid) -> tuple[Branches, Flags]:
    required, optional = ("from_bus", "to_bus", "r_ohm", "x_ohm"), ("line", "rating_mva", "b_us", "in_service")
    with read_table(path, required, optional) as table:
        if not len(table):
            raise bad_file(path, "has no rows; list the lines")
        start, end = bus_column(table, grid, "from_bus"), bus_column(table, grid, "to_bus")
        r, x, b = table.numbers("r_ohm"), table.numbers("x_ohm"), table.numbers("b_us", 0.0)
        rating, kv, known = table.numbers("rating_mva", 0.0), grid.buses.kv, (start >= 0) & (end >= 0)
        table.reject(known & (start == end), lambda _: "from_bus and to_bus are the same bus; change one")
        table.reject(
            known & (kv[start] != kv[end]),
            lambda row: (
                f"joins {kv[start[row]]:g} kV to {kv[end[row]]:g} kV, so its ohms are ambiguous; "
                "refer the grid to one voltage, or use a pandapower or MATPOWER file, which have transformers"
            ),
        )
        table.reject(r < 0, lambda row: f"r_ohm is {r[row]:g}; it cannot be negative")
        table.reject((r == 0) & (x == 0), lambda _: "has no impedance; give it one, or merge its two buses")
        table.reject(rating < 0, lambda row: f"rating_mva is {rating[row]:g}; leave it empty or 0 for no rating")
        given, in_service = table.names("line", "", unique=True), table.flags("in_service", True)
    ohms = kv[start] ** 2 / BASE_MVA
    name = line_names(grid.buses.name[start], grid.buses.name[end], given)
    return Branches.of_lines(name, start, end, r / ohms, x / ohms, b * 1e-6 * ohms, real_rating(rating)), in_service


def _loads(path: Path | None, grid: Grid) -> Injections:
    if path is None:
        return Injections.none()
    with read_table(path, ("bus", "p_mw"), ("q_mvar",)) as table:
        return Injections.of_loads(bus_column(table, grid), table.numbers("p_mw"), table.numbers("q_mvar", 0.0))
