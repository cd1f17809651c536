"""Convex cost curves, as a network's generators and a market's agents have them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from p2pstudy.base.frozen import Floats, Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class CostCurves(Rows):
    """The cost per hour of a power p is `c + b p + a/2 p^2`, plus `rise * max(p - breakpoint, 0)` for each breakpoint.

    `breakpoints` and `rises` describe piecewise-linear curves. They have a row for each curve and a column for each
    breakpoint, so mostly no column at all. A curve with fewer breakpoints than others has rises of 0 in the rest.
    """

    a: Floats
    b: Floats
    c: Floats
    breakpoints: Floats
    rises: Floats  # of the marginal cost; never negative

    @property
    def is_piecewise(self) -> Floats:
        return self.rises.any(axis=1)

    def cost(self, p: Floats) -> Floats:
        beyond = np.maximum(p[..., None] - self.breakpoints, 0)
        return self.a / 2 * p**2 + self.b * p + self.c + (self.rises * beyond).sum(axis=-1)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        most = max(part.rises.shape[1] for part in parts)

        def widened(part: Self) -> Self:
            padding = np.zeros((len(part), most - part.rises.shape[1]))
            return part.but(breakpoints=np.hstack([part.breakpoints, padding]), rises=np.hstack([part.rises, padding]))

        return super().join([widened(part) for part in parts] if most else parts)


def no_breakpoints(count: int) -> dict[str, Floats]:
    """The fields of `count` curves that are not piecewise linear."""
    return {"breakpoints": np.zeros((count, 0)), "rises": np.zeros((count, 0))}
