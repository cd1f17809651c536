"""The lossless nodal clearing on rts96 against PyPSA, which gets an environment of its own for its other pandas."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import Finding, clear, cpu_seconds, peer_python, seconds, speedup
from p2pstudy.base.frozen import forget
from p2pstudy.grid.balanced.dc import dc_reactance
from p2pstudy.study.plan import Plan

HERE = Path(__file__).parent / "pypsa"
STUDY = {
    "network": {"case": "rts96", "rating_factor": 0.7},
    "market": {"design": "joint", "losses": False},
    "sweep": {"network.load_factor": {"from": 0.505, "to": 0.802, "step": 0.003}},
}


def measure() -> Iterator[Finding]:
    outcomes = []

    def sweep() -> None:
        forget()
        plan = Plan(STUDY)
        outcomes[:] = [clear(plan.task(run), cold=False) for run in range(len(plan))]

    ours, plan = cpu_seconds(sweep, 2), Plan(STUDY)
    cases = [plan.task(run).inputs for run in range(len(plan))]
    lines, agents = cases[0].grid.branches, cases[0].agents
    given = {"from": lines.from_bus, "to": lines.to_bus, "x": dc_reactance(lines), "rating": lines.rating}
    given |= {"bus": agents.bus, "p_max": agents.p_max, "a": agents.a, "b": agents.b}
    given["demand"] = np.array([-case.agents.p_min for case in cases])
    call = [str(peer_python("pypsa")), str(HERE / "sweep.py")]
    answer = subprocess.run(
        call, input=json.dumps(given, default=np.ndarray.tolist), capture_output=True, text=True, check=True
    )
    theirs = json.loads(answer.stdout.splitlines()[-1])

    cost = np.abs(np.divide([outcome.runs["cost"] for outcome in outcomes], theirs["cost"]) - 1).max()
    price = np.abs(np.subtract([outcome.tables["buses"]["price"] for outcome in outcomes], theirs["price"])).max()
    measured = f"cost within {cost:.0e} of it, prices within {price:.0e} EUR/MWh"
    yield Finding(
        f"PyPSA {theirs['version']}: 100 loads on rts96", measured, "equal", bool(cost < 1e-6 and price < 5e-3)
    )
    what = "PyPSA: a point of that sweep, here with trades and audit, against a solve per point"
    yield speedup(what, ours / len(cases), theirs["seconds"] / len(cases), 10)
    together = theirs["seconds_together"]
    measured = f"{together / ours:.2g} times: {seconds(ours / len(cases))} against {seconds(together / len(cases))}"
    yield Finding("PyPSA: the same, against all 100 loads as snapshots of one solve", measured)
