"""Clearing by the chosen method, until every line loses what its flow explains and no more.

A line's loss is only bounded from below, so where the price on a line would be negative the model burns energy there.
Such a line is then held to the tangent of its loss curve at the last flow, and the market is cleared again. The tangent
is enforced by a penalty on the gap between the loss and itself, and not as an equation, which could be infeasible or
cycle: this way every clearing exists and costs no more than the last. Once the flows stand still the penalty has no
slope left, so the prices are those of the model with exact losses.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.errors import PointFailure, listing
from p2pstudy.base.frozen import Floats, memoize
from p2pstudy.base.solvers import Infeasible
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.bounds import sizes, snapped, typical_price
from p2pstudy.markets.joint.fast.central import solve_central
from p2pstudy.markets.joint.fast.surplus import surplus_has_no_outlet
from p2pstudy.markets.joint.losses import LossCurves
from p2pstudy.markets.joint.model import JointDispatch, LineCosts
from p2pstudy.markets.joint.negotiation.admm import solve_admm
from p2pstudy.markets.joint.settings import JointSettings, LossAllocation

SLIGHT_PENALTY = 1e-3  # per MWh lost: enough to stop burning energy where it is free, too little to matter elsewhere
FIRST_PENALTY, PENALTY_GROWTH = 0.25, 4.0  # of the typical price, and its factor while the line still burns
HIGHEST_PENALTY = 1e4  # of the typical price; energy that is burnt even at that cost has nowhere else to go
NEARLY_FREE = 0.05  # of the typical price: lines with a lower price are linearised along with those that burn
MOST_LINEARISATIONS = 100
WORTH_NAMING = 1e-3  # of the most that any line burns
SOLVER_NOISE = 1e-7  # of the largest agent's size: a smaller gap or move is the solver's last digits
FLOW_NOISE = 1e-6  # the same, of what a line can carry
SETTLED_PRICE = 1e-5  # of the typical price: how far the last tangents may be from the loss curves' own slopes

Method = Callable[[LineCosts], JointDispatch]


def dispatch_of(case: Case, settings: JointSettings) -> JointDispatch:
    """Clears the market. Points that differ only in what cannot move the dispatch share one clearing."""
    same: dict[str, object] = {"trade_rule": "nearest"}
    nodal = settings.method == "central" and not settings.fees.charged
    if nodal or not settings.losses or settings.loss_allocation.basis == "energy":  # that is settled afterwards
        same["loss_allocation"] = LossAllocation()
    if nodal:
        same["tsos"] = "one"
    return _dispatch(case, settings.model_copy(update=same))


def lossless_dispatch(case: Case, settings: JointSettings) -> JointDispatch | None:
    """Clears the same market without losses, as the yardstick of `extra_cost`. There may be no such dispatch."""
    try:
        return dispatch_of(case, settings.model_copy(update={"losses": False, "method": "central"}))
    except Infeasible:
        return None


@memoize(8)  # a sweep of chi would otherwise solve the same two programs at every point
def _dispatch(case: Case, settings: JointSettings) -> JointDispatch:
    curves, solve = LossCurves(case.grid, settings), _solve_literal if settings.method == "literal" else solve_central
    dispatch, costs = _with_physical_losses(case, settings, curves, partial(solve, case, settings))
    if settings.method == "admm" and dispatch.status == "ok":  # without a solution it could only go on for ever
        dispatch = solve_admm(case, settings, costs).but(linearised=dispatch.linearised)
    agents, buses, p = case.agents, case.grid.buses, snapped(dispatch.p, case.agents)
    dispatched = ~np.isnan(agents.q_min) & ((buses.operator != MAIN) & ~buses.slack)[agents.bus]
    # A line that loses nothing must read 0, or the solver's noise would be allocated.
    loses = (curves.loss(dispatch) > 0) | (dispatch.status != "ok")
    return dispatch.but(
        p=p,
        q=np.where(dispatched, dispatch.q, np.fmax(np.fmin(agents.reactive(p), agents.q_max), agents.q_min)),
        loss=np.maximum(dispatch.loss, 0) * loses,
        segment_cost=dispatch.segment_cost + costs.flow * ~curves.quadratic,
    )


def _solve_literal(case: Case, settings: JointSettings, costs: LineCosts) -> JointDispatch:
    from p2pstudy.markets.joint.formulation import JointModel

    try:
        return JointModel(case, settings, costs).solve()
    except Infeasible:
        solve_central(case, settings, costs)  # it raises the same, and names the limits that would have to give
    message = "the solver finds no solution of the literal model, though the market has one; use method central"
    raise PointFailure("not_converged", message)


def _with_physical_losses(
    case: Case, settings: JointSettings, curves: LossCurves, solve: Method
) -> tuple[JointDispatch, LineCosts]:
    """Returns the dispatch, and the costs under which `solve` gives it."""
    for penalty in (0.0, SLIGHT_PENALTY / case.grid.per_mw):
        costs = LineCosts.on_losses(case.grid, penalty)
        dispatch = solve(costs)
        if not _burnt(case, curves, dispatch).any():
            return dispatch, costs
    price, noise, slight = typical_price(case.agents), _noise(case, curves), costs.loss
    weight, before, relaxed = np.zeros(len(slight)), dispatch, dispatch
    for _ in range(MOST_LINEARISATIONS):
        loose = _burnt(case, curves, dispatch) > 0
        weight = np.where(loose, np.maximum(PENALTY_GROWTH * weight, FIRST_PENALTY * price), weight)
        if loose.any():  # the burning would only move on to the next line whose price is about 0
            cheap = dispatch.line_price(curves.lines) < NEARLY_FREE * price
            weight = np.where(cheap & curves.lossy, np.maximum(weight, FIRST_PENALTY * price), weight)
        if weight.max() > HIGHEST_PENALTY * price:
            return _still_burning(case, curves, relaxed, surplus_has_no_outlet(case, settings)), costs
        # A flow that has stopped at the end of a segment gets the tangent of the next, so that it can go on.
        ahead = dispatch.but(flow=dispatch.flow + noise * np.sign(dispatch.flow - before.flow) * ~curves.quadratic)
        tangent = curves.gradient(ahead, -weight)
        error = max(np.abs(tangent.flow - costs.flow).max(), np.abs(tangent.reactive_flow - costs.reactive_flow).max())
        moved = np.hypot(dispatch.flow - before.flow, dispatch.reactive_flow - before.reactive_flow) > noise
        if not loose.any() and (error <= SETTLED_PRICE * price or not moved[weight > 0].any()):
            negative = dispatch.line_price(curves.lines) < -slight - SETTLED_PRICE * price
            return dispatch.but(linearised=int((negative & (weight > 0)).sum())), costs
        before, costs = dispatch, tangent.but(loss=slight + weight)
        dispatch = solve(costs)
    message = f"the losses of lines with negative prices had not settled after {MOST_LINEARISATIONS} linearisations"
    return dispatch.but(status="not_converged", message=f"{message}; try the other market.loss_model"), costs


def _noise(case: Case, curves: LossCurves) -> Floats:
    largest = sizes(case.agents).max()
    return SOLVER_NOISE * largest + FLOW_NOISE * np.minimum(curves.lines.rating, largest)


def _burnt(case: Case, curves: LossCurves, dispatch: JointDispatch) -> Floats:
    """Returns how far each line's loss exceeds what its flow explains, which is 0 within the solvers' accuracy."""
    gap = dispatch.loss - curves.loss(dispatch)
    return np.where(gap > _noise(case, curves), gap, 0.0)


def _still_burning(case: Case, curves: LossCurves, dispatch: JointDispatch, proven: bool) -> JointDispatch:
    """Raises `Infeasible` if it is `proven` that no dispatch exists, and otherwise marks this one as inexact."""
    burnt, unit = _burnt(case, curves, dispatch), case.grid.power_unit
    worst = np.argsort(-burnt)[: (burnt > WORTH_NAMING * burnt.max()).sum()]
    where = [f"{burnt[line]:.4g} {unit} on {curves.lines.name[line]}" for line in worst]
    found = f"the model finds one only by burning {listing(where, 4)}"
    remedy = "look for generation that must run, and lower its p_min or add demand"
    if proven:
        raise Infeasible(f"no dispatch exists, since more must be generated than the grid can take; {found}; {remedy}")
    doubt = "there may be no dispatch with physical losses"
    return dispatch.but(status="inexact", message=f"{doubt}: {found}, so prices and payments are not valid; {remedy}")
