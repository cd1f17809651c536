"""The fast way to clear the DSO's market and to search for offers, and to say why a market is infeasible."""

import numpy as np
from scipy import sparse

from p2pstudy.base.frozen import Floats
from p2pstudy.base.program import Program
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.reasons import outside_voltage_limit, over_rating
from p2pstudy.markets.strategic.fast.highs import Highs
from p2pstudy.markets.strategic.fast.program import INSCRIBED, ProgramSolution, dso_program, in_study_units
from p2pstudy.markets.strategic.fast.strategy import best_strategy
from p2pstudy.markets.strategic.model import DsoSolution, LinearMarket, Strategy

GIVING_COST = 1000.0  # per whole rating or pu, so that a slight breach still counts beside the solver's tolerance
NO_BREACH = 1e-9  # of a rating, or in pu


class FastClearing:
    """The `ClearingMethod` that builds the DSO's program once."""

    def __init__(self, market: LinearMarket) -> None:
        self._market, self.program = market, dso_program(market)

    def clear(self, offers: Floats, low: Floats | None = None, high: Floats | None = None) -> DsoSolution:
        program = self.program if low is None or high is None else self.program.within(low, high)
        return in_study_units(self._market, program, program.clear(offers.ravel() / program.price))

    def clear_curved(self, offers: Floats, roots: Floats) -> DsoSolution:
        program, market = self.program, self._market
        width, size = len(program.low), np.maximum(program.high - program.low, 1.0)
        root = sparse.block_diag(list(roots * np.sqrt(program.power / program.price)), format="csr")
        curved = Program()
        x, moved = curved.variables(width, size), curved.variables(width, np.maximum(abs(root) @ size, 1.0))
        curved.add_cost(x, program.grid_cost + offers.ravel() / program.price)
        curved.add_cost(moved, 0.0, 1.0)
        curved.equal([(root, x), (-1.0, moved)], root @ market.reference.ravel() / program.power)
        curved.between(x, program.low, program.high)
        rows, balances = (
            curved.at_most([(program.rows, x)], program.bound),
            curved.equal([(program.balances, x)], program.target),
        )
        found = curved.solve(market.settings.solver)
        premium = found.marginal(balances)[: program.slots]
        return in_study_units(
            market, program, ProgramSolution(found[x], program.limits, -found.marginal(rows), premium)
        )

    def best_offers(self, device: int, deadline: float) -> Strategy:
        return best_strategy(self._market, self.program, device, deadline)


def least_breach(market: LinearMarket) -> Infeasible:
    """Lets the grid's limits give way by the least share in all, and names those that do.

    The devices' own limits can always be met. The result's `nearest` is the dispatch that gives way least.
    """
    case, program = market.case, dso_program(market)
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
    solver.minimise(np.r_[np.zeros(len(program.low)), none + GIVING_COST])
    share, reasons = solver.x[len(program.low) :], dict[str, str]()
    for place in np.argsort(-share, kind="stable")[: (share > NO_BREACH).sum()].tolist():
        row = soft[first[place]]
        where, slot = limits.where[row], limits.slot[row]
        if is_flow[row]:
            what = f"{terminals.line[where]} phase {nodes.phase[terminals.node[where]]}"
            words = over_rating(what, share[place] * terminals.rating[where], case.units.power)
        else:
            what = f"{nodes.bus[where]} phase {nodes.phase[where]}"
            words = outside_voltage_limit(what, share[place] * limits.direction[row].real)
        reasons.setdefault(what, f"{words} in slot {slot}")  # its worst slot
    nearest = solver.x[: len(program.low)].reshape(case.slots, -1) * program.power
    return Infeasible.unless(reasons.values(), nearest) if reasons else Infeasible(nearest=nearest)
