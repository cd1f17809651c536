"""Clocks, steps, cover and gaps: the right values, or a message that names the cause."""

from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900
from pydantic import ValidationError

from p2pstudy.series.reader import series_in
from p2pstudy.series.settings import SeriesFile
from tests.readers.support import refused
from tests.series.support import as_large, entry, read, rows

DAY, SPRING, AUTUMN = "2024-06-21", "2024-03-31", "2024-10-27"
HALF_HOURS = " ".join(f"{hour}:{minute}" for hour in range(24) for minute in ("00", "30"))
BERLIN = {"timezone": "Europe/Berlin"}


@pytest.fixture(autouse=True, params=["small", "large"])
def either_reader(request, monkeypatch):
    if request.param == "large":
        as_large(monkeypatch)


def values(text, **keys):
    return read(entry(text, **keys))[0]["a"].tolist()


def refusal(*entries, **how):
    return refused(lambda: read(*entries, **how))


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (rows(DAY, "10:00 10:30", header="time,a [kWh]"), {}, [2, 4]),
        (rows(DAY, "10:00 10:30", header="time,a (MW)"), {}, [1000, 2000]),
        (rows(DAY, "10:00 10:15"), {"unit": "Wh"}, [0.004, 0.008]),
        (f"time,a\n,kWh\n{DAY} 10:00,1\n{DAY} 10:30,2", {}, [2, 4]),
        (f"Einheit;kWh\nZeit;a\n{DAY} 10:00;1,5\n{DAY} 10:30;2", {}, [3, 4]),
        ("Lastgang (kWh)\n" + rows(DAY, "10:00 10:30"), {}, [2, 4]),
        ("A plant of 3 MW\n" + rows(DAY, "10:00 10:30"), {}, [1, 2]),
        (f"time,b,Maß,a,Maß\n{DAY} 10:00,1,MW,1,kWh\n{DAY} 10:30,1,MW,2,kWh", {}, [2, 4]),
        (f'Date (GMT+1),a\n,"Power (MW, net)"\n{DAY} 10:00,1', {}, [1000]),
        (f"Customer,Jane\n,a (MW)\n{DAY} 10:00,1", {}, [1000]),
        (f"time,a,Unit\n{DAY} 10:00,1,kWh\n{DAY} 10:30,2,kWh", {}, [2, 4]),
        (f"time,a [kWh]\n{DAY} 10:00 - 11:00,4\n{DAY} 11:00 - 11:30,1", {}, [4, 4, 2]),
        (f"time;a\n{DAY} 10:00;1,234\n{DAY} 11:00;1.234", {"decimal": "comma"}, [1.234, 1234]),
        (f"time,a\n{DAY} 10:00,1,\n\n{DAY} 11:00,2,\n", {}, [1, 2]),
        (f"time,a\n\n{DAY} 10:00, 1\n,\n{DAY} 11:00,2\n\n", {}, [1, 2]),
        (rows(DAY, "10:00 11:00 13:00", [1, 2, 6]), {"gaps": "interpolate"}, [1, 2, 4, 6]),
        (rows(DAY, "10:00 11:00 12:00 13:00", [1, "n/e", "Null", "-"]), {"gaps": "zero"}, [1, 0, 0, 0]),
        (rows(SPRING, "01:00 02:00 03:00", [1, "", 3]), BERLIN, [1, 3]),
        (rows(AUTUMN, "01:00 02:00 02:00 03:00", [1, 2, 2, 3]), BERLIN, [1, 2, 2, 3]),
        (rows(AUTUMN, "01:30 02:00 02:00 02:30 02:30 03:00"), BERLIN, [1, 2, 4, 3, 5, 6]),
        (rows(AUTUMN, "02:00 02:30 02:00 02:30 03:00"), BERLIN, [1, 2, 3, 4, 5]),
        (rows(DAY, "23:00 23:30 00:00"), {"stamps": "end"}, [1, 2, 3]),
        ("time,a [kWh]\n2024-03-30,24\n2024-03-31,46\n2024-04-01,72", BERLIN, [1] * 24 + [2] * 23 + [3] * 24),
        (f"m,day,0:00 [kWh],12:00 [kWh]\na,{DAY},12,24", {"id": "m"}, [1, 2]),
        (f"m,kind,time,v\na,x,{DAY} 10:00,1\na,y,{DAY} 10:00,2", {"id": ["m", "kind"], "names": {"a": "a y"}}, [2]),
    ],
)
def test_what_is_read(text, keys, expected):
    assert values(text, **keys) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (
            rows(DAY, "10:00 10:30 12:00"),
            {},
            "t.csv:4  a has steps of 30 minutes, but a gap for 1 hour from 2024-06-21 11:00",
        ),
        (rows(DAY, "10:00 11:00", [1, "-"]), {}, "t.csv:3  a is empty for 1 hour"),
        (rows(DAY, "10:00 11:00", [1, "5 kW"]), {"gaps": "zero"}, 't.csv:3  a is "5 kW"'),
        (rows(DAY, "10:00 11:00", [1, "inf"]), {}, "t.csv:3  a is"),
        (rows(DAY, "10:00 10:15 10:30 10:40"), {}, "t.csv:5  2024-06-21 10:40 does not fit the steps of 15 minutes"),
        (rows(DAY, "10:00 11:00 11:00 12:00"), {}, "t.csv:4  a has 2024-06-21 11:00 again, after line 3, with another"),
        (rows(DAY, "10:00 11:00 10:00 11:00"), {}, "with the key `id`"),
        (rows(SPRING, "00:00 01:00 03:00"), {"gaps": "zero"}, "clocks go forward; give this file the key `timezone`"),
        (rows(SPRING, "01:00 02:00 03:00", [1, "", 3]), {}, "clocks go forward"),
        (rows(SPRING, "00:45 01:00 01:15 01:30 01:45 03:00"), {"stamps": "end"}, "clocks go forward"),
        (rows(AUTUMN, "01:00 02:00 02:00", [1, 2, 2]), {}, "clocks go back; give this file the key `timezone`"),
        (rows(SPRING, "01:00 02:00 03:00"), BERLIN, "t.csv:3  a has a value at 2024-03-31 02:00, in the hour that"),
        (rows(AUTUMN, "01:00 02:00 03:00"), BERLIN, "a gap for 1 hour"),
        (rows(DAY, "23:00 23:30 00:00"), {}, "`stamps: end`"),
        (rows(DAY, "10:00 11:00+02:00"), {}, "t.csv:3  has an offset from UTC in some rows only"),
        (rows("01/02/2024", "10:00 11:00"), {}, "give this file the key `dates`: day_first or month_first"),
        (f"time;a\n{DAY} 10:00;1,234\n{DAY} 11:00;2", {}, "the key `decimal`"),
        (f'time,a,b\n{DAY} 10:00,1.234,"0,5"', {}, "decimals or thousands"),
        (rows(DAY, "10:00 11:00") + "\nSumme,3", {}, "t.csv:4  looks like a row of totals"),
        (rows(DAY, "10:00 11:00", header="time,a [kvar]"), {}, "is in kvar, but the study takes it as an active power"),
        (rows(DAY, "10:00 11:00", header="time,a [EUR/MWh]"), {}, "is in EUR/MWh, but"),
        (rows(DAY, "10:00 11:00", header="time,a (kWh/hh)"), {}, "its steps last 1 hour"),
        (rows(DAY, "10:00 11:00"), {"time": "tme"}, 'has no column "tme", which `time` names; did you mean time?'),
        (rows(DAY, "10:00 11:00", header="time,b"), {}, 'there is no series "a" in t.csv'),
        (f"read,sent,a\n{DAY} 10:00,{DAY} 12:00,1", {}, "name the one to read with the key `time`"),
        (f"time,a,a\n{DAY} 10:00,1,2", {}, 'two columns called "a"'),
        (f"time,a,b\n{DAY} 10:00,1,2\n{DAY} 11:00,1", {}, "t.csv:3  has 2 cells where the header has 3"),
        (f"time,a,b\n{DAY} 10:00,1\n{DAY} 11:00,1", {}, "t.csv:2  has 2 cells where the header has 3"),
        (f"m,time,v\nb,{DAY} 10:00,1\na,{DAY} 10:00,x", {"id": "m"}, 't.csv:3  a is "x"'),
        (f"m,day,0:00,12:00\nb,{DAY},1,1\na,{DAY},1,x", {"id": "m"}, 't.csv:3  a is "x"'),
        (rows(SPRING, "01:00-01:30 01:30-03:00 03:00-03:30"), {}, "an hour longer, as where clocks go forward"),
        (
            rows(DAY, HALF_HOURS.replace(":30", ":00", 14), [1] * 48),
            {"unit": "kWh", "gaps": "interpolate"},
            "split the",
        ),
        (f"date,hour,a\n{DAY},1,5\n{DAY},2,6", {}, "bare numbers are not read as times"),
        (f"m,time,v,w\na,{DAY} 10:00,1,2", {"id": "m"}, "name the one to read with the key `value`"),
        ("when,a\n1,1\n2,1", {}, "has no column of times"),
        ("time,a\n45464.5,1", {}, "a bare number"),
        ("slot,a\n0,1", {}, "has rows by slot"),
        ("time,a\n10:00,1", {}, "has times without dates"),
        ("time,a\n", {}, "has no rows below its header"),
        (f"{DAY} 10:00,1\n{DAY} 11:00,1", {}, "has no header"),
        ("", {}, "is empty"),
    ],
)
def test_faults_are_named(text, keys, words):
    assert words in refusal(entry(text, **keys))


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (rows(DAY, "10:00 11:00 11:00", [1, 2, 2]), {}, "repeats times with the same values, as on line 4"),
        (rows(DAY, "10:00 11:00 14:00"), {"gaps": "zero"}, "2 values were missing and filled with zeros"),
        (rows(DAY, "06:00 12:00 18:00 24:00"), {}, "looks stamped at the end"),
        (rows(DAY, "10:00 11:00", header="Interval End,a"), {}, "looks stamped at the end"),
        (rows(DAY, " ".join(f"{hour}:00" for hour in range(20))), {"unit": "kWh"}, "like a meter's register"),
        (rows(DAY, "10:00 11:00", header="time,a [%]"), {}, '"%" is no known unit'),
        ("Werte in kWh\n" + rows(DAY, "10:00"), {}, "its title speaks of kWh, and values without a unit of their own"),
        ("kW and kWh\n" + rows(DAY, "10:00"), {}, "are taken as they are"),
        ("Times in UTC\n" + rows(DAY, "10:00"), BERLIN, "speaks of UTC, but its times are read as local to"),
        (rows(DAY, "10:00", header="Time (UTC+1),a"), BERLIN, "speaks of UTC+1"),
        (rows(DAY, "1:00 2:00 3:00 4:00 5:00", [2, 1, 2, 1.5, 6.5]), {}, "on line 6, the sum of all its other values"),
        (rows(DAY, "1:00 2:00 3:00", [2, -999, 2]), {}, "is -999 on line 3, which may stand for a missing value"),
        (f"m,day,{HALF_HOURS.replace(' ', ',')}\na,{DAY}{',1' * 48}", {"id": "m"}, "states no unit"),
        (f"time,zone,a\n{DAY} 10:00,CET,1", BERLIN, "is not the offset of Europe/Berlin"),
        (rows(DAY, "10:00 11:00", header="time,a [kWh]"), {"unit": "kW"}, "says kWh, but is read in kW"),
        (f"m,time,v\na,{DAY} 10:00,1\nA,{DAY} 11:00,2", {"id": "m"}, "differ only in case"),
    ],
)
def test_what_is_warned_of(text, keys, words):
    assert words in read(entry(text, **keys))[1]


