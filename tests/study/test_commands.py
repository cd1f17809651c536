import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet
import pytest
from pandas.testing import assert_frame_equal

import p2pstudy
from p2pstudy.markets import joint
from tests.support import cli, write


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "p2pstudy", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "Commands:" in done.stdout and "click" in imported
    assert not imported & {"pandapower", "cvxpy", "pandas", "numpy"}


def test_run_writes_what_it_promises():
    done = cli("run", "five_bus")
    out = Path("outputs/five_bus")
    manifest = json.loads((out / "manifest.json").read_text())
    tables = {
        f"{name}.{form}"
        for name in ("runs", "agents", "buses", "lines", "trades", "timings")
        for form in ("csv", "parquet")
    }
    assert done.exit_code == 0
    assert "95.50" in done.stdout and "Results are in outputs/five_bus" in done.stdout
    assert tables | {"summary.md", "report.html", "figures/losses-3.png", "figures/map.pdf"} <= set(manifest["files"])
    assert all((out / name).stat().st_size for name in manifest["files"])
    assert (manifest["format_version"], manifest["units"]) == (1, {"power": "MW", "money": "EUR"})
    assert any(name.endswith("five_bus/agents.csv") for name in manifest["inputs"])
    assert pyarrow.parquet.read_schema(out / "agents.parquet").field("price").metadata[b"unit"] == b"EUR/MWh"


def test_csv_and_parquet_hold_the_same_values():
    study = {"extends": "five_bus", "sweep": {"market.losses": [True, False], "market.solver": ["ecos"], "seed": [3]}}
    both = p2pstudy.run(study, "both", figures=False)
    p2pstudy.run(study, "csv", overrides={"output.formats": ["csv"]}, figures=False)
    for name in set(both) - {"timings"}:
        assert list(both[name].columns[:5]) == ["run", "scenario", "market.losses", "market.solver", "seed"]
        assert_frame_equal(both[name], p2pstudy.load("csv")[name], check_exact=True)
    assert not list(Path("csv").glob("*.parquet"))
    assert pd.read_csv("both/buses.csv", keep_default_na=False)["v"][0] == ""


def test_output_tables_limits_the_detail():
    assert set(p2pstudy.run("five_bus", overrides=["output.tables=[lines]"], figures=False)) == {
        "runs",
        "groups",
        "lines",
        "timings",
    }


def test_a_point_that_fails_is_a_row_and_the_others_go_on():
    write("study.yaml", "extends: five_bus\nsweep: {network.rating_factor: [1, 0.1, 2]}")
    done = cli("run", "study.yaml", "--no-figures")
    results = p2pstudy.load("outputs/study")
    assert done.exit_code == 1
    assert results.runs["status"].tolist() == ["ok", "infeasible", "ok"]
    assert "Run 1 (rating_factor 0.1) is infeasible" in done.stdout and "over its rating" in results.runs["message"][1]
    assert set(results.agents["run"]) == {0, 2} and pd.isna(results.runs["cost"][1])


