"""The table of households: a row for each device, and one meter for the rows that share an `agent`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p2pstudy.agents.table import AgentColumn, AgentColumns, AgentTable, read_agents
from p2pstudy.base.columns import ENERGY, POWER, PRICE
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Floats, Frozen, Ints, Names, Rows, memoize, names
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.base.tables import folded
from p2pstudy.base.tables.rules import NOT_NEGATIVE, POSITIVE, POWER_FACTOR
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.markets.community.day import Batteries
from p2pstudy.series.layouts import Recorded
from p2pstudy.series.reader import SeriesFound, series_in
from p2pstudy.series.settings import SeriesFiles
from p2pstudy.series.values import unit_of

OWN_PRICES = ("import_price", "network_tariff", "export_price")
_KINDS, _BATTERY = ("load", "generator", "battery"), ("battery",)
_COLUMNS = AgentColumns(
    (
        AgentColumn("kind", "choice", "load", choices=_KINDS, also_called=("type", "device")),
        AgentColumn("size", default=1.0, rule=NOT_NEGATIVE, unit=POWER, needed_for=_BATTERY, also_called=("power",)),
        AgentColumn("profile", "name", "", only_for=_KINDS[:2], also_called=("series",)),
        AgentColumn("energy", default=np.nan, rule=POSITIVE, unit=ENERGY, only_for=_BATTERY, needed_for=_BATTERY),
        AgentColumn("efficiency", default=0.95, rule=POWER_FACTOR, only_for=_BATTERY),
        AgentColumn("power_factor", default=1.0, rule=POWER_FACTOR, also_called=("pf", "cos_phi")),
        AgentColumn("group", "name", "", groups=True, per_agent=True),
        *(AgentColumn(price, "number or series", np.nan, unit=PRICE, per_agent=True) for price in OWN_PRICES),
    ),
    several_rows=True,
)

OwnPrices = tuple[float | str | None, ...]
"""A household's own OWN_PRICES: each a number, the name of a series, or None for the market's."""


@dataclass(frozen=True, eq=False)
class ProfiledDevices(Rows):
    """The loads and generators. Each draws its profile times `factor`, so a generator's factor is negative."""

    site: Ints
    profile: Names
    factor: Floats
    q_ratio: Floats  # reactive power over active power


@dataclass(frozen=True, eq=False)
class Households(Frozen):
    name: Names
    bus: Ints
    group: Names  # "" where the table gives none
    kinds: Names  # in words, such as "load and generator"
    own_prices: tuple[OwnPrices, ...]
    site_owner: Ints
    site_phases: Names
    devices: ProfiledDevices
    batteries: Batteries
    carried: dict[str, Sequence[str]]


@memoize(4)  # every point of a study loads its inputs
def read_households(path: Path, series: SeriesFiles, grid: Grid, units: Units) -> Households:
    found = series_in(series)
    with read_agents(path, _COLUMNS, units, grid) as rows:
        kind, size = rows["kind"], rows["size"]
        profile, is_battery = np.where(rows["profile"] == "", rows.name, rows["profile"]), kind == "battery"

        def no_profile(row: int) -> str:
            return "" if rows["profile"][row] else "with no profile, its series is the one with the agent's name, but "

        unknown = np.array([name not in found for name in profile.tolist()]) & np.isin(kind, _KINDS[:2])
        rows.reject(unknown & (profile != ""), lambda row: no_profile(row) + found.no_such(str(profile[row])))
        rows.reject(is_battery & (size == 0), lambda _: "a battery's size is its power; it must be above 0")
        _check_against_series(rows, profile, found, units)
        for price in OWN_PRICES:
            named = rows.series[price]
            unknown = np.array([name != "" and name not in found for name in named.tolist()]) & rows.table.filled(price)
            rows.reject(unknown, lambda row, of=price: f"{of}: {found.no_such(str(rows.series[of][row]))}")  # type: ignore[misc]

    if folded("import_markup") in map(folded, rows.carried):
        remedy = "add a household's own markup to its import_price"
        warn(f"{path.name}: import_markup is the market's alone, so that column has no effect; {remedy}")

    phases, wiring = np.unique(names("".join(sorted(own)) for own in rows.phases.tolist()), return_inverse=True)
    sites, site = np.unique(rows.owner * len(phases) + wiring, return_inverse=True)
    factor = np.where(kind == "generator", -size, size)
    devices = ProfiledDevices(site, profile, factor, np.tan(np.arccos(rows["power_factor"])))
    batteries = Batteries(rows.owner, site, size, rows["energy"], rows["efficiency"])
    has = {one: np.bincount(rows.owner, kind == one) > 0 for one in _KINDS}
    first = rows.first_row
    return Households(
        rows.name[first],
        rows.bus[first],
        rows["group"][first],
        names(listing(one for one in _KINDS if has[one][household]) for household in range(len(first))),
        tuple(_own_prices(rows, row) for row in first.tolist()),
        sites // len(phases),
        phases[sites % len(phases)],
        devices.take(~is_battery),
        batteries.take(is_battery),
        {name: _by_household(cells, rows.owner) for name, cells in rows.carried.items()},
    )


