"""Who pays: the `groups` table, and figures of fairness in which each agent weighs as much as its energy.

Every function takes one total per agent. A market of many slots adds its slots up first, and a market of one slot
passes the size of each agent's power, which is its energy in an hour.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.columns import ENERGY, MONEY, NO_UNIT, PRICE, Catalogue, Column, count, text
from p2pstudy.base.frozen import Flags, Floats, Ints, Names
from p2pstudy.grid.balanced.model import MAIN, Grid

NO_GROUP = "others"
"""The group of agents whose cell of `group` or `kind` is empty."""
NO_ENERGY = 1e-6
"""Energy below this share of the largest agent's is the solver's noise, and has no side and no charge per unit."""
NO_CHARGE = 1e-9
"""Charges below this much money per unit of energy are the solver's noise, and are neither even nor uneven."""
LOW_VOLTAGE_KV, MEDIUM_VOLTAGE_KV = 1.0, 52.0
"""The highest nominal voltages of the low and medium levels."""

GROUP_COLUMNS: Catalogue = {
    "groups": {
        "group": text("The agents' `group` or `kind`, or else sellers and buyers on each level of the grid"),
        "agents": count("How many agents it has"),
        "energy": Column(
            ENERGY, "What its agents give plus what they take; per hour in a market of one slot", over_time="sum"
        ),
        "charges": Column(MONEY, "The fees and charges that they pay for the grid; negative where they are rewarded"),
        "unit_charge": Column(PRICE, "`charges` over `energy`", words="charge per unit"),
        "surplus": Column(MONEY, "The sum of their surplus, after those charges"),
    }
}


def group_names(carried: Mapping[str, Sequence[str]], sells: Flags, level: Names | None = None) -> Names:
    """Names each agent's group: its `group` or `kind` in the user's table, or else its level and its side."""
    for column in ("group", "kind"):
        given = np.asarray(carried.get(column, ()), str)
        if (given != "").any():
            return np.where(given != "", given, NO_GROUP)
    side = np.where(sells, "sellers", "buyers")
    return side if level is None else np.char.strip(np.char.add(np.char.add(level, " "), side))


def grid_levels(grid: Grid, bus: Ints) -> Names:
    """Names the level of the grid at each of these buses. The names are empty if all are on one level."""
    on_feeder, kv = grid.buses.operator[bus] != MAIN, grid.buses.kv[bus]
    if on_feeder.any() and not on_feeder.all():
        return np.where(on_feeder, "feeder", "transmission")
    level = np.select(
        [kv <= LOW_VOLTAGE_KV, kv <= MEDIUM_VOLTAGE_KV], ["low-voltage", "medium-voltage"], "high-voltage"
    )
    return level if (kv > 0).all() and len(set(level)) > 1 else np.full(len(bus), "")


def case_groups(case: Case, p: Floats) -> Names:
    """Names the groups in a market of one slot. An idle agent is on the side where it has more room."""
    agents = case.agents
    idle = np.abs(p) <= NO_ENERGY * np.abs(p).max(initial=0)
    sells = np.where(idle, agents.p_max > -agents.p_min, p > 0)
    return group_names(case.carried, sells, grid_levels(case.grid, agents.bus))


def group_table(group: Names, energy: Floats, charges: Floats, surplus: Floats, **further: Floats) -> dict[str, Any]:
    """Adds the agents up by group, in the order of the groups' names. `further` are more columns to add up."""
    names, member = np.unique(group, return_inverse=True)

    def total(values: Floats) -> Floats:
        return np.bincount(member, values, len(names)).astype(float)

    moved, paid = total(energy), total(charges)
    return {
        "group": names,
        "agents": np.bincount(member, minlength=len(names)),
        "energy": moved,
        "charges": paid,
        "unit_charge": paid / np.where(moved > NO_ENERGY * energy.max(initial=0), moved, np.nan),
        "surplus": total(surplus),
        **{name: total(values) for name, values in further.items()},
    }


def fairness_columns(prefix: str = "", who: str = "", note: str = "") -> dict[str, Column]:
    """Declares the columns of `runs` that `fairness` gives, for all agents or for those called `who`.

    `note` is a sentence for the end of each meaning, such as who is left out.
    """
    among = f" among {who}" if who else ""
    note = f". {note}" if note else ""
    return {
        f"{prefix}weighted_gini": Column(
            NO_UNIT,
            f"Gini coefficient of the charge per unit{among}, each agent weighed by its energy; 0 is even{note}",
            words=f"Gini by energy{among}",
        ),
        f"{prefix}uneven_share": Column(
            NO_UNIT,
            f"The share of the charges{among} that must change hands for each unit of energy to pay the same{note}",
            words=f"uneven share of charges{among}",
            share=True,
        ),
    }


def fairness(energy: Floats, charges: Floats, prefix: str = "") -> dict[str, float]:
    """Measures how far the charges are from one rate per unit of energy. Both figures lie between 0 and 1.

    An idle agent that pays counts with its whole charge, and splitting an agent in two changes nothing. Rewards count
    by their size. The figures are NaN where there is no energy or no charge.
    """
    moved, paid = energy.sum(), np.abs(charges).sum()
    gini = uneven = np.nan
    if moved > 0 and paid > NO_CHARGE * moved:
        order = np.argsort(np.arctan2(charges / paid, energy / moved))  # by charge per unit, which may be infinite
        below = np.cumsum(energy[order]) - energy[order]
        above = moved - below - energy[order]
        gini = max(charges[order] @ (below - above) / (moved * paid), 0.0)
        uneven = np.abs(charges - energy * charges.sum() / moved).sum() / (2 * paid)
    return {f"{prefix}weighted_gini": float(gini), f"{prefix}uneven_share": float(uneven)}
