"""A balanced grid as arrays. Impedances are per unit on 100 MVA; powers are in the study's unit."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from p2pstudy.base.errors import suggestion
from p2pstudy.base.frozen import Complexes, Flags, Floats, Frozen, Ints, Names, Rows, names
from p2pstudy.grid.costs import CostCurves, no_breakpoints

if TYPE_CHECKING:
    from p2pstudy.grid.three_phase.model import Feeder

BASE_MVA = 100.0
MAIN = 0
"""The operator of the grid that the study names; feeders attached below it count from 1."""


def on_an_island(bus: str, grid: str) -> str:
    return f'bus "{bus}" is on an island of {grid}, with no path to a slack; connect it or use another bus'


@dataclass(frozen=True, eq=False)
class Buses(Rows):
    """The nodes of a grid. Buses that closed switches fuse are one node."""

    name: Names
    kv: Floats
    v_min: Floats  # -inf where there is no limit, as at every slack
    v_max: Floats  # inf likewise
    v_set: Floats  # NaN where no generator holds the voltage
    slack: Flags  # feeder heads too
    slack_angle: Floats  # radians
    v_saved: Complexes  # the voltage that the file holds from an earlier power flow; NaN if it has none
    shunt: Complexes
    zone: Names  # "" for none
    x: Floats  # NaN without coordinates
    y: Floats
    operator: Ints
    upstream: Ints  # for a feeder's head, the bus that it hangs from; else -1
    listed: Flags  # False for internal points: the open end of a line, a transformer's star point

    @classmethod
    def of(cls, name: Names, kv: Floats, **given: Any) -> "Buses":
        defaults = {
            **{"v_min": -np.inf, "v_max": np.inf, "v_set": np.nan, "slack": False, "slack_angle": 0.0, "shunt": 0j},
            **{"zone": "", "x": np.nan, "y": np.nan, "operator": MAIN, "upstream": -1, "listed": True},
            "v_saved": complex(np.nan),
        }
        return cls(name, kv, **{key: np.full(len(name), value) for key, value in defaults.items()} | given)


@dataclass(frozen=True, eq=False)
class Branches(Rows):
    """Lines and transformers in service: a series impedance behind an ideal tap at the from end."""

    name: Names
    from_bus: Ints
    to_bus: Ints
    r: Floats
    x: Floats
    tap: Floats
    shift: Floats  # radians
    y_ff: Complexes
    y_ft: Complexes
    y_tf: Complexes
    y_tt: Complexes
    rating: Floats  # apparent power; inf where unrated
    angle_min: Floats  # radians, of the from bus's angle less the to bus's; -inf where there is no limit
    angle_max: Floats  # inf likewise
    opf_share: Floats  # of its rating, which the optimal power flow of the file's own tool may use

    @classmethod
    def of(cls, name: Names, from_bus: Ints, to_bus: Ints, **given: Any) -> "Branches":
        """Branches from their impedances and admittances. Unless given, they have no tap, shift or limit."""
        defaults = {"tap": 1.0, "shift": 0.0, "rating": np.inf, "opf_share": 1.0}
        defaults |= {"angle_min": -np.inf, "angle_max": np.inf}
        columns = {key: np.full(len(name), value) for key, value in defaults.items()}
        return cls(name, from_bus, to_bus, **columns | given)

    @classmethod
    def of_lines(
        cls, name: Names, from_bus: Ints, to_bus: Ints, r: Floats, x: Floats, b: Floats, rating: Floats
    ) -> "Branches":
        series = 1 / (r + 1j * x)
        own = series + 0.5j * b
        return cls.of(name, from_bus, to_bus, r=r, x=x, y_ff=own, y_ft=-series, y_tf=-series, y_tt=own, rating=rating)

    @classmethod
    def none(cls) -> "Branches":
        return cls.of_lines(names([]), *np.zeros((2, 0), np.intp), *np.zeros((4, 0)))

    def loading(self, flow: Floats) -> Floats:
        """Each branch's flow over its rating, and NaN where it is unrated."""
        return np.where(np.isfinite(self.rating), np.abs(flow) / self.rating, np.nan)


@dataclass(frozen=True, eq=False)
class Links(Rows):
    """HVDC lines. `flow` is taken at mid-line; each end supplies half of `idle_loss + loss_rate * |flow|`."""

    name: Names
    from_bus: Ints
    to_bus: Ints
    rating: Floats
    flow: Floats  # the set point, for markets that do not choose it
    idle_loss: Floats
    loss_rate: Floats

    @classmethod
    def none(cls) -> "Links":
        return cls(names([]), *np.zeros((2, 0), np.intp), *np.zeros((4, 0)))

    def loss(self, flow: Floats) -> Floats:
        return self.idle_loss + self.loss_rate * np.abs(flow)


