"""Small random grids and agents, written as a user would write them."""

import numpy as np
import pandas as pd

from tests.support import write


def table(name, **columns):
    return str(write(name, pd.DataFrame(columns).to_csv(index=False)))


def random_grid(random, folder, buses, loops, ohms, rating):
    """A random tree with `loops` further lines, at 100 kV, in three zones."""
    start = [int(random.integers(bus)) for bus in range(1, buses)]
    end = list(range(1, buses))
    for _ in range(loops):
        one, other = random.choice(buses, 2, replace=False)
        start, end = [*start, one], [*end, other]
    table(f"{folder}/buses.csv", bus=range(buses), kv=100, zone=random.integers(1, 4, buses))
    r, x = (random.uniform(0.3, 1, len(end)) * size for size in ohms)
    ratings = random.uniform(0.5, 1, len(end)) * rating
    table(f"{folder}/lines.csv", from_bus=start, to_bus=end, r_ohm=r, x_ohm=x, rating_mva=ratings)
    return folder


def random_agents(random, buses, count, prosumers=0.0, linear=0.0, forced=0.0):
    """Sellers and buyers in turn, in MW. The shares say how many also do the other, have a = 0, or must trade."""
    sells, size = np.arange(count) % 2 == 0, random.uniform(5, 40, count)
    other = np.where(random.random(count) < prosumers, -size / 2, np.where(random.random(count) < forced, size / 10, 0))
    return pd.DataFrame(
        {
            "agent": [f"a{number}" for number in range(count)],
            "bus": random.choice(buses, count),
            "p_min": np.where(sells, other, -size),
            "p_max": np.where(sells, size, -other),
            "a": np.where(random.random(count) < linear, 0, random.uniform(10, 50, count) / size),
            "b": np.where(sells, random.uniform(10, 45, count), random.uniform(35, 80, count)),
        }
    )


def random_partners(random, names, extra):
    """A ring, so that all are connected, and `extra` further pairs."""
    ring = list(random.permutation(names))
    pairs = [
        *zip(ring, ring[1:] + ring[:1], strict=True),
        *(random.choice(names, 2, replace=False) for _ in range(extra)),
    ]
    return table("pairs.csv", agent=[pair[0] for pair in pairs], partner=[pair[1] for pair in pairs])


def in_kw(agents):
    powers = {name: agents[name] * 1000 for name in ("p_min", "p_max", "q", "q_min", "q_max") if name in agents}
    return agents.assign(**powers, a=agents["a"] / 1e6, b=agents["b"] / 1000)


def saved(agents, name="agents.csv"):
    return str(write(name, agents.to_csv(index=False)))
