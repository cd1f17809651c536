"""Bad input, and the bundled studies as a user runs them."""

import pytest
from matplotlib.figure import Figure

import p2pstudy
from p2pstudy.report.figures.common import NotApplicable
from p2pstudy.report.figures.strategic import FIGURES, _pair
from p2pstudy.study.plan import Plan
from tests.strategic.variants import ADMM, STRATEGIC, STUDY, agents, with_agents, with_slots
from tests.support import clear, cli, refusal, write

SUN = {"13:30": "0,96", "14:00": "0,98", "14:30": "1"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"network.load_factor": [1, 1]}, "network.load_factor has 2 values for 3 slots"),
        ({"market.reactive_price": [0]}, "market.reactive_price has 1 values"),
        ({"market.root_price": [0.1]}, "series.csv  has 3 rows for 1 slots"),
        ({"market.strategic_agent": "pv_861"}, "did you mean pv_860?"),
        ({"market.strategic_agent": "fl_844"}, "is no generator"),
        (STRATEGIC | {"market.strategic_agent": None}, "market.strategic_agent is missing"),
        (STRATEGIC | {"market.offer_cap": 0.05}, "below pv_860's cost of 0.09"),
        ({"agents.series": None}, 'agents.csv:2  profile "sun" is no column of agents.series'),
        ({"network.open_lines": ["832-888"]}, 'bus "890" is on an island of ieee34'),
        ({"network.voltage_limits": [95, 105]}, "it is per unit"),
        ({"network.source_voltage": [1, 24.9, 1]}, "it is per unit"),
        ({"agents.power_factor": 0.9}, "agents.power_factor is not a known key"),
        ({"network.injections": "none"}, "network.injections is not a known key"),
    ],
)
def test_bad_settings(changes, words):
    assert words in refusal(STUDY, changes)


def test_every_fault_of_the_agents_is_told_at_once():
    table = agents()
    faults = [
        (0, "bus", "861", 'bus "861" is not in ieee34'),
        (1, "kind", "battery", 'kind is "battery"'),
        (2, "size", -1, "size is -1"),
        (3, "hours", 2, "hours is for a flexible_load"),
        (4, "size", 500, "replaces 500 of load, but the network has only 418.5"),
        (5, "use_min", 1.1, "use_min is 1.1"),
        (6, "q", 480, "replaces 480 of reactive load, but the network has only 48"),
        (7, "replaces_load", True, "replaces_load is for a flexible_load or buyer, and this is a seller"),
        (9, "phases", "a", 'bus "810" has no phase a; it has b'),
        (10, "connection", "delta", "a delta leg joins two phases"),
    ]
    for row, column, value, _ in faults:
        table.loc[row, column] = value
    message = refusal(STUDY, with_agents(table))
    for row, _, _, words in faults:
        assert f"agents.csv:{row + 2}  {words}" in message


def test_series_out_of_order_and_a_negotiation_without_peers():
    series = write("series.csv", "slot,sun\n0,1\n2,1\n1,1\n")
    assert "series.csv:3  slot is 2 where 1 is due" in refusal(STUDY, {"agents.series": str(series)})
    assert "lack a seller or a buyer" in refusal(STUDY, ADMM | with_agents(agents().query("kind != 'seller'")))


def warnings(changes):
    return " ".join(Plan(STUDY, changes).input_log.warnings)


@pytest.mark.parametrize(
    ("column", "written"), [("hours", "hour"), ("replaces_load", "replace_load"), ("q", "kvar"), ("profile", "series")]
)
def test_a_misspelt_column_does_not_pass_for_a_remark(column, written):
    words = warnings(with_agents(agents().rename(columns={column: written})))
    assert f'"{written}" is only carried into the results; did you mean {column}?' in words


def test_what_would_have_no_effect_is_warned_of():
    assert not warnings(STRATEGIC | with_agents(agents().assign(owner="me", house=1)))
    assert '"p_min" is only carried' in warnings(with_agents(agents().assign(p_min=5)))
    assert "the peers have no buyer" in warnings(with_agents(agents().query("kind != 'buyer'")))
    assert "below the root price of 0.117" in warnings(STRATEGIC | {"market.offer_cap": 0.1})
    series = write("series.csv", "slot,sun,pv_860\n0,1,0\n1,1,0\n2,1,0\n")
    assert 'nothing reads "pv_860"' in warnings({"agents.series": str(series)})


def test_the_load_factor_may_be_a_column():
    series = {"agents.series": str(write("series.csv", "slot,sun,load\n0,0.96,0.9\n1,1,0.9\n2,0.91,0.88\n"))}
    assert "network.load_factor is also the column load" in refusal(STUDY, series)
    assert clear(STUDY, series | {"network.load_factor": None}).runs["cost"] == clear(STUDY).runs["cost"]


