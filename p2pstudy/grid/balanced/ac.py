"""The AC power flow: Newton's method on the sparse polar equations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from p2pstudy.base.frozen import Complexes, Floats, memoize
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.model import Grid

TOLERANCE = 1e-11  # per unit, of the mismatch or of the step
MOST_ITERATIONS = 30
DENSE_UP_TO = 120  # unknowns; below this a dense solve beats the sparse one's overhead


@dataclass(frozen=True)
class AcState:
    """Voltages per unit; power entering each branch at either end, in the study's unit."""

    voltage: Complexes
    s_from: Complexes
    s_to: Complexes

    @property
    def losses(self) -> float:
        return float((self.s_from + self.s_to).real.sum())

    @property
    def apparent_flow(self) -> Floats:
        """At the more loaded end."""
        return np.maximum(np.abs(self.s_from), np.abs(self.s_to))


class AcModel:
    """Unknowns are the angles of `angle_buses`, then the magnitudes of `magnitude_buses`.

    A bus's active and reactive balances are the equations `p_row` and `q_row`, -1 where a slack or a generator takes
    up the difference. A feeder's head holds its voltage and shares the equations of the bus that it hangs from.
    Generators' reactive limits are not enforced.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._dc = dc_model(grid)
        buses, branches, own = grid.buses, grid.branches, np.arange(len(grid.buses))
        start, end = branches.from_bus, branches.to_bus
        values = np.concatenate([branches.y_ff, branches.y_ft, branches.y_tf, branches.y_tt, buses.shunt])
        self._row, self._column = (
            np.concatenate([start, start, end, end, own]),
            np.concatenate([start, end] * 2 + [own]),
        )
        self._values = values
        self.admittance = sparse.csr_array((values, (self._row, self._column)), shape=(len(own),) * 2)

        self.angle_buses = np.flatnonzero(~buses.slack)
        self.magnitude_buses = np.flatnonzero(np.isnan(buses.v_set))
        self.size = len(self.angle_buses) + len(self.magnitude_buses)
        angle_at, magnitude_at = np.full((2, len(own)), -1)
        angle_at[self.angle_buses] = np.arange(len(self.angle_buses))
        magnitude_at[self.magnitude_buses] = np.arange(len(self.angle_buses), self.size)
        balanced_at = np.where(buses.upstream >= 0, buses.upstream, own)
        self.p_row, self.q_row = angle_at[balanced_at], magnitude_at[balanced_at]

        self._equation = np.concatenate([self.p_row, self.q_row]) + 1
        rows = np.concatenate([self.p_row[self._row], self.q_row[self._row]] * 2)
        columns = np.concatenate([angle_at[self._column]] * 2 + [magnitude_at[self._column]] * 2)
        self._used = (rows >= 0) & (columns >= 0)
        self._cells, self._cell = np.unique((columns * self.size + rows)[self._used], return_inverse=True)
        self._starts = np.searchsorted(self._cells, np.arange(self.size + 1) * self.size)

    def solve(self, injection: Complexes, start: Complexes | None = None) -> AcState | None:
        """For the power injected at each bus, in the study's unit. None if Newton's method does not converge."""
        wanted = injection / self.grid.base_power
        if start is None:
            angle, magnitude = self._dc.angles(injection.real), np.nan_to_num(self.grid.buses.v_set, nan=1.0)
        else:
            angle, magnitude = np.angle(start), np.abs(start)
        step = np.full(1, np.inf)
        with np.errstate(all="ignore"):
            for _ in range(MOST_ITERATIONS):
                voltage = magnitude * np.exp(1j * angle)
                gap = voltage * np.conj(self.admittance @ voltage) - wanted
                mismatch = np.bincount(self._equation, np.concatenate([gap.real, gap.imag]), self.size + 1)[1:]
                if min(np.abs(mismatch).max(initial=0), np.abs(step).max()) < TOLERANCE:
                    return self.state(voltage)
                try:
                    step = self._step(voltage, mismatch)
                except (RuntimeError, np.linalg.LinAlgError):
                    return None
                angle[self.angle_buses] -= step[: len(self.angle_buses)]
                magnitude[self.magnitude_buses] -= step[len(self.angle_buses) :]
                if not magnitude.min() > 0:
                    return None
        return None

    def state(self, voltage: Complexes) -> AcState:
        lines, base = self.grid.branches, self.grid.base_power
        start, end = voltage[lines.from_bus], voltage[lines.to_bus]
        s_from = start * np.conj(lines.y_ff * start + lines.y_ft * end)
        s_to = end * np.conj(lines.y_tf * start + lines.y_tt * end)
        return AcState(voltage, s_from * base, s_to * base)

    def jacobian(self, voltage: Complexes) -> sparse.csc_array:
        """Of the equations by the unknowns, per unit."""
        entries = self._entries(voltage), self._cells % self.size, self._starts
        return sparse.csc_array(entries, shape=(self.size, self.size))

    def _entries(self, voltage: Complexes) -> Floats:
        count = len(voltage)
        terms = voltage[self._row] * np.conj(self._values * voltage[self._column])
        power = voltage * np.conj(self.admittance @ voltage)
        by_angle, by_magnitude = -1j * terms, terms.copy()
        by_angle[-count:] += 1j * power
        by_magnitude[-count:] += power
        by_magnitude /= np.abs(voltage)[self._column]
        parts = np.concatenate([by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag])
        return np.bincount(self._cell, parts[self._used]).astype(float, copy=False)

    def _step(self, voltage: Complexes, mismatch: np.ndarray) -> Floats:
        if self.size > DENSE_UP_TO:
            return splu(self.jacobian(voltage)).solve(mismatch)
        dense = np.zeros(self.size**2)
        dense[self._cells] = self._entries(voltage)
        return np.linalg.solve(dense.reshape(self.size, self.size).T, mismatch)


@memoize(4)
def ac_model(grid: Grid) -> AcModel:
    return AcModel(grid)
