"""MATPOWER files, against runpp on matrices that were read in another way."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from p2pstudy.grid.readers.cases import pandapower_case, quietly
from p2pstudy.grid.readers.matpower.expressions import evaluate
from p2pstudy.grid.readers.matpower.script import read_script
from tests.readers.support import assert_agrees_with_runpp, base_case, network_in, refused, saved, solved
from tests.support import PUBLIC, cli, needs_public_files, refusal, task_of, write

CASE = """function mpc = four
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
    10  3  0   0   0    0   1  1  3  110  1  1.1  0.9;
    20  2  20  5   0    0   1  1  0  110  1  1.1  0.9;
    35  1  60  20  1.5  12  2  1  0  110  1  1.1  0.9;
    40  1  10  2   0    0   2  1  0  20   1  1.1  0.9;
];
mpc.gen = [
    10  0   0  99  -99  1.03  100  1  200  0;
    20  30  0  99  -99  1.01  100  1  80   0;
    40  4   1  99  -99  1.00  100  1  5    0;
    35  50  0  99  -99  1.00  100  0  50   0;
];
mpc.branch = [
    10  20  0.01   0.05  0.02  70  0  0  0     0  1  -360  360;
    10  35  0.02   0.06  0.03  0   0  0  0     0  1  -360  360;
    20  35  0.01   0.04  0     60  0  0  0.97  4  1  -360  360;
    35  40  0.005  0.1   0     25  0  0  1.04  0  1  -360  360;
    10  20  0.01   0.05  0.02  70  0  0  0     0  0  -360  360;
];
mpc.gencost = [
    2  0  0  3  0.1  20  5   0;
    2  0  0  2  30   0   0   0;
    1  0  0  2  0    0   5   200;
    2  0  0  3  0    1   0   0;
];
"""
AFTER = CASE.count("\n") + 1
STUDY = {"network": {"file": "case.m"}, "market": {"design": "joint", "losses": False}}


def matrices(text):
    text = re.sub("%.*", "", text)
    found = {
        name: np.loadtxt(body.replace(";", "").splitlines(), ndmin=2)
        for name, body in re.findall(r"(?s)mpc\.(\w+) = \[(.*?)\]", text)
    }
    return found | {"baseMVA": float(re.search(r"baseMVA = (.*);", text)[1]), "version": "2"}


def assert_agrees(path, case):
    from pandapower.converter.pypower import from_ppc

    case = {name: value for name, value in case.items() if name != "gencost"}
    case["bus"] = case["bus"].copy()
    case["bus"][:, 9] = 100  # pandapower's converter puts every tap at the end with the higher base voltage
    with quietly():
        net = from_ppc(case)
    assert_agrees_with_runpp(network_in(path), net, case["bus"][:, 0].astype(int))


def changed(old, new):
    assert old in CASE
    return write("case.m", CASE.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("40  1  10", "40  4  10"),
        ("1.01  100  1", "1.01  100  0"),
        ("20  2  20  5   0    0   1  1  0", "20  3  20  5 0 0 1 1 2"),
    ],
    ids=["taps, shifts and shunts", "isolated bus", "idle generator", "two slacks"],
)
def test_agrees_with_runpp(old, new):
    path = changed(old, new)
    assert_agrees(path, matrices(path.read_text()))


@needs_public_files
@pytest.mark.parametrize("name", ["case30", "case33bw", "case69", "case118", "pglib_opf_case73_ieee_rts"])
def test_public_cases_agree_with_runpp(name):
    path = PUBLIC / "matpower" / f"{name}.m"
    case = matrices(path.read_text())
    if name in ("case33bw", "case69"):
        case["bus"][:, 2:4] /= 1000
        case["branch"][:, 2:4] /= 12.66**2 / 10
    assert_agrees(path, case)


@needs_public_files
def test_check_gives_the_published_losses_of_case33bw():
    write("study.yaml", f"network: {{file: {PUBLIC}/matpower/case33bw.m}}\nmarket: {{design: joint, losses: false}}")
    assert "losses 202.68 kW, voltages 0.91309 (bus 18)" in cli("check", "study.yaml").stdout


def test_ratings_zones_and_costs():
    write("case.m", CASE)
    case = task_of(STUDY).inputs
    assert case.grid.branches.rating.tolist() == [70, np.inf, 60, 25]
    assert case.grid.buses.zone.tolist() == ["1", "1", "2", "2"]
    sellers = case.agents.take(case.agents.p_max > 0)
    assert sellers.name.tolist() == ["gen1@10", "gen1@20", "gen1@40"]
    assert (sellers.a.tolist(), sellers.b.tolist(), sellers.p_max.tolist()) == ([0.2, 0, 0], [20, 30, 40], [200, 80, 5])
    assert network_in("case.m", "all").grid.branches.name[-1] == "10-20#2"


def test_base_voltage_0_changes_nothing():
    expected = base_case(network_in(write("clean.m", CASE))).voltage
    assert base_case(network_in(write("case.m", CASE.replace(" 110 ", " 0 ")))).voltage == pytest.approx(expected)
    write("study.yaml", "network: {file: case.m}\nmarket: {design: joint, losses: false}")
    assert cli("run", "study.yaml", "--no-figures").exit_code == 0


def test_conversions_of_units_are_applied():
    code = """
    [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
        VA, BASE_KV] = idx_bus;
    define_constants;
    ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);  % 100% of the 'base'
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / ohms;
    pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) .* sin(acos(pf));
    mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 1e3;
    %{
    mpc.baseMVA = 1;
    %}
    end
    """
    fields, before = read_script(write("case.m", CASE + code)).fields, matrices(CASE)
    assert fields["branch"][:, 2:4] == pytest.approx(before["branch"][:, 2:4] / 242)
    assert fields["bus"][:, 2:4] == pytest.approx(np.outer(before["bus"][:, 2], [1e-3, 6e-4]))
    assert fields["baseMVA"] == 50


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "if true, mpc.baseMVA = 10; end",
        "mpc.bus(mpc.bus(:, 3) > 20, 3) = 0;",
        "mpc.branch(2, :) = [];",
        "mpc.bus(9, 3) = 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, PD) = 0;",
        "mpc.gen = mpc.gen';",
        "disp('loaded')",
        "x = " + "(" * 5000 + "1" + ")" * 5000,
    ],
    ids=lambda code: code[:30],
)
def test_other_code_is_refused_by_line(code):
    message = refused(network_in, write("case.m", f"{CASE}% a comment\nx = ...\n 1;\n{code}\n"))
    assert message.startswith(f"case.m:{AFTER + 3} ") and "is code that is not run here" in message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("35  40  0.005", "35  41  0.005", "case.m:20  branch row 4: T_BUS 41 is not in the bus matrix"),
        ("40  1  10", "35  1  10", "case.m:8  bus row 4: bus 35 is there twice"),
        ("60  20", "NaN  20", "case.m:7  bus row 3: PD is nan"),
        ("60  20", "60,5  20", "case.m:7  mpc.bus has 14 values in this row"),
        ("60  20", "sixty  20", 'case.m:7  "sixty" is not a number'),
        ("0.005  0.1", "0  0", "branch 35-40 has no impedance"),
        ("10  3  0", "10  2  0", "has no slack"),
        ("];\nmpc.gen =", "mpc.gen =", "case.m:4  has brackets that do not pair up"),
        ("function mpc", "function [baseMVA, bus, gen, branch]", "version 2 of the format"),
        ("2  0  0  2  30", "2  0  0  7  30", "case.m:25  gencost row 2"),
        ("mpc.baseMVA = 50;", "", "having no baseMVA"),
    ],
)
def test_bad_data_is_refused_with_its_line(old, new, words):
    assert words in refused(network_in, changed(old, new))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("1 0 0 3 0 0 2 160 5 200", "a piecewise-linear cost that is not convex"),
        ("2 0 0 4 1 0 9 0 0 0", "a cost of degree 3"),
    ],
)
def test_costs_that_no_agent_can_have_are_named(row, words):
    write("case.m", f"{CASE}mpc.gencost = [{';'.join([row] * 4)}];")
    assert f"gen1@10 has {words}" in refusal(STUDY)


def test_hvdc_lines_bus_names_and_unread_fields():
    more = "mpc.dcline = [20 40 1 10 9 0 0 1.01 0.99 0 15 0 0 0 0 0.5 0.02];\nmpc.reserves.req = 60;\n"
    network = network_in(write("case.m", CASE + more + "mpc.bus_name = {'St John''s; 5%'; 'twin'; 'twin'; '10'};"))
    grid = network.grid
    assert grid.link_injection(grid.links.flow) == pytest.approx([0, -10, 0, 9.3])
    assert abs(base_case(network).voltage[3]) == pytest.approx(0.99)
    assert grid.aliases == {"St John's; 5%": 0}
    assert network.notes == ("these fields are not read: reserves.req",)


@pytest.mark.parametrize("wrap", [lambda case: {"mpc": case}, lambda case: {"four": case}, lambda case: case])
def test_a_mat_file_reads_as_its_script(wrap):
    savemat("case.mat", wrap(matrices(CASE)), do_compression=True)
    expected = base_case(network_in(write("case.m", CASE))).voltage
    assert base_case(network_in("case.mat")).voltage == pytest.approx(expected)


def test_a_mat_file_from_pandapower_keeps_its_losses():
    from pandapower.converter.matpower import to_mpc

    net = pandapower_case("simple_mv_open_ring_net")
    with quietly():
        to_mpc(net, "case.mat", init="flat")
    net = solved(net)
    assert base_case(network_in("case.mat")).losses == pytest.approx(
        net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    )


@pytest.mark.parametrize(
    ("content", "words"), [(b"MATLAB 7.3 MAT-file", "-v7"), (b"no" * 100, "cannot be read")], ids=range(2)
)
def test_other_mat_files_are_refused(content, words):
    assert words in refused(network_in, saved("case.mat", content))


@given(
    st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1, max_size=5),
    st.sampled_from([" ", "\t", ", ", " ... more\n "]),
    st.sampled_from([";", "\n", ";\r\n", "; % it's [a] note;\n", "\n% 1 2 3\n\n"]),
)
def test_any_layout_of_a_matrix_reads_the_same(rows, between, after):
    body = after.join(between.join(map(repr, row)) for row in rows)
    assert read_script(saved("case.m", f"mpc.bus = [{body}];".encode())).fields["bus"].tolist() == rows


@given(st.lists(st.tuples(st.sampled_from(["+", "-", "*", "/", "*-", "^2*", "^-1+"]), st.integers(1, 9)), max_size=7))
def test_arithmetic_agrees_with_pythons(steps):
    text = "-3" + "".join(f"{operator}{number}" for operator, number in steps)
    assert evaluate(text, {}).item() == pytest.approx(eval(text.replace("^", "**")))


@given(st.integers(0, len(CASE)), st.integers(0, 30), st.text("[]();=.,'% \n-019ex", max_size=3))
def test_a_damaged_file_is_read_or_refused(at, cut, inserted):
    from p2pstudy import InputError

    try:
        assert len(network_in(write("case.m", CASE[:at] + inserted + CASE[at + cut :])).grid.buses) <= 4
    except InputError as error:
        assert str(error).startswith("case.m")
