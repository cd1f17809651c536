"""Calls to the open solvers, with one set of tolerances and one word for each way of failing."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from scipy import sparse

from p2pstudy.base.errors import PointFailure, listing
from p2pstudy.base.frozen import Floats

Solver = Literal["clarabel", "ecos"]

# A solver that stalls short of the tight tolerance is still accepted at the loose one, and no further.
TIGHT, LOOSE = 1e-10, 1e-6
_OPTIONS: dict[str, dict[str, float]] = {
    "clarabel": {
        **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), TIGHT),
        **dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"), LOOSE),
        "max_threads": 1,
    },
    "ecos": {
        **dict.fromkeys(("abstol", "reltol", "feastol"), TIGHT),
        **dict.fromkeys(("abstol_inacc", "reltol_inacc", "feastol_inacc"), LOOSE),
        "max_iters": 300,
    },
    "highs": {},
}


class Infeasible(PointFailure):
    """No solution meets the constraints. A market that can say why raises it again, with the reason."""

    def __init__(self, message: str = "no dispatch meets every bound and limit", nearest: Floats | None = None) -> None:
        super().__init__("infeasible", message)
        self.nearest = nearest  # the program's variables where its limits give way least

    @classmethod
    def unless(cls, reasons: Iterable[str], nearest: Floats | None = None) -> "Infeasible":
        """`reasons` are the limits that would have to give, each with its amount."""
        return cls(f"no dispatch meets every limit; one would with {listing(reasons)}", nearest)


def _failure(solver: str, word: str) -> PointFailure:
    if "infeasible" in word.lower() and "dual" not in word.lower():
        return Infeasible()
    if "unbounded" in word.lower() or "dual" in word.lower():
        return PointFailure("error", "the market is unbounded; check the agents' bounds and costs")
    return PointFailure("not_converged", f"{solver} stopped short of the optimum ({word}); try the other market.solver")


def solve_model(problem: Any, solver: Solver | Literal["highs"], **options: Any) -> None:
    """Solve a cvxpy problem, or raise `PointFailure`."""
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver.upper(), **{**_OPTIONS[solver], **options})
    except cp.SolverError as error:
        raise _failure(solver, "numerical trouble") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise _failure(solver, problem.status)


def solve_conic(
    curvature: Floats, slope: Floats, matrix: Any, bound: Floats, equalities: int, cones: list[int], solver: Solver
) -> tuple[Floats, Floats]:
    """Minimise sum(curvature/2 x^2 + slope x) without cvxpy's overhead; returns x and the rows' multipliers.

    `bound - matrix @ x` is zero in the first `equalities` rows, lies in second-order cones of the sizes
    `cones` in the last rows, and is non-negative in between.
    """
    solve = _clarabel if solver == "clarabel" else _ecos
    return solve(curvature, slope, sparse.csc_matrix(matrix), bound, equalities, cones)


def _clarabel(
    curvature: Floats, slope: Floats, matrix: Any, bound: Floats, equalities: int, cones: list[int]
) -> tuple[Floats, Floats]:
    import clarabel

    options = clarabel.DefaultSettings()
    options.verbose = False
    for name, value in _OPTIONS["clarabel"].items():
        setattr(options, name, value)
    kinds = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bound) - equalities - sum(cones))]
    kinds += [clarabel.SecondOrderConeT(size) for size in cones]
    curved = np.flatnonzero(curvature)
    starts = np.searchsorted(curved, np.arange(len(slope) + 1))
    hessian = sparse.csc_matrix((curvature[curved], curved, starts), shape=(len(slope),) * 2)
    found = clarabel.DefaultSolver(hessian, slope, matrix, bound, kinds, options).solve()
    if str(found.status) not in ("Solved", "AlmostSolved"):
        raise _failure("clarabel", str(found.status))
    return np.array(found.x), np.array(found.z)


def _ecos(
    curvature: Floats, slope: Floats, matrix: Any, bound: Floats, equalities: int, cones: list[int]
) -> tuple[Floats, Floats]:
    import ecos

    # ECOS takes no quadratic cost: each square becomes a variable t in the cone |(t - 1, 2x)| <= t + 1.
    squared = np.flatnonzero(curvature)
    n, k = len(slope), len(squared)
    rows = np.arange(3 * k)
    columns = np.column_stack([n + rows[:k], n + rows[:k], squared]).ravel()
    epigraph = sparse.csc_matrix((np.tile([-1.0, -1.0, -2.0], k), (rows, columns)), shape=(3 * k, n + k))
    whole = sparse.vstack([sparse.hstack([matrix, sparse.csc_matrix((len(bound), k))]), epigraph], format="csr")
    limit = np.concatenate([bound, np.tile([1.0, -1.0, 0.0], k)])
    found = ecos.solve(
        np.concatenate([slope, curvature[squared] / 2]),
        whole[equalities:].tocsc(),
        limit[equalities:],
        {"l": len(bound) - equalities - sum(cones), "q": [*cones, *[3] * k]},
        *((whole[:equalities].tocsc(), limit[:equalities]) if equalities else ()),
        verbose=False,
        **_OPTIONS["ecos"],
    )
    if found["info"]["exitFlag"] not in (0, 10):
        raise _failure("ecos", found["info"]["infostring"])
    return found["x"][:n], np.concatenate([found["y"], found["z"]])[: len(bound)]
