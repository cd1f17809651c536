"""HiGHS with its model kept between solves: the many small programs here differ in one row or in their cost."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.solvers import Infeasible, set_highs_options

_STATUS = highspy.HighsModelStatus
# Presolve would lose the basis between solves. Margins of 1e-5 decide ties, so the tolerances lie well below them.
_WITHOUT_INTEGERS = {"presolve": "off", "primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-9}
Range = tuple[ArrayLike, ArrayLike]


class Highs:
    """Minimises cost @ x with `matrix @ x` within `rows` and x within `columns`, each a lowest and a highest."""

    def __init__(self, matrix: Any, rows: Range, columns: Range, integers: Ints | None = None, **options: Any) -> None:
        matrix = sparse.csc_array(matrix)
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = height, width = matrix.shape
        model.col_cost_ = np.zeros(width)
        model.row_lower_, model.row_upper_ = (np.full(height, side, float) for side in rows)
        model.col_lower_, model.col_upper_ = (np.full(width, side, float) for side in columns)
        model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        self._all, self._solver = np.arange(width, dtype=np.int32), highspy.Highs()
        usual = _WITHOUT_INTEGERS if integers is None else {}
        set_highs_options(self._solver, {"output_flag": False, **usual, **options})
        if self._solver.passModel(model) == highspy.HighsStatus.kError:
            raise PointFailure("not_converged", "HiGHS refuses the market's numbers; check the agents' units")
        self._integers = integers
        if integers is not None:
            self._solver.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))

    def minimise(self, cost: Floats) -> float:
        """Returns the least cost. Raises `Infeasible`, or another `PointFailure`."""
        status = self._run(cost)
        if status not in (_STATUS.kOptimal, _STATUS.kInfeasible):  # a warm start can stall where a cold one does not
            self._solver.clearSolver()
            status = self._run(cost)
        if status != _STATUS.kOptimal:
            raise self._failure(status)
        return float(self._solver.getObjectiveValue())

    def search(self, cost: Floats, start: Floats) -> tuple[Floats | None, float, bool]:
        """Returns the best point found with the integers if any, a bound on its cost, and whether the gap was reached.

        `start` has a value for each integer, from which HiGHS works out a first point.
        """
        self._solver.changeColsCost(len(cost), self._all, cost)
        self._solver.setSolution(len(start), self._integers, start)
        self._solver.run()
        status = self._solver.getModelStatus()
        if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit):
            raise self._failure(status)
        found = self._solver.getSolution().value_valid
        return self.x if found else None, self._solver.getInfo().mip_dual_bound, status == _STATUS.kOptimal

    @property
    def x(self) -> Floats:
        return np.array(self._solver.getSolution().col_value)

    @property
    def multipliers(self) -> Floats:
        """The multiplier of each row, which is positive where the row is at its highest."""
        return -np.array(self._solver.getSolution().row_dual)

    @property
    def reduced_costs(self) -> Floats:
        return np.array(self._solver.getSolution().col_dual)

    def set_row(self, row: int, low: float, high: float) -> None:
        self._solver.changeRowBounds(row, low, high)

    def set_columns(self, columns: Ints, low: ArrayLike, high: ArrayLike) -> None:
        self._solver.changeColsBounds(
            len(columns), columns, *(np.full(len(columns), one, float) for one in (low, high))
        )

    def add_row(self, row: Floats, low: float, high: float) -> None:
        used = np.flatnonzero(row)
        self._solver.addRow(low, high, len(used), used, row[used])

    def _run(self, cost: Floats) -> Any:
        self._solver.changeColsCost(len(cost), self._all, cost)
        self._solver.run()
        return self._solver.getModelStatus()

    def _failure(self, status: Any) -> PointFailure:
        if status == _STATUS.kInfeasible:
            return Infeasible()
        found = self._solver.modelStatusToString(status).lower()
        return PointFailure("not_converged", f"HiGHS stopped short of the optimum ({found}); check the agents' units")
