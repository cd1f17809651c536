"""The bilateral market's result columns."""

from p2pstudy.base.columns import APPARENT, MONEY, NO_UNIT, POWER, PRICE, REACTIVE, Catalogue, Column, merged
from p2pstudy.markets.audit import AUDIT_COLUMNS
from p2pstudy.markets.negotiation import NEGOTIATION_COLUMNS
from p2pstudy.markets.tables import GRID_COLUMNS, IDENTITY_COLUMNS, TRADE_COLUMNS

_OWN: Catalogue = {
    "runs": {
        "welfare": Column(MONEY, "Minus the sum of the agents' costs; fees and charges are transfers"),
        "net_welfare": Column(MONEY, "`welfare` less `loss_cost`"),
        "added_losses": Column(POWER, "`ac_losses` less the losses with no trades"),
        "loss_price": Column(PRICE, "The study's `loss_charge.price`"),
        "loss_cost": Column(MONEY, "`added_losses` at `loss_price`"),
        "volume": Column(POWER, "The sum of the trades"),
        "mean_price": Column(PRICE, "Of the trades, weighted by volume", over_time="mean by volume"),
        "fee_revenue": Column(MONEY, "The sum of the network fees"),
        "loss_revenue": Column(MONEY, "The sum of the loss charges"),
        "violation_revenue": Column(MONEY, "The sum of the violation charges"),
        "fixed_charge": Column(PRICE, "Under the scheme `fixed`: what each side pays"),
        "interzone_volume": Column(POWER, "Of the trades whose ends lie in different zones"),
        "mean_loading": Column(NO_UNIT, "DC flow over rating, averaged over the rated branches"),
    },
    "agents": {
        "p": Column(POWER, "Its net power; generation is positive"),
        "q": Column(REACTIVE, "Its reactive power"),
        "price": Column(PRICE, "What it gets or pays per unit after fees and charges; if idle, the best on offer"),
        "energy_payment": Column(MONEY, "What it pays at its trades' prices; negative for a seller"),
        "fee": Column(MONEY, "Its half of its trades' fees"),
        "loss_charge": Column(MONEY, "On its net power; negative where it is rewarded"),
        "violation_charge": Column(MONEY, "On its net power; negative where it is rewarded"),
        "unit_loss_charge": Column(PRICE, "`loss_charge` per unit that it sells or buys"),
        "unit_violation_charge": Column(PRICE, "`violation_charge` per unit that it sells or buys"),
        "cost": Column(MONEY, "Its own cost; for a buyer, minus its utility"),
        "surplus": Column(MONEY, "Minus its cost and all that it pays"),
    },
    "lines": {"estimated_flow": Column(APPARENT, "Under causal charges: the flow as the estimator sees it")},
    "trades": {
        "price": Column(PRICE, "Before fees and charges, which each side pays on top"),
        "fee": Column(PRICE, "The network fee; each side pays half"),
    },
}

COLUMNS = merged(IDENTITY_COLUMNS, TRADE_COLUMNS, GRID_COLUMNS, _OWN, NEGOTIATION_COLUMNS, AUDIT_COLUMNS)
