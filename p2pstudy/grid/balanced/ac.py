"""The AC power flow: Newton's method on the sparse polar equations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from p2pstudy.base.frozen import Complexes, Floats, memoize
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.model import Grid

TOLERANCE = 1e-11  # per unit, of the mismatch or of the step
MOST_ITERATIONS = 30
DENSE_UP_TO = 120  # unknowns; below this a dense solve beats the sparse one's overhead
# Past a right angle across a branch, more angle carries less power. The equations hold there, but no grid runs there.
WIDEST_ANGLE = np.pi / 2
# In pu. A solution with a lower voltage may lie on the unstable half of the PV curve, so every start is tried.
DOUBTFUL_VOLTAGE = 0.75


@dataclass(frozen=True)
class AcState:
    """Voltages per unit; power entering each branch at either end, in the study's unit."""

    voltage: Complexes
    s_from: Complexes
    s_to: Complexes

    @property
    def losses(self) -> float:
        return float((self.s_from + self.s_to).real.sum())


class AcModel:
    """The power flow equations of a grid.

    The unknowns are the angles of `angle_buses`, then the magnitudes of `magnitude_buses`.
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
        """The flow for the power injected at each bus, in the study's unit; None if no plausible one is found."""
        found = []
        for angle, magnitude in self.starts(injection.real, start):
            voltage = self._newton(injection / self.grid.base_power, angle, magnitude)
            if voltage is not None and self.plausible(voltage):
                if np.abs(voltage).min() > DOUBTFUL_VOLTAGE:
                    return self.state(voltage)
                found.append(voltage)
        return self.state(max(found, key=lambda voltage: np.abs(voltage).min())) if found else None

    def plausible(self, voltage: Complexes) -> bool:
        """Says whether a solution is one that a grid can run at, with no absurd angle across any branch."""
        lines = self.grid.branches
        across = np.angle(voltage[lines.from_bus] * np.conj(voltage[lines.to_bus]) * np.exp(-1j * lines.shift))
        return bool((np.abs(across) <= WIDEST_ANGLE).all())

    def starts(self, p: Floats, start: Complexes | None) -> Iterator[tuple[Floats, Floats]]:
        """The angles and magnitudes that Newton's method starts from, the most promising first."""
        flat = np.nan_to_num(self.grid.buses.v_set, nan=1.0)
        if start is not None:
            yield np.angle(start), np.abs(start)
        if self._saved is not None:  # the file's voltages, turned by the DC flow of what has changed since
            voltage, offset = self._saved
            yield offset + self._dc.angles(p), np.abs(voltage)
        yield self._dc.angles(p), flat.copy()
        # A DC flow sends all that generation exceeds the load by into the slack, where the losses would use it up.
        demand = np.maximum(-p, 0)
        if 0 < p.sum() < demand.sum():
            yield self._dc.angles(p - p.sum() * demand / demand.sum()), flat

    @cached_property
    def _saved(self) -> tuple[Complexes, Floats] | None:
        """The file's voltages with today's set points, and by how much their angles differ from their DC flow's."""
        buses = self.grid.buses
        known = ~np.isnan(buses.v_saved)
        if not known.any():
            return None
        angle = np.where(known & ~buses.slack, np.angle(buses.v_saved), self._dc.angles(np.zeros(len(buses))))
        magnitude = np.where(np.isnan(buses.v_set), np.where(known, np.abs(buses.v_saved), 1.0), buses.v_set)
        voltage = magnitude * np.exp(1j * angle)
        if not self.plausible(voltage):  # as when it was solved without the transformers' phase shifts
            return None
        p = (voltage * np.conj(self.admittance @ voltage)).real * self.grid.base_power
        return voltage, angle - self._dc.angles(p)

    def _newton(self, wanted: Complexes, angle: Floats, magnitude: Floats) -> Complexes | None:
        """The voltages at which the buses inject `wanted`, per unit; None if the method does not converge."""
        step = np.full(1, np.inf)
        with np.errstate(all="ignore"):
            for _ in range(MOST_ITERATIONS):
                voltage = magnitude * np.exp(1j * angle)
                gap = voltage * np.conj(self.admittance @ voltage) - wanted
                mismatch = np.bincount(self._equation, np.concatenate([gap.real, gap.imag]), self.size + 1)[1:]
                if min(np.abs(mismatch).max(initial=0), np.abs(step).max()) < TOLERANCE:
                    return voltage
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
        """The derivatives of the equations by the unknowns, per unit."""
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


@memoize(4)  # setting up the sparse pattern costs about as much as a solve
def ac_model(grid: Grid) -> AcModel:
    return AcModel(grid)
