"""Payments, in closed form from the nodal prices and the allocated losses."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Floats
from p2pstudy.markets.joint.allocation import Allocation
from p2pstudy.markets.joint.model import Dispatch

NO_MONEY = 1e-6  # a revenue below this share of the largest has no meaningful percentage


def agent_price(case: Case, dispatch: Dispatch) -> Floats:
    return dispatch.trade_price + dispatch.grid_price[case.agents.bus]


def settle(case: Case, allocation: Allocation, dispatch: Dispatch, lossless: Dispatch | None) -> dict[str, Floats]:
    """The money columns of `agents`."""
    price, allocated = agent_price(case, dispatch), allocation.of_agents(dispatch.loss)
    charge, energy = price * allocated, price * dispatch.p
    before = np.full(len(price), np.nan) if lossless is None else agent_price(case, lossless) * lossless.p
    meaningful = np.abs(before) > NO_MONEY * np.abs(before).max()
    revenue = energy - charge
    community = _community_charge(charge, allocation)
    return {
        "price": price,
        "allocated_loss": allocated,
        "loss_charge": charge,
        "community_charge": community,
        "energy_revenue": energy,
        "revenue": revenue,
        "reactive_revenue": dispatch.reactive_price[case.agents.bus] * dispatch.q,
        "surplus": revenue - community - case.agents.cost(dispatch.p),
        "extra_cost": before - revenue,
        "extra_cost_percent": 100 * (before - revenue) / np.where(meaningful, np.abs(before), np.nan),
        "price_effect": before - energy,
    }


def _community_charge(charge: Floats, allocation: Allocation) -> Floats:
    """Each manager's loss charge, passed to its members in equal parts: positive for them, negative for it."""
    manager = allocation.usage.manager
    members = np.bincount(manager[manager >= 0], minlength=len(charge))
    return np.where(manager >= 0, charge[manager] / np.maximum(members[manager], 1), -charge * (members > 0))
