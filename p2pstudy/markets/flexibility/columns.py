"""The flexibility market's result columns."""

from p2pstudy.base.columns import (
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
from p2pstudy.markets.audit import AUDIT_COLUMNS
from p2pstudy.markets.tables import GRID_COLUMNS, IDENTITY_COLUMNS, SLOT

_ROUND = {"slot": count("The slot being cleared, from 0"), "iteration": count("The iteration, from 1")}
COSTS = {
    "cost": Column(MONEY, "Generation, curtailment and discomfort; bills and penalties stay out"),
    "generation_cost": Column(MONEY, "The generators' part of `cost`"),
    "curtailment_cost": Column(MONEY, "The renewables' part"),
    "discomfort": Column(MONEY, "The schedulable consumers' part"),
}
PENALTIES = {
    "penalties": Column(MONEY, "The three below"),
    "voltage_penalty": Column(MONEY, "For voltages past their limits"),
    "line_penalty": Column(MONEY, "For currents and reverse flows past their limits"),
    "imbalance_penalty": Column(MONEY, "For shortage and spill; below 0 while spill still earns a price"),
}

_OWN: Catalogue = {
    "runs": {
        **COSTS,
        **PENALTIES,
        "energy": Column(ENERGY, "What the consumers took"),
        "baseline_energy": Column(ENERGY, "What they would have taken without flexibility"),
        "renewable_energy": Column(ENERGY, "What the renewables gave"),
        "curtailed_energy": Column(ENERGY, "What they could have given besides"),
        "short_energy": Column(ENERGY, "Net demand that the generators could not meet"),
        "spilled_energy": Column(ENERGY, "Generation that nobody took"),
        "lost_energy": Column(ENERGY, "Losses on the feeders"),
        "peak_net_demand": Column(POWER, "The highest `net_demand` of a slot", over_time="max"),
        "mean_price": Column(PRICE, "The system price, averaged over the slots"),
        "flexible_bills": Column(MONEY, "What the flexible consumers paid"),
        "operator_surplus": Column(MONEY, "What the DSOs keep, from marginal losses and limits"),
        "iterations": count("Of all clearings together"),
        "most_iterations": count("Of the longest clearing"),
        "unconverged_slots": count("Clearings that stopped at `max_iterations`"),
        "cone_gap": Column(POWER, "Losses that the flows do not explain, in the worst slot", over_time="max"),
    },
    "slots": {
        **SLOT,
        "net_demand": Column(POWER, "The sum of the feeders' imports, losses included"),
        "price": Column(PRICE, "The system price"),
        "demand": Column(POWER, "Of all consumers"),
        "baseline_demand": Column(POWER, "What it would have been without flexibility"),
        "renewables": Column(POWER, "The renewables' output"),
        "baseline_renewables": Column(POWER, "What it would have been without curtailment"),
        "background": Column(POWER, "The output of the networks' own static generators"),
        "generation": Column(POWER, "The generators' output"),
        "short": Column(POWER, "Net demand that they cannot meet"),
        "spill": Column(POWER, "Generation that nobody takes"),
        "losses": Column(POWER, "On the feeders"),
        **COSTS,
        **PENALTIES,
        "iterations": count("Of its clearing"),
        "converged": flag("Whether its prices agreed within the tolerance"),
        "cone_gap": Column(POWER, "Losses that the flows do not explain"),
    },
    "agents": {
        "kind": text("`generator`, `renewable`, `background`, or a consumer's kind"),
        "p": Column(POWER, "Net power: generation is positive"),
        "q": Column(REACTIVE, "Net reactive power"),
        "baseline": Column(POWER, "`p` without flexibility or curtailment; a controller's at a flat start price"),
        "price": Column(PRICE, "What it pays or earns per unit, its reactive power included"),
        "revenue": Column(MONEY, "What it is paid; negative where it pays"),
        "cost": Column(MONEY, "Of its generation, curtailment or discomfort"),
        "surplus": Column(MONEY, "`revenue` less `cost`; the worth of baseline demand is left out"),
        "state": Column(NO_UNIT, "A flexible consumer's state, as expected at the end of the slot"),
    },
    "buses": {
        "operator": text("Its feeder"),
        "v": Column(PER_UNIT, "Voltage in the market's own grid model"),
        "price": Column(PRICE, "The nodal price of active power"),
        "reactive_price": Column(REACTIVE_PRICE, "And of reactive power"),
        "demand_price": Column(PRICE, "Of both, for demand at the power factor of its load: what consumers answer"),
    },
    "lines": {
        "operator": text("Its feeder"),
        "reactive_flow": Column(REACTIVE, "Reactive flow in the market's own grid model"),
        "loss": Column(POWER, "Its series loss"),
    },
    "iterations": {
        **_ROUND,
        "residual": Column(PRICE, "The widest distance of a price from its target"),
        "expected_cost": Column(MONEY, "`cost` over the window, as planned in this iteration"),
        **{name: column for name, column in COSTS.items() if name != "cost"},
    },
    "plans": {
        **_ROUND,
        "planned_slot": count("A slot of that clearing's window"),
        "net_demand": Column(POWER, "The feeders' imports in it, as planned in this iteration"),
        "price": Column(PRICE, "The TSO's answer to them"),
    },
}

COLUMNS = merged(
    {"runs": {}, "slots": {}, "agents": SLOT, "buses": SLOT, "lines": SLOT},
    IDENTITY_COLUMNS,
    GRID_COLUMNS,
    _OWN,
    AUDIT_COLUMNS,
)
