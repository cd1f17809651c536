"""Joins the days of a period into a point's tables. `columns.py` says what each column means."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints, Names, names
from p2pstudy.base.input_log import warn
from p2pstudy.markets.audit import inexact_if_unbalanced, whole_period
from p2pstudy.markets.community.columns import COLUMNS, SLOT_AUDIT
from p2pstudy.markets.community.inputs import Community
from p2pstudy.markets.community.parts import Answer, slot_of_highest
from p2pstudy.markets.community.settings import CommunitySettings
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.groups import fairness, grid_levels, group_names, group_table
from p2pstudy.markets.tables import Columns, bus_table, with_carried

WORSE_OFF = 1e-6
"""A household is worse off beyond this share of its bill. A bill near 0 counts as its energy at a typical price."""


class _Days:
    """The answers of a period's days, gathered by table."""

    def __init__(self, answers: Sequence[Answer]) -> None:
        self._answers = answers

    def by_day(self, table: str) -> dict[str, list[Any]]:
        own = [name for name in self._answers[0] if name.startswith(f"{table}.")]
        return {name.partition(".")[2]: [answer[name] for answer in self._answers] for name in own}

    def summed(self, table: str) -> Columns:
        return {name: np.sum(days, axis=0) for name, days in self.by_day(table).items()}

    def joined(self, table: str) -> Columns:
        return {name: np.concatenate(days) for name, days in self.by_day(table).items()}


def join(community: Community, settings: CommunitySettings, answers: Sequence[Answer]) -> Outcome:
    days, no_trading = _Days(answers[0::2]), _Days(answers[1::2])
    own, alone = days.summed("agents"), no_trading.summed("agents")
    audit, slots = days.joined("audit"), days.joined("slots")
    both_ways = slots["closed"] | no_trading.joined("slots")["closed"]
    time, first_slot = names(community.axis.labels()), np.array([day.start for day in community.axis.days()])

    group = _groups(community, own)
    savings = {"bill": own["bill"], "bill_no_trading": alone["bill"], "saving": alone["bill"] - own["bill"]}
    period = community.day(slice(None))
    could_move = own["need"] + own["spare"] + period.by_household(period.batteries.energy)
    turnover = np.maximum(np.abs(alone["bill"]), period.price_scale * could_move)
    worse_off = own["wear"] - alone["wear"] - savings["saving"] > WORSE_OFF * turnover
    energy = own["imported"] + own["exported"] + own["bought"] + own["sold"]
    charges = own["network_tariff"] + own["fee"] + own["loss_charge"] + own["violation_charge"]
    groups = group_table(group, energy, charges, -own["bill"] - own["wear"], **savings, worse_off=worse_off)
    groups["worse_off"] = groups["worse_off"].astype(int)

    runs = _money_and_energy(own, alone) | fairness(energy, charges)
    runs |= _grid_figures(community, audit, no_trading.joined("audit"))
    loss_cost = settings.loss_charge.price * runs["added_losses"]
    runs |= {
        "households": len(group),
        "period_hours": len(time) * community.axis.hours,
        "worse_off": int(worse_off.sum()),
        "loss_price": settings.loss_charge.price,
        "operator_change": charges.sum() - runs["tariff_revenue_no_trading"] - loss_cost,
        "net_welfare": runs["welfare"] - loss_cost,
        "violation_revenue_at_cap": days.joined("day")["at_cap"].sum(),
        "both_ways_slots": int(both_ways.sum()),
        "iterations": int(days.joined("day")["clearings"].max()),
        "power_residual": days.joined("day")["power_residual"].max(),
        "money_residual": abs(runs["bills"] - (own["import_cost"] - own["export_income"] + charges).sum()),
    }
    if days.joined("day")["slots_at_cap"].any():
        warn(
            "in some slots a limit is out of reach, so meters pay up to market.violation_charge.cap for each; "
            "that can outweigh every saving, and violation_revenue_at_cap has the sum"
        )
    if both_ways.any():
        warn(
            "in some slots a meter or a battery would run both ways at once, so its smaller side was closed; "
            "that rule is a heuristic, and both_ways_slots counts them"
        )

    households, grid = community.households, community.connections.grid
    agents = {"agent": households.name, "bus": grid.buses.name[households.bus], "group": group, **own, **savings}
    agents["self_sufficiency"] = 1 - _ratio(own["imported"], own["need"])
    slots |= {"time": time, "volume": slots["sold"], "mean_price": _ratio(slots["peer_income"], slots["sold"])}
    slots |= {"both_ways": both_ways} | {name: audit[name] for name in SLOT_AUDIT if name in audit}
    tables = {
        "agents": with_carried(_declared("agents", agents), households.carried),
        "groups": groups,
        **_grid_tables(community, days, time, first_slot),
        "slots": _declared("slots", slots),
        **_tables_on_request(community, days, time, first_slot),
    }
    peak = (slots["need"] + slots["spare"] + slots["charged"] + slots["discharged"]).max() / community.axis.hours
    return inexact_if_unbalanced(Outcome(runs, tables), peak, turnover.sum() + np.abs(own["peer_cost"]).sum())


def _declared(table: str, columns: Columns) -> Columns:
    return {name: columns[name] for name in COLUMNS[table] if name in columns}


