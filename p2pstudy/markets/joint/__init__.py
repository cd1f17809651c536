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
    headline=("cost", "losses", "tso_unit_charge", "dso_unit_charge", "weighted_gini", "operator_surplus"),
    notes=(
        "Without fees, chi moves payments only: dispatch, flows, losses and prices do not depend on it.",
        "The market's losses leave out reactive flow, except on feeders with quadratic losses; the AC losses count it.",
    ),
)
