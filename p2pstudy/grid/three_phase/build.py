"""From the `network` section of a study to a feeder for each slot, in the study's units."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from p2pstudy.base.bundled import bundled_networks
from p2pstudy.base.errors import Problem, Problems, bad_setting, listing, suggestion
from p2pstudy.base.frozen import Complexes, memoize
from p2pstudy.base.input_log import warn
from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.build import keys_under, load_source
from p2pstudy.grid.readers.switching import Switching
from p2pstudy.grid.settings import GridSource, by_slot
from p2pstudy.grid.three_phase.balanced import from_balanced
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.folder import is_three_phase_folder, read_folder
from p2pstudy.grid.three_phase.grounding import with_high_legs
from p2pstudy.grid.three_phase.model import GROUND, Feeder
from p2pstudy.grid.three_phase.opendss import read_opendss
from p2pstudy.grid.three_phase.settings import ThreePhaseNetworkSettings

Taps = Mapping[str, float] | float
_PLAUSIBLE = (0.5, 1.6)  # per unit, with no load


@memoize(16)
def load_feeders(settings: ThreePhaseNetworkSettings, units: Units, slots: int) -> tuple[Feeder, ...]:
    """They differ in taps and source voltage only. Their loads are still nominal."""
    problems = Problems()
    with problems.gathering():
        taps = _taps_by_slot(settings, slots)
    with problems.gathering():
        voltage = by_slot(settings.source_voltage or np.nan, slots, "network.source_voltage")
    problems.raise_any()
    feeders = tuple(_feeder(settings, units, taps[slot], float(voltage[slot])) for slot in range(slots))
    for note in feeders[0].notes:
        warn(f"{feeders[0].name}: {note}")
    return feeders


def _taps_by_slot(settings: ThreePhaseNetworkSettings, slots: int) -> list[Taps]:
    if not isinstance(settings.taps, dict):
        return by_slot(settings.taps, slots, "network.taps").tolist()
    named = {name: by_slot(taps, slots, f"network.taps.{name}") for name, taps in settings.taps.items()}
    return [{name: float(taps[slot]) for name, taps in named.items()} for slot in range(slots)]


@memoize(64)
def _feeder(settings: ThreePhaseNetworkSettings, units: Units, taps: Taps, source_voltage: float) -> Feeder:
    feeder = _read(settings.case, settings.file, settings.close_lines, settings.open_lines, taps)
    if not len(feeder.terminals):
        raise bad_setting("network", f"leaves no branch of {feeder.name} connected to its source; close one")
    if not isinstance(taps, Mapping) and not feeder.regulators:
        raise bad_setting("network.taps", f"is set, but {feeder.name} has no regulators; remove it, or set it to {{}}")
    unknown = [
        *_unknown(feeder, "taps", taps if isinstance(taps, Mapping) else {}, list(feeder.regulators), "regulator"),
        *_unknown(feeder, "ratings", settings.ratings, list(dict.fromkeys(feeder.terminals.line.tolist())), "branch"),
    ]
    Problems(unknown).raise_any()
    feeder = with_high_legs(feeder, no_load := _no_load(feeder))
    _check_no_load(feeder, no_load)
    _check_wye_loads(feeder)
    feeder = feeder.scaled(units.per_mw / 1000)
    return _with_limits(feeder, settings, source_voltage)


@memoize(64)
def _read(case: str | None, file: Path | None, close: str | list[str], opened: list[str], taps: Taps) -> Feeder:
    path = file or bundled_networks().get(str(case))
    is_script = path is not None and path.suffix.lower() == ".dss"
    if path is None or not (is_script or is_three_phase_folder(path)):
        source = GridSource.model_validate({"case": case, "file": file, "close_lines": close, "open_lines": opened})
        return from_balanced(load_source(source, Units(power="kW"), "network"))
    with keys_under("network"):
        return (read_opendss if is_script else read_folder)(path, taps, Switching.of(close, opened))


def _unknown(feeder: Feeder, key: str, given: Mapping[str, float], known: list[str], kind: str) -> list[Problem]:
    return [
        bad_setting(
            f"network.{key}.{name}", f"is no {kind} here; {suggestion(name, known) if known else 'there are none'}"
        ).problems[0]
        for name in given
        if feeder.spelt(name) not in known
    ]


def _no_load(feeder: Feeder) -> Complexes:
    try:
        return power_flow(feeder).no_load
    except RuntimeError:
        raise bad_setting("network", f"is {feeder.name}, a part of which has no path to ground; ground it") from None


def _check_no_load(feeder: Feeder, no_load: Complexes) -> None:
    """Finds wrong base voltages and conductors that nothing feeds, which would otherwise pass as broken limits."""
    nodes, voltage = feeder.nodes, np.abs(feeder.gauge @ no_load)
    if (odd := np.flatnonzero(nodes.listed & ~((voltage > _PLAUSIBLE[0]) & (voltage < _PLAUSIBLE[1])))).size:
        found = listing((f"{voltage[node]:.3g} pu at {nodes.bus[node]}.{nodes.phase[node]}" for node in odd), 4)
        remedy = "check the base voltages, taps and phases there"
        if (np.abs(voltage[odd] / 3**0.5 - 1) < 0.1).any():
            remedy += (
                ". A high leg needs all three phases at its bus, and a corner-grounded delta a base of 1.732 x its kV"
            )
        raise bad_setting("network", f"has {found} with no load; {remedy}")


def _check_wye_loads(feeder: Feeder) -> None:
    nodes, loads = feeder.nodes, feeder.loads
    node = np.maximum(loads.node, loads.other)[(np.minimum(loads.node, loads.other) == GROUND) & (loads.power != 0)]
    if buses := list(dict.fromkeys(nodes.bus[node[nodes.floating[node]]].tolist())):
        found = f"has a wye load at bus {listing(buses)}, where {feeder.name} has no path to ground"
        raise bad_setting("network", f"{found}; connect the load in delta, or ground that section")


def _with_limits(feeder: Feeder, settings: ThreePhaseNetworkSettings, source_voltage: float) -> Feeder:
    nodes, terminals = feeder.nodes, feeder.terminals
    low, high = settings.voltage_limits or (nodes.v_min, nodes.v_max)
    exempt = nodes.is_head | ~nodes.listed
    nodes = nodes.but(v_min=np.where(exempt, -np.inf, low), v_max=np.where(exempt, np.inf, high))
    if not np.isnan(source_voltage):
        nodes = nodes.but(source=np.where(nodes.source == 0, 0, source_voltage * np.exp(1j * np.angle(nodes.source))))
    rating = settings.rated(terminals.rating)
    for line, own in settings.ratings.items():
        rating[terminals.line == feeder.spelt(line)] = own * settings.rating_factor
    rating[~nodes.listed[terminals.node]] = np.inf
    return feeder.but(nodes=nodes, terminals=terminals.but(rating=rating))
