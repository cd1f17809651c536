"""Sentences on strategic offers and on flexible demand. Each is found by the columns of `runs` that it needs."""

import pandas as pd

from p2pstudy.base.results import Results
from p2pstudy.report.answer.accounts import UNMOVED
from p2pstudy.report.answer.clauses import Wording
from p2pstudy.report.answer.contrasts import SAME_WELFARE, Contrast
from p2pstudy.report.points import averaged, placed
from p2pstudy.report.words import amount, counted, sentence, telling_keys, under

NOTICEABLE = 0.001
"""A share of the energy below this is not worth a sentence."""


def by_variant(results: Results, needed: str, *further: str) -> pd.DataFrame:
    """Returns columns of `runs` for the variants that have the `needed` one, with `under`, the words that name each."""
    if needed not in results["runs"]:
        return pd.DataFrame()
    averages = averaged(results, [name for name in (needed, *further) if name in results["runs"]])
    table = averages.mean.reindex(columns=[needed, *further]).dropna(subset=needed)
    keys = telling_keys(results)
    return table.assign(under=[under(keys.loc[number]) for number in table.index])


def market_power(results: Results) -> list[str]:
    """Says what strategic offers gain, in the variant where they gain most."""
    table = by_variant(results, "profit_gain", "truthful_profit", "welfare_loss", "pivotal", "cost")
    if table.empty:
        return []
    number, money = table["profit_gain"].idxmax(), Wording.of(results).money
    row = table.loc[number]
    if row["profit_gain"] <= UNMOVED * max(abs(row["truthful_profit"]), abs(row["cost"])):
        return ["Strategic offers earn the generator nothing over offering its cost."]
    opening = f"largest gain of {len(table):,}: {row['under']}" if len(table) > 1 else row["under"]
    gain = f"{amount(row['profit_gain'], money)} more by strategic offers than by offering its cost"
    words = f"the generator{_strategic_agent(results, number)} earns {gain}"
    loss = f" That costs everyone together {amount(row['welfare_loss'], money)}."
    pivotal = " The limits cannot be kept without it, so its gain grows with market.offer_cap."
    return [sentence(opening, words) + loss + (pivotal if row["pivotal"] > 0 else "")]


def _strategic_agent(results: Results, variant: int) -> str:
    if "is_strategic" not in results.columns("agents"):
        return ""
    place = placed(results)
    agents = results.read("agents", place.index[(place["variant"] == variant) & place["whole"]][:1].tolist())
    return "".join(f" {name}" for name in agents.loc[agents["is_strategic"], "agent"][:1])


def unconsumed_energy(results: Results, shown: list[Contrast]) -> list[str]:
    """Says how much of a flexibility market's saving is energy that is never consumed"""
    table = by_variant(results, "baseline_energy", "energy", "cost", "cost_at_equal_energy")
    if table.empty:
        return []
    missing = table["baseline_energy"] - table["energy"]
    share = missing / table["baseline_energy"].where(table["baseline_energy"] > 0)
    if not share.abs().max() > NOTICEABLE:
        return []
    number, money = share.abs().idxmax(), Wording.of(results).money
    energy = amount(abs(missing[number]), results.columns("runs")["energy"]["unit"])
    taken = f"consumers take {energy} ({amount(100 * abs(share[number]), '%', 2)})"
    if share[number] > 0:
        words = f"{taken} less than without flexibility, so part of any saving is energy never consumed"
    else:
        words = f"{taken} more than without flexibility, which the cost counts"
    sentences = [sentence(table["under"][number], words)]
    for contrast in shown:
        costs = table.reindex([contrast.before, contrast.after])[["cost", "cost_at_equal_energy"]]
        paid, fair = costs.iloc[0] - costs.iloc[1]
        if abs(paid - fair) > SAME_WELFARE * abs(costs["cost"].iloc[0]):
            saving = f"the saving in cost is {amount(paid, money)}, and {amount(fair, money)} at equal energy"
            sentences.append(sentence(contrast.opening, saving))
    if "cost_at_equal_energy" in results["runs"] and not shown:
        costs = table.loc[number]
        sentences.append(
            f"The cost is {amount(costs['cost'], money)}, and {amount(costs['cost_at_equal_energy'])} at equal energy."
        )
    return [" ".join(sentences)]


def penalties(results: Results) -> list[str]:
    """Warns where a flexibility market's soft limits bind, since its prices are then no costs."""
    runs = results["runs"][results["runs"]["status"] == "ok"]
    if "broken_limits" in runs:
        broken = runs["broken_limits"] > 0
    elif "voltage_penalty" in runs:
        broken = runs["voltage_penalty"] + runs["line_penalty"] > UNMOVED * runs["cost"].abs()
    else:
        return []
    if not broken.any():
        return []
    where = f" at {broken.sum():,} of {counted(len(runs), 'point')}" if len(runs) > 1 else ""
    words = f"The market's soft limits bind{where}, so nodal prices there are set by penalties and not by costs"
    if "furthest_price" in runs:
        gap = (runs["furthest_price"] - runs["furthest_system_price"]).abs()
        row, price = runs.loc[gap[broken].idxmax()], Wording.of(results).price
        system = amount(row["furthest_system_price"])
        words += f": one is {amount(row['furthest_price'], price)} while the system price is {system}"
    return [f"{words}."]
