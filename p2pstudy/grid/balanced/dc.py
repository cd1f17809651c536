"""The DC power flow and its distribution factors."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from p2pstudy.base.frozen import Complexes, Floats, Ints, memoize
from p2pstudy.grid.balanced.model import Branches, Grid

TRACE_OF_REACTANCE = 1e-6  # of the resistance: enough to define a flow, and too little to move any other


def dc_reactance(branches: Branches) -> Floats:
    """x times the tap ratio. A purely resistive branch gets a trace of reactance, or no flow would be defined."""
    return np.where(branches.x == 0, TRACE_OF_REACTANCE * branches.r, branches.x) * branches.tap


class DcModel:
    """Every slack is grounded. What a feeder's heads take up passes on to the bus that it hangs from.

    `reactance` replaces the branches' own; where it is complex, so are the factors.
    """

    def __init__(self, grid: Grid, reactance: Floats | Complexes | None = None) -> None:
        self._grid = grid
        buses, self._incidence = grid.buses, grid.incidence()
        self._susceptance = 1 / (dc_reactance(grid.branches) if reactance is None else reactance)
        self._flow_of_angle = sparse.diags_array(self._susceptance) @ self._incidence
        self._free = np.flatnonzero(~buses.slack)
        laplacian = (self._incidence.T @ self._flow_of_angle)[self._free][:, self._free]
        self._factors = splu(laplacian.tocsc())
        above = np.full(len(grid.operators), -1)
        above[buses.operator[buses.slack]] = buses.upstream[buses.slack]
        below = np.flatnonzero(above[buses.operator] >= 0)
        passed_on = sparse.csr_array((np.ones(len(below)), (above[buses.operator[below]], below)), (len(buses),) * 2)
        self._seen = (sparse.eye_array(len(buses), format="csr") + passed_on)[self._free]

    @cached_property
    def idle_flow(self) -> Floats:
        """What phase shifts and the slacks' angles drive on their own."""
        per_unit = self._flow_of_angle @ self._idle_angle - self._susceptance * self._grid.branches.shift
        return per_unit * self._grid.base_power

    def transfer(self, injection: Floats) -> Floats:
        """The flows that injections cause, a column for each column of `injection`."""
        return self._flow_of_angle @ self._response(injection)

    def ptdf(self, buses: Ints) -> Floats:
        """Branches by the given buses: the flow per unit injected there and taken out at the slack."""
        distinct, position = np.unique(buses, return_inverse=True)
        unit = np.zeros((len(self._grid.buses), len(distinct)))
        unit[distinct, np.arange(len(distinct))] = 1
        return self.transfer(unit)[:, position]

    def cost_of_injection(self, cost_of_flow: Floats) -> Floats:
        """By bus, what a unit injected there costs when each branch's flow has a price: the PTDF, transposed."""
        return self._seen.T @ self._factors.solve((self._flow_of_angle.T @ cost_of_flow)[self._free], "T")

    def flows(self, injection: Floats) -> Floats:
        """As pandapower's `rundcpp` gives them: shunts draw their conductance at 1 pu."""
        per_unit = self._flow_of_angle @ self.angles(injection) - self._susceptance * self._grid.branches.shift
        return per_unit * self._grid.base_power

    def angles(self, injection: Floats) -> Floats:
        return self._idle_angle + self._response(injection / self._grid.base_power - self._grid.buses.shunt.real)

    def _response(self, injection: Floats) -> Floats:
        angle = np.zeros(injection.shape, self._susceptance.dtype)
        angle[self._free] = self._factors.solve(self._seen @ injection)
        return angle

    @cached_property
    def _idle_angle(self) -> Floats:
        angle = np.where(self._grid.buses.slack, self._grid.buses.slack_angle, 0.0)
        driven = self._flow_of_angle @ angle - self._susceptance * self._grid.branches.shift
        angle[self._free] = self._factors.solve(-(self._incidence.T @ driven)[self._free])
        return angle


@memoize(4)
def dc_model(grid: Grid) -> DcModel:
    return DcModel(grid)
