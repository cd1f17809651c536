"""The fixed violation charge: the least that, paid by both sides, makes the AC power flow keep the limits."""

from collections.abc import Callable
from functools import cache

import numpy as np

from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.bilateral.limits import ac_values
from p2pstudy.markets.bilateral.model import Clearing, Market
from p2pstudy.markets.bilateral.operator import Operator

SCAN = 24  # a higher charge can break limits again, where trades relieve the background; so look upwards in steps
NO_POWER_FLOW = 10.0


def clear_with_fixed_charge(market: Market, operator: Operator, clear: Callable[[float], Clearing]) -> Clearing:
    from scipy.optimize import brentq

    cleared, enough = cache(clear), list[float]()

    @cache
    def excess(charge: float) -> float:
        state = operator.state(cleared(charge).p)
        over = NO_POWER_FLOW if state is None else operator.limits.excess(ac_values(state)).max() - 1e-9
        enough.extend([charge] if over <= 0 else [])
        return over

    charges = np.linspace(0, _prohibitive(market), SCAN + 1).tolist()
    for below, charge in zip([0.0, *charges], charges, strict=False):
        if cleared(charge).status != "ok":
            return cleared(charge)
        if excess(charge) <= 0:
            if charge:
                brentq(excess, below, charge, xtol=1e-9 * charge)
            return cleared(min(enough))  # with linear costs the root is a jump, and only its far side keeps the limits
    best = min(charges, key=excess)
    state = operator.state(cleared(best).p)
    left = "trades with no AC power flow" if state is None else operator.limits.broken(ac_values(state))
    raise Infeasible(
        f"no fixed charge keeps the limits: the best, {best:.4g}, leaves {left}{operator.background_note()}"
    )


def _prohibitive(market: Market) -> float:
    """A charge at which only the trades that bounds force are left."""
    agents = market.agents
    marginal = agents.b + agents.a * np.clip(0, agents.p_min, agents.p_max)
    return 0.55 * float(np.ptp(np.append(marginal, agents.b))) + 0.05 * market.price_scale
