"""The flexibility market's result columns."""

from dataclasses import replace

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
from p2pstudy.markets.groups import GROUP_COLUMNS, fairness_columns
from p2pstudy.markets.tables import GRID_COLUMNS, IDENTITY_COLUMNS, SLOT

_ROUND = {"slot": count("The slot being cleared, from 0"), "iteration": count("The iteration, from 1")}
COSTS = {
    "cost": Column(MONEY, "Generation, curtailment and discomfort; bills and penalties stay out"),
    "generation_cost": Column(MONEY, "The generators' part of `cost`"),
    "curtailment_cost": Column(MONEY, "The renewables' part of `cost`"),
    "discomfort": Column(MONEY, "The schedulable consumers' part of `cost`"),
}
PENALTIES = {
    "penalties": Column(MONEY, "The sum of the voltage, line and imbalance penalties"),
    "voltage_penalty": Column(MONEY, "The penalty for voltages past their limits"),
    "line_penalty": Column(MONEY, "The penalty for currents and reverse flows past their limits"),
    "imbalance_penalty": Column(MONEY, "The penalty for shortage and spill; below 0 while spill still earns a price"),
}
_BROKEN = {
    "broken_limits": count(
        "Buses and lines that are past a soft limit, counted in each slot; nodal prices then hold penalties",
        "soft limits broken",
    )
}

_OWN: Catalogue = {
    "runs": {
        **COSTS,
        **PENALTIES,
        **_BROKEN,
        "energy": Column(ENERGY, "What the consumers took"),
        "baseline_energy": Column(ENERGY, "What the consumers would have taken without flexibility"),
        "unconsumed_energy": Column(ENERGY, "`baseline_energy` less `energy`", words="energy not consumed"),
        "cost_at_equal_energy": Column(
            MONEY,
            "`cost` plus `unconsumed_energy` at `mean_price`: what is left of a saving once that energy is bought",
        ),
        "renewable_energy": Column(ENERGY, "What the renewables gave"),
        "curtailed_energy": Column(ENERGY, "What the renewables could have given besides"),
        "short_energy": Column(ENERGY, "Net demand that the generators could not meet"),
        "spilled_energy": Column(ENERGY, "Generation that nobody took"),
        "lost_energy": Column(ENERGY, "Losses on the feeders"),
        "peak_net_demand": Column(POWER, "The highest `net_demand` of a slot", over_time="max"),
        "mean_price": Column(PRICE, "The system price, averaged over the slots"),
        "furthest_price": Column(
            PRICE, "The nodal price that lies furthest from its slot's system price", words="furthest nodal price"
        ),
        "furthest_system_price": Column(
            PRICE, "The system price beside `furthest_price`", words="system price beside it"
        ),
        "flexible_bills": Column(MONEY, "What the flexible consumers paid", words="flexible consumers' bills"),
        "weighted_consumer_cost": Column(
            MONEY,
            "The schedulable consumers' discomfort and bills, each times its elasticity, as the paper counts them",
        ),
        **fairness_columns(note="The generators, who are on no feeder, are left out"),
        "operator_surplus": Column(MONEY, "What the DSOs keep, from marginal losses and limits"),
        "iterations": count("The iterations of all clearings together"),
        "most_iterations": count("The iterations of the longest clearing"),
        "unconverged_slots": count("Clearings that stopped at `max_iterations`"),
        "cone_gap": Column(POWER, "Losses that the flows do not explain, in the worst slot", over_time="max"),
    },
    "slots": {
        **SLOT,
        "time": text("When it starts, if the series are dated"),
        "net_demand": Column(POWER, "The sum of the feeders' imports, losses included"),
        "price": Column(PRICE, "The system price"),
        "demand": Column(POWER, "The demand of all consumers"),
        "baseline_demand": Column(POWER, "What the demand would have been without flexibility"),
        "renewables": Column(POWER, "The renewables' output"),
        "baseline_renewables": Column(POWER, "What the renewables would have given without curtailment"),
        "background": Column(POWER, "The output of the networks' own static generators"),
        "generation": Column(POWER, "The generators' output"),
        "short": Column(POWER, "Net demand that the generators cannot meet"),
        "spill": Column(POWER, "Generation that nobody takes"),
        "losses": Column(POWER, "The losses on the feeders"),
        **COSTS,
        **PENALTIES,
        **_BROKEN,
        "iterations": count("The iterations of its clearing"),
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
        "cost": Column(MONEY, "The cost of its generation, curtailment or discomfort"),
        "surplus": Column(MONEY, "`revenue` less `cost`; the worth of baseline demand is left out"),
        "state": Column(NO_UNIT, "A flexible consumer's state, as expected at the end of the slot"),
    },
    "buses": {
        "operator": text("Its feeder"),
        "v": Column(PER_UNIT, "Voltage in the market's own grid model"),
        "price": Column(PRICE, "The nodal price of active power"),
        "reactive_price": Column(REACTIVE_PRICE, "The nodal price of reactive power"),
        "demand_price": Column(PRICE, "The price of demand at the power factor of its load, which consumers answer"),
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

_CURRENT = "current over the rated current"
_BY_CURRENT: Catalogue = {
    "runs": {
        "ac_max_loading": replace(AUDIT_COLUMNS["runs"]["ac_max_loading"], meaning=f"The highest {_CURRENT}, in AC")
    },
    "lines": {
        "loading": replace(GRID_COLUMNS["lines"]["loading"], meaning=f"Its {_CURRENT}, in the market's own grid model"),
        "ac_loading": replace(AUDIT_COLUMNS["lines"]["ac_loading"], meaning=f"Its {_CURRENT} at the worse end, in AC"),
    },
}

COLUMNS = merged(
    {"runs": {}, "slots": {}, "agents": SLOT, **GROUP_COLUMNS, "buses": SLOT, "lines": SLOT},
    IDENTITY_COLUMNS,
    GRID_COLUMNS,
    _OWN,
    AUDIT_COLUMNS,
    _BY_CURRENT,
)
