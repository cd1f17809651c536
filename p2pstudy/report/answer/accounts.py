"""Each group's energy, charges and surplus, added up over time, from the `groups` table or else from `agents`."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from p2pstudy.base.frozen import Floats
from p2pstudy.base.results import Results
from p2pstudy.report.points import SAME, placed

SUMS = ["agents", "energy", "charges", "surplus", "bill", "bill_no_trading", "saving"]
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
    """The groups' totals by variant and seed. `variants` numbers those that were solved, if the tables tell."""

    def __init__(self, results: Results) -> None:
        place = placed(results)
        place = place[place["whole"]]
        variant, self.variants = pd.factorize(place["variant"], sort=True)
        seed, seeds = pd.factorize(place["seed"])
        hours, shape = place["hours"].to_numpy(float), (len(self.variants), len(seeds), len(SUMS))
        self._solved = np.zeros(shape[:2], bool)
        self._solved[variant, seed] = True
        self._given = np.zeros((len(self.variants), len(SUMS)), bool)  # whether a variant has any value in a column
        totals: dict[str, Floats] = {}
        for piece in _pieces(results):
            at = place.index.get_indexer(piece["run"])
            piece, at = piece[at >= 0], at[at >= 0]
            values = piece.reindex(columns=SUMS).to_numpy(float) * hours[at, None]
            np.logical_or.at(self._given, variant[at], ~np.isnan(values))
            for group, rows in piece.groupby("group").indices.items():
                if group not in totals:
                    totals[group] = np.zeros(shape)
                np.add.at(totals[group], (variant[at[rows]], seed[at[rows]]), np.nan_to_num(values[rows]))
        self.known, self._groups = bool(totals), pd.Index(sorted(totals))
        self._totals = np.stack([totals[group] for group in self._groups], axis=2) if totals else np.zeros(0)

    def of(self, variant: int) -> pd.DataFrame:
        """Returns a row per group, with the means over the seeds that were solved."""
        return self.compared(variant, variant)[0]

    def compared(self, before: int, after: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Returns the same groups in two variants, with the means over the seeds that were solved in both.

        Groups between which agents move are joined, since what an agent takes along is nobody's gain.
        """
        means = self._means(before, after)
        present = np.nan_to_num(means).any(axis=(0, 2)) | np.isnan(means).all()
        old, new = (pd.DataFrame(side[present], self._groups[present], SUMS) for side in means)
        return joined(old, new, _names_across_moves(new["agents"] - old["agents"]))

    def money_moved(self, before: int, after: int) -> float:
        """Adds up the sizes of all the groups' gains and losses between two variants."""
        old, new = self._means(before, after)[..., SUMS.index("surplus")]
        return float(np.nansum(np.abs(new - old)))

    def _means(self, *variants: int) -> Floats:
        rows = self.variants.get_indexer(variants)
        seeds = self._solved[rows].all(axis=0)
        means = self._totals[rows][:, seeds].sum(axis=1) / max(seeds.sum(), 1)
        return np.where(self._given[rows, None] & seeds.any(), means, np.nan)


def level_of(group: str) -> str:
    """Names the agents on a group's level of the grid, if it is their sellers or their buyers; else the group."""
    return re.sub(r"(^| )(sellers|buyers|idle agents)$", r"\1agents", group)


def joined(old: pd.DataFrame, new: pd.DataFrame, names: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Adds up, in both variants, the groups to which `names` gives one name."""
    if names.is_unique:
        return old, new
    names = names.where(names.duplicated(keep=False), names.index).replace("agents", "sellers and buyers")
    return old.groupby(names).sum(min_count=1), new.groupby(names).sum(min_count=1)


def _names_across_moves(growth: pd.Series) -> pd.Series:
    names, moved = growth.index.to_series(), growth.index[growth.abs() > SAME]
    if not (growth[moved].min() < 0 < growth[moved].max()):
        return names
    by_side = all(level_of(group) != group for group in moved)
    names[moved] = moved.map(level_of) if by_side else f"{' + '.join(moved)} agents"
    return names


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
    by_side = not {"group", "kind"} & set(labels)
    usual = _usual_power(results) if by_side else pd.Series()
    for piece in results.pieces("agents", ["run", "agent", "p", "surplus", *charges, *labels]):
        if by_side:
            p = piece["p"].where(piece["p"].abs() > IDLE * usual.abs().max(), piece["agent"].map(usual))
            group = pd.Series(np.select([p == 0, p > 0], ["idle agents", "sellers"], "buyers"), piece.index)
            if on_two_levels:
                group = np.where(piece["operator"].str.startswith("tso", na=True), "transmission ", "feeder ") + group
        else:
            group = piece[labels[0]].fillna("others")
        sums = {
            "agents": 1,
            "energy": piece["p"].abs() * slot_hours,
            "charges": piece[charges].sum(axis=1, min_count=1),
        }
        yield piece[["run", "surplus"]].assign(group=group, **sums)


def _usual_power(results: Results) -> pd.Series:
    """Returns each agent's mean power over the study, which gives its side where it is idle; 0 if it always is."""
    parts = [piece.groupby("agent")["p"].sum() for piece in results.pieces("agents", ["agent", "p"])]
    mean = pd.concat(parts).groupby(level=0).sum() / len(results["runs"]) if parts else pd.Series()
    return mean.mask(mean.abs() <= IDLE * mean.abs().max(), 0.0)


def _slot_hours(results: Results) -> float:
    return results.manifest["first_point"]["market"].get("slot_hours") or 1.0
