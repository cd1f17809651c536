"""Clearing one window: consumers answer prices, the DSOs and the TSO answer with new ones, until they agree."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.base.timing import phase
from p2pstudy.markets.flexibility.controllers import Controllers
from p2pstudy.markets.flexibility.end_state import answer_with_energy_due
from p2pstudy.markets.flexibility.fast.branch_flow import voltage_collapse
from p2pstudy.markets.flexibility.fast.dso import Dsos
from p2pstudy.markets.flexibility.fast.schedules import Schedules
from p2pstudy.markets.flexibility.fast.tso import Tso
from p2pstudy.markets.flexibility.model import ConsumerAnswer, FlexibilityCase, Leeway, Window, WindowPlan
from p2pstudy.markets.flexibility.settings import FlexibilitySettings
from p2pstudy.markets.flexibility.stores import Stores

FIRST_STEP, GROWTH, SHRINKAGE = 0.5, 1.2, 0.5
MOST_RETREATS = 20  # halvings of a step that draws more demand than a feeder can carry
CYCLING_AFTER = 100  # iterations, after which a clearing is taken to be cycling
MOST_MISSED = 1e-4  # of the imports, once the prices agree; it is reported as short or spill


@dataclass(frozen=True)
class IterationRecord:
    """What is kept of an iteration. Costs are summed over the window."""

    residual: float
    generation_cost: float
    curtailment_cost: float
    discomfort: float
    net_demand: Floats
    price: Floats

    @classmethod
    def of(cls, market: FlexibilityCase, plan: WindowPlan, residual: float) -> "IterationRecord":
        generation = market.generators.cost(plan.dispatch.output).sum()
        curtailment = (market.renewables.curtailment_cost @ plan.operation.curtailed**2).sum()
        return cls(
            residual, generation, curtailment, plan.answer.discomfort.sum(), plan.net_demand, plan.dispatch.price
        )


class Parties:
    """Everyone who answers, through one day. `open` moves them to a window."""

    def __init__(self, market: FlexibilityCase, settings: FlexibilitySettings) -> None:
        self._market, self._settings = market, settings
        self._stores, self.controllers = Stores(market.non_schedulable, market.euler_steps), Controllers(market)
        first, second = len(market.schedulable), len(market.schedulable) + len(market.non_schedulable)
        self._scheduling, self._storing, self.controlled = (
            slice(first),
            slice(first, second),
            slice(second, market.flexible.stop),
        )
        self._shadow = np.zeros(len(market.non_schedulable))
        tso: Any = Tso
        if settings.method == "literal":
            from p2pstudy.markets.flexibility.literal import LiteralTso as tso
        self._tso = tso(market.generators, market.terms.imbalance_slope, settings.solver)

    def open(self, window: Window) -> None:
        market, solver = self._market, self._settings.solver
        self._window, self._baseline = (
            window,
            market.consumers.demand[self._storing, None] * window.factor[self._storing],
        )
        self._schedules: Any
        self._dsos: Any
        if self._settings.method == "literal":
            from p2pstudy.markets.flexibility.literal import LiteralDsos, LiteralSchedules

            self._schedules, self._dsos = LiteralSchedules(market, window, solver), LiteralDsos(market, window, solver)
        else:
            with phase("consumers"):
                self._schedules = Schedules(market, window)
            with phase("dso"):
                self._dsos = Dsos(market, window, solver)

    def plan(self, offered: Floats, price: Floats, cycling: bool = False) -> WindowPlan:
        """One iteration, from the consumers' prices and the system price."""
        market, window = self._market, self._window
        with phase("consumers"):
            answer = self._answer(offered)
        with phase("dso"):
            p, q = market.demands(window, answer.demand)
            try:
                operation = self._dsos.operate(p, q, price)
            except PointFailure as failure:
                raise voltage_collapse(market, window, p, q) or failure from None
            imports = operation.flows.p[market.feeders.tree.head].sum(axis=0)
        with phase("tso"):
            leeway = Leeway(price, MOST_MISSED * (np.abs(imports).max() or 1) / market.terms.tolerance)
            dispatch = self._tso.dispatch(imports, window.dispatched, leeway if cycling else None)
        operation = replace(operation, price=operation.price + (dispatch.price - price))
        return WindowPlan(offered, answer, operation, dispatch, imports)

    def _answer(self, prices: Floats) -> ConsumerAnswer:
        answers = [
            self._schedules.answer(prices[self._scheduling]),
            self._stores_answer(prices[self._storing]),
            self.controllers.answer(self._window.slot, prices[self.controlled]),
        ]
        return ConsumerAnswer(
            *(np.concatenate(parts) for parts in zip(*(vars(one).values() for one in answers), strict=True))
        )

    def _stores_answer(self, prices: Floats) -> ConsumerAnswer:
        own, window = self._market.non_schedulable, self._window
        answer = partial(self._stores.answer, baseline=self._baseline, state=window.state[self._storing])
        if window.due is None:
            return answer(prices)
        reach = np.abs(prices).max(axis=1) + np.maximum(np.abs(own.price_low), np.abs(own.price_high))
        found, self._shadow = answer_with_energy_due(answer, prices, window.due[self._storing], reach, self._shadow)
        return found


def iterate(
    market: FlexibilityCase, settings: FlexibilitySettings, parties: Parties, prices: Floats
) -> tuple[WindowPlan, Floats, list[IterationRecord]]:
    """The last plan, the prices that it answered, and every round. The last row of `prices` is the system price."""
    adaptive = settings.price_update == "adaptive"
    step = np.full(prices.shape, FIRST_STEP if adaptive else 1.0)
    plan, before = parties.plan(prices[:-1], prices[-1]), None
    rounds: list[IterationRecord] = []
    while True:
        # The whole distance is tested, not the step taken: a small step would pass for agreement.
        residual = np.vstack([market.consumer_prices(plan.operation), plan.dispatch.price]) - prices
        rounds.append(IterationRecord.of(market, plan, np.abs(residual).max()))
        if rounds[-1].residual < market.terms.tolerance or len(rounds) == settings.max_iterations:
            return plan, prices, rounds
        cycling = adaptive and len(rounds) > CYCLING_AFTER
        if before is not None and adaptive:
            step = _adapted(step, residual, before, cycling)
        plan, step = _move(parties, prices, residual, step, cycling, MOST_RETREATS if adaptive else 0)
        prices, before = prices + step * residual, residual


def _adapted(step: Floats, residual: Floats, before: Floats, cycling: bool) -> Floats:
    """Where the residual is far larger on one side of the answer, half the step can still overshoot the last price.

    So a price that cycles turns back by at most half of its last move, as in a bisection.
    """
    turned = residual * before < 0
    shorter = SHRINKAGE * step
    if cycling:
        shorter *= np.minimum(np.abs(before / np.where(turned, residual, 1)), 1)
    return np.where(turned, shorter, np.minimum(GROWTH * step, 1))


def _move(
    parties: Parties, prices: Floats, residual: Floats, step: Floats, cycling: bool, retreats: int
) -> tuple[WindowPlan, Floats]:
    """The answers one step on, and that step. It is shortened if it draws more demand than a feeder can carry."""
    moved = prices + step * residual
    try:
        return parties.plan(moved[:-1], moved[-1], cycling), step
    except Infeasible as collapse:
        if retreats:
            return _move(parties, prices, residual, SHRINKAGE * step, cycling, retreats - 1)
        remedy = "use market.price_update: adaptive, and consumers whose demand moves smoothly with prices"
        raise PointFailure("not_converged", f"the prices overshot: {collapse}; {remedy}") from None
