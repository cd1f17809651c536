"""The single-line diagram of a feeder, against the feeder's own tables and pandapower's balanced data."""

import numpy as np
import pytest

from p2pstudy.base.settings import Units
from p2pstudy.grid.balanced.build import load_source
from p2pstudy.grid.balanced.dc import dc_model
from p2pstudy.grid.settings import GridSource, PeerNetworkSettings
from p2pstudy.grid.three_phase.balanced import from_balanced
from p2pstudy.grid.three_phase.flow import power_flow
from p2pstudy.grid.three_phase.single_line import feeder_network, single_line
from tests.three_phase.services import DELTA, HIGH_LEG, OPEN_DELTA, bank, script

KW = Units(power="kW")
REGULATORS = "".join(
    f"new transformer.reg{node} phases=1 buses=[end.{node} up.{node}] kvs=[7.2 7.2] kvas=[1000 1000] xhl=1\n"
    for node in (1, 2, 3)
)
THREE_WINDINGS = "new transformer.t windings=3 buses=[end low third] kvs=[12.47 0.48 0.208] kvas=[90 60 30]"


def network_of(units=KW, **source):
    return feeder_network(PeerNetworkSettings(**source), units)


def impedance(grid, line):
    (row,) = np.flatnonzero(grid.branches.name == line)
    return complex(grid.branches.r[row], grid.branches.x[row])


def test_a_balanced_grid_written_as_three_phases_is_its_own_diagram():
    balanced = load_source(GridSource(case="case33bw", close_lines="all", line_rating=900.0), KW, "network")
    drawn = single_line(from_balanced(balanced), KW.per_mw)
    for name in ("name", "kv", "v_min", "v_max", "v_set", "slack"):
        np.testing.assert_array_equal(getattr(drawn.grid.buses, name), getattr(balanced.grid.buses, name))
    assert drawn.grid.branches.name.tolist() == balanced.grid.branches.name.tolist()
    for name in ("from_bus", "to_bus", "r", "x", "rating"):
        assert getattr(drawn.grid.branches, name) == pytest.approx(getattr(balanced.grid.branches, name))
    assert drawn.injections.p.sum() == pytest.approx(-3715)


@pytest.mark.parametrize("units", [KW, Units(power="MW")], ids=["kW", "MW"])
def test_loads_are_fixed_at_what_they_draw_in_the_base_case(units):
    network = network_of(units, case="ieee34")
    feeder = network.grid.feeder
    state = power_flow(feeder).solve(feeder.loads.legs, -feeder.loads.power)
    assert state.flow.real.sum() * 1000 / units.per_mw == pytest.approx(273.049, abs=1)  # the published losses
    assert network.injections.p.sum() == pytest.approx(-feeder.loads.power.real.sum())
    half = network_of(units, case="ieee34", load_factor=0.5).injections.p.sum() / network.injections.p.sum()
    assert 0.5 < half < 0.58  # the voltages rise, and some loads with them


def test_impedances_and_ratings_are_those_of_all_phases_together():
    grid = network_of(file=script(REGULATORS + bank("delta wye", "up low"))).grid
    assert impedance(grid, "main") == pytest.approx(2 * (0.3 + 0.6j) * 100 / 12.47**2)
    assert impedance(grid, "bank") == pytest.approx((0.02 + 0.04j) * 100 / 0.5)
    together = 1 / sum(1 / impedance(grid, f"reg{node}") for node in (1, 2, 3))
    assert together == pytest.approx((0.004 + 0.01j) * 100 / 3, rel=1e-3)
    rating = dict(zip(grid.branches.name, grid.branches.rating, strict=True))
    assert [rating[line] for line in ("main", "reg1", "bank")] == pytest.approx([np.inf, 1000, 500], rel=1e-3)
    assert grid.feeder.loops == 0


@pytest.mark.parametrize("service", [DELTA, OPEN_DELTA, HIGH_LEG, REGULATORS, THREE_WINDINGS], ids=range(5))
def test_every_name_is_found_and_power_sent_to_any_bus_passes_the_main_line(service):
    grid = network_of(file=script(service)).grid
    nodes = grid.feeder.nodes
    assert set(nodes.bus[nodes.listed]) == set(grid.bus_index)
    assert set(grid.feeder.terminals.line) <= set(grid.branches.name)
    assert (grid.branches.x > 0).all()
    ptdf = dc_model(grid).ptdf(np.flatnonzero(~grid.buses.slack))
    assert ptdf[grid.branches.name == "main"] == pytest.approx(-1)
