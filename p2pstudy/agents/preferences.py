"""Agents' own preferences: what each adds to its cost per unit that it trades with a partner, or with a group."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.columns import PRICE
from p2pstudy.base.errors import bad_file, suggestion
from p2pstudy.base.frozen import Flags, Floats, Frozen, Ints, Names, memoize
from p2pstudy.base.limits import MAX_PAIRS
from p2pstudy.base.settings import Units
from p2pstudy.base.tables import Table, read_table
from p2pstudy.base.tables.units import measure, study_unit

_SIDES = ("selling", "buying")


@dataclass(frozen=True, eq=False)
class Preferences(Frozen):
    """Agents that the table does not tell apart share a `kind`. The matrices are sellers' kinds by buyers' kinds."""

    kind: Ints
    of_seller: Floats  # what the seller adds per unit
    of_buyer: Floats

    @classmethod
    def none(cls, count: int) -> "Preferences":
        return cls(np.zeros(count, np.intp), np.zeros((1, 1)), np.zeros((1, 1)))

    @property
    def given(self) -> bool:
        return bool(self.of_seller.any() or self.of_buyer.any())

    @property
    def premium(self) -> float:
        """The most that the two sides of a trade would together pay on top, to trade with each other."""
        return max(-float((self.of_seller + self.of_buyer).min()), 0.0)

    def between(self, seller: Ints, buyer: Ints) -> tuple[Floats, Floats]:
        """What the seller adds per unit of these trades, and what the buyer adds."""
        kinds = self.kind[seller], self.kind[buyer]
        return self.of_seller[kinds], self.of_buyer[kinds]


def read_preferences(path: Path, case: Case, resells: Flags, units: Units) -> Preferences:
    """The groups are those of the agent table's column `group`, or else `kind`. `resells` is who can buy and sell."""
    columns = (np.asarray(case.carried.get(column, ()), str) for column in ("group", "kind"))
    group = next((column for column in columns if (column != "").any()), np.full(len(case.agents), ""))
    return _read(path, case.agents.name, group, resells, units)


@memoize(4)  # every point of a sweep asks for it
def _read(path: Path, name: Names, group: Names, resells: Flags, units: Units) -> Preferences:
    with read_table(path, ("agent", "partner", "cost"), ("side",), with_units=("cost",)) as table:
        who, whom = table.names("agent"), table.names("partner")
        cost, side = table.numbers("cost") * _unit_factor(table, units), np.char.lower(table.text("side", "both"))
        remedy = "write buying, selling or both"
        table.reject(~np.isin(side, (*_SIDES, "both")), lambda row: f'side is "{side[row]}"; {remedy}')
        _check_rows(table, who, whom, side, name, group)
    rows = list(zip(who.tolist(), whom.tolist(), cost.tolist(), side.tolist(), strict=True))

    named = np.union1d(who, whom)
    label = np.where(np.isin(name, named), name, np.where(np.isin(group, named), group, ""))
    _, first, kind = np.unique(label, return_index=True, return_inverse=True)
    if len(first) ** 2 > MAX_PAIRS:
        most = int(MAX_PAIRS**0.5)
        raise bad_file(path, f"names {len(first):,} agents and groups, over the limit of {most:,}; name groups instead")
    selling, buying = (_matrix(rows, one, name[first], group[first]) for one in _SIDES)
    found = Preferences(kind, selling, buying.T)
    _check_no_circle(path, found, name, resells)
    return found if found.given else Preferences.none(len(name))


def _unit_factor(table: Table, units: Units) -> float:
    if not (written := table.units.get("cost")):
        return 1.0
    found = measure(written)
    if found and found.quantity == PRICE and not found.in_other_money(units):
        return found.factor(units)
    table.complain_of_header(f"gives cost in {written}, but the study counts in {study_unit(PRICE, units)}; convert it")
    return 1.0


def _check_rows(table: Table, who: Names, whom: Names, side: Names, name: Names, group: Names) -> None:
    groups = np.unique(group[group != ""])
    known = np.union1d(name, groups)
    for given in (who, whom):

        def unknown(row: int, given: Names = given) -> str:
            near = suggestion(str(given[row]), known.tolist())
            hint = "" if len(groups) else "; groups need a column group in agents.file"
            return f'"{given[row]}" is no agent and no group; {near}{hint}'

        def twofold(row: int, given: Names = given) -> str:
            return f'"{given[row]}" is both an agent and a group; rename one of them in agents.file'

        table.reject(~np.isin(given, known) & (given != ""), unknown)
        alone = name[(name == group) & np.isin(group, [one for one in groups if (group == one).sum() == 1])]
        table.reject(np.isin(given, np.setdiff1d(np.intersect1d(name, groups), alone)), twofold)
    table.reject((who == whom) & np.isin(who, name), lambda row: f'pairs "{who[row]}" with itself; remove the row')
    seen: dict[tuple[str, str, str], int] = {}
    for row, (one, other, given_side) in enumerate(zip(who.tolist(), whom.tolist(), side.tolist(), strict=True)):
        sides = _SIDES if given_side == "both" else (given_side,)
        if (before := min(seen.setdefault((one, other, each), row) for each in sides)) != row:
            line = table.lines[before]
            table.complain(row, f'line {line} already says what "{one}" adds for "{other}"; keep one of the two')


def _matrix(rows: Sequence[tuple[str, str, float, str]], side: str, name: Names, group: Names) -> Floats:
    """What each kind adds for each other kind. A row for an agent takes the place of that for its group."""
    kinds: dict[str, list[int]] = {}
    for number, labels in enumerate(zip(name.tolist(), group.tolist(), strict=True)):
        for label in set(labels):
            kinds.setdefault(label, []).append(number)
    agents, found = set(name.tolist()), np.zeros((len(name), len(name)))
    for who, whom, cost, given_side in sorted(rows, key=lambda row: (row[0] in agents, row[1] in agents)):
        if given_side in (side, "both"):
            found[np.ix_(kinds.get(who, []), kinds.get(whom, []))] = cost
    return found


def _check_no_circle(path: Path, found: Preferences, name: Names, resells: Flags) -> None:
    """Prosumers that gained on each unit traded among them could sell the same energy back and forth without end."""
    _, first = np.unique(found.kind[resells], return_index=True)
    one = np.flatnonzero(resells)[first]
    gains = np.argwhere(np.add(*found.between(one[:, None], one)) < 0)
    if len(gains):
        seller, buyer = name[one[gains[0]]]
        pair = f'"{seller}" and its like' if seller == buyer else f'"{seller}" and "{buyer}"'
        found_words = f"gives trades between {pair} a cost below 0, but both can buy and sell"
        remedy = "give a cost above 0 to the partners that they like less instead"
        raise bad_file(path, f"{found_words}, so they could gain by trading in a circle; {remedy}")
