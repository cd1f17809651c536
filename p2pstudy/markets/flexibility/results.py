"""A day as result tables in the study's units, with every slot replayed in the AC power flow, and its status."""

from typing import Any

import numpy as np

from p2pstudy.base.columns import APPARENT, ENERGY, MONEY, POWER, PRICE, REACTIVE, REACTIVE_PRICE
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Complexes, names
from p2pstudy.base.timing import phase
from p2pstudy.grid.connect import connect
from p2pstudy.markets.audit import VOLTAGE_MARGIN, highest, inexact_if_unbalanced, replay_slots
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.flexibility.clearing import AppliedDay, clear_day
from p2pstudy.markets.flexibility.columns import COLUMNS, COSTS, PENALTIES
from p2pstudy.markets.flexibility.fast.branch_flow import BranchFlow
from p2pstudy.markets.flexibility.fast.tso import imbalance_cost
from p2pstudy.markets.flexibility.model import DsoOperation, Feeders, FlexibilityCase
from p2pstudy.markets.flexibility.negotiation.iteration import MOST_MISSED
from p2pstudy.markets.flexibility.settings import FlexibilitySettings
from p2pstudy.markets.flexibility.settlement import accounts, grid_charges, operator_surplus
from p2pstudy.markets.groups import fairness, group_table
from p2pstudy.markets.tables import Columns, bus_table, line_table, long_form

ROUNDING = 1e-8  # MW of imbalance that a solver leaves behind
NO_EXCESS = 1e-7  # of a soft limit; a solver leaves less at a limit that does not bind
MOST_CONE_GAP = 1e-5  # MW per feeder, or per 10 MW of demand; a tight cone leaves a hundred times less
_ENERGIES = {
    "energy": "demand",
    "baseline_energy": "baseline_demand",
    "renewable_energy": "renewables",
    "short_energy": "short",
    "spilled_energy": "spill",
    "lost_energy": "losses",
}


def clear(market: FlexibilityCase, settings: FlexibilitySettings) -> Outcome:
    day = clear_day(market, settings)
    with phase("tables"):
        agents, kind = accounts(market, day), _kinds(market)
        p, q = market.demands(day.window, day.plan.answer.demand)
        p = p - market.renewables_at @ agents["p"][kind == "renewable"]
        slots = _slots(market, day, agents, kind) | _feeder_totals(market, day, p, q)
    audit, buses, lines = _grid_tables(market.feeders, day.plan.operation, -p - 1j * q)
    identities, charges = _identities(market), grid_charges(day, agents)
    energy, on_feeders = np.abs(agents["p"]).sum(axis=1), kind != "generator"
    group = names(map(market.groups.get, identities["agent"].tolist(), kind.tolist()))
    tables = {
        "runs": _runs(market, day, slots, agents, kind) | audit | fairness(energy[on_feeders], charges[on_feeders]),
        "slots": slots,
        "agents": _slot_rows(identities | {"kind": kind} | agents, market.slots),
        "groups": group_table(group, energy, charges, agents["surplus"].sum(axis=1)),
        "buses": buses,
        "lines": lines,
        **_rounds(day),
    }
    tables = {name: _in_study_units(name, table, market) for name, table in tables.items()}
    runs = tables.pop("runs")
    outcome = Outcome(runs, tables, **_verdict(market, settings, day, runs, tables))
    return inexact_if_unbalanced(
        outcome,
        np.abs(agents["p"]).sum(axis=0).max() * market.per_mw,
        np.abs(agents["revenue"]).sum() * market.slot_hours,
    )


def _kinds(market: FlexibilityCase) -> Any:
    suppliers = np.repeat(["generator", "renewable"], [len(market.generators), len(market.renewables)])
    return np.concatenate([suppliers, market.consumers.kind])


def _identities(market: FlexibilityCase) -> Columns:
    bus = market.feeders.grid.buses.name
    return {
        "agent": np.concatenate([market.generators.name, market.renewables.name, market.consumers.name]),
        "bus": np.concatenate(
            [np.full(len(market.generators), ""), bus[market.renewables.bus], bus[market.consumers.bus]]
        ),
    }


