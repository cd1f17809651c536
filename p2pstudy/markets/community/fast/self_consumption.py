"""A day without trading on which prices are too flat for batteries to deal with the retailer.

Every unit that a battery takes it also gives, within the day. If no import price is worth a round trip to the dearest
import, and no export price is worth one from the cheapest export, it only moves its household's spare power to its
need. It then charges in whole runs of slots and discharges in others, so it can be full or empty only where a run ends.
That leaves one variable a slot in place of six.
"""

import numpy as np

from p2pstudy.base.frozen import Floats
from p2pstudy.base.solvers import Solver
from p2pstudy.markets.community.day import Day, DeviceSchedule, Pairing
from p2pstudy.markets.community.fast.arcs import OUTSIDE, ArcNetwork


def only_self_consumption(day: Day) -> bool:
    owner, buy, sell = day.batteries.household, day.tariffs.buy, day.tariffs.sell
    if day.peers or day.wear == 0 or len(np.unique(owner)) < len(owner) or sell.min() < 0:
        return False
    tariff, round_trip = day.tariffs.of_household[owner], day.batteries.efficiency**2
    flat = all((round_trip * of.max(axis=0)[tariff] <= of.min(axis=0)[tariff]).all() for of in (buy, sell))
    return flat and bool((sell.max(axis=0) <= buy.min(axis=0)).all())


class SelfConsumption:
    """The optimum of such a day. Nothing runs both ways in it, so no side is ever closed."""

    objective, multipliers = 0.0, np.zeros(0)

    def __init__(self, day: Day, solver: Solver) -> None:
        self._day, batteries = day, day.batteries
        net, tariff = day.net[:, batteries.household], day.tariffs.of_household[batteries.household]
        most, charges, efficiency = np.minimum(np.abs(net), batteries.size), net < 0, batteries.efficiency
        run = np.cumsum(np.diff(charges, axis=0, prepend=charges[:1]), axis=0)
        room, each = batteries.energy / day.slot_hours, np.arange(len(batteries))
        held = np.zeros((run.max(initial=0) + 1, len(batteries)))
        held[0] += day.level * room
        held[run[-1], each] -= day.level * room

        network = ArcNetwork(solver, day.price_scale)
        stores = network.add_nodes(held)
        usable = np.minimum(room, batteries.size * len(net))
        network.add_arcs(np.arange(1, len(held))[:, None] <= run[-1], stores[:-1], stores[1:], usable, upper=room)
        price = np.where(charges, day.tariffs.sell[:, tariff], -day.tariffs.buy[:, tariff])
        arcs = network.add_arcs(
            most > 0, OUTSIDE, OUTSIDE, most, cost=price, curvature=day.wear / batteries.size, upper=most
        )
        network.add_to_balance(stores[run, each], arcs, np.where(charges, -efficiency, 1 / efficiency))
        network.solve()
        power = network.flow[arcs]
        self.schedule = DeviceSchedule(power * charges, power * ~charges, np.zeros(day.net.shape))
        self.p = self.schedule.injection(day)

    def sides(self) -> tuple[Floats, Floats]:
        meter = self.schedule.meter(self._day)
        return np.maximum(meter, 0), np.maximum(-meter, 0)

    def pairing(self, priced: bool) -> Pairing:
        return Pairing.none(self._day)
