"""Small scripts that are easy to misread, run as a user runs them. The right values are OpenDSS's."""

import re
from pathlib import Path

import pytest

from tests.support import clear, cli
from tests.three_phase.oracle import new_engine

FAULTS = Path(__file__).parent / "faults"


@pytest.fixture(autouse=True)
def with_opendss():
    new_engine()


@pytest.mark.parametrize(
    ("name", "losses", "lowest"),
    [
        ("cable_geometry_segfault", 8.450, 0.99263),
        ("capcontrol_ignored", 19.971, 0.98275),
        ("name_with_brackets", 19.971, 0.98275),
        ("nul_byte", 19.971, 0.98275),
        ("open_tie_closed", 19.971, 0.98275),
        ("redirect_no_suffix", 19.971, 0.98275),
        ("shared_linecodes", 19.971, 0.98275),
        ("regulator_idle", 96.48, 0.9998),
    ],
)
def test_check_gives_the_base_case(name, losses, lowest):
    done = cli("check", FAULTS / name / "study.yaml")
    assert done.exit_code == 0, done.output
    found = re.search(r"losses ([\d.]+) kW, voltages ([\d.]+)", " ".join(done.output.split()))
    assert float(found[1]) == pytest.approx(losses, rel=1e-3)  # OpenDSS stops at 1e-4 pu
    assert float(found[2]) == pytest.approx(lowest, abs=1e-4)


def test_a_regulator_keeps_the_market_feasible():
    point = clear(FAULTS / "regulator_idle" / "study.yaml")
    assert point.status == "ok" and point.inputs.feeder.positions == ("reg at tap 14",)


def test_a_transformer_has_its_normal_rating():
    point = clear(FAULTS / "normhkva_ignored" / "study.yaml")
    assert point.status == "ok" and point.runs["ac_max_loading"] == pytest.approx(0.809, abs=2e-3)


def test_one_lines_rating_is_not_anothers():
    point = clear(FAULTS / "rating_400_switch" / "study.yaml")
    rating = point.lines.groupby("line")["rating"].max()
    assert point.status == "ok" and rating[rating < float("inf")].to_dict() == pytest.approx(
        {"spur": 400 * 12.47 / 3**0.5}
    )


def test_a_tap_does_not_change_a_base_voltage():
    point = clear(FAULTS / "taps_flip_voltage_base" / "study.yaml")
    assert point.status == "ok" and point.buses.query("bus == 'shop'")["ac_v"].tolist() == pytest.approx(
        [1.0185] * 3, abs=5e-4
    )
