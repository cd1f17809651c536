"""What one generator can earn, and the offers that really earn it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from p2pstudy.base.errors import PointFailure, Status
from p2pstudy.base.frozen import Floats, memoize
from p2pstudy.base.solvers import Infeasible
from p2pstudy.base.timing import phase
from p2pstudy.markets.strategic.bilevel import Bilevel, Optimum
from p2pstudy.markets.strategic.follower import Follower, follower_of
from p2pstudy.markets.strategic.program import Clearing, DsoProgram
from p2pstudy.markets.strategic.reduction import without_implied_rows
from p2pstudy.markets.strategic.ties import MARGIN, firm_offers
from p2pstudy.markets.strategic.withholding import withheld_dispatch

_COMPLEMENTARITY = 1e-4  # of the profit, or in working units of money if that is more
_SHORTFALL = 0.01  # of the profit, beyond what the margins cost


@dataclass(frozen=True)
class Strategy:
    """In working units."""

    offers: Floats  # of every variable
    bound: float  # that no offers' profit exceeds
    gap: float
    binaries: int
    status: Status = "ok"
    message: str = ""


def profit_of(program: DsoProgram, device: int, clearing: Clearing) -> float:
    """Takes a clearing of this very program."""
    own = program.variables(device)
    price = program.nodal_prices(clearing.multipliers)[own]
    return float((price - program.true_cost[own]) @ clearing.x[own])


def is_pivotal(program: DsoProgram, device: int) -> bool:
    """Over the whole horizon at once: flexible loads may be able to stand in for it in any one slot, but not in all."""
    try:
        program.without(program.variables(device)).clear(program.true_cost)
    except Infeasible:
        return True
    return False


@memoize(8)
def best_strategy(program: DsoProgram, device: int, cap: float, gap: float, seconds: float, reduce: bool) -> Strategy:
    """Takes a feasible program."""
    own = program.variables(device)
    if not program.high[own].any():
        return Strategy(program.true_cost, 0.0, 0.0, 0)
    with phase("prepare"):
        smaller = without_implied_rows(program) if reduce else program
        follower = follower_of(smaller, device, cap)
        start = withheld_dispatch(smaller, device, cap)[program.low < program.high]
    with phase("search"):
        optimum = Bilevel(follower).solve(start, gap, seconds)
    allowance = _SHORTFALL * max(optimum.profit, 0) + 3 * MARGIN * program.high[own].sum()
    offers, earned = program.true_cost, profit_of(program, device, program.clear(program.true_cost))
    for proposal in _proposals(follower, optimum):
        tried = program.true_cost.copy()
        tried[own[follower.slots]] = proposal
        if (profit := profit_of(program, device, program.clear(tried))) > earned + 1e-7 * max(abs(earned), 1):
            offers, earned = tried, profit
        if earned + allowance >= optimum.profit:
            break
    best = max(optimum.profit, earned)
    reached = max(optimum.bound - best, 0.0) / max(abs(best), 1e-3)
    verdict = _verdict(optimum, earned + allowance, reached)
    return Strategy(offers, optimum.bound, reached, len(follower.bound), *verdict)


def _proposals(follower: Follower, optimum: Optimum) -> Iterator[Floats]:
    """The second is for the rare optimum that rounding has left just short of optimal for the DSO."""
    with suppress(PointFailure):
        yield firm_offers(follower, optimum.x)
    if optimum.offer is not None:
        yield np.maximum(optimum.offer - MARGIN, follower.offer_range[0])


def _verdict(optimum: Optimum, earned_at_best: float, gap: float) -> tuple[Status, str]:
    if not optimum.finished:
        left = f"with a gap of {100 * gap:.3g} %" if np.isfinite(gap) else "before it had a bound"
        found = f"the search for offers ran out of time {left}, so these are only the best found"
        return "not_converged", f"{found}; raise market.mip_time_limit or market.mip_gap"
    remedy = "lower market.offer_cap, or check the agents' units"
    if optimum.complementarity > _COMPLEMENTARITY * max(abs(optimum.profit), 1):
        return (
            "inexact",
            f"the search ended at a dispatch that the DSO would not choose, so better offers may exist; {remedy}",
        )
    if optimum.multiplier_use > 0.99:
        return "ok", f"a multiplier is within 1 % of its proven bound, a sign of numerical trouble; {remedy}"
    if earned_at_best < optimum.profit:
        return "ok", "profit_bound needs the DSO to break a tie in the generator's favour, which no offer can force"
    return "ok", ""
