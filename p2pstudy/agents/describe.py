"""What `p2pstudy check` says of a network and its agents."""

import numpy as np

from p2pstudy.agents.model import Case
from p2pstudy.base.errors import listing
from p2pstudy.base.frozen import Complexes, Floats, Names
from p2pstudy.grid.balanced.dc import dc_model, dc_reactance
from p2pstudy.grid.balanced.model import Grid, Network
from p2pstudy.grid.build import background_flows, with_background
from p2pstudy.grid.connect import connect
from p2pstudy.grid.three_phase.describe import describe_feeder

_NO_SITES = np.zeros(0, np.intp)
_NO_FLOW = "the AC power flow does not converge"
_MOST_IDLE_ANGLE = 10.0  # degrees; phase shifters drive less, and vector groups that do not match differ by 30 or more


def describe_case(case: Case) -> list[str]:
    return [*describe_network(case.network or Network(case.grid), case.own_role), *_agents(case)]


def describe_network(network: Network, role: str) -> list[str]:
    """The grid, its own loads and generators, and their power flow. `role` says what the study makes of them."""
    grid, own = network.grid, network.injections
    loads, generators = own.take(own.is_load), own.take(~own.is_load & ~own.is_slack)
    if not len(loads) and not len(generators):
        return [*describe_grid(grid), "  It has no loads or generators of its own"]
    if grid.feeder is not None:
        totals = f"Load: {_power(-loads.p.sum(), grid)} at {_count(len(loads), 'bus', 'buses')}"
    else:
        totals = (
            f"Load: {_power(-loads.p.sum(), grid)} in {_count(len(loads), 'load')}. Generation: "
            f"{_power(generators.p.sum(), grid)} from {_count(len(generators), 'generator')} beside the slack"
        )
    base_case = _flow_of(*with_background(network)) or _why_no_flow(network)
    return [*describe_grid(grid), f"  {totals}; {role}", f"  Base case: {base_case}"]


def describe_grid(grid: Grid) -> list[str]:
    buses, branches = grid.buses, grid.branches
    counts = ["three-phase"] if grid.feeder is not None else []
    counts += [_count(buses.listed.sum(), "bus", "buses"), _count(len(branches), "branch", "branches")]
    counts += [_count(len(grid.links), "HVDC line")] if len(grid.links) else []
    counts += [_count(hung, "feeder")] if (hung := len(np.unique(buses.operator[buses.upstream >= 0]))) else []
    levels = dict.fromkeys(f"{kv:g}" for kv in np.unique(buses.kv[buses.listed & (buses.kv > 0)])[::-1])
    slacks, unrated = buses.name[buses.slack & (buses.upstream < 0)], branches.name[np.isinf(branches.rating)]
    return [
        f"Grid: {grid.name}, {', '.join(counts)}; {shape_in_words(grid.loops)}",
        f"  Buses: {_some(buses.name[buses.listed])}{f' at {listing(levels)} kV' if levels else ''}; "
        f"slack at {listing(slacks)}",
        *([f"  Out of service or on islands: bus {listing(grid.cut_off)}"] if grid.cut_off else []),
        f"  Unrated branches: {f'{len(unrated):,} ({_some(unrated)})' if len(unrated) else 'none'}",
        *(describe_feeder(grid.feeder) if grid.feeder is not None else []),
    ]


def describe_base_case(grid: Grid, injection: Complexes) -> str:
    """The line on the AC power flow of what the network itself injects at each bus, without the study's agents."""
    return f"  Base case: {_flow_of(grid, injection) or _doubt_of_the_data(grid)}"


def flow_in_words(losses: str, voltage: Floats, bus: Names, loading: Floats, line: Names) -> str:
    """A power flow in a few words. `bus` says where each voltage is, and `line` each loading."""
    found = f"losses {losses}, voltages {voltage.min():.5f} (bus {bus[voltage.argmin()]}) to {voltage.max():.5f} pu"
    if loading.any():
        found += f", highest loading {100 * loading.max():.1f} % ({line[loading.argmax()]})"
    return found


def shape_in_words(loops: int) -> str:
    return f"meshed, with {_count(loops, 'loop')}" if loops else "radial"


