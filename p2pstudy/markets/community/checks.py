"""Refuses meters and prices that cannot be meant, and studies too large for the memory."""

import numpy as np

from p2pstudy.base.errors import bad_setting, listing
from p2pstudy.base.frozen import Floats
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_LITERAL_ENTRIES, MAX_TABLE_CELLS
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.flows import AcGrid
from p2pstudy.markets.community.day import PeerTerms, Tariffs
from p2pstudy.markets.community.fast.routes import fee_tree
from p2pstudy.markets.community.households import Households
from p2pstudy.markets.community.settings import CommunitySettings
from p2pstudy.markets.groups import LOW_VOLTAGE_KV
from p2pstudy.series.axis import TimeAxis, TimeSeries

SAMPLED_SLOTS = 48
ABSURD_VOLTAGE = 0.5  # pu away from nominal: far beyond any congestion that someone would study
ABSURD_SHARE = 1 / 3  # of the slots; PV that is read a thousand times too large shows in about this many
LARGE_HOUSEHOLD_KW = 25.0  # as a mean, some fifty times a home's, and what 25 Wh a step become if read as kW
DEAR_PER_MWH = 2_000.0  # a mean price several times any household's, and below one in cents that is read as euros
CENT_CURRENCIES = ("EUR", "USD", "GBP", "CHF")  # in which that holds
MOST_PAIRS_A_DAY = MAX_LITERAL_ENTRIES // 5  # a pair's variable has about five entries in a model


def check_meters(ac: AcGrid, grid: Grid, households: Households, active: Floats, reactive: Floats) -> None:
    """Readings in Wh or W that are taken as kW are hundreds of times too large, which the grid shows."""
    by_load = np.argsort(np.abs(active).sum(axis=1))
    slots = by_load[np.linspace(0, len(by_load) - 1, min(SAMPLED_SLOTS, len(by_load))).astype(int)]
    flows, unit = ac.solve(-active[slots] - 1j * reactive[slots]), grid.power_unit
    if not ac.solve(np.zeros((1, active.shape[1]), complex)).converged.all():
        remedy = "lower network.load_factor, or set network.injections to none"
        raise bad_setting("network", f"has no AC power flow even without the households; {remedy}")
    absurd = ~flows.converged | (np.abs(flows.voltage[:, ac.nodes.listed] - 1) > ABSURD_VOLTAGE).any(axis=1)
    overloaded = (np.abs(flows.flow) > ac.ends.rating).any(axis=1)
    mean = np.bincount(households.site_owner, np.abs(active).mean(axis=0))
    on_low_voltage = (grid.buses.kv[households.bus] > 0) & (grid.buses.kv[households.bus] <= LOW_VOLTAGE_KV)
    large = np.mean(on_low_voltage & (mean * 1000 / grid.per_mw > LARGE_HOUSEHOLD_KW)) > 0.5
    found = f"the median household's meter shows {np.median(mean):.4g} {unit} on average"
    if mean.max() > 10 * np.median(mean):
        found += f", and {households.name[mean.argmax()]}'s {mean.max():.4g} {unit}"
    smaller = "Wh or W" if unit == "kW" else "kWh, kW, Wh or W"
    remedy = f"if the readings are in {smaller}, give that as the file's `unit`, as in {{file: meters.csv, unit: Wh}}"
    if absurd.mean() >= ABSURD_SHARE or (large and overloaded.mean() > 0.5):
        found += f", far more than {grid.name} can carry"
        raise bad_setting("agents.series", f"looks like {smaller} read as {unit}: {found}; {remedy}")
    if large:
        warn(f"{found}, which is a lot on a low-voltage grid; {remedy}")


def check_generators(households: Households, series: TimeSeries) -> None:
    profiles = np.unique(households.devices.profile[households.devices.factor < 0]).tolist()
    if negative := [name for name in profiles if series[name].sum() < 0]:
        remedy = "if feed-in is negative there, make the device a load, whose series may be negative"
        warn(f"the series {listing(negative)} of a generator is mostly below 0, so that it draws power; {remedy}")


def check_prices(
    market: CommunitySettings,
    tariffs: Tariffs,
    peers: PeerTerms | None,
    axis: TimeAxis,
    households: Households,
    units: Units,
) -> None:
    if market.trading and market.pricing == "supply_demand_ratio" and tariffs.sell.min() <= 0:
        slot, tariff = np.argwhere(tariffs.sell <= 0)[0]
        whose = households.name[np.argmax(tariffs.of_household == tariff)]
        found = f"that of {whose} is {tariffs.sell[slot, tariff]:g} at {axis.labels()[slot]}"
        need = "is supply_demand_ratio, which needs export prices above 0"
        raise bad_setting("market.pricing", f"{need}, but {found}; raise it, or use marginal or mid_market")
    if units.money not in CENT_CURRENCIES:
        return
    means = {"pays the retailer": tariffs.buy.mean(axis=0), "gets from the retailer": tariffs.sell.mean(axis=0)}
    unit, dear = f"{units.money}/{units.power}h", DEAR_PER_MWH / units.per_mw
    remedy = "if that is in cents or per MWh, convert it, or give its file the `unit` cent_per_kWh or per_MWh"
    for words, mean in means.items():
        if mean.max() > dear:
            who = households.name[np.argmax(tariffs.of_household == mean.argmax())]
            warn(f"{who} {words} {mean.max():.4g} {unit} on average; {remedy}")
    if (
        peers
        and peers.fees.by_bus.any()
        and (least := peers.fees.by_bus[peers.fees.by_bus > 0].min()) * peers.factor.mean() > dear
    ):
        warn(f"the least fee on a trade is {least * peers.factor.mean():.4g} {unit} on average; {remedy}")


def check_sizes(
    market: CommunitySettings,
    households: Households,
    axis: TimeAxis,
    net: Floats,
    peers: PeerTerms | None,
    tables: tuple[str, ...],
) -> None:
    """Counts the pairs only where they matter, since that takes a look at every reading."""
    count, slots_a_day = len(households.name), min(len(axis), round(24 / axis.hours) or 1)
    if "schedules" in tables and len(axis) * count > (most := MAX_TABLE_CELLS // 3):
        found = f"asks for schedules, which would have {len(axis) * count:,} rows, over the limit of {most:,}"
        raise bad_setting("output.tables", f"{found}; shorten agents.period")
    if peers is None or (count**2 * slots_a_day <= MOST_PAIRS_A_DAY and "trades" not in tables):
        return
    batteries = len(np.unique(households.batteries.household))
    pairs = ((net < 0).sum(axis=1) + batteries) * ((net > 0).sum(axis=1) + batteries)
    if peers.partners is not None:
        pairs = np.minimum(pairs, 2 * len(peers.partners))
    if "trades" in tables and pairs.sum() > (most := MAX_TABLE_CELLS // 3):
        found = f"asks for trades, which could have {pairs.sum():,} rows, over the limit of {most:,}"
        raise bad_setting("output.tables", f"{found}; shorten agents.period")
    busiest = max(int(pairs[day].sum()) for day in axis.days())
    if busiest <= MOST_PAIRS_A_DAY:
        return
    found = f"a variable for each pair and slot: {busiest:,} a day, over the limit of {MOST_PAIRS_A_DAY:,}"
    if market.method == "literal":
        raise bad_setting("market.method", f"is literal, which needs {found}; use central")
    if peers.partners is not None or fee_tree(peers.fees.by_bus, 0) is None:
        key = "market.fees" if peers.partners is None else "agents.partners"
        raise bad_setting(key, f"needs {found}; allow fewer pairs in agents.partners, or use a unique fee among all")
