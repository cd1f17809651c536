"""The way into the grid interface: a grid with a market's sites on it, and the distances between its buses."""

from typing import Literal

import numpy as np

from p2pstudy.base.frozen import Complexes, Floats, Ints, Names, memoize
from p2pstudy.grid.balanced.circuit import BalancedCircuit
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.flows import AcGrid

Distance = Literal["power_transfer", "thevenin"]


@memoize(4)  # the points of a sweep and the days of a year share one factorisation
def connect(
    grid: Grid, bus: Ints, phases: Names | None = None, background: Complexes | None = None, runpp: bool = False
) -> AcGrid:
    """The grid with a site at each `bus`.

    On a balanced grid, `background` is what is injected at each bus whatever the market does, and HVDC lines carry
    their set points. A three-phase feeder has its own loads as background, phase by phase, and a site is on its
    `phases`, or on all those of its bus. With `runpp`, pandapower solves a balanced grid's flows, as a check on ours.
    """
    if grid.feeder is not None:
        from p2pstudy.grid.three_phase.circuit import FeederCircuit

        return FeederCircuit.of_sites(grid, grid.feeder, bus, np.full(len(bus), "") if phases is None else phases)
    fixed = grid.link_injection(grid.links.flow) + (0j if background is None else background)
    if runpp:
        from p2pstudy.grid.readers.runpp import Runpp

        return BalancedCircuit(grid, bus, fixed, Runpp(grid).solve)
    return BalancedCircuit(grid, bus, fixed)


def distances(grid: Grid, buses: Ints, kind: Distance) -> Floats:
    """The electrical distance between each two of these buses. A feeder's is that of its single-line diagram."""
    from p2pstudy.grid.balanced.distances import power_transfer_distance, thevenin_distance

    return (thevenin_distance if kind == "thevenin" else power_transfer_distance)(grid, buses)


def zone_rates_between(grid: Grid, buses: Ints, rates: dict[str, float]) -> Floats:
    """Between each two of these buses, the sum of the rates of the zones that the shortest path touches."""
    from p2pstudy.grid.balanced.distances import zones_crossed

    return zones_crossed(grid, buses, rates)