def _flow_of(grid: Grid, background: Complexes) -> str:
    """The AC power flow of the background alone in words, or "" if there is none."""
    ac = connect(grid, _NO_SITES, background=background)
    flows, listed = background_flows(grid, background), ac.nodes.listed
    if not flows.converged[0]:
        return ""
    loading = np.where(ac.ends.listed, np.abs(flows.flow[0]) / ac.ends.rating, 0)
    losses = _power(round(flows.losses[0], 12), grid)
    return flow_in_words(losses, flows.voltage[0, listed], ac.nodes.name[listed], loading, ac.ends.name)


def _doubt_of_the_data(grid: Grid) -> str:
    if grid.feeder is not None:
        return f"{_NO_FLOW}; check the feeder's loads and impedances, and network.load_factor"
    idle_angle = np.degrees(np.abs(dc_model(grid).idle_flow * dc_reactance(grid.branches))) / grid.base_power
    if idle_angle.max(initial=0) > _MOST_IDLE_ANGLE:
        line = grid.branches.name[idle_angle.argmax()]
        found = f"with no load there would be {idle_angle.max():.0f} degrees across {line}"
        return f"{_NO_FLOW}; {found}. Do the transformers' phase shifts and the slacks' angles agree around its loop?"
    return f"{_NO_FLOW}; are the network's loads in MW, and its impedances right?"


def _why_no_flow(network: Network) -> str:
    """Many cases for optimal power flow hold set points that were never solved, and that are far out of balance.

    They are to blame if the flow converges once the generators share the imbalance by the room that each has left.
    """
    (grid, background), own = with_background(network), network.injections
    generators, left = own.take(~own.is_load & ~own.is_slack), -own.p.sum()
    room = np.maximum(np.nan_to_num(generators.p_max - generators.p) if left > 0 else generators.p, 0)
    if not room.any():
        return _doubt_of_the_data(grid)
    leave = f"leave {_power(left, grid)} to the slack" if left > 0 else f"send {_power(-left, grid)} into the slack"
    shares = np.sign(left) * room * min(abs(left) / room.sum(), 1)
    if not _flow_of(grid, background + grid.at_buses(generators.bus, shares)):
        return f"{_NO_FLOW}; the saved set points {leave}. Are they, the loads and the impedances right?"
    return (
        f"the saved set points {leave}, and have no AC power flow. There is one when the generators share that, "
        "so a market that dispatches them (network.injections: agents) can have one too"
    )


def _agents(case: Case) -> list[str]:
    grid, agents = case.grid, case.agents
    supply, demand = np.maximum(agents.p_max, 0).sum(), np.maximum(-agents.p_min, 0).sum()
    sells, buys = agents.p_max > 0, agents.p_min < 0
    kinds = {"seller": sells & ~buys, "buyer": buys & ~sells, "prosumer": sells & buys, "manager": agents.is_manager}
    counts = [_count(rows.sum(), kind) for kind, rows in kinds.items() if rows.any()]
    counts += [f"{idle} idle"] if (idle := (~sells & ~buys & ~agents.is_manager).sum()) else []
    sizes = f"who can sell {_power(supply, grid)} and buy {_power(demand, grid)}"
    lines = [f"Agents: {len(agents):,} ({', '.join(counts)}), {sizes}"]
    if grid.feeder is not None:
        lines.append(
            f"  On named phases: {(agents.phases != '').sum():,}; the others are on all the phases of their bus"
        )
    lines += [f"  Pairs that may trade: {len(case.pairs):,}"] if case.pairs is not None else []
    grouping = [column for column in ("group", "kind") if any(case.carried.get(column, ()))][:1]
    lines += [f"  Results are totalled by the column {column}" for column in grouping]
    others = [column for column in case.carried if column not in grouping]
    return lines + ([f"  Only carried into the results: {listing(others, 12)}"] if others else [])


def _count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def _power(value: float, grid: Grid) -> str:
    """A power with its unit. Below a megawatt it is in kW, which is how such figures are published."""
    small = grid.power_unit == "MW" and 0 < abs(value) < 1
    return f"{1000 * value:,.5g} kW" if small else f"{round(value, 3) + 0:,.10g} {grid.power_unit}"


def _some(names: Names) -> str:
    return listing(names) if len(names) <= 4 else f"{names[0]}, {names[1]} ... {names[-1]}"
