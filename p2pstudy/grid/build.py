"""From the `network` section of a study to a Network, be it a balanced grid or a three-phase feeder."""

import numpy as np

from p2pstudy.base.errors import Problems, bad_setting, listing
from p2pstudy.base.frozen import Complexes, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.base.tables.labels import warn_of_alike
from p2pstudy.grid.balanced.ac import WIDEST_ANGLE
from p2pstudy.grid.balanced.build import load_network, with_load_factor, with_zones
from p2pstudy.grid.balanced.dc import dc_reactance
from p2pstudy.grid.balanced.model import Grid, Network
from p2pstudy.grid.connect import connect
from p2pstudy.grid.flows import Flows
from p2pstudy.grid.settings import NetworkSettings, PeerNetworkSettings
from p2pstudy.grid.three_phase.single_line import feeder_network, is_feeder


@memoize(16)  # the points of a sweep then share one grid, and its fingerprint
def build_network(settings: NetworkSettings, units: Units) -> Network:
    """The study's network in its units. Only `PeerNetworkSettings` admit a three-phase feeder."""
    if isinstance(settings, PeerNetworkSettings) and is_feeder(settings):
        _refuse_balanced_keys(settings)
        network = feeder_network(settings, units)
    elif settings.load_factor != 1:  # a balanced grid does not depend on it, so a sweep of the load builds one
        nominal = build_network(settings.model_copy(update={"load_factor": 1.0}), units)
        return with_load_factor(nominal, settings.load_factor)
    else:
        network = load_network(settings, units)
        if isinstance(settings, PeerNetworkSettings):
            _refuse_three_phase_keys(settings, network.grid.name)
        network = _with_angle_limits(network, settings)
    if settings.zones:
        return network.but(grid=with_zones(network.grid, settings.zones))
    warn_of_alike(network.grid.buses.zone.tolist(), f"{network.grid.name}: zone")
    return network


def with_background(network: Network, kept: bool = True) -> tuple[Grid, Complexes]:
    """The grid, and what its own generators and loads inject at each bus: their set points if `kept`, else nothing.

    A three-phase feeder also holds its loads phase by phase, so they are taken out of it where they are not kept.
    """
    grid, own = network.grid, network.injections
    if kept:
        return grid, grid.at_buses(own.bus, own.p) + 1j * grid.at_buses(own.bus, own.q)
    if grid.feeder is not None:
        grid = grid.but(feeder=grid.feeder.without_loads())
    return grid, np.zeros(len(grid.buses), complex)


@memoize(4)  # every seed of a sweep fits its random agents beside it
def background_flows(grid: Grid, background: Complexes) -> Flows:
    """The AC power flow of the background alone, as one slot."""
    return connect(grid, np.zeros(0, np.intp), background=background).solve(np.zeros((1, 0), complex))


def _with_angle_limits(network: Network, settings: NetworkSettings) -> Network:
    """Keeps the file's angle limits where a market will hold them, and else says so if one of them could matter."""
    grid, lines = network.grid, network.grid.branches
    is_peer_market = isinstance(settings, PeerNetworkSettings)
    tightest = np.minimum(lines.angle_max - lines.shift, lines.shift - lines.angle_min)
    if np.isinf(tightest).all() or (settings.dispatch_limits == "own" and not is_peer_market):
        return network
    at_rating = np.abs(dc_reactance(lines)) * lines.rating / grid.base_power
    if (could_bind := tightest < np.minimum(at_rating, WIDEST_ANGLE)).any():
        remedy = "only the joint market holds them, under" if is_peer_market else "to hold them, set"
        found = f"its angle limits are dropped, though tighter than the rating on {listing(lines.name[could_bind], 2)}"
        warn(f"{grid.name}: {found}; {remedy} network.dispatch_limits: own")
    free = np.full(len(lines), np.inf)
    return network.but(grid=grid.but(branches=lines.but(angle_min=-free, angle_max=free)))


def _refuse_balanced_keys(settings: PeerNetworkSettings) -> None:
    problems = Problems()
    if settings.feeders:
        reason = "hangs feeders below a balanced grid, and this network is itself a three-phase feeder"
        problems += bad_setting("network.feeders", f"{reason}; remove this key").problems
    if settings.dispatch_limits == "own":
        reason = "is own, which is for MATPOWER and pandapower networks, and this is a three-phase feeder"
        problems += bad_setting("network.dispatch_limits", f"{reason}; remove this key").problems
    problems.raise_any()


def _refuse_three_phase_keys(settings: PeerNetworkSettings, grid: str) -> None:
    problems = Problems()
    if settings.taps != {}:
        reason = f"sets the regulators of a three-phase feeder, and {grid} is a balanced grid"
        problems += bad_setting("network.taps", f"{reason}; set the taps in its file, and remove this key").problems
    if settings.root:
        reason = f"says where an OpenDSS script may read, and {grid} is no such script"
        problems += bad_setting("network.root", f"{reason}; remove this key").problems
    problems.raise_any()
