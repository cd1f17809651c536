"""The joint market as Moret and others write it, with a trade, a loss and an injection for every directed pair.

This is `method: literal`, and the oracle of `fast/`. The numbers in brackets are the paper's equations. Powers are per
unit of `base` and prices per unit of `price`, so the solver sees the same numbers in any study's units.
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
from p2pstudy.markets.bounds import sizes, typical_price
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.joint.allocation import allocation_matrix, trade_rows
from p2pstudy.markets.joint.losses import LossCurves
from p2pstudy.markets.joint.model import JointDispatch, LineCosts, Lines
from p2pstudy.markets.joint.settings import JointSettings
from p2pstudy.markets.joint.verification import fault_in

LARGEST_POWER = 400.0  # per unit; at 1, the thousands of small trades and shares fall below what a solver resolves
LEAST_LOSS_SIZE = 1e-6  # a line that loses less is scaled as if it lost this
FAR_BOUND = 1000.0  # a row with a larger bound is scaled down to it, since solvers judge errors by the largest bound


class JointModel:
    """The market in cvxpy. `constraints` holds each constraint by its name in the manual."""

    def __init__(self, case: Case, settings: JointSettings, costs: LineCosts | None = None) -> None:
        self.case, self.settings, self.lines = case, settings, Lines.of(case.grid)
        grid, agents, lines = case.grid, case.agents, self.lines
        self.base, self.price = sizes(agents).max() / LARGEST_POWER, typical_price(agents)
        self.constraints: dict[str, Any] = {}
        self.size, self.rating = sizes(agents) / self.base, lines.rating / self.base
        self.scaled_p, self.q = cp.Variable(len(agents)), cp.Variable(len(agents))
        self.p = cp.multiply(self.size, self.scaled_p)
        self.r = np.append(grid.branches.r, np.zeros(len(grid.links))) * self.base / grid.base_power
        self.flow_size = np.minimum(self.rating, LARGEST_POWER)  # with the next, each line's scale for the solver
        self.loss_size = np.where(self.r > 0, np.maximum(self.r * self.flow_size**2, LEAST_LOSS_SIZE), 1)
        self.flow, self.reactive_flow, self.loss = (
            cp.multiply(size, cp.Variable(len(lines))) for size in (self.flow_size, self.flow_size, self.loss_size)
        )
        self.v, self.angle = cp.Variable(len(grid.buses)), cp.Variable(len(grid.buses))
        self.leaving = selector(lines.from_bus, len(grid.buses)) - selector(lines.to_bus, len(grid.buses))
        tap = np.append(grid.branches.tap, np.ones(len(grid.links)))
        self.v_squared = self.v[lines.from_bus] / tap + self.v[lines.to_bus] - 1

        cost = self._agents_and_trades()
        if costs and costs.loss.any():
            cost += costs.loss @ self.loss + costs.flow @ self.flow + costs.reactive_flow @ self.reactive_flow
            cost += costs.v_squared / self.base @ self.v_squared
        self._balances()
        self._transmission()
        self._feeders()
        self._losses()
        self.problem = cp.Problem(
            cp.Minimize(cost / self.price), [rows for rows in self.constraints.values() if rows.size]
        )

    def _agents_and_trades(self) -> Any:
        """Adds the agents (1) and the market operator (5e to 5g), and returns the cost."""
        case, agents, rule = self.case, self.case.agents, self.constraints
        one, other = trade_rows(case)
        own_rows, pairs = selector(one, len(agents)), len(one) // 2
        self.trade, self.trade_loss, injection = (cp.Variable(len(one)) for _ in range(3))
        self.injection = own_rows @ injection
        shares = sparse.csr_array(allocation_matrix(case, self.settings) * self.settings.losses)

        rule["agent balance"] = own_rows @ (self.trade + self.trade_loss) - self.p == 0
        rule["reciprocity"] = -(self.trade[:pairs] + self.trade[pairs:]) == 0
        rule["grid use"] = injection - self.trade - self.trade_loss == 0
        rule["loss purchase"] = shares @ self.loss - self.trade_loss == 0
        self._within("power", self.scaled_p, agents.p_min / sizes(agents), agents.p_max / sizes(agents))

        free = agents.p_min < agents.p_max
        cost = (agents.b * free) @ self.p
        if (curved := free & (agents.a > 0)).any():
            cost += (agents.a * self.base * self.size**2 / 2)[curved] @ cp.square(self.scaled_p[curved])
        for rise, breakpoint in zip(agents.rises.T, agents.breakpoints.T, strict=True):
            cost += (rise * free) @ cp.pos(self.p - breakpoint / self.base)
        if self.settings.fees.charged:
            fee = fees_of(case.grid, agents.bus, self.settings.fees).between(one[:pairs], other[:pairs])
            cost += fee @ cp.abs(self.trade[:pairs])
        return cost

    def _balances(self) -> None:
        """Defines each bus's net injection, and joins each feeder to the bus above it (3e, 5h)."""
        buses, rule = self.case.grid.buses, self.constraints
        heads = np.flatnonzero(buses.upstream >= 0)
        feeder, first = np.unique(buses.operator[heads], return_index=True)
        taken, given = cp.Variable(len(feeder)), cp.Variable(len(feeder))
        self.net = cp.Variable(len(buses))
        from_agents = selector(self.case.agents.bus, len(buses)) @ self.injection
        drawn = abs(self.leaving) @ self.loss / 2
        if len(feeder):
            drawn += selector(buses.upstream[heads[first]], len(buses)) @ given
            left_over = self.net - self.leaving @ self.flow
            rule["feeder balance"] = left_over[(buses.operator != MAIN) & ~buses.slack] == 0
            rule["head balance"] = (feeder[:, None] == buses.operator[heads]) @ left_over[heads] + taken == 0
            rule["exchange"] = taken - given == 0
        rule["net injection"] = self.net - from_agents + drawn == 0

    def _transmission(self) -> None:
        """Adds the TSOs (2b, 2c). They have no balance of their own, since the trades' reciprocity implies one."""
        grid, lines, rule, model = self.case.grid, self.lines, self.constraints, dc_model(self.case.grid)
        is_hvdc = np.arange(len(lines)) >= len(grid.branches)
        ac, buses = np.flatnonzero(grid.branch_operator == MAIN), np.flatnonzero(grid.buses.operator == MAIN)
        into_ac = self.net - self.leaving @ cp.multiply(is_hvdc, self.flow)

        rule["dc flow"] = self.flow[ac] == model.ptdf(buses)[ac] @ into_ac[buses] + model.idle_flow[ac] / self.base
        rule["no reactive flow"] = self.reactive_flow[~lines.on_feeder] == 0
        limit = np.where(~lines.on_feeder & (is_hvdc | self.settings.grid_limits), self.rating, np.inf)
        self._within("transmission rating", self.flow, -limit, limit)
        if self.settings.grid_limits and len(ac):
            line = grid.branches.take(ac)
            across = cp.multiply(line.x * line.tap * self.base / grid.base_power, self.flow[ac]) + line.shift
            self._within("angle", across, line.angle_min, line.angle_max)

    def _feeders(self) -> None:
        """Adds the DSOs (3b to 3d, 3g, 3i) and reactive power (1d, 5i). A feeder's head supplies any amount of it."""
        grid, agents, buses, rule = self.case.grid, self.case.agents, self.case.grid.buses, self.constraints
        inner, chosen = (buses.operator != MAIN) & ~buses.slack, ~np.isnan(agents.q_min)
        own = np.flatnonzero(grid.branch_operator != MAIN)
        line, f, fq = grid.branches.take(own), self.flow[own], self.reactive_flow[own]
        r, x = line.r * self.base / grid.base_power, line.x * self.base / grid.base_power

        following = self.q - cp.multiply(agents.q_ratio, self.p)
        rule["power factor"] = following[~chosen] == agents.q[~chosen] / self.base
        self._within("reactive power", self.q, agents.q_min / self.base, agents.q_max / self.base)
        rule["source voltage"] = self.v[~inner] == np.nan_to_num(buses.v_set[~inner], nan=1.0)
        rule["source angle"] = self.angle[~inner] == buses.slack_angle[~inner]
        if not len(own):
            return
        supplied = selector(agents.bus, len(buses)) @ self.q
        rule["reactive balance"] = (self.leaving @ self.reactive_flow - supplied)[inner] == 0
        drop = self.v[line.from_bus] / line.tap - self.v[line.to_bus]
        rule["voltage drop"] = drop == cp.multiply(r, f) + cp.multiply(x, fq)
        turn = self.angle[line.from_bus] - self.angle[line.to_bus] - line.shift
        rule["angle difference"] = turn == cp.multiply(x, f) - cp.multiply(r, fq)
        if self.settings.grid_limits:
            self._within("voltage", self.v[inner], buses.v_min[inner], buses.v_max[inner])
            if len(rated := own[np.isfinite(self.rating[own])]):
                scale = np.maximum(self.rating[rated] / FAR_BOUND, self.flow_size[rated])
                apparent = cp.vstack([self.flow[rated] / scale, self.reactive_flow[rated] / scale])
                rule["feeder rating"] = cp.SOC(self.rating[rated] / scale, apparent)

    def _losses(self) -> None:
        """Adds (2d) and (3j) as inequalities. Segment k is the least-squares line through r f^2 on its stretch."""
        grid, links, rule, count = self.case.grid, self.case.grid.links, self.constraints, self.settings.loss_segments
        lossy = np.append(grid.branches.r > 0, (links.idle_loss > 0) | (links.loss_rate > 0)) & self.settings.losses
        is_ac = np.arange(len(lossy)) < len(grid.branches)
        quadratic = lossy & is_ac & (np.isinf(self.rating) | (self.settings.loss_model == "quadratic"))
        ac, hvdc = np.flatnonzero(lossy & is_ac & ~quadratic), np.flatnonzero(lossy[~is_ac])
        line, k = np.repeat(ac, count), np.tile(np.arange(count), len(ac))
        r, h = self.r[line], self.rating[line] / count
        self.segment_line = line = np.append(line, len(grid.branches) + hvdc)
        self.segment_slope = slope = np.append(r * h * (2 * k + 1), links.loss_rate[hvdc])
        offset = np.append(-r * h**2 * (k * (k + 1) + 1 / 6), links.idle_loss[hvdc] / self.base)

        self._within("loss", self.loss / self.loss_size, np.where(quadratic, -np.inf, 0), np.where(lossy, np.inf, 0))
        if len(line):
            rise, size = cp.multiply(slope, self.flow[line]), self.loss_size[line]
            rule["forward loss"] = (offset + rise - self.loss[line]) / size <= 0
            rule["backward loss"] = (offset - rise - self.loss[line]) / size <= 0
        if len(line := np.flatnonzero(quadratic)):  # w u >= r (f^2 + fq^2), written as a cone
            size, on_feeder = self.flow_size[line], self.lines.on_feeder[line]
            w = self.loss[line] / (self.r[line] * size**2)
            u = cp.multiply(on_feeder, self.v_squared[line]) + 1.0 * ~on_feeder
            sides = cp.vstack([w - u, 2 * self.flow[line] / size, 2 * self.reactive_flow[line] / size])
            rule["quadratic loss"] = cp.SOC(w + u, sides)

    def _within(self, name: str, value: Any, low: Floats, high: Floats) -> None:
        """Bounds a vector where the bounds are finite, and fixes it where they are equal."""
        fixed = low == high
        if fixed.any():
            self.constraints[f"fixed {name}"] = value[fixed] == low[fixed]
        for word, sign, bound in (("least", -1, low), ("most", 1, high)):
            if (rows := np.isfinite(bound) & ~fixed).any():
                factor = sign / np.maximum(np.abs(bound[rows]) / FAR_BOUND, 1)
                self.constraints[f"{word} {name}"] = cp.multiply(factor, value[rows]) <= factor * bound[rows]

    def dual(self, name: str) -> Floats:
        """Returns a constraint's price in the study's units, which is empty if the case has no such constraint."""
        return self.constraints[name].dual_value * self.price if name in self.constraints else np.zeros(0)

    def solve(self) -> JointDispatch:
        curves = LossCurves(self.case.grid, self.settings)  # only to check the solver's answer
        solve_model(
            self.problem, self.settings.solver, lambda: fault_in(self.case, curves, self.settings, self._read())
        )
        return self._read()

    def _read(self) -> JointDispatch:
        buses, grid_price = self.case.grid.buses, self.dual("net injection")
        reactive_price = np.zeros(len(buses))
        reactive_price[(buses.operator != MAIN) & ~buses.slack] = self.dual("reactive balance")
        by_segment = (self.dual("forward loss") - self.dual("backward loss")) * self.segment_slope
        by_segment /= self.loss_size[self.segment_line]
        return JointDispatch(
            p=self.p.value * self.base,
            q=self.q.value * self.base,
            trade_price=self.dual("agent balance") - grid_price[self.case.agents.bus],
            flow=self.flow.value * self.base,
            reactive_flow=self.reactive_flow.value * self.base,
            loss=self.loss.value * self.base,
            segment_cost=np.bincount(self.segment_line, by_segment, len(self.lines)) + 0.0,
            grid_price=grid_price,
            reactive_price=reactive_price,
            v=self.v.value,
        )
