"""From the `network` section to radial feeders side by side. Bus 17 of the second becomes F2.17."""

from collections import Counter

import numpy as np

from p2pstudy.base.errors import Problems, bad_setting
from p2pstudy.base.frozen import Floats, memoize
from p2pstudy.base.limits import MAX_AGENTS
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.build import load_source
from p2pstudy.grid.balanced.compose import renamed, side_by_side
from p2pstudy.grid.balanced.model import Buses, Network
from p2pstudy.grid.balanced.radial import obstacles, tree_of
from p2pstudy.grid.settings import RadialFeeder, RadialNetwork
from p2pstudy.markets.flexibility.model import Feeders


@memoize(16)  # every seed of a sweep has the same feeders, whose sums are costly to set up
def load_feeders(settings: RadialNetwork, units: Units) -> Feeders:
    problems, sources = Problems(), []
    for number, feeder in enumerate(settings.feeders):
        with problems.gathering():
            sources += [_source(feeder, units, f"network.feeders.{number}")] * feeder.copies
    if (buses := sum(len(source.grid.buses) for source in sources)) > MAX_AGENTS:
        raise bad_setting("network.feeders", f"has {buses:,} buses, over the limit of {MAX_AGENTS:,}; use fewer copies")
    wanted = [feeder for feeder in settings.feeders for _ in range(feeder.copies)]
    labels = [feeder.name or f"F{number}" for number, feeder in enumerate(wanted, 1)]
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        remedy = "give each its own name, and none to a feeder with copies"
        problems += bad_setting("network.feeders", f"has several called {repeated[0]}; {remedy}").problems
    problems.raise_any()
    whole = side_by_side([_placed(source, number, labels) for number, source in enumerate(sources)])
    lines, own = whole.grid.branches, whole.injections
    name = " and ".join(dict.fromkeys(source.grid.name for source in sources))
    grid = whole.grid.but(
        name=name, operators=tuple(labels), branches=lines.but(rating=lines.rating / units.per_mw), per_mw=1.0
    )

    def at_buses(sign: Floats) -> Floats:
        return (grid.at_buses(own.bus, sign * own.p) + 1j * grid.at_buses(own.bus, sign * own.q)) / units.per_mw

    factors = np.array([feeder.renewable_factor for feeder in wanted])
    return Feeders(
        grid, tree_of(grid), at_buses(-1.0 * own.is_load), at_buses(1.0 * (~own.is_load & ~own.is_slack)), factors
    )


def _source(settings: RadialFeeder, units: Units, key: str) -> Network:
    network, problems = load_source(settings, units, key), Problems()
    for words in obstacles(network.grid) if len(network.grid.branches) else ["has no line in service; close one"]:
        problems += bad_setting(key, f"names {network.grid.name}, which {words}").problems
    problems.raise_any()
    return network


def _placed(network: Network, number: int, labels: list[str]) -> Network:
    network = renamed(network, lambda name: f"{labels[number]}.{name}")
    buses = network.grid.buses.but(operator=np.full(len(network.grid.buses), number))
    return network.but(grid=network.grid.but(buses=_tiled(buses, number, len(labels)) if len(labels) > 1 else buses))


def _tiled(buses: Buses, number: int, count: int) -> Buses:
    """Copies would lie on top of each other on the map, so each feeder gets a square of its own."""
    place = np.array([buses.x, buses.y])
    if np.isnan(place).all():
        return buses
    place -= np.nanmin(place, axis=1, keepdims=True)
    row, column = divmod(number, int(np.ceil(np.sqrt(count))))
    x, y = 0.88 * place / (np.nanmax(place) or 1.0)
    return buses.but(x=x + column, y=y - row)
