"""`network.dispatch_limits` and piecewise-linear costs, against `rundcopp` and a linear program of our own."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize_scalar

from p2pstudy.agents.model import Agents
from p2pstudy.base.frozen import names
from p2pstudy.grid.costs import cost_columns, piecewise_cost
from p2pstudy.grid.readers.cases import pandapower_case, quietly
from p2pstudy.grid.readers.matpower.script import read_script
from tests.readers.support import base_case, network_in, warnings_of
from tests.readers.test_pandapower_files import as_json, as_workbook, feeder
from tests.support import PUBLIC, clear, needs_public_files, refusal, task_of, write

CASE = """mpc.baseMVA = 100;
mpc.bus = [
    1  3  0    0   0  0  1  1  0  110  1  1.1  0.9;
    2  2  20   5   0  0  1  1  0  110  1  1.1  0.9;
    3  1  130  20  4  0  1  1  0  110  1  1.1  0.9;
];
mpc.gen = [
    1  0    0   99  -99  1  100  1  200  -50;
    2  30   0   99  -99  1  100  1  90   25;
    3  -10  -2  0   -6   1  100  1  0    -30;
    3  0    0   9   -9   1  100  1  60   0;
];
mpc.branch = [
    1  2  0.01  0.05  0  200  0  0  0     0  1  -360  360;
    2  3  0.01  0.05  0  200  0  0  0     0  1  0     0;
    1  3  0.01  0.05  0  200  0  0  1.05  1  1  -30   30;
];
mpc.gencost = [
    1  0  0  4  -50  -400   0    0     70  840   200  4740;
    1  0  0  4  25   700    40   925   60  1365  90   2565;
    1  0  0  3  -30  -1000  -10  -500  0   0     0    0;
    2  0  0  2  45   80     0    0     0   0     0    0;
];
"""


def study(file, limits="own", design="joint", **market):
    lossless = {"losses": False} if design == "joint" else {}
    return {"network": {"file": file, "dispatch_limits": limits}, "market": {"design": design, **lossless, **market}}


def dc_opf(path, own=True):
    """MATPOWER's DC OPF on the file's matrices: angles, powers, and a variable above each line of each cost curve."""
    fields = read_script(path).fields
    bus, branch, on = fields["bus"], fields["branch"], fields["gen"][:, 7] > 0
    gen, cost, row = fields["gen"][on], fields["gencost"][on], {number: at for at, number in enumerate(bus[:, 0])}
    angle, power, money = np.split(np.eye(len(bus) + 2 * len(gen)), [len(bus), len(bus) + len(gen)])
    ends = np.array([angle[row[one]] - angle[row[other]] for one, other in branch[:, :2]])
    per_angle = fields["baseMVA"].item() / branch[:, 3] / np.where(branch[:, 8], branch[:, 8], 1)
    flow, shifted, out = per_angle[:, None] * ends, per_angle * np.radians(branch[:, 9]), ends[:, : len(bus)].T
    rows = [(sign * flow, branch[:, 5] + sign * shifted) for sign in (1, -1)]
    held = branch[:, 11:13].any(axis=1) & own
    rows += [(ends[held], np.radians(branch[held, 12])), (-ends[held], -np.radians(branch[held, 11]))]
    for p, paid, (model, _, _, count, *values) in zip(power, money, cost, strict=True):
        x, y = np.reshape(values[: 2 * int(count)], (-1, 2)).T if model == 1 else ([0, 1], np.cumsum(values[1::-1]))
        slope = np.diff(y) / np.diff(x)
        offset = y[:-1] - slope * x[:-1]
        rows.append((slope[:, None] * p - paid, -offset + (0 if own else offset.max())))
    limits = gen[:, [9, 8]] if own else [(0, high) if high > 0 else (p, p) for p, high in gen[:, [1, 8]]]
    bounds = [(0, 0) if kind == 3 else (None, None) for kind in bus[:, 1]] + [*limits] + [(None, None)] * len(gen)
    balance = (bus[:, :1] == gen[:, 0]) @ power - out @ flow, bus[:, 2] + own * bus[:, 4] - out @ shifted
    counted = money[(gen[:, 8] > 0) | own].sum(axis=0)
    return linprog(counted, *map(np.concatenate, zip(*rows, strict=True)), *balance, bounds).fun


@pytest.mark.parametrize(
    ("limits", "method"), [("relaxed", "central"), ("own", "central"), ("own", "literal"), ("own", "admm")]
)
def test_the_joint_market_is_matpowers_dc_opf(limits, method):
    path = write("case.m", CASE.replace("-30   30", "-30   2.5"))
    point = clear(study(path, limits, method=method))
    assert point.status == "ok"
    assert point.runs["cost"] == pytest.approx(dc_opf(path, limits == "own"), rel=2e-3 if method == "admm" else 1e-7)


def test_relaxed_limits_say_that_no_one_buys_for_the_shunts():
    assert "what shunts draw (bus 3)" in warnings_of(study(write("case.m", CASE), "relaxed"))


def test_angle_limits_bind_under_own_and_are_warned_of_otherwise():
    loose, tight = write("loose.m", CASE), write("tight.m", CASE.replace("-30   30", "-30   2.5"))
    assert clear(study(tight)).runs["cost"] > clear(study(loose)).runs["cost"] + 10
    assert "angle limits are dropped, though tighter than the rating on 1-3" in warnings_of(study(tight, "relaxed"))
    assert "only the joint market holds them" in warnings_of(study(tight, design="bilateral"))
    assert "angle" not in warnings_of(study(loose, "relaxed")) + warnings_of(study(tight))


@pytest.mark.parametrize("limits", ["own", "relaxed"])
@pytest.mark.parametrize("method", ["central", "literal", "admm"])
def test_peers_take_piecewise_costs_and_each_generator_stays_one_agent(limits, method):
    path = write("case.m", CASE)
    point, nodal = clear(study(path, limits, "bilateral", method=method)), clear(study(path, limits))
    assert point.status == "ok"
    assert -point.runs["welfare"] == pytest.approx(
        dc_opf(path, limits == "own"), rel=2e-3 if method == "admm" else 1e-7
    )
    assert point.agents.agent.tolist() == nodal.agents.agent.tolist()
    np.testing.assert_allclose(point.agents.p, nodal.agents.p, atol=0.2)
    np.testing.assert_allclose(point.agents.surplus, nodal.agents.surplus, rtol=0.01, atol=5)
    assert {*point.trades.seller, *point.trades.buyer} <= set(point.agents.agent)
    assert not point.trades.duplicated(["seller", "buyer"]).any()


def random_curves(seed):
    """The case with curves of round numbers, so that slopes tie and optima lie on breakpoints."""
    random, rows = np.random.default_rng(seed), []
    for first in (-50, 20, -30, 0):
        power = first + np.cumsum([0, *(10 * random.integers(1, 5, 3))])
        cost = np.cumsum([100, *(np.sort(10 * random.integers(1, 6, 3)) * np.diff(power))])
        rows.append(" ".join(map(str, [1, 0, 0, 4, *np.column_stack([power, cost]).ravel()])))
    return write("case.m", f"{CASE.replace('20  4', '20  0')}mpc.gencost = [{';'.join(rows)}];")


@pytest.mark.parametrize("seed", range(8))
def test_ties_and_prices_at_breakpoints_do_not_depend_on_the_method(seed):
    path = random_curves(seed)
    fast, literal = (clear(study(path, design="bilateral", method=method)) for method in ("central", "literal"))
    assert -fast.runs["welfare"] == pytest.approx(dc_opf(path)) == clear(study(path)).runs["cost"]
    np.testing.assert_allclose(fast.agents[["p", "price"]], literal.agents[["p", "price"]], atol=1e-3)


def test_kw_and_mw_agree():
    path = write("case.m", CASE)
    assert clear(study(path), {"units.power": "kW"}).runs["cost"] == pytest.approx(dc_opf(path))


def test_a_shunt_is_bought_for_but_drawn_only_once_in_the_replay():
    path = write("case.m", CASE)
    case = task_of(study(path)).inputs
    shunt = case.agents.name == "shunt@3"
    assert case.agents.p_min[shunt] == -4 and not case.injection(np.where(shunt, -4.0, 0)).real.any()


def test_a_dispatchable_load_keeps_its_power_factor_and_follows_the_load_factor():
    agents = task_of(study(write("case.m", CASE)), {"network.load_factor": 0.5}).inputs.agents
    load = agents.take(agents.name == "gen1@3")
    assert (load.p_min, load.p_max, load.reactive(np.array([-15.0]))) == (-15, 0, pytest.approx(-3))


def test_bounds_the_wrong_way_round_are_refused_where_they_count():
    path = write("case.m", CASE.replace("1  90   25", "1  20   25"))
    assert "gives gen1@2 a lowest power above the highest" in refusal(study(path))
    assert task_of(study(path, "relaxed"))


def random_net(seed):
    """A meshed net with every kind of element that pandapower's OPF treats in a way of its own."""
    random, net = np.random.default_rng(seed), feeder()
    draw, piecewise = random.uniform, seed % 2
    pp.create_line_from_parameters(net, 10, 25, 4, 0.2, 0.12, 250, 0.1)
    net.line["max_loading_percent"], net.trafo["max_loading_percent"] = draw(50, 120, 3), 100.0
    net.load["scaling"], net.ext_grid[["min_p_mw", "max_p_mw"]] = draw(0.5, 1.2), (-draw(0, 3), 20.0)
    pp.create_shunt(net, 11, 0, draw(0, 0.2))
    pp.create_sgen(net, 11, 1, scaling=draw(0, 1), max_p_mw=5, controllable=False)
    pp.create_storage(net, 11, 0.2, 1, controllable=False)
    reactive = {"min_q_mvar": -9, "max_q_mvar": 9, "scaling": draw(0.5, 1)}
    elements = {
        "ext_grid": 0,
        "gen": pp.create_gen(net, 25, 1, min_p_mw=draw(0, 1), max_p_mw=3, controllable=seed % 3 > 0, **reactive),
        "sgen": pp.create_sgen(net, 11, 1, min_p_mw=draw(0, 1), max_p_mw=4, controllable=True, **reactive),
        "load": pp.create_load(net, 25, 1, min_p_mw=draw(0, 1), max_p_mw=2, controllable=True, **reactive),
        "storage": pp.create_storage(net, 10, 0, 5, min_p_mw=-1, max_p_mw=2, controllable=True, **reactive),
    }
    for kind, element in elements.items():
        sign, slope = -1 if kind in ("load", "storage") else 1, draw(10, 60)
        if not piecewise:
            pp.create_poly_cost(net, element, kind, sign * slope, draw(0, 50), cp2_eur_per_mw2=sign * draw(0, 5))
        elif sign < 0:  # pandapower itself takes only one stretch for a consumer
            pp.create_pwl_cost(net, element, kind, [[0, 2, -slope]])
        else:
            pp.create_pwl_cost(net, element, kind, [[-3, 1, slope], [1, 2, slope + 5], [2, 20, slope + 25]])
    return net


