import os
import signal
import subprocess
import sys
import time

import cvxpy as cp
import highspy
import numpy as np
import pytest
from scipy import sparse

from p2pstudy.base import solver_calls, solvers
from p2pstudy.base.conic import ConicRows
from p2pstudy.base.errors import PointFailure
from p2pstudy.base.input_log import recording
from p2pstudy.base.program import Program
from p2pstudy.base.solvers import Infeasible, set_highs_options, solve_model
from tests.support import refusal

needs_ecos = pytest.mark.skipif(not solvers.has_ecos(), reason="ECOS is not installed")
both_solvers = pytest.mark.parametrize("solver", ["clarabel", pytest.param("ecos", marks=needs_ecos)])


def relay(scale, supply=1000.0):
    """A farm supplies a town's 500 or more through a relay, whose variable has the given scale."""
    program = Program()
    farm, town, passed = program.variables(1, 1000.0), program.variables(1, 1000.0), program.variables(1, scale)
    program.add_cost(farm, 0.05, 1e-4)
    program.add_cost(town, -0.25, 1e-4)
    program.between(farm, np.zeros(1), np.full(1, supply))
    program.between(town, np.full(1, 500.0), np.full(1, 1000.0))
    program.at_most([(-1.0, passed)])
    program.equal([(1.0, farm), (-1.0, passed)])
    program.equal([(1.0, town), (-1.0, passed)])
    return program, passed


@both_solvers
@pytest.mark.parametrize("scale", [1e-4, 1e-6, 1e-8, 1e-10, 1e-14])
def test_a_scale_that_is_far_off_gives_no_false_infeasible(solver, scale):
    program, passed = relay(scale)
    solution = program.solve(solver, lambda found: "too little is passed on" * bool(found[passed][0] < 999))
    assert solution[passed] == pytest.approx(1000, abs=1)


@both_solvers
@pytest.mark.parametrize("supply", [100, 499.9])
def test_what_is_infeasible_is_called_so(solver, supply):
    with pytest.raises(Infeasible):
        relay(1000.0, supply)[0].solve(solver)
    x = cp.Variable(2)
    with pytest.raises(Infeasible):
        solve_model(cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.norm(x) <= supply / 500, x[0] == 1]), solver)


def test_a_certificate_is_judged_by_what_it_rules_out():
    rows = ConicRows(sparse.csc_matrix([[1.0], [-1.0]]), np.array([1.0, -2.0]), 0, 2, [])  # x <= 1 and x >= 2
    assert rows.proven_reach(np.array([1.0, 1.0])) == np.inf
    assert rows.proven_reach(np.array([1.0, 1.5])) == pytest.approx(4)
    assert rows.proven_reach(np.array([3.0, 1.0])) == rows.proven_reach(np.array([-1.0, 0.0])) == 0


def test_a_violation_is_measured_in_each_kind_of_row():
    matrix = sparse.csc_matrix([[1.0, 0], [0, 1], [0, 0], [-1, 0], [0, -1]])  # x = 0.6, y <= 0.5, |(x, y)| <= 1
    rows = ConicRows(matrix, np.array([0.6, 0.5, 1, 0, 0]), 1, 1, [3])
    found = [rows.violation(np.array(x)) for x in ([0.6, 0.5], [0.5, 0], [0.6, 0.7], [0.6, -1.0], [np.nan, 0])]
    assert found == pytest.approx([0, 0.1, 0.2, np.hypot(0.6, 1) - 1, np.inf])


def test_a_stalled_solver_is_followed_by_other_means_and_that_is_recorded(monkeypatch):
    monkeypatch.setitem(solver_calls._OPTIONS["clarabel"], "max_iter", 1)
    program, passed = relay(1000.0)
    x = cp.Variable()
    with recording() as log:
        assert program.solve("clarabel")[passed] == pytest.approx(1000, abs=1)
        solve_model(cp.Problem(cp.Minimize((x - 3) ** 2), [x <= 2]), "clarabel")
    assert x.value == pytest.approx(2)
    assert log.retries
    assert all(words.startswith("clarabel stopped short of the optimum (MaxIterations), so ") for words in log.retries)


