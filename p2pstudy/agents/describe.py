"""What `p2pstudy check` says of a Case."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Complexes, Floats, Names
from p2pstudy.grid.balanced.ac import ac_model
from p2pstudy.grid.balanced.model import Grid, Injections


def describe_case(case: Case) -> list[str]:
    return [*describe_grid(case.grid), *_own_injections(case.grid, case.own, case.own_role), *_agents(case)]


def _count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def _power(value: float, grid: Grid) -> str:
    """Below a megawatt in kW, which is how such figures are published."""
    small = grid.power_unit == "MW" and 0 < abs(value) < 1
    return f"{1000 * value:,.5g} kW" if small else f"{round(value, 3) + 0:,.10g} {grid.power_unit}"


def _some(names: Names) -> str:
    return listing(names) if len(names) <= 4 else f"{names[0]}, {names[1]} ... {names[-1]}"


def describe_grid(grid: Grid) -> list[str]:
    buses, branches = grid.buses, grid.branches
    counts = [_count(buses.listed.sum(), "bus", "buses"), _count(len(branches), "branch", "branches")]
    counts += [_count(len(grid.links), "HVDC line")] if len(grid.links) else []
    counts += [_count(hung, "feeder")] if (hung := len(np.unique(buses.operator[buses.upstream >= 0]))) else []
    levels = [f"{kv:g}" for kv in np.unique(buses.kv[buses.listed & (buses.kv > 0)])[::-1]]
    slacks, unrated = buses.name[buses.slack & (buses.upstream < 0)], branches.name[np.isinf(branches.rating)]
    return [
        f"Grid: {grid.name}, {', '.join(counts)}; {shape_in_words(grid.loops)}",
        f"  Buses: {_some(buses.name[buses.listed])}{f' at {listing(levels)} kV' if levels else ''}; "
        f"slack at {listing(slacks)}",
        *([f"  Out of service or on islands: bus {listing(grid.cut_off)}"] if grid.cut_off else []),
        f"  Unrated branches: {f'{len(unrated):,} ({_some(unrated)})' if len(unrated) else 'none'}",
    ]


def _own_injections(grid: Grid, own: Injections, role: str) -> list[str]:
    loads, generators = own.take(own.is_load), own.take(~own.is_load & ~own.is_slack)
    if not len(loads) and not len(generators):
        return ["  It has no loads or generators of its own"]
    active = grid.at_buses(own.bus, own.p) + grid.link_injection(grid.links.flow)
    return [
        f"  Load: {_power(-loads.p.sum(), grid)} in {_count(len(loads), 'load')}. "
        f"Generation: {_power(generators.p.sum(), grid)} from {_count(len(generators), 'generator')} "
        f"beside the slack; {role}",
        describe_base_case(grid, active + 1j * grid.at_buses(own.bus, own.q)),
    ]


def describe_base_case(grid: Grid, injection: Complexes) -> str:
    """The AC power flow of the network's own set points, without the study's agents."""
    state, listed = ac_model(grid).solve(injection), grid.buses.listed
    if state is None:
        found = "the AC power flow does not converge; are the network's loads in MW, and its impedances right?"
    else:
        voltage, loading = np.abs(state.voltage)[listed], np.nan_to_num(grid.branches.loading(state.apparent_flow))
        found = flow_in_words(_power(state.losses, grid), voltage, grid.buses.name[listed], loading, grid.branches.name)
    return f"  Base case: {found}"


def flow_in_words(losses: str, voltage: Floats, bus: Names, loading: Floats, line: Names) -> str:
    """`bus` says where each voltage is, and `line` each loading."""
    found = f"losses {losses}, voltages {voltage.min():.5f} (bus {bus[voltage.argmin()]}) to {voltage.max():.5f} pu"
    if loading.any():
        found += f", highest loading {100 * loading.max():.1f} % ({line[loading.argmax()]})"
    return found


def shape_in_words(loops: int) -> str:
    return f"meshed, with {_count(loops, 'loop')}" if loops else "radial"


def _agents(case: Case) -> list[str]:
    grid, agents = case.grid, case.agents
    supply, demand = np.maximum(agents.p_max, 0).sum(), np.maximum(-agents.p_min, 0).sum()
    sells, buys = agents.p_max > 0, agents.p_min < 0
    kinds = {"seller": sells & ~buys, "buyer": buys & ~sells, "prosumer": sells & buys, "manager": agents.is_manager}
    counts = [_count(rows.sum(), kind) for kind, rows in kinds.items() if rows.any()]
    counts += [f"{idle} idle"] if (idle := (~sells & ~buys & ~agents.is_manager).sum()) else []
    sizes = f"who can sell {_power(supply, grid)} and buy {_power(demand, grid)}"
    lines = [f"Agents: {len(agents):,} ({', '.join(counts)}), {sizes}"]
    lines += [f"  Pairs that may trade: {len(case.pairs):,}"] if case.pairs is not None else []
    return lines + ([f"  Only carried into the results: {listing(case.carried, 12)}"] if case.carried else [])
