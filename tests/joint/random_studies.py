"""Small random studies of the joint market, with every feature that it has."""

import numpy as np
import pandas as pd

OBJECTIVE = "cost"
MAIN_BUSES, FEEDER_BUSES, AGENTS = 5, 3, 7


def draw(seed, folder, spread=True):
    """With `spread`, markets range from kilowatts to gigawatts, and some have agents a million times smaller."""
    random, folder = np.random.default_rng(seed), folder / f"joint_{seed}"
    scale, kw = 10 ** random.uniform(-4, 2) if spread else 1.0, random.random() < 0.5
    rated, at = random.random() < 0.8, [[], [1], [1, 3]][random.integers(3)]
    network = {"file": _grid(random, folder / "grid", MAIN_BUSES, random.integers(4), (3, 20), scale, rated)}
    if at:
        feeder = _grid(random, folder / "feeder", FEEDER_BUSES, random.integers(2), (12, 12), scale, rated)
        network["feeders"] = [{"file": feeder, "at": at, "voltage_limits": [0.97, 1.03]}]
    market = _market(random, at, kw)
    buses = [*map(str, range(MAIN_BUSES)), *(f"F{bus}.{own}" for bus in at for own in range(FEEDER_BUSES))]
    table = _agents(random, buses, scale, spread, curved="fees" in market)
    agents = {"file": _saved(_in_kw(table) if kw else table, folder / "agents.csv"), "power_factor": 0.97}
    if (graph := random.integers(3)) == 1 and at:
        agents["communities"] = "per_feeder"
    elif graph == 2:
        ring = random.permutation(table["agent"])
        agents["partners"] = _saved(pd.DataFrame({"agent": ring, "partner": np.roll(ring, 1)}), folder / "pairs.csv")
    return {"units": {"power": "kW" if kw else "MW"}, "network": network, "agents": agents, "market": market}


def _market(random, at, kw):
    chi = {"tso": float(random.choice([0, 0.4, 1])), "dso": float(random.choice([0, 0.7]))}
    market = {
        "design": "joint",
        "solver": str(random.choice(["clarabel", "ecos"])),
        "loss_model": str(random.choice(["segments", "quadratic"])),
        "losses": bool(random.random() < 0.9),
    }
    if at:
        chi["F1"] = 0.2
    if random.random() < 0.5:
        market["tsos"], chi["tso_1"] = "per_zone", 0.6
    policy = [{}, {"capacity_weighted": True}, {"basis": "energy"}][random.integers(3)]
    if "basis" not in policy and random.random() < 0.4:
        rate = float(random.uniform(0.5, 3)) / (1000 if kw else 1)
        market["fees"] = {"policy": str(random.choice(["unique", "distance"])), "rate": rate}
    return market | {"loss_allocation": {"chi": chi, **policy}}


def _grid(random, folder, buses, loops, ohms, scale, rated):
    """A tree with `loops` further lines, in up to three zones. Its voltage suits the size of the market."""
    start, end = [int(random.integers(bus)) for bus in range(1, buses)], list(range(1, buses))
    for _ in range(loops):
        one, other = random.choice(buses, 2, replace=False)
        start, end = [*start, one], [*end, other]
    zone = [1, *random.integers(1, 4, buses - 1)]
    _saved(pd.DataFrame({"bus": range(buses), "kv": 100 * scale**0.5, "zone": zone}), folder / "buses.csv")
    r, x = (random.uniform(0.3, 1, len(end)) * size for size in ohms)
    lines = pd.DataFrame({"from_bus": start, "to_bus": end, "r_ohm": r, "x_ohm": x})
    rating = random.uniform(15, 45, len(end)) * scale
    _saved(
        lines.assign(rating_mva=np.where(rated | (random.random(len(end)) < 0.5), rating, np.nan)), folder / "lines.csv"
    )
    return str(folder)


def _agents(random, buses, scale, spread, curved):
    """Sellers and buyers in turn. Some do both, some must trade, and a few sellers are paid to run."""

    def some(share):
        return random.random(AGENTS) < share

    sells, size = np.arange(AGENTS) % 2 == 0, random.uniform(5, 40, AGENTS) * scale
    size[2:] *= np.where(some(0.25 * spread), 10 ** random.uniform(-6, 0, AGENTS), 1)[2:]
    other = np.select([some(0.2), some(0.25)], [-size / 2, size * random.choice([0.1, 0.6], AGENTS)], 0)
    reactive = random.integers(3, size=AGENTS)
    return pd.DataFrame(
        {
            "agent": [f"a{number}" for number in range(AGENTS)],
            "bus": random.choice(buses, AGENTS),
            "p_min": np.where(sells, other, -size),
            "p_max": np.where(sells, size, -other),
            "a": np.where(some(0.3 * (not curved)), 0, random.uniform(10, 50, AGENTS) / size),
            "b": np.where(sells, random.uniform(10, 45, AGENTS) - 60 * some(0.05), random.uniform(35, 80, AGENTS)),
            "q": np.where(reactive == 0, -size / 20, np.nan),
            "q_min": np.where(reactive == 1, -size / 10, np.nan),
            "q_max": np.where(reactive == 1, size / 20, np.nan),
        }
    )


def _in_kw(agents):
    powers = {name: agents[name] * 1000 for name in ("p_min", "p_max", "q", "q_min", "q_max")}
    return agents.assign(**powers, a=agents["a"] / 1e6, b=agents["b"] / 1000)


def _saved(table, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)
    return str(path)
