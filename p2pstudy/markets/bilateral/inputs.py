"""What the bilateral market needs of its grid and agents."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.errors import Problems, bad_setting, listing
from p2pstudy.base.frozen import memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_LITERAL_ENTRIES, MAX_PAIRS
from p2pstudy.markets.bilateral.limits import Limits, ac_values
from p2pstudy.markets.bilateral.model import roles
from p2pstudy.markets.bilateral.operator import idle_state
from p2pstudy.markets.bilateral.settings import BilateralSettings, ViolationCharge
from p2pstudy.markets.charges.fees import check_fees
from p2pstudy.markets.contract import Setup

_ENTRIES_PER_PAIR = 5  # of a model with a variable for every pair


def load(setup: Setup[BilateralSettings]) -> Case:
    case, settings, problems = setup.case(), setup.market, Problems()
    with problems.gathering():
        check_fees(case, settings.fees)
    with problems.gathering():
        _check_agents(case, settings.utility, settings.method)
    if settings.violation_charge.scheme != "none":
        with problems.gathering():
            _check_limits(case, settings.violation_charge)
    problems.raise_any()
    if settings.loss_charge.policy != "none" and settings.loss_charge.price == 0:
        warn("where market.loss_charge.price is 0, its policy charges nothing")
    return case


def effort(case: Case, settings: BilateralSettings) -> float:
    pairs = len(case.agents) ** 2 / 4
    clearing = 0.004 + 1e-5 * len(case.grid.buses) + pairs * (3e-5 if settings.utility == "per_trade" else 2e-6)
    clearing *= (10 if settings.follows_the_grid else 1) * (15 if settings.violation_charge.scheme == "fixed" else 1)
    return clearing * {"central": 1, "literal": 20}.get(settings.method, 100)


@memoize(4)
def _check_agents(case: Case, utility: str, method: str) -> None:
    agents, (sells, buys) = case.agents, roles(case.agents)
    if utility == "per_trade" and (odd := buys & (sells | (agents.a == 0))).any():
        need = "needs buyers that cannot sell and have a above 0"
        raise bad_setting(
            "market.utility", f"is per_trade, which {need}, unlike {listing(agents.name[odd])}; use total"
        )
    if method == "consensus" and utility == "per_trade":
        raise bad_setting("market.method", "is consensus, which knows only utility: total; use dual_ascent or admm")
    if method == "consensus" and (odd := (sells & buys) | ((sells | buys) & (agents.a == 0))).any():
        need = "needs agents that only sell or only buy and have a above 0"
        raise bad_setting("market.method", f"is consensus, which {need}, unlike {listing(agents.name[odd])}; use admm")
    pairs, plain = int(sells.sum()) * int(buys.sum()), method != "central" or utility == "per_trade"
    if pairs > MAX_PAIRS:
        raise bad_setting(
            "agents", f"has {pairs:,} pairs of a seller and a buyer, over the limit of {MAX_PAIRS:,}; merge some"
        )
    if plain and pairs > (most := MAX_LITERAL_ENTRIES // _ENTRIES_PER_PAIR):
        key, value = ("market.method", method) if method != "central" else ("market.utility", utility)
        raise bad_setting(
            key, f"is {value}, which takes at most {most:,} pairs and here has {pairs:,}; use its default"
        )
    if case.pairs is not None and (alone := (sells | buys) & ~np.isin(np.arange(len(agents)), case.pairs)).any():
        warn(f"agents.partners gives {listing(agents.name[alone])} nobody to trade with")
    if not np.isnan(agents.q_min).all():
        warn("the bilateral market does not dispatch reactive power, so q_min and q_max have no effect")


@memoize(4)
def _check_limits(case: Case, settings: ViolationCharge) -> None:
    grid, key = case.grid, "market.violation_charge.limits"
    remedies = {"voltage": "network.voltage_limits", "lines": "network.line_rating"}
    lacking = [kind for kind in settings.limits if np.isinf(Limits(grid, [kind]).bound).all()]
    if lacking:
        remedy = f"set {listing(remedies[kind] for kind in lacking)}, or leave that out"
        raise bad_setting(key, f"asks for {listing(lacking)}, but {grid.name} has no such limits; {remedy}")
    idle = idle_state(case)
    if idle and (broken := Limits(grid, settings.limits).broken(ac_values(idle))):
        warn(f"with no trades at all, the grid has {broken}; only trades that relieve it can keep the limits")
    buses = grid.buses
    if (
        "voltage" in settings.limits
        and (held := (buses.v_set > buses.v_max + 1e-9) | (buses.v_set < buses.v_min - 1e-9)).any()
    ):
        remedy = "no trade can change that, so widen network.voltage_limits"
        warn(f"generators hold bus {listing(buses.name[held])} outside the voltage limits; {remedy}")
