"""The market as the paper writes it: a trade, a loss and an injection for every directed pair.

It shares neither the operators' constraints nor the allocation's algebra with `central`, whose oracle it is.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Floats
from p2pstudy.base.program import selector
from p2pstudy.base.solvers import solve_model
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.bounds import sizes
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.joint.allocation import usage_of
from p2pstudy.markets.joint.model import Dispatch, Lines, loss_pieces
from p2pstudy.markets.joint.settings import JointSettings, LossAllocation


def allocation_matrix(case: Case, policy: LossAllocation) -> Floats:
    """Directed pairs by lines."""
    usage, owner = usage_of(case), Lines.of(case.grid).operator
    one, other = usage.rows()

    def normalised(weight: Floats, fallback: Floats | float) -> Floats:
        total = weight.sum(axis=0)
        return np.where(total > 0, weight / np.where(total > 0, total, 1), fallback)

    socialised = normalised(1.0 * (usage.row_operator(one, other)[:, None] == owner), 1 / len(one))
    weight = case.agents.capacity[one, None] if policy.capacity_weighted else 1.0
    chi = np.array([policy.chi_of(name) for name in case.grid.operators])[owner]
    return chi * socialised + (1 - chi) * normalised(weight * usage.of_pairs(one, other), socialised)


class LiteralModel:
    """Powers are in MW inside, whatever the study's unit. The named constraints carry the five price families."""

    def __init__(self, case: Case, settings: JointSettings, loss_penalty: float = 0.0) -> None:
        self.case, self.settings, self.lines, self.unit = case, settings, Lines.of(case.grid), case.grid.per_mw
        agents, (one, other) = case.agents, usage_of(case).rows()
        half, own = len(one) // 2, selector(one, len(agents))
        size = sizes(agents)
        scaled = cp.Variable(len(agents))
        self.p = cp.multiply(size / self.unit, scaled)
        self.trade, self.trade_loss, injection = cp.Variable(len(one)), cp.Variable(len(one)), cp.Variable(len(one))
        self.constraints: list[Any] = []
        self._add_grid(own @ injection)

        matrix = sparse.csr_array(allocation_matrix(case, settings.loss_allocation) * settings.losses)
        self.agent_balance = self._require(own @ (self.trade + self.trade_loss) - self.p == 0)
        self.reciprocity = self._require(-(self.trade[:half] + self.trade[half:]) == 0)
        self.grid_use = self._require(injection - self.trade - self.trade_loss == 0)
        self.loss_purchase = self._require(matrix @ self.loss - self.trade_loss == 0)
        self._within(scaled, agents.p_min / size, agents.p_max / size)

        curved = np.flatnonzero(agents.a)
        cost = (agents.b * size) @ scaled + loss_penalty * self.unit * cp.sum(self.loss)
        if len(curved):
            cost += (agents.a * size**2 / 2)[curved] @ cp.square(scaled[curved])
        if settings.fees.charged:
            fee = fees_of(case.grid, agents.bus, settings.fees).between(one[:half], other[:half])
            cost += self.unit * fee @ cp.abs(self.trade[:half])
        self.problem = cp.Problem(cp.Minimize(cost), self.constraints)

    def solve(self) -> Dispatch:
        solve_model(self.problem, self.settings.solver)
        unit, pieces = self.unit, self._pieces
        grid_price = self.bus_balance.dual_value / unit
        gradient = np.zeros(len(self.lines))
        if len(pieces):
            up, down = (rows.dual_value / self._loss_size[pieces.line] for rows in self._loss_rows)
            np.add.at(gradient, pieces.line, (up - down) * pieces.slope / unit)
        return Dispatch(
            p=self.p.value * unit,
            q=self.q.value * unit,
            trade_price=self.agent_balance.dual_value / unit - grid_price[self.case.agents.bus],
            flow=self.flow.value * unit,
            reactive_flow=self.reactive_flow.value * unit,
            loss=self.loss.value * unit,
            loss_cost_of_flow=gradient,
            grid_price=grid_price,
            reactive_price=self.reactive_balance.dual_value / unit,
            v=self.v.value,
        )

    def _require(self, constraint: Any) -> Any:
        if constraint.size:
            self.constraints.append(constraint)
        return constraint

    def _equal(self, expression: Any, where: Any, value: Any = 0.0) -> None:
        if np.any(where):
            self._require(expression[where] == np.broadcast_to(value, len(where))[where])

    def _within(self, expression: Any, low: Floats, high: Floats) -> None:
        self._equal(expression, low == high, low)
        for sign, limit in ((-1, low), (1, high)):
            if (where := np.isfinite(limit) & (low != high)).any():
                far = np.maximum(np.abs(limit[where]) / 1000, 1)
                self._require(cp.multiply(sign / far, expression[where]) <= sign * limit[where] / far)

    def _add_grid(self, injection: Any) -> None:
        grid, lines, count = self.case.grid, self.lines, len(self.case.grid.buses)
        size = np.where(np.isfinite(lines.rating), lines.rating, sizes(self.case.agents).max()) / self.unit
        self.flow, self.reactive_flow = (cp.multiply(size, cp.Variable(len(lines))) for _ in range(2))
        self._incidence = (selector(lines.from_bus, count) - selector(lines.to_bus, count)).T
        self._add_losses(size)
        feeders = np.arange(len(grid.operators))[:, None] == grid.buses.operator
        taken, given = cp.Variable(len(feeders)), cp.Variable(len(feeders))  # the DSOs' and the TSO's view
        self.exchange = self._require(taken - given == 0)
        self._require(given[MAIN] == 0)
        above = (grid.buses.upstream * feeders).max(axis=1)
        self._net = cp.Variable(count)
        from_agents = selector(self.case.agents.bus, count) @ injection
        lost = abs(self._incidence.T) @ self.loss / 2
        self.bus_balance = self._require(self._net - from_agents + lost + selector(above, count) @ given == 0)
        self._add_transmission()
        self._add_feeders(taken, feeders, size)

    def _add_losses(self, size: Floats) -> None:
        self._pieces = pieces = loss_pieces(self.case.grid, self.settings)
        self._loss_size = scale = np.maximum(pieces.loss(size * self.unit) / self.unit, 1e-6)
        scaled, lossy = cp.Variable(len(size)), np.isin(range(len(size)), pieces.line)
        self.loss = cp.multiply(scale, scaled)
        self._within(scaled, np.zeros(len(size)), np.where(lossy, np.inf, 0))
        if len(pieces):
            rise = cp.multiply(pieces.slope / scale[pieces.line], self.flow[pieces.line])
            offset = pieces.offset / self.unit / scale[pieces.line]
            self._loss_rows = [self._require(sign * rise + offset <= scaled[pieces.line]) for sign in (1, -1)]

    def _add_transmission(self) -> None:
        """Flows follow from the PTDF. There is no balance: the trades' reciprocity implies it."""
        grid, lines = self.case.grid, self.lines
        is_link = np.arange(len(lines)) >= len(grid.branches)
        own, buses = np.flatnonzero(grid.branch_operator == MAIN), np.flatnonzero(grid.buses.operator == MAIN)
        net = self._net - self._incidence.T @ cp.multiply(is_link, self.flow)
        model = dc_model(grid)
        self._require(self.flow[own] == model.ptdf(buses)[own] @ net[buses] + model.idle_flow[own] / self.unit)
        self._equal(self.reactive_flow, lines.operator == MAIN)
        limited = (lines.operator == MAIN) & (is_link | self.settings.grid_limits)
        rating = np.where(limited, lines.rating / self.unit, np.inf)
        self._within(self.flow, -rating, rating)

    def _add_feeders(self, taken: Any, members: Any, size: Floats) -> None:
        grid, agents, lines, buses = self.case.grid, self.case.agents, self.lines, self.case.grid.buses
        inner, own = (buses.operator != MAIN) & ~buses.slack, lines.operator != MAIN
        surplus = self._net - self._incidence.T @ self.flow
        self._equal(surplus, inner)
        self._equal((members & buses.slack) @ surplus + taken, np.arange(len(members)) != MAIN)

        self.q, source = cp.Variable(len(agents)), cp.Variable(len(buses))
        chosen = ~np.isnan(agents.q_min)
        self._equal(self.q - cp.multiply(agents.q_ratio, self.p), ~chosen, agents.q / self.unit)
        self._within(
            self.q,
            np.where(chosen, agents.q_min, -np.inf) / self.unit,
            np.where(chosen, agents.q_max, np.inf) / self.unit,
        )
        supplied = selector(agents.bus, len(buses)) @ self.q + source
        self.reactive_balance = self._require(self._incidence.T @ self.reactive_flow - supplied == 0)
        self._equal(source, inner)

        self.v, angle = cp.Variable(len(buses)), cp.Variable(len(buses))
        self._equal(self.v, ~inner, np.nan_to_num(buses.v_set, nan=1.0))
        self._equal(angle, ~inner, buses.slack_angle)
        if not own.any():
            return
        branches = grid.branches.take(np.flatnonzero(own))
        r, x = (part * self.unit / grid.base_power for part in (branches.r, branches.x))
        f, fq, start, end = self.flow[own], self.reactive_flow[own], branches.from_bus, branches.to_bus
        self._require(self.v[start] / branches.tap - self.v[end] == cp.multiply(r, f) + cp.multiply(x, fq))
        self._require(angle[start] - angle[end] - branches.shift == cp.multiply(x, f) - cp.multiply(r, fq))
        if self.settings.grid_limits:
            self._within(self.v, np.where(inner, buses.v_min, -np.inf), np.where(inner, buses.v_max, np.inf))
            if (rated := own & np.isfinite(lines.rating)).any():
                both = cp.vstack([self.flow[rated] / size[rated], self.reactive_flow[rated] / size[rated]])
                self._require(cp.norm(both, axis=0) <= 1)
