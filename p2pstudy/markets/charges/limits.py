"""The grid's limits as rows, value <= bound, and the three ways to estimate their values and gradients.

A slot's rows count the nodes' upper voltages, their lower voltages (negated), and the flows at the branches' ends.
"""

from collections.abc import Sequence

import numpy as np

from p2pstudy.base.errors import bad_setting, listing
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.input_log import warn
from p2pstudy.grid.flows import AcGrid, Flows, Gradients, direction_of
from p2pstudy.markets.reasons import outside_voltage_limit, over_rating

VOLTAGE_BAND = 0.1  # pu that count like a whole rating, where violations are ranked
BROKEN = 1e-9  # on that scale, the excess that is more than the rounding of a power flow
WORTH_NAMING = 1e-5  # of the worst excess


class GridLimits:
    """The chosen kinds of limit of a grid. The others have an infinite bound."""

    def __init__(self, grid: AcGrid, chosen: Sequence[str]) -> None:
        self.grid, self.voltage_rows = grid, 2 * len(grid.nodes)
        voltage, rating = np.append(grid.nodes.v_max, -grid.nodes.v_min), grid.ends.rating
        self.bound = np.append(
            np.where("voltage" in chosen, voltage, np.inf), np.where("lines" in chosen, rating, np.inf)
        )
        self.scale = np.append(np.full(len(voltage), VOLTAGE_BAND), np.where(np.isfinite(rating), rating, 1.0))

    def excess(self, values: Floats) -> Floats:
        """Above 0 where a limit is broken, on one scale for all."""
        return (values - self.bound) / self.scale

    def says(self, row: int, amount: float) -> str:
        grid = self.grid
        if row < self.voltage_rows:
            lower, node = divmod(row, len(grid.nodes))
            return outside_voltage_limit(grid.nodes.name[node], -amount if lower else amount)
        return over_rating(grid.ends.name[row - self.voltage_rows], amount, grid.power_unit)

    def broken(self, values: Floats) -> str:
        """The limits that any slot breaks, in words and the worst first; empty if all hold."""
        values = np.atleast_2d(values).max(axis=0)
        excess = self.excess(values)
        rows = np.flatnonzero(excess > max(BROKEN, WORTH_NAMING * excess.max())).tolist()
        worst: dict[object, int] = {}  # a line is named once, at its more loaded end
        for row in sorted(rows, key=lambda row: -excess[row]):
            worst.setdefault(row if row < self.voltage_rows else self.grid.ends.name[row - self.voltage_rows], row)
        return listing((self.says(row, values[row] - self.bound[row]) for row in worst.values()), 4)

    def linear_values(self, idle: Flows, flows: Flows, gradients: Gradients) -> Floats:
        """The state without trades plus the present gradients times the trades, at from ends only.

        It has no Taylor intercept, so it counts the trades' own losses about twice.
        """
        voltage, power = gradients.response(flows.power.real)
        voltage += idle.voltage
        along = (direction_of(flows.flow, self.grid.power_unit) * (idle.flow + power)).real
        return np.hstack([voltage, -voltage, np.where(self.grid.ends.at_from, along, 0)])

    def ac_gradients(self, gradients: Gradients, slot: Ints, row: Ints, sites: int) -> Floats:
        of_voltage, count = row < self.voltage_rows, len(self.grid.nodes)
        lower, node = np.divmod(row[of_voltage], count)
        found = np.zeros((len(row), sites))
        found[of_voltage] = gradients.of_voltages(slot[of_voltage], node) * (1 - 2 * lower)[:, None]
        found[~of_voltage] = gradients.of_flows(slot[~of_voltage], row[~of_voltage] - self.voltage_rows)
        return found

    def dc_values(self, p: Floats) -> Floats:
        """The DC flow that enters at each end, with no voltages."""
        return np.hstack([np.zeros((len(p), self.voltage_rows)), self.grid.dc_flows(p)])

    def dc_gradients(self, row: Ints) -> Floats:
        return self.grid.dc_gradients(row - self.voltage_rows)


def ac_values(flows: Flows) -> Floats:
    """The value of every row in the AC power flow, slots by rows."""
    return np.hstack([flows.voltage, -flows.voltage, np.abs(flows.flow)])


def check_limits(grid: AcGrid, name: str, chosen: Sequence[str], idle: Flows | None = None) -> None:
    """Refuses a kind of limit that the grid lacks, and warns of those that are broken in the `idle` flows."""
    remedies = {"voltage": "network.voltage_limits", "lines": "network.line_rating"}
    if lacking := [kind for kind in chosen if np.isinf(GridLimits(grid, [kind]).bound).all()]:
        remedy = f"set {listing(remedies[kind] for kind in lacking)}, or leave that out"
        found = f"asks for {listing(lacking)}, but {name} has no such limits"
        raise bad_setting("market.violation_charge.limits", f"{found}; {remedy}")
    if idle is not None and idle.converged.all() and (broken := GridLimits(grid, chosen).broken(ac_values(idle))):
        warn(f"with no trades at all, the grid has {broken}; only trades that relieve it can keep the limits")
