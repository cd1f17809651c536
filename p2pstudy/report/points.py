"""Points gathered as a reader compares them, with time steps added up and seeds averaged.

A variant is one scenario at one set of swept values. Its points differ only in their seed and their time step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from math import prod
from typing import TypeVar

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results

CONFIDENCE = 0.95
SAME = 1e-9
"""Values that differ by less than this share of their size differ by rounding alone."""


T = TypeVar("T")


def once_per_results(function: Callable[[Results], T]) -> Callable[[Results], T]:
    """Keeps a function's value with the results that it is of. Callers must not change that value.

    A report asks for each of these tables dozens of times, and each takes milliseconds even for a small study.
    """

    @wraps(function)
    def kept(results: Results) -> T:
        if function not in results.derived:
            results.derived[function] = function(results)
        return results.derived[function]

    return kept


def variant_keys(results: Results) -> list[str]:
    """Names the columns that tell one variant from another."""
    return ["scenario", *(key for key in results.manifest["swept"] if key != "seed")]


def point_keys(results: Results) -> list[str]:
    """Names the columns that tell one point from another."""
    return ["scenario", *results.manifest["swept"], *(["time"] if is_time_series(results) else [])]


def is_time_series(results: Results) -> bool:
    return "hours" in results.columns("runs")


@once_per_results
def numbered(results: Results) -> pd.DataFrame:
    """Returns `runs` with each point's `variant`, counted in the order of the study."""
    runs = results["runs"]
    variant = runs.groupby(variant_keys(results), sort=False, dropna=False).ngroup()
    return runs.assign(variant=variant)


@once_per_results
def variants(results: Results) -> pd.DataFrame:
    """Returns each variant's scenario and swept values, by its number."""
    return numbered(results).drop_duplicates("variant").set_index("variant")[variant_keys(results)]


@once_per_results
def placed(results: Results) -> pd.DataFrame:
    """Returns each point's `variant`, `seed` and `hours`, by its run.

    `whole` says whether all the time steps of that variant and seed are ok. Only then do their totals mean anything.
    """
    runs = numbered(results).set_index("run", drop=False)
    hours = runs["hours"].fillna(1.0) if is_time_series(results) else 1.0
    table = pd.DataFrame({"variant": runs["variant"], "seed": runs.get("seed", 0), "hours": hours})
    return table.assign(whole=(runs["status"] == "ok").groupby([table["variant"], table["seed"]]).transform("all"))


@once_per_results
def period_hours(results: Results) -> pd.Series:
    """Returns, for each variant, the hours over which its money is added up; 1 unless it has steps or a period."""
    place, runs = placed(results), results["runs"]
    hours = place["hours"] * (runs["period_hours"].fillna(1.0).to_numpy() if "period_hours" in runs else 1.0)
    return (
        hours.where(place["whole"]).groupby([place["variant"], place["seed"]]).sum(min_count=1).groupby(level=0).max()
    )


def swept_numbers(keys: pd.DataFrame) -> list[str]:
    """Names the swept keys that are numbers, the one with the most values first."""
    numeric = [key for key in keys if keys[key].dtype.kind in "if" and keys[key].nunique() > 1]
    return sorted(numeric, key=lambda key: -keys[key].nunique())


def alike_but_for(keys: pd.DataFrame, key: str) -> list[pd.Index]:
    """Parts the variants into series that differ only in `key`, each in the order of its values."""
    others = [name for name in keys if name != key]
    parts = keys.groupby(others, sort=False, dropna=False) if others else [((), keys)]
    return [part[key].sort_values().index for _, part in parts]


@dataclass(frozen=True)
class Averages:
    """Columns of `runs` with a row per variant. Only `ok` points count, and a time series only if all its steps are."""

    keys: pd.DataFrame
    mean: pd.DataFrame
    margin: pd.DataFrame  # half the confidence interval over seeds; NaN with one seed
    points: pd.Series
    ok: pd.Series

    def is_constant(self, column: str) -> bool:
        mean = self.mean[column]
        return mean.notna().all() and self.margin[column].isna().all() and np.ptp(mean) <= SAME * mean.abs().max()


def per_seed(results: Results, columns: list[str]) -> pd.DataFrame:
    """Returns columns of `runs` by variant and seed, each summarised over the whole of a time series."""
    place = placed(results)
    runs = results["runs"].set_index("run")
    if not is_time_series(results):  # then each variant and seed is one point
        values = runs[columns].astype(float).where(place["whole"], axis=0)
        values = values.set_axis(pd.MultiIndex.from_frame(place[["variant", "seed"]]))
        return values[~values.index.duplicated()].sort_index()
    by, hours = [place["variant"], place["seed"]], place["hours"]

    def total(weight: pd.Series, column: pd.Series) -> pd.Series:
        return (column * weight).groupby(by).sum(min_count=1)

    def summarised(name: str) -> pd.Series:
        column, how = runs[name].astype(float), results.columns("runs")[name]["over_time"]
        weight = hours * runs["volume"] if how == "mean by volume" else hours
        if how.startswith("mean"):
            return total(weight, column) / total(weight, column.notna())
        whole = column.groupby(by).agg(how) if how in ("min", "max") else total(hours, column)
        return whole.where(column.notna().groupby(by).all())  # a total or an extreme that lacks a step would mislead

    ok = place["whole"].groupby(by).all()
    return pd.DataFrame({name: summarised(name) for name in columns}, index=ok.index).where(ok, axis=0)


def over_seeds(values: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns the means by the first level of the index, and half their confidence intervals by Student's t."""
    samples = values.groupby(level=0)
    count = samples.count()
    if count.to_numpy().max(initial=0) < 2:
        return samples.mean(), count * np.nan
    from scipy.special import stdtrit

    return samples.mean(), samples.std() / np.sqrt(count) * stdtrit(count - 1, (1 + CONFIDENCE) / 2)


def averaged(results: Results, columns: list[str]) -> Averages:
    """Averages columns of `runs` over the seeds of each variant."""
    runs = numbered(results)
    ok = (runs["status"] == "ok").groupby(runs["variant"])
    return Averages(variants(results), *over_seeds(per_seed(results, columns)), ok.size(), ok.sum())


def thinned(keys: pd.DataFrame, most: int) -> pd.Index:
    """Picks at most `most` of the variants: evenly spaced values of each swept number, with its two ends."""
    values = {key: keys[key].unique() for key in keys.columns}
    counts = {key: len(found) for key, found in values.items()}
    numeric = [key for key in keys.columns if keys[key].dtype.kind in "if"]
    while prod(counts.values()) > most and numeric and counts[longest := max(numeric, key=counts.__getitem__)] > 2:
        counts[longest] -= 1
    shown = pd.Series(True, keys.index)
    for key, count in counts.items():
        last = len(values[key]) - 1
        count = next((n for n in range(count, max(2, count // 2), -1) if last % (n - 1) == 0), count)  # round values
        shown &= keys[key].isin(values[key][np.linspace(0, last, count).round().astype(int)])
    return keys.index[shown][: max(most, len(values["scenario"]))]
