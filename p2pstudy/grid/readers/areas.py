"""Networks composed of copies of a test case and tie lines, as the RTS-96 is."""

from pathlib import Path

import numpy as np

from p2pstudy.base.frozen import names
from p2pstudy.base.tables import read_table
from p2pstudy.grid.balanced.compose import line_names, side_by_side
from p2pstudy.grid.balanced.lookup import bus_column
from p2pstudy.grid.balanced.model import Branches, Buses, Grid, Injections, Network
from p2pstudy.grid.readers.cases import read_case
from p2pstudy.grid.readers.switching import Switching, without_islands


def read_areas(folder: Path, switching: Switching) -> Network:
    """Bus n of area k is 100 k + n. Only the first area keeps its slack; `junctions.csv` adds empty buses."""
    with read_table(folder / "areas.csv", ("area", "case", "x", "y")) as table:
        rows = zip(table.numbers("area"), table.text("case"), table.numbers("x"), table.numbers("y"), strict=True)
    parts = [_area(int(area), str(case), x, y, first=row == 0) for row, (area, case, x, y) in enumerate(rows)]
    if (folder / "junctions.csv").exists():
        with read_table(folder / "junctions.csv", ("bus", "kv", "zone", "x", "y")) as table:
            place = {"zone": table.names("zone"), "x": table.numbers("x"), "y": table.numbers("y")}
            junctions = Buses.of(table.names("bus"), table.numbers("kv"), **place)
        parts.append(Network(Grid("", junctions, Branches.none()), Injections.none()))
    network = side_by_side(parts)
    grid = network.grid.but(name=folder.name)
    with read_table(folder / "ties.csv", ("from_bus", "to_bus", "r_pu", "x_pu", "b_pu", "rating_mva")) as table:
        start, end = bus_column(table, grid, "from_bus"), bus_column(table, grid, "to_bus")
        r, x, b, rating = (table.numbers(column) for column in ("r_pu", "x_pu", "b_pu", "rating_mva"))
    lines = Branches.join([grid.branches, Branches.of_lines(names(start), start, end, r, x, b, rating)])
    ends = grid.buses.name[lines.from_bus], grid.buses.name[lines.to_bus]
    lines = lines.but(name=line_names(*ends))
    _, opened = switching.choose(lines.name, *ends)
    return without_islands(network.but(grid=grid.but(branches=lines.take(~opened))))


def _area(area: int, case: str, x: float, y: float, first: bool) -> Network:
    network = read_case(case, Switching())
    buses, own = network.grid.buses, network.injections
    buses = buses.but(
        name=names(100 * area + int(name) for name in buses.name),
        zone=np.full(len(buses), str(area)),
        slack=buses.slack & first,
        x=buses.x + x,
        y=buses.y + y,
    )
    if not first:  # its slack becomes a generator that balances the area
        own = own.but(p=np.where(own.is_slack, -own.p.sum(), own.p), is_slack=np.zeros(len(own), bool))
    return network.but(grid=network.grid.but(buses=buses), injections=own)
