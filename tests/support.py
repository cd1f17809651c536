"""What tests share."""

import csv
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import p2pstudy
from p2pstudy.base.errors import PointFailure
from p2pstudy.cli import main
from p2pstudy.markets.contract import Outcome
from p2pstudy.markets.registry import design
from p2pstudy.study.plan import Plan

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
PUBLIC = ROOT.parent / "shared" / "public"
needs_public_files = pytest.mark.skipif(not PUBLIC.is_dir(), reason="other people's grid files are not in the project")


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path.absolute()


def cli(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


def refusal(study, overrides=()):
    """The message that refuses a study."""
    with pytest.raises(p2pstudy.InputError) as caught:
        Plan(study, overrides)
    return str(caught.value)


def task_of(study, overrides=(), run=0):
    """A point's `inputs` and `settings`."""
    return Plan(study, overrides).task(run)


class Point:
    """One cleared point: `status`, `message`, `runs` as a dict, and its detail tables as DataFrames."""

    def __init__(self, inputs, settings):
        chosen = design(settings.design)
        try:
            outcome = chosen.clear(inputs, settings)
        except PointFailure as failure:
            outcome = Outcome({}, status=failure.status, message=failure.message)
        self.inputs, self.status, self.message, self.runs = inputs, outcome.status, outcome.message, outcome.runs
        carried = set(getattr(inputs, "carried", ()))
        for name, table in {"runs": outcome.runs, **outcome.tables}.items():
            undeclared = {column for column in table if column.removeprefix("input_") not in carried}
            assert undeclared <= set(chosen.columns[name]), f"{name} has columns that the design does not declare"
            if name != "runs":
                setattr(self, name, pd.DataFrame(table))


def clear(study, overrides=(), run=0):
    """Clears one point without writing anything."""
    task = task_of(study, overrides, run)
    return Point(task.inputs, task.settings)


def check_case(name, *overrides):
    """Runs a folder of tests/cases through the command line, and holds its CSV files to expected.csv."""
    settings = [word for override in overrides for word in ("--set", override)]
    done = cli("run", CASES / name / "study.yaml", "--out", "out", "--no-figures", *settings)
    assert done.exit_code == 0, done.output
    tables = {path.stem: _rows(path) for path in Path("out").glob("*.csv")}
    expected, faults = _rows(CASES / name / "expected.csv"), []
    assert expected
    for wanted in expected:
        where = dict(term.split("=") for term in wanted["where"].split(";") if term)
        (row,) = (row for row in tables[wanted["table"]] if where.items() <= row.items())
        if not abs(float(row[wanted["column"]]) - float(wanted["value"])) <= float(wanted["tolerance"]):
            faults.append(f"{list(wanted.values())}: {row[wanted['column']]}")
    assert not faults, "\n".join(faults)


def _rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
