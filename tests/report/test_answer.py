"""The sentences that open every summary, on markets small enough to work by hand."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import p2pstudy
from p2pstudy.report import terminal_summary
from p2pstudy.report.words import amount, shortened, text_width
from tests.support import CASES, ROOT, cli, write

AGENTS = "agent,bus,p_min,p_max,a,b\nplant,A,0,20,1,20\nmill,B,-8,0,1,50\n"
"""The plant's marginal cost is 20 + p. The mill takes all its 8 MW until the price and the fee pass 42."""


def two_buses(agents=AGENTS, rating=50, r=0, x=1, **study):
    write("grid/buses.csv", "bus,kv\nA,20\nB,20\n")
    write("grid/lines.csv", f"from_bus,to_bus,r_ohm,x_ohm,rating_mva\nA,B,{r},{x},{rating}\n")
    write("agents.csv", agents)
    market = {"design": "bilateral", "fees": {"policy": "unique", "rate": 0}}
    return {"network": {"file": "grid"}, "agents": {"file": "agents.csv"}, "market": market, **study}


def said(study, **overrides):
    """What the terminal shows, on one line. The answer must be in summary.md and on the page as well."""
    results = p2pstudy.run(study, "out", overrides=overrides, figures=False, jobs=1)
    text = terminal_summary(results)
    written = Path("out/summary.md").read_text("utf-8").replace("\\", "").replace("**", "")
    page = (
        re.sub("</?strong>", "", Path("out/report.html").read_text("utf-8")).replace("&#39;", "'").replace("&#34;", '"')
    )
    for finding in text.split("\n\n")[1].removeprefix("- ").split("\n- "):
        assert " ".join(finding.split()) in written and " ".join(finding.split()) in page
    return " ".join(text.split())


def test_one_point_says_who_pays_and_that_the_grid_holds():
    text = said(two_buses(), **{"market.fees.rate": 4})
    assert "1 point solved. Amounts are per hour." in text and " ok" not in text
    assert "come to 32.0 EUR: buyers pay 16.0 EUR (2.00 EUR/MWh) and sellers pay 16.0 EUR (2.00 EUR/MWh)." in text
    assert "The grid holds: a full AC power flow breaks no limit. The most loaded line, A-B, carries 16 %" in text


def test_a_sweep_is_told_between_its_ends_with_its_cost_in_welfare():
    text = said(two_buses(rating=6, sweep={"market.fees.rate": [22, 0, 20]}))
    # At a fee of 22 they trade 4 MW. Their surplus falls from 32 and 144 to 8 each, and the fees bring 88.
    assert "As rate goes from 0 to 22 EUR/MWh, buyers lose 136 EUR (17.0 EUR/MWh) and sellers lose 24.0 EUR" in text
    assert "fees and charges go from 0 to 88.0 EUR. Welfare falls by 72.0 EUR (41 %)." in text
    assert "does not hold at 1 of 3 points" in text and "A-B, carries 133 % of its rating (rate 0)." in text
    assert "Every limit is kept with rate 20 to 22." in text


def test_an_agent_that_changes_group_takes_no_gain_along():
    table = "agent,bus,p_min,p_max,a,b,kind\nplant,A,0,20,1,20,plant\nmill,B,-4,0,1,50,old\nshop,B,-4,0,1,50,{}\n"
    write("changed.csv", table.format("new"))
    study = two_buses(table.format("old"), scenarios={"before": {}, "after": {"agents.file": "changed.csv"}})
    assert "Under after, against before, no group gains or loses." in said(study)


def test_groups_that_fare_alike_are_not_passed_over():
    buyers = "".join(f"mill_{phase},B,-2,0,1,50,{phase}\n" for phase in "abcd")
    study = two_buses(f"agent,bus,p_min,p_max,a,b,group\nplant,A,0,20,1,20,plant\n{buyers}")
    text = said(study | {"sweep": {"market.fees.rate": [0, 4]}})
    assert text.count("agents lose 8.00 EUR (4.00 EUR/MWh)") == 2 and "2 more groups together lose 16.0 EUR" in text


def test_where_only_charges_move_the_answer_opens_with_the_widest_gap_between_levels():
    text = said("five_bus")
    agents = p2pstudy.load("out").agents.query("scenario == 'individual'")
    by_level = agents.assign(p=agents["p"].abs()).groupby(agents["operator"] == "tso")[["loss_charge", "p"]].sum()
    feeder, transmission = by_level["loss_charge"] / by_level["p"]
    assert f"- Per MWh, feeder buyers pay up to {feeder / transmission:.1f} times what transmission agents pay" in text
    assert f"to {by_level['loss_charge'].iloc[0]:.1f} EUR (0.413 to {feeder:.2f} EUR/MWh)" in text
    assert "None of this changes welfare." in text


