"""The `buses` and `lines` tables, with the dispatch replayed in the three-phase AC power flow."""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.frozen import Complexes, Floats
from p2pstudy.base.timing import phase
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.markets.audit import ac_columns, highest
from p2pstudy.markets.strategic.clearing import ClearedMarket
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.tables import Columns, long_form


@dataclass(frozen=True)
class GridState:
    """With a row per slot; NaN in a slot that has no power flow."""

    voltage: Floats
    flow: Complexes
    loss: Complexes  # of branches and shunts

    @property
    def branch_loss(self) -> Floats:
        return self.flow.real.sum(axis=1)


def linear_state(market: ClearedMarket) -> GridState:
    pairs = list(zip(market.models, market.dispatch.p, strict=True))
    return GridState(
        *(np.array([getattr(one, name).at(p) for one, p in pairs]) for name in ("voltage", "flow", "loss"))
    )


def replayed(case: FeederCase, p: Floats) -> GridState:
    voltage = np.full((case.slots, len(case.feeder.nodes)), np.nan)
    flow, loss = (
        np.full((case.slots, len(case.feeder.terminals)), np.nan, complex),
        np.full(case.slots, np.nan, complex),
    )
    with phase("audit"):
        for slot, feeder in enumerate(case.feeders):
            if state := power_flow(feeder).solve(case.legs, case.injection(slot, p[slot])):
                voltage[slot], flow[slot], loss[slot] = state.magnitude, state.flow, state.loss
    return GridState(voltage, flow, loss)


def bus_table(case: FeederCase, market: ClearedMarket, linear: GridState, ac: GridState) -> Columns:
    nodes = case.feeder.nodes
    columns = {name: getattr(nodes, name) for name in ("bus", "phase", "x", "y", "v_min", "v_max")}
    columns |= {"v": linear.voltage, "ac_v": ac.voltage, **market.dispatch.node_prices}
    return long_form(case.slots, {name: values[..., nodes.listed] for name, values in columns.items()})


def line_table(case: FeederCase, linear: GridState, ac: GridState) -> Columns:
    """A row stands for the terminals of one branch on one phase; the from end's comes first."""
    terminals, nodes = case.feeder.terminals, case.feeder.nodes
    listed, letter = np.flatnonzero(nodes.listed[terminals.node]), nodes.phase[terminals.node]
    rows: dict[tuple[str, str], int] = {}
    row = np.array([rows.setdefault((terminals.line[one], letter[one]), len(rows)) for one in listed])
    first = listed[np.unique(row, return_index=True)[1]]

    def at_worse_end(values: Floats) -> Floats:
        found = np.full((len(rows), case.slots), np.nan)
        np.fmax.at(found, row, values.T[listed])
        return found.T

    rating = np.where(np.isfinite(terminals.rating), terminals.rating, np.nan)
    flow = linear.flow[:, first] * np.where(terminals.at_from[first], 1, -1)
    columns = {name: getattr(terminals, name)[first] for name in ("line", "from_bus", "to_bus", "rating")}
    columns |= {"phase": letter[first], "flow": flow.real, "reactive_flow": flow.imag}
    sizes = {
        "loading": np.abs(linear.flow) / rating,
        "ac_flow": np.abs(ac.flow),
        "ac_loading": np.abs(ac.flow) / rating,
    }
    return long_form(case.slots, columns | {name: at_worse_end(values) for name, values in sizes.items()})


def model_errors(case: FeederCase, linear: GridState, ac: GridState) -> dict[str, Floats]:
    """By slot."""
    return {
        "voltage_error": np.abs(linear.voltage - ac.voltage)[:, case.feeder.nodes.listed].max(axis=1),
        "loss_error": np.abs(linear.branch_loss - ac.branch_loss),
        "flow_error": np.abs(linear.flow - ac.flow).max(axis=1),
    }


def audit(buses: Columns, lines: Columns, ac: GridState, errors: dict[str, Floats]) -> Columns:
    """The columns of `runs`."""
    found = {"max_loading": highest(lines["loading"]), "ac_converged": False}
    if np.isnan(ac.loss).any():
        return found
    found |= ac_columns(ac.branch_loss.mean(), buses["ac_v"], buses["v_min"], buses["v_max"], lines["ac_loading"])
    return found | {name: values.max() for name, values in errors.items()}
