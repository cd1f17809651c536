"""One series, written in any layout, unit, zone and stamp, reads the same back. pandas does the time zones."""

import csv
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.series.support import as_large, read

CHANGES = {  # a day on which clocks go forward, one on which they go back, and an ordinary one
    "Europe/Berlin": ("2024-03-31", "2024-10-27", "2024-06-21"),
    "Europe/London": ("2023-03-26", "2023-10-29", "2023-12-31"),
    "America/New_York": ("2024-03-10", "2024-11-03", "2024-02-29"),
    "Australia/Adelaide": ("2024-10-06", "2024-04-07", "2024-01-15"),
    "Asia/Kolkata": ("2024-03-31",),
}
PER_KW = {"W": 1e3, "kW": 1, "MW": 1e-3}
DATES = {"%Y-%m-%d": None, "%d.%m.%Y": None, "%d-%b-%y": None, "%d/%m/%Y": "day_first", "%m/%d/%y": "month_first"}


def time_columns(draw, start, step, keys):
    """The columns that give each step's time, in one of the ways that exports have."""
    style = draw.choice(["local", "split", "offsets", "utc", "interval", "pair"])
    at_end = style not in ("interval", "pair") and draw.random() < 0.5
    day, clock = draw.choice(list(DATES)), draw.choice(["%H:%M", "%H:%M:%S", "%I:%M %p"])
    keys |= {"stamps": "end" if at_end else "start", "dates": DATES[day]}
    stamp, end = start + step * int(at_end), start + step
    if (
        style in ("local", "split", "interval", "pair") and draw.random() < 0.5
    ):  # the old time runs on to the step's end
        stamp, end = start.tz_localize(None) + step * int(at_end), start.tz_localize(None) + step
    form = f"{day} {clock}"
    return {
        "local": lambda: {"Read at": stamp.strftime(form)},
        "split": lambda: {"Date": stamp.strftime(day), "Time": stamp.strftime(clock)},
        "offsets": lambda: {"time": [time.isoformat(timespec="minutes") for time in stamp]},
        "utc": lambda: {"": stamp.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")},
        "interval": lambda: {
            "MTU": start.strftime(form) + draw.choice([" - ", "-"]) + end.strftime(draw.choice([form, clock]))
        },
        "pair": lambda: {"Start": start.strftime(form), "End": end.strftime(form)},
    }[style]()


def by_day(draw, start, step, values):
    """A column for each time of day, and more of them for autumn's repeated hour."""
    at_end = draw.random() < 0.5
    frame = pd.DataFrame(
        values | {"date": start.strftime("%d-%b-%y"), "clock": start.tz_localize(None) + step * int(at_end)}
    )
    frame["key"] = start.strftime("%H:%M")
    frame["pass"] = frame.groupby(["date", "key"]).cumcount()
    frame = frame.melt(["date", "key", "pass"], list(values), "Customer")
    table = frame.pivot(index=["Customer", "date"], columns=["key", "pass"], values="value")
    table = table[sorted(table.columns, key=lambda column: (column[0][:2], column[1], column[0]))]
    table.columns = [f"{pd.Timestamp(key) + step * int(at_end):%H:%M}" for key, _ in table.columns]
    return table.reset_index(allow_duplicates=True)


def save(draw, table):
    kind = draw.choice([",", ",", ";", "\t", "parquet", "xlsx" if table.size < 700 else ";"])
    if kind == "xlsx":
        table.to_excel(path := Path("t.xlsx"), index=False, startrow=draw.randrange(3))
    elif kind == "parquet" and table.columns.is_unique:
        table.to_parquet(path := Path("t.parquet"), index=False)
    else:
        kind = kind.replace("parquet", ",")
        quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        text = table.to_csv(sep=kind, index=False, decimal="," if kind == ";" else ".", quoting=quoting)
        text = draw.choice(["", f"Export{kind}Zähler 7\nFrom{kind}01.01.2020\n\n"]) + text
        line_end, encoding = draw.choice(["\n", "\r\n"]), draw.choice(["utf-8", "utf-8-sig", "utf-16"])
        (path := Path("t.csv")).write_bytes(text.replace("\n", line_end).encode(encoding))
    return str(path)


@pytest.mark.parametrize("seed", range(60))
def test_a_series_comes_back(seed, monkeypatch):
    if seed % 2:
        as_large(monkeypatch)
    draw = random.Random(seed)
    zone = draw.choice(list(CHANGES))
    day, step = pd.Timestamp(draw.choice(CHANGES[zone])), pd.Timedelta(minutes=draw.choice([15, 30, 60]))
    ends = [(day + pd.Timedelta(days=days)).tz_localize(zone) for days in (-1, 2)]
    start = pd.date_range(*ends, freq=step, inclusive="left")
    power = np.random.default_rng(seed).uniform(-5, 9, (2, len(start)))
    unit, is_energy = draw.choice(list(PER_KW)), draw.random() < 0.5
    written = power * PER_KW[unit] * (step / pd.Timedelta(hours=1) if is_energy else 1)
    values, unit = dict(zip("ab", written, strict=True)), unit + "h" * is_energy
    layout, keys = draw.choice(["wide", "long", "by day"]), {"timezone": zone}
    header = (
        draw.choice(["{} [%s]", "{} (%s)", "{} in %s"]) % unit if layout != "by day" and draw.random() < 0.6 else "{}"
    )
    if header == "{}":
        keys["unit"] = unit
    if layout == "by day":
        table, keys["id"] = by_day(draw, start, step, values), "Customer"
    else:
        times = time_columns(draw, start, step, keys)
        table = pd.DataFrame(times | {header.format(name): own for name, own in values.items()})
        if layout == "long":
            table = pd.concat(
                pd.DataFrame({"Meter": name} | times | {header.format("Use"): values[name]}) for name in "ab"
            )
            table = table.sort_index(kind="stable") if draw.random() < 0.5 else table
            keys |= {"id": "Meter", "value": draw.choice(["Use", None])}
        table = table[::-1] if draw.random() < 0.2 else table
    series, warnings = read({"file": save(draw, table), **keys}, agents=("a", "b"))
    assert series.axis.labels() == [time.isoformat(" ") for time in start] and not warnings
    assert [part.stop - part.start for part in series.axis.days()] == pd.Series(start.date).value_counts(
        sort=False
    ).tolist()
    np.testing.assert_allclose(series.values, power, rtol=1e-12)
