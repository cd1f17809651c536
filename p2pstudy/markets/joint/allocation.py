"""The rules that allocate losses, written out pair by pair. A row is a directed pair that may trade.

`method: literal` and the negotiation use these matrices. `fast/shares.py` finds the same shares without any pair.
"""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import manager_of, trading_pairs
from p2pstudy.base.frozen import Flags, Floats, Ints
from p2pstudy.base.program import selector
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.markets.joint.model import NO_POWER, NO_USE, Lines, SystemOperators
from p2pstudy.markets.joint.settings import JointSettings


def trade_rows(case: Case) -> tuple[Ints, Ints]:
    """Returns each row's own agent and its partner: every pair one way, and then every pair the other way."""
    pairs = trading_pairs(case)
    return pairs.T.ravel(), pairs.T[::-1].ravel()


def allocation_matrix(case: Case, settings: JointSettings) -> Floats:
    """Returns each row's share of each line's loss, by equations (7) to (11). Every column adds up to 1."""
    agents, operators, (one, other) = case.agents, SystemOperators.of(case.grid, settings), trade_rows(case)
    outward = agents.is_manager[one] & (manager_of(agents, case.grid)[other] != one)
    operator = np.where(outward, operators.tso_of_bus[agents.bus[one]], operators.of_bus[agents.bus[one]])
    ptdf = _ptdf(case)
    use = _use(ptdf[one], ptdf[other])
    if settings.loss_allocation.capacity_weighted:
        use *= agents.capacity[one, None]
    return _mixed(case, settings, np.ones(len(one)), operator[:, None] == np.arange(len(operators)), use)


def agent_shares(case: Case, settings: JointSettings, p: Floats) -> Floats:
    """Returns each agent's share of each line's loss, on either basis."""
    if settings.loss_allocation.basis == "pairs":
        return selector(trade_rows(case)[0], len(p)) @ allocation_matrix(case, settings)
    energy = np.where(np.abs(p) > NO_POWER * np.abs(p).max(), np.abs(p), 0.0)
    operators, bus, ptdf = SystemOperators.of(case.grid, settings), case.agents.bus, _ptdf(case)
    number = np.arange(len(operators))
    belongs = (operators.of_bus[bus, None] == number) | (operators.tso_of_bus[bus, None] == number)
    use = np.array([energy[i] * (energy * (p[i] * p < 0)) @ _use(ptdf[i], ptdf) for i in range(len(p))])
    return _mixed(case, settings, energy if energy.any() else 1.0 - case.agents.is_manager, belongs, use)


def _ptdf(case: Case) -> Floats:
    """Returns agents by lines. No injection moves an HVDC line's flow."""
    return np.hstack([dc_model(case.grid).ptdf(case.agents.bus).T, np.zeros((len(case.agents), len(case.grid.links)))])


def _use(one: Floats, other: Floats) -> Floats:
    use = np.abs(one - other)
    return np.where(use < NO_USE, 0.0, use)


def _mixed(case: Case, settings: JointSettings, weight: Floats, belongs: Flags, use: Floats) -> Floats:
    """Each operator socialises chi of its part of a line among those who belong to it, and allocates the rest by use.

    A line that nobody uses is socialised whole, and an operator with nobody of its own socialises among everyone.
    """
    operators = SystemOperators.of(case.grid, settings)
    part, chi = operators.parts(Lines.of(case.grid)).toarray(), operators.chi(settings.loss_allocation)
    socialised = _normalised(weight[:, None] * belongs, weight[:, None] / weight.sum())
    socialised_part = np.where(use.any(axis=0), chi[:, None] * part, part)
    return socialised @ socialised_part + (1 - socialised_part.sum(axis=0)) * _normalised(use, 0.0)


def _normalised(weight: Floats, fallback: Floats | float) -> Floats:
    """Scales each column to a sum of 1. A column without weights takes the `fallback`."""
    total = weight.sum(axis=0)
    return np.where(total > 0, weight / np.where(total > 0, total, 1), fallback)
