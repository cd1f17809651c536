"""Each party as a plain cvxpy model, built anew at every iteration: the oracle of the fast path, and its baseline."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Solver, solve_model
from p2pstudy.markets.flexibility.cone import blank_operation, solve_feeders
from p2pstudy.markets.flexibility.model import Answer, Dispatch, Generators, Leeway, Market, Operation, Window


class ConsumerModel:
    """One schedulable consumer."""

    def __init__(self, market: Market, window: Window, row: int) -> None:
        own = market.schedulable.take(np.array([row]))
        use, state = cp.Variable(window.width), cp.Variable(window.width + 1)
        self._state = state[1:]
        self.demand = cp.multiply(market.consumers.demand[row] * window.factor[row], use)
        self.discomfort = cp.multiply(own.comfort[0, window.slots], cp.square(state[1:] - own.set_point[0]))
        if own.steadiness.any():
            self.discomfort += cp.multiply(own.steadiness[0, window.slots], cp.square(use - 1))
        self.constraints = [
            state[0] == window.state[row],
            state[1:] == own.retention[0] * state[:-1] + own.gain[0] * use + own.drift[0] + window.disturbance[row],
            use >= own.use_min[0],
            use <= own.use_max[0],
        ]

    def solution(self) -> list[Floats]:
        return [self.demand.value, self.discomfort.value, self._state.value]


def answer_of(models: list[ConsumerModel], width: int) -> Answer:
    return Answer(*np.array([model.solution() for model in models]).reshape(-1, 3, width).transpose(1, 0, 2))


class TsoModel:
    def __init__(self, own: Generators, slope: float, demand: Any, before: Floats | None) -> None:
        self._output = output = cp.Variable((len(own), demand.shape[0]))
        short, spill = (cp.Variable(demand.shape, nonneg=True) for _ in range(2))
        self._imbalance, (lowest, highest) = short - spill, own.price_range
        self._balance = cp.sum(output, axis=0) + short - spill == demand
        self.constraints = [self._balance, output >= own.p_min[:, None], output <= own.p_max[:, None]]
        path = output if before is None else cp.hstack([before[:, None], output])
        if (limited := np.isfinite(own.ramp)).any() and path.shape[1] > 1:
            move, ramp = cp.diff(path[limited], axis=1), own.ramp[limited, None]
            self.constraints += [move <= ramp, move >= -ramp]
        self.cost = cp.sum(own.b @ output + own.a / 2 @ cp.square(output) + highest * short - lowest * spill)
        self.cost += slope / 2 * (cp.sum_squares(short) + cp.sum_squares(spill))

    def solution(self) -> Dispatch:
        return Dispatch(self._output.value, self._imbalance.value, -self._balance.dual_value)


class LiteralSchedules:
    def __init__(self, market: Market, window: Window, solver: Solver) -> None:
        self._market, self._window, self._solver = market, window, solver

    def answer(self, prices: Floats) -> Answer:
        models = [ConsumerModel(self._market, self._window, row) for row in range(len(prices))]
        for model, price in zip(models, prices, strict=True):
            cost = cp.sum(model.discomfort) + price @ model.demand
            solve_model(cp.Problem(cp.Minimize(cost), model.constraints), self._solver)
        return answer_of(models, self._window.width)


class LiteralDsos:
    def __init__(self, market: Market, window: Window, solver: Solver) -> None:
        self._market, self._window, self._solver = market, window, solver

    def operate(self, p: Floats, q: Floats, price: Floats) -> Operation:
        operation, everywhere = (
            blank_operation(self._window),
            np.ones((len(self._market.feeders.spans), len(price)), bool),
        )
        solve_feeders(self._market, self._window, p, q, price, self._solver, everywhere, operation)
        return operation


class LiteralTso:
    def __init__(self, generators: Generators, slope: float, solver: Solver) -> None:
        self._generators, self._slope, self._solver = generators, slope, solver

    def dispatch(self, demand: Floats, before: Floats | None, leeway: Leeway | None = None) -> Dispatch:
        missed: Any = np.sqrt(leeway.power) * cp.Variable(len(demand)) if leeway else 0
        model = TsoModel(self._generators, self._slope, demand - missed, before)
        if leeway:
            model.cost += leeway.price @ missed + cp.sum_squares(missed / np.sqrt(leeway.power)) / 2
        solve_model(cp.Problem(cp.Minimize(model.cost), model.constraints), self._solver)
        found = model.solution()
        return replace(found, imbalance=found.imbalance + missed.value) if leeway else found
