"""The `buses` and `lines` tables of a day, with every slot replayed in the AC power flow."""

from typing import Any

import numpy as np

from p2pstudy.base.frozen import Complexes, Floats, names
from p2pstudy.base.timing import phase
from p2pstudy.grid.ac import ac_model
from p2pstudy.markets.audit import ac_columns, highest
from p2pstudy.markets.flexibility.model import Feeders, Operation
from p2pstudy.markets.tables import bus_table, line_table

Columns = dict[str, Any]


def by_slot(columns: Columns, slots: int) -> Columns:
    """Long form, slot after slot, from columns that have a value per thing or per thing and slot."""
    table = {name: values.T.ravel() if values.ndim == 2 else np.tile(values, slots) for name, values in columns.items()}
    return {"slot": np.repeat(np.arange(slots), len(next(iter(columns.values())))), **table}


def grid_tables(feeders: Feeders, operation: Operation, injection: Complexes) -> tuple[Columns, Columns, Columns]:
    """Columns of `runs`, and the two tables. `injection` is what the agents put in, by bus and slot."""
    grid, tree, flows, slots = feeders.grid, feeders.tree, operation.flows, injection.shape[1]
    sent, operators = flows.p + 1j * flows.q, names(grid.operators)
    phasors = tree.phasors(sent, flows.voltage)
    runs, ac_v, ac_flow = _replay(feeders, injection, phasors)
    buses = {
        "feeder": operators[grid.buses.operator],
        "v": np.abs(phasors),
        "price": operation.price + feeders.reactive_ratio[:, None] * operation.reactive_price,
        "active_price": operation.price,
        "reactive_price": operation.reactive_price,
        "ac_v": ac_v,
    }
    fed = np.argsort(tree.branch)[tree.head.sum() :]  # by branch, the bus that it feeds
    lost = (tree.r + 1j * tree.x)[fed, None] * flows.current[fed]
    flow = np.where((grid.branches.to_bus == fed)[:, None], sent[fed], lost - sent[fed])
    lines = {
        "flow": flow.real,
        "loading": grid.branches.but(rating=tree.rated_current[fed]).loading(np.sqrt(np.abs(flows.current[fed].T))).T,
        "feeder": operators[grid.branch_operator],
        "reactive_flow": flow.imag,
        "loss": lost.real,
        "ac_flow": ac_flow,
        "ac_loading": grid.branches.loading(ac_flow.T).T,
    }
    runs["max_loading"] = highest(lines["loading"])
    return runs, by_slot(bus_table(grid, buses), slots), by_slot(line_table(grid, flow.real[:, 0], lines), slots)


def _replay(feeders: Feeders, injection: Complexes, phasors: Complexes) -> tuple[Columns, Floats, Floats]:
    """Newton's method starts from the market's own voltages, so it has little to do unless they are wrong."""
    grid, listed = feeders.grid, feeders.grid.buses.listed
    with phase("audit"):
        model = ac_model(grid)
        states = [model.solve(power, start) for power, start in zip(injection.T, phasors.T, strict=True)]
    voltage = np.array([np.abs(state.voltage) if state else np.full(len(listed), np.nan) for state in states])
    flow = np.array([state.apparent_flow if state else np.full(len(grid.branches), np.nan) for state in states])
    if not all(states):
        return {"ac_converged": False}, voltage.T, flow.T
    losses = float(np.mean([state.losses for state in states if state]))
    limits = grid.buses.v_min[listed], grid.buses.v_max[listed]
    return ac_columns(losses, voltage[:, listed], *limits, grid.branches.loading(flow)), voltage.T, flow.T
