"""The power flow of many slots at once, as a fixed point of the injected currents: v = v_idle + Z conj(s / v).

One factorisation of the admittance matrix serves every slot, and the gradients are fixed points of the same kind.
Power is injected on *legs*: between a node and the ground, or between two nodes. Arrays have a row for each slot.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from p2pstudy.base.frozen import Complexes, Floats

TOLERANCE = 1e-12  # per unit, of the error that is left: far below what any table shows or any charge feels
NEAR_ENOUGH = 1e-8  # for an iteration that stalls on rounding, as it does behind switches of almost no impedance
MOST_ITERATIONS = 300
SMALL_STEP = 1e-4  # after such a step, single precision is twice as fast and still rounds to below the tolerance
DENSE_LEGS, DENSE_ENTRIES, DENSE_FROM_SLOTS = 400, 2_000_000, 8  # within these, a dense product beats sparse solves


def factorised(matrix: Any) -> Any:
    """Factorises with pivots on the diagonal where it can: one from a switch's row swamps those of other branches."""
    return splu(sparse.csc_array(matrix), diag_pivot_thresh=0.01)


def factorised_over_reals(direct: Any, mirrored: Any) -> Any:
    """Factorises x -> direct x + mirrored conj(x), as a real system of the real parts and then the imaginary ones."""
    both, apart = direct + mirrored, direct - mirrored
    return factorised(sparse.block_array([[both.real, -apart.imag], [both.imag, apart.real]]))


class Impedance:
    """Z, the inverse of an admittance matrix among the nodes whose voltage no source holds."""

    def __init__(self, admittance: Any, source: Complexes) -> None:
        """`source` is each node's held voltage, or 0. Raises RuntimeError if the matrix is singular."""
        self.free = np.flatnonzero(source == 0)
        rows = sparse.csr_array(admittance)[self.free]
        self.among_free = rows[:, self.free]
        self._factors = factorised(self.among_free)
        self.no_load = source.astype(complex)
        self.no_load[self.free] = self._factors.solve(-(rows @ self.no_load))

    def times(self, current: Complexes, transposed: bool = False) -> Complexes:
        """The voltages that currents injected at the nodes add."""
        found = np.zeros(current.shape, complex)
        found[:, self.free] = self._factors.solve(current[:, self.free].T.astype(complex), "NT"[transposed]).T
        return found


class LegFlow:
    """The power flow for power on given legs. `across` is legs by nodes, and gives the voltage across each leg."""

    def __init__(self, impedance: Impedance, across: Any) -> None:
        self.impedance, self._across = impedance, sparse.csr_array(across)
        self._into_nodes = sparse.csr_array(across.T)
        self._fits_dense = across.shape[0] <= DENSE_LEGS and across.shape[0] * across.shape[1] <= DENSE_ENTRIES

    def at_legs(self, voltage: Complexes) -> Complexes:
        return (self._across @ voltage.T).T

    def solve(self, power: Callable[[Complexes], Complexes], slots: int) -> Complexes:
        """The nodes' voltages; NaN in a slot that does not converge. `power` may depend on the legs' voltages."""
        idle = np.tile(self._across @ self.impedance.no_load, (slots, 1))
        current = self._fixed_point(idle, lambda at_legs: np.conj(power(at_legs) / at_legs))
        return self.impedance.no_load + self._at_nodes(current)

    def voltage_change(self, power: Complexes, at_legs: Complexes, change: Complexes) -> Complexes:
        """The first-order change of the nodes' voltages when the legs' `power` changes by `change`."""
        direct, slope = change / at_legs, power / at_legs**2
        return self._at_nodes(self._fixed_point(np.zeros_like(direct), lambda moved: np.conj(direct - slope * moved)))

    def is_dense(self, slots: int) -> bool:
        return self._fits_dense and slots >= DENSE_FROM_SLOTS

    def gradients_in_slot(self, power: Complexes, at_legs: Complexes) -> Callable[[Any], Complexes]:
        """Gives what `gradient` does for the rows of one slot, from one factorisation of that slot's Jacobian."""
        free = self.impedance.free
        across = self._across[:, free]
        mirrored = across.T @ sparse.diags_array(power / at_legs**2) @ across
        factors = factorised_over_reals(self.impedance.among_free.T, mirrored)

        def gradient(weights: Any) -> Complexes:
            wanted = weights[:, free].toarray().T
            real, imaginary = np.split(factors.solve(np.vstack([wanted.real, wanted.imag])), 2)
            return (across @ (real - 1j * imaginary)).T / at_legs

        return gradient

    def gradient(self, power: Complexes, at_legs: Complexes, weights: Any) -> Complexes:
        """For each row of `weights`, the g by leg for which Re(weights . voltages) moves by Re(g . change of power).

        It iterates on the transposed system with dense products, and each row may be of another slot.
        """
        direct, slope = weights @ self._node_matrix.T, power / at_legs**2
        size = np.abs(direct).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
        echo = self._fixed_point(direct / size, lambda adjoint: -slope * np.conj(adjoint), transposed=True)
        return np.conj(direct + size * self._among_legs(echo, transposed=True)) / at_legs

    def _fixed_point(
        self, start: Complexes, current_at: Callable[[Complexes], Complexes], transposed: bool = False
    ) -> Complexes:
        """The currents i with i = current_at(start + Z i); NaN in the rows that do not settle."""
        value, change = start.copy(), np.zeros(len(start))
        with np.errstate(all="ignore"):
            current = added = current_at(value)
            for number in range(MOST_ITERATIONS):
                is_small = number > 0 and change.max() < SMALL_STEP
                step = self._among_legs(added, transposed, is_small)  # of what was added, so that rounding shrinks too
                value += step
                wanted, last, change = current_at(value), change, _largest_in_row(step)
                current, added = wanted, wanted - current
                # Steps shrink by a steady ratio, and `current` is already one step further than `value`.
                left = change * np.fmin(change / last, 1) ** 2
                stalled = (last <= change) & (change < NEAR_ENOUGH)
                if (stalled | ~(left > TOLERANCE)).all():
                    break
        return np.where((left < NEAR_ENOUGH)[:, None], current, np.nan)

    def _among_legs(self, current: Complexes, transposed: bool, is_small: bool = False) -> Complexes:
        if self.is_dense(len(current)):
            matrix = self._leg_matrix_single if is_small else self._leg_matrix
            return current.astype(matrix.dtype, copy=False) @ (matrix.T if transposed else matrix)
        return self.at_legs(self.impedance.times((self._into_nodes @ current.T).T, transposed))

    def _at_nodes(self, current: Complexes) -> Complexes:
        if self.is_dense(len(current)):
            return current @ self._node_matrix
        return self.impedance.times((self._into_nodes @ current.T).T)

    @cached_property
    def _node_matrix(self) -> Complexes:
        return self.impedance.times(self._across.toarray())

    @cached_property
    def _leg_matrix(self) -> Complexes:
        return np.ascontiguousarray(self.at_legs(self._node_matrix))

    @cached_property
    def _leg_matrix_single(self) -> Complexes:
        return self._leg_matrix.astype(np.complex64)


def _largest_in_row(values: Complexes) -> Floats:
    """The largest real or imaginary part in each row, which costs far less than magnitudes would."""
    return np.abs(np.ascontiguousarray(values).view(values.real.dtype)).max(axis=1, initial=0)