def _check_against_series(rows: AgentTable, profile: Names, found: SeriesFound, units: Units) -> None:
    """A series that has a unit is a meter's own power, which is rarely meant to be scaled or repeated."""
    follows = np.isin(rows["kind"], _KINDS[:2]) & [name in found for name in profile.tolist()]
    metered = follows & [name in found and _is_power(found[name][0]) for name in profile.tolist()]
    file, written = rows.table.path.name, rows.table.units.get("size", units.power)
    if folded(written) != folded(units.power):
        rows.reject(
            metered & rows.table.filled("size"),
            lambda row: (
                f'size is in {written}, but the series "{profile[row]}" has a unit too, so size is a plain '
                "factor on it; leave the cell empty, or take the unit out of its header"
            ),
        )
    elif (scaled := metered & (rows["size"] != 1)).any():
        who, remedy = listing(dict.fromkeys(rows.name[scaled])), "for a meter's own readings, leave it empty"
        warn(f"{file}: size multiplies series that are already powers or energies, for {who}; {remedy}")
    own = metered | (follows & (rows["profile"] == ""))
    devices = Counter(zip(rows.name[own].tolist(), rows["kind"][own].tolist(), profile[own].tolist(), strict=True))
    if twice := [agent for (agent, _, _), times in devices.items() if times > 1]:
        warn(f"{file} lists one meter twice for {listing(twice)}, so it counts twice; remove the row if it is a repeat")


@memoize(4)  # it looks at every series, and every point of a study loads its inputs
def warn_of_unused_meters(households: Households, series: SeriesFiles, prices: tuple[str, ...]) -> None:
    """A file holds meters if a household uses a series of it that has the household's name, or a unit."""
    found = series_in(series)
    used = {found.spelt(name) for name in (*households.devices.profile.tolist(), *prices)}
    own = {found.spelt(name) for name in households.name.tolist()}
    for file in found.files:
        meters = [one for one in file.series if unit_of(one) is None or _is_power(one)]
        if any(one.name in used and (one.name in own or _is_power(one)) for one in meters) and (
            unused := [one.name for one in meters if one.name not in used]
        ):
            remedy = "add the missing households, or list the series to read under `names`"
            warn(f"no household uses {listing(unused)} of {file.entry.file.name}; {remedy}")


def _is_power(series: Recorded) -> bool:
    unit = unit_of(series)
    return unit is not None and unit.quantity in (POWER, ENERGY)


def _own_prices(rows: AgentTable, row: int) -> OwnPrices:
    numbers = (None if np.isnan(rows[price][row]) else float(rows[price][row]) for price in OWN_PRICES)
    return tuple(str(rows.series[price][row]) or number for price, number in zip(OWN_PRICES, numbers, strict=True))


def _by_household(cells: Sequence[str], owner: Ints) -> list[str]:
    """Joins the different things that a household's rows say in a column of the user's own."""
    said: list[dict[str, None]] = [{} for _ in range(owner.max() + 1)]
    for household, cell in zip(owner.tolist(), cells, strict=True):
        said[household][cell] = None
    return ["; ".join(filter(None, own)) for own in said]