def test_the_finest_step_in_use_is_the_slot_and_coarser_series_hold():
    meter = entry(rows(DAY, "10:30 11:00 11:30"))
    price = entry(rows(DAY, "09:00 10:00 11:00 12:00", ["junk", 100, -200, "-"], "time,spot [EUR/MWh]"), "p.csv")
    daily, unused = (
        entry(f"time,b (kWh)\n{DAY},48\n2024-06-22,0", "b.csv"),
        entry(rows(DAY, "10:00 10:01", header="time,c"), "c.csv"),
    )
    series, warnings = read(meter, price, daily, unused, agents=("a", "b"), prices=("spot",))
    assert series.axis.hours == 0.5 and series.values.tolist() == [[1, 2, 3], [2, 2, 2], [0.1, -0.2, -0.2]]
    assert "the period starts at 2024-06-21 10:30, since a in t.csv runs from" in warnings
    said = " ".join(series.description)
    assert (
        "b (kWh): total 3 kWh" in said and "mean -0.1 EUR/kWh" in said and "c.csv: wide, 1 series, none in use" in said
    )


def test_days_are_local_to_the_first_timezone_or_else_to_the_first_files_offsets():
    utc = entry(rows(DAY, "21:00Z 22:00Z 23:00Z"))
    local = f"time,b\n{DAY} 23:00+02:00,1\n2024-06-22 00:00+02:00,1\n2024-06-22 01:00+02:00,1"
    for files, days in (
        ([utc, entry(local, "b.csv")], [slice(0, 3)]),
        ([entry(local, "b.csv"), utc], [slice(0, 1), slice(1, 3)]),
        ([utc, entry(local, "b.csv", timezone="Europe/London")], [slice(0, 2), slice(2, 3)]),
    ):
        assert read(*files, agents=("a", "b"))[0].axis.days() == days
    naive = entry(rows(DAY, "21:00 22:00", header="time,b"), "b.csv")
    assert "b.csv  has no time zone, but t.csv has one" in refusal(utc, naive, agents=("a", "b"))


