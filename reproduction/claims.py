"""What the papers' modules share. Each has a `PAPER` title, a note on its `DATA` and `claims() -> Iterator[Claim]`."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import p2pstudy

Verdict = Literal["reproduced", "in kind", "by construction", "not reproduced"]

CLOSE, IN_KIND = 0.02, 0.10
"""One rule for every published number: the shares of it within which it is reproduced, and reproduced in kind."""
CAUSE_UNKNOWN = "Cause unknown."


@dataclass(frozen=True)
class Claim:
    """A row of the page. `ours`, `verdict` and `fitted` come from runs; `why` is shown unless it is reproduced.

    `fitted` is our value once an input has been fitted to the paper. It stands beside the verdict and never moves it.
    """

    what: str
    published: str
    ours: str
    verdict: Verdict
    why: str
    fitted: str = ""

    @property
    def cause(self) -> str:
        """What the page gives under Why. No cause is ever assumed: a miss that was given none says so."""
        if self.verdict == "reproduced":
            return ""
        return self.why or (CAUSE_UNKNOWN if self.verdict == "not reproduced" else "")


@cache
def results(study: str) -> p2pstudy.Results:
    """Solves or resumes a bundled study in outputs/reproduction."""
    return p2pstudy.run(study, f"outputs/reproduction/{study}", figures=False, progress=True)


def number(
    what: str,
    published: float,
    ours: float,
    unit: str = "",
    why: str = "",
    *,
    fitted: float | None = None,
    by_construction: bool = False,
) -> Claim:
    """Judges a published number. With `by_construction`, our inputs were chosen to give it."""
    gap = abs(ours / published - 1)
    verdict: Verdict = "reproduced" if gap <= CLOSE else "in kind" if gap <= IN_KIND else "not reproduced"
    if by_construction and verdict != "not reproduced":
        verdict = "by construction"
    beside = "" if fitted is None else _shown(fitted, unit)
    return Claim(what, f"{published:,g} {unit}".strip(), _shown(ours, unit), verdict, why, beside)


def statement(
    what: str,
    published: str,
    ours: str,
    holds: bool,
    why: str = "",
    same_data: bool = True,
    *,
    fitted: str = "",
    by_construction: bool = False,
) -> Claim:
    """Judges a published statement.

    On data other than the paper's it can hold only in kind, and on inputs chosen to show it only by construction.
    """
    verdict: Verdict = "by construction" if by_construction else "reproduced" if same_data else "in kind"
    return Claim(what, published, ours, verdict if holds else "not reproduced", why, fitted)


def _shown(value: float, unit: str) -> str:
    digits = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return f"{digits} {unit}".strip()
