"""Time series: a point per row, and totals by the length of each step."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import p2pstudy
from p2pstudy.study.plan import Plan
from tests.readers.support import AGENTS, small_study
from tests.support import cli, refusal

UNEVEN = "time,town\n2024-06-21 10:00,1\n2024-06-21 10:15,0.5\n2024-06-21 12:15,0\n2024-06-21 12:45,1\n"


def summary_row(folder, scenario):
    """The two numbers that the summary's table of scenarios has for one."""
    row = re.search(rf"(?m)^\| {scenario} \| ([\d.,]+) \| ([\d.,]+) \|$", Path(folder, "summary.md").read_text("utf-8"))
    return [float(cell.replace(",", "")) for cell in row.groups()]


def test_totals_weigh_each_step_by_its_length():
    study = small_study(profiles=UNEVEN) | {
        "market": {"design": "bilateral"},
        "output": {"summary": ["volume", "welfare"]},
    }
    study["scenarios"] = {"free": {}, "fee": {"market.fees": {"policy": "unique", "rate": 36}}}
    results = p2pstudy.run(study, "out", jobs=1, figures=False)
    hours = np.array([0.25, 2, 0.5, 0.5])
    assert results["runs"]["hours"].tolist() == [*hours] * 2
    for scenario, fee in (("free", 0), ("fee", 36)):
        volume = np.minimum((80 - 20 - fee) / (10 + 2), 3 * np.array([1, 0.5, 0, 1]))  # where the two curves cross
        expected = [hours @ volume, hours @ (60 * volume - 6 * volume**2)]
        assert summary_row("out", scenario) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("Time;TOWN;Remarks\n21.06.2024 10:00;1;\n21.06.2024 10:30;0,5;cloudy", 0.5),
        ("time,town\n10:00,1\n10:15,0.5", 0.25),
        ("time,town\n2024-10-27 02:00+02:00,1\n2024-10-27 02:00+01:00,0.5", 1),
    ],
    ids=["spreadsheet", "no date", "clocks go back"],
)
def test_a_column_scales_its_agent_alone(text, hours):
    plan = Plan(small_study(profiles=text))
    agents = plan.task(1).inputs.agents
    assert [plan.label(run).hours for run in range(len(plan))] == [hours, hours]
    assert (agents.p_min.tolist(), agents.p_max.tolist()) == ([0, -1.5], [4, 0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,twon\n10:00,1", 'column "twon" is no agent; did you mean town?'),
        ("time,town,Town\n10:00,1,1", "are both for town"),
        ("time,town,plant\n10:00,1,n/a", 'column "plant" has no numbers'),
        ("time,town\n10:00,1\n10:00,1", "profiles.csv:3 "),
        ("time,town\n10:00,1\n11:00,-1", "profiles.csv:3  town is -1"),
        ("time,town\n10:00,1\n11:00,", "profiles.csv:3  town is empty"),
    ],
)
def test_faults_are_named(text, words):
    assert words in refusal(small_study(profiles=text))


@pytest.mark.parametrize(
    ("text", "hours", "most"),
    [
        ("time,town\n10:00-11:00,0.5\n11:00-12:00,1", [1, 1], [1.5, 3]),
        ("time,town [kWh]\n10:00,250\n10:30,500", [0.5, 0.5], [1.5, 3]),
        ("time,town\n10:00,0.5\n10:30,1\n12:30,1", [0.5, 2, 2], [1.5, 3, 3]),
        ("time,town\n2024-03-30 00:00+01,1\n2024-03-31 00:00+01,1\n2024-04-01 00:00+02,1", [24, 23, 23], [3, 3, 3]),
    ],
    ids=["intervals", "energy per step", "uneven", "local days"],
)
def test_steps_and_units(text, hours, most):
    plan = Plan(small_study(profiles=text))
    assert [plan.label(run).hours for run in range(len(plan))] == hours
    assert [-plan.task(run).inputs.agents.p_min[1] for run in range(len(plan))] == pytest.approx(most)


def test_an_agents_name_is_not_a_unit():
    study = small_study(AGENTS.replace("town", "town_kw"), profiles="time,town_kw\n10:00,0.5")
    assert Plan(study).task(0).inputs.agents.p_min[1] == pytest.approx(-1.5)


def test_a_gap_is_filled_by_its_rule_and_never_lengthens_an_energy():
    study = small_study(profiles="time,town [MWh]\n10:00,1\n10:30,1\n12:00,1")
    assert "a gap for 1 hour from 11:00" in refusal(study)
    study["agents"]["profiles"] = [{"file": study["agents"]["profiles"], "gaps": "zero"}]
    plan = Plan(study)
    assert [plan.task(run).inputs.agents.p_min[1] for run in range(len(plan))] == [-6, -6, 0, 0, -6]
    assert "2 values were missing and filled with zeros" in " ".join(plan.input_log.warnings)


def test_gaps_and_percentages_are_warned_of():
    said = " ".join(Plan(small_study(profiles=UNEVEN.replace(",0.5", ",50"))).input_log.warnings)
    assert "steps of 0.25 to 2 hours" in said and "town reaches 50" in said


def test_the_bundled_day_as_the_manual_walks_through_it():
    assert cli("init", "pv_day", "village").exit_code == 0
    done = cli("run", "village/pv_day.yaml", "--jobs", 1, "--no-figures")
    assert done.exit_code == 0 and "Warning" not in done.stderr
    results = p2pstudy.load("outputs/pv_day")
    highest = results["runs"].groupby("scenario")["ac_v_max"].max()
    assert highest["free"] > 1.06 and highest["voltage_charge"] == pytest.approx(1.05, abs=1e-4)
    sold = results["agents"].query("agent == 'pv_farm'").groupby("scenario")["p"].sum()
    available = 60 * pd.read_csv("village/pv_day/profiles.csv")["pv_farm"].sum()
    assert sold["voltage_charge"] < sold["free"] == pytest.approx(available)