def test_failed_points_are_not_compared_and_not_counted_as_holding():
    study = {"extends": "five_bus", "scenarios": None, "baseline": None, "output": None}
    text = said(study | {"sweep": {"network.rating_factor": [0.1, 1]}})
    assert "2 points, of which 1 infeasible and 1 solved." in text
    assert "With rating_factor 1, fees and charges come to 52.9 EUR" in text
    assert "The grid holds at the one solved point" in text
    text = said(study, **{"network.rating_factor": 0.1})
    assert "Who pays is not known: no point was solved." in text and "Whether the grid holds is not known" in text


def test_a_time_series_is_added_up_by_the_users_groups_in_the_studys_units():
    write("day.csv", "time,mill\n2024-01-01 00:00,1\n2024-01-01 00:30,0.5\n")
    agents = "agent,bus,p_min,p_max,a,b,group\nplant,A,0,20,1,20,farms\nmill,B,-8,0,1,50,industry\n"
    scenarios = {"free": {}, "fee": {"market.fees.rate": 4}}
    study = two_buses(agents, scenarios=scenarios, baseline="free", units={"power": "kW", "money": "cent"})
    text = said(study, **{"agents.profiles": "day.csv"})
    assert "Amounts are totals over 2 time steps (1 h)." in text
    assert "Under fee, against free, industry agents lose 24.0 cent (4.00 cent/kWh)" in text  # on 6 kWh
    assert "Welfare does not change." in text


def test_seeds_are_compared_in_pairs():
    study = {
        "network": {"case": "case9"},
        "agents": {"random": {"sellers": 2, "buyers": 2}},
        "market": {"design": "bilateral", "fees": {"policy": "unique", "rate": 0}},
        "sweep": {"market.fees.rate": [0, 30], "seed": [0, 1, 2]},
    }
    text, runs = said(study), p2pstudy.load("out").runs
    loss = runs["welfare"][:3].to_numpy() - runs["welfare"][3:].to_numpy()
    margin = 4.302653 * loss.std(ddof=1) / np.sqrt(3)
    assert "means over 3 seeds" in text and f"falls by {amount(loss.mean())} +- {amount(margin, digits=2)} EUR" in text


def test_reactive_flow_is_named_as_the_cause_and_needs_no_detail_table():
    study = two_buses("agent,bus,p_min,p_max,a,b,q\nplant,A,0,20,1,20,0\nmill,B,-8,-8,0,0,-6\n", rating=9, x=4)
    text = said(study, **{"output.tables": ["runs"], "network.voltage_limits": [0.95, 1.05]})
    assert "The grid does not hold: a full AC power flow breaks 2 limits. The worst line, A-B, carries" in text
    assert "The cause is reactive flow, which the market's own grid model misses" in text
    voltage = np.sqrt(0.44 + np.sqrt(0.44**2 - 0.01))  # v^4 - (1 - 2 q x) v^2 + (s x)^2 = 0
    assert f"The worst bus, B, is at {voltage:.3f} pu, below its limit of 0.95." in text


def test_a_dispatch_without_a_power_flow_and_a_grid_without_limits_get_no_verdict():
    assert "cannot be shown to hold: no AC power flow is found for the dispatch" in said(two_buses(x=100))
    assert "cannot be judged: it has no ratings and no voltage limits" in said(two_buses(rating=""))


def test_a_baseline_across_designs_is_refused_where_only_one_pays_for_something():
    scenarios = {"bilateral": {}, "joint": {"market.design": "joint"}}
    study = two_buses(scenarios=scenarios, baseline="bilateral")
    assert "Welfare does not change." in said(study)
    write("grid/loads.csv", "bus,p_mw\nB,5\n")
    text = said(study)
    assert "neither welfare nor gains are compared, since only the joint market pays for the network's own" in text
    assert "lose" not in text.split("Against bilateral")[1] and "100" not in text
    study = two_buses(r=1, scenarios=scenarios, baseline="bilateral")
    assert "only the joint market pays for losses" in said(study, **{"network.injections": "none"})


