"""A feeder as a study has it: checked, in the study's units and with the study's limits.

Errors name their keys without the section, such as `taps`; callers put them under `network` with `keys_under`.
"""

from collections.abc import Mapping

import numpy as np

from p2pstudy.base.errors import InputError, Problem, Problems, bad_setting, listing, suggestion
from p2pstudy.base.frozen import Complexes, memoize
from p2pstudy.base.settings import Units
from p2pstudy.grid.readers.opendss.child import PLAUSIBLE_VOLTAGES
from p2pstudy.grid.settings import AnyGrid
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.grounding import with_high_legs
from p2pstudy.grid.three_phase.model import GROUND, Feeder, Taps

_NEAR_ROOT_THREE = 0.1  # relative; as far as taps move a voltage


@memoize(64)  # like slots then share one feeder, and so one factorisation
def prepared(feeder: Feeder, settings: AnyGrid, units: Units, taps: Taps, source_voltage: float | None) -> Feeder:
    """Checks a feeder that is in kW, and gives it the study's units, limits and source voltage."""
    if not len(feeder.terminals):
        raise _bad_network(settings, f"leaves no branch of {feeder.name} connected to its source; close one")
    if not isinstance(taps, Mapping) and not feeder.regulators:
        raise bad_setting("taps", f"is set, but {feeder.name} has no regulators; remove it, or set it to {{}}")
    unknown = [
        *_unknown(feeder, "taps", taps if isinstance(taps, Mapping) else {}, list(feeder.regulators), "regulator"),
        *_unknown(feeder, "ratings", settings.ratings, np.unique(feeder.terminals.line).tolist(), "branch"),
    ]
    Problems(unknown).raise_any()
    try:
        no_load = power_flow(feeder).no_load
    except RuntimeError:
        raise _bad_network(settings, f"is {feeder.name}, a part of which has no path to ground; ground it") from None
    feeder = with_high_legs(feeder, no_load)
    if fault := _odd_voltages(feeder, no_load) or _ungrounded_wye_loads(feeder):
        raise _bad_network(settings, fault)
    return _with_limits(feeder.scaled(units.per_mw / 1000), settings, source_voltage)


def _bad_network(settings: AnyGrid, message: str) -> InputError:
    return bad_setting("file" if settings.file else "case", message)


def _unknown(feeder: Feeder, key: str, given: Mapping[str, float], known: list[str], kind: str) -> list[Problem]:
    problems: list[Problem] = []
    for name in given:
        if feeder.spelt(name) not in known:
            remedy = suggestion(name, known) if known else "there are none"
            problems += bad_setting(f"{key}.{name}", f"is no {kind} here; {remedy}").problems
    return problems


def _odd_voltages(feeder: Feeder, no_load: Complexes) -> str:
    """Finds wrong base voltages and conductors that nothing feeds, which would otherwise pass as broken limits."""
    nodes, voltage, (low, high) = feeder.nodes, np.abs(feeder.gauge @ no_load), PLAUSIBLE_VOLTAGES
    odd = np.flatnonzero(nodes.listed & ~((voltage > low) & (voltage < high)))
    if not odd.size:
        return ""
    found = listing((f"{voltage[node]:.3g} pu at {nodes.bus[node]}.{nodes.phase[node]}" for node in odd), 4)
    remedy = "check the base voltages, taps, phases and open conductors there"
    if (np.abs(voltage[odd] / 3**0.5 - 1) < _NEAR_ROOT_THREE).any():
        remedy += ". A high leg needs all three phases at its bus, and a corner-grounded delta a base of 1.732 x its kV"
    return f"has {found} with no load; {remedy}"


def _ungrounded_wye_loads(feeder: Feeder) -> str:
    nodes, loads = feeder.nodes, feeder.loads
    node = np.maximum(loads.node, loads.other)[(np.minimum(loads.node, loads.other) == GROUND) & (loads.power != 0)]
    buses = list(dict.fromkeys(nodes.bus[node[nodes.floating[node]]].tolist()))
    if not buses:
        return ""
    found = f"has a wye load at bus {listing(buses)}, where {feeder.name} has no path to ground"
    return f"{found}; connect the load in delta, or ground that section"


def _with_limits(feeder: Feeder, settings: AnyGrid, source_voltage: float | None) -> Feeder:
    nodes, terminals = feeder.nodes, feeder.terminals
    low, high = settings.voltage_limits or (nodes.v_min, nodes.v_max)
    exempt = nodes.is_head | ~nodes.listed
    nodes = nodes.but(v_min=np.where(exempt, -np.inf, low), v_max=np.where(exempt, np.inf, high))
    if source_voltage is not None:
        nodes = nodes.but(source=np.where(nodes.source == 0, 0, source_voltage * np.exp(1j * np.angle(nodes.source))))
    rating = settings.rated(terminals.rating)
    for line, own in settings.ratings.items():
        rating[terminals.line == feeder.spelt(line)] = own * settings.rating_factor
    rating[~nodes.listed[terminals.node]] = np.inf
    return feeder.but(nodes=nodes, terminals=terminals.but(rating=rating))
