"""The fixed violation charge: the least that, paid by both sides, makes the AC power flow keep the limits."""

from collections.abc import Callable
from functools import cache

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.grid.flows import Flows
from p2pstudy.markets.charges.limits import BROKEN, GridLimits, ac_values
from p2pstudy.markets.charges.operator import GridOperator

SCAN = 24  # a higher charge can break limits again, where trades relieve the background; so look upwards in steps
FINEST_SCAN = 1e-6  # of the prohibitive charge
PRECISION = 1e-9  # of the charge that is found
NO_POWER_FLOW = 10.0  # the excess that stands for trades with no power flow


def least_fixed_charge(operator: GridOperator, trades_at: Callable[[float], Floats | None], most: float) -> float:
    """Searches from 0 to the prohibitive charge `most`.

    `trades_at` gives the sites' powers under a charge. If it gives None, the market has failed there, and that charge
    is returned for the caller to report.
    """
    from scipy.optimize import brentq

    trades, tried = cache(trades_at), dict[float, float]()

    @cache
    def flows(charge: float) -> Flows | None:
        found = None if (p := trades(charge)) is None else operator.flows(p)
        return found if found is not None and found.converged.all() else None

    def excess(charge: float) -> float:
        found = flows(charge)
        tried[charge] = NO_POWER_FLOW if found is None else operator.limits.excess(ac_values(found)).max() - BROKEN
        return tried[charge]

    below, waiting = 0.0, np.linspace(most, 0, SCAN + 1).tolist()
    while waiting:
        if trades(charge := waiting[-1]) is None:
            return charge
        if excess(charge) <= 0:
            if charge:
                brentq(excess, below, charge, xtol=PRECISION * charge)
            # With linear costs the root is a jump, and only its far side keeps the limits.
            return min(one for one, over in tried.items() if over <= 0)
        if charge - below > FINEST_SCAN * most and not _broken_alike(operator.limits, flows(below), flows(charge)):
            waiting.append((below + charge) / 2)
        else:
            below = waiting.pop()
    last = flows(best := min(tried, key=tried.__getitem__))
    left = "trades with no AC power flow" if last is None else operator.limits.broken(ac_values(last))
    raise Infeasible(
        f"no fixed charge keeps the limits: the best tried, {best:.4g}, leaves {left}{operator.background_note()}"
    )


def _broken_alike(limits: GridLimits, one: Flows | None, other: Flows | None) -> bool:
    """Whether some limit is broken the same way in both. If none is, a charge between the two may keep them all."""
    if one is None or other is None:
        return one is other
    along = np.real(one.flow * np.conj(other.flow)) > 0
    same_way = np.hstack([np.ones((len(along), limits.voltage_rows), bool), along])
    return bool((same_way & (limits.excess(ac_values(one)) > 0) & (limits.excess(ac_values(other)) > 0)).any())
