"""The claims of Kim's dissertation, on its own agents."""

from collections.abc import Iterator

from p2pstudy.report.figures.charges import PRICE, flow_errors
from reproduction.claims import Claim, number, results, statement

PAPER = "Allocating Causality-based Network Service Charges in P2P Electricity Trading (Kim)"
DATA = "The agents are the dissertation's. It states no base voltage and no reactive power; we use 12.66 kV and none."


def claims() -> Iterator[Claim]:
    yield from _loss_charges()
    yield from _violation_charges()


def _loss_charges() -> Iterator[Claim]:
    runs = results("loss_charges").runs.set_index("scenario")
    for policy, published in (("equal", 116.672), ("incremental", 109.23), ("shapley", 109.41)):
        yield number(f"Losses under the {policy} charge (Fig. 8)", published, runs["ac_losses"][policy], "kW")
    order = runs["ac_losses"][["incremental", "shapley", "equal"]]
    yield statement(
        "Losses rank incremental, Shapley, equal",
        "yes",
        ", ".join(order.sort_values().index),
        order.is_monotonic_increasing,
    )
    yield number("Volume under the equal charge (Fig. 9)", 2705, runs["volume"]["equal"], "kW")
    for policy, published in (("equal", 21188), ("incremental", 21185)):
        yield number(f"Net welfare under the {policy} charge (Fig. 9)", published, runs["net_welfare"][policy], "cent")
    rise = 100 * (runs["volume"]["incremental"] / runs["volume"]["equal"] - 1)
    why = "It rises only if both sides pay the whole equal rate, which collects the cost twice."
    yield statement("Volume rises from equal to incremental", "0.3 to 0.5 %", f"{rise:+.1f} %", rise > 0, why)
    p = results("loss_charges").agents.pivot(index="agent", columns="scenario", values="p")
    for seller, published in (("seller19", -4.55), ("seller30", 1.93)):
        change = p["incremental"][seller] - p["equal"][seller]
        yield number(f"That change for {seller} (Fig. 10)", published, change, "kW")
    losses = results("loss_price_sweep").runs.pivot(index=PRICE, columns="scenario", values="ac_losses")
    for price, published in ((7, 4.503), (10, 6.302), (16, 11.442)):
        cut = 100 * (1 - losses["incremental"][price] / losses["equal"][price])
        yield number(f"The cut in losses at a loss price of {price} (Fig. 13)", published, cut, "%")
    best = runs["net_welfare"].max()
    short = best - runs["net_welfare"]["incremental"]
    why = "Only the marginal charge, which is not normalised, reaches the optimum."
    yield statement(
        "The incremental charge maximises welfare (chapter 2)", "yes", f"{short:.1f} cent short", short < 0.5, why
    )


def _violation_charges() -> Iterator[Claim]:
    found = results("violation_charges")
    runs, flow = (
        found.runs.set_index("scenario"),
        found.lines.pivot(index="to_bus", columns="scenario", values="ac_flow"),
    )
    flow = flow.rename(index=lambda bus: int(bus) - 1).sort_index()  # its line l ends at bus l + 1
    congested = flow.index[flow["free"] > 1000].tolist()
    yield statement(
        "Congested lines without charges",
        "1 to 8, 17, 18",
        ", ".join(map(str, congested)),
        congested == [*range(1, 9), 17, 18],
    )
    yield number("The fixed voltage charge (Fig. 15)", 4, runs["fixed_charge"]["voltage_fixed"], "cent/kWh")
    for scenario, words, volume, welfare in (
        ("voltage_fixed", "fixed", 1429, 16447),
        ("voltage_linear", "causal", 2162, 19769),
    ):
        yield number(f"Volume under the {words} voltage charge (Table 8)", volume, runs["volume"][scenario], "kW")
        yield number("Welfare under it (Table 8)", welfare, runs["welfare"][scenario], "cent")
    highest = runs["ac_v_max"]["voltage_linear"]
    why = "Its estimator has no intercept; the estimator 'ac' keeps the limit."
    yield statement(
        "The causal charge keeps the voltage under 1.01 pu (Fig. 14)",
        "yes",
        f"{highest:.5f} pu",
        highest <= 1.0101,
        why,
    )
    for scenario, words, published in (
        ("lines_ptdf", "PTDF", {2: 1056, 5: 1025}),
        ("lines_linear", "sensitivities", {2: 958, 5: 974}),
    ):
        for line, value in published.items():
            yield number(f"Flow on line {line} under charges by {words} (Fig. 18)", value, flow[scenario][line], "kVA")
    error = flow_errors(found).abs().mean()
    ours = f"{error['lines_ptdf']:.2f} % and {error['lines_linear']:.2f} %"
    why = "Without reactive flow the PTDF misses the losses once, and the sensitivities count them twice."
    holds = error["lines_linear"] < 0.9 * error["lines_ptdf"]
    yield statement("The PTDF's flow error exceeds the sensitivities' (Fig. 22)", "1.9 % and 1 %", ours, holds, why)
