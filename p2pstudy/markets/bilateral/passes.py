"""Charges that follow from the trades, by passes: freeze the loss charges, linearise the limits, clear, repeat."""

from dataclasses import replace

import numpy as np

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.bilateral.model import Charges, Clearer, Clearing, Market
from p2pstudy.markets.bilateral.operator import Look, Operator

MOST_PASSES = 1000
MOST_LOOKS = 25
PATIENCE = 8  # passes that may go by with no smaller step
TOLERANCE = {"clarabel": 1e-7, "ecos": 1e-5}  # of the largest agent's size; ECOS resolves powers less finely


def clear_by_passes(market: Market, operator: Operator, clearer: Clearer, fixed: float) -> Clearing:
    """The loss cost itself is never in the objective: that would give the marginal charge under every policy.

    Where passes overshoot, as with linear costs, a brake pulls each towards the last. At rest it has no force.
    """
    p = clearer(market.costs(Charges(fixed=fixed))).p
    tolerance, brake, moves = TOLERANCE[market.settings.solver] * market.size.max(), 0.0, [np.zeros(len(p))]
    excesses, steps, solvable = [np.inf], list[float](), np.zeros(len(p))
    for number in range(2, MOST_PASSES + 1):
        solvable, look = _look(operator, p, solvable)
        overshot, p = solvable is not p, solvable
        charges = Charges(look.loss, look.loss_equal, fixed=fixed)
        costs = market.costs(charges, p)
        try:
            clearing = clearer(replace(costs, a=costs.a + brake, b=costs.b - brake * p), look.rows)
        except Infeasible as reason:
            # Only the linearised limits are out of reach so far. Look again from where they give way least.
            if reason.nearest is None:
                raise
            excesses.append(operator.limits.excess(look.values).clip(0).sum())
            if len(excesses) > MOST_LOOKS or abs(excesses[-1] - excesses[-2]) < 1e-4 * excesses[-1]:
                raise Infeasible(_why_no_charge(market, operator, look)) from None
            p = reason.nearest[: len(p)]
            continue
        moves, p = [moves[-1], clearing.p - p], clearing.p
        step = np.abs(moves[1]).max()
        if step <= tolerance and brake * step <= 1e-6 * market.price_scale:
            violation = clearing.multipliers @ look.rows.gradient if look.rows else 0.0
            return clearing.but(charges=replace(charges, violation=violation), passes=number)
        steps.append(step)
        stuck = len(steps) % PATIENCE == 0 and min(steps[-PATIENCE:]) >= min(steps[:-PATIENCE], default=np.inf)
        brake = _next_brake(market, brake, moves[0], moves[1], stuck or (overshot and number > 2))
    unit = market.case.grid.power_unit
    message = (
        f"after {MOST_PASSES} passes the charges still move trades by {step:.3g} {unit}; give agents some a above 0"
    )
    raise PointFailure("not_converged", message)


def _why_no_charge(market: Market, operator: Operator, look: Look) -> str:
    estimator = market.settings.violation_charge.estimator
    seen = "" if estimator == "ac" else f" as the estimator {estimator} sees them, which may be far off (try ac)"
    left = f"the nearest trades leave {operator.limits.broken(look.values)}{operator.background_note()}"
    return f"no charge can keep the limits{seen}: {left}"


def _look(operator: Operator, p: Floats, solvable: Floats) -> tuple[Floats, Look]:
    """Trades that have no power flow are drawn towards some that have, so that there is something to linearise."""
    for _ in range(30):
        if (look := operator.look(p)) is not None:
            return p, look
        p = solvable + 0.7 * (p - solvable)
    raise PointFailure("not_converged", "the trades have no AC power flow; check the agents' sizes and units.power")


def _next_brake(market: Market, brake: float, before: Floats, move: Floats, harder: bool) -> float:
    """Harder where a move undoes the one before, and softer where it only continues it."""
    echo = move @ before / (before @ before or np.inf)
    if harder or echo < -0.6:
        return max(3 * brake, 0.02 * market.price_scale / market.size.mean())
    return brake * 0.7 if 0.8 < echo < 1.2 else brake
