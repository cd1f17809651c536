"""What the joint market needs of its grid and agents."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.agents.partners import check_pair_count
from p2pstudy.agents.trades import groups
from p2pstudy.base.errors import Problems, bad_setting, listing, suggestion
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_JOINT_PAIRS, MAX_LITERAL_ENTRIES
from p2pstudy.grid.balanced.model import MAIN, Grid
from p2pstudy.markets.bounds import sizes
from p2pstudy.markets.charges.fees import check_fees
from p2pstudy.markets.contract import Setup
from p2pstudy.markets.joint.settings import JointSettings


def load(setup: Setup[JointSettings]) -> Case:
    case, settings, problems = setup.case(trade_background=True), setup.market, Problems()
    for check in (_check_ratings, _check_operators, _check_graph, _check_size):
        with problems.gathering():
            check(case, settings)
    with problems.gathering():
        check_fees(case, settings.fees)
    if settings.trade_rule == "pro_rata" and (setup.agents.partners or settings.fees.charged):
        reason = "is pro_rata, which pairs every seller with every buyer; with partners or fees use nearest"
        problems += bad_setting("market.trade_rule", reason).problems
    problems.raise_any()
    if settings.grid_limits and setup.network.voltage_limits:
        warn(
            f"the joint market takes {case.grid.name} for a DC transmission grid, so network.voltage_limits counts "
            "only in the AC audit; to hold voltages, attach it under network.feeders, or use the bilateral market"
        )
    return case


def effort(case: Case, settings: JointSettings) -> float:
    entries = _pair_count(case) * len(case.grid.branches)
    if settings.method != "central":
        return 1 + 4e-6 * entries + 2 * (settings.method == "admm") * len(case.grid.operators)
    return 0.01 + 5e-9 * entries + 1e-4 * _pair_count(case) * settings.fees.charged


def _pair_count(case: Case) -> int:
    return len(case.agents) * (len(case.agents) - 1) // 2 if case.pairs is None else len(case.pairs)


def _check_ratings(case: Case, settings: JointSettings) -> None:
    grid = case.grid
    unrated = np.isinf(grid.branches.rating)
    if settings.losses and (needed := unrated & (grid.branches.r > 0)).any():
        raise bad_setting(
            "market.losses",
            f"needs line ratings, which set the loss segments, and {listing(grid.branches.name[needed], 3)} have none; "
            f"{_how_to_rate(grid, needed)}, or set market.losses to false",
        )
    if (
        settings.losses
        and not unrated.all()
        and np.median(grid.branches.rating[~unrated]) > settings.loss_segments * sizes(case.agents).sum()
    ):
        warn("the ratings are so far above any flow that the loss segments see almost no losses; use realistic ratings")
    if settings.grid_limits and unrated.all():
        warn(f"no branch of {grid.name} has a rating, so none can congest; {_how_to_rate(grid, unrated)}")


def _how_to_rate(grid: Grid, unrated: np.ndarray) -> str:
    if (grid.branch_operator[unrated] == MAIN).any():
        return "set network.default_rating"
    return "give the feeder a rating_margin or a default_rating"


def _check_operators(case: Case, settings: JointSettings) -> None:
    known, chi = ["dso", *case.grid.operators], settings.loss_allocation.chi
    for name in chi if isinstance(chi, dict) else ():
        if name not in known:
            raise bad_setting(f"market.loss_allocation.chi.{name}", f"is no operator; {suggestion(name, known)}")


def _check_graph(case: Case, settings: JointSettings) -> None:
    if len(case.agents) < 2:
        raise bad_setting("agents", "has one agent, and a market needs two")
    if case.pairs is not None:
        group = groups(len(case.agents), *case.pairs.T)
        if (apart := group != np.bincount(group).argmax()).any():
            reason = "losses tie all agents into one market, so give them a partner among the rest"
            raise bad_setting("agents.partners", f"cuts {listing(case.agents.name[apart])} off; {reason}")


def _check_size(case: Case, settings: JointSettings) -> None:
    pairs = _pair_count(case)
    check_pair_count(pairs, MAX_JOINT_PAIRS)
    entries = 2 * pairs * len(case.grid.branches)
    if settings.method != "central" and entries > MAX_LITERAL_ENTRIES:
        found = f"its allocation matrix would have {entries:,} entries, over the limit of {MAX_LITERAL_ENTRIES:,}"
        raise bad_setting("market.method", f"is {settings.method}, and {found}; use central")
