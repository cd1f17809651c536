"""The DSOs' fast path against published values, finite differences, the cone program and pandapower."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from p2pstudy.grid.readers.cases import pandapower_case, quietly
from p2pstudy.markets.flexibility.fast import dso
from p2pstudy.markets.flexibility.fast.branch_flow import BranchFlow
from p2pstudy.markets.flexibility.fast.dso import Dsos
from p2pstudy.markets.flexibility.literal import LiteralDsos
from tests.flexibility.support import clearing, first_window, stress_task, study
from tests.support import clear, write

BOTH = pytest.mark.parametrize("operators", [Dsos, LiteralDsos])
ONE_SLOT = {"load_profile": [1.0], "renewable_profile": [1.0]}


def operate(operators, market, window, price=4.0, p=None, q=None):
    p, q = window.fixed_p if p is None else p, window.fixed_q if q is None else q
    return operators(market, window, "clarabel").operate(p, q, np.full(window.width, price))


def objective(market, window, price, p, q):
    found, equations = operate(Dsos, market, window, price, p, q), BranchFlow(market.feeders.tree, market.terms, 1)
    net = p - market.renewables_at @ (window.available * (1 - found.curtailed))
    penalty = sum(equations.penalties(equations.excess(net, q, found.flows, window.may_reverse)))
    curtailment = market.renewables.curtailment_cost @ found.curtailed**2
    return (price * net.sum() + max(price, 0.1) * equations.losses(found.flows) + curtailment + penalty).item()


def assert_prices_are_derivatives(market, window, price, buses):
    found, p, q = operate(Dsos, market, window, price), window.fixed_p, window.fixed_q
    for bus in buses:
        step = 1e-5 * (np.arange(len(p)) == bus)[:, None]
        for given_price, (by_p, by_q) in ((found.price, (step, 0)), (found.reactive_price, (0, step))):
            up, down = (objective(market, window, price, p + sign * by_p, q + sign * by_q) for sign in (1, -1))
            assert given_price[bus, 0] == approx((up - down) / 2e-5, rel=1e-4, abs=1e-4)


def assert_alike(fast, plain):
    assert fast.price == approx(plain.price, abs=1e-3)
    assert fast.reactive_price == approx(plain.reactive_price, abs=1e-3)
    assert fast.flows.p == approx(plain.flows.p, abs=1e-5)


@pytest.fixture
def no_cone_program(monkeypatch):
    sweep = Dsos._sweep_and_curtail

    def exactly(*given):
        operation, exact = sweep(*given)
        assert exact.all(), "the fast path fell back"
        return operation, exact

    monkeypatch.setattr(Dsos, "_sweep_and_curtail", exactly)


@BOTH
def test_the_nominal_feeder_has_its_published_import_and_voltage(operators):
    flows = operate(operators, *first_window(study(**ONE_SLOT))).flows
    assert (flows.p[0, 0], np.sqrt(flows.voltage.min())) == approx((3.917677, 0.913090), abs=1e-5)


@BOTH
@pytest.mark.parametrize(
    ("v_min", "expected", "within"),
    [(0.9, {17: 4.741144, 29: 5.640266, 32: 4.779221}, 1e-4), (0.93, {17: 34.0849, 29: 39.6275}, 1e-3)],
)
def test_nodal_prices(operators, v_min, expected, within):
    market, window = first_window(study({"case": "case33bw", "voltage_limits": [v_min, 1.1]}, **ONE_SLOT))
    found = operate(operators, market, window)
    price = found.price[:, 0] + market.feeders.reactive_ratio * found.reactive_price[:, 0]
    assert price[list(expected)] == approx(list(expected.values()), abs=within)
    assert_prices_are_derivatives(market, window, 4.0, expected)


def test_the_penalty_for_low_voltage_is_reported():
    point = clear(study({"case": "case33bw", "voltage_limits": [0.93, 1.1]}, **ONE_SLOT))
    assert point.runs["penalties"] == point.runs["voltage_penalty"] == approx(2.96339, abs=1e-5)
    assert point.status == "ok" and point.runs["ac_violations"] > 0


@pytest.mark.parametrize("scenario", ["default", "low_voltage", "line", "high_voltage", "surplus"])
def test_the_fast_path_is_the_cone_optimum_under_stress(scenario, no_cone_program):
    task = stress_task(scenario, {"market.max_iterations": 12})
    market, found = task.inputs, clearing(task, slot=4)
    window, plan = found.window, found.plan
    question = *market.demands(window, plan.answer.demand), plan.dispatch.price
    fast, plain = (operators(market, window, "clarabel").operate(*question) for operators in (Dsos, LiteralDsos))
    assert_alike(fast, plain)
    assert fast.curtailed.any() == (scenario in ("high_voltage", "surplus"))
    assert BranchFlow(market.feeders.tree, market.terms, window.width).cone_gap(plain.flows).sum(axis=0).max() < 1e-5


TRAPS = {
    "forward flow": ({"renewable_factor": 1}, 4.0),
    "reverse flow": ({"renewable_factor": 5, "voltage_limits": [0.9, 1.5]}, 4.0),
    "upper voltage": ({"renewable_factor": 8, "voltage_limits": [0.9, 1.03]}, 4.0),
    "reverse current": ({"renewable_factor": 10, "voltage_limits": [0.9, 1.5], "line_rating": 3.0}, 4.0),
    "negative price": ({"renewable_factor": 4}, -0.5),
}


@pytest.mark.parametrize("trap", TRAPS)
def test_the_relaxation_is_tight_where_pricing_the_import_is_not_enough(trap, no_cone_program):
    feeder, price = TRAPS[trap]
    chosen = study({"case": "case33bw", **feeder}, load_profile=[0.5], renewable_profile=[1.0], renewable_buses=10)
    market, window = first_window(chosen)
    plain, tree = operate(LiteralDsos, market, window, price), market.feeders.tree
    assert BranchFlow(tree, market.terms, 1).cone_gap(plain.flows).sum() < 1e-5
    assert (np.sqrt(plain.flows.voltage[:, 0]) <= tree.v_max + 1e-3).all()
    assert (np.sqrt(np.abs(plain.flows.current[:, 0])) <= tree.rated_current).all()
    assert (plain.curtailed.max() > 0.01) == (trap not in ("forward flow", "reverse flow"))
    assert_alike(operate(Dsos, market, window, price), plain)
    assert_prices_are_derivatives(market, window, price, [5, 17, 29])


def test_a_slot_that_fails_the_test_goes_to_the_cone_program(monkeypatch):
    feeder = {"case": "case33bw", "renewable_factor": 8, "voltage_limits": [0.9, 1.03], "copies": 2}
    market, window = first_window(study(feeder, renewable_buses=10, renewable_profile=[1.0, 0.0, 0.9]))
    expected, asked, solve = operate(Dsos, market, window), [], LiteralDsos.operate_some
    monkeypatch.setattr(dso, "MOST_STEPS", 0)
    monkeypatch.setattr(LiteralDsos, "operate_some", lambda *given: (asked.append(given[4]), solve(*given)))
    assert_alike(operate(Dsos, market, window), expected)
    assert asked[0][:, 0].any() and not asked[0][:, 1].any()


@pytest.mark.parametrize("case", ["cigre_mv", "cigre_lv", "mv_oberrhein"])
def test_taps_shunts_and_several_slacks_are_modelled(case, no_cone_program):
    import pandapower

    net = pandapower_case(case)
    with quietly():
        pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
    point = clear(study({"case": case}, **ONE_SLOT))
    assert point.status == "ok"
    assert point.slots.net_demand[0] == approx(net.res_ext_grid.p_mw.sum(), abs=1e-7)
    assert np.sort(point.buses.v)[[0, -1]] == approx([net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max()], abs=1e-8)
    market, window = first_window(study({"case": case, "voltage_limits": [0.97, 1.02]}, renewable_buses=4, **ONE_SLOT))
    assert_alike(operate(Dsos, market, window), operate(LiteralDsos, market, window))
    assert_prices_are_derivatives(market, window, 4.0, [0, 9, 14])


def test_a_transformer_may_be_fed_from_either_side():
    from p2pstudy.grid.balanced.ac import ac_model
    from p2pstudy.grid.balanced.radial import tree_of

    market, _ = first_window(study({"case": "mv_oberrhein"}))
    grid, tree = market.feeders.grid, market.feeders.tree
    slack = ~tree.head & tree.head[tree.parent]  # the low sides of its tapped transformers
    grid = grid.but(buses=grid.buses.but(slack=slack, v_set=np.where(slack, 1.02, np.nan)))
    tree, demand = tree_of(grid), np.where(market.feeders.tree.head, 5 + 2j, 0.01)[:, None]
    flows, _ = BranchFlow(tree, market.terms, 1).sweep(demand.real, demand.imag)
    expected = ac_model(grid).solve(-demand[:, 0]).voltage
    assert tree.phasors(flows.p + 1j * flows.q, flows.voltage)[:, 0] == approx(expected, abs=1e-9)


@given(st.integers(0, 10**6), st.integers(2, 9), st.floats(-3, 8))
def test_any_small_tree_clears_as_its_cone_program_does(seed, size, price):
    rng = np.random.default_rng(seed)
    ends = [rng.permutation([rng.integers(bus), bus]) for bus in range(1, size)]
    lines = [f"{a},{b},{rng.uniform(0.2, 2)},{rng.uniform(0.2, 2)},{rng.uniform(0, 99)},2" for a, b in ends]
    write("tree/buses.csv", "bus,kv,v_min,v_max\n" + "".join(f"{bus},11,0.98,1.01\n" for bus in range(size)))
    write("tree/lines.csv", "from_bus,to_bus,r_ohm,x_ohm,b_us,rating_mva\n" + "\n".join(lines))
    write("tree/loads.csv", "bus,p_mw,q_mvar\n" + "".join(f"{n},{rng.uniform(0.05, 0.4)},0.05\n" for n in range(size)))
    market, window = first_window(study({"file": "tree", "renewable_factor": 6}, renewable_buses=2) | {"seed": seed})
    assert_alike(operate(Dsos, market, window, price), operate(LiteralDsos, market, window, price))


@pytest.mark.parametrize("method", ["iterative", "literal", "central"])
def test_a_feeder_that_collapses_is_infeasible_and_says_by_how_much(method):
    point = clear(study({"case": "case33bw", "load_factor": 4}, method=method))
    assert point.status == "infeasible"
    assert "feeder F1 cannot carry its demand of 14.86 MW in slot 1" in point.message
    less = float(point.message.split("with ")[1].split()[0])
    assert 4 * (1 - less / 100) == approx(3.62, abs=0.02)  # the feeder's well-known loadability
