"""Payments follow from the nodal prices and the allocated losses. A few figures say how evenly they fall."""

from typing import Any

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import manager_of
from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.bounds import sizes
from p2pstudy.markets.groups import fairness
from p2pstudy.markets.joint.model import JointDispatch
from p2pstudy.markets.tables import Columns

NO_MONEY = 1e-6  # a revenue below this share of the largest has no meaningful percentage
IDLE = 0.01  # of an agent's size; below it, a charge per unit of power says only how little the power is


def settle(case: Case, allocated: Floats, dispatch: JointDispatch, lossless: JointDispatch | None) -> dict[str, Floats]:
    """Returns the money columns of `agents`, given the losses that are `allocated` to each."""
    price, power = dispatch.active_price(case), np.abs(dispatch.p)
    charge, energy = price * allocated, price * dispatch.p
    revenue, reactive = energy - charge, dispatch.reactive_price[case.agents.bus] * dispatch.q
    before = np.full(len(price), np.nan) if lossless is None else lossless.active_price(case) * lossless.p
    meaningful = np.abs(before) > NO_MONEY * np.abs(before).max()
    community = _community_charge(case, charge)
    return {
        "price": dispatch.price(case),
        "active_price": price,
        "allocated_loss": allocated,
        "loss_charge": charge,
        "community_charge": community,
        "unit_loss_charge": (charge + community) / np.where(power > IDLE * sizes(case.agents), power, np.nan),
        "energy_revenue": energy,
        "revenue": revenue,
        "reactive_revenue": np.where(case.grid.buses.operator[case.agents.bus] != MAIN, reactive, np.nan),
        "surplus": revenue + reactive - community - case.agents.cost(dispatch.p),
        "extra_cost": before - revenue,
        "extra_cost_percent": 100 * (before - revenue) / np.where(meaningful, np.abs(before), np.nan),
        "price_effect": before - energy,
    }


def _community_charge(case: Case, charge: Floats) -> Floats:
    """Passes each manager's loss charge to its members in equal parts: it is positive for them, and negative for it."""
    manager = manager_of(case.agents, case.grid)
    members = np.bincount(manager[manager >= 0], minlength=len(charge))
    return np.where(manager >= 0, charge[manager] / np.maximum(members[manager], 1), -charge * (members > 0))


def fairness_figures(case: Case, agents: Columns) -> dict[str, Any]:
    """Returns the columns of `runs` that say who bears the loss charges: of all agents, and of each level apart."""
    charge, energy = agents["loss_charge"] + agents["community_charge"], np.abs(agents["p"])
    on_feeder, rate = case.grid.buses.operator[case.agents.bus] != MAIN, agents["unit_loss_charge"]

    def of_level(prefix: str, level: Flags) -> dict[str, Any]:
        active = level & ~np.isnan(rate)
        return {
            f"{prefix}charges": charge[level].sum() if level.any() else None,
            f"{prefix}unit_charge": charge[level].sum() / energy[level].sum() if active.any() else None,
            **fairness(energy[active], charge[active], prefix),
            f"{prefix}charge_spread": spread(rate[active]),
            f"{prefix}charge_gini": gini(rate[active]),
            f"{prefix}distance_correlation": rank_correlation(rate[active], agents["distance"][active]),
            f"{prefix}idle_charge": charge[level & ~active].sum() if level.any() else None,
        }

    return (
        fairness(energy, charge) | of_level("tso_", ~on_feeder) | of_level("dso_", on_feeder & ~case.agents.is_manager)
    )


def spread(values: Floats) -> float:
    return float(np.ptp(values)) if len(values) else np.nan


def gini(values: Floats) -> float:
    """Returns 0 where all are equal, and nearly 1 where one agent bears everything. Each agent counts once."""
    count, total = len(values), np.abs(values).sum()
    return float(np.sort(values) @ (2 * np.arange(count) + 1 - count) / (count * total)) if total > 0 else np.nan


def rank_correlation(one: Floats, other: Floats) -> float:
    """Returns Spearman's coefficient, over the entries that both have."""
    known = ~np.isnan(one) & ~np.isnan(other)
    first, second = _centred_ranks(one[known]), _centred_ranks(other[known])
    size = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / size) if size > 0 and known.sum() > 2 else np.nan


def _centred_ranks(values: Floats) -> Floats:
    """Values that differ only in the solver's last digits share their mean rank."""
    _, group, counts = np.unique(values.astype(np.float32), return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + len(values)) / 2)[group]