@pytest.mark.parametrize(
    "text",
    [
        "Datum;von;Zeitzone von;bis;Zeitzone bis;a\n21.06.2024;23:00;UTC;00:00;UTC;1",
        "time;offset;a\n21.06.2024 23:00;+00:00;1",
        "HourUTC;a\n21.06.2024 23:00;1",
    ],
)
def test_a_column_of_zones_or_a_header_gives_the_offsets(text):
    series, warnings = read(entry(text, **BERLIN))
    assert series.axis.labels() == ["2024-06-22 01:00:00+02:00"] and not warnings


def test_a_period_has_whole_local_days_and_must_be_covered():
    hours = pd.date_range("2024-10-26", "2024-10-29", freq="h", tz="Europe/Berlin", inclusive="left")
    meter = entry(pd.DataFrame({"a": range(len(hours))}, hours).to_csv())
    series, _ = read(meter, period={"from": AUTUMN, "to": AUTUMN})
    assert series["a"].tolist() == list(range(24, 49))
    assert "agents.period ends on 2024-10-29, but a in t.csv runs from" in refusal(meter, period={"to": "2024-10-29"})
    price = entry(pd.DataFrame({"p": 1}, hours[1:]).to_csv(), "p.csv")
    assert "p.csv  does not cover the period" in refusal(meter, price, prices=("p",))


