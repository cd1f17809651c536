"""Small grid files that were once misread, refused or blamed for the wrong thing. Each has a folder under faults/."""

from pathlib import Path

import numpy as np
import pytest

from p2pstudy.grid.balanced.ac import ac_model
from p2pstudy.grid.readers.conventions import real_rating
from p2pstudy.study.plan import Plan
from tests.readers.support import base_case, network_in, small_study, warnings_of
from tests.support import Point, clear, refusal, task_of, write

FAULTS = Path(__file__).parent / "faults"
OWN = {"network.dispatch_limits": "own"}


def study(name):
    return FAULTS / name / "study.yaml"


def described(name, overrides=()):
    return "\n".join(Plan(study(name), overrides).describe())


@pytest.mark.parametrize(
    ("name", "relaxed", "own", "dropped"),
    [
        ("pmin_dropped", 1000, 1800, "minimum outputs (bus 2); constant costs (bus 2)"),
        ("slack_cannot_export", 20, -20, "the slack's ability to export (bus b0)"),
        ("controllable_load_ignored", 250, 100, "controllable or dispatchable loads and storage (bus b1)"),
    ],
)
def test_own_limits_give_the_tools_cost_and_relaxed_ones_say_what_they_drop(name, relaxed, own, dropped):
    assert clear(study(name)).runs["cost"] == pytest.approx(relaxed, abs=1e-5)
    assert clear(study(name), OWN).runs["cost"] == pytest.approx(own, abs=1e-5)
    peers = {"network": {"file": next((FAULTS / name).glob("[gn]*"))}, "market": {"design": "bilateral"}}
    assert clear(peers, OWN).runs["welfare"] == pytest.approx(-own)
    assert dropped in warnings_of(study(name)) and "network.dispatch_limits" in warnings_of(study(name))
    assert not warnings_of(study(name), OWN)


def test_a_large_rating_is_real():
    point = clear(study("large_rating_refused"))
    assert point.status == "ok" and point.lines.rating.tolist() == [12000, 200, 200]
    placeholders, real = [0, 9899.999, 9900, 9999, 1e4, 99999, 1e6, 1e10, np.nan], [9800, 12565, 105233]
    assert real_rating(np.array(placeholders + real)).tolist() == [np.inf] * len(placeholders) + real


def test_the_ratings_that_to_mpc_makes_up_are_warned_of():
    assert "RATE_A is 100 MVA on 1 of its 1 branches" in warnings_of(study("to_mpc_placeholder_ratings"))
    assert "RATE_A" not in warnings_of(study("unsolved_set_points"))  # a rating of 100 that someone typed


def test_a_tap_without_effect_is_warned_of():
    said = warnings_of(study("tap_silently_neutral"))
    assert "trafo 0: tap_pos is off neutral but has no effect, as in runpp; set tap_changer_type" in said


def test_an_old_workbook_is_called_old():
    assert "pandapower 1.4, which is too old" in refusal(study("old_workbook_called_newer"))


def test_the_solution_with_an_absurd_angle_is_never_reported():
    assert "losses 38.153 MW" in described("saved_voltages_ignored")
    text = (FAULTS / "saved_voltages_ignored" / "grid.m").read_text()
    network = network_in(write("flat.m", text.replace("7.472", "0").replace("-8.614", "0")))
    assert np.isnan(network.grid.buses.v_saved).all()
    assert base_case(network).losses == pytest.approx(38.153, abs=1e-3)
    absurd = np.exp(1j * np.radians([0, 178, 162]))
    state = ac_model(network.grid).solve(np.array([0, 540, -500], complex), start=absurd)
    assert np.degrees(np.angle(state.voltage[1])) == pytest.approx(7.472, abs=1e-3)


def test_saved_voltages_on_the_unstable_half_of_the_pv_curve_are_not_followed():
    case = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 200 0 0 0 1 0.52 -60 110 1 1.1 0.9];
    mpc.gen = [1 0 0 99 -99 1 100 1 300 0];
    mpc.branch = [1 2 0 0.22 0 0 0 0 0 0 1];
    """
    upper = (0.5 + (0.25 - (2 * 0.22) ** 2) ** 0.5) ** 0.5  # of v^4 - v^2 + (p x)^2 = 0
    assert abs(base_case(network_in(write("nose.m", case))).voltage[1]) == pytest.approx(upper)


def test_phase_shifts_that_do_not_add_up_around_a_loop_are_blamed():
    case = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 50 10 0 0 1 1 0 20 1 1.1 0.9];
    mpc.gen = [1 0 0 99 -99 1 100 1 300 0];
    mpc.branch = [1 2 0.01 0.4 0 0 0 0 1 150 1; 1 2 0.01 0.4 0 0 0 0 1 0 1];
    """
    plan = Plan({"network": {"file": write("shifts.m", case)}, "market": {"design": "bilateral"}})
    assert "75 degrees across 1-2" in "\n".join(plan.describe())


def test_a_sweep_of_the_load_shares_one_grid():
    plan = Plan(study("pmin_dropped"), {"sweep": {"network.load_factor": [0.5, 0.8]}})
    low, high = (plan.task(run).inputs for run in range(2))
    assert low.grid is high.grid
    assert [case.agents.p_min.sum() for case in (low, high)] == pytest.approx([-50, -80])


def test_phases_on_a_balanced_grid_are_warned_of():
    agents = "agent,bus,p_min,p_max,a,b,phases\nplant,2,0,4,2,20,b\ntown,3,-3,0,10,80,\n"
    assert "its column phases has no effect" in warnings_of(small_study(agents))


def test_set_points_that_were_never_solved_are_blamed_and_not_the_data():
    said = described("unsolved_set_points")
    assert "the saved set points leave 390 MW to the slack" in said and "impedances" not in said
    assert clear(study("unsolved_set_points")).runs["cost"] == pytest.approx(8000)
    assert "loads and the impedances right?" in described("unsolved_set_points", {"network.load_factor": 1000})


def test_random_agents_take_their_size_from_the_buses_that_consume():
    agents = task_of(study("net_export_no_loads")).inputs.agents
    assert ((agents.capacity >= 5) & (agents.capacity <= 15)).all()  # 20 MW over two agents a side, within 50 %


def test_random_agents_need_a_bus():
    assert "every other bus of grid.m is on an island" in refusal(study("only_slack_left"))
    assert task_of(study("only_slack_left"), {"network.close_lines": "all"})


def test_random_agents_that_are_too_large_are_warned_of_and_can_be_made_to_fit():
    assert "set agents.random.size to fit" in warnings_of(study("random_agents_too_large"))
    assert not warnings_of(study("net_export_no_loads"))
    plan = Plan(study("random_agents_too_large"), {"agents.random.size": "fit"})
    assert not plan.input_log.warnings
    for seed in range(5):
        point = Point(plan.task(seed).inputs, plan.task(seed).settings)
        assert 0.1 < point.runs["ac_max_loading"] <= 1 and point.runs["ac_violations"] == 0


def test_zones_that_differ_only_in_case_are_warned_of():
    assert '"south" and "South", which differ only in case' in warnings_of(study("zone_case"))
    assert "differ only" not in warnings_of(study("zone_case"), {"network.zones": FAULTS / "zone_case" / "right.csv"})
