"""Days are the unit of work. Each is cleared, settled and replayed alone, and gives back only its totals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from p2pstudy.base.frozen import Floats, Frozen
from p2pstudy.base.solvers import Solver
from p2pstudy.base.timing import phase
from p2pstudy.markets.audit import LOADING_MARGIN, VOLTAGE_MARGIN, Audit
from p2pstudy.markets.charges.operator import Estimator, GridOperator
from p2pstudy.markets.charges.settings import LossCharge
from p2pstudy.markets.community.charges import DayOperator
from p2pstudy.markets.community.clearing import ClearedDay, clear_day, method_named
from p2pstudy.markets.community.day import Day
from p2pstudy.markets.community.inputs import Community, Connections
from p2pstudy.markets.community.settings import CommunitySettings, Pricing
from p2pstudy.markets.community.settlement import DayAccounts, household_trades, settle, stored

Answer = dict[str, Any]
"""A day's arrays. A name such as `slots.imported` begins with the table that the array is for."""

_NO_LOSS_CHARGE = LossCharge()
_OF_NO_TRADING = (
    *("agents.bill", "agents.wear", "agents.network_tariff", "agents.imported", "slots.closed"),
    *("audit.ac_losses", "audit.ac_violations", "audit.ac_converged"),
)


@dataclass(frozen=True, eq=False)
class DayTask(Frozen):
    """A day with all that its solving needs. The defaults are those of a day without trading."""

    day: Day
    connections: Connections
    reactive: Floats  # what each site draws
    method: str
    solver: Solver
    is_comparison: bool = True  # it then gives back only what a point is compared by
    pricing: Pricing = "marginal"
    loss_charge: LossCharge = _NO_LOSS_CHARGE
    limits: tuple[str, ...] = ()  # those that the causal charge keeps
    cap: float = 1.0
    tables: tuple[str, ...] = ()


def split(community: Community, settings: CommunitySettings) -> list[DayTask]:
    """Each day of the point, followed by the same day without trading, which other points are likely to share."""
    violation, tasks = settings.violation_charge, []
    own = {
        "is_comparison": False,
        "pricing": settings.pricing,
        "loss_charge": settings.loss_charge if settings.loss_charge.charged else _NO_LOSS_CHARGE,
        "limits": tuple(violation.limits) if violation.scheme == "causal" else (),
        "cap": community.cap,
        "tables": community.tables,
    }
    for slots in community.axis.days():
        day, reactive = community.day(slots, trading=False), community.meters.reactive[slots]
        no_trading = DayTask(day, community.connections, reactive, settings.method, settings.solver)
        tasks += [no_trading.but(day=community.day(slots), **own), no_trading]
    return tasks


def solve(task: DayTask) -> Answer:
    day, ac, operator = task.day, task.connections.ac, None
    with phase("clearing"):
        if task.loss_charge.charged or task.limits:
            estimator: Estimator | None = "ac" if task.limits else None
            of_grid = GridOperator(ac, -task.reactive, None, task.loss_charge, task.limits, estimator, task.cap)
            operator = DayOperator(of_grid, task.loss_charge.policy)
        cleared = clear_day(day, method_named(task.method), task.solver, operator)
    with phase("settlement"):
        accounts = settle(day, cleared, task.pricing)
        answer = _totals(day, cleared, accounts)
    with phase("audit"):
        flows = ac.solve(cleared.optimum.p - 1j * task.reactive)
        audit = Audit(ac, flows)
        answer |= _for("audit", audit.by_slot())
        if task.is_comparison:
            return {name: answer[name] for name in _OF_NO_TRADING}
        answer |= _extremes(task, audit)
    if "schedules" in task.tables:
        held = {"meter": cleared.optimum.schedule.meter(day), "stored": day.by_household(stored(day, cleared))}
        answer |= _for("schedules", accounts.power | held | {"bill": accounts.money["bill"] * day.slot_hours})
    if "trades" in task.tables:
        answer |= _for("trades", household_trades(accounts))
    return answer


def _for(table: str, arrays: dict[str, Any]) -> Answer:
    """Whole numbers are narrowed, since a year's answers are all stored."""
    narrow = {name: of.astype(np.int32) if of.dtype == np.intp else of for name, of in arrays.items()}
    return {f"{table}.{name}": of for name, of in narrow.items()}


def _totals(day: Day, cleared: ClearedDay, accounts: DayAccounts) -> Answer:
    """Energies and money by household and by slot, and how far they fail to balance."""
    power, money, hours = accounts.power, accounts.money, day.slot_hours
    by_slot = {name: of.sum(axis=1) * hours for name, of in power.items() if name != "bought"}
    by_slot |= {"peer_income": money["peer_income"].sum(axis=1) * hours, "closed": cleared.closed_slots}
    metered = power["imported"] + power["bought"] - power["exported"] - power["sold"]
    held, batteries = stored(day, cleared), day.batteries
    misses = [
        metered - cleared.optimum.schedule.meter(day),
        power["sold"].sum(axis=1) - power["bought"].sum(axis=1),
        (held - np.clip(held, 0, batteries.energy)) / hours,
        (held[-1] - day.level * batteries.energy) / hours,
    ]
    return {
        **_for("agents", {name: of.sum(axis=0) * hours for name, of in (power | money).items()}),
        **_for("slots", by_slot),
        "day.power_residual": np.array([max(np.abs(miss).max(initial=0) for miss in misses)]),
        "day.at_cap": np.array([money["violation_charge"][cleared.charges.at_cap].sum() * hours]),
        "day.slots_at_cap": np.array([cleared.charges.at_cap.sum()]),
        "day.clearings": np.array([cleared.clearings]),
    }


def _extremes(task: DayTask, audit: Audit) -> Answer:
    """Each bus's and branch's worst values, the slots in which they occur, and the slots beyond the limit."""
    by_bus, by_branch, buses = audit.by_bus(), audit.by_branch(), task.connections.grid.buses
    phases = [by_bus[f"ac_v_{one}"] for one in "abc"] if "ac_v_a" in by_bus else [by_bus["ac_v"]]
    low, high = np.fmin.reduce(phases), np.fmax.reduce(phases)
    outside = (low < buses.v_min - VOLTAGE_MARGIN) | (high > buses.v_max + VOLTAGE_MARGIN)
    of_buses = {"ac_v_min": np.fmin.reduce(low), "ac_v_max": np.fmax.reduce(high), "beyond": outside.sum(axis=0)}
    of_buses |= {"ac_v_min_slot": slot_of_highest(-low), "ac_v_max_slot": slot_of_highest(high)}
    if "ac_unbalance" in by_bus:
        of_buses["ac_unbalance"] = np.fmax.reduce(by_bus["ac_unbalance"])
    flow, loading = by_branch["ac_flow"], by_branch["ac_loading"]
    of_lines = {"ac_flow": np.fmax.reduce(flow), "ac_loading": np.fmax.reduce(loading)}
    of_lines |= {"slot": slot_of_highest(np.where(np.isnan(loading), flow, loading))}
    of_lines["beyond"] = (loading > 1 + LOADING_MARGIN).sum(axis=0)
    return _for("buses", of_buses) | _for("lines", of_lines)


def slot_of_highest(values: Floats) -> Any:
    """The first row in which each column is at its highest; rows without a value do not count."""
    return np.where(np.isnan(values), -np.inf, values).argmax(axis=0)
