"""Series on one axis of time, in the study's units: what the reader gives a market."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p2pstudy.base.frozen import Floats, Frozen, Ints
from p2pstudy.base.tables.dates import DAY, HOUR, MINUTE


@dataclass(frozen=True, eq=False)
class TimeAxis(Frozen):
    """Slots of one length, with no hole between them."""

    start: Ints  # of each slot, in seconds since 1970: in UTC if there is a zone, and else by the files' clock
    offset: Ints  # of local time from UTC at each start, in seconds; 0 without a zone
    step: int  # in seconds
    zone: str  # an IANA name, "own offsets", or "" for none

    def __len__(self) -> int:
        return len(self.start)

    @property
    def hours(self) -> float:
        """The length of a slot."""
        return self.step / HOUR

    @property
    def local(self) -> NDArray[Any]:
        """The local clock at each start, as `datetime64`. Autumn's repeated hour is there twice."""
        return (self.start + self.offset).astype("datetime64[s]")

    def labels(self) -> list[str]:
        """Such as `2024-10-27 02:00:00+01:00`, or without the offset if there is no zone."""
        return time_labels(self.start, self.offset if self.zone else None)

    def days(self) -> list[slice]:
        """The slots of each local calendar day. Where clocks change a day has 23 or 25 hours."""
        day = np.maximum.accumulate((self.start + self.offset) // DAY)  # some clocks go back across midnight
        return [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(np.diff(day)) + 1).tolist(), len(self)])]

    def take(self, slots: slice) -> "TimeAxis":
        return self.but(start=self.start[slots], offset=self.offset[slots])


@dataclass(frozen=True, eq=False)
class TimeSeries(Frozen):
    """Power is the mean over a slot, and a price is per unit of energy."""

    axis: TimeAxis
    names: tuple[str, ...]
    values: Floats  # series by slots
    description: tuple[str, ...]  # lines for `p2pstudy check`

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def __getitem__(self, name: str) -> Floats:
        return self.values[self.index[name]]


def time_labels(start: Ints, offset: Ints | None) -> list[str]:
    local = np.datetime_as_string((start if offset is None else start + offset).astype("datetime64[s]")).tolist()
    if offset is None:
        return [text.replace("T", " ") for text in local]
    signs = {own: offset_label(own) for own in np.unique(offset).tolist()}
    return [text.replace("T", " ") + signs[own] for text, own in zip(local, offset.tolist(), strict=True)]


def offset_label(seconds: int) -> str:
    return f"{'-' if seconds < 0 else '+'}{abs(seconds) // HOUR:02}:{abs(seconds) % HOUR // MINUTE:02}"


def clock_label(local: int) -> str:
    """A local time for a message."""
    return str(np.datetime64(int(local), "s")).replace("T", " ").removesuffix(":00").removeprefix("1900-01-01 ")


def duration(seconds: int) -> str:
    """Such as "15 minutes" or "1 hour"."""
    units = (DAY, "day"), (HOUR, "hour"), (MINUTE, "minute"), (1, "second")
    size, word = next(unit for unit in units if seconds % unit[0] == 0)
    return f"1 {word}" if seconds == size else f"{seconds // size:,} {word}s"