def test_an_opendss_feeder_is_named_as_its_script_spells_it():
    pytest.importorskip("opendssdirect")
    script = """new circuit.c basekv=12.47 bus1=Src
    new transformer.T1 phases=3 windings=2 buses=[Src LV] kvs=[12.47 4.16] kvas=[500 500] xhl=2
    new line.L1 bus1=LV bus2=End r1=0.3 x1=0.3 r0=0.6 x0=0.6 length=1
    set voltagebases=[12.47 4.16]"""
    study = {
        "units": {"power": "kW"},
        "network": {"file": write("feeder/master.dss", script), "taps": {"T1": 8}, "ratings": {"L1": 50}},
        "agents": {"file": write("agents.csv", "agent,kind,bus,size,cost\npv,generator,End,3,0.05\n")},
        "market": {"design": "strategic", "root_price": [0.1]},
    }
    point = clear(study)
    assert point.buses.query("bus == 'end'")["ac_v"].to_numpy() == pytest.approx(1.05, abs=1e-3)
    assert point.lines.query("line == 'l1'")["rating"].tolist() == [50] * 3
    assert "network.taps is for every transformer with a regcontrol" in refusal(study, {"network.taps": 8})


def test_the_bundled_studies_draw_every_figure(tmp_path):
    assert cli("figures", "strategic", "--jobs", 1).exit_code == 0
    assert {path.stem for path in tmp_path.glob("outputs/*/figures/strategic-*.png")} == set(FIGURES)


def test_figures_compare_the_scenarios_at_the_same_swept_values():
    study = {"extends": STUDY, "sweep": {"market.mip_time_limit": [1e-4, 60]}}
    scenarios = {"scenarios": {"truthful": {}, "strategic": STRATEGIC}}
    results = p2pstudy.run(study | scenarios, "out", jobs=1, figures=False)
    assert results.runs["status"].tolist() == ["ok", "ok", "not_converged", "ok"]
    assert [row["run"] for row in _pair(results).values()] == results.runs["run"].tolist()[1::2]


def test_figures_of_another_design_are_declined():
    results = p2pstudy.run("flexibility_day", "out", jobs=1, figures=False)
    for plot in FIGURES.values():
        with pytest.raises(NotApplicable):
            plot.draw(results, Figure())


def test_the_screen_covers_every_generator():
    runs = p2pstudy.run("strategic_screen", jobs=1, figures=False).runs.set_index("market.strategic_agent")
    assert set(runs.index) == set(agents().query("kind == 'generator'")["agent"])
    assert (runs["status"] == "ok").all()
    assert list(runs.index[runs["profit_gain"] < 0.01]) == ["pv_828"]


def test_the_day_keeps_the_loads_within_their_energy_limits():
    point = clear("strategic_day")
    assert (point.status, point.runs["ac_violations"]) == ("ok", 0)
    assert point.agents.query("agent == 'fl_844'")["shifted_energy"].abs().max() == pytest.approx(0.4 * 405)


def test_a_price_export_and_a_meter_export_give_the_slots():
    write("sun.csv", "When;PV\n" + "".join(f"17.07.2019 {at};{sun}\n" for at, sun in SUN.items()))
    prices = "".join(f"2019-07-17 {hour}:00,{price}\n" for hour, price in ((12, 99), (13, 114), (14, 117), (15, "-")))
    write("prices.csv", "time,Spot [$/MWh]\n" + prices)
    files = [{"file": "sun.csv", "names": {"sun": "PV"}}, "prices.csv"]
    dated = {"agents.series": files, "market.root_price": "Spot", "network.load_factor": 0.9, "market.first_hour": None}
    by_slot = with_slots([0.96, 0.98, 1], [0.9] * 3, [0.114, 0.117, 0.117]) | {"market.slot_hours": 0.5}
    point = clear(STUDY, dated)
    assert point.runs["cost"] == pytest.approx(clear(STUDY, by_slot).runs["cost"])
    assert point.slots["hour"].tolist() == [13.5, 14, 14.5] and "13:30" in point.slots["time"][0]
    assert "3 slots of 30 min" in "\n".join(Plan(STUDY, dated).describe())
    assert "market.slot_hours" in refusal(STUDY, dated | {"market.slot_hours": 1})
    assert "did you mean Spot" in refusal(STUDY, dated | {"market.root_price": "Spott"})


def test_the_groups_add_up_to_the_agents_and_the_peers_pay_the_usage_revenue():
    point = clear(STUDY, {"market.slot_hours": 0.5})
    groups, by_kind = point.groups.set_index("group"), point.agents.groupby("kind")
    assert groups["surplus"].to_dict() == pytest.approx(by_kind["surplus"].sum().to_dict())
    assert groups["energy"].to_dict() == pytest.approx((by_kind["p"].sum().abs() / 2).to_dict())
    assert groups["charges"][["seller", "buyer"]].sum() == pytest.approx(point.runs["usage_revenue"])
    own = point.agents.query("kind == 'generator'")
    assert groups["charges"]["generator"] == pytest.approx((own["energy_price"] - own["price"]) @ own["p"] / 2)
    assert set(clear(STUDY, with_agents(agents().assign(group=["big", *["small"] * 14]))).groups["group"]) == {
        "big",
        "small",
    }
