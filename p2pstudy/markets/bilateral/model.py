"""The market as its methods see it, what they give back, and the check that each answer must pass."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from p2pstudy.base.errors import Status
from p2pstudy.base.frozen import Floats, Frozen, Ints
from p2pstudy.base.program import typical
from p2pstudy.grid.costs import CostCurves
from p2pstudy.markets.bilateral.inputs import BilateralCase, roles
from p2pstudy.markets.bilateral.settings import BilateralSettings
from p2pstudy.markets.bounds import MOST_REGRET, regret, sizes, typical_price
from p2pstudy.markets.charges.fees import fees_of
from p2pstudy.markets.charges.operator import LimitRows

WIDEST_MARGIN = 1e-4  # of the typical price: what a further trade may seem to earn; ECOS's prices are ten times finer


@dataclass(frozen=True)
class Charges:
    """What the operator announces. `loss` and `violation` are per unit injected, so a buyer gets them reversed.

    Both sides pay `loss_equal` and `fixed`. While charges settle, `proximal_weight` pulls each agent to its `last`
    power.
    """

    loss: Floats | float = 0.0
    loss_equal: float = 0.0
    violation: Floats | float = 0.0
    fixed: float = 0.0
    last: Floats | float = 0.0
    proximal_weight: float = 0.0


@dataclass(frozen=True, eq=False)
class Costs(CostCurves):
    """Each agent's cost of its net power p, charges included: its curve, and kink |p| on top."""

    kink: Floats


@dataclass(frozen=True, eq=False)
class BilateralClearing(Frozen):
    p: Floats
    price: Floats  # the multiplier of each agent's balance; charges come on top
    volume: Floats | None = None  # sellers by buyers, where the method or per-trade utility determines it
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))  # of the grid's linearised limits
    charges: Charges = field(default_factory=Charges)
    clearings: int | None = None  # how many it took for the charges to settle
    iterations: dict[str, Any] = field(default_factory=dict)
    status: Status = "ok"
    message: str = ""


class Clearer(Protocol):
    def __call__(self, charges: Charges, rows: LimitRows | None = None) -> BilateralClearing:
        """The optimum under these charges, within these linearised limits."""


@dataclass(frozen=True)
class Places:
    """Agents with the same partners, fees and preferences share a place, and any of them can stand in for another."""

    of_seller: Ints  # for each of the market's sellers
    of_buyer: Ints
    cost: Floats  # of a unit traded, from each selling place to each buying place; infinite where they may not trade

    def best_offers(self, price: Floats) -> Floats:
        """For each buyer, the least that a unit costs it, given each seller's price."""
        return (lowest_by(self.of_seller, price)[:, None] + self.cost).min(axis=0, initial=np.inf)[self.of_buyer]

    def best_bids(self, price: Floats) -> Floats:
        """For each seller, the most that a unit earns it, given each buyer's price."""
        return -(lowest_by(self.of_buyer, -price) + self.cost).min(axis=1, initial=np.inf)[self.of_seller]


def lowest_by(group: Ints, values: Floats) -> Floats:
    """The lowest value in each group."""
    lowest = np.full(group.max(initial=-1) + 1, np.inf)
    np.minimum.at(lowest, group, values)
    return lowest


