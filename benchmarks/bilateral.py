"""The bilateral market: at scale, point by point, and with every charge."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import cvxpy as cp
import numpy as np
import pandapower as pp

import p2pstudy
from benchmarks.measuring import Finding, clear, command, cpu_seconds, seconds, speedup
from p2pstudy.grid.readers.cases import pandapower_case
from p2pstudy.markets.bilateral.model import BilateralMarket
from p2pstudy.runner.record import solve
from p2pstudy.study.plan import Plan, Task

OBERRHEIN = {
    "network": {"case": "mv_oberrhein", "voltage_limits": [0.97, 1.04]},
    "agents": {"random": {"sellers": 100, "buyers": 100, "size": [0.5, 3]}},
    "market": {
        "design": "bilateral",
        "loss_charge": {"policy": "marginal", "price": 50},
        "violation_charge": {"scheme": "causal"},
    },
}


def crowd(agents: int, method: str = "central", policy: str = "distance") -> dict[str, Any]:
    return {
        "network": {"case": "case118", "injections": "none"},
        "agents": {"random": {"sellers": agents // 2, "buyers": agents // 2, "must_buy": 0.1}},
        "market": {"design": "bilateral", "fees": {"policy": policy, "rate": 2}, "method": method},
    }


def measure() -> Iterator[Finding]:
    central, literal = (Plan(crowd(1000, method)).task(0) for method in ("central", "literal"))
    what = "Bilateral: 1,000 agents on case118 under a distance fee, against `literal`"
    yield speedup(what, cpu_seconds(lambda: clear(central)), cpu_seconds(lambda: clear(literal), 1), 30)
    usage, _ = _whole_run(crowd(5000))
    measured = f"{usage.megabytes:.0f} MB, {seconds(usage.cpu)}"
    yield Finding("Bilateral: a whole run of 5,000 such agents", measured, "under 2 GB", usage.megabytes < 2000)
    usage, _ = _whole_run(crowd(5000, policy="unique"))
    measured = f"{usage.megabytes:.0f} MB, {seconds(usage.cpu)}"
    what = "Bilateral: the same under a unique fee, where most pairs trade"
    yield Finding(what, measured, "under 2 GB", usage.megabytes < 2000)

    yield from _growth()
    yield _new_england()

    every_charge = {"fees": {"policy": "distance", "rate": 0.1}, "loss_charge": {"policy": "marginal"}}
    study = {"extends": "loss_charges", "market": {**every_charge, "violation_charge": {"scheme": "causal"}}}
    central, literal = (Plan(study, {"market.method": method}).task(0) for method in ("central", "literal"))
    what = "Bilateral: the feeder with every charge, against `literal`"
    yield speedup(what, cpu_seconds(lambda: clear(central), 5), cpu_seconds(lambda: clear(literal)), 10)

    usage, runs = _whole_run(OBERRHEIN)
    task = Plan(OBERRHEIN).task(0)
    point = seconds(cpu_seconds(lambda: clear(task)))
    measured = f"{point} in {runs['iterations']} clearings; a whole run takes {usage.megabytes:.0f} MB"
    binding = runs["status"] == "ok" and runs["violation_revenue"] != 0 and runs["ac_violations"] == 0
    yield Finding("Bilateral: 200 agents on mv_oberrhein with limits that bind", measured, "`ok`", bool(binding))


def _growth() -> Iterator[Finding]:
    """On case39, whose few buses make for many agents at each, and so for many trades."""
    small, large = (Plan(crowd(agents), {"network.case": "case39"}).task(0) for agents in (1000, 10_000))
    few, many = cpu_seconds(lambda: clear(small)), cpu_seconds(lambda: clear(large))
    trades = len(clear(large).tables["trades"]["volume"])
    what = f"Bilateral: 10,000 agents on case39 under a distance fee, with their {trades:,} trades, against 1,000"
    measured = f"{many / few:.3g} times: {seconds(many)} against {seconds(few)}"
    yield Finding(what, measured, "at most 20 times", many <= 20 * few)
    usage, _ = _whole_run(crowd(50_000) | {"output": {"tables": ["agents", "buses", "lines"]}})
    what = "Bilateral: a whole run of 50,000 agents on case118, without the table of trades"
    yield Finding(what, f"{usage.megabytes:.0f} MB, {seconds(usage.cpu)}", "under 2 GB", usage.megabytes < 2000)


def _whole_run(study: dict[str, Any]) -> tuple[Any, Any]:
    with tempfile.TemporaryDirectory() as folder:
        Plan(study)  # converts its grid
        path = Path(folder, "study.yaml")
        path.write_text(json.dumps(study))
        return command(str(path), "--no-figures", out=f"{folder}/out"), p2pstudy.load(f"{folder}/out").runs.iloc[0]


def _new_england() -> Finding:
    """Over the three policies of `fee_sweep`. Both sides start with their grids loaded and their distances known."""
    plan = Plan("fee_sweep", {"sweep.market.fees.rate": [2, 5, 10, 20, 40]})
    tasks = [plan.task(run) for run in range(len(plan)) if plan.label(run).scenario != "optimum"]
    net, agents = pandapower_case("case39"), tasks[0].inputs.agents
    net.load["in_service"], net.gen["p_mw"] = False, 0.0
    pp.create_sgens(net, net.bus.index[agents.bus], 0.0)
    markets = [BilateralMarket(task.inputs, cast(Any, task.settings)) for task in tasks]

    def by_hand(market: BilateralMarket) -> None:
        trade, own = cp.Variable(market.pair_cost.shape, nonneg=True), np.eye(len(agents))
        p = own[:, market.sellers] @ cp.sum(trade, axis=1) - own[:, market.buyers] @ cp.sum(trade, axis=0)
        cost = agents.a / 2 @ cp.square(p) + agents.b @ p + cp.sum(cp.multiply(market.pair_cost, trade))
        cp.Problem(cp.Minimize(cost), [p >= agents.p_min, p <= agents.p_max]).solve("CLARABEL")
        net.sgen["p_mw"] = p.value
        pp.runpp(net, numba=False)

    def ours(task: Task) -> None:
        if solve(task).status != "ok":
            raise RuntimeError("a New England point is not ok")

    fast, slow = cpu_seconds(lambda: list(map(ours, tasks)), 7), cpu_seconds(lambda: list(map(by_hand, markets)))
    what = "Bilateral: a New England point with trades and audit, against cvxpy and `runpp`"
    return speedup(what, fast / len(tasks), slow / len(tasks), 10)
