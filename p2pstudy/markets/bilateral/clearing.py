"""Clearing by the chosen method, under the chosen charges."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from p2pstudy.agents.model import Agents
from p2pstudy.agents.trades import groups
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.audit import grid_of
from p2pstudy.markets.bilateral.fast.program import CentralClearer
from p2pstudy.markets.bilateral.model import BilateralClearing, BilateralMarket, Charges, Clearer
from p2pstudy.markets.bilateral.negotiation.exchange import negotiate
from p2pstudy.markets.charges.fixed import least_fixed_charge
from p2pstudy.markets.charges.linearisation import ChargeTerms, Scales, settle_charges
from p2pstudy.markets.charges.operator import GridOperator

ROUNDING = 1e-12  # of the agents' total size: a shortfall that only the adding up of their bounds has made


def clear_market(market: BilateralMarket) -> BilateralClearing:
    _check_balance(market)
    settings = market.settings
    if settings.method == "central":
        return _clear(market)
    if settings.negotiated and (market.case.pairs is not None or settings.violation_charge.scheme == "causal"):
        _clear_centrally(market)  # a negotiation with no solution would only never end, and could not say why
    try:
        return _clear(market)
    except Infeasible as verdict:
        try:
            _clear_centrally(market)
        except Infeasible as explained:  # the same verdict, with the limits that would have to give
            raise explained from None
        raise verdict


def grid_operator(market: BilateralMarket, runpp: bool = False) -> GridOperator:
    """The operator, who works out the charges that follow from the trades."""
    agents, loss, violation = market.agents, market.settings.loss_charge, market.settings.violation_charge
    estimator = violation.estimator if violation.scheme == "causal" else None
    return GridOperator(grid_of(market.case, runpp), agents.q, agents.q_ratio, loss, violation.limits, estimator)


def _clear_centrally(market: BilateralMarket) -> None:
    _clear(BilateralMarket(market.case, market.settings.model_copy(update={"method": "central"})))


def _clear(market: BilateralMarket) -> BilateralClearing:
    settings, operator = market.settings, None
    scheme = settings.violation_charge.scheme
    if settings.follows_the_grid or scheme == "fixed":
        operator = grid_operator(market, runpp=settings.method == "literal")
    if not market.anyone_can_trade:
        if operator and scheme != "none" and operator.background_note():
            raise Infeasible(f"nobody can trade{operator.background_note()}")
        nothing = np.zeros((len(market.sellers), len(market.buyers)))
        return BilateralClearing(np.zeros(len(market.agents)), market.costs(Charges()).b, nothing)
    if settings.negotiated:
        clear = partial(negotiate, market, operator)
    else:
        clear = partial(_solve, market, operator, _clearer(market))
    return _under_fixed_charge(market, operator, clear) if operator and scheme == "fixed" else clear(0.0)


def _clearer(market: BilateralMarket) -> Clearer:
    if market.settings.method == "central":
        return CentralClearer(market)
    from p2pstudy.markets.bilateral.formulation import clear_literal

    return partial(clear_literal, market)


def _solve(market: BilateralMarket, operator: GridOperator | None, clearer: Clearer, fixed: float) -> BilateralClearing:
    free = clearer(Charges(fixed=fixed))
    if operator is None or not market.settings.follows_the_grid:
        return free

    def clear(terms: ChargeTerms) -> BilateralClearing:
        charges = Charges(terms.loss, terms.loss_equal, 0.0, fixed, terms.anchor, terms.proximal_weight)
        return clearer(charges, terms.rows)

    settled = settle_charges(operator, clear, free.p, Scales(market.size, market.price_scale, market.settings.solver))
    charges = replace(settled.cleared.charges, violation=settled.violation, proximal_weight=0.0)
    return settled.cleared.but(charges=charges, clearings=settled.clearings)


def _under_fixed_charge(
    market: BilateralMarket, operator: GridOperator, clear: Callable[[float], BilateralClearing]
) -> BilateralClearing:
    cleared, agents = cache(clear), market.agents

    def trades_at(charge: float) -> Floats | None:
        return cleared(charge).p if cleared(charge).status == "ok" else None

    # Both sides pay, so a little over half the widest gain from a trade leaves only the trades that bounds force.
    marginal = agents.b + agents.a * np.clip(0, agents.p_min, agents.p_max)
    steepest = agents.b + agents.rises.sum(axis=1)
    widest = float(np.ptp([marginal, agents.b, steepest])) + market.case.preferences.premium
    return cleared(least_fixed_charge(operator, trades_at, 0.55 * widest + 0.05 * market.price_scale))


def _check_balance(market: BilateralMarket) -> None:
    """The bounds must be able to balance within each set of agents that trades can connect."""
    agents, group = market.agents, np.zeros(len(market.agents), np.intp)
    if market.case.pairs is not None:
        row, column = np.nonzero(np.isfinite(market.pair_cost))
        group = groups(len(agents), market.sellers[row], market.buyers[column])
    shortfall = np.maximum(np.bincount(group, agents.p_min), -np.bincount(group, agents.p_max))
    if len(short := np.flatnonzero(shortfall > ROUNDING * market.size.sum())):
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
