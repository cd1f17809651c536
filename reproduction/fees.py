"""The claims of Baroche, Pinson, Le Goff Latimier and Ben Ahmed, on their own agents."""

from collections.abc import Iterator

import numpy as np

from p2pstudy.grid.connect import distances, zone_rates_between
from p2pstudy.study.plan import Plan
from reproduction.claims import CAUSE_UNKNOWN, Claim, number, results, statement

PAPER = "Exogenous Approach to Grid Cost Allocation in Peer-to-Peer Electricity Markets (Baroche and others)"
DATA = (
    "The agents and the grid are the paper's. Its zones are published in a figure that was not available to us, so we "
    "drew four zones to fit what its text says about them. The optimum is the market with the DC line limits inside "
    "it, and rates rise in steps of 1 EUR/MWh."
)
OUR_ZONES = "We drew the zones to fit this."
RATE = "market.fees.rate"


def claims() -> Iterator[Claim]:
    yield from _free_market()
    yield from _zones()
    yield from _congestion()


def _free_market() -> Iterator[Claim]:
    found = results("fee_maps")
    price = found.runs.set_index("scenario")["mean_price"]["free"]
    why = "At the published price, the published agents would not balance."
    yield number("The free market's price", 58.1, price, "EUR/MWh", why=why)
    loading = found.lines.query("scenario == 'free'").set_index("line")["loading"]
    yield number("Line 16-19 in the free market", 130, 100 * loading["16-19"], "%", why=CAUSE_UNKNOWN)
    over = loading.index[loading > 1].tolist()
    yield statement("No other line is overloaded", "16-19 alone", ", ".join(over), over == ["16-19"], why=CAUSE_UNKNOWN)

    grid = Plan("new_england").task(0).inputs.grid
    ends = np.array([grid.bus_index["16"], grid.bus_index["39"]])
    distance = distances(grid, ends, "power_transfer")[0, 1]
    yield number("Power transfer distance from bus 16 to 39", 7.3, distance, why=CAUSE_UNKNOWN)
    zones = zone_rates_between(grid, ends, dict.fromkeys(grid.buses.zone.tolist(), 1.0))[0, 1]
    yield _on_our_zones("Zones on the Thevenin path between them", "2", f"{zones:g}", zones == 2)


def _zones() -> Iterator[Claim]:
    found = results("fee_maps")
    between = found.runs.set_index("scenario")["interzone_volume"]
    free, zonal = between["free"], between["zonal"]
    yield _on_our_zones("Trade between zones in the free market", "over 2 GW", f"{free:,.0f} MW", free > 2000)
    yield _on_our_zones("The same under a zonal fee of half the price", "none", f"{zonal:,.0f} MW", zonal == 0)

    zone = found.agents.merge(found.buses, on=["run", "bus"]).drop_duplicates("agent").set_index("agent")["zone"]
    trades = found.trades.query("scenario == 'distance'")
    count = (trades["seller"].map(zone) != trades["buyer"].map(zone)).sum()
    yield statement(
        "Trades between zones under a distance fee of 17 % of the price",
        "2",
        f"{count}, of {between['distance']:.0f} MW",
        count == 2,
        why="The count depends on where the borders run, and ours are not the paper's.",
        by_construction=True,
    )


def _congestion() -> Iterator[Claim]:
    runs = results("fee_sweep").runs
    optimum, fees = runs.query("scenario == 'optimum'").iloc[0], runs.query("scenario != 'optimum'")
    least = fees[fees["max_loading"] <= 1].sort_values(RATE).drop_duplicates("scenario").set_index("scenario")
    for policy in ("unique", "distance", "zonal"):
        ours = "at no rate"
        if cleared := policy in least.index:
            short = optimum["welfare"] - least["welfare"][policy]
            ours = f"at a rate of {least[RATE][policy]:g}, with {short:,.0f} EUR less welfare than the optimum"
        why = "It holds on our zones, which were not drawn for this." if policy == "zonal" else CAUSE_UNKNOWN
        what = f"A {policy} fee can clear the congestion (Fig. 5)"
        yield statement(what, "yes", ours, cleared, why=why, same_data=policy != "zonal")

    loss = (fees.query(f"`{RATE}` == 0")["peer_surplus"].iloc[0] - least["peer_surplus"]).sort_values()
    yield statement(
        "The distance fee does so at the least cost to the peers (section IV-D)",
        "yes",
        ", ".join(f"{policy} {lost:,.0f} EUR" for policy, lost in loss.items()),
        loss.index[0] == "distance",
        why="The zonal fee in this ranking is on our zones.",
        same_data=False,
    )


def _on_our_zones(what: str, published: str, ours: str, holds: bool) -> Claim:
    return statement(what, published, ours, holds, why=OUR_ZONES, by_construction=True)