def rundcopp_cost(net):
    with quietly():
        pp.rundcopp(net)
    return net.res_cost


@pytest.mark.parametrize("seed", range(6))
def test_own_limits_cost_what_rundcopp_does(seed):
    net = random_net(seed)
    point = clear(study((as_workbook if seed == 1 else as_json)(net)))
    assert point.runs["cost"] == pytest.approx(rundcopp_cost(net), abs=1e-3)
    assert "storage@10" in point.agents.agent.tolist()


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case300"])
def test_test_cases_cost_what_rundcopp_does(name):
    point = clear(study(None) | {"network": {"case": name, "dispatch_limits": "own"}})
    assert point.runs["cost"] == pytest.approx(rundcopp_cost(pandapower_case(name)), rel=1e-6)


def test_connected_slacks_are_dispatched_as_in_rundcopp():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    for bus, price in ((0, 50), (2, 20)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=50), "ext_grid", price)
        pp.create_line_from_parameters(net, bus, 1, 2, 0.2, 0.3, 10, 0.15, max_loading_percent=100)
    pp.create_load(net, 1, 8)
    joined = study(as_json(net))
    assert clear(joined).runs["cost"] == pytest.approx(rundcopp_cost(net), abs=1e-3)
    assert net.res_ext_grid.p_mw.min() > 2  # the cheap one's line is full
    assert "the slack at bus 2 is dispatched as a generator" in warnings_of(joined)
    assert "separate parts with a slack each (bus 0 and 2)" in warnings_of(joined, {"network.open_lines": ["2-1"]})