def test_a_file_that_changes_its_step_has_the_periods_step():
    times = pd.date_range(DAY, periods=24, freq="h").append(pd.date_range("2024-06-22", periods=96, freq="15min"))
    meter = entry(pd.DataFrame({"a [kWh]": 1}, times).to_csv())
    assert read(meter, period={"to": DAY})[0]["a"].tolist() == [1] * 24
    assert read(meter, period={"from": "2024-06-22"})[0]["a"].tolist() == [4] * 96
    assert "has steps of 15 minutes, but a gap for 45 minutes" in refusal(meter)


def test_a_series_may_go_on_in_another_file():
    first, second = entry(rows(DAY, "10:00 11:00")), entry(rows(DAY, "11:00 12:00", [2, 3]), "u.csv")
    assert read(first, second)[0]["a"].tolist() == [1, 2, 3]
    assert "u.csv:2  a is in t.csv too, with another value" in refusal(first, entry(rows(DAY, "11:00 12:00"), "u.csv"))


def test_steps_that_do_not_fit_each_other_are_refused():
    shifted = entry(rows(DAY, "10:30 11:30 12:30", header="time,b"), "b.csv")
    assert "which do not fit" in refusal(entry(rows(DAY, "10:00 11:00 12:00")), shifted, agents=("a", "b"))


