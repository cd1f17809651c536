"""The claims of Kim's dissertation, on its own agents."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import p2pstudy
from p2pstudy.markets.audit import VOLTAGE_MARGIN
from p2pstudy.report.figures.charges import PRICE, flow_errors
from p2pstudy.study.plan import Plan
from reproduction.claims import CAUSE_UNKNOWN, IN_KIND, Claim, number, results, statement

STANDARD_KV, FITTED_KV = 12.66, 11.63
STUDIES = ("loss_charges", "loss_price_sweep", "violation_charges")

PAPER = "Allocating Causality-based Network Service Charges in P2P Electricity Trading (Kim)"
DATA = (
    f"The agents are the dissertation's. It states no base voltage and no reactive power. The verdicts are on the "
    f"feeder's standard {STANDARD_KV} kV, with no reactive power. The column Fitted is on {FITTED_KV} kV, which makes "
    f"every per-unit impedance {(STANDARD_KV / FITTED_KV) ** 2:.3f} times ours. That voltage was fitted to the first "
    "row alone. It suggests that the dissertation's impedances are higher than ours, and does not prove it."
)

LOWER_LOSSES = "Our losses are lower; the fitted impedances close the gap."
WEAKER_CHARGE = "Our losses are lower, so the charge moves less; the fitted impedances close most of the gap."
SMALLER_DROP = "Our voltages move less, so more trade fits; the fitted impedances close most of the gap."


@dataclass(frozen=True)
class _Runs:
    """The three studies on one base voltage."""

    losses: p2pstudy.Results
    prices: p2pstudy.Results
    violations: p2pstudy.Results

    def of(self, column: str, scenario: str) -> float:
        runs = pd.concat([self.losses.runs, self.violations.runs]).drop_duplicates("scenario")
        return float(runs.set_index("scenario")[column][scenario])

    def change(self, agent: str) -> float:
        """How much more the agent sells under the incremental charge than under the equal one."""
        p = self.losses.agents.set_index(["scenario", "agent"])["p"]
        return float(p["incremental", agent] - p["equal", agent])

    def loss_cut(self, price: float) -> float:
        losses = self.prices.runs.set_index(["scenario", PRICE])["ac_losses"]
        return float(100 * (1 - losses["incremental", price] / losses["equal", price]))

    def flows(self, scenario: str) -> pd.Series:
        """By the dissertation's numbers, in which line l ends at bus l + 1."""
        lines = self.violations.lines
        own = lines[lines["scenario"] == scenario]
        return pd.Series(own["ac_flow"].to_numpy(), own["to_bus"].astype(int) - 1).sort_index()


class _Judge:
    """Gives each claim its verdict on the standard feeder, and its value on the fitted one."""

    def __init__(self) -> None:
        self._ours, self._fitted = _Runs(*map(results, STUDIES)), _Runs(*map(_on_fitted_feeder, STUDIES))
        self.errors: list[tuple[float, float]] = []

    def number(self, what: str, published: float, unit: str, value: Callable[[_Runs], float], why: str) -> Claim:
        ours, fitted = value(self._ours), value(self._fitted)
        self.errors.append((abs(ours / published - 1), abs(fitted / published - 1)))
        return number(what, published, ours, unit, why=why, fitted=fitted)

    def column(self, what: str, published: float, unit: str, column: str, scenario: str, why: str) -> Claim:
        return self.number(what, published, unit, lambda runs: runs.of(column, scenario), why)

    def welfare(self, what: str, published: dict[str, float], column: str, scenario: str, why: str) -> Claim:
        """A welfare that is further off than the published policies are apart says nothing about those policies."""
        claim = self.column(what, published[scenario], "cent", column, scenario, why)
        gap, apart = abs(self._ours.of(column, scenario) - published[scenario]), np.ptp(list(published.values()))
        if gap <= apart:
            return claim
        too_wide = f"It is {gap:,.0f} cent off, and the published policies differ by {apart:,.0f}."
        return replace(claim, verdict="not reproduced", why=f"{too_wide} {why}")

    def statement(self, what: str, published: str, found: Callable[[_Runs], tuple[str, bool]], why: str) -> Claim:
        return statement(what, published, *found(self._ours), why=why, fitted=found(self._fitted)[0])


def claims() -> Iterator[Claim]:
    judge = _Judge()
    first, *others = *_loss_charges(judge), *_violation_charges(judge)
    ours, fitted = 100 * np.median(judge.errors[1:], axis=0)
    moved = f"the median error of the other {len(judge.errors) - 1} numbers from {ours:.1f} % to {fitted:.1f} %"
    yield replace(first, why=f"{CAUSE_UNKNOWN} Fitting the base voltage to this number brings {moved}.")
    yield from others


def _on_fitted_feeder(study: str) -> p2pstudy.Results:
    """The same ohms on a lower base voltage."""
    grid, folder = Plan(study).task(0).inputs.grid, Path("outputs/reproduction/fitted_feeder").absolute()
    bus, lines, ohms = grid.buses.name, grid.branches, STANDARD_KV**2 / 100  # per unit is on 100 MVA
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"bus": bus, "kv": FITTED_KV}).to_csv(folder / "buses.csv", index=False)
    ends = {"from_bus": bus[lines.from_bus], "to_bus": bus[lines.to_bus]}
    pd.DataFrame({**ends, "r_ohm": lines.r * ohms, "x_ohm": lines.x * ohms}).to_csv(folder / "lines.csv", index=False)
    changes = {"network.case": None, "network.file": str(folder)}
    return p2pstudy.run(study, f"outputs/reproduction/{study}_fitted", overrides=changes, figures=False, progress=True)


