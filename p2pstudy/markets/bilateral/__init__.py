"""The bilateral market: network fees after Baroche et al., and loss and violation charges after Kim."""

from p2pstudy.agents.describe import describe_case
from p2pstudy.markets.bilateral.columns import COLUMNS
from p2pstudy.markets.bilateral.inputs import effort, load
from p2pstudy.markets.bilateral.results import clear
from p2pstudy.markets.bilateral.settings import BilateralSettings
from p2pstudy.markets.contract import Design

DESIGN = Design(
    settings=BilateralSettings,
    load=load,
    clear=clear,
    describe=describe_case,
    effort=effort,
    columns=COLUMNS,
    headline=("welfare", "volume", "mean_price", "fee_revenue", "max_loading", "ac_losses", "ac_violations"),
    notes=("Trades balance without the losses, which the slack supplies. max_loading is of the DC flow.",),
)
