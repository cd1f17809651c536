"""What a point of this market is made of: read and checked before anything is solved, and described for `check`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p2pstudy.agents.describe import flow_in_words, shape_in_words
from p2pstudy.agents.sizes import warn_of_sizes
from p2pstudy.agents.table import names_in
from p2pstudy.base.errors import Problems, bad_setting, listing, suggestion
from p2pstudy.base.frozen import Complexes, Floats, Frozen, Names, memoize, names
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_PAIRS
from p2pstudy.base.settings import Units
from p2pstudy.grid.settings import ThreePhaseNetworkSettings, by_slot
from p2pstudy.grid.three_phase.build import feeders_by_slot
from p2pstudy.grid.three_phase.describe import describe_feeder
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.model import Feeder, Legs
from p2pstudy.markets.contract import Setup
from p2pstudy.markets.strategic.devices import FeederDevices, read_devices
from p2pstudy.markets.strategic.settings import MOST_SLOTS, DeviceSettings, StrategicSettings
from p2pstudy.series.slots import FLAT, Series, load_series

CAP_PER_MWH = 300.0
SIDES = 12  # of the polygon that stands for the circle of a rating
MOST_SENSITIVITIES = 100_000_000  # numbers, which is about a gigabyte
SLOW_SEARCH = 1000  # variables


@dataclass(frozen=True, eq=False)
class FeederCase(Frozen):
    """A feeder and its devices over the slots of one point."""

    feeders: tuple[Feeder, ...]  # by slot; they have the same nodes and terminals
    load_factor: Floats
    drawn: Complexes  # by the legs of the feeder's own loads in each slot
    devices: FeederDevices
    carried: dict[str, Sequence[str]]
    units: Units
    root_price: Complexes  # by slot, such that Re(root_price * complex power) is what that power costs at the source
    slot_hours: float
    first_hour: float
    times: tuple[str, ...]  # when each slot starts, if the series are dated
    series_words: tuple[str, ...]  # what `check` says of the series
    strategic_device: int | None
    offer_cap: float

    @property
    def feeder(self) -> Feeder:
        return self.feeders[0]

    @property
    def slots(self) -> int:
        return len(self.feeders)

    @property
    def legs(self) -> Legs:
        """The legs of the fixed loads, and then those of the devices."""
        return Legs.join([self.feeder.loads.legs, self.devices.legs])

    def injection(self, slot: int, p: Floats) -> Complexes:
        """The power injected on each of `legs` in a slot, with the devices at `p`."""
        devices = self.devices
        own = devices.direction * p + 1j * devices.fixed_q[slot] - self.load_factor[slot] * devices.replaced
        return np.concatenate([-self.drawn[slot], devices.leg_shares @ own])

    def injections(self, p: Floats) -> Complexes:
        """The same for all slots, as slots by legs."""
        return np.array([self.injection(slot, own) for slot, own in enumerate(p)])


def load(setup: Setup[StrategicSettings]) -> FeederCase:
    market, problems = setup.market, Problems()
    slots_or_price = market.root_price if isinstance(market.root_price, str) else len(market.root_price)
    feeders, drawn, series, devices, carried = _read(
        setup.network, setup.agents, setup.units, slots_or_price, market.slot_hours
    )
    with problems.gathering():
        reactive_price = by_slot(market.reactive_price, series.slots, "market.reactive_price")
    with problems.gathering():
        strategic_device = _strategic_device(devices, market)
        if market.method == "admm" and not (len(devices.sellers) and len(devices.buyers)):
            raise bad_setting("market.method", "is admm, but the agents lack a seller or a buyer; use central")
    problems.raise_any()
    root_price = series[market.root_price] if isinstance(market.root_price, str) else np.array(market.root_price)
    case = FeederCase(
        feeders=feeders,
        load_factor=series["load"],
        drawn=drawn,
        devices=devices,
        carried=carried,
        units=setup.units,
        root_price=root_price - 1j * reactive_price,
        slot_hours=series.hours or market.slot_hours or 1.0,
        first_hour=_first_hour(series) if market.first_hour is None else market.first_hour,
        times=series.times,
        series_words=series.description,
        strategic_device=strategic_device,
        offer_cap=market.offer_cap or CAP_PER_MWH / setup.units.per_mw,
    )
    _check_size(case, market)
    if market.offers == "strategic" and strategic_device is not None:
        _check_cap(case, strategic_device)
    return case


@memoize(16)  # the points of a sweep over prices or offers then read no file again
def _read(
    network: ThreePhaseNetworkSettings,
    agents: DeviceSettings,
    units: Units,
    slots_or_price: int | str,
    slot_hours: float | None,
) -> tuple[tuple[Feeder, ...], Complexes, Series, FeederDevices, dict[str, Sequence[str]]]:
    """`slots_or_price` is the number of slots, or the series of prices that gives it."""
    standard, in_use = {"load": ("network.load_factor", network.load_factor)}, sorted(names_in(agents.file, "profile"))
    slots, prices = (None, [slots_or_price]) if isinstance(slots_or_price, str) else (slots_or_price, [])
    series = load_series(agents.series, standard, slots, units, slot_hours, in_use, prices, agents.period)
    if series.slots > MOST_SLOTS:
        found = f"has {series.slots:,} slots, and this market clears at most {MOST_SLOTS:,} at once"
        raise bad_setting("agents.series", f"{found}; choose some days with agents.period")
    series = series.but(profiles={"load": series[FLAT]} | series.profiles)
    feeders, drawn = feeders_by_slot(network, units, series["load"])
    devices, carried = read_devices(agents.file, feeders[0], series, agents.peer_factor, units)
    series.warn_of_unused(in_use)
    if bool(len(devices.sellers)) != bool(len(devices.buyers)):
        lacking = "buyer" if len(devices.sellers) else "seller"
        warn(f"the peers have no {lacking}, so they stay idle; the DSO deals only with a generator or a flexible_load")
    _warn_if_oversized(devices, feeders[0], units.power)
    return feeders, drawn, series, devices, carried


def _first_hour(series: Series) -> float:
    clock = re.search(r"(\d+):(\d\d)", series.times[0]) if series.times else None
    return int(clock[1]) + int(clock[2]) / 60 if clock else 0.0


def _check_size(case: FeederCase, market: StrategicSettings) -> None:
    devices, variables = case.devices, case.slots * len(case.devices)
    size = f"{len(devices):,} agents in {case.slots} slots"
    sensitivities = variables * (len(case.feeder.nodes) + len(case.feeder.terminals) + len(case.legs))
    sensitivities += case.slots**2 * np.isfinite(devices.storage).sum()  # each energy limit sums the slots before it
    if sensitivities > MOST_SENSITIVITIES or case.slots * len(devices.sellers) * len(devices.buyers) > MAX_PAIRS:
        raise bad_setting("agents.file", f"has {size}, too many for this feeder; merge agents, or use fewer slots")
    limits = case.slots * (2 * len(case.feeder.nodes) + SIDES * np.isfinite(case.feeder.terminals.rating).sum())
    if market.method == "literal" and limits * variables > MOST_SENSITIVITIES:
        raise bad_setting("market.method", f"is literal, which cannot hold {size} on this feeder; use central")
    if market.offers == "strategic" and variables > SLOW_SEARCH:
        warn(f"the search for offers among {size} may well end at market.mip_time_limit, with a gap")


def _strategic_device(devices: FeederDevices, market: StrategicSettings) -> int | None:
    agent, generators = market.strategic_agent, devices.name[(devices.kind == "generator") & devices.is_active].tolist()
    if agent in generators:
        return devices.name.tolist().index(agent)
    remedy = suggestion(agent or "", generators) if generators else "the agents have none"
    if agent is not None:
        raise bad_setting("market.strategic_agent", f'is "{agent}", which is no generator of active power; {remedy}')
    if market.offers == "strategic":
        raise bad_setting("market.strategic_agent", f"is missing, and strategic offers need a generator; {remedy}")
    return None


def _check_cap(case: FeederCase, device: int) -> None:
    cap, agent, cost = case.offer_cap, case.devices.name[device], case.devices.cost[device]
    if cap < cost:
        raise bad_setting("market.offer_cap", f"is {cap:g}, below {agent}'s cost of {cost:g}; raise it")
    if cap < (dearest := case.root_price.real.max()):
        warn(f"market.offer_cap is below the root price of {dearest:g}, which may hide market power; raise it")


def effort(case: FeederCase, settings: StrategicSettings) -> float:
    variables = case.slots * len(case.devices)
    search = 2e-4 * variables**2 if settings.offers == "strategic" else 0.0
    if settings.method == "literal":
        return 1 + 30 * search
    once = 1e-4 * case.slots * len(case.feeder.nodes) + search
    return once * (20 if settings.reference == "dispatch" else 1) + 5e-3 * variables * (settings.method == "admm")


def _warn_if_oversized(devices: FeederDevices, feeder: Feeder, unit: str) -> None:
    nodes, terminals, size = feeder.nodes, feeder.terminals, np.abs(devices.nominal).max(axis=0)
    judged = np.flatnonzero((size > 0) & ~np.isin(devices.bus, nodes.bus[nodes.is_head]))
    bus = np.unique(nodes.bus, return_inverse=True)[1]
    at_bus = np.bincount(bus[terminals.node], np.where(nodes.listed[terminals.node], terminals.rating, 0), len(nodes))
    rating = at_bus[bus[devices.legs.node[np.searchsorted(devices.owner, judged)]]]
    drop = size[judged] * _drop_per_power(devices, feeder)[judged]
    warn_of_sizes(feeder.name, unit, size[judged], rating, feeder.loads.power.real.clip(0).sum(), drop)


def _drop_per_power(devices: FeederDevices, feeder: Feeder) -> Floats:
    """The share by which a unit of each device's power moves its own voltage, from no load."""
    flow, found = power_flow(feeder), np.zeros(len(devices))
    for device in range(len(devices)):
        across = devices.legs.take(devices.owner == device).incidence(len(feeder.nodes))
        voltage = across @ flow.no_load
        found[device] = np.abs(across @ flow.response(across.T @ np.conj(1 / voltage / len(voltage))) / voltage).max()
    return found


