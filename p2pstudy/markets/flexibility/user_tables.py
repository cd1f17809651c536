"""The user's tables of generators, consumers and renewables."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import bad_file, suggestion
from p2pstudy.base.frozen import Flags, Floats, Ints, Names, memoize
from p2pstudy.base.tables import Table, read_table
from p2pstudy.markets.flexibility import population
from p2pstudy.markets.flexibility.agent_settings import FlexibilityAgents
from p2pstudy.markets.flexibility.functions import non_schedulable
from p2pstudy.markets.flexibility.model import Consumers, Feeders, Generators, NonSchedulable, Renewables, Schedulable
from p2pstudy.markets.flexibility.population import Population
from p2pstudy.markets.flexibility.series import Series

PARAMETERS = {
    "inflexible": (),
    "schedulable": ("state", "use_min", "use_max", "set_point", "retention", "gain", "elasticity", "comfort_profile"),
    "non_schedulable": ("state", "function", "headroom", "price_low", "price_high"),
}
_ANY_PARAMETER = tuple(dict.fromkeys(name for own in PARAMETERS.values() for name in own))

Rule = tuple[Callable[[Floats], Flags], str]
"""Which values are wrong, and what they must be."""
POSITIVE: Rule = (lambda values: values <= 0, "be above 0")
NOT_NEGATIVE: Rule = (lambda values: values < 0, "be 0 or more")
SHARE: Rule = (lambda values: (values < 0) | (values > 1), "lie between 0 and 1")
OPEN_SHARE: Rule = (lambda values: (values <= 0) | (values >= 1), "lie above 0 and below 1")
POWER_FACTOR: Rule = (lambda values: (values <= 0) | (values > 1), "be above 0 and at most 1")


@memoize(8)
def read_generators(path: Path, per_mw: float) -> Generators:
    with _opened(path, ("agent", "p_max", "a", "b"), ("p_min", "ramp")) as table:
        if not len(table):
            raise bad_file(path, "has no rows; list the generators")
        name, low, high = (
            table.names("agent", unique=True),
            table.numbers("p_min", 0.0),
            _numbers(table, "p_max", POSITIVE),
        )
        table.reject(low > high, lambda row: f"p_min {low[row]:g} is above p_max {high[row]:g}; swap them")
        a, b, ramp = _numbers(table, "a", NOT_NEGATIVE), table.numbers("b"), _numbers(table, "ramp", POSITIVE, np.inf)
    return Generators(name, low / per_mw, high / per_mw, a * per_mw**2, b * per_mw, ramp / per_mw)


@memoize(8)
def read_renewables(
    path: Path, feeders: Feeders, agents: FlexibilityAgents, series: Series, per_mw: float
) -> Renewables:
    usual = max(agents.renewable.curtailment_cost.mean, population.LEAST_CURTAILMENT_COST)
    with _opened(path, ("agent", "bus", "capacity"), ("curtailment_cost", "profile")) as table:
        name, bus = table.names("agent", unique=True), _buses(table, feeders)
        available = _numbers(table, "capacity", NOT_NEGATIVE)[:, None] * series.named_in(table, "profile", "renewables")
        cost = _numbers(table, "curtailment_cost", POSITIVE, usual)
    return Renewables(name, bus, available / per_mw, cost, len(feeders.tree) + np.arange(len(bus)))


@memoize(8)
def read_consumers(
    path: Path, feeders: Feeders, agents: FlexibilityAgents, series: Series, per_mw: float
) -> Population:
    with _opened(path, ("agent", "bus", "kind", "demand"), ("profile", "power_factor", *_ANY_PARAMETER)) as table:
        name, bus, kind = table.names("agent", unique=True), _buses(table, feeders), _kinds(table)
        demand, profile = _numbers(table, "demand", POSITIVE) / per_mw, series.named_in(table, "profile", "load")
        power_factor = _numbers(table, "power_factor", POWER_FACTOR, np.nan)
        with np.errstate(all="ignore"):  # of cells that are already refused
            schedules = _schedules(table, agents, series).take(kind == "schedulable")
        stores = _stores(table, agents, demand, profile.max(axis=1), kind == "non_schedulable", per_mw)
    reactive = demand * population.reactive_ratio(feeders, bus, power_factor)
    ticket = len(feeders.tree) * agents.consumers_per_bus + np.arange(len(bus))
    return Population(Consumers(name, kind, bus, demand, reactive, profile, ticket), schedules, stores)


def _opened(path: Path, required: Sequence[str], optional: Sequence[str]) -> Table:
    """A misspelt parameter must not pass for a remark, so every column has to be known."""
    table = read_table(path, required, optional)
    for name in table.other_columns():
        table.problems += bad_file(path, f'has an unknown column "{name}"; {suggestion(name, optional)}', 1).problems
    return table


def _numbers(table: Table, column: str, rule: Rule, default: float | None = None) -> Floats:
    values = table.numbers(column, default)
    table.reject(rule[0](values), lambda row: f"{column} is {values[row]:g}; it must {rule[1]}")
    return values


def _buses(table: Table, feeders: Feeders) -> Ints:
    given = table.names("bus")
    found = np.array([feeders.grid.bus_index.get(name, -1) for name in given.tolist()], np.intp)
    table.reject((found < 0) & (given != ""), lambda row: population.no_such_bus(feeders, str(given[row])))
    return found


def _kinds(table: Table) -> Names:
    kind, cells = table.text("kind"), {column: table.text(column, "") for column in _ANY_PARAMETER}
    for row, word in enumerate(kind.tolist()):
        if word and word not in PARAMETERS:
            table.complain(row, f'kind is "{word}"; {suggestion(word, PARAMETERS)}')
        for column in _ANY_PARAMETER:
            if cells[column][row] and column not in PARAMETERS.get(word, _ANY_PARAMETER):
                table.complain(row, f"{column} means nothing for a consumer of the kind {word}; leave it empty")
    return kind


def _schedules(table: Table, agents: FlexibilityAgents, series: Series) -> Schedulable:
    """For every row. An empty cell takes the middle of what a drawn consumer could have."""
    usual = agents.schedulable
    low = _numbers(table, "use_min", NOT_NEGATIVE, min(usual.use_min.mean, 1))
    high = table.numbers("use_max", max(usual.use_max.mean, 1))
    table.reject(low > high, lambda row: f"use_min {low[row]:g} is above use_max {high[row]:g}; change one")
    set_point, state = table.numbers("set_point", min(usual.set_point.mean, 1)), table.numbers("state", np.nan)
    return population.schedulable(
        _numbers(table, "elasticity", OPEN_SHARE, min(sum(usual.elasticity) / 2, population.MOST_ELASTIC)),
        series.named_in(table, "comfort_profile", "flat"),
        usual.balanced,
        use_min=low,
        use_max=high,
        set_point=set_point,
        retention=_numbers(table, "retention", SHARE, sum(usual.retention) / 2),
        gain=_numbers(table, "gain", POSITIVE, sum(usual.gain) / 2),
        state=np.where(np.isnan(state), set_point, state),
    )


def _stores(
    table: Table, agents: FlexibilityAgents, demand: Floats, peak: Floats, rows: Flags, per_mw: float
) -> NonSchedulable:
    usual, known = agents.non_schedulable, population.known_functions(agents)
    name, state = table.names("function", usual.function), table.numbers("state", usual.state)
    table.reject(~np.isin(name, list(known)), lambda row: f'function is "{name[row]}"; {suggestion(name[row], known)}')
    table.reject(rows & SHARE[0](state), lambda row: f"state is {state[row]:g}; it must {SHARE[1]}")
    headroom = _numbers(table, "headroom", POSITIVE, usual.headroom)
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
