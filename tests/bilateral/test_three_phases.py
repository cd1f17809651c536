"""Every fee, charge and method on an unbalanced feeder."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.random_markets import saved
from tests.support import ROOT, clear

CAUSAL = {"scheme": "causal", "limits": ["voltage"]}


def on_ieee34(**market):
    buses = pd.read_csv(ROOT / "networks/ieee34/buses.csv")["bus"]
    zones = saved(pd.DataFrame({"bus": buses, "zone": (buses > 830).map({True: "far", False: "near"})}), "zones.csv")
    return {"extends": "pv_phases", "network": {"zones": zones}, "market": market}


@pytest.mark.parametrize(
    "market",
    [
        {"fees": {"policy": "distance", "rate": 0.001}, "violation_charge": CAUSAL},
        {"fees": {"policy": "distance", "distance": "thevenin", "rate": 0.001}},
        {"fees": {"policy": "zonal", "rate": 0.004}, "violation_charge": CAUSAL | {"scheme": "fixed"}},
        {"fees": {"policy": "unique", "rate": 0.004}, "violation_charge": CAUSAL | {"estimator": "linear"}},
    ],
)
def test_fees_and_violation_charges_agree_with_literal(market):
    central, literal = (clear(on_ieee34(**market, method=method)) for method in ("central", "literal"))
    assert (central.status, literal.status) == ("ok", "ok")
    assert central.runs["fee_revenue"] > 0
    assert_allclose(central.agents["p"], literal.agents["p"], atol=0.01)
    if market.get("violation_charge", {"estimator": "none"}).get("estimator", "ac") == "ac":
        assert central.runs["ac_v_max"] == pytest.approx(1.05, abs=1e-5)


@pytest.mark.parametrize("policy", ["equal", "incremental", "shapley"])
def test_loss_charges_collect_the_cost_of_the_added_losses(policy):
    runs = clear(on_ieee34(loss_charge={"policy": policy})).runs
    assert abs(runs["loss_cost"]) > 0.01 and runs["loss_revenue"] == pytest.approx(runs["loss_cost"], abs=1e-4)


@pytest.mark.parametrize("estimator", ["ac", "ptdf"])
def test_the_estimated_flow_is_of_all_phases_as_the_ac_flow_is(estimator):
    study = on_ieee34(violation_charge={"scheme": "causal", "limits": ["lines"], "estimator": estimator})
    lines = clear(study, {"network.line_rating": 1e4}).lines
    expected = lines["ac_flow"] if estimator == "ac" else lines["flow"].abs()
    assert_allclose(lines["estimated_flow"], expected, atol=1e-4)


def test_a_negotiation_reaches_the_same_charges():
    central, negotiated = (clear(on_ieee34(violation_charge=CAUSAL, method=one)) for one in ("central", "admm"))
    assert negotiated.status == "ok", negotiated.message
    assert_allclose(negotiated.agents["p"], central.agents["p"], atol=0.05)
    assert set(central.agents["phases"]) == {"abc", "a", "b", "c"}
