"""Which conductors have no path to ground, and which stand higher above it than their bus's base voltage.

A delta section is held only by line charging and by the tiny admittance that OpenDSS adds so that it can be solved.
Neither carries a load's current back. So the test uses ties in place of admittances: sums of voltages that are 0
wherever an element carries no current. A node floats if it can move while every tie holds.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from p2pstudy.base.frozen import Complexes, Flags, Floats
from p2pstudy.grid.three_phase.model import Feeder

_LEAST_PATH = 1.0  # kVA at 1 pu; less is a resistor that only keeps a section solvable
_SHIFT = 1e-12  # far below 1 / nodes ** 2, the least that a move against the ties can cost
_STILL = 1e-6  # of a start near 1, a tied node keeps under 1e-12 and a floating one most
_HIGH_LEG = 3**0.5
_HIGH_LEG_MISFIT = 0.3  # of half a winding's voltage; a wye bus misses the shape by over 1


def conductor_ties(admittance: Complexes) -> Floats:
    """Returns the ties of an element whose conductors run straight from its first terminal to its second."""
    carries = np.abs(admittance.diagonal()).reshape(2, -1).min(axis=0) > _LEAST_PATH
    straight = np.eye(len(carries))[carries]
    return np.hstack([straight, -straight])


def floating(ties: Any, is_source: Flags) -> Flags:
    """Finds the nodes that float, given a matrix of ties by nodes.

    Inverse iteration leaves only the part of a start that breaks no tie.
    """
    free, found = ties.real[:, np.flatnonzero(~is_source)], np.zeros(len(is_source), bool)
    factors = splu(sparse.csc_array(free.T @ free + _SHIFT * sparse.eye_array(free.shape[1])))
    move = np.random.default_rng(0).uniform(1, 2, free.shape[1])  # uneven, as two legs may move against each other
    for _ in range(3):
        move = _SHIFT * factors.solve(move)
    found[~is_source] = np.abs(move) > _STILL
    return found


def with_high_legs(feeder: Feeder, no_load: Complexes) -> Feeder:
    """Marks the high legs, whose 1 pu is √3 times that of their bus.

    A delta grounded at the middle of one winding has its third conductor that much higher than the other two.
    """
    nodes, terminals = feeder.nodes, feeder.terminals
    buses = feeder.three_phase_buses
    nominal = np.ones(len(nodes))
    for turn in range(3):
        high, one, other = np.roll(buses, turn, axis=1).T
        half, middle = (no_load[one] - no_load[other]) / 2, (no_load[one] + no_load[other]) / 2
        off = np.abs(middle) + np.abs(np.abs(no_load[high]) - _HIGH_LEG * np.abs(half))
        nominal[high[(off < _HIGH_LEG_MISFIT * np.abs(half)) & ~nodes.floating[high]]] = _HIGH_LEG
    rating = terminals.rating * nominal[terminals.node]  # it stands for a current
    return feeder.but(nodes=nodes.but(nominal=nominal), terminals=terminals.but(rating=rating))
