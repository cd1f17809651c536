"""The joint market: `central` against `literal`, the bundled sweep, and national grids."""

import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measuring import Finding, Usage, command, cpu_seconds, seconds, speedup
from p2pstudy.base.frozen import forget
from p2pstudy.markets.joint.clearing import dispatch_of, lossless_dispatch
from p2pstudy.markets.joint.fast.shares import Allocation
from p2pstudy.markets.joint.formulation import JointModel
from p2pstudy.markets.joint.results import clear
from p2pstudy.markets.joint.settlement import settle
from p2pstudy.study.plan import Plan

TWO_AREAS = {
    "extends": "loss_sweep",
    "network": {
        "file": "benchmarks/two_areas",
        "feeders": [
            {"case": "case33bw", "at": [111, 112, 120, 211, 214], "rating_margin": 1.2, "voltage_limits": [0.9, 1.1]}
        ],
    },
    "market": {"loss_allocation": {"chi": 0.5}},
}
# At the ratings that pandapower gives it, this case has no dispatch.
PEGASE = {"network": {"case": "case1354pegase", "rating_factor": 2}, "market": {"design": "joint", "losses": False}}
BY_PAIRS = {
    "extends": "loss_sweep",
    "scenarios": {"unweighted": {}, "by_capacity": {"market.loss_allocation.capacity_weighted": True}},
    "sweep": {"market.loss_allocation.chi": {"from": 0, "to": 1, "step": 0.05}},
}
WITHOUT_TRADES = {"output": {"tables": ["agents", "buses", "lines"]}}
POLISH = Path(__file__).parents[2] / "shared" / "public" / "matpower" / "case3012wp.m"


def measure() -> Iterator[Finding]:
    yield from _against_literal()
    yield from _pegase()
    yield from _polish()


def _against_literal() -> Iterator[Finding]:
    task = Plan(TWO_AREAS).task(0)
    case, settings = task.inputs, task.settings

    def central() -> None:
        forget()
        dispatch = dispatch_of(case, settings)
        allocated = Allocation(case, settings, dispatch.p, dispatch.loss).of_agents
        settle(case, allocated, dispatch, lossless_dispatch(case, settings))

    literal = cpu_seconds(lambda: JointModel(case, settings).solve(), 1)
    what = "Joint: `central` clears and settles two areas, against `literal`"
    yield speedup(what, cpu_seconds(central, 7), literal, 100)
    sweep = min((command("loss_sweep", "--no-figures") for _ in range(3)), key=lambda usage: usage.cpu)
    what = "Joint: all 63 points of `loss_sweep`, against that one literal clearing"
    yield Finding(what, f"{seconds(sweep.cpu)} against {seconds(literal)}", "less", sweep.cpu < literal)
    yield Finding("Joint: memory of `loss_sweep`", f"{sweep.megabytes:.0f} MB", "under 1 GB", sweep.megabytes < 1000)
    fewer = min(_run(BY_PAIRS).cpu for _ in range(3))
    measured = f"{sweep.cpu / fewer:.2f} times: {seconds(sweep.cpu)} against {seconds(fewer)}"
    yield Finding("Joint: those 63 points, against the 42 by pairs", measured, "1.5 times", sweep.cpu <= 1.5 * fewer)


def _pegase() -> Iterator[Finding]:
    task = Plan(PEGASE | WITHOUT_TRADES).task(0)

    def cold(work: partial[object]) -> float:
        return cpu_seconds(lambda: (forget(), work()))

    clearing = cold(partial(dispatch_of, task.inputs, task.settings))
    rest = cold(partial(clear, task.inputs, task.settings)) - clearing
    what = "Joint: settling `case1354pegase` without losses, with its audit and tables, against clearing it"
    measured = f"{rest / clearing:.2g} times: {seconds(rest)} against {seconds(clearing)}"
    yield Finding(what, measured, "at most 5 times", rest <= 5 * clearing)
    with_trades = cold(partial(clear, task.inputs.but(picks_trades=True), task.settings))
    yield Finding("Joint: that whole point, with the table of trades", seconds(with_trades))


def _polish() -> Iterator[Finding]:
    what = "Joint: `case3012wp` with its own agents and losses by use"
    if not POLISH.is_file():
        yield Finding(what, "not measured: MATPOWER's file is not part of the project")
        return

    study = {"network": {"file": str(POLISH)}, "market": {"design": "joint", "loss_allocation": {"chi": 0.5}}}
    for words, output in (("", WITHOUT_TRADES), (", with the table of trades", {})):
        used = _run(study | output)
        measured = f"{seconds(used.cpu)}, {used.megabytes:.0f} MB"
        yield Finding(what + words, measured, "under 1 GB", used.megabytes < 1000)


def _run(study: dict[str, Any]) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.yaml"
        path.write_text(json.dumps(study), encoding="utf-8")
        return command(str(path), "--no-figures")
