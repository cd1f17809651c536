"""Profiles for the markets that count slots."""

from p2pstudy.base.frozen import forget
from p2pstudy.base.settings import Units
from p2pstudy.series.settings import Period
from p2pstudy.series.slots import load_series
from tests.readers.support import refused
from tests.series.support import rows
from tests.support import write

STANDARD = {"load": ("market.load_profile", None)}


def load(*texts, **how):
    forget()
    files = [write(f"s{number}.csv", text) for number, text in enumerate(texts)]
    return load_series(files, STANDARD, None, Units(power="MW"), **how)


def test_rows_by_slot_are_factors_unless_a_header_brackets_a_unit():
    series = load("slot,Load,pv_kw,heat [kWh]\n0,1,2,500\n1,3,4,250", slot_hours=0.25)
    assert [series[name].tolist() for name in ("load", "pv_kw", "heat [kWh]")] == [[1, 3], [2, 4], [2, 1]]
    assert series.hours is None


def test_dated_series_in_use_give_the_slots():
    files = rows("2024-06-21", "10:00 10:30", header="time,load"), rows("2024-06-21", "10:00 10:05", header="time,x")
    series = load(*files, in_use=[])
    assert (series.hours, series.times, series.unread) == (0.5, ("2024-06-21 10:00:00", "2024-06-21 10:30:00"), ("x",))
    assert "market.slot_hours is 1, but the series have steps of 30" in refused(lambda: load(files[0], slot_hours=1))


def test_the_networks_own_profile_is_a_factor_and_has_no_unit():
    assert "load is a factor on the network's own powers, but is in kW" in refused(load, "slot,load [kW]\n0,300")


def test_a_price_may_be_negative_and_the_only_series():
    text = "time,spot [ct/kWh]\n2024-06-21 23:00,1\n2024-06-22 00:00,-2\n2024-06-22 01:00,3"
    series = load(text, prices=["spot"], period=Period.model_validate({"from": "2024-06-22"}))
    assert series["spot"].tolist() == [-20, 30] and series.slots == 2
