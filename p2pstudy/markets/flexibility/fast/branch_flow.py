"""The branch-flow equations of every feeder and slot at once: a sweep for the flows, and its adjoint for the prices."""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.grid.balanced.radial import Tree
from p2pstudy.markets.flexibility.model import FeederFlows, FlexibilityCase, PriceTerms, Window, reverse_limit

MOST_ROUNDS = 200
TINY = 1e-30  # MVA squared; it keeps the derivatives of a flow of 0 finite
FLOW_ACCURACY = 1e-11  # MW
PRICE_ACCURACY = 1e-10  # relative to the price of losses
COLLAPSE_HALVINGS = 10  # they find the demand that a feeder can carry to a thousandth


@dataclass(frozen=True)
class LimitExcess:
    """How far each bus and line is past each limit, in the terms of its penalty."""

    low_voltage: Floats
    high_voltage: Floats
    current: Floats
    reverse_flow: Floats
    reverse_by_p: Floats  # the derivatives of `reverse_flow` by the line's lossless flows
    reverse_by_q: Floats


@dataclass(frozen=True)
class DsoMarginals:
    """What the DSO's cost gains per unit of demand at each bus, beyond the system price, and of squared current."""

    p: Floats
    q: Floats
    current: Floats  # the cone's multiplier: where none is below 0, the relaxation is exact
    settled: Flags


class BranchFlow:
    """The equations of a tree over `width` slots."""

    def __init__(self, tree: Tree, terms: PriceTerms, width: int) -> None:
        def wide(values: Floats) -> Floats:  # numpy is several times slower at broadcasting a column
            return np.repeat(values[:, None], width, axis=1)

        self.tree, self.weights = tree, terms.penalties
        self.r, self.x, self.g, self.b = wide(tree.r), wide(tree.x), wide(tree.shunt.real), wide(tree.shunt.imag)
        self.level = wide(np.abs(tree.no_load) ** 2)
        self.per_current = wide(1 / tree.rated_current**2)
        self._per_reverse = wide(1 / reverse_limit(tree))
        self._floor, self._ceiling = wide(tree.v_min**2), wide(tree.v_max**2)
        self._z2, self._twice = self.r**2 + self.x**2, (2 * self.r, 2 * self.x)
        self._z, self._has_shunts = np.sqrt(self._z2), tree.shunt.any()

    def sweep(self, p: Floats, q: Floats, start: FeederFlows | None = None) -> tuple[FeederFlows, Flags]:
        """The flows for net demands by bus, and where they have settled."""
        (_, below, above), r, x, (twice_r, twice_x) = self.tree.sums, self.r, self.x, self._twice
        current, voltage = (start.current, start.voltage) if start else (np.zeros_like(p), np.ones_like(p))
        for _ in range(MOST_ROUNDS):
            own_p, own_q = (p + self.g * voltage, q - self.b * voltage) if self._has_shunts else (p, q)
            sent_p, sent_q = below(own_p + r * current), below(own_q + x * current)
            voltage = 1 - above(twice_r * sent_p + twice_x * sent_q - self._z2 * current)
            before, current = current, (sent_p * sent_p + sent_q * sent_q) / voltage.take(self.tree.parent, axis=0)
            change = self._z * np.abs(current - before)
            if not np.count_nonzero(change > FLOW_ACCURACY):
                break
        return FeederFlows(sent_p, sent_q, current, voltage), (change <= FLOW_ACCURACY) & (voltage > 0)

    def excess(self, p: Floats, q: Floats, flows: FeederFlows, may_reverse: Flags) -> LimitExcess:
        """Upper voltage and reverse flow are limited as they would be without losses, which burning cannot relieve."""
        (_, below, above), (twice_r, twice_x) = self.tree.sums, self._twice
        lossless_p, lossless_q = below(p + self.g), below(q - self.b)
        lossless_voltage = 1 - above(twice_r * lossless_p + twice_x * lossless_q)
        back, per_limit = np.minimum(lossless_p, 0), self._per_reverse * may_reverse
        apparent = np.sqrt(back * back + lossless_q * lossless_q + TINY)
        return LimitExcess(
            low_voltage=np.maximum(self._floor - self.level * flows.voltage, 0),
            high_voltage=np.maximum(self.level * lossless_voltage - self._ceiling, 0),
            current=np.maximum(flows.current * self.per_current - 1, 0),
            reverse_flow=np.maximum(apparent * per_limit - 1, 0),
            reverse_by_p=per_limit * back / apparent,
            reverse_by_q=per_limit * lossless_q / apparent,
        )

    def penalties(self, excess: LimitExcess) -> tuple[Floats, Floats]:
        """The penalties for voltages and for lines, by slot."""
        weights = self.weights
        voltages = weights.low_voltage * excess.low_voltage**2 + weights.high_voltage * excess.high_voltage**2
        lines = weights.current * excess.current**2 + weights.reverse_flow * excess.reverse_flow**2
        return voltages.sum(axis=0) / 2, lines.sum(axis=0) / 2

    def adjoint(
        self, flows: FeederFlows, excess: LimitExcess, loss_price: Floats, start: DsoMarginals | None = None
    ) -> DsoMarginals:
        (children, below, above), weights, r, x = self.tree.sums, self.weights, self.r, self.x
        sending, (twice_r, twice_x) = flows.voltage.take(self.tree.parent, axis=0), self._twice
        per_p, per_q, per_voltage = 2 * flows.p / sending, 2 * flows.q / sending, flows.current / sending
        direct = loss_price * r + weights.current * excess.current * self.per_current
        sagging = weights.low_voltage * excess.low_voltage * self.level - loss_price * self.g
        by_current, by_p, by_q = start.current if start else direct, np.zeros_like(r), np.zeros_like(r)
        accuracy = PRICE_ACCURACY * (loss_price * self._z + direct)
        for _ in range(MOST_ROUNDS):
            own = sagging - self.g * by_p + self.b * by_q if self._has_shunts else sagging
            by_drop = below(own + children(by_current * per_voltage))
            by_p, by_q = above(twice_r * by_drop + by_current * per_p), above(twice_x * by_drop + by_current * per_q)
            before, by_current = by_current, direct + r * by_p + x * by_q - self._z2 * by_drop
            change = np.abs(by_current - before)
            if not np.count_nonzero(change > accuracy):
                break
        if excess.high_voltage.any() or excess.reverse_flow.any():
            swelling = weights.high_voltage * below(excess.high_voltage * self.level)
            reversing = weights.reverse_flow * excess.reverse_flow
            by_p = by_p + above(reversing * excess.reverse_by_p - twice_r * swelling)
            by_q = by_q + above(reversing * excess.reverse_by_q - twice_x * swelling)
        return DsoMarginals(by_p, by_q, by_current, change <= accuracy)

    def losses(self, flows: FeederFlows) -> Floats:
        return (self.r * flows.current + self.g * flows.voltage).sum(axis=0)

    def cone_gap(self, flows: FeederFlows) -> Floats:
        """The loss on each line that its flow does not explain."""
        return self.r * (flows.current - (flows.p**2 + flows.q**2) / flows.voltage[self.tree.parent])


