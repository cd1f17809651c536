"""The reference cases, the bundled studies and the tutorial, through the command line."""

import os
import re
import shlex
from pathlib import Path

import pytest

import p2pstudy
from p2pstudy.report.figures import community
from tests.support import CASES, ROOT, check_case, cli, write


@pytest.mark.parametrize("name", ["community_by_hand", "community_village", "series_exports", "series_long_kwh"])
def test_reference_case(name):
    check_case(name)


@pytest.mark.parametrize("name", ["community_by_hand", "series_exports"])
def test_reference_case_by_the_formulation(name):
    check_case(name, "market.method=literal")


@pytest.mark.skipif(os.environ.get("HYPOTHESIS_PROFILE") != "thorough", reason="it takes a minute")
def test_the_whole_year():
    check_case("community_year")


def test_tables_are_the_same_for_any_jobs():
    days = "agents.period={from: 2016-10-28, to: 2016-10-31}"  # the clocks go back on the third
    for jobs in (1, 2):
        done = cli("run", "community_year", "--set", days, "--jobs", jobs, "--out", f"by{jobs}", "--no-figures")
        assert done.exit_code == 0, done.output
    for table in ("runs", "agents", "groups", "slots", "buses", "lines"):
        assert Path(f"by1/{table}.csv").read_bytes() == Path(f"by2/{table}.csv").read_bytes()
    results = p2pstudy.load("by1")
    assert results.runs["period_hours"][0] == 97 and results.slots["time"].is_unique
    assert "schedules" not in results and "trades" not in results


def test_every_figure_is_drawn_for_a_sweep():
    sweep = {"scenarios": None, "sweep": {"market.fees.rate": [0.0, 0.1]}}
    p2pstudy.run(CASES / "community_village" / "study.yaml", "out", overrides=sweep, jobs=1)
    assert {path.stem for path in Path("out/figures").glob("*.png")} >= set(community.FIGURES)


def test_the_tutorial_prints_what_it_shows():
    text = (ROOT / "docs/community-tutorial.md").read_text("utf-8").partition("## 8.")[0]
    steps = r"`(mine/\w+\.yaml)`:\n\n```yaml\n(.*?)```|^    p2pstudy ([^\n]*)|```text\n(.*?)```"
    printed = ""
    for name, study, command, shown in re.findall(steps, text, re.DOTALL | re.MULTILINE):
        if name:
            write(name, study)
        if command:
            quick = {"run": ["--no-figures", "--jobs", "1"], "tune": ["--jobs", "1"]}.get(command.split()[0], [])
            done = cli(*shlex.split(command), *quick)
            assert done.exit_code == 0, done.output
            printed = " ".join(done.stdout.split())
            assert re.search(r" 0\.09(00\d)? ", printed) or not command.startswith("tune")
        assert " ".join(shown.split()) in printed
