"""The generators of a MATPOWER case, with their costs."""

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints, Names, names
from p2pstudy.grid.balanced.model import Injections
from p2pstudy.grid.readers.matpower.case import POLYNOMIAL, PW_LINEAR, MatpowerCase

_SAME_SLOPE = 1e-9  # relative; slopes that differ by less do so by rounding


def generators(case: MatpowerCase, bus: Ints, running: Flags, slack: Flags, holds_voltage: Flags) -> Injections:
    """The first generator at a slack takes up the balance. One that holds a voltage has no fixed reactive power."""
    is_slack = np.zeros(len(bus), bool)
    is_slack[np.flatnonzero(running)[np.unique(bus[running], return_index=True)[1]]] = True
    is_slack &= slack[bus]
    p_max = case.column("gen", "PMAX", may_be_infinite=True)
    a, b, odd_cost = _costs(case, len(bus))
    return Injections(
        name=np.full(len(bus), ""),
        bus=bus,
        p=np.where(is_slack, 0.0, case.column("gen", "PG")),
        q=np.where(holds_voltage[bus], 0.0, case.column("gen", "QG")),
        is_load=np.zeros(len(bus), bool),
        is_slack=is_slack,
        p_max=np.where(np.isfinite(p_max), p_max, np.nan),
        a=a,
        b=b,
        odd_cost=odd_cost,
    ).take(running)


def _costs(case: MatpowerCase, count: int) -> tuple[Floats, Floats, Names]:
    rows = case.matrix("gencost")
    a, b, odd = np.full(count, np.nan), np.full(count, np.nan), [""] * count
    if not len(rows):
        return a, b, names(odd)
    model, terms = case.column("gencost", "MODEL"), case.column("gencost", "NCOST")
    needed = np.where(model == PW_LINEAR, 2, 1) * terms
    usable = np.isin(model, (PW_LINEAR, POLYNOMIAL)) & np.isin(needed, np.arange(rows.shape[1] - 3))
    case.reject("gencost", ~usable, lambda _: "MODEL must be 1 or 2, and NCOST must count the values after it")
    if len(rows) not in (count, 2 * count):  # a second half prices reactive power
        case.reject(
            "gencost", np.ones(1, bool), lambda _: f"there are {len(rows)} rows for {count} generators; give each one"
        )
    for row in np.flatnonzero(usable[:count]):
        values = rows[row, 4 : 4 + int(needed[row])]
        a[row], b[row], odd[row] = _piecewise(values) if model[row] == PW_LINEAR else _polynomial(values)
    return a, b, names(odd)


def _polynomial(highest_first: Floats) -> tuple[float, float, str]:
    *higher, square, linear, _ = [0.0, 0.0, 0.0, *highest_first]
    odd = "a cost of degree 3 or more" if any(higher) else "a concave cost" if square < 0 else ""
    return 2 * square, linear, odd


def _piecewise(points: Floats) -> tuple[float, float, str]:
    """Points on one straight line are a linear cost."""
    power, cost = np.diff(points[::2]), np.diff(points[1::2])
    if len(power) and (power > 0).all() and np.allclose(cost / power, cost[0] / power[0], rtol=_SAME_SLOPE, atol=0):
        return 0.0, cost[0] / power[0], ""
    return np.nan, np.nan, "a piecewise-linear cost"
