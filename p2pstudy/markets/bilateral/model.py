"""The market as its methods see it, and what they give back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from p2pstudy.agents.model import Agents, Case
from p2pstudy.base.errors import Status
from p2pstudy.base.frozen import Flags, Floats, Frozen
from p2pstudy.base.program import Limit
from p2pstudy.markets.bilateral.settings import BilateralSettings
from p2pstudy.markets.bounds import sizes, typical_price
from p2pstudy.markets.charges.fees import fees_of


def roles(agents: Agents) -> tuple[Flags, Flags]:
    """Who can sell, and who can buy. A community's manager passes its members' trades on, so it does both."""
    return (agents.p_max > 0) | agents.is_manager, (agents.p_min < 0) | agents.is_manager


class Market:
    """Matrices over pairs have a row for each of `sellers` and a column for each of `buyers`."""

    def __init__(self, case: Case, settings: BilateralSettings) -> None:
        self.case, self.agents, self.settings = case, case.agents, settings
        self.sells, self.buys = roles(case.agents)
        self.sellers, self.buyers = np.flatnonzero(self.sells), np.flatnonzero(self.buys)
        self.fees = fees_of(case.grid, case.agents.bus, settings.fees)
        self.size, self.price_scale = sizes(case.agents), typical_price(case.agents)
        self.per_trade = settings.utility == "per_trade"

    @cached_property
    def fee(self) -> Floats:
        """Infinite where the two may not trade."""
        fee, pairs = self.fees.between(self.sellers[:, None], self.buyers), self.case.pairs
        row, column = np.cumsum(self.sells) - 1, np.cumsum(self.buys) - 1
        if pairs is None:
            both = self.sells & self.buys
            fee[row[both], column[both]] = np.inf
            return fee
        seller, buyer = pairs.T.ravel(), pairs.T[::-1].ravel()
        able = self.sells[seller] & self.buys[buyer]
        allowed = np.zeros(fee.shape, bool)
        allowed[row[seller[able]], column[buyer[able]]] = True
        return np.where(allowed, fee, np.inf)

    def net(self, sold: Floats, bought: Floats) -> Floats:
        """By agent, from totals by seller and by buyer."""
        net = np.zeros(len(self.agents))
        net[self.sellers] = sold
        net[self.buyers] -= bought
        return net

    def costs(self, charges: "Charges", p: Floats | None = None) -> "Costs":
        """The agents' own costs with the charges on top. A per-trade buyer's own curve lies on its trades instead."""
        own = ~(self.buys & self.per_trade)
        equal, both = charges.loss_equal + charges.fixed, self.sells & self.buys
        side = self.sells * 1.0 - self.buys
        if equal < 0 and p is not None:  # a rebate on |p| is not convex, so a prosumer gets it on its present side
            side = np.where(both, np.sign(p), side)
        b = self.agents.b * own + charges.loss + charges.violation + equal * side
        return Costs(self.agents.a * own, b, max(equal, 0.0) * both)


@dataclass(frozen=True)
class Charges:
    """`loss` and `violation` are per unit injected, so a buyer gets them reversed; both sides pay the equal parts."""

    loss: Floats | float = 0.0
    loss_equal: float = 0.0
    violation: Floats | float = 0.0
    fixed: float = 0.0


@dataclass(frozen=True)
class Costs:
    """a/2 p^2 + b p + kink |p|."""

    a: Floats
    b: Floats
    kink: Floats


@dataclass(frozen=True)
class GridRows:
    """Linearised limits: gradient @ p <= bound."""

    gradient: Floats
    bound: Floats
    limit: Limit


@dataclass(frozen=True, eq=False)
class Clearing(Frozen):
    p: Floats
    price: Floats  # the multiplier of each agent's balance; charges come on top
    volume: Floats | None = None  # sellers by buyers, where the method or per-trade utility determines it
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))  # of the grid's rows
    charges: Charges = field(default_factory=Charges)
    passes: int | None = None
    iterations: dict[str, Any] = field(default_factory=dict)
    status: Status = "ok"
    message: str = ""


class Clearer(Protocol):
    def __call__(self, costs: Costs, rows: GridRows | None = None) -> Clearing: ...