def _slots(market: FlexibilityCase, day: AppliedDay, agents: Columns, kind: Any) -> Columns:
    def total(column: str, rows: Any) -> Any:
        return agents[column][rows].sum(axis=0)

    generator, renewable, background = (kind == word for word in ("generator", "renewable", "background"))
    consumer, dispatch = ~(generator | renewable | background), day.plan.dispatch
    return {
        "slot": np.arange(market.slots),
        **({"time": names(market.times)} if market.times else {}),
        "net_demand": day.plan.net_demand,
        "price": dispatch.price,
        "demand": -total("p", consumer),
        "baseline_demand": -total("baseline", consumer),
        "renewables": total("p", renewable),
        "baseline_renewables": total("baseline", renewable),
        "background": total("p", background),
        "generation": total("p", generator),
        "short": np.where(dispatch.imbalance > ROUNDING, dispatch.imbalance, 0.0),
        "spill": np.where(dispatch.imbalance < -ROUNDING, -dispatch.imbalance, 0.0),
        "cost": agents["cost"].sum(axis=0),
        "generation_cost": total("cost", generator),
        "curtailment_cost": total("cost", renewable),
        "discomfort": total("cost", consumer),
        "iterations": np.array([len(rounds) for rounds in day.rounds]),
        "converged": np.array([rounds[-1].residual < market.terms.tolerance for rounds in day.rounds]),
    }


def _feeder_totals(market: FlexibilityCase, day: AppliedDay, p: Any, q: Any) -> Columns:
    equations, flows = BranchFlow(market.feeders.tree, market.terms, market.slots), day.plan.operation.flows
    excess = equations.excess(p, q, flows, day.window.may_reverse)
    voltages, lines = equations.penalties(excess)
    at_buses, on_lines = excess.low_voltage + excess.high_voltage, excess.current + excess.reverse_flow
    imbalance = imbalance_cost(market.generators, market.terms.imbalance_slope, day.plan.dispatch.imbalance)
    return {
        "losses": equations.losses(flows),
        "penalties": voltages + lines + imbalance,
        "voltage_penalty": voltages,
        "line_penalty": lines,
        "imbalance_penalty": imbalance,
        "broken_limits": (at_buses > NO_EXCESS).sum(axis=0) + (on_lines > NO_EXCESS).sum(axis=0),
        "cone_gap": np.maximum(equations.cone_gap(flows).sum(axis=0), 0),
    }


def _runs(market: FlexibilityCase, day: AppliedDay, slots: Columns, agents: Columns, kind: Any) -> Columns:
    kept, imbalance = operator_surplus(market, day), slots["short"] - slots["spill"]
    flexible = np.isin(kind, ["schedulable", "non_schedulable", "controller"])
    unconsumed, count = (slots["baseline_demand"] - slots["demand"]).sum(), len(market.schedulable)
    nodal = day.plan.operation.price
    furthest = np.unravel_index(np.abs(nodal - slots["price"]).argmax(), nodal.shape)
    own_cost = day.plan.answer.discomfort + day.plan.offered * day.plan.answer.demand
    return {
        **{name: slots[name].sum() for name in (*COSTS, *PENALTIES)},
        **{name: slots[power].sum() for name, power in _ENERGIES.items()},
        "unconsumed_energy": unconsumed,
        "cost_at_equal_energy": slots["cost"].sum() + unconsumed * slots["price"].mean(),
        "weighted_consumer_cost": market.schedulable.elasticity @ own_cost[:count].sum(axis=1),
        "furthest_price": nodal[furthest],
        "furthest_system_price": slots["price"][furthest[1]],
        "broken_limits": slots["broken_limits"].sum(),
        "curtailed_energy": (slots["baseline_renewables"] - slots["renewables"]).sum(),
        "peak_net_demand": slots["net_demand"].max(),
        "mean_price": slots["price"].mean(),
        "flexible_bills": -agents["revenue"][flexible].sum(),
        "operator_surplus": kept.sum(),
        "iterations": slots["iterations"].sum(),
        "most_iterations": slots["iterations"].max(),
        "unconverged_slots": (~slots["converged"]).sum(),
        "cone_gap": slots["cone_gap"].max(),
        "power_residual": np.abs(agents["p"].sum(axis=0) + imbalance - slots["losses"]).max(),
        "money_residual": np.abs(agents["revenue"].sum(axis=0) + slots["price"] * imbalance + kept).sum(),
    }


def _rounds(day: AppliedDay) -> dict[str, Columns]:
    rounds = [one for own in day.rounds for one in own]
    slot = np.repeat(np.arange(len(day.rounds)), [len(own) for own in day.rounds])
    number, widths = np.concatenate([np.arange(len(own)) + 1 for own in day.rounds]), [len(one.price) for one in rounds]
    parts = {name: np.array([getattr(one, name) for one in rounds]) for name in COSTS if name != "cost"}
    iterations = {"slot": slot, "iteration": number, "residual": np.array([one.residual for one in rounds])}
    plans = {
        "slot": np.repeat(slot, widths),
        "iteration": np.repeat(number, widths),
        "planned_slot": np.repeat(slot, widths) + np.concatenate([np.arange(width) for width in widths]),
        "net_demand": np.concatenate([one.net_demand for one in rounds]),
        "price": np.concatenate([one.price for one in rounds]),
    }
    return {"iterations": iterations | {"expected_cost": sum(parts.values()), **parts}, "plans": plans}


