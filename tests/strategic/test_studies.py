"""Bad input, and the bundled studies as a user runs them."""

import pytest

import p2pstudy
from p2pstudy.report.figures.strategic import FIGURES
from tests.strategic.variants import ADMM, STRATEGIC, STUDY, agents, with_agents
from tests.support import clear, cli, refusal, write


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"network.load_factor": [1, 1]}, "network.load_factor has 2 values, and market.root_price has 3"),
        ({"market.reactive_price": [0]}, "market.reactive_price has 1 values"),
        ({"market.root_price": [0.1]}, "series.csv  has 3 rows, and market.root_price has 1 slots"),
        ({"market.strategic_agent": "pv_861"}, "did you mean pv_860?"),
        ({"market.strategic_agent": "fl_844"}, "is no generator"),
        (STRATEGIC | {"market.strategic_agent": None}, "market.strategic_agent is missing"),
        (STRATEGIC | {"market.offer_cap": 0.05}, "below pv_860's cost of 0.09"),
        ({"agents.series": None}, 'agents.csv:2  series "sun" is not a column of agents.series'),
        ({"agents.power_factor": 0.9}, "agents.power_factor is not a known key"),
        ({"network.injections": "none"}, "network.injections is not a known key"),
    ],
)
def test_bad_settings(changes, words):
    assert words in refusal(STUDY, changes)


def test_every_fault_of_the_agents_is_told_at_once():
    table = agents()
    faults = [
        (0, "bus", "861", 'bus "861" is not a connected bus of ieee34'),
        (1, "kind", "battery", 'kind is "battery"'),
        (2, "size", -1, "size is -1"),
        (3, "hours", 2, "hours is for a flexible_load"),
        (4, "size", 500, "replaces 500 of load, but the network has only 418.5"),
        (5, "low", 1.1, "low is 1.1"),
        (7, "replaces_load", True, "only a flexible_load or a buyer replaces load"),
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
    assert "series.csv:3  slot is 2 in place of 1" in refusal(STUDY, {"agents.series": str(series)})
    assert "lack a seller or a buyer" in refusal(STUDY, ADMM | with_agents(agents().query("kind != 'seller'")))


def test_the_bundled_studies_draw_every_figure(tmp_path):
    assert cli("figures", "strategic", "--jobs", 1).exit_code == 0
    assert {path.stem for path in tmp_path.glob("outputs/*/figures/strategic-*.png")} == set(FIGURES)


def test_the_screen_covers_every_generator():
    runs = p2pstudy.run("strategic_screen", jobs=1, figures=False).runs.set_index("market.strategic_agent")
    assert set(runs.index) == set(agents().query("kind == 'generator'")["agent"])
    assert (runs["status"] == "ok").all()
    assert list(runs.index[runs["profit_gain"] < 0.01]) == ["pv_828"]


def test_the_day_keeps_the_loads_within_their_energy_limits():
    point = clear("strategic_day")
    assert (point.status, point.runs["ac_violations"]) == ("ok", 0)
    assert point.agents.query("agent == 'fl_844'")["shifted_energy"].abs().max() == pytest.approx(0.4 * 405)
