"""The generators and loads of a pandapower net, with their costs."""

import json
from typing import Any

import numpy as np

from p2pstudy.base.frozen import Complexes, Flags, Floats, Names, names
from p2pstudy.base.limits import MAX_CELL_CHARACTERS
from p2pstudy.base.tables import plain_name
from p2pstudy.base.tables.cells import trimmed
from p2pstudy.grid.balanced.model import Injections
from p2pstudy.grid.costs import FileCost, cost_columns, piecewise_cost, polynomial_cost

_CONSUMERS = ("load", "storage")  # pandapower counts their consumption as positive
_POLYNOMIAL_TERMS = ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")
_NO_POWER = 1e-9  # MVA; what the elements leave of a bus's demand is then rounding


def column(table: Any, name: str, default: float = np.nan) -> Floats:
    """A column as numbers, with `default` where a value or the whole column is missing."""
    values = table[name].astype(float).to_numpy() if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def labels(table: Any, name: str) -> Names:
    """A column as text: 17.0 reads 17, and a missing value is empty."""
    if name not in table:
        return np.full(len(table), "")
    values = table[name].astype(object).where(table[name].notna(), "")
    return names(plain_name(trimmed(str(value)))[:MAX_CELL_CHARACTERS] for value in values)


def own_injections(net: Any, demand: Complexes) -> Injections:
    """The net's generators and loads. `demand` is what pandapower itself draws at each bus.

    What the named elements leave of it (other storage, motors, wards, unbalanced loads) is one more fixed load there.
    """
    slacks, machines, *fixed = (_elements(net, kind) for kind in ("ext_grid", "gen", "sgen", "load", "storage"))
    rest = demand.copy()
    for part in fixed:
        np.add.at(rest, part.bus, part.p + 1j * part.q)
    others = np.flatnonzero(np.abs(rest) > _NO_POWER)
    return Injections.join(
        [slacks, machines, *fixed, Injections.of_loads(others, rest[others].real, rest[others].imag)]
    )


def controllable(table: Any, kind: str) -> Flags:
    """Which elements pandapower's optimal power flow dispatches. Of an ext_grid, the flag is about its voltage."""
    return (column(table, "controllable", kind == "gen") > 0) | (kind == "ext_grid")


def _elements(net: Any, kind: str) -> Injections:
    table = net[kind]
    used = table.in_service.to_numpy(bool) & (net.bus.position.loc[table.bus].to_numpy() >= 0)
    table = table[used & controllable(table, kind) if kind == "storage" else used]
    factor = column(table, "scaling", 1.0) * (-1 if kind in _CONSUMERS else 1)
    is_slack = column(table, "slack", kind == "ext_grid") > 0
    opf_min, opf_max = _opf_range(table, kind)
    return Injections.of(
        net.bus.position.loc[table.bus].to_numpy(np.intp),
        name=labels(table, "name"),
        p=np.where(is_slack, 0.0, column(table, "p_mw", 0.0) * factor),
        q=column(table, "q_mvar", 0.0) * factor,
        is_load=np.full(len(table), kind in _CONSUMERS),
        is_storage=np.full(len(table), kind == "storage"),
        is_slack=is_slack,
        p_max=column(table, "max_p_mw"),
        opf_min=opf_min,
        opf_max=opf_max,
        **cost_columns(_costs(net, kind, table.index.tolist())),
    )


def _opf_range(table: Any, kind: str) -> tuple[Floats, Floats]:
    """As in `rundcopp`, `scaling` acts on no bound, nor on the `p_mw` at which an uncontrollable gen is held."""
    low, high = column(table, "min_p_mw", -np.inf), column(table, "max_p_mw", np.inf)
    if kind in _CONSUMERS:
        low, high = -high, -low
    free, held = controllable(table, kind), column(table, "p_mw") if kind == "gen" else np.nan
    return np.where(free, low, held), np.where(free, high, held)


def _costs(net: Any, kind: str, elements: list[int]) -> list[FileCost]:
    """The cost of each element's active power, as a function of what it injects."""
    curves: dict[int, FileCost] = {}
    polynomials = net.poly_cost[net.poly_cost.et == kind].drop_duplicates("element")
    terms = np.column_stack([column(polynomials, name, 0.0) for name in _POLYNOMIAL_TERMS])
    for element, own in zip(polynomials.element.tolist(), terms, strict=True):
        curves[element] = _polynomial(own, kind)
    piecewise = net.pwl_cost[(net.pwl_cost.et == kind) & (net.pwl_cost.power_type != "q")]
    for element, stretches in zip(piecewise.element.tolist(), piecewise.points, strict=True):
        curves[element] = _piecewise(stretches, kind)
    return [curves.get(element, FileCost()) for element in elements]


def _polynomial(terms: Floats, kind: str) -> FileCost:
    """For a consumer pandapower reverses the sign of every term, though that of the square should not change."""
    curve = polynomial_cost((-terms if kind in _CONSUMERS else terms).tolist())
    if curve.odd and kind in _CONSUMERS:
        return curve._replace(odd=f"{curve.odd}, since pandapower reverses the sign of cp2_eur_per_mw2 for a {kind}")
    return curve


def _piecewise(stretches: Any, kind: str) -> FileCost:
    """pandapower lists [from, to, slope] for each stretch, and the first one's line passes through the origin."""
    try:
        start, end, slope = np.array(json.loads(stretches) if isinstance(stretches, str) else stretches, float).T
        joined = (start[1:] == end[:-1]).all()
    except (TypeError, ValueError, IndexError):
        joined = False
    if not joined:
        return FileCost(odd="a piecewise-linear cost that is no list of [from, to, slope] without gaps")
    power, cost = np.append(start[0], end), np.cumsum(np.append(start[0] * slope[0], (end - start) * slope))
    return piecewise_cost(-power[::-1], cost[::-1]) if kind in _CONSUMERS else piecewise_cost(power, cost)
