"""Charges that follow from the trades, by successive linearisation.

The loss charges are frozen and the limits linearised at the last trades, the market clears, and this repeats until
the trades rest. The cost of losses is never itself in the objective: that would give the marginal charge under every
policy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.charges.operator import Assessment, GridOperator, LimitRows

MOST_CLEARINGS = 1000
MOST_INFEASIBLE = 25  # linearisations in a row of limits that no trades can meet
PATIENCE = 8  # clearings that may go by with no smaller step
AT_REST = {"clarabel": 1e-7, "ecos": 1e-5}  # of the largest agent's size; ECOS resolves powers less finely
NO_PULL = 1e-6  # of the typical price: what the proximal term may still add to any price at the end
FIRST_WEIGHT = 0.02  # of the typical price over the mean size: a pull that is felt, yet lets trades move far
REMEMBERED = 5  # clearings from which Anderson's method extrapolates
ALIKE = 1e-3  # moves that differ by less than this share tell it nothing new, and would throw it far off
NO_NEARER = 1e-4  # the relative change in the violations below which another linearisation would not help


@dataclass(frozen=True)
class ChargeTerms:
    """What a clearing adds to its objective, per hour, and the limits that it keeps.

    The terms are loss p + loss_equal |p| + proximal_weight / 2 (p - anchor)^2, summed over the sites.
    """

    loss: Floats
    loss_equal: Any
    proximal_weight: Any  # a number, or with `Scales.curvature` one for each site and slot
    anchor: Floats  # the last trades
    rows: LimitRows | None


class Cleared(Protocol):
    @property
    def p(self) -> Floats:
        """What each site injects."""

    @property
    def multipliers(self) -> Floats:
        """The multipliers of the limits' rows, as money per hour and per unit of each row."""


C = TypeVar("C", bound=Cleared)


@dataclass(frozen=True)
class Settled(Generic[C]):
    """A clearing whose charges are those of its own trades."""

    cleared: C
    terms: ChargeTerms  # under which it cleared
    violation: Floats  # the causal charge per unit injected
    clearings: int  # how many it took, the first included


@dataclass(frozen=True)
class Scales:
    """The sizes by which the linearisation judges that trades are at rest."""

    size: Floats  # each site's power
    price: float
    solver: str
    curvature: Floats | float = 0.0  # the least proximal weight, such as the operator's `loss_curvature`
    at_rest: float | None = None  # in place of AT_REST, for a market that needs less
    extrapolate: bool = False  # whether to take Anderson's steps, which pay where trades creep towards their rest
    remedy: str = "give agents some a above 0"  # for trades that never come to rest


def settle_charges(operator: GridOperator, clear: Callable[[ChargeTerms], C], p: Floats, scales: Scales) -> Settled[C]:
    """Starts from the trades `p` of the market without these charges.

    Where clearings overshoot, as with linear costs, a proximal term pulls each towards the last. At rest it has no
    force. If `clear` raises `Infeasible`, its `nearest` begins with the powers at which the rows give way least.
    """
    tolerance, weight = (scales.at_rest or AT_REST[scales.solver]) * scales.size.max(), 0.0
    recent: list[tuple[Floats, Floats]] = []  # clearings whose moves shrank under one weight, each with its move
    move, solvable = np.zeros(p.shape), np.zeros(p.shape)
    excesses, steps = [np.inf], list[float]()
    for number in range(2, MOST_CLEARINGS + 1):
        found = operator.assess(p, solvable)
        overshot = found.p is not p
        if operator.cap == np.inf:  # with a cap, powers that cannot move may stay without a power flow to the end
            solvable = p = found.p
        terms = ChargeTerms(found.loss, found.loss_equal, weight + scales.curvature, p, found.rows)
        try:
            cleared = clear(terms)
        except Infeasible as reason:
            # Only the linearised limits are out of reach so far. Try again from where they give way least.
            if reason.nearest is None:
                raise
            excesses.append(operator.limits.excess(found.values).clip(0).sum())
            if len(excesses) > MOST_INFEASIBLE or abs(excesses[-1] - excesses[-2]) < NO_NEARER * excesses[-1]:
                raise Infeasible(_why_no_charge(operator, found)) from None
            p = reason.nearest[: p.size].reshape(p.shape)
            continue
        before, move, p = move, cleared.p - p, cleared.p
        step = np.abs(move).max()
        at_rest = step <= tolerance and weight * step <= NO_PULL * scales.price
        if at_rest and (found.complete or operator.cap == np.inf):
            violation = found.rows.charge(cleared.multipliers, p.shape) if found.rows else np.zeros(p.shape)
            return Settled(cleared, terms, violation, number)
        steps.append(step)
        stuck = len(steps) % PATIENCE == 0 and min(steps[-PATIENCE:]) >= min(steps[:-PATIENCE], default=np.inf)
        harder = stuck or (overshot and number > 2 and operator.cap == np.inf)
        last_weight, weight = weight, _next_weight(weight, before.ravel(), move.ravel(), harder, scales)
        if scales.extrapolate:
            shrinks = weight == last_weight and np.linalg.norm(move) < np.linalg.norm(before)
            recent = recent[1 - REMEMBERED :] if shrinks else []
            recent.append((p.ravel(), move.ravel()))
            p = _extrapolated(recent).reshape(p.shape)
    found_words = f"after {MOST_CLEARINGS} clearings the charges still move trades by {step:.3g}"
    raise PointFailure("not_converged", f"{found_words} {operator.grid.power_unit}; {scales.remedy}")


def _extrapolated(recent: list[tuple[Floats, Floats]]) -> Floats:
    """Anderson's step: the mix of the recent clearings whose moves most nearly cancel."""
    cleared, moves = (np.array(of) for of in zip(*recent, strict=True))
    if len(recent) < 2:
        return cleared[-1]
    mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=ALIKE)[0]
    return cleared[-1] - mix @ np.diff(cleared, axis=0)


def _why_no_charge(operator: GridOperator, found: Assessment) -> str:
    estimator = operator.estimator
    seen = "" if estimator == "ac" else f" as the estimator {estimator} sees them, which may be far off (try ac)"
    left = f"the nearest trades leave {operator.limits.broken(found.values)}{operator.background_note()}"
    return f"no charge can keep the limits{seen}: {left}"


def _next_weight(weight: float, before: Floats, move: Floats, harder: bool, scales: Scales) -> float:
    """The proximal weight rises where a move undoes the one before, and falls where it only continues it."""
    echo = move @ before / (before @ before or np.inf)
    if harder or echo < -0.6:
        return max(3 * weight, FIRST_WEIGHT * scales.price / scales.size.mean())
    return weight * 0.7 if 0.8 < echo < 1.2 else weight
