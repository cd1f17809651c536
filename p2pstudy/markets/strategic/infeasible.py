"""Why the DSO's program has no solution."""

import numpy as np
from scipy import sparse

from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.reasons import outside_voltage_limit, over_rating
from p2pstudy.markets.strategic.highs import Highs
from p2pstudy.markets.strategic.inputs import FeederCase
from p2pstudy.markets.strategic.model import INSCRIBED
from p2pstudy.markets.strategic.program import DsoProgram


def explained(case: FeederCase, program: DsoProgram) -> Infeasible:
    """Lets the grid's limits give way by the least share in all. The devices alone can always be met."""
    limits, nodes, terminals = program.limits, case.feeder.nodes, case.feeder.terminals
    soft, is_flow = np.flatnonzero(limits.kind != "energy"), limits.kind == "flow"
    whole = np.ones(len(limits))
    whole[is_flow] = terminals.rating[limits.where[is_flow]] * INSCRIBED
    keys = np.column_stack([is_flow, limits.slot, limits.where, np.where(is_flow, 0, limits.direction.real)])[soft]
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    give = sparse.csr_array((-(whole / limits.size)[soft], (soft, group.ravel())), shape=(len(limits), len(first)))
    none, any_amount = np.zeros(len(first)), np.full(len(first), np.inf)
    solver = Highs(
        sparse.block_array([[program.rows, give], [program.balances, None]]),
        (np.r_[np.full(len(limits), -np.inf), program.target], np.r_[program.bound, program.target]),
        (np.r_[program.low, none], np.r_[program.high, any_amount]),
    )
    solver.minimise(np.r_[np.zeros(len(program.low)), none + 1000])
    share, reasons = solver.x[len(program.low) :], dict[str, str]()
    for place in np.argsort(-share, kind="stable")[: (share > 1e-9).sum()].tolist():
        row = soft[first[place]]
        where, slot = limits.where[row], limits.slot[row]
        if is_flow[row]:
            what = f"{terminals.line[where]} phase {nodes.phase[terminals.node[where]]}"
            words = over_rating(what, share[place] * terminals.rating[where], case.units.power)
        else:
            what = f"{nodes.bus[where]} phase {nodes.phase[where]}"
            words = outside_voltage_limit(what, share[place] * limits.direction[row].real)
        reasons.setdefault(what, f"{words} in slot {slot}")  # its worst slot
    return Infeasible.unless(reasons.values())
