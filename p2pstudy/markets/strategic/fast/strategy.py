"""What one generator can earn, and the offers that really earn it."""

import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from p2pstudy.base.errors import PointFailure, Status
from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.base.timing import phase
from p2pstudy.markets.strategic.fast.bilevel import Bilevel, BilevelOptimum, Follower, follower_of
from p2pstudy.markets.strategic.fast.highs import Highs
from p2pstudy.markets.strategic.fast.program import DsoProgram, ProgramSolution
from p2pstudy.markets.strategic.fast.reduction import without_implied_rows
from p2pstudy.markets.strategic.model import LinearMarket, Strategy, out_of_time_message

MARGIN = 1e-5  # working units of price: what it should cost the DSO to leave each binding row
LEAST_PREPARATION = 1.0  # seconds that the steps before the search get under any time limit, to find some offers
_REMOVAL_SHARE = 0.5  # of the time, after which row removal leaves the other rows in
_COMPLEMENTARITY = 1e-4  # of the profit, or in working units of money if that is more
_SHORTFALL = 0.01  # of the profit, beyond what the margins cost
_BETTER = 1e-7  # of a profit; offers that gain less are no better
_NO_PROFIT = 1e-3  # working units of money; the gap is relative to at least this
_NEAR_BOUND = 0.99  # of a multiplier's proven bound
_KEPT_MARGIN = 0.999  # of the widest margins, which leaves the next program room for rounding
_ROUNDING = 1e-9  # working units of money, or of a larger revenue
_SHARES = np.linspace(1, 0, 17)  # of its power that the start tries to release
_MOST_SWEEPS = 3


def profit_of(program: DsoProgram, device: int, clearing: ProgramSolution) -> float:
    """What a device earns in a solution of this very program."""
    own = program.variables(device)
    price = program.nodal_prices(clearing.multipliers)[own]
    return float((price - program.true_cost[own]) @ clearing.x[own])


def best_strategy(market: LinearMarket, program: DsoProgram, device: int, deadline: float) -> Strategy:
    """Takes a feasible program. The deadline covers row removal and the big-M values as well as the search."""
    own, settings, now = program.variables(device), market.settings, time.monotonic()
    if not program.high[own].any():
        return Strategy(market.true_costs, 0.0, 0.0, 0)
    cap, preparing = market.case.offer_cap / program.price, max(deadline - now, LEAST_PREPARATION)
    with phase("prepare"):
        removing = settings.row_removal == "implied"
        smaller = without_implied_rows(program, now + _REMOVAL_SHARE * preparing) if removing else program
        start, start_prices = withheld_dispatch(smaller, device, cap, now + preparing)
        follower = follower_of(smaller, device, cap, now + preparing)
    start = start[program.low < program.high]
    optimum = BilevelOptimum(start, None, -np.inf, np.inf, False)
    if follower is not None:
        with phase("search"):
            optimum = Bilevel(follower).solve(start, settings.mip_gap, max(deadline - time.monotonic(), 0.0))
    allowance = _SHORTFALL * max(optimum.profit, 0) + 3 * MARGIN * program.high[own].sum()
    offers, earned = program.true_cost, profit_of(program, device, program.clear(program.true_cost))
    floor, offering = min(program.true_cost[device], 0), program.high[own] > 0
    proposals = _proposals(follower, optimum) if follower else [np.clip(start_prices[offering] - MARGIN, floor, cap)]
    for proposal in proposals:
        tried = program.true_cost.copy()
        tried[own[offering]] = proposal
        if (profit := profit_of(program, device, program.clear(tried))) > earned + _BETTER * max(abs(earned), 1):
            offers, earned = tried, profit
        if earned + allowance >= optimum.profit:
            break
    best = max(optimum.profit, earned)
    gap = max(optimum.bound - best, 0.0) / max(abs(best), _NO_PROFIT)
    return Strategy(
        np.where(offers == program.true_cost, market.true_costs.ravel(), offers * program.price).reshape(len(own), -1),
        optimum.bound * program.price * program.power,
        gap,
        len(follower.bound) if follower else 0,
        *_verdict(optimum, earned + allowance, gap),
        out_of_time=not optimum.finished,
    )


