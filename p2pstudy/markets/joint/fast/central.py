"""The market as one nodal optimal power flow.

With fees the trades no longer drop out: each pair keeps a variable, and each agent a balance of its trades against its
power and its losses.
"""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import trading_pairs
from p2pstudy.base.frozen import Ints
from p2pstudy.base.program import Block, Program, Solution, selector
from p2pstudy.markets.bounds import add_agents, sizes
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.joint.fast.operators import OperatorConstraints
from p2pstudy.markets.joint.fast.shares import shares_by_pairs
from p2pstudy.markets.joint.model import JointDispatch, LineCosts
from p2pstudy.markets.joint.settings import JointSettings
from p2pstudy.markets.joint.verification import fault_in


def solve_central(case: Case, settings: JointSettings, costs: LineCosts) -> JointDispatch:
    grid, program, fees = case.grid, Program(), settings.fees.charged
    p = add_agents(program, case.agents, grid.power_unit, case.agents.a, case.agents.b)
    network = OperatorConstraints(program, case, settings, np.ones(len(grid.buses), bool), p, balanced=not fees)
    network.add_costs(costs)
    agent_balance = _add_trades(program, case, settings, p, network.loss) if fees else None

    def dispatch_in(solution: Solution) -> JointDispatch:
        found = JointDispatch(solution[p], trade_price=np.zeros(len(p)), **network.read(solution))  # type: ignore[arg-type]
        if agent_balance:
            return found.but(trade_price=solution.marginal(agent_balance))
        reference = found.grid_price[np.argmax(grid.buses.slack)]
        return found.but(trade_price=np.full(len(p), reference), grid_price=found.grid_price - reference)

    return dispatch_in(
        program.solve(settings.solver, lambda found: fault_in(case, network.curves, settings, dispatch_in(found)))
    )


def _add_trades(program: Program, case: Case, settings: JointSettings, p: Ints, loss: Ints) -> Block:
    pairs = trading_pairs(case)
    seller, buyer = np.concatenate([pairs, pairs[:, ::-1]]).T
    volume = program.variables(len(seller), sizes(case.agents).max())  # even the smallest agent may pass much on
    program.at_most([(-1.0, volume)])
    program.add_cost(volume, fees_of(case.grid, case.agents.bus, settings.fees).between(seller, buyer))
    sold = selector(seller, len(p)) - selector(buyer, len(p))
    shares = shares_by_pairs(case, settings)[:, loss >= 0] if settings.losses else np.zeros((len(p), 0))
    return program.equal([(1.0, p), (-shares, loss[loss >= 0]), (-sold, volume)])
