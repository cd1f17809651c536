"""The proof that a market has more generation that must run than its loads and its lines' losses can take.

The relaxed model cannot show that, since it may burn any surplus. But a loss curve is convex, so over the range of
flows that are possible it lies under its chord. If the model is infeasible under those chords, so is the market.
"""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import Floats, Ints
from p2pstudy.base.program import Program
from p2pstudy.base.solvers import Infeasible
from p2pstudy.markets.bounds import add_agents
from p2pstudy.markets.joint.fast.operators import OperatorConstraints
from p2pstudy.markets.joint.settings import JointSettings

MOST_LINES = 60  # finding the ranges takes two programs for each flow, so larger grids have only their ratings
NARROWINGS = 3  # each set of chords narrows the ranges for the next
MARGIN = 1e-5  # ranges are widened by this share of their ends, so that the solver's error cannot cut a solution off


def surplus_has_no_outlet(case: Case, settings: JointSettings) -> bool:
    """Returns True if it is proven that no dispatch has physical losses. False means only that there is no proof."""
    program, agents = Program(), case.agents
    p = add_agents(program, agents, case.grid.power_unit, agents.a, agents.b)
    network = OperatorConstraints(program, case, settings, np.ones(len(case.grid.buses), bool), p, balanced=True)
    curves, lines = network.curves, network.curves.lines
    program.clear_cost()
    try:
        rating = np.where(settings.grid_limits, lines.rating, np.inf)  # it bounds f^2 + fq^2, and so their loss
        _add_chords(program, network, np.array([-rating, rating]), np.zeros((2, len(lines))), case.grid.buses.v_min)
        program.solve(settings.solver)
        for _ in range(NARROWINGS if len(lines) <= MOST_LINES else 0):
            flow = _ranges(program, settings, np.where(curves.lossy, network.flow, -1))
            reactive_flow = _ranges(program, settings, np.where(curves.quadratic, network.reactive_flow, -1))
            v = _ranges(program, settings, np.where(curves.quadratic.any(), network.v, -1))
            _add_chords(program, network, flow, reactive_flow, network.source_voltage + v[0])
            program.solve(settings.solver)
    except PointFailure as failure:
        return isinstance(failure, Infeasible)
    return False


def _ranges(program: Program, settings: JointSettings, variables: Ints) -> Floats:
    """Returns the least and the greatest value of each variable, and 0 where there is none."""
    ends = np.zeros((2, len(variables)))
    for row in np.flatnonzero(variables >= 0):
        for side, sign in enumerate((1.0, -1.0)):
            program.add_cost(variables[[row]], sign)
            ends[side, row] = program.solve(settings.solver)[variables[row]]
            program.clear_cost()
    return ends + np.array([[-MARGIN], [MARGIN]]) * np.abs(ends).max(axis=0)


def _add_chords(program: Program, network: OperatorConstraints, flow: Floats, reactive: Floats, v_min: Floats) -> None:
    """Caps each loss by its chord over a range of flows, with the reactive flow and the voltage at their worst."""
    curves, lines = network.curves, network.curves.lines
    v_min = np.where(network.v >= 0, v_min, network.source_voltage)
    v_squared = np.where(lines.on_feeder, v_min[lines.from_bus] / curves.tap + v_min[lines.to_bus] - 1, 1.0)
    known = curves.lossy & np.isfinite(flow).all(axis=0) & (~curves.quadratic | (v_squared > 0))
    low, high = np.where(known, flow, 0.0)
    factor, worst = curves.r / np.where(v_squared > 0, v_squared, 1.0), (reactive**2).max(axis=0)
    at_low, at_high = (
        np.where(curves.quadratic, factor * (end**2 + worst), curves.segments.loss(end)) for end in (low, high)
    )
    slope = (at_high - at_low) / np.where(high > low, high - low, 1.0)
    program.at_most([(1.0, network.loss[known]), (-slope[known], network.flow[known])], (at_low - slope * low)[known])
