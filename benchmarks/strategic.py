"""The strategic market: what row removal saves, and a whole day."""

from collections.abc import Iterator

from benchmarks.kit import Finding, clear, cpu_seconds, seconds, speedup
from p2pstudy.base.frozen import forget
from p2pstudy.markets.strategic import DESIGN
from p2pstudy.study.plan import Plan

STRATEGIC = {"market.offers": "strategic"}


def _seconds(changes: dict[str, str]) -> float:
    task = Plan("strategic_feeder", changes).task(0)
    return cpu_seconds(lambda: clear(task))


def measure() -> Iterator[Finding]:
    fast, slow = (_seconds(STRATEGIC | {"market.row_removal": kind}) for kind in ("implied", "bounds"))
    yield speedup("Strategic offers in 3 slots, the whole point: row removal against the bounds screen", fast, slow, 5)
    yield Finding("The same point with truthful offers", seconds(_seconds({})))
    yield Finding("The same point, truthful, by ADMM", seconds(_seconds({"market.method": "admm"})))

    day, outcomes = Plan("strategic_day", STRATEGIC).task(0), []
    forget()
    taken = cpu_seconds(lambda: outcomes.append(DESIGN.clear(day.inputs, day.settings)), repeats=1)
    gap, binaries = outcomes[0].runs["mip_gap"], outcomes[0].runs["binaries"]
    measured = f"a gap of {100 * gap:.3f} % in {seconds(taken)}, with {binaries} binaries"
    yield Finding("Strategic offers in 24 slots whose energy limits bind", measured, "a gap of 0.1 %", gap <= 1e-3)
