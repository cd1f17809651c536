"""What a point of this market is made of, read and checked before anything is solved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p2pstudy.base.errors import Problems, bad_setting, suggestion
from p2pstudy.base.frozen import Complexes, Floats, Frozen, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_PAIRS
from p2pstudy.base.settings import Units
from p2pstudy.grid.settings import by_slot
from p2pstudy.grid.three_phase.build import load_feeders
from p2pstudy.grid.three_phase.model import Feeder, Legs
from p2pstudy.grid.three_phase.settings import ThreePhaseNetworkSettings
from p2pstudy.markets.contract import Setup
from p2pstudy.markets.strategic.devices import Devices, read_devices
from p2pstudy.markets.strategic.settings import DeviceSettings, StrategicSettings
from p2pstudy.markets.strategic.sizes import warn_if_oversized
from p2pstudy.series.slots import FLAT, load_series

CAP_PER_MWH = 300.0
MOST_SENSITIVITIES = 100_000_000
SLOW_SEARCH = 1000  # variables


@dataclass(frozen=True, eq=False)
class FeederCase(Frozen):
    feeders: tuple[Feeder, ...]  # by slot; they have the same nodes and terminals
    load_factor: Floats
    devices: Devices
    carried: dict[str, Sequence[str]]
    units: Units

    @property
    def feeder(self) -> Feeder:
        return self.feeders[0]

    @property
    def slots(self) -> int:
        return len(self.feeders)

    @property
    def legs(self) -> Legs:
        """The fixed loads' and then the devices'."""
        return Legs.join([self.feeder.loads.legs, self.devices.legs])

    def injection(self, slot: int, p: Floats) -> Complexes:
        """On `legs`, with the devices at `p`."""
        factor, devices = self.load_factor[slot], self.devices
        return np.concatenate([-factor * self.feeder.loads.power, devices.spread() @ (p - factor * devices.replaced)])

    def strategic_device(self, settings: StrategicSettings) -> int | None:
        return None if settings.strategic_agent is None else self.devices.name.tolist().index(settings.strategic_agent)

    def offer_cap(self, settings: StrategicSettings) -> float:
        return settings.offer_cap or CAP_PER_MWH / self.units.per_mw


def load(setup: Setup[StrategicSettings]) -> FeederCase:
    market, problems = setup.market, Problems()
    with problems.gathering():
        by_slot(market.reactive_price, len(market.root_price), "market.reactive_price")
    with problems.gathering():
        case = _case(setup.network, setup.agents, setup.units, len(market.root_price))
        _check_size(case, market)
        warn_if_oversized(case.devices, case.feeder, case.units.power)
        _check_strategy(case, market)
        if market.method == "admm" and not (len(case.devices.sellers) and len(case.devices.buyers)):
            raise bad_setting("market.method", "is admm, but the agents lack a seller or a buyer; use central")
    problems.raise_any()
    return case


@memoize(16)
def _case(network: ThreePhaseNetworkSettings, agents: DeviceSettings, units: Units, slots: int) -> FeederCase:
    problems = Problems()
    with problems.gathering():
        feeders = load_feeders(network, units, slots)
    with problems.gathering():
        series = load_series(agents.series, {"load": ("network.load_factor", network.load_factor)}, slots)
    problems.raise_any()
    series = series.but(profiles={"load": series[FLAT]} | series.profiles)
    devices, carried = read_devices(agents.file, feeders[0], series, agents.peer_factor)
    if bool(len(devices.sellers)) != bool(len(devices.buyers)):
        lacking = "buyer" if len(devices.sellers) else "seller"
        warn(f"the peers have no {lacking}, so they stay idle; the DSO deals only with a generator or a flexible_load")
    return FeederCase(feeders, series["load"], devices, carried, units)


def _check_size(case: FeederCase, market: StrategicSettings) -> None:
    devices, variables = case.devices, case.slots * len(case.devices)
    size = f"{len(devices):,} agents in {case.slots} slots"
    sensitivities = variables * (len(case.feeder.nodes) + len(case.feeder.terminals) + len(case.legs))
    sensitivities += case.slots**2 * np.isfinite(devices.storage).sum()  # each energy limit sums the slots before it
    if sensitivities > MOST_SENSITIVITIES or case.slots * len(devices.sellers) * len(devices.buyers) > MAX_PAIRS:
        raise bad_setting("agents.file", f"has {size}, too many for this feeder; merge agents, or use fewer slots")
    if market.offers == "strategic" and variables > SLOW_SEARCH:
        warn(f"the search for offers among {size} may well end at market.mip_time_limit, with a gap")


def _check_strategy(case: FeederCase, market: StrategicSettings) -> None:
    devices, agent = case.devices, market.strategic_agent
    generators = devices.name[devices.kind == "generator"].tolist()
    remedy = suggestion(agent or "", generators) if generators else "the agents have none"
    if agent is None and market.offers == "strategic":
        raise bad_setting("market.strategic_agent", f"is missing, and strategic offers need a generator; {remedy}")
    if agent is not None and agent not in generators:
        raise bad_setting("market.strategic_agent", f'is "{agent}", which is no generator; {remedy}')
    cap = case.offer_cap(market)
    if market.offers == "strategic" and cap < (cost := devices.cost[case.strategic_device(market)]):
        raise bad_setting("market.offer_cap", f"is {cap:g}, below {agent}'s cost of {cost:g}; raise it")
    if market.offers == "strategic" and cap < (dearest := max(market.root_price)):
        warn(f"market.offer_cap is below the root price of {dearest:g}, which may hide market power; raise it")


def effort(case: FeederCase, settings: StrategicSettings) -> float:
    variables = case.slots * len(case.devices)
    search = 2e-4 * variables**2 if settings.offers == "strategic" else 0.0
    return 1e-4 * case.slots * len(case.feeder.nodes) + search + 5e-3 * variables * (settings.method == "admm")
