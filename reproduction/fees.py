"""The claims of Baroche, Pinson, Le Goff Latimier and Ben Ahmed, on their own agents."""

from collections.abc import Iterator

import numpy as np

from p2pstudy.grid.balanced.distances import power_transfer_distance, zones_crossed
from p2pstudy.study.plan import Plan
from reproduction.claims import Claim, number, results, statement

PAPER = "Exogenous Approach to Grid Cost Allocation in Peer-to-Peer Electricity Markets (Baroche and others)"
DATA = (
    "The agents are the paper's, though its free market price is no equilibrium of theirs. "
    "Its zone map is not available; the four zones are this project's."
)


def claims() -> Iterator[Claim]:
    found = results("fee_maps")
    runs, lines = found.runs.set_index("scenario"), found.lines.query("scenario == 'free'").set_index("line")
    yield number("The free market's price", 58.1, runs["mean_price"]["free"], "EUR/MWh")
    yield number("Line 16-19 in the free market", 130, 100 * lines["loading"]["16-19"], "%")
    over = lines.index[lines["loading"] > 1].tolist()
    yield statement("No other line is overloaded", "16-19 alone", ", ".join(over), over == ["16-19"])

    grid = Plan("new_england").task(0).inputs.grid
    ends = np.array([grid.bus_index["16"], grid.bus_index["39"]])
    yield number("Power transfer distance from bus 16 to 39", 7.3, power_transfer_distance(grid, ends)[0, 1])
    zones = zones_crossed(grid, ends, dict.fromkeys(grid.buses.zone.tolist(), 1.0))[0, 1]
    yield statement("Zones on the Thevenin path between them", "2", f"{zones:g}", zones == 2, same_data=False)

    between = runs["interzone_volume"]
    yield statement(
        "Trade between zones in the free market",
        "over 2 GW",
        f"{between['free']:,.0f} MW",
        between["free"] > 2000,
        same_data=False,
    )
    yield statement(
        "The same under a zonal fee of half the price",
        "none",
        f"{between['zonal']:,.0f} MW",
        between["zonal"] == 0,
        same_data=False,
    )
    zone = found.agents.merge(found.buses, on=["run", "bus"]).drop_duplicates("agent").set_index("agent")["zone"]
    trades = found.trades.query("scenario == 'distance'")
    count = (trades["seller"].map(zone) != trades["buyer"].map(zone)).sum()
    ours = f"{count}, of {between['distance']:.0f} MW"
    yield statement(
        "Trades between zones under a distance fee of 17 % of the price", "2", ours, count == 2, same_data=False
    )

    sweep = results("fee_sweep").runs.pivot(index="market.fees.rate", columns="scenario", values="max_loading")
    first = (sweep <= 1).idxmax()
    ours = ", ".join(f"{policy} at {rate}" for policy, rate in first.items())
    yield statement("Each policy can clear the congestion (Fig. 5)", "yes", f"{ours} EUR/MWh", (sweep <= 1).any().all())
