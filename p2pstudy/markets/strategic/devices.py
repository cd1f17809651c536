"""The agents of this market: devices on phases, whose sizes follow series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import bad_file
from p2pstudy.base.frozen import Complexes, Flags, Floats, Frozen, Ints, Names, names
from p2pstudy.base.input_log import warn
from p2pstudy.base.tables import Table, folded, read_table
from p2pstudy.base.tables.rules import NOT_NEGATIVE, choice_column, number_column
from p2pstudy.grid.three_phase.connections import leg_columns
from p2pstudy.grid.three_phase.model import GROUND, Feeder, Legs
from p2pstudy.series.slots import FLAT, Series

KINDS = ("generator", "flexible_load", "seller", "buyer")
ROUNDING = 1e-6  # of a load, by which the devices that replace it may exceed it
_OF_FLEXIBLE_LOADS = ("use_min", "use_max", "hours", "ends_level")
_OPTIONAL = ("phases", "connection", "q", "profile", *_OF_FLEXIBLE_LOADS, "replaces_load", "reference")
_OTHER_WORDS = {"q": ("kvar", "mvar", "pf", "power_factor", "q_kvar", "q_mvar"), "profile": ("series", "shape")}
_OF_OTHER_MARKETS = ("p_min", "p_max", "q_min", "q_max", "a", "b", "ramp")


@dataclass(frozen=True, eq=False)
class FeederDevices(Frozen):
    """Power is an injection, so negative for loads. What varies is given as slots by devices."""

    name: Names
    kind: Names
    bus: Names
    phases: Names
    connection: Names
    cost: Floats  # of a load, its utility
    direction: Complexes  # the complex power that goes with a unit of its power
    nominal: Floats  # the available power, the demand or the baseline
    p_min: Floats
    p_max: Floats
    storage: Floats  # the energy by which a load may lead or lag its baseline; inf without a limit
    ends_level: Flags
    replaced: Floats  # the part of the network's own load that it stands for, as a negative power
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
        return np.isin(self.kind, ("seller", "buyer"))

    @cached_property
    def leg_shares(self) -> Floats:
        """The share of each device's power on each leg, as legs by devices."""
        owns = self.owner[:, None] == np.arange(len(self))
        return owns / owns.sum(axis=0)


def read_devices(
    path: Path, feeder: Feeder, series: Series, peer_factor: float
) -> tuple[FeederDevices, dict[str, Sequence[str]]]:
    """The devices, and the columns that are only carried into the results."""
    with read_table(path, ("agent", "kind", "bus", "size", "cost"), _OPTIONAL) as table:
        if not len(table):
            raise bad_file(path, "has no rows; list the agents")
        name, kind = table.names("agent", unique=True), choice_column(table, "kind", KINDS)
        bus = names(map(feeder.spelt, table.names("bus").tolist()))
        legs = leg_columns(table, bus, feeder.bus_nodes, feeder.no_such_bus)
        _check_grounded(table, feeder, legs)
        size, cost, q = number_column(table, "size", NOT_NEGATIVE), table.numbers("cost"), table.numbers("q", 0.0)
        table.reject((size == 0) & (q != 0), lambda _: "has q but no size; reactive power goes with active power here")
        low, high, hours, ends_level = _flexibility(table, kind)
        replaces, reference = table.flags("replaces_load"), number_column(table, "reference", NOT_NEGATIVE, np.nan)
        is_load = np.isin(kind, ("flexible_load", "buyer"))
        table.reject(reference > high, lambda row: f"reference is a share, so it must be at most {high[row]:g}")
        table.reject(replaces & ~is_load, lambda _: "only a flexible_load or a buyer replaces load; leave it empty")
        _check_replaced(table, feeder, legs, (size + 1j * q) * replaces)
        factor = series.named_in(table, "profile", np.where(replaces, "load", FLAT)).T
        carried = table.carried(_OTHER_WORDS)
    series.warn_of_unused(table.names("profile", "").tolist())
    for column in carried:
        if folded(column) in map(folded, _OF_OTHER_MARKETS):
            reason = "this market takes an agent's range from size and its price from cost"
            warn(f'{table.path.name}: "{column}" is only carried into the results; {reason}')
    signed = np.where(is_load, -size, size)
    nominal = signed * factor * np.where(np.isin(kind, ("seller", "buyer")), peer_factor, 1.0)
    node, other = np.array([leg for own in legs for leg in own], np.intp).T
    devices = FeederDevices(
        name=name,
        kind=kind,
        bus=feeder.nodes.bus[[own[0][0] for own in legs]],
        phases=names(
            "".join(sorted({feeder.nodes.phase[n] for leg in own for n in leg if n != GROUND})) for own in legs
        ),
        connection=names("wye" if own[0][1] == GROUND else "delta" for own in legs),
        cost=cost,
        direction=1 + 1j * q / np.where(size > 0, size, 1.0),
        nominal=nominal,
        p_min=np.minimum(low * nominal, high * nominal) + 0.0,
        p_max=np.maximum(low * nominal, high * nominal) + 0.0,
        storage=np.where(np.isnan(hours), np.inf, hours * size),
        ends_level=ends_level,
        replaced=signed * replaces,
        reference=reference,
        legs=Legs(node, other),
        owner=np.repeat(np.arange(len(legs)), [len(own) for own in legs]),
    )
    return devices, carried


def _flexibility(table: Table, kind: Names) -> tuple[Floats, Floats, Floats, Flags]:
    """The range of every device, as shares of its nominal power, and the limits on a flexible load's energy."""
    flexible, other = kind == "flexible_load", np.isin(kind, ("generator", "seller", "buyer"))
    for column in _OF_FLEXIBLE_LOADS:
        for row in np.flatnonzero(other & ~np.isin(np.char.lower(table.text(column, "")), ("", "false"))).tolist():
            table.complain(row, f"{column} is for a flexible_load, and this is a {kind[row]}; leave it empty")
    low, high = number_column(table, "use_min", NOT_NEGATIVE, 0.0), table.numbers("use_max", 1.0)
    table.reject(
        flexible & ((low > 1) | (high < 1)),
        lambda row: f"use_min is {low[row]:g} and use_max {high[row]:g}; as shares of the baseline they enclose 1",
    )
    return low, high, number_column(table, "hours", NOT_NEGATIVE, np.nan), table.flags("ends_level")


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
    for row in np.flatnonzero(replaced.real > 0).tolist():
        own = [frozenset(leg) for leg in legs[row]]
        on_legs = len(own) * np.array([left.get(leg, 0j) for leg in own])
        for part, what, column in ((np.real, "load", "size"), (np.imag, "reactive load", "q")) if own else ():
            wanted, there = part(replaced[row]), max(part(on_legs).min(), 0)
            if wanted > there * (1 + ROUNDING):
                found = f"replaces {wanted:g} of {what}, but the network has only {there:g} on these phases"
                table.complain(row, f"{found}; check {column}, phases and connection")
                break
        left |= {leg: left.get(leg, 0j) - replaced[row] / len(own) for leg in own}
