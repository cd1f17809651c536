"""Clearing by the chosen method, under the chosen charges."""

from functools import partial

import numpy as np

from p2pstudy.agents.model import Agents
from p2pstudy.agents.trades import groups
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Flags
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.bilateral.central import Central
from p2pstudy.markets.bilateral.fixed_charge import clear_with_fixed_charge
from p2pstudy.markets.bilateral.model import Charges, Clearer, Clearing, Market
from p2pstudy.markets.bilateral.negotiation import negotiate
from p2pstudy.markets.bilateral.operator import Operator
from p2pstudy.markets.bilateral.passes import clear_by_passes


def clear_market(market: Market) -> Clearing:
    _check_balance(market)
    settings = market.settings
    if settings.method == "central":
        return _clear(market)
    if settings.negotiated and (market.case.pairs is not None or settings.violation_charge.scheme == "causal"):
        _clear_centrally(market)  # a negotiation with no solution would only never end, and could not say why
    try:
        return _clear(market)
    except Infeasible:
        _clear_centrally(market)  # which says why
        raise


def _clear_centrally(market: Market) -> None:
    _clear(Market(market.case, market.settings.model_copy(update={"method": "central"})))


def _clear(market: Market) -> Clearing:
    settings = market.settings
    fixed_charge = settings.violation_charge.scheme == "fixed"
    operator = Operator(market.case, settings) if settings.follows_the_grid or fixed_charge else None
    if not np.isfinite(market.fee).any():
        if operator and settings.violation_charge.scheme != "none" and operator.background_note():
            raise Infeasible(f"nobody can trade{operator.background_note()}")
        return Clearing(np.zeros(len(market.agents)), market.agents.b, np.zeros(market.fee.shape))
    clear = (
        partial(negotiate, market, operator)
        if settings.negotiated
        else partial(_solve, market, operator, _clearer(market))
    )
    return clear_with_fixed_charge(market, operator, clear) if operator and fixed_charge else clear(0.0)


def _clearer(market: Market) -> Clearer:
    if market.settings.method == "central":
        return Central(market)
    from p2pstudy.markets.bilateral.literal import clear_literal

    return partial(clear_literal, market)


def _solve(market: Market, operator: Operator | None, clearer: Clearer, fixed: float) -> Clearing:
    if operator and market.settings.follows_the_grid:
        return clear_by_passes(market, operator, clearer, fixed)
    charges = Charges(fixed=fixed)
    return clearer(market.costs(charges)).but(charges=charges)


def _check_balance(market: Market) -> None:
    """Among each set of agents that trades can connect."""
    agents, group = market.agents, np.zeros(len(market.agents), np.intp)
    if market.case.pairs is not None:
        row, column = np.nonzero(np.isfinite(market.fee))
        group = groups(len(agents), market.sellers[row], market.buyers[column])
    shortfall = np.maximum(np.bincount(group, agents.p_min), -np.bincount(group, agents.p_max))
    if len(short := np.flatnonzero(shortfall > 1e-12 * market.size.sum())):
        reasons = [_shortfall(agents, group == number, market.case.grid.power_unit) for number in short[:3]]
        raise Infeasible(f"the bounds cannot balance: {'; '.join(reasons)}")


def _shortfall(agents: Agents, among: Flags, unit: str) -> str:
    selling = agents.p_min[among].sum() > 0
    bound, (must, can) = (agents.p_min, ("sell", "buy")) if selling else (-agents.p_max, ("buy", "sell"))
    largest_first = np.argsort(-np.abs(bound), kind="stable")
    forced, able = (largest_first[(among & side)[largest_first]] for side in (bound > 0, bound < 0))
    needed, room = bound[forced].sum(), -bound[able].sum()
    others = (
        f"{listing(agents.name[able], 4)} can {can} only {room:.6g} {unit}" if len(able) else f"no partner can {can}"
    )
    found = f"{listing(agents.name[forced], 4)} must {must} {needed:.6g} {unit} but {others}"
    return f"{found}, a shortfall of {needed - room:.6g} {unit}"
