"""A day's loss and violation charges, found with the operator's successive linearisation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.charges.linearisation import ChargeTerms, Scales, settle_charges
from p2pstudy.markets.charges.operator import GridOperator
from p2pstudy.markets.community.day import Day, DayOptimum

AT_REST = 1e-5
"""Charges have settled once no site moves by this share of the largest one's size: less than meters resolve."""
AT_CAP = 1 - 1e-4
"""A limit has given way if its multiplier is within the solver's noise of its cap."""
NO_CURVATURE = 1e-7
"""In typical prices over a site's size: what the power flow's rounding gives a site that cannot affect the losses."""
PROXIMAL_SHARE = {"none": 0.0, "equal": 0.0, "incremental": 0.3, "shapley": 0.3, "marginal": 0.6}
"""The share of the losses' curvature that holds the sites to their last powers while a loss charge settles.

Under half of the charge's own slope they swing, and far above it they crawl. Two policies rise half as fast as the
marginal one, and the equal charge is the same for every site, so it drives none against another.
"""


@dataclass(frozen=True)
class MeterCharges:
    """Slots by sites, per unit injected. `equal` is per unit through a meter, either way."""

    loss: Floats | float
    equal: Floats | float
    violation: Floats | float
    at_cap: Flags  # the slots in which a limit gave way

    @classmethod
    def none(cls, day: Day) -> "MeterCharges":
        return cls(0.0, 0.0, 0.0, np.zeros(len(day.net), bool))


@dataclass(frozen=True)
class DayOperator:
    operator: GridOperator
    loss_policy: str

    def settle(
        self, day: Day, clear: Callable[[ChargeTerms], DayOptimum], start: Floats, solver: Solver
    ) -> tuple[DayOptimum, MeterCharges, int]:
        """Gives the day under charges that are those of its own powers, and the number of clearings that it took."""

        def clear_by_meters(terms: ChargeTerms) -> DayOptimum:
            return clear(replace(terms, loss_equal=_by_meter(day, terms.loss_equal, terms.anchor)))

        size, remedy = day.size[day.site_owner], "raise market.battery.wear"
        scales = Scales(
            size, day.price_scale, solver, self._curvature(day, start), AT_REST, extrapolate=True, remedy=remedy
        )
        settled = settle_charges(self.operator, clear_by_meters, start, scales)
        optimum, rows, at_cap = settled.cleared, settled.terms.rows, np.zeros(len(start), bool)
        final = self.operator.assess(optimum.p)  # so that the loss charges collect their cost to the last digit
        has_flow = (final.p == optimum.p).all(axis=1, keepdims=True)  # without one, no charge has a cause
        if rows:
            at_cap[rows.slot[optimum.multipliers >= AT_CAP * rows.penalty]] = True
        charges = final.loss, _by_meter(day, final.loss_equal, final.p), settled.violation
        loss, equal, violation = (charge * has_flow for charge in charges)
        return optimum, MeterCharges(loss, equal, violation, at_cap & has_flow[:, 0]), settled.clearings - 1

    def _curvature(self, day: Day, p: Floats) -> Floats | float:
        """Batteries answer a loss charge, and so does a generator whose export price it could outweigh."""
        if not (share := PROXIMAL_SHARE[self.loss_policy]):
            return 0.0
        outweighs = 2 * self.operator.assess(p).loss > day.sell_price[:, day.site_owner]
        reach = day.by_site(day.batteries.size) + outweighs * day.spare[:, day.site_owner] * day.curtailed_share
        curvature = share * self.operator.loss_curvature(p, reach)
        return np.where(curvature * reach > NO_CURVATURE * day.price_scale, curvature, 0)


def _by_meter(day: Day, equal: Floats, p: Floats) -> Floats:
    """The operator spreads the equal charge over the sites' powers, but it falls on the meters'."""
    at_sites, at_meters = (np.abs(of).sum(axis=1, keepdims=True) for of in (p, day.of_owners(p)))
    return equal * np.divide(at_sites, at_meters, out=np.zeros(at_sites.shape), where=at_meters > 0)
