"""Solves the formulation, and breaks its ties one rule after the other. It is the oracle of the fast path."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Solver, solve_model
from p2pstudy.markets.charges.linearisation import ChargeTerms
from p2pstudy.markets.community.day import Blocs, ClosedSides, Day, DeviceSchedule, Pairing
from p2pstudy.markets.community.formulation import DayModel

IDLE = 1e-7
"""A meter or a curtailment below this share of the mean household's size is the solver's noise."""
NUDGE = 1e-4
"""The share of its sales by which a seller's power is moved to find either end of an open price."""


class RankedObjectives:
    """Minimises one objective after another, each among the optima of those before it.

    Those optima are the points at which every bound with a multiplier still binds, and every squared term keeps its
    value. The caller holds the latter.
    """

    def __init__(self, model: DayModel, solver: Solver) -> None:
        self._model, self._solver = model, solver
        self._binding = {name: np.zeros(bound.shape, bool) for name, bound in model.bounds.items()}
        self._held: list[cp.Expression] = []
        self._solved = False
        self.duals: dict[str, Floats] = {}

    def hold(self, *expressions: cp.Expression | None) -> None:
        self._held += [held for held in expressions if held is not None and not held.is_constant()]

    def minimise(self, objective: cp.Expression) -> float:
        """Equalities keep the values that they have, rounding included, so that the last solution stays feasible."""
        bounds, binding = self._model.bounds, self._binding
        balances = {name: of == (of.value if self._solved else 0) for name, of in self._model.balances.items()}
        loose = {name: bounds[name][~binds] >= 0 for name, binds in binding.items() if not binds.all()}
        held = [*self._held, *(bounds[name][binds] for name, binds in binding.items() if binds.any())]
        constraints = [*balances.values(), *loose.values(), *(of == of.value for of in held)]
        problem = cp.Problem(cp.Minimize(objective), constraints)
        solve_model(problem, self._solver)
        for name, constraint in loose.items():
            binding[name][~binding[name]] = constraint.dual_value > bounds[name].value[~binding[name]]
        if not self._solved:
            self.duals = {name: constraint.dual_value for name, constraint in (balances | loose).items()}
        self._solved = True
        return float(problem.value)


class LiteralOptimum:
    def __init__(self, day: Day, solver: Solver, closed: ClosedSides, terms: ChargeTerms | None) -> None:
        self._day, self._closed, self._terms, self._solver = day, closed, terms, solver
        self._model = model = DayModel(day, closed, terms)
        self._ranked = ranked = RankedObjectives(model, solver)
        self._least_volume = not len(model.slot)
        self.objective = ranked.minimise(model.cost) * model.power * model.price if model.bounds else 0.0
        self.multipliers = ranked.duals["limit"] * model.price / model.reach if terms and terms.rows else np.zeros(0)
        if day.wear > 0:
            ranked.hold(model.charge, model.discharge)
        if terms and np.any(terms.proximal_weight):
            ranked.hold(model.injection[np.broadcast_to(terms.proximal_weight, day.site_net.shape) > 0])
        if model.curtailed.value.max() > IDLE:
            ranked.minimise(cp.sum(model.curtailed))
        if model.curtailed.value.max() > IDLE:
            ranked.minimise(cp.sum_squares(model.bounds["curtailed"] / np.sqrt(day.spare[day.spare > 0] / model.power)))
        ranked.hold(model.curtailed)
        if day.wear == 0:
            self.sides()
        no_battery = np.zeros((len(day.net), 0))
        powers = (no_battery if of is None else of.value for of in (model.charge, model.discharge, model.curtailed))
        self.schedule = DeviceSchedule(*(np.maximum(power, 0) * model.power for power in powers))
        self.p = self.schedule.injection(day)

    def sides(self) -> tuple[Floats, Floats]:
        model = self._model
        if not self._least_volume:
            self._ranked.minimise(cp.sum(model.trade))
            self._least_volume = True
        return model.buying.value * model.power, model.selling.value * model.power

    def pairing(self, priced: bool) -> Pairing:
        model, ranked = self._model, self._ranked
        self.sides()
        if not len(model.slot) or model.trade.value.max() < IDLE:
            return Pairing.none(self._day)
        z = self.schedule.meter(self._day) / model.power
        meter = np.abs(z)
        weight = np.where(meter > IDLE, 1 / np.sqrt(np.maximum(meter, IDLE)), 0)  # an idle meter has nothing to trade
        ranked.hold(model.charge, model.discharge)
        ranked.minimise(cp.sum_squares(cp.multiply(weight, model.sold + model.bought)))
        ranked.hold(model.sold, model.bought)
        of_pair = weight[model.slot, model.seller] * weight[model.slot, model.buyer]
        ranked.minimise(cp.sum_squares(cp.multiply(of_pair, model.trade)))
        real = (z[model.slot, model.seller] < -IDLE) & (z[model.slot, model.buyer] > IDLE) & (model.trade.value > 0)
        slot, seller, buyer = model.slot[real], model.seller[real], model.buyer[real]
        price = self._middle_prices()[slot, seller] if priced else np.full(len(slot), np.nan)
        each_alone = Blocs(np.arange(meter.shape[1]))
        return Pairing(each_alone, slot, seller, buyer, model.trade.value[real] * model.power, price)

    def _middle_prices(self) -> Floats:
        """Prices are at the bottom of their ranges if every seller has a little more, and with less at the top."""
        model, terms = self._model, self._terms
        if terms and terms.rows:  # the causal charge stays as it is
            terms = replace(terms, loss=terms.loss + terms.rows.charge(self.multipliers, self.p.shape), rows=None)
        nudge = NUDGE * model.power * np.where(model.sold.value > IDLE, model.sold.value, 0)
        ends = []
        for windfall in (nudge, -nudge):
            nudged = DayModel(self._day, self._closed, terms, windfall)
            ranked = RankedObjectives(nudged, self._solver)
            ranked.minimise(nudged.cost)
            ends.append(ranked.duals["selling"])
        return (ends[0] + ends[1]) / 2 * model.price
