"""Charges that follow from the trades, by passes: freeze the loss charges, linearise the limits, clear, repeat."""

from dataclasses import replace

import numpy as np

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.bilateral.model import Charges, Clearer, Clearing, Market
from p2pstudy.markets.bilateral.operator import Look, Operator

MOST_PASSES = 300
MOST_LOOKS = 25
TOLERANCE = {"clarabel": 1e-7, "ecos": 1e-5}  # of the largest agent's size; ECOS resolves powers less finely


def clear_by_passes(market: Market, operator: Operator, clearer: Clearer, fixed: float) -> Clearing:
    """The loss cost itself is never in the objective: that would give the marginal charge under every policy.

    Where passes overshoot, as with linear costs, a brake pulls each towards the last. At rest it has no force.
    """
    p = clearer(market.costs(Charges(fixed=fixed))).p
    tolerance, brake, moves = TOLERANCE[market.settings.solver] * market.size.max(), 0.0, [np.zeros(len(p))]
    excesses = [np.inf]
    for number in range(2, MOST_PASSES + 1):
        p, look = _look(operator, p)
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
                left = f"the nearest trades leave {operator.limits.broken(look.values)}{operator.background_note()}"
                raise Infeasible(f"no charge can keep the limits: {left}") from None
            p = reason.nearest[: len(p)]
            continue
        moves, p = [moves[-1], clearing.p - p], clearing.p
        step = np.abs(moves[1]).max()
        if step <= tolerance and brake * step <= 1e-6 * market.price_scale:
            violation = clearing.multipliers @ look.rows.gradient if look.rows else 0.0
            return clearing.but(charges=replace(charges, violation=violation), passes=number)
        brake = _next_brake(market, brake, *moves)
    unit = market.case.grid.power_unit
    message = (
        f"after {MOST_PASSES} passes the charges still move trades by {step:.3g} {unit}; give agents some a above 0"
    )
    raise PointFailure("not_converged", message)


def _look(operator: Operator, p: Floats) -> tuple[Floats, Look]:
    """Trades too large to have a power flow are scaled back, so that there is something to linearise."""
    for _ in range(30):
        if (look := operator.look(p)) is not None:
            return p, look
        p = 0.7 * p
    raise PointFailure("not_converged", "the trades have no AC power flow; check the agents' sizes and units.power")


def _next_brake(market: Market, brake: float, before: Floats, move: Floats) -> float:
    """Harder where a move undoes the one before, and softer where it only continues it."""
    echo = move @ before / (before @ before or np.inf)
    if echo < -0.6:
        return max(3 * brake, 0.02 * market.price_scale / market.size.mean())
    return brake * 0.7 if 0.8 < echo < 1.2 else brake
