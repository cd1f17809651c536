"""Small random bilateral studies, on which every method must reach the verdict and the objective of `literal`."""

from pathlib import Path

import numpy as np
import pandas as pd

from p2pstudy.base.solvers import has_ecos
from tests.random_markets import in_kw, random_agents, random_grid, saved, table

OBJECTIVE = "peer_surplus"  # what the market maximises, since these studies have fees and no charges

BUSES = 6
FEES = [
    {"policy": "none"},
    {"policy": "unique", "rate": 6.0},
    {"policy": "distance", "rate": 3.0},
    {"policy": "distance", "distance": "thevenin", "rate": 60.0},
    {"policy": "zonal", "rate": 2.0},
]


def draw(seed, folder):
    """Sizes lie anywhere in six orders of magnitude, and in half of the markets they do so side by side."""
    random, folder = np.random.default_rng(seed), Path(folder)
    grid = random_grid(random, str(folder / "grid"), BUSES, 2, (3, 20), 60)
    count, per_trade = int(random.integers(3, 13)), random.random() < 0.15
    odd = {} if per_trade else {"prosumers": random.choice([0, 0.4]), "linear": random.choice([0, 0.4, 1])}
    agents = random_agents(random, BUSES, count, forced=random.choice([0, 0.3, 0.8]), **odd)
    if random.random() < 0.3:  # costs that tie
        agents["b"] = agents["b"].round(-1)
    size = 10.0 ** random.uniform(-6, 0, count if random.random() < 0.5 else None)
    agents = agents.assign(p_min=agents["p_min"] * size, p_max=agents["p_max"] * size, a=agents["a"] / size)
    agents["group"] = random.choice(["red", "green", "blue"], count)

    per_mw = random.choice([1, 1000])
    section = {"file": saved(in_kw(agents) if per_mw > 1 else agents, folder / "agents.csv")}
    if random.random() < 0.4:  # few partners, so that prosumers resell and some markets cannot balance
        pairs = np.array([random.choice(agents["agent"], 2, replace=False) for _ in range(2 * count)])
        section["partners"] = table(folder / "partners.csv", agent=pairs[:, 0], partner=pairs[:, 1])
    if random.random() < 0.3:
        section["preferences"] = random_preferences(random, agents, folder / "preferences.csv", per_mw)
    fees = FEES[random.integers(len(FEES))]
    return {
        "units": {"power": "kW" if per_mw > 1 else "MW"},
        "network": {"file": grid},
        "agents": section,
        "market": {
            "design": "bilateral",
            "fees": fees | {"rate": fees.get("rate", 0.0) / int(per_mw)},
            "utility": "per_trade" if per_trade else "total",
            "solver": "ecos" if random.random() < 0.5 and has_ecos() else "clarabel",
        },
    }


def random_preferences(random, agents, path, per_mw=1):
    """Rows for agents and for groups. Costs go below 0 only where nobody could resell."""
    known = np.append(agents["agent"], agents["group"].unique())
    rows = pd.DataFrame([random.choice(known, 2, replace=False) for _ in range(8)], columns=["agent", "partner"])
    rows = rows.drop_duplicates()
    lowest = 0 if ((agents["p_min"] < 0) & (agents["p_max"] > 0)).any() else -15
    rows["cost"] = random.uniform(lowest, 15, len(rows)) / per_mw
    rows["side"] = random.choice(["buying", "selling", "both"], len(rows))
    return saved(rows, path)
