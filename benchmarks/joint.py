"""The joint market: `central` against `literal`, and the whole bundled sweep against that one clearing."""

from collections.abc import Iterator

from benchmarks.measuring import Finding, command, cpu_seconds, seconds, speedup
from p2pstudy.base.frozen import forget
from p2pstudy.markets.joint.clearing import dispatch_of, lossless_dispatch
from p2pstudy.markets.joint.fast.shares import Allocation
from p2pstudy.markets.joint.formulation import JointModel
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


def measure() -> Iterator[Finding]:
    task = Plan(TWO_AREAS).task(0)
    case, settings = task.inputs, task.settings

    def central() -> None:
        forget()
        allocation = Allocation(case, settings.loss_allocation)
        settle(case, allocation, dispatch_of(case, settings), lossless_dispatch(case, settings))

    literal = cpu_seconds(lambda: JointModel(case, settings).solve(), 1)
    yield speedup(
        "Joint: `central` clears and settles two areas, against `literal`", cpu_seconds(central, 7), literal, 100
    )
    sweep = min((command("loss_sweep", "--no-figures") for _ in range(3)), key=lambda usage: usage.cpu)
    measured = f"{seconds(sweep.cpu)} against {seconds(literal)}"
    yield Finding(
        "Joint: all of `loss_sweep`, against that one literal clearing", measured, "less", sweep.cpu < literal
    )
    yield Finding("Joint: memory of `loss_sweep`", f"{sweep.megabytes:.0f} MB", "under 1 GB", sweep.megabytes < 1000)
