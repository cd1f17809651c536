"""From the `network` section of a study to a Network in the study's units."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import InputError, Problem, Problems, bad_setting, listing, suggestion
from p2pstudy.base.frozen import memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.base.tables import read_table
from p2pstudy.grid.balanced.compose import main_buses, with_feeders
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.lookup import bus_column
from p2pstudy.grid.balanced.model import MAIN, Grid, Network
from p2pstudy.grid.readers import read_network
from p2pstudy.grid.settings import FeederSettings, GridSource, NetworkSettings

_NO_LOAD_BELOW = 1e-9  # a share of the largest flow; a smaller one is rounding, on a line that feeds no load


def load_network(settings: NetworkSettings, units: Units) -> Network:
    """A balanced network with its feeders."""
    problems, own_limits = Problems(), settings.dispatch_limits == "own"
    feeders = []
    for number, feeder in enumerate(settings.feeders):
        with problems.gathering():
            feeders.append(_load_feeder(feeder, units, f"network.feeders.{number}", own_limits))
    with problems.gathering():
        network = load_source(settings, units, "network", own_limits)
        known = main_buses(network.grid)
        for number, feeder in enumerate(settings.feeders):
            key = f"network.feeders.{number}.at"
            problems += [
                Problem(f"{key}: {network.grid.no_such_bus(at)}", key=key) for at in feeder.at if at not in known
            ]
    problems.raise_any()
    hung = [(at, feeder) for wanted, feeder in zip(settings.feeders, feeders, strict=True) for at in wanted.at]
    return with_feeders(network, hung)


def load_source(source: GridSource, units: Units, key: str, own_limits: bool = False) -> Network:
    """One grid with its own settings applied. `key` is where `source` stands in the study, for errors.

    With `own_limits`, a branch is rated at what the optimal power flow of the file's own tool may use of it.
    """
    with keys_under(key):
        network = read_network(source.case, source.file, source.close_lines, source.open_lines)
    for note in network.notes:
        warn(f"{network.grid.name}: {note}")
    network = _in_units(network, units.per_mw)
    grid, lines = network.grid, network.grid.branches
    if (lines.opf_share != 1).any() and own_limits:
        grid = grid.but(branches=lines.but(rating=lines.rating * lines.opf_share))
        warn(f"{grid.name}: under network.dispatch_limits own, ratings and loadings include its max_loading_percent")
    elif (lines.opf_share != 1).any():
        other = ", or set network.dispatch_limits to own" * isinstance(source, NetworkSettings | FeederSettings)
        warn(f"{grid.name}: its max_loading_percent is not applied to the ratings; use {key}.rating_factor{other}")
    grid = _with_named_ratings(_with_limits(grid, source), source, key)
    return with_load_factor(network.but(grid=grid), source.load_factor)


@contextmanager
def keys_under(key: str) -> Iterator[None]:
    """Puts `key` before the keys in a reader's errors, since a reader does not know where its section stands."""
    try:
        yield
    except InputError as error:
        placed = (Problem(f"{key}.{one.message}", key=f"{key}.{one.key}") if one.key else one for one in error.problems)
        raise InputError(*placed) from None


def _in_units(network: Network, per_mw: float) -> Network:
    if per_mw == 1:
        return network
    grid, own, links = network.grid, network.injections, network.grid.links
    grid = grid.but(
        branches=grid.branches.but(rating=grid.branches.rating * per_mw),
        links=links.but(rating=links.rating * per_mw, flow=links.flow * per_mw, idle_loss=links.idle_loss * per_mw),
        per_mw=per_mw,
    )
    return network.but(grid=grid, injections=own.in_units(per_mw))


def with_load_factor(network: Network, load_factor: float) -> Network:
    """Scales the main grid's loads, and the range of those that an optimal power flow may dispatch."""
    if load_factor == 1:
        return network
    own = network.injections
    main = network.grid.buses.operator[own.bus] == MAIN
    factor = np.where(own.is_load & main, load_factor, 1.0)
    dispatchable = main & (own.opf_max <= 0) & ~own.is_slack & ~own.is_storage
    low, high = (
        np.multiply(bound, load_factor, out=bound.copy(), where=dispatchable & np.isfinite(bound))
        for bound in (own.opf_min, own.opf_max)
    )
    return network.but(injections=own.but(p=own.p * factor, q=own.q * factor, opf_min=low, opf_max=high))


