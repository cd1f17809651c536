"""From a pandapower net to a Network, on the admittances that pandapower itself solves."""

import json
from copy import deepcopy
from typing import Any

import numpy as np
from pandapower.auxiliary import _add_ppc_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors

from p2pstudy.base.errors import Problems, bad_file
from p2pstudy.base.frozen import Flags, Floats, Ints, Names, names
from p2pstudy.grid.compose import line_names, unique_names
from p2pstudy.grid.model import BASE_MVA, Branches, Buses, Grid, Links, Network
from p2pstudy.grid.readers.elements import column, labels, own_injections
from p2pstudy.grid.readers.switching import Switching, island_note

PLACEHOLDER_MVA = 9900.0  # converters write this, or 99999 kA, for "no rating"
PLACEHOLDER_KA = 999.0
NOT_MODELLED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc")


def from_pandapower(net: Any, name: str, switching: Switching) -> Network:
    net = deepcopy(net)
    _refuse_what_is_not_modelled(net, name)
    given = labels(net.bus, "name")
    bus_name = given if all(given) and len(set(given)) == len(given) else names(net.bus.index)
    net.bus["label"] = bus_name
    _switch_lines(net, switching)
    case = _internal_case(net)
    position = net._pd2ppc_lookups["bus"][net.bus.index]
    alive = (position >= 0) & (position < len(case["bus"])) & net.bus.in_service.to_numpy(bool)
    net.bus["position"] = np.where(alive, position, -1)

    links, held = _links(net)
    buses = _buses(net, case, held)
    branches, buses = _branches(net, case, buses)
    fused = alive & (buses.name[np.where(alive, position, 0)] != bus_name)
    aliases = dict(zip(bus_name[fused].tolist(), position[fused].tolist(), strict=True))
    notes = island_note(bus_name[~alive & net.bus.in_service.to_numpy(bool)].tolist())
    if len(net.get("controller", ())):
        notes += ("its controllers are not run; taps and set points stay as saved",)
    grid = Grid(name, buses, branches, links, aliases=aliases, cut_off=tuple(bus_name[~alive].tolist()))
    demand = case["bus"][:, idx_bus.PD] + 1j * case["bus"][:, idx_bus.QD]
    return Network(grid, own_injections(net, demand), notes)


def _internal_case(net: Any) -> dict[str, Any]:
    """As `runpp` builds it. The public `to_ppc` would drop the transformers' iron losses."""
    net["_options"] = {}
    _add_ppc_options(
        net,
        calculate_voltage_angles=True,
        trafo_model="t",
        check_connectivity=True,
        mode="pf",
        switch_rx_ratio=2,
        init_vm_pu="flat",
        init_va_degree="flat",
        enforce_q_lims=False,
        enforce_p_lims=False,
        recycle=None,
        voltage_depend_loads=False,
    )
    return _pd2ppc(net)[1]


def _refuse_what_is_not_modelled(net: Any, name: str) -> None:
    problems = Problems()
    for kind in NOT_MODELLED:
        if kind in net and net[kind].in_service.any():
            message = f"has elements of the kind {kind}, which are not modelled; take them out of service"
            problems += bad_file(name, message).problems
    dependent = net.load[net.load.in_service].filter(like="const_").fillna(0).any(axis=1)
    if dependent.any():
        message = f"load {dependent.idxmax()} depends on voltage, which is not modelled; set its const_* columns to 0"
        problems += bad_file(name, message).problems
    if not net.ext_grid.in_service.any() and not (net.gen.slack & net.gen.in_service).any():
        problems += bad_file(name, "has no slack; add an ext_grid, or mark a generator as slack").problems
    problems.raise_any()


def _switch_lines(net: Any, switching: Switching) -> None:
    ends = names(net.bus.label.loc[net.line.from_bus]), names(net.bus.label.loc[net.line.to_bus])
    net.line["label"] = line_names(*ends, labels(net.line, "name"))
    closed, opened = switching.choose(names(net.line.label), *ends)
    net.line["in_service"] = (net.line.in_service.to_numpy(bool) | closed) & ~opened
    net.switch.loc[(net.switch.et == "l") & net.switch.element.isin(net.line.index[closed]), "closed"] = True


def _buses(net: Any, case: dict[str, Any], held: dict[int, float]) -> Buses:
    """Buses that closed switches fuse take the first one's name and the tightest of their limits."""
    table, count = case["bus"], len(case["bus"])
    own = net.bus[net.bus.position >= 0]
    first = own.drop_duplicates("position").set_index("position").reindex(range(count))
    v_min, v_max = np.full(count, -np.inf), np.full(count, np.inf)
    np.fmax.at(v_min, own.position, column(own, "min_vm_pu"))
    np.fmin.at(v_max, own.position, column(own, "max_vm_pu"))
    v_set = np.full(count, np.nan)
    v_set[list(held)] = list(held.values())
    v_set[case["gen"][:, idx_gen.GEN_BUS].astype(int)] = case["gen"][:, idx_gen.VG]
    slack = table[:, idx_bus.BUS_TYPE] == idx_bus.REF
    x, y = np.array([_coordinates(geo) for geo in first.get("geo", [None] * count)]).T
    return Buses.of(
        labels(first, "label"),
        table[:, idx_bus.BASE_KV],
        v_min=np.where(v_min > 0, v_min, -np.inf),  # pandapower fills in 0 and 2 for no limit
        v_max=np.where(v_max < 2, v_max, np.inf),
        v_set=v_set,
        slack=slack,
        slack_angle=np.where(slack, np.radians(table[:, idx_bus.VA]), 0.0),
        shunt=(table[:, idx_bus.GS] + 1j * table[:, idx_bus.BS]) / BASE_MVA,
        zone=labels(first, "zone"),
        x=x,
        y=y,
        listed=first.label.notna().to_numpy(),
    )


