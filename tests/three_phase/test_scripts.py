"""Following a script: which files are read, what never reaches the engine, and what the user is told."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pstudy import InputError
from p2pstudy.base.frozen import forget
from p2pstudy.grid.readers import opendss
from p2pstudy.grid.readers.opendss import engine, followed_script
from p2pstudy.grid.readers.opendss.words import split_words, written
from tests.support import write
from tests.three_phase.oracle import feeder_of, new_engine
from tests.three_phase.services import MILL, TRUNK, bank, script

MORE = "new load.more bus1=end kv=12.47 kw=300\n"


@pytest.fixture(autouse=True)
def with_opendss():
    new_engine()
    forget()


@pytest.fixture(scope="module")
def parser():
    return new_engine().Parser


def refusal(path, **network):
    with pytest.raises(InputError) as caught:
        feeder_of(file=path, **network)
    return str(caught.value)


def nominal_load(path):
    return feeder_of(file=path).loads.power.real.sum()


def test_only_the_circuit_is_passed_on_and_nothing_is_written(tmp_path):
    kept = "new generator.own bus1=end kv=12.47 kw=10"
    extras = [
        "~ userm=model.dll deb=yes",
        "Set Editor=notepad tracecontrol=yes",
        "Show voltages",
        f"Exp voltages {tmp_path / 'out.csv'}",
        "Save circuit",
        "DOScmd echo hello",
        "New LoadShape.Saved npts=1 mult=[1]",
        "~ action=dblsave",
        "Solve mode=yearly",
        "Edit Line.Mian length=2",
        "New Lien.typo",
    ]
    plain = write("plain.dss", script(kept).read_text())
    path = script("\n".join([kept, *extras]))
    before = set(tmp_path.rglob("*"))
    altering, others, *_ = feeder_of(file=path).notes
    assert set(tmp_path.rglob("*")) == before
    passed = [{command for command, _ in followed_script(one, []).commands} for one in (path, plain)]
    assert passed[0] - passed[1] == {"edit generator.own"}
    assert "may differ" in altering and "usermodel= (1, from feeder/master.dss:6) and lien (1" in altering
    told = ("debugtrace=", "set editor", "show", "export", "save", "doscmd", "loadshape (2", "unknown line.mian")
    assert all(kind in others for kind in told)


def test_a_library_named_without_its_key_is_dropped_too():
    path = script("new generator.own bus1=end kv=12.47 kw=10 d=1 model.dll")
    assert "model.dll" not in str(followed_script(path, []).commands)
    assert "usermodel=" in feeder_of(file=path).notes[0]


def test_names_of_files_ignore_case_slashes_and_a_missing_suffix():
    write("feeder/Parts/Trunk.DSS", TRUNK + "Buscoords ../xy.csv\nsetbusxy head 7 8")
    write("feeder/xy.csv", "bus,x,y\nEnd, 3, 4\n")
    feeder = feeder_of(file=write("feeder/master.dss", "Redirect parts\\trunk"))
    assert feeder.nodes.y[[feeder.bus_nodes[bus]["a"] for bus in ("end", "head")]].tolist() == [4, 8]


@settings(max_examples=200)
@given(st.text("ab1. ,|!/=@\"'()[]{}é", min_size=1, max_size=8))
def test_the_engine_reads_a_written_value_whole_and_as_nothing_more(parser, value):
    if (text := written(value)) is None:
        assert "=" in value or "@" in value or {*"])}\"'"} <= set(value)
        return
    parser.CmdString(f"key={text} next=1")
    assert [(parser.NextParam(), parser.StrValue()) for _ in range(2)] == [("key", value), ("next", "1")]
    assert split_words(f"key={text} next=1") == [("key", value), ("next", "1")]


@pytest.mark.parametrize(
    ("line", "load"),
    [("compile parts/trunk.dss", 2000), ("redirect parts/trunk.dss", 1700), ("cd parts\nredirect trunk.dss", 2000)],
)
def test_compile_and_cd_change_the_folder_that_files_are_named_from(line, load):
    write("feeder/parts/trunk.dss", TRUNK)
    write("feeder/parts/loads.dss", MORE)
    write("feeder/loads.dss", "")
    path = write("feeder/master.dss", f"{line}\nredirect loads.dss")
    assert nominal_load(path) == pytest.approx(load)


def test_arrays_and_shapes_in_files():
    write("feeder/sizes.csv", "winding,kva\n1,300\n2,300\n")
    write("feeder/shape.txt", "100\n250\n900\n")
    Path("feeder/kv.dbl").write_bytes(np.array([12.47, 0.48]).tobytes())
    lines = [
        "new transformer.t buses=[end low] kvs=(dblfile=kv.dbl) kvas=(file=sizes.csv col=2 header=yes)",
        "new loadshape.s npts=2 mult=(file=shape.txt) useactual=yes",
        "edit load.town yearly=s",
    ]
    feeder = feeder_of(file=script("\n".join(lines)))
    assert feeder.terminals.rating[feeder.terminals.line == "t"] == pytest.approx(100)
    assert feeder.loads.power.real.sum() == pytest.approx(250 + 200)
    (altering, *_) = feeder_of(file=script("\n".join(lines).replace("shape.txt", "lost.txt"))).notes
    assert "may differ" in altering and "useactual shape that cannot be read" in altering


@pytest.mark.parametrize("line", ["redirect ../codes/more.dss", "redirect {top}/codes/more", "redirect link.dss"])
def test_a_script_reads_below_the_feeder_the_study_and_the_root_only(line, tmp_path, monkeypatch):
    path = script(line.format(top=tmp_path))
    Path("feeder/link.dss").symlink_to(write("codes/more.dss", MORE))
    assert nominal_load(path) == pytest.approx(2000)  # the study's folder holds both
    monkeypatch.chdir(write("study/agents.csv", "").parent)
    message = refusal(path)
    assert "master.dss:5" in message and f"set network.root to {tmp_path / 'codes'}" in message
    assert len(feeder_of(file=path, root=tmp_path / "codes").loads) == 7


def test_an_array_is_not_read_from_elsewhere_either(monkeypatch):
    path = script("new transformer.t buses=[end low] kvs=(file=../kv.csv)")
    write("kv.csv", "12.47\n0.48\n")
    monkeypatch.chdir("feeder")
    assert "set network.root" in refusal(path)


def test_an_element_defined_twice_is_edited():
    feeder = feeder_of(file=script("new load.town kw=700"))
    assert feeder.loads.power.real.sum() == pytest.approx(900)
    assert "defined twice" in feeder.notes[0] and "load.town (feeder/master.dss:5)" in feeder.notes[0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("redirect master.dss", "goes round in a circle"),
        ("redirect lost", '"lost" is no file in'),
        ("load.town.kw=@size", "@size has no value"),
        ("edit load.town bus1=[a=b]", "cannot be a name or a value"),
        ("edit load.town kwatt=3", 'a load takes no "kwatt" here; did you mean'),
        ("open line.mian", "there is no line.mian to open; did you mean main?"),
        ("new line.new end far linecode=unknown", "OpenDSS refuses it"),
    ],
    ids=range(7),
)
def test_a_bad_line_is_named(line, words):
    assert "master.dss:5  " in (message := refusal(script(line))) and words in message


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("clear", "name the feeder's master file"),
        ("setkvbase end kvll=0.48", "check the base voltages"),
        ("new line.z end far length=0", 'Matrix Inversion Error for Line "z"'),
        ("edit load.town kv=0", "gets no base voltages"),
        ("set frequency=50", "one frequency"),
        ("new linespacing.s nconds=3\nnew line.z end far spacing=s", "OpenDSS"),  # it crashes some versions
    ],
    ids=range(6),
)
def test_bad_circuits(lines, words):
    assert words in refusal(write("master.dss", TRUNK + lines))


@pytest.mark.skipif(os.name != "posix", reason="it ends the engine by a signal")
def test_the_death_of_the_engine_is_a_message_and_the_next_feeder_is_read(monkeypatch):
    ask = engine.Engine.ask

    def dying(self, method, *arguments):
        if method == "solve":
            self.process.send_signal(signal.SIGSEGV)
        return ask(self, method, *arguments)

    with monkeypatch.context() as patched:
        patched.setattr(engine.Engine, "ask", dying)
        assert "master.dss  cannot be built into a circuit, as OpenDSS " in (message := refusal(script("")))
    assert "crashed" in message
    assert nominal_load(script("")) == pytest.approx(1700)


def test_a_line_that_upsets_the_engine_is_named():
    geometry = "new linespacing.s nconds=3 nphases=3 x=[-1 0 1] h=[-3 -3 -3]\n"
    geometry += "new linegeometry.g nconds=3 nphases=3 spacing=s cncables=[lost lost lost]"
    assert "master.dss:6  check this line" in refusal(script(geometry))


def test_an_engine_that_does_not_finish_is_stopped(monkeypatch):
    path = script("solve\n" * 20_000)
    followed_script(path, [])
    monkeypatch.setattr(engine, "MOST_SECONDS", 0.01)
    assert "did not finish" in refusal(path)


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(opendss, "is_installed", lambda: False)
    assert 'pip install ".[opendss]"' in refusal(script(""))


def test_a_voltage_level_that_the_script_does_not_list_takes_its_rated_voltage():
    listed = script(bank("delta wye") + MILL)
    whole = feeder_of(file=listed)
    short = feeder_of(file=write("short.dss", listed.read_text().replace("0.48 0.208", "")))
    np.testing.assert_array_equal(short.nodes.kv, whole.nodes.kv)
    assert "nothing near the rated 0.48 kV" in " ".join(short.notes) and not whole.notes


def test_a_single_phase_source_is_rated_to_neutral():
    path = write("one.dss", "new circuit.c phases=1 basekv=7.2 bus1=a.1\nnew line.l phases=1 bus1=a.1 bus2=b.1")
    assert feeder_of(file=path).nodes.kv[:2] == pytest.approx(7.2 * 3**0.5)


def test_a_tap_that_the_transformer_does_not_have_is_warned_of():
    path = script(bank("delta wye") + MILL)
    assert not feeder_of(file=path, taps={"bank": 16}).notes
    assert "holds bank beyond its mintap or maxtap" in feeder_of(file=path, taps={"bank": 17}).notes[0]


def test_a_folder_of_scripts_asks_for_the_master_file():
    write("feeder/lines.dss", "")
    assert refusal(script("").parent).endswith("name its master file, such as master.dss")


def test_a_bus_written_with_its_nodes_is_pointed_to_the_column_phases():
    feeder = feeder_of(file=script(""))
    assert "write end, and put ac in a column called phases" in feeder.no_such_bus("End.1.3")
    assert "did you mean end?" in feeder.no_such_bus("ends")
