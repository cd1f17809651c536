"""Runs in PyPSA's environment: reads a grid and its loads as JSON, and prints costs, prices and CPU seconds."""

import json
import logging
import sys
import time

import numpy as np
import pypsa

logging.disable(logging.WARNING)
given = {name: np.array(values) for name, values in json.load(sys.stdin).items()}
sells, buses = given["p_max"] > 0, np.arange(max(given["from"].max(), given["to"].max()) + 1).astype(str)
loads = [f"load{number}" for number in np.flatnonzero(~sells)]

network = pypsa.Network()
network.set_snapshots(range(len(given["demand"])))
network.add("Bus", buses)
lines = [f"line{number}" for number in range(len(given["x"]))]
network.add(
    "Line", lines, bus0=buses[given["from"]], bus1=buses[given["to"]], x=given["x"] / 100, s_nom=given["rating"]
)
network.add(
    "Generator",
    [f"generator{number}" for number in np.flatnonzero(sells)],
    bus=buses[given["bus"][sells]],
    p_nom=given["p_max"][sells],
    marginal_cost=given["b"][sells],
    marginal_cost_quadratic=given["a"][sells] / 2,
)
network.add("Load", loads, bus=buses[given["bus"][~sells]], p_set=given["demand"][:, ~sells])


def solve(snapshots: object) -> float:
    start = time.process_time()
    status = network.optimize(snapshots, solver_name="highs", io_api="direct", log_to_console=False, threads=1)
    if status != ("ok", "optimal"):
        raise RuntimeError(status)
    return time.process_time() - start


solve(network.snapshots[:1])  # its imports are not counted
seconds, cost = 0.0, []
for number in range(len(network.snapshots)):
    seconds += solve(network.snapshots[number : number + 1])
    cost.append(network.objective)
price = network.buses_t.marginal_price[buses].to_numpy().tolist()
found = {"version": pypsa.__version__, "seconds": seconds, "cost": cost, "price": price}
print(json.dumps({**found, "seconds_together": solve(network.snapshots)}))
