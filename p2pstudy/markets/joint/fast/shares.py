"""Who carries each line's loss, by the rules of `allocation.py`, summed by agent.

Chi only mixes two allocations of each operator's losses, so both are found once and serve a whole sweep of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.trades import Trades
from p2pstudy.base.frozen import Floats, Frozen, Ints, memoize
from p2pstudy.markets.joint.fast.usage import Usage, usage_of
from p2pstudy.markets.joint.model import NO_POWER, Lines, SystemOperators
from p2pstudy.markets.joint.settings import JointSettings


@dataclass(frozen=True, eq=False)
class _Weights(Frozen):
    """What the agents' shares are proportional to."""

    usage: Usage
    socialised: Floats  # agents by operators; each column adds up to 1
    per_row: Floats  # operators by operators: the share that a row of the first takes of what the second socialises
    size: Floats  # by agent: the factor on its use of the lines
    side: Floats | None  # by energy: each agent's power, and 0 if it is idle

    def individual(self) -> Iterator[tuple[Ints, Floats]]:
        """Yields some branches, and each agent's weighted use of them."""
        for lines, ptdf in self.usage.blocks():
            if self.side is None:
                yield lines, self.size * self.usage.with_partners(ptdf)
            else:
                sold, bought = np.maximum(self.side, 0), np.maximum(-self.side, 0)
                yield lines, sold * self.usage.with_weights(ptdf, bought) + bought * self.usage.with_weights(ptdf, sold)


class Allocation:
    """The losses of one dispatch, as the policy allocates them."""

    def __init__(self, case: Case, settings: JointSettings, p: Floats, loss: Floats) -> None:
        self._case, self.operators = case, SystemOperators.of(case.grid, settings)
        self._weights = weights = _weights(case, settings, self.operators, p)
        self.usage, self.chi = weights.usage, self.operators.chi(settings.loss_allocation)
        parts = self.operators.parts(Lines.of(case.grid))
        by_use, total = np.zeros(weights.socialised.shape), np.zeros(len(loss))
        if loss.any() and (self.chi < 1).any():
            by_use, total = _allocated_by_use(weights, self.operators, loss)
        self.losses = parts @ loss  # by operator, as is the next
        self.socialised = self.losses - (1 - self.chi) * (parts @ (loss * (total > 0)))
        self.of_agents = weights.socialised @ self.socialised + by_use @ (1 - self.chi)
        self._per_use = ((1 - self.chi) @ parts) * loss / np.where(total > 0, total, np.inf)

    def of_trades(self, trades: Trades) -> Floats:
        """Returns what the two rows of each trade carry. By energy, an agent's losses spread over its trades."""
        one, other, volume, weights = trades.seller, trades.buyer, trades.volume, self._weights
        if weights.side is not None:
            traded = trades.by_agent(len(self.of_agents), volume, volume)
            return volume * (self.of_agents[one] / traded[one] + self.of_agents[other] / traded[other])
        per_row = weights.per_row @ self.socialised
        socialised = per_row[self._row_operator(one, other)] + per_row[self._row_operator(other, one)]
        by_use = self.usage.summed(one, other, self._per_use[: len(self._case.grid.branches)])
        return socialised + (weights.size[one] + weights.size[other]) * by_use

    def _row_operator(self, one: Ints, other: Ints) -> Ints:
        """A row belongs to its own agent's operator, but a manager's rows to the outside belong to the TSO above."""
        agents, operators = self._case.agents, self.operators
        outward = agents.is_manager[one] & (self.usage.manager[other] != one)
        return np.where(outward, operators.tso_of_bus[agents.bus[one]], operators.of_bus[agents.bus[one]])


def shares_by_pairs(case: Case, settings: JointSettings) -> Floats:
    """Returns agents by lines under the basis `pairs`, which needs no dispatch. Every column adds up to 1."""
    operators, lines = SystemOperators.of(case.grid, settings), Lines.of(case.grid)
    weights, use = _weights(case, settings, operators, np.zeros(0)), np.zeros((len(case.agents), len(lines)))
    for branches, block in weights.individual():
        use[:, branches] = block.T
    total, parts = use.sum(axis=0), operators.parts(lines).toarray()
    by_use = (1 - operators.chi(settings.loss_allocation))[:, None] * parts * (total > 0)
    return weights.socialised @ (parts - by_use) + use * by_use.sum(axis=0) / np.where(total > 0, total, np.inf)


def _weights(case: Case, settings: JointSettings, operators: SystemOperators, p: Floats) -> _Weights:
    agents, usage, policy = case.agents, usage_of(case), settings.loss_allocation
    everyone, own, tso = np.arange(len(agents)), operators.of_bus[agents.bus], operators.tso_of_bus[agents.bus]
    held, side = np.zeros((len(agents), len(operators))), None
    if policy.basis == "energy":
        side = np.where(np.abs(p) > NO_POWER * np.abs(p).max(), p, 0.0)
        weight = np.abs(side) if side.any() else 1.0 - agents.is_manager
        held[everyone, own] = held[everyone, tso] = weight
    else:
        weight, members = usage.partner_count(), np.bincount(usage.manager[usage.manager >= 0], minlength=len(agents))
        outward = (weight - members) * agents.is_manager
        held[everyone, own] = weight - outward
        held[everyone, tso] += outward
    total = held.sum(axis=0)
    divisor = np.where(total > 0, total, weight.sum())  # an operator with nobody of its own shares among everyone
    socialised = np.where(total > 0, held, weight[:, None]) / divisor
    per_row = np.where(total > 0, np.eye(len(operators)), 1.0) / divisor
    size = agents.capacity if policy.capacity_weighted else np.ones(len(agents))
    return _Weights(usage, socialised, per_row, size, side)


@memoize(4)  # it sorts the whole PTDF, and does not depend on chi
def _allocated_by_use(weights: _Weights, operators: SystemOperators, loss: Floats) -> tuple[Floats, Floats]:
    """Returns agents by operators, for the losses of the lines that are used, and each line's total weighted use."""
    parts = operators.parts(Lines.of(weights.usage.grid))
    allocated, total = np.zeros(weights.socialised.shape), np.zeros(len(loss))
    for lines, use in weights.individual():
        total[lines] = use.sum(axis=1)
        per_use = loss[lines] / np.where(total[lines] > 0, total[lines], np.inf)
        allocated += (parts[:, lines] @ (per_use[:, None] * use)).T
    return allocated, total