class BilateralMarket:
    """Matrices over pairs have a row for each of `sellers` and a column for each of `buyers`.

    A result is always checked at the end. With `careful`, so is every solve on the way to it.
    """

    def __init__(self, case: BilateralCase, settings: BilateralSettings, careful: bool = False) -> None:
        self.case, self.agents, self.settings, self.careful = case, case.agents, settings, careful
        self.sells, self.buys = roles(case.agents)
        self.sellers, self.buyers = np.flatnonzero(self.sells), np.flatnonzero(self.buys)
        self.fees = fees_of(case.grid, case.agents.bus, settings.fees)
        premium = case.preferences.premium
        self.size = sizes(case.agents, premium) if premium else sizes(case.agents)
        self.price_scale = typical_price(case.agents)
        self.per_trade = settings.utility == "per_trade"
        self.open_to_all = case.pairs is None and not self.per_trade

    def trade_cost(self, seller: Ints, buyer: Ints) -> Floats:
        """What a unit of each of these trades costs its two sides together: the fee, and their own preferences."""
        fee, preferences = self.fees.between(seller, buyer), self.case.preferences
        return fee + np.add(*preferences.between(seller, buyer)) if preferences.given else fee

    def side_costs(self, seller: Ints, buyer: Ints) -> tuple[Floats, Floats]:
        """The seller's part of `trade_cost`, and the buyer's."""
        half_fee = self.fees.between(seller, buyer) / 2
        of_seller, of_buyer = self.case.preferences.between(seller, buyer)
        return half_fee + of_seller, half_fee + of_buyer

    @cached_property
    def pair_cost(self) -> Floats:
        """The `trade_cost` of every pair, which is infinite where the two may not trade."""
        cost, pairs = self.trade_cost(self.sellers[:, None], self.buyers), self.case.pairs
        row, column = np.cumsum(self.sells) - 1, np.cumsum(self.buys) - 1
        if pairs is None:
            both = self.sells & self.buys
            cost[row[both], column[both]] = np.inf
            return cost
        seller, buyer = pairs.T.ravel(), pairs.T[::-1].ravel()
        able = self.sells[seller] & self.buys[buyer]
        allowed = np.zeros(cost.shape, bool)
        allowed[row[seller[able]], column[buyer[able]]] = True
        return np.where(allowed, cost, np.inf)

    @cached_property
    def place(self) -> Ints:
        """Labels the agents that are alike to every fee and every preference."""
        return self.case.preferences.kind * len(self.fees.by_bus) + self.fees.place

    @cached_property
    def places(self) -> Places:
        if not self.open_to_all:
            return Places(np.arange(len(self.sellers)), np.arange(len(self.buyers)), self.pair_cost)
        _, seller, of_seller = np.unique(self.place[self.sellers], return_index=True, return_inverse=True)
        _, buyer, of_buyer = np.unique(self.place[self.buyers], return_index=True, return_inverse=True)
        return Places(of_seller, of_buyer, self.trade_cost(self.sellers[seller, None], self.buyers[buyer]))

    @cached_property
    def anyone_can_trade(self) -> bool:
        return bool(np.isfinite(self.places.cost).any()) and (self.sells | self.buys).sum() > 1

    def net(self, sold: Floats, bought: Floats) -> Floats:
        """Each agent's net power, from totals by seller and by buyer."""
        net = np.zeros(len(self.agents))
        net[self.sellers] = sold
        net[self.buyers] -= bought
        return net

    def costs(self, charges: Charges) -> Costs:
        """The agents' own costs with the charges on top. A per-trade buyer's own curve lies on its trades instead."""
        own = ~(self.buys & self.per_trade)
        equal, both = charges.loss_equal + charges.fixed, self.sells & self.buys
        side = self.sells * 1.0 - self.buys
        if equal < 0:  # a rebate on |p| is not convex, so a prosumer gets it on the side where it last was
            side = np.where(both, np.sign(charges.last), side)
        a = self.agents.a * own + charges.proximal_weight
        b = self.agents.b * own + charges.loss + charges.violation + equal * side
        b -= charges.proximal_weight * charges.last
        pieces = {"breakpoints": self.agents.breakpoints, "rises": self.agents.rises}
        return Costs(max(equal, 0.0) * both, a=a, b=b, c=self.agents.c, **pieces)


def objection(
    market: BilateralMarket,
    clearing: BilateralClearing,
    rows: LimitRows | None = None,
    places: Places | None = None,
    tolerance: float = 0.0,
) -> str:
    """Says who would rather do something else at these prices, or returns "". It judges in the study's own units.

    No agent may gain by another power, and no pair by a further trade. With trades that add up to the powers, that
    proves the optimum. `places` can leave some pairs out, and `tolerance` widens the check for a negotiation.
    """
    agents, price, costs = market.agents, clearing.price, market.costs(clearing.charges)
    scale, unit = max(market.price_scale, typical(np.abs(price))), f"{market.case.grid.power_unit}h"
    paid = price - clearing.multipliers @ rows.gradient if rows else price
    gain = regret(agents.but(a=costs.a, b=costs.b), clearing.p, paid, market.size, costs.kink)
    if not gain.max() <= max(MOST_REGRET, tolerance) * scale * market.size.max():
        return f"{agents.name[gain.argmax()]} would gain {gain.max():.3g} by another power at its price"

    places, buyers = places or market.places, market.buyers
    if market.per_trade and clearing.volume is not None:
        value = price[buyers] + agents.b[buyers] - agents.a[buyers] * clearing.volume
        margin = (value - places.cost - price[market.sellers, None]).max(axis=0, initial=-np.inf)
    else:
        margin = price[buyers] - places.best_offers(price[market.sellers])
    if not margin.max(initial=0) <= max(WIDEST_MARGIN, tolerance) * scale:
        return f"{agents.name[buyers[margin.argmax()]]} could buy for {margin.max():.3g} per {unit} below its price"
    return ""
