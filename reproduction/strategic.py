"""Kazemi's thesis, judged on his own case. Its figures have no numbers, so they were read from his figure files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import p2pstudy
from reproduction.claims import CAUSE_UNKNOWN, Claim, number, results, statement

PAPER = "Strategic Behaviour Study of Flexible Generator in Hybrid DSO and P2P Markets (Kazemi)"
DATA = (
    "The feeder and the agents are the author's own, from his public repository, and the published values were read "
    "from his figure files. The grid models differ. His is linearised once, with every device at its rating, about "
    "0.15 pu from the dispatch, with approximate slopes and with losses that leave out the substation's phase shift. "
    "Ours is linearised at the dispatch, where it agrees with the AC power flow. The last rows are on the agents of "
    "`strategic_offers`, which we chose so that the generator has market power."
)
PUBLISHED = Path(__file__).parent / "kazemi" / "published.csv"
SCENARIOS = ("truthful", "strategic")
TRUE_COST = 0.09  # $/kWh
ROUNDS = 40  # his cap
MOVED, REPRICED, AT_LIMIT = 0.5, 1e-3, 1e-3  # kW, $/kWh and pu that would show in his figures


@dataclass(frozen=True)
class JudgedCase:
    study: str
    seller: str  # the larger one
    is_ours: bool

    def both(self, table: str, rows: str, key: str | list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        found = results(self.study)[table].query(rows)
        truthful, strategic = (found[found["scenario"] == name].set_index(key) for name in SCENARIOS)
        return truthful, strategic

    def claim(self, what: str, published: str, ours: str, holds: bool, why: str = CAUSE_UNKNOWN) -> Claim:
        if self.is_ours:
            what, why = f"On our agents: {what[0].lower()}{what[1:]}", "We chose the agents." if holds else why
        return statement(what, published, ours, holds, why=why, by_construction=self.is_ours)


THESIS, OURS = JudgedCase("strategic_thesis", "pv_812", False), JudgedCase("strategic_offers", "seller_812", True)


def claims() -> Iterator[Claim]:
    for part in (_generator, _grid, _peers):
        yield from part(THESIS)
    yield from _numbers()
    yield from _negotiation()
    for part in (_generator, _grid, _peers):
        yield from part(OURS)


def _published(quantity: str, scenario: str) -> pd.DataFrame:
    table = pd.read_csv(PUBLISHED, dtype={"bus": str})
    return table[(table["quantity"] == quantity) & (table["scenario"] == scenario)]


def _generator(case: JudgedCase) -> Iterator[Claim]:
    before, after = case.both("agents", "is_strategic", "slot")
    offers = f"{after['offer'].min():.4f} to {after['offer'].max():.4f} $/kWh"
    above = (after["offer"] > TRUE_COST).all()
    yield case.claim("Strategic offers (Fig. 3)", f"above the cost of {TRUE_COST} $/kWh", offers, above)
    output = before["p"].sum(), after["p"].sum()
    ours = f"{output[0]:,.0f} to {output[1]:,.0f} kWh"
    yield case.claim("The generator's output (Fig. 3)", "falls", ours, output[1] < output[0] - MOVED)
    profit = f"{before['surplus'].sum():z.2f} to {after['surplus'].sum():.2f} $"
    yield case.claim("Its price and profit", "rise", profit, (after["price"] > before["price"]).all())
    others = "slot == 1 and not is_strategic and kind in ('generator', 'flexible_load') and p_min < p_max"
    before, after = case.both("agents", others, "agent")
    moved = (after["p"] - before["p"]).abs() > MOVED
    yield case.claim("Other devices at 14 h (Fig. 4)", "move", f"{moved.sum()} of {len(moved)} move", moved.any())


def _grid(case: JudgedCase) -> Iterator[Claim]:
    before, after = case.both("buses", "slot == 1 and v_max < 2", ["bus", "phase"])
    lower = after["v"] < before["v"]
    why = "The generator at 890, which stays off in his dispatch, takes up the room, so the voltage limit still binds."
    ours = f"lower at {lower.sum()} of {len(lower)} node-phases"
    yield case.claim("Voltages at 14 h (Fig. 5)", "lower along the feeder", ours, lower.mean() > 0.9, why)
    on_c = after.xs("c", level="phase")
    ours, holds = f"{on_c['v'].max():.4f} pu", (on_c["v_max"] - on_c["v"]).min() < AT_LIMIT
    yield case.claim("Phase c under strategic offers (Fig. 5)", "stays at its limit", ours, holds)
    part = [side.loc[("860", "c"), "voltage_price"] for side in (before, after)]
    ours = f"{part[0]:z.4f} to {part[1]:z.4f} $/kWh at 860"
    yield case.claim("The voltage part on phase c (Fig. 6)", "negative, then smaller", ours, part[0] < min(part[1], 0))
    loss = after.loc[("860", "c"), "loss_price"]
    yield case.claim("The loss part (Fig. 6)", "negative", f"{loss:.4f} $/kWh at 860", loss < 0)
    change = (after["price"] - before["price"])["860"]
    ours = f"b {change['b']:+.4f}, c {change['c']:+.4f} $/kWh at 860"
    yield case.claim("Prices by phase (Fig. 7)", "b falls, c rises", ours, change["b"] < 0 < change["c"])
    loading = results(case.study).runs["max_loading"].max()
    yield case.claim("Congestion", "none", f"the highest loading is {100 * loading:.0f} %", loading < 0.9)


def _peers(case: JudgedCase) -> Iterator[Claim]:
    before, after = case.both("agents", "slot == 1 and kind in ('seller', 'buyer')", "agent")
    usage = [side.loc[side["kind"] == "buyer", "price"] - side.loc[case.seller, "price"] for side in (before, after)]
    shift, moved = (usage[1] - usage[0]).abs().max(), (after["p"] - before["p"]).abs().max()
    yield case.claim("Usage prices at 14 h (Fig. 8)", "change", f"by up to {shift:.4f} $/kWh", shift > REPRICED)
    why = (
        "His peers have no costs, so a buyer takes all or nothing by the sign of its usage price. One small buyer's "
        "changes sign in his prices, and none does in ours."
    )
    yield case.claim("Purchases at 14 h (Fig. 9)", "change", f"by up to {moved:.1f} kW", moved > MOVED, why)


def _numbers() -> Iterator[Claim]:
    before, after = THESIS.both("agents", "is_strategic", "slot")
    his_output = [_published("p", name).query("agent == 'pv_860_strategic'")["value"].to_numpy() for name in SCENARIOS]
    his_markup = _published("offer", "strategic")["value"].to_numpy() - TRUE_COST
    why = "His linear grid admits more: in the AC power flow his dispatch spans 0.843 to 1.112 pu, past both limits."
    yield number("Truthful output (Fig. 3)", round(his_output[0].sum()), before["p"].sum(), "kWh", why=why)
    why = "The generator withholds from a truthful output that is about half of his."
    withheld = (his_output[0] - his_output[1]).sum()
    yield number("Energy withheld (Fig. 3)", round(withheld), (before["p"] - after["p"]).sum(), "kWh", why=why)
    why = "Marginal losses cap the offers, and his are those of a point with far more reverse flow than the dispatch."
    his, ours = his_markup @ his_output[1] / his_output[1].sum(), after["surplus"].sum() / after["p"].sum()
    yield number("Its markup on what it sells (Fig. 3)", round(1000 * his, 2), 1000 * ours, "$/MWh", why=why)
    why = "His smaller markup is earned on more output. With a fixed reference point our gain too moves, sixty-fold."
    ours = results(THESIS.study).runs["profit_gain"].max()
    yield number(
        "The gain, from the offers and outputs of Fig. 3", round(his_markup @ his_output[1], 2), ours, "$", why=why
    )
    _, after = THESIS.both("agents", "slot == 1 and kind == 'buyer'", "agent")
    why = "The buyers whose usage price is negative are not all the same, and his trades have not converged."
    bought = _published("volume", "strategic")["value"].sum()
    yield number("Bought at 14 h under strategic offers (Fig. 9)", round(bought, 1), -after["p"].sum(), "kW", why=why)


def _negotiation() -> Iterator[Claim]:
    folder, admm = "outputs/reproduction/strategic_thesis_admm", {"market.method": "admm"}
    rounds = p2pstudy.run(THESIS.study, folder, overrides=admm, figures=False).iterations
    for scenario in SCENARIOS:
        his = _published("residual", scenario).set_index("iteration")["value"]
        own = rounds[rounds["scenario"] == scenario].set_index("iteration")["primal_residual"]
        why = (
            f"His negotiation stops at a cap of {ROUNDS} rounds, and ours agrees after {len(own)}. Our DSO takes "
            "another step with another penalty, and the thesis does not say how its residual is measured."
        )
        yield number(
            f"Residual at round {ROUNDS}, {scenario} (Fig. 10)", round(his[ROUNDS], 3), own[ROUNDS], "kW", why=why
        )
