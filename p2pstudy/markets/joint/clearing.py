"""Clearing by the chosen method, with the loss relaxation checked."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Floats, memoize
from p2pstudy.base.solvers import Infeasible
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.bounds import snapped
from p2pstudy.markets.joint.fast.central import solve_central
from p2pstudy.markets.joint.model import JointDispatch, Lines, loss_pieces
from p2pstudy.markets.joint.negotiation.admm import solve_admm
from p2pstudy.markets.joint.settings import JointSettings, LossAllocation

LOSS_PENALTY = 1e-3  # per MWh: enough to stop burning energy where it is free, too little to matter elsewhere


def dispatch_of(case: Case, settings: JointSettings) -> JointDispatch:
    """Points that differ only in what cannot move the dispatch share one clearing."""
    same: dict[str, object] = {"trade_rule": "nearest"}
    if not settings.losses or (settings.method == "central" and not settings.fees.charged):
        same["loss_allocation"] = LossAllocation()
    return _dispatch(case, settings.model_copy(update=same))


def lossless_dispatch(case: Case, settings: JointSettings) -> JointDispatch | None:
    try:
        return dispatch_of(case, settings.model_copy(update={"losses": False, "method": "central"}))
    except Infeasible:
        return None


@memoize(8)
def _dispatch(case: Case, settings: JointSettings) -> JointDispatch:
    dispatch = _solve(case, settings, 0.0)
    if dispatch.status == "ok" and _burnt(case, settings, dispatch).any():
        dispatch = _solve(case, settings, LOSS_PENALTY / case.grid.per_mw)
    grid, burnt = case.grid, _burnt(case, settings, dispatch)
    if dispatch.status != "ok" or not burnt.any():  # a line that loses nothing must read 0, or noise would be allocated
        return dispatch.but(loss=dispatch.loss * (loss_pieces(grid, settings).loss(dispatch.flow) > 0))
    name = np.concatenate([grid.branches.name, grid.links.name])
    where = [f"{burnt[line]:.4g} {grid.power_unit} on {name[line]}" for line in np.argsort(-burnt) if burnt[line]]
    message = (
        f"the loss relaxation is loose: it burns {listing(where, 4)}, so prices and payments are not valid; "
        "look for generation that must run, or is paid to, and has nowhere to go, or for congestion in a loop"
    )
    return dispatch.but(status="inexact", message=message)


def _solve(case: Case, settings: JointSettings, loss_penalty: float) -> JointDispatch:
    if settings.method == "central":
        return _tidied(case, solve_central(case, settings, loss_penalty))
    if settings.method == "admm":
        solve_central(case, settings, loss_penalty)  # says why, if infeasible; a negotiation would only never end
        return _tidied(case, solve_admm(case, settings, loss_penalty))
    from p2pstudy.markets.joint.formulation import JointModel

    try:
        return _tidied(case, JointModel(case, settings, loss_penalty).solve())
    except Infeasible:
        solve_central(case, settings, loss_penalty)
        raise


def _tidied(case: Case, dispatch: JointDispatch) -> JointDispatch:
    """Leaves out what the model does not have: voltages and reactive power on the transmission grid."""
    agents, buses = case.agents, case.grid.buses
    feeder, p = buses.operator != MAIN, snapped(dispatch.p, agents)
    q = np.fmax(np.fmin(agents.reactive(p), agents.q_max), agents.q_min)
    return dispatch.but(
        p=p,
        q=np.where(~np.isnan(agents.q_min) & (feeder & ~buses.slack)[agents.bus], dispatch.q, q),
        loss=np.maximum(dispatch.loss, 0),
        reactive_flow=np.where(Lines.of(case.grid).operator != MAIN, dispatch.reactive_flow, np.nan),
        reactive_price=np.where(feeder, dispatch.reactive_price, np.nan),
        v=np.where(feeder, dispatch.v, np.nan),
    )


def _burnt(case: Case, settings: JointSettings, dispatch: JointDispatch) -> Floats:
    """By line, how far its loss exceeds what its flow explains; 0 within the solvers' accuracy."""
    gap, rating = dispatch.loss - loss_pieces(case.grid, settings).loss(dispatch.flow), Lines.of(case.grid).rating
    return np.where(gap > 1e-5 * case.grid.per_mw + 1e-6 * np.where(np.isfinite(rating), rating, 0), gap, 0.0)
