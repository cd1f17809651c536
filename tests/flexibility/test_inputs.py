"""The user's tables, units and mistakes."""

import numpy as np
import pytest
from pytest import approx

from p2pstudy.markets.flexibility.stores import PUBLISHED
from p2pstudy.study.plan import Plan
from tests.flexibility.support import study
from tests.support import clear, cli, refusal, write


def own_study(unit="MW"):
    """Nothing bundled and nothing drawn, with every price setting left to its default."""
    k = 1000 if unit == "kW" else 1
    write("street/buses.csv", "bus,kv\nhead,11\nmid,11\nend,11\n")
    write("street/lines.csv", "from_bus,to_bus,r_ohm,x_ohm,rating_mva\nhead,mid,1,1,5\nend,mid,2,1,\n")
    write("street/loads.csv", "bus,p_mw,q_mvar\nhead,0.2,0\nmid,1,0.5\n")
    consumers = (
        "agent,bus,kind,demand,profile,power_factor,elasticity,function\n"
        f"pump,north.end,non_schedulable,{0.3 * k},,,,tank\n"
        f"shop,north.mid,inflexible,{0.5 * k},evening,0.8,,\n"
        f"heat,north.mid,schedulable,{0.4 * k},,,0.05,\n"
    )
    tank = {"hours": 4, "steepness": 2, "state_curve": [0, 1, 0, 0], "price_weights": [1, 1, 1, 1, 1], "reach": 0.5}
    return {
        "units": {"power": unit},
        "network": {"feeders": [{"file": "street", "name": "north"}]},
        "agents": {
            "generators": write("generators.csv", f"agent,p_max,a,b,ramp\ngrid,{9 * k},{20 / k**2},{40 / k},{2 * k}\n"),
            "consumers": write("consumers.csv", consumers),
            "renewables": write("renewables.csv", f"agent,bus,capacity\nroof,north.end,{2 * k}\n"),
            "series": write("series.csv", "slot,load,renewables,evening\n0,0.5,0.9,0\n1,1,0.2,0.4\n2,1.2,0,1\n"),
            "functions": {"tank": tank},
        },
        "market": {"design": "flexibility"},
    }


def test_a_study_of_the_users_own_tables():
    point = clear(own_study())
    agents = point.agents.pivot(index="slot", columns="agent")
    assert point.status == "ok"
    assert list(agents.p) == ["grid", "heat", "load@north.head", "load@north.mid", "pump", "roof", "shop"]
    assert agents.p.shop.tolist() == approx([0, -0.2, -0.5]) and agents.q.shop.tolist() == approx([0, -0.15, -0.375])
    assert agents.q.heat.tolist() == approx((agents.p.heat / 2).tolist())
    assert agents.p.roof.tolist() == approx([1.8, 0.4, 0])
    assert point.slots.price.tolist() == approx(
        [40 + 20 * net if net > 0 else 40 + 10 * net for net in point.slots.net_demand]
    )
    shift = agents.baseline.pump - agents.p.pump
    assert shift[0] > 0 > shift[2]  # it fills when power is cheap
    backwards = point.lines.query("line == 'north.end-mid'")
    assert backwards.flow.tolist() == approx((agents.p.roof + agents.p.pump).tolist())
    assert backwards.loading.isna().all()


def test_kilowatts_change_only_the_units():
    mega, kilo = clear(own_study()), clear(own_study("kW"))
    assert kilo.runs["cost"] == approx(mega.runs["cost"]) and kilo.runs["energy"] == approx(1000 * mega.runs["energy"])
    for table, column, factor in (("agents", "p", 1e3), ("buses", "price", 1e-3), ("lines", "rating", 1e3)):
        assert getattr(kilo, table)[column].tolist() == approx((factor * getattr(mega, table)[column]).tolist())


def test_settings_with_units_are_read_in_the_studys():
    def terms(unit, k):
        market = {
            "tolerance": 0.5 / k,
            "start_price": 70 / k,
            "loss_price_floor": 2 / k,
            "penalties": {"imbalance": 3 / k**2},
        }
        overrides = {"market": market, "agents.non_schedulable.price_range": [10 / k, 150 / k]}
        own = Plan(own_study(unit), overrides | {"network.feeders.0.line_rating": 2.0 * k}).task(0).inputs
        found = [*list(vars(own.terms).values())[:4], *own.non_schedulable.price_low, *own.non_schedulable.price_high]
        return [*found, own.feeders.tree.rated_current[1]]

    assert terms("kW", 1000) == approx([0.5, 70, 2, 3, 10, 150, 2]) == terms("MW", 1)


