"""A negotiation: rounds among the peers, after each of which the operator announces its charges."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.bilateral.admm import Admm
from p2pstudy.markets.bilateral.consensus import Consensus
from p2pstudy.markets.bilateral.dual_ascent import DualAscent, has_unique_answers
from p2pstudy.markets.bilateral.model import Charges, Clearing, Costs, Market
from p2pstudy.markets.bilateral.operator import Look, Operator
from p2pstudy.markets.negotiation import Rounds, balanced_penalty

_TEMPOS = {DualAscent: (0.5, 0.5, 0.0), Admm: (0.05, 0.5, 3.0), Consensus: (0.05, 0.05, 0.0)}
"""The operator's `loss_pace`, `pace` and `lead` beside each kind of peers."""


class Peers(Protocol):
    volume: Floats  # sellers by buyers, as requested in the last round
    price: Floats  # by agent

    @property
    def responsiveness(self) -> Floats:
        """By agent: how far its power can move per unit of charge."""

    def round(self, number: int, costs: Costs) -> tuple[float, float]:
        """One exchange; returns its residuals, a power and a price."""


def negotiate(market: Market, operator: Operator | None, fixed: float) -> Clearing:
    settings = market.settings
    posted_prices = settings.method == "dual_ascent" and has_unique_answers(market)
    peers: Peers = (
        Consensus(market) if settings.method == "consensus" else DualAscent(market) if posted_prices else Admm(market)
    )
    rounds = Rounds(settings.max_iterations, settings.tolerance, market.size.max(), market.price_scale)
    announcer = _Announcer(market, fixed, *_TEMPOS[type(peers)])
    p = np.zeros(len(market.agents))
    with np.errstate(over="ignore", invalid="ignore"):
        for number in rounds:
            charges = announcer.charges
            residuals = np.array(peers.round(number, market.costs(charges, p)))
            p = market.net(peers.volume.sum(axis=1), peers.volume.sum(axis=0))
            if operator and settings.follows_the_grid:
                residuals = np.maximum(residuals, announcer.update(operator, p, peers.responsiveness))
            rounds.record(*residuals)
            if isinstance(peers, Admm) and not settings.follows_the_grid:
                peers.penalty = balanced_penalty(peers.penalty, number, rounds)
    return Clearing(p, peers.price, peers.volume, charges=charges, iterations=rounds.table(), **rounds.verdict())


class _Announcer:
    """Moves the charges a share of the way that would settle them if the peers answered at once and in full.

    The violation charge is announced `lead` steps ahead. Peers with linear costs go on moving for as long as a charge
    is off, and would otherwise swing around the limit.
    """

    def __init__(self, market: Market, fixed: float, loss_pace: float, pace: float, lead: float) -> None:
        self.charges, self._market = Charges(fixed=fixed), market
        self._loss_pace, self._pace, self._lead = loss_pace, pace, lead
        self._multipliers: dict[int, float] = {}
        self._loss_gap, self._violation = np.zeros((2, len(market.agents)))

    def update(self, operator: Operator, p: Floats, responsiveness: Floats) -> tuple[float, float]:
        """Returns the worst violation as a power, and how far the charges are from rest."""
        look, scaled_back = operator.look(p), False
        while look is None:  # early requests can be too large to have a power flow
            p, scaled_back = np.nan_to_num(0.7 * p, posinf=0, neginf=0), True
            look = operator.look(p)
        old = self.charges
        gap, equal_gap = look.loss - old.loss, look.loss_equal - old.loss_equal
        if gap @ self._loss_gap < -0.8 * (self._loss_gap @ self._loss_gap) and np.abs(gap).max() > self._noise:
            self._loss_pace = max(self._loss_pace / 2, 0.01)  # it overshoots
        self._loss_gap = gap
        violation, worst = self._violation_charge(look, p, responsiveness)
        loss, equal = old.loss + self._loss_pace * gap, old.loss_equal + self._loss_pace * equal_gap
        step, self._violation = violation - self._violation, violation
        self.charges = replace(old, loss=loss, loss_equal=equal, violation=violation + self._lead * step)
        move = np.abs(gap).max() + abs(equal_gap) + np.abs(step).max() / self._pace
        return max(worst, self._market.size.max() * scaled_back), move

    @property
    def _noise(self) -> float:
        return 1e-9 * self._market.price_scale

    def _violation_charge(self, look: Look, p: Floats, responsiveness: Floats) -> tuple[Floats, float]:
        """A projected ascent step on the limits' multipliers.

        Limits along a feeder move together, so steps taken one by one must be tiny. This one is scaled by how all
        the watched rows answer to all their multipliers, which makes it independent of the feeder and its units.
        """
        from scipy.optimize import nnls

        if look.rows is None:
            return np.zeros(len(p)), 0.0
        length = np.sqrt(look.rows.gradient**2 @ responsiveness)
        length = np.where(length > 0, length, np.inf)
        gradient, excess = look.rows.gradient / length[:, None], look.rows.gradient @ p - look.rows.bound
        answer = (gradient * responsiveness) @ gradient.T + 1e-5 * np.eye(len(length))
        root = np.linalg.cholesky(answer)
        before = np.array([self._multipliers.get(row, 0.0) for row in look.watched.tolist()])
        before *= np.where(np.isfinite(length), length, 0)
        after, _ = nnls(
            root.T, root.T @ before + np.linalg.solve(root, self._pace * excess / length), maxiter=100 * len(length)
        )
        self._multipliers = dict(zip(look.watched.tolist(), (after / length).tolist(), strict=True))
        as_power = excess / np.maximum(np.abs(look.rows.gradient).max(axis=1), 1e-12)
        return after @ gradient, max(as_power.max(), 0.0)
