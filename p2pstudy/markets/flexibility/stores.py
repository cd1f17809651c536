"""The flexibility function of Junker et al. (Applied Energy 275, 115096): how a store of energy answers prices."""

from collections.abc import Sequence

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.flexibility.model import ConsumerAnswer, NonSchedulable
from p2pstudy.markets.flexibility.settings import FlexibilityFunction


def _published(seconds: float, k: float, f: list[float], g: list[float], sigma: float, knots: list[float]) -> dict:
    curves = {"state_curve": f, "price_weights": g, "knots": knots}
    return {"hours": seconds / 3600, "steepness": k, "sigma": 60 * sigma, **curves}


# Their Table 3, which counts in seconds. The knots are not published: these are fitted to the curves of their Fig. 3.
_TABLE = {
    "water_tower": (12720, 2.1, [-0.07, 0.88, -0.88, 1], [0.55, 0.08, 0.25, 0.12, 0.01], 0.00145),
    "building_1": (3339, 1.5, [-0.5, 0, 0.47, 0.53], [0.21, 0.71, 0, 0, 0.08], 0.00231),
    "building_2": (2525, 1.32, [0.5, 0.28, -0.28, 1], [0.69, 0.19, 0.07, 0.05, 0], 0.00121),
    "building_3": (1927, 1.51, [0.5, 0, 0.6, 1], [0.8, 0.06, 0.05, 0.08, 0], 0.00189),
}
_KNOTS = {
    "water_tower": [0.386, 0.452, 0.525, 0.606],
    "building_1": [0.102, 0.102, 0.252, 0.633],
    "building_2": [0.098, 0.105, 0.256, 0.622],
    "building_3": [0.097, 0.107, 0.296, 0.621],
}
PUBLISHED = {name: FlexibilityFunction(**_published(*row, _KNOTS[name])) for name, row in _TABLE.items()}


def non_schedulable(functions: Sequence[FlexibilityFunction], **own: Floats) -> NonSchedulable:
    """A consumer for each of `functions`; `own` are the fields that a function does not have."""
    widths = {"state_curve": (4,), "price_weights": (5,), "knots": (4,)}
    shared = {
        name: np.array([getattr(function, name) for function in functions], float).reshape(-1, *widths.get(name, ()))
        for name in FlexibilityFunction.model_fields
    }
    return NonSchedulable(**own, **shared)


class PriceCurve:
    """The curve g, which falls from 1 to -1 as the scaled price goes from 0 to 1. Its I-splines sum triangles."""

    def __init__(self, stores: NonSchedulable) -> None:
        corners = np.pad(stores.knots, ((0, 0), (1, 2)), constant_values=(0, 1)).T[:, :, None]
        self._start, self._peak, self._end = corners[:-2], corners[1:-1], corners[2:]
        weights = (stores.price_weights / stores.price_weights.sum(axis=1, keepdims=True)).T[:, :, None]
        height = 2 * weights / (self._end - self._start)
        self._rise, self._fall = (
            np.divide(height, side, np.zeros_like(side), where=side > 0)
            for side in (self._peak - self._start, self._end - self._peak)
        )

    def __call__(self, scaled: Floats) -> Floats:
        risen = np.minimum(np.maximum(scaled, self._start), self._peak) - self._start
        left = self._end - np.minimum(np.maximum(scaled, self._peak), self._end)
        return 1 - (self._rise * risen**2 + self._fall * ((self._end - self._peak) ** 2 - left**2)).sum(axis=0)

    def zero(self) -> Floats:
        """The scaled price that neither attracts nor repels each consumer."""
        scaled = np.full((self._start.shape[1], 1), 0.5)
        for halving in range(2, 40):
            scaled += np.sign(self(scaled)) / 2**halving
        return scaled[:, 0]


class Stores:
    """Non-schedulable consumers, whose forecasts follow the drift of their flexibility functions."""

    def __init__(self, stores: NonSchedulable, steps: int) -> None:
        self._stores, self._steps, self._price_curve = stores, steps, PriceCurve(stores)
        self._bend, *shape = stores.state_curve.T.copy()
        self._shape = [coefficient * stores.steepness / 2 for coefficient in shape]

    def state_response(self, level: Floats) -> Floats:
        """The curve f times k/2, at a level that runs from -1 (empty) to 1 (full)."""
        square, (constant, second, sixth) = level * level, self._shape
        return (self._bend - self._bend * square - level) * (constant + square * (second + sixth * square * square))

    def answer(self, prices: Floats, baseline: Floats, state: Floats) -> ConsumerAnswer:
        stores = self._stores
        if not len(stores):
            return ConsumerAnswer(baseline, baseline, baseline)
        scaled = (prices - stores.price_low[:, None]) / (stores.price_high - stores.price_low)[:, None]
        pulls = self._price_curve(scaled).T * (stores.steepness / 2)
        share, pace = np.minimum(baseline.T / stores.capacity, 1), 2 * stores.reach / stores.hours / self._steps
        # Arrays, because numpy is slower with plain numbers, and this loop is the market's hottest.
        full, empty, none = np.ones_like(state), -np.ones_like(state), np.zeros_like(state)
        levels = [level := 2 * state - 1]
        for pull, up, down in zip(pulls, pace * (1 - share), pace * share, strict=True):
            extra = up - down
            for _ in range(self._steps):
                wish = np.tanh(self.state_response(level) + pull)
                level = np.minimum(np.maximum(level + down * wish + extra * np.maximum(wish, none), empty), full)
            levels.append(level)
        states = (np.array(levels).T + 1) / 2
        stored = (stores.capacity * stores.hours)[:, None] * (states[:, 1:] - states[:, :-1])
        return ConsumerAnswer(baseline + stored, np.zeros_like(baseline), states[:, 1:])
