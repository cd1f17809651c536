"""The community market: households with meters and batteries, a retailer and the grid's operator, day by day."""

from p2pstudy.grid.settings import PeerNetworkSettings
from p2pstudy.markets.community.columns import COLUMNS
from p2pstudy.markets.community.describe import describe, effort
from p2pstudy.markets.community.inputs import ON_REQUEST, load
from p2pstudy.markets.community.parts import solve, split
from p2pstudy.markets.community.results import join
from p2pstudy.markets.community.settings import CommunitySettings, HouseholdSettings
from p2pstudy.markets.contract import Design, Parts

_DAYS = Parts(split, solve, join)

DESIGN = Design(
    settings=CommunitySettings,
    load=load,
    clear=_DAYS.clear,
    describe=describe,
    effort=effort,
    columns=COLUMNS,
    headline=("saving", "worse_off", "operator_change", "volume", "self_sufficiency", "ac_v_max", "violation_hours"),
    notes=(
        "Each day is cleared alone, with perfect foresight, and batteries end it as full as they began it.",
        "Savings are against the same households with no trades, fees or charges, and batteries run for their owners.",
    ),
    network=PeerNetworkSettings,
    agents=HouseholdSettings,
    on_request=ON_REQUEST,
    parts=_DAYS,
)
