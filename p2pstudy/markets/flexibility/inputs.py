"""From a point of the study to a FlexibilityCase, refusing what cannot be cleared."""

from collections import Counter
from pathlib import Path

import numpy as np

from p2pstudy.agents.describe import describe_base_case, describe_grid
from p2pstudy.agents.table import names_in
from p2pstudy.base.errors import Problems, bad_setting, listing
from p2pstudy.base.frozen import Floats, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_AGENTS, MAX_LITERAL_ENTRIES
from p2pstudy.base.settings import Units
from p2pstudy.markets.contract import Setup
from p2pstudy.markets.flexibility import agent_tables, controllers, population
from p2pstudy.markets.flexibility.fast.tso import Tso
from p2pstudy.markets.flexibility.feeders import load_feeders
from p2pstudy.markets.flexibility.model import KINDS, Feeders, FlexibilityCase, NonSchedulable, PriceTerms, Renewables
from p2pstudy.markets.flexibility.population import Population
from p2pstudy.markets.flexibility.settings import FlexibilityAgents, FlexibilitySettings
from p2pstudy.markets.flexibility.stores import PriceCurve
from p2pstudy.series.slots import Series, load_series

# Per MWh, whatever the study's units.
TOLERANCE, LOSS_PRICE_FLOOR, IMBALANCE_SLOPE = 0.1, 0.1, 10.0
IMPLAUSIBLE = 50  # renewables over nominal demand
_ENTRIES_PER_CELL = 100  # of a cvxpy model, for a bus in a slot

_generators = memoize(8)(agent_tables.read_generators)  # a sweep over seeds would read the table for every point


def load(setup: Setup[FlexibilitySettings]) -> FlexibilityCase:
    settings, agents, per_mw, problems = setup.market, setup.agents, setup.units.per_mw, Problems()
    with problems.gathering():
        generators, groups = _generators(agents.generators, setup.units)
    with problems.gathering():
        packed = controllers.packed(agents.controllers)
    with problems.gathering():
        feeders, series = _feeders_and_series(setup)
        _check_size(setup, feeders, series.slots)
        counts = settings.flexible_buses, settings.renewable_buses
        people, renewables, more_groups = _participants(feeders, agents, series, setup.units, *counts, setup.seed)
    problems.raise_any()
    slope = settings.penalties.imbalance * per_mw**2 if settings.penalties.imbalance else IMBALANCE_SLOPE
    net_demand = people.consumers.demand @ people.consumers.profile - renewables.available.sum(axis=0)
    typical = float(Tso(generators, slope).without_ramps(net_demand.mean(keepdims=True)).price[0])
    terms = PriceTerms(
        tolerance=settings.tolerance * per_mw if settings.tolerance else TOLERANCE,
        start_price=typical if settings.start_price is None else settings.start_price * per_mw,
        loss_price_floor=settings.loss_price_floor * per_mw if settings.loss_price_floor else LOSS_PRICE_FLOOR,
        imbalance_slope=slope,
        penalties=settings.penalties,
    )
    market = FlexibilityCase(
        feeders=feeders,
        generators=generators,
        consumers=people.consumers,
        schedulable=people.schedulable,
        non_schedulable=_with_price_ranges(people.non_schedulable, terms.start_price),
        controllers=packed,
        renewables=renewables,
        load_profile=series["load"],
        disturbance=np.full(len(people.schedulable), agents.schedulable.disturbance),
        slot_hours=1.0,
        times=series.times,
        series_words=series.description,
        groups=groups | more_groups,
        euler_steps=agents.non_schedulable.steps,
        terms=terms,
        seed=setup.seed,
        per_mw=per_mw,
        run_token=controllers.run_token() if packed else "",
    )
    market = _in_slots_of(market, series.hours or settings.slot_hours or 1.0)
    _check(market, settings)
    _warn_of_sizes(market, net_demand)
    _warn_of_stores(market, typical)
    if market.flexible.stop and settings.method != "central":
        _warn_of_jumps(market)
    return market


