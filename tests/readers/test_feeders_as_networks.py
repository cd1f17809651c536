"""Three-phase feeders as the network of a peer market, and the keys that belong to one kind of grid."""

import numpy as np
import pytest

from p2pstudy.agents.build import build_case
from p2pstudy.agents.describe import describe_case
from p2pstudy.agents.settings import AgentSettings
from p2pstudy.base.frozen import forget
from p2pstudy.base.input_log import recording
from p2pstudy.base.settings import Units
from p2pstudy.grid.connect import connect
from p2pstudy.grid.settings import PeerNetworkSettings
from tests.readers.support import refused, small_study
from tests.support import refusal, task_of, write

HEADER = "agent,bus,p_min,p_max,a,b,phases\n"
SCRIPT = """
new circuit.street basekv=0.4 bus1=Station pu=1.02 mvasc3=1e6 mvasc1=1e6
new line.Main bus1=Station bus2=Square r1=0.05 x1=0.02 r0=0.15 x0=0.06 c1=0 c0=0 length=1 normamps=200
new line.Lane bus1=Square.2 bus2=Farm.2 phases=1 r1=0.1 x1=0.02 r0=0.1 x0=0.02 c1=0 c0=0 length=1 normamps=100
new load.farm bus1=Farm.2 phases=1 kv=0.23 kw=6 kvar=1 vminpu=0.8
new load.mill bus1=Square conn=delta kv=0.4 kw=30 kvar=5 vminpu=0.8
set voltagebases=[0.4]
calcvoltagebases
"""


def case_of(network, agents=None, seed=0):
    forget()
    network, agents = PeerNetworkSettings(**network), AgentSettings(**agents or {})
    return build_case(network, agents, Units(power="kW"), seed, None, False)


def flows_of(case, p):
    ac = connect(case.grid, case.agents.bus, case.agents.phases, case.background)
    return ac, ac.solve((p + 1j * case.agents.reactive(p))[None])


@pytest.fixture
def street():
    pytest.importorskip("opendssdirect")
    return {"file": write("street.dss", SCRIPT)}


def test_agents_and_zones_name_buses_as_opendss_does_and_phases_are_checked(street):
    agents = {"file": write("agents.csv", f"{HEADER}pv,FARM,0,5,0,0,B\nshop,Square,-5,0,0,1,\n")}
    case = case_of(street | {"zones": write("zones.csv", "bus,zone\nStation,in\nSquare,in\nFarm,out")}, agents)
    assert case.agents.phases.tolist() == ["b", ""] and case.grid.buses.zone[case.agents.bus].tolist() == ["out", "in"]
    said = "\n".join(describe_case(case))
    assert (
        "three-phase, 3 buses, 2 branches; radial" in said and "(bus farm.b)" in said and "On named phases: 1" in said
    )
    write("agents.csv", f"{HEADER}pv,Farm,0,5,0,0,a\n")
    assert 'agents.csv:2  bus "farm" has no phase a; it has b' in refused(case_of, street, agents)


def test_the_feeders_loads_count_once_whatever_becomes_of_them(street):
    drawn = {"random": {"sellers": 1, "buyers": 1, "size": [1, 2]}}
    background = flows_of(case_of(street, drawn), np.zeros(2))[1]
    assert background.losses[0] > 0.1
    assert flows_of(case_of(street | {"injections": "none"}, drawn), np.zeros(2))[1].losses[0] < 1e-6
    with recording() as log:
        case = case_of(street)
    assert case.agents.name.tolist() == ["gen1@station", "load@farm.b"]
    assert any("stay fixed and are no agents, at bus square" in warning for warning in log.warnings)
    np.testing.assert_allclose(flows_of(case, case.agents.p_min)[1].voltage, background.voltage, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_random_agents_fit_a_feeder_at_any_dispatch(seed):
    network = {"case": "ieee34", "voltage_limits": [0.85, 1.1]}
    case = case_of(network, {"random": {"sellers": 6, "buyers": 6, "size": "fit"}}, seed)
    assert case.agents.capacity.sum() > 20
    p = np.random.default_rng(seed).uniform(case.agents.p_min, case.agents.p_max)
    ac, flows = flows_of(case, p)
    assert flows.voltage[0, ac.nodes.listed].min() > 0.85 and flows.voltage[0, ac.nodes.listed].max() < 1.1


@pytest.mark.parametrize(
    ("network", "words"),
    [
        ({"case": "ieee34", "feeders": [{"case": "five_bus", "at": [800]}]}, "network.feeders hangs feeders below"),
        ({"case": "ieee34", "dispatch_limits": "own"}, "network.dispatch_limits is own, which is for MATPOWER"),
        ({"case": "five_bus", "feeders": [{"case": "ieee34", "at": [1]}]}, 'feeders.0.case names "ieee34", a three'),
        ({"case": "five_bus", "taps": 0}, "network.taps sets the regulators of a three-phase feeder"),
        ({"case": "five_bus", "root": "."}, "network.root says where an OpenDSS script may read"),
    ],
)
def test_keys_are_refused_where_they_do_not_apply(network, words):
    assert words in refused(case_of, network)


def test_ratings_by_name_serve_a_balanced_grid_too():
    keys = {"network.ratings": {"2-3": 2}, "network.line_rating": 7, "network.rating_factor": 0.5}
    assert task_of(small_study(), keys).inputs.grid.branches.rating.tolist() == [3.5, 1]
    assert "network.ratings.2-4 is no branch here" in refusal(small_study(), {"network.ratings": {"2-4": 2}})
