"""The pairs of variants that a study compares, and the change in welfare within each pair."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from p2pstudy.base.results import WELFARE_COLUMNS, Results, comparable_welfare
from p2pstudy.report.points import (
    alike_but_for,
    numbered,
    once_per_results,
    over_seeds,
    per_seed,
    period_hours,
    placed,
    swept_numbers,
    variants,
)
from p2pstudy.report.words import short_key, swept_value, telling_keys, under, variant_name

SAME_WELFARE = 1e-7
"""A change below this share of the welfare is within the solver's accuracy."""
NO_LOSSES = 1e-6
"""Losses, or their cost, below this share of the volume, or of the welfare, count as none."""


@dataclass(frozen=True)
class Contrast:
    """Two variants by their numbers, and the words that open a sentence about the step from one to the other."""

    before: int
    after: int
    opening: str
    reference: str  # what `before` is called, in a few words
    along: str = ""  # the swept key, if the two are the ends of a sweep


@once_per_results
def baseline_variants(results: Results) -> pd.Series:
    """Returns, for each variant, the baseline's variant at the same swept values."""
    scenario = variants(results)["scenario"]
    position = scenario.groupby(scenario).cumcount()
    return position.map(pd.Series(scenario.index[scenario == results.manifest["baseline"]]))


def has_baseline(results: Results) -> bool:
    return results.manifest["baseline"] is not None and len(results.manifest["scenarios"]) > 1


@once_per_results
def contrasts(results: Results) -> list[Contrast]:
    """Lists what the answer compares, among the variants that were solved.

    That is each scenario against the baseline; without one, the two ends of the sweep; and without a sweep of numbers,
    each variant against the first.
    """
    place, keys = placed(results), telling_keys(results)
    solved = keys.loc[np.unique(place.loc[place["whole"], "variant"])]
    found = _against_baseline(results, solved) if has_baseline(results) else []
    return found or _between_ends(results, solved) or _against_first(solved)


def _against_baseline(results: Results, solved: pd.DataFrame) -> list[Contrast]:
    base, name = baseline_variants(results), results.manifest["baseline"]
    others = solved[(solved["scenario"] != name) & base[solved.index].isin(solved.index)]
    others = _at_the_ends(others, swept_numbers(others))
    return [
        Contrast(base[number], number, f"{under(others.loc[number])}, against {name}", name) for number in others.index
    ]


def _at_the_ends(keys: pd.DataFrame, swept: list[str]) -> pd.DataFrame:
    """Keeps the variants in which each of these swept numbers is at its lowest or its highest in their scenario."""
    for key in swept:
        values = keys[key].groupby(keys["scenario"] if "scenario" in keys else np.zeros(len(keys)))
        keys = keys[(keys[key] == values.transform("min")) | (keys[key] == values.transform("max"))]
    return keys


def _between_ends(results: Results, solved: pd.DataFrame) -> list[Contrast]:
    found = []
    for key in (swept := swept_numbers(solved)):
        name, unit = short_key(key, list(solved)), results.columns("runs")[key]["unit"]
        corners = _at_the_ends(solved.dropna(subset=key), [other for other in swept if other != key])
        for series in alike_but_for(corners, key):
            low, high = (swept_value(key, solved.at[end, key]) for end in series[[0, -1]])
            clauses = [under(solved.drop(columns=key).loc[series[0]]), f"as {name} goes from {low} to {high} {unit}"]
            if len(series) > 1:
                opening = ", ".join(filter(None, clauses)).strip()
                found.append(Contrast(series[0], series[-1], opening, f"the lowest {name}", key))
    return found


def _against_first(solved: pd.DataFrame) -> list[Contrast]:
    first = variant_name(solved.iloc[0]) if len(solved) else ""
    return [
        Contrast(solved.index[0], number, f"{under(solved.loc[number])}, against {first}", first)
        for number in solved.index[1:]
    ]


def welfare_changes(results: Results, before: Sequence[int], after: Sequence[int]) -> pd.DataFrame:
    """Compares the welfare of variants in pairs, seed by seed, and returns a row per pair.

    `change` is the mean change, `margin` half its confidence interval, and `before` the welfare that it starts from.
    Where a comparison would be unfair, they are empty and `refusal` says why.
    """
    wanted = (*WELFARE_COLUMNS, "background_cost", "losses", "loss_cost", "volume")
    own = per_seed(results, [name for name in wanted if name in results["runs"]]).reindex(columns=wanted)
    seeds = own.index.unique("seed")
    pairs = pd.MultiIndex.from_product([range(len(after)), seeds])
    old, new = (own.reindex(pd.MultiIndex.from_product([side, seeds])).set_axis(pairs) for side in (before, after))
    welfare, start = comparable_welfare(new, old)
    mean, margin = over_seeds(pd.DataFrame({"change": welfare - start, "before": start.where(welfare.notna())}))
    mean["change"] = mean["change"].mask(mean["change"].abs() < SAME_WELFARE * mean["before"].abs(), 0.0)
    if "community" in results.manifest["designs"]:  # its cost is imports less exports, of which a share means nothing
        mean["before"] = 0.0
    refusal = pd.Series(_refusals(results, own, before, after)).where(mean["change"].notna(), "")
    return mean.assign(margin=margin["change"]).where(refusal == "", axis=0).assign(refusal=refusal)


def fair(results: Results, before: Sequence[int], after: Sequence[int]) -> list[bool]:
    """Tells for each pair of variants whether their welfare, and so their agents' gains, can be compared."""
    if len(results.manifest["designs"]) == 1 and period_hours(results).nunique() == 1:
        return [True] * len(after)
    return list(welfare_changes(results, before, after)["refusal"] == "") if len(after) else []


def _refusals(results: Results, own: pd.DataFrame, before: Sequence[int], after: Sequence[int]) -> list[str]:
    hours = period_hours(results).to_numpy()
    refusals = np.where(np.isclose(hours[before], hours[after]), "", "the two cover different lengths of time").tolist()
    if len(results.manifest["designs"]) > 1:
        design, means = numbered(results).groupby("variant")["design"].first(), own.groupby(level=0).mean()
        for row, (one, other) in enumerate(zip(before, after, strict=True)):
            if design[one] != design[other] and not refusals[row]:
                refusals[row] = _across_designs({design[side]: means.loc[side] for side in (one, other)})
    return refusals


def _across_designs(sides: dict[str, pd.Series]) -> str:
    """Says why the welfare of two designs cannot be compared, or nothing if both count the same costs."""
    if set(sides) != {"joint", "bilateral"}:
        return f"the {' and the '.join(sides)} market count different costs"
    joint, bilateral = sides["joint"], sides["bilateral"]
    if np.isnan(joint["background_cost"]):
        return "these results do not say whether the joint market also paid for the network's own loads"
    if abs(joint["background_cost"]) > SAME_WELFARE * abs(joint["welfare"]):
        return (
            "only the joint market pays for the network's own loads and generators; "
            "set network.injections to none, or make them agents"
        )
    joint_pays = joint["losses"] > NO_LOSSES * joint["volume"]
    if joint_pays and not bilateral["loss_price"] > 0:
        return "only the joint market pays for losses; give the bilateral one a market.loss_charge.price"
    if not joint_pays and abs(bilateral["loss_cost"]) > NO_LOSSES * abs(bilateral["welfare"]):
        return "only the bilateral market pays for losses; set market.losses to true in the joint one"
    return ""
