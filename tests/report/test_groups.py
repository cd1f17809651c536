"""The `groups` table and the fairness figures, against sums by hand and the definition by pairs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pstudy.markets.groups import fairness, group_names, group_table

AGENTS = st.lists(st.tuples(st.integers(0, 1000), st.integers(-300, 1000)), min_size=2, max_size=12).filter(
    lambda rows: all(map(any, zip(*rows, strict=True)))
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(AGENTS)
def test_the_weighted_gini_is_the_mean_difference_between_two_units_of_energy(rows):
    energy, charges = np.array(rows, float).T
    by_pairs = np.abs(np.outer(charges, energy) - np.outer(energy, charges)).sum()
    found = fairness(energy, charges)
    assert found["weighted_gini"] == pytest.approx(by_pairs / (2 * energy.sum() * np.abs(charges).sum()), abs=1e-12)
    assert all(0 <= figure <= 1 + 1e-12 for figure in found.values())
    assert fairness(np.tile(energy, 2) * 500, np.tile(charges, 2) / 2) == pytest.approx(found, abs=1e-12)


def test_one_rate_for_all_is_even_and_a_charge_per_head_is_not():
    energy = np.array([1.0, 9.0])
    assert fairness(energy, 3 * energy) == pytest.approx({"weighted_gini": 0, "uneven_share": 0})
    assert fairness(energy, np.array([5.0, 5.0]), "dso_")["dso_uneven_share"] == pytest.approx(0.4)
    assert np.isnan(list(fairness(energy, np.zeros(2)).values())).all()


def test_a_users_group_comes_before_their_kind_and_both_before_the_side():
    sells, level = np.array([True, False]), np.array(["feeder", ""])
    assert group_names({"group": ["farm", ""], "kind": ["pv", "home"]}, sells).tolist() == ["farm", "others"]
    assert group_names({"group": ["", ""], "kind": ["pv", "home"]}, sells).tolist() == ["pv", "home"]
    assert group_names({}, sells, level).tolist() == ["feeder sellers", "buyers"]


def test_groups_add_up_and_an_idle_one_has_no_charge_per_unit():
    energy, charges, surplus = np.array([[2, 0, 6], [1, 5, 3], [10, -5, 20]], float)
    table = group_table(np.array(["b", "a", "b"]), energy, charges, surplus, saving=surplus / 5)
    assert table.pop("group").tolist() == ["a", "b"]
    expected = [[1, 2], [0, 8], [5, 4], [np.nan, 0.5], [-5, 30], [-1, 6]]
    np.testing.assert_allclose(list(table.values()), expected)
