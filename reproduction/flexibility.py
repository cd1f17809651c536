"""The claims of Tsaousoglou, Junker, Banaei, Tohidi and Madsen, on this project's profiles and draws."""

from collections.abc import Iterator

import pandas as pd

import p2pstudy
from p2pstudy.report.figures.flexibility import CLEARING_PHASES
from p2pstudy.report.points import over_seeds
from reproduction.claims import Claim, number, results, statement

PAPER = "Integrating Distributed Flexibility into TSO-DSO Coordinated Electricity Markets (Tsaousoglou and others)"
DATA = "The paper gives neither its load and renewable profiles nor its limits."


def claims() -> Iterator[Claim]:
    yield _valley_filling()
    yield from _convergence()
    yield from _look_ahead()
    yield from _uptake()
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
    return statement("Flexibility fills valleys and flattens peaks (Fig. 3)", "yes", ours, holds, same_data=False)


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
    yield statement("Looking ahead lowers cost (Fig. 7)", "yes", ours, gain > gain_margin, same_data=False)
    ours = f"11 slots cost {rise:+.3f} ± {rise_margin:.3f} more, of {cost[4].mean():.0f}"
    why = "With the same day at every look-ahead the curve is flat from there on. A rise counts from 0.1 % of the cost."
    holds = rise > max(rise_margin, 1e-3 * cost[4].mean())
    yield statement("Cost rises again past a look-ahead of 4 (Fig. 7)", "yes", ours, holds, why, False)
    found = results("flexibility_look_ahead")
    spent = found.timings[found.timings["phase"].isin(CLEARING_PHASES)].groupby("run")["seconds"].sum()
    runs = found.runs.set_index("run")
    time = (spent / runs["iterations"]).groupby(runs["market.look_ahead"]).median()
    ours, why = f"{time[11] / time[0]:.1f} times from 0 to 11 slots", "Other solvers, on another machine."
    yield statement("An iteration takes longer with look-ahead (Fig. 7)", "yes", ours, time[11] > time[0], why, False)


def _uptake() -> Iterator[Claim]:
    cost, energy, bills = (
        _by_seed("flexibility_uptake", "market.flexible_buses", name).mean()
        for name in ("cost", "energy", "flexible_bills")
    )
    ours = f"{cost[0]:.1f} to {cost[32]:.1f}, as energy goes from {energy[0]:.1f} to {energy[32]:.1f} MWh"
    why = "Much of the saving is energy not consumed, since a store has no value after the last slot."
    yield statement(
        "Cost falls with more flexible buses (Fig. 8)", "yes", ours, cost.is_monotonic_decreasing, why, False
    )
    billed = cost + bills
    why = "A bill is a transfer. Counted as a cost, it grows with every bus that becomes flexible."
    ours = f"{billed[0]:.0f} to {billed[32]:.0f}"
    yield statement(
        "The same, with flexible consumers' bills counted", "yes", ours, billed.is_monotonic_decreasing, why, False
    )


def _forecasts() -> Iterator[Claim]:
    cost = _by_seed("flexibility_forecasts", "market.noise.renewables", "cost")
    yield number(
        "Cost with perfect renewable forecasts (Fig. 9)",
        678,
        cost[0.0].mean(),
        why="Unpublished data, and it counts bills.",
    )
    rise, margin = _paired(100 * (cost[0.1] / cost[0.0] - 1))
    why = "Errors of zero mean at 40 buses nearly cancel, and each slot is cleared on its true values."
    ours = f"{rise:+.2f} ± {margin:.2f} %"
    yield statement("A 10 % forecast error raises cost (Fig. 9)", "+5.5 %, to 715", ours, rise > margin, why, False)