def describe(market: FlexibilityCase) -> list[str]:
    grid, unit, kinds = market.feeders.grid, market.power_unit, Counter(market.consumers.kind.tolist())
    demand = (market.consumers.demand @ market.consumers.profile).max() * market.per_mw
    supply = market.generators.p_max.sum() * market.per_mw
    output = market.renewables.available.sum(axis=0).max() * market.per_mw
    return [
        f"Feeders: {len(grid.operators)}",
        *describe_grid(grid),
        describe_base_case(grid, market.feeders.generation - market.feeders.load),
        f"Slots: {market.slots:,}, of {market.slot_hours:g} h each",
        *market.series_words,
        f"Generators: {len(market.generators)}, who can sell {supply:.6g} {unit}",
        f"Consumers: {listing(f'{kinds[kind]} {kind}' for kind in KINDS if kinds[kind]) or 0}, "
        f"with a baseline peak of {demand:.4g} {unit}",
        f"Renewables: {len(market.renewables)}, with a peak of {output:.4g} {unit}",
    ]


def effort(market: FlexibilityCase, settings: FlexibilitySettings) -> float:
    cells = len(market.feeders.tree) * min(settings.look_ahead + 1, market.slots)
    if settings.method == "iterative":
        return market.slots * (3e-3 + 5e-6 * cells)
    rounds = 3 if settings.method == "literal" else 1
    return 1 + market.slots * rounds * (2e-4 * cells + 5e-3 * len(market.schedulable))


def _feeders_and_series(setup: Setup[FlexibilitySettings]) -> tuple[Feeders, Series]:
    problems, market = Problems(), setup.market
    standard = {
        "load": ("market.load_profile", market.load_profile),
        "renewables": ("market.renewable_profile", market.renewable_profile),
    }
    with problems.gathering():
        feeders = load_feeders(setup.network, setup.units)
    with problems.gathering():
        in_use = _named_profiles(setup.agents.consumers, setup.agents.renewables)
        series = load_series(
            setup.agents.series, standard, None, setup.units, market.slot_hours, in_use, period=setup.agents.period
        )
    problems.raise_any()
    return feeders, series


def _check_size(setup: Setup[FlexibilitySettings], feeders: Feeders, slots: int) -> None:
    settings = setup.market
    if (drawn := len(feeders.spans) * settings.flexible_buses * setup.agents.consumers_per_bus) > MAX_AGENTS:
        found = f"gives {drawn:,} consumers, over the limit of {MAX_AGENTS:,}"
        raise bad_setting("market.flexible_buses", f"{found}; lower it, agents.consumers_per_bus or the copies")
    cells, most = len(feeders.tree) * min(settings.look_ahead + 1, slots), MAX_LITERAL_ENTRIES // _ENTRIES_PER_CELL
    if settings.method != "iterative" and cells > most:
        found = f"which takes at most {most:,} buses times slots of a window, and here has {cells:,}"
        raise bad_setting("market.method", f"is {settings.method}, {found}; use iterative")


@memoize(256)  # the points of a sweep that share a seed share their draws, and none reads the tables again
def _participants(
    feeders: Feeders, agents: FlexibilityAgents, series: Series, units: Units, flexible: int, renewable: int, seed: int
) -> tuple[Population, Renewables, agent_tables.OwnGroups]:
    """`flexible` and `renewable` are how many buses of each feeder get drawn agents."""
    problems, load, people, renewables, groups = Problems(), feeders.load, [], [], dict[str, str]()
    with problems.gathering():
        if agents.consumers:
            listed = agent_tables.read_consumers(agents.consumers, feeders, agents, series, units)
            people, load, groups = [listed.people], load * listed.load_left, listed.groups
    with problems.gathering():
        people.insert(0, population.drawn_consumers(feeders, load, agents, series, flexible, seed, units.per_mw))
    with problems.gathering():
        renewables.append(population.drawn_renewables(feeders, agents, series, renewable, seed))
    with problems.gathering():
        if agents.renewables:
            own, own_groups = agent_tables.read_renewables(agents.renewables, feeders, agents, series, units)
            renewables, groups = [*renewables, own], groups | own_groups
    with problems.gathering():
        controlled = population.controlled_consumers(feeders, agents, series.slots)
    problems.raise_any()
    series.warn_of_unused(_named_profiles(agents.consumers, agents.renewables))
    return Population.join(people, [controlled]), Renewables.join(renewables), groups


