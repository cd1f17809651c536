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
    count,
    flag,
    merged,
    text,
)
from p2pstudy.markets.audit import AUDIT_COLUMNS
from p2pstudy.markets.groups import GROUP_COLUMNS, fairness_columns
from p2pstudy.markets.negotiation import NEGOTIATION_COLUMNS
from p2pstudy.markets.tables import GRID_COLUMNS, IDENTITY_COLUMNS, TRADE_COLUMNS


def _fairness(prefix: str, who: str) -> dict[str, Column]:
    idle = "Agents under 1 % of their capacity are left out"
    return {
        f"{prefix}charges": Column(MONEY, f"The loss charges that {who} bear", words=f"{who} pay"),
        f"{prefix}unit_charge": Column(
            PRICE, f"The loss charges of {who} over their energy", words=f"{who} pay per unit"
        ),
        **fairness_columns(prefix, who, f"It counts loss charges only. {idle}"),
        f"{prefix}charge_spread": Column(
            PRICE, f"The highest less the lowest `unit_loss_charge` of {who}", words=f"spread among {who}"
        ),
        f"{prefix}charge_gini": Column(
            NO_UNIT,
            f"Gini coefficient of the `unit_loss_charge` of {who}, in which the smallest counts as much as the largest",
            words=f"Gini by head among {who}",
        ),
        f"{prefix}distance_correlation": Column(
            NO_UNIT,
            f"Rank correlation of `unit_loss_charge` with `distance` among {who}",
            words=f"link with distance among {who}",
        ),
        f"{prefix}idle_charge": Column(
            MONEY, f"The loss charges of {who} that run under 1 % of their capacity", words=f"idle {who} pay"
        ),
    }


