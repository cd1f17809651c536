"""Small random studies of the strategic market, from watts to gigawatts, of which some are infeasible."""

import numpy as np

OBJECTIVE = "cost"


def draw(seed, folder):
    rng = np.random.default_rng(seed)
    size, per_mw = 10 ** rng.uniform(-3, 3), rng.choice([1, 1000])
    buses, slots = rng.integers(3, 7), rng.integers(1, 4)
    ohms = 1 / size  # the voltage drops are alike at every size

    def write(name, header, rows):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
        return str(folder / name)

    def line(bus):
        return rng.integers(bus), bus, *(ohms * rng.uniform(0.2, 1.5, 2)), size * rng.uniform(1, 6)

    def agent(name, kind, most, costs, flexibility=("",) * 4):
        phases = rng.choice(["abc", "abc", "a", "b", "c"])
        power = size * per_mw * most * rng.uniform(0.2, 1) * len(phases) / 3
        q, cost = power * rng.choice([0, 0, 0.3, -0.2]), rng.uniform(*costs) / per_mw
        return name, kind, rng.integers(1, buses), phases, power, q, cost, rng.choice(["sun", "flat"]), *flexibility

    write("grid/buses.csv", "bus,kv", [(bus, 11) for bus in range(buses)])
    write("grid/lines.csv", "from_bus,to_bus,r_ohm,x_ohm,rating_mva", map(line, range(1, buses)))
    write("grid/loads.csv", "bus,p_mw,q_mvar", [(bus, *(size * rng.uniform(0, [0.8, 0.2]))) for bus in range(1, buses)])
    agents = [
        *(agent(f"pv{number}", "generator", 3, (20, 110)) for number in range(rng.integers(1, 4))),
        agent("heat", "flexible_load", 1, (80, 200), (0.5, 1.5, rng.choice(["", 0.3]), rng.random() < 0.5)),
        *(agent(f"seller{number}", "seller", 0.5, (40, 100)) for number in range(rng.integers(1, 3))),
        *(agent(f"buyer{number}", "buyer", 0.5, (60, 140)) for number in range(rng.integers(1, 3))),
    ]
    header = "agent,kind,bus,phases,size,q,cost,profile,use_min,use_max,hours,ends_level"
    sun = rng.uniform(0.3, 1, slots) * (rng.random(slots) < 0.85)
    agents[0] = (*agents[0][:7], "sun", *agents[0][8:])
    return {
        "units": {"power": "kW" if per_mw == 1000 else "MW"},
        "network": {"file": str(folder / "grid"), "voltage_limits": [float(rng.uniform(0.94, 0.995)), 1.01]},
        "agents": {"file": write("agents.csv", header, agents), "series": write("sun.csv", "slot,sun", enumerate(sun))},
        "market": {
            "design": "strategic",
            "root_price": (rng.uniform(80, 130, slots) / per_mw).tolist(),
            "reactive_price": float(rng.choice([0, 5]) / per_mw),
            "slot_hours": float(rng.choice([0.25, 1])),
            "strategic_agent": "pv0",
            "solver": str(rng.choice(["clarabel", "ecos"])),
        },
    }
