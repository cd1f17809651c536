"""Schedulable consumers: each weighs its bill against its comfort over the window, and all are solved at once."""

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.flexibility.end_state import answer_with_energy_due
from p2pstudy.markets.flexibility.fast.box_qp import solve_boxes
from p2pstudy.markets.flexibility.model import ConsumerAnswer, FlexibilityCase, Window


class Schedules:
    """All schedules over one window. The unknown is each consumer's use less 1, and its state is affine in that."""

    def __init__(self, market: FlexibilityCase, window: Window) -> None:
        self._own = own = market.schedulable
        count, steps = len(own), np.arange(window.width)
        self.baseline = market.consumers.demand[:count, None] * window.factor[:count]
        self._comfort, self._steadiness = own.comfort[:, window.slots], own.steadiness[:, window.slots]
        kept = own.retention[:, None] ** steps
        memory = kept[:, np.abs(steps[:, None] - steps)] * (steps[:, None] >= steps)
        pushes = window.disturbance + (own.gain + own.drift - (1 - own.retention) * own.set_point)[:, None]
        pushes[:, 0] += own.retention * (window.state[:count] - own.set_point)
        self._idle_error = memory @ pushes[:, :, None]
        self._effect = memory * own.gain[:, None, None]
        weighted = 2 * self._effect.mT * self._comfort[:, None, :]
        self._hessian = weighted @ self._effect
        self._hessian[:, steps, steps] += 2 * self._steadiness
        self._slope = (weighted @ self._idle_error)[:, :, 0]
        self._low, self._high = (np.repeat(use[:, None] - 1, len(steps), 1) for use in (own.use_min, own.use_max))
        self._change, self._shadow = np.zeros_like(self.baseline), np.zeros(count)
        self._due = None if window.due is None else window.due[:count]

    def answer(self, prices: Floats) -> ConsumerAnswer:
        if self._due is None:
            return self._unbound(prices)
        # Beyond this shadow price the bill outweighs any discomfort, and every use is at a bound.
        widest = np.maximum(np.abs(self._low), np.abs(self._high))
        steepest = np.abs(self._slope) + (np.abs(self._hessian) @ widest[:, :, None])[:, :, 0]
        reach = (np.abs(prices) + steepest / np.where(self.baseline > 0, self.baseline, np.inf)).max(axis=1)
        found, self._shadow = answer_with_energy_due(self._unbound, prices, self._due, reach, self._shadow)
        return found

    def _unbound(self, prices: Floats) -> ConsumerAnswer:
        """The answer of consumers who owe no energy."""
        slope = self._slope + prices * self.baseline
        self._change = change = solve_boxes(self._hessian, slope, self._low, self._high, self._change)
        error = (self._idle_error + self._effect @ change[:, :, None])[:, :, 0]
        discomfort = self._comfort * error**2 + self._steadiness * change**2
        return ConsumerAnswer(self.baseline * (1 + change), discomfort, self._own.set_point[:, None] + error)
