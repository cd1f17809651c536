from itertools import permutations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.ac import ac_model
from p2pstudy.grid.balanced.build import load_network
from p2pstudy.grid.connect import connect
from p2pstudy.grid.settings import NetworkSettings
from p2pstudy.study.plan import Plan
from tests.oracles import case, end_powers, runpp
from tests.random_markets import random_agents, saved, table
from tests.support import clear, refusal, write

CAUSAL = {"scheme": "causal"}
seeds = st.integers(0, 10**6)


def feeder(**market):
    return {"extends": "loss_charges", "market": market}


def on_cigre(seed, linear=0.0, prosumers=0.0, **market):
    """Another feeder, in MW, with transformers and its own loads."""
    random = np.random.default_rng(seed)
    agents = random_agents(random, [f"Bus {bus}" for bus in range(1, 15)], 10, prosumers, linear)
    agents = agents.assign(p_min=agents["p_min"] / 10, p_max=agents["p_max"] / 10, a=agents["a"] * 10)
    return {
        "network": {"case": "cigre_mv", "load_factor": 0.5, "voltage_limits": [0.96, 1.04]},
        "agents": {"file": saved(agents), "power_factor": 0.98},
        "market": {"design": "bilateral", **market},
    }


@pytest.mark.parametrize(
    ("meshed", "shunt", "shares"),
    [
        (False, 0, [0.124677, -0.293695, 1.564528, 0.013444]),
        (True, 0, [0.124213, -0.049081, 0.764781, -0.077789]),
        (True, 400, None),
    ],
)
def test_shapley_shares_by_enumeration(meshed, shunt, shares):
    lines = np.array(
        [(0, 1, 0.5, 0.3), (1, 2, 0.8, 0.5), (2, 3, 1, 0.7), (1, 4, 0.6, 0.4), (3, 4, 1, 1.5)][: 4 + meshed]
    )
    table("grid/buses.csv", bus=range(5), kv=12.66)
    ends = {"from_bus": lines[:, 0].astype(int), "to_bus": lines[:, 1].astype(int)}
    table("grid/lines.csv", **ends, r_ohm=lines[:, 2], x_ohm=lines[:, 3], b_us=shunt)
    grid = load_network(NetworkSettings(file="grid"), Units(power="kW")).grid
    model, power = ac_model(grid), np.array([0, -200 - 60j, 300, -400 - 100j, 150])
    idle, state = model.solve(0 * power), model.solve(power)
    current = np.conj(power / grid.base_power / state.voltage)[1:]
    impedance = np.linalg.inv(model.admittance.toarray()[1:, 1:])

    def loss(players):
        return model.state(idle.voltage + np.append(0, impedance @ (current * np.isin(range(4), players)))).losses

    expected = np.zeros(4)
    for order in permutations(range(4)):
        for place, player in enumerate(order):
            expected[player] += (loss(order[: place + 1]) - loss(order[:place])) / 24
    p = power.real[1:]
    ac = connect(grid, np.arange(1, 5))
    ours = p * ac.shapley_rates(ac.solve(0 * power[None, 1:]), ac.solve(power[None, 1:]), power.imag[1:] / p)[0]
    assert_allclose(ours, expected, atol=1e-9)
    assert_allclose(ours, shares or expected, atol=1e-6)


@given(
    seeds, st.sampled_from(["equal", "incremental", "shapley"]), st.sampled_from([0, 0.3]), st.sampled_from([0, 0.4])
)
def test_three_charges_collect_exactly_the_cost_of_the_added_losses(seed, policy, linear, prosumers):
    point = clear(on_cigre(seed, linear, prosumers, loss_charge={"policy": policy, "price": 50}))
    assert point.status == "ok", point.message
    net, grid = case("cigre_mv"), point.inputs.grid
    net.load["scaling"] = 0.5
    losses = []
    for share in (0, 1):
        runpp(net, grid, share * (point.inputs.injection(point.agents["p"].to_numpy()) - point.inputs.background))
        losses.append(end_powers(net).real.sum())
    assert point.runs["loss_revenue"] == pytest.approx(50 * (losses[1] - losses[0]), abs=1e-3)
    assert point.runs["loss_cost"] == pytest.approx(point.runs["loss_revenue"], abs=1e-3)


