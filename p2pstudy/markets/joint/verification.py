"""A solver's answer is checked in the study's own units before it is accepted, whichever method found it."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.frozen import Floats, Names
from p2pstudy.grid.balanced.model import MAIN
from p2pstudy.markets.bounds import MOST_REGRET, regret, sizes, typical_price
from p2pstudy.markets.joint.losses import LossCurves
from p2pstudy.markets.joint.model import JointDispatch
from p2pstudy.markets.joint.settings import JointSettings

OWN_ERROR = 1e-4  # of an agent's size, a rating or 1 pu: well under what the AC audit would call a violation
MARKET_ERROR = 1e-6  # of the largest agent's size, which is all that a solver promises when it stalls


def fault_in(
    case: Case, curves: LossCurves, settings: JointSettings, dispatch: JointDispatch, error: float = MARKET_ERROR
) -> str:
    """Says what is wrong with a dispatch and its prices, or returns "" if they are an equilibrium of the market.

    `error` is the share of the largest agent's size by which a single equation may be off.
    """
    agents, buses, lines, unit = case.agents, case.grid.buses, curves.lines, case.grid.power_unit
    size, p = sizes(agents), dispatch.p
    slack, own_slack = error * size.max(), OWN_ERROR * size + error * size.max()
    price = dispatch.price(case)
    gain, scale = regret(agents, p, price, size), max(typical_price(agents), np.abs(price).max())
    limited = settings.grid_limits | (np.arange(len(lines)) >= len(case.grid.branches))
    overload = np.hypot(dispatch.flow, dispatch.reactive_flow) - lines.rating * (1 + OWN_ERROR)
    held = settings.grid_limits & (buses.operator != MAIN) & ~buses.slack
    beyond = np.maximum(dispatch.v - buses.v_max, buses.v_min - dispatch.v)
    outside, imbalance = np.maximum(p - agents.p_max, agents.p_min - p), np.abs(_imbalance(case, curves, dispatch))
    checks: list[tuple[str, Names, Floats, Floats | float]] = [
        (f"{{}} is {{}} {unit} outside its bounds", agents.name, outside, own_slack),
        (f"bus {{}} is {{}} {unit} out of balance", buses.name, imbalance, 10 * slack),
        (f"line {{}} is {{}} {unit} over its rating", lines.name, np.where(limited, overload, 0), slack),
        (f"line {{}} loses {{}} {unit} too little", lines.name, curves.loss(dispatch) - dispatch.loss, 10 * slack),
        ("bus {} is {} pu beyond a voltage limit", buses.name, np.where(held, beyond, 0), OWN_ERROR),
        ("{} would gain {} by leaving its dispatch", agents.name, gain, max(MOST_REGRET, error) * size.max() * scale),
    ]
    for words, name, amount, allowed in checks:
        if len(wrong := np.flatnonzero(~(amount <= allowed))):
            return words.format(name[wrong[0]], f"{amount[wrong[0]]:.3g}")
    return ""


def _imbalance(case: Case, curves: LossCurves, dispatch: JointDispatch) -> Floats:
    """Returns what is left over at each bus. Feeder heads pass theirs up, and the reference buses count as one."""
    grid, lines, half = case.grid, curves.lines, dispatch.loss / 2
    leaving = grid.at_buses(lines.from_bus, half + dispatch.flow) + grid.at_buses(lines.to_bus, half - dispatch.flow)
    left = grid.at_buses(case.agents.bus, dispatch.p) - leaving
    passed_to = np.where(grid.buses.upstream >= 0, grid.buses.upstream, np.arange(len(left)))
    passed_to[grid.buses.slack[passed_to]] = np.argmax(grid.buses.slack)
    return grid.at_buses(passed_to, left)
