"""The agents of this market: devices on phases, whose sizes follow series."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import bad_file, suggestion
from p2pstudy.base.frozen import Complexes, Flags, Floats, Frozen, Ints, Names, names
from p2pstudy.base.tables import Table, read_table
from p2pstudy.grid.three_phase.connections import choice_column, leg_columns
from p2pstudy.grid.three_phase.model import GROUND, Feeder, Legs

KINDS = ("generator", "flexible_load", "seller", "buyer")
_OF_FLEXIBLE_LOADS = ("low", "high", "hours", "ends_level")
_OPTIONAL = ("phases", "connection", "q", "series", *_OF_FLEXIBLE_LOADS, "replaces_load", "reference")


@dataclass(frozen=True, eq=False)
class Devices(Frozen):
    """Power is an injection, so negative for loads. What varies is given as slots by devices."""

    name: Names
    kind: Names
    bus: Names
    phases: Names
    connection: Names
    cost: Floats  # of a load, its utility
    q_ratio: Floats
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

    def spread(self) -> Complexes:
        """Legs by devices: what a unit of each device's active power injects."""
        owns = self.owner[:, None] == np.arange(len(self))
        return owns / owns.sum(axis=0) * (1 + 1j * self.q_ratio)


def read_series(path: Path, slots: int) -> dict[str, Floats]:
    with read_table(path, ("slot",)) as table:
        if len(table) != slots:
            raise bad_file(path, f"has {len(table)} rows, and market.root_price has {slots} slots; give a row for each")
        slot = table.numbers("slot")
        out_of_turn = np.isfinite(slot) & (slot != np.arange(slots))
        table.reject(out_of_turn, lambda row: f"slot is {slot[row]:g} in place of {row}; count from 0, in order")
        if "load_factor" in table.other_columns():
            raise bad_file(path, "has a column load_factor, which is the name of network.load_factor; rename it", 1)
        return {name: _not_negative(table, name) for name in table.other_columns()}


def read_devices(
    path: Path, feeder: Feeder, series: dict[str, Floats], peer_factor: float
) -> tuple[Devices, dict[str, Sequence[str]]]:
    """The devices, and the columns that are only carried into the results. `series` includes `load_factor`."""
    with read_table(path, ("agent", "kind", "bus", "size", "cost"), _OPTIONAL) as table:
        if not len(table):
            raise bad_file(path, "has no rows; list the agents")
        name, kind, bus = table.names("agent", unique=True), choice_column(table, "kind", KINDS), table.names("bus")
        legs = leg_columns(table, bus, feeder.bus_nodes, feeder.no_such_bus)
        size, cost, q = _not_negative(table, "size"), table.numbers("cost"), table.numbers("q", 0.0)
        table.reject((size == 0) & (q != 0), lambda _: "has q but no size; reactive power goes with active power here")
        low, high, hours, ends_level = _flexibility(table, kind)
        replaces, reference = table.flags("replaces_load"), _not_negative(table, "reference", np.nan)
        is_load = np.isin(kind, ("flexible_load", "buyer"))
        table.reject(reference > high, lambda row: f"reference is a share, so it must be at most {high[row]:g}")
        table.reject(replaces & ~is_load, lambda _: "only a flexible_load or a buyer replaces load; leave it empty")
        _check_replaced(table, feeder, legs, size * replaces)
        factor = _factors(table, series, replaces)
        carried: dict[str, Sequence[str]] = {key: table.text(key, "").tolist() for key in table.other_columns()}
    signed = np.where(is_load, -size, size)
    nominal = signed * factor * np.where(np.isin(kind, ("seller", "buyer")), peer_factor, 1.0)
    node, other = np.array([leg for own in legs for leg in own], np.intp).T
    devices = Devices(
        name=name,
        kind=kind,
        bus=feeder.nodes.bus[[own[0][0] for own in legs]],
        phases=names(
            "".join(sorted({feeder.nodes.phase[n] for leg in own for n in leg if n != GROUND})) for own in legs
        ),
        connection=names("wye" if own[0][1] == GROUND else "delta" for own in legs),
        cost=cost,
        q_ratio=q / np.where(size > 0, size, 1.0),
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


def _not_negative(table: Table, column: str, default: float | None = None) -> Floats:
    values = table.numbers(column, default)
    table.reject(values < 0, lambda row: f"{column} is {values[row]:g}; it cannot be negative")
    return values


def _flexibility(table: Table, kind: Names) -> tuple[Floats, Floats, Floats, Flags]:
    """The range of every device, as shares of its nominal power, and the limits on a flexible load's energy."""
    flexible, other = kind == "flexible_load", np.isin(kind, ("generator", "seller", "buyer"))
    for column in _OF_FLEXIBLE_LOADS:
        for row in np.flatnonzero(other & ~np.isin(np.char.lower(table.text(column, "")), ("", "false"))).tolist():
            table.complain(row, f"{column} is for a flexible_load, and this is a {kind[row]}; leave it empty")
    low, high = _not_negative(table, "low", 0.0), table.numbers("high", 1.0)
    table.reject(
        flexible & ((low > 1) | (high < 1)),
        lambda row: f"low is {low[row]:g} and high {high[row]:g}; they are shares of the baseline, so 1 lies between",
    )
    return low, high, _not_negative(table, "hours", np.nan), table.flags("ends_level")


def _factors(table: Table, series: dict[str, Floats], replaces: Flags) -> Floats:
    named = np.where(replaces, table.names("series", "load_factor"), table.names("series", "")).tolist()
    table.reject(
        ~np.isin(named, [*series, ""]),
        lambda row: f'series "{named[row]}" is not a column of agents.series; {suggestion(named[row], series)}',
    )
    return np.column_stack([series.get(name, np.ones_like(series["load_factor"])) for name in named])


def _check_replaced(table: Table, feeder: Feeder, legs: list[list[tuple[int, int]]], size: Floats) -> None:
    """A device may only stand for load that the network has on the same legs."""
    left: dict[frozenset[int], float] = {}
    for node, other, power in zip(feeder.loads.node, feeder.loads.other, feeder.loads.power.real, strict=True):
        left[frozenset((node, other))] = left.get(frozenset((node, other)), 0.0) + power
    for row in np.flatnonzero(size > 0).tolist():
        own = [frozenset(leg) for leg in legs[row]]
        there = len(own) * min((left.get(leg, 0.0) for leg in own), default=0.0)
        if own and size[row] > there * (1 + 1e-6):
            found = f"replaces {size[row]:g} of load, but the network has only {max(there, 0):g} on these phases"
            table.complain(row, f"{found}; check size, phases and connection")
        left |= {leg: left.get(leg, 0.0) - size[row] / len(own) for leg in own}
