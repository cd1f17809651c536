"""Joining networks: side by side under new names, and feeders below a bus."""

from collections.abc import Callable, Sequence

import numpy as np

from p2pstudy.base.frozen import Names, memoize, names
from p2pstudy.grid.balanced.model import MAIN, Branches, Buses, Grid, Injections, Links, Network


def line_names(from_name: Names, to_name: Names, given: Names | None = None) -> Names:
    """A line keeps a name that is its alone; the others go by their ends, as 16-19 and then 16-19#2."""
    own = [""] * len(from_name) if given is None else given.tolist()
    return unique_names(own, [f"{start}-{end}" for start, end in zip(from_name, to_name, strict=True)])


def unique_names(own: Sequence[str], fallback: Sequence[str]) -> Names:
    """Each thing keeps its `own` name if no other has it, and else takes its `fallback`, numbered where needed."""
    values, counts = np.unique(names(own), return_counts=True)
    kept = set(values[counts == 1].tolist()) - {""}
    taken, found = set(kept), []
    for name, plain in zip(own, fallback, strict=True):
        if name not in kept:
            name, number = plain, 1
            while name in taken:
                number += 1
                name = f"{plain}#{number}"
            taken.add(name)
        found.append(name)
    return names(found)


def renamed(network: Network, rename: Callable[[str], str]) -> Network:
    """Applies `rename` to the name of every bus, line and injection."""
    grid, injections = network.grid, network.injections

    def each(values: Names) -> Names:
        return names(rename(value) if value else "" for value in values.tolist())

    grid = grid.but(
        buses=grid.buses.but(name=each(grid.buses.name)),
        branches=grid.branches.but(name=each(grid.branches.name)),
        links=grid.links.but(name=each(grid.links.name)),
        aliases={rename(name): bus for name, bus in grid.aliases.items()},
        cut_off=tuple(map(rename, grid.cut_off)),
    )
    return network.but(grid=grid, injections=injections.but(name=each(injections.name)))


def side_by_side(parts: Sequence[Network]) -> Network:
    """Joins the parts, unconnected, into one network under the name and operators of the first."""
    starts = np.cumsum([0, *(len(part.grid.buses) for part in parts[:-1])]).tolist()
    placed = list(zip(parts, starts, strict=True))

    def ends(lines: Branches | Links, start: int) -> dict[str, object]:
        return {"from_bus": lines.from_bus + start, "to_bus": lines.to_bus + start}

    grid = parts[0].grid.but(
        buses=Buses.join([part.grid.buses for part in parts]),
        branches=Branches.join([p.grid.branches.but(**ends(p.grid.branches, start)) for p, start in placed]),
        links=Links.join([p.grid.links.but(**ends(p.grid.links, start)) for p, start in placed]),
        aliases={name: bus + start for part, start in placed for name, bus in part.grid.aliases.items()},
        cut_off=tuple(name for part in parts for name in part.grid.cut_off),
    )
    injections = Injections.join([part.injections.but(bus=part.injections.bus + start) for part, start in placed])
    return Network(grid, injections, tuple(dict.fromkeys(note for part in parts for note in part.notes)))


def with_feeders(network: Network, feeders: Sequence[tuple[str, Network]]) -> Network:
    """Hangs each feeder from the bus named beside it. Bus 17 of the feeder at 111 becomes F111.17."""
    if not feeders:
        return network
    joined = _with_feeders(network.but(injections=network.injections.take(np.arange(0))), feeders)
    return joined.but(injections=Injections.join([network.injections, joined.injections]))


@memoize(4)
def _with_feeders(network: Network, feeders: Sequence[tuple[str, Network]]) -> Network:
    """Joins the grids. It is given none of the upper grid's injections, so that a sweep of its load joins them once."""
    grid = network.grid
    operators = unique_names(
        [*grid.operators, *[""] * len(feeders)], [*grid.operators, *(f"F{at}" for at, _ in feeders)]
    )
    parts = [network]
    for number, (at, feeder) in enumerate(feeders, start=len(grid.operators)):
        parts.append(_as_feeder(feeder, grid, grid.bus_index[at], number, str(operators[number])))
    joined = side_by_side(parts)
    return joined.but(grid=joined.grid.but(operators=tuple(operators.tolist())))


def _as_feeder(feeder: Network, above: Grid, at: int, operator: int, label: str) -> Network:
    feeder = renamed(feeder, lambda name: f"{label}.{name}")
    buses = feeder.grid.buses
    nowhere = np.full(len(buses), np.nan)  # its own coordinates mean nothing on the map of the grid above
    buses = buses.but(
        operator=np.full(len(buses), operator),
        upstream=np.where(buses.slack, at, -1),
        zone=np.full(len(buses), above.buses.zone[at]),
        x=nowhere,
        y=nowhere,
    )
    return feeder.but(grid=feeder.grid.but(buses=buses), injections=feeder.injections.take(~feeder.injections.is_slack))


def main_buses(grid: Grid) -> set[str]:
    """Every name to which a bus of the main grid answers."""
    return {name for name, bus in grid.bus_index.items() if grid.buses.operator[bus] == MAIN}
