"""Kazemi's thesis gives its results as figures without numbers, so its claims are statements."""

from collections.abc import Iterator

import pandas as pd

from reproduction.claims import OTHER_DATA, Claim, number, results, statement

PAPER = "Strategic Behaviour Study of Flexible Generator in Hybrid DSO and P2P Markets (Kazemi)"
DATA = "The thesis does not list its agents. Ours were chosen so that the generator has market power."


def _both(table: str, rows: str, key: str | list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    found = results("strategic_offers")[table].query(rows)
    truthful, strategic = (found[found["scenario"] == name].set_index(key) for name in ("truthful", "strategic"))
    return truthful, strategic


def _claim(what: str, published: str, ours: str, holds: bool, why: str = OTHER_DATA) -> Claim:
    return statement(what, published, ours, holds, why, same_data=False)


def _generator() -> Iterator[Claim]:
    before, after = _both("agents", "is_strategic", "slot")
    offers = f"{after['offer'].min():.4f} to {after['offer'].max():.4f} $/kWh"
    yield _claim("Strategic offers (Fig. 3)", "above the cost of 0.09 $/kWh", offers, (after["offer"] > 0.09).all())
    output = f"{before['p'].sum():,.0f} to {after['p'].sum():,.0f} kWh"
    yield _claim("The generator's output (Fig. 3)", "falls", output, (after["p"] < before["p"]).all())
    profit = f"{before['surplus'].sum():.2f} to {after['surplus'].sum():.2f} $"
    yield _claim("Its price and profit", "rise", profit, (after["price"] > before["price"]).all())
    before, after = _both(
        "agents", "slot == 1 and not is_strategic and kind in ('generator', 'flexible_load')", "agent"
    )
    moved = (after["p"] - before["p"]).abs() > 0.5
    yield _claim("Other devices at 14 h (Fig. 4)", "move", f"{moved.sum()} of {len(moved)} move", moved.any())


def _grid() -> Iterator[Claim]:
    before, after = _both("buses", "slot == 1 and bus != '800'", ["bus", "phase"])
    lower = after["v"] < before["v"]
    ours = f"lower at {lower.sum()} of {len(lower)} node-phases"
    yield _claim("Voltages at 14 h (Fig. 5)", "lower along the feeder", ours, lower.mean() > 0.9)
    why = "The generator withholds only until the voltage limit has no price, and another generator takes up the room."
    highest = after["v"].max()
    yield _claim("The highest strategic voltage", "back off its limit", f"{highest:.4f} pu", highest < 1.05 - 1e-4, why)
    part = [side.loc[("860", "c"), "voltage_price"] for side in (before, after)]
    ours = f"{part[0]:z.4f} to {part[1]:z.4f} $/kWh"
    yield _claim("The voltage part on phase c (Fig. 6)", "negative, then gone", ours, part[0] < -10 * abs(part[1]))
    loss = after.loc[("860", "c"), "loss_price"]
    yield _claim("The loss part (Fig. 6)", "negative", f"{loss:.4f} $/kWh at 860", loss < 0)
    change = (after["price"] - before["price"])["860"]
    ours = f"b {change['b']:+.4f}, c {change['c']:+.4f} $/kWh at 860"
    yield _claim("Prices by phase (Fig. 7)", "b falls, c rises", ours, change["b"] < 0 < change["c"])
    loading = results("strategic_offers").runs["max_loading"].max()
    yield _claim("Congestion", "none", f"the highest loading is {100 * loading:.0f} %", loading < 0.9)


def _peers() -> Iterator[Claim]:
    before, after = _both("agents", "slot == 1 and kind in ('seller', 'buyer')", "agent")
    usage = [side.loc[side["kind"] == "buyer", "price"] - side.loc["seller_812", "price"] for side in (before, after)]
    shift, moved = (usage[1] - usage[0]).abs().max(), (after["p"] - before["p"]).abs().max()
    yield _claim("Usage prices at 14 h (Fig. 8)", "change", f"by up to {shift:.4f} $/kWh", shift > 1e-3)
    yield _claim("Purchases at 14 h (Fig. 9)", "change", f"by up to {moved:.1f} kW", moved > 0.5)
    why = "The DSO's step differs, since the published one can cycle; the thesis gives no penalty or tolerance."
    for _, run in results("strategic_negotiation").runs.iterrows():
        yield number(f"Rounds of ADMM, {run['scenario']} (Fig. 10)", 40, run["iterations"], why=why)


def claims() -> Iterator[Claim]:
    for part in (_generator, _grid, _peers):
        yield from part()
