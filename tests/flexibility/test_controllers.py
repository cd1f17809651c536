"""A consumer of the user's own, from Python."""

import re
import threading

import numpy as np
import pytest
from pytest import approx

import p2pstudy
from p2pstudy.markets.flexibility import Consumer
from tests.flexibility.support import study
from tests.support import ROOT, clear, refusal, write


class Linear:
    def __init__(self, most=0.1, slope=0.01):
        self.most, self.slope = most, slope

    def respond(self, slot, prices):
        return self.most - self.slope * prices


def joined(consumer, **market):
    return study(agents={"controllers": [{"agent": "mine", "bus": "F1.17", "consumer": consumer}]}, **market)


def test_the_example_in_the_docs_runs():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/markets/flexibility.md").read_text(), re.DOTALL)
    scope = {"__name__": "example"}
    exec(code, scope)
    own = scope["results"].agents.query("agent == 'depot'")
    assert scope["results"].runs.status.tolist() == ["ok"]
    assert own.p.sum() == approx(-2.0) and own.p.std() > 0.01
    assert scope["depot"].owed == 2.0  # the point had a copy


def test_it_is_cleared_at_the_price_of_its_bus():
    point = clear(joined(Linear(), flexible_buses=2, tolerance=1e-7))
    own = point.agents.query("agent == 'mine'")
    assert isinstance(Linear(), Consumer) and point.status == "ok"
    assert own.price.tolist() == approx(point.buses.query("bus == 'F1.17'").demand_price.tolist(), abs=1e-6)
    assert own.p.tolist() == approx((0.01 * own.price - 0.1).tolist())
    assert own.baseline.tolist() == approx([-0.06] * 3)


def test_prices_that_overshoot_into_a_collapse_are_taken_back():
    greedy = Linear(1.0, 0.1)  # without bounds, at the weakest bus
    assert clear(joined(greedy)).status == "ok"
    point = clear(joined(greedy, price_update="direct"))
    assert point.status == "not_converged" and "the prices overshot: feeder F1 cannot carry" in point.message


def test_it_is_spoken_to_in_the_studys_units():
    def cost(unit, k):
        agents = {"generators": write("generators.csv", f"agent,p_max,a,b\ng,{9 * k},{0.5 / k**2},{3 / k}\n")}
        chosen = joined(Linear(0.1 * k, 0.01 * k**2), tolerance=None, start_price=None) | {"units": {"power": unit}}
        return clear(chosen, {"agents": agents}).runs["cost"]

    assert cost("kW", 1000) == approx(cost("MW", 1))


def test_it_travels_to_workers_and_no_stored_result_is_reused(monkeypatch):
    class Local:
        def respond(self, slot, prices):
            return np.full(len(prices), 0.25)

    chosen = joined(Local()) | {"sweep": {"seed": [0, 1]}, "time_limit": 100}
    assert p2pstudy.run(chosen, "far", jobs=1, figures=False).agents.query("agent == 'mine'").p.tolist() == [-0.25] * 6
    chosen = joined(Linear())
    p2pstudy.run(chosen, "out", figures=False)
    monkeypatch.setattr(Linear, "respond", lambda self, slot, prices: 0 * prices)
    assert not p2pstudy.run(chosen, "out", figures=False).agents.query("agent == 'mine'").p.any()


@pytest.mark.parametrize(
    ("consumer", "words"),
    [
        (Linear(np.nan), "must give 3 finite numbers"),
        (Linear(np.ones((2, 1))), "one per price"),
        (Linear("x"), "Error"),
    ],
)
def test_a_faulty_one_costs_its_point_and_is_named(consumer, words):
    point = clear(joined(consumer))
    assert point.status == "error" and "controller mine failed in slot 0" in point.message and words in point.message


def test_what_cannot_join_is_refused():
    assert "agents.controllers.0.consumer cannot be pickled" in refusal(joined(Linear(threading.Lock())))
    assert "write it as F1.17" in refusal(joined(Linear()), {"agents.controllers.0.bus": 17})
    assert "have no cost to minimise" in refusal(joined(Linear(), method="central"))
