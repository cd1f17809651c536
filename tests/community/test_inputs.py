"""Bad input is refused with its place and a remedy."""

import pytest

from p2pstudy.study.plan import Plan
from tests.community.support import street
from tests.support import refusal, write

TWO = "agent,bus\nA,a\nB,c\n"
DEVICES = "agent,bus,kind,size,energy,efficiency,profile,group,import_price\nA,a,,,,,,x,\nB,c,,,,,,,\n"
SERIES = {"A": [-2, 1, 0.4], "B": [0.3, 0.5, 0.4], "spot": [0.2, -0.1, 0.3]}


@pytest.mark.parametrize(
    "row,words",
    [
        ("A,a,battery,3,,,,,", "a battery needs energy"),
        ("A,a,battery,,5,,,,", "a battery needs size"),
        ("A,a,battery,0,5,,,,", "a battery's size is its power"),
        ("A,a,battery,3,0,,,,", "energy is 0; it must be above 0"),
        ("A,a,battery,3,5,95,,,", "efficiency is 95; it must be above 0 and at most 1"),
        ("A,a,load,1,5,,,,", "energy is for a battery"),
        ("A,a,heat pump,1,,,,,", "it must be load, generator or battery"),
        ("A,a,generator,-3,,,B,,", "size is -3; it cannot be negative"),
        ("A,b,generator,1,,,B,,", 'agent "A" has bus "b", but "a" on line 2'),
        ("A,a,generator,1,,,B,y,", 'agent "A" has group "y", but "x" on line 2'),
        ("A,a,generator,1,,,sun,,", '"sun"'),
        ("C,a,,,,,,,", "with no profile, its series is the one with the agent's name"),
        ("B,c,,,,,,,sopt", "did you mean spot?"),
        ("B,d,,,,,,,", 'bus "d" is not in'),
    ],
)
def test_a_bad_device_is_refused_on_its_line(row, words):
    message = refusal(street(f"{DEVICES}{row}\n", SERIES))
    assert "homes.csv:4" in message and words in message


@pytest.mark.parametrize(
    "keys,words",
    [
        ({"tariff": {"import_price": "sopt"}}, ["market.tariff.import_price", "did you mean spot?"]),
        ({"fees": {"policy": "unique", "rate": "spot"}}, ["market.fees.rate", "-0.1 at 2024-06-21 11:00"]),
        ({"fees": {"policy": "unique", "rate": -1}}, ["market.fees.rate", "cannot be negative"]),
        ({"fees": {"policy": "zonal", "rate": 1}}, ["market.fees.policy", "have no zone"]),
        ({"pricing": "supply_demand_ratio", "tariff": {"export_price": "spot"}}, ["market.pricing", "11:00"]),
        ({"violation_charge": {"scheme": "causal"}}, ["market.violation_charge.limits", "has no such limits"]),
        ({"network": {"injections": "agents"}}, ["network.injections", "background or none"]),
        ({"agents": {"period": {"from": "2024-06-20", "to": "2024-06-21"}}}, ["agents.period", "2024-06-21"]),
    ],
)
def test_a_bad_setting_is_refused_by_its_key(keys, words):
    message = refusal(street(TWO, SERIES, **keys))
    assert [word for word in words if word not in message] == [], message


def test_prices_must_cover_the_meters():
    study = street(TWO, SERIES, tariff={"import_price": "short"})
    prices = write("prices.csv", "time,short\n2024-06-21 10:00,0.3\n2024-06-21 11:00,0.3\n")
    study["agents"]["series"] = [study["agents"]["series"], prices]
    assert "prices.csv" in refusal(study) and "12:00" in refusal(study)


@pytest.mark.parametrize("network", [{}, {"line_rating": 40}], ids=["no power flow", "overloaded"])
def test_meters_in_wh_that_are_read_as_kw_are_refused_until_the_unit_is_given(network):
    readings = {"A": [40, 55, 70], "B": [35, 30, 45]} if network else {"A": [400, 250, 900], "B": [300, 500, 400]}
    study = street(TWO, readings, network)
    assert "agents.series looks like Wh or W read as kW" in refusal(study) and "unit: Wh" in refusal(study)
    study["agents"]["series"] = {"file": study["agents"]["series"], "unit": "Wh"}
    assert Plan(study).task(0).inputs.meters.active.max() < 1


@pytest.mark.parametrize(
    "homes,keys,words",
    [
        (TWO, {"tariff": {"import_price": "cents"}}, "A pays the retailer 9 EUR/kWh on average; if that is in cents"),
        (TWO, {"tariff": {"export_price": 8}}, "A gets from the retailer 8 EUR/kWh"),
        (TWO, {"fees": {"policy": "unique", "rate": 5}}, "the least fee on a trade is 5 EUR/kWh"),
        ("agent,bus,import_price\nA,a,\nB,c,30\n", {}, "B pays the retailer 30 EUR/kWh"),
        ("agent,bus,import_markup\nA,a,\nB,c,0.1\n", {}, "import_markup is the market's alone"),
        ("agent,bus,kind\nA,a,generator\nB,c,\n", {}, "the series A of a generator is mostly below 0"),
        ("agent,bus,profile,size\nA,a,roof,6\nB,c,,2\n", {}, "already powers or energies, for A;"),
        (TWO + "B,c\n", {}, "lists one meter twice for B"),
    ],
)
def test_what_is_probably_a_slip_is_warned_of(homes, keys, words):
    series = SERIES | {"cents": [8, 9, 10], "roof [kW]": [1, 2, 3]}
    assert words in " ".join(Plan(street(homes, series, **keys)).input_log.warnings)


def test_a_network_s_own_loads_are_warned_of_until_the_study_says_what_they_are():
    study = street(TWO, SERIES, tariff={"import_price": "spot"})
    write(study["network"]["file"] / "loads.csv", "bus,p_mw,q_mvar\nb,0.02,0\n")
    assert "has 20 kW of loads of its own" in " ".join(Plan(study).input_log.warnings)
    kept, dropped = (Plan(study, {"network.injections": role}) for role in ("background", "none"))
    assert not kept.input_log.warnings and not dropped.input_log.warnings
    assert [plan.task(0).inputs.connections.background.sum() for plan in (kept, dropped)] == pytest.approx([-20, 0])


def test_a_size_and_its_series_cannot_both_have_a_unit():
    assert "homes.csv:2" in refusal(street("agent,bus,size [W]\nA,a,2000\n", {"A [kW]": [1, 2]}))


def test_a_meter_that_no_household_uses_is_warned_of():
    assert not Plan(street(TWO, SERIES, tariff={"import_price": "spot"})).input_log.warnings
    study = street(TWO, SERIES)
    assert "no household uses spot of series.csv" in " ".join(Plan(study).input_log.warnings)
    rows = "".join(f"{meter},2024-06-21 {hour}:00,1\n" for meter in "ABC" for hour in (10, 11))
    study["agents"]["series"] = {
        "file": write("long.csv", f"id,time,kWh\n{rows}"),
        "id": "id",
        "value": "kWh",
        "unit": "kWh",
    }
    assert "no household uses C of long.csv" in " ".join(Plan(study).input_log.warnings)
