"""The agents of this market: devices on phases, whose sizes follow series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from p2pstudy.agents.table import AgentColumn, AgentColumns, AgentTable, read_agents
from p2pstudy.base.columns import POWER, PRICE, REACTIVE
from p2pstudy.base.frozen import Complexes, Flags, Floats, Frozen, Ints, Names, names
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.base.tables import Table, folded
from p2pstudy.base.tables.rules import NOT_NEGATIVE
from p2pstudy.grid.three_phase.model import GROUND, Feeder, Legs
from p2pstudy.series.slots import FLAT, Series

KINDS = ("generator", "flexible_load", "seller", "buyer")
PEERS, LOADS = ("seller", "buyer"), ("flexible_load", "buyer")
ROUNDING = 1e-6  # of a load, by which the devices that replace it may exceed it
COLUMNS = AgentColumns(
    (
        AgentColumn("kind", "choice", choices=KINDS),
        AgentColumn("size", rule=NOT_NEGATIVE, unit=POWER),
        AgentColumn("cost", unit=PRICE),
        AgentColumn("q", default=0.0, unit=REACTIVE, also_called=("kvar", "mvar", "pf", "power_factor")),
        AgentColumn("fixed_q", "flag", False, also_called=("q_fixed", "constant_q")),
        AgentColumn("profile", "name", "", also_called=("series", "shape")),
        AgentColumn("use_min", default=0.0, rule=NOT_NEGATIVE, only_for=("flexible_load",)),
        AgentColumn("use_max", default=1.0, only_for=("flexible_load",)),
        AgentColumn("hours", default=np.nan, rule=NOT_NEGATIVE, only_for=("flexible_load",)),
        AgentColumn("ends_level", "flag", False, only_for=("flexible_load",)),
        AgentColumn("replaces_load", "flag", False, only_for=LOADS),
        AgentColumn("reference", default=np.nan, rule=NOT_NEGATIVE),
    ),
    delta=True,
)
_OF_OTHER_MARKETS = ("p_min", "p_max", "q_min", "q_max", "a", "b", "ramp")


@dataclass(frozen=True, eq=False)
class FeederDevices(Frozen):
    """The devices of a feeder. What varies is given as slots by devices.

    A device's power is an injection, so it is negative for loads. It is active power, except that it is reactive power
    for a device that has no other.
    """

    name: Names
    kind: Names
    bus: Names
    phases: Names
    connection: Names
    cost: Floats  # of a load, its utility
    direction: Complexes  # the complex power that goes with a unit of its power
    fixed_q: Floats  # the reactive power that it injects whatever its power is
    nominal: Floats  # the available power, the demand or the baseline
    p_min: Floats
    p_max: Floats
    storage: Floats  # the energy by which a load may lead or lag its baseline; inf without a limit
    ends_level: Flags
    replaced: Complexes  # the part of the network's own load that it stands for, as a negative power
    reference: Floats  # a share of `nominal`; NaN where the market's settings decide
    legs: Legs
    owner: Ints  # of each leg

    def __len__(self) -> int:
        return len(self.name)

    @property
    def sellers(self) -> Ints:
        return np.flatnonzero(self.kind == "seller")

    @property
    def buyers(self) -> Ints:
        return np.flatnonzero(self.kind == "buyer")

    @property
    def is_peer(self) -> Flags:
        return np.isin(self.kind, PEERS)

    @property
    def is_active(self) -> Flags:
        """False for a device with reactive power alone."""
        return self.direction.real != 0

    @cached_property
    def leg_shares(self) -> Floats:
        """The share of each device's power on each leg, as legs by devices."""
        owns = self.owner[:, None] == np.arange(len(self))
        return owns / owns.sum(axis=0)


