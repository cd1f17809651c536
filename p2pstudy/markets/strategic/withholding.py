"""A good dispatch to start the search from: the generator offers its cost, but holds back some of its power."""

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.strategic.program import DsoProgram

_SHARES = np.linspace(1, 0, 17)
_MOST_SWEEPS = 3


def withheld_dispatch(program: DsoProgram, device: int, cap: float) -> Floats:
    """Tries shares of its power slot by slot. Offering the prices that result would bring the same dispatch about."""
    own = program.variables(device)
    available, cost, solver = program.high[own], program.grid_cost + program.true_cost, program.solver()

    def profit(released: Floats) -> float:
        solver.set_columns(own, 0, released)
        try:
            solver.minimise(cost)
        except Infeasible:
            return -np.inf
        margin = -solver.reduced_costs[own]
        over_the_cap = (margin + program.true_cost[own] > cap) & (released < available)
        return -np.inf if over_the_cap.any() else float(margin @ solver.x[own])

    best, most = available, profit(available)
    for _ in range(_MOST_SWEEPS):
        before = most
        for slot in np.flatnonzero(available).tolist():
            for share in _SHARES:
                tried = best.copy()
                tried[slot] = share * available[slot]
                if (earned := profit(tried)) > most + 1e-9:
                    best, most = tried, earned
        if most == before:
            break
    profit(best)
    return solver.x
