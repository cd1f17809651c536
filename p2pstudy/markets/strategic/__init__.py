"""A strategic generator in a DSO's market and a peers' market on a three-phase feeder, after Kazemi."""

from p2pstudy.grid.settings import ThreePhaseNetworkSettings
from p2pstudy.markets.contract import Design
from p2pstudy.markets.strategic.columns import COLUMNS
from p2pstudy.markets.strategic.inputs import describe, effort, load
from p2pstudy.markets.strategic.results import clear
from p2pstudy.markets.strategic.settings import DeviceSettings, StrategicSettings

DESIGN = Design(
    settings=StrategicSettings,
    load=load,
    clear=clear,
    describe=describe,
    effort=effort,
    columns=COLUMNS,
    headline=(
        "strategic_profit",
        "profit_bound",
        "pivotal",
        "cost",
        "peer_welfare",
        "usage_revenue",
        "voltage_error",
        "loss_error",
    ),
    notes=(
        "The grid is linearised at market.reference, and unless that is dispatch, profits move with that point; "
        "the voltage and loss errors say how far the linear model is from the AC power flow at the dispatch.",
        "A pivotal generator cannot be done without, so its strategic profit grows with market.offer_cap.",
        "Whatever the agents do, the loads and the taps stay as they are in each slot's base case.",
    ),
    network=ThreePhaseNetworkSettings,
    agents=DeviceSettings,
)
