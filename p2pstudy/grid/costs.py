"""Convex cost curves, as a network's generators and a market's agents have them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Rows, names

# A share of the steepest slope. Files round their points, so that a straight stretch can seem to bend by this much.
_ROUNDED_SLOPE = 1e-4
_SAME_SLOPE = 1e-9  # relative; slopes that differ by less do so in the arithmetic alone


@dataclass(frozen=True, eq=False, kw_only=True)
class CostCurves(Rows):
    """The cost per hour of a power p is `c + b p + a/2 p^2`, plus `rise * max(p - breakpoint, 0)` for each breakpoint.

    `breakpoints` and `rises` describe piecewise-linear curves. They have a row for each curve and a column for each
    breakpoint, in rising order, so mostly no column at all. A curve with fewer than others ends with rises of 0.
    """

    a: Floats
    b: Floats
    c: Floats
    breakpoints: Floats
    rises: Floats  # of the marginal cost; never negative

    @property
    def is_piecewise(self) -> Flags:
        return self.rises.sum(axis=1) > 0

    @property
    def idle_cost(self) -> Floats:
        """The cost per hour at no power, and 0 where there is no cost curve."""
        return np.where(np.isnan(self.b), 0.0, self.c - (self.rises * np.minimum(self.breakpoints, 0)).sum(axis=1))

    def cost(self, p: Floats) -> Floats:
        beyond = np.maximum(p[..., None] - self.breakpoints, 0)
        return self.a / 2 * p**2 + self.b * p + self.c + (self.rises * beyond).sum(axis=-1)

    def rise_at(self, p: Floats) -> Floats:
        """What the breakpoints below `p` have added to the marginal cost `b + a p`."""
        return (self.rises * (p[..., None] > self.breakpoints)).sum(axis=-1)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        most = max(part.rises.shape[1] for part in parts)

        def widened(part: Self) -> Self:
            padding = np.zeros((len(part), most - part.rises.shape[1]))
            return part.but(breakpoints=np.hstack([part.breakpoints, padding]), rises=np.hstack([part.rises, padding]))

        return super().join([widened(part) for part in parts] if most else parts)


def no_breakpoints(count: int) -> dict[str, Floats]:
    """The fields of `count` curves that are not piecewise linear."""
    return {"breakpoints": np.zeros((count, 0)), "rises": np.zeros((count, 0))}


class FileCost(NamedTuple):
    """One cost curve as a reader finds it. Without `b` there is none."""

    a: float = 0.0
    b: float = np.nan
    c: float = 0.0
    breakpoints: tuple[float, ...] = ()
    rises: tuple[float, ...] = ()
    odd: str = ""  # why no agent can have it, in words that follow "has"


def polynomial_cost(highest_first: Sequence[float]) -> FileCost:
    *higher, square, linear, constant = [0.0, 0.0, 0.0, *highest_first]
    odd = "a cost of degree 3 or more" if any(higher) else "a concave cost" if square < 0 else ""
    return FileCost(2 * square, linear, constant, odd=odd)


def piecewise_cost(power: Floats, cost: Floats) -> FileCost:
    """The curve through these points. Its first and last stretches go on beyond them, as in MATPOWER."""
    repeated = np.append(False, (np.diff(power) == 0) & (np.diff(cost) == 0))[: len(power)]
    power, cost = power[~repeated], cost[~repeated]
    if not len(power) or not np.isfinite([power, cost]).all() or not (np.diff(power) > 0).all():
        return FileCost(odd="a piecewise-linear cost whose points are not numbers in the order of their power")
    if len(power) == 1:
        return FileCost(b=0.0, c=cost[0])
    slope = np.diff(cost) / np.diff(power)
    convex = np.maximum.accumulate(slope)
    if (convex - slope).max() > _ROUNDED_SLOPE * np.abs(slope).max():
        return FileCost(odd="a piecewise-linear cost that is not convex")
    bends = ~np.isclose(convex[1:], convex[:-1], rtol=_SAME_SLOPE, atol=0)
    breakpoints, rises = tuple(power[1:-1][bends]), tuple(np.diff(convex)[bends])
    return FileCost(0.0, slope[0], cost[0] - slope[0] * power[0], breakpoints, rises)


def cost_columns(curves: Sequence[FileCost]) -> dict[str, Floats]:
    """The curves as the fields of `CostCurves`, and `odd_cost`."""
    breakpoints, rises = np.zeros((2, len(curves), max((len(curve.rises) for curve in curves), default=0)))
    for row, curve in enumerate(curves):
        breakpoints[row, : len(curve.rises)], rises[row, : len(curve.rises)] = curve.breakpoints, curve.rises
    a, b, c = np.array([curve[:3] for curve in curves], float).reshape(-1, 3).T
    odd = names(curve.odd for curve in curves)
    return {"a": a, "b": b, "c": c, "breakpoints": breakpoints, "rises": rises, "odd_cost": odd}
