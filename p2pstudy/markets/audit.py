"""Checks that every design makes of its own result: the AC replay, and the balances of power and money."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.columns import APPARENT, MONEY, NO_UNIT, PER_UNIT, POWER, Catalogue, Column, flag, text
from p2pstudy.base.frozen import Complexes, Floats, Ints
from p2pstudy.base.timing import phase
from p2pstudy.grid.connect import connect
from p2pstudy.grid.flows import ALL_PHASES, AcGrid, Flows, unbalance
from p2pstudy.markets.contract import Outcome

LOADING_MARGIN = 1e-3  # of a rating; with the next, what a market that keeps a limit may miss it by in AC
VOLTAGE_MARGIN = 1e-4  # pu
BALANCE_TOLERANCE = 1e-5  # of the power or money that a market moves; solvers keep their equations far closer
NEGLIGIBLE = 1e-7  # power or money, for a market that moves none


def _counted(meaning: str, words: str) -> Column:
    return Column(NO_UNIT, meaning, "integer", "max", words=words)


AUDIT_COLUMNS: Catalogue = {
    "runs": {
        "max_loading": Column(
            NO_UNIT,
            "Highest flow over rating in the market's own grid model",
            over_time="max",
            words="highest loading in the market",
            share=True,
        ),
        "ac_converged": flag("Whether the dispatch has an AC power flow", "has an AC power flow"),
        "ac_losses": Column(POWER, "Losses in the branches and HVDC lines, in the AC replay", words="AC losses"),
        "ac_v_min": Column(PER_UNIT, "Lowest voltage in the AC replay", over_time="min", words="lowest voltage"),
        "ac_v_max": Column(PER_UNIT, "Highest voltage in the AC replay", over_time="max", words="highest voltage"),
        "ac_max_loading": Column(
            NO_UNIT,
            "Highest apparent power over rating in the AC replay",
            over_time="max",
            words="highest AC loading",
            share=True,
        ),
        "ac_violations": _counted(
            "Limits that the AC replay breaks by over 0.1 % of a rating or 1e-4 pu", "broken limits"
        ),
        "ac_voltage_violations": _counted("Voltage limits that the AC replay breaks", "broken voltage limits"),
        "ac_line_violations": _counted("Ratings that the AC replay breaks", "overloaded lines"),
        "ac_reactive_overloads": _counted(
            "Broken ratings that the active flow alone would keep", "overloads by reactive flow"
        ),
        "ac_worst_line": text("The branch with the highest loading in the AC replay", "most loaded line"),
        "ac_worst_line_active": Column(
            NO_UNIT,
            "That branch's active flow alone over its rating",
            over_time="max",
            words="its active loading",
            share=True,
        ),
        "ac_v_min_bus": text("The bus with the lowest voltage in the AC replay", "bus of lowest voltage"),
        "ac_v_max_bus": text("The bus with the highest voltage in the AC replay", "bus of highest voltage"),
        "ac_worst_bus": text("The bus that is furthest beyond a voltage limit, or else nearest to one", "worst bus"),
        "ac_worst_bus_v": Column(PER_UNIT, "The voltage of `ac_worst_bus`", words="worst bus's voltage"),
        "ac_worst_bus_limit": Column(
            PER_UNIT, "The limit that `ac_worst_bus` breaks or is nearest to", words="worst bus's limit"
        ),
        "power_residual": Column(POWER, "How far the power in the result tables fails to balance", over_time="max"),
        "money_residual": Column(MONEY, "How far the money in the result tables fails to balance", over_time="max"),
    },
    "buses": {"ac_v": Column(PER_UNIT, "Voltage in the AC replay")},
    "lines": {
        "ac_flow": Column(APPARENT, "Apparent power at the more loaded end in the AC replay"),
        "ac_loading": Column(NO_UNIT, "`ac_flow` over the rating"),
    },
}

_UNBALANCE = "negative-sequence voltage over the positive-sequence one"
UNBALANCE_COLUMNS: Catalogue = {
    "runs": {
        "ac_max_unbalance": Column(
            NO_UNIT,
            f"On three phases: the highest {_UNBALANCE}",
            over_time="max",
            words="highest unbalance",
            share=True,
        ),
        "ac_unbalance_bus": text("On three phases: the bus with the highest voltage unbalance", "most unbalanced bus"),
    }
}
"""What the audit adds to `runs` on a three-phase feeder."""

PHASE_COLUMNS: Catalogue = UNBALANCE_COLUMNS | {
    "buses": {
        "ac_v": Column(PER_UNIT, "Voltage in the AC replay; on three phases, that of the phase furthest from 1 pu"),
        **{f"ac_v_{one}": Column(PER_UNIT, f"On three phases: the voltage of phase {one}") for one in "abc"},
        "ac_unbalance": Column(NO_UNIT, f"On three phases: the {_UNBALANCE}"),
    },
    "lines": {
        "ac_loading": Column(NO_UNIT, "`ac_flow` over the rating; on three phases, that of the most loaded phase"),
        **{f"ac_loading_{one}": Column(NO_UNIT, f"On three phases: the loading of phase {one}") for one in "abc"},
    },
}
"""The same, with what it adds to tables that have a row for each bus and each branch."""


@dataclass(frozen=True)
class Replay:
    """Columns for `runs`, for every bus and for every branch."""

    runs: dict[str, Any]
    buses: dict[str, Floats]
    lines: dict[str, Floats]


def highest(values: Floats) -> float:
    """The highest of the values that exist, or NaN if none does."""
    return float(np.fmax.reduce(values, axis=None, initial=np.nan))


def grid_of(case: Case, runpp: bool = False) -> AcGrid:
    """The case's grid and background, with a site for each agent."""
    return connect(case.grid, case.agents.bus, case.agents.phases, case.background, runpp)


