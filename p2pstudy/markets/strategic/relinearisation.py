"""`market.reference: dispatch`: linearising again at each result, until it agrees with the AC power flow.

A linear market jumps from corner to corner, so linearising at its result alone would cycle. Each round therefore adds
the curvature that the linear model lacks, as a quadratic cost of moving: sequential quadratic programming. It starts as
that of the losses, and learns from how prices change. The rounds end where the linear model is accurate at the
dispatch, and has no noticeably cheaper one even without that cost. This is a local optimum of the DSO's market on the
AC power flow, and the prices are those of the plain linear market there.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.base.timing import phase
from p2pstudy.markets.strategic.fast.market import least_breach
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.model import (
    TYPICAL_PRICE,
    ClearedOffers,
    ClearingMethod,
    LinearMarket,
    Strategy,
    out_of_time_message,
    reference_point,
)
from p2pstudy.markets.strategic.settings import StrategicSettings
from p2pstudy.markets.strategic.settlement import device_prices, profit

SMALL_VOLTAGE_ERROR = 2e-5  # pu, a fifth of what the audit lets pass
SMALL_LOSS_ERROR = 1e-5  # of the sum of the devices' ranges in a slot
SMALL_FLOW_ERROR = 1e-3  # of a rating, which the polygon's corners alone could reach
SMALL_SAVING = 1e-6  # of the devices' ranges at a typical price, well below the margin that breaks a tie of offers
NO_LOSS = 1e-9  # the rounding of a power flow, in the study's unit
LEAST_CURVATURE = 1e-5  # of a typical price over a slot's widest range, for moves that change no losses
LEAST_LEARNT = 0.2  # of the curvature expected along a move; Powell's bound, which keeps the curvature positive
CORNER = 1e-5  # of each range: a linear program this near removes what an interior-point solver leaves at bounds
MOST_ROUNDS = 60  # for one set of offers; three to five are usual
MOST_RETREATS = 8  # halvings of a move that leaves the feeder without a power flow
FULL_STEPS = 5  # towards the least breach of the limits, after which the steps shrink
MOST_SEARCHES = 6
NOTABLE_GAIN = 0.01  # of the profit; a search that gains less is the last
FAR_FROM_BOUND = 0.95  # of the linear model's bound; offers that earn less get a message
OFFER_STEPS = np.array([2e-3, 5e-4, 1.2e-4, 3e-5])  # in the market's scale of prices, where 0.1 is typical
SLIGHT_GAIN = 1e-7  # of the devices' ranges at a typical price; an offer that gains less is no better


class Relinearisation:
    """The rounds of one point. `count` is how many times it has linearised the grid."""

    def __init__(
        self, case: FeederCase, settings: StrategicSettings, method: Callable[[LinearMarket], ClearingMethod]
    ) -> None:
        self._case, self._settings, self._method, self.count = case, settings, method, 0
        self._range = case.devices.p_max - case.devices.p_min

    def truthful(self) -> ClearedOffers:
        """The settled market at true costs. Raises `Infeasible`."""
        start, devices = reference_point(self._case, self._settings.reference), self._case.devices
        market = self._linearised(start, np.clip(0, devices.p_min, devices.p_max))
        return self.settled(market, market.true_costs)

    def strategic(self, truthful: ClearedOffers, device: int) -> tuple[ClearedOffers, Strategy]:
        """Searches for offers at the best dispatch so far, refines them, and settles the market, while that pays."""
        deadline, best, earned = time.monotonic() + self._settings.mip_time_limit, truthful, _profit(truthful, device)
        least_gain = SMALL_SAVING * self._worth(truthful.market)
        for _ in range(MOST_SEARCHES):
            found = best.method.best_offers(device, deadline)
            enough = earned + max(NOTABLE_GAIN * abs(earned), least_gain)
            if found.bound * self._case.slot_hours <= earned + least_gain:
                break
            for tried in self._tried(best.market, found.offers, device, deadline):
                if not tried.unsettled and _profit(tried, device) > earned + least_gain:
                    best, earned = tried, _profit(tried, device)
            if earned <= enough or time.monotonic() > deadline:
                break
        found = replace(found, bound=max(found.bound, earned / self._case.slot_hours))
        if time.monotonic() > deadline:
            found = replace(found, status="not_converged", message=out_of_time_message(np.inf), out_of_time=True)
        elif found.status == "ok" and earned + least_gain < FAR_FROM_BOUND * found.bound * self._case.slot_hours:
            words = "these offers are the best found on the AC power flow, and profit_bound holds for the linear model"
            found = replace(found, message=f"{words}, in which rivals give way wholly to the least undercut")
        return best, found

    def _tried(self, market: LinearMarket, offers: Floats, device: int, deadline: float) -> Iterator[ClearedOffers]:
        """The settled market at these offers, and then at refined ones. Offers that meet trouble are passed over."""
        with suppress(PointFailure):
            yield (rough := self.settled(market, offers))
            yield self.settled(rough.market, self._refined(rough, device, deadline))

    def _refined(self, start: ClearedOffers, device: int, deadline: float) -> Floats:
        """Better offers nearby, by a pattern search on the market with the curvature of its losses.

        The linear search takes a rival to give way wholly to the least undercut. With losses it does so by degrees.
        """
        market, devices, curvature = start.market, self._case.devices, self._loss_curvature(start.market)
        roots, true_cost = np.linalg.cholesky(curvature).mT, devices.cost[device]

        def earnings(own: Floats) -> float:
            offers[:, device] = own
            step = start.method.clear_curved(offers, roots)
            lowered = (curvature[:, device] * (step.p - market.reference)).sum(axis=1)
            return (device_prices(market, step)["price"][:, device] - lowered - true_cost) @ step.p[:, device]

        # An offer far from the generator's price says the same as one at it, from which a small step tells more.
        offers, offering = start.offers.copy(), devices.p_max[:, device] > 0
        allowed = min(true_cost, 0), self._case.offer_cap
        price = device_prices(market, start.solution)["price"][:, device]
        best = np.where(offering, np.clip(price, *allowed), true_cost)
        most, moves = earnings(best), np.vstack([offering, np.eye(len(best))[offering]])
        for size in OFFER_STEPS * market.price_scale:
            for move in (*-moves, *moves):
                while time.monotonic() <= deadline:
                    tried = np.clip(best + size * move, *allowed)
                    if (earned := earnings(tried)) <= most + SLIGHT_GAIN * self._worth(market):
                        break
                    best, most = tried, earned
        offers[:, device] = best
        return offers

    def settled(self, market: LinearMarket, offers: Floats) -> ClearedOffers:
        """Clears at these offers, starting from this linearisation. Raises `Infeasible`."""
        curvature, found, breaches = self._loss_curvature(market), None, 0
        for _ in range(MOST_ROUNDS):
            with phase("solve"):
                method = self._method(market)
                try:
                    plain = method.clear(offers)
                except Infeasible:  # which may be the linear model's fault, unless it holds where the limits give least
                    breach, breaches = least_breach(market), breaches + 1
                    if breach.nearest is None or self._is_accurate(market, breach.nearest):
                        raise breach from None
                    if breaches > FULL_STEPS and self._breach_exceeds_error(market, breach.nearest):
                        raise breach from None
                    share = 1 / max(breaches - FULL_STEPS + 1, 1)  # a mean of the corners between which it cycles
                    here = market.reference
                    market = self._linearised(here + share * (breach.nearest - here), here)
                    continue
                step = method.clear_curved(offers, np.linalg.cholesky(curvature).mT)
                found = ClearedOffers(market, method, offers, replace(plain, p=step.p))
                saving = market.cost(step.p, offers) - market.cost(plain.p, offers)
                if saving <= SMALL_SAVING * self._worth(market) and self._is_accurate(market, step.p):
                    return self._at_a_corner(found)
            before, market = market, self._linearised(step.p, market.reference)
            change = device_prices(before, step)["price"] - device_prices(market, step)["price"]
            slots = zip(curvature, market.reference - before.reference, change, strict=True)
            curvature = np.array([_learnt(*slot, CORNER * self._range.max()) for slot in slots])
        remedy = "give market.reference as shares instead"
        if found is None:
            message = f"none of {MOST_ROUNDS} linearisations met every limit, but they did not settle either; {remedy}"
            raise PointFailure("not_converged", message)
        return replace(found, unsettled=f"after {MOST_ROUNDS} linearisations the dispatch still moves; {remedy}")

    def _loss_curvature(self, market: LinearMarket) -> Floats:
        """By slot, about the second derivatives of the cost of losses by the devices' powers."""
        price, found = TYPICAL_PRICE * market.price_scale, []
        for feeder, grid, ranges in zip(self._case.feeders, market.slots, self._range, strict=True):
            losses = (grid.phasor_slope.conj().T @ (feeder.admittance @ grid.phasor_slope)).real
            values, vectors = np.linalg.eigh(losses + losses.T)
            least = LEAST_CURVATURE / (ranges.max() or market.power_scale)
            found.append(price * (vectors * np.maximum(values, least)) @ vectors.T)
        return np.array(found)

    def _at_a_corner(self, found: ClearedOffers) -> ClearedOffers:
        devices, p, room = self._case.devices, found.solution.p, CORNER * self._range
        low, high = np.maximum(p - room, devices.p_min), np.minimum(p + room, devices.p_max)
        with suppress(Infeasible):
            p = found.method.clear(found.offers, low, high).p
        return replace(found, solution=replace(found.solution, p=p))

    def _worth(self, market: LinearMarket) -> float:
        """The money that the devices' ranges are worth at a typical price."""
        return TYPICAL_PRICE * market.price_scale * self._range.sum() * self._case.slot_hours

    def _is_accurate(self, market: LinearMarket, p: Floats) -> bool:
        """Whether the linear model agrees with the AC power flow at `p`."""
        linear, (_, ac) = market.linear_states(p), market.ac_flows(p)
        errors, rating = linear.errors(ac, self._case.feeder), self._case.feeder.terminals.rating
        return bool(
            (errors["voltage_error"] <= SMALL_VOLTAGE_ERROR).all()
            and (errors["loss_error"] <= SMALL_LOSS_ERROR * self._range.sum(axis=1).max() + NO_LOSS).all()
            and (np.abs(linear.flow - ac.flow) <= SMALL_FLOW_ERROR * rating).all()
        )

    def _breach_exceeds_error(self, market: LinearMarket, p: Floats) -> bool:
        """Whether the linear model breaks some limit at `p` by more than twice its own error there."""
        linear, (_, ac), feeder = market.linear_states(p), market.ac_flows(p), self._case.feeder
        outside = np.maximum(linear.voltage - feeder.nodes.v_max, feeder.nodes.v_min - linear.voltage)
        over = np.abs(linear.flow) - feeder.terminals.rating
        voltages, flows = outside - 2 * np.abs(linear.voltage - ac.voltage), over - 2 * np.abs(linear.flow - ac.flow)
        return bool((voltages > SMALL_VOLTAGE_ERROR).any() or (flows > 0).any())

    def _linearised(self, target: Floats, before: Floats) -> LinearMarket:
        """The market at `target`, or as near to it from `before` as the feeder has a power flow."""
        self.count += 1
        with phase("build"):
            for _ in range(MOST_RETREATS):
                with suppress(PointFailure):
                    return LinearMarket.at(self._case, self._settings, target)
                target = (target + before) / 2
            return LinearMarket.at(self._case, self._settings, before)


def _profit(cleared: ClearedOffers, device: int) -> float:
    return profit(cleared.market, cleared.solution, device)


def _learnt(curvature: Floats, move: Floats, change: Floats, least_move: float) -> Floats:
    """The damped BFGS update of one slot's curvature, after a `move` that lowered its prices by `change`."""
    if np.abs(move).max() <= least_move:
        return curvature
    expected = curvature @ move
    along = move @ expected
    if move @ change < LEAST_LEARNT * along:
        share = (1 - LEAST_LEARNT) * along / (along - move @ change)
        change = share * change + (1 - share) * expected
    return curvature - np.outer(expected, expected) / along + np.outer(change, change) / (move @ change)
