"""How voltages, flows and losses answer to injections, from the Newton Jacobian at a solved state.

One factorisation serves all. A quantity's gradient over every injection costs one solve of the transposed system, so
a large grid pays only for the quantities that are asked for.
"""

import numpy as np
from scipy.sparse.linalg import splu

from p2pstudy.base.frozen import Complexes, Floats, Ints
from p2pstudy.grid.balanced.ac import AcModel, AcState

NO_FLOW = 1e-11  # per unit; below it apparent power has no direction, and so no gradient


class Sensitivity:
    """Gradients per unit of active power injected at `bus[k]`, with `q_ratio[k]` times as much reactive power.

    Branch ends count the from ends first and then the to ends.
    """

    def __init__(self, model: AcModel, state: AcState, bus: Ints, q_ratio: Floats) -> None:
        self._model, self._grid, self._bus, self._q_ratio = model, model.grid, bus, q_ratio
        self._factors, self._voltage = splu(model.jacobian(state.voltage)), state.voltage
        lines, voltage = model.grid.branches, state.voltage
        self._near, self._far = np.append(lines.from_bus, lines.to_bus), np.append(lines.to_bus, lines.from_bus)
        self.power = np.append(state.s_from, state.s_to)
        size = np.abs(self.power)
        self._direction = np.conj(self.power) / np.where(size > NO_FLOW * model.grid.base_power, size, np.inf)
        # An end's power is own + mutual, which go with |v_near|^2 and with v_near conj(v_far).
        mutual = voltage[self._near] * np.conj(np.append(lines.y_ft, lines.y_tf) * voltage[self._far])
        mutual *= model.grid.base_power
        magnitude = np.abs(voltage)
        self._by_angle = 1j * mutual
        self._by_near, self._by_far = (2 * self.power - mutual) / magnitude[self._near], mutual / magnitude[self._far]

    def of_voltages(self, buses: Ints) -> Floats:
        """A row for each bus's magnitude."""
        magnitude = np.zeros((len(self._voltage), len(buses)))
        magnitude[buses, np.arange(len(buses))] = 1
        return self._gradient(np.zeros(magnitude.shape), magnitude)

    def of_flows(self, ends: Ints) -> Floats:
        """A row for the apparent power at each of these branch ends."""
        return self._of_power(ends, self._direction[ends], np.arange(len(ends)), len(ends))

    def of_losses(self) -> Floats:
        ends = np.arange(len(self.power))
        return self._of_power(ends, np.ones(len(ends)), np.zeros(len(ends), np.intp), 1)[0]

    def response(self, p: Floats) -> tuple[Floats, Complexes]:
        """The first-order change in every voltage magnitude, and in the power at every branch end."""
        model, count = self._model, len(self._voltage)
        rows = np.append(model.p_row[self._bus], model.q_row[self._bus]) + 1
        step = self._factors.solve(np.bincount(rows, np.append(p, self._q_ratio * p), model.size + 1)[1:])
        angle, magnitude = np.zeros((2, count))
        angle[model.angle_buses], magnitude[model.magnitude_buses] = np.split(step, [len(model.angle_buses)])
        power = self._by_angle * (angle[self._near] - angle[self._far])
        power += self._by_near * magnitude[self._near] + self._by_far * magnitude[self._far]
        return magnitude / self._grid.base_power, power / self._grid.base_power

    def _of_power(self, ends: Ints, weight: Complexes, row: Ints, rows: int) -> Floats:
        """The gradient of Re(weight * power) at these ends, summed into the given rows."""
        shape = len(self._voltage), rows
        cells = np.append(self._near[ends] * rows + row, self._far[ends] * rows + row)

        def by_bus(near: Complexes, far: Complexes) -> Floats:
            values = np.append(weight * near[ends], weight * far[ends]).real
            return np.bincount(cells, values, shape[0] * rows).reshape(shape)

        return self._gradient(by_bus(self._by_angle, -self._by_angle), by_bus(self._by_near, self._by_far))

    def _gradient(self, by_angle: Floats, by_magnitude: Floats) -> Floats:
        model = self._model
        adjoint = np.zeros((model.size + 1, by_angle.shape[1]))  # the last row serves the balances that are not held
        if adjoint.size:
            wanted = np.concatenate([by_angle[model.angle_buses], by_magnitude[model.magnitude_buses]], dtype=float)
            adjoint[:-1] = self._factors.solve(wanted, "T")
        gradient = adjoint[model.p_row[self._bus]].T + adjoint[model.q_row[self._bus]].T * self._q_ratio
        return gradient / self._grid.base_power