@dataclass(frozen=True, eq=False)
class Grid(Frozen):
    """Buses, branches and HVDC lines. Several slacks of one operator count as one point of an ideal grid above."""

    name: str
    buses: Buses
    branches: Branches
    links: Links = field(default_factory=Links.none)
    operators: tuple[str, ...] = ("tso",)
    aliases: dict[str, int] = field(default_factory=dict)  # further names of buses that switches fuse
    cut_off: tuple[str, ...] = ()  # buses that are out of service or have no path to a slack
    per_mw: float = 1.0  # the study's power units in one MW
    feeder: "Feeder | None" = None  # the three-phase feeder of which this grid is the single-line diagram

    @property
    def base_power(self) -> float:
        """One per unit, in the study's power unit."""
        return BASE_MVA * self.per_mw

    @property
    def power_unit(self) -> str:
        return "MW" if self.per_mw == 1 else "kW"

    @property
    def branch_operator(self) -> Ints:
        return self.buses.operator[self.branches.from_bus]

    @property
    def loops(self) -> int:
        """The number of independent loops, which is 0 on a radial grid. A path between two slacks counts as a loop."""
        if self.feeder is not None:  # its diagram shows a bank of single-phase regulators as parallel branches
            return self.feeder.loops
        return len(self.branches) - int((~self.buses.slack).sum())

    @cached_property
    def bus_index(self) -> dict[str, int]:
        listed = np.flatnonzero(self.buses.listed)
        return dict(zip(self.buses.name[listed].tolist(), listed.tolist(), strict=True)) | self.aliases

    def spelt(self, name: str) -> str:
        """A user's name for a bus, as `bus_index` has it. OpenDSS ignores letter case."""
        return name if self.feeder is None else self.feeder.spelt(name)

    def incidence(self, lines: Branches | Links | None = None) -> sparse.csr_array:
        """The matrix of lines by buses, with 1 at each line's from end and -1 at its to end."""
        lines = self.branches if lines is None else lines
        entries = np.tile(np.arange(len(lines)), 2), np.concatenate([lines.from_bus, lines.to_bus])
        return sparse.csr_array((np.repeat([1.0, -1.0], len(lines)), entries), shape=(len(lines), len(self.buses)))

    def parts(self) -> Ints:
        """Numbers the buses so that those which branches join have the same number."""
        ends = self.branches.from_bus, self.branches.to_bus
        graph = sparse.coo_array((np.ones(len(self.branches)), ends), shape=(len(self.buses),) * 2)
        return connected_components(graph, directed=False)[1]

    def at_buses(self, bus: Ints, values: Floats) -> Floats:
        """Sums `values` by bus."""
        return np.bincount(bus, values, len(self.buses)).astype(float, copy=False)

    def link_injection(self, flow: Floats) -> Floats:
        """What the HVDC lines inject at each bus when they carry `flow`, their losses included."""
        links, half = self.links, self.links.loss(flow) / 2
        return self.at_buses(links.from_bus, -flow - half) + self.at_buses(links.to_bus, flow - half)

    def no_such_bus(self, name: str) -> str:
        """Why `name` is not in `bus_index`, and the remedy."""
        if self.spelt(name) in self.cut_off:
            return on_an_island(name, self.name)
        if self.feeder is not None:
            return self.feeder.no_such_bus(name)
        if (example := f"{self.operators[0]}.{name}") in self.bus_index:  # of feeders with no grid above them
            return f'bus "{name}" does not say which feeder it is on; write it as {example}'
        main = self.buses.name[self.buses.listed & (self.buses.operator == MAIN)].tolist()
        if name.isdecimal() and all(bus.isdecimal() for bus in main):
            low, high = min(map(int, main)), max(map(int, main))
            gaps = "" if high - low + 1 == len(main) else ", with gaps"
            return f'bus "{name}" is not in {self.name}, whose buses are {low} to {high}{gaps}'
        return f'bus "{name}" is not in {self.name}; {suggestion(name, self.bus_index)}'


@dataclass(frozen=True, eq=False)
class Injections(CostCurves):
    """A network's own generators and loads. Generation is positive, and `b` is NaN where there is no cost curve."""

    name: Names  # "" where the network gives none
    bus: Ints
    p: Floats
    q: Floats
    is_load: Flags
    is_storage: Flags  # a load that an optimal power flow may charge and discharge
    is_slack: Flags  # its p is whatever the others leave
    p_max: Floats  # of a generator, whether or not it may be dispatched; NaN if unknown
    opf_min: Floats  # its range in the optimal power flow of the file's own tool, which may be infinite;
    opf_max: Floats  # NaN if that takes it as a fixed injection without a cost
    odd_cost: Names  # why its cost curve cannot be an agent's, or ""

    @classmethod
    def of(cls, bus: Ints, **given: Any) -> "Injections":
        defaults: dict[str, Any] = {"name": "", "odd_cost": "", **dict.fromkeys(("p", "q", "a", "c"), 0.0)}
        defaults |= dict.fromkeys(("is_load", "is_storage", "is_slack"), False)
        defaults |= dict.fromkeys(("p_max", "opf_min", "opf_max", "b"), np.nan)
        columns = {key: np.full(len(bus), value) for key, value in defaults.items()} | no_breakpoints(len(bus))
        return cls(bus=bus, **columns | given)

    @classmethod
    def of_loads(cls, bus: Ints, p: Floats, q: Floats) -> "Injections":
        """Fixed loads, from their consumption counted positive."""
        return cls.of(bus, p=-p, q=-q, is_load=np.ones(len(bus), bool))

    @classmethod
    def none(cls) -> "Injections":
        return cls.of(np.zeros(0, np.intp))

    @property
    def in_opf(self) -> Flags:
        return ~np.isnan(self.opf_min)

    def in_units(self, per_mw: float) -> "Injections":
        """From MW to a unit of which `per_mw` make one MW."""
        powers = ("p", "q", "p_max", "opf_min", "opf_max", "breakpoints")
        scaled = {name: getattr(self, name) * per_mw for name in powers}
        return self.but(**scaled, a=self.a / per_mw**2, b=self.b / per_mw, rises=self.rises / per_mw)


@dataclass(frozen=True, eq=False)
class Network(Frozen):
    """A grid with its own injections, and what its reader has to tell the user."""

    grid: Grid
    injections: Injections = field(default_factory=Injections.none)
    notes: tuple[str, ...] = ()
