"""The `network` section of a three-phase design is declared in `grid.settings`."""

from p2pstudy.grid.settings import ThreePhaseNetworkSettings

__all__ = ["ThreePhaseNetworkSettings"]
