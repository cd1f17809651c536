"""Clears a day by either method, and closes a side wherever a meter or a battery would run both ways."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.charges.linearisation import ChargeTerms
from p2pstudy.markets.community.charges import DayOperator, MeterCharges
from p2pstudy.markets.community.day import ClosedSides, Day, DayOptimum
from p2pstudy.markets.community.fast.optimum import fast_optimum

BOTH_WAYS = 1e-6
"""The smaller side counts from this share of the household's or battery's size, well above the solver's noise."""
SAME_COST = 1e-7
"""Closing sides costs nothing if the objective rises by less than this share of the day's turnover."""

Method = Callable[[Day, Solver, ClosedSides, ChargeTerms | None], DayOptimum]


@dataclass(frozen=True)
class ClearedDay:
    optimum: DayOptimum
    charges: MeterCharges
    closed_slots: Flags  # where a side had to be closed, unless that only broke a tie
    clearings: int


def method_named(name: str) -> Method:
    if name == "central":
        return fast_optimum
    from p2pstudy.markets.community.literal import LiteralOptimum  # cvxpy takes a second to import

    return LiteralOptimum


def clear_day(day: Day, method: Method, solver: Solver, operator: DayOperator | None = None) -> ClearedDay:
    """Each round closes at least one more side, so the rounds end. Without an `operator` there are no charges."""
    closed, charges, clearings = ClosedSides.none(day), MeterCharges.none(day), 1
    first = optimum = method(day, solver, closed, None)
    while True:
        if operator:
            optimum, charges, further = operator.settle(day, partial(method, day, solver, closed), optimum.p, solver)
            clearings += further
        if (more_closed := _close_smaller_sides(day, optimum, closed)) is None:
            break
        closed = more_closed
        if not operator:
            optimum, clearings = method(day, solver, closed, None), clearings + 1
    turnover = day.price_scale * day.size.sum() * len(day.net)
    only_ties = not operator and optimum.objective - first.objective <= SAME_COST * turnover
    return ClearedDay(optimum, charges, closed.slots & (not only_ties), clearings)


def _close_smaller_sides(day: Day, optimum: DayOptimum, closed: ClosedSides) -> ClosedSides | None:
    """None if nothing runs both ways. Of equal sides, selling or discharge is closed."""

    def smaller(taking: Floats, giving: Floats, size: Floats) -> tuple[Flags, Flags]:
        both, takes_less = np.minimum(taking, giving) > BOTH_WAYS * size, taking < giving - BOTH_WAYS * size
        return both & takes_less, both & ~takes_less

    buying, selling = smaller(*optimum.sides(), day.size)
    charge, discharge = smaller(optimum.schedule.charge, optimum.schedule.discharge, day.batteries.size)
    if not ClosedSides(buying, selling, charge, discharge).slots.any():
        return None
    return ClosedSides(
        closed.buying | buying, closed.selling | selling, closed.charge | charge, closed.discharge | discharge
    )
