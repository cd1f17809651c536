"""What the three methods share: the lines, who operates them, and the result of a clearing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.agents.model import Case
from p2pstudy.base.errors import Status
from p2pstudy.base.frozen import Flags, Floats, Frozen, Ints, Names, Rows, names
from p2pstudy.grid.balanced.model import MAIN, Grid
from p2pstudy.markets.joint.settings import JointSettings, LossAllocation

NO_USE = 1e-9  # a smaller use of a line is rounding in the PTDF, which normalising would turn into a share
NO_POWER = 1e-6  # of the largest agent's power; an agent with less is idle when losses are shared by energy


@dataclass(frozen=True, eq=False)
class JointCase(Case):
    """A case, and whether its trades are worth picking. On a large grid they cost far more than the clearing."""

    picks_trades: bool = True


@dataclass(frozen=True, eq=False)
class Lines(Rows):
    """The grid's branches, followed by its HVDC lines."""

    name: Names
    from_bus: Ints
    to_bus: Ints
    rating: Floats
    on_feeder: Flags

    @classmethod
    def of(cls, grid: Grid) -> "Lines":
        name, start, end, rating = (
            np.concatenate([getattr(grid.branches, name), getattr(grid.links, name)])
            for name in ("name", "from_bus", "to_bus", "rating")
        )
        return cls(name, start, end, rating, grid.buses.operator[start] != MAIN)


@dataclass(frozen=True, eq=False)
class SystemOperators(Frozen):
    """The TSOs, followed by the DSO of each feeder. A tie line belongs half to the TSO at each of its ends."""

    name: Names
    is_tso: Flags
    of_bus: Ints
    tso_of_bus: Ints  # on a feeder, the TSO of the bus from which it hangs

    @classmethod
    def of(cls, grid: Grid, settings: JointSettings) -> "SystemOperators":
        buses, tsos, tso_of_bus = grid.buses, ["tso"], np.zeros(len(grid.buses), np.intp)
        on_feeder = buses.operator != MAIN
        if settings.tsos != "one":
            zones, zone_of_bus = np.unique(bus_zones(grid), return_inverse=True)
            areas = settings.tsos if isinstance(settings.tsos, dict) else {zone: [zone] for zone in zones.tolist()}
            tso_of_zone = {zone: number for number, area in enumerate(areas.values()) for zone in area}
            tsos = [f"tso_{name}" for name in areas]
            tso_of_bus = np.array([tso_of_zone[zone] for zone in zones.tolist()], np.intp)[zone_of_bus]
        name = names([*tsos, *grid.operators[1:]])
        of_bus = np.where(on_feeder, buses.operator + len(tsos) - 1, tso_of_bus)
        return cls(name, np.arange(len(name)) < len(tsos), of_bus, tso_of_bus)

    def __len__(self) -> int:
        return len(self.name)

    def chi(self, policy: LossAllocation) -> Floats:
        return np.array([policy.chi_of(*operator) for operator in zip(self.name.tolist(), self.is_tso, strict=True)])

    def parts(self, lines: Lines) -> sparse.csc_array:
        """Returns operators by lines: 1 for an operator's own lines, and a half for its tie lines."""
        ends, count = self.of_bus[np.column_stack([lines.from_bus, lines.to_bus])].ravel(), len(lines)
        return sparse.csc_array((np.full(2 * count, 0.5), ends, 2 * np.arange(count + 1)), shape=(len(self), count))


def bus_zones(grid: Grid) -> Names:
    """Returns each bus's zone. A feeder has that of the bus above it, and an internal point that of a neighbour."""
    buses, lines, zone = grid.buses, grid.branches, grid.buses.zone.copy()
    for near, far in ((lines.from_bus, lines.to_bus), (lines.to_bus, lines.from_bus)):
        open_end = ~buses.listed[near] & (zone[near] == "")
        zone[near[open_end]] = zone[far[open_end]]
    above = np.zeros(len(grid.operators), np.intp)
    above[buses.operator[buses.upstream >= 0]] = buses.upstream[buses.upstream >= 0]
    return np.where(buses.operator == MAIN, zone, zone[above[buses.operator]])


@dataclass(frozen=True, eq=False)
class LineCosts(Frozen):
    """Linear costs on what happens in each line, which `clearing.py` adds to keep its loss physical."""

    loss: Floats
    flow: Floats
    reactive_flow: Floats
    v_squared: Floats  # on v_from / tap + v_to - 1, which stands for the squared voltage

    @classmethod
    def on_losses(cls, grid: Grid, price: float = 0.0) -> "LineCosts":
        count = len(grid.branches) + len(grid.links)
        return cls(np.full(count, price), *np.zeros((3, count)))


@dataclass(frozen=True, eq=False)
class JointDispatch(Frozen):
    """A clearing's quantities and prices, by agent, by line (as in `Lines`) or by bus."""

    p: Floats
    q: Floats
    trade_price: Floats  # net of the agent's half of any fee; without fees the same for all
    flow: Floats
    reactive_flow: Floats
    loss: Floats
    segment_cost: Floats  # what one more unit of flow costs through the line's loss segments
    grid_price: Floats  # 0 at the reference bus
    reactive_price: Floats
    v: Floats
    status: Status = "ok"
    message: str = ""
    iterations: dict[str, Any] = field(default_factory=dict)
    linearised: int = 0  # how many lines with a negative price had their loss linearised

    def line_price(self, lines: Lines) -> Floats:
        """Returns the mean nodal price at each line's two ends. Under fees the mean trade price stands for energy."""
        return self.trade_price.mean() + (self.grid_price[lines.from_bus] + self.grid_price[lines.to_bus]) / 2

    def active_price(self, case: Case) -> Floats:
        """Returns what each agent gets for active power alone: its trade price plus its bus's grid price."""
        return self.trade_price + self.grid_price[case.agents.bus]

    def price(self, case: Case) -> Floats:
        """Returns what each agent gets for one more unit, with the reactive power that follows its power factor."""
        agents = case.agents
        follows = agents.q_ratio * np.isnan(agents.q_min)
        return self.active_price(case) + follows * self.reactive_price[agents.bus]
