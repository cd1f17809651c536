"""The claims of Moret, Tosatto, Baroche and Pinson, on this project's four-area and five-bus cases."""

from collections.abc import Iterator

import pandas as pd

import p2pstudy
from p2pstudy.report.figures.losses import over_socialised
from reproduction.claims import Claim, number, results, statement

PAPER = "Loss Allocation in Joint Transmission and Distribution Peer-to-Peer Markets (Moret and others)"
DATA = "The paper's case is not published; ours has other ties, feeder ratings and draws, and no wind."


def claims() -> Iterator[Claim]:
    yield from _five_bus()
    yield from _limits()
    yield from _policies()


def _side_by_side(study: str, table: str, key: str, column: str) -> pd.DataFrame:
    return results(study)[table].pivot(index=key, columns="scenario", values=column)


def _five_bus() -> Iterator[Claim]:
    # Only the literal method could show a difference: the central one rests on there being none.
    literal = {"market.method": "literal"}
    found = p2pstudy.run("five_bus", "outputs/reproduction/five_bus", overrides=literal, figures=False)
    price = found.agents.pivot(index="agent", columns="scenario", values="price")
    moved = (price.max(axis=1) - price.min(axis=1)).max()
    ours = f"prices move by {'under 0.001' if moved < 1e-3 else f'{moved:.3f}'} EUR/MWh"
    why = "With trades of either sign the allocation drops out of the clearing; it moves payments only."
    yield statement("The allocation policy changes prices (III-A)", "yes", ours, moved >= 1e-3, why)
    charge = found.agents.pivot(index="agent", columns="scenario", values="loss_charge")
    far = charge.loc["far_load"]
    ours = f"the far load pays {far['socialised']:.2f}, {far['individual']:.2f} and {far['by_capacity']:.2f} EUR"
    holds = far["by_capacity"] < far["individual"] > far["socialised"]
    what = "Individual allocation burdens a small, distant agent, and capacity weights undo that (Fig. 3)"
    yield statement(what, "yes", ours, holds, "The paper gives no numbers for its five buses.", False)


def _limits() -> Iterator[Claim]:
    overloads = (_side_by_side("loss_limits", "lines", "line", "loading") > 1.001).sum()
    ours = f"{overloads['no_limits']} overloads without limits, {overloads['limits']} with"
    holds = overloads["no_limits"] > 0 == overloads["limits"]
    yield statement(
        "With the operators in the market no line is overloaded (Fig. 4)", "yes", ours, holds, same_data=False
    )
    price = results("loss_limits").buses.query("operator == 'tso'").groupby("scenario")["price"]
    yield number("The price without grid limits", 15.6, price.mean()["no_limits"], "EUR/MWh")
    low, high = price.min()["limits"], price.max()["limits"]
    yield statement(
        "Congestion splits it into zones (Fig. 5)",
        "yes",
        f"{low:.1f} to {high:.1f} EUR/MWh",
        high > 1.1 * low,
        same_data=False,
    )
    agents = results("loss_limits").agents.query("operator == 'tso'")
    distance = agents.pivot(index="agent", columns="scenario", values="distance").dropna().mean()
    change = 100 * (distance["limits"] / distance["no_limits"] - 1)
    why = "The market leaves trades open; this is under the rule 'nearest'."
    yield statement("Limits shorten trades (Fig. 6)", "yes", f"{change:+.0f} %", change < 0, why, False)


def _policies() -> Iterator[Claim]:
    found = results("loss_policies")
    individual, weighted = (over_socialised(found, policy) for policy in ("individual", "by_capacity"))
    for level, who in (("tso", "transmission"), ("dso", "feeder")):
        own = individual[individual["level"] == level]
        rank = own["extra"].corr(own["distance"], "spearman")
        why = "A trend counts from a rank correlation of 0.5."
        what = f"Under individual allocation distant {who} agents pay more (Fig. 7)"
        yield statement(what, "yes", f"rank correlation {rank:.2f}", rank >= 0.5, why, False)
    loss = found.agents.query("operator == 'tso'").groupby("scenario")["allocated_loss"]
    low, high = loss.min(), loss.max()
    ours = f"{high['socialised']:.2f} MW each, against {low['individual']:.2f} to {high['individual']:.2f}"
    holds = high["socialised"] - low["socialised"] < 1e-9 < high["individual"] - low["individual"]
    yield statement("Socialised losses are even, individual ones are not (Fig. 8)", "yes", ours, holds, same_data=False)
    for level, who in (("tso", "transmission"), ("dso", "feeder")):
        own = weighted[weighted["level"] == level]
        linear, rank = (own["extra"].corr(own["traded"], kind) for kind in ("pearson", "spearman"))
        why = "A line counts from a correlation of 0.5, with the outliers that the figure leaves out."
        what = f"With capacity weights the extra cost of {who} agents grows linearly with their trades (Fig. 9)"
        yield statement(what, "yes", f"correlation {linear:.2f}, by rank {rank:.2f}", linear >= 0.5, why, False)
