import sys
from pathlib import Path

import numpy as np
import pytest

from p2pstudy import InputError
from p2pstudy.base.bundled import NETWORKS
from p2pstudy.base.frozen import forget
from p2pstudy.grid.readers import opendss
from p2pstudy.grid.readers.opendss.script import read_script
from p2pstudy.grid.three_phase.flow import power_flow
from tests.support import PUBLIC, clear, needs_public_files, write
from tests.three_phase.oracle import feeder_of, new_engine, script_of, solved

SMALL = """\
Clear
New Circuit.Small basekv = 12.47, pu=1.02 angle=30  ! a weak source
~ mvasc3=80 mvasc1=70
/* New Load.commented bus1=mid kw=9000
*/
New WireData.acsr gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft normamps=530
New LineGeometry.pole nconds=4 nphases=3 reduce=yes
~ cond=1 wire=acsr x=-4 h=28 units=ft
~ cond=2 wire=acsr x=-1.5 h=28
more cond=3 wire=acsr x=3 h=28
~ cond=4 wire=acsr x=0 h=24
New Transformer.Reg buses=[SourceBus, Head] kvs=(12.47 12.47) kvas="9000 9000" xhl=(1 10 /) numtaps=16
New RegControl.Reg transformer=Reg
~ winding=2 vreg=122
New Line.Main Head Mid geometry=pole length=3 units=mi // values without keys
New Line.Tie Head Mid r1=1 x1=2 r0=3 x0=5 enabled=no
New Line.Side bus1=Mid.3.1 bus2=Side.3.1 phases=2 r1=0.3 x1=0.6 r0=0.7 x0=1.9 length=2
New Transformer.Shop buses=[Mid Shop.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500] xhl=5 %imag=1
New Reactor.Earth phases=1 bus1=Shop.4 bus2=Shop.0 r=0.05 x=0
New Transformer.Pole phases=1 windings=3 buses=[Side.1 House.1.0 House.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
New Capacitor.Bank bus1=Mid conn=delta kv=12.47 kvar=300
New LoadShape.Day npts=2 mult=[1 0.5]
New Load.Mill bus1=Mid conn=delta kv=12.47 kw=900 pf=0.9 model=2 daily=Day
New Load.Farm bus1=Side.3.1 phases=1 conn=delta kv=12.47 kw=200 kvar=50 model=5
New Load.Shop bus1=Shop.2.4 phases=1 kv=0.277 kw=60 kvar=20 model=4 cvrwatts=0.8 cvrvars=3
New Load.House bus1=House.1.2 phases=1 kv=0.24 kw=10 kvar=2
Load.House.kw=20
Set VoltageBases=[12.47 0.48 0.208]
CalcV
Solve
"""


@pytest.fixture(autouse=True)
def forgotten():
    forget()


def mismatch(feeder, engine):
    return np.abs(power_flow(feeder).with_own_loads().voltage[feeder.nodes.listed] - solved(engine, feeder)).max()


def compiled(path, *commands):
    engine = new_engine()
    for command in (f'redirect "{path}"', *commands):
        engine.Text.Command(command)
    return engine


def refusal(text):
    with pytest.raises(InputError) as caught:
        feeder_of(file=write("feeder/master.dss", text))
    return str(caught.value)


@needs_public_files
def test_the_public_ieee34_script_at_the_same_taps():
    taps, path = (
        {"reg1a": 12, "reg1b": 5, "reg1c": 5, "reg2a": 13, "reg2b": 11, "reg2c": 12},
        PUBLIC / "opendss" / "ieee34Mod1.dss",
    )
    engine = compiled(path, *(f"transformer.{name}.taps=[1 {1 + 0.00625 * tap}]" for name, tap in taps.items()))
    feeder = feeder_of(file=path, taps=taps)
    assert mismatch(feeder, engine) < 1e-6
    assert [note.split(",")[0] for note in feeder.notes] == ["dropped: regcontrol (6"]
    assert "give them under network.taps" in feeder_of(file=path).notes[-1]


