"""The bilateral market's case, and what it asks of its grid and agents."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from p2pstudy.agents.describe import describe_case
from p2pstudy.agents.model import Agents, Case
from p2pstudy.agents.preferences import Preferences, read_preferences
from p2pstudy.base.errors import Problems, bad_setting, listing
from p2pstudy.base.frozen import Complexes, Flags, Floats, Ints, Names, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_LITERAL_ENTRIES, MAX_PAIRS
from p2pstudy.grid.balanced.model import Grid
from p2pstudy.grid.build import background_flows
from p2pstudy.grid.connect import connect
from p2pstudy.grid.flows import Flows
from p2pstudy.markets.audit import grid_of
from p2pstudy.markets.bilateral.settings import BilateralSettings
from p2pstudy.markets.charges.fees import check_fees
from p2pstudy.markets.charges.limits import check_limits
from p2pstudy.markets.contract import Setup

WITHOUT_TRADES = "leave trades out of output.tables, which changes no other result"
_ENTRIES_PER_PAIR = 5  # of a model with a variable for every pair
_SET_POINT_ROUNDING = 1e-9  # pu


@dataclass(frozen=True, eq=False, kw_only=True)
class BilateralCase(Case):
    preferences: Preferences
    lists_trades: bool  # whether the study keeps the table of trades


def roles(agents: Agents) -> tuple[Flags, Flags]:
    """Who can sell, and who can buy. A community's manager passes its members' trades on, so it does both."""
    return (agents.p_max > 0) | agents.is_manager, (agents.p_min < 0) | agents.is_manager


def load(setup: Setup[BilateralSettings]) -> BilateralCase:
    case, settings, problems = setup.case(), setup.market, Problems()
    with problems.gathering():
        check_fees(case.grid, settings.fees)
    preferences = None
    if setup.agents.preferences:
        with problems.gathering():
            resells = np.logical_and(*roles(case.agents))
            preferences = read_preferences(setup.agents.preferences, case, resells, setup.units)
    with problems.gathering():
        by_bus = settings.fees.charged and settings.fees.policy != "unique"
        checked = _checked(case, preferences, "trades" in setup.tables, settings.utility, settings.method, by_bus)
    if settings.violation_charge.scheme != "none":
        with problems.gathering():
            _check_limits(case, settings.violation_charge.limits)
    problems.raise_any()
    if settings.loss_charge.policy != "none" and settings.loss_charge.price == 0:
        warn("where market.loss_charge.price is 0, its policy charges nothing")
    return checked


def describe(case: BilateralCase) -> list[str]:
    found = case.preferences
    if not found.given:
        return describe_case(case)
    added, unit = np.append(found.of_seller, found.of_buyer), f"per {case.grid.power_unit}h"
    return [*describe_case(case), f"  Preferences: agents add from {added.min():g} to {added.max():g} {unit} traded"]


def effort(case: BilateralCase, settings: BilateralSettings) -> float:
    agents, per_trade = len(case.agents), settings.utility == "per_trade"
    by_pair = per_trade or settings.method != "central" or case.pairs is not None
    clearing = 0.004 + 1e-5 * len(case.grid.buses) + 1e-4 * agents
    clearing += agents**2 / 4 * (3e-5 if per_trade else 2e-6 if by_pair else 1e-7 * case.lists_trades)
    clearing *= (10 if settings.follows_the_grid else 1) * (15 if settings.violation_charge.scheme == "fixed" else 1)
    return clearing * {"central": 1, "literal": 20}.get(settings.method, 100)


def idle_flows(case: Case) -> Flows:
    """The grid with no trades: the background, and any fixed reactive power of the agents."""
    if not case.agents.q.any():  # the same for any agents, such as those of each seed
        return background_flows(case.grid, case.background)
    return _idle_flows(case.grid, case.agents.bus, case.agents.phases, case.background, case.agents.q)


@memoize(4)  # without it, every point would solve two power flows in place of one
def _idle_flows(grid: Grid, bus: Ints, phases: Names, background: Complexes, reactive: Floats) -> Flows:
    return connect(grid, bus, phases, background, False).solve(1j * reactive[None])


@memoize(4)  # the points of a sweep then share one case, and its fingerprint
def _checked(
    case: Case, preferences: Preferences | None, lists_trades: bool, utility: str, method: str, fee_by_bus: bool
) -> BilateralCase:
    given = {field.name: getattr(case, field.name) for field in fields(case)}
    found = BilateralCase(
        **given, preferences=preferences or Preferences.none(len(case.agents)), lists_trades=lists_trades
    )
    _check_agents(case, utility, method)
    _check_size(found, utility, method, fee_by_bus)
    return found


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
    if case.pairs is not None and (alone := (sells | buys) & ~np.isin(np.arange(len(agents)), case.pairs)).any():
        warn(f"agents.partners gives {listing(agents.name[alone])} nobody to trade with")
    if not np.isnan(agents.q_min).all():
        warn("the bilateral market does not dispatch reactive power, so q_min and q_max have no effect")


def _check_size(case: BilateralCase, utility: str, method: str, fee_by_bus: bool) -> None:
    sells, buys = roles(case.agents)
    pairs, most = int(sells.sum()) * int(buys.sum()), MAX_LITERAL_ENTRIES // _ENTRIES_PER_PAIR
    if pairs > most and (method != "central" or utility == "per_trade"):
        key, value = ("market.method", method) if method != "central" else ("market.utility", utility)
        found = f"is {value}, which takes at most {most:,} pairs and here has {pairs:,}"
        raise bad_setting(key, f"{found}; use its default")
    if pairs <= MAX_PAIRS:
        return
    over = f"{pairs:,} pairs of a seller and a buyer, over the limit of {MAX_PAIRS:,}"
    if case.pairs is not None:
        raise bad_setting("agents", f"has {over} for a market with partners or communities; merge some agents")
    place = case.preferences.kind * len(case.grid.buses) + case.agents.bus * fee_by_bus
    selling, buying = len(np.unique(place[sells])), len(np.unique(place[buys]))
    if selling * buying > MAX_PAIRS:
        found = f"has sellers at {selling:,} places and buyers at {buying:,} that differ in their fees or preferences"
        raise bad_setting("agents", f"{found}, over the limit of {MAX_PAIRS:,} pairs of places; merge some")
    if case.lists_trades and pairs / max(selling, buying) > MAX_PAIRS:  # each place trades with another at least
        raise bad_setting("agents", f"has {over} for listing their trades; {WITHOUT_TRADES}")


@memoize(4)  # it looks at a power flow, and every point of a sweep asks for it
def _check_limits(case: Case, chosen: Sequence[str]) -> None:
    check_limits(grid_of(case), case.grid.name, chosen, idle_flows(case))
    buses = case.grid.buses
    held = (buses.v_set > buses.v_max + _SET_POINT_ROUNDING) | (buses.v_set < buses.v_min - _SET_POINT_ROUNDING)
    if "voltage" in chosen and held.any():
        remedy = "no trade can change that, so widen network.voltage_limits"
        warn(f"generators hold bus {listing(buses.name[held])} outside the voltage limits; {remedy}")
