"""Runs in power-grid-model's environment: reads a grid and its slots from an .npz, and prints the CPU seconds as JSON.

Quantities are per unit, given here as if on 1 kV and 1 MVA. The fastest of its two exact methods counts.
"""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
from power_grid_model import CalculationMethod, LoadGenType, PowerGridModel, initialize_array

given = np.load(sys.argv[1])
power, counted = given["power"] * 1e6, 0


def table(kind: str, count: int, **columns: object) -> np.ndarray:
    global counted
    rows = initialize_array("input", kind, count)
    rows["id"], counted = np.arange(counted, counted + count), counted + count
    for name, values in columns.items():
        rows[name] = values
    return rows


impedance, shunt, on = given["impedance"], given["shunt"], {"from_status": 1, "to_status": 1}
branch = {"r1": impedance.real, "x1": impedance.imag, "g1": shunt.real, "b1": shunt.imag, "k": given["tap"], "theta": 0}
grid = {
    "node": table("node", int(given["buses"]), u_rated=1e3),
    "generic_branch": table(
        "generic_branch", len(shunt), from_node=given["start"], to_node=given["end"], **on, **branch
    ),
    "source": table("source", 1, node=given["slack"], status=1, u_ref=given["source_voltage"], sk=1e20),
    "sym_gen": table("sym_gen", power.shape[1], node=given["bus"], status=1, type=LoadGenType.const_power),
}
slots = {"sym_gen": {"p_specified": power.real.copy(), "q_specified": power.imag.copy()}}
wanted = {"node": ["u_pu"], "generic_branch": ["p_from", "q_from", "p_to", "q_to"]}
model, times = PowerGridModel(grid), []
for method in (CalculationMethod.newton_raphson, CalculationMethod.iterative_current) * 3:
    start = time.process_time()
    found = model.calculate_power_flow(update_data=slots, calculation_method=method, output_component_types=wanted)
    times.append(time.process_time() - start)
differs = float(np.abs(found["node"]["u_pu"] - given["voltage"]).max())
print(json.dumps({"version": version("power-grid-model"), "seconds": min(times), "differs": differs}))