def test_a_fault_in_a_market_is_an_error_row_and_is_tried_again(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(joint.results, "settle", lambda *_: 1 / 0)
        done = cli("run", "five_bus", "--debug")
    assert done.exit_code == 1 and "ZeroDivisionError" in done.stdout and "Traceback" in done.stderr
    assert cli("run", "five_bus", "--no-figures").exit_code == 0


def test_bad_input_writes_nothing():
    done = cli("run", "five_bus", "--set", "market.loss_segments=-1")
    assert (done.exit_code, done.stdout, list(Path().iterdir())) == (2, "", [])
    assert "did you mean five_bus?" in cli("run", "five_buss").stderr


@pytest.mark.parametrize("words", [("--quiet", "run", "five_bus", "--no-figures"), ("check", "five_bus", "--quiet")])
def test_quiet_works_everywhere(words):
    done = cli(*words)
    assert (done.exit_code, done.output) == (0, "")
    assert p2pstudy.__version__ in cli(*words, "--version").stdout


def test_list_names_studies_and_networks():
    assert all(word in cli("list").stdout for word in ("loss_sweep", "rts96_4area", "case39"))


def test_init_copies_a_study_with_all_that_it_reads_and_overwrites_nothing():
    assert cli("init", "fee_maps", "mine").exit_code == 0
    agents = Path("mine/new_england/agents.csv")
    agents.write_text("\n".join(agents.read_text().splitlines()[:-1]))
    assert len(p2pstudy.run("mine/fee_maps.yaml", figures=False).agents.query("run == 0")) == 30
    assert "already has agents.csv" in cli("init", "fee_maps", "mine").stderr


def test_tune_finds_the_fee_that_just_clears_the_congested_line():
    (fee,) = p2pstudy.tune("new_england", "market.fees.rate", (0, 60), "max_loading <= 1")["market.fees.rate"]
    study = {"extends": "new_england", "sweep": {"market.fees.rate": [fee, fee - 0.001]}}
    at, below = p2pstudy.run(study, figures=False).lines.query("line == '16-19'")["loading"]
    assert 11 < fee < 13
    assert at <= 1 < below


def test_tune_scans_so_it_finds_the_rising_side_of_a_narrow_peak():
    found = p2pstudy.tune("new_england", "market.fees.rate", (0, 60), "fee_revenue >= 44200", scan=4).iloc[0]
    assert found["met"] and 23 < found["market.fees.rate"] < 24 and found["welfare_change"] < 0


def test_tune_says_when_no_value_meets_the_target():
    words = "tune", "fee_sweep", "--vary", "market.fees.rate", "--between", 0, 3, "--scan", 3, "--until"
    done = cli(*words, "max_loading <= 1")
    assert done.exit_code == 1
    assert "unique: no value in the range meets the target" in done.stdout and re.search(
        r"distance +2\.58", done.stdout
    )
    assert "did you mean max_loading?" in cli(*words, "max_loadin <= 1").stderr


def test_tune_keeps_to_whole_numbers_where_a_setting_does():
    study = {"extends": "five_bus"}
    found = p2pstudy.tune(study, "market.loss_segments", (1, 9), "losses <= 1.8")
    losses = p2pstudy.run({**study, "sweep": {"market.loss_segments": range(1, 10)}}, figures=False).runs["losses"]
    assert found["market.loss_segments"][0] == 1 + (losses <= 1.8).idxmax()


def test_tune_warns_like_run():
    words = "--vary", "market.fees.rate", "--between", 0, 1, "--scan", 2, "--until", "max_loading <= 1"
    assert "has no effect" in cli("tune", "new_england", *words, "--set", "market.fees.policy=none").stderr


def test_a_carried_column_never_mixes_with_another_designs_result():
    write("agents.csv", "agent,bus,p_min,p_max,a,b,cost,run\ns,1,0,99,1,1,low,x\nb,2,-9,-9,0,0,none,y\n")
    study = {
        "extends": "five_bus",
        "agents": {"file": "agents.csv"},
        "sweep": {"market.design": ["joint", "bilateral"]},
    }
    agents = p2pstudy.run(study, figures=False).agents
    assert agents["input_cost"].tolist() == ["low", "none"] * 2 and agents["input_run"].tolist() == ["x", "y"] * 2
    assert agents["cost"][2] == pytest.approx(49.5) and pd.isna(agents["cost"][0])


def test_names_in_any_script_come_back():
    write("agents.csv", "agent,bus,p_min,p_max,a,b\nMühle,1,0,99,1,1\n商店,2,-9,-9,0,0\n")
    trades = p2pstudy.run({"extends": "five_bus", "agents": {"file": "agents.csv"}}, figures=False).trades
    assert (trades["seller"][0], trades["buyer"][0]) == ("Mühle", "商店")


def test_a_swept_setting_has_its_unit():
    sweep = {"market.fees.rate": [1], "network.line_rating": [900], "seed": [0]}
    columns = p2pstudy.run({"extends": "loss_charges", "sweep": sweep}, figures=False).columns("runs")
    assert [columns[key]["unit"] for key in sweep] == ["cent/kWh", "kVA", ""]


def test_welfare_is_compared_at_one_price_of_losses():
    study = {"extends": "loss_charges", "scenarios": {"free": {}, "charged": {"market.loss_charge.policy": "marginal"}}}
    runs = p2pstudy.run(study, figures=False).runs
    gain, price = runs["net_welfare"].diff()[1], runs["loss_price"][1]
    study["scenarios"]["free"] = {"market.loss_charge.price": 0}
    folder = p2pstudy.run(study | {"baseline": "free"}, figures=False).folder
    assert gain > 0 and f"+{gain:.2f}" in (folder / "summary.md").read_text("utf-8")
    until = f"ac_losses <= {runs['ac_losses'][1]}"
    changes = {"market.loss_charge.policy": "marginal", "scenarios": None, "baseline": None}
    found = p2pstudy.tune("loss_charges", "market.loss_charge.price", (0, 2 * price), until, overrides=changes, scan=2)
    assert found["welfare_change"][0] == pytest.approx(gain, rel=1e-3)


def test_tune_says_why_it_has_no_welfare_and_refuses_an_exact_target():
    words = "tune", "five_bus", "--vary", "network.rating_factor", "--between", 0.1, 1, "--scan", 2, "--until"
    assert "as the lower end is infeasible" in cli(*words, "max_loading <= 0.9").stdout
    assert "use <= or >=" in cli(*words, "volume == 50").stderr


def test_tune_says_when_its_target_is_met_only_by_ending_all_trade():
    write("agents.csv", "agent,bus,p_min,p_max,a,b\ns,1,0,99,1,10\nb,2,-99,0,1,30\n")
    words = "--vary", "market.fees.rate", "--between", 0, 60, "--scan", 3, "--until", "volume <= 0"
    done = cli("tune", "new_england", "--set", "agents.file=agents.csv", *words)
    assert re.search(r"\b20\b", done.stdout) and "Nothing is traded at that value" in done.stdout
