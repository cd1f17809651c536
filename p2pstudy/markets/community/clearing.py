"""Clears a day by either method: settles the charges, and closes a side wherever a meter or battery runs both ways."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.charges.linearisation import ChargeTerms, Scales, settle_charges
from p2pstudy.markets.charges.operator import GridOperator
from p2pstudy.markets.community.day import ClosedSides, Day, DayOptimum
from p2pstudy.markets.community.fast.optimum import fast_optimum

BOTH_WAYS = 1e-6
"""The smaller side counts from this share of the household's or battery's size, well above the solver's noise."""
SAME_COST = 1e-7
"""Closing sides costs nothing if the objective rises by less than this share of the day's turnover."""
AT_REST = 1e-5
"""Charges have settled once no site moves by this share of the largest one's size, which is less than meters resolve."""
PROXIMAL_SHARE = {"none": 0.0, "equal": 0.0, "incremental": 0.3, "shapley": 0.3, "marginal": 0.6}
"""The share of the losses' curvature that holds batteries to their last schedule while a loss charge settles.

Under half of the charge's own slope they swing, and far above it they crawl. Two policies rise half as fast as the
marginal one, and the equal charge is the same for every battery, so it drives none against another.
"""

Method = Callable[[Day, ClosedSides, ChargeTerms | None, Solver], DayOptimum]


@dataclass(frozen=True)
class ClearedDay:
    optimum: DayOptimum
    closed_slots: Flags  # where a side had to be closed, unless that only broke a tie
    loss_charge: Floats | float = 0.0  # per unit that a site injects, as is the violation charge
    equal_charge: Floats | float = 0.0  # per unit through a meter, either way
    violation_charge: Floats | float = 0.0
    clearings: int = 1


def method_named(name: str) -> Method:
    if name == "central":
        return fast_optimum
    from p2pstudy.markets.community.literal import LiteralOptimum  # cvxpy takes a second to import

    return LiteralOptimum


def clear_day(
    day: Day, method: Method, solver: Solver, operator: GridOperator | None = None, policy: str = "none"
) -> ClearedDay:
    """The `operator` sets the charges, those for losses under `policy`.

    Each round closes at least one more side, so the rounds end.
    """
    closed = ClosedSides.none(day)
    first = optimum = method(day, closed, None, solver)
    cleared, clearings = ClearedDay(optimum, closed.slots), 1
    while True:
        if operator:
            cleared = _with_charges(day, closed, method, solver, operator, policy, optimum)
            optimum, clearings = cleared.optimum, clearings + cleared.clearings
        if (further := _close_smaller_sides(day, optimum, closed)) is None:
            break
        closed = further
        if not operator:
            optimum, clearings = method(day, closed, None, solver), clearings + 1
    turnover = day.price_scale * day.size.sum() * len(day.net)
    only_ties = not operator and optimum.objective - first.objective <= SAME_COST * turnover
    return replace(cleared, optimum=optimum, closed_slots=closed.slots & (not only_ties), clearings=clearings)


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


def _with_charges(
    day: Day,
    closed: ClosedSides,
    method: Method,
    solver: Solver,
    operator: GridOperator,
    policy: str,
    start: DayOptimum,
) -> ClearedDay:
    def by_meter(equal: Floats, p: Floats) -> Floats:
        """The operator spreads the equal charge over the sites' powers, but it falls on the meters'."""
        at_sites, at_meters = (np.abs(of).sum(axis=1, keepdims=True) for of in (p, day.of_owners(p)))
        return equal * np.divide(at_sites, at_meters, out=np.zeros(at_sites.shape), where=at_meters > 0)

    def clear(terms: ChargeTerms) -> DayOptimum:
        return method(day, closed, replace(terms, loss_equal=by_meter(terms.loss_equal, terms.anchor)), solver)

    reach = np.broadcast_to(day.by_site(day.batteries.size), start.p.shape)
    curvature = PROXIMAL_SHARE[policy] * operator.loss_curvature(start.p, reach)
    size, remedy = day.size[day.site_owner], "raise market.battery.wear"
    scales = Scales(size, day.price_scale, solver, curvature, at_rest=AT_REST, extrapolate=True, remedy=remedy)
    settled = settle_charges(operator, clear, start.p, scales)
    final = operator.assess(settled.cleared.p)  # so that the loss charges collect their cost to the last digit
    equal = by_meter(final.loss_equal, final.p)
    return ClearedDay(settled.cleared, closed.slots, final.loss, equal, settled.violation, settled.clearings - 1)
