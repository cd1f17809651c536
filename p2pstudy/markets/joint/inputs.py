"""What the joint market needs of its grid and agents."""

from collections import Counter
from dataclasses import fields

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import check_pair_count, manager_of, trading_pairs
from p2pstudy.agents.trades import groups
from p2pstudy.base.errors import Problems, bad_setting, listing, suggestion
from p2pstudy.base.frozen import memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_JOINT_PAIRS, MAX_LITERAL_ENTRIES, MAX_PAIRS
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.bounds import sizes
from p2pstudy.markets.charges.fees import check_fees
from p2pstudy.markets.contract import Setup
from p2pstudy.markets.joint.model import JointCase, SystemOperators, bus_zones
from p2pstudy.markets.joint.settings import JointSettings

MOST_FOR_TRADES = 500  # with more agents outside communities, trades are picked only if their table is wanted


def load(setup: Setup[JointSettings]) -> JointCase:
    plain, settings, problems = setup.case(trade_background=True), setup.market, Problems()
    few = (manager_of(plain.agents, plain.grid) < 0).sum() <= MOST_FOR_TRADES
    case = _joint_case(plain, bool("trades" in setup.tables or settings.fees.charged or few))
    for check in (_check_operators, _check_basis, _check_graph, _check_size):
        with problems.gathering():
            check(case, settings)
    with problems.gathering():
        check_fees(case.grid, settings.fees)
    if settings.trade_rule == "pro_rata" and (setup.agents.partners or settings.fees.charged):
        reason = "is pro_rata, which pairs every seller with every buyer; with partners or fees use nearest"
        problems += bad_setting("market.trade_rule", reason).problems
    problems.raise_any()
    _warn_of_ratings(case, settings)
    if setup.agents.partners:
        effect = "only make a detour pay its fees" if settings.fees.charged else "move neither dispatch nor prices"
        warn(
            f"in the joint market any agent may pass power on, so agents.partners cannot restrict who is supplied by "
            f"whom, and they {effect}; to let partners restrict the dispatch, use the bilateral market"
        )
    if settings.grid_limits and setup.network.voltage_limits:
        warn(
            f"the joint market takes {case.grid.name} for a DC transmission grid, so network.voltage_limits counts "
            "only in the AC audit; to hold voltages, attach it under network.feeders, or use the bilateral market"
        )
    return case


@memoize(16)  # a new record would be fingerprinted again at every point
def _joint_case(case: Case, picks_trades: bool) -> JointCase:
    return JointCase(**{field.name: getattr(case, field.name) for field in fields(case)}, picks_trades=picks_trades)


def effort(case: JointCase, settings: JointSettings) -> float:
    """Estimates the seconds that a point takes."""
    pairs, lines = _pair_count(case), len(case.grid.branches)
    if settings.method != "central":
        return 1 + 4e-6 * pairs * lines + 2 * (settings.method == "admm") * len(case.grid.operators)
    return 0.01 + 2e-5 * lines + pairs * (1e-9 * lines * case.picks_trades + 1e-4 * settings.fees.charged)


def _pair_count(case: Case) -> int:
    return len(case.agents) * (len(case.agents) - 1) // 2 if case.pairs is None else len(case.pairs)


def _warn_of_ratings(case: Case, settings: JointSettings) -> None:
    grid, rated = case.grid, np.isfinite(case.grid.branches.rating)
    if not rated.any():
        if settings.grid_limits:
            warn(f"no branch of {grid.name} has a rating, so none can congest; set network.default_rating")
    elif settings.losses and settings.loss_model == "segments":
        first_segment = np.median(grid.branches.rating[rated]) / settings.loss_segments
        if first_segment > sizes(case.agents).sum():
            found = "the ratings are so far above any flow that the loss segments see almost no losses"
            warn(f"{found}; set market.loss_model to quadratic, or use realistic ratings")


def _check_operators(case: Case, settings: JointSettings) -> None:
    if settings.tsos != "one":
        _check_zones(case, settings)
    if isinstance(chi := settings.loss_allocation.chi, dict):
        known = list(dict.fromkeys(["tso", "dso", *SystemOperators.of(case.grid, settings).name.tolist()]))
        for name in chi:
            if name not in known:
                raise bad_setting(f"market.loss_allocation.chi.{name}", f"is no operator; {suggestion(name, known)}")


def _check_zones(case: Case, settings: JointSettings) -> None:
    buses, zone = case.grid.buses, bus_zones(case.grid)
    if (without := (zone == "") & (buses.operator == MAIN)).any():
        found = f"needs a zone for every transmission bus, and {listing(buses.name[without])} have none"
        raise bad_setting("market.tsos", f"{found}; give a table of bus, zone in network.zones")
    if not isinstance(settings.tsos, dict):
        return
    zones, given = np.unique(zone).tolist(), Counter(name for area in settings.tsos.values() for name in set(area))
    for tso, area in settings.tsos.items():
        for name in area:
            if name not in zones:
                raise bad_setting(f"market.tsos.{tso}", f'names "{name}", which is no zone; {suggestion(name, zones)}')
            if given[name] > 1:
                raise bad_setting(f"market.tsos.{tso}", f'names zone "{name}", as another TSO does; give it to one')
    if left := [name for name in zones if name not in given]:
        raise bad_setting("market.tsos", f"gives no TSO for zone {listing(left)}; add it to the zones of one")


def _check_basis(case: Case, settings: JointSettings) -> None:
    if settings.loss_allocation.basis != "energy":
        return
    key = "market.loss_allocation.basis"
    if settings.loss_allocation.capacity_weighted:
        found = "is energy, and market.loss_allocation.capacity_weighted only stands in for energy"
        raise bad_setting(key, f"{found}; set that to false, or the basis to pairs")
    if settings.fees.charged:
        found = "is energy, which is settled after the clearing, but under market.fees the allocation enters it"
        raise bad_setting(key, f"{found}; drop the fees, or set the basis to pairs")


def _check_graph(case: Case, settings: JointSettings) -> None:
    if len(case.agents) < 2:
        raise bad_setting("agents", "has one agent, and a market needs two")
    if case.pairs is not None:
        _check_connected(case)


@memoize(2)  # it took a twentieth of a sweep of chi
def _check_connected(case: Case) -> None:
    group = groups(len(case.agents), *trading_pairs(case).T)
    if (apart := group != np.bincount(group).argmax()).any():
        reason = "losses tie all agents into one market, so give them a partner among the rest"
        raise bad_setting("agents.partners", f"cuts {listing(case.agents.name[apart])} off; {reason}")


def _check_size(case: JointCase, settings: JointSettings) -> None:
    pairs = _pair_count(case)
    if settings.fees.charged or settings.method != "central":
        check_pair_count(pairs, MAX_JOINT_PAIRS)
    entries = 2 * pairs * len(case.grid.branches)
    if settings.method != "central" and entries > MAX_LITERAL_ENTRIES:
        found = f"its allocation matrix would have {entries:,} entries, over the limit of {MAX_LITERAL_ENTRIES:,}"
        raise bad_setting("market.method", f"is {settings.method}, and {found}; use central")
    candidates = min(int((case.agents.p_max > 0).sum()) * len(case.agents), pairs)
    if case.picks_trades and candidates > MAX_PAIRS:
        found = f"its trades would be picked among {candidates:,} pairs, over the limit of {MAX_PAIRS:,}"
        raise bad_setting("output.tables", f"includes trades, and {found}; list the tables without it")
