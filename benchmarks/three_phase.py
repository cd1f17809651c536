"""The peer markets on a large three-phase feeder. It needs OpenDSS and the IEEE 8500-node feeder's files."""

import csv
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from benchmarks.measuring import Finding, command, seconds
from p2pstudy.base.settings import Units
from p2pstudy.grid.build import build_network
from p2pstudy.grid.readers.opendss.engine import is_installed
from p2pstudy.grid.settings import PeerNetworkSettings

MASTER_VARIABLE = "P2PSTUDY_IEEE8500"
BESIDE_THE_PROJECT = Path(__file__).parents[2] / "shared" / "public" / "opendss" / "ieee8500" / "Master.dss"
AGENTS, MOST_MEGABYTES = 200, 1024


def write_study(master: Path, folder: Path) -> Path:
    """Sellers and buyers at 200 of the feeder's customers, each on one half of its split-phase service or on both.

    The base case lies between 0.9257 and 1.0503 pu, and free trade leaves the limits on both sides.
    """
    network = build_network(PeerNetworkSettings(file=master), Units(power="kW"))
    random = np.random.default_rng(0)
    buses = random.choice(network.grid.buses.name[network.injections.bus], AGENTS, replace=False)
    with (folder / "agents.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["agent", "bus", "phases", "p_min", "p_max", "a", "b"])
        for number, bus in enumerate(buses):
            size, phases, price = random.uniform(4, 12), random.choice(["a", "b", "ab"]), random.uniform(0.02, 0.06)
            curve = (0, size, 0.04 / size, price) if number % 2 else (-size, 0, 0.04 / size, price + 0.1)
            rows.writerow([f"agent{number}", bus, phases, *curve])
    study = {
        "units": {"power": "kW"},
        "network": {"file": str(master), "voltage_limits": [0.92, 1.055]},
        "agents": {"file": "agents.csv"},
        "market": {
            "design": "bilateral",
            "loss_charge": {"policy": "marginal", "price": 0.05},
            "violation_charge": {"scheme": "causal"},
        },
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"


def measure() -> Iterator[Finding]:
    what = f"Three phases: {AGENTS} bilateral agents on the IEEE 8500-node feeder, with marginal and causal charges"
    master = Path(os.environ.get(MASTER_VARIABLE, BESIDE_THE_PROJECT)).absolute()
    if not (is_installed() and master.is_file()):
        yield Finding(what, f"not measured; install the extra opendss, and set {MASTER_VARIABLE} to its Master.dss")
        return
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "out"
        used = command(str(write_study(master, Path(scratch))), "--jobs", "1", "--no-figures", out=str(out))
        (run,) = csv.DictReader((out / "runs.csv").read_text().splitlines())
    measured = (
        f"{seconds(used.cpu)} for the whole command and {used.megabytes:.0f} MB in its largest process, "
        f"with {run['iterations']} clearings and {run['ac_violations']} limits broken"
    )
    yield Finding(what, measured, "under 1 GB", used.megabytes < MOST_MEGABYTES and run["ac_violations"] == "0")
