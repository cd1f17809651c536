"""Each line's loss as a function of its flow: in linear segments, or as a quadratic curve."""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints, Rows
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.markets.joint.model import JointDispatch, LineCosts, Lines
from p2pstudy.markets.joint.settings import JointSettings

LEAST_V_SQUARED = 1e-9  # keeps a division finite where a feeder without limits has collapsed


@dataclass(frozen=True, eq=False)
class Segments(Rows):
    """A line's loss is the highest of 0 and its segments' `slope |flow| + offset`."""

    line: Ints
    slope: Floats
    offset: Floats

    def loss(self, flow: Floats) -> Floats:
        loss = np.zeros(len(flow))
        np.maximum.at(loss, self.line, self.slope * np.abs(flow[self.line]) + self.offset)
        return loss

    def marginal_loss(self, flow: Floats) -> Floats:
        highest = self.slope * np.abs(flow[self.line]) + self.offset == self.loss(flow)[self.line]
        slope = np.zeros(len(flow))
        slope[self.line[highest]] = self.slope[highest]
        return np.sign(flow) * slope


class LossCurves:
    """The loss curves of all the lines, in the order of `Lines`.

    A quadratic line loses r f^2, or on a feeder r (f^2 + fq^2) / (v_from / tap + v_to - 1).
    """

    def __init__(self, grid: Grid, settings: JointSettings) -> None:
        self.lines, links = Lines.of(grid), grid.links
        self.r = np.append(np.maximum(grid.branches.r, 0), np.zeros(len(links))) * settings.losses / grid.base_power
        self.quadratic: Flags = (self.r > 0) & (np.isinf(self.lines.rating) | (settings.loss_model == "quadratic"))
        self.segmented: Flags = (self.r > 0) & ~self.quadratic
        self.tap = np.append(grid.branches.tap, np.ones(len(links)))
        self._bus_count, count = len(grid.buses), settings.loss_segments

        # Each segment is the least-squares line through r f^2 over its share of the rating.
        line, k = np.repeat(np.flatnonzero(self.segmented), count), np.tile(np.arange(count), self.segmented.sum())
        r, width = self.r[line], self.lines.rating[line] / count
        branches = Segments(line, r * width * (2 * k + 1), -r * width**2 * (k * (k + 1) + 1 / 6))
        converters = Segments(len(grid.branches) + np.arange(len(links)), links.loss_rate, links.idle_loss)
        lossy = ((links.loss_rate > 0) | (links.idle_loss > 0)) & settings.losses
        self.segments = Segments.join([branches, converters.take(lossy)])
        self.lossy: Flags = self.quadratic | np.isin(np.arange(len(self.lines)), self.segments.line)

    def loss(self, at: JointDispatch) -> Floats:
        """Returns the loss that each line's flow explains."""
        squared = (at.flow**2 + at.reactive_flow**2) / self._v_squared(at.v)
        return np.where(self.quadratic, self.r * squared, self.segments.loss(at.flow))

    def gradient(self, at: JointDispatch, weight: Floats) -> LineCosts:
        """Returns the costs whose sum is each line's marginal loss at this dispatch, times its `weight`."""
        v_squared, curved = self._v_squared(at.v), self.r * self.quadratic
        return LineCosts(
            loss=np.zeros(len(weight)),
            flow=weight * (2 * curved * at.flow / v_squared + self.segments.marginal_loss(at.flow)),
            reactive_flow=weight * 2 * curved * at.reactive_flow / v_squared,
            v_squared=-weight * (self.quadratic & self.lines.on_feeder) * self.loss(at) / v_squared,
        )

    def voltage_cost(self, costs: LineCosts) -> Floats:
        """Returns, by bus, what these costs put on its voltage."""
        at_start = np.bincount(self.lines.from_bus, costs.v_squared / self.tap, self._bus_count)
        return at_start + np.bincount(self.lines.to_bus, costs.v_squared, self._bus_count)

    def _v_squared(self, v: Floats) -> Floats:
        linear = v[self.lines.from_bus] / self.tap + v[self.lines.to_bus] - 1
        return np.where(self.lines.on_feeder, np.maximum(linear, LEAST_V_SQUARED), 1.0)