def read_devices(
    path: Path, feeder: Feeder, series: Series, peer_factor: float, units: Units
) -> tuple[FeederDevices, dict[str, Sequence[str]]]:
    """The devices, and the columns that are only carried into the results."""
    with read_agents(path, COLUMNS, units, feeder=feeder) as rows:
        kind, size, q, replaces, legs = rows["kind"], rows["size"], rows["q"], rows["replaces_load"], rows.legs
        _check_ranges(rows)
        _check_grounded(rows.table, feeder, legs)
        _check_replaced(rows.table, feeder, legs, (size + 1j * q) * (replaces & np.isin(kind, LOADS)))
        factor = series.named_in(rows.table, "profile", np.where(replaces, "load", FLAT)).T
    for column in rows.carried:
        if folded(column) in map(folded, _OF_OTHER_MARKETS):
            reason = "this market takes an agent's range from size and its price from cost"
            warn(f'{path.name}: "{column}" is only carried into the results; {reason}')
    sign, scale = np.where(np.isin(kind, LOADS), -1, 1), np.where(np.isin(kind, PEERS), peer_factor, 1.0)
    tied_q = np.where(rows["fixed_q"], 0.0, q)
    rated = np.where(size > 0, size, np.abs(tied_q))
    nominal, low, high = sign * rated * factor * scale, rows["use_min"], rows["use_max"]
    node, other = np.array([leg for own in legs for leg in own], np.intp).T
    devices = FeederDevices(
        name=rows.name,
        kind=kind,
        bus=feeder.nodes.bus[[own[0][0] for own in legs]],
        phases=names(
            "".join(sorted({feeder.nodes.phase[n] for leg in own for n in leg if n != GROUND})) for own in legs
        ),
        connection=names("wye" if own[0][1] == GROUND else "delta" for own in legs),
        cost=rows["cost"],
        direction=(rated == size) + 1j * tied_q / np.where(rated > 0, rated, 1.0),
        fixed_q=sign * (q - tied_q) * factor * scale,
        nominal=nominal,
        p_min=np.minimum(low * nominal, high * nominal) + 0.0,
        p_max=np.maximum(low * nominal, high * nominal) + 0.0,
        storage=np.where(np.isnan(rows["hours"]), np.inf, rows["hours"] * rated),
        ends_level=rows["ends_level"],
        replaced=sign * (size + 1j * q) * replaces,
        reference=rows["reference"],
        legs=Legs(node, other),
        owner=np.repeat(np.arange(len(legs)), [len(own) for own in legs]),
    )
    return devices, rows.carried


def _check_ranges(rows: AgentTable) -> None:
    low, high = rows["use_min"], rows["use_max"]
    rows.reject(
        (rows["kind"] == "flexible_load") & ((low > 1) | (high < 1)),
        lambda row: f"use_min is {low[row]:g} and use_max {high[row]:g}; as shares of the baseline they enclose 1",
    )
    rows.reject(rows["reference"] > high, lambda row: f"reference is a share, so it must be at most {high[row]:g}")
    rows.reject(
        np.isin(rows["kind"], PEERS) & (rows["size"] == 0) & (rows["q"] != 0) & ~rows["fixed_q"],
        lambda _: "has q but no size, and peers trade active power only; set fixed_q, or make it a generator",
    )


def _check_grounded(table: Table, feeder: Feeder, legs: list[list[tuple[int, int]]]) -> None:
    for row, own in enumerate(legs):
        if any(other == GROUND and feeder.nodes.floating[node] for node, other in own):
            found = f'is wye, but bus "{feeder.nodes.bus[own[0][0]]}" has no path to ground'
            table.complain(row, f"{found}; give it connection: delta, on two or three phases")


def _check_replaced(table: Table, feeder: Feeder, legs: list[list[tuple[int, int]]], replaced: Complexes) -> None:
    """A device may only stand for load that the network has on the same legs."""
    left: dict[frozenset[int], complex] = {}
    for node, other, power in zip(feeder.loads.node, feeder.loads.other, feeder.loads.power, strict=True):
        left[frozenset((node, other))] = left.get(frozenset((node, other)), 0j) + power
    for row in np.flatnonzero((replaced.real > 0) | (replaced.imag > 0)).tolist():
        own = [frozenset(leg) for leg in legs[row]]
        on_legs = len(own) * np.array([left.get(leg, 0j) for leg in own])
        for part, what, column in ((np.real, "load", "size"), (np.imag, "reactive load", "q")) if own else ():
            wanted, there = part(replaced[row]), max(part(on_legs).min(), 0)
            if wanted > there * (1 + ROUNDING):
                found = f"replaces {wanted:g} of {what}, but the network has only {there:g} on these phases"
                table.complain(row, f"{found}; check {column}, phases and connection")
                break
        left |= {leg: left.get(leg, 0j) - replaced[row] / len(own) for leg in own}