def replay_slot(grid: AcGrid, power: Complexes, start: Complexes | None = None) -> Replay:
    """Replays what the sites inject in a market of one slot."""
    whole = replay_slots(grid, power[None], None if start is None else start[None])
    return Replay(whole.runs, *({name: rows[0] for name, rows in part.items()} for part in (whole.buses, whole.lines)))


def replay_slots(grid: AcGrid, power: Complexes, start: Complexes | None = None, by_current: bool = False) -> Replay:
    """Replays what the sites inject, slots by sites. The columns of buses and branches have a row for each slot."""
    with phase("audit"):
        audit = Audit(grid, grid.solve(power, start), by_current)
        return Replay(whole_period(grid, audit.by_slot()), audit.by_bus(), audit.by_branch())


class Audit:
    """Flows held against the grid's limits. Everything has a row for each slot, and NaN where it has no flow."""

    def __init__(self, grid: AcGrid, flows: Flows, by_current: bool = False) -> None:
        """With `by_current`, a rating limits the current that it gives at 1 pu, and not the apparent power."""
        self._grid, self._flows, self._three_phase = grid, flows, (grid.nodes.phase != ALL_PHASES).any()
        self._apparent = np.abs(flows.flow)
        self._rating = np.where(np.isfinite(grid.ends.rating), grid.ends.rating, np.nan)[None]
        if by_current:
            self._rating = self._rating * flows.voltage[:, grid.ends.node]
        self._loading = self._apparent / self._rating

    def by_slot(self) -> dict[str, Any]:
        """What `whole_period` sums up. The names that end in `_node` and `_end` hold numbers of nodes and ends."""
        flows = self._flows
        found = {"ac_converged": flows.converged, "ac_losses": flows.losses, **self._voltages(), **self._loadings()}
        found["ac_violations"] = found["ac_voltage_violations"] + found["ac_line_violations"]
        if self._three_phase:
            nodes, by_bus = self._grid.nodes, unbalance(self._grid.nodes, flows.phasor, self._grid.bus_count)
            by_node = np.where(nodes.listed, by_bus[:, nodes.bus], np.nan)
            found["unbalance_node"], found["ac_max_unbalance"] = _highest_in_row(by_node)
        return found

    def by_bus(self) -> dict[str, Floats]:
        grid, flows, nodes = self._grid, self._flows, self._grid.nodes
        if not self._three_phase:
            return {"ac_v": flows.voltage}
        voltage = np.full((len(flows), grid.bus_count, 3), np.nan)
        voltage[:, nodes.bus[nodes.listed], nodes.phase[nodes.listed]] = flows.voltage[:, nodes.listed]
        furthest = np.nan_to_num(np.abs(voltage - 1), nan=-1).argmax(axis=2, keepdims=True)
        return {
            "ac_v": np.take_along_axis(voltage, furthest, axis=2)[..., 0],
            **{f"ac_v_{letter}": voltage[..., number] for number, letter in enumerate("abc")},
            "ac_unbalance": unbalance(nodes, flows.phasor, grid.bus_count),
        }

    def by_branch(self) -> dict[str, Floats]:
        flow, loading = self.by_branch_and_phase(self._apparent), self.by_branch_and_phase(self._loading)
        if not self._three_phase:
            return {"ac_flow": flow[..., 0], "ac_loading": loading[..., 0]}
        return {
            "ac_flow": np.where(np.isnan(flow).all(axis=2), np.nan, np.nansum(flow, axis=2)),
            "ac_loading": np.fmax.reduce(loading, axis=2),
            **{f"ac_loading_{letter}": loading[..., number] for number, letter in enumerate("abc")},
        }

    def by_branch_and_phase(self, by_end: Floats) -> Floats:
        """Slots by branches by phases: the value at the end where it is higher."""
        ends, count = self._grid.ends, self._grid.branch_count
        if not self._three_phase:
            return np.fmax(by_end[:, :count], by_end[:, count:])[..., None]
        found = np.full((count, 3, len(by_end)), np.nan)
        np.fmax.at(found, (ends.branch[ends.listed], ends.phase[ends.listed]), by_end.T[ends.listed])
        return found.transpose(2, 0, 1)

    def _voltages(self) -> dict[str, Any]:
        nodes, slots = self._grid.nodes, np.arange(len(self._flows))
        voltage = self._flows.voltage if nodes.listed.all() else np.where(nodes.listed, self._flows.voltage, np.nan)
        beyond = np.maximum(voltage - nodes.v_max, nodes.v_min - voltage)
        (low, v_min), (high, v_max), (worst, excess) = map(_highest_in_row, (-voltage, voltage, beyond))
        return {
            "ac_v_min": -v_min,
            "ac_v_max": v_max,
            "ac_voltage_violations": (beyond > VOLTAGE_MARGIN).sum(axis=1),
            "v_min_node": low,
            "v_max_node": high,
            "worst_node": worst,
            "worst_excess": excess,
            "ac_worst_bus_v": voltage[slots, worst],
        }

    def _loadings(self) -> dict[str, Any]:
        worst, loading = _highest_in_row(self._loading)
        active = np.abs(self._flows.flow.real) / self._rating
        broken = reactive = np.zeros(len(loading), np.intp)
        if (loading > 1 + LOADING_MARGIN).any():
            over, active_over = (self.by_branch_and_phase(one) > 1 + LOADING_MARGIN for one in (self._loading, active))
            broken, reactive = over.sum(axis=(1, 2)), (over & ~active_over).sum(axis=(1, 2))
        return {
            "ac_max_loading": loading,
            "ac_line_violations": broken,
            "ac_reactive_overloads": reactive,
            "worst_end": worst,
            "ac_worst_line_active": active[np.arange(len(worst)), worst] if active.size else loading,
        }


