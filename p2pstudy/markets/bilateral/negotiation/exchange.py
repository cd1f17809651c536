"""A negotiation: rounds among the peers, after each of which the operator announces its charges."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.bilateral.model import BilateralClearing, BilateralMarket, Charges, Costs
from p2pstudy.markets.bilateral.negotiation.admm import AdmmPeers
from p2pstudy.markets.bilateral.negotiation.consensus import ConsensusPeers
from p2pstudy.markets.bilateral.negotiation.dual_ascent import PostedPrices, has_unique_answers
from p2pstudy.markets.charges.operator import GridOperator, LimitRows
from p2pstudy.markets.negotiation import Cycle, Rounds, balanced_penalty

LEAST_LOSS_STEP = 0.01
NO_MOVE = 1e-9  # of the typical price: a charge that moves by less shows only the power flow's last digits
RIDGE = 1e-5  # limits along one feeder answer almost alike, so the matrix of their answers is nearly singular
NO_GRADIENT = 1e-12  # of a limit that no agent can move


@dataclass(frozen=True)
class OperatorSteps:
    """The shares of the way by which the operator moves its two charges in a round.

    It announces the violation charge `ahead` steps further. Peers with linear costs go on moving for as long as a
    charge is off, and would otherwise swing around the limit.
    """

    loss: float
    violation: float
    ahead: float = 0.0
    patience: int = 0  # the first rounds, in which a cycle is the peers' own and dies down unaided


_STEPS = {
    PostedPrices: OperatorSteps(0.5, 0.5),
    AdmmPeers: OperatorSteps(0.05, 0.5, ahead=3.0),
    ConsensusPeers: OperatorSteps(0.05, 0.05, patience=3000),
}


class NegotiatingPeers(Protocol):
    volume: Floats  # sellers by buyers, as requested in the last round
    price: Floats  # by agent

    @property
    def responsiveness(self) -> Floats:
        """By agent: how far its power can move per unit of charge."""

    def round(self, number: int, costs: Costs) -> tuple[float, float]:
        """One exchange; returns its residuals, a power and a price."""


def negotiate(market: BilateralMarket, operator: GridOperator | None, fixed: float) -> BilateralClearing:
    settings, peers = market.settings, _peers(market)
    rounds = Rounds(settings.max_iterations, settings.tolerance, market.size.max(), market.price_scale)
    steps = _STEPS[type(peers)]
    announcer = _Announcer(market, fixed, steps)
    with np.errstate(over="ignore", invalid="ignore"):
        for number in rounds:
            charges = announcer.charges
            residuals = np.array(peers.round(number, market.costs(charges)))
            p = market.net(peers.volume.sum(axis=1), peers.volume.sum(axis=0))
            if operator and settings.follows_the_grid:
                residuals = np.maximum(residuals, announcer.update(operator, p, peers.responsiveness))
            rounds.record(*residuals)
            # Under fixed charges the peers' own steps settle; it is the operator's answers that can close a circle.
            if settings.follows_the_grid and number > steps.patience and (cycle := rounds.cycling(p)):
                announcer.damp(cycle)
                if isinstance(peers, AdmmPeers):
                    peers.penalty *= 2  # so that they follow the charges more slowly
            if isinstance(peers, AdmmPeers) and not settings.follows_the_grid:
                peers.penalty = balanced_penalty(peers.penalty, number, rounds)
    history = rounds.table()
    return BilateralClearing(p, peers.price, peers.volume, charges=charges, iterations=history, **rounds.verdict())


def _peers(market: BilateralMarket) -> NegotiatingPeers:
    if market.settings.method == "consensus":
        return ConsensusPeers(market)
    if market.settings.method == "dual_ascent" and has_unique_answers(market):
        return PostedPrices(market)
    return AdmmPeers(market)


class _Announcer:
    """Moves the charges a share of the way that would settle them if the peers answered at once and in full."""

    def __init__(self, market: BilateralMarket, fixed: float, steps: OperatorSteps) -> None:
        self.charges, self._market, self._steps = Charges(fixed=fixed), market, steps
        self._multipliers: dict[int, float] = {}
        self._loss_gap, self._violation = np.zeros((2, len(market.agents)))

    def damp(self, cycle: Cycle) -> None:
        """A swing needs a charge that looks further ahead, where peers can bear that, and a zigzag shorter steps."""
        steps = self._steps
        if cycle == "swing" and steps.ahead:
            self._steps = replace(steps, ahead=3 * steps.ahead)
        else:
            self._steps = replace(steps, violation=steps.violation / 2)

    def update(self, operator: GridOperator, p: Floats, responsiveness: Floats) -> tuple[float, float]:
        """Returns the worst violation as a power, and how far the charges are from rest."""
        found, old, market = operator.assess(p), self.charges, self._market
        gap, equal_gap = found.loss - old.loss, found.loss_equal - old.loss_equal
        overshoots = gap @ self._loss_gap < -0.8 * (self._loss_gap @ self._loss_gap)
        if overshoots and np.abs(gap).max() > NO_MOVE * market.price_scale and self._steps.loss > LEAST_LOSS_STEP:
            self._steps = replace(self._steps, loss=max(self._steps.loss / 2, LEAST_LOSS_STEP))
        self._loss_gap, steps = gap, self._steps
        violation, announced, worst = self._violation_charge(found.rows, found.p, responsiveness)
        step, self._violation = violation - self._violation, violation
        loss, equal = old.loss + steps.loss * gap, old.loss_equal + steps.loss * equal_gap
        self.charges = Charges(loss, equal, announced, old.fixed, last=p)
        move = np.abs(gap).max() + abs(equal_gap) + np.abs(step).max() / steps.violation
        has_no_flow = found.p is not p  # early requests can be too large to have a power flow
        return max(worst, market.size.max() * has_no_flow), move

    def _violation_charge(
        self, rows: LimitRows | None, p: Floats, responsiveness: Floats
    ) -> tuple[Floats, Floats, float]:
        """Takes a projected ascent step on the limits' multipliers.

        It returns the charge, the charge to announce, and the worst violation as a power.

        Limits along a feeder move together, so steps taken one by one must be tiny. This one is scaled by how all
        the watched rows answer to all their multipliers, which makes it independent of the feeder and its units.
        """
        from scipy.optimize import nnls

        if rows is None:
            return np.zeros(len(p)), np.zeros(len(p)), 0.0
        length = np.sqrt(rows.gradient**2 @ responsiveness)
        length = np.where(length > 0, length, np.inf)
        gradient, excess = rows.gradient / length[:, None], rows.gradient @ p - rows.bound
        root = np.linalg.cholesky((gradient * responsiveness) @ gradient.T + RIDGE * np.eye(len(length)))
        before = np.array([self._multipliers.get(row, 0.0) for row in rows.watched.tolist()])
        before *= np.where(np.isfinite(length), length, 0)
        wanted = root.T @ before + np.linalg.solve(root, self._steps.violation * excess / length)
        after, _ = nnls(root.T, wanted, maxiter=100 * len(length))
        self._multipliers = dict(zip(rows.watched.tolist(), (after / length).tolist(), strict=True))
        as_power = excess / np.maximum(np.abs(rows.gradient).max(axis=1), NO_GRADIENT)
        ahead = after + self._steps.ahead * (after - before)
        return after @ gradient, ahead @ gradient, max(as_power.max(), 0.0)
