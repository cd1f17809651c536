"""`method: literal`: solving the models of `formulation.py`, with none of the shortcuts of `fast/`."""

import time
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.solvers import solve_model
from p2pstudy.markets.strategic.formulation import FACES, DsoModel, GeneratorModel, StandardForm
from p2pstudy.markets.strategic.inputs import SIDES
from p2pstudy.markets.strategic.model import DsoSolution, LinearMarket, Strategy, out_of_time_message
from p2pstudy.markets.strategic.settlement import profit

NO_SLACK = 1e-6  # in the market's scale of power; a row that never has more is an equality
FEASIBILITY = 1e-9  # HiGHS's own 1e-7 pu would move a dispatch by some watts
UNDERCUTS = (1e-5, 1e-4, 1e-3)  # in its scale of prices: the best offers leave the DSO indifferent, so it tries less


class LiteralClearing:
    """The `ClearingMethod` that builds a cvxpy model for every question."""

    def __init__(self, market: LinearMarket) -> None:
        self._market, self._devices = market, market.case.devices

    def clear(self, offers: Floats, low: Floats | None = None, high: Floats | None = None) -> DsoSolution:
        low, high = self._devices.p_min if low is None else low, self._devices.p_max if high is None else high
        model = DsoModel(self._market, offers, low, high)
        problem = cp.Problem(cp.Minimize(model.cost), [*model.constraints.values(), *model.bounds.values()])
        solve_model(problem, "highs", primal_feasibility_tolerance=FEASIBILITY, dual_feasibility_tolerance=FEASIBILITY)
        return self._solution(model, low, high)

    def clear_curved(self, offers: Floats, roots: Floats) -> DsoSolution:
        market, low, high = self._market, self._devices.p_min, self._devices.p_max
        model = DsoModel(market, offers, low, high)
        move = model.x - market.reference.ravel() / market.power_scale
        moving = cp.sum_squares(block_diag(*roots) * np.sqrt(market.power_scale / market.price_scale) @ move) / 2
        problem = cp.Problem(cp.Minimize(model.cost + moving), [*model.constraints.values(), *model.bounds.values()])
        solve_model(problem, market.settings.solver)
        return self._solution(model, low, high)

    def _solution(self, model: DsoModel, low: Floats, high: Floats) -> DsoSolution:
        market, feeder = self._market, self._market.case.feeder

        def dual(name: Any) -> Any:
            return model.constraints[name].dual_value * market.price_scale * market.power_scale

        voltage, flow = np.zeros((len(low), len(feeder.nodes))), np.zeros((len(low), len(feeder.terminals)), complex)
        for slot in range(len(low)):
            if model.capped.any():
                voltage[slot, model.capped] += dual(("upper voltage", slot))
            if model.floored.any():
                voltage[slot, model.floored] -= dual(("lower voltage", slot))
            if model.rated.any():
                by_face = dual(("rating", slot)).reshape(SIDES, -1)
                flow[slot, model.rated] = FACES @ by_face / feeder.terminals.rating[model.rated]
        p = np.clip(model.x.value.reshape(low.shape) * market.power_scale, low, high)
        return DsoSolution(p, voltage, flow, -dual("peers buy what peers sell") / market.power_scale)

    def best_offers(self, device: int, deadline: float) -> Strategy:
        market, truthful = self._market, self._market.true_costs
        true_cost, cap = truthful[0, device] / market.price_scale, market.case.offer_cap / market.price_scale
        if (dso := self._standard_form(device, min(true_cost, 0), cap, deadline)) is None:
            return Strategy(truthful, np.inf, np.inf, 0, "not_converged", out_of_time_message(np.inf), True)
        model = GeneratorModel(dso, true_cost, min(true_cost, 0), cap)
        bound, gap, finished = _search(model, market.settings.mip_gap, deadline)
        tried = [truthful]
        for undercut in UNDERCUTS if model.offers.value is not None else ():
            for wanted, floor in ((model.prices.value, true_cost), (model.offers.value, min(true_cost, 0))):
                tried.append(truthful.copy())
                tried[-1][:, device] = np.clip(wanted - undercut, floor, cap) * market.price_scale
        offers = max(tried, key=lambda offers: profit(market, self.clear(offers), device))
        found = offers, bound * market.price_scale * market.power_scale, gap, len(dso.bound)
        return Strategy(*found) if finished else Strategy(*found, "not_converged", out_of_time_message(gap), True)

    def _standard_form(self, device: int, floor: float, cap: float, deadline: float) -> StandardForm | None:
        """The DSO's model as matrices, without the rows that cannot bind within the devices' bounds."""
        market, devices = self._market, self._devices
        own = np.tile(np.arange(len(devices)) == device, market.case.slots)
        model = DsoModel(market, market.true_costs * ~own[: len(devices)], devices.p_min, devices.p_max)
        data = cp.Problem(cp.Minimize(model.cost), list(model.constraints.values())).get_problem_data(cp.CLARABEL)[0]
        balances, rows = np.split(data["A"].toarray(), [data["dims"].zero])
        target, bound = np.split(data["b"], [data["dims"].zero])
        low, high = (side.ravel() / market.power_scale for side in (devices.p_min, devices.p_max))
        may_bind = (np.maximum(rows * low, rows * high).sum(axis=1) > bound) & rows.any(axis=1)
        size, identity = np.abs(rows[may_bind]).max(axis=1), np.eye(len(low))
        rows = np.vstack([rows[may_bind] / size[:, None], identity, -identity])
        bound = np.r_[bound[may_bind] / size, high, -low]
        is_own_bound: Flags = np.r_[np.zeros(len(size), bool), own, own]

        def cheapest(cost: Floats) -> Floats:
            return linprog(cost, rows, bound, balances, target, bounds=(None, None)).x

        # At any feasible x, multipliers @ slacks is the cost of x less the least cost, which bounds each multiplier.
        at_floor, at_cap = data["c"] + floor * own, data["c"] + cap * own
        least, slack, multiplier = at_floor @ cheapest(at_floor), np.zeros(len(bound)), np.zeros(len(bound))
        for number, row in enumerate(rows):
            if time.monotonic() > deadline:
                return None
            x = cheapest(row)
            slack[number] = bound[number] - row @ x
            multiplier[number] = max(at_cap @ x - least, 0) / max(slack[number], NO_SLACK)
        kept = slack > NO_SLACK
        balances, target = np.vstack([balances, rows[~kept]]), np.r_[target, bound[~kept]]
        limits = rows[kept], bound[kept], is_own_bound[kept]
        return StandardForm(data["c"], own, *limits, balances, target, slack[kept], multiplier[kept])


def _search(model: GeneratorModel, gap: float, deadline: float) -> tuple[float, float, bool]:
    """Returns the bound on the profit, the gap that is left, and whether the search finished in time."""
    problem = cp.Problem(cp.Maximize(model.profit), list(model.constraints.values()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=cp.HIGHS, mip_rel_gap=gap, time_limit=max(deadline - time.monotonic(), 0.0))
    if problem.status not in (cp.OPTIMAL, cp.USER_LIMIT):
        message = f"the search for offers met numerical trouble ({problem.status}); use market.method: central"
        raise PointFailure("not_converged", message)
    found = problem.solver_stats.extra_stats
    return -found.mip_dual_bound, found.mip_gap, problem.status == cp.OPTIMAL
