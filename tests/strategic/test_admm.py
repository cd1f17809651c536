import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from p2pstudy.markets.strategic.negotiation.admm import SLOW_AFTER, nearest_within
from tests.strategic.random_studies import draw
from tests.strategic.variants import ADMM, STRATEGIC, STUDY, drawn, with_slots
from tests.support import clear


def assert_reaches_the_central_result(changes):
    central, negotiated = clear(STUDY, changes), clear(STUDY, changes | ADMM)
    assert negotiated.status == "ok"
    assert negotiated.agents["p"].to_numpy() == pytest.approx(central.agents["p"], abs=0.05)
    assert negotiated.buses["price"].to_numpy() == pytest.approx(central.buses["price"], abs=2e-5)
    assert negotiated.runs["peer_welfare"] == pytest.approx(central.runs["peer_welfare"], abs=0.01)
    both = central.trades.merge(negotiated.trades, on=["slot", "seller", "buyer"])
    assert len(both) == len(central.trades)
    for column in ("price", "usage_price"):
        assert both[f"{column}_y"].to_numpy() == pytest.approx(both[f"{column}_x"], abs=2e-5)
    return negotiated


@pytest.mark.parametrize("changes", [{}, STRATEGIC, {"market.penalty": 0.01}, {"market.solver": "ecos"}])
def test_default_case(changes):
    assert_reaches_the_central_result(changes)


def test_five_times_the_peers():
    point = assert_reaches_the_central_result({"agents.peer_factor": 5})
    peers = point.agents.query("slot == 1 and kind in ('seller', 'buyer')")
    assert peers["p"].abs().to_numpy() == pytest.approx([150, 300, 0, 91.41, 90, 90, 57.09, 121.5], abs=0.05)


@pytest.mark.parametrize("seed", [1, 2])
def test_drawn_cases(seed):
    assert_reaches_the_central_result(drawn(seed))


def test_with_a_slot_at_night():
    assert_reaches_the_central_result(with_slots([0, 1], [0.3, 0.9], [0.08, 0.117]))


@pytest.mark.parametrize("seed", [14, 39])  # a penalty that is too high, and the rounding of ECOS
def test_a_slow_negotiation_goes_on_by_other_means(seed, tmp_path):
    study = draw(seed, tmp_path)
    central, negotiated = clear(study), clear(study, ADMM)
    assert negotiated.status == "ok" and negotiated.runs["iterations"] > SLOW_AFTER
    assert negotiated.runs["cost"] == pytest.approx(central.runs["cost"], rel=1e-4)


def test_too_few_rounds():
    point = clear(STUDY, ADMM | {"market.max_iterations": 5})
    assert (point.status, len(point.iterations)) == ("not_converged", 5)


@given(st.lists(st.floats(-10, 10), min_size=1, max_size=6), st.floats(0, 20))
def test_a_peers_step_is_a_projection(wanted, most):
    found = nearest_within(np.array([wanted]), np.array([most]))[0]
    assert found.min() >= 0
    assert found.sum() <= most + 1e-9
    assert linprog(found - wanted, np.ones((1, len(found))), [most]).fun >= (found - wanted) @ found - 1e-5
