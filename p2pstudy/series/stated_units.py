"""Where a file says what unit a series is in: in its header, in a column of units, or in the title above."""

import numpy as np

from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Ints
from p2pstudy.base.tables.by_column import ColumnTable
from p2pstudy.base.tables.cells import folded
from p2pstudy.base.tables.units import measure, split_unit, units_in
from p2pstudy.series.heading import SeriesHeading

_UNIT_WORDS = ("unit", "uom", "einheit", "masseinheit", "eenheid", "enhet")  # the start of a header or a title


def unit_columns(heading: SeriesHeading) -> list[int]:
    """They are known by their cells. Only W needs a header that says so, since it is also a meter's status."""
    found = []
    for at, name in enumerate(heading.names):
        cells = heading.cells(at) - (set() if folded(name).startswith(_UNIT_WORDS) else {"W", "w"})
        if any(cell[0].isalpha() or "/" in cell for cell in cells) and any(map(measure, cells)):
            found.append(at)
    return found


class StatedUnits:
    def __init__(self, heading: SeriesHeading, table: ColumnTable, columns: list[int]) -> None:
        """`columns` are those of units."""
        self._heading, self._columns = heading, {at: table.distinct(at) for at in columns}
        self._in_title = {unit.casefold(): unit for title in heading.titles for unit in units_in(title)}
        self._title_was_asked = False

    def of(self, column: int, rows: Ints) -> str:
        """The unit of these rows of a column, as written; "" if the file does not say."""
        own = split_unit(self._heading.names[column])[1]
        if measure(own):
            return own
        if self._columns:  # of several, the first one after the values is theirs
            return self._in_column(min(self._columns, key=lambda at: (at < column, abs(at - column))), rows) or own
        self._title_was_asked = True
        return next(iter(self._in_title.values())) if len(self._in_title) == 1 else own

    def doubt(self) -> str:
        """A warning if a series has only the title's word, and that is not plainly about its unit."""
        heading, units = self._heading, list(self._in_title.values())
        is_plain = any(folded(title).startswith(_UNIT_WORDS) and units_in(title) for title in heading.titles)
        if not self._title_was_asked or not units or (is_plain and len(units) == 1):
            return ""
        taken = f"read in {units[0]}" if len(units) == 1 else "taken as they are"
        found = f"its title speaks of {listing(units)}, and values without a unit of their own are {taken}"
        return f"{heading.path.name}: {found}; give it the key `unit` to be sure"

    def _in_column(self, at: int, rows: Ints) -> str:
        words, codes = self._columns[at]
        found = {words[code].casefold(): words[code] for code in np.unique(codes[rows]).tolist() if words[code]}
        if len(found) > 1:
            remedy = "give each series one unit; the key `id` takes a list of columns that tell series apart"
            raise self._heading.error(f"has one series in {listing(found.values())}; {remedy}")
        return next(iter(found.values()), "")
