"""The DSOs' problems without a solver, wherever their optimality conditions show that to be exact.

With curtailment chosen, the sweep gives the flows and the adjoint the multipliers of the cone program. If no cone's
multiplier is negative and no renewable would rather curtail more or less, that point is its optimum. Curtailment is
found by Newton's method, and a feeder and slot that still fails the test goes to the cone program itself.
"""

import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.flexibility.fast.box_qp import solve_boxes
from p2pstudy.markets.flexibility.fast.branch_flow import BranchFlow, DsoMarginals, LimitExcess
from p2pstudy.markets.flexibility.model import DsoOperation, FeederFlows, FlexibilityCase, Window

MOST_STEPS = 25
ACCURACY = 1e-8  # of the share curtailed


class Dsos:
    """All DSOs over one window. Each answer starts from the last."""

    def __init__(self, market: FlexibilityCase, window: Window, solver: Solver) -> None:
        self._market, self._window, self._solver = market, window, solver
        self._equations = BranchFlow(market.feeders.tree, market.terms, window.width)
        self._starts = [span.start for span in market.feeders.spans]
        self._feeder = market.feeders.grid.buses.operator[market.renewables.bus]
        self._curtailed = np.zeros_like(window.available)
        self._flows: FeederFlows | None = None
        self._marginals: DsoMarginals | None = None

    def operate(self, p: Floats, q: Floats, price: Floats) -> DsoOperation:
        """Their answer to the demands by bus and the system price."""
        with np.errstate(all="ignore"):  # a feeder's sweep may diverge, which leaves the others alone
            operation, exact = self._sweep_and_curtail(p, q, price)
        if not exact.all():
            from p2pstudy.markets.flexibility.literal import LiteralDsos

            self._flows = self._marginals = None  # no place to start from
            LiteralDsos(self._market, self._window, self._solver).operate_some(p, q, price, ~exact, operation)
        self._curtailed = operation.curtailed
        return operation

    def _sweep_and_curtail(self, p: Floats, q: Floats, price: Floats) -> tuple[DsoOperation, Flags]:
        """Also says, by feeder and slot, where the result is the optimum."""
        market, window, equations = self._market, self._window, self._equations
        loss_price, cost = np.maximum(price, market.terms.loss_price_floor), market.renewables.curtailment_cost[:, None]
        curtailed = self._curtailed.copy()
        for step in range(MOST_STEPS + 1):
            net = p - market.renewables_at @ (window.available * (1 - curtailed))
            flows, settled = equations.sweep(net, q, self._flows)
            excess = equations.excess(net, q, flows, window.may_reverse)
            marginals = equations.adjoint(flows, excess, loss_price, self._marginals)
            self._flows, self._marginals = flows, marginals
            sound = np.logical_and.reduceat(settled & marginals.settled, self._starts)
            worth = window.available * (price + marginals.p[market.renewables.bus])
            moving = np.abs(curtailed - np.minimum(np.maximum(-worth / (2 * cost), 0), 1)) > ACCURACY
            pending = np.zeros_like(sound)
            unit, slot = np.nonzero(moving & sound[self._feeder])
            pending[self._feeder[unit], slot] = True
            if not len(unit) or step == MOST_STEPS:
                break
            curvatures = self._curvatures(flows, excess, marginals)
            for feeder in np.flatnonzero(pending.any(axis=1)).tolist():
                self._newton_step(feeder, pending[feeder], curtailed, worth + 2 * cost * curtailed, *curvatures)
        tight = np.logical_and.reduceat(marginals.current >= 0, self._starts)
        return DsoOperation(flows, curtailed, price + marginals.p, marginals.q), sound & tight & ~pending

    def _curvatures(self, flows: FeederFlows, excess: LimitExcess, marginals: DsoMarginals) -> tuple[Floats, Floats]:
        """The rough second derivatives of the cost, by each line's active flow and by each bus's squared voltage."""
        equations, weights = self._equations, self._market.terms.penalties
        sending = flows.voltage[equations.tree.parent]
        by_flow = 2 * np.maximum(marginals.current, 0) / sending
        by_flow += weights.current * (excess.current > 0) * (2 * flows.p * equations.per_current / sending) ** 2
        by_flow += weights.reverse_flow * (excess.reverse_flow > 0) * excess.reverse_by_p**2
        by_voltage = weights.low_voltage * (excess.low_voltage > 0) + weights.high_voltage * (excess.high_voltage > 0)
        return by_flow, by_voltage * equations.level**2

    def _newton_step(
        self, feeder: int, slots: Flags, curtailed: Floats, slope: Floats, by_flow: Floats, by_voltage: Floats
    ) -> None:
        """Moves `curtailed` at one feeder."""
        market, span = self._market, self._market.feeders.spans[feeder]
        units, paths, drops = market.sensitivities[feeder]
        cells = units[:, None], np.flatnonzero(slots)
        share, available = curtailed[cells].T, self._window.available[cells].T
        hessian = (paths.T * by_flow[span, slots].T[:, None]) @ paths
        hessian += (drops.T * by_voltage[span, slots].T[:, None]) @ drops
        hessian = hessian * available[:, None] * available[:, :, None]
        hessian += np.diag(2 * market.renewables.curtailment_cost[units])
        at_zero = slope[cells].T - (hessian @ share[:, :, None])[:, :, 0]
        curtailed[cells] = solve_boxes(hessian, at_zero, np.zeros_like(share), np.ones_like(share), share).T
