"""The columns that identify agents, buses and lines in every design's detail tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.columns import APPARENT, NO_UNIT, PER_UNIT, POWER, Catalogue, Column, count, text
from p2pstudy.base.frozen import Floats
from p2pstudy.grid.balanced.model import Grid

Columns = dict[str, Any]
"""A table, or a part of one, as its columns by name."""

SLOT = {"slot": count("The time slot, from 0")}

IDENTITY_COLUMNS: Catalogue = {
    "agents": {"agent": text("The agent's name"), "bus": text("Its bus")},
    "buses": {"bus": text("The bus's name")},
    "lines": {
        "line": text("The branch's name"),
        "from_bus": text("Where a positive flow enters"),
        "to_bus": text("Where it leaves"),
    },
}

GRID_COLUMNS: Catalogue = {
    "buses": {
        "zone": text("Its zone"),
        "x": Column(NO_UNIT, "Its place on the map, if the network gives one"),
        "y": Column(NO_UNIT, "Its place on the map"),
        "v_min": Column(PER_UNIT, "Its lower voltage limit"),
        "v_max": Column(PER_UNIT, "Its upper voltage limit"),
    },
    "lines": {
        "rating": Column(APPARENT, "Its rating"),
        "flow": Column(POWER, "Active flow in the market's own grid model"),
        "loading": Column(NO_UNIT, "Flow over rating in that model"),
    },
}

TRADE_COLUMNS: Catalogue = {
    "trades": {"seller": text("Who sells"), "buyer": text("Who buys"), "volume": Column(POWER, "How much")}
}


def long_form(slots: int, columns: Columns) -> Columns:
    """Slot after slot, from columns that have a row per slot or are the same in every slot."""
    shape = slots, np.shape(next(iter(columns.values())))[-1]
    slot = {"slot": np.repeat(np.arange(slots), shape[1])}
    return slot | {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()}


def with_carried(table: Columns, carried: Mapping[str, Any]) -> Columns:
    """A column of the user's own table that has a result's name is carried as `input_<name>`."""
    return table | {f"input_{name}" if name in table else name: column for name, column in carried.items()}


def agent_table(case: Case, columns: Columns) -> Columns:
    return with_carried(
        {"agent": case.agents.name, "bus": case.grid.buses.name[case.agents.bus], **columns}, case.carried
    )


def bus_table(grid: Grid, columns: Columns) -> Columns:
    """Takes a value for every bus, and leaves the internal ones out. An infinite limit is written as empty."""
    buses = grid.buses
    table = {"bus": buses.name, "zone": buses.zone, "x": buses.x, "y": buses.y, "v_min": buses.v_min}
    table |= {"v_max": buses.v_max, **columns}
    return table if buses.listed.all() else {name: column[buses.listed] for name, column in table.items()}


def line_table(grid: Grid, flow: Floats, columns: Columns) -> Columns:
    lines, bus = grid.branches, grid.buses.name
    table = {"line": lines.name, "from_bus": bus[lines.from_bus], "to_bus": bus[lines.to_bus], "rating": lines.rating}
    return {**table, "flow": flow, "loading": lines.loading(flow), **columns}
