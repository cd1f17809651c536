"""The grid's limits as rows, value <= bound, and the three ways to estimate their values and gradients.

Rows count upper voltages, lower voltages (negated), branches' from ends and then their to ends.
"""

from collections.abc import Sequence

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.grid.balanced.ac import AcState
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.balanced.sensitivity import Sensitivity
from p2pstudy.markets.reasons import outside_voltage_limit, over_rating

VOLTAGE_BAND = 0.1  # pu that count like a whole rating, where violations are ranked


class Limits:
    def __init__(self, grid: Grid, chosen: Sequence[str]) -> None:
        self.grid, self.voltages = grid, 2 * len(grid.buses)
        voltage, rating = np.append(grid.buses.v_max, -grid.buses.v_min), np.tile(grid.branches.rating, 2)
        self.bound = np.append(
            np.where("voltage" in chosen, voltage, np.inf), np.where("lines" in chosen, rating, np.inf)
        )
        self._scale = np.append(np.full(len(voltage), VOLTAGE_BAND), np.where(np.isfinite(rating), rating, 1.0))

    def excess(self, values: Floats) -> Floats:
        """Above 0 where a limit is broken, on one scale for all."""
        return (values - self.bound) / self._scale

    def says(self, row: int, amount: float) -> str:
        grid = self.grid
        if row < self.voltages:
            lower, bus = divmod(row, len(grid.buses))
            return outside_voltage_limit(grid.buses.name[bus], -amount if lower else amount)
        return over_rating(grid.branches.name[(row - self.voltages) % len(grid.branches)], amount, grid.power_unit)

    def broken(self, values: Floats) -> str:
        """In words, the worst first; empty if all hold."""
        excess, lines = self.excess(values), len(self.grid.branches)
        rows = sorted(np.flatnonzero(excess > max(1e-9, 1e-5 * excess.max())).tolist(), key=lambda row: -excess[row])
        worst: dict[int, int] = {}  # a line is named once, at its more loaded end
        for row in rows:
            worst.setdefault(row - lines if row >= self.voltages + lines else row, row)
        return listing((self.says(row, values[row] - self.bound[row]) for row in worst.values()), 4)


def ac_values(state: AcState) -> Floats:
    voltage = np.abs(state.voltage)
    return np.concatenate([voltage, -voltage, np.abs(state.s_from), np.abs(state.s_to)])


def linear_values(idle: AcState, sensitivity: Sensitivity, p: Floats) -> Floats:
    """The state without trades plus the present gradients times the trades, at from ends only.

    It has no Taylor intercept, so it counts the trades' own losses about twice.
    """
    voltage, power = sensitivity.response(p)
    voltage += np.abs(idle.voltage)
    flow = sensitivity.along_flow(np.append(idle.s_from, idle.s_to) + power)
    flow[len(flow) // 2 :] = 0
    return np.concatenate([voltage, -voltage, flow])


def ac_gradients(grid: Grid, sensitivity: Sensitivity, rows: Ints) -> Floats:
    """`rows` ascend."""
    count = len(grid.buses)
    voltages, ends = np.split(rows, [np.searchsorted(rows, 2 * count)])
    signed = sensitivity.of_voltages(voltages % count) * np.where(voltages < count, 1, -1)[:, None]
    return np.vstack([signed, sensitivity.of_flows(ends - 2 * count)])


def ptdf_values(case: Case, p: Floats) -> Floats:
    """The DC flow one way and the other."""
    flow = dc_model(case.grid).flows(case.injection(p).real)
    return np.concatenate([np.zeros(2 * len(case.grid.buses)), flow, -flow])


def ptdf_gradients(case: Case, rows: Ints) -> Floats:
    reverse, line = np.divmod(rows - 2 * len(case.grid.buses), len(case.grid.branches))
    chosen = np.zeros((len(case.grid.branches), len(rows)))
    chosen[line, np.arange(len(rows))] = 1 - 2 * reverse
    return dc_model(case.grid).cost_of_injection(chosen)[case.agents.bus].T
