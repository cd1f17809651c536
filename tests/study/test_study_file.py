import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pstudy.base.bundled import bundled_studies
from p2pstudy.study.plan import Plan
from tests.support import cli, refusal, write

CHI = "market.loss_allocation.chi"


def labels(plan):
    return [(plan.label(run).scenario, *plan.label(run).swept) for run in range(len(plan))]


def test_every_error_comes_at_once_with_its_line_and_remedy():
    write(
        "study.yaml",
        """network: {case: five_bus, load_facter: 2}
agents:
  file: nowhere.csv
market:
  design: joint
  losses: no
  loss_allocation:
    chi: 1.5
  loss_segments: 0
  solver: gurobi
outptu: {}
""",
    )
    lines = set(refusal("study.yaml").replace(f"{Path.cwd()}/", "").splitlines())
    assert lines == {
        "study.yaml:1  network.load_facter is not a known key; did you mean load_factor?",
        'study.yaml:3  agents.file is "nowhere.csv"; there is nothing at nowhere.csv; '
        "paths are relative to the file that names them",
        'study.yaml:6  market.losses is "no"; it must be true or false',
        "study.yaml:8  market.loss_allocation.chi is 1.5; it must lie between 0 and 1",
        "study.yaml:9  market.loss_segments is 0; it must be at least 1",
        'study.yaml:10  market.solver is "gurobi"; it must be clarabel or ecos',
        "study.yaml:11  outptu is not a known key; did you mean output?",
    }


def test_an_error_is_placed_in_the_scenario_sweep_or_option_that_causes_it():
    write(
        "study.yaml",
        f"extends: five_bus\nscenarios:\n  a: {{}}\n  b:\n    seed: -1\nsweep:\n  {CHI}:\n    - 0\n    - 2\n",
    )
    message = refusal("study.yaml", ["market.losses=maybe"])
    assert "study.yaml:5  seed is -1" in message
    assert f"study.yaml:9  {CHI} is 2" in message
    assert '--set  market.losses is "maybe"' in message


def test_an_unknown_bus_is_placed_in_its_table():
    write("agents.csv", "agent,bus,p_min,p_max,a,b\ns,1,0,1,0,1\nb,40,-1,0,0,1\n")
    assert 'agents.csv:3  bus "40" is not in case39, whose buses are 1 to 39' in refusal(
        "new_england", ["agents.file=agents.csv"]
    )


def test_extends_merges_mappings_replaces_lists_and_resolves_paths_where_they_are_written():
    write("base/agents.csv", "agent,bus,p_min,p_max,a,b\ns,1,0,1,0,1\nb,2,-1,0,0,1\n")
    write(
        "base/parent.yaml",
        "network: {case: case39, injections: none, voltage_limits: [0.9, 1.1], load_factor: 2}\n"
        "agents: {file: agents.csv}\n"
        "market: {design: bilateral, fees: {policy: unique, rate: 3}}\n"
        "scenarios: {a: {}, b: {}}\nsweep: {seed: [1, 2]}",
    )
    write(
        "child.yaml",
        "extends: base/parent.yaml\nnetwork: {voltage_limits: [0.8, 1.2], load_factor: null}\n"
        "market: {fees: {rate: 5}}",
    )
    plan = Plan("child.yaml")
    setup = plan.setup(0)
    assert (plan.settings.name, len(plan)) == ("child", 1)
    assert (setup.market.fees.policy, setup.market.fees.rate) == ("unique", 5)
    assert (setup.network.voltage_limits, setup.network.load_factor) == ([0.8, 1.2], 1)
    assert setup.agents.file == Path("base/agents.csv").resolve()


def test_every_combination_runs_for_every_scenario():
    sweep = {CHI: {"from": 0, "to": 0.3, "step": 0.1}, "seed": [4, 5]}
    plan = Plan({"extends": "five_bus", "scenarios": {"a": {}, "b": {"market.losses": False}}, "sweep": sweep})
    assert labels(plan) == [(name, chi, seed) for name in "ab" for chi in (0, 0.1, 0.2, 0.3) for seed in (4, 5)]
    assert (plan.setup(15).market.losses, plan.setup(15).market.loss_allocation.chi, plan.setup(15).seed) == (
        False,
        0.3,
        5,
    )