def test_where_every_means_fails_nothing_is_said_about_the_market():
    with pytest.raises(PointFailure, match=r"in which the farm is idle, and \d other means failed too") as caught:
        relay(1000.0)[0].solve("clarabel", lambda _: "the farm is idle")
    assert caught.value.status == "not_converged"


def test_highs_is_held_to_its_options_and_to_the_optimum():
    with pytest.raises(PointFailure, match="refuses its option time_limit = -1"):
        set_highs_options(highspy.Highs(), {"output_flag": False, "time_limit": -1.0})
    x, random = cp.Variable(40, nonneg=True), np.random.default_rng(0)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [random.random((40, 40)) @ x <= 1])
    with pytest.raises(PointFailure, match="stopped short"):
        solve_model(problem, "highs", simplex_iteration_limit=1)
    with pytest.raises(Infeasible):
        solve_model(cp.Problem(problem.objective, [*problem.constraints, x >= 1]), "highs")


def test_a_study_that_asks_for_a_missing_ecos_is_refused_with_the_remedy(monkeypatch):
    monkeypatch.setattr(solvers, "has_ecos", lambda: False)
    assert 'pip install ".[ecos]"' in refusal("five_bus", {"market.solver": "ecos"})


@needs_ecos
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("readable", [True, False])
@pytest.mark.parametrize("ignored", [True, False])
def test_ctrl_c_inside_ecos_is_not_swallowed(monkeypatch, readable, ignored):
    import ecos

    count, solve, flags = 4000, ecos.solve, []
    program, cost = Program(), np.random.default_rng(0).uniform(-1, 1, count)
    x = program.variables(count)
    program.add_cost(x, cost, 1.0)
    program.between(x, np.zeros(count), np.ones(count))

    def interrupted_once(*given, **options):
        if flags:
            return solve(*given, **options)
        # The sender keeps going until it is stopped, and outside ECOS the signal is ignored meanwhile.
        script = f"import os, time\nprint(flush=True)\nwhile True: os.kill({os.getpid()}, 2); time.sleep(0.002)"
        before = signal.signal(signal.SIGINT, signal.SIG_IGN)
        with subprocess.Popen([sys.executable, "-S", "-c", script], stdout=subprocess.PIPE) as sender:
            sender.stdout.readline()
            deadline = time.monotonic() + 20
            while (found := solve(*given, **options))["info"]["iter"] > 5 and time.monotonic() < deadline:
                pass
            sender.kill()
        signal.signal(signal.SIGINT, before)
        flags.append(found["info"]["exitFlag"])
        return found

    monkeypatch.setattr(ecos, "solve", interrupted_once)
    if not readable:
        monkeypatch.setattr(solver_calls, "_ecos_caught_ctrl_c", lambda: None)
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN if ignored else signal.default_int_handler)
    try:
        if ignored:
            with recording() as log:
                assert program.solve("ecos")[x] == pytest.approx(np.maximum(-cost, 0), abs=5e-3)
            assert not log.retries
        else:
            with pytest.raises(KeyboardInterrupt):
                program.solve("ecos")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert flags in ([-4], [10], [11], [12])  # it may even call its first steps nearly optimal


@both_solvers
@pytest.mark.parametrize("quick", [False, True])
def test_cones_of_any_size(solver, quick):
    program = Program()
    head, x = program.variables(2, 10.0), program.variables(2)
    program.add_cost(head, 1.0)
    program.equal([(1.0, x)], [1.0, 2.0])
    program.in_cone([([(2.0, head)], -1.0), ([(1.0, x)], 1.0), ([], [3.0, 4.0]), ([(6.0, x)], 0.0)])
    assert program.solve(solver, quick=quick)[head] == pytest.approx([4, 7], abs=1e-5)
