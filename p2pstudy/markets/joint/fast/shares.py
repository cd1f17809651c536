"""Who carries each line's losses.

A row is a directed pair that may trade, and its share of a line mixes a socialised and an individual part by chi.
Rows are many, so only their sums by agent are held.
"""

from dataclasses import dataclass

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import manager_of, trading_pairs
from p2pstudy.base.frozen import Floats, Frozen, Ints, memoize
from p2pstudy.base.program import selector
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.model import MAIN, Grid
from p2pstudy.markets.joint.model import NO_USE, Lines
from p2pstudy.markets.joint.settings import LossAllocation

_PIECE = 100_000  # entries of pairs by lines held at once


@dataclass(frozen=True, eq=False)
class Usage(Frozen):
    """How the pairs that may trade would use the grid. It does not depend on the agents' bounds or the policy."""

    pairs: Ints
    distance: Floats  # by pair: its use of each line times the line's resistance, per unit
    factors: Floats  # agents by lines: the PTDF of each operator's own grid; 0 on HVDC lines
    use: Floats  # agents by lines, summed over the agent's rows
    operator: Ints  # by agent
    manager: Ints  # by agent, as `manager_of` gives it

    def of_pairs(self, one: Ints, other: Ints) -> Floats:
        return _use(self.factors, one, other)

    def row_operator(self, one: Ints, other: Ints) -> Ints:
        """That of the row's own agent; but a manager's rows to the outside belong to the TSO."""
        manages = np.isin(one, self.manager)
        return np.where(manages & (self.manager[other] != one), MAIN, self.operator[one])

    def rows(self) -> tuple[Ints, Ints]:
        """Every pair one way, and then every pair the other way."""
        return self.pairs.T.ravel(), self.pairs.T[::-1].ravel()


def usage_of(case: Case) -> Usage:
    return _usage(case.grid, case.agents.bus, trading_pairs(case), manager_of(case.agents, case.grid))


def _use(factors: Floats, one: Ints, other: Ints) -> Floats:
    use = factors[one]
    use -= factors[other]
    np.abs(use, out=use)
    use[use < NO_USE] = 0
    return use


@memoize(2)
def _usage(grid: Grid, bus: Ints, pairs: Ints, manager: Ints) -> Usage:
    factors = np.hstack([dc_model(grid).ptdf(bus).T, np.zeros((len(bus), len(grid.links)))])
    use, distance = np.zeros(factors.shape), np.zeros(len(pairs))
    for operator in range(len(grid.operators)):
        lines = np.flatnonzero(grid.branch_operator == operator)
        own = np.ascontiguousarray(factors[:, lines])
        reached = np.abs(own).max(axis=1, initial=0) >= NO_USE
        relevant = np.flatnonzero(reached[pairs[:, 0]] | reached[pairs[:, 1]])
        total = np.zeros(own.shape)
        for piece in np.array_split(relevant, 1 + len(relevant) * len(lines) // _PIECE):
            one, other = pairs[piece].T
            used = _use(own, one, other)
            total += (selector(one, len(bus)) + selector(other, len(bus))) @ used
            distance[piece] += used @ np.maximum(grid.branches.r[lines], 0)
        use[:, lines] = total
    return Usage(pairs, distance, factors, use, grid.buses.operator[bus], manager)


@memoize(2)
def _rows_by_operator(usage: Usage, operators: int) -> Floats:
    one, other = usage.rows()
    cells = np.bincount(one * operators + usage.row_operator(one, other), minlength=len(usage.use) * operators)
    return cells.reshape(-1, operators).astype(float)


class Allocation:
    def __init__(self, case: Case, policy: LossAllocation) -> None:
        self.usage = usage = usage_of(case)
        operators, owner = case.grid.operators, Lines.of(case.grid).operator
        self._rows = _rows_by_operator(usage, len(operators))
        self._weight = case.agents.capacity if policy.capacity_weighted else np.ones(len(case.agents))
        total = self._weight @ usage.use
        chi = np.where(total > 0, np.array([policy.chi_of(name) for name in operators])[owner], 1.0)
        self._per_use = (1 - chi) / np.where(total > 0, total, 1.0)
        count = self._rows.sum(axis=0)
        shared_by = np.where(count[owner] > 0, np.arange(len(operators))[:, None] == owner, True)
        self._per_row = chi * shared_by / (count @ shared_by)  # operators by lines

    def shares(self) -> Floats:
        """Agents by lines; every column sums to 1."""
        return self._rows @ self._per_row + self._weight[:, None] * self.usage.use * self._per_use

    def of_agents(self, loss: Floats) -> Floats:
        return self._rows @ (self._per_row @ loss) + self._weight * (self.usage.use @ (self._per_use * loss))

    def of_trades(self, one: Ints, other: Ints, loss: Floats) -> Floats:
        """What the two rows of each pair carry."""
        social, usage = self._per_row @ loss, self.usage
        individual = (self._weight[one] + self._weight[other]) * (usage.of_pairs(one, other) @ (self._per_use * loss))
        return social[usage.row_operator(one, other)] + social[usage.row_operator(other, one)] + individual
