"""The joint market's result columns."""

from p2pstudy.base.columns import (
    MONEY,
    NO_UNIT,
    PER_UNIT,
    POWER,
    PRICE,
    REACTIVE,
    REACTIVE_PRICE,
    Catalogue,
    Column,
    flag,
    merged,
    text,
)
from p2pstudy.markets.audit import AUDIT_COLUMNS
from p2pstudy.markets.negotiation import NEGOTIATION_COLUMNS
from p2pstudy.markets.tables import GRID_COLUMNS, IDENTITY_COLUMNS, TRADE_COLUMNS


def _fairness(level: str, who: str) -> dict[str, Column]:
    return {
        f"{level}_charge_spread": Column(PRICE, f"Highest less lowest `unit_loss_charge` of {who}"),
        f"{level}_charge_gini": Column(NO_UNIT, f"Gini coefficient of `unit_loss_charge` of {who}; 0 is even"),
        f"{level}_distance_correlation": Column(NO_UNIT, f"Rank correlation of that charge with `distance`, for {who}"),
        f"{level}_idle_charge": Column(
            MONEY, f"Loss charges on {who} under 1 % of their capacity, whom the three above leave out"
        ),
    }


_OPERATOR = text("`tso`, or the feeder")
_OWN: Catalogue = {
    "runs": {
        "cost": Column(MONEY, "The sum of the agents' costs"),
        "welfare": Column(MONEY, "Minus the sum of the agents' costs; fees and charges are transfers"),
        "losses": Column(POWER, "In the market's piecewise-linear model"),
        "tso_losses": Column(POWER, "On the transmission grid and its HVDC lines"),
        "dso_losses": Column(POWER, "On the feeders, from active flow alone"),
        "volume": Column(POWER, "The sum of net sales"),
        "loss_cost": Column(MONEY, "Each line's loss at the mean price of its two ends"),
        "loss_revenue": Column(MONEY, "The sum of the loss charges"),
        "fee_revenue": Column(MONEY, "The sum of the network fees"),
        "operator_surplus": Column(MONEY, "What agents pay less what they receive, fees apart"),
        **_fairness("tso", "transmission agents"),
        **_fairness("dso", "feeder agents"),
    },
    "agents": {
        "operator": _OPERATOR,
        "is_manager": flag("Whether it manages a community"),
        "p": Column(POWER, "Its power; generation is positive"),
        "q": Column(REACTIVE, "Its reactive power"),
        "price": Column(PRICE, "The price that it perceives; without fees, its bus's"),
        "allocated_loss": Column(POWER, "The losses that it must buy"),
        "loss_charge": Column(MONEY, "`price` times `allocated_loss`"),
        "community_charge": Column(MONEY, "Its equal part of its manager's loss charge; negative for the manager"),
        "unit_loss_charge": Column(PRICE, "`loss_charge` plus `community_charge`, per unit of its own power"),
        "fee": Column(MONEY, "Its half of its trades' fees, which `price` already counts"),
        "energy_revenue": Column(MONEY, "`price` times `p`: its revenue at nodal prices alone"),
        "revenue": Column(MONEY, "`energy_revenue` less `loss_charge`; negative where it pays"),
        "reactive_revenue": Column(MONEY, "Its bus's reactive price times `q`; not in `revenue`"),
        "surplus": Column(MONEY, "`revenue` less `community_charge` and its own cost"),
        "extra_cost": Column(MONEY, "Its revenue in the lossless clearing, less `revenue`"),
        "extra_cost_percent": Column("%", "`extra_cost` over the size of that lossless revenue"),
        "price_effect": Column(MONEY, "The part of `extra_cost` that is not `loss_charge`"),
        "traded": Column(POWER, "All that it sells and buys"),
        "distance": Column(PER_UNIT, "The mean electrical distance of its trades, weighted by volume"),
    },
    "buses": {
        "operator": _OPERATOR,
        "feeder_at": text("At a feeder's head: the transmission bus that it hangs from"),
        "price": Column(PRICE, "The nodal price: the sum of the next three"),
        "energy_price": Column(PRICE, "The price at the reference bus; with fees, the mean trade price"),
        "loss_price": Column(PRICE, "The part due to marginal losses"),
        "congestion_price": Column(PRICE, "The part due to line and voltage limits"),
        "exchange_price": Column(PRICE, "At a feeder's head: the price of its exchange, over `energy_price`"),
        "reactive_price": Column(REACTIVE_PRICE, "On feeders; 0 at a head"),
        "v": Column(PER_UNIT, "On feeders: the voltage in the linear model"),
    },
    "lines": {
        "operator": _OPERATOR,
        "reactive_flow": Column(REACTIVE, "On feeders, where `loading` counts it"),
        "loss": Column(POWER, "Half is drawn at each end"),
    },
    "trades": {
        "loss": Column(POWER, "The losses allocated to the pair; pairs that do not trade carry losses too"),
        "distance": Column(PER_UNIT, "The pair's use of each line, weighted by resistance"),
        "price": Column(PRICE, "Of the energy, before the grid prices and the fee"),
        "seller_grid_price": Column(PRICE, "What the grid adds at the seller's bus"),
        "buyer_grid_price": Column(PRICE, "What the grid adds at the buyer's bus"),
        "loss_price": Column(PRICE, "Of the pair's losses; it equals `price`"),
        "fee": Column(PRICE, "The network fee; each side pays half"),
    },
}

COLUMNS = merged(IDENTITY_COLUMNS, TRADE_COLUMNS, _OWN, GRID_COLUMNS, NEGOTIATION_COLUMNS, AUDIT_COLUMNS)

PRICED = {
    table: [
        name
        for name, column in columns.items()
        if (column.unit in (MONEY, PRICE, REACTIVE_PRICE, "%") or name.endswith(("_gini", "_correlation")))
        and name not in ("cost", "welfare")
    ]
    for table, columns in _OWN.items()
}
"""The columns that rest on prices."""
