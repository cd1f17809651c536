"""The market's rules, on communities small enough to work by hand. The retailer asks 0.3 and pays 0.1."""

import numpy as np
import pytest
from pytest import approx

from p2pstudy.base.frozen import fingerprint
from p2pstudy.markets.community.day import ClosedSides
from p2pstudy.markets.community.fast import optimum, pairs
from p2pstudy.markets.community.fast.routes import fee_tree
from p2pstudy.markets.community.parts import split
from p2pstudy.markets.community.settlement import BILL_PARTS
from tests.community.support import METHODS, cleared, street
from tests.support import ROOT, task_of, write

THREE = "agent,bus\nA,a\nB,b\nC,c\n"
WITH_BATTERY = "agent,bus,kind,size,energy,efficiency\nA,a,,,,\nB,b,,,,\nC,c,,,,\nB,b,battery,2,2,0.8\n"
FEE = {"policy": "unique", "rate": 0.04}
by_both_methods = pytest.mark.parametrize("method", METHODS)


def near(*values):
    return approx(list(values), abs=1e-4)


@by_both_methods
def test_the_price_is_the_long_side_s_retail_price_and_in_the_middle_where_the_sides_are_equal(method):
    point = cleared(THREE, {"A": [-2, -8, -4], "B": [1, 1, 1], "C": [3, 3, 3]}, fees=FEE, method=method)
    assert point.slots["mean_price"].tolist() == near(0.26, 0.1, 0.18)
    assert point.trades["volume"].tolist() == near(0.5, 1.5, 1, 3, 1, 3)  # in proportion to the meters
    assert point.runs["fee_revenue"] == approx(0.04 * 10)


@pytest.mark.parametrize("rule,price", [("mid_market", 0.18), ("supply_demand_ratio", 0.1 * 0.26 / (0.16 / 2 + 0.1))])
def test_a_pricing_rule_gives_the_seller_its_price_and_the_buyer_pays_the_fee(rule, price):
    point = cleared(THREE, {"A": [-2, 0], "B": [4, 0], "C": [0, 0]}, fees=FEE, pricing=rule)
    assert point.agents["bill"].tolist() == near(-2 * price, 2 * (price + 0.04) + 2 * 0.3, 0)
    assert sum(sign * point.agents[part] for part, sign in BILL_PARTS.items()).tolist() == near(*point.agents["bill"])


@by_both_methods
def test_a_fee_that_eats_the_whole_gain_leaves_no_trade(method):
    point = cleared(THREE, {"A": [-2, -1], "B": [1, 1], "C": [3, 0]}, fees=FEE | {"rate": 0.2}, method=method)
    assert point.runs["volume"] == 0 and np.isnan(point.runs["mean_price"]) and point.trades.empty


def test_the_operator_loses_its_tariff_on_what_peers_trade():
    series = {"A": [-2, -2], "B": [1, 1], "C": [3, 3], "rate": [0.01, 0.03]}
    tariff = {"import_price": 0.15, "import_markup": 0.05, "network_tariff": 0.1}
    runs = cleared(THREE, series, tariff=tariff, fees={"policy": "unique", "rate": "rate"}).runs
    assert runs["operator_change"] == approx(2 * 0.01 + 2 * 0.03 - 4 * 0.1)
    assert (runs["self_sufficiency"], runs["self_consumption"], runs["saving"]) == approx((0.5, 1, 0.8 - 0.08))


@by_both_methods
def test_scarce_power_goes_to_the_household_with_the_dearest_tariff(method):
    homes = "agent,bus,import_price,export_price\nA,a,,0.02\nB,b,dear,\nC,c,,\n"
    series = {"A": [-2, -2], "B": [3, 3], "C": [3, 3], "dear": [0.5, 0.2]}
    point = cleared(homes, series, pricing="mid_market", method=method)
    assert point.trades["buyer"].tolist() == ["B", "C"]
    assert point.trades["price"].tolist() == near(0.26, 0.16)


@by_both_methods
def test_nothing_is_curtailed_for_free_and_what_must_be_is_shared(method):
    series = {"A": [-6, -6], "B": [-2, -2], "C": [4, 4], "feed_in": [0, -0.05]}
    point = cleared(THREE, series, tariff={"export_price": "feed_in"}, method=method)
    assert point.schedules["curtailed"].tolist() == near(0, 0, 0, 3, 1, 0)


@by_both_methods
def test_only_partners_trade_and_a_battery_does_not_let_power_through(method):
    partners = write("partners.csv", "agent,partner\nA,B\nB,C\n")
    series, empty = {"A": [-2, 0], "B": [0, 0], "C": [1, 2], "spot": [0.4, 0.3]}, {"level": 0}
    keys = {"agents": {"partners": partners}, "tariff": {"import_price": "spot"}}
    point = cleared(WITH_BATTERY, series, battery=empty, method=method, **keys)
    assert point.trades[["seller", "buyer"]].agg("".join, axis=1).tolist() == ["AB", "BC"]
    assert point.trades["volume"].tolist() == near(2, 2 * 0.8**2)
    assert point.slots["both_ways"].tolist() == [True, False] and point.runs["both_ways_slots"] == 1


