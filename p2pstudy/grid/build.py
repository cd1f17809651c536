"""From the `network` section of a study to a Network, be it a balanced grid or a three-phase feeder."""

from p2pstudy.base.errors import Problems, bad_setting
from p2pstudy.base.frozen import memoize
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.build import load_network
from p2pstudy.grid.balanced.model import Network
from p2pstudy.grid.settings import NetworkSettings, PeerNetworkSettings


@memoize(16)
def build_network(settings: NetworkSettings, units: Units) -> Network:
    """The study's network in its units. Only `PeerNetworkSettings` admit a three-phase feeder."""
    network = load_network(settings, units)
    if isinstance(settings, PeerNetworkSettings):
        _refuse_three_phase_keys(settings, network.grid.name)
    return network


def _refuse_three_phase_keys(settings: PeerNetworkSettings, grid: str) -> None:
    problems = Problems()
    if settings.taps != {}:
        reason = f"sets the regulators of a three-phase feeder, and {grid} is a balanced grid"
        problems += bad_setting("network.taps", f"{reason}; set the taps in its file, and remove this key").problems
    if settings.root:
        reason = f"says where an OpenDSS script may read, and {grid} is no such script"
        problems += bad_setting("network.root", f"{reason}; remove this key").problems
    problems.raise_any()
