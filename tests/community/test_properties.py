"""What must hold in any community, on random ones."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.community.random_studies import LOSS_POLICIES, OBJECTIVE, draw
from tests.support import clear

SEEDS = st.integers(0, 10**6)
FEW = settings(max_examples=settings().max_examples // 2)
EVERY_TABLE = {"output.tables": ["agents", "slots", "schedules", "trades"]}


def cleared(seed, changes=None, **drawn):
    study = draw(seed, Path(tempfile.mkdtemp(dir=".")).absolute(), **drawn)
    point = clear(study, EVERY_TABLE | (changes or {}))
    assert point.status == "ok", point.message
    return point


def scales(point):
    """The energy and the money that count as large in this community."""
    energy = point.agents[["need", "spare", "charged"]].to_numpy().sum() or 1.0
    return energy, energy * np.abs(point.inputs.tariffs.buy).max()


def is_unique(point):
    return point.inputs.wear > 0 or not len(point.inputs.households.batteries)


def trade_table(point):
    return point.trades.set_index(["time", "seller", "buyer"])["volume"]


@FEW
@given(SEEDS)
def test_central_equals_literal(seed):
    central, literal = cleared(seed), cleared(seed, {"market.method": "literal"})
    energy, money = scales(central)
    assert central.runs[OBJECTIVE] == pytest.approx(literal.runs[OBJECTIVE], abs=1e-6 * money)
    if is_unique(central):
        for columns, size in ((["bill", "bill_no_trading", "fee"], money), (["sold", "bought", "curtailed"], energy)):
            np.testing.assert_allclose(central.agents[columns], literal.agents[columns], atol=2e-4 * size)
        assert not (trade_table(central).sub(trade_table(literal), fill_value=0).abs() > 2e-4 * energy).any()


@given(SEEDS)
def test_the_bills_add_up_to_what_retailer_and_operator_receive(seed):
    point = cleared(seed)
    runs, tariffs, hours = point.runs, point.inputs.tariffs, point.inputs.axis.hours
    imported, exported = (
        point.schedules[name].to_numpy().reshape(len(tariffs.buy), -1) for name in ("imported", "exported")
    )
    own = tariffs.of_household
    retailer = hours * ((tariffs.buy - tariffs.network)[:, own] * imported - tariffs.sell[:, own] * exported).sum()
    operator = sum(runs[f"{kind}_revenue"] for kind in ("tariff", "fee", "loss", "violation"))
    _, money = scales(point)
    assert point.agents["bill"].sum() == pytest.approx(retailer + operator, abs=1e-9 * money)
    by_pair = point.trades.assign(paid=lambda trades: trades["volume"] * (trades["price"] + trades["fee"]))
    paid = by_pair.groupby("buyer")["paid"].sum().reindex(point.agents["agent"], fill_value=0)
    np.testing.assert_allclose(paid, point.agents["peer_cost"] + point.agents["fee"], atol=1e-6 * money)


@given(SEEDS)
def test_no_meter_or_battery_runs_both_ways_at_negative_prices(seed):
    study = draw(seed, Path.cwd(), charges=False)
    series = pd.read_csv("series.csv")
    series.assign(buy=series["buy"] - 2 * series["buy"].mean(), sell=-series["sell"].abs()).to_csv(
        "negative.csv", index=False
    )
    households = pd.read_csv("households.csv").drop_duplicates(
        ["agent", "kind"]
    )  # one battery, so that its powers show
    households.to_csv(f"households{seed}.csv", index=False)
    Path("negative.csv").rename(f"negative{seed}.csv")
    study["agents"] |= {"series": f"negative{seed}.csv", "file": f"households{seed}.csv"}
    point = clear(study, EVERY_TABLE | {"market.pricing": "marginal"})
    assert point.status == "ok", point.message
    rows, noise = point.schedules, 1e-5 * point.inputs.day(slice(None)).size.max()
    assert np.minimum(rows["charged"], rows["discharged"]).max() <= noise
    assert np.minimum(rows["imported"] + rows["bought"], rows["exported"] + rows["sold"]).max() <= noise
    drawn = rows["need"] - rows["spare"] + rows["curtailed"] + rows["charged"] - rows["discharged"]
    np.testing.assert_allclose(rows["imported"] + rows["bought"] - rows["exported"] - rows["sold"], drawn, atol=noise)
    # Had power run both ways and merely been netted afterwards, the batteries' energy would not add up.
    batteries = households[households["kind"] == "battery"].set_index("agent")
    totals = point.agents.set_index("agent").loc[batteries.index]
    if len(batteries):
        np.testing.assert_allclose(totals["charged"] * batteries["efficiency"] ** 2, totals["discharged"], atol=noise)


@given(SEEDS)
def test_nobody_is_worse_off_under_marginal_pricing(seed):
    point = cleared(seed, {"market.pricing": "marginal"}, charges=False)
    alone = cleared(seed, {"market.trading": False}, charges=False)
    _, money = scales(point)
    np.testing.assert_allclose(point.agents["bill_no_trading"], alone.agents["bill"], atol=1e-9 * money)
    if not point.runs["both_ways_slots"]:
        assert point.runs["worse_off"] == 0
        assert (
            point.agents["bill"] + point.agents["wear"] <= alone.agents["bill"] + alone.agents["wear"] + 1e-7 * money
        ).all()


@FEW
@given(SEEDS)
@pytest.mark.parametrize("other", [{"power": "MW"}, {"power": "kW", "shuffled": True}], ids=["unit", "order of rows"])
def test_nothing_depends_on_the(other, seed):
    one, two = cleared(seed, power="kW"), cleared(seed, **other)
    energy, money = scales(one)
    assert one.runs["cost"] == pytest.approx(two.runs["cost"], abs=1e-6 * money)
    if is_unique(one):
        mine, theirs = (point.agents.set_index("agent").sort_index() for point in (one, two))
        np.testing.assert_allclose(mine["bill"], theirs["bill"], atol=2e-4 * money)
        per_kw = 1000 if other["power"] == "MW" else 1
        np.testing.assert_allclose(mine["sold"], theirs["sold"] * per_kw, atol=2e-4 * energy)
        assert one.runs["ac_v_max"] == pytest.approx(two.runs["ac_v_max"], abs=1e-5)


@FEW
@given(SEEDS)
def test_pricing_moves_money_between_peers_and_nothing_else(seed):
    one, other = (cleared(seed, {"market.pricing": rule}, charges=False) for rule in ("marginal", "mid_market"))
    for column in ("cost", "bills", "volume", "fee_revenue", "operator_change", "loss_energy"):
        assert one.runs[column] == pytest.approx(other.runs[column], abs=1e-9 * max(scales(one)))


@FEW
@given(SEEDS, st.sampled_from(LOSS_POLICIES[:3]))
def test_three_loss_charges_collect_the_cost_of_the_added_losses(seed, policy):
    point = cleared(seed, {"market.loss_charge": {"policy": policy, "price": 0.1}}, power="kW", charges=False)
    community = point.inputs
    idle = community.connections.ac.solve(-1j * community.meters.reactive).losses
    metered = point.schedules.groupby("time")["meter"].agg(lambda meters: meters.abs().sum()).to_numpy() > 0
    added = (point.slots["ac_losses"] - idle)[metered].sum() * community.axis.hours
    assert point.runs["loss_revenue"] == pytest.approx(0.1 * added, abs=1e-9 * scales(point)[1])
