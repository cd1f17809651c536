"""The study's `close_lines` and `open_lines`, and what they cut off."""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.errors import Problems, bad_setting, listing, suggestion
from p2pstudy.base.frozen import Flags, Names
from p2pstudy.grid.balanced.model import Network

_STRANDED = "left out with their loads and generators, having no path to a slack"


@dataclass(frozen=True)
class Switching:
    """The lines that a study puts in service and takes out of it."""

    close_all: bool = False
    close: tuple[str, ...] = ()
    open: tuple[str, ...] = ()

    @classmethod
    def of(cls, close_lines: str | list[str], open_lines: list[str]) -> "Switching":
        return cls(close_lines == "all", () if close_lines == "all" else tuple(close_lines), tuple(open_lines))

    def choose(self, name: Names, from_name: Names, to_name: Names) -> tuple[Flags, Flags]:
        """Which lines to close and which to open. A line answers to its name, or else to its ends either way round."""
        ends = np.char.add(np.char.add(from_name, "-"), to_name), np.char.add(np.char.add(to_name, "-"), from_name)
        problems = Problems()
        closed, opened = np.full(len(name), self.close_all), np.zeros(len(name), bool)
        for key, wanted, chosen in (("close_lines", self.close, closed), ("open_lines", self.open, opened)):
            for line in wanted:
                found = name == line if line in name else (ends[0] == line) | (ends[1] == line)
                if found.sum() != 1:
                    remedy = suggestion(line, name[found] if found.any() else name)
                    problems += bad_setting(key, f'names "{line}", which is not one line here; {remedy}').problems
                chosen |= found
        if both := set(self.close) & set(self.open):
            problems += bad_setting(
                "open_lines", f"and close_lines both name {listing(sorted(both))}; keep one"
            ).problems
        problems.raise_any()
        return closed & ~opened, opened


def island_note(buses: list[str], fate: str = _STRANDED) -> tuple[str, ...]:
    return (f"{fate}: bus {listing(buses)}",) if buses else ()


def stranded_buses(network: Network) -> list[str]:
    """Where loads or generators were left out, as each `island_note` words it."""
    return [note.removeprefix(f"{_STRANDED}: ") for note in network.notes if note.startswith(_STRANDED)]


def island_notes(buses: Names, has_injection: Flags) -> tuple[str, ...]:
    empty = island_note(buses[~has_injection].tolist(), "left out, having no path to a slack")
    return island_note(buses[has_injection].tolist()) + empty


def idle_links_note(links: list[str]) -> str:
    return f"left out, with an end that has no AC path to a slack: HVDC line {listing(links)}"


def without_islands(network: Network) -> Network:
    """The network without the buses that have no path to a slack, and with a note on them."""
    grid, own, lines, part = network.grid, network.injections, network.grid.branches, network.grid.parts()
    alive = np.isin(part, part[grid.buses.slack])
    position = np.cumsum(alive) - 1
    notes = island_notes(grid.buses.name[~alive], grid.at_buses(own.bus, np.ones(len(own)))[~alive] > 0)
    lines, own = lines.take(alive[lines.from_bus]), own.take(alive[own.bus])
    links = grid.links.take(alive[grid.links.from_bus] & alive[grid.links.to_bus])
    if len(links) < len(grid.links):
        notes += (idle_links_note(sorted(set(grid.links.name) - set(links.name))),)
    cut_off = [*grid.buses.name[~alive].tolist(), *(name for name, bus in grid.aliases.items() if not alive[bus])]
    grid = grid.but(
        buses=grid.buses.take(alive),
        branches=lines.but(from_bus=position[lines.from_bus], to_bus=position[lines.to_bus]),
        links=links.but(from_bus=position[links.from_bus], to_bus=position[links.to_bus]),
        aliases={name: int(position[bus]) for name, bus in grid.aliases.items() if alive[bus]},
        cut_off=(*grid.cut_off, *cut_off),
    )
    return Network(grid, own.but(bus=position[own.bus]), network.notes + notes)
