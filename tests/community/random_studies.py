"""Small random communities, as study files' mappings. None is infeasible, since the retailer takes and gives any power.

Sizes span six orders of magnitude. Prices may be flat, 0 or negative, and some readings are whole numbers, which makes
ties and open prices. The voltage rises with the size, so that every draw is a grid that can carry its households.
"""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from p2pstudy.base.solvers import has_ecos

OBJECTIVE = "cost"
SCALE = "bills_no_trading"  # trading can bring the cost to exactly 0, where only this says what is small
BUSES = 6
LOSS_POLICIES = ("equal", "incremental", "shapley", "marginal")


def draw(seed, folder, power=None, shuffled=False, charges=True):
    """The same seed gives the same community in either unit of `power`, and with its rows in another order."""
    random = np.random.default_rng(seed)
    size = 10 ** random.uniform(-2, 4)  # a household's, in kW
    power = power or str(np.random.default_rng([seed, 1]).choice(["kW", "MW"]))
    per_kw = 1.0 if power == "kW" else 1e-3  # powers are multiplied by it, and prices divided
    prices = str(random.choice(["varying", "varying", "flat", "free export", "negative"]))
    count, whole = int(random.integers(2, 7)), random.random() < 0.3

    _write_grid(random, folder, size)
    series = _series(random, count, prices, whole)
    series[["buy", "sell", "other", "fee"]] /= per_kw
    series.to_csv(folder / "series.csv", index=False)
    households = _households(random, count, size * per_kw, per_kw)
    households.sample(frac=1, random_state=1).to_csv(folder / "shuffled.csv", index=False)
    households.to_csv(folder / "households.csv", index=False)
    agents = {
        "file": str(folder / ("shuffled.csv" if shuffled else "households.csv")),
        "series": str(folder / "series.csv"),
    }
    if random.random() < 0.2:
        pairs = [
            (f"h{one}", f"h{other}")
            for one in range(count)
            for other in range(one)
            if not other or random.random() < 0.3
        ]
        pd.DataFrame(pairs, columns=["agent", "partner"]).to_csv(folder / "partners.csv", index=False)
        agents["partners"] = str(folder / "partners.csv")

    policy = str(random.choice(["none", "unique", "distance", "distance", "zonal"]))
    rate = "fee" if random.random() < 0.2 else (0.04 if policy == "unique" else 0.02) / per_kw
    rules = ["marginal", "mid_market", *(["supply_demand_ratio"] if prices in ("varying", "flat") else [])]
    market = {
        "design": "community",
        "solver": "ecos" if random.random() < 0.3 and has_ecos() else "clarabel",
        "tariff": {"import_price": "buy", "network_tariff": 0.05 / per_kw, "export_price": "sell"},
        "fees": {"policy": policy, "rate": 0.0 if policy == "none" else rate},
        "pricing": str(random.choice(rules)),
        "battery": {
            "level": float(random.choice([0, 0.5, 1])),
            "wear": float(random.choice([0, 0.001, 0.02])) / per_kw,
        },
    }
    charge = random.random() if charges else 1.0
    if charge < 0.05:
        market["loss_charge"] = {"policy": str(random.choice(LOSS_POLICIES)), "price": 0.1 / per_kw}
    elif charge < 0.1:
        market["violation_charge"] = {"scheme": "causal"}
    network = {"file": str(folder / "grid"), "zones": str(folder / "zones.csv"), "voltage_limits": [0.98, 1.01]}
    return {"units": {"power": power}, "network": network, "agents": agents, "market": market}


def _write_grid(random, folder, size):
    (folder / "grid").mkdir(parents=True, exist_ok=True)
    names = [f"b{bus}" for bus in range(BUSES)]
    ends = [(int(random.integers(bus)), bus) for bus in range(1, BUSES)]
    if random.random() < 0.25 and (1, BUSES - 1) not in ends:
        ends.append((1, BUSES - 1))
    resistance = random.uniform(0.1, 0.4, len(ends))
    lines = {"from_bus": [names[one] for one, _ in ends], "to_bus": [names[other] for _, other in ends]}
    lines |= {
        "r_ohm": resistance,
        "x_ohm": resistance * random.uniform(0.3, 0.6, len(ends)),
        "rating_mva": 0.006 * size,
    }
    pd.DataFrame(lines).to_csv(folder / "grid" / "lines.csv", index=False)
    pd.DataFrame({"bus": names, "kv": 0.4 * size**0.5}).to_csv(folder / "grid" / "buses.csv", index=False)
    pd.DataFrame({"bus": names, "zone": random.choice(["east", "west", "mill"], BUSES)}).to_csv(
        folder / "zones.csv", index=False
    )


def _series(random, count, prices, whole):
    slots, step = int(random.integers(2, 7)), timedelta(minutes=int(random.choice([15, 60])))
    start = datetime(2024, 6, 21, 23 if random.random() < 0.15 else 10)
    net = random.normal(0.3, 2.5, (slots, count)) * (random.random((slots, count)) > 0.1)
    buy, sell = random.uniform(0.1, 0.35, slots), random.uniform(0.02, 0.12, slots)
    if prices == "flat":
        buy[:], sell[:] = buy[0], sell[0]
    if prices == "negative":
        buy, sell = random.uniform(-0.2, 0.3, slots), random.uniform(-0.15, 0.15, slots)
    table = pd.DataFrame(net.round() if whole else net, columns=[f"h{number}" for number in range(count)])
    return table.assign(
        time=[start + slot * step for slot in range(slots)],
        buy=buy,
        sell=sell * (prices != "free export"),
        other=random.uniform(0.1, 0.35, slots),
        fee=random.choice([0, 0.02, 0.05], slots),
    )


def _households(random, count, size, per_kw):
    rows, own_tariffs = [], random.random() < 0.3
    for number in range(count):
        home = {"agent": f"h{number}", "bus": f"b{random.integers(1, BUSES)}"}
        load = home | {"kind": "load", "size": size, "power_factor": random.choice([1, 0.95])}
        if own_tariffs and random.random() < 0.5:
            load |= {"import_price": "other"} if random.random() < 0.5 else {"export_price": 0.1 / per_kw}
        rows.append(load)
        for _ in range(random.choice([0, 0, 0, 1, 1, 2]) if number < 3 else 0):
            sizes = {"size": random.uniform(0.5, 3) * size, "energy": random.uniform(0.5, 6) * size}
            rows.append(home | sizes | {"kind": "battery", "efficiency": random.choice([0.8, 0.95, 1])})
    return pd.DataFrame(rows)
