"""The user's tables of generators, consumers and renewables."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p2pstudy.agents.table import AgentColumn, AgentColumns, AgentTable, read_agents
from p2pstudy.base.columns import POWER, PRICE
from p2pstudy.base.errors import suggestion
from p2pstudy.base.frozen import Floats, Frozen
from p2pstudy.base.settings import Units
from p2pstudy.base.tables.rules import NOT_NEGATIVE, OPEN_SHARE, POSITIVE, POWER_FACTOR, SHARE, check_rule
from p2pstudy.base.tables.units import COST_SLOPE
from p2pstudy.markets.flexibility import population
from p2pstudy.markets.flexibility.model import Consumers, Feeders, Generators, NonSchedulable, Renewables, Schedulable
from p2pstudy.markets.flexibility.population import Population
from p2pstudy.markets.flexibility.settings import FlexibilityAgents
from p2pstudy.markets.flexibility.stores import non_schedulable
from p2pstudy.series.slots import FLAT, Series

ROUNDING = 1e-6  # of a bus's load, by which the consumers that replace it may miss or exceed it

_GROUP = AgentColumn("group", "name", "", groups=True)
_PROFILE = AgentColumn("profile", "name", "")
_GENERATORS = (
    AgentColumn("p_max", rule=POSITIVE, unit=POWER),
    AgentColumn("a", rule=NOT_NEGATIVE, unit=COST_SLOPE),
    AgentColumn("b", unit=PRICE),
    AgentColumn("p_min", default=0.0, unit=POWER),
    AgentColumn("ramp", default=np.inf, rule=POSITIVE, unit=POWER),
    _GROUP,
)

OwnGroups = dict[str, str]
"""The user's own group for each agent that has one."""


@dataclass(frozen=True, eq=False)
class ListedConsumers(Frozen):
    """What the table of consumers holds."""

    people: Population
    load_left: Floats  # by bus, the share of the network's own load that they do not replace
    groups: OwnGroups


def read_generators(path: Path, units: Units) -> tuple[Generators, OwnGroups]:
    with read_agents(path, AgentColumns(_GENERATORS, others="refuse"), units) as rows:
        rows.check_order("p_min", "p_max")
    per_mw = units.per_mw
    low, high, ramp = (rows[name] / per_mw for name in ("p_min", "p_max", "ramp"))
    return Generators(rows.name, low, high, rows["a"] * per_mw**2, rows["b"] * per_mw, ramp), _groups(rows)


def read_renewables(
    path: Path, feeders: Feeders, agents: FlexibilityAgents, series: Series, units: Units
) -> tuple[Renewables, OwnGroups]:
    usual = max(agents.renewable.curtailment_cost.mean, population.LEAST_CURTAILMENT_COST)
    columns = (
        AgentColumn("capacity", rule=NOT_NEGATIVE, unit=POWER),
        AgentColumn("curtailment_cost", default=usual, rule=POSITIVE),
        _PROFILE,
        _GROUP,
    )
    with read_agents(path, AgentColumns(columns, others="refuse", may_be_empty=True), units, feeders.grid) as rows:
        available = rows["capacity"][:, None] * series.named_in(rows.table, "profile", "renewables")
    draw_index = len(feeders.tree) + np.arange(len(rows))
    return Renewables(rows.name, rows.bus, available / units.per_mw, rows["curtailment_cost"], draw_index), _groups(
        rows
    )


def read_consumers(
    path: Path, feeders: Feeders, agents: FlexibilityAgents, series: Series, units: Units
) -> ListedConsumers:
    with read_agents(path, _consumer_columns(agents), units, feeders.grid) as rows:
        profile = series.named_in(rows.table, "profile", "load")
        schedules = _schedules(rows, agents, series)
        stores = _stores(rows, agents, profile.max(axis=1), units.per_mw)
        load_left = _load_left(rows, feeders, units)
    demand = rows["demand"] / units.per_mw
    reactive = demand * population.reactive_ratio(feeders, rows.bus, rows["power_factor"])
    draw_index = len(feeders.tree) * agents.consumers_per_bus + np.arange(len(rows))
    consumers = Consumers(rows.name, rows["kind"], rows.bus, demand, reactive, profile, draw_index)
    return ListedConsumers(Population(consumers, schedules, stores), load_left, _groups(rows))


