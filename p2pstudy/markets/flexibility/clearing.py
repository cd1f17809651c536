"""The rolling horizon: revise the forecasts, clear a window, apply its first slot, move on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats
from p2pstudy.base.timing import phase
from p2pstudy.markets.flexibility.end_state import energy_due
from p2pstudy.markets.flexibility.fast.branch_flow import voltage_collapse
from p2pstudy.markets.flexibility.forecasts import Forecasts
from p2pstudy.markets.flexibility.model import FlexibilityCase, Window, WindowPlan
from p2pstudy.markets.flexibility.negotiation.iteration import IterationRecord, Parties, iterate
from p2pstudy.markets.flexibility.settings import FlexibilitySettings

T = TypeVar("T")


@dataclass(frozen=True)
class ClearedWindow:
    """One clearing of the rolling horizon."""

    window: Window
    plan: WindowPlan
    rounds: list[IterationRecord]
    baseline: Floats  # by consumer, in the slot applied


@dataclass(frozen=True)
class AppliedDay:
    """What was applied, as if one window had covered every slot."""

    window: Window
    plan: WindowPlan
    rounds: list[list[IterationRecord]]
    baseline: Floats


def roll(market: FlexibilityCase, settings: FlexibilitySettings) -> Iterator[ClearedWindow]:
    forecasts, parties = Forecasts(market, settings.noise), Parties(market, settings)
    own, start_price = parties.controlled, market.terms.start_price
    unknown = np.full(len(market.controllers), np.nan)
    state, dispatched = np.concatenate([market.schedulable.state, market.non_schedulable.state, unknown]), None
    prices = np.full((market.flexible.stop + 1, 1), start_price)
    owed = np.zeros(market.flexible.stop)
    for slot in range(market.slots):
        with phase("forecasts"):
            if slot:
                forecasts.revise(slot)
                state = forecasts.observed(slot, state)
            window = forecasts.window(slot, settings.look_ahead, state, dispatched)
        if settings.end_state == "restored":
            window = replace(window, due=energy_due(market, window, owed))
        if settings.method == "central":
            plan, rounds = _central(market, window, settings)
        else:
            parties.open(window)
            shifted = prices[:, np.minimum(np.arange(window.width) + 1, prices.shape[1] - 1)]
            plan, prices, rounds = iterate(market, settings, parties, shifted)
        baseline = market.consumers.demand * window.factor[:, 0]
        baseline[own] = parties.controllers.answer(slot, np.full_like(plan.offered[own], start_price)).demand[:, 0]
        parties.controllers.commit(slot, plan.offered[own, 0], plan.answer.demand[own, 0])
        state, dispatched = plan.answer.state[:, 0], plan.dispatch.output[:, 0]
        owed = owed + baseline[market.flexible] - plan.answer.demand[:, 0]
        yield ClearedWindow(window, plan, rounds, baseline)


def clear_day(market: FlexibilityCase, settings: FlexibilitySettings) -> AppliedDay:
    clearings = list(roll(market, settings))
    windows, by_slot = (
        [one.window for one in clearings],
        ("factor", "fixed_p", "fixed_q", "available", "may_reverse", "disturbance"),
    )
    applied = {name: _applied([getattr(window, name) for window in windows]) for name in by_slot}
    return AppliedDay(
        Window(slot=0, state=windows[0].state, dispatched=None, **applied),
        _applied([one.plan for one in clearings]),
        [one.rounds for one in clearings],
        np.column_stack([one.baseline for one in clearings]),
    )


def _central(
    market: FlexibilityCase, window: Window, settings: FlexibilitySettings
) -> tuple[WindowPlan, list[IterationRecord]]:
    from p2pstudy.markets.flexibility.literal import central_plan

    try:
        with phase("solve"):
            plan = central_plan(market, window, settings.solver)
    except PointFailure as failure:
        least = (market.schedulable.use_min * market.consumers.demand[market.flexible])[:, None]
        p, q = market.demands(window, least * window.factor[market.flexible])
        raise voltage_collapse(market, window, p, q) or failure from None
    return plan, [IterationRecord.of(market, plan, 0.0)]


def _applied(parts: Sequence[T]) -> T:
    """The first slots of arrays, or of records of them, side by side."""
    first: Any = parts[0]
    if is_dataclass(parts[0]):
        return type(first)(**{name: _applied([getattr(part, name) for part in parts]) for name in vars(first)})
    joined: Any = np.stack([np.asarray(part)[..., 0] for part in parts], axis=-1)
    return joined
