"""Each group's energy, charges and surplus, added up over time, from the `groups` table or else from `agents`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.points import placed

SUMS = ["energy", "charges", "surplus", "saving"]
AGENT_CHARGES = ("fee", "loss_charge", "community_charge", "violation_charge")
UNMOVED = 1e-5
"""Money below this share of the largest amount is the solver's noise, and neither a gain nor a loss."""
NEGLIGIBLE = 0.01
"""Money below this share of the largest change is not worth a place in a sentence."""
NO_CHARGE = 1e-7
"""Charges below this share of the largest surplus are the solver's noise."""
IDLE = 1e-6
"""Energy below this share of the largest is the solver's noise, and gives no amount per unit."""


class Accounts:
    """The groups' totals by variant and seed. `known` is false if the tables that hold them were left out."""

    def __init__(self, results: Results) -> None:
        place, parts = placed(results), []
        for piece in _pieces(results):
            at = place.loc[piece["run"]].set_axis(piece.index)
            totals = piece.reindex(columns=SUMS).astype(float).mul(at["hours"], axis=0)[at["whole"]]
            parts.append(totals.groupby([at["variant"], at["seed"], piece["group"]]).sum(min_count=1))
        self.known = any(len(part) for part in parts)
        self._totals = pd.concat(parts).groupby(level=[0, 1, 2]).sum(min_count=1) if self.known else pd.DataFrame()

    @property
    def variants(self) -> list[int]:
        """The numbers of the variants that were solved."""
        return list(self._totals.index.unique(0)) if self.known else []

    def of(self, variant: int) -> pd.DataFrame:
        """Returns a row per group, with the means over the seeds that were solved."""
        return self.compared(variant, variant)[0]

    def compared(self, before: int, after: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Returns the same groups in two variants, with the means over the seeds that were solved in both."""
        sides = [self._totals.loc[variant] for variant in (before, after)]
        seeds = sides[0].index.unique(0).intersection(sides[1].index.unique(0))
        sides = [side[side.index.isin(seeds, level=0)].groupby(level=1).sum(min_count=1) / len(seeds) for side in sides]
        groups = sides[0].index.union(sides[1].index)
        old, new = (_with_groups(side, groups) for side in sides)
        return old, new


def per_unit(money: pd.Series, energy: pd.Series) -> pd.Series:
    """Divides each group's money by its energy. A group without energy has no amount per unit."""
    return money / energy.where(energy > IDLE * energy.max())


def change(old: pd.DataFrame, new: pd.DataFrame, column: str) -> pd.Series:
    """Returns each group's change in a column of money, with the solver's noise taken out."""
    moved = new[column] - old[column]
    return moved.mask(moved.abs() <= UNMOVED * max(old[column].abs().max(), new[column].abs().max()), 0.0)


def charged(groups: pd.DataFrame) -> bool:
    """Tells whether any group pays a charge, or gets one, that is more than the solver's noise."""
    return bool(groups["charges"].abs().max() > NO_CHARGE * groups["surplus"].abs().max())


def is_transfer(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    """Tells whether each group's surplus moves by its change in charges, and by nothing else."""
    charges = change(old, new, "charges")
    rest = new["surplus"] - old["surplus"] + charges
    return bool(charges.any() and (rest.abs() <= NEGLIGIBLE * charges.abs().max()).all())


def _with_groups(side: pd.DataFrame, groups: pd.Index) -> pd.DataFrame:
    """A group that a variant lacks has nothing in it, but a column that is not known stays so."""
    return side.dropna(axis=1, how="all").reindex(groups, fill_value=0.0).reindex(columns=SUMS)


def _pieces(results: Results) -> Iterator[pd.DataFrame]:
    if "groups" in results:
        yield from results.pieces(
            "groups", ["run", "group", *(name for name in SUMS if name in results.columns("groups"))]
        )
    elif {"p", "surplus"} <= set(results.columns("agents")):
        yield from _from_agents(results)


def _from_agents(results: Results) -> Iterator[pd.DataFrame]:
    """Groups the agents of a folder without `groups`, such as one written by version 0.1."""
    columns = results.columns("agents")
    charges = [name for name in AGENT_CHARGES if name in columns and columns[name]["kind"] == "number"]
    labels = [name for name in ("group", "kind", "operator") if name in columns]
    slot_hours = _slot_hours(results) if "slot" in columns else 1.0
    on_two_levels = "operator" in labels and results["runs"].get("dso_losses", pd.Series()).notna().any()
    for piece in results.pieces("agents", ["run", "p", "surplus", *charges, *labels]):
        if {"group", "kind"} & set(labels):
            group = piece[labels[0]].fillna("others")
        else:
            idle = piece["p"].abs() <= IDLE * piece["p"].abs().max()
            group = pd.Series(np.select([idle, piece["p"] > 0], ["idle agents", "sellers"], "buyers"), piece.index)
            if on_two_levels:
                group = np.where(piece["operator"].str.startswith("tso", na=True), "transmission ", "feeder ") + group
        paid = piece[charges].sum(axis=1, min_count=1)
        yield piece[["run", "surplus"]].assign(group=group, energy=piece["p"].abs() * slot_hours, charges=paid)


def _slot_hours(results: Results) -> float:
    return results.manifest["first_point"]["market"].get("slot_hours") or 1.0
