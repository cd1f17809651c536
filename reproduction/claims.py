"""What the papers' modules share. Each has a `PAPER` title, a note on its `DATA` and `claims() -> Iterator[Claim]`."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import p2pstudy

Verdict = Literal["reproduced", "in kind", "not reproduced"]

CLOSE, IN_KIND = 0.02, 0.10
"""One rule for every published number: the shares of it within which it is reproduced, and reproduced in kind."""
OTHER_DATA = "Unpublished data."


@dataclass(frozen=True)
class Claim:
    """`ours` and `verdict` come from runs. `why` is shown unless the claim is reproduced."""

    what: str
    published: str
    ours: str
    verdict: Verdict
    why: str


@cache
def results(study: str) -> p2pstudy.Results:
    """A bundled study, solved or resumed in outputs/reproduction."""
    return p2pstudy.run(study, f"outputs/reproduction/{study}", figures=False, progress=True)


def number(what: str, published: float, ours: float, unit: str = "", why: str = OTHER_DATA) -> Claim:
    gap = abs(ours / published - 1)
    verdict: Verdict = "reproduced" if gap <= CLOSE else "in kind" if gap <= IN_KIND else "not reproduced"
    shown = f"{ours:,.0f}" if abs(ours) >= 1000 else f"{ours:.4g}"
    return Claim(what, f"{published:,g} {unit}".strip(), f"{shown} {unit}".strip(), verdict, why)


def statement(
    what: str, published: str, ours: str, holds: bool, why: str = OTHER_DATA, same_data: bool = True
) -> Claim:
    """On data other than the paper's, a statement can hold only in kind."""
    return Claim(
        what, published, ours, "not reproduced" if not holds else "reproduced" if same_data else "in kind", why
    )
