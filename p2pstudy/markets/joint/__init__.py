"""The joint transmission and distribution market with loss allocation, after Moret, Tosatto, Baroche and Pinson."""

from p2pstudy.agents.describe import describe_case
from p2pstudy.markets.contract import Design
from p2pstudy.markets.joint.columns import COLUMNS
from p2pstudy.markets.joint.inputs import effort, load
from p2pstudy.markets.joint.results import clear
from p2pstudy.markets.joint.settings import JointSettings

DESIGN = Design(
    settings=JointSettings,
    load=load,
    clear=clear,
    describe=describe_case,
    effort=effort,
    columns=COLUMNS,
    headline=("cost", "losses", "operator_surplus", "tso_charge_gini", "dso_charge_gini", "max_loading"),
    notes=(
        "Without fees, chi moves payments only: dispatch, flows, losses and prices do not depend on it.",
        "Losses on feeders count active flow alone, as in the paper; ac_losses has the full figure.",
    ),
)
