"""From a pandapower net to a Network, on the admittances that pandapower itself solves."""

import json
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.auxiliary import _add_ppc_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors
from pandapower.toolbox import create_continuous_elements_index

from p2pstudy.base.errors import bad_file, listing
from p2pstudy.base.frozen import Flags, Floats, Names, names
from p2pstudy.grid.balanced.compose import line_names, unique_names
from p2pstudy.grid.balanced.model import BASE_MVA, Branches, Buses, Grid, Links, Network
from p2pstudy.grid.readers.conventions import PLACEHOLDER_KA, hvdc_links, real_rating, saved_voltages
from p2pstudy.grid.readers.pandapower.checks import INJECTIONS, check_net, notes_on
from p2pstudy.grid.readers.pandapower.injections import column, labels, own_injections
from p2pstudy.grid.readers.switching import Switching, idle_links_note, island_notes

_HIGHEST_INDEX = 1_000_000  # pandapower makes arrays as long as a table's highest index


def from_pandapower(net: Any, source: Path | str, switching: Switching) -> Network:
    net = deepcopy(net)
    check_net(net, source)
    notes = notes_on(net) + _label_buses(net)
    solved = net.res_bus.reindex(net.bus.index)
    net.bus["saved_vm"], net.bus["saved_va"] = column(solved, "vm_pu"), column(solved, "va_degree")
    if any(net[kind].index.to_numpy().max(initial=0) > _HIGHEST_INDEX for kind in ("bus", *INJECTIONS)):
        create_continuous_elements_index(net)
    bus_name = names(net.bus.label)
    _switch_lines(net, switching)
    case = _internal_case(net)
    position = net._pd2ppc_lookups["bus"][net.bus.index]
    alive = (position >= 0) & (position < len(case["bus"])) & net.bus.in_service.to_numpy(bool)
    net.bus["position"] = np.where(alive, position, -1)

    links, held, idle_links = _links(net)
    buses = _buses(net, case, held)
    branches, buses = _branches(net, case, buses)
    fused = alive & (buses.name[np.where(alive, position, 0)] != bus_name)
    aliases = dict(zip(bus_name[fused].tolist(), position[fused].tolist(), strict=True))
    _check_admittances(branches, source)
    islands = ~alive & net.bus.in_service.to_numpy(bool)
    occupied = net.bus.index.isin([bus for kind in INJECTIONS for bus in net[kind].bus[net[kind].in_service]])
    notes += island_notes(bus_name[islands], occupied[islands]) + idle_links
    grid = Grid(Path(source).name, buses, branches, links, aliases=aliases, cut_off=tuple(bus_name[~alive].tolist()))
    demand = case["bus"][:, idx_bus.PD] + 1j * case["bus"][:, idx_bus.QD]
    return Network(grid, own_injections(net, demand), notes)


def _label_buses(net: Any) -> tuple[str, ...]:
    """Labels the buses by their names, or by their index with a note if the names cannot be used."""
    given = labels(net.bus, "name")
    distinct, counts = np.unique(given, return_counts=True)
    usable = all(given) and len(distinct) == len(given)
    net.bus["label"] = given if usable else names(net.bus.index)
    if usable or not any(given):
        return ()
    reason = f'"{distinct[counts.argmax()]}" names {counts.max()} buses' if all(given) else "some have no name"
    return (f"buses go by their index, since {reason}",)


def _check_admittances(branches: Branches, source: Path | str) -> None:
    if (broken := ~np.isfinite(branches.y_ff + branches.y_ft + branches.y_tf + branches.y_tt)).any():
        raise bad_file(
            source, f"gives no usable impedance for {listing(branches.name[broken])}; check their parameters"
        )


