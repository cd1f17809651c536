"""Saved pandapower nets, against runpp."""

import json
import pickle
import sys
from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook
from pandapower.io_utils import to_dict_of_dfs

from p2pstudy.grid.readers.cases import pandapower_case
from tests.readers.support import assert_agrees_with_runpp, base_case, network_in, refused, saved, solved
from tests.support import refusal, task_of, write

CABLE = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.12, "c_nf_per_km": 250, "max_i_ka": 0.3}


def as_json(net):
    return write("net.json", pp.to_json(net))


def as_workbook(net):
    """As `to_excel` does, which needs a library that is not installed."""
    with pd.ExcelWriter("net.xlsx", engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    return "net.xlsx"


def bus_names(net):
    return net.bus.name if net.bus.name.notna().all() and net.bus.name.is_unique else net.bus.index


@cache
def _feeder():
    net = pp.create_empty_network(sn_mva=7)
    pp.create_buses(net, 4, [110, 20, 20, 20], index=[3, 10, 11, 25])
    pp.create_ext_grid(net, 3, vm_pu=1.02, va_degree=5)
    pp.create_transformer(net, 3, 10, "25 MVA 110/20 kV", name="transformer")
    pp.create_line_from_parameters(net, 10, 11, 2, **CABLE, name="first", index=4)
    pp.create_line_from_parameters(net, 11, 25, 3, **CABLE, name="second", index=9)
    pp.create_load(net, 11, 2, 0.5)
    pp.create_load(net, 25, 1, 0.3)
    return net


def feeder():
    return deepcopy(_feeder())


def setting(table, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[net[table].index[-1], column] = value

    return change


def ring_with_open_switch(net):
    pp.create_switch(net, 25, pp.create_line_from_parameters(net, 10, 25, 4, **CABLE, name="tie"), "l", closed=False)


def coupled(**switch):
    def change(net):
        pp.create_bus(net, 20, index=30)
        pp.create_switch(net, 25, 30, "b", **switch)
        pp.create_sgen(net, 30, 0.7, 0.1, scaling=0.5)

    return change


def three_windings(net):
    pp.create_bus(net, 10, index=40)
    pp.create_transformer3w(net, 3, 25, 40, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    net.trafo["shift_degree"] = 0.0
    pp.create_load(net, 40, 5, 1)


def other_elements(net):
    pp.create_gen(net, 25, 1.0, vm_pu=1.01, scaling=0.8)
    pp.create_storage(net, 11, 0.3, 1.0, scaling=0.5)
    pp.create_shunt(net, 11, -0.4, 0.01, step=2, max_step=3)
    pp.create_ward(net, 10, 0.2, 0.1, 0.3, 0.1)
    pp.create_xward(net, 11, 0.1, 0.1, 0.1, 0.1, 1.0, 20.0, 1.0)
    pp.create_motor(net, 25, 0.2, 0.9)
    pp.create_impedance(net, 10, 25, 0.02, 0.05, 10, rtf_pu=0.03)


def database_keys(net):
    pp.create_bus(net, 20, index=3_000_000)
    pp.create_line_from_parameters(net, 25, 3_000_000, 1, **CABLE)
    pp.create_load(net, 3_000_000, 0.4)


CHANGES = {
    "gaps in the indices": lambda net: None,
    "very high indices": database_keys,
    "open line switch": ring_with_open_switch,
    "fused buses": coupled(closed=True),
    "open bus switch": coupled(closed=False),
    "switch with impedance": coupled(z_ohm=0.5),
    "line out of service": setting("line", in_service=False),
    "bus out of service": setting("bus", in_service=False),
    "load out of service": setting("load", in_service=False),
    "parallel lines": setting("line", parallel=3),
    "scaling": setting("load", scaling=2.5),
    "tap and phase shift": setting("trafo", tap_pos=-3, tap_step_degree=10.0, parallel=2),
    "three windings": three_windings,
    "two slacks": lambda net: pp.create_ext_grid(net, 25, vm_pu=1.01, va_degree=-145),
    "generator as slack": lambda net: (
        setting("ext_grid", in_service=False)(net),
        pp.create_gen(net, 3, 9, slack=True),
    ),
    "hvdc": lambda net: pp.create_dcline(net, 11, 25, 0.5, 2.0, 0.01, 1.012, 1.011),
    "hvdc backwards": lambda net: pp.create_dcline(net, 11, 25, -0.5, 2.0, 0.01, 1.012, 1.011),
    "other elements": other_elements,
}


@pytest.mark.parametrize("name", CHANGES)
def test_each_kind_of_element_agrees_with_runpp(name):
    net = feeder()
    CHANGES[name](net)
    assert_agrees_with_runpp(network_in(as_json(net)), net, net.bus.index)


@pytest.mark.parametrize(
    ("case", "save"),
    [
        *((case, as_json) for case in ("cigre_hv", "cigre_mv", "cigre_lv", "mv_oberrhein", "example_multivoltage")),
        *((case, as_workbook) for case in ("cigre_mv", "mv_oberrhein", "example_multivoltage")),
    ],
)
def test_published_nets_agree_with_runpp(case, save):
    net = pandapower_case(case)
    network = network_in(save(net))
    assert_agrees_with_runpp(network, net, bus_names(net))
    assert np.isfinite(network.grid.buses.x).any() == net.bus.geo.notna().any()


@settings(max_examples=4)
@given(st.lists(st.tuples(st.integers(0, 99), st.floats(0.1, 3), st.floats(-1, 1), st.booleans()), max_size=6))
def test_random_feeders_agree_with_runpp(branches):
    net = feeder()
    for parent, length, load, closed in branches:
        start, end = net.bus.index[1:][parent % (len(net.bus) - 1)], pp.create_bus(net, 20)
        pp.create_switch(net, end, pp.create_line_from_parameters(net, start, end, length, **CABLE), "l", closed)
        pp.create_load(net, end, load, load / 3)
    assert_agrees_with_runpp(network_in(as_json(net)), net, net.bus.index)


def test_a_file_in_the_format_of_pandapower_2():
    net = feeder()
    setting("trafo", tap_pos=-3)(net)
    old = deepcopy(net)
    old.version = old.format_version = "2.13.0"
    old.trafo = old.trafo.drop(columns=["tap_changer_type", "tap_dependency_table"], errors="ignore")
    old.trafo["tap_phase_shifter"] = False
    old.load = old.load.loc[:, ~old.load.columns.str.startswith("const_")].assign(
        const_z_percent=0.0, const_i_percent=0.0
    )
    old.bus, old.line = old.bus.drop(columns="geo"), old.line.drop(columns="geo")
    old["bus_geodata"] = pd.DataFrame({"x": [1.0, 2, 3, 4], "y": 0.0}, old.bus.index)
    network = network_in(as_json(old))
    assert_agrees_with_runpp(network, net, net.bus.index)
    assert network.grid.buses.x.tolist() == [1, 2, 3, 4]


def test_ratings_come_from_current_voltage_and_parallel():
    net = feeder()
    net.line.loc[4, ["parallel", "df"]] = 2, 0.9
    net.line.loc[9, "max_i_ka"] = 99999
    coupled(z_ohm=0.5, in_ka=0.1, name="coupler")(net)
    branches = network_in(as_json(net)).grid.branches
    expected = {"first": 3**0.5 * 20 * 0.3 * 2 * 0.9, "second": np.inf, "transformer": 25, "coupler": 3**0.5 * 2}
    assert dict(zip(branches.name, branches.rating, strict=True)) == pytest.approx(expected)


def test_closing_a_line_closes_its_switch():
    net = feeder()
    ring_with_open_switch(net)
    path = as_json(net)
    assert (network_in(path).grid.loops, network_in(path, ["tie"]).grid.loops) == (0, 1)
    net.switch["closed"] = True
    expected = solved(net)
    losses = expected.res_line.pl_mw.sum() + expected.res_trafo.pl_mw.sum()
    assert base_case(network_in(path, ["tie"])).losses == pytest.approx(losses)


@pytest.mark.parametrize("save", [as_json, as_workbook])
def test_names_stay_names(save):
    net = feeder()
    net.bus["name"] = ["007", "NA", 17.0, "1e3"]
    assert network_in(save(net)).grid.buses.name.tolist() == ["007", "NA", "17", "1e3"]


def test_what_is_simplified_is_said():
    net = feeder()
    other_elements(net)
    pp.control.ContinuousTapControl(net, 0, 1.0)
    pp.set_user_pf_options(net, trafo_model="pi")
    net.bus["name"] = ["a", "b", "b", "c"]
    for save in (as_json, as_workbook):
        notes = " ".join(network_in(save(net)).notes)
        for words in ("controllers", "storage, motor, ward and xward", "trafo_model", '"b" names 2'):
            assert words in notes


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.create_svc(net, 11, 1, -10, 1.0, 90), "svc 0: not modelled"),
        (setting("load", const_z_p_percent=50.0), "load 1: dependence on voltage"),
        (setting("ext_grid", in_service=False), "has no slack"),
        (setting("line", to_bus=77), "line 9: to_bus 77 is not in the bus table"),
        (setting("line", length_km=0.0), "line 9: length_km is 0"),
        (setting("line", r_ohm_per_km=0.0, x_ohm_per_km=0.0), "line 9: has no impedance"),
        (setting("load", p_mw=np.nan), "load 1: p_mw is nan"),
        (setting("trafo", vkr_percent=50.0), "trafo 0: vk_percent must be"),
        (setting("trafo", tap_dependent_impedance=True), "trafo 0: tap_dependent_impedance"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(change, words):
    net = feeder()
    change(net)
    message = refused(network_in, as_json(net))
    assert message.startswith("net.json") and words in message


def test_a_cost_that_is_not_convex_is_refused_only_where_it_would_be_used():
    net = feeder()
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 5, 30], [5, 20, 10]])
    study = {"network": {"file": as_json(net)}, "market": {"design": "joint"}}
    assert "gen1@3 has a piecewise-linear cost that is not convex" in refusal(study)
    assert task_of(study | {"agents": {"random": {"sellers": 1, "buyers": 1}}})


