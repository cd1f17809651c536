"""The user's tables of generators, consumers and renewables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import bad_file, suggestion
from p2pstudy.base.frozen import Flags, Floats, Names, memoize
from p2pstudy.base.tables import Table, read_table
from p2pstudy.base.tables.rules import (
    NOT_NEGATIVE,
    OPEN_SHARE,
    POSITIVE,
    POWER_FACTOR,
    SHARE,
    check_rule,
    choice_column,
    number_column,
)
from p2pstudy.grid.balanced.lookup import bus_column
from p2pstudy.markets.flexibility import population
from p2pstudy.markets.flexibility.model import Consumers, Feeders, Generators, NonSchedulable, Renewables, Schedulable
from p2pstudy.markets.flexibility.population import Population
from p2pstudy.markets.flexibility.settings import FlexibilityAgents
from p2pstudy.markets.flexibility.stores import non_schedulable
from p2pstudy.series.slots import FLAT, Series

PARAMETERS = {
    "inflexible": (),
    "schedulable": ("state", "use_min", "use_max", "set_point", "retention", "gain", "elasticity", "comfort_profile"),
    "non_schedulable": ("state", "function", "headroom", "price_low", "price_high"),
}
_ANY_PARAMETER = tuple(dict.fromkeys(name for own in PARAMETERS.values() for name in own))


@memoize(8)
def read_generators(path: Path, per_mw: float) -> Generators:
    with _opened(path, ("agent", "p_max", "a", "b"), ("p_min", "ramp")) as table:
        if not len(table):
            raise bad_file(path, "has no rows; list the generators")
        name, low, high = (
            table.names("agent", unique=True),
            table.numbers("p_min", 0.0),
            number_column(table, "p_max", POSITIVE),
        )
        table.reject(low > high, lambda row: f"p_min {low[row]:g} is above p_max {high[row]:g}; swap them")
        a, b, ramp = (
            number_column(table, "a", NOT_NEGATIVE),
            table.numbers("b"),
            number_column(table, "ramp", POSITIVE, np.inf),
        )
    return Generators(name, low / per_mw, high / per_mw, a * per_mw**2, b * per_mw, ramp / per_mw)


@memoize(8)
def read_renewables(
    path: Path, feeders: Feeders, agents: FlexibilityAgents, series: Series, per_mw: float
) -> tuple[Renewables, set[str]]:
    """Also gives the profiles that they name."""
    usual = max(agents.renewable.curtailment_cost.mean, population.LEAST_CURTAILMENT_COST)
    with _opened(path, ("agent", "bus", "capacity"), ("curtailment_cost", "profile")) as table:
        name, bus = table.names("agent", unique=True), bus_column(table, feeders.grid)
        available = number_column(table, "capacity", NOT_NEGATIVE)[:, None] * series.named_in(
            table, "profile", "renewables"
        )
        cost = number_column(table, "curtailment_cost", POSITIVE, usual)
    return Renewables(name, bus, available / per_mw, cost, len(feeders.tree) + np.arange(len(bus))), _named(
        table, "profile"
    )


@memoize(8)
def read_consumers(
    path: Path, feeders: Feeders, agents: FlexibilityAgents, series: Series, per_mw: float
) -> tuple[Population, set[str]]:
    """Also gives the profiles that they name."""
    with _opened(path, ("agent", "bus", "kind", "demand"), ("profile", "power_factor", *_ANY_PARAMETER)) as table:
        name, bus, kind = table.names("agent", unique=True), bus_column(table, feeders.grid), _kinds(table)
        demand, profile = number_column(table, "demand", POSITIVE) / per_mw, series.named_in(table, "profile", "load")
        power_factor = number_column(table, "power_factor", POWER_FACTOR, np.nan)
        with np.errstate(all="ignore"):  # of cells that are already refused
            schedules = _schedules(table, agents, series).take(kind == "schedulable")
        stores = _stores(table, agents, demand, profile.max(axis=1), kind == "non_schedulable", per_mw)
    reactive = demand * population.reactive_ratio(feeders, bus, power_factor)
    draw_index = len(feeders.tree) * agents.consumers_per_bus + np.arange(len(bus))
    consumers = Consumers(name, kind, bus, demand, reactive, profile, draw_index)
    return Population(consumers, schedules, stores), _named(table, "profile", "comfort_profile")


def _opened(path: Path, required: Sequence[str], optional: Sequence[str]) -> Table:
    """A misspelt parameter must not pass for a remark, so every column has to be known."""
    table = read_table(path, required, optional)
    for name in table.other_columns():
        table.problems += bad_file(path, f'has an unknown column "{name}"; {suggestion(name, optional)}', 1).problems
    return table


def _named(table: Table, *columns: str) -> set[str]:
    return {name for column in columns for name in table.names(column, "").tolist()}


def _kinds(table: Table) -> Names:
    kind = choice_column(table, "kind", list(PARAMETERS))
    for column in _ANY_PARAMETER:
        without = [word for word, own in PARAMETERS.items() if column not in own]
        for row in np.flatnonzero(np.isin(kind, without) & (table.text(column, "") != "")).tolist():
            table.complain(row, f"{column} means nothing for a consumer of the kind {kind[row]}; leave it empty")
    return kind


def _schedules(table: Table, agents: FlexibilityAgents, series: Series) -> Schedulable:
    """For every row. An empty cell takes the middle of what a drawn consumer could have."""
    usual = agents.schedulable
    low = number_column(table, "use_min", NOT_NEGATIVE, usual.use_min.mean)
    high = table.numbers("use_max", usual.use_max.mean)
    table.reject(low > high, lambda row: f"use_min {low[row]:g} is above use_max {high[row]:g}; change one")
    set_point, state = table.numbers("set_point", usual.set_point.mean), table.numbers("state", np.nan)
    return population.schedulable(
        number_column(table, "elasticity", OPEN_SHARE, min(sum(usual.elasticity) / 2, population.MOST_ELASTIC)),
        series.named_in(table, "comfort_profile", FLAT),
        usual.balanced,
        use_min=low,
        use_max=high,
        set_point=set_point,
        retention=number_column(table, "retention", SHARE, sum(usual.retention) / 2),
        gain=number_column(table, "gain", POSITIVE, sum(usual.gain) / 2),
        state=np.where(np.isnan(state), set_point, state),
    )


def _stores(
    table: Table, agents: FlexibilityAgents, demand: Floats, peak: Floats, rows: Flags, per_mw: float
) -> NonSchedulable:
    usual, known = agents.non_schedulable, population.known_functions(agents)
    name, state = table.names("function", usual.function), table.numbers("state", usual.state)
    table.reject(~np.isin(name, list(known)), lambda row: f'function is "{name[row]}"; {suggestion(name[row], known)}')
    check_rule(table, "state", np.where(rows, state, np.nan), SHARE)
    headroom = number_column(table, "headroom", POSITIVE, usual.headroom)
    table.reject(
        rows & (headroom < peak),
        lambda row: f"headroom is {headroom[row]:g}, below its profile's peak of {peak[row]:g}; raise it",
    )
    lowest, highest = usual.price_range or (0.0, np.nan)
    low, high = table.numbers("price_low", lowest), table.numbers("price_high", highest)
    table.reject(low >= high, lambda row: f"price_low {low[row]:g} is not below price_high {high[row]:g}; change one")
    functions = [known.get(word, known[usual.function]) for word in name.tolist()]
    own = {"capacity": headroom * demand, "price_low": low * per_mw, "price_high": high * per_mw, "state": state}
    return non_schedulable(functions, **own).take(rows)