def test_relaxed_limits_name_all_that_they_drop_of_a_net():
    said = warnings_of(study(as_json(random_net(0)), "relaxed"))
    for words in ("minimum outputs", "fixed outputs", "constant costs", "export", "storage", "max_loading_percent"):
        assert words in said


def test_a_loads_stretches_count_from_no_consumption():
    net = feeder()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0, 20.0
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    load = pp.create_load(net, 11, 1, name="mill", min_p_mw=0, max_p_mw=4, controllable=True)
    pp.create_pwl_cost(net, load, "load", [[0, 1.5, -30], [1.5, 4, -10]])
    point = clear(study(as_json(net)))
    assert point.agents.set_index("agent").p["mill"] == pytest.approx(-1.5)
    assert point.runs["cost"] == pytest.approx(20 * 4.5 - 30 * 1.5)


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_a_curve_passes_through_its_points_and_the_best_response_is_best(seed):
    random = np.random.default_rng(seed)
    power = np.cumsum(random.uniform(0.5, 3, 5)) - 6
    cost = np.cumsum(np.append(random.normal(), np.sort(random.uniform(-5, 30, 4)) * np.diff(power)))
    curve = cost_columns([piecewise_cost(power, cost)])
    assert curve.pop("odd_cost") == ""
    agent = Agents.of(names("a"), np.zeros(1, int), p_min=power[:1], p_max=power[-1:], **curve)
    np.testing.assert_allclose(agent.cost(power[:, None])[:, 0], cost, atol=1e-9)
    at_zero, slope = random.uniform(-10, 20), random.uniform(0.05, 2)
    best = minimize_scalar(
        lambda p: agent.cost(np.array([p]))[0] + (p - at_zero) ** 2 / (2 * slope), bounds=power[[0, -1]]
    )
    assert agent.best_response(np.array([at_zero]), slope)[0] == pytest.approx(best.x, abs=1e-3)


@needs_public_files
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case3012wp", 2_504_535.7),
        ("pglib_opf_case793_goc", 258_800.4),
        ("pglib_opf_case162_ieee_dtc", 101_268.3),
        ("pglib_opf_case240_pserc", 3_270_857.3),
    ],
)
def test_public_cases_cost_what_their_dc_opf_does(name, cost):
    point = clear(study(PUBLIC / "matpower" / f"{name}.m"), {"output.tables": ["runs"]})
    assert point.runs["cost"] == pytest.approx(cost, abs=0.1)


@needs_public_files
def test_the_piecewise_costs_of_rts_gmlc():
    path = write("case.m", (PUBLIC / "matpower" / "case_RTS_GMLC.m").read_text().replace("mpc.dcline", "unread"))
    assert clear(study(path)).runs["cost"] == pytest.approx(dc_opf(path), rel=1e-6)


@needs_public_files
@pytest.mark.parametrize(("name", "losses"), [("case3012wp", 617.70), ("pglib_opf_case793_goc", 702.97)])
def test_public_cases_have_the_ac_losses_that_pypower_finds(name, losses):
    assert base_case(network_in(PUBLIC / "matpower" / f"{name}.m")).losses == pytest.approx(losses, abs=0.01)
