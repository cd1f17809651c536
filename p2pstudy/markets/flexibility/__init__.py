"""The iterative TSO-DSO flexibility market, after Tsaousoglou, Junker, Banaei, Tohidi and Madsen."""

from p2pstudy.grid.settings import RadialNetwork
from p2pstudy.markets.contract import Design
from p2pstudy.markets.flexibility.columns import COLUMNS
from p2pstudy.markets.flexibility.controllers import Consumer
from p2pstudy.markets.flexibility.inputs import describe, effort, load
from p2pstudy.markets.flexibility.results import clear
from p2pstudy.markets.flexibility.settings import FlexibilityAgents, FlexibilitySettings

__all__ = ["DESIGN", "Consumer"]

DESIGN = Design(
    settings=FlexibilitySettings,
    load=load,
    clear=clear,
    describe=describe,
    effort=effort,
    columns=COLUMNS,
    headline=(
        "cost",
        "cost_at_equal_energy",
        "penalties",
        "energy",
        "peak_net_demand",
        "most_iterations",
        "ac_v_min",
        "max_loading",
    ),
    notes=(
        "Unless market.end_state is restored, stored energy has no value after the last slot, so part of any saving is "
        "energy that is never consumed. The cost at equal energy buys it at the mean system price, "
        "and errs high, since it keeps the discomfort of going without it.",
        "Voltage and line limits are soft: breaking one costs a penalty, which is no part of the cost. "
        "Where one binds, nodal prices follow its weight in market.penalties.",
    ),
    network=RadialNetwork,
    agents=FlexibilityAgents,
)
