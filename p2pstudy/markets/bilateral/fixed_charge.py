"""The fixed violation charge: the least that, paid by both sides, makes the AC power flow keep the limits."""

from collections.abc import Callable
from functools import cache

import numpy as np

from p2pstudy.base.solvers import Infeasible
from p2pstudy.grid.balanced.ac import AcState
from p2pstudy.markets.bilateral.limits import Limits, ac_values
from p2pstudy.markets.bilateral.model import Clearing, Market
from p2pstudy.markets.bilateral.operator import Operator

SCAN = 24  # a higher charge can break limits again, where trades relieve the background; so look upwards in steps
NO_POWER_FLOW = 10.0


def clear_with_fixed_charge(market: Market, operator: Operator, clear: Callable[[float], Clearing]) -> Clearing:
    from scipy.optimize import brentq

    cleared, tried = cache(clear), dict[float, float]()

    @cache
    def state(charge: float) -> AcState | None:
        return operator.state(cleared(charge).p)

    def excess(charge: float) -> float:
        found = state(charge)
        tried[charge] = NO_POWER_FLOW if found is None else operator.limits.excess(ac_values(found)).max() - 1e-9
        return tried[charge]

    most = _prohibitive(market)
    below, waiting = 0.0, np.linspace(most, 0, SCAN + 1).tolist()
    while waiting:
        if cleared(charge := waiting[-1]).status != "ok":
            return cleared(charge)
        if excess(charge) <= 0:
            if charge:
                brentq(excess, below, charge, xtol=1e-9 * charge)
            # With linear costs the root is a jump, and only its far side keeps the limits.
            return cleared(min(one for one, over in tried.items() if over <= 0))
        if charge - below > 1e-6 * most and not _broken_alike(operator.limits, state(below), state(charge)):
            waiting.append((below + charge) / 2)
        else:
            below = waiting.pop()
    last = state(best := min(tried, key=tried.__getitem__))
    left = "trades with no AC power flow" if last is None else operator.limits.broken(ac_values(last))
    raise Infeasible(
        f"no fixed charge keeps the limits: the best tried, {best:.4g}, leaves {left}{operator.background_note()}"
    )


def _broken_alike(limits: Limits, one: AcState | None, other: AcState | None) -> bool:
    """Whether some limit is broken the same way in both. If none is, a charge between the two may keep them all."""
    if one is None or other is None:
        return one is other
    along = np.real(one.s_from * np.conj(other.s_from)) > 0
    same_way = np.concatenate([np.ones(limits.voltages, bool), along, along])
    return bool((same_way & (limits.excess(ac_values(one)) > 0) & (limits.excess(ac_values(other)) > 0)).any())


def _prohibitive(market: Market) -> float:
    """A charge at which only the trades that bounds force are left."""
    agents = market.agents
    marginal = agents.b + agents.a * np.clip(0, agents.p_min, agents.p_max)
    return 0.55 * float(np.ptp(np.append(marginal, agents.b))) + 0.05 * market.price_scale