def _consumer_columns(agents: FlexibilityAgents) -> AgentColumns:
    """An empty cell takes the middle of what a drawn consumer could have."""
    drawn, store, schedules, stores = agents.schedulable, agents.non_schedulable, ("schedulable",), ("non_schedulable",)
    elasticity = min(sum(drawn.elasticity) / 2, population.MOST_ELASTIC)
    price_low, price_high = store.price_range or (0.0, np.nan)
    columns = (
        AgentColumn("kind", "choice", choices=("inflexible", *schedules, *stores)),
        AgentColumn("demand", rule=POSITIVE, unit=POWER),
        _PROFILE,
        AgentColumn("power_factor", default=np.nan, rule=POWER_FACTOR),
        AgentColumn("replaces_load", "flag", False),
        _GROUP,
        AgentColumn("state", default=np.nan, only_for=(*schedules, *stores)),
        AgentColumn("use_min", default=drawn.use_min.mean, rule=NOT_NEGATIVE, only_for=schedules),
        AgentColumn("use_max", default=drawn.use_max.mean, only_for=schedules),
        AgentColumn("set_point", default=drawn.set_point.mean, only_for=schedules),
        AgentColumn("retention", default=sum(drawn.retention) / 2, rule=SHARE, only_for=schedules),
        AgentColumn("gain", default=sum(drawn.gain) / 2, rule=POSITIVE, only_for=schedules),
        AgentColumn("elasticity", default=elasticity, rule=OPEN_SHARE, only_for=schedules),
        AgentColumn("comfort_profile", "name", "", only_for=schedules),
        AgentColumn("function", "name", store.function, only_for=stores),
        AgentColumn("headroom", default=store.headroom, rule=POSITIVE, only_for=stores),
        AgentColumn("price_low", default=price_low, unit=PRICE, only_for=stores),
        AgentColumn("price_high", default=price_high, unit=PRICE, only_for=stores),
    )
    return AgentColumns(columns, others="refuse", may_be_empty=True)


def _groups(rows: AgentTable) -> OwnGroups:
    return {name: group for name, group in zip(rows.name.tolist(), rows["group"].tolist(), strict=True) if group}


def _schedules(rows: AgentTable, agents: FlexibilityAgents, series: Series) -> Schedulable:
    rows.check_order("use_min", "use_max", "change one")
    comfort_profile = series.named_in(rows.table, "comfort_profile", FLAT)
    own = {name: rows[name] for name in ("use_min", "use_max", "set_point", "retention", "gain")}
    state = np.where(np.isnan(rows["state"]), rows["set_point"], rows["state"])
    with np.errstate(all="ignore"):  # in cells that are already refused
        found = population.schedulable(
            rows["elasticity"], comfort_profile, agents.schedulable.balanced, state=state, **own
        )
    return found.take(rows["kind"] == "schedulable")


def _stores(rows: AgentTable, agents: FlexibilityAgents, peak: Floats, per_mw: float) -> NonSchedulable:
    known, usual, chosen = population.known_functions(agents), agents.non_schedulable, rows["kind"] == "non_schedulable"
    name, headroom, low, high = (rows[column] for column in ("function", "headroom", "price_low", "price_high"))
    rows.reject(~np.isin(name, list(known)), lambda row: f'function is "{name[row]}"; {suggestion(name[row], known)}')
    check_rule(rows.table, "state", np.where(chosen, rows["state"], np.nan), SHARE)
    rows.reject(
        chosen & (headroom < peak),
        lambda row: f"headroom is {headroom[row]:g}, below its profile's peak of {peak[row]:g}; raise it",
    )
    rows.reject(low >= high, lambda row: f"price_low {low[row]:g} is not below price_high {high[row]:g}; change one")
    return non_schedulable(
        [known.get(word, known[usual.function]) for word in name.tolist()],
        capacity=headroom * (rows["demand"] / per_mw),
        price_low=low * per_mw,
        price_high=high * per_mw,
        state=np.where(np.isnan(rows["state"]), usual.state, rows["state"]),
    ).take(chosen)


def _load_left(rows: AgentTable, feeders: Feeders, units: Units) -> Floats:
    """A consumer may only stand for load that the network has at its bus."""
    load = np.maximum(feeders.load.real, 0) * units.per_mw
    left = load.copy()
    for row in np.flatnonzero(rows["replaces_load"] & (rows.bus >= 0) & (rows["demand"] > 0)).tolist():
        bus, wanted = rows.bus[row], rows["demand"][row]
        if wanted > left[bus] + ROUNDING * load[bus]:
            there = f"{max(left[bus], 0):.6g} {units.power}{' left' if left[bus] < load[bus] else ''}"
            found = (
                f"replaces {wanted:g} {units.power} of load, but bus {feeders.grid.buses.name[bus]} has only {there}"
            )
            rows.table.complain(row, f"{found}; lower its demand, or leave replaces_load empty")
        left[bus] -= wanted
    share = np.divide(left, load, np.ones(len(load)), where=load > 0)
    return np.where(share > ROUNDING, share, 0.0)