def _highest_in_row(values: Floats) -> tuple[Ints, Floats]:
    """Where the highest value of each row is, and that value; NaN for a row that has no finite one."""
    if not values.size:
        return np.zeros(len(values), np.intp), np.full(len(values), np.nan)
    column = np.where(np.isnan(values), -np.inf, values).argmax(axis=1)
    found = values[np.arange(len(values)), column]
    return column, np.where(np.isfinite(found), found, np.nan)


def whole_period(grid: AcGrid, slots: dict[str, Any]) -> dict[str, Any]:
    """The columns of `runs`, from those of `Audit.by_slot` for all the slots of a point.

    Losses are a mean, and counts of violations a sum. If any slot has no power flow, nothing is said of the others.
    """
    if not slots["ac_converged"].all():
        return {"ac_converged": False}
    nodes, low, high = grid.nodes, slots["ac_v_min"].argmin(), slots["ac_v_max"].argmax()
    counts = ("ac_violations", "ac_voltage_violations", "ac_line_violations", "ac_reactive_overloads")
    runs = {
        "ac_converged": True,
        "ac_losses": slots["ac_losses"].mean(),
        "ac_v_min": slots["ac_v_min"][low],
        "ac_v_max": slots["ac_v_max"][high],
        "ac_v_min_bus": nodes.name[slots["v_min_node"][low]],
        "ac_v_max_bus": nodes.name[slots["v_max_node"][high]],
        "ac_max_loading": highest(slots["ac_max_loading"]),
        **{name: int(slots[name].sum()) for name in counts},
    }
    if not np.isnan(runs["ac_max_loading"]):
        slot = np.nanargmax(slots["ac_max_loading"])
        runs["ac_worst_line"] = grid.ends.name[slots["worst_end"][slot]]
        runs["ac_worst_line_active"] = slots["ac_worst_line_active"][slot]
    if not np.isnan(slots["worst_excess"]).all():
        slot = np.nanargmax(slots["worst_excess"])
        node, voltage = slots["worst_node"][slot], slots["ac_worst_bus_v"][slot]
        too_high = voltage - nodes.v_max[node] >= nodes.v_min[node] - voltage
        limit = (nodes.v_max if too_high else nodes.v_min)[node]
        runs |= {"ac_worst_bus": nodes.name[node], "ac_worst_bus_v": voltage, "ac_worst_bus_limit": limit}
    if not np.isnan(slots.get("ac_max_unbalance", np.nan)).all():
        slot = np.nanargmax(slots["ac_max_unbalance"])
        runs["ac_max_unbalance"] = slots["ac_max_unbalance"][slot]
        runs["ac_unbalance_bus"] = nodes.name[slots["unbalance_node"][slot]].rpartition(".")[0]
    return runs


def inexact_if_unbalanced(
    outcome: Outcome, power: float, money: float, tolerance: float = BALANCE_TOLERANCE
) -> Outcome:
    """Makes an `ok` point `inexact` if a residual exceeds `tolerance` times the `power` or `money` that it moves."""
    for kind, size in (("power", power), ("money", money)):
        residual = outcome.runs[f"{kind}_residual"]
        if outcome.status == "ok" and not residual <= tolerance * size + NEGLIGIBLE:
            message = f"the {kind} fails to balance by {residual:.3g}, of {size:.6g}; try the other market.solver"
            return replace(outcome, status="inexact", message=message)
    return outcome
