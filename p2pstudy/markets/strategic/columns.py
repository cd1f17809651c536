"""The strategic market's result columns."""

from p2pstudy.base.columns import (
    APPARENT,
    ENERGY,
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
from p2pstudy.markets.audit import AUDIT_COLUMNS, UNBALANCE_COLUMNS
from p2pstudy.markets.groups import GROUP_COLUMNS, fairness_columns
from p2pstudy.markets.negotiation import NEGOTIATION_COLUMNS
from p2pstudy.markets.tables import GRID_COLUMNS, IDENTITY_COLUMNS, SLOT, TRADE_COLUMNS

_PARTS = {
    "energy_price": Column(PRICE, "The part that is the price at the source"),
    "loss_price": Column(PRICE, "The part due to marginal losses"),
    "voltage_price": Column(PRICE, "The part due to voltage limits"),
    "congestion_price": Column(PRICE, "The part due to ratings"),
}
_ERRORS = {
    "voltage_error": Column(PER_UNIT, "The linear model's largest error in a voltage, against the AC replay"),
    "loss_error": Column(POWER, "Its largest error in a slot's losses"),
    "flow_error": Column(APPARENT, "Its largest error in the complex flow on a phase"),
}
_OWN: Catalogue = {
    "runs": {
        "strategic_profit": Column(
            MONEY,
            "What `strategic_agent` earns over its cost, cleared at the reported offers",
            words="generator's profit",
        ),
        "truthful_profit": Column(
            MONEY, "With strategic offers: what it would earn by offering its cost", words="truthful profit"
        ),
        "profit_gain": Column(MONEY, "`strategic_profit` less `truthful_profit`", words="gain in profit"),
        "profit_bound": Column(
            MONEY, "No offers earn more, even if every tie is broken in its favour", words="bound on profit"
        ),
        "mip_gap": Column(
            NO_UNIT, "The relative gap at which the search for offers ended", words="gap of the search", share=True
        ),
        "binaries": count("Binary variables in that search"),
        "linearisations": count("With `reference: dispatch`: how many times the grid was linearised"),
        "pivotal": flag("Whether the limits cannot be met without `strategic_agent`"),
        "offers_at_cap": count("Slots in which its offer is at the cap"),
        "withheld": Column(ENERGY, "Its truthful output less its strategic output", words="energy withheld"),
        "welfare_loss": Column(MONEY, "`cost` less the cost under truthful offers"),
        "cost": Column(MONEY, "The DSO's objective at true costs: power at the source, plus costs, less utilities"),
        "welfare": Column(MONEY, "Minus `cost`"),
        "peer_welfare": Column(MONEY, "The peers' surplus, after usage prices", words="peers' welfare"),
        "usage_revenue": Column(
            MONEY, "What the peers pay the DSO in usage prices; it can be negative", words="usage revenue"
        ),
        "volume": Column(POWER, "What the peers trade, as a mean over the slots"),
        "losses": Column(POWER, "In the branches, in the linear model, as a mean over the slots"),
        **_ERRORS,
        **fairness_columns(),
    },
    "agents": {
        **SLOT,
        "kind": text("`generator`, `flexible_load`, `seller` or `buyer`"),
        "phases": text("The phases that it is on"),
        "connection": text("`wye` or `delta`"),
        "is_strategic": flag("Whether it is `strategic_agent`"),
        "p": Column(POWER, "Its power over all its phases; generation is positive"),
        "q": Column(REACTIVE, "Its reactive power"),
        "p_min": Column(POWER, "Its lowest power in this slot"),
        "p_max": Column(POWER, "Its highest"),
        "shifted_energy": Column(ENERGY, "What a flexible load has taken beyond its baseline by the end of the slot"),
        "true_cost": Column(PRICE, "The `cost` of its table: per unit of energy, or a load's utility"),
        "offer": Column(PRICE, "What the market is told of that"),
        "price": Column(PRICE, "Its nodal price, for its own phases and reactive power: the sum of the next four"),
        **_PARTS,
        "reactive_price": Column(
            REACTIVE_PRICE,
            "In place of `price` for a device with reactive power alone: what it earns per unit that it injects",
        ),
        "revenue": Column(MONEY, "At `price`, or for a peer from its trades after usage prices; negative if it pays"),
        "cost": Column(MONEY, "Of its energy, at `true_cost`; for a load, minus its utility"),
        "surplus": Column(MONEY, "`revenue` less `cost`"),
    },
    "buses": {
        **SLOT,
        "phase": text("`a`, `b` or `c`"),
        "v": Column(
            PER_UNIT, "The voltage in the linear model: to ground, or without a path to ground to the phases' centre"
        ),
        "price": Column(
            PRICE,
            "The nodal price of active power on this phase: the sum of the next four; empty without a path to ground",
        ),
        **_PARTS,
        **{name: column for name, column in GRID_COLUMNS["buses"].items() if name != "zone"},
    },
    "lines": {
        **SLOT,
        "phase": text("`a`, `b` or `c`"),
        "rating": Column(APPARENT, "Of this phase"),
        "flow": Column(POWER, "Active flow at the from end, in the linear model"),
        "reactive_flow": Column(REACTIVE, "Reactive flow there"),
        "loading": Column(NO_UNIT, "Apparent power at the more loaded end over the rating, in the linear model"),
    },
    "trades": {
        **SLOT,
        "price": Column(PRICE, "Of the energy, before each side pays half the usage price"),
        "usage_price": Column(PRICE, "The buyer's nodal price less the seller's"),
    },
    "slots": {
        **SLOT,
        "hour": Column("h", "When it starts"),
        "time": text("Its date and time, if the series are dated"),
        "root_price": Column(PRICE, "Of energy at the source"),
        "root_power": Column(POWER, "What the source supplies, in the linear model"),
        "fixed_load": Column(
            POWER, "The network's own load and the active power of its shunts, less what agents replace"
        ),
        "losses": Column(
            POWER, "In the branches, in the linear model; far from the reference point they can be negative"
        ),
        "ac_losses": Column(POWER, "In the branches, in the AC replay"),
        "volume": Column(POWER, "What the peers trade"),
        "peer_premium": Column(PRICE, "A trade's price less the mean of its two nodal prices"),
        **_ERRORS,
    },
}

COLUMNS = merged(
    IDENTITY_COLUMNS, TRADE_COLUMNS, _OWN, GROUP_COLUMNS, NEGOTIATION_COLUMNS, AUDIT_COLUMNS, UNBALANCE_COLUMNS
)
