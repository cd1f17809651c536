import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import p2pstudy
from p2pstudy.report import drawing
from p2pstudy.report.figures import FIGURES
from p2pstudy.report.points import averaged
from p2pstudy.study.examples import studies_of_figures
from tests.support import cli, write

RANDOM = {
    "network": {"case": "case39"},
    "agents": {"random": {"sellers": 4, "buyers": 4}},
    "market": {"design": "bilateral"},
}
SHORTER = {
    "fee_sweep": {"sweep.market.fees.rate": [0, 10, 30]},
    "loss_price_sweep": {"sweep.market.loss_charge.price": [7, 16]},
}
OWN = sorted(
    {study for figure, study in studies_of_figures().items() if figure.startswith(("losses", "fees", "charges"))}
)


def test_every_figure_of_a_paper_has_a_bundled_study():
    assert {name for name, figure in FIGURES.items() if not figure.standard} == set(studies_of_figures())


@pytest.mark.parametrize("study", OWN)
def test_the_papers_figures_draw(study, monkeypatch):
    monkeypatch.setitem(drawing.STYLE, "savefig.dpi", 30)
    results = p2pstudy.run(study, overrides=SHORTER.get(study, {}))
    drawn = {Path(name).stem for name in results.manifest["files"] if name.endswith(".pdf")}
    assert {*results.manifest["figures"], "map"} <= drawn


def test_a_sweep_of_chi_draws_fairness_and_winners():
    results = p2pstudy.run({"extends": "five_bus", "sweep": {"market.loss_allocation.chi": [0, 0.5, 1]}})
    assert {"figures/fairness.png", "figures/winners.png", "figures/sweep.png"} <= set(results.manifest["files"])


def test_seeds_are_summarised_as_means_with_confidence_intervals():
    results = p2pstudy.run(
        {**RANDOM, "sweep": {"market.fees.policy": ["unique", "zonal"], "market.fees.rate": [1, 5], "seed": range(5)}}
    )
    welfare, groups = results.runs["welfare"][5:10], averaged(results, ["welfare"])
    low, high = stats.t.interval(0.95, 4, welfare.mean(), stats.sem(welfare))
    assert (groups.mean["welfare"][1], groups.margin["welfare"][1]) == pytest.approx(
        ((low + high) / 2, (high - low) / 2)
    )
    assert f"{welfare.mean():,.0f} +- {(high - low) / 2:,.0f}" in (results.folder / "summary.md").read_text()


def test_scenarios_are_compared_with_the_baseline_at_the_same_swept_values():
    scenarios = {"fee": {"market.fees": {"policy": "unique", "rate": 9}}, "free": {}}
    study = {**RANDOM, "scenarios": scenarios, "baseline": "free", "sweep": {"network.load_factor": [0.5, 1]}}
    results = p2pstudy.run(study, figures=False)
    summary, welfare = (results.folder / "summary.md").read_text(), results.runs["welfare"]
    change = np.subtract(*(results.agents.query(f"run == {run}").set_index("agent")["surplus"] for run in (1, 3)))
    assert f"| fee | 1 | {welfare[1] - welfare[3]:+,.0f} |" in summary
    assert re.search(rf"\| fee \| 1 \| 0 \| {(change < -0.1).sum()} \|  \|  \| {change.idxmin()} ", summary)


def test_report_redraws_from_saved_tables_alone(monkeypatch):
    p2pstudy.run("five_bus", "out", figures=False)
    monkeypatch.setattr("p2pstudy.runner.record.solve", None)
    assert cli("report", "out", "--figure", "losses-3").exit_code == 0
    assert sorted(path.name for path in Path("out/figures").iterdir()) == ["losses-3.pdf", "losses-3.png"]
    assert "needs a scenario called" in cli("report", "out", "--figure", "losses-4").stderr
    assert "did you mean losses-" in cli("report", "out", "--figure", "losses3").stderr
    assert "has no manifest.json" in cli("report", ".").stderr


def test_the_page_is_one_offline_file_with_every_part():
    write("study.yaml", "extends: five_bus\nquestion: Does <b>it</b> hold?\nsweep: {network.rating_factor: [0.1, 1]}")
    page = (p2pstudy.run("study.yaml").folder / "report.html").read_text()
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "The grid",
        "Who pays",
        "Results",
        "Points that were not solved",
        "Audit",
        "Notes",
        "Key",
        "Figures",
        "Provenance",
    ]
    assert "Does &lt;b&gt;it&lt;/b&gt; hold?" in page
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}


def test_a_folder_from_a_later_version_is_refused():
    manifest = p2pstudy.run("five_bus", "out", figures=False).folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(p2pstudy.InputError, match="upgrade"):
        p2pstudy.load("out")


def test_a_step_with_no_power_flow_empties_the_totals_that_need_it_and_is_said():
    write("agents.csv", "agent,bus,p_min,p_max,a,b\ns,0,0,99,1,1\nb,17,-0.5,-0.5,0,0\n")
    write("day.csv", "time,b\n2024-01-01 00:00,1\n2024-01-01 01:00,9\n")
    study = {**RANDOM, "network": {"case": "case33bw"}, "agents": {"file": "agents.csv", "profiles": "day.csv"}}
    results = p2pstudy.run(study, figures=False)
    totals = averaged(results, ["volume", "ac_losses", "ac_v_min", "ac_violations"]).mean.iloc[0]
    assert totals["volume"] == 5 and totals.drop("volume").isna().all()
    assert "At 1 of the points the dispatch has no AC power flow" in (results.folder / "summary.md").read_text()


def test_designs_are_compared_net_of_their_losses():
    bilateral = {"market": {"design": "bilateral", "loss_charge": {"policy": "equal", "price": 40}}}
    study = {"extends": "five_bus", "scenarios": {"joint": {}, "bilateral": bilateral}, "baseline": "joint"}
    results = p2pstudy.run(study, figures=False)
    change = results.runs["net_welfare"][1] + results.runs["cost"][0]
    assert change < 0 < results.runs["welfare"][1] - results.runs["welfare"][0]
    assert f"| bilateral | {change:+.2f} |" in (results.folder / "summary.md").read_text()
