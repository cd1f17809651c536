import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from p2pstudy.agents.trades import Trades, cheapest_trades, groups, least_squares_trades


def positions(random, count, decades):
    net = random.choice([-1, 1], count) * 10.0 ** random.uniform(-decades, 0, count)
    net[0] -= net.sum()
    return net


@given(st.integers(0, 10**6), st.integers(-4, 3), st.integers(0, 7))
def test_trades_add_up_at_any_scale_and_spread_of_sizes(seed, scale, decades):
    random = np.random.default_rng(seed)
    net, (one, other) = 10.0**scale * positions(random, 12, decades), np.triu_indices(12, 1)
    volume = cheapest_trades(net, one, other, random.uniform(1, 4, len(one)), 1e-3, either_way=True)
    assert_allclose(Trades(one, other, volume).net(12), net, atol=1e-6 * np.abs(net).max())


@given(st.integers(0, 10**6), st.integers(0, 4))
def test_the_way_without_a_matrix_gives_the_same_least_squares(seed, decades):
    net = positions(np.random.default_rng(seed), 30, decades)
    seller, buyer = np.nonzero((net[:, None] > 0) & (net < 0))
    expected = cheapest_trades(net, seller, buyer, np.zeros(len(seller)), 1.0, either_way=False)
    assert_allclose(least_squares_trades(net, seller, buyer), expected, atol=1e-7)


@given(st.integers(0, 10**6), st.integers(1, 60))
def test_groups_are_the_connected_components(seed, count):
    random = np.random.default_rng(seed)
    chain = random.permutation(count)
    kept = random.random(count - 1) < random.choice([0.5, 1])
    one, other = chain[:-1][kept], chain[1:][kept]
    graph = sparse.csr_array((np.ones(len(one)), (one, other)), (count, count))
    assert groups(count, one, other).tolist() == connected_components(graph, directed=False)[1].tolist()
