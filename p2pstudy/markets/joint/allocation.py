"""The rules that allocate losses, written row by row as in the paper. A row is a directed pair that may trade.

The formulation and the negotiation use this matrix. `fast/shares.py` finds its sums by agent without building it.
"""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import manager_of, trading_pairs
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.joint.model import NO_USE, Lines
from p2pstudy.markets.joint.settings import LossAllocation


def trade_rows(case: Case) -> tuple[Ints, Ints]:
    """Returns each row's own agent and its partner: every pair one way, and then every pair the other way."""
    pairs = trading_pairs(case)
    return pairs.T.ravel(), pairs.T[::-1].ravel()


def allocation_matrix(case: Case, policy: LossAllocation) -> Floats:
    """Returns each row's share of each line's loss, by equations (7) to (11). Every column adds up to 1."""
    grid, agents, (one, other) = case.grid, case.agents, trade_rows(case)
    ptdf = np.hstack([dc_model(grid).ptdf(agents.bus).T, np.zeros((len(agents), len(grid.links)))])
    use = np.abs(ptdf[one] - ptdf[other])
    use[use < NO_USE] = 0
    outward = agents.is_manager[one] & (manager_of(agents, grid)[other] != one)
    row_operator = np.where(outward, MAIN, grid.buses.operator[agents.bus[one]])
    owner = Lines.of(grid).operator

    socialised = _normalised(1.0 * (row_operator[:, None] == owner), 1 / len(one))
    individual = _normalised(use * agents.capacity[one, None] if policy.capacity_weighted else use, socialised)
    chi = np.array([policy.chi_of(name) for name in grid.operators])[owner]
    return chi * socialised + (1 - chi) * individual


def _normalised(weight: Floats, fallback: Floats | float) -> Floats:
    """Scales each column to a sum of 1. A column without weights takes the `fallback`."""
    total = weight.sum(axis=0)
    return np.where(total > 0, weight / np.where(total > 0, total, 1), fallback)
