"""The constraints of a cone program in the solvers' standard form, and checks of a solver's answer against them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Floats, Ints

_BALANCING_SWEEPS = 30  # a scale need only be right to a factor of two or so


@dataclass(frozen=True)
class ConicRows:
    """`bound - matrix @ x` must be zero in the first rows, not negative in the next, and in cones in the last."""

    matrix: Any  # sparse, by columns
    bound: Floats
    equalities: int
    inequalities: int
    cones: Sequence[int]  # the size of each second-order cone

    def violation(self, x: Floats) -> float:
        """How far `x` breaks its worst row, as a share of that row's own terms, or of 1 if they are smaller."""
        matrix, linear = self.matrix, self.equalities + self.inequalities
        terms = matrix.data * np.repeat(x, np.diff(matrix.indptr))
        slack = self.bound - np.bincount(matrix.indices, terms, len(self.bound))
        size = np.maximum(np.bincount(matrix.indices, np.abs(terms), len(self.bound)), 1.0)
        broken = -slack[:linear] / size[:linear]
        broken[: self.equalities] = np.abs(broken[: self.equalities])
        if len(self.cones):
            heads, end = self._cone_heads(), linear + sum(self.cones)
            squares = slack[:end] ** 2
            squares[heads] = 0
            outside = np.sqrt(np.add.reduceat(squares, heads)) - slack[heads]
            broken = np.append(broken, outside / np.maximum(size[heads], np.abs(self.bound[heads])))
        return float(broken.max(initial=0.0)) if np.isfinite(x).all() else np.inf

    def proven_reach(self, weights: Floats, scale: Floats | float = 1.0) -> float:
        """Up to how many times its `scale` each variable is proven to hold no solution, by a solver's certificate.

        The certificate weighs the rows so that their sum reads 0 <= something negative (Farkas's lemma). In floating
        point the variables never cancel exactly, so values that are large enough could still meet that sum.
        """
        inequalities = weights[self.equalities :][: self.inequalities]
        if not np.isfinite(weights).all() or (inequalities < 0).any():
            return 0.0
        contradiction = -float(self.bound @ weights)
        left_over = float(np.abs(self.matrix.T @ weights * scale).sum())
        if contradiction <= 0:
            return 0.0
        return contradiction / left_over if left_over else np.inf

    def balancing(self) -> tuple[Floats, Floats]:
        """Factors for the rows and scales for the variables that bring all entries and bounds as near to 1 as can be.

        They minimise the squared logarithms (Curtis and Reid), so they do not depend on the scaling that was given.
        """
        entries = sparse.hstack([self.matrix, sparse.csc_matrix(self.bound[:, None])]).tocoo()
        group = np.arange(len(self.bound))  # the rows of a cone must share one factor
        linear = self.equalities + self.inequalities
        group[linear : linear + sum(self.cones)] = np.repeat(self._cone_heads(), self.cones)
        kept = np.isfinite(entries.data) & (entries.data != 0)
        row, column, size = group[entries.row[kept]], entries.col[kept], np.log(np.abs(entries.data[kept]))

        def mean_by(index: Ints, values: Floats, count: int) -> Floats:
            return np.bincount(index, values, count) / np.maximum(np.bincount(index, minlength=count), 1)

        by_column = np.zeros(entries.shape[1])
        for _ in range(_BALANCING_SWEEPS):
            by_row = -mean_by(row, size + by_column[column], len(group))
            by_column = -mean_by(column, size + by_row[row], len(by_column))
        of_bound = by_column[-1]
        return np.exp(by_row[group] + of_bound), np.exp(by_column[:-1] - of_bound)

    def scaled(self, row_factor: Floats, scale: Floats) -> "ConicRows":
        matrix = sparse.csc_matrix(sparse.diags(row_factor) @ self.matrix @ sparse.diags(scale))
        return replace(self, matrix=matrix, bound=self.bound * row_factor)

    def _cone_heads(self) -> Ints:
        sizes = np.array(self.cones, np.intp)
        return self.equalities + self.inequalities + np.cumsum(sizes) - sizes
