"""The strategic market: what row removal saves, and a whole day."""

from collections.abc import Iterator

from benchmarks.measuring import Finding, clear, cpu_seconds, seconds, speedup
from p2pstudy.base.frozen import forget
from p2pstudy.markets.strategic import DESIGN
from p2pstudy.markets.strategic.fast.bilevel import Bilevel, follower_of
from p2pstudy.markets.strategic.fast.program import dso_program
from p2pstudy.markets.strategic.fast.reduction import without_implied_rows
from p2pstudy.markets.strategic.fast.strategy import withheld_dispatch
from p2pstudy.markets.strategic.model import LinearMarket, reference_point
from p2pstudy.study.plan import Plan

STRATEGIC = {"market.offers": "strategic"}


def _seconds(changes: dict[str, str]) -> float:
    task = Plan("strategic_feeder", changes).task(0)
    return cpu_seconds(lambda: clear(task))


def _search_seconds(remove_rows: bool) -> float:
    """The mixed-integer program alone."""
    task = Plan("strategic_feeder", STRATEGIC).task(0)
    case, settings = task.inputs, task.settings
    program, device = (
        dso_program(LinearMarket.at(case, settings, reference_point(case, settings.reference))),
        case.strategic_device,
    )
    program, cap = without_implied_rows(program) if remove_rows else program, case.offer_cap / program.price
    search, start = Bilevel(follower_of(program, device, cap)), withheld_dispatch(program, device, cap)[0]
    return cpu_seconds(
        lambda: search.solve(start[program.low < program.high], settings.mip_gap, settings.mip_time_limit)
    )


def measure() -> Iterator[Finding]:
    what = "Strategic: the three-slot search for offers, with row removal against the bounds screen alone"
    yield speedup(what, _search_seconds(True), _search_seconds(False), 5)
    fast, slow = (_seconds(STRATEGIC | {"market.row_removal": kind}) for kind in ("implied", "bounds"))
    measured = f"{slow / fast:.3g} times: {seconds(fast)} against {seconds(slow)}"
    yield Finding("Strategic: the same for the whole point, with power flows, the removal and re-clearing", measured)
    yield Finding("Strategic: that point with truthful offers", seconds(_seconds({})))
    yield Finding("Strategic: that point, truthful, by ADMM", seconds(_seconds({"market.method": "admm"})))

    day, outcomes = Plan("strategic_day", STRATEGIC).task(0), []
    forget()
    taken = cpu_seconds(lambda: outcomes.append(DESIGN.clear(day.inputs, day.settings)), repeats=1)
    gap, binaries = outcomes[0].runs["mip_gap"], outcomes[0].runs["binaries"]
    measured = f"a gap of {100 * gap:.3f} % in {seconds(taken)}, with {binaries} binaries"
    yield Finding("Strategic: offers in 24 slots whose energy limits bind", measured, "a gap of 0.1 %", gap <= 1e-3)