def describe(case: FeederCase) -> list[str]:
    feeder, devices, unit = case.feeder, case.devices, case.units.power
    kinds = ", ".join(
        f"{count} {kind}" for kind, count in zip(*np.unique(devices.kind, return_counts=True), strict=True)
    )
    supply, demand = ((np.maximum(bound, 0) @ devices.is_active).max() for bound in (devices.p_max, -devices.p_min))
    return [
        *_grid(feeder, unit),
        f"Slots: {case.slots:,}, of {case.slot_hours:g} h each",
        f"  Nominal load: {feeder.loads.power.real.sum():.6g} {unit}",
        f"  Base case, in slot 0 without the agents: {_base_case(case)}",
        *case.series_words,
        f"Agents: {len(devices):,} ({kinds}), who can sell {supply:.6g} {unit} and buy {demand:.6g} {unit} in a slot",
        *([f"  Only carried into the results: {listing(case.carried, 12)}"] if case.carried else []),
    ]


def _grid(feeder: Feeder, unit: str) -> list[str]:
    nodes, terminals = feeder.nodes, feeder.terminals
    rated, buses = np.isfinite(terminals.rating), nodes.bus[nodes.listed]
    ends = [terminals.rating.min(), terminals.rating[rated].max()] if rated.any() else []
    span = " to ".join(dict.fromkeys(f"{value:.6g}" for value in ends))
    limited = (np.isfinite(nodes.v_min) | np.isfinite(nodes.v_max)).sum()
    unrated = terminals.line[~np.isin(terminals.line, terminals.line[rated])]
    return [
        f"Grid: {feeder.name}, {len(set(buses))} buses with {len(buses)} phases ({limited} with voltage limits), "
        f"{len(set(terminals.line))} branches; {shape_in_words(feeder.loops)}",
        *([f"  Out of service or on islands: bus {listing(feeder.cut_off)}"] if feeder.cut_off else []),
        *describe_feeder(feeder),
        *([f"  Ratings: {span} {unit[0]}VA per phase"] if span else []),
        f"  Unrated branches: {_some(unrated)}",
    ]


def _some(names: Names) -> str:
    distinct = list(dict.fromkeys(names.tolist()))
    return f"{len(distinct):,} ({listing(distinct, 4)})" if distinct else "none"


def _base_case(case: FeederCase) -> str:
    """The AC power flow of the network's own loads, without the study's agents."""
    feeder, nodes, terminals = case.feeder, case.feeder.nodes, case.feeder.terminals
    state = power_flow(feeder).solve(feeder.loads.legs, -case.drawn[0])
    if state is None:
        return "the AC power flow does not converge; check the network's loads and impedances, and network.load_factor"
    losses = f"{round(state.flow.real.sum(), 9) + 0:.5g} {case.units.power}"
    where = names(f"{bus}, phase {phase}" for bus, phase in zip(nodes.bus, nodes.phase, strict=True))
    loading = np.abs(state.flow) / terminals.rating
    return flow_in_words(losses, state.magnitude[nodes.listed], where[nodes.listed], loading, terminals.line)
