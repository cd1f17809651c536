"""Agents as arrays, in the study's units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from p2pstudy.base.frozen import Complexes, Flags, Floats, Frozen, Ints, Names
from p2pstudy.grid.balanced.model import Grid, Network
from p2pstudy.grid.costs import CostCurves, no_breakpoints


def q_ratio(power_factor: Floats | float) -> Floats:
    """The reactive power per unit of active power at a power factor."""
    return np.tan(np.arccos(power_factor))


@dataclass(frozen=True, eq=False)
class Agents(CostCurves):
    """Who trades, where, and at what cost. Generation is positive, and reactive power is `q + q_ratio p`."""

    name: Names
    bus: Ints
    p_min: Floats
    p_max: Floats
    q: Floats
    q_ratio: Floats
    q_min: Floats  # with q_max, the range that a market which dispatches reactive power may use; else NaN
    q_max: Floats
    is_manager: Flags
    is_background: Flags  # a fixed injection of the network's own, in a market where everything must be traded
    phases: Names  # on a three-phase feeder, such as "ab"; "" for all the phases of its bus

    @classmethod
    def of(cls, name: Names, bus: Ints, **given: Any) -> "Agents":
        defaults = {"q_min": np.nan, "q_max": np.nan, "is_manager": False, "is_background": False, "phases": ""}
        defaults |= dict.fromkeys(("p_min", "p_max", "a", "b", "c", "q", "q_ratio"), 0.0)
        columns = {key: np.full(len(name), value) for key, value in defaults.items()} | no_breakpoints(len(name))
        return cls(name, bus, **columns | given)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.name.tolist())}

    @property
    def capacity(self) -> Floats:
        return np.maximum(np.abs(self.p_min), np.abs(self.p_max))

    def best_response(self, at_zero: Floats, slope: Floats | float) -> Floats:
        """Each agent's power where its marginal cost meets a demand of `at_zero - slope * price`, within its bounds."""
        steepness = 1 + slope * self.a
        p = (at_zero - slope * self.b) / steepness
        for breakpoint, rise in zip(self.breakpoints.T, self.rises.T, strict=True):
            p = p - np.clip(p - breakpoint, 0, slope * rise / steepness)
        return np.clip(p, self.p_min, self.p_max)

    def powers_at(self, price: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The least and the most that an agent with no quadratic cost would choose at a price within `tolerance`."""
        after = self.b[:, None] + np.cumsum(self.rises, axis=1)
        passed = (self.rises > 0) & (after - self.rises < (price - tolerance)[:, None])
        ahead = (self.rises > 0) & (after > (price + tolerance)[:, None])
        least = np.where(passed, self.breakpoints, -np.inf).max(axis=1, initial=-np.inf)
        most = np.where(ahead, self.breakpoints, np.inf).min(axis=1, initial=np.inf)
        least[self.b + self.rises.sum(axis=1) < price - tolerance] = np.inf
        most[self.b > price + tolerance] = -np.inf
        return np.clip(least, self.p_min, self.p_max), np.clip(most, self.p_min, self.p_max)

    def reactive(self, p: Floats) -> Floats:
        return self.q + self.q_ratio * p


@dataclass(frozen=True, eq=False)
class Case(Frozen):
    """All that a single-slot market needs beside its settings."""

    grid: Grid
    agents: Agents
    background: Complexes  # fixed injections by bus, served by the slack
    pairs: Ints | None = None  # rows (i, j) with i < j that may trade; None for everyone
    carried: dict[str, Sequence[str]] = field(default_factory=dict)  # further columns of the user's agent table
    network: Network | None = None  # as it was read, with all its own generators and loads, for `check`
    own_role: str = ""  # what became of those, in words

    def injection(self, p: Floats, q: Floats | None = None, link_flow: Floats | None = None) -> Complexes:
        """By bus, the background included. Unless given, q follows p and HVDC lines carry their set points."""
        grid, bus = self.grid, self.agents.bus
        active = grid.at_buses(bus, p)
        if len(grid.links):
            active += grid.link_injection(grid.links.flow if link_flow is None else link_flow)
        return self.background + active + 1j * grid.at_buses(bus, self.agents.reactive(p) if q is None else q)
