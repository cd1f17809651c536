"""Dropping the limits that the others imply. Each one that stays costs the search for offers a binary variable."""

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Ints, memoize
from p2pstudy.markets.strategic.program import DsoProgram, dense_rows, highest_within

_IMPLIED = 1e-7  # working units of power


@memoize(4)
def without_implied_rows(program: DsoProgram) -> DsoProgram:
    """Takes a feasible program. Cheap tests come first: by pairs of rows, then by slot, then over the horizon."""
    kept = np.ones(len(program.bound), bool)
    for slot, variables in enumerate(np.arange(len(program.low)).reshape(program.slots, -1)):
        rows = np.flatnonzero((program.limits.slot == slot) & (program.limits.kind != "energy"))
        own = _one_slot(program, slot, rows, variables)
        kept[rows] = undominated = _undominated(own.rows.toarray(), own.bound, own.low, own.high)
        kept[rows[undominated]] = _needed(own.only(undominated))
    program = program.only(kept)
    return program.only(_needed(program))


def _one_slot(program: DsoProgram, slot: int, rows: Ints, variables: Ints) -> DsoProgram:
    """Its constraints only."""
    return program.but(
        rows=program.rows[rows][:, variables],
        bound=program.bound[rows],
        limits=program.limits.take(rows),
        balances=program.balances[[slot]][:, variables],
        target=program.target[[slot]],
        low=program.low[variables],
        high=program.high[variables],
    )


def _undominated(rows: Floats, bound: Floats, low: Floats, high: Floats) -> Flags:
    """A row goes if another's slack is no larger anywhere within the bounds. Neighbouring nodes are often so alike."""
    kept = np.ones(len(bound), bool)
    for row in np.argsort(bound - rows @ (high + low) / 2).tolist():
        if kept[row]:
            others = np.flatnonzero(kept)
            kept[others] = highest_within(rows[others] - rows[row], low, high) > bound[others] - bound[row] + _IMPLIED
            kept[row] = True
    return kept


def _needed(program: DsoProgram) -> Flags:
    """One at a time, so that of two equal rows one stays."""
    needed, solver = np.ones(len(program.bound), bool), program.solver()
    for row, (coefficients, bound) in enumerate(zip(dense_rows(program.rows), program.bound, strict=True)):
        solver.set_row(row, -np.inf, np.inf)
        needed[row] = -solver.minimise(-coefficients) > bound + _IMPLIED
        if needed[row]:
            solver.set_row(row, -np.inf, bound)
    return needed
