"""One call of Clarabel or ECOS, and what it claims. `solvers.py` decides whether to believe it."""

import ctypes
import signal
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from p2pstudy.base.conic import ConicRows
from p2pstudy.base.frozen import Floats, Ints

# A solver that stalls short of the tight tolerance is still accepted at the loose one, and no further.
TIGHT, LOOSE = 1e-10, 1e-6

_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {
        **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel"), TIGHT),
        **dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"), LOOSE),
        "max_threads": 1,
    },
    "ecos": {
        **dict.fromkeys(("abstol", "reltol", "feastol"), TIGHT),
        **dict.fromkeys(("abstol_inacc", "reltol_inacc", "feastol_inacc"), LOOSE),
        "max_iters": 300,
    },
}
_ECOS_INTERRUPTED, _ECOS_INACCURATE = -4, 10  # its exit flags; the second is added to 0, 1 or 2


@dataclass(frozen=True)
class Attempt:
    """What one call of a solver claims."""

    claim: Literal["solved", "infeasible", "unbounded", "stalled"]
    word: str  # the solver's own
    rows: ConicRows
    x: Floats
    multipliers: Floats  # of an infeasible program, its certificate


def call_clarabel(curvature: Floats, slope: Floats, rows: ConicRows, changes: Mapping[str, Any] = {}) -> Attempt:
    import clarabel

    options = clarabel.DefaultSettings()
    options.verbose = False
    for name, value in {**_OPTIONS["clarabel"], **changes}.items():
        setattr(options, name, value)
    kinds = [clarabel.ZeroConeT(rows.equalities), clarabel.NonnegativeConeT(rows.inequalities)]
    kinds += [clarabel.SecondOrderConeT(size) for size in rows.cones]
    curved = np.flatnonzero(curvature)
    starts = np.searchsorted(curved, np.arange(len(slope) + 1))
    hessian = _as_lists(curvature[curved], curved, starts, (len(slope), len(slope)))
    rows.matrix.sum_duplicates()
    matrix = _as_lists(rows.matrix.data, rows.matrix.indices, rows.matrix.indptr, rows.matrix.shape)
    found = clarabel.DefaultSolver(hessian, slope.tolist(), matrix, rows.bound.tolist(), kinds, options).solve()
    return _from_clarabel(found, rows)


def _as_lists(data: Floats, indices: Ints, starts: Ints, shape: tuple[int, int]) -> Any:
    """A sparse matrix by columns. Clarabel copies its input item by item, which from lists takes half the time."""
    lists = {"data": data.tolist(), "indices": indices.tolist(), "indptr": starts.tolist()}
    return SimpleNamespace(**lists, shape=shape, nnz=len(data), has_canonical_format=True)


def _from_clarabel(found: Any, rows: ConicRows) -> Attempt:
    word = str(found.status)
    claims: dict[str, Any] = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    claim = claims.get(word.removeprefix("Almost"), "stalled")
    return Attempt(claim, word, rows, np.array(found.x), np.array(found.z))


def call_ecos(curvature: Floats, slope: Floats, rows: ConicRows) -> Attempt:
    import ecos

    # ECOS takes no quadratic cost: each square becomes a variable t in the cone |(t - 1, 2x)| <= t + 1.
    squared, equalities = np.flatnonzero(curvature), rows.equalities
    n, k, height = len(slope), len(squared), len(rows.bound)
    added = np.arange(3 * k)
    columns = np.column_stack([n + added[:k], n + added[:k], squared]).ravel()
    epigraph = sparse.csc_matrix((np.tile([-1.0, -1.0, -2.0], k), (added, columns)), shape=(3 * k, n + k))
    whole = sparse.vstack([sparse.hstack([rows.matrix, sparse.csc_matrix((height, k))]), epigraph], format="csr")
    limit = np.concatenate([rows.bound, np.tile([1.0, -1.0, 0.0], k)])
    found = _uninterrupted(
        lambda: ecos.solve(
            np.concatenate([slope, curvature[squared] / 2]),
            whole[equalities:].tocsc(),
            limit[equalities:].copy(),
            {"l": rows.inequalities, "q": [*rows.cones, *[3] * k]},
            *((whole[:equalities].tocsc(), limit[:equalities].copy()) if equalities else ()),
            verbose=False,
            **_OPTIONS["ecos"],
        )
    )
    return _from_ecos(found, rows)


def _from_ecos(found: dict[str, Any], rows: ConicRows) -> Attempt:
    flag = found["info"]["exitFlag"]
    claims: dict[int, Any] = {0: "solved", 1: "infeasible", 2: "unbounded"}
    claim = claims.get(flag - _ECOS_INACCURATE if flag >= _ECOS_INACCURATE else flag, "stalled")
    multipliers = np.concatenate([found["y"], found["z"]])[: len(rows.bound)]
    return Attempt(claim, found["info"]["infostring"], rows, found["x"][: rows.matrix.shape[1]], multipliers)


def _uninterrupted(solve: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """ECOS catches Ctrl-C itself, and may then call a half-finished solution nearly optimal.

    So the signal is handed back to the process. If that ignores it, as a worker does, the solve starts again.
    """
    while True:
        found, caught = solve(), _ecos_caught_ctrl_c()
        flag = found["info"]["exitFlag"]
        if caught is not None:
            interrupted = bool(caught())
        elif flag >= _ECOS_INACCURATE:  # a true stall repeats itself exactly
            interrupted = solve()["info"]["iter"] != found["info"]["iter"]
        else:
            interrupted = flag == _ECOS_INTERRUPTED
        if not interrupted:
            return found
        signal.raise_signal(signal.SIGINT)


@cache
def _ecos_caught_ctrl_c() -> Callable[[], int] | None:
    """ECOS's own record of a signal during its last solve, where its build lets us read that."""
    try:
        spec = find_spec("_ecos")
        return ctypes.CDLL(spec.origin).check_ctrlc if spec else None
    except (OSError, AttributeError):
        return None


def call_through_cvxpy(problem: Any, solver: str, changes: Mapping[str, Any], reuse: bool = False) -> Attempt:
    """Does what `problem.solve` does, in the steps that show the solver's own answer and its certificate."""
    options = {**_OPTIONS[solver], **changes}
    data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts=options)
    dims = data["dims"]

    def call() -> Any:
        return chain.solve_via_data(problem, data, reuse, False, dict(options))

    if solver == "clarabel":
        found = call()
        attempt = _from_clarabel(found, ConicRows(data["A"].tocsc(), data["b"], dims.zero, dims.nonneg, dims.soc))
    else:
        found = _uninterrupted(call)
        parts = [(data[matrix], data[bound]) for matrix, bound in ("Ab", "Gh") if data[matrix] is not None]
        matrix = sparse.vstack([matrix for matrix, _ in parts], format="csc")
        bound = np.concatenate([bound for _, bound in parts])
        attempt = _from_ecos(found, ConicRows(matrix, bound, dims.zero, dims.nonneg, dims.soc))
    if attempt.claim == "solved":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.unpack_results(found, chain, inverse)
    return attempt
