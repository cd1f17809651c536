"""Consumers of the user's own, who join from Python."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol, runtime_checkable
from uuid import uuid4

import numpy as np
from numpy.typing import ArrayLike

from p2pstudy.base.errors import PointFailure, bad_setting
from p2pstudy.base.frozen import Floats, memoize
from p2pstudy.markets.flexibility.model import ConsumerAnswer, FlexibilityCase
from p2pstudy.markets.flexibility.settings import OwnController


@runtime_checkable
class Consumer(Protocol):
    """Anything that answers prices with demands, in the study's units.

    One that has a state may also have `commit(slot, price, demand)`, which is called once when a slot is applied.
    """

    def respond(self, slot: int, prices: Floats) -> ArrayLike:
        """Its demand in `slot` and the slots after it, one for each price. The prices are tentative: change nothing."""


@memoize(64)  # the points of a sweep then get the same bytes, and a large controller is pickled once
def packed(controllers: list[OwnController]) -> tuple[bytes, ...]:
    found = []
    for number, controller in enumerate(controllers):
        import cloudpickle

        try:
            found.append(cloudpickle.dumps(controller.consumer))
        except Exception as error:
            remedy = "each point gets a copy, so open files and connections in respond, not before"
            raise bad_setting(
                f"agents.controllers.{number}.consumer", f"cannot be pickled ({error}); {remedy}"
            ) from None
    return tuple(found)


@memoize(1)  # each study starts by emptying every memo
def run_token() -> str:
    """A word that is the same within a run, and new in the next."""
    return uuid4().hex


class Controllers:
    """Fresh copies of the controllers for one point. The market counts in MW, and they in the study's units."""

    def __init__(self, market: FlexibilityCase) -> None:
        self._consumers = [pickle.loads(content) for content in market.controllers]
        self._names, self._per_mw = market.consumers.name[market.consumers.kind == "controller"], market.per_mw

    def answer(self, slot: int, prices: Floats) -> ConsumerAnswer:
        demand = np.zeros(prices.shape)
        for row, consumer in enumerate(self._consumers):
            with self._blaming(row, slot):
                given = np.asarray(consumer.respond(slot, prices[row] / self._per_mw), float)
                if given.shape != prices[row].shape or not np.isfinite(given).all():
                    raise ValueError(f"respond must give {prices.shape[1]} finite numbers, one per price, not {given}")
            demand[row] = given / self._per_mw
        return ConsumerAnswer(demand, np.zeros(prices.shape), np.full(prices.shape, np.nan))

    def commit(self, slot: int, price: Floats, demand: Floats) -> None:
        for row, consumer in enumerate(self._consumers):
            if hasattr(consumer, "commit"):
                with self._blaming(row, slot):
                    consumer.commit(slot, float(price[row] / self._per_mw), float(demand[row] * self._per_mw))

    @contextmanager
    def _blaming(self, row: int, slot: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            found = f"{type(error).__name__}: {error}"
            raise PointFailure("error", f"controller {self._names[row]} failed in slot {slot} ({found})") from error
