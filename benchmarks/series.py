"""The reader of time series: a quarter-hourly year for 800 meters, against pyarrow's own CSV reader."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.csv

from benchmarks.measuring import Finding, cpu_seconds, process, seconds
from p2pstudy.base.frozen import forget
from p2pstudy.base.settings import Units
from p2pstudy.series.reader import read_series
from p2pstudy.series.settings import SeriesFile

METERS, YEAR = 800, 35_040
LONG_METERS = 150  # a long table has three cells for each value, and this many are within the limits


def _times(count: int) -> list[str]:
    start = np.datetime64("2023-01-01T00:00:00") + np.timedelta64(15, "m") * np.arange(count)
    return [text.replace("T", " ") for text in np.datetime_as_string(start).tolist()]


def _wide(path: Path, count: int) -> Path:
    values = np.random.default_rng(0).random((997, METERS))
    rows = [",".join(f"{value:.4f}" for value in row) for row in values.tolist()]
    with path.open("w") as file:
        file.write("time," + ",".join(f"h{meter} [kWh]" for meter in range(METERS)) + "\n")
        file.writelines(f"{time},{rows[row % len(rows)]}\n" for row, time in enumerate(_times(count)))
    return path


def _long(path: Path) -> Path:
    values = np.random.default_rng(0).random(YEAR).tolist()
    rows = [f"{time},{value:.4f}\n" for time, value in zip(_times(YEAR), values, strict=True)]
    with path.open("w") as file:
        file.write("meter,time,energy [kWh]\n")
        file.writelines(f"h{meter}," + f"h{meter},".join(rows) for meter in range(LONG_METERS))
    return path


def _by_day(path: Path) -> Path:
    rows = [",".join(f"{value:.4f}" for value in row) for row in np.random.default_rng(0).random((997, 96)).tolist()]
    times = _times(YEAR)
    with path.open("w") as file:
        file.write("meter,date," + ",".join(time[11:16] for time in times[:96]) + "\n")
        for meter in range(METERS):
            file.writelines(
                f"h{meter},{time[:10]},{rows[(meter + day) % len(rows)]}\n" for day, time in enumerate(times[::96])
            )
    return path


def _read(path: Path, meters: int = METERS, **keys: str) -> None:
    """From the file to checked powers on the study's slots."""
    forget()
    series = read_series(SeriesFile(file=path, **keys), Units(power="kW"), [f"h{meter}" for meter in range(meters)])
    assert len(series.values) == meters and series.axis.hours == 0.25


def _ratio(what: str, one: float, other: float, most: float | None) -> Finding:
    measured = f"{one / other:.3g} times: {seconds(one)} against {seconds(other)}"
    return Finding(what, measured, f"at most {most:g}", one / other <= most) if most else Finding(what, measured)


def measure() -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as scratch:
        year, tenth = _wide(Path(scratch, "year.csv"), YEAR), _wide(Path(scratch, "tenth.csv"), YEAR // 10)
        whole, plain = cpu_seconds(lambda: _read(year)), cpu_seconds(lambda: pyarrow.csv.read_csv(year))
        yield _ratio("Series: a quarter-hourly year for 800 meters, against `pyarrow.csv.read_csv`", whole, plain, 3)
        peak = process("-m", "benchmarks.series", str(year)).megabytes
        yield Finding("Series: peak memory of that year", f"{peak:,.0f} MB", "under 1,500 MB", peak < 1500)
        yield _ratio("Series: that year, against a tenth of its rows", whole, cpu_seconds(lambda: _read(tenth)), 12)
        days = _by_day(Path(scratch, "days.csv"))
        own, plain = cpu_seconds(lambda: _read(days, id="meter")), cpu_seconds(lambda: pyarrow.csv.read_csv(days))
        yield _ratio("Series: that year with a row per meter and day, against `read_csv`", own, plain, None)
        long = _long(Path(scratch, "long.csv"))
        own, plain = (
            cpu_seconds(lambda: _read(long, LONG_METERS, id="meter")),
            cpu_seconds(lambda: pyarrow.csv.read_csv(long)),
        )
        yield _ratio(
            f"Series: a long table of that year for {LONG_METERS} meters, against `read_csv`", own, plain, None
        )


if __name__ == "__main__":
    _read(Path(sys.argv[1]))
