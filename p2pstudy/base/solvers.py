"""Calls to the open solvers. A solver's word is never passed on unchecked.

A solution must meet its constraints, and `infeasible` needs a certificate that holds. Where either fails, or the solver
stalls, the program is solved again by other means, and the point's `retries` says so.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator
from scipy import sparse

from p2pstudy.base.conic import ConicRows
from p2pstudy.base.errors import PointFailure, listing
from p2pstudy.base.frozen import Floats
from p2pstudy.base.input_log import note_retry
from p2pstudy.base.solver_calls import Attempt, call_clarabel, call_ecos, call_through_cvxpy

WORST_VIOLATION = 1e-4  # of a row's own terms; the solvers measure against the largest row, so this is wider
# A certificate of infeasibility settles the matter if it rules out all values up to this many times their scale.
# A weaker one, as of a market that only just fails, counts once no other means has found a solution either.
FULL_PROOF, WEAK_PROOF = 1e5, 1e2

_SHORT_STEPS = {"max_step_fraction": 0.8, "max_iter": 500, "static_regularization_constant": 1e-10}  # for Clarabel
_UNSCALED = {"equilibrate_enable": False}
_QUICK = {**_UNSCALED, "iterative_refinement_enable": False}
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


_Means = list[tuple[str, Callable[[], Attempt]]]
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

    def objects(attempt: Attempt) -> str:
        return objection(attempt.x, attempt.multipliers) if objection else ""

    if quick and solver == "clarabel":
        found = call_clarabel(curvature, slope, rows, _QUICK)
        if found.word == "Solved" and rows.violation(found.x) <= WORST_VIOLATION and not objects(found):
            return found.x, found.multipliers
    call = {"clarabel": call_clarabel, "ecos": call_ecos}
    first, *others = _in_turn(solver)
    means: _Means = [
        (first, partial(call[first], curvature, slope, rows)),
        (f"{first} with another scaling", partial(_rescaled, call[first], curvature, slope, rows)),
        *((other, partial(call[other], curvature, slope, rows)) for other in others),
        ("clarabel with short steps", partial(call_clarabel, curvature, slope, rows, _SHORT_STEPS)),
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
        (first, partial(call_through_cvxpy, problem, first, options, reuse=True)),
        ("clarabel with short steps", partial(call_through_cvxpy, problem, "clarabel", _SHORT_STEPS)),
        *((other, partial(call_through_cvxpy, problem, other, {})) for other in others),
        (
            "clarabel without its scaling",
            partial(call_through_cvxpy, problem, "clarabel", {"equilibrate_enable": False}),
        ),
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


def _first_sound(means: _Means, objection: Callable[[Attempt], str]) -> Attempt:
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
    call: Callable[[Floats, Floats, ConicRows], Attempt], curvature: Floats, slope: Floats, rows: ConicRows
) -> Attempt:
    row_factor, scale = rows.balancing()
    curvature, slope = curvature * scale**2, slope * scale
    money = float((np.abs(slope) + curvature).max(initial=0.0)) or 1.0
    found = call(curvature / money, slope / money, rows.scaled(row_factor, scale))
    return Attempt(found.claim, found.word, rows, found.x * scale, found.multipliers * row_factor * money)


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
