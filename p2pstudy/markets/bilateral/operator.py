"""The operator: it looks at what the trades do to the grid, and knows none of the agents' costs."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Complexes, Floats, Ints, memoize
from p2pstudy.base.program import Limit
from p2pstudy.base.solvers import Infeasible
from p2pstudy.grid.balanced.ac import AcState, ac_model
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.balanced.sensitivity import Sensitivity
from p2pstudy.markets.bilateral import limits
from p2pstudy.markets.bilateral.loss_charges import loss_charges
from p2pstudy.markets.bilateral.model import GridRows
from p2pstudy.markets.bilateral.settings import BilateralSettings

NEW_ROWS = 12  # per look; relieving the worst violations relieves most of the others


def idle_state(case: Case) -> AcState | None:
    """The grid with no trade: the background, and any fixed reactive power of the agents."""
    return _solved(case.grid, case.injection(np.zeros(len(case.agents))))


@memoize(4)
def _solved(grid: Grid, injection: Complexes) -> AcState | None:
    return ac_model(grid).solve(injection)


@dataclass(frozen=True)
class Look:
    """The grid at some trades."""

    loss: Floats
    loss_equal: float
    values: Floats  # of every limit's row, by the chosen estimator
    watched: Ints  # the rows that have been broken so far, ascending
    rows: GridRows | None  # those rows, linearised here


class Operator:
    def __init__(self, case: Case, settings: BilateralSettings) -> None:
        self._case, self._settings, self._model = case, settings, ac_model(case.grid)
        self.limits = limits.Limits(case.grid, settings.violation_charge.limits)
        self._watched = np.zeros(0, np.intp)
        self._last: Complexes | None = None
        self._flow: Any = self._model
        if settings.method == "literal":
            from p2pstudy.grid.readers.runpp import Runpp

            self._flow = Runpp(case.grid)
        if (idle := idle_state(case)) is None:
            raise Infeasible("with no trades at all, the grid has no AC power flow; lower network.load_factor")
        self.idle = idle

    def state(self, p: Floats) -> AcState | None:
        state = self._flow.solve(self._case.injection(p), self._last)
        self._last = state and state.voltage
        return state

    def look(self, p: Floats) -> Look | None:
        """None if these trades have no power flow."""
        case, settings, violation = self._case, self._settings, self._settings.violation_charge
        if (state := self.state(p)) is None:
            return None
        sensitivity = Sensitivity(self._model, state, case.agents.bus, case.agents.q_ratio)
        loss, equal = loss_charges(case, settings.loss_charge, p, self.idle, state, sensitivity)
        if violation.scheme != "causal":
            return Look(loss, equal, np.zeros(0), self._watched, None)
        gradients = partial(limits.ac_gradients, case.grid, sensitivity)
        if violation.estimator == "ac":
            values = limits.ac_values(state)
        elif violation.estimator == "linear":
            values = limits.linear_values(self.idle, sensitivity, p)
        else:
            values, gradients = limits.ptdf_values(case, p), partial(limits.ptdf_gradients, case)
        if not len(watched := self._watch(values)):
            return Look(loss, equal, values, watched, None)
        gradient = gradients(watched)
        bound = (self.limits.bound - values)[watched] + gradient @ p
        limit = Limit(lambda row, amount: self.limits.says(watched[row], amount))
        return Look(loss, equal, values, watched, GridRows(gradient, bound, limit))

    def background_note(self) -> str:
        broken = self.limits.broken(limits.ac_values(self.idle))
        return f"; with no trades at all, the grid has {broken}" if broken else ""

    def _watch(self, values: Floats) -> Ints:
        excess = self.limits.excess(values)
        excess[self._watched] = 0
        new = np.flatnonzero(excess > 1e-9)
        self._watched = np.sort(np.append(self._watched, new[np.argsort(-excess[new])[:NEW_ROWS]]))
        return self._watched
