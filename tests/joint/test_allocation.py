"""Who carries the losses: by pairs or by energy, under one TSO or several, and on grids too large for pairs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from p2pstudy.markets.joint.fast import usage
from p2pstudy.study.plan import Plan
from tests.joint.support import FAULTS, five_bus
from tests.random_markets import table
from tests.support import clear, refusal

BY_ENERGY = {"market.loss_allocation.basis": "energy"}
CHI = "market.loss_allocation.chi"


def zoned(market=None, case="joint_five_bus"):
    """Bus 1 is the west, and buses 2 and 3, with the feeder, the east. Lines 1-2 and 1-3 are ties."""
    study = five_bus(case, market)
    study["network"]["zones"] = table("zones.csv", bus=[1, 2, 3], zone=["west", "east", "east"])
    return study


def star(loads, tables):
    """One plant, and each load on a line of its own."""
    buses = range(loads + 1)
    table("grid/buses.csv", bus=buses, kv=110)
    table("grid/lines.csv", from_bus=0, to_bus=buses[1:], r_ohm=1, x_ohm=10, rating_mva=2)
    agents = table(
        "agents.csv", agent=buses, bus=buses, p_min=[0] + [-1] * loads, p_max=[5000] + [-1] * loads, a=0, b=10
    )
    market = {"design": "joint", "loss_allocation": {"chi": 0, "basis": "energy"}}
    return {"network": {"file": "grid"}, "agents": {"file": agents}, "market": market, "output": {"tables": tables}}


def test_by_energy_a_home_pays_the_rate_of_a_smelter():
    study = FAULTS / "socialised_per_head" / "study.yaml"
    assert clear(study, run=2).agents["loss_charge"][2] == pytest.approx(78.93, abs=0.01)
    point = clear({"extends": str(study)}, BY_ENERGY)
    assert point.agents["loss_charge"][2] == pytest.approx(0.006, abs=5e-4)
    assert point.agents["unit_loss_charge"][2] == pytest.approx(point.agents["unit_loss_charge"][1])


@pytest.mark.parametrize("chi", [0, 1])
def test_by_energy_managers_and_idle_agents_pay_nothing(chi):
    point = clear({"extends": "loss_sweep"}, BY_ENERGY | {CHI: chi})
    idle = point.agents["p"] == 0
    assert idle.sum() > 50 and not point.agents["allocated_loss"][idle].any()
    assert point.trades["loss"].sum() == pytest.approx(point.runs["losses"])


def test_by_energy_neither_partners_nor_the_trade_rule_matter():
    plain = clear(five_bus(), BY_ENERGY | {CHI: 0}).agents["allocated_loss"]
    for change in (
        {"market.trade_rule": "pro_rata"},
        {"agents.partners": table("p.csv", agent=[1, 2, 3], partner=[2, 3, 4])},
    ):
        assert_allclose(clear(five_bus(), BY_ENERGY | {CHI: 0} | change).agents["allocated_loss"], plain)


def test_by_energy_is_refused_with_fees_or_capacity_weights():
    assert "capacity_weighted" in refusal(five_bus(), BY_ENERGY | {"market.loss_allocation.capacity_weighted": True})
    assert "market.fees" in refusal(five_bus(), BY_ENERGY | {"market.fees": {"policy": "unique", "rate": 1}})


def test_weighing_agents_by_energy_reverses_the_ranking_of_policies():
    socialised, by_capacity = (clear("loss_policies", run=run) for run in (0, 2))
    assert socialised.runs["tso_charge_gini"] < by_capacity.runs["tso_charge_gini"]
    assert socialised.runs["tso_weighted_gini"] > by_capacity.runs["tso_weighted_gini"]
    for point in (socialised, by_capacity):
        groups, agents = point.groups.set_index("group"), point.agents
        assert groups["agents"].sum() == (~agents["is_manager"]).sum()
        assert groups["charges"].sum() == pytest.approx(point.runs["loss_revenue"])
        assert groups["charges"].filter(like="feeder").sum() == pytest.approx(point.runs["dso_charges"])
        assert groups["surplus"].sum() + point.runs["operator_surplus"] == pytest.approx(point.runs["welfare"])


def test_each_tso_socialises_its_own_lines_and_half_of_its_ties():
    point = clear(zoned({"tsos": "per_zone"}))
    w12, w13, w23, feeder = point.lines["loss"]
    assert_allclose(point.agents["allocated_loss"], [(w12 + w13) / 2, (w12 + w13) / 2 + w23, feeder / 2, feeder / 2])
    assert point.agents["operator"].tolist() == ["tso_west", "tso_east", "F3", "F3"]
    assert point.lines["operator"].tolist() == ["tso_west and tso_east"] * 2 + ["tso_east", "F3"]
    assert_allclose(point.operators["losses"], [(w12 + w13) / 2 + w23, (w12 + w13) / 2, feeder])


def test_each_tso_has_its_own_chi():
    point = clear(zoned({"tsos": "per_zone"}), {CHI: {"tso": 0, "tso_west": 1}})
    w12, w13, w23, feeder = point.lines["loss"]
    ptdf = np.array([[0, -5, -1, -1], [0, -4, -8, -8], [0, 4, -1, -1]]) / 9
    use = np.abs(ptdf[:, :, None] - ptdf[:, None]).sum(axis=2)
    by_use = np.array([w12 / 2, w13 / 2, w23]) @ (use / use.sum(axis=1, keepdims=True))
    assert_allclose(point.agents["allocated_loss"], by_use + np.array([w12 + w13, 0, feeder, feeder]) / 2)


@pytest.mark.parametrize("basis", ["pairs", "energy"])
def test_one_tso_over_all_zones_is_the_plain_market(basis):
    market = {"loss_allocation": {"chi": 0.3, "basis": basis}}
    one, named = clear(zoned(market)), clear(zoned(market | {"tsos": {"all": ["west", "east"]}}))
    pd.testing.assert_frame_equal(one.agents.drop(columns="operator"), named.agents.drop(columns="operator"))
    pd.testing.assert_frame_equal(one.trades, named.trades)


def test_tsos_negotiate_their_congested_tie_line():
    study = zoned({"tsos": "per_zone", "loss_allocation": {"chi": 0.5}, "tolerance": 1e-6}, "joint_five_bus_congested")
    central, negotiated = clear(study), clear(study, {"market.method": "admm"})
    assert (negotiated.status, negotiated.lines["loading"][0]) == ("ok", pytest.approx(1, abs=1e-4))
    assert_allclose(negotiated.agents[["p", "price"]], central.agents[["p", "price"]], atol=1e-2)
    assert_allclose(negotiated.buses[["price", "loss_price"]], central.buses[["price", "loss_price"]], atol=1e-2)


@pytest.mark.parametrize(
    ("tsos", "reason"),
    [
        ({"a": ["west"]}, "no TSO for zone east"),
        ({"a": ["west"], "b": ["eas"]}, "did you mean east?"),
        ({"a": ["west"], "b": ["east", "west"]}, "as another TSO does"),
    ],
)
def test_tsos_must_share_out_the_zones(tsos, reason):
    assert reason in refusal(zoned({"tsos": tsos}))


def test_tsos_need_zones():
    assert "network.zones" in refusal(five_bus(market={"tsos": "per_zone"}))


def test_a_manager_without_members_still_shares_the_losses_of_the_tso():
    study = five_bus()
    study["network"]["feeders"][0]["at"] = [3, 2]
    agents = clear(study, {"agents.communities": "per_feeder"}).agents.set_index("agent")
    assert agents["allocated_loss"]["F2.manager"] == pytest.approx(agents["allocated_loss"]["1"])


def test_a_national_grid_lists_no_pairs_and_picks_trades_only_if_they_are_wanted():
    large = clear(star(2100, ["agents"]))  # over two million pairs
    assert large.status == "ok" and large.agents["distance"].isna().all() and not len(large.trades)
    assert_allclose(large.agents["allocated_loss"][1:], large.lines["loss"] / 2)
    assert len(clear(star(510, ["trades"])).trades) == 510
    assert clear(star(20, ["agents"])).agents["distance"].notna().all()


def test_without_losses_or_trades_no_ptdf_is_built(monkeypatch):
    monkeypatch.delattr(usage.Usage, "blocks")
    assert clear(star(510, ["agents"]), {"market.losses": False}).runs["cost"] == pytest.approx(0, abs=1e-4)


def test_a_ptdf_that_is_too_large_to_keep_gives_the_same_shares(monkeypatch):
    kept = clear("loss_policies", run=1)
    monkeypatch.setattr(usage, "KEPT_ENTRIES", 0)
    monkeypatch.setattr(usage, "BLOCK_ENTRIES", 20_000)
    streamed = clear("loss_policies", run=1)
    pd.testing.assert_frame_equal(kept.agents, streamed.agents)


def test_partners_are_warned_that_they_do_not_restrict_the_dispatch():
    plan = Plan(FAULTS / "joint_partners" / "study.yaml")
    assert any("agents.partners cannot restrict" in warning for warning in plan.input_log.warnings)
