"""Dropping the limits that the others imply. Each one that stays costs the search for offers a binary variable."""

import time

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.markets.strategic.fast.program import DsoProgram, dense_rows, highest_within

_IMPLIED = 1e-7  # working units of power; a row that the others keep this near to its bound is implied


def without_implied_rows(program: DsoProgram, deadline: float = np.inf) -> DsoProgram:
    """Takes a feasible program. Cheap tests come first: by pairs of rows, then by slot, then over the horizon.

    At the deadline it stops, and the rows that it has not yet tested stay.
    """
    kept = np.ones(len(program.bound), bool)
    for slot, variables in enumerate(np.arange(len(program.low)).reshape(program.slots, -1)):
        if time.monotonic() > deadline:
            break
        rows = np.flatnonzero((program.limits.slot == slot) & (program.limits.kind != "energy"))
        own = _one_slot(program, slot, rows, variables)
        kept[rows] = undominated = _undominated(own.rows.toarray(), own.bound, own.low, own.high, deadline)
        kept[rows[undominated]] = _needed(own.only(undominated), deadline)
    program = program.only(kept)
    return program.only(_needed(program, deadline))


def _one_slot(program: DsoProgram, slot: int, rows: Ints, variables: Ints) -> DsoProgram:
    """The constraints of one slot alone."""
    return program.but(
        rows=program.rows[rows][:, variables],
        bound=program.bound[rows],
        limits=program.limits.take(rows),
        balances=program.balances[[slot]][:, variables],
        target=program.target[[slot]],
        low=program.low[variables],
        high=program.high[variables],
    )


def _undominated(rows: Floats, bound: Floats, low: Floats, high: Floats, deadline: float) -> Flags:
    """A row goes if another's slack is no larger anywhere within the bounds. Neighbouring nodes are often so alike."""
    kept = np.ones(len(bound), bool)
    for row in np.argsort(bound - rows @ (high + low) / 2).tolist():
        if kept[row] and time.monotonic() <= deadline:
            others = np.flatnonzero(kept)
            kept[others] = highest_within(rows[others] - rows[row], low, high) > bound[others] - bound[row] + _IMPLIED
            kept[row] = True
    return kept


def _needed(program: DsoProgram, deadline: float) -> Flags:
    """Tests the rows one at a time, so that of two equal rows one stays."""
    needed, solver = np.ones(len(program.bound), bool), program.solver()
    for row, (coefficients, bound) in enumerate(zip(dense_rows(program.rows), program.bound, strict=True)):
        if time.monotonic() > deadline:
            break
        solver.set_row(row, -np.inf, np.inf)
        needed[row] = -solver.minimise(-coefficients) > bound + _IMPLIED
        if needed[row]:
            solver.set_row(row, -np.inf, bound)
    return needed