def test_a_function_of_the_users_own_can_be_drawn():
    def day(**agents):
        return clear(study(agents=agents, flexible_buses=4)).runs["cost"]

    copy = day(functions={"mine": PUBLISHED["building_1"].model_dump()}, non_schedulable={"function": "mine"})
    assert copy == day(non_schedulable={"function": "building_1"}) != day()


def test_feeders_of_different_kinds_clear_together():
    feeders = [{"case": "case33bw", "copies": 2}, {"case": "cigre_lv", "name": "village"}]
    point = clear(study(flexible_buses=3, renewable_buses=2), {"network.feeders": feeders})
    flexible = point.agents.query("slot == 0 and kind == 'schedulable'").bus.str.partition(".")[0]
    assert point.status == "ok" and flexible.value_counts().to_dict() == {"F1": 4, "F2": 4, "village": 4}
    assert np.abs(point.buses.v - point.buses.ac_v).max() < 1e-9


def test_a_meshed_feeder_is_refused_with_a_loop_and_a_remedy_that_works():
    feeder = {"case": "case33bw", "close_lines": ["20-7"]}
    words = refusal(study(feeder))
    assert "network.feeders.0 names case33bw, which is meshed" in words
    assert "a loop runs through buses 1 - 2 - 3 - 4 - 5 - 6 - 7 - 20 - 19 - 18 - 1; open_lines: [6-7]" in words
    assert clear(study(feeder | {"open_lines": ["6-7"]})).status == "ok"


def test_joined_slacks_are_refused():
    chosen = own_study()
    write("street/buses.csv", "bus,kv,slack\nhead,11,true\nmid,11,\nend,11,true\n")
    assert "two slacks are joined through buses end - mid - head" in refusal(chosen)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"network.feeders.0.case": "case9"}, "generators that hold the voltage at bus 2 and 3"),
        ({"network.feeders.0.case": "five_bus"}, "has feeders or HVDC lines of its own"),
        ({"network.feeders.0": {"copies": 2, "name": "a"}}, "has several called a"),
        ({"network.case": "case39"}, "network.case is not a known key"),
        ({"agents.generators": None}, "agents.generators is missing"),
        ({"market.load_profile": None}, "market.load_profile is missing"),
        ({"market.load_profile": [1, -1]}, "market.load_profile.1 is -1"),
        ({"market.renewable_profile": [1, 1]}, "market.renewable_profile has 2 values for 3 slots"),
        ({"market.renewable_profile": None}, "market.renewable_profile is missing"),
        ({"market.flexible_buses": 33}, "feeder F1 has only 32 buses with a load"),
        ({"market.method": "central"}, "have no cost to minimise"),
        ({"agents.non_schedulable.function": "water_towr"}, "did you mean water_tower?"),
        ({"agents.non_schedulable.headroom": 0.9}, "below the highest load factor of 1"),
        ({"agents.non_schedulable.price_range": [3, 3]}, "highest must be above its lowest"),
        ({"agents.non_schedulable.price_range": None, "market.start_price": 0}, "price_range is missing"),
        ({"market.renewable_profile": [1], "market.renewable_buses": 0}, "renewable_profile has 1 values for 3"),
        ({"agents.schedulable.set_point.mean": 21}, "its mean must be at most 1"),
        ({"agents.schedulable.use_max.mean": 0.5}, "its mean must be at least 1"),
        ({"market.noise.load_range": [-3, 1]}, "it cannot be negative"),
        ({"network.feeders.0.voltage_limits": [90, 110]}, "it is per unit"),
        ({"network.feeders.0.source_voltage": 12.66}, "it is per unit"),
        ({"agents.schedulable.elasticity": [0, 1]}, "it must lie above 0"),
        ({"agents.functions.f": PUBLISHED["water_tower"].model_dump() | {"knots": [0.5, 0.4, 0.6, 0.7]}}, "must rise"),
        ({"agents.controllers": [{"agent": "a", "bus": "F1.3", "consumer": "my.Class"}]}, "only Python can pass"),
    ],
)
def test_bad_settings(overrides, words):
    assert words in refusal(study(flexible_buses=2, renewable_buses=2), overrides)


