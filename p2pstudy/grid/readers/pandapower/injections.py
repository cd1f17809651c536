"""The generators and loads of a pandapower net, with their costs."""

from typing import Any

import numpy as np

from p2pstudy.base.frozen import Complexes, Floats, Names, names
from p2pstudy.base.limits import MAX_CELL_CHARACTERS
from p2pstudy.base.tables import plain_name
from p2pstudy.base.tables.cells import trimmed
from p2pstudy.grid.balanced.model import Injections


def column(table: Any, name: str, default: float = np.nan) -> Floats:
    values = table[name].astype(float).to_numpy() if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def labels(table: Any, name: str) -> Names:
    """A column as text: 17.0 reads 17, and a missing value is empty."""
    if name not in table:
        return np.full(len(table), "")
    values = table[name].astype(object).where(table[name].notna(), "")
    return names(plain_name(trimmed(str(value)))[:MAX_CELL_CHARACTERS] for value in values)


def own_injections(net: Any, demand: Complexes) -> Injections:
    """`demand` is what pandapower itself draws at each bus; what loads and static generators leave of it
    (storage, motors, wards, unbalanced loads) becomes one more fixed load there."""
    slacks, machines, static, loads = (_elements(net, kind) for kind in ("ext_grid", "gen", "sgen", "load"))
    rest = demand.copy()
    for part in (static, loads):
        np.add.at(rest, part.bus, part.p + 1j * part.q)
    others = np.flatnonzero(np.abs(rest) > 1e-9)
    return Injections.join(
        [slacks, machines, static, loads, Injections.of_loads(others, rest[others].real, rest[others].imag)]
    )


def _elements(net: Any, kind: str) -> Injections:
    table = net[kind]
    table = table[table.in_service.to_numpy(bool) & (net.bus.position.loc[table.bus].to_numpy() >= 0)]
    factor = column(table, "scaling", 1.0) * (-1 if kind == "load" else 1)
    is_slack = column(table, "slack", kind == "ext_grid") > 0
    costs = net.poly_cost[net.poly_cost.et == kind].drop_duplicates("element").set_index("element").reindex(table.index)
    piecewise = table.index.isin(net.pwl_cost.element[net.pwl_cost.et == kind])
    a = 2 * column(costs, "cp2_eur_per_mw2")
    return Injections(
        name=labels(table, "name"),
        bus=net.bus.position.loc[table.bus].to_numpy(np.intp),
        p=np.where(is_slack, 0.0, column(table, "p_mw", 0.0) * factor),
        q=column(table, "q_mvar", 0.0) * factor,
        is_load=np.full(len(table), kind == "load"),
        is_slack=is_slack,
        p_max=column(table, "max_p_mw"),
        a=a,
        b=column(costs, "cp1_eur_per_mw"),
        odd_cost=np.select([piecewise, a < 0], ["a piecewise-linear cost", "a concave cost"], ""),
    )