def _ratio(part: Any, whole: Any) -> Any:
    return part / np.where(whole > 0, whole, np.nan)


def _groups(community: Community, own: Columns) -> Names:
    households = community.households
    given = {"group": households.group, "kind": households.kinds if len(set(households.kinds)) > 1 else ()}
    return group_names(given, own["spare"] > own["need"], grid_levels(community.connections.grid, households.bus))  # type: ignore[arg-type]


def _money_and_energy(own: Columns, alone: Columns) -> dict[str, Any]:
    total = {name: float(column.sum()) for name, column in own.items()}
    to_operator = total["network_tariff"] + total["fee"]
    cost = total["import_cost"] - total["export_income"] + to_operator + total["wear"]
    return {
        "cost": cost,
        "bills": total["bill"],
        "bills_no_trading": alone["bill"].sum(),
        "saving": alone["bill"].sum() - total["bill"],
        "volume": total["sold"],
        "mean_price": float(_ratio(total["peer_income"], total["sold"])),
        **{name: total[name] for name in ("imported", "exported", "curtailed")},
        "fee_revenue": total["fee"],
        "tariff_revenue": total["network_tariff"],
        "tariff_revenue_no_trading": alone["network_tariff"].sum(),
        "loss_revenue": total["loss_charge"],
        "violation_revenue": total["violation_charge"],
        "welfare": to_operator - cost,
        "self_sufficiency": float(1 - _ratio(total["imported"], total["need"])),
        "self_consumption": float(1 - _ratio(total["exported"] + total["curtailed"], total["spare"])),
    }


def _grid_figures(community: Community, audit: Columns, no_trading: Columns) -> dict[str, Any]:
    """A slot that has no power flow counts as beyond a limit, and is left out of the rest."""
    hours, solved = community.axis.hours, audit["ac_converged"]

    def hours_beyond(of: Columns) -> float:
        return float(((of["ac_violations"] > 0) | ~of["ac_converged"]).sum() * hours)

    runs = {}
    if solved.any():
        runs = whole_period(community.connections.ac, {name: column[solved] for name, column in audit.items()})
    if not solved.all():
        warn("some slots have no AC power flow; they count in violation_hours, but in no charge, loss or extreme")
    return runs | {
        "ac_converged": bool(solved.all()),
        "unsolved_slots": int((~solved).sum()),
        "loss_energy": np.nansum(audit["ac_losses"]) * hours,
        "added_losses": np.nansum(audit["ac_losses"] - no_trading["ac_losses"]) * hours,
        "violation_hours": hours_beyond(audit),
        "violation_hours_no_trading": hours_beyond(no_trading),
    }


def _grid_tables(community: Community, days: _Days, time: Names, first_slot: Ints) -> dict[str, Columns]:
    def highest(by_day: Floats, slot: Ints) -> tuple[Floats, Names]:
        day, each = slot_of_highest(by_day), np.arange(by_day.shape[1])
        known: Flags = ~np.isnan(by_day[day, each])
        return by_day[day, each], np.where(known, time[first_slot[day] + slot[day, each]], "")

    grid, hours = community.connections.grid, community.axis.hours
    of = {name: np.array(column) for name, column in days.by_day("buses").items()}
    (low, low_time), (high, high_time) = (
        highest(sign * of[name], of[f"{name}_slot"]) for sign, name in ((-1, "ac_v_min"), (1, "ac_v_max"))
    )
    buses = {"ac_v_min": -low, "ac_v_min_time": low_time, "ac_v_max": high, "ac_v_max_time": high_time}
    if "ac_unbalance" in of:
        buses["ac_unbalance"] = np.fmax.reduce(of["ac_unbalance"])
    buses["violation_hours"] = of["beyond"].sum(axis=0) * hours

    of, branches = {name: np.array(column) for name, column in days.by_day("lines").items()}, grid.branches
    lines = {
        "line": branches.name,
        "from_bus": grid.buses.name[branches.from_bus],
        "to_bus": grid.buses.name[branches.to_bus],
        "rating": branches.rating,
        "ac_flow": np.fmax.reduce(of["ac_flow"]),
        "ac_loading": np.fmax.reduce(of["ac_loading"]),
        "ac_loading_time": highest(np.where(np.isnan(of["ac_loading"]), of["ac_flow"], of["ac_loading"]), of["slot"])[
            1
        ],
        "violation_hours": of["beyond"].sum(axis=0) * hours,
    }
    return {"buses": bus_table(grid, buses), "lines": lines}


def _tables_on_request(community: Community, days: _Days, time: Names, first_slot: Ints) -> dict[str, Columns]:
    tables, name = {}, community.households.name
    if "schedules" in community.tables:
        columns = {column: values.ravel() for column, values in days.joined("schedules").items()}
        columns |= {"time": np.repeat(time, len(name)), "agent": np.tile(name, len(time))}
        tables["schedules"] = _declared("schedules", columns)
    if "trades" in community.tables:
        trades = days.joined("trades")
        slot = trades["slot"] + np.repeat(first_slot, [len(day) for day in days.by_day("trades")["slot"]])
        trades |= {"time": time[slot], "seller": name[trades["seller"]], "buyer": name[trades["buyer"]]}
        tables["trades"] = _declared("trades", trades | {"volume": trades["volume"] * community.axis.hours})
    return tables