_OPERATOR = text("Its TSO (`tso`, or `tso_` and a name where there are several), or its feeder")
_IF_PICKED = "empty if a large grid's trades are not picked"
_OWN: Catalogue = {
    "runs": {
        "cost": Column(MONEY, "The sum of the agents' costs"),
        "welfare": Column(MONEY, "Minus the sum of the agents' costs; fees and charges are transfers"),
        "background_cost": Column(
            MONEY, "What the network's own fixed loads pay, less what its fixed generation earns"
        ),
        "losses": Column(POWER, "The losses of all lines, in the market's own model"),
        "tso_losses": Column(POWER, "The losses of transmission and HVDC lines", words="transmission losses"),
        "dso_losses": Column(POWER, "The feeders' losses; segments count active flow alone", words="feeder losses"),
        "segment_error": Column(NO_UNIT, "How far the losses of lines with segments are above r f²", share=True),
        "linearised_lines": count("How many lines had their loss linearised because their price is negative"),
        "volume": Column(POWER, "The sum of net sales"),
        "loss_cost": Column(MONEY, "Each line's loss at the mean price of its two ends", words="cost of losses"),
        "loss_revenue": Column(MONEY, "The sum of the loss charges", words="loss charges"),
        "fee_revenue": Column(MONEY, "The sum of the network fees", words="fees"),
        "operator_surplus": Column(
            MONEY,
            "What agents pay less what they receive, with reactive power and without fees",
            words="operators keep",
        ),
        **fairness_columns(note="It counts loss charges only, those of idle agents included"),
        **_fairness("tso_", "transmission agents"),
        **_fairness("dso_", "feeder agents"),
    },
    "agents": {
        "operator": _OPERATOR,
        "is_manager": flag("Whether it manages a community"),
        "p": Column(POWER, "Its power; generation is positive"),
        "q": Column(REACTIVE, "Its reactive power"),
        "price": Column(PRICE, "What it gets for one more unit, with the reactive power that follows its power factor"),
        "active_price": Column(PRICE, "Its price for active power alone; without fees, its bus's"),
        "allocated_loss": Column(POWER, "The losses that it must buy"),
        "loss_charge": Column(MONEY, "`active_price` times `allocated_loss`"),
        "community_charge": Column(MONEY, "Its equal part of its manager's loss charge; negative for the manager"),
        "unit_loss_charge": Column(PRICE, "`loss_charge` plus `community_charge`, per unit of its own power"),
        "fee": Column(MONEY, "Its half of its trades' fees, which `price` already counts"),
        "energy_revenue": Column(MONEY, "`active_price` times `p`: its revenue at nodal prices alone"),
        "revenue": Column(MONEY, "`energy_revenue` less `loss_charge`; negative where it pays"),
        "reactive_revenue": Column(
            MONEY, "Its bus's reactive price times `q`; it is in `surplus`, and not in `revenue`"
        ),
        "surplus": Column(MONEY, "`revenue` plus `reactive_revenue`, less `community_charge` and its own cost"),
        "extra_cost": Column(MONEY, "Its revenue in the lossless clearing, less `revenue`"),
        "extra_cost_percent": Column("%", "`extra_cost` over the size of that lossless revenue"),
        "price_effect": Column(MONEY, "The part of `extra_cost` that is not `loss_charge`"),
        "traded": Column(POWER, f"All that it sells and buys; {_IF_PICKED}"),
        "distance": Column(PER_UNIT, f"The mean electrical distance of its trades by volume; {_IF_PICKED}"),
    },
    **GROUP_COLUMNS,
    "operators": {
        "operator": text("A TSO, or a feeder"),
        "chi": Column(NO_UNIT, "The share of its losses that it socialises"),
        "losses": Column(POWER, "The losses of its lines, with half of those of its tie lines"),
        "socialised_losses": Column(
            POWER, "The part of those that it socialises: chi of them, and all on unused lines"
        ),
        "p": Column(POWER, "The net power of the agents on its grid"),
        "allocated_loss": Column(POWER, "The losses that those agents must buy, from any operator"),
        "loss_charge": Column(MONEY, "What they pay for them"),
    },
    "buses": {
        "operator": _OPERATOR,
        "feeder_at": text("At a feeder's head: the transmission bus that it hangs from"),
        "price": Column(PRICE, "The nodal price: the sum of the next three"),
        "energy_price": Column(PRICE, "The price at the reference bus; with fees, the mean trade price"),
        "loss_price": Column(PRICE, "The part due to marginal losses"),
        "congestion_price": Column(PRICE, "The part due to line and voltage limits"),
        "exchange_price": Column(PRICE, "At a feeder's head: the price of its exchange, over `energy_price`"),
        "reactive_price": Column(REACTIVE_PRICE, "The price of reactive power on a feeder; 0 at its head"),
        "v": Column(PER_UNIT, "On feeders: the voltage in the linear model"),
    },
    "lines": {
        "operator": text("Its TSO or its feeder; a tie line has two TSOs"),
        "reactive_flow": Column(REACTIVE, "The reactive flow on a feeder, where `loading` counts it"),
        "loss": Column(POWER, "Its loss, of which half is drawn at each end"),
    },
    "trades": {
        "loss": Column(
            POWER, "The losses allocated to the pair; under the basis `pairs`, those that do not trade carry some too"
        ),
        "distance": Column(PER_UNIT, "The pair's use of each line, weighted by resistance"),
        "price": Column(PRICE, "The price of the energy, before the grid prices and the fee"),
        "seller_grid_price": Column(PRICE, "What the grid adds at the seller's bus"),
        "buyer_grid_price": Column(PRICE, "What the grid adds at the buyer's bus"),
        "loss_price": Column(PRICE, "The price of the pair's losses, which equals `price`"),
        "fee": Column(PRICE, "The network fee; each side pays half"),
    },
}

COLUMNS = merged(IDENTITY_COLUMNS, TRADE_COLUMNS, _OWN, GRID_COLUMNS, NEGOTIATION_COLUMNS, AUDIT_COLUMNS)

PRICED = {
    table: [
        name
        for name, column in columns.items()
        if (
            column.unit in (MONEY, PRICE, REACTIVE_PRICE, "%")
            or name.endswith(("_gini", "_correlation", "uneven_share"))
        )
        and name not in ("cost", "welfare")
    ]
    for table, columns in _OWN.items()
}
"""The columns that rest on prices."""
