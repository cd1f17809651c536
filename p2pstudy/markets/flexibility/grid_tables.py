"""The `buses` and `lines` tables of a day, with every slot replayed in the AC power flow."""

import numpy as np

from p2pstudy.base.frozen import Complexes, names
from p2pstudy.markets.audit import highest, over_slots, replay
from p2pstudy.markets.flexibility.model import Feeders, Operation
from p2pstudy.markets.tables import Columns, bus_table, line_table, long_form


def grid_tables(feeders: Feeders, operation: Operation, injection: Complexes) -> tuple[Columns, Columns, Columns]:
    """Columns of `runs`, and the two tables. `injection` is what the agents put in, by bus and slot."""
    grid, tree, flows, slots = feeders.grid, feeders.tree, operation.flows, injection.shape[1]
    sent, operators = flows.p + 1j * flows.q, names(grid.operators)
    phasors = tree.phasors(sent, flows.voltage)
    # Newton's method starts from the market's own voltages, so it has little to do unless they are wrong.
    ac = over_slots([replay(grid, power, start) for power, start in zip(injection.T, phasors.T, strict=True)])
    buses = {
        "operator": operators[grid.buses.operator],
        "v": np.abs(phasors),
        "demand_price": operation.price + feeders.reactive_ratio[:, None] * operation.reactive_price,
        "price": operation.price,
        "reactive_price": operation.reactive_price,
        "ac_v": ac.buses["ac_v"].T,
    }
    fed = np.argsort(tree.branch)[tree.head.sum() :]  # by branch, the bus that it feeds
    lost = (tree.r + 1j * tree.x)[fed, None] * flows.current[fed]
    flow = np.where((grid.branches.to_bus == fed)[:, None], sent[fed], lost - sent[fed])
    lines = {
        "flow": flow.real,
        "loading": grid.branches.but(rating=tree.rated_current[fed]).loading(np.sqrt(np.abs(flows.current[fed].T))).T,
        "operator": operators[grid.branch_operator],
        "reactive_flow": flow.imag,
        "loss": lost.real,
        **{name: values.T for name, values in ac.lines.items()},
    }
    runs = ac.runs | {"max_loading": highest(lines["loading"])}
    return runs, slot_rows(bus_table(grid, buses), slots), slot_rows(line_table(grid, flow.real[:, 0], lines), slots)


def slot_rows(columns: Columns, slots: int) -> Columns:
    """This market's arrays have a column per slot."""
    return long_form(slots, {name: values.T for name, values in columns.items()})
