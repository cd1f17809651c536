"""Small random studies of the flexibility market, from watts to gigawatts, of which some are infeasible."""

import numpy as np

OBJECTIVE = "cost"


def draw(seed, folder):
    rng = np.random.default_rng(seed)
    size, per_mw = float(10 ** rng.uniform(-3, 3)), int(rng.choice([1, 1000]))
    buses, slots, power = rng.integers(2, 6), rng.choice([1, 1, 2]), size * per_mw
    ohms = rng.choice([1, 1, 1, 1, 1, 200]) / size  # the voltage drops are alike at every size, or beyond all reason

    def write(name, header, rows):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
        return str(folder / name)

    def line(bus):
        return rng.integers(bus), bus, *(ohms * rng.uniform(0.5, 1.5, 2)), size * rng.uniform(1, 4)

    def somewhere():
        return f"F1.{rng.integers(1, buses)}"

    write("grid/buses.csv", "bus,kv", [(bus, 11) for bus in range(buses)])
    write("grid/lines.csv", "from_bus,to_bus,r_ohm,x_ohm,rating_mva", map(line, range(1, buses)))
    loads = [(bus, *(size * rng.uniform([0.4, 0], [0.8, 0.2]))) for bus in range(1, buses)]
    write("grid/loads.csv", "bus,p_mw,q_mvar", loads)
    generators = [
        ("base", 2 * power, rng.uniform(2, 4) / power / per_mw, 40 / per_mw, power * rng.uniform(0.05, 1)),
        ("peak", 4 * power, rng.uniform(2, 4) / power / per_mw, 43 / per_mw, ""),
    ]
    consumers = [
        ("heat", somewhere(), "schedulable", 0.2 * power, 1 / (1 + size * rng.uniform(20, 200))),
        ("pump", somewhere(), "non_schedulable", 0.1 * power, ""),
    ]
    roof = "roof", somewhere(), power * rng.uniform(0, 0.6), size * rng.uniform(5, 50)
    penalties = {"low_voltage": 1e3, "high_voltage": 1e5, "current": 1.0, "reverse_flow": 1e5}
    return {
        "seed": seed,
        "units": {"power": "kW" if per_mw == 1000 else "MW"},
        "network": {"feeders": [{"file": str(folder / "grid"), "voltage_limits": [0.98, 1.02]}]},
        "agents": {
            "generators": write("generators.csv", "agent,p_max,a,b,ramp", generators),
            "consumers": write("consumers.csv", "agent,bus,kind,demand,elasticity", consumers),
            "renewables": write("renewables.csv", "agent,bus,capacity,curtailment_cost", [roof]),
        },
        "market": {
            "design": "flexibility",
            "load_profile": rng.uniform(0.7, 1.1, slots).tolist(),
            "renewable_profile": rng.uniform(0, 1, slots).tolist(),
            "tolerance": 1.5 / per_mw,
            "penalties": {name: size * weight for name, weight in penalties.items()}
            | {"imbalance": 10 / power / per_mw},
            "solver": str(rng.choice(["clarabel", "ecos"])),
        },
    }
