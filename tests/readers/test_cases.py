"""From a folder of tables and an agent table to a case, and what `check` says of it."""

import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
import yaml

from tests.readers.support import (
    AGENTS,
    BUSES,
    LINES,
    assert_agrees_with_runpp,
    network_in,
    small_study,
    solved,
    warnings_of,
)
from tests.support import cli, refusal, task_of, write

LOADS = "bus,p_mw,q_mvar\n2,1,0.2\n3,2,0.5\n"


@pytest.fixture(scope="module")
def same_net():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20, index=[1, 2, 3])
    pp.create_ext_grid(net, 1)
    pp.create_lines_from_parameters(net, [1, 2], [2, 3], 1, [0.5, 1.5], [0.4, 0.8], 0, 1)
    pp.create_loads(net, [2, 3], [1, 2], [0.2, 0.5])
    return net


def test_a_folder_in_mixed_formats_agrees_with_runpp(same_net):
    small_study()
    for name, save in (("buses", "Buses.xlsx"), ("lines", "lines.parquet")):
        table = pd.read_csv(f"grid/{name}.csv").astype(float)
        (table.to_excel if name == "buses" else table.to_parquet)(f"grid/{save}", index=False)
        Path(f"grid/{name}.csv").unlink()
    write("grid/LOADS.tsv", LOADS.replace(",", "\t"))
    assert_agrees_with_runpp(network_in("grid"), same_net, [1, 2, 3])


def test_check_says_what_was_understood(same_net):
    study = small_study(lines=LINES.replace("0.8,5", "0.8,99999"))
    write("grid/loads.csv", LOADS)
    write("study.yaml", yaml.safe_dump(study | {"agents": {"file": "agents.csv"}, "market": {"design": "bilateral"}}))
    said, net = cli("check", "study.yaml").stdout, solved(same_net)
    for words in (
        "3 buses, 2 branches; radial",
        "Unrated branches: 1 (2-3)",
        "Load: 3 MW in 2 loads",
        f"losses {1000 * net.res_line.pl_mw.sum():.5g} kW, voltages {net.res_bus.vm_pu.min():.5f} (bus 3)",
        "Agents: 2 (1 seller, 1 buyer), who can sell 4 MW and buy 3 MW",
    ):
        assert words in said
    write("grid/lines.csv", LINES + "3,1,1,1,5\n")
    write("grid/loads.csv", "bus,p_mw\n3,2000\n")
    said = cli("check", "study.yaml").stdout
    assert "meshed, with 1 loop" in said and "does not converge; are the network's loads in MW" in said


@pytest.mark.parametrize("evidence", ["ratings", "loads", "impedances"])
def test_kw_read_as_mw_is_warned_of(evidence):
    lines = LINES if evidence == "ratings" else LINES.replace(",10\n", ",\n").replace(",5\n", ",\n")
    study = small_study(lines=lines)
    if evidence == "loads":
        write("grid/loads.csv", LOADS)
    assert "too large" not in warnings_of(study)
    write("agents.csv", AGENTS.replace(",4,", ",400,").replace("-3,", "-300,"))
    assert "set units.power to kW" in warnings_of(study)
    assert "too large" not in warnings_of(study, {"units.power": "kW"})


def test_a_huge_agent_for_the_grid_above_is_no_cause_for_warning():
    assert not warnings_of(small_study(AGENTS + "import,1,0,1e6,0,90\nexport,1,-1e6,0,0,5\nspill,1,-1e6,0,0,0\n"))


def test_every_fault_of_an_agent_table_comes_with_its_row():
    rows = "plant,2,0,1,0,0\nx,2,5,1,0,0\ny,2,0,1,-1,0\nz,2,0,NaN,0,0\nw,40,0,1,0,0\n"
    expected = ["4  agent", "5  p_min 5 is above", "6  a is -1", '7  p_max is "NaN"', '8  bus "40" is not in']
    lines = refusal(small_study(AGENTS + rows)).splitlines()
    assert all(line.startswith(f"agents.csv:{words}") for line, words in zip(lines, expected, strict=True))


def test_partners_and_zones_use_the_same_reader():
    study = small_study(AGENTS + "007,3.0,-1,0,1,50\n", partners="Pairs\n\nAgent;Partner\nplant;007\nplant;town")
    case = task_of(study, {"network.zones": write("zones.tsv", "BUS\tZone\n1.0\tNA\n2\t01\n3\t1.0")}).inputs
    assert case.pairs.tolist() == [[0, 1], [0, 2]] and case.grid.buses.zone.tolist() == ["NA", "01", "1"]


def test_an_agent_on_an_island_is_an_error():
    study = small_study()
    assert 'agents.csv:3  bus "3" is on an island' in refusal(study, {"network.open_lines": ["3-2"]})
    write("grid/loads.csv", LOADS)
    write("agents.csv", AGENTS.replace("town,3", "town,1"))
    assert "no path to a slack: bus 3" in warnings_of(study, {"network.open_lines": ["2-3"]})
    assert "at bus 3 are on an island" in refusal(
        study, {"network.open_lines": ["2-3"], "network.injections": "agents"}
    )


def test_what_would_be_ignored_is_named():
    study = small_study(
        AGENTS.replace(",b\n", ",b,cos phi\n").replace("0\n", "0,1\n"), lines=LINES.replace("mva", "kva")
    )
    write("grid/load.csv", LOADS)
    write("grid/transformers.csv", "")
    said = warnings_of(study)
    assert all(words in said for words in ('"cos phi"', '"rating_kva"', "load.csv is not", "transformers.csv is not"))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("grid/lines.tsv", LINES, "has lines.csv and lines.tsv; keep only the one"),
        ("grid/buses.csv", BUSES.replace("3,20", "3,0.4"), "lines.csv:3  joins 20 kV to 0.4 kV"),
        ("grid/buses.csv", "bus,kv,v_min\n1,20,95\n2,20,\n3,20,", "buses.csv:2  v_min is 95; it is per unit"),
        ("grid/configs.csv", "", "market.design strategic"),
    ],
)
def test_faults_of_a_folder(name, text, words):
    study = small_study()
    write(name, text)
    assert words in refusal(study)


def test_an_opendss_file_points_to_its_market():
    assert "market.design strategic" in refusal(small_study(), {"network.file": write("feeder.DSS", "Clear")})


def test_plain_tables_need_no_heavy_library():
    code = "import sys; from p2pstudy.study.plan import Plan; Plan('pv_day').describe(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "openpyxl", "pandapower"} & set(loaded)