@given(st.integers(0, 300), st.integers(1, 40), st.integers(0, 12))
def test_a_range_has_both_ends_and_no_rounding_noise(start, step, count):
    given = {"from": start / 100, "to": (start + count * step) / 100, "step": step / 100}
    plan = Plan({"extends": "five_bus", "sweep": {"network.load_factor": given}})
    assert [value for _, value in labels(plan)] == [(start + number * step) / 100 for number in range(count + 1)]


def test_set_wins_pins_a_sweep_and_reaches_into_lists():
    plan = Plan("loss_sweep", [f"{CHI}=0.5", "network.feeders.0.at=[111]", "market.loss_segments=5"])
    assert labels(plan) == [("unweighted", 0.5), ("by_capacity", 0.5), ("by_energy", 0.5)]
    assert plan.setup(0).market.loss_segments == 5
    assert plan.task(0).inputs.grid.operators == ("tso", "F111")
    assert len(Plan("loss_sweep", [f"sweep.{CHI}=[0, 1]"])) == 6


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"sweep": {"seed": {"from": 0, "to": 5, "step": 2}}}, "does not get from 0 to 5 in steps of 2"),
        ({"sweep": {"seed": []}}, "it must be a list of values"),
        ({"sweep": {"units.power": ["kW"]}}, "cannot differ between the points"),
        ({"sweep": {"market.loses": [True]}}, "did you mean losses?"),
        ({"sweep": {"seed": [1]}, "scenarios": {"a": {"seed": 2}}}, "and so does the sweep"),
        ({"sweep": {"seed": list(range(2000)), CHI: {"from": 0, "to": 1, "step": 0.0001}}}, "over the limit"),
        ({"sweep": {"market.loss_allocation": [{"chi": 1}]}, "scenarios": {"a": {CHI: 0}}}, "and so does the sweep"),
        ({"sweep": {"market.loss_allocation": [{"chi": 1}], CHI: [0]}}, "set the same key"),
        ({"sweep": {CHI: [1, 0.5, 1.0]}}, "more than once"),
        ({"sweep": {"seed": [None, 1]}}, "has a null"),
        ({"sweep": {"market": {"losses": [True]}}}, "a sweep takes dotted keys"),
        ({"baseline": "nobody"}, "which is no scenario"),
        ({"name": "../up"}, "must be a short name"),
        ({"output": {"tables": ["slots"]}}, "which this market does not have"),
        ({"output": {"summary": ["costs"]}}, "did you mean cost?"),
        ({"market": {"design": "auction"}}, "it must be joint"),
        ({"market.losses": False}, "nest the keys"),
        ({"network": {"case": "case399"}}, "did you mean case39?"),
    ],
)
def test_refusals(keys, said):
    assert said in refusal({"extends": "five_bus", **keys})


@pytest.mark.parametrize("name", bundled_studies())
def test_every_bundled_study_checks(name):
    done = cli("check", name)
    assert done.exit_code == 0, done.output
    assert f"{name} is valid" in done.stdout


def test_the_schema_describes_every_design():
    schema = json.loads(cli("schema").stdout)
    assert schema["$defs"]["JointSettings"]["properties"]["design"]["const"] == "joint"
    assert {"network", "agents", "market", "seed", "sweep", "extends"} <= set(schema["properties"])
    text = json.dumps(schema)
    assert {part.split('"')[0] for part in text.split("#/$defs/")[1:]} <= set(schema["$defs"])


@pytest.mark.parametrize(
    "change", [{"market.fees.rate": None}, {"market.fees": None}, {"market": {"fees": {"rate": None}}}]
)
def test_null_in_a_scenario_restores_the_default(change):
    plan = Plan({"extends": "new_england", "market": {"fees": {"rate": 10}}, "scenarios": {"fee": {}, "free": change}})
    assert [plan.setup(run).market.fees.rate for run in (0, 1)] == [10, 0]


def test_warnings_name_what_would_have_no_effect():
    write("agents.csv", "agent,bus,p_min,p_max,a,b\ns,1,0,1,0,1\nb,2,0,1,0,9\n")
    said = cli("check", "new_england", "--set", "agents.file=agents.csv", "--set", "network.load_factor=2").stderr
    assert "consumption negative" in said and "load_factor has no effect" in said


def test_a_fee_rate_without_a_policy_is_warned_of_unless_another_scenario_charges_it():
    assert "no effect" in " ".join(Plan("new_england", ["market.fees={policy: none, rate: 2}"]).input_log.warnings)
    assert "no effect" not in " ".join(Plan("fee_sweep", ["market.fees.rate=2"]).input_log.warnings)
