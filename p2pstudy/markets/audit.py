"""Checks that every design makes of its own result: the AC replay, and the balances of power and money."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from p2pstudy.base.columns import APPARENT, MONEY, NO_UNIT, PER_UNIT, POWER, Catalogue, Column, flag
from p2pstudy.base.frozen import Complexes, Floats
from p2pstudy.base.timing import phase
from p2pstudy.grid.balanced.ac import ac_model
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.markets.contract import Outcome

LOADING_MARGIN = 1e-3
VOLTAGE_MARGIN = 1e-4

AUDIT_COLUMNS: Catalogue = {
    "runs": {
        "max_loading": Column(NO_UNIT, "Highest flow over rating in the market's own grid model", over_time="max"),
        "ac_converged": flag("Whether the dispatch has an AC power flow"),
        "ac_losses": Column(POWER, "Losses in the branches, in the AC replay"),
        "ac_v_min": Column(PER_UNIT, "Lowest voltage in the AC replay", over_time="min"),
        "ac_v_max": Column(PER_UNIT, "Highest voltage in the AC replay", over_time="max"),
        "ac_max_loading": Column(NO_UNIT, "Highest apparent power over rating in the AC replay", over_time="max"),
        "ac_violations": Column(
            NO_UNIT, "Limits that the AC replay breaks by over 0.1 % of a rating or 1e-4 pu", "integer", "max"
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


@dataclass(frozen=True)
class Replay:
    """Columns for `runs`, for every bus and for every branch."""

    runs: dict[str, Any]
    buses: dict[str, Floats]
    lines: dict[str, Floats]


def highest(values: Floats) -> float:
    """NaN if there is no value."""
    return float(np.fmax.reduce(values, axis=None, initial=np.nan))


def ac_columns(losses: float, voltage: Floats, v_min: Floats, v_max: Floats, loading: Floats) -> dict[str, Any]:
    """The columns of `runs` for a replay that converged."""
    outside = (voltage < v_min - VOLTAGE_MARGIN) | (voltage > v_max + VOLTAGE_MARGIN)
    return {
        "ac_converged": True,
        "ac_losses": losses,
        "ac_v_min": float(voltage.min()),
        "ac_v_max": float(voltage.max()),
        "ac_max_loading": highest(loading),
        "ac_violations": int(outside.sum() + (loading > 1 + LOADING_MARGIN).sum()),
    }


def replay(grid: Grid, injection: Complexes, start: Complexes | None = None) -> Replay:
    with phase("audit"):
        state = ac_model(grid).solve(injection, start)
    if state is None:
        unknown = np.full(len(grid.branches), np.nan)
        buses = {"ac_v": np.full(len(grid.buses), np.nan)}
        return Replay({"ac_converged": False}, buses, {"ac_flow": unknown, "ac_loading": unknown})
    voltage, flow, listed = np.abs(state.voltage), state.apparent_flow, grid.buses.listed
    loading = grid.branches.loading(flow)
    runs = ac_columns(state.losses, voltage[listed], grid.buses.v_min[listed], grid.buses.v_max[listed], loading)
    return Replay(runs, {"ac_v": voltage}, {"ac_flow": flow, "ac_loading": loading})


def over_slots(replays: Sequence[Replay]) -> Replay:
    """Those of the slots of one point as one, with a row per slot. Losses are a mean, and violations a sum."""
    buses = {name: np.array([one.buses[name] for one in replays]) for name in replays[0].buses}
    lines = {name: np.array([one.lines[name] for one in replays]) for name in replays[0].lines}
    if not all(one.runs["ac_converged"] for one in replays):
        return Replay({"ac_converged": False}, buses, lines)
    runs = {name: whole(np.array([one.runs[name] for one in replays])) for name, whole in _OVER_SLOTS.items()}
    return Replay({"ac_converged": True, **runs}, buses, lines)


_OVER_SLOTS: dict[str, Callable[[Floats], Any]] = {
    "ac_losses": np.mean,
    "ac_v_min": np.min,
    "ac_v_max": np.max,
    "ac_max_loading": highest,
    "ac_violations": np.sum,
}


def inexact_if_unbalanced(outcome: Outcome, power: float, money: float, tolerance: float = 1e-5) -> Outcome:
    """Makes an `ok` point `inexact` if a residual exceeds `tolerance` times the `power` or `money` that it moves."""
    for kind, size in (("power", power), ("money", money)):
        residual = outcome.runs[f"{kind}_residual"]
        if outcome.status == "ok" and not residual <= tolerance * size + 1e-7:
            message = f"the {kind} fails to balance by {residual:.3g}, of {size:.6g}; try the other market.solver"
            return replace(outcome, status="inexact", message=message)
    return outcome
