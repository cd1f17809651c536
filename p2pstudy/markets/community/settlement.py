"""A day's money: the prices of the trades, and each household's bill in each slot."""

from dataclasses import dataclass

import numpy as np

from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.markets.community.clearing import ClearedDay
from p2pstudy.markets.community.day import Day, Pairing
from p2pstudy.markets.community.settings import Pricing

BILL_PARTS = {
    "import_cost": 1,
    "network_tariff": 1,
    "export_income": -1,
    "peer_cost": 1,
    "fee": 1,
    "peer_income": -1,
    "loss_charge": 1,
    "violation_charge": 1,
}
"""The parts of a bill, each with its sign."""
LEAST_RETAIL = 1e-6
"""What peers leave of a meter is the solver's noise below this share of its size. It stays in `power_residual`."""
LEAST_TRADE = 1e-7
"""A trade below this share of its smaller meter is the solver's noise, and is not listed."""


@dataclass(frozen=True)
class DayAccounts:
    """`power` and `money` hold tables of slots by households. The money is per hour."""

    power: dict[str, Floats]
    money: dict[str, Floats]
    pairing: Pairing
    price: Floats  # of each of its trades: what the seller gets
    fee: Floats


def settle(day: Day, cleared: ClearedDay, pricing: Pricing) -> DayAccounts:
    schedule, pairing = cleared.optimum.schedule, cleared.optimum.pairing(priced=pricing == "marginal")
    meter, batteries = schedule.meter(day), day.batteries
    draws, feeds = np.maximum(meter, 0), np.maximum(-meter, 0)
    first = pairing.blocs.first
    slot, seller, buyer = pairing.slot, first[pairing.seller], first[pairing.buyer]
    fee = day.peers.fee(slot, seller, buyer) if day.peers else np.zeros(0)
    price = pairing.marginal_price
    if pricing != "marginal":
        ratio = feeds.sum(axis=1)[slot] / draws.sum(axis=1)[slot]
        price = _price_by_rule(pricing, day.buy_price[slot, buyer] - fee, day.sell_price[slot, seller], ratio)

    sellers, buyers = _Shares(pairing, pairing.seller, feeds), _Shares(pairing, pairing.buyer, draws)
    sold, bought = sellers.of(1.0), buyers.of(1.0)
    imported, exported = (np.where(rest > LEAST_RETAIL * day.size, rest, 0) for rest in (draws - bought, feeds - sold))
    power = {"need": day.need, "spare": day.spare, "imported": imported, "exported": exported}
    power |= {"bought": bought, "sold": sold, "curtailed": schedule.curtailed}
    power |= {"charged": day.by_household(schedule.charge), "discharged": day.by_household(schedule.discharge)}

    network, p, charges = day.tariffs.network[:, day.tariffs.of_household], cleared.optimum.p, cleared.charges
    money = {
        "import_cost": (day.buy_price - network) * imported,
        "network_tariff": network * imported,
        "export_income": day.sell_price * exported,
        "peer_cost": buyers.of(price),
        "fee": buyers.of(fee),
        "peer_income": sellers.of(price),
        "loss_charge": day.of_owners(charges.loss * p) + charges.equal * np.abs(meter),
        "violation_charge": day.of_owners(charges.violation * p),
    }
    money["bill"] = sum(sign * money[part] for part, sign in BILL_PARTS.items())
    money["wear"] = day.by_household(day.wear / 2 * (schedule.charge**2 + schedule.discharge**2) / batteries.size)
    return DayAccounts(power, money, pairing, price, fee)


def _price_by_rule(pricing: Pricing, most: Floats, least: Floats, supply_over_demand: Floats) -> Floats:
    """`most` is the buyer's retail price less the fee, T, and `least` the seller's export price, S."""
    if pricing == "mid_market":
        return (most + least) / 2
    return least * most / ((most - least) * np.minimum(supply_over_demand, 1) + least)


class _Shares:
    """Shares what one side of the trades comes to among each bloc's households, in proportion to their meters."""

    def __init__(self, pairing: Pairing, side: Ints, meter: Floats) -> None:
        self._pairing, self._blocs, self._bloc = pairing, len(pairing.blocs), pairing.blocs.of_household
        self._cell = pairing.slot * self._blocs + side
        total = pairing.blocs.total(meter)[:, self._bloc]
        self.share = np.divide(meter, total, out=np.zeros(meter.shape), where=total > 0)

    def of(self, per_unit: Floats | float) -> Floats:
        by_bloc = np.bincount(self._cell, self._pairing.volume * per_unit, len(self.share) * self._blocs)
        return by_bloc.reshape(-1, self._blocs)[:, self._bloc] * self.share


def household_trades(accounts: DayAccounts) -> dict[str, Floats]:
    """The trades between blocs as trades between households, by slot, seller and buyer. Volumes are powers."""
    pairing, sold, bought = accounts.pairing, accounts.power["sold"], accounts.power["bought"]
    sells, buys = _Shares(pairing, pairing.seller, sold).share, _Shares(pairing, pairing.buyer, bought).share
    trade, seller = np.nonzero((pairing.seller[:, None] == pairing.blocs.of_household) & (sells[pairing.slot] > 0))
    row, buyer = np.nonzero(
        (pairing.buyer[trade, None] == pairing.blocs.of_household) & (buys[pairing.slot[trade]] > 0)
    )
    trade, seller = trade[row], seller[row]
    slot = pairing.slot[trade]
    volume = pairing.volume[trade] * sells[slot, seller] * buys[slot, buyer]
    real = np.flatnonzero(volume > LEAST_TRADE * np.minimum(sold[slot, seller], bought[slot, buyer]))
    real = real[np.lexsort((buyer[real], seller[real], slot[real]))]
    columns = {"slot": slot, "seller": seller, "buyer": buyer, "volume": volume}
    columns |= {"price": accounts.price[trade], "fee": accounts.fee[trade]}
    return {name: column[real] for name, column in columns.items()}


def stored(day: Day, cleared: ClearedDay) -> Floats:
    """What each battery holds at the end of each slot, worked out from its powers."""
    schedule, batteries = cleared.optimum.schedule, day.batteries
    gained = batteries.efficiency * schedule.charge - schedule.discharge / batteries.efficiency
    return day.level * batteries.energy + day.slot_hours * np.cumsum(gained, axis=0)
