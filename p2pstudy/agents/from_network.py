"""Agents that the network itself supplies: its generators and loads, and the managers of its feeders."""

from collections import Counter
from typing import Literal

import numpy as np

from p2pstudy.agents.model import Agents, q_ratio
from p2pstudy.agents.settings import FeederFlexibility
from p2pstudy.base.errors import bad_setting, listing
from p2pstudy.base.frozen import Flags, Floats, Names, memoize, names
from p2pstudy.base.input_log import warn
from p2pstudy.grid.balanced.compose import unique_names
from p2pstudy.grid.balanced.model import MAIN, Grid, Injections
from p2pstudy.grid.three_phase.model import GROUND, Feeder

DispatchLimits = Literal["set points", "relaxed", "own"]

_NO_COST = 1e-9  # money per hour; a straight line through the origin misses it by less, through rounding


@memoize(4)  # a third of the time that a point of a sweep of the ratings takes to load
def network_agents(
    own: Injections,
    grid: Grid,
    limits: DispatchLimits,
    power_factor: float,
    flexibility: FeederFlexibility | None,
    seed: int,
) -> Agents:
    """A balanced network's generators and loads as agents, within the `limits` of `network.dispatch_limits`.

    At their set points all have equal bounds, which serves a market in which the background too must be traded.
    Of the `grid`, only the buses are needed.
    """
    own = own.take(np.lexsort((own.is_load, own.bus)))
    if limits == "set points":
        own = own.take((own.p != 0) | (own.q != 0))
        agents = Agents.of(_names(own, grid), own.bus, p_min=own.p, p_max=own.p, q=own.q)
    else:
        own, agents = (_with_own_limits if limits == "own" else _with_relaxed_limits)(own, grid, power_factor)
    return _made_flexible(agents, own.is_load, grid, flexibility, seed) if flexibility else agents


def shunt_loads(grid: Grid) -> Agents:
    """A fixed load for each shunt conductance, of what it draws at 1 pu, which is how a DC OPF counts it."""
    bus = np.flatnonzero(grid.buses.shunt.real)
    p = -grid.buses.shunt.real[bus] * grid.base_power
    return Agents.of(names(f"shunt@{name}" for name in grid.buses.name[bus]), bus, p_min=p, p_max=p)


def feeder_agents(grid: Grid, feeder: Feeder, power_factor: float) -> tuple[Agents, Grid]:
    """A fixed agent for the load on each phase of each bus, and a seller at the source; and the grid without them.

    An agent is connected to ground, so a load between two conductors stays in the feeder as background.
    """
    loads, nodes = feeder.loads, feeder.nodes
    node = np.maximum(loads.node, loads.other)
    wye = (np.minimum(loads.node, loads.other) == GROUND) & nodes.listed[node]
    if (between := ~wye & (loads.power != 0)).any():
        where = listing(dict.fromkeys(nodes.bus[node[between]].tolist()), 3)
        warn(f"{grid.name}: loads that are not connected to ground stay fixed and are no agents, at bus {where}")
    power = np.zeros(len(nodes), complex)
    np.add.at(power, node[wye], -loads.power[wye])
    at, power = nodes.take(power != 0), power[power != 0]
    name = names(f"load@{bus}.{phase}" for bus, phase in zip(at.bus, at.phase, strict=True))
    bus = np.array([grid.bus_index[name] for name in at.bus.tolist()], np.intp)
    buyers = Agents.of(name, bus, p_min=power.real, p_max=power.real, q=power.imag, phases=at.phase)

    source = Injections.of(np.flatnonzero(grid.buses.slack & grid.buses.listed)[:1])
    bounds, total = (np.zeros(len(source)), np.full(len(source), np.inf)), np.abs(loads.power.real).sum()
    seller = _priced(source, _names(source, grid), bounds, np.ones(len(source), bool), total, power_factor, grid)
    return Agents.join([seller, buyers]), grid.but(feeder=feeder.but(loads=loads.take(~wye)))


def managers(grid: Grid) -> Agents:
    """A community manager at the head of each feeder, with no power of its own."""
    feeders = range(MAIN + 1, len(grid.operators))
    heads = np.array([np.argmax(grid.buses.slack & (grid.buses.operator == feeder)) for feeder in feeders], np.intp)
    name = names(f"{grid.operators[feeder]}.manager" for feeder in feeders)
    return Agents.of(name, heads, is_manager=np.ones(len(heads), bool))


def _with_relaxed_limits(own: Injections, grid: Grid, power_factor: float) -> tuple[Injections, Agents]:
    """Generators run from 0 to their upper bound with no constant cost, and loads are fixed."""
    most = np.where(np.isnan(own.p_max), np.where(own.is_slack, np.inf, own.p), own.p_max)
    free = ~own.is_load & (most > 0)
    idle_cost = own.idle_cost
    _warn_of_what_is_dropped(own, free, idle_cost, grid)
    kept = free | (own.p != 0) | (own.q != 0)
    own = own.but(c=own.c - idle_cost)
    if not kept.all():
        own, most, free = own.take(kept), most[kept], free[kept]
    bounds = np.where(free, 0.0, own.p), np.where(free, most, own.p)
    return own, _priced(own, _names(own, grid), bounds, free, np.abs(own.p).sum(), power_factor, grid)