@pytest.mark.parametrize("limits", [False, True])
def test_the_marginal_charge_reaches_the_branch_flow_optimum(limits):
    point = clear(feeder(loss_charge={"policy": "marginal"}, violation_charge=CAUSAL if limits else {}))
    agents, lines = point.inputs.agents, point.inputs.grid.branches
    sellers, buyers = agents.p_max > 0, agents.p_min < 0
    bought, r, x = cp.Variable((7, 17), nonneg=True), lines.r / 100, lines.x / 100  # MW, and per unit on 1 MVA
    p = cp.hstack([cp.sum(bought, axis=1), -cp.sum(bought, axis=0)])
    flow, reactive, current, v = cp.Variable(32), cp.Variable(32), cp.Variable(32), cp.Variable(33)
    onward, at_end, start = (
        1.0 * (lines.to_bus[:, None] == lines.from_bus),
        lines.to_bus[:, None] == agents.bus,
        v[lines.from_bus],
    )
    arriving = flow - cp.multiply(r, current), reactive - cp.multiply(x, current)
    constraints = [
        p >= agents.p_min / 1000,
        p <= agents.p_max / 1000,
        arriving[0] + 1.0 * at_end @ p == onward @ flow,
        arriving[1] == onward @ reactive,
        v[0] == 1,
        v[lines.to_bus]
        == start - 2 * (cp.multiply(r, flow) + cp.multiply(x, reactive)) + cp.multiply(r**2 + x**2, current),
        cp.SOC(current + start, cp.vstack([2 * flow, 2 * reactive, current - start])),
    ]
    utility = cp.sum(bought @ agents.b[buyers]) - 500 * cp.sum(cp.square(bought) @ agents.a[buyers])
    cost = 500 * agents.a[sellers] @ cp.square(p[:7]) + agents.b[sellers] @ p[:7]
    if limits:  # the cone could burn power to lower a voltage, so this only bounds the optimum from above
        constraints += [
            v >= 0.95**2,
            v <= 1.01**2,
            *(cp.norm(cp.vstack(end), axis=0) <= 1 for end in ((flow, reactive), arriving)),
        ]
    best = 1000 * cp.Problem(cp.Maximize(utility - cost - 10 * r @ current), constraints).solve("CLARABEL")
    assert point.runs["net_welfare"] == pytest.approx(best, abs=0.01)


@given(
    seeds,
    st.sampled_from([["voltage"], ["lines"], ["voltage", "lines"]]),
    st.sampled_from([0, 0.3]),
    st.sampled_from([0, 0.4]),
)
def test_runpp_finds_no_limit_broken_under_causal_charges(seed, limits, linear, prosumers):
    charges = {
        "violation_charge": CAUSAL | {"limits": limits},
        "loss_charge": {"policy": "marginal", "price": 50 * (seed % 2)},
    }
    point = clear(on_cigre(seed, linear, prosumers, fees={"policy": "distance", "rate": 0.2 * (seed % 3)}, **charges))
    assert point.status == "ok", point.message
    net, grid = case("cigre_mv"), point.inputs.grid
    net.load["scaling"] = 0.5
    voltage = np.abs(runpp(net, grid, point.inputs.injection(point.agents["p"].to_numpy()) - point.inputs.background))
    if "voltage" in limits:
        assert voltage.min() > 0.96 - 1e-6 and voltage.max() < 1.04 + 1e-6
    if "lines" in limits:
        assert (np.abs(end_powers(net)) < np.tile(grid.branches.rating, 2) + 1e-5).all()


