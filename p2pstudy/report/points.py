"""Points grouped as a reader compares them: time steps added up, and seeds averaged."""

from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from p2pstudy.base.results import Results

CONFIDENCE = 0.95


def group_keys(results: Results) -> list[str]:
    """What tells one line of a summary from another."""
    return ["scenario", *(key for key in results.manifest["swept"] if key != "seed")]


def is_time_series(results: Results) -> bool:
    return "hours" in results.columns("runs")


def numbered(results: Results) -> pd.DataFrame:
    """`runs`, with each point's `group` counted in the order of the study."""
    runs = results["runs"]
    return runs.assign(group=runs.groupby(group_keys(results), sort=False, dropna=False).ngroup())


@dataclass(frozen=True)
class Groups:
    """A row per group in each frame. Only `ok` points count, and a time series only if all of its steps are."""

    keys: pd.DataFrame
    mean: pd.DataFrame
    margin: pd.DataFrame  # half the confidence interval over seeds; NaN with one seed
    points: pd.Series
    ok: pd.Series

    def is_constant(self, column: str) -> bool:
        mean = self.mean[column]
        return mean.notna().all() and self.margin[column].isna().all() and np.ptp(mean) <= 1e-9 * mean.abs().max()


def per_seed(results: Results, columns: list[str]) -> pd.DataFrame:
    """Values by group and seed, over the whole of a time series."""
    runs = numbered(results)
    by = [runs["group"], runs["seed"] if "seed" in runs else pd.Series(0, runs.index, name="seed")]
    hours = runs["hours"].fillna(1.0) if is_time_series(results) else pd.Series(1.0, runs.index)
    values = runs[columns].astype(float)

    def total(weight: pd.Series, column: pd.Series) -> pd.Series:
        return (column * weight).groupby(by).sum(min_count=1)

    def summarised(column: pd.Series) -> pd.Series:
        how = results.columns("runs")[column.name]["over_time"]
        weight = hours * runs["volume"] if how == "mean by volume" else hours
        if how.startswith("mean") and is_time_series(results):
            return total(weight, column) / total(weight, column.notna())
        whole = column.groupby(by).agg(how) if how in ("min", "max") else total(hours, column)
        return whole.where(column.notna().groupby(by).all())  # a total or an extreme that lacks a step would mislead

    table = pd.DataFrame({name: summarised(values[name]) for name in columns}, index=hours.groupby(by).size().index)
    return table.where((runs["status"] == "ok").groupby(by).all(), axis=0)


def over_seeds(values: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Means by the first level of the index, and half their confidence intervals by Student's t."""
    groups = values.groupby(level=0)
    count = groups.count()
    if count.to_numpy().max(initial=0) < 2:
        return groups.mean(), count * np.nan
    from scipy.special import stdtrit

    return groups.mean(), groups.std() / np.sqrt(count) * stdtrit(count - 1, (1 + CONFIDENCE) / 2)


def grouped(results: Results, columns: list[str]) -> Groups:
    runs = numbered(results)
    keys = runs.drop_duplicates("group").set_index("group")[group_keys(results)]
    ok = (runs["status"] == "ok").groupby(runs["group"])
    return Groups(keys, *over_seeds(per_seed(results, columns)), ok.size(), ok.sum())


def summary_unit(results: Results, column: str) -> str:
    """Over a time series, power adds up to energy."""
    about = results.columns("runs")[column]
    adds_up = is_time_series(results) and about["over_time"] == "sum"
    return f"{about['unit']}h" if adds_up and about["unit"] == results.manifest["units"]["power"] else about["unit"]


def thinned(keys: pd.DataFrame, most: int) -> pd.Index:
    """At most `most` of the groups: evenly spaced values of each swept number, with its two ends."""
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