def _warn_of_what_is_dropped(own: Injections, free: Flags, idle_cost: Floats, grid: Grid) -> None:
    ranges = own.opf_min < own.opf_max
    dropped = {
        "minimum outputs": free & (own.opf_min > 0) & ranges,
        "fixed outputs": free & ~ranges,
        "constant costs": own.in_opf & (np.abs(idle_cost) > _NO_COST),
        "the slack's ability to export": own.is_slack & (own.opf_min < 0),
        "the ranges of controllable or dispatchable loads and storage": ~own.is_slack & ranges & (own.opf_min < 0),
    }
    buses = {what: own.bus[rows] for what, rows in dropped.items()}
    buses["what shunts draw"] = np.flatnonzero(grid.buses.shunt.real)
    found = [
        f"{what} (bus {listing(dict.fromkeys(grid.buses.name[bus].tolist()), 2)})"
        for what, bus in buses.items()
        if len(bus)
    ]
    if found:
        remedy = "Set it to own to dispatch as MATPOWER and pandapower do"
        warn(f"{grid.name}: network.dispatch_limits is relaxed, which drops {'; '.join(found)}. {remedy}")


def _with_own_limits(own: Injections, grid: Grid, power_factor: float) -> tuple[Injections, Agents]:
    """The generators and loads as the optimal power flow of MATPOWER or pandapower takes them."""
    idle = (own.opf_min == 0) & (own.opf_max == 0) & (own.idle_cost == 0)
    own = own.take(np.where(own.in_opf, ~idle, own.p != 0) | (own.q != 0))
    name = _names(own, grid, storage_apart=True)
    low, high = (np.where(own.in_opf, bound, own.p) for bound in (own.opf_min, own.opf_max))
    if (crossed := low > high).any():
        found = f"{grid.name} gives {listing(name[crossed], 3)} a lowest power above the highest"
        raise bad_setting("network.dispatch_limits", f"is own, but {found}; mend the file, or set it to relaxed")
    stated = np.abs(np.nan_to_num([low, high, own.p], posinf=0, neginf=0)).max(axis=0)
    agents = _priced(own, name, (low, high), own.in_opf, stated.sum(), power_factor, grid)
    follows = (high <= 0) & (low < high) & (own.p != 0)  # a load keeps the power factor of its set point
    ratio = np.divide(own.q, own.p, out=agents.q_ratio.copy(), where=follows)
    return own, agents.but(q=np.where(follows, 0.0, own.q), q_ratio=ratio)


def _priced(
    own: Injections,
    name: Names,
    bounds: tuple[Floats, Floats],
    priced: Flags,
    network_power: float,
    power_factor: float,
    grid: Grid,
) -> Agents:
    """Agents within `bounds`, of which the `priced` ones keep their cost curves."""
    if odd := [f"{name[row]} has {own.odd_cost[row]}" for row in np.flatnonzero(priced & (own.odd_cost != ""))]:
        remedy = "give the agents in agents.file, with network.injections background or none"
        raise bad_setting("network.injections", f"makes agents of the generators, but {listing(odd, 3)}; {remedy}")
    free = bounds[0] < bounds[1]
    if (costless := free & np.isnan(own.b)).any():
        verb = "trade" if (bounds[0][costless] < 0).any() else "sell"
        warn(f"{grid.name} gives no cost for {listing(name[costless], 3)}, so they {verb} for nothing")
    for side, bound in zip(("lower", "upper"), bounds, strict=True):
        if (unbounded := np.isinf(bound)).any():
            found = f"{grid.name} gives no {side} bound for {listing(name[unbounded])}"
            warn(f"{found}; twice the network's power is used")
    low, high = (np.where(np.isinf(bound), np.sign(bound) * 2 * network_power, bound) for bound in bounds)
    curves = {part: np.where(priced & ~np.isnan(own.b), getattr(own, part), 0.0) for part in ("a", "b", "c")}
    if (priced & own.is_piecewise).any():
        curves |= {"breakpoints": own.breakpoints, "rises": own.rises * priced[:, None]}
    ratio = np.where(free & (own.q == 0), q_ratio(power_factor), 0.0)
    return Agents.of(name, own.bus, p_min=low, p_max=high, q=own.q, q_ratio=ratio, **curves)


def _made_flexible(agents: Agents, is_load: Flags, grid: Grid, flexibility: FeederFlexibility, seed: int) -> Agents:
    """Lets the power of each fixed load on a feeder rise by a drawn width, at a drawn cost."""
    random, p_max, b = np.random.default_rng(seed), agents.p_max.copy(), agents.b.copy()
    fixed_loads = is_load & (agents.p_min == agents.p_max)
    for operator in range(MAIN + 1, len(grid.operators)):
        members = np.flatnonzero(fixed_loads & (grid.buses.operator[agents.bus] == operator))
        p_max[members] += random.uniform(flexibility.width[0], flexibility.width[1], len(members))
        b[members] = random.uniform(flexibility.cost[0], flexibility.cost[1], len(members))
    return agents.but(p_max=p_max, b=b)


def _names(own: Injections, grid: Grid, storage_apart: bool = False) -> Names:
    """Their own names, or else gen1@101, gen2@101, load@101: numbered by bus, so that other buses do not move them.

    Storage counts as a nameless load unless it is told apart, as it is where it is dispatched.
    """
    kinds = np.select([own.is_storage & storage_apart, own.is_load], ["storage", "load"], "gen")
    return _numbered(np.where(own.is_storage & (not storage_apart), "", own.name), kinds, grid.buses.name[own.bus])


@memoize(4)  # a fifth of the time that a point of a sweep of the load takes to load
def _numbered(given: Names, kinds: Names, buses: Names) -> Names:
    seen: Counter[tuple[str, str]] = Counter()
    plain = []
    for kind, bus in zip(kinds.tolist(), buses.tolist(), strict=True):
        seen[kind, bus] += 1
        number = "" if kind != "gen" and seen[kind, bus] == 1 else seen[kind, bus]
        plain.append(f"{kind}{number}@{bus}")
    return unique_names(given.tolist(), plain)
