"""What `p2pstudy check` says of a feeder and its agents."""

import numpy as np

from p2pstudy.agents.describe import flow_in_words, shape_in_words
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Names, names
from p2pstudy.grid.three_phase.describe import describe_feeder
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.model import Feeder
from p2pstudy.markets.strategic.inputs import FeederCase


def describe(case: FeederCase) -> list[str]:
    feeder, devices, unit = case.feeder, case.devices, case.units.power
    kinds = ", ".join(
        f"{count} {kind}" for kind, count in zip(*np.unique(devices.kind, return_counts=True), strict=True)
    )
    supply, demand = ((np.maximum(bound, 0) @ devices.is_active).max() for bound in (devices.p_max, -devices.p_min))
    return [
        *_grid(feeder, unit),
        f"Slots: {case.slots:,}, of {case.slot_hours:g} h each",
        f"  Nominal load: {feeder.loads.power.real.sum():.6g} {unit}",
        f"  Base case, in slot 0 without the agents: {_base_case(case)}",
        *case.series_words,
        f"Agents: {len(devices):,} ({kinds}), who can sell {supply:.6g} {unit} and buy {demand:.6g} {unit} in a slot",
        *([f"  Only carried into the results: {listing(case.carried, 12)}"] if case.carried else []),
    ]


def _grid(feeder: Feeder, unit: str) -> list[str]:
    nodes, terminals = feeder.nodes, feeder.terminals
    rated, buses = np.isfinite(terminals.rating), nodes.bus[nodes.listed]
    ends = [terminals.rating.min(), terminals.rating[rated].max()] if rated.any() else []
    span = " to ".join(dict.fromkeys(f"{value:.6g}" for value in ends))
    limited = (np.isfinite(nodes.v_min) | np.isfinite(nodes.v_max)).sum()
    unrated = terminals.line[~np.isin(terminals.line, terminals.line[rated])]
    return [
        f"Grid: {feeder.name}, {len(set(buses))} buses with {len(buses)} phases ({limited} with voltage limits), "
        f"{len(set(terminals.line))} branches; {shape_in_words(feeder.loops)}",
        *([f"  Out of service or on islands: bus {listing(feeder.cut_off)}"] if feeder.cut_off else []),
        *describe_feeder(feeder),
        *([f"  Ratings: {span} {unit[0]}VA per phase"] if span else []),
        f"  Unrated branches: {_some(unrated)}",
    ]


def _some(names: Names) -> str:
    distinct = list(dict.fromkeys(names.tolist()))
    return f"{len(distinct):,} ({listing(distinct, 4)})" if distinct else "none"


def _base_case(case: FeederCase) -> str:
    """The AC power flow of the network's own loads, without the study's agents."""
    feeder, nodes, terminals = case.feeder, case.feeder.nodes, case.feeder.terminals
    state = power_flow(feeder).solve(feeder.loads.legs, -case.drawn[0])
    if state is None:
        return "the AC power flow does not converge; check the network's loads and impedances, and network.load_factor"
    losses = f"{round(state.flow.real.sum(), 9) + 0:.5g} {case.units.power}"
    where = names(f"{bus}, phase {phase}" for bus, phase in zip(nodes.bus, nodes.phase, strict=True))
    loading = np.abs(state.flow) / terminals.rating
    return flow_in_words(losses, state.magnitude[nodes.listed], where[nodes.listed], loading, terminals.line)