@settings(max_examples=settings().max_examples // 5)
@given(seeds, st.sampled_from(["per_trade", "total"]), st.sampled_from(["equal", "incremental", "shapley", "marginal"]))
def test_dual_ascent_agrees_with_central_on_another_feeder(seed, utility, policy):
    study = on_cigre(seed, utility=utility, violation_charge=CAUSAL, loss_charge={"policy": policy, "price": 50})
    central, negotiated = clear(study), clear(study, {"market.method": "dual_ascent"})
    assume(central.runs["volume"] > 0)
    assert negotiated.status == "ok", negotiated.message
    assert_allclose(negotiated.agents["p"], central.agents["p"], atol=1e-3)


def test_literal_agrees_with_central_under_every_charge():
    study = feeder(fees={"policy": "distance", "rate": 0.1}, loss_charge={"policy": "shapley"}, violation_charge=CAUSAL)
    central, literal = clear(study), clear(study, {"market.method": "literal"})
    assert min(central.runs[f"{kind}_revenue"] for kind in ("fee", "loss", "violation")) > 100
    assert_allclose(central.agents[["p", "price"]], literal.agents[["p", "price"]], atol=2e-3)


def test_a_unique_fee_of_two_lowers_the_fixed_charge_by_one():
    fixed = {"scheme": "fixed", "limits": ["voltage"]}
    without, with_fee = (
        clear(feeder(violation_charge=fixed, fees={"policy": "unique", "rate": rate})) for rate in (0, 2)
    )
    assert without.runs["fixed_charge"] == pytest.approx(3.222674, abs=1e-5)
    assert with_fee.runs["fixed_charge"] == pytest.approx(2.222674, abs=1e-5)


def test_the_fixed_charge_is_zero_where_nothing_is_violated():
    point = clear(feeder(violation_charge={"scheme": "fixed", "limits": ["lines"]}), {"network.line_rating": 5000})
    assert point.runs["fixed_charge"] == 0


@pytest.mark.parametrize("market", [{"scheme": "fixed"}, CAUSAL])
@pytest.mark.parametrize("method", ["central", "dual_ascent"])
def test_a_limit_that_no_charge_can_keep_is_named(market, method):
    point = clear(feeder(violation_charge=market | {"limits": ["lines"]}, method=method), {"network.line_rating": 150})
    assert point.status == "infeasible"
    assert "kVA over its rating" in point.message and "line 5-6 " in point.message


def test_a_background_that_breaks_a_limit_is_named():
    agents = pd.DataFrame(
        {"agent": ["s", "b"], "bus": [1, 2], "p_min": [0, -10], "p_max": [10, 0], "a": 1, "b": [1, 9]}
    )
    study = feeder(violation_charge=CAUSAL | {"limits": ["voltage"]}) | {"agents": {"file": saved(agents)}}
    overrides = {"network.injections": "background"}
    said = "with no trades at all, the grid has bus 17 0.0369 pu below its lower voltage limit"
    point = clear(study, overrides)
    assert point.status == "infeasible" and said in point.message
    assert any(said in warning for warning in Plan(study, overrides).input_log.warnings)


def test_limits_that_the_grid_lacks_are_refused():
    assert "set network.line_rating" in refusal(feeder(violation_charge=CAUSAL), {"network.line_rating": None})


def test_no_policy_that_keeps_the_limits_beats_the_optimum():
    plan = Plan("compare_policies")
    runs = pd.DataFrame(
        {plan.label(run).scenario: clear("compare_policies", run=run).runs for run in range(len(plan))}
    ).T
    keeping = runs[runs["ac_violations"] == 0]
    assert len(keeping) >= 5
    assert keeping["net_welfare"].astype(float).idxmax() == "optimum"


@given(seeds)
def test_the_fixed_charge_keeps_the_limits_though_linear_costs_make_volumes_jump(seed):
    point = clear(on_cigre(seed, linear=1, violation_charge={"scheme": "fixed"}))
    assert (point.status, point.runs["ac_violations"]) == ("ok", 0)


def village(agents, scheme, **market):
    """Two branches off one line, of which the load at b2 overloads its own."""
    write("grid/buses.csv", "bus,kv\nS,11\nb1,11\nb2,11\nb3,11\n")
    write("grid/lines.csv", "from_bus,to_bus,r_ohm,x_ohm,rating_mva\nS,b1,.5,.4,5\nb1,b2,1,.6,2\nb1,b3,1,.6,1\n")
    write("grid/loads.csv", "bus,p_mw,q_mvar\nb2,2.3,0\n")
    return {
        "units": {"power": "kW"},
        "network": {"file": "grid"},
        "agents": {"file": str(write("agents.csv", f"agent,bus,p_min,p_max,a,b\n{agents}"))},
        "market": {"design": "bilateral", "violation_charge": {"scheme": scheme, "limits": ["lines"]}, **market},
    }


@pytest.mark.parametrize("bid", [0.1, 3, 300])
def test_the_fixed_charge_finds_a_narrow_range_between_too_much_trade_and_too_little(bid):
    study = village(f"chp,b2,0,3000,1e-5,.05\nfactory,b3,-3000,0,1e-5,.12\nclinic,b1,-20,0,1e-4,{bid}\n", "fixed")
    point = clear(study)
    assert point.runs["fixed_charge"] == pytest.approx(0.025, abs=2e-4)
    assert point.runs["ac_max_loading"] == pytest.approx(1)


def test_peers_with_linear_costs_settle_at_a_limit():
    agents = "grid,S,0,1e6,0,.25\nexport,S,-1e6,0,0,.05\npv,b3,0,2500,0,0\nhome,b2,-1500,-500,2e-4,.5\n"
    study = village(f"{agents}battery,b1,-300,300,5e-4,.15\n", "causal", max_iterations=2000)
    central, found = (clear(study, {"network.injections": "none", "market.method": one}) for one in ("central", "admm"))
    assert found.status == "ok" and found.runs["welfare"] == pytest.approx(central.runs["welfare"], rel=1e-5)


@pytest.mark.parametrize("name", ["case300", "case89pegase"])
def test_charges_settle_where_clearings_overshoot_or_cycle(name):
    market = {"design": "bilateral", "loss_charge": {"policy": "marginal", "price": 40}}
    study = {"network": {"case": name}, "market": market}
    charged, other = (clear(study, {"market.loss_charge.policy": policy}) for policy in ("marginal", "incremental"))
    assert charged.runs["net_welfare"] > other.runs["net_welfare"]


def test_an_estimate_of_what_is_broken_is_called_one():
    market = {"design": "bilateral", "violation_charge": CAUSAL | {"estimator": "linear"}}
    assert (
        "as the estimator linear sees them" in clear({"network": {"case": "case24_ieee_rts"}, "market": market}).message
    )


def test_a_set_point_outside_the_limits_is_warned_of():
    study = {"network": {"case": "case39"}, "market": {"design": "bilateral", "violation_charge": CAUSAL}}
    assert any("generators hold bus 36 outside" in warning for warning in Plan(study).input_log.warnings)


def test_an_agent_with_no_partner_is_warned_of():
    study = village("s,b1,0,9,1,1\nb,b2,-9,0,1,5\nlost,b3,-9,0,1,5\n", "none")
    partners = {"agents.partners": str(write("pairs.csv", "agent,partner\ns,b\n"))}
    assert list(Plan(study, partners).input_log.warnings) == ["agents.partners gives lost nobody to trade with"]
