"""Small communities that can be worked by hand, on a street of four buses."""

from itertools import count

import pandas as pd

from tests.support import clear, write

STREET = {
    "buses.csv": "bus,kv\nstation,0.4\na,0.4\nb,0.4\nc,0.4\n",
    "lines.csv": "from_bus,to_bus,r_ohm,x_ohm\nstation,a,0.1,0.04\na,b,0.1,0.04\nb,c,0.1,0.04\n",
}
METHODS = ("central", "literal")
_folders = count()


def street(households, series, network=None, agents=None, **market):
    """A study's mapping. `series` are lists by name, an hour apart; the retailer asks 0.3 and pays 0.1."""
    folder = f"street{next(_folders)}"
    for name, text in STREET.items():
        grid = write(f"{folder}/grid/{name}", text).parent
    table = pd.DataFrame(series)
    if "time" not in table:
        table["time"] = pd.date_range("2024-06-21 10:00", periods=len(table), freq="h")
    files = {
        "file": write(f"{folder}/homes.csv", households),
        "series": write(f"{folder}/series.csv", table.to_csv(index=False)),
    }
    tariff = {"import_price": 0.3, "export_price": 0.1} | market.pop("tariff", {})
    return {
        "units": {"power": "kW"},
        "network": {"file": grid, **(network or {})},
        "agents": files | (agents or {}),
        "market": {"design": "community", "tariff": tariff, **market},
        "output": {"tables": ["agents", "buses", "lines", "slots", "schedules", "trades"]},
    }


def cleared(*args, **keys):
    point = clear(street(*args, **keys))
    assert point.status == "ok", point.message
    point.agents = point.agents.set_index("agent")
    return point
