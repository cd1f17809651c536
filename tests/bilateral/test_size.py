"""Large markets, whose agents trade in crowds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from p2pstudy.agents.routes import Crowds, least_squares_routes
from p2pstudy.agents.trades import Trades, least_squares_trades
from p2pstudy.markets.bilateral import ties
from tests.bilateral.test_fees import matrix, random_study
from tests.bilateral.test_verdicts import fault
from tests.support import clear, refusal

seeds = st.integers(0, 10**6)
NO_TRADES = {"output.tables": ["agents"]}


@given(seeds, st.integers(0, 5), st.booleans())
def test_routes_give_the_trades_of_their_pairs(seed, decades, resale):
    random = np.random.default_rng(seed)
    crowd = np.append(np.arange(6), random.integers(0, 6, 30))
    start, end = np.nonzero(np.triu(np.ones((6, 6)), 1) if resale else np.outer(np.arange(6) < 3, np.arange(6) >= 3))
    pairs = Crowds(crowd, start, end).only(random.random(len(start)) < 0.7).by_pair()
    volume = random.random(len(pairs.start)) * 10.0 ** random.uniform(-decades, 0, len(crowd))[pairs.start]
    net = Trades(pairs.start, pairs.end, volume).net(len(crowd))
    crowd = np.unique(2 * crowd + (net > 0), return_inverse=True)[1]
    crowds = Crowds(crowd, *np.unique([crowd[pairs.start], crowd[pairs.end]], axis=1))

    pairs, routes = crowds.by_pair(), least_squares_routes(net, crowds, 0.0)
    expected, found, trades = np.zeros((36, 36)), np.zeros((36, 36)), routes.trades()
    expected[pairs.start, pairs.end] = least_squares_trades(net, pairs.start, pairs.end)
    found[trades.seller, trades.buyer] = trades.volume
    assert_allclose(found, expected, atol=1e-5 * np.abs(net).max())
    assert_allclose(routes.sales.by_agent(36), found.sum(axis=1), atol=1e-9)
    assert_allclose(routes.purchases.by_agent(36), found.sum(axis=0), atol=1e-9)


@pytest.mark.parametrize("seed", [seed for seed in range(45) if seed % 3])  # the others have partners
def test_crowds_give_the_results_of_pairs(seed, monkeypatch):
    study = random_study(seed, count=40, buses=5)
    by_pair = clear(study)
    monkeypatch.setattr(ties, "BY_PAIR_UP_TO", 0)
    in_crowds = clear(study)
    assert (by_pair.status, in_crowds.status) == ("ok", "ok")
    assert_allclose(matrix(in_crowds), matrix(by_pair), atol=1e-4)
    columns = ["p", "price", "fee", "energy_payment", "surplus"]
    assert_allclose(in_crowds.agents[columns], by_pair.agents[columns], atol=1e-2)
    for column in ("interzone_volume", "mean_price", "traded_volume"):
        assert in_crowds.runs[column] == pytest.approx(by_pair.runs[column], abs=1e-3)

    monkeypatch.setattr(ties, "EXACT_TIES_UP_TO", 0)
    roughly_untied = clear(study)
    assert roughly_untied.status == "ok"
    for column in ("peer_surplus", "traded_volume"):
        assert roughly_untied.runs[column] == pytest.approx(by_pair.runs[column], rel=1e-5)


def test_ten_thousand_agents_have_the_same_results_with_and_without_their_trades():
    listed, unlisted = clear(fault("trades_slow")), clear(fault("trades_slow"), NO_TRADES)
    assert listed.status == "ok" and not hasattr(unlisted, "trades")
    assert listed.runs == unlisted.runs and listed.agents.equals(unlisted.agents)
    trades, agents = listed.trades, listed.agents.set_index("agent")
    bought = trades.assign(paid=trades["volume"] * trades["price"]).groupby("buyer")[["volume", "paid"]].sum()
    assert_allclose(bought["volume"], -agents["p"][bought.index], atol=1e-6)
    assert_allclose(bought["paid"], agents["energy_payment"][bought.index], atol=1e-4)


def test_too_many_trades_to_list_are_refused_with_the_remedy():
    changes = {"agents.random": {"sellers": 6000, "buyers": 6000}, "market.fees.policy": "unique"}
    assert "leave trades out of output.tables" in refusal(fault("trades_slow"), changes)
    assert clear(fault("trades_slow"), changes | NO_TRADES).status == "ok"