def voltage_collapse(market: FlexibilityCase, window: Window, p: Floats, q: Floats) -> Infeasible | None:
    """Names the feeder and slot that fall furthest short of carrying these demands, if any does.

    Limits are penalties, so that is the only way in which this market can be infeasible.
    """
    feeders, equations = market.feeders, BranchFlow(market.feeders.tree, market.terms, window.width)
    starts, output = [span.start for span in feeders.spans], market.renewables_at @ window.available
    carried = np.zeros((len(starts), window.width))
    with np.errstate(all="ignore"):
        for halving in range(1, COLLAPSE_HALVINGS + 1):
            share = (carried + 0.5**halving)[feeders.grid.buses.operator]
            _, settled = equations.sweep(share * p - np.minimum(output, np.maximum(p, 0)), share * q)
            carried += 0.5**halving * np.logical_and.reduceat(settled, starts)
    feeder, slot = divmod(int(carried.argmin()), window.width)
    if carried.min() >= 1 - 0.5**COLLAPSE_HALVINGS:
        return None
    demand = f"{p[feeders.spans[feeder], slot].sum() * market.per_mw:.4g} {market.power_unit}"
    return Infeasible(
        f"feeder {feeders.grid.operators[feeder]} cannot carry its demand of {demand} in slot {window.slot + slot} at "
        f"any voltage; it could with {100 * (1 - carried.min()):.3g} % less"
    )
