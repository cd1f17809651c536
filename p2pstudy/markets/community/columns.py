"""The community market's result columns, each with its meaning."""

from p2pstudy.base.columns import (
    APPARENT,
    ENERGY,
    MONEY,
    NO_UNIT,
    PER_UNIT,
    POWER,
    PRICE,
    Catalogue,
    Column,
    count,
    flag,
    merged,
    text,
)
from p2pstudy.markets.audit import AUDIT_COLUMNS, UNBALANCE_COLUMNS
from p2pstudy.markets.groups import GROUP_COLUMNS, fairness_columns
from p2pstudy.markets.tables import GRID_COLUMNS, IDENTITY_COLUMNS

_FLOWS = {
    "need": "Loads beyond the household's own generation",
    "spare": "Generation beyond the household's own loads",
    "imported": "Bought from the retailer",
    "exported": "Sold to the retailer",
    "bought": "Bought from peers",
    "sold": "Sold to peers",
    "curtailed": "Generation that is given up",
    "charged": "Put into batteries, before their losses",
    "discharged": "Given by batteries, after their losses",
}
_ENERGIES = {name: Column(ENERGY, meaning) for name, meaning in _FLOWS.items()}
_VOLUME = Column(ENERGY, "Traded between peers", words="traded")
_MEAN_PRICE = Column(PRICE, "What sellers get from peers per unit, without the fee", words="mean peer price")
_TIME = {"time": text("When the slot begins, in local time")}
_SAVINGS = {
    "bill": Column(MONEY, "All that is paid, less all that is received"),
    "bill_no_trading": Column(MONEY, "The bill with no trades, fees or charges", words="bill without trading"),
    "saving": Column(MONEY, "`bill_no_trading` less `bill`"),
}
_BEYOND = Column("h", "How long it is beyond its limit", words="hours beyond the limit")


def _share(meaning: str, words: str) -> Column:
    return Column(NO_UNIT, meaning, words=words, share=True)


_RUNS = {
    "households": count("How many households there are"),
    "period_hours": Column("h", "The length of the period, of which all energies and money are totals", words="period"),
    "cost": Column(MONEY, "The objective: imports less exports, plus fees and the batteries' wear"),
    "bills": Column(MONEY, "The sum of the households' bills"),
    "bills_no_trading": Column(MONEY, "That sum with no trades, fees or charges", words="bills without trading"),
    "saving": Column(MONEY, "`bills_no_trading` less `bills`", words="households' saving"),
    "worse_off": count("Households whose bill plus wear is higher than without trading", "households worse off"),
    "volume": _VOLUME,
    "mean_price": _MEAN_PRICE,
    **{name: _ENERGIES[name] for name in ("imported", "exported", "curtailed")},
    "fee_revenue": Column(MONEY, "The fees on trades between peers"),
    "tariff_revenue": Column(MONEY, "The network tariff on imports from the retailer"),
    "tariff_revenue_no_trading": Column(MONEY, "That tariff without trading", words="tariff revenue without trading"),
    "loss_revenue": Column(MONEY, "The loss charges"),
    "violation_revenue": Column(MONEY, "The violation charges"),
    "violation_revenue_at_cap": Column(
        MONEY,
        "The part of them from slots in which a limit was out of reach, and gave way at `violation_charge.cap`",
        words="violation charges at the cap",
    ),
    "loss_energy": Column(ENERGY, "The grid's losses in the AC replay", words="losses"),
    "added_losses": Column(ENERGY, "Those losses, less the losses without trading"),
    "loss_price": Column(PRICE, "`market.loss_charge.price`"),
    "operator_change": Column(
        MONEY,
        "The operator's revenues less its losses at `loss_price`, against no trading",
        words="operator's gain",
    ),
    "welfare": Column(MONEY, "Minus `cost`, with the fees and the network tariff counted as transfers"),
    "net_welfare": Column(MONEY, "`welfare` less `added_losses` at `loss_price`"),
    "self_sufficiency": _share("1 less `imported` over the households' need", "self-sufficiency"),
    "self_consumption": _share("1 less `exported` and `curtailed` over their spare generation", "self-consumption"),
    **fairness_columns(note="The charges are all that the operator gets, the network tariff included"),
    "violation_hours": Column(
        "h", "How long some limit is broken in the AC replay, or there is no power flow", words="hours beyond a limit"
    ),
    "violation_hours_no_trading": Column("h", "The same without trading", words="hours beyond a limit without trading"),
    "unsolved_slots": count(
        "Slots with no AC power flow, which bear no charge, and which the audit's other figures leave out"
    ),
    "both_ways_slots": count(
        "Slots in which a meter or a battery would have run both ways, with or without trading, and had a side closed",
        "slots with a closed side",
    ),
    "iterations": count("The most clearings that any day took"),
}

