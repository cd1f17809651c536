"""From the `network` and `agents` sections of a study to a Case."""

from collections import Counter
from collections.abc import Sequence

from p2pstudy.agents.at_random import random_agents
from p2pstudy.agents.from_network import DispatchLimits, feeder_agents, managers, network_agents, shunt_loads
from p2pstudy.agents.from_table import listed_agents
from p2pstudy.agents.model import Agents, Case
from p2pstudy.agents.partners import allowed_pairs
from p2pstudy.agents.profiles import read_profiles
from p2pstudy.agents.settings import AgentSettings
from p2pstudy.agents.sizes import warn_if_oversized
from p2pstudy.base.errors import bad_setting, listing
from p2pstudy.base.frozen import memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.build import with_one_reference
from p2pstudy.grid.balanced.lookup import bus_names_only, without_lines
from p2pstudy.grid.balanced.model import Network
from p2pstudy.grid.build import build_network, with_background
from p2pstudy.grid.readers.switching import stranded_buses
from p2pstudy.grid.settings import NetworkSettings

_ROLES = {"agents": "they are agents", "background": "they stay fixed", "none": "the study leaves them out"}


def build_case(
    network: NetworkSettings, agents: AgentSettings, units: Units, seed: int, row: int | None, trade_background: bool
) -> Case:
    """The Case at one `row` of the profiles. With `trade_background`, fixed injections are agents with equal bounds."""
    drawn = agents.random or agents.feeder_flexibility
    case = _case(network, agents, units, seed if drawn else 0, trade_background)
    if agents.profiles is None or row is None:
        return case
    return case.but(agents=read_profiles(agents.profiles, units).scale(case.agents, row))


@memoize(16)  # every point asks for it, and most sweeps leave it as it is
def _case(section: NetworkSettings, settings: AgentSettings, units: Units, seed: int, trade_background: bool) -> Case:
    network = build_network(section, units)
    mode = section.injections or ("background" if settings.file or settings.random else "agents")
    as_agents = mode == "agents" or (mode == "background" and trade_background)
    _check_settings(network, section, settings, mode, as_agents)
    grid, background = with_background(network, kept=mode == "background" and not as_agents)

    parts: list[Agents] = []
    carried: dict[str, Sequence[str]] = {}
    if settings.file:
        listed, carried = listed_agents(settings.file, bus_names_only(network.grid), settings.power_factor, units)
        parts.append(listed)
    if settings.random:
        parts.append(random_agents(network, settings.random, settings.power_factor, seed, beside_own=mode != "none"))
    if settings.file or (settings.random and isinstance(settings.random.size, list)):
        warn_if_oversized(Agents.join(parts), network)
    if as_agents and network.grid.feeder is not None:
        made, grid = feeder_agents(network.grid, network.grid.feeder, settings.power_factor)
        parts.append(made)
    elif as_agents:
        limits: DispatchLimits = section.dispatch_limits if mode == "agents" else "set points"
        own, flexibility = network.injections, settings.feeder_flexibility
        made = network_agents(own, without_lines(grid), limits, settings.power_factor, flexibility, seed)
        parts.append(made.but(is_background=made.p_min == made.p_max) if mode == "background" else made)
        if limits == "own":
            grid = with_one_reference(grid)
            parts.append(shunts := shunt_loads(grid))
            background = background - grid.at_buses(shunts.bus, shunts.p_min)  # the grid draws them too; count once
    if sum(map(len, parts)) == 0:
        raise bad_setting("agents", f"is empty and {grid.name} supplies none; give agents.file or agents.random")
    if settings.communities == "per_feeder":
        parts.append(managers(grid))
    agents = Agents.join(parts)
    _check_agents(agents)

    carried = {name: [*column, *[""] * (len(agents) - len(column))] for name, column in carried.items()}
    role = _ROLES[mode] if mode == "agents" or not as_agents else "they trade as agents with equal bounds"
    return Case(grid, agents, background, allowed_pairs(agents, grid, settings.partners), carried, network, role)


def _check_settings(
    network: Network, section: NetworkSettings, settings: AgentSettings, mode: str, as_agents: bool
) -> None:
    """Refuses keys that cannot work together or on this network, and warns of those that have no effect."""
    has_feeders = len(network.grid.operators) > 1
    if settings.feeder_flexibility and not (as_agents and has_feeders):
        raise bad_setting("agents.feeder_flexibility", "needs network.feeders, and network.injections set to agents")
    if settings.communities == "per_feeder" and not has_feeders:
        raise bad_setting("agents.communities", "is per_feeder, but there are no feeders; add network.feeders")
    if mode == "agents" and (stranded := stranded_buses(network)):
        found = f"makes agents of the network's loads and generators, but those at {stranded[0]} are on an island"
        remedy = "connect them, take them out of service, or give agents.file and set it to background"
        raise bad_setting("network.injections", f"{found}; {remedy}")
    if mode == "none" and section.load_factor != 1 and not settings.random:
        warn("network.load_factor has no effect where network.injections is none")
    if section.dispatch_limits == "own" and len(network.grid.links):
        found = "which the joint market runs either way up to their rating, and the peer markets at their set points"
        warn(f"{network.grid.name}: network.dispatch_limits does not reach HVDC lines, {found}")
    if mode != "agents" and section.dispatch_limits == "own":
        found = f"network.injections is {mode}, so network.dispatch_limits: own acts on the branches alone"
        warn(f"{found}; to dispatch the network's generators, set network.injections to agents")


def _check_agents(agents: Agents) -> None:
    if twice := [name for name, times in Counter(agents.name.tolist()).items() if times > 1]:
        raise bad_setting("agents", f"has two agents each called {listing(twice)}; rename those in agents.file")
    if not (agents.p_max > 0).any() or not (agents.p_min < 0).any():
        warn(
            "no agent can sell, or none can buy, so nothing will trade; generation is positive and consumption negative"
        )
