"""Every spelling of a time is read right or refused."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pstudy.base.tables.dates import parse_times

DAYS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d/%m/%y"),
    *("%m/%d/%y", "%y-%m-%d", "%d %b %Y", "%d-%b-%y", "%d-%b-%Y", "%B %d, %Y", "%b %d %Y", "%d. %B %Y"),
]
UNDOCUMENTED_DAYS = ["%Y%m%d", "%d%m%Y", "%Y-%j", "%G-W%V-%u", "%a %d %b %Y", "%d/%m", "%b %Y", "%d%b%y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S%p"]
UNDOCUMENTED_CLOCKS = ["%H%M", "%H.%M", "%Hh%M", "%I %p", "%H:%M Uhr", "%H:%M EST", "%H:%M BST"]


def instants(cells, order=None):
    """As times in UTC; or the first remedy."""
    times = parse_times(cells, order)
    if times.faults:
        return times.faults[min(times.faults)]
    return (times.wall - np.nan_to_num(times.offset).astype(int)).astype("datetime64[s]").tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-06-21T13:00:00", "2024/06/21 13:00", "21.06.2024 13:00", "21.6.24 13:00", "21/06/2024 13:00:00"),
        *("6/21/2024 1:00 PM", "21 Jun 2024 13:00", "21-Jun-24 13:00", "June 21, 2024 1:00pm", "2024-6-21 13:00"),
        *("2024-06-21T15:00+02:00", "2024-06-21 08:00:00-0500", "2024-06-21 13:00 UTC", "2024-06-21 14:00 GMT+1"),
        *(
            "21.06.2024 15:00 (CEST)",
            "20240621T1300Z",
            "2024-06-21T13",
            "2024-06-21T02:00:00-11:00",
            "2024-06-21 12:59:59.999",
        ),
        *("21.06.2024 13:00 - 21.06.2024 14:00", "2024-06-21 13:00-14:15", "2024-06-21T13:00Z/2024-06-21T14:00Z"),
    ],
)
def test_spellings_of_one_time(cell):
    assert instants([cell]) == [datetime(2024, 6, 21, 13)]


def test_the_rest_of_a_column_tells_the_order_of_a_date():
    assert instants(["12/06/2024 24:00", "13/06/2024 1:00"]) == [datetime(2024, 6, 13), datetime(2024, 6, 13, 1)]
    assert instants(["06/12/2024", "06/13/2024"]) == [datetime(2024, 6, 12), datetime(2024, 6, 13)]
    assert instants(["01/02/24"], "month_first") == [datetime(2024, 1, 2)]


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["10:00-11:00"], [10]),
        (["10:00-11:00", "11:00-12:00"], [10, 11]),
        (["2024-06-21 10:00-11:00", "2024-06-21 11:00-12:00"], [10, 11]),
        (["2024-06-21 22:00-23:00", "2024-06-21 23:00-00:00"], [22, 23]),
        (["2024-06-21 04:00-05:00", "2024-06-21 05:00-05:00"], [9, 10]),
        (["2024-11-03 01:00-04:00", "2024-11-03 01:00-05:00"], [5, 6]),
        (["2024-06-21T00:00-05:00", "2024-06-22T00:00-05:00"], [5, 5]),
    ],
)
def test_an_intervals_end_is_told_from_an_offset(cells, hours):
    assert [time.hour for time in instants(cells)] == hours


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["01/02/2024 10:00"], "could be 2024-02-01 or 2024-01-02"),
        (["24/06/21 10:00"], "could be 2021-06-24 or 2024-06-21"),
        (["13/06/2024", "06/14/2024"], "another order"),
        (["2024-06-21 10:00-11:00"], "could be an interval or an offset"),
        (["2024-06-21 10:00-11", "2024-06-21 11:00-12"], "changes from row to row"),
        (["45464.5"], "a bare number"),
        *(([cell], "write it as") for cell in ("2024-02-30", "13:00 AM", "24:15", "10:60", "0001-01-01", "06.21.2024")),
    ],
)
def test_a_time_in_doubt_is_refused(cells, words):
    assert words in instants(cells)


@settings(max_examples=300)
@given(
    st.datetimes(datetime(1995, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from([15, 30, 60, 13 * 60, 24 * 60]),
    st.integers(1, 5),
    st.sampled_from(DAYS * 3 + UNDOCUMENTED_DAYS),
    st.sampled_from([" ", "T", ", "]),
    st.sampled_from(CLOCKS * 3 + UNDOCUMENTED_CLOCKS),
    st.sampled_from(["", "", "Z", "%z", " %z", "colon", "-clock", " - clock", "-whole", " - whole"]),
    st.sampled_from([-660, -300, -210, 0, 60, 345, 780]),
)
def test_no_spelling_gives_a_wrong_instant(start, minutes, count, day, joint, clock, tail, offset):
    step, form = timedelta(minutes=minutes), f"{day}{joint}{clock}"
    zone = timezone(timedelta(minutes=offset)) if "%z" in tail or tail == "colon" else UTC
    times = [start.replace(minute=0, second=0, microsecond=0, tzinfo=zone) + step * row for row in range(count)]

    def ending(time):
        if tail.endswith(("clock", "whole")):
            return tail[:-5] + (time + step).strftime(clock if tail.endswith("clock") else form)
        return time.isoformat()[-6:] if tail == "colon" else time.strftime(tail)

    found = instants([time.strftime(form) + ending(time) for time in times])
    if isinstance(found, str):
        assert "could be" in found or day not in DAYS or clock not in CLOCKS, found
    else:
        assert found == [time.astimezone(UTC).replace(tzinfo=None) for time in times]
