"""The claims of Moret, Tosatto, Baroche and Pinson, on this project's four-area and five-bus cases."""

from collections.abc import Iterator

import pandas as pd

import p2pstudy
from p2pstudy.report.figures.losses import no_outliers, over_socialised
from reproduction.claims import Claim, number, results, statement

PAPER = "Loss Allocation in Joint Transmission and Distribution Peer-to-Peer Markets (Moret and others)"
DATA = (
    "The authors published their case, but it was not available to us. Ours has other ties, feeder ratings and draws, "
    "and no wind, and its transmission ratings are cut to 70 %, since nothing congests at the nominal ones. A trend "
    "counts from a correlation of 0.5."
)
TREND = 0.5
MOVED = 1e-3  # EUR/MWh; the literal model's prices are good to a tenth of this
OVERLOADED = 1.001  # as in the audit
LEVELS = {"tso": "transmission", "dso": "feeder"}
DERATING = "We cut the transmission ratings to 70 % to get congestion; at the nominal ratings there is one price."


def claims() -> Iterator[Claim]:
    yield from _five_bus()
    yield from _limits()
    yield from _distance()
    yield from _size()


def _variant(study: str, name: str, overrides: dict[str, str]) -> p2pstudy.Results:
    return p2pstudy.run(study, f"outputs/reproduction/{study}_{name}", overrides=overrides, figures=False)


def _side_by_side(table: pd.DataFrame, key: str, column: str) -> pd.DataFrame:
    return table.pivot(index=key, columns="scenario", values=column)


def _five_bus() -> Iterator[Claim]:
    # Only the literal method could show a difference in prices: the central one rests on there being none.
    agents = _variant("five_bus", "literal", {"market.method": "literal"}).agents
    price = _side_by_side(agents, "agent", "price")
    moved = (price.max(axis=1) - price.min(axis=1)).max()
    yield statement(
        "The allocation policy changes the market's prices (III-A)",
        "yes",
        f"they move by {f'under {MOVED:g}' if moved < MOVED else f'{moved:.3f}'} EUR/MWh",
        moved >= MOVED,
        why="With trades of either sign the allocation drops out of the clearing, so it moves payments only.",
    )
    paid = _side_by_side(agents.assign(paid=agents["revenue"] / agents["p"]), "agent", "paid")
    moved = (paid.max(axis=1) - paid.min(axis=1)).max()
    yield statement(
        "The allocation policy changes what agents pay per MWh (III-A, Figs. 7 and 9)",
        "yes",
        f"by up to {moved:.2f} EUR/MWh on five buses",
        moved >= MOVED,
        why="The captions of these figures say prices, but the text says that they plot payments. The buses are ours.",
        same_data=False,
    )
    far = _side_by_side(agents, "agent", "loss_charge").loc["far_load"]
    yield statement(
        "Individual allocation burdens a small, distant agent, and capacity weights undo that (Fig. 3)",
        "yes",
        f"the far load pays {far['socialised']:.2f}, {far['individual']:.2f} and {far['by_capacity']:.2f} EUR",
        far["by_capacity"] < far["individual"] > far["socialised"],
        why="The paper gives no numbers for its five buses.",
        same_data=False,
    )


def _limits() -> Iterator[Claim]:
    found = results("loss_limits")
    overloads = (_side_by_side(found.lines, "line", "loading") > OVERLOADED).sum()
    in_ac = found.runs.set_index("scenario")["ac_line_violations"]["limits"]
    yield statement(
        "With the operators in the market no line is overloaded (Fig. 4)",
        "yes",
        f"{overloads['no_limits']} overloads without limits, {overloads['limits']} with",
        overloads["no_limits"] > 0 == overloads["limits"],
        why=f"On our ratings, and in the paper's linear model; an AC power flow finds {in_ac:.0f} lines overloaded.",
        same_data=False,
    )
    agents = found.agents.query("operator == 'tso'")
    price = _side_by_side(agents, "agent", "price")
    why = "Our case has no wind, and its load level comes from the standard RTS table."
    yield number("The price without grid limits", 15.6, price["no_limits"].mean(), "EUR/MWh", why=why)
    why = "Our cut in the ratings, and not the paper's case, decides which lines congest and how hard."
    yield number("The mean price with grid limits", 14.5, price["limits"].mean(), "EUR/MWh", why=why)
    yield number("The highest price with grid limits", 20.4, price["limits"].max(), "EUR/MWh", why=why)
    low, high = price["limits"].min(), price["limits"].max()
    ours, what = f"{low:.1f} to {high:.1f} EUR/MWh", "Congestion splits the price into zones (Fig. 5)"
    yield statement(what, "yes", ours, high > 1.1 * low, why=DERATING, by_construction=True)
    nearest, pro_rata = map(_change_in_distance, (found, _pro_rata("loss_limits")))
    yield statement(
        "Limits shorten trades (Fig. 6)",
        "yes",
        f"{nearest:+.0f} % under `nearest`, {pro_rata:+.0f} % under `pro_rata`",
        nearest < 0,
        why="It takes our cut in the ratings, and our rule `nearest`: the market itself leaves the trades open.",
        by_construction=True,
    )


