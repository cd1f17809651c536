"""`market.end_state: restored`: every window ends with each consumer having taken the energy of its baseline.

A consumer does that by adding one shadow price to all its prices in the window. For a schedulable consumer this is the
multiplier of its constraint "energy due". A store has no cost to minimise, so for it this is the definition.
"""

from collections.abc import Callable

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.markets.flexibility.model import ConsumerAnswer, FlexibilityCase, Window

ROOM = 1e-6  # of a schedule's range, by which what is due stays inside it, since a solver needs an interior
ACCURACY = 1e-10  # of what is due, and of the range of shadow prices where that cannot be met
FIRST_STEP = 1e-4  # of that range; it only gives the secant its slope
MOST_STEPS = 100  # at least every second one halves the error or the range


def energy_due(market: FlexibilityCase, window: Window, owed: Floats) -> Floats:
    """The baseline over the window and what is `owed` from earlier slots, as far as a schedule's bounds allow."""
    own, baseline = market.schedulable, (market.consumers.demand * window.factor.sum(axis=1))[market.flexible]
    due, count, room = baseline + owed, len(own), ROOM * (own.use_max - own.use_min)
    due[:count] = np.clip(due[:count], (own.use_min + room) * baseline[:count], (own.use_max - room) * baseline[:count])
    return due


def answer_with_energy_due(
    answer: Callable[[Floats], ConsumerAnswer], prices: Floats, due: Floats, reach: Floats, start: Floats
) -> tuple[ConsumerAnswer, Floats]:
    """The answers at the shadow prices that bring each consumer nearest to what is due, and those prices.

    They are sought between -`reach` and `reach`, by secants from `start`, and by halving where a secant does badly.
    """
    low, high, shadow = -reach, reach, np.clip(start, -reach, reach)
    best, least = shadow, np.full(len(due), np.inf)
    for step in range(MOST_STEPS):
        found = answer(prices + shadow[:, None])
        excess = found.demand.sum(axis=1) - due
        low, high = np.where(excess > 0, shadow, low), np.where(excess > 0, high, shadow)
        done = (np.abs(excess) <= ACCURACY * np.abs(due)) | (high - low <= ACCURACY * reach)
        if done.all():
            break
        with np.errstate(all="ignore"):
            secant = shadow - excess * (shadow - best) / (excess - least)
        guess = secant if step else shadow + np.sign(excess) * FIRST_STEP * reach
        trusted = (low < guess) & (guess < high) & ((np.abs(excess) < np.abs(least) / 2) | (step % 2 == 1))
        nearer = np.abs(excess) <= np.abs(least)
        best, least = np.where(nearer, shadow, best), np.where(nearer, excess, least)
        shadow = np.where(done, shadow, np.where(trusted, guess, (low + high) / 2))
    return found, shadow
