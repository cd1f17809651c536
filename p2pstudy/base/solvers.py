"""Calls to the open solvers. A solver's word is never passed on unchecked.

A solution must meet its constraints, and `infeasible` needs a certificate that holds. Where either fails, or the solver
stalls, the program is solved again by other means, and the point's `retries` says so.
"""

import ctypes
import signal
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator
from scipy import sparse

from p2pstudy.base.conic import ConicRows
from p2pstudy.base.errors import PointFailure, listing
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.input_log import note_retry

# A solver that stalls short of the tight tolerance is still accepted at the loose one, and no further.
TIGHT, LOOSE = 1e-10, 1e-6
WORST_VIOLATION = 1e-4  # of a row's own terms; the solvers measure against the largest row, so this is not LOOSE
# A certificate of infeasibility settles the matter if it rules out all values up to this many times their scale.
# A weaker one, as of a market that only just fails, counts once no other means has found a solution either.
FULL_PROOF, WEAK_PROOF = 1e5, 1e2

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
    "highs": {},
}
_SHORT_STEPS = {"max_step_fraction": 0.8, "max_iter": 500, "static_regularization_constant": 1e-10}  # for Clarabel
_QUICK = {"iterative_refinement_enable": False, "equilibrate_enable": False}
_ECOS_INTERRUPTED, _ECOS_INACCURATE = -4, 10  # its exit flags; the second is added to 0, 1 or 2
_NO_ECOS = 'ECOS is not installed here; use clarabel, or run pip install ".[ecos]" in the p2pstudy folder'


def has_ecos() -> bool:
    return find_spec("ecos") is not None


def _installed(solver: str) -> str:
    if solver == "ecos" and not has_ecos():
        raise ValueError(_NO_ECOS)
    return solver


Solver = Annotated[Literal["clarabel", "ecos"], AfterValidator(_installed)]


class Infeasible(PointFailure):
    """No solution meets the constraints. A market that can say why raises it again, with the reason."""

    def __init__(self, message: str = "no dispatch meets every bound and limit", nearest: Floats | None = None) -> None:
        super().__init__("infeasible", message)
        self.nearest = nearest  # the program's variables where its limits give way least

    @classmethod
    def unless(cls, reasons: Iterable[str], nearest: Floats | None = None) -> "Infeasible":
        """`reasons` are the limits that would have to give, each with its amount."""
        return cls(f"no dispatch meets every limit; one would with {listing(reasons)}", nearest)


@dataclass(frozen=True)
class _Attempt:
    """What one call of a solver claims."""

    claim: Literal["solved", "infeasible", "unbounded", "stalled"]
    word: str  # the solver's own
    rows: ConicRows
    x: Floats
    multipliers: Floats  # of an infeasible program, its certificate


_Means = list[tuple[str, Callable[[], _Attempt]]]
"""Ways to solve one program, each with its name, in the order in which they are tried."""


def solve_conic(
    curvature: Floats,
    slope: Floats,
    matrix: Any,
    bound: Floats,
    equalities: int,
    cones: list[int],
    solver: Solver,
    objection: Callable[[Floats, Floats], str] | None = None,
    quick: bool = False,
) -> tuple[Floats, Floats]:
    """Minimise sum(curvature/2 x^2 + slope x) without cvxpy's overhead; returns x and the rows' multipliers.

    `bound - matrix @ x` is zero in the first `equalities` rows, lies in second-order cones of the sizes `cones` in the
    last rows, and is not negative in between. `objection` says what is wrong with an x and its multipliers, or "".
    With `quick`, Clarabel first tries without iterative refinement and without a scaling of its own.
    """
    rows = ConicRows(sparse.csc_matrix(matrix), bound, equalities, len(bound) - equalities - sum(cones), cones)

    def objects(attempt: _Attempt) -> str:
        return objection(attempt.x, attempt.multipliers) if objection else ""

    if quick and solver == "clarabel":
        found = _clarabel(curvature, slope, rows, _QUICK)
        if found.word == "Solved" and rows.violation(found.x) <= WORST_VIOLATION and not objects(found):
            return found.x, found.multipliers
    call = {"clarabel": _clarabel, "ecos": _ecos}
    first, *others = _in_turn(solver)
    means: _Means = [
        (first, partial(call[first], curvature, slope, rows)),
        (f"{first} with another scaling", partial(_rescaled, call[first], curvature, slope, rows)),
        *((other, partial(call[other], curvature, slope, rows)) for other in others),
        ("clarabel with short steps", partial(_clarabel, curvature, slope, rows, _SHORT_STEPS)),
    ]
    found = _first_sound(means, objects)
    return found.x, found.multipliers


def solve_model(
    problem: Any, solver: Solver | Literal["highs"], objection: Callable[[], str] | None = None, **options: Any
) -> None:
    """Solve a cvxpy problem, or raise `PointFailure`.

    `options` are for the named solver alone. `objection` reads the variables and says what is wrong with them, or "".
    """
    if solver == "highs":
        return _model_by_highs(problem, options)
    first, *others = _in_turn(solver)
    means: _Means = [
        (first, partial(_model, problem, first, options, reuse=True)),
        ("clarabel with short steps", partial(_model, problem, "clarabel", _SHORT_STEPS)),
        *((other, partial(_model, problem, other, {})) for other in others),
        ("clarabel without its scaling", partial(_model, problem, "clarabel", {"equilibrate_enable": False})),
    ]
    _first_sound(means, lambda _: objection() if objection else "")
    return None