def _pro_rata(study: str) -> p2pstudy.Results:
    return _variant(study, "pro_rata", {"market.trade_rule": "pro_rata"})


def _change_in_distance(found: p2pstudy.Results) -> float:
    """Returns the per cent by which limits move the mean distance of the transmission agents' trades."""
    distance = _side_by_side(found.agents.query("operator == 'tso'"), "agent", "distance").dropna().mean()
    return 100 * (distance["limits"] / distance["no_limits"] - 1)


def _distance() -> Iterator[Claim]:
    found = results("loss_policies")
    nearest, pro_rata = (over_socialised(one, "individual") for one in (found, _pro_rata("loss_policies")))
    rows = {
        "transmission agents pay more, with trades by `nearest`": (
            nearest.query("level == 'tso'"),
            "Shares count every partner that an agent may have, but this rule gives it only its neighbours.",
        ),
        "transmission agents pay more, with trades by `pro_rata`": (
            pro_rata.query("level == 'tso'"),
            "This rule spreads trades over all partners, as the shares do. The paper names no rule.",
        ),
        "feeder agents pay more": (
            nearest.query("level == 'dso'"),
            "They trade only with their manager, so the rule does not matter. Their flexibility is our own draw.",
        ),
    }
    for who, (agents, why) in rows.items():
        rank = agents["extra"].corr(agents["distance"], "spearman")
        what = f"Under individual allocation distant {who} (Fig. 7)"
        yield statement(what, "yes", f"rank correlation {rank:.2f}", rank >= TREND, why=why, same_data=False)
    loss = found.agents.query("operator == 'tso'").groupby("scenario")["allocated_loss"]
    low, high = loss.min(), loss.max()
    yield statement(
        "Socialised losses are even, individual ones are not (Fig. 8)",
        "yes",
        f"{high['socialised']:.2f} MW each, against {low['individual']:.2f} to {high['individual']:.2f}",
        f"{low['socialised']:.6f}" == f"{high['socialised']:.6f}" and high["individual"] > 1.1 * low["individual"],
        why="The megawatts are those of our own case.",
        same_data=False,
    )


def _size() -> Iterator[Claim]:
    weighted = over_socialised(results("loss_policies"), "by_capacity")
    members = over_socialised(results("loss_policies"), "by_capacity", "borne").query("level == 'dso'")
    members = members[no_outliers(members["extra"])]
    causes = {
        "tso": "The paper leaves outliers out without a rule; ours lie beyond 1.5 quartile ranges.",
        "dso": "It depends on who pays the managers' loss charges, which the paper does not say. Its payments leave "
        f"them out; passed on to the members, they make it {members['extra'].corr(members['traded']):.2f}.",
    }
    for level, who in LEVELS.items():
        agents = weighted[weighted["level"] == level]
        usual = agents[no_outliers(agents["extra"])]
        linear, with_all = (some["extra"].corr(some["traded"]) for some in (usual, agents))
        yield statement(
            f"With capacity weights the extra cost of {who} agents grows linearly with their trades (Fig. 9)",
            "yes",
            f"correlation {linear:.2f} without {len(agents) - len(usual)} outliers, {with_all:.2f} with them",
            linear >= TREND,
            why=causes[level],
            same_data=False,
        )
