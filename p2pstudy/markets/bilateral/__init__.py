"""The bilateral market: network fees after Baroche et al., and loss and violation charges after Kim."""

from p2pstudy.grid.settings import PeerNetworkSettings
from p2pstudy.markets.bilateral.inputs import describe, effort, load
from p2pstudy.markets.bilateral.results import COLUMNS, clear
from p2pstudy.markets.bilateral.settings import BilateralAgents, BilateralSettings
from p2pstudy.markets.contract import Design

DESIGN = Design(
    settings=BilateralSettings,
    network=PeerNetworkSettings,
    agents=BilateralAgents,
    load=load,
    clear=clear,
    describe=describe,
    effort=effort,
    columns=COLUMNS,
    headline=(
        *("welfare", "peer_surplus", "fee_revenue", "volume", "mean_price"),
        *("max_loading", "ac_losses", "ac_violations"),
    ),
    notes=(
        "Welfare includes the fees and charges that the operator collects; what peers keep is net of them.",
        "Trades balance without the losses, which the slack supplies.",
    ),
)