def set_highs_options(highs: Any, options: Mapping[str, Any]) -> None:
    """HiGHS answers an option that it cannot take with a status alone, and would go on without it."""
    import highspy

    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise PointFailure("error", f"HiGHS {highs.version()} refuses its option {name} = {value!r}")


def _in_turn(solver: Solver) -> list[str]:
    """The chosen solver, and then the other if it is installed."""
    if solver == "clarabel":
        return ["clarabel", "ecos"]
    if not has_ecos():  # on a cluster's worker; the study file was checked on another machine
        raise PointFailure("error", _NO_ECOS)
    return ["ecos", "clarabel"]


def _first_sound(means: _Means, objection: Callable[[_Attempt], str]) -> _Attempt:
    """The first solution that passes its checks. Raises `Infeasible` on proof, and else `not_converged`."""
    troubles: list[str] = []
    weakly_proven = nearly_solved = unbounded = False
    for name, solve in means:
        if troubles and name == "ecos" and not has_ecos():
            continue
        attempt = solve()
        trouble = f"stopped short of the optimum ({attempt.word})"
        if attempt.claim == "solved":
            trouble = "gave a solution that breaks a constraint"
            if attempt.rows.violation(attempt.x) <= WORST_VIOLATION:
                if not (fault := objection(attempt)):
                    if troubles:
                        note_retry(f"{troubles[0]}, so {name} was used")
                    return attempt
                trouble, nearly_solved = f"gave a solution in which {fault}", True
        elif attempt.claim == "infeasible":
            scale = np.maximum(attempt.rows.balancing()[1], 1.0)  # in case a variable was given far too small a scale
            if attempt.rows.proven_reach(attempt.multipliers, scale) >= FULL_PROOF and not nearly_solved:
                raise Infeasible
            weakly_proven |= attempt.rows.proven_reach(attempt.multipliers) >= WEAK_PROOF
            trouble = "called the market infeasible without proof"
        unbounded |= attempt.claim == "unbounded"
        troubles.append(f"{name} {trouble}")
    if weakly_proven and not nearly_solved:
        raise Infeasible
    if unbounded and not nearly_solved:
        raise PointFailure("error", "the market is unbounded; check the agents' bounds and costs")
    raise PointFailure(
        "not_converged",
        f"{troubles[0]}, and {len(troubles) - 1} other means failed too; this is numerical trouble and says nothing "
        "about the market, so look for sizes or prices that are many orders of magnitude apart",
    )


def _rescaled(
    call: Callable[[Floats, Floats, ConicRows], _Attempt], curvature: Floats, slope: Floats, rows: ConicRows
) -> _Attempt:
    row_factor, scale = rows.balancing()
    curvature, slope = curvature * scale**2, slope * scale
    money = float((np.abs(slope) + curvature).max(initial=0.0)) or 1.0
    found = call(curvature / money, slope / money, rows.scaled(row_factor, scale))
    return _Attempt(found.claim, found.word, rows, found.x * scale, found.multipliers * row_factor * money)


def _clarabel(curvature: Floats, slope: Floats, rows: ConicRows, changes: Mapping[str, Any] = {}) -> _Attempt:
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


def _from_clarabel(found: Any, rows: ConicRows) -> _Attempt:
    word = str(found.status)
    claims: dict[str, Any] = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    claim = claims.get(word.removeprefix("Almost"), "stalled")
    return _Attempt(claim, word, rows, np.array(found.x), np.array(found.z))


def _ecos(curvature: Floats, slope: Floats, rows: ConicRows) -> _Attempt:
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


def _from_ecos(found: dict[str, Any], rows: ConicRows) -> _Attempt:
    flag = found["info"]["exitFlag"]
    claims: dict[int, Any] = {0: "solved", 1: "infeasible", 2: "unbounded"}
    claim = claims.get(flag - _ECOS_INACCURATE if flag >= _ECOS_INACCURATE else flag, "stalled")
    multipliers = np.concatenate([found["y"], found["z"]])[: len(rows.bound)]
    return _Attempt(claim, found["info"]["infostring"], rows, found["x"][: rows.matrix.shape[1]], multipliers)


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


def _model(problem: Any, solver: str, changes: Mapping[str, Any], reuse: bool = False) -> _Attempt:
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


def _model_by_highs(problem: Any, options: Mapping[str, Any]) -> None:
    """Presolve can err, so only the solve without it, which ends on a ray, may say `infeasible`.

    A solve that a limit on time or iterations cut short is not accepted. cvxpy checks HiGHS's answer to each option.
    """
    import cvxpy as cp

    words = []
    for changes in ({}, {"presolve": "off"}):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                problem.solve(solver="HIGHS", **{**options, **changes})
            words.append(problem.status)
        except cp.SolverError:
            words.append("numerical trouble")
        if words[-1] in (cp.OPTIMAL, cp.USER_LIMIT):
            break
    if words[-1] == cp.INFEASIBLE:
        raise Infeasible
    if words[-1] == cp.UNBOUNDED:
        raise PointFailure("error", "the market is unbounded; check the agents' bounds and costs")
    if words[-1] != cp.OPTIMAL:
        raise PointFailure("not_converged", f"HiGHS stopped short of the optimum ({words[-1]})")
    if len(words) > 1:
        note_retry(f"HiGHS ended with {words[0]}, so it was used without presolve")