_AGENTS = {
    "group": text("Its `group`; without any, its kinds of device, or whether it mostly sells or buys"),
    **_SAVINGS,
    "import_cost": Column(MONEY, "Paid to the retailer, with the markup and without the network tariff"),
    "network_tariff": Column(MONEY, "Paid to the operator on imports from the retailer"),
    "export_income": Column(MONEY, "Received from the retailer"),
    "peer_cost": Column(MONEY, "Paid to peers"),
    "fee": Column(MONEY, "Paid to the operator on purchases from peers"),
    "peer_income": Column(MONEY, "Received from peers"),
    "loss_charge": Column(MONEY, "Paid for losses; negative where it is rewarded"),
    "violation_charge": Column(MONEY, "Paid for its effect on the limits; negative where it is rewarded"),
    "wear": Column(MONEY, "Its batteries' wear, which is on no bill"),
    **_ENERGIES,
    "self_sufficiency": _share("1 less `imported` over `need`", "self-sufficiency"),
}

_SLOT_AUDIT = ("ac_converged", "ac_losses", "ac_v_min", "ac_v_max", "ac_max_loading", "ac_violations")
SLOT_AUDIT = {name: AUDIT_COLUMNS["runs"][name] for name in _SLOT_AUDIT}
SLOT_AUDIT["ac_max_unbalance"] = UNBALANCE_COLUMNS["runs"]["ac_max_unbalance"]

_OWN: Catalogue = {
    "agents": _AGENTS,
    "buses": {
        **GRID_COLUMNS["buses"],
        "ac_v_min": Column(PER_UNIT, "Its lowest voltage in the AC replay, on any phase", words="lowest voltage"),
        "ac_v_min_time": text("When that occurs"),
        "ac_v_max": Column(PER_UNIT, "Its highest voltage in the AC replay, on any phase", words="highest voltage"),
        "ac_v_max_time": text("When that occurs"),
        "ac_unbalance": _share("On three phases: its highest voltage unbalance", "highest unbalance"),
        "violation_hours": _BEYOND,
    },
    "lines": {
        "rating": GRID_COLUMNS["lines"]["rating"],
        "ac_flow": Column(APPARENT, "Its highest apparent power in the AC replay", words="highest flow"),
        "ac_loading": _share("Its highest loading in the AC replay, on any phase", "highest loading"),
        "ac_loading_time": text("When that occurs"),
        "violation_hours": _BEYOND,
    },
    "slots": {
        **_TIME,
        **{name: column for name, column in _ENERGIES.items() if name not in ("bought", "sold")},
        "volume": _VOLUME,
        "mean_price": _MEAN_PRICE,
        "both_ways": flag("Whether a side of a meter or a battery was closed, with or without trading"),
        **SLOT_AUDIT,
    },
    "schedules": {
        **_TIME,
        "agent": text("The household's name"),
        "meter": Column(POWER, "What it draws from the grid; negative where it feeds in"),
        **{name: Column(POWER, meaning) for name, meaning in _FLOWS.items()},
        "stored": Column(ENERGY, "What its batteries hold at the slot's end"),
        "bill": _SAVINGS["bill"],
    },
    "trades": {
        **_TIME,
        "seller": text("Who sells"),
        "buyer": text("Who buys"),
        "volume": Column(ENERGY, "How much, in that slot"),
        "price": Column(PRICE, "What the seller gets"),
        "fee": Column(PRICE, "What the buyer pays the operator on top"),
    },
}

_AUDIT = {name: column for name, column in AUDIT_COLUMNS["runs"].items() if name != "max_loading"}
COLUMNS = merged(
    {"runs": _RUNS | _AUDIT},
    UNBALANCE_COLUMNS,
    {"agents": IDENTITY_COLUMNS["agents"]},
    GROUP_COLUMNS,
    {"groups": _SAVINGS | {"worse_off": _RUNS["worse_off"]}},
    IDENTITY_COLUMNS,
    _OWN,
)
