"""A three-phase feeder as a Network, whose Grid is the feeder's single-line diagram.

The diagram serves for names, maps, zones, distances and DC flows. AC flows are solved on `Grid.feeder`.
"""

import numpy as np

from p2pstudy.base.frozen import Complexes, Ints
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.compose import unique_names
from p2pstudy.grid.balanced.model import BASE_MVA, Branches, Buses, Grid, Injections, Network
from p2pstudy.grid.settings import AnyGrid, PeerNetworkSettings
from p2pstudy.grid.three_phase.build import base_case, feeder_path
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.model import Feeder

_CLOCK_HOUR = np.pi / 6  # transformers turn voltages by whole multiples of 30 degrees
# A DC flow divides by reactances. A switch that has none gets this share of its resistance, which keeps it solvable.
_LEAST_X_OVER_R = 1e-3


def is_feeder(settings: AnyGrid) -> bool:
    """Says whether the settings name an OpenDSS script or a three-phase folder."""
    return feeder_path(settings) is not None


def feeder_network(settings: PeerNetworkSettings, units: Units) -> Network:
    """Loads a three-phase feeder with its loads fixed at the power that they draw in the base case."""
    feeder, drawn = base_case(settings, units, settings.taps, settings.load_factor, settings.source_voltage)
    return single_line(_at_constant_power(feeder.but(loads=feeder.loads.but(power=drawn))), units.per_mw)


def _at_constant_power(feeder: Feeder) -> Feeder:
    """Fixes the loads that follow their voltage at what they draw. Without a power flow, they keep their power."""
    loads, power = feeder.loads, feeder.loads.power
    if loads.exponent.any() and (state := power_flow(feeder).with_own_loads()):
        power = loads.drawn(loads.legs.incidence(len(feeder.nodes)) @ state.voltage)
    return feeder.but(loads=loads.but(power=power, exponent=np.zeros(len(loads))))


def single_line(feeder: Feeder, per_mw: float) -> Network:
    """Draws the diagram of a feeder that is in the study's units. Its injections are the feeder's loads, by bus."""
    number = {name: row for row, name in enumerate(dict.fromkeys(filter(None, feeder.nodes.bus.tolist())))}
    bus = np.array([number.get(name, -1) for name in feeder.nodes.bus.tolist()], np.intp)  # -1 behind a source
    buses, branches = _buses(feeder, bus), _branches(feeder, bus, number, BASE_MVA * per_mw)
    aliases = {alias: number[name] for alias, name in feeder.aliases.items() if name in number}
    grid = Grid(feeder.name, buses, branches, aliases=aliases, cut_off=feeder.cut_off, per_mw=per_mw, feeder=feeder)
    return Network(grid, _injections(grid, feeder, bus), feeder.notes)


def _buses(feeder: Feeder, bus: Ints) -> Buses:
    """A bus has the tightest limits of its phases."""
    nodes, held = feeder.nodes.take(bus >= 0), np.abs(feeder.nodes.source).max()
    bus = bus[bus >= 0]
    first = nodes.take(np.unique(bus, return_index=True)[1])
    v_min, v_max = np.full(len(first), -np.inf), np.full(len(first), np.inf)
    np.maximum.at(v_min, bus, nodes.v_min)
    np.minimum.at(v_max, bus, nodes.v_max)
    slack, listed = np.bincount(bus, nodes.is_head) > 0, np.bincount(bus, nodes.listed) > 0
    v_set = np.where(slack, np.where(first.source == 0, held, np.abs(first.source)), np.nan)
    return Buses.of(
        first.bus, first.kv, v_min=v_min, v_max=v_max, v_set=v_set, slack=slack, listed=listed, x=first.x, y=first.y
    )


def _branches(feeder: Feeder, bus: Ints, number: dict[str, int], base_power: float) -> Branches:
    """Each branch has the series impedance that it offers to balanced voltages, for the power of all its phases.

    So a single-phase branch has three times its own impedance, and a bank of three in parallel that of one. A
    transformer with windings at three buses gets a further branch to the third, named `name#2`.
    """
    terminals, at = feeder.terminals, bus[feeder.terminals.node]
    start = np.array([number[name] for name in terminals.from_bus.tolist()], np.intp)
    far = np.flatnonzero(at != start)
    rows: dict[tuple[str, int], int] = {}
    row = np.array([rows.setdefault(end, len(rows)) for end in zip(terminals.line[far], at[far], strict=True)])
    first = far[np.unique(row, return_index=True)[1]]

    phasor, coupling = _nominal_phasors(feeder), feeder.terminal_admittance.tocoo()
    of_start = bus[coupling.col] == start[coupling.row]
    taken_in = np.conj(phasor[terminals.node[coupling.row]]) * coupling.data * phasor[coupling.col] * of_start
    series = -_sums(row, _sums(coupling.row, taken_in, len(terminals))[far], len(rows)) / base_power
    # A branch of neutrals alone passes no balanced current, and counts with the size of its admittances.
    size = np.bincount(row, np.bincount(coupling.row, np.abs(coupling.data), len(terminals))[far]) / base_power
    impedance = 1 / np.where(series == 0, size, series)
    r = np.maximum(impedance.real, 0)
    x = np.where(np.abs(impedance.imag) < _LEAST_X_OVER_R * r, _LEAST_X_OVER_R * r, impedance.imag)

    rating = np.where(feeder.nodes.listed[terminals.node], terminals.rating, 0)
    lines, line = np.unique(terminals.line, return_inverse=True)
    at_start = np.bincount(line, np.where(at == start, rating, 0), len(lines))[line[first]]
    weaker = np.minimum(at_start, np.bincount(row, rating[far]))
    named = unique_names([""] * len(first), terminals.line[first].tolist())
    return Branches.of_lines(named, start[first], at[first], r, x, np.zeros(len(r)), np.where(weaker, weaker, np.inf))


def _nominal_phasors(feeder: Feeder) -> Complexes:
    """Returns each node's voltage on an ideal feeder, with no drop and no taps; that of a neutral is 0."""
    nodes = feeder.nodes
    reference = np.angle(nodes.source[nodes.source != 0][0])
    angle = np.angle(feeder.gauge @ power_flow(feeder).no_load) - reference
    return nodes.listed * nodes.nominal * np.exp(1j * _CLOCK_HOUR * np.round(angle / _CLOCK_HOUR))


def _injections(grid: Grid, feeder: Feeder, bus: Ints) -> Injections:
    loads = feeder.loads
    power = _sums(bus[np.maximum(loads.node, loads.other)], loads.power, len(grid.buses))
    loaded = np.flatnonzero(power)
    return Injections.of_loads(loaded, power[loaded].real, power[loaded].imag)


def _sums(group: Ints, values: Complexes, count: int) -> Complexes:
    return np.bincount(group, values.real, count) + 1j * np.bincount(group, values.imag, count)
