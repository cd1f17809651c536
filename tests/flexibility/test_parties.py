"""The TSO and the consumers, each by itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline

from p2pstudy.markets.flexibility.fast import box_qp
from p2pstudy.markets.flexibility.fast.schedules import Schedules
from p2pstudy.markets.flexibility.fast.tso import Tso, imbalance_cost
from p2pstudy.markets.flexibility.literal import LiteralSchedules, LiteralTso
from p2pstudy.markets.flexibility.model import Generators, Leeway
from p2pstudy.markets.flexibility.stores import PUBLISHED, PriceCurve, Stores, non_schedulable
from tests.flexibility.support import first_window, study
from tests.support import write

SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize("kind", [Tso, LiteralTso])
def test_the_system_price(kind):
    generators = first_window(study())[0].generators
    tso = kind(generators, 10.0, "clarabel")
    found = [tso.dispatch(np.array([demand]), None) for demand in (1.0, 8.0, 12.0, 20.0, 25.0)]
    assert [one.price[0] for one in found] == approx([-8.5, 3.464450, 4.019028, 4.781103, 15.4], abs=1e-5)
    assert generators.cost(found[2].output).sum() == approx(36.216624, abs=1e-5)
    assert tso.dispatch(np.array([6.0, 18.0, 6.0]), None).price == approx([3.08340, 4.62772, 3.08340], abs=1e-4)


@given(SEEDS, st.integers(1, 5), st.integers(1, 4), st.booleans())
def test_any_fleet_is_dispatched_as_the_plain_model_does(seed, count, slots, running):
    rng = np.random.default_rng(seed)
    low = rng.choice([0, 0.5], count)
    a, b, ramp = rng.choice([0, 0.3, 1], count), rng.choice([1.0, 2, 4], count), rng.choice([0.4, 5, np.inf], count)
    own = Generators(np.full(count, "g"), low, low + rng.choice([0.0, 1, 3], count) + (low == 0), a, b, ramp)
    demand, before = rng.uniform(-1, own.p_max.sum() + 1, slots), rng.uniform(low, own.p_max) if running else None
    fast, plain = (kind(own, 10.0, "clarabel").dispatch(demand, before) for kind in (Tso, LiteralTso))
    costs = [own.cost(one.output).sum() + imbalance_cost(own, 10.0, one.imbalance).sum() for one in (fast, plain)]
    assert costs[0] == approx(costs[1], abs=1e-6)
    assert fast.price == approx(plain.price, abs=1e-4)
    assert fast.output.sum(axis=0) + fast.imbalance == approx(demand, abs=1e-8)


@pytest.mark.parametrize("kind", [Tso, LiteralTso])
def test_with_leeway_the_tso_names_the_nearest_price_within_a_jump(kind):
    own = Generators(np.full(2, "g"), np.zeros(2), np.full(2, 3.0), np.zeros(2), np.array([3.0, 5]), np.full(2, np.inf))
    found = kind(own, 10.0, "clarabel").dispatch(np.full(3, 3.0), None, Leeway(np.array([1, 4.2, 9]), 1e-3))
    assert found.price == approx([3, 4.2, 5], abs=1e-4)
    assert found.output.sum(axis=0) + found.imbalance == approx([3] * 3)


def one_consumer(columns, cells, **agents):
    table = write("consumers.csv", f"agent,bus,kind,demand,{columns}\nc,F1.5,schedulable,0.06,{cells}\n")
    return first_window(
        study(agents={"consumers": table, "schedulable": {"disturbance": 0}, **agents}, load_profile=[1] * 3)
    )


@pytest.mark.parametrize("kind", [Schedules, lambda *given: LiteralSchedules(*given, "clarabel")])
def test_a_schedule(kind):
    schedules = kind(*one_consumer("retention,gain,elasticity,set_point,use_min,use_max", "0.6,0.6,0.5,0.6,0.6,1.2"))
    for prices, use in (([3, 5, 4], [1, 0.783333, 0.796667]), ([2, 9, 2], [1.098039, 0.6, 1.038039])):
        assert schedules.answer(np.array([prices], float)).demand[0] / 0.06 == approx(use, abs=1e-5)


def test_a_consumer_who_cares_only_for_the_last_slot_buys_when_it_is_cheap():
    series = write("series.csv", "slot,departure\n0,0\n1,0\n2,1\n")
    market, window = one_consumer("retention,elasticity,comfort_profile", "1,0.1,departure", series=series)
    prices = np.array([[4.0, 1.0, 3.0]])
    fast, plain = Schedules(market, window).answer(prices), LiteralSchedules(market, window, "clarabel").answer(prices)
    assert fast.demand[0, 1] == approx(1.2 * 0.06) and fast.demand[0, 0] < 0.06
    assert fast.state[0, 2] == approx(0.6, abs=0.05)
    assert fast.demand == approx(plain.demand, abs=1e-6)


def test_the_papers_own_dynamics_pin_consumers_at_their_least_use():
    def pinned(balanced):
        chosen = study(agents={"schedulable": {"balanced": balanced}, "schedulable_share": 1}, flexible_buses=20)
        market, window = first_window(chosen)
        schedules = Schedules(market, window)
        use = schedules.answer(np.full((40, 3), 4.0)).demand / schedules.baseline
        return (use < market.schedulable.use_min[:, None] + 1e-9).mean()

    assert pinned(False) > 0.85 and pinned(True) < 0.3


@given(SEEDS, st.booleans())
def test_batched_schedules_are_the_plain_ones(seed, balanced):
    agents = {"schedulable_share": 1, "schedulable": {"balanced": balanced}}
    market, window = first_window(study(agents=agents, flexible_buses=1) | {"seed": seed})
    prices = np.random.default_rng(seed).uniform(-10, 30, (2, 3))
    fast, plain = Schedules(market, window).answer(prices), LiteralSchedules(market, window, "clarabel").answer(prices)
    for name in ("demand", "discomfort", "state"):
        assert getattr(fast, name) == approx(getattr(plain, name), abs=1e-4)


@pytest.mark.parametrize("rounds", [1, box_qp.MOST_ROUNDS])
@given(seed=SEEDS)
def test_box_programs_meet_their_optimality_conditions(seed, rounds):
    rng = np.random.default_rng(seed)
    root, slope, low = rng.normal(size=(8, 6, 6)), 3 * rng.normal(size=(8, 6)), -rng.random((8, 6))
    hessian, high = root @ root.mT + 0.01 * np.eye(6), low + rng.choice([0, 1, 2], (8, 6))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(box_qp, "MOST_ROUNDS", rounds)
        x = box_qp.solve_boxes(hessian, slope, low, high, np.zeros((8, 6)))
    assert np.clip(x - (hessian @ x[:, :, None])[:, :, 0] - slope, low, high) == approx(x, abs=1e-8)


def store(name="water_tower"):
    one = np.ones(1)
    return non_schedulable([PUBLISHED[name]], capacity=one, price_low=0 * one, price_high=10 * one, state=one / 2)


def test_the_water_tower():
    own, prices = store(), np.array([[2.0, 2, 6, 6, 4, 0, 10]])
    stores, curve = Stores(own, 6), PriceCurve(own)
    g = [1, 0.7503, 0.0062, -0.3392, -0.7759, -0.9342, -1]
    assert curve(np.array([[0, 0.2, 0.4, 0.5, 0.6, 0.8, 1]]))[0] == approx(g, abs=1e-3)
    assert stores.state_response(2 * np.array([0.1, 0.5, 0.9]) - 1) * 2 / 2.1 == approx(
        [0.4486, -0.0616, -0.4777], abs=1e-3
    )
    demand = stores.answer(prices, np.full((1, 7), 0.4), own.state).demand[0]
    assert demand == approx([0.7417, 0.6807, 0.0794, 0.1011, 0.3781, 0.8298, 0.0612], abs=1e-3)


@pytest.mark.parametrize("name", PUBLISHED)
def test_each_published_function_follows_its_splines_and_its_differential_equation(name):
    function, own, scaled = PUBLISHED[name], store(name), np.linspace(0, 1, 41)
    steps = np.cumsum([0, 0, *function.price_weights]) / sum(function.price_weights)
    g = BSpline([0, 0, 0, *function.knots, 1, 1, 1], 1 - 2 * steps, 2)
    assert PriceCurve(own)(scaled[None])[0] == approx(g(scaled), abs=1e-12)
    assert g(PriceCurve(own).zero()) == approx(0, abs=1e-9)

    def drift(_, state, price):
        y, (a1, a2, a3, a4) = 2 * state[0] - 1, function.state_curve
        wish = np.tanh(function.steepness * ((-y + a1 * (1 - y**2)) * (a2 + a3 * y**2 + a4 * y**6) + g(price / 10)) / 2)
        return wish * (0.6 if wish > 0 else 0.4) / function.hours

    states, prices = [0.5], [0.5, 6.0, 1.0]
    for price in prices:
        states.append(solve_ivp(drift, (0, 1), states[-1:], args=(price,), rtol=1e-8).y[0, -1])
    found = Stores(own, 600).answer(np.array([prices]), np.full((1, 3), 0.4), own.state)
    assert found.demand[0] == approx(0.4 + function.hours * np.diff(states), abs=1e-3)


@given(SEEDS, st.sampled_from(list(PUBLISHED)))
def test_a_store_stays_within_its_capacity_and_buys_less_when_dearer(seed, name):
    rng, stores = np.random.default_rng(seed), Stores(store(name), 6)
    prices, baseline, state = rng.uniform(-5, 15, (1, 5)), rng.random((1, 5)), rng.random(1)
    found = stores.answer(prices, baseline, state)
    assert found.demand.min() >= 0 and found.demand.max() <= 1 and found.state.min() >= 0 and found.state.max() <= 1
    assert stores.answer(prices + 1, baseline, state).demand[0, 0] <= found.demand[0, 0] + 1e-12