def _coordinates(geo: object) -> tuple[float, float]:
    try:
        x, y = json.loads(geo)["coordinates"]  # type: ignore[arg-type]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan


def _branches(net: Any, case: dict[str, Any], buses: Buses) -> tuple[Branches, Buses]:
    """Also names the internal buses, each after a branch that ends there."""
    used: Flags = case["internal"]["branch_is"]
    table = case["branch"].real
    start, end = (table[:, side].astype(np.intp) for side in (idx_brch.F_BUS, idx_brch.T_BUS))
    given, rating = _names_and_ratings(net, len(used))
    inner = np.where(buses.listed, buses.name, "inside")
    name = line_names(inner[start], inner[end], given[used])
    bus_name = buses.name.astype(object)
    for side in (end, start):
        hidden = ~buses.listed[side]
        bus_name[side[hidden]] = np.char.add(name[hidden], " (inside)")
    to_base = net.sn_mva / BASE_MVA
    y_tt, y_ff, y_ft, y_tf = (part * to_base for part in branch_vectors(table, len(table)))
    r, x = table[:, idx_brch.BR_R] / to_base, table[:, idx_brch.BR_X] / to_base
    tap = np.where(table[:, idx_brch.TAP] == 0, 1.0, table[:, idx_brch.TAP])
    shift = np.radians(table[:, idx_brch.SHIFT])
    branches = Branches(name, start, end, r, x, tap, shift, y_ff, y_ft, y_tf, y_tt, rating[used])
    return branches, buses.but(name=names(bus_name))


def _names_and_ratings(net: Any, count: int) -> tuple[Names, Floats]:
    given, rating = np.full(count, "", object), np.full(count, np.inf)
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        table, rows = net.get(kind), slice(first, last)
        if kind == "line":
            current = np.where(table.max_i_ka < PLACEHOLDER_KA, table.max_i_ka, np.inf)
            given[rows] = table.label
            rating[rows] = _rated(np.sqrt(3) * net.bus.vn_kv.loc[table.from_bus].to_numpy() * current, table)
        elif kind == "trafo":
            given[rows], rating[rows] = labels(table, "name"), _rated(column(table, "sn_mva"), table)
        elif kind == "trafo3w":
            stems = unique_names(labels(table, "name").tolist(), [f"trafo3w{index}" for index in table.index])
            given[rows] = [f"{stem} {side}" for side in ("hv", "mv", "lv") for stem in stems]
            sides = [_rated(column(table, f"sn_{side}_mva"), table) for side in ("hv", "mv", "lv")]
            rating[rows] = np.concatenate(sides)
        elif kind == "impedance":
            given[rows] = labels(table, "name")
    return names(given), rating


def _rated(mva: Floats, table: Any) -> Floats:
    real = (mva > 0) & (mva < PLACEHOLDER_MVA * (1 - 1e-6))
    return np.where(real, mva * column(table, "parallel", 1.0) * column(table, "df", 1.0), np.inf)


def _links(net: Any) -> tuple[Links, dict[int, float]]:
    """The HVDC lines, and the voltages that their converters hold."""
    table = net.dcline[net.dcline.in_service]
    position = net.bus.position
    table = table[(position.loc[table.from_bus].to_numpy() >= 0) & (position.loc[table.to_bus].to_numpy() >= 0)]
    start: Ints = position.loc[table.from_bus].to_numpy(np.intp)
    end: Ints = position.loc[table.to_bus].to_numpy(np.intp)
    ends = zip(net.bus.label.loc[table.from_bus], net.bus.label.loc[table.to_bus], strict=True)
    name = unique_names(labels(table, "name").tolist(), [f"{one}-{other} hvdc" for one, other in ends])
    # pandapower takes the loss from what is sent; here flows are counted at mid-line.
    sent, share, idle = column(table, "p_mw"), column(table, "loss_percent") / 100, column(table, "loss_mw")
    flow = sent - np.sign(sent) * (share * np.abs(sent) + idle) / 2
    rating = column(table, "max_p_mw", np.inf)
    links = Links(name, start, end, rating, flow, idle / (1 - share / 2), share / (1 - share / 2))
    voltages = [*table.vm_from_pu, *table.vm_to_pu]
    return links, dict(zip([*start.tolist(), *end.tolist()], voltages, strict=True))
