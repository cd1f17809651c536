"""Points that fall into parts, and what solving a point may say, with a design made for the purpose."""

import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import p2pstudy
from p2pstudy.base.columns import NO_UNIT, Column
from p2pstudy.base.errors import PointFailure
from p2pstudy.base.frozen import memoize
from p2pstudy.base.input_log import note_cut_short, note_retry, recording, warn
from p2pstudy.markets.audit import AUDIT_COLUMNS
from p2pstudy.markets.contract import Design, MarketSettings, Outcome, Parts
from p2pstudy.markets.registry import DESIGNS
from p2pstudy.runner import dispatch


class DaysSettings(MarketSettings):
    rate: float = 1.0


@dataclass(frozen=True)
class Day:
    number: int
    rate: float


@pytest.fixture
def days(monkeypatch):
    """Three days at the point's rate and three at a rate of 0. `solved` lists them, and `on_day` may interfere."""
    module = ModuleType("days")
    module.solved, module.on_day = [], lambda day: None

    def solve(day):
        module.on_day(day)
        module.solved.append((day.number, day.rate))
        return {"value": np.full((2, 2), day.number * day.rate)}

    parts = Parts(
        split=lambda _, settings: [Day(number, rate) for rate in (settings.rate, 0.0) for number in (1, 2, 3)],
        solve=solve,
        join=lambda _, __, answers: Outcome({"welfare": sum(answer["value"].sum() for answer in answers)}),
    )
    columns = {"runs": {"welfare": Column(NO_UNIT, "The sum"), **AUDIT_COLUMNS["runs"]}}
    module.DESIGN = Design(
        DaysSettings, lambda setup: None, parts.clear, list, lambda *_: 0.1, columns, ("welfare",), parts=parts
    )
    monkeypatch.setitem(sys.modules, "days", module)
    monkeypatch.setitem(DESIGNS, "days", "days")
    monkeypatch.setattr(dispatch, "BATCH_SECONDS", 1e-9)
    return module


STUDY = {"network": {"case": "five_bus"}, "market": {"design": "days"}}


def run(rates=(1, 2)):
    return p2pstudy.run(STUDY | {"sweep": {"market.rate": list(rates)}}, "out", figures=False)


def test_equal_parts_are_solved_once_and_leave_nothing_behind(days):
    assert run().runs["welfare"].tolist() == [24, 48]
    assert len(days.solved) == len(set(days.solved)) == 9
    assert not list(Path("out/.p2pstudy").glob("parts*"))


def test_an_interrupted_point_keeps_its_finished_parts(days):
    def interrupt(day):
        if len(days.solved) == 4:
            raise KeyboardInterrupt

    days.on_day = interrupt
    with pytest.raises(KeyboardInterrupt):
        run()
    days.on_day = lambda day: None
    assert run().runs["welfare"].tolist() == [24, 48]
    assert len(days.solved) == len(set(days.solved)) == 9


def test_a_part_that_fails_costs_only_its_point(days):
    def fail(day):
        if day == Day(2, 2):
            raise PointFailure("infeasible", "on the second day")

    days.on_day = fail
    runs = run().runs
    assert (runs["status"].tolist(), runs["message"][1]) == (["ok", "infeasible"], "on the second day")


def test_what_a_clock_cut_short_is_shown_and_solved_again(days):
    days.on_day = lambda day: note_cut_short() if day == Day(2, 2) else None
    assert run().runs["welfare"].tolist() == [24, 48]
    days.solved.clear()
    days.on_day = lambda day: None
    run()
    assert days.solved == [(2, 2)]


def test_warnings_and_retries_reach_the_results_also_when_the_points_are_stored(days):
    days.on_day = lambda day: (warn("mind this"), note_retry("the other solver")) if day.rate == 2 else None
    for results in (run(), run()):
        assert results.manifest["warnings"] == ["mind this"]
        assert results.runs["retries"].fillna("").tolist() == ["", "the other solver"]


def test_tuning_solves_the_shared_parts_once(days):
    found = p2pstudy.tune(STUDY, "market.rate", (1, 3), "welfare >= 60", scan=4)
    assert found["market.rate"].tolist() == [2.5]
    assert len(days.solved) == len(set(days.solved))


def test_a_cached_result_repeats_its_warnings():
    calls = []

    @memoize(1)
    def work():
        calls.append(warn("mind this"))

    for _ in range(2):
        with recording() as log:
            work()
        assert list(log.warnings) == ["mind this"]
    assert len(calls) == 1
