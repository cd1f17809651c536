"""Verdicts and objectives of 2,000 seeded random markets of all designs, against `method: literal`.

The markets are those that each design's tests draw: sizes over six orders of magnitude, in kW and MW, on both solvers,
and some infeasible. `python -m benchmarks.verdicts DESIGN FIRST LAST` lists what differs among some seeds.
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks.measuring import Finding
from p2pstudy.markets.registry import DESIGNS
from p2pstudy.runner.record import solve
from p2pstudy.study.plan import Plan

MARKETS = 2000
SAME_OBJECTIVE = 1e-5  # relative: the tolerance to which the audit holds the balance of money
VERDICTS = ("ok", "infeasible")  # statements about the market; the other statuses speak of the solving


@dataclass(frozen=True)
class Comparison:
    status: str
    literal_status: str
    fault: str  # empty if the two agree


def compare(design: str, seed: int) -> Comparison:
    studies = import_module(f"tests.{design}.random_studies")
    with tempfile.TemporaryDirectory() as folder:
        study = studies.draw(seed, Path(folder))
        ours, literal = _runs(study, {}), _runs(study, {"market.method": "literal"})
    statuses, fault = (ours["status"], literal["status"]), ""
    if statuses == ("ok", "ok"):
        one, other = ours[studies.OBJECTIVE], literal[studies.OBJECTIVE]
        scale = ours[getattr(studies, "SCALE", studies.OBJECTIVE)]  # for an objective whose terms can cancel
        if abs(one - other) > SAME_OBJECTIVE * max(abs(one), abs(other), abs(scale)):
            fault = f"{studies.OBJECTIVE} is {one:.9g}, and {other:.9g} under literal"
    elif set(statuses) == set(VERDICTS) or "error" in statuses:
        fault = f"{ours['status']} ({ours['message']}), and {literal['status']} under literal ({literal['message']})"
    return Comparison(*statuses, fault)


def _runs(study: dict[str, Any], changes: dict[str, str]) -> dict[str, Any]:
    return solve(Plan(study, changes).task(0)).read_head().runs


def measure() -> Iterator[Finding]:
    found = [compare(design, seed) for design in DESIGNS for seed in range(MARKETS // len(DESIGNS))]
    statuses = Counter(one.status for one in found)
    differing, stalled = sum(bool(one.fault) for one in found), statuses["not_converged"]
    unjudged = sum(one.status in VERDICTS and one.literal_status not in VERDICTS for one in found)
    what = f"Verdicts: {len(found):,} random markets of {len(DESIGNS)} designs"
    measured = f"{differing} differ; on {unjudged}, `literal` itself gives no verdict"
    yield Finding(f"{what}, against `literal`", measured, "none differs", not differing)
    measured = ", ".join(f"{count:,} `{status}`" for status, count in statuses.most_common())
    yield Finding("Verdicts: their statuses", measured, "at most 0.1 % `not_converged`", stalled <= len(found) / 1000)


if __name__ == "__main__":
    for number in range(int(sys.argv[2]), int(sys.argv[3]) + 1):
        result = compare(sys.argv[1], number)
        if result.fault or not {result.status, result.literal_status} <= set(VERDICTS):
            print(number, result, flush=True)