def _with_limits(grid: Grid, source: GridSource) -> Grid:
    buses, branches = grid.buses, grid.branches
    main = buses.operator == MAIN
    low, high = source.voltage_limits or (buses.v_min, buses.v_max)
    exempt = buses.slack | ~buses.listed
    buses = buses.but(
        v_min=np.where(exempt, -np.inf, np.where(main, low, buses.v_min)),
        v_max=np.where(exempt, np.inf, np.where(main, high, buses.v_max)),
        v_set=np.where(buses.slack & main, source.source_voltage or buses.v_set, buses.v_set),
    )
    rating = np.where(grid.branch_operator == MAIN, source.rated(branches.rating), branches.rating)
    return grid.but(buses=buses, branches=branches.but(rating=rating))


def _with_named_ratings(grid: Grid, source: GridSource, key: str) -> Grid:
    """Applies the setting `ratings`, which goes before every other way to rate a branch."""
    if not source.ratings:
        return grid
    name, rating, problems = grid.branches.name, grid.branches.rating.copy(), Problems()
    for line, own in source.ratings.items():
        if line not in name:
            problems += bad_setting(f"{key}.ratings.{line}", f"is no branch here; {suggestion(line, name)}").problems
        rating[name == line] = own * source.rating_factor
    problems.raise_any()
    return grid.but(branches=grid.branches.but(rating=rating))


@memoize(8)  # a sweep of the main grid keeps its feeders, whose ratings take a DC flow to work out
def _load_feeder(settings: FeederSettings, units: Units, key: str, own_limits: bool) -> Network:
    if settings.rating_margin and settings.line_rating:
        raise bad_setting(f"{key}.rating_margin", "and line_rating both rate every line; keep one")
    feeder = load_source(settings, units, key, own_limits)
    grid = feeder.grid
    if len(grid.operators) > 1 or len(grid.links):
        raise bad_setting(key, f"names {grid.name}, which has feeders or HVDC lines of its own; a feeder cannot")
    if settings.rating_margin is None:
        return feeder
    nominal = load_source(settings.model_copy(update={"load_factor": 1.0}), units, key, own_limits).injections
    loads = nominal.take(nominal.is_load)
    p, q = (dc_model(grid).transfer(grid.at_buses(loads.bus, part)) for part in (loads.p, loads.q))
    below = np.hypot(p, q)
    rating = np.where(below > _NO_LOAD_BELOW * below.max(initial=0), settings.rating_margin * below, np.inf)
    grid = grid.but(branches=grid.branches.but(rating=settings.rated(rating)))
    return feeder.but(grid=_with_named_ratings(grid, settings, key))


def with_one_reference(grid: Grid) -> Grid:
    """The grid as `rundcopp` dispatches it: of slacks that branches join, all but the first only hold their voltage.

    Otherwise power would pass between them through the ideal grid above, at no cost and past every rating.
    """
    buses = grid.buses
    slacks = np.flatnonzero(buses.slack & (buses.operator == MAIN))
    if len(slacks) == 1:
        return grid
    kept = slacks[np.unique(grid.parts()[slacks], return_index=True)[1]]
    others = np.isin(np.arange(len(buses)), np.setdiff1d(slacks, kept))
    if others.any():
        found = f"the slack at bus {listing(buses.name[others])} is dispatched as a generator, with a free angle"
        warn(f"{grid.name} has slacks that are connected, so under network.dispatch_limits own {found}")
    if len(kept) > 1:
        found = f"has separate parts with a slack each (bus {listing(buses.name[kept])}), which trade with each other"
        effect = "so the cost can be below that of MATPOWER or pandapower; to compare, give each part a file of its own"
        warn(f"{grid.name} {found} through the grid above, {effect}")
    return grid.but(buses=buses.but(slack=buses.slack & ~others))


def with_zones(grid: Grid, path: Path) -> Grid:
    """The grid with the zones of the user's table. A feeder's unlisted buses take that of the bus it hangs from."""
    zones = np.full(len(grid.buses), "", object)
    with read_table(path, ("bus", "zone")) as table:
        table.names("bus", unique=True)
        given, bus = table.labels("zone"), bus_column(table, grid)
    zones[bus] = given
    table.reject(zones[bus] != given, lambda row: "a closed switch joins this bus to one of another zone; use one zone")
    table.problems.raise_any()
    for head in np.flatnonzero(grid.buses.upstream >= 0):
        zones[(grid.buses.operator == grid.buses.operator[head]) & (zones == "")] = zones[grid.buses.upstream[head]]
    return grid.but(buses=grid.buses.but(zone=zones.astype(np.str_)))