def _internal_case(net: Any) -> dict[str, Any]:
    """The case that `runpp` builds and solves. The public `to_ppc` would drop the transformers' iron losses."""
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
        v_saved=saved_voltages(column(first, "saved_vm"), column(first, "saved_va")),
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
    """The branches, and the buses with each internal one named after a branch that ends there."""
    used: Flags = case["internal"]["branch_is"]
    table = case["branch"].real
    start, end = (table[:, side].astype(np.intp) for side in (idx_brch.F_BUS, idx_brch.T_BUS))
    given, rating, opf_share = _names_and_ratings(net, len(used))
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
    admittances = {"y_ff": y_ff, "y_ft": y_ft, "y_tf": y_tf, "y_tt": y_tt}
    limits = {"rating": rating[used], "opf_share": opf_share[used]}
    branches = Branches.of(name, start, end, r=r, x=x, tap=tap, shift=shift, **admittances, **limits)
    return branches, buses.but(name=names(bus_name))


def _names_and_ratings(net: Any, count: int) -> tuple[Names, Floats, Floats]:
    """Gives for each of pandapower's branches its name, its rating, and the share of that which its OPF may use."""
    given, rating, percent = np.full(count, "", object), np.full(count, np.inf), np.full(count, 100.0)
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        table, rows = net.get(kind), slice(first, last)
        if kind in ("line", "trafo", "trafo3w"):
            percent[rows] = np.resize(column(table, "max_loading_percent", 100.0), last - first)
        if kind == "line":
            mva = np.sqrt(3) * net.bus.vn_kv.loc[table.from_bus].to_numpy() * _current(table, "max_i_ka")
            given[rows], rating[rows] = table.label, _rated(mva, table)
        elif kind == "trafo":
            given[rows], rating[rows] = labels(table, "name"), _rated(column(table, "sn_mva"), table)
        elif kind == "trafo3w":
            stems = unique_names(labels(table, "name").tolist(), [f"trafo3w{index}" for index in table.index])
            given[rows] = [f"{stem} {side}" for side in ("hv", "mv", "lv") for stem in stems]
            sides = [_rated(column(table, f"sn_{side}_mva"), table) for side in ("hv", "mv", "lv")]
            rating[rows] = np.concatenate(sides)
        elif kind == "impedance":
            given[rows] = labels(table, "name")
        elif kind == "switch":  # one with an impedance, which does not fuse its buses
            table = table[net._impedance_bb_switches]
            mva = np.sqrt(3) * net.bus.vn_kv.loc[table.bus].to_numpy() * _current(table, "in_ka")
            given[rows], rating[rows] = labels(table, "name"), real_rating(mva)
    return names(given), rating, np.where(percent > 0, percent / 100, 1.0)


def _current(table: Any, name: str) -> Floats:
    return np.where(column(table, name) < PLACEHOLDER_KA, column(table, name), np.inf)


def _rated(mva: Floats, table: Any) -> Floats:
    return real_rating(mva) * column(table, "parallel", 1.0) * column(table, "df", 1.0)


def _links(net: Any) -> tuple[Links, dict[int, float], tuple[str, ...]]:
    """The HVDC lines, the voltages that their converters hold, and a note on those left out."""
    table = net.dcline[net.dcline.in_service]
    ends = zip(net.bus.label.loc[table.from_bus], net.bus.label.loc[table.to_bus], strict=True)
    name = unique_names(labels(table, "name").tolist(), [f"{one}-{other} hvdc" for one, other in ends])
    start, end = (net.bus.position.loc[table[side]].to_numpy(np.intp) for side in ("from_bus", "to_bus"))
    losses = column(table, "loss_mw"), column(table, "loss_percent") / 100
    links = hvdc_links(name, start, end, column(table, "max_p_mw", np.inf), column(table, "p_mw"), *losses)
    alive = (start >= 0) & (end >= 0)
    voltages = [*table.vm_from_pu[alive], *table.vm_to_pu[alive]]
    held = dict(zip([*start[alive].tolist(), *end[alive].tolist()], voltages, strict=True))
    return links.take(alive), held, () if alive.all() else (idle_links_note(name[~alive].tolist()),)
