"""The peers' negotiation, with the DSO in the loop. Matrices are slots by sellers by buyers, in working units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Floats
from p2pstudy.base.input_log import note_retry
from p2pstudy.base.solvers import Infeasible, Solver, solve_conic
from p2pstudy.markets.negotiation import Rounds, balanced_penalty
from p2pstudy.markets.strategic.devices import FeederDevices
from p2pstudy.markets.strategic.fast.program import DsoProgram, ProgramSolution
from p2pstudy.markets.strategic.model import TYPICAL_PRICE, decade
from p2pstudy.markets.strategic.settings import StrategicSettings

SLOW_AFTER = 600  # rounds; a penalty that suits the market needs a few hundred
LEAST_WEIGHT = 1e-12  # gives a slot without trades a mean price too


def negotiate(
    program: DsoProgram, devices: FeederDevices, offers: Floats, settings: StrategicSettings
) -> tuple[ProgramSolution, Rounds]:
    """Sellers, buyers and the DSO take turns until they agree on every trade."""
    sellers, buyers = devices.sellers, devices.buyers
    offer, low, high = (values.reshape(program.slots, -1) for values in (offers, program.low, program.high))
    cost, utility = offer[:, sellers, None], offer[:, None, buyers]
    available, demand = high[:, sellers], -low[:, buyers]
    size = decade(max(available.max(), demand.max()))
    penalty = settings.penalty * program.power / program.price if settings.penalty else TYPICAL_PRICE / size
    rounds = Rounds(settings.max_iterations, settings.tolerance, size * program.power, TYPICAL_PRICE * program.price)
    dso = DsoStep(program, devices, offers, penalty, settings.solver)
    usage = _first_usage_prices(program, devices, offers)
    accepted, price = np.zeros_like(usage), np.full_like(usage, TYPICAL_PRICE)
    for number in rounds:
        sold = nearest_within(accepted + (price - cost - usage / 2) / penalty, available)
        wanted = accepted + (utility - price - usage / 2) / penalty
        bought = nearest_within(wanted.swapaxes(1, 2), demand).swapaxes(1, 2)
        agreed, before = (sold + bought) / 2, accepted
        step = dso.solve(agreed + usage / (2 * penalty))
        accepted = step.trades
        usage += 2 * penalty * (agreed - accepted)
        price += penalty / 2 * (bought - sold)
        primal = max(np.abs(sold - accepted).max(), np.abs(bought - accepted).max())
        dual = penalty * max(np.abs(accepted - before).max(), 2 * np.abs(agreed - accepted).max())
        rounds.record(primal * program.power, dual * program.price)
        if number >= SLOW_AFTER:
            # ECOS has no quadratic cost, and the rounding of its cones alone can keep the residuals up.
            better = balanced_penalty(penalty, number, rounds)
            if better != penalty or number == SLOW_AFTER:
                note_retry("the negotiation was slow, so it went on with clarabel and a penalty that adapts")
                penalty, dso = better, DsoStep(program, devices, offers, better, "clarabel")
    traded, x = np.minimum(sold, bought), np.clip(step.x, program.low, program.high).reshape(program.slots, -1)
    x[:, sellers], x[:, buyers] = traded.sum(axis=2), -traded.sum(axis=1)
    nodal = program.nodal_prices(step.multipliers).reshape(program.slots, -1)
    premium = price - (nodal[:, sellers, None] + nodal[:, None, buyers]) / 2
    peer_premium = np.average(premium, axis=(1, 2), weights=traded + LEAST_WEIGHT)
    return ProgramSolution(x.ravel(), program.limits, step.multipliers, peer_premium), rounds


def nearest_within(wanted: Floats, most: Floats) -> Floats:
    """A peer's step: the nearest volumes along the last axis that are not negative and add up to `most` or less."""
    running = np.cumsum(-np.sort(-wanted, axis=-1), axis=-1)
    cut = ((running - most[..., None]) / np.arange(1, wanted.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.maximum(wanted - np.maximum(cut, 0), 0)


@dataclass(frozen=True)
class DsoAnswer:
    """The trades that the DSO accepts in a round, with its dispatch and its multipliers."""

    trades: Floats
    x: Floats
    multipliers: Floats


class DsoStep:
    """Minimises the DSO's cost + penalty |trades - proposed|^2 over its own devices and trades of either sign.

    The grid sees only each peer's total. So the trades differ from those proposed by a term for the seller and a
    term for the buyer, and the program has a variable per peer in place of one per pair.
    """

    def __init__(
        self, program: DsoProgram, devices: FeederDevices, offers: Floats, penalty: float, solver: Solver
    ) -> None:
        self._program, self._solver, self._sellers, self._buyers = program, solver, devices.sellers, devices.buyers
        sellers, buyers, slots = len(self._sellers), len(self._buyers), sparse.eye_array(program.slots)
        is_peer = np.tile(devices.is_peer, program.slots)
        own = np.flatnonzero(~is_peer & (program.low < program.high))
        self._fixed = np.where(is_peer | (program.low < program.high), 0, program.low)
        # With the buyers' terms adding up to 0, these are the peers' powers.
        power = np.eye(len(devices)) * np.where(devices.kind == "seller", buyers, -sellers)
        power[np.ix_(self._buyers, self._sellers)] = -1
        terms = sparse.kron(slots, power[:, np.r_[self._sellers, self._buyers]])
        self._to_x = sparse.hstack([sparse.eye_array(len(offers), format="csr")[:, own], terms], format="csr")
        self._terms = len(own) + np.arange(terms.shape[1]).reshape(program.slots, -1)
        self._slope = (program.grid_cost + offers * ~is_peer) @ self._to_x
        self._curvature = np.zeros(len(self._slope))
        self._curvature[self._terms] = 2 * penalty * np.repeat([buyers, sellers], [sellers, buyers])

        every = sparse.eye_array(len(self._slope), format="csr")
        centred = sparse.kron(slots, np.ones((1, buyers))) @ every[self._terms[:, sellers:].ravel()]
        level, target = program.balances[program.slots :], program.target[program.slots :]
        blocks = [centred, level @ self._to_x, program.rows @ self._to_x, every[: len(own)], -every[: len(own)]]
        self._matrix, self._equalities = sparse.csc_matrix(sparse.vstack(blocks)), len(program.target)
        sides = target - level @ self._fixed, program.bound - program.rows @ self._fixed
        self._bound = np.concatenate([np.zeros(program.slots), *sides, program.high[own], -program.low[own]])

    def solve(self, proposed: Floats) -> DsoAnswer:
        by_seller = proposed.mean(axis=2)
        terms = np.hstack([by_seller, proposed.mean(axis=1) - by_seller.mean(axis=1, keepdims=True)])
        slope = self._slope.copy()
        slope[self._terms] -= self._curvature[self._terms] * terms
        found, duals = solve_conic(
            self._curvature, slope, self._matrix, self._bound, self._equalities, [], self._solver
        )
        of_sellers, of_buyers = np.split(found[self._terms] - terms, [len(self._sellers)], axis=1)
        multipliers = duals[self._equalities :][: len(self._program.bound)]
        return DsoAnswer(
            proposed + of_sellers[:, :, None] + of_buyers[:, None], self._to_x @ found + self._fixed, multipliers
        )


def _first_usage_prices(program: DsoProgram, devices: FeederDevices, offers: Floats) -> Floats:
    """The usage prices of the DSO's market without the peers, or those of losses alone if that cannot clear."""
    others = np.tile(~devices.is_peer, program.slots)
    try:
        multipliers = program.but(low=program.low * others, high=program.high * others).clear(offers).multipliers
    except Infeasible:
        multipliers = np.zeros(len(program.bound))
    nodal = program.nodal_prices(multipliers).reshape(program.slots, -1)
    return nodal[:, None, devices.buyers] - nodal[:, devices.sellers, None]
