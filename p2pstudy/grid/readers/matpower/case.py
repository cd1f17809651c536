"""MATPOWER's case struct, and the names of its columns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from p2pstudy.base.errors import MOST_PROBLEMS_SHOWN, Place, Problem, Problems, bad_file
from p2pstudy.base.frozen import Flags, Floats

_COLUMN_NAMES = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT "
    "MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC "
    "RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
}
COLUMNS = {matrix: names.split() for matrix, names in _COLUMN_NAMES.items()}
PQ, PV, REF, NONE = 1, 2, 3, 4
PW_LINEAR, POLYNOMIAL = 1, 2


@dataclass
class MatpowerCase:
    """A case as its file gives it. Its fields are text, lists of text, or matrices of two dimensions."""

    path: Path
    fields: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)  # of each row, where the file has lines
    problems: Problems = field(default_factory=Problems)

    def matrix(self, name: str) -> Floats:
        found = self.fields.get(name, np.zeros((0, 0)))
        if not isinstance(found, np.ndarray):
            raise bad_file(self.path, f"has something other than numbers as {name}; save it again with savecase")
        return found

    def column(self, matrix: str, name: str, may_be_infinite: bool = False) -> Floats:
        rows, position = self.matrix(matrix), COLUMNS[matrix].index(name)
        if not len(rows):
            return np.zeros(0)
        if position >= rows.shape[1]:
            found = (
                f"{matrix} has {rows.shape[1]} columns, and so no {name}; add the columns that MATPOWER's format has"
            )
            raise bad_file(self.path, found, self.lines.get(matrix, [None])[0])
        values = rows[:, position]
        if not may_be_infinite:
            self.reject(
                matrix, ~np.isfinite(values), lambda row: f"{name} is {values[row]}; it must be a finite number"
            )
        return values

    def optional_column(self, matrix: str, name: str) -> Floats:
        """A column that a file may leave out, as older ones do, and that is then 0."""
        rows, position = self.matrix(matrix), COLUMNS[matrix].index(name)
        values = rows[:, position] if position < rows.shape[1] else np.zeros(len(rows))
        return np.where(np.isnan(values), 0.0, values)

    def reject(self, matrix: str, rows: Flags, message: Callable[[int], str]) -> None:
        for row in np.flatnonzero(rows)[:MOST_PROBLEMS_SHOWN].tolist():
            line = self.lines[matrix][row] if matrix in self.lines else None
            self.problems.append(Problem(f"{matrix} row {row + 1}: {message(row)}", Place(self.path, line)))
