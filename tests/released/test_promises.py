"""What a release wrote still opens, and the names that it had still exist.

`format_N/` is a result folder of that format, never to be rewritten. `names.txt` only ever grows: after adding a name,
append what `python -m tests.released.test_promises` prints.
"""

import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import p2pstudy
from docs.generate import keys
from p2pstudy.base.version import FORMAT_VERSION
from p2pstudy.cli import main
from p2pstudy.markets.registry import DESIGNS, design
from p2pstudy.study.columns import RUN_COLUMNS
from p2pstudy.study.settings import Seed, StudySettings
from tests.support import cli

HERE = Path(__file__).parent
PROMISED = (HERE / "names.txt").read_text("utf-8").splitlines()


def names():
    yield from (f"python {name}" for name in p2pstudy.__all__)
    for name, command in main.commands.items():
        yield from (f"command {name} {option}" for parameter in command.params for option in parameter.opts)
    yield from (f"key {row[0].strip('`')}" for model in (Seed, StudySettings) for row in keys(model))
    yield from (f"column runs {name}" for name in RUN_COLUMNS)
    for name in DESIGNS:
        one = design(name)
        for section, model in (("network.", one.network), ("agents.", one.agents), ("market.", one.settings)):
            yield from (f"key {name} {row[0].strip('`')}" for row in keys(model, section))
        yield from (f"column {name} {table} {column}" for table, columns in one.columns.items() for column in columns)


def test_no_released_name_is_gone():
    assert PROMISED
    assert set(PROMISED) - set(names()) == set()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_folder_opens_whole_and_its_study_still_runs(version):
    shutil.copytree(HERE / f"format_{version}", "old")
    old = p2pstudy.load("old/results")
    assert all(list(old[table].columns) == list(old.columns(table)) and len(old[table]) for table in old)
    assert cli("report", "old/results").exit_code == 0
    new = p2pstudy.run("old/study.yaml", figures=False)
    columns = ["run", "scenario", "agent", "p", "price", "surplus"]
    assert_frame_equal(old.agents[columns], new.agents[columns], atol=1e-3)


if __name__ == "__main__":
    print("\n".join(name for name in names() if name not in PROMISED))