def _loss_charges(judge: _Judge) -> Iterator[Claim]:
    for policy, losses in (("equal", 116.672), ("incremental", 109.23), ("shapley", 109.41)):
        yield judge.column(
            f"Losses under the {policy} charge (Fig. 8)", losses, "kW", "ac_losses", policy, LOWER_LOSSES
        )
    yield judge.statement("Losses rank incremental, Shapley, equal", "yes", _ranking, CAUSE_UNKNOWN)
    yield judge.column("Volume under the equal charge (Fig. 9)", 2705, "kW", "volume", "equal", CAUSE_UNKNOWN)
    welfare = {"equal": 21188.0, "incremental": 21185.0}
    for policy, why in (
        ("equal", "The published value exceeds the free market's welfare less its own published loss cost."),
        ("incremental", "Our losses cost less; the fitted impedances close most of the gap."),
    ):
        yield judge.welfare(f"Net welfare under the {policy} charge (Fig. 9)", welfare, "net_welfare", policy, why)
    why = "It rises only if both sides pay the whole equal rate, which collects the cost twice."
    yield judge.statement("Volume rises from equal to incremental", "0.3 to 0.5 %", _volume_rise, why)
    for seller, change in (("seller19", -4.55), ("seller30", 1.93)):
        why = "Our losses are lower, so the charge moves less; the fitted impedances move it more."
        yield judge.number(
            f"That change for {seller} (Fig. 10)", change, "kW", partial(_Runs.change, agent=seller), why
        )
    for price, cut in ((7, 4.503), (10, 6.302), (16, 11.442)):
        what = f"The cut in losses at a loss price of {price} (Fig. 13)"
        yield judge.number(what, cut, "%", partial(_Runs.loss_cut, price=price), WEAKER_CHARGE)
    what = "An idealised charge, under which each agent faces its marginal losses, gives the most welfare (chapter 2)"
    yield judge.statement(what, "yes", _theorem, CAUSE_UNKNOWN)


def _ranking(runs: _Runs) -> tuple[str, bool]:
    published = ["incremental", "shapley", "equal"]
    ours = sorted(published, key=partial(runs.of, "ac_losses"))
    return ", ".join(ours), ours == published


def _volume_rise(runs: _Runs) -> tuple[str, bool]:
    rise = 100 * (runs.of("volume", "incremental") / runs.of("volume", "equal") - 1)
    return f"{rise:+.1f} %", rise > 0


def _theorem(runs: _Runs) -> tuple[str, bool]:
    """The theorem's charge is our `marginal`. It says nothing of the normalised one that the later chapters use."""
    others = ("free", "equal", "incremental", "shapley")
    ahead = runs.of("net_welfare", "marginal") - max(runs.of("net_welfare", policy) for policy in others)
    return f"`marginal` leads the other policies by {ahead:.0f} cent", ahead > 0


def _violation_charges(judge: _Judge) -> Iterator[Claim]:
    yield judge.statement("Congested lines without charges", "1 to 8, 17, 18", _congested, CAUSE_UNKNOWN)
    why = "Our voltages move less, so a lower charge keeps them; the fitted impedances close most of the gap."
    yield judge.column("The fixed voltage charge (Fig. 15)", 4, "cent/kWh", "fixed_charge", "voltage_fixed", why)
    welfare = {"voltage_fixed": 16447.0, "voltage_linear": 19769.0}
    for scenario, words, volume in (("voltage_fixed", "fixed", 1429), ("voltage_linear", "causal", 2162)):
        what = f"Volume under the {words} voltage charge (Table 8)"
        yield judge.column(what, volume, "kW", "volume", scenario, SMALLER_DROP)
        yield judge.welfare("Welfare under it (Table 8)", welfare, "welfare", scenario, SMALLER_DROP)
    why = "Its estimator has no intercept; the estimator `ac` keeps the limit."
    yield judge.statement("The causal charge keeps the voltage under 1.01 pu (Fig. 14)", "yes", _highest_voltage, why)
    for scenario, words, flows in (
        ("lines_ptdf", "PTDF", {2: 1056, 5: 1025}),
        ("lines_linear", "sensitivities", {2: 958, 5: 974}),
    ):
        for line, flow in flows.items():
            what = f"Flow on line {line} under charges by {words} (Fig. 18)"
            yield judge.number(what, flow, "kVA", partial(_flow, scenario, line), CAUSE_UNKNOWN)
    why = "Without reactive flow the PTDF misses the losses once, and the sensitivities count them twice."
    what = "The PTDF's flow error exceeds the sensitivities' (Fig. 22)"
    yield judge.statement(what, "1.9 % and 1 %", _flow_errors, why)


def _flow(scenario: str, line: int, runs: _Runs) -> float:
    return float(runs.flows(scenario)[line])


def _congested(runs: _Runs) -> tuple[str, bool]:
    flows = runs.flows("free")
    lines = flows.index[flows > 1000].tolist()
    return ", ".join(map(str, lines)), lines == [*range(1, 9), 17, 18]


def _highest_voltage(runs: _Runs) -> tuple[str, bool]:
    highest = runs.of("ac_v_max", "voltage_linear")
    return f"{highest:.5f} pu", highest <= 1.01 + VOLTAGE_MARGIN


def _flow_errors(runs: _Runs) -> tuple[str, bool]:
    error = flow_errors(runs.violations).abs().mean()
    ptdf, linear = error["lines_ptdf"], error["lines_linear"]
    return f"{ptdf:.2f} % and {linear:.2f} %", linear < (1 - IN_KIND) * ptdf
