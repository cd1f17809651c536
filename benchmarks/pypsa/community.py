"""Runs in PyPSA's environment: reads a community's days as JSON, and prints their costs and the CPU seconds.

It is the model that a PyPSA user would write for a unique fee: every household links to one hub, not to every other.
"""

import json
import logging
import sys
import time

import numpy as np
import pypsa

logging.disable(logging.WARNING)
given = json.load(sys.stdin)
owner, size, energy, efficiency = (np.array(given[name]) for name in ("owner", "size", "energy", "efficiency"))


def cost_of(net: np.ndarray, trading: bool) -> float:
    network, homes = pypsa.Network(), np.arange(net.shape[1]).astype(str)
    network.set_snapshots(range(len(net)))
    network.snapshot_weightings *= given["hours"]
    most = np.abs(net).max() + size.sum()
    network.add("Bus", homes)
    network.add("Load", homes, bus=homes, p_set=net)
    network.add("Generator", homes, " import", bus=homes, p_nom=most, marginal_cost=given["buy"])
    export = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": given["sell"]}
    network.add("Generator", homes, " export", bus=homes, p_nom=most, **export)
    if trading:
        network.add("Bus", "hub")
        network.add("Link", homes, " sale", bus0=homes, bus1="hub", p_nom=most)
        network.add("Link", homes, " purchase", bus0="hub", bus1=homes, p_nom=most, marginal_cost=given["fee"])

    cells, level = [f"battery{number}" for number in range(len(owner))], given["level"]
    low, high = np.zeros((len(net), len(owner))), np.ones((len(net), len(owner)))
    low[-1] = high[-1] = level
    network.add("Bus", cells)
    network.add("Store", cells, bus=cells, e_nom=energy, e_initial=level * energy, e_min_pu=low, e_max_pu=high)
    network.add("Link", cells, " charge", bus0=homes[owner], bus1=cells, p_nom=size, efficiency=efficiency)
    network.add(
        "Link", cells, " discharge", bus0=cells, bus1=homes[owner], p_nom=size / efficiency, efficiency=efficiency
    )
    status = network.optimize(solver_name="highs", io_api="direct", log_to_console=False, threads=1)
    if status != ("ok", "optimal"):
        raise RuntimeError(status)
    return network.objective


days = [np.array(net) for net in given["net"]]
cost_of(days[0][:2], True)  # its imports are not counted
found = {"version": pypsa.__version__}
for name, trading in (("trading", True), ("no_trading", False)):
    start = time.process_time()
    found[name] = [cost_of(net, trading) for net in days]
    found[f"seconds_{name}"] = time.process_time() - start
print(json.dumps(found))
