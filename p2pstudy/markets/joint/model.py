"""What the three methods share: the lines' loss curves, and the result of a clearing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from p2pstudy.base.errors import Status
from p2pstudy.base.frozen import Floats, Frozen, Ints, Rows
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.markets.joint.settings import JointSettings

NO_USE = 1e-9  # a smaller use of a line is rounding in the PTDF, which normalising would turn into a share


@dataclass(frozen=True, eq=False)
class Lines(Rows):
    """The branches, then the HVDC lines."""

    from_bus: Ints
    to_bus: Ints
    rating: Floats
    operator: Ints

    @classmethod
    def of(cls, grid: Grid) -> "Lines":
        start, end, rating = (
            np.concatenate([getattr(grid.branches, name), getattr(grid.links, name)])
            for name in ("from_bus", "to_bus", "rating")
        )
        return cls(start, end, rating, grid.buses.operator[start])


@dataclass(frozen=True, eq=False)
class LossPieces(Rows):
    """A line's loss is the highest of 0 and its pieces `slope |flow| + offset`."""

    line: Ints
    slope: Floats
    offset: Floats

    def loss(self, flow: Floats) -> Floats:
        loss = np.zeros(len(flow))
        np.maximum.at(loss, self.line, self.slope * np.abs(flow[self.line]) + self.offset)
        return loss


def _pieces(grid: Grid, segments: int) -> LossPieces:
    """Each piece is the least-squares line through r f^2 over its share of the rating."""
    lossy, links = np.flatnonzero(grid.branches.r > 0), grid.links
    line, k = np.repeat(lossy, segments), np.tile(np.arange(segments), len(lossy))
    r, width = grid.branches.r[line] / grid.base_power, grid.branches.rating[line] / segments
    branches = LossPieces(line, r * width * (2 * k + 1), -r * width**2 * (k * (k + 1) + 1 / 6))
    converters = LossPieces(len(grid.branches) + np.arange(len(links)), links.loss_rate, links.idle_loss)
    return LossPieces.join([branches, converters.take((links.loss_rate > 0) | (links.idle_loss > 0))])


def loss_pieces(grid: Grid, settings: JointSettings) -> LossPieces:
    if not settings.losses:
        return LossPieces(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
    return _pieces(grid, settings.loss_segments)


@dataclass(frozen=True, eq=False)
class JointDispatch(Frozen):
    """By agent, line (as in `Lines`) or bus. An agent perceives its own trade price plus its bus's grid price."""

    p: Floats
    q: Floats
    trade_price: Floats  # net of the agent's half of any fee; without fees the same for all
    flow: Floats
    reactive_flow: Floats  # NaN outside feeders
    loss: Floats
    loss_cost_of_flow: Floats  # what one more unit of flow costs through the line's own loss
    grid_price: Floats  # 0 at the reference bus
    reactive_price: Floats
    v: Floats
    status: Status = "ok"
    message: str = ""
    iterations: dict[str, Any] = field(default_factory=dict)
