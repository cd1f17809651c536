"""What in a pandapower net is refused by name, and what the user is told is not taken as pandapower would."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from p2pstudy.base.errors import InputError, Place, Problem, listing
from p2pstudy.grid.readers.pandapower.injections import column, controllable, labels

LUMPED = ("storage", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen")
INJECTIONS = ("ext_grid", "gen", "sgen", "load", *LUMPED)
NOT_MODELLED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc")

_ENDS = {
    **dict.fromkeys((*INJECTIONS, "shunt", "switch"), ("bus",)),
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_NEEDED = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ext_grid": ("va_degree",),
    "dcline": ("p_mw", "loss_percent", "loss_mw", "vm_from_pu", "vm_to_pu"),
}
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"),
    **dict.fromkeys(("gen", "ext_grid"), ("vm_pu",)),
}


def check_net(net: Any, source: Path | str) -> None:
    if found := [*_not_modelled(net), *_dangling(net), *_unusable_values(net)]:
        raise InputError(*(Problem(message, Place(source)) for message in found))


def notes_on(net: Any) -> tuple[str, ...]:
    notes = []
    if len(net.get("controller", ())):
        notes.append("its controllers are not run; taps and set points stay as saved")
    fixed = {kind: _in_service(net, kind) for kind in LUMPED}
    fixed["storage"] = fixed["storage"][~controllable(fixed["storage"], "storage")]
    if lumped := [kind for kind, table in fixed.items() if len(table)]:
        notes.append(f"its {listing(lumped)} elements count as fixed, balanced loads at their saved power")
    if options := net.get("user_pf_options"):
        notes.append(f"its power flow options ({listing(options)}) are not used; those of runpp's defaults are")
    return (*notes, *_taps_without_effect(net))


def _taps_without_effect(net: Any) -> Iterator[str]:
    """pandapower takes a tap as neutral, without a word, if any part of its description is missing."""
    for kind, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        table = _in_service(net, kind)
        position, neutral = column(table, f"{tap}_pos"), column(table, f"{tap}_neutral")
        percent, degree = column(table, f"{tap}_step_percent", 0), column(table, f"{tap}_step_degree")
        changer, sides = labels(table, f"{tap}_changer_type"), ("hv", "mv", "lv") if kind == "trafo3w" else ("hv", "lv")
        by_table = column(table, f"{tap}_dependency_table", 0) > 0
        lacks = {
            f"{tap}_changer_type to Ratio, Symmetrical or Ideal": ~by_table & ~np.isin(changer, _TAP_CHANGERS),
            f"{tap}_side to {listing(sides, last='or')}": ~np.isin(labels(table, f"{tap}_side"), sides),
            f"{tap}_neutral": ~by_table & np.isnan(neutral),
            f"{tap}_step_percent": ~by_table & (percent == 0) & ((changer != "Ideal") | (np.nan_to_num(degree) == 0)),
            f"{tap}_step_degree, to 0 if need be": (column(table, "tap_at_star_point", 0) > 0) & np.isnan(degree),
        }
        idle = ~np.isnan(position) & (position != np.nan_to_num(neutral)) & np.any(list(lacks.values()), axis=0)
        if idle.any():
            remedy = "set " + " and ".join(words for words, rows in lacks.items() if (rows & idle).any())
            yield f"{_which(kind, table, idle)}: {tap}_pos is off neutral but has no effect, as in runpp; {remedy}"


def _in_service(net: Any, kind: str) -> Any:
    return net[kind][net[kind].in_service.to_numpy(bool)]


def _which(kind: str, table: Any, rows: Any) -> str:
    return f"{kind} {listing(table.index[np.asarray(rows)])}"


def _not_modelled(net: Any) -> Iterator[str]:
    for kind in NOT_MODELLED:
        if kind in net and net[kind].in_service.any():
            yield f"{_which(kind, net[kind], net[kind].in_service.eq(True))}: not modelled; take it out of service"
    loads = _in_service(net, "load")
    if (dependent := loads.filter(regex="^const_[zi]").fillna(0).any(axis=1)).any():
        yield f"{_which('load', loads, dependent)}: dependence on voltage is not modelled; set const_z and const_i to 0"
    for kind in ("trafo", "trafo3w"):
        table = _in_service(net, kind)
        if (dependent := column(table, "tap_dependent_impedance", 0) > 0).any():
            yield f"{_which(kind, table, dependent)}: tap_dependent_impedance is not modelled; use tap_dependency_table"
    if not net.ext_grid.in_service.any() and not (net.gen.slack & net.gen.in_service).any():
        yield "has no slack; add an ext_grid, or mark a generator as slack"


def _dangling(net: Any) -> Iterator[str]:
    for kind in ("bus", *_ENDS):
        table = net[kind]
        if len(table) and (table.index.dtype.kind not in "iu" or table.index.has_duplicates or table.index.min() < 0):
            yield f"the index of its {kind} table must be whole numbers from 0, each used once; renumber it"
        for end in _ENDS.get(kind, ()):
            if (lost := ~table[end].isin(net.bus.index)).any():
                yield f"{_which(kind, table, lost)}: {end} {table[end][lost].iloc[0]} is not in the bus table; mend it"
    known = np.zeros(len(net.switch), bool)
    for code, kind in _SWITCHED.items():
        known |= ((net.switch.et == code) & net.switch.element.isin(net[kind].index)).to_numpy(bool)
    if not known.all():
        yield f"{_which('switch', net.switch, ~known)}: et and element name nothing in the net; mend or drop it"


def _unusable_values(net: Any) -> Iterator[str]:
    for wanted, columns, least in (("a number", _NEEDED, -np.inf), ("above 0", _POSITIVE, 0)):
        for kind, names in columns.items():
            table = _in_service(net, kind)
            for name in names:
                values = column(table, name)
                if (wrong := ~(np.isfinite(values) & (values > least))).any():
                    yield f"{_which(kind, table, wrong)}: {name} is {values[wrong][0]:g}; it must be {wanted}"
    transformers = _in_service(net, "trafo")
    total = np.abs(column(transformers, "vk_percent"))
    if (wrong := (total == 0) | (total < np.abs(column(transformers, "vkr_percent")))).any():
        yield f"{_which('trafo', transformers, wrong)}: vk_percent must be above 0, and at least vkr_percent"
    lines = _in_service(net, "line")
    if (short := (lines.r_ohm_per_km == 0) & (lines.x_ohm_per_km == 0)).any():
        yield f"{_which('line', lines, short)}: has no impedance; give it one, or make it a closed switch"
