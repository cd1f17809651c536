"""The market as one nodal optimal power flow.

Without fees, trades of either sign can settle any dispatch, so they and the allocation drop out of the clearing.
With fees each pair keeps a variable, and each agent a balance of its trades against its power and its losses.
"""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.program import Block, Program, selector
from p2pstudy.markets.bounds import add_agents, sizes
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.joint.fast.operators import Operators
from p2pstudy.markets.joint.fast.shares import Allocation
from p2pstudy.markets.joint.model import JointDispatch
from p2pstudy.markets.joint.settings import JointSettings


def solve_central(case: Case, settings: JointSettings, loss_penalty: float) -> JointDispatch:
    grid, program, fees = case.grid, Program(), settings.fees.charged
    p = add_agents(program, case.agents, grid.power_unit, case.agents.a, case.agents.b)
    operators = Operators(program, case, settings, range(len(grid.operators)), p, reference_balance=not fees)
    program.add_cost(operators.loss[operators.loss >= 0], loss_penalty)
    balance = _add_trades(program, case, settings, p, operators.loss) if fees else None
    solution = program.solve(settings.solver)
    fields = operators.read(solution)
    if balance:
        return JointDispatch(solution[p], trade_price=solution.marginal(balance), **fields)  # type: ignore[arg-type]
    reference: Floats = fields["grid_price"][[np.argmax(grid.buses.slack)]]
    fields["grid_price"] = fields["grid_price"] - reference
    return JointDispatch(solution[p], trade_price=np.repeat(reference, len(p)), **fields)  # type: ignore[arg-type]


def _add_trades(program: Program, case: Case, settings: JointSettings, p: Ints, loss: Ints) -> Block:
    allocation, count = Allocation(case, settings.loss_allocation), len(p)
    seller, buyer = allocation.usage.rows()
    size = sizes(case.agents)
    volume = program.variables(len(seller), np.minimum(size[seller], size[buyer]))
    program.at_most([(-1.0, volume)])
    program.add_cost(volume, fees_of(case.grid, case.agents.bus, settings.fees).between(seller, buyer))
    sold = selector(seller, count) - selector(buyer, count)
    return program.equal([(1.0, p), (-allocation.shares()[:, loss >= 0], loss[loss >= 0]), (-sold, volume)])