@by_both_methods
def test_a_battery_does_not_burn_power_at_a_negative_price(method):
    series = {"A": [0, 0], "B": [0, 2], "C": [0, 0], "spot": [-0.5, 0.3]}
    homes, tariff = WITH_BATTERY.replace("2,2,0.8", "2,0.8,0.8"), {"import_price": "spot", "export_price": -0.6}
    point = cleared(homes, series, tariff=tariff, battery={"level": 0}, method=method)
    battery = point.schedules.query("agent == 'B'")
    assert [*battery["charged"], *battery["discharged"], *battery["stored"]] == near(1, 0, 0, 0.64, 0.8, 0)
    assert point.runs["both_ways_slots"] == 1


@by_both_methods
def test_net_metering_closes_no_side_that_counts(method):
    series = {"A": [-2, 1], "B": [1, -1], "C": [3, 1]}
    runs = cleared(WITH_BATTERY, series, tariff={"export_price": 0.3}, method=method).runs
    assert (runs["both_ways_slots"], runs["volume"], runs["bills"]) == approx((0, 0, 0.9), abs=1e-6)


def test_batteries_carry_nothing_over_midnight():
    times = ["2024-06-21 22:00", "2024-06-21 23:00", "2024-06-22 00:00", "2024-06-22 01:00"]
    series = {"time": times, "A": [0] * 4, "B": [-1, -1, 1, 1], "C": [0] * 4}
    assert cleared(WITH_BATTERY, series).agents["charged"].sum() == approx(0, abs=1e-6)


def test_groups_go_by_the_table_or_else_by_devices():
    series = {"A": [-2, 1], "B": [1, -1], "C": [3, 1]}
    assert cleared(WITH_BATTERY, series).groups["group"].tolist() == ["load", "load and battery"]
    point = cleared("agent,bus,group,street\nA,a,PV,High\nB,b,PV,Low\nC,c,,Low\n", series, fees=FEE)
    groups = point.groups.set_index("group")
    assert groups["agents"].to_dict() == {"PV": 2, "others": 1} and point.agents["street"].tolist() == [
        "High",
        "Low",
        "Low",
    ]
    assert groups[["saving", "charges"]].sum().tolist() == near(point.runs["saving"], point.runs["fee_revenue"])


def test_a_tree_is_found_for_just_the_fees_that_add_up_along_one():
    random = np.random.default_rng(0)
    parent, length = [int(random.integers(max(bus, 1))) for bus in range(30)], random.uniform(0, 1, 30)
    above = np.zeros((30, 30))
    for bus in range(1, 30):
        above[bus], above[bus, bus] = above[parent[bus]], length[bus]
    places = above[random.choice(30, 12, replace=False)]
    fee = np.abs(places[:, None] - places).sum(axis=2) + 0.5
    tree = fee_tree(fee, 3)
    way = np.zeros((len(tree.parent),) * 2)
    for junction in tree.outwards:
        way[junction], way[junction, junction] = way[tree.parent[junction]], tree.length[junction]
    way = way[tree.junction]
    np.testing.assert_allclose(np.abs(way[:, None] - way).sum(axis=2) + tree.spoke[:, None] + tree.spoke, fee)
    assert fee_tree(np.array([[0, 1, 2, 1], [1, 0, 1, 2], [2, 1, 0, 1], [1, 2, 1, 0.0]]), 0) is None  # a ring


def summer_day(changes=()):
    day = {"agents.period": {"from": "2016-07-23", "to": "2016-07-23"}, **dict(changes)}
    task = task_of(ROOT / "configs/community_year.yaml", day)
    return [part.day for part in split(task.inputs, task.settings)]


def test_the_short_cut_for_flat_tariffs_gives_the_network_s_schedule():
    _, day = summer_day()
    arguments = day, "clarabel", ClosedSides.none(day), None
    quick, whole = optimum.fast_optimum(*arguments), optimum.NetworkOptimum(*arguments)
    assert isinstance(quick, optimum.SelfConsumption) and quick.schedule.charge.max() > 0.3
    np.testing.assert_allclose(quick.p, whole.p, atol=2e-3)


def test_newton_s_pairing_is_the_solver_s(monkeypatch):
    random = np.random.default_rng(1)
    names = [f"h{number}" for number in range(9)]
    homes = "agent,bus,export_price\n" + "".join(f"h{n},{'abc'[n % 3]},0.0{n}\n" for n in range(9))
    series, fees = {name: random.normal(0, 2, 12) for name in names}, {"policy": "distance", "rate": 0.01}
    found = []
    for steps in (pairs.MOST_STEPS, 0):
        monkeypatch.setattr(pairs, "MOST_STEPS", steps)
        found.append(cleared(homes, series, fees=fees).trades.set_index(["time", "seller", "buyer"])["volume"])
    assert len(found[0]) > 60 and found[0].sub(found[1], fill_value=0).abs().max() < 1e-4


def test_points_share_their_days_without_trading():
    study = street(WITH_BATTERY, {"A": [-2, 1], "B": [1, -1], "C": [3, 1]})
    other = {"market.fees": FEE, "market.pricing": "mid_market", "market.loss_charge": {"policy": "equal", "price": 1}}
    one, two = (
        [fingerprint(part) for part in split(task.inputs, task.settings)]
        for task in (task_of(study), task_of(study, other))
    )
    assert one[0] != two[0] and one[1] == two[1]
