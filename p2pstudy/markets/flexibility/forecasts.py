"""Random draws, and forecasts that are revised before every slot but the first.

A draw depends on the seed, its purpose, the slot and the agent's `draw_index` alone. So the points of a sweep
over look-ahead, flexible buses or the size of an error live through the same day, and compare in pairs.
"""

from zlib import crc32

import numpy as np

from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.markets.flexibility.model import FlexibilityCase, Window
from p2pstudy.markets.flexibility.settings import ForecastNoise


def stream(seed: int, purpose: str, number: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, crc32(purpose.encode()), number])


def normals(seed: int, purpose: str, draw_index: Ints, width: int = 1, slot: int = 0) -> Floats:
    """Standard normal draws, with a row for each of `draw_index`."""
    return stream(seed, purpose, slot).standard_normal((draw_index.max(initial=0) + 1, width))[draw_index]


class Forecasts:
    """The forecasts of all remaining slots. That of the current slot is the truth."""

    def __init__(self, market: FlexibilityCase, noise: ForecastNoise) -> None:
        self._market, self._noise = market, noise
        consumers, count = market.consumers, len(market.schedulable)
        self._scheduling = consumers.draw_index[:count]
        self._storing = slice(count, count + len(market.non_schedulable))
        self._follows_load = (consumers.kind != "background")[:, None]
        self._fixed = (np.arange(len(consumers)) >= market.flexible.stop)[:, None]
        self._per_slot = np.sqrt(market.slot_hours)  # errors add up like a random walk, and their sizes are an hour's
        self._load = market.load_profile.copy()
        self._available = market.renewables.available.copy()
        self._disturbance = market.disturbance[:, None] * normals(
            market.seed, "disturbance", self._scheduling, market.slots
        )

    def revise(self, slot: int) -> None:
        noise, first = self._noise, self._market.load_profile[slot:]
        moved = self._load[slot:] + self._errors("load", np.zeros(1, np.intp), slot, noise.load)[0]
        low, high = np.minimum(first, noise.load_range[0]), np.maximum(first, noise.load_range[1])
        self._load[slot:] = np.clip(moved, low, high)
        draw_index = self._market.renewables.draw_index
        self._available[:, slot:] *= np.maximum(1 + self._errors("renewables", draw_index, slot, noise.renewables), 0)
        self._disturbance[:, slot:] *= 1 + self._errors("disturbances", self._scheduling, slot, noise.disturbance)

    def observed(self, slot: int, expected: Floats) -> Floats:
        """The flexible consumers' states as `slot` begins."""
        market, noise, state = self._market, self._noise, expected.copy()
        jolt, wander = normals(market.seed, "state", market.consumers.draw_index[self._storing], 2, slot).T
        level = state[self._storing]
        level = level + noise.diffusion * market.non_schedulable.sigma * level * (1 - level) * wander
        state[self._storing] = np.clip(level * (1 + noise.state * self._per_slot * jolt), 0, 1)
        return state

    def window(self, slot: int, look_ahead: int, state: Floats, dispatched: Floats | None) -> Window:
        market, slots = self._market, slice(slot, slot + look_ahead + 1)
        consumers, first = market.consumers, market.load_profile[slots]
        revision = np.divide(self._load[slots], first, np.ones(len(first)), where=first > 0)
        factor = consumers.profile[:, slots] * np.where(self._follows_load, revision, 1.0)
        p, q = (
            market.consumers_at @ (part[:, None] * factor * self._fixed)
            for part in (consumers.demand, consumers.reactive)
        )
        available = self._available[:, slots].copy()
        may_reverse = market.feeders.tree.below @ (p - market.renewables_at @ available) < 0
        return Window(slot, factor, p, q, available, may_reverse, self._disturbance[:, slots].copy(), state, dispatched)

    def _errors(self, purpose: str, draw_index: Ints, slot: int, size: float) -> Floats:
        if not size:  # a year of slots would draw billions
            return np.zeros((len(draw_index), 1))
        return size * self._per_slot * normals(self._market.seed, purpose, draw_index, self._market.slots - slot, slot)
