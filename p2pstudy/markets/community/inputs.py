"""From a study's sections to a Community: its grid, households, meters and prices over the whole period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from p2pstudy.agents.model import Agents
from p2pstudy.agents.partners import allowed_pairs
from p2pstudy.base.errors import Problems, bad_setting, listing
from p2pstudy.base.frozen import Complexes, Floats, Frozen, Ints, Names, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.lookup import bus_names_only
from p2pstudy.grid.balanced.model import Grid, Network
from p2pstudy.grid.build import build_network, with_background
from p2pstudy.grid.connect import connect
from p2pstudy.grid.flows import AcGrid
from p2pstudy.grid.settings import PeerNetworkSettings
from p2pstudy.markets.charges.fees import check_fees, fees_of
from p2pstudy.markets.charges.limits import check_limits
from p2pstudy.markets.community import checks
from p2pstudy.markets.community.day import Day, PeerTerms, Tariffs
from p2pstudy.markets.community.households import OWN_PRICES, Households, read_households, warn_of_unused_meters
from p2pstudy.markets.community.settings import (
    CAP_PER_MWH,
    WEAR_PER_MWH,
    CommunitySettings,
    HouseholdSettings,
    RetailTariff,
)
from p2pstudy.markets.contract import Setup
from p2pstudy.series.axis import TimeAxis, TimeSeries
from p2pstudy.series.reader import read_series, series_in


@dataclass(frozen=True, eq=False)
class Connections(Frozen):
    """The grid with its own loads, and where the households' sites are on it."""

    grid: Grid
    bus: Ints
    phases: Names
    background: Complexes

    @property
    def ac(self) -> AcGrid:
        return connect(self.grid, self.bus, self.phases, self.background)


@dataclass(frozen=True, eq=False)
class MeterData(Frozen):
    """What the loads and generators at each site draw, slots by sites."""

    active: Floats
    reactive: Floats


@dataclass(frozen=True, eq=False)
class Community(Frozen):
    connections: Connections
    households: Households
    axis: TimeAxis
    meters: MeterData
    tariffs: Tariffs
    peers: PeerTerms | None  # None without trading
    level: float
    wear: float
    cap: float
    tables: tuple[str, ...]  # those of `schedules` and `trades` that the study keeps
    # What only `p2pstudy check` reads:
    series_read: tuple[str, ...]
    network: Network
    with_own_loads: bool

    @property
    def carried(self) -> dict[str, Sequence[str]]:
        """The columns of the user's own in the table of households."""
        return self.households.carried

    def day(self, slots: slice, trading: bool = True) -> Day:
        households, peers = self.households, self.peers
        return Day(
            self.axis.hours,
            self.meters.active[slots],
            households.site_owner,
            self.tariffs.during(slots),
            households.batteries,
            self.level,
            self.wear,
            peers.but(factor=peers.factor[slots]) if peers and trading else None,
        )


ON_REQUEST = ("schedules", "trades")


def load(setup: Setup[CommunitySettings]) -> Community:
    market, agents, units = setup.market, setup.agents, setup.units
    network, with_own_loads = _network(setup.network, units), setup.network.injections != "none"
    grid, background = with_background(network, with_own_loads)
    households = read_households(agents.file, agents.series, bus_names_only(grid), units)
    connections = Connections(grid, households.bus[households.site_owner], households.site_phases, background)
    series = _series(agents, market, households, units)
    meters = _meters(households, series, connections)
    tariffs = _tariffs(market.tariff, households, series)
    problems, peers = Problems(), None
    with problems.gathering():
        peers = _peers(agents, market, households, series, grid) if market.trading else None
    with problems.gathering():
        checks.check_prices(market, tariffs, peers, series.axis, households, units)
    if market.violation_charge.scheme != "none":
        with problems.gathering():
            check_limits(connections.ac, grid.name, market.violation_charge.limits)
    problems.raise_any()
    if market.loss_charge.policy != "none" and market.loss_charge.price == 0:
        warn("where market.loss_charge.price is 0, its policy charges nothing")
    wear = WEAR_PER_MWH / units.per_mw if market.battery.wear is None else market.battery.wear
    cap = market.violation_charge.cap or CAP_PER_MWH / units.per_mw
    tables = tuple(table for table in ON_REQUEST if table in setup.tables)
    checks.check_sizes(market, households, series.axis, meters.active, peers, tables)
    return Community(
        connections,
        households,
        series.axis,
        meters,
        tariffs,
        peers,
        market.battery.level,
        wear,
        cap,
        tables,
        series.description,
        network,
        with_own_loads,
    )


