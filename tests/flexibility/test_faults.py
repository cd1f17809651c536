"""Small studies that once gave a wrong verdict or a wrong number."""

from pathlib import Path

from pytest import approx

from tests.flexibility.support import study
from tests.support import clear


def fault(name, overrides=()):
    return clear(Path(__file__).parent / "faults" / name / "study.yaml", overrides)


def test_the_central_program_of_a_low_voltage_feeder_is_solved_by_clarabel():
    point = fault("central_clarabel")
    assert (point.status, point.runs["cost"]) == ("ok", approx(1025.894, abs=2e-3))
    assert point.message.startswith("soft limits bind, though the AC power flow keeps them")


def test_the_audit_measures_loading_by_current_as_the_market_and_pandapower_do():
    point = fault("loading_two_measures")
    assert (point.runs["ac_violations"], point.message) == (0, "")
    assert point.runs["ac_max_loading"] == approx(0.9924, abs=1e-4) == point.runs["max_loading"]


def test_broken_soft_limits_are_said_and_so_are_their_prices():
    point = fault("ok_outside_limits")
    assert (point.status, point.runs["broken_limits"]) == ("ok", 30)
    for words in ("30 soft limits are broken", "0.921 pu against a limit of 0.95", "penalties", "571 per MWh"):
        assert words in point.message


def test_an_overload_and_a_shortage_are_said_too():
    point = clear(study({"case": "case33bw", "line_rating": 3.5, "load_factor": 1}))
    assert "% of its rating" in point.message and "cannot balance" not in point.message
    assert "cannot balance slot 1," in clear(study({"case": "case33bw", "copies": 7})).message


def test_four_quarter_hours_are_one_hour():
    assert fault("quarter_hours", {"market.slot_hours": 0.25}).runs["energy"] == approx(0.6866, abs=1e-4)
