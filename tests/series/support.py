"""What the tests of the series reader share."""

from pydantic import TypeAdapter

from p2pstudy.base.frozen import forget
from p2pstudy.base.input_log import recording
from p2pstudy.base.settings import Units
from p2pstudy.series.reader import read_series
from p2pstudy.series.settings import Period, SeriesFiles
from tests.support import write

_FILES = TypeAdapter(SeriesFiles)


def as_large(monkeypatch):
    """Sends every text file through pyarrow."""
    monkeypatch.setattr("p2pstudy.base.tables.by_column.SMALL_BYTES", 0)


def entry(text, name="t.csv", **keys):
    return {"file": str(write(name, text)), **keys}


def read(*entries, agents=("a",), prices=(), period=None, power="kW"):
    """The series, and the warnings as one text."""
    forget()
    with recording() as log:
        files = _FILES.validate_python(list(entries))
        series = read_series(files, Units(power=power), agents, prices, period and Period.model_validate(period))
    return series, "\n".join(log.warnings)


def rows(day, clocks, values=None, header="time,a"):
    """A wide table of one series on one day. By default the values count from 1."""
    clocks = clocks.split()
    values = values or range(1, len(clocks) + 1)
    return "\n".join([header, *(f"{day} {clock},{value}" for clock, value in zip(clocks, values, strict=True))])
