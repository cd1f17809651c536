"""Users' own feeders: what the market reports on them, and what it says of them beforehand."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import p2pstudy
from p2pstudy.markets.strategic.settlement import PARTS
from p2pstudy.report.figures.strategic import FIGURES
from p2pstudy.study.plan import Plan
from tests.strategic.variants import STRATEGIC, STUDY, of
from tests.support import clear, refusal, write
from tests.three_phase.services import DELTA, HIGH_LEG, engine_for, script

CASE33 = {"case": "case33bw"}


def study(network, *agents, unit="kW", **market):
    table = write("agents.csv", "\n".join(["agent,kind,bus,size,cost,connection", *agents]))
    return {
        "units": {"power": unit},
        "network": network,
        "agents": {"file": table},
        "market": {"design": "strategic", "root_price": [0.1], **market},
    }


def test_an_ungrounded_bus_takes_delta_agents_and_has_no_price_to_ground():
    network = {"file": script(DELTA), "voltage_limits": [0.95, 1.015]}
    message = refusal(study(network, "pv,generator,end,1,0,", "shop,buyer,low,20,0.2,"))
    assert 'agents.csv:3  is wye, but bus "low" has no path to ground; give it connection: delta' in message
    own = study(network, "pv,generator,low,800,0.01,delta", strategic_agent="pv")
    point = clear(own)
    assert of(point, "pv", "price") == pytest.approx(0.01)
    assert point.buses.query("bus == 'low'")[["price", *PARTS]].isna().all(axis=None)
    assert point.buses.query("bus != 'low'")["price"].between(0, 0.2).all()
    results = p2pstudy.run(own | {"scenarios": {"truthful": {}, "strategic": STRATEGIC}}, "out", jobs=1, figures=False)
    for name in ("strategic-6", "strategic-7"):
        FIGURES[name].draw(results, figure := Figure())
        assert all(np.abs(ax.get_ylim()).max() < 1 for ax in figure.axes)


def test_a_high_leg_is_within_ordinary_limits_and_its_winding_within_its_rating():
    path = script(HIGH_LEG)
    point = clear(study({"file": path, "voltage_limits": [0.95, 1.05]}, "pv,generator,low,0,0,delta"))
    assert (point.status, point.runs["ac_violations"]) == ("ok", 0)
    engine = engine_for(path)
    engine.Solution.Solve()
    engine.Circuit.SetActiveElement("transformer.two")
    loading = point.lines.query("line == 'two' and phase == 'c'")["ac_loading"].item()
    assert loading == pytest.approx(engine.CktElement.CurrentsMagAng()[-2] / (25 / 0.24), rel=0.03)


def test_losses_are_those_of_the_branches_as_in_pandapower():
    import pandapower as pp
    import pandapower.networks

    net = pandapower.networks.case33bw()
    pp.create_shunt(net, 10, q_mvar=-0.2, p_mw=0.1)
    pp.create_ward(net, 20, 0.1, 0.02, 0.3, 0.1)
    pp.to_json(net, "net.json")
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    point, losses = clear(study({"file": "net.json"}, "pv,generator,5,0,0,", unit="MW")), net.res_line["pl_mw"].sum()
    assert point.status == "ok"
    assert [point.runs["ac_losses"], point.runs["losses"], *point.slots["ac_losses"]] == pytest.approx([losses] * 3)
    assert point.slots["fixed_load"].item() == pytest.approx(net.res_ext_grid["p_mw"].sum() - losses)
    assert point.runs["cost"] == pytest.approx(0.1 * net.res_ext_grid["p_mw"].sum())


def test_linear_losses_far_from_the_ac_ones_are_pointed_out():
    point = clear(study(CASE33 | {"load_factor": 0.2}, "dear,generator,5,3000,0.5,"))
    assert point.runs["losses"] < 0 < point.runs["ac_losses"] and point.runs["voltage_error"] < 0.02
    assert point.status == "ok" and "has losses of -" in point.message and "are rough" in point.message
    assert not clear(STUDY).message


@pytest.mark.parametrize("root_price", [[0.035, 0.151], [0.1]])
def test_a_generator_that_can_earn_nothing_is_no_numerical_trouble(root_price):
    agents = "own,generator,low,160,0,delta", "rival,generator,low,800,0,delta"  # the rival alone fills the transformer
    point = clear(study({"file": script(DELTA)}, *agents, root_price=root_price, strategic_agent="own"), STRATEGIC)
    assert point.status == "ok" and "trouble" not in point.message
    assert point.runs["strategic_profit"] == pytest.approx(0, abs=1e-9)


def test_check_tells_the_shape_the_base_case_and_the_sizes():
    own = study(CASE33, "pv,seller,17,30,0.05,", "home,buyer,16,20,0.2,")
    text = "\n".join(Plan(own).describe())
    published = "losses 202.68 kW, voltages 0.91309 (bus 17"
    assert all(words in text for words in ("radial", "Unrated branches: 32", published, "sell 30 kW and buy 20 kW"))
    assert "meshed, with 5 loops" in "\n".join(Plan(own, {"network.close_lines": "all"}).describe())
    assert "does not converge" in "\n".join(Plan(own, {"network.load_factor": 9}).describe())
    text = "\n".join(Plan(study({"file": script(HIGH_LEG)}, "pv,generator,end,1,0,")).describe())
    assert "radial" in text and "high leg: 1 (low)" in text


@pytest.mark.parametrize("unit", ["kW", "MW"])
def test_kilowatts_read_as_megawatts_are_warned_of(unit):
    for network, agent in (CASE33, "pv,generator,17,20,0,"), ({"file": script(DELTA)}, "pv,generator,low,100,0,delta"):
        for _ in range(2):  # the second time from memory
            warnings = " ".join(Plan(study(network, agent, unit=unit)).input_log.warnings)
            assert ("set units.power to kW" in warnings) == ("too large" in warnings) == (unit == "MW")
