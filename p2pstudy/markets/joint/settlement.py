"""Payments follow from the nodal prices and the allocated losses. Three figures say how even they are."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Floats
from p2pstudy.markets.joint.fast.shares import Allocation
from p2pstudy.markets.joint.model import JointDispatch

NO_MONEY = 1e-6  # a revenue below this share of the largest has no meaningful percentage


def agent_price(case: Case, dispatch: JointDispatch) -> Floats:
    return dispatch.trade_price + dispatch.grid_price[case.agents.bus]


def settle(
    case: Case, allocation: Allocation, dispatch: JointDispatch, lossless: JointDispatch | None
) -> dict[str, Floats]:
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


def spread(values: Floats) -> float:
    return float(np.ptp(values)) if len(values) else np.nan


def gini(values: Floats) -> float:
    """0 where all are equal, and towards 1 where one agent bears everything."""
    count, total = len(values), np.abs(values).sum()
    return float(np.sort(values) @ (2 * np.arange(count) + 1 - count) / (count * total)) if total > 0 else np.nan


def rank_correlation(one: Floats, other: Floats) -> float:
    """Spearman's, over the entries that both have."""
    known = ~np.isnan(one) & ~np.isnan(other)
    first, second = _centred_ranks(one[known]), _centred_ranks(other[known])
    size = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / size) if size > 0 and known.sum() > 2 else np.nan


def _centred_ranks(values: Floats) -> Floats:
    """Values that differ only in the solver's last digits share their mean rank."""
    _, group, counts = np.unique(values.astype(np.float32), return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + len(values)) / 2)[group]