@pytest.mark.parametrize(
    ("column", "cell", "words"), [("in_service", "no", "true or false"), ("p_mw", "2,5", "a number")]
)
def test_a_cell_typed_into_a_workbook_is_not_misread(column, cell, words):
    book = load_workbook(as_workbook(feeder()))
    book["load"].cell(2, [heading.value for heading in book["load"][1]].index(column) + 1, cell)
    book.save("net.xlsx")
    assert f'load 0 has {column} "{cell}"; it must be {words}' in refused(network_in, "net.xlsx")


def with_part(name, part):
    document = json.loads(pp.to_json(feeder()))
    document["_object"][name] = part
    return write("net.json", json.dumps(document))


@pytest.mark.parametrize("within_a_table", [False, True])
def test_a_module_that_a_file_names_is_not_imported(within_a_table, monkeypatch, tmp_path):
    write("own_control.py", "class Control: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    part = {"_module": "own_control", "_class": "Control", "_object": "{}"}
    if within_a_table:
        table = json.dumps({"columns": ["object"], "index": [0], "data": [[part]]})
        part = {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": table, "orient": "split"}
    assert 'names "own_control.Control" to import' in refused(network_in, with_part("controller", part))
    assert "own_control" not in sys.modules


def test_a_file_that_a_file_names_is_not_read():
    other = write("other.json", feeder().load.to_json(orient="split"))
    part = {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": str(other), "orient": "split"}
    assert "names the file" in refused(network_in, with_part("load", part))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("net.p", pickle.dumps({}), "is a pickle"),
        ("net.json", pickle.dumps({}), "is a pickle"),
        ("net.json", b'{\n"bus": [1,', "net.json:2  is not valid JSON"),
        ("net.json", b'{"type": "FeatureCollection"}', "is not a pandapower net"),
        ("net.json", b"[" * 100_000, "nests too deep"),
        ("net.xlsx", b"bus,kv", "cannot be read as a workbook"),
        ("net.raw", b"0, 100.0", "is no grid format"),
    ],
    ids=range(7),
)
def test_other_files_are_refused(name, content, words):
    assert words in refused(network_in, saved(name, content))


def test_a_changed_file_is_converted_again():
    net = feeder()
    before = network_in(as_json(net)).injections.p.sum()
    net.load["p_mw"] *= 2
    assert network_in(as_json(net)).injections.p.sum() == 2 * before == -6


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, ""),
        ({"tap_side": None}, "set tap_side to hv or lv"),
        ({"tap_neutral": np.nan}, "set tap_neutral"),
        ({"tap_step_percent": np.nan}, "set tap_step_percent"),
        ({"tap_changer_type": "ratio"}, "set tap_changer_type"),
        ({"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 2.0}, ""),
    ],
)
def test_a_tap_is_warned_of_exactly_when_it_has_no_effect(change, words):
    net = feeder()
    setting("trafo", tap_pos=-3, **change)(net)
    network = network_in(as_json(net))
    lines = network.grid.branches.take(network.grid.branches.name == "transformer")
    is_neutral = lines.tap[0] == pytest.approx(1) and np.degrees(lines.shift[0]) == pytest.approx(150)
    assert is_neutral == bool(words) == bool(network.notes) and words in "".join(network.notes)


def test_a_solved_net_keeps_its_voltages_as_a_start():
    net = solved(feeder())
    network = network_in(as_json(net))
    np.testing.assert_allclose(network.grid.buses.v_saved, base_case(network).voltage, atol=1e-7)
    net.res_bus["va_degree"] = [5.0, 3.0, 2.0, 1.0]  # as if solved without the transformer's 150 degrees
    assert_agrees_with_runpp(network_in(as_json(net)), net, net.bus.index)


def test_a_workbook_with_a_row_for_each_parameter_is_read():
    book = load_workbook(as_workbook(feeder()))
    names, values = (list(row)[1:] for row in book["parameters"].values)
    del book["parameters"]
    sheet = book.create_sheet("parameters")
    for row in [(None, "parameter"), *zip(names, values, strict=True)]:
        sheet.append(row)
    book.save("net.xlsx")
    assert_agrees_with_runpp(network_in("net.xlsx"), feeder(), feeder().bus.index)
