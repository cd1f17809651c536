import shutil
from pathlib import Path

import numpy as np
import pytest

from p2pstudy import InputError
from p2pstudy.base.bundled import NETWORKS
from p2pstudy.base.frozen import forget
from p2pstudy.grid.three_phase.flow import power_flow
from tests.three_phase.oracle import engine_of, feeder_of, solved


def changed(*edits):
    """A copy of the bundled feeder. Each edit is a table, a text in it and its replacement."""
    forget()
    folder = Path(shutil.copytree(NETWORKS / "ieee34", "feeder")).absolute()
    for table, old, new in edits:
        path = folder / f"{table}.csv"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
    return folder


def refusal(**network):
    with pytest.raises(InputError) as caught:
        feeder_of(**network)
    return str(caught.value)


def test_two_phase_line_delta_transformer_and_delta_capacitor_against_opendss():
    two_phases = "".join(f"two,{entry},mile\n" for entry in ("aa,1.3,1.4,4.7", "ac,0.2,0.5,-0.9", "cc,1.4,1.3,4.6"))
    folder = changed(
        ("configs", "300,aa", f"{two_phases}300,aa"),
        ("lines", "858,864,a,302,1620", "858,864,ca,two,16200"),
        ("loads", "860,,abc", "864,,ca,delta,Z,40,10\n864,,ac,wye,I,30,5\n860,,abc"),
        ("transformers", "wye-wye", "delta-wye"),
        ("capacitors", "kvar\n844,abc,300\n848,abc,450", "kvar,connection\n844,abc,300,delta\n848,abc,450,wye"),
    )
    feeder = feeder_of(file=folder)
    assert np.abs(power_flow(feeder).with_own_loads().voltage - solved(engine_of(folder), feeder)).max() < 1e-6


def test_taps_of_the_study_are_those_of_the_table():
    edited = feeder_of(file=changed(("regulators", "a,12", "a,-3")))
    assert power_flow(feeder_of(case="ieee34", taps={"reg1a": -3})).no_load == pytest.approx(power_flow(edited).no_load)


def test_a_regulator_may_sit_at_the_to_end_of_its_line():
    turned = feeder_of(file=changed(("lines", "814,850", "850,814")))
    assert power_flow(turned).no_load == pytest.approx(power_flow(feeder_of(case="ieee34")).no_load)


def test_an_open_line_cuts_off_its_buses_and_their_load():
    feeder = feeder_of(case="ieee34", open_lines=["888-832"])
    assert "890" not in feeder.bus_nodes
    assert feeder.loads.power.real.sum() == pytest.approx(1769 - 450)
    assert "888 and 890" in feeder.notes[0]
    assert power_flow(feeder).with_own_loads()


def test_a_misnamed_table_is_pointed_out():
    folder = changed()
    (folder / "loads.csv").rename(folder / "load.csv")
    assert "nothing reads load.csv" in feeder_of(file=folder).notes[0]


def test_ratings_by_branch_come_before_the_others():
    terminals = feeder_of(case="ieee34", default_rating=900, ratings={"800-802": 700}, rating_factor=0.5).terminals
    rating = dict(zip(terminals.line, terminals.rating, strict=True))
    assert [rating[line] for line in ("800-802", "802-806", "832-888")] == pytest.approx([350, 450, 500 / 6])


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("configs", "300,ab,0.2101,0.5779,-1.5313,mile\n", ""), "configs.csv:2  config 300 lacks entry ab"),
        (("configs", "300,ac", "300,ba"), "has entry ab on line 3 too"),
        (("configs", "mile", "furlong"), 'per is "furlong"'),
        (("lines", "802,806,abc,300", "802,806,abc,399"), 'lines.csv:3  config "399" is not in configs.csv'),
        (("lines", "802,806,abc", "802,806,ab"), "phases is ab, but config 300 has 3"),
        (("lines", "818,820,a", "818,820,b"), 'has phase b, which no branch brings to bus "818"'),
        (("lines", "888,890", "832,890"), "joins 24.9 kV to 4.16 kV"),
        (("lines", "2580", "0"), "length is 0"),
        (("lines", "800,802", "801,802"), 'from_bus "801" is not in buses.csv'),
        (("buses", "802,24.9,,", "802,24.9,,1.0"), "has a v_set but is no slack"),
        (("loads", "860,,abc", "810,,abc"), 'bus "810" has no phase a and c'),
        (("loads", "860,,abc,wye", "860,,a,delta"), "a delta leg joins two phases"),
        (("loads", "860,,abc", "860,,aab"), 'phases is "aab"'),
        (("regulators", "reg1b,814,850,b", "reg1b,814,850,a"), "already has regulator reg1a"),
        (("regulators", "814,850", "814,816"), '0 branches join "814" and "816"'),
        (("transformers", "wye-wye", "wye-delta"), "it must be wye-wye or delta-wye"),
    ],
)
def test_bad_tables(edit, words):
    assert words in refusal(file=changed(edit))


@pytest.mark.parametrize(
    ("network", "words"),
    [
        ({"case": "ieee34", "taps": {"reg1": 3}}, "network.taps.reg1 is no regulator here; did you mean reg1"),
        ({"case": "ieee34", "taps": [1, 2]}, "network.taps has 2 values"),
        ({"case": "ieee34", "ratings": {"832-889": 3}}, "did you mean 832-888?"),
        ({"case": "ieee34", "open_lines": ["1-2"]}, 'network.open_lines names "1-2"'),
        ({"case": "ieee34", "open_lines": ["800-802"]}, "leaves no branch"),
        ({"case": "ieee43"}, "did you mean ieee34?"),
        ({"case": "five_bus"}, "has feeders below it"),
        ({"case": "case33bw", "taps": 2}, "has no regulators"),
    ],
)
def test_bad_settings(network, words):
    assert words in refusal(**network)
