"""Where agents come from: a table, the network's own injections, or a seeded draw."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from p2pstudy.agents.model import Agents
from p2pstudy.agents.settings import FeederFlexibility, RandomAgents
from p2pstudy.base.errors import bad_file, bad_setting, listing
from p2pstudy.base.frozen import Flags, Floats, Names, memoize, names
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_AGENTS
from p2pstudy.base.tables import read_table
from p2pstudy.base.tables.rules import POWER_FACTOR, number_column
from p2pstudy.grid.balanced.compose import unique_names
from p2pstudy.grid.balanced.lookup import bus_column
from p2pstudy.grid.balanced.model import MAIN, Grid, Network

_OTHER_WORDS = {
    **{name: (f"{name}_kvar", f"{name}_mvar") for name in ("q", "q_min", "q_max")},
    "power_factor": ("pf", "cos phi", "cos φ"),
}


def q_ratio(power_factor: Floats | float) -> Floats:
    return np.tan(np.arccos(power_factor))


@memoize(8)
def from_table(path: Path, grid: Grid, power_factor: float) -> tuple[Agents, dict[str, Sequence[str]]]:
    """The agents, and the columns that are only carried into the results."""
    required, optional = ("agent", "bus", "p_min", "p_max", "a", "b"), ("q", "q_min", "q_max", "power_factor")
    with read_table(path, required, optional) as table:
        if not 0 < len(table) <= MAX_AGENTS:
            raise bad_file(path, f"has {len(table)} agents; it needs at least 1, and at most {MAX_AGENTS:,}")
        name, bus = table.names("agent", unique=True), bus_column(table, grid)
        p_min, p_max, a, b = (table.numbers(column) for column in required[2:])
        q, q_min, q_max = (table.numbers(column, np.nan) for column in optional[:3])
        factor = number_column(table, "power_factor", POWER_FACTOR, np.nan)
        table.reject(
            p_min > p_max,
            lambda row: (
                f"p_min {p_min[row]:g} is above p_max {p_max[row]:g}; consumption is negative, "
                "so a buyer of 2 to 5 has p_min -5 and p_max -2"
            ),
        )
        table.reject(a < 0, lambda row: f"a is {a[row]:g}; it cannot be negative, for buyers either")
        table.reject(np.isnan(q_min) != np.isnan(q_max), lambda _: "has one of q_min and q_max; give both or neither")
        table.reject(q_min > q_max, lambda row: f"q_min {q_min[row]:g} is above q_max {q_max[row]:g}; swap them")
        table.reject(~np.isnan(q) & ~np.isnan(factor), lambda _: "has both q and power_factor; keep one")
        carried = table.carried(_OTHER_WORDS)
    ratio = np.where(np.isnan(q), q_ratio(np.nan_to_num(factor, nan=power_factor)), 0.0)
    reactive = {"q": np.nan_to_num(q), "q_ratio": ratio, "q_min": q_min, "q_max": q_max}
    return Agents.of(name, bus, p_min=p_min, p_max=p_max, a=a, b=b, **reactive), carried


def from_network(
    network: Network, dispatchable: bool, power_factor: float, flexibility: FeederFlexibility | None, seed: int
) -> Agents:
    """Loads are fixed. Generators run from 0 to their upper bound if `dispatchable`, else at their set points."""
    grid, own = network.grid, network.injections
    own = own.take(np.lexsort((own.is_load, own.bus)))
    most = np.where(np.isnan(own.p_max), own.p, own.p_max)
    free = ~own.is_load & ((most > 0) | (own.is_slack & np.isnan(own.p_max))) & dispatchable
    kept = free | (own.p != 0) | (own.q != 0)
    own, most, free = own.take(kept), most[kept], free[kept]
    name = _names(own.name, own.is_load, grid.buses.name[own.bus])
    if odd := [f"{name[row]} has {own.odd_cost[row]}" for row in np.flatnonzero(free & (own.odd_cost != ""))]:
        remedy = "give the agents in agents.file, with network.injections background or none"
        raise bad_setting("network.injections", f"makes agents of the generators, but {listing(odd, 3)}; {remedy}")
    if (costless := free & np.isnan(own.b)).any():
        warn(f"{grid.name} gives no cost for {listing(name[costless], 3)}, so they sell for nothing")
    if (unbounded := free & own.is_slack & np.isnan(own.p_max)).any():
        most[unbounded] = 2 * np.abs(own.p).sum()
        warn(f"{grid.name} gives no upper bound for {listing(name[unbounded])}; twice the network's power is used")
    p_min, p_max = np.where(free, 0.0, own.p), np.where(free, most, own.p)
    a, b = (np.where(free, np.nan_to_num(part), 0.0) for part in (own.a, own.b))
    if flexibility:
        random = np.random.default_rng(seed)
        for operator in range(MAIN + 1, len(grid.operators)):
            members = np.flatnonzero(own.is_load & (grid.buses.operator[own.bus] == operator))
            p_max[members] += random.uniform(flexibility.width[0], flexibility.width[1], len(members))
            b[members] = random.uniform(flexibility.cost[0], flexibility.cost[1], len(members))
    ratio = np.where(free & (own.q == 0), q_ratio(power_factor), 0.0)
    return Agents.of(name, own.bus, p_min=p_min, p_max=p_max, a=a, b=b, q=own.q, q_ratio=ratio)


def _names(given: Names, loads: Flags, buses: Names) -> Names:
    """gen1@101, gen2@101, load@101: numbered within their bus, so that other buses do not move them."""
    seen: Counter[tuple[bool, str]] = Counter()
    plain = []
    for is_load, bus in zip(loads.tolist(), buses.tolist(), strict=True):
        seen[is_load, bus] += 1
        number = "" if is_load and seen[is_load, bus] == 1 else seen[is_load, bus]
        plain.append(f"{'load' if is_load else 'gen'}{number}@{bus}")
    return unique_names(given.tolist(), plain)


def at_random(network: Network, settings: RandomAgents, power_factor: float, seed: int) -> Agents:
    grid, own = network.grid, network.injections
    load = -own.p[own.is_load].sum()
    if settings.size is None and load <= 0:
        raise bad_setting("agents.random", f"needs `size`, since {grid.name} has no loads to take it from")
    random = np.random.default_rng([seed, 1])  # a stream apart from the feeders' flexibility
    buses = np.flatnonzero(grid.buses.listed & ~grid.buses.slack)

    def price(given: list[float] | None, default: tuple[float, float], count: int) -> Floats:
        low, high = given or np.divide(default, grid.per_mw)
        return random.uniform(low, high, count)

    def side(label: str, count: int, b: Floats, low: float, high: float) -> Agents:
        smallest, largest = settings.size or (0.5 * load / count, 1.5 * load / count)
        size = random.uniform(smallest, largest, count)
        return Agents.of(
            names(f"{label}{number + 1}" for number in range(count)),
            random.choice(buses, count),
            p_min=low * size,
            p_max=high * size,
            a=price(settings.slope, (20, 60), count) / np.where(size > 0, size, 1),
            b=b,
            q_ratio=np.full(count, q_ratio(power_factor)),
        )

    sellers = side("seller", settings.sellers, price(settings.cost, (15, 40), settings.sellers), 0, 1)
    buyers = side("buyer", settings.buyers, price(settings.value, (60, 85), settings.buyers), -1, -settings.must_buy)
    return Agents.join([sellers, buyers])


def managers(grid: Grid) -> Agents:
    """A community manager at the head of each feeder, with no power of its own."""
    feeders = range(MAIN + 1, len(grid.operators))
    heads = np.array([np.argmax(grid.buses.slack & (grid.buses.operator == feeder)) for feeder in feeders], np.intp)
    name = names(f"{grid.operators[feeder]}.manager" for feeder in feeders)
    return Agents.of(name, heads, is_manager=np.ones(len(heads), bool))