@pytest.mark.parametrize("closed", [[], ["Tie"]])
def test_many_kinds_of_element_and_of_spelling(closed):
    path = write("small.dss", SMALL)
    engine = compiled(path, "transformer.reg.taps=[1 1.025]", *(f"enable line.{line}" for line in closed))
    feeder = feeder_of(file=path, taps=2, close_lines=closed)
    assert mismatch(feeder, engine) < 1e-6
    assert power_flow(feeder).with_own_loads().loss.real == pytest.approx(engine.Circuit.Losses()[0] / 1000, abs=1e-3)
    rating = dict(zip(feeder.terminals.line, feeder.terminals.rating, strict=True))
    assert [rating["main"], rating["reg"]] == pytest.approx([530 * 12.47 / 3**0.5, 3000])
    assert rating["side"] == np.inf


def test_a_market_clears_alike_on_the_script_and_on_the_tables():
    new_engine()
    path = write("ieee34.dss", "\n".join(script_of(NETWORKS / "ieee34")))
    taps = {f"reg{number}{phase}": 0 for number in "12" for phase in "abc"}
    ours = clear("strategic_feeder", {"network.case": None, "network.file": str(path), "network.taps": taps})
    tables = clear("strategic_feeder")
    assert ours.status == "ok"
    assert ours.agents["p"].to_numpy() == pytest.approx(tables.agents["p"], abs=0.01)
    assert ours.agents["price"].to_numpy() == pytest.approx(tables.agents["price"], abs=1e-6)


def test_only_the_circuit_is_passed_on_and_nothing_is_written(tmp_path):
    new_engine()
    extras = [
        "Set Editor=notepad",
        "Show voltages",
        f"Export voltages {tmp_path / 'out.csv'}",
        "Save circuit",
        "DOScmd echo hello",
        "New LoadShape.Saved npts=1 mult=[1]",
        "~ action=dblsave",
        "New Generator.Own bus1=Mid kw=10 usermodel=model.dll debugtrace=yes",
        "Open Line.Side",
        "Edit Line.Mian length=2",
    ]
    path = write("feeder/master.dss", SMALL + "\n".join(extras))
    before = set(tmp_path.rglob("*"))
    altering, others = feeder_of(file=path, taps=0).notes
    assert set(tmp_path.rglob("*")) == before
    assert Path.cwd() == tmp_path
    passed = [[command for command, _ in read_script(one).commands] for one in (path, write("plain.dss", SMALL))]
    assert passed[0] == passed[1]
    assert "generator (1, from feeder/master.dss:38; use the agents' table) and open (1" in altering
    assert all(kind in others for kind in ("set editor", "show", "export", "save", "doscmd", "loadshape (3", "daily="))
    assert "edit of the unknown line.mian" in others


def test_redirects_and_coordinates_within_the_folder():
    new_engine()
    write("feeder/Parts/Small.DSS", SMALL + "Buscoords ../xy.csv")
    write("feeder/xy.csv", "bus,x,y\nMid, 3, 4\n")
    feeder = feeder_of(file=write("feeder/master.dss", "Redirect parts\\small.dss"))
    assert feeder.nodes.y[feeder.bus_nodes["mid"]["a"]] == 4


@pytest.mark.parametrize("name", ["../outside.dss", "{folder}/outside.dss", "link.dss", "missing.dss"])
def test_redirects_stay_in_the_folder(name, tmp_path):
    master = write("feeder/master.dss", f"Redirect {name.format(folder=tmp_path)}")
    Path("feeder/link.dss").symlink_to(write("outside.dss", SMALL))
    with pytest.raises(InputError, match=r"master.dss:1 .* is no file within"):
        read_script(master)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Redirect master.dss", "goes round in a circle"),
        (SMALL + "Edit Transformer.Reg kvs=(file=../kv.csv)", 'master.dss:31  "kvs=file=../kv.csv" is not a plain'),
        (SMALL + "Load.House.kw=@size", "is not a plain value"),
        (SMALL + "New Line.New Mid Far linecode=unknown", "master.dss:31  OpenDSS refuses this line"),
        (SMALL.replace("Set VoltageBases", "!"), "has no line like Set VoltageBases"),
        (SMALL.replace("12.47 0.48 0.208", "12.47"), "check the base voltages"),
        ("New LineCode.alone r1=1", "name the feeder's master file"),
    ],
    ids=range(7),
)
def test_bad_scripts(text, words):
    new_engine()
    assert words in refusal(text)


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    opendss._engine.cache_clear()
    assert 'pip install ".[opendss]"' in refusal(SMALL)
