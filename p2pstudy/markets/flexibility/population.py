"""Consumers and renewables from one source: the networks with their random draws, a table, or Python."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p2pstudy.agents.model import q_ratio
from p2pstudy.base.errors import Problems, bad_setting, suggestion
from p2pstudy.base.frozen import Complexes, Floats, Frozen, Ints, names
from p2pstudy.markets.flexibility.forecasts import normals, stream
from p2pstudy.markets.flexibility.model import KINDS, Consumers, Feeders, NonSchedulable, Renewables, Schedulable
from p2pstudy.markets.flexibility.settings import FlexibilityAgents, FlexibilityFunction, NormalDraw
from p2pstudy.markets.flexibility.stores import PUBLISHED, non_schedulable
from p2pstudy.series.slots import FLAT, Series

MOST_ELASTIC = 0.99  # at 1 comfort would count for nothing, and the schedule would not be unique
LEAST_CURTAILMENT_COST = 1e-3  # at 0 the share curtailed would not be unique
ROUNDING = 1e-9  # keeps a count such as 10 * 0.3 from being rounded up to 4
STEADINESS = 1e-2  # of a consumer's weight on comfort; it keeps the schedule unique in slots where comfort has none


@dataclass(frozen=True, eq=False)
class Population(Frozen):
    """Consumers of every kind. `schedulable` and `non_schedulable` are in the order of the consumers of their kind."""

    consumers: Consumers
    schedulable: Schedulable
    non_schedulable: NonSchedulable

    @classmethod
    def join(cls, parts: Sequence["Population"], others: Sequence[Consumers]) -> "Population":
        consumers = Consumers.join([*(part.consumers for part in parts), *others])
        order = np.concatenate([np.flatnonzero(consumers.kind == kind) for kind in KINDS])
        return cls(
            consumers.take(order),
            Schedulable.join([part.schedulable for part in parts]),
            NonSchedulable.join([part.non_schedulable for part in parts]),
        )


def schedulable(elasticity: Floats, comfort_profile: Floats, balanced: bool, **own: Floats) -> Schedulable:
    weight = ((1 - elasticity) / elasticity)[:, None]
    drift = ((1 - own["retention"]) * own["set_point"] - own["gain"]) * balanced
    steadiness = STEADINESS * weight * (comfort_profile == 0)
    return Schedulable(
        **own, elasticity=elasticity, drift=drift, comfort=weight * comfort_profile, steadiness=steadiness
    )


def known_functions(agents: FlexibilityAgents) -> dict[str, FlexibilityFunction]:
    known, chosen = PUBLISHED | agents.functions, agents.non_schedulable.function
    if taken := sorted(PUBLISHED.keys() & agents.functions.keys()):
        raise bad_setting(f"agents.functions.{taken[0]}", "has the name of a published function; choose another")
    if chosen not in known:
        raise bad_setting(
            "agents.non_schedulable.function", f'is "{chosen}", which is unknown; {suggestion(chosen, known)}'
        )
    return known


def drawn_consumers(
    feeders: Feeders, load: Complexes, agents: FlexibilityAgents, series: Series, count: int, seed: int, per_mw: float
) -> Population:
    """The networks' loads and static generators, with the loads of `count` buses per feeder made flexible.

    `load` is what the listed consumers have left of each bus's load.
    """
    chosen, each = _chosen_buses(feeders, load, count, seed, "flexible_buses"), agents.consumers_per_bus
    # Kinds take turns along the order drawn, so a bus keeps its kind as `count` grows.
    schedules = np.diff(np.ceil(np.arange(count + 1) * agents.schedulable_share - ROUNDING)) > 0
    first, second = (np.sort(chosen[:, kind], axis=None) for kind in (schedules, ~schedules))
    fixed = np.setdiff1d(np.flatnonzero(load), chosen)
    factor, flat = series["load"], series[FLAT]
    parts = [
        _at_buses(feeders, "schedulable", first, each, load, factor),
        _at_buses(feeders, "non_schedulable", second, each, load, factor),
        _at_buses(feeders, "inflexible", fixed, 1, load, factor),
        _at_buses(feeders, "background", np.flatnonzero(feeders.generation), 1, -feeders.generation, flat),
    ]
    stores = _drawn_stores(agents, parts[1].demand, factor.max(), per_mw)
    return Population(Consumers.join(parts), _drawn_schedules(agents, parts[0].draw_index, series.slots, seed), stores)


def drawn_renewables(feeders: Feeders, agents: FlexibilityAgents, series: Series, count: int, seed: int) -> Renewables:
    bus, draws = (
        np.sort(_chosen_buses(feeders, feeders.load, count, seed, "renewable_buses"), axis=None),
        agents.renewable,
    )
    size, cost = normals(seed, "renewable", bus, 2).T
    factor = feeders.renewable_factor[feeders.grid.buses.operator[bus]]
    capacity = factor * feeders.load.real[bus] * np.maximum(_scaled(draws.size, size), 0)
    return Renewables(
        name=names(f"renewable@{name}" for name in feeders.grid.buses.name[bus]),
        bus=bus,
        available=np.outer(capacity, series["renewables" if count else FLAT]),
        curtailment_cost=np.maximum(_scaled(draws.curtailment_cost, cost), LEAST_CURTAILMENT_COST),
        draw_index=bus,
    )


def controlled_consumers(feeders: Feeders, agents: FlexibilityAgents, slots: int) -> Consumers:
    problems, grid, own = Problems(), feeders.grid, agents.controllers
    for number, controller in enumerate(own):
        if controller.bus not in grid.bus_index:
            problems += bad_setting(
                f"agents.controllers.{number}.bus", f"is wrong: {grid.no_such_bus(controller.bus)}"
            ).problems
    problems.raise_any()
    bus = np.array([grid.bus_index[controller.bus] for controller in own], np.intp)
    ratio = reactive_ratio(feeders, bus, np.array([controller.power_factor or np.nan for controller in own]))
    name, kind = names(controller.agent for controller in own), np.full(len(own), "controller")
    return Consumers(name, kind, bus, np.ones(len(own)), ratio, np.zeros((len(own), slots)), np.zeros_like(bus))


def reactive_ratio(feeders: Feeders, bus: Ints, power_factor: Floats) -> Floats:
    return np.where(np.isnan(power_factor), feeders.reactive_ratio[bus], q_ratio(power_factor))


def _chosen_buses(feeders: Feeders, load: Complexes, count: int, seed: int, setting: str) -> Ints:
    """For each feeder, the first `count` in one random order of its buses with a load."""
    chosen = []
    for number, span in enumerate(feeders.spans):
        loaded = span.start + np.flatnonzero(load.real[span] > 0)
        if count > len(loaded):
            found = f"feeder {feeders.grid.operators[number]} has only {len(loaded)} buses with a load"
            found += " that no listed consumer replaces" * bool((load[span] != feeders.load[span]).any())
            raise bad_setting(f"market.{setting}", f"is {count}, and {found}; lower it")
        chosen.append(stream(seed, setting, number).permutation(loaded)[:count])
    return np.array(chosen)


def _at_buses(feeders: Feeders, kind: str, buses: Ints, each: int, power: Floats, profile: Floats) -> Consumers:
    bus, number = np.repeat(buses, each), np.tile(np.arange(each), len(buses))
    stem = {"inflexible": "load", "background": "generation"}.get(kind, kind)
    places = zip(number.tolist(), feeders.grid.buses.name[bus].tolist(), strict=True)
    name = names(f"{stem}{index + 1 if each > 1 else ''}@{place}" for index, place in places)
    share, profiles = power[bus] / each, np.tile(profile, (len(bus), 1))
    return Consumers(name, np.full(len(bus), kind), bus, share.real, share.imag, profiles, bus * each + number)


def _scaled(draw: NormalDraw, standard: Floats) -> Floats:
    return draw.mean + draw.sd * standard


def _drawn_schedules(agents: FlexibilityAgents, draw_index: Ints, slots: int, seed: int) -> Schedulable:
    draws = agents.schedulable
    low, high, wanted = normals(seed, "schedulable", draw_index, 3).T
    start, end = np.array([draws.retention, draws.gain, draws.elasticity]).T
    retention, gain, elasticity = (
        stream(seed, "dynamics").uniform(start, end, (draw_index.max(initial=0) + 1, 3))[draw_index].T
    )
    set_point = np.clip(_scaled(draws.set_point, wanted), 0, 1)
    return schedulable(
        np.minimum(elasticity, MOST_ELASTIC),
        np.ones((len(draw_index), slots)),
        draws.balanced,
        use_min=np.clip(_scaled(draws.use_min, low), 0, 1),
        use_max=np.maximum(_scaled(draws.use_max, high), 1),
        set_point=set_point,
        retention=retention,
        gain=gain,
        state=set_point,
    )


def _drawn_stores(agents: FlexibilityAgents, demand: Floats, peak: float, per_mw: float) -> NonSchedulable:
    own, function = agents.non_schedulable, known_functions(agents)[agents.non_schedulable.function]
    if len(demand) and peak > own.headroom:
        found = f"is {own.headroom:g}, below the highest load factor of {peak:g}"
        raise bad_setting("agents.non_schedulable.headroom", f"{found}; raise it")
    low, high = (np.full(len(demand), price * per_mw) for price in own.price_range or (0.0, np.nan))
    state = np.full(len(demand), own.state)
    return non_schedulable(
        [function] * len(demand), capacity=own.headroom * demand, price_low=low, price_high=high, state=state
    )
