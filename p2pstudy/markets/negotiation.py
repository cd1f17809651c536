"""What negotiations share: counting rounds, keeping their residuals, and saying how they ended."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from p2pstudy.base.columns import POWER, PRICE, Catalogue, Column, count
from p2pstudy.base.frozen import Floats
from p2pstudy.base.input_log import note_retry

NEGOTIATION_COLUMNS: Catalogue = {
    "runs": {"iterations": count("Rounds of the negotiation, or clearings until the charges settled", "rounds")},
    "iterations": {
        "iteration": count("The round, from 1"),
        "primal_residual": Column(POWER, "The widest disagreement on a quantity"),
        "dual_residual": Column(PRICE, "The largest movement still under way, as a price"),
    },
}

CYCLE_WINDOW = 100  # rounds over which a negotiation is watched for a cycle
MOST_DAMPINGS = 8  # each halves the steps, so more would only make it creep


class Rounds:
    """Yields 1, 2, ... until both residuals are within `tolerance` of the typical `power` and `price`."""

    def __init__(self, most: int, tolerance: float, power: float, price: float) -> None:
        self._most, self._tolerance, self._scale = most, tolerance, np.array([power, price])
        self._residuals: list[tuple[float, float]] = []
        self.converged = False
        self._dampings, self._watched = 0, list[Floats]()
        self._last_path = np.inf

    def __iter__(self) -> Iterator[int]:
        while len(self._residuals) < self._most and not self.converged:
            yield len(self._residuals) + 1
            if not np.isfinite(self._residuals[-1]).all():
                return

    def record(self, primal: float, dual: float) -> None:
        self._residuals.append((primal, dual))
        self.converged = bool(primal <= self._tolerance * self._scale[0] and dual <= self._tolerance * self._scale[1])

    def cycling(self, state: Floats) -> bool:
        """Whether the rounds go in a circle, in which case the caller should halve its steps.

        Give it what is being negotiated, such as the powers, once in each round. A cycle is a way that leads back to
        where it began, and that is hardly shorter than it was in the rounds before. A zigzag, in which each move
        undoes the last, counts even if it slowly fades, since shorter steps end it at once.
        """
        self._watched.append(np.array(state, float).ravel())
        if len(self._watched) < CYCLE_WINDOW:
            return False
        states, self._watched = np.array(self._watched), []
        moves = np.diff(states, axis=0)
        path, before = np.linalg.norm(moves, axis=1).sum(), self._last_path
        zigzags = np.vdot(moves[1:], moves[:-1]) < -0.5 * np.vdot(moves, moves)
        returns = np.linalg.norm(states[-1] - states[0]) < 0.1 * path
        in_a_circle = returns and path > (0.3 if zigzags else 0.95) * before
        moving = path > CYCLE_WINDOW * self._tolerance * np.abs(states).max()
        if not (in_a_circle and moving) or self._dampings == MOST_DAMPINGS:
            self._last_path = path
            return False
        self._dampings, self._last_path = self._dampings + 1, np.inf
        note_retry("the negotiation went in a circle, so its steps were shortened")
        return True

    def relative(self, last: int) -> tuple[float, float]:
        """The two residuals over their scales, as means of the last rounds."""
        primal, dual = np.mean(self._residuals[-last:], axis=0) / self._scale
        return primal, dual

    def table(self) -> dict[str, Any]:
        """The columns of `iterations`."""
        primal, dual = np.array(self._residuals).T
        return {"iteration": np.arange(1, len(primal) + 1), "primal_residual": primal, "dual_residual": dual}

    def verdict(self) -> dict[str, Any]:
        """How the negotiation ended, as a `status` and a `message`."""
        if self.converged:
            return {"status": "ok", "message": ""}
        found = f"after {len(self._residuals)} rounds the residuals are {max(self.relative(1)):.2g} of their scale"
        remedy = "raise market.max_iterations or market.tolerance, or use method central"
        if self._dampings == MOST_DAMPINGS:
            remedy = "it goes in a circle even with short steps, so use method central"
        return {"status": "not_converged", "message": f"{found}, over the tolerance of {self._tolerance:g}; {remedy}"}


def balanced_penalty(penalty: float, number: int, rounds: Rounds) -> float:
    """ADMM's penalty, doubled or halved to keep its residuals alike. It changes ever more rarely, so ADMM converges."""
    if number % (20 * 2 ** (number // 500)):
        return penalty
    primal, dual = rounds.relative(20)
    return penalty * (2.0 if primal > 5 * dual else 0.5 if dual > 5 * primal else 1.0)