def _proposals(follower: Follower, optimum: BilevelOptimum) -> Iterator[Floats]:
    """Yields offers to try. The second serve where rounding has left the optimum just short of the DSO's own."""
    with suppress(PointFailure):
        yield firm_offers(follower, optimum.x)
    if optimum.offer is not None:
        yield np.maximum(optimum.offer - MARGIN, follower.offer_range[0])


def _verdict(optimum: BilevelOptimum, earned_at_best: float, gap: float) -> tuple[Status, str]:
    if not optimum.finished:
        return "not_converged", out_of_time_message(gap)
    remedy = "lower market.offer_cap, or check the agents' units"
    if optimum.complementarity > _COMPLEMENTARITY * max(abs(optimum.profit), 1):
        return (
            "inexact",
            f"the search ended at a dispatch that the DSO would not choose, so better offers may exist; {remedy}",
        )
    if optimum.multiplier_use > _NEAR_BOUND:
        return "ok", f"a multiplier is within 1 % of its proven bound, a sign of numerical trouble; {remedy}"
    if earned_at_best < optimum.profit:
        return "ok", "profit_bound needs the DSO to break a tie in the generator's favour, which no offer can force"
    return "ok", ""


def withheld_dispatch(program: DsoProgram, device: int, cap: float, deadline: float = np.inf) -> tuple[Floats, Floats]:
    """A good dispatch to start the search from, and the generator's prices at it.

    The generator offers its cost, but holds back shares of its power slot by slot. Offering the prices that result
    would bring the same dispatch about.
    """
    own = program.variables(device)
    available, cost, solver = program.high[own], program.grid_cost + program.true_cost, program.solver()

    def profit(released: Floats) -> float:
        solver.set_columns(own, 0, released)
        try:
            solver.minimise(cost)
        except Infeasible:
            return -np.inf
        margin = -solver.reduced_costs[own]
        over_the_cap = (margin + program.true_cost[own] > cap) & (released < available)
        return -np.inf if over_the_cap.any() else float(margin @ solver.x[own])

    best, most = available, profit(available)
    for _ in range(_MOST_SWEEPS):
        before = most
        for slot in np.flatnonzero(available).tolist():
            for share in _SHARES if time.monotonic() <= deadline else ():
                tried = best.copy()
                tried[slot] = share * available[slot]
                if (earned := profit(tried)) > most + _ROUNDING:
                    best, most = tried, earned
        if most == before:
            break
    profit(best)
    return solver.x, program.true_cost[own] - solver.reduced_costs[own]


def firm_offers(follower: Follower, x: Floats) -> Floats:
    """Offers at which the DSO really chooses `x`, to which the bi-level optimum leaves it indifferent.

    They give every row that binds at `x` a multiplier above 0, as far as any can, or else it raises `Infeasible`.
    Of those it takes the ones that earn most, and of these the nearest to the true cost.
    """
    binding = np.flatnonzero(follower.binding(x))
    rows, own = follower.rows[binding], follower.offer_columns()
    sizes = np.cumsum([own.shape[1], own.shape[1], len(binding), len(binding), len(follower.target)])
    above, below, margin, beyond, price = np.split(np.arange(sizes[-1]), sizes[:-1])
    # Each offer is the true cost + above - below, and each multiplier is margin + beyond.
    stationarity = sparse.hstack([own, -own, rows.T, rows.T, follower.balances.T])
    target = -follower.cost - own @ np.full(len(above), follower.true_cost)
    low, high = np.zeros(sizes[-1]), np.full(sizes[-1], np.inf)
    high[below], high[above] = np.abs(np.array(follower.offer_range) - follower.true_cost)
    high[margin], low[price] = MARGIN, -np.inf
    solver = Highs(stationarity, (target, target), (low, high))

    margins, revenue, markup = np.zeros((3, sizes[-1]))
    margins[margin], markup[above], markup[below] = 1, 1, 1
    solver.minimise(-margins)
    solver.set_columns(margin, _KEPT_MARGIN * np.clip(solver.x[margin], 0, MARGIN), MARGIN)

    output = x[follower.own]
    revenue[above], revenue[below] = output, -output
    revenue[margin] = revenue[beyond] = follower.is_own[binding] * (rows @ x)
    most = -solver.minimise(-revenue)
    solver.add_row(revenue, most - _ROUNDING * max(abs(most), 1), np.inf)
    solver.minimise(markup)
    return np.clip(follower.true_cost + solver.x[above] - solver.x[below], *follower.offer_range)
