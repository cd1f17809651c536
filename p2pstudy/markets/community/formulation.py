"""The community's day in cvxpy, as docs/markets/community.md writes it. It is `method: literal`.

Every variable is at least 0. Powers are in units of the households' mean size, and prices in units of a typical
price. A variable exists only where it can be above 0: a household that has neither need nor a battery cannot buy.
"""

import cvxpy as cp
import numpy as np

from p2pstudy.base.frozen import Flags, Floats
from p2pstudy.base.program import selector
from p2pstudy.markets.charges.linearisation import ChargeTerms
from p2pstudy.markets.community.day import ClosedSides, Day


class DayModel:
    """`balances` must be 0 and `bounds` at least 0. `windfall` is further power for each household to sell."""

    def __init__(self, day: Day, closed: ClosedSides, terms: ChargeTerms | None, windfall: Floats | float = 0) -> None:
        self.power, self.price = float(day.size.mean()), day.price_scale
        self.balances: dict[str, cp.Expression] = {}
        self.bounds: dict[str, cp.Expression] = {}
        need, spare, batteries = day.need / self.power, day.spare / self.power, day.batteries
        size, energy = (np.tile(of / self.power, (len(need), 1)) for of in (batteries.size, batteries.energy))
        has_battery = np.broadcast_to(day.battery_power > 0, need.shape)
        can_buy, can_sell = (has_battery | (need > 0)) & ~closed.buying, (has_battery | (spare > 0)) & ~closed.selling

        imported, exported = self._unknown("imported", can_buy), self._unknown("exported", can_sell)
        own = self._unknown("own", has_battery)
        self.curtailed = self._unknown("curtailed", spare > 0, at_most=spare)
        self.charge = self._unknown("charge", ~closed.charge, at_most=size)
        self.discharge = self._unknown("discharge", ~closed.discharge, at_most=size)
        fees = self._trades(day, can_buy, can_sell)

        owner = selector(batteries.household, need.shape[1]).T
        charge, discharge = (self.charge @ owner, self.discharge @ owner) if len(batteries) else (0, 0)
        self.buying = need + charge - own
        self.selling = spare - self.curtailed + discharge - own
        self.balances["buying"] = imported + self.bought - self.buying
        self.balances["selling"] = exported + self.sold - self.selling - windfall / self.power

        retail = cp.sum(cp.multiply(day.buy_price, imported) - cp.multiply(day.sell_price, exported))
        wear = self._batteries(day, size, energy) if len(batteries) else 0
        self.cost = (retail + fees + wear + (self._charges(day, terms) if terms else 0)) / self.price

    def _batteries(self, day: Day, size: Floats, energy: Floats) -> cp.Expression:
        """States what the batteries hold, and gives their wear."""
        efficiency = np.broadcast_to(day.batteries.efficiency, size.shape)
        gained = cp.multiply(efficiency, self.charge) - self.discharge / efficiency
        stored, start = self._unknown("stored", energy > 0, at_most=energy), day.level * energy[:1]
        before = cp.vstack([start, stored[:-1]]) if len(size) > 1 else start
        self.balances["battery"] = stored - before - day.slot_hours * gained
        self.balances["day's end"] = stored[-1:] - start
        return day.wear / 2 * sum(cp.sum(cp.square(power) / size) for power in (self.charge, self.discharge))

    def _trades(self, day: Day, can_buy: Flags, can_sell: Flags) -> cp.Expression | float:
        """Makes a variable for each seller, buyer and slot, and gives the fees on them."""
        shape = can_buy.shape
        allowed = day.peers.allowed() if day.peers else False
        self.slot, self.seller, self.buyer = np.nonzero(can_sell[:, :, None] & can_buy[:, None, :] & allowed)
        if not (day.peers and len(self.slot)):
            self.trade, self.sold, self.bought = cp.Constant(0), *[cp.Constant(np.zeros(shape))] * 2
            return 0
        self.trade = self.bounds["trade"] = cp.Variable(len(self.slot))
        self.sold, self.bought = (
            cp.reshape(selector(self.slot * shape[1] + side, can_buy.size) @ self.trade, shape, order="C")
            for side in (self.seller, self.buyer)
        )
        return day.peers.fee(self.slot, self.seller, self.buyer) @ self.trade

    def _charges(self, day: Day, terms: ChargeTerms) -> cp.Expression:
        """States the linearised limits on the sites' injections, and gives the loss charges and limits' penalties."""
        p = -day.site_net / self.power - cp.multiply(self.curtailed[:, day.site_owner], day.curtailed_share)
        if len(day.batteries):
            p += (self.discharge - self.charge) @ selector(day.batteries.site, p.shape[1]).T
        self.injection = p
        both_sides = np.broadcast_to(terms.loss_equal, day.net.shape)
        cost = cp.sum(cp.multiply(terms.loss, p)) + cp.sum(cp.multiply(both_sides, self.buying + self.selling))
        if np.any(terms.proximal_weight):
            weight = np.broadcast_to(terms.proximal_weight * self.power / 2, p.shape)
            cost += cp.sum(cp.multiply(weight, cp.square(p - terms.anchor / self.power)))
        if rows := terms.rows:
            self.reach = np.abs(rows.gradient).max(axis=1)  # each row is divided by it, and so reads as a power
            beyond = self.bounds["beyond the limit"] = cp.Variable(len(rows.bound))
            value = rows.matrix(p.shape[0]) @ cp.vec(p, order="C")
            self.bounds["limit"] = (rows.bound / self.power - value) / self.reach + beyond
            cost += (rows.penalty * self.reach) @ beyond
        return cost

    def _unknown(self, name: str, exists: Flags, at_most: Floats | None = None) -> cp.Expression:
        """A table of variables from 0 up, which holds a constant 0 wherever `exists` is false."""
        if not exists.any():
            return cp.Constant(np.zeros(exists.shape)) if exists.size else None
        variable = self.bounds[name] = cp.Variable(int(exists.sum()))
        if at_most is not None:
            self.bounds[f"most {name}"] = at_most[exists] - variable
        return cp.reshape(selector(np.flatnonzero(exists), exists.size) @ variable, exists.shape, order="C")