def test_a_community_is_set_against_no_trading_and_its_limits_are_counted_in_hours():
    text = said(CASES / "community_by_hand/study.yaml", **{"network.voltage_limits": [0.9, 1.005]})
    runs = p2pstudy.load("out").runs.iloc[0]
    # The case's own values: bills of 1.936 without trading, a saving of 0.947, fees of 0.163, and 1.008 pu.
    assert (
        "The households save 0.947 EUR (49 % of their bills) against no trading, and the operator gains 0.163" in text
    )
    assert f"breaks a limit in {runs['violation_hours']:g} of {runs['period_hours']:g} hours" in text
    assert re.search(r"is at 1\.008 pu, above its limit of 1\.005 \(\d{4}-", text)


def test_pricing_rules_share_one_saving_in_different_ways():
    study = {"extends": str(CASES / "community_by_hand/study.yaml")}
    text = said(study | {"sweep": {"market.pricing": ["marginal", "mid_market"]}})
    assert "In each of the 2 cases, the households save 0.947 EUR" in text and "Highest" not in text
    groups = p2pstudy.load("out").groups
    for rule, mean in (groups["saving"] / groups["agents"]).groupby(groups["market.pricing"]).max().items():
        assert re.search(rf"With pricing {rule}, [^-]*the average household saves {amount(mean)} EUR", text)
    assert "Nothing is traded; the households save nothing" in said(study, **{"market.trading": False})


def test_a_flexibility_markets_saving_is_qualified_by_the_energy_never_consumed():
    text = said("flexibility_day")
    runs = p2pstudy.load("out").runs.iloc[0]
    assert f"Consumers take {amount(runs['baseline_energy'] - runs['energy'])} MWh" in text
    assert f"and {amount(runs['cost_at_equal_energy'])} at equal energy" in text


def test_a_strategic_generator_is_named_with_its_gain_and_the_feeder_with_its_unbalance():
    text = said("strategic_feeder", **{"market.offers": "strategic"})
    runs = p2pstudy.load("out").runs.iloc[0]
    assert f"The generator pv_860 earns {amount(runs['strategic_profit'] - runs['truthful_profit'])} $ more" in text
    assert f"Voltage unbalance reaches {100 * runs['ac_max_unbalance']:.2f} % at bus" in text


def test_filled_gaps_are_said_in_the_answer():
    write("day.csv", "time,mill\n2024-01-01 00:00,1\n2024-01-01 01:00,\n2024-01-01 02:00,0.5\n")
    text = said(two_buses(), **{"agents.profiles": [{"file": "day.csv", "gaps": "interpolate"}]})
    assert "The totals rest partly on filled gaps: day.csv: 1 value was missing" in text


def test_a_folder_of_format_1_gets_the_same_answer_as_a_new_run():
    shutil.copytree(ROOT / "tests/released/format_1", "old")
    assert "groups" not in json.loads(Path("old/results/manifest.json").read_text())["tables"]
    old = terminal_summary(p2pstudy.load("old/results"))
    new = cli("run", "old/study.yaml", "--no-figures", "--jobs", 1).stdout

    def findings(text):
        return [one for one in text.split("\n\n")[1].split("\n- ") if "Gini" not in one]

    assert findings(old) == findings(new) and "EUR/MWh" in findings(old)[0]


def test_headings_are_words_and_the_key_gives_their_columns():
    text = said(two_buses(), **{"output.summary": ["ac_v_min", "ac_max_loading"]})
    assert "ac_v_min" not in text and " 16.00 " in text
    assert "| lowest voltage | ac_v_min | Lowest voltage" in Path("out/summary.md").read_text()


def test_the_page_opens_with_the_answer_and_maps_the_worst_point():
    study = two_buses(rating=6, scenarios={"fee": {"market.fees.rate": 22}, "<i>free</i>": {}})
    page = (p2pstudy.run(study, jobs=1).folder / "report.html").read_text()
    marks = ["The grid does not hold", 'alt="Who pays"', "<svg", "<table"]
    assert sorted(marks, key=page.index) == marks
    assert '<g class="over"><title>Line A-B: 133 % of its rating</title>' in page and "<title>Bus B: 1.000 pu" in page
    assert "at the worst point: &lt;i&gt;free&lt;/i&gt;" in page and "<i>" not in page


@pytest.mark.parametrize(("value", "words"), [(0.04567, "0.0457"), (9.996, "10.0"), (-1234.5, "-1,234"), (0, "0")])
def test_amounts_have_three_digits(value, words):
    assert amount(value) == words


def test_shortened_names_fit_and_stay_distinct():
    names = [f"{'a long name ' * 4}{number}{' of a scenario' * 3}" for number in range(3)] + ["无费用" * 12, "short"]
    short = shortened(names, 30)
    assert len(set(short)) == 5 and short[-1] == "short" and max(map(text_width, short)) <= 34
