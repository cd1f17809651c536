"""One day of a community, and what a clearing of it gives. Arrays have a row for each slot.

A household has one meter. It has one *site* on the grid too, unless its devices are on different phases.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from p2pstudy.base.frozen import Flags, Floats, Frozen, Ints, Rows
from p2pstudy.markets.charges.fees import Fees


@dataclass(frozen=True, eq=False)
class Batteries(Rows):
    household: Ints
    site: Ints
    size: Floats  # the most power, either way
    energy: Floats
    efficiency: Floats  # each way


@dataclass(frozen=True, eq=False)
class Tariffs(Frozen):
    """The retail prices, with a column for each tariff that some household has."""

    buy: Floats  # B: the import price, the markup and the network tariff
    sell: Floats  # S: the export price
    network: Floats  # the operator's part of B
    of_household: Ints

    def during(self, slots: slice) -> "Tariffs":
        return Tariffs(self.buy[slots], self.sell[slots], self.network[slots], self.of_household)


@dataclass(frozen=True, eq=False)
class PeerTerms(Frozen):
    """Who may trade with whom, and at what fee: that of `fees`, times the slot's `factor`."""

    fees: Fees
    factor: Floats
    partners: Ints | None  # rows (i, j) that may trade either way; None for everyone

    def fee(self, slot: Ints, seller: Ints, buyer: Ints) -> Floats:
        return self.factor[slot] * self.fees.between(seller, buyer)

    def allowed(self) -> Flags:
        """Households by households."""
        count = len(self.fees.place)
        if self.partners is None:
            return ~np.eye(count, dtype=bool)
        allowed = np.zeros((count, count), bool)
        allowed[self.partners[:, 0], self.partners[:, 1]] = True
        return allowed | allowed.T


@dataclass(frozen=True, eq=False)
class Day(Frozen):
    """All that the households' optimum depends on, but for charges."""

    slot_hours: float
    site_net: Floats  # the loads less the generators at each site
    site_owner: Ints  # the household of each site, ascending
    tariffs: Tariffs
    batteries: Batteries
    level: float  # the share of their energy that batteries hold at the day's start and end
    wear: float
    peers: PeerTerms | None  # None without trading

    def of_owners(self, of_sites: Floats) -> Floats:
        """Adds up by household what has a column for each site."""
        if len(self.site_owner) == len(self.tariffs.of_household):
            return of_sites
        return Blocs(self.site_owner).total(of_sites)

    @cached_property
    def net(self) -> Floats:
        """Each household's loads less its generators: n."""
        return self.of_owners(self.site_net)

    @property
    def curtailed_share(self) -> Floats:
        """Each site's share of what its household curtails, which goes by what the sites feed in."""
        fed_in = np.maximum(-self.site_net, 0)
        return np.divide(fed_in, self.of_owners(fed_in)[:, self.site_owner], out=fed_in, where=fed_in > 0)

    @property
    def need(self) -> Floats:
        return np.maximum(self.net, 0)

    @property
    def spare(self) -> Floats:
        return np.maximum(-self.net, 0)

    @property
    def buy_price(self) -> Floats:
        return self.tariffs.buy[:, self.tariffs.of_household]

    @property
    def sell_price(self) -> Floats:
        return self.tariffs.sell[:, self.tariffs.of_household]

    def by_household(self, of_batteries: Floats) -> Floats:
        """Adds up what has a column for each battery."""
        return self.of_owners(self.by_site(of_batteries))

    def by_site(self, of_batteries: Floats) -> Floats:
        total = np.zeros((*of_batteries.shape[:-1], len(self.site_owner)))
        for battery, site in enumerate(self.batteries.site.tolist()):
            total[..., site] += of_batteries[..., battery]
        return total

    @cached_property
    def battery_power(self) -> Floats:
        """The power of each household's batteries together."""
        return self.by_household(self.batteries.size)

    @cached_property
    def size(self) -> Floats:
        """The most that each household's meter can show today; for an idle one, what the largest can."""
        size = np.abs(self.net).max(axis=0) + self.battery_power
        return np.where(size > 0, size, size.max() or 1.0)

    @cached_property
    def price_scale(self) -> float:
        """A typical price, against which others are judged to be equal."""
        return float(np.maximum(np.abs(self.tariffs.buy), np.abs(self.tariffs.sell)).mean()) or self.wear or 1.0


@dataclass(frozen=True, eq=False)
class ClosedSides(Frozen):
    """The sides that the rule against running both ways has closed: two by household, and two by battery."""

    buying: Flags
    selling: Flags
    charge: Flags
    discharge: Flags

    @classmethod
    def none(cls, day: Day) -> "ClosedSides":
        households, batteries = np.zeros(day.net.shape, bool), np.zeros((len(day.net), len(day.batteries)), bool)
        return cls(households, households, batteries, batteries)

    @property
    def slots(self) -> Flags:
        """Whether each slot has a closed side."""
        return np.hstack([self.buying, self.selling, self.charge, self.discharge]).sum(axis=1) > 0


@dataclass(frozen=True, eq=False)
class DeviceSchedule(Frozen):
    charge: Floats  # by battery
    discharge: Floats
    curtailed: Floats  # by household

    def meter(self, day: Day) -> Floats:
        """What each household draws from the grid: z."""
        return day.net + self.curtailed + day.by_household(self.charge - self.discharge)

    def injection(self, day: Day) -> Floats:
        """What each site gives to the grid."""
        curtailed = self.curtailed[:, day.site_owner] * day.curtailed_share if self.curtailed.any() else 0.0
        return day.by_site(self.discharge - self.charge) - day.site_net - curtailed


class Blocs:
    """Groups of households that the market cannot tell apart: those with the same `kind`."""

    def __init__(self, kind: Ints) -> None:
        _, self.first, self.of_household, sizes = np.unique(kind, True, True, True)  # `first` stands for its bloc
        self._order, self._starts = np.argsort(kind, kind="stable"), np.cumsum(sizes) - sizes

    def __len__(self) -> int:
        return len(self.first)

    def total(self, of_households: Floats) -> Floats:
        return np.add.reduceat(of_households[..., self._order], self._starts, axis=-1, dtype=float)


@dataclass(frozen=True, eq=False)
class Pairing(Frozen):
    """The trades between blocs.

    A bloc's sales are shared among its sellers, and its purchases among its buyers, in proportion to their meters.
    """

    blocs: Blocs
    slot: Ints
    seller: Ints  # a bloc, as is the buyer
    buyer: Ints
    volume: Floats
    marginal_price: Floats  # the seller's dual; NaN unless it was asked for

    @classmethod
    def none(cls, day: Day) -> "Pairing":
        nobody = np.zeros(0, np.intp)
        return cls(Blocs(np.zeros(day.net.shape[1], np.intp)), nobody, nobody, nobody, np.zeros(0), np.zeros(0))


class DayOptimum(Protocol):
    """A day cleared at least cost, with its ties on curtailment broken. Both methods give one."""

    schedule: DeviceSchedule
    objective: float  # per hour, up to a constant that closing a side does not change
    p: Floats  # what each site injects
    multipliers: Floats  # of the linearised limits

    def sides(self) -> tuple[Floats, Floats]:
        """What each household buys and what it sells, from the retailer and from peers, at the least volume."""

    def pairing(self, priced: bool) -> Pairing:
        """The trades by the remaining tie rules, and if `priced` their marginal prices."""