@memoize(8)  # every point asks, before it knows its series
def _named_profiles(*tables: Path | None) -> list[str]:
    return sorted({name for path in tables if path for name in names_in(path, "profile", "comfort_profile")})


def _in_slots_of(market: FlexibilityCase, hours: float) -> FlexibilityCase:
    """Turns what the study gives for an hour into what happens in a slot, so that shorter slots refine the same day."""
    if hours == 1:
        return market
    own, stores = market.schedulable, market.non_schedulable

    def share_of_an_hour(kept: Floats) -> Floats:
        """What a steady push adds up to in a slot, against an hour, in a state of which an hour keeps this much."""
        return np.divide(1 - kept**hours, 1 - kept, np.full(len(kept), hours), where=kept < 1)

    share = share_of_an_hour(own.retention)
    return market.but(
        slot_hours=hours,
        generators=market.generators.but(ramp=market.generators.ramp * hours),
        schedulable=own.but(retention=own.retention**hours, gain=own.gain * share, drift=own.drift * share),
        disturbance=market.disturbance * np.sqrt(share_of_an_hour(own.retention**2)),
        non_schedulable=stores.but(hours=stores.hours / hours, sigma=stores.sigma * np.sqrt(hours)),
    )


def _with_price_ranges(stores: NonSchedulable, start_price: float) -> NonSchedulable:
    """Where no range is given, the start price is the one at which a store neither fills nor drains."""
    if not (missing := np.isnan(stores.price_high)).any():
        return stores
    if (stores.price_low[missing] >= start_price).any():
        found = "is missing, and the start price is too low to derive it from"
        raise bad_setting("agents.non_schedulable.price_range", f"{found}; give it")
    derived = stores.price_low + (start_price - stores.price_low) / PriceCurve(stores).zero()
    return stores.but(price_high=np.where(missing, derived, stores.price_high))


def _check(market: FlexibilityCase, settings: FlexibilitySettings) -> None:
    problems = Problems()
    everyone = Counter(np.concatenate([market.generators.name, market.consumers.name, market.renewables.name]).tolist())
    if repeated := [name for name, count in everyone.items() if count > 1]:
        problems += bad_setting("agents", f"has several called {listing(repeated)}; give each its own name").problems
    if settings.method == "central" and (market.non_schedulable or market.controllers):
        found = listing(market.consumers.name[len(market.schedulable) : market.flexible.stop], 2)
        remedy = "use iterative, or have only schedulable ones (agents.schedulable_share: 1)"
        problems += bad_setting("market.method", f"is central, and {found} have no cost to minimise; {remedy}").problems
    problems.raise_any()


def _warn_of_sizes(market: FlexibilityCase, net_demand: Floats) -> None:
    """Shortage and curtailment absorb a table in the wrong unit. The words hold no draw, so all seeds share them."""
    if net_demand.max() > (supply := market.generators.p_max.sum()):
        found = f"the generators can sell {supply * market.per_mw:.4g} {market.power_unit}"
        warn(f"{found}, less than the peak of net demand; the rest is short, at a penalty, so check their units")
    output, demand = market.renewables.available.sum(axis=0).max(), np.maximum(market.consumers.demand, 0).sum()
    if output > IMPLAUSIBLE * demand > 0:
        warn(f"the renewables peak at over {IMPLAUSIBLE} times the demand; check their units")


def _warn_of_stores(market: FlexibilityCase, typical: float) -> None:
    stores = market.non_schedulable
    if (stores.hours * market.euler_steps < stores.steepness * stores.reach).any():
        warn("a flexibility function fills too fast for its Euler steps; raise agents.non_schedulable.steps")
    if ((typical >= stores.price_high) | (typical <= stores.price_low)).any():
        warn(
            "the typical system price lies outside the price range of non-schedulable consumers, "
            "who will only drain or only fill; see agents.non_schedulable.price_range"
        )


def _warn_of_jumps(market: FlexibilityCase) -> None:
    jumps = Tso(market.generators, market.terms.imbalance_slope).jumps(market.terms.tolerance) * market.per_mw
    if len(jumps):
        warn(
            f"the system price jumps at a net demand of {listing(f'{at:.4g}' for at in jumps)} {market.power_unit}, "
            "where a clearing can take hundreds of iterations; raise market.max_iterations if a point needs it"
        )