def _in_study_units(name: str, table: Columns, market: FlexibilityCase) -> Columns:
    """The market counts in MW, and adds up money and energy as if every slot were an hour."""
    per_mw, hours = market.per_mw, market.slot_hours
    factors = {POWER: per_mw, REACTIVE: per_mw, APPARENT: per_mw, ENERGY: per_mw * hours, MONEY: hours}
    factors |= {PRICE: 1 / per_mw, REACTIVE_PRICE: 1 / per_mw}
    units = {column: COLUMNS[name][column].unit for column in table}
    # Adding 0 turns -0 into 0.
    return table | {column: table[column] * factors[unit] + 0.0 for column, unit in units.items() if unit in factors}


def _grid_tables(feeders: Feeders, operation: DsoOperation, injection: Complexes) -> tuple[Columns, Columns, Columns]:
    """Columns of `runs`, and the two tables. `injection` is what the agents put in, by bus and slot."""
    grid, tree, flows, slots = feeders.grid, feeders.tree, operation.flows, injection.shape[1]
    sent, operators = flows.p + 1j * flows.q, names(grid.operators)
    phasors = tree.phasors(sent, flows.voltage)
    # The power flow starts from the market's own voltages, so it has little to do unless they are wrong.
    ac = replay_slots(connect(grid, np.arange(len(grid.buses))), injection.T, phasors.T, by_current=True)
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
    return runs, _slot_rows(bus_table(grid, buses), slots), _slot_rows(line_table(grid, flow.real[:, 0], lines), slots)


def _slot_rows(columns: Columns, slots: int) -> Columns:
    """This market's arrays have a column per slot."""
    return long_form(slots, {name: values.T for name, values in columns.items()})


def _verdict(
    market: FlexibilityCase, settings: FlexibilitySettings, day: AppliedDay, runs: Columns, tables: dict[str, Columns]
) -> dict[str, Any]:
    """Returns `status` and `message`. The tables are in the study's units."""
    slots, buses, unit = tables["slots"], tables["buses"], market.power_unit
    if len(unsettled := slots["slot"][~slots["converged"]]):
        off = max(day.rounds[slot][-1].residual for slot in unsettled) / market.per_mw
        found = f"after {settings.max_iterations} iterations the prices of slot {listing(unsettled)}"
        remedy = "raise market.max_iterations or market.tolerance"
        remedy = "use market.price_update: adaptive" if settings.price_update == "direct" else remedy
        return {"status": "not_converged", "message": f"{found} are up to {off:.3g} per {unit}h off; {remedy}"}
    loose = slots["cone_gap"] > MOST_CONE_GAP * np.maximum(
        market.per_mw * len(market.feeders.spans), slots["demand"] / 10
    )
    loose[buses["slot"][np.abs(buses["v"] - buses["ac_v"]) > VOLTAGE_MARGIN]] = True
    if loose.any():
        found = f"the cone relaxation is loose in slot {listing(slots['slot'][loose])}"
        burnt = f"it burns up to {slots['cone_gap'].max():.3g} {unit}, so flows and prices are not valid"
        remedy = "use method iterative" if settings.method == "central" else "raise market.loss_price_floor"
        return {"status": "inexact", "message": f"{found}: {burnt}; {remedy}"}
    return {"message": "; ".join(filter(None, [_soft_limits(runs, unit), _imbalance(slots)]))}


def _soft_limits(runs: Columns, unit: str) -> str:
    """Says which soft limits give way, and that the prices are then penalties."""
    if not runs["broken_limits"]:
        return ""
    worst = []
    if runs.get("ac_voltage_violations"):
        against = f"against a limit of {runs['ac_worst_bus_limit']:g}"
        worst.append(f"bus {runs['ac_worst_bus']} at {runs['ac_worst_bus_v']:.4g} pu {against}")
    if runs.get("ac_line_violations"):
        worst.append(f"line {runs['ac_worst_line']} at {100 * runs['ac_max_loading']:.4g} % of its rating")
    found = (
        f"{runs['ac_violations']:,} soft limits are broken, counted slot by slot, with {listing(worst)}"
        if worst
        else ""
    )
    prices = f"{runs['furthest_price']:.3g} per {unit}h against a system price of {runs['furthest_system_price']:.3g}"
    return (
        f"{found or 'soft limits bind, though the AC power flow keeps them'}, so the nodal prices are penalties and "
        f"not costs: they reach {prices}, and move with market.penalties"
    )


def _imbalance(slots: Columns) -> str:
    unbalanced = slots["short"] + slots["spill"] > MOST_MISSED * np.abs(slots["net_demand"]).max()
    if not unbalanced.any():
        return ""
    return (
        f"the generators cannot balance slot {listing(slots['slot'][unbalanced])}, where the system price is a penalty"
    )