def _network(settings: PeerNetworkSettings, units: Units) -> Network:
    if settings.injections == "agents":
        remedy = "list the households in agents.file, and set it to background or none"
        raise bad_setting("network.injections", f"is agents, but a network's own loads have no meters; {remedy}")
    network = build_network(settings, units)
    if settings.injections is None and (load := -network.injections.p[network.injections.is_load].sum()) > 0:
        found = f"{network.grid.name} has {load:,.4g} {units.power} of loads of its own, which stay in every slot"
        remedy = "set network.injections to none if the households are those customers, or to background if not"
        warn(f"{found} beside the households; {remedy}")
    return network


def _series(agents: HouseholdSettings, market: CommunitySettings, households: Households, units: Units) -> TimeSeries:
    found, problems = series_in(agents.series), Problems()
    keys = {f"market.tariff.{key}": value for key, value in market.tariff} | {"market.fees.rate": market.fees.rate}
    for key, value in keys.items():
        if isinstance(value, str) and value not in found:
            problems += bad_setting(key, f"is no number, and {found.no_such(value)}").problems
    problems.raise_any()
    if not len(households.devices):
        raise bad_setting("agents.file", "lists batteries alone, so no meter sets the period; add a load or generator")
    prices = [*keys.values(), *(price for own in households.own_prices for price in own)]
    named = tuple(sorted({price for price in prices if isinstance(price, str)}))
    warn_of_unused_meters(households, agents.series, named)
    profiles = tuple(np.unique(households.devices.profile).tolist())
    return read_series(agents.series, units, agents=profiles, prices=named, period=agents.period)


@memoize(2)  # a year's meters take 50 MB and a third of a second, and the points of a study share them
def _meters(households: Households, series: TimeSeries, connections: Connections) -> MeterData:
    devices = households.devices
    places = devices.site, [series.index[name] for name in devices.profile.tolist()]

    def drawn(factor: Floats) -> Floats:
        sizes = sparse.csr_array((factor, places), shape=(len(households.site_owner), len(series.names)))
        return np.ascontiguousarray((sizes @ series.values).T)

    meters = MeterData(drawn(devices.factor), drawn(devices.factor * devices.q_ratio))
    checks.check_generators(households, series)
    checks.check_meters(connections.ac, connections.grid, households, meters.active, meters.reactive)
    return meters


def _values(price: float | str, series: TimeSeries) -> Floats:
    return series[price] if isinstance(price, str) else np.full(len(series.axis), price, float)


@memoize(4)
def _tariffs(tariff: RetailTariff, households: Households, series: TimeSeries) -> Tariffs:
    kinds: dict[tuple[float | str, ...], int] = {}
    of_household = []
    for own in households.own_prices:
        prices = (getattr(tariff, key) if price is None else price for key, price in zip(OWN_PRICES, own, strict=True))
        of_household.append(kinds.setdefault(tuple(prices), len(kinds)))

    def table(prices: Sequence[float | str]) -> Floats:
        return np.column_stack([_values(price, series) for price in prices])

    energy, network, export = map(table, zip(*kinds, strict=True))
    return Tariffs(energy + table([tariff.import_markup]) + network, export, network, np.array(of_household))


def _peers(
    agents: HouseholdSettings, market: CommunitySettings, households: Households, series: TimeSeries, grid: Grid
) -> PeerTerms:
    """A rate that names a series is a factor on the fees at a rate of 1."""
    rate = market.fees.rate
    fees, factor = market.fees.at_rate(1.0 if isinstance(rate, str) else rate), np.ones(len(series.axis))
    check_fees(grid, fees)
    if isinstance(rate, str) and (factor := series[rate]).min() < 0:
        when = series.axis.labels()[factor.argmin()]
        raise bad_setting(
            "market.fees.rate", f'is "{rate}", which is {factor.min():g} at {when}; no fee can be negative'
        )
    partners = allowed_pairs(Agents.of(households.name, households.bus), grid, agents.partners)
    if partners is not None and (alone := ~np.isin(np.arange(len(households.name)), partners)).any():
        warn(f"agents.partners gives {listing(households.name[alone])} nobody to trade with")
    return PeerTerms(fees_of(grid, households.bus, fees), factor, partners)
