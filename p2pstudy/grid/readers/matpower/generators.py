"""The generators of a MATPOWER case, with their costs. A dispatchable load is a generator with a negative range."""

import numpy as np

from p2pstudy.base.frozen import Flags, Ints
from p2pstudy.grid.balanced.model import Injections
from p2pstudy.grid.costs import FileCost, cost_columns, piecewise_cost, polynomial_cost
from p2pstudy.grid.readers.matpower.case import POLYNOMIAL, PW_LINEAR, MatpowerCase


def generators(case: MatpowerCase, bus: Ints, running: Flags, slack: Flags, holds_voltage: Flags) -> Injections:
    """The generators in service.

    The first one at a slack takes up the balance. One that holds a voltage has no fixed reactive power.
    """
    is_slack = np.zeros(len(bus), bool)
    is_slack[np.flatnonzero(running)[np.unique(bus[running], return_index=True)[1]]] = True
    is_slack &= slack[bus]
    p_max = case.column("gen", "PMAX", may_be_infinite=True)
    p_min = case.optional_column("gen", "PMIN")
    return Injections.of(
        bus,
        p=np.where(is_slack, 0.0, case.column("gen", "PG")),
        q=np.where(holds_voltage[bus], 0.0, case.column("gen", "QG")),
        is_slack=is_slack,
        p_max=np.where(np.isfinite(p_max), p_max, np.nan),
        opf_min=p_min,
        opf_max=np.where(np.isnan(p_max), np.inf, p_max),
        **cost_columns(_costs(case, len(bus))),
    ).take(running)


def _costs(case: MatpowerCase, count: int) -> list[FileCost]:
    rows, curves = case.matrix("gencost"), [FileCost()] * count
    if not len(rows):
        return curves
    model, terms = case.column("gencost", "MODEL"), case.column("gencost", "NCOST")
    needed = np.where(model == PW_LINEAR, 2, 1) * terms
    usable = np.isin(model, (PW_LINEAR, POLYNOMIAL)) & np.isin(terms, np.arange(rows.shape[1]))
    usable &= needed <= rows.shape[1] - 4
    case.reject("gencost", ~usable, lambda _: "MODEL must be 1 or 2, and NCOST must count the values after it")
    if len(rows) not in (count, 2 * count):  # a second half prices reactive power
        case.reject(
            "gencost", np.ones(1, bool), lambda _: f"there are {len(rows)} rows for {count} generators; give each one"
        )
    for row in np.flatnonzero(usable[:count]):
        values = rows[row, 4 : 4 + int(needed[row])]
        is_piecewise = model[row] == PW_LINEAR
        curves[row] = piecewise_cost(values[::2], values[1::2]) if is_piecewise else polynomial_cost(values.tolist())
    return curves
