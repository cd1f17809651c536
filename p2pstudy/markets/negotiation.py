"""What negotiations share: counting rounds, keeping their residuals, and saying how they ended."""

from collections.abc import Iterator
from typing import Any, Literal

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

Cycle = Literal["", "zigzag", "swing"]
"""A zigzag comes back within a few rounds, because the steps are too long. A swing takes hundreds."""

CYCLE_WINDOW = 100  # states in which a cycle is looked for
CYCLE_STRIDES = (1, 10, 100)  # rounds between those states, so that slow cycles show too
LEAST_PROGRESS = 0.85  # residuals that fall less in a window would need a hundred windows to reach the tolerance
MOST_DAMPINGS = 8  # more would only make it creep


class Rounds:
    """Yields 1, 2, ... until both residuals are within `tolerance` of the typical `power` and `price`."""

    def __init__(self, most: int, tolerance: float, power: float, price: float) -> None:
        self._most, self._tolerance, self._scale = most, tolerance, np.array([power, price])
        self._residuals: list[tuple[float, float]] = []
        self.converged = False
        self._dampings = self._damped_at = 0
        self._watched = {stride: list[Floats]() for stride in CYCLE_STRIDES}

    def __iter__(self) -> Iterator[int]:
        while len(self._residuals) < self._most and not self.converged:
            yield len(self._residuals) + 1
            if not np.isfinite(self._residuals[-1]).all():
                return

    def record(self, primal: float, dual: float) -> None:
        self._residuals.append((primal, dual))
        self.converged = bool(primal <= self._tolerance * self._scale[0] and dual <= self._tolerance * self._scale[1])

    def cycling(self, state: Floats) -> Cycle:
        """Says whether the rounds go in a circle, and how. If so, the caller should damp them.

        Give it what is being negotiated, such as the powers, once in each round.
        """
        state = np.array(state, float).ravel()
        for stride, states in self._watched.items():
            if len(self._residuals) % stride == 0:
                states.append(state)
            if len(states) < CYCLE_WINDOW:
                continue
            found = self._stalled(stride * CYCLE_WINDOW) and _goes_round(np.array(states), self._tolerance)
            states.clear()
            if found and self._dampings < MOST_DAMPINGS:
                self._dampings, self._damped_at = self._dampings + 1, len(self._residuals)
                note_retry("the negotiation went in a circle, so it was damped")
                return "zigzag" if stride == 1 else "swing"
        return ""

    def _stalled(self, window: int) -> bool:
        """Whether the residuals of each of the last two windows of rounds were hardly below those of the one before."""
        if len(self._residuals) - self._damped_at < 3 * window:
            return False
        worst = (np.array(self._residuals[-3 * window :]) / self._scale).reshape(3, -1).max(axis=1)
        return bool((worst[1:] > LEAST_PROGRESS * worst[:-1]).all())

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
            remedy = "it goes in a circle however it is damped, so use method central"
        return {"status": "not_converged", "message": f"{found}, over the tolerance of {self._tolerance:g}; {remedy}"}


def _goes_round(states: Floats, tolerance: float) -> bool:
    """Whether the states keep moving, and yet end near where they began."""
    path = np.linalg.norm(np.diff(states, axis=0), axis=1).sum()
    moving = path > len(states) * tolerance * np.abs(states).max()
    return bool(moving and np.linalg.norm(states[-1] - states[0]) < 0.1 * path)


def balanced_penalty(penalty: float, number: int, rounds: Rounds) -> float:
    """ADMM's penalty, doubled or halved to keep its residuals alike. It changes ever more rarely, so ADMM converges."""
    if number % (20 * 2 ** (number // 500)):
        return penalty
    primal, dual = rounds.relative(20)
    return penalty * (2.0 if primal > 5 * dual else 0.5 if dual > 5 * primal else 1.0)
