"""From the `network` and `agents` sections of a study to a Case."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from p2pstudy.agents import sources
from p2pstudy.agents.model import Agents, Case
from p2pstudy.agents.partners import allowed_pairs
from p2pstudy.agents.profiles import read_profiles
from p2pstudy.agents.settings import AgentSettings
from p2pstudy.agents.sizes import warn_if_oversized
from p2pstudy.base.errors import bad_setting, listing
from p2pstudy.base.frozen import memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.lookup import bus_names_only
from p2pstudy.grid.build import build_network
from p2pstudy.grid.readers.switching import stranded_buses
from p2pstudy.grid.settings import NetworkSettings

_ROLES = {"agents": "they are agents", "background": "they stay fixed", "none": "the study leaves them out"}


def build_case(
    network: NetworkSettings, agents: AgentSettings, units: Units, seed: int, row: int | None, trade_background: bool
) -> Case:
    """`row` is of the profiles. With `trade_background`, fixed injections become agents with equal bounds."""
    drawn = agents.random or agents.feeder_flexibility
    case = _case(network, agents, units, seed if drawn else 0, trade_background)
    if agents.profiles is None or row is None:
        return case
    return case.but(agents=read_profiles(agents.profiles).scale(case.agents, row))


@memoize(16)
def _case(section: NetworkSettings, settings: AgentSettings, units: Units, seed: int, trade_background: bool) -> Case:
    network = build_network(section, units)
    grid, own = network.grid, network.injections
    mode = section.injections or ("background" if settings.file or settings.random else "agents")
    as_agents = mode == "agents" or (mode == "background" and trade_background)
    if settings.feeder_flexibility and not (as_agents and len(grid.operators) > 1):
        raise bad_setting("agents.feeder_flexibility", "needs network.feeders, and network.injections set to agents")
    if settings.communities == "per_feeder" and len(grid.operators) == 1:
        raise bad_setting("agents.communities", "is per_feeder, but there are no feeders; add network.feeders")
    if mode == "agents" and (stranded := stranded_buses(network)):
        found = f"makes agents of the network's loads and generators, but those at {stranded[0]} are on an island"
        remedy = "connect them, take them out of service, or give agents.file and set it to background"
        raise bad_setting("network.injections", f"{found}; {remedy}")

    parts: list[Agents] = []
    carried: dict[str, Sequence[str]] = {}
    if settings.file:
        listed, carried = sources.from_table(settings.file, bus_names_only(grid), settings.power_factor)
        parts.append(listed)
    if settings.random:
        parts.append(sources.at_random(network, settings.random, settings.power_factor, seed))
    if settings.file or (settings.random and settings.random.size):
        warn_if_oversized(Agents.join(parts), network)
    if as_agents:
        flexibility = settings.feeder_flexibility
        made = sources.from_network(network, mode == "agents", settings.power_factor, flexibility, seed)
        parts.append(made.but(is_background=(made.p_min == made.p_max) & (mode == "background")))
    if sum(map(len, parts)) == 0:
        raise bad_setting("agents", f"is empty and {grid.name} supplies none; give agents.file or agents.random")
    if settings.communities == "per_feeder":
        parts.append(sources.managers(grid))
    agents = Agents.join(parts)
    if twice := [name for name, times in Counter(agents.name.tolist()).items() if times > 1]:
        raise bad_setting("agents", f"has two agents each called {listing(twice)}; rename those in agents.file")

    if not (agents.p_max > 0).any() or not (agents.p_min < 0).any():
        warn(
            "no agent can sell, or none can buy, so nothing will trade; generation is positive and consumption negative"
        )
    if mode == "none" and section.load_factor != 1 and not settings.random:
        warn("network.load_factor has no effect where network.injections is none")

    background = np.zeros(len(grid.buses), complex)
    if mode == "background" and not as_agents:
        np.add.at(background, own.bus, own.p + 1j * own.q)
    carried = {name: [*column, *[""] * (len(agents) - len(column))] for name, column in carried.items()}
    role = _ROLES[mode] if mode == "agents" or not as_agents else "they trade as agents with equal bounds"
    return Case(grid, agents, background, allowed_pairs(agents, grid, settings.partners), carried, own, role)
