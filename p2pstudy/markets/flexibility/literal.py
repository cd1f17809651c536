"""Solving the models of `formulation.py`, and reading each party's answer from them.

`method: literal` builds them anew in every iteration, and `method: central` solves them as one program.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.solvers import Solver, solve_model
from p2pstudy.markets.flexibility.formulation import ConsumerModel, FeederModel, PlannerModel, TsoModel
from p2pstudy.markets.flexibility.model import (
    ConsumerAnswer,
    DsoOperation,
    FeederFlows,
    FlexibilityCase,
    Generators,
    Leeway,
    TsoDispatch,
    Window,
    WindowPlan,
)

STEP_FRACTION = 0.9  # with its usual long steps Clarabel stalls on the feeders' cones a digit or two sooner


class LiteralSchedules:
    """The schedulable consumers over one window, each with a program of its own."""

    def __init__(self, market: FlexibilityCase, window: Window, solver: Solver) -> None:
        self._market, self._window, self._solver = market, window, solver

    def answer(self, prices: Floats) -> ConsumerAnswer:
        models = [ConsumerModel(self._market, self._window, row) for row in range(len(prices))]
        for model, price in zip(models, prices, strict=True):
            _minimise(model.cost + price @ model.demand, [model], self._solver)
        return _consumers_answer(models, self._window)


class LiteralDsos:
    """The DSOs over one window, each with a cone program of its own."""

    def __init__(self, market: FlexibilityCase, window: Window, solver: Solver) -> None:
        self._market, self._window, self._solver = market, window, solver

    def operate(self, p: Floats, q: Floats, price: Floats) -> DsoOperation:
        operation, everywhere = (
            _blank_operation(self._window),
            np.ones((len(self._market.feeders.spans), len(price)), bool),
        )
        self.operate_some(p, q, price, everywhere, operation)
        return operation

    def operate_some(self, p: Floats, q: Floats, price: Floats, which: Flags, into: DsoOperation) -> None:
        """Solves the feeders and slots that `which` marks, and writes their part of `into`."""
        market = self._market
        loss_price = np.maximum(price, market.terms.loss_price_floor)
        for feeder in np.flatnonzero(which.any(axis=1)).tolist():
            span, slots = market.feeders.spans[feeder], which[feeder]
            model = FeederModel(market, self._window, feeder, slots, p[span, slots], q[span, slots])
            bill = price[slots] @ cp.sum(model.net, axis=0) + loss_price[slots] @ cp.sum(model.losses, axis=0)
            _minimise(bill + model.cost, [model], self._solver)
            _write_feeder(model, into)


class LiteralTso:
    """The TSO, with one program over the window."""

    def __init__(self, generators: Generators, slope: float, solver: Solver) -> None:
        self._generators, self._slope, self._solver = generators, slope, solver

    def dispatch(self, demand: Floats, before: Floats | None, leeway: Leeway | None = None) -> TsoDispatch:
        missed: Any = np.sqrt(leeway.power) * cp.Variable(len(demand)) if leeway else 0
        model = TsoModel(self._generators, self._slope, demand - missed, before)
        if leeway:
            model.cost += leeway.price @ missed + cp.sum_squares(missed / np.sqrt(leeway.power)) / 2
        _minimise(model.cost, [model], self._solver)
        found = _tso_dispatch(model)
        return replace(found, imbalance=found.imbalance + missed.value) if leeway else found


def central_plan(market: FlexibilityCase, window: Window, solver: Solver) -> WindowPlan:
    """The least cost of generation, curtailment, discomfort and penalties over the window."""
    model, operation = PlannerModel(market, window), _blank_operation(window)
    _minimise(model.cost, model.parties, solver)
    for feeder in model.feeders:
        _write_feeder(feeder, operation)
    answer, dispatch = _consumers_answer(model.consumers, window), _tso_dispatch(model.tso)
    return WindowPlan(market.consumer_prices(operation), answer, operation, dispatch, model.imports.value)


def _minimise(cost: Any, parties: Sequence[Any], solver: Solver) -> None:
    constraints = [constraint for party in parties for constraint in party.constraints.values()]
    options: dict[str, Any] = {"max_step_fraction": STEP_FRACTION} if solver == "clarabel" else {}
    solve_model(cp.Problem(cp.Minimize(cost), constraints), solver, **options)


def _consumers_answer(models: Sequence[ConsumerModel], window: Window) -> ConsumerAnswer:
    found = np.array([[model.demand.value, model.discomfort.value, model.state.value] for model in models])
    return ConsumerAnswer(*found.reshape(-1, 3, window.width).transpose(1, 0, 2))


def _tso_dispatch(model: TsoModel) -> TsoDispatch:
    return TsoDispatch(model.output.value, model.imbalance.value, -model.constraints["balance"].dual_value)


def _blank_operation(window: Window) -> DsoOperation:
    price, reactive_price, *flows = np.zeros((6, *window.fixed_p.shape))
    return DsoOperation(FeederFlows(*flows), np.zeros_like(window.available), price, reactive_price)


def _write_feeder(model: FeederModel, into: DsoOperation) -> None:
    cells, flows = (model.span, model.slots), into.flows
    flows.p[cells], flows.q[cells] = model.p.value, model.q.value
    flows.current[cells], flows.voltage[cells] = model.current.value, model.voltage.value
    into.price[cells] = -model.constraints["active demand"].dual_value
    into.reactive_price[cells] = -model.constraints["reactive demand"].dual_value
    if len(model.renewables):
        into.curtailed[np.ix_(model.renewables, model.slots)] = np.clip(model.curtailed.value, 0, 1)