def test_a_zone_must_be_one():
    with pytest.raises(ValidationError, match="did you mean Europe/Berlin"):
        SeriesFile(file=".", timezone="berlin")


@pytest.mark.parametrize("calendar", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("look", ["h:mm", "[h]:mm"])
def test_a_workbooks_day_may_end_at_24_in_either_calendar(calendar, look):
    book = Workbook()
    book.epoch = calendar
    for row in (
        ["date", "time", "a"],
        [datetime(2024, 2, 1), time(22, 59, 59, 999000), 1.234],
        [datetime(2024, 2, 1), 1, 2],
    ):
        book.active.append(row)
    book.active["B3"].number_format = look
    book.save("t.xlsx")
    series, _ = read({"file": "t.xlsx", "stamps": "end"})
    assert series.axis.labels() == ["2024-02-01 22:00:00", "2024-02-01 23:00:00"] and series["a"].tolist() == [1.234, 2]


@pytest.mark.parametrize("index", ["time", None])
def test_parquet_keeps_its_zone_and_its_short_floats(index):
    when = pd.date_range("2024-10-27 02:00+02:00", periods=2, freq="h").tz_convert("Europe/Berlin")
    pd.DataFrame({"a": [1.234, 0.1]}, when.rename(index), dtype="float32").to_parquet("t.parquet")
    series, _ = read("t.parquet")
    assert series.axis.labels() == [str(time) for time in when] and series["a"].tolist() == [1.234, 0.1]


@pytest.mark.parametrize(
    "cell", ["1.500", "1,5", " 2", "+3", ".5", "1e3", "0x10", "1_0", "1 234.5", "NaN", "1e999", "\u22121"]
)
def test_a_cell_far_down_a_long_table_means_what_it_does_in_a_short_one(cell, monkeypatch):
    hours = pd.date_range(DAY, periods=400, freq="h")
    file = entry("time;a\n" + "".join(f"{hour};{cell if row == 390 else 0.25}\n" for row, hour in enumerate(hours)))

    def outcome():
        numbers = series_in.__wrapped__(SeriesFile(**file))["a"][0].numbers
        return np.nan_to_num(numbers.values, nan=-9).tolist(), numbers.wrong.tolist()

    monkeypatch.setattr("p2pstudy.base.tables.by_column.SMALL_BYTES", 2**20)
    small = outcome()
    as_large(monkeypatch)
    assert outcome() == small
    monkeypatch.setattr("p2pstudy.base.tables.bulk.from_text", lambda *_: None)
    assert outcome() == small


@pytest.mark.parametrize(("unit", "price"), [("per_kWh", 5000), ("per_MWh", 5), ("cent_per_kWh", 50)])
def test_prices_come_in_the_studys_unit(unit, price):
    file = entry(rows(DAY, "10:00", [5]), unit=unit)
    assert read(file, agents=(), prices=("a",), power="MW")[0]["a"].tolist() == [price]


def test_an_export_with_a_title_status_columns_and_an_empty_log_entry():
    lines = [f"21.06.2024;{hour}:{minute:02};12,345;W;0,1;W" for hour in range(24) for minute in (0, 15, 30, 45)]
    title = '# {"meter": "7"}\nKunde;Müller\nZeitraum;21.06.2024;21.06.2024\n\n'
    title += "Datum;Uhrzeit;Last [kW];Status;Q [kvar];Status\n"
    text = title + "\n".join([*lines, "21.06.2024;12:37;;;;"])
    assert values(text, names={"a": "Last"}) == read(entry(text), agents=("last",))[0]["last"].tolist() == [12.345] * 96
