"""What negotiations share: counting rounds, keeping their residuals, and saying how they ended."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from p2pstudy.base.columns import POWER, PRICE, Catalogue, Column, count

NEGOTIATION_COLUMNS: Catalogue = {
    "runs": {"iterations": count("Rounds of the negotiation, or passes of the solver")},
    "iterations": {
        "iteration": count("The round, from 1"),
        "primal_residual": Column(POWER, "The widest disagreement on a quantity"),
        "dual_residual": Column(PRICE, "The largest movement still under way, as a price"),
    },
}


class Rounds:
    """Yields 1, 2, ... until both residuals are within `tolerance` of the typical `power` and `price`."""

    def __init__(self, most: int, tolerance: float, power: float, price: float) -> None:
        self._most, self._tolerance, self._scale = most, tolerance, np.array([power, price])
        self._residuals: list[tuple[float, float]] = []
        self.converged = False

    def __iter__(self) -> Iterator[int]:
        while len(self._residuals) < self._most and not self.converged:
            yield len(self._residuals) + 1
            if not np.isfinite(self._residuals[-1]).all():
                return

    def record(self, primal: float, dual: float) -> None:
        self._residuals.append((primal, dual))
        self.converged = bool(primal <= self._tolerance * self._scale[0] and dual <= self._tolerance * self._scale[1])

    def relative(self, last: int) -> tuple[float, float]:
        """The two residuals over their scales, as means of the last rounds."""
        primal, dual = np.mean(self._residuals[-last:], axis=0) / self._scale
        return primal, dual

    def table(self) -> dict[str, Any]:
        primal, dual = np.array(self._residuals).T
        return {"iteration": np.arange(1, len(primal) + 1), "primal_residual": primal, "dual_residual": dual}

    def verdict(self) -> dict[str, Any]:
        """`status` and `message`."""
        if self.converged:
            return {"status": "ok", "message": ""}
        found = f"after {len(self._residuals)} rounds the residuals are {max(self.relative(1)):.2g} of their scale"
        remedy = "raise market.max_iterations or market.tolerance, or use method central"
        return {"status": "not_converged", "message": f"{found}, over the tolerance of {self._tolerance:g}; {remedy}"}


def balanced_penalty(penalty: float, number: int, rounds: Rounds) -> float:
    """ADMM's penalty, doubled or halved to keep its residuals alike. It changes ever more rarely, so ADMM converges."""
    if number % (20 * 2 ** (number // 500)):
        return penalty
    primal, dual = rounds.relative(20)
    return penalty * (2.0 if primal > 5 * dual else 0.5 if dual > 5 * primal else 1.0)
