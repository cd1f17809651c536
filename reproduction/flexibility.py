"""The claims of Tsaousoglou, Junker, Banaei, Tohidi and Madsen, on this project's profiles and draws."""

from collections.abc import Iterator

import pandas as pd

import p2pstudy
from p2pstudy.report.points import over_seeds
from reproduction.claims import Claim, number, results, statement

PAPER = "Integrating Distributed Flexibility into TSO-DSO Coordinated Electricity Markets (Tsaousoglou and others)"
DATA = (
    "The paper gives neither its load and renewable profiles nor its limits; ours were not chosen to meet its results. "
    "Our cost is generation, curtailment and discomfort. The paper's counts each schedulable consumer's discomfort and "
    "bill instead, weighted as in its equation 7. Its figure 7 also plots computing time, which is not judged here."
)


def claims() -> Iterator[Claim]:
    yield _valley_filling()
    yield from _convergence()
    yield from _look_ahead()
    yield _uptake()
    yield from _forecasts()


def _by_seed(study: str, key: str, column: str) -> pd.DataFrame:
    return results(study).runs.query("status == 'ok'").pivot(index="seed", columns=key, values=column).dropna()


def _paired(change: pd.Series) -> tuple[float, float]:
    """The mean, and half its confidence interval."""
    mean, margin = over_seeds(pd.DataFrame({"change": change.to_numpy()}, index=[0] * len(change)))
    return mean.iloc[0, 0], margin.iloc[0, 0]


def _valley_filling() -> Claim:
    slots = results("flexibility_uptake").slots
    net = slots.pivot(index=["seed", "slot"], columns="market.flexible_buses", values="net_demand").groupby("seed")
    peak, valley = net.max().mean(), net.min().mean()
    ours = f"peak {peak[0]:.2f} to {peak[10]:.2f} MW, valley {valley[0]:.2f} to {valley[10]:.2f} MW"
    holds = peak[10] < peak[0] and valley[10] > valley[0]
    why = "The day's profiles are ours, so only the direction can be compared."
    return statement("Flexibility fills valleys and flattens peaks (Fig. 3)", "yes", ours, holds, why, False)


def _convergence() -> Iterator[Claim]:
    direct = {"market.price_update": "direct", "market.max_iterations": 30}
    done = p2pstudy.run(
        "flexibility_stress", "outputs/reproduction/flexibility_direct", overrides=direct, figures=False
    )
    first = done.slots.query("scenario == 'default' and slot == 0")["iterations"].median()
    why = "The count depends on the start prices, which the paper does not give; ours start near the answer."
    yield number("Iterations of the first clearing, with the paper's update (Figs. 4 to 6)", 7, first, why=why)
    settled, damped = (found.runs["status"] == "ok" for found in (done, results("flexibility_stress")))
    ours = f"{settled.sum()} of {len(settled)} stress runs; {damped.sum()} of {len(damped)} with the adaptive step"
    why = "Undamped prices cycle once a limit binds or consumers react strongly."
    yield statement("The paper's update converges on varied cases", "typically", ours, settled.mean() > 0.9, why, False)


def _look_ahead() -> Iterator[Claim]:
    cost = _by_seed("flexibility_look_ahead", "market.look_ahead", "cost")
    (gain, gain_margin), (rise, rise_margin) = _paired(cost[0] - cost[4]), _paired(cost[11] - cost[4])
    ours = f"4 slots save {gain:.2f} ± {gain_margin:.2f} on none"
    why = "How much it saves depends on our profiles, and on our stand-ins for its consumers."
    yield statement("Looking ahead lowers cost (Fig. 7)", "yes", ours, gain > gain_margin, why, False)
    ours = f"11 slots cost {rise:+.3f} ± {rise_margin:.3f} more, of {cost[4].mean():.0f}"
    why = "With the same day at every look-ahead the curve is flat from there on. A rise counts from 0.1 % of the cost."
    holds = rise > max(rise_margin, 1e-3 * cost[4].mean())
    yield statement("Cost rises again past a look-ahead of 4 (Fig. 7)", "yes", ours, holds, why, False)


def _paper_cost(study: str, key: str) -> pd.DataFrame:
    """Generation and curtailment, and the schedulable consumers' cost as equation 7 weighs it."""
    return sum(_by_seed(study, key, part) for part in ("generation_cost", "curtailment_cost", "weighted_consumer_cost"))


def _uptake() -> Claim:
    """Figure 8 is judged once, on the paper's own measure of cost."""
    key = "market.flexible_buses"
    papers, own = _paper_cost("flexibility_uptake", key).mean(), _by_seed("flexibility_uptake", key, "cost").mean()
    runs = results("flexibility_equal_energy").runs.query("scenario == 'restored'")
    restored = runs.groupby(key)["cost"].mean()
    why = (
        "Equation 7 counts the schedulable consumers' bills, so each bus that becomes flexible adds a transfer to the "
        f"cost. Without bills it falls by {100 * (1 - own[32] / own[0]):.1f} %, mostly through energy that is never "
        f"consumed: with end states restored it changes by {100 * (restored[32] / restored[0] - 1):+.1f} %."
    )
    ours = f"{papers[0]:.0f} to {papers[32]:.0f}, from 0 to 32 buses"
    return statement(
        "Cost falls with more flexible buses (Fig. 8)", "yes", ours, papers.is_monotonic_decreasing, why, False
    )


def _forecasts() -> Iterator[Claim]:
    cost = _paper_cost("flexibility_forecasts", "market.noise.renewables")
    why = "The level follows the size of the load and of the renewables, whose profiles the paper does not give."
    yield number("Cost with perfect renewable forecasts (Fig. 9)", 678, cost[0.0].mean(), why=why)
    rise, margin = _paired(100 * (cost[0.1] / cost[0.0] - 1))
    why = "Errors of zero mean at 40 buses nearly cancel, and each slot is cleared on its true values."
    ours = f"{rise:+.2f} ± {margin:.2f} %"
    yield statement("A 10 % forecast error raises cost (Fig. 9)", "+5.5 %, to 715", ours, rise > margin, why, False)