def test_every_fault_in_the_tables_comes_at_once_with_its_line():
    chosen = own_study()
    write("generators.csv", "agent,p_min,p_max,a,b,rmp\ng,5,4,-1,2,1\n")
    write("renewables.csv", "agent,bus,capacity,profile\nr,end,1,evning\n")
    rows = [
        "a,north.end,schedulable,1,1,",
        "b,north.end,inflexible,0,,3",
        "c,north.x,storage,1,,",
        "d,north.end,non_schedulable,1,,1",
    ]
    write("consumers.csv", "\n".join(["agent,bus,kind,demand,elasticity,headroom", *rows]))
    words = refusal(chosen)
    for expected in (
        'generators.csv:1  has an unknown column "rmp"; did you mean ramp?',
        "generators.csv:2  p_min 5 is above p_max 4",
        "generators.csv:2  a is -1",
        'renewables.csv:2  bus "end" does not say which feeder it is on; write it as north.end',
        'renewables.csv:2  profile "evning" is no column of agents.series; did you mean evening?',
        "consumers.csv:2  elasticity is 1; it must lie above 0 and below 1",
        "consumers.csv:3  demand is 0",
        "consumers.csv:3  headroom is for a non_schedulable, and this is a",
        'consumers.csv:4  bus "north.x" is not in street',
        'consumers.csv:4  kind is "storage"',
        "consumers.csv:5  headroom is 1, below its profile's peak of 1.2",
    ):
        assert expected in words


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ("slot,mine\n0,1\n1,1\n", "has 2 rows for 3 slots"),
        ("slot,Load\n0,1\n1,1\n2,1\n", "market.load_profile is also the column load"),
        ("slot,mine\n1,1\n2,1\n3,1\n", "series.csv:2  slot is 1 where 0 is due"),
        ("slot,mine\n0,1\n1,-2\n2,1\n", "series.csv:3  mine is -2"),
        ("slot,flat\n0,1\n1,2\n2,1\n", "has a column flat"),
    ],
)
def test_bad_series(series, words):
    assert words in refusal(study(agents={"series": write("series.csv", series)}))


def test_a_name_used_twice_is_refused():
    table = write("consumers.csv", "agent,bus,kind,demand\nG1,F1.3,inflexible,1\n")
    assert "has several called G1" in refusal(study(agents={"consumers": table}))


def test_what_would_mislead_is_warned_of():
    chosen = study(
        agents={"non_schedulable": {"price_range": [40, 90], "function": "building_3", "steps": 1}}, flexible_buses=2
    )
    words = " ".join(Plan(chosen).input_log.warnings)
    assert "outside the price range" in words and "too fast for its Euler steps" in words
    assert not Plan("flexibility_day").input_log.warnings


def test_a_profile_that_nobody_follows_is_warned_of():
    chosen = own_study()
    assert not Plan(chosen).input_log.warnings
    write("consumers.csv", "agent,bus,kind,demand\nshop,north.mid,Non-schedulable,0.5\n")
    assert 'agents.series: nothing reads "evening"' in " ".join(Plan(chosen).input_log.warnings)


def test_tables_in_the_wrong_unit_are_warned_of():
    assert "the generators can sell 24 kW" in " ".join(
        Plan("flexibility_day", {"units.power": "kW"}).input_log.warnings
    )
    chosen = study(agents={"renewables": write("renewables.csv", "agent,bus,capacity\nroof,F1.17,3000\n")})
    assert "over 50 times the demand; check their units" in " ".join(Plan(chosen).input_log.warnings)


def test_a_stepped_merit_order_is_warned_of():
    def warnings(a):
        table = write("generators.csv", f"agent,p_max,a,b\ncheap,2,{a},3\ndear,9,0,5\n")
        return " ".join(Plan(study(agents={"generators": table}, flexible_buses=2)).input_log.warnings)

    assert "jumps at a net demand of 2 MW" in warnings(0) and not warnings(1)


def test_a_copy_of_a_bundled_study_is_understood():
    assert cli("init", "flexibility_stress", "mine").exit_code == 0
    assert "40 schedulable, 40 non_schedulable and 88 inflexible" in cli("check", "mine/flexibility_stress.yaml").output


@pytest.mark.parametrize(
    "changes",
    [
        {"network.feeders.0.copies": 10_000},
        {"network.feeders.0.copies": 40, "agents.consumers_per_bus": 1000},
        {"network.feeders.0.copies": 500, "market.method": "literal"},
    ],
)
def test_a_market_too_large_is_refused(changes):
    assert "100,000" in refusal("flexibility_day", changes)


def test_check_solves_the_feeders_base_case():
    said = Plan("flexibility_day", {"network.feeders.0.copies": 2, "network.feeders.0.source_voltage": 1}).describe()
    assert "Base case: losses 405.35 kW, voltages 0.91309" in "".join(said)
