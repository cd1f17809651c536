"""The one reader of agent tables, on a design's declared columns."""

import numpy as np
import pytest

from p2pstudy.agents.table import AgentColumn, AgentColumns, read_agents
from p2pstudy.base.columns import ENERGY, POWER, PRICE
from p2pstudy.base.input_log import recording
from p2pstudy.base.settings import Units
from p2pstudy.base.tables.rules import POSITIVE
from p2pstudy.base.tables.units import COST_SLOPE, measure, split_unit
from tests.readers.support import network_in, refused, small_study
from tests.support import write

PLANTS = AgentColumns(
    (AgentColumn("p_max", unit=POWER), AgentColumn("a", default=0.0, unit=COST_SLOPE), AgentColumn("b", unit=PRICE))
)
HOMES = AgentColumns(
    (
        AgentColumn("kind", "choice", "load", choices=("load", "battery")),
        AgentColumn(
            "energy", default=np.nan, rule=POSITIVE, unit=ENERGY, only_for=("battery",), needed_for=("battery",)
        ),
        AgentColumn("group", "name", "", groups=True, per_agent=True),
        AgentColumn("price", "number or series", np.nan, unit=PRICE, per_agent=True),
    ),
    others="refuse",
    several_rows=True,
)


def read(text, declared=PLANTS, power="MW", grid=None):
    with read_agents(write("t.csv", text), declared, Units(power=power), grid) as rows:
        return rows


def homes(text):
    small_study()
    return read(f"agent,bus,kind,energy,group,price\n{text}", HOMES, "kW", network_in("grid").grid)


def test_rows_of_one_agent_share_what_one_of_them_says():
    rows = homes("b,3,,,,\na,2,,,,0.3\nb,3,Battery,5,farms,spot\nc,2,,,,")
    assert (rows.owner.tolist(), rows.first_row.tolist(), rows.bus.tolist()) == ([0, 1, 0, 2], [0, 1, 3], [2, 1, 2, 1])
    assert rows["group"].tolist() == ["farms", "", "farms", ""]
    assert rows.series["price"].tolist() == ["spot", "", "spot", ""]
    np.testing.assert_array_equal(rows["price"], [np.nan, 0.3, np.nan, np.nan])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,2,,,,\na,3,,,,", 't.csv:3  agent "a" has bus "3", but "2" on line 2'),
        ("a,2,,,,0.3\na,2,,,,spot", 'agent "a" has price "spot", but "0.3" on line 2'),
        ("a,2,,,,day\na,2,,,,night", 'agent "a" has price "night", but "day" on line 2'),
        ("a,2,battery,,,", "t.csv:2  a battery needs energy"),
        ("a,2,load,4,,", "energy is for a battery, and this is a load"),
        ("a,2,battery,0,,", "energy is 0; it must be above 0"),
        ("a,9,,,,", 'bus "9" is not in'),
        ("", "has no rows"),
    ],
)
def test_faults_are_named(text, words):
    assert words in refused(homes, text)


@pytest.mark.parametrize(
    ("header", "power", "values"),
    [
        ("p_max [kW],a,b", "kW", [2, 3, 4]),
        ("P max (MW),a,b [EUR/MWh]", "MW", [2, 3, 4]),
        ("p_max_kw,a [EUR/kW²h],b in ct/kWh", "MW", [0.002, 3e6, 40]),
        ("p_max [W],a [€/MWh/MW],b [€/MWh]", "kW", [0.002, 3e-6, 0.004]),
    ],
)
def test_a_unit_in_a_header_is_converted(header, power, values):
    rows = read(f"agent,{header}\ng,2,3,4", power=power)
    assert [rows[name][0] for name in ("p_max", "a", "b")] == pytest.approx(values, rel=1e-12)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("p_max [kW],a,b", "has p_max in kW, but units.power is MW, and no header gives the unit of a and b"),
        ("p_max [kWh],a,b", "has p_max in kWh, but this study takes it in MW"),
        ("p_max [hp],a,b", "has p_max in hp, but this study takes it in MW"),
        ("p_max,a,b [USD/MWh]", "has b in USD/MWh, but this study takes it in EUR/MWh"),
    ],
)
def test_a_unit_that_is_not_the_studys_is_named(header, words):
    assert words in refused(read, f"agent,{header}\ng,2,3,4")


@pytest.mark.parametrize(
    ("header", "name", "size"),
    [
        ("Energy (kWh)", "Energy", 1e-3),
        ("Wirkleistung in kW", "Wirkleistung", 1e-3),
        ("KWH/hh (per half hour)", "(per half hour)", 1e-3),
        ("energy(kWh/hh)", "energy", 1e-3),
        ("Deutschland/Luxemburg [€/MWh] Originalauflösungen", "Deutschland/Luxemburg Originalauflösungen", 1),
        ("price_eur_per_mwh", "price", 1),
        ("Agile Import price (p/kWh)", "Agile Import price", 10),
        ("net / kWh", "net", 1e-3),
        ("house W", "house W", None),
        ("power_W", "power", 1e-6),
        ("ConsumptionKWh", "Consumption", 1e-3),
        ("HLS_A_11.0", "HLS_A_11.0", None),
    ],
)
def test_headers_and_their_units(header, name, size):
    bare, unit = split_unit(header)
    assert (bare, measure(unit) and measure(unit).size) == (name, size and pytest.approx(size))


@pytest.mark.parametrize(
    ("labels", "alike"),
    [
        (("South", "south"), True),
        (("no PV", "no  PV"), True),
        (("zone 1", "Zone_1"), True),
        (("\uff21\uff11", "A1"), True),
        (("A+", "A-"), False),
        (("1-12", "11-2"), False),
    ],
)
def test_labels_that_are_nearly_alike_are_warned_of(labels, alike):
    with recording() as log:
        read("agent,p_max,b,group\n" + "".join(f"g{row},1,1,{label}\n" for row, label in enumerate(labels)))
    assert ["differ only in case" in warning for warning in log.warnings] == [True] * alike


@pytest.mark.parametrize("at", range(4))
@pytest.mark.parametrize("label", ["Grand Total", "Summe", "合计", "all plants"])
@pytest.mark.parametrize("costs", ["6,90", "2,30"], ids=["summed", "averaged"])
def test_a_row_of_sums_is_found_wherever_it_stands(at, label, costs):
    rows = ["g1,4,1,20", "g2,3.5,2.5,45", "g3,1,2.5,25"]
    text = "\n".join(["agent,p_max,a,b", *rows[:at], f"{label},8.5,{costs}", *rows[at:]])
    if label == "all plants":
        with recording() as log:
            read(text)
        assert f'line {at + 2} ("all plants") is the sum of the other rows in p_max' in "".join(log.warnings)
    else:
        assert f"t.csv:{at + 2}  looks like a row of totals" in refused(read, text)


def test_a_subtotal_is_refused_and_a_chance_sum_is_not_mentioned():
    assert "t.csv:4  looks like" in refused(read, "agent,p_max,b\na,1,7\nb,2,9\nNorth total,3,8\nc,5,4")
    with recording() as log:
        read("agent,p_max,b\na,1,7\nb,2,9\nc,3,11")
    assert not log.warnings


def test_a_remark_about_a_total_is_not_one():
    assert len(read("agent,p_max,b,note\na,1,7,\nb,2,9,\nc,3,11,total of two roofs")) == 3
