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


def test_prices_per_mwh_in_a_study_in_kw_are_warned_of():
    plan = Plan(street(TWO, SERIES | {"spot": [80, 95, 70]}, tariff={"import_price": "spot"}))
    assert any("per MWh or in cents" in warning for warning in plan.input_log.warnings)
