"""How users' tables say where something is connected: `phases` and `connection`."""

from collections.abc import Callable, Mapping

from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Names
from p2pstudy.base.tables import Table
from p2pstudy.base.tables.rules import choice_column
from p2pstudy.grid.three_phase.model import GROUND, PHASES


def phases_column(table: Table, default: str = "") -> list[str]:
    """Reads the column `phases`, such as `a`, `ca` or `abc`. A cell at fault comes back as the default."""
    found = []
    for row, given in enumerate(table.text("phases", default).tolist()):
        letters = given.lower()
        if len(set(letters) & set(PHASES)) != len(letters):
            table.complain(row, f'phases is "{given}"; write some of a, b and c, each once, as in a or abc')
            letters = default
        found.append(letters)
    return found


def leg_columns(
    table: Table, buses: Names, nodes: Mapping[str, Mapping[str, int]], no_such_bus: Callable[[str], str]
) -> list[list[tuple[int, int]]]:
    """Reads `phases` and `connection` into the legs of each row, as pairs of nodes.

    A row is on all the phases of its bus unless it names some. A row at fault gets a complaint and no legs.
    """
    connection = choice_column(table, "connection", ("wye", "delta"), "wye")
    found: list[list[tuple[int, int]]] = []
    for row, (bus, wanted) in enumerate(zip(buses.tolist(), phases_column(table), strict=True)):
        there = nodes.get(bus, {})
        phases, legs = wanted or "".join(sorted(there)), []
        if not there:
            if bus:
                table.complain(row, no_such_bus(bus))
        elif missing := [phase for phase in phases if phase not in there]:
            table.complain(row, f'bus "{bus}" has no phase {listing(missing)}; it has {listing(sorted(there))}')
        elif connection[row] != "delta":
            legs = [(there[phase], GROUND) for phase in phases]
        elif len(phases) == 1:
            table.complain(row, f"a delta leg joins two phases, and this has only {phases}; name two or three")
        else:
            ring = [there[phase] for phase in (phases if len(phases) == 2 else PHASES + PHASES[0])]
            legs = [(ring[leg], ring[leg + 1]) for leg in range(len(ring) - 1)]
        found.append(legs)
    return found
