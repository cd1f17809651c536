"""The real command, interrupted, killed and starved, against an undisturbed run."""

import errno
import json
import os
import random
import resource
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

import p2pstudy
from p2pstudy.base.folder import ResultFolder
from p2pstudy.runner import dispatch, record, workers
from p2pstudy.runner.worker_process import WorkerProcess
from tests.support import ROOT, cli, task_of, write

POINTS = 1200
SWEEP = f"""
extends: new_england
market: {{fees: {{policy: zonal}}}}
sweep: {{market.fees.rate: {{from: 0.05, to: {POINTS * 0.05:g}, step: 0.05}}}}
"""


def start(*words, **options):
    call = [sys.executable, "-m", "p2pstudy", "run", *map(str, words), "--no-figures"]
    return subprocess.Popen(call, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def tables(folder):
    found = {
        path.name: path.read_bytes() for path in Path(folder).glob("*.*") if path.is_file() and path.stem != "timings"
    }
    assert "trades.parquet" in found
    return {name: content for name, content in found.items() if name.endswith((".csv", ".parquet"))}


def stored(folder):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{folder}/.p2pstudy/points.sqlite?mode=ro", uri=True)) as store,
    ):
        return store.execute("select count(*) from point").fetchone()[0]
    return 0


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def all_ended(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE
        return False

    return wait_for(lambda: not any(map(alive, processes)), 20)


def workers_of(command):
    found = []
    for child in psutil.Process(command.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            found += [child] if "popen_loky" in " ".join(child.cmdline()) else []
    return found


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """The study, and its tables from one worker with nothing in the way."""
    folder = tmp_path_factory.mktemp("undisturbed")
    study = write(folder / "sweep.yaml", SWEEP)
    p2pstudy.run(study, folder / "out", jobs=1, figures=False)
    return study, tables(folder / "out")


def test_a_run_killed_at_random_moments_resumes_to_the_same_bytes(sweep):
    study, expected = sweep
    chance = random.Random(8)
    for stop in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        before = stored("out")
        command = start(study, "--out", "out", "--jobs", 2, start_new_session=True)
        wait_for(lambda: stored("out") > before or command.poll() is not None)  # noqa: B023
        children = psutil.Process(command.pid).children(recursive=True)
        time.sleep(chance.uniform(0, 0.2))
        (os.killpg if stop == signal.SIGINT else os.kill)(command.pid, stop)  # Ctrl-C reaches the workers too
        _, said = command.communicate()
        assert command.returncode == (130 if stop == signal.SIGINT else -stop)
        assert stop != signal.SIGINT or ("Interrupted" in said and "Traceback" not in said), said
        assert all_ended(children)
    command = start(study, "--out", "out", "--jobs", 2)
    wait_for(lambda: list(Path("out/.p2pstudy").glob("staging/trades.*")))
    command.kill()
    command.communicate()
    done = cli("run", study, "--out", "out", "--no-figures")
    assert f"Solved 0 of {POINTS} points" in done.stderr
    assert tables("out") == expected


def test_a_killed_worker_costs_nothing_and_a_second_run_is_refused(sweep):
    study, expected = sweep
    command = start(study, "--out", "out", "--jobs", 2)
    wait_for(lambda: stored("out"))
    workers_of(command)[0].kill()
    second = cli("run", "five_bus", "--out", "out")
    _, said = command.communicate()
    assert second.exit_code == 2 and "in use by another p2pstudy" in second.stderr
    assert (command.returncode, said) == (0, "")
    assert tables("out") == expected


def test_a_full_disk_keeps_the_earlier_results_and_the_finished_points(sweep):
    study, expected = sweep
    earlier = tables(p2pstudy.run("new_england", "out", figures=False).folder)
    command = start(
        study, "--out", "out", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9 * 10**6,) * 2)
    )
    _, said = command.communicate()
    assert command.returncode == 3 and "free some space" in said and "Traceback" not in said
    assert tables("out") == earlier
    assert 1 < stored("out") < POINTS
    p2pstudy.run(study, "out", figures=False)
    assert tables("out") == expected


def test_dask_gives_the_same_bytes_though_a_worker_is_killed(sweep):
    study, expected = sweep
    dask, quiet = [sys.executable, "-m", "dask"], {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "cluster.json",
    ]
    cluster = [subprocess.Popen([*dask, "scheduler", "--port", "0", *local], **quiet)]
    try:
        cluster += [
            subprocess.Popen([*dask, "worker", "--nthreads", "1", nanny, *local], **quiet)
            for nanny in ("--nanny", "--no-nanny")
        ]
        address = json.loads(wait_for(lambda: Path("cluster.json").exists() and Path("cluster.json").read_text()))[
            "address"
        ]
        command = start(study, "--out", "out", "--scheduler", address)
        processes = wait_for(lambda: stored("out") and workers_of(cluster[1]) and workers_of(cluster[2]))
        assert stored("out") < POINTS
        cluster[2].kill()
        _, said = command.communicate()
        assert command.returncode == 0, said
        assert tables("out") == expected
        assert all_ended(processes)

        changed = "import p2pstudy.base.version as v; v.package_versions()['numpy'] = '0.1'"
        changed += "; from p2pstudy.cli import main; main()"
        done = subprocess.run(
            [sys.executable, "-c", changed, "run", "five_bus", "--scheduler", address], capture_output=True, text=True
        )
        assert done.returncode == 2 and "not 0.1; install the same versions" in done.stderr
    finally:
        for process in cluster:
            with suppress(psutil.NoSuchProcess):
                for each in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
                    each.kill()
            process.wait()


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("p2pstudy.runner.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        done = cli("run", "five_bus", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert done.exit_code == 2 and "no scheduler answers" in done.stderr
    assert not Path("outputs").exists()


class Fatal:
    """Ends the process that receives it, and leaves a mark each time."""

    def __init__(self, marks):
        self.marks = str(marks)

    def __reduce__(self):
        return exec, (f"import os; open({self.marks!r}, 'a').write('x'); os._exit(1)",)


def test_a_point_that_kills_its_worker_is_retried_once_and_lost_alone():
    task = task_of("five_bus")
    fatal = replace(task, inputs=Fatal(Path("marks").absolute()))
    with closing(WorkerProcess()) as process:
        records = process.run([task, fatal, task], None)
    assert [one.status for one in records] == ["ok", "error", "ok"]
    assert "worker died twice" in records[1].head
    assert Path("marks").read_text() == "xxx"  # in the batch, then twice alone


def test_a_point_past_the_time_limit_is_lost_alone():
    endless = {"market": {"method": "admm", "tolerance": 1e-30, "max_iterations": 10**9}}
    study = {
        "extends": "new_england",
        "time_limit": 2,
        "scenarios": {"a": {}, "endless": endless, "b": {"market.fees.rate": 1}},
    }
    runs = p2pstudy.run(study, jobs=1, figures=False).runs
    assert runs["status"].tolist() == ["ok", "error", "ok"]
    assert "took over 2 s" in runs["message"][1]


@pytest.fixture
def solved(monkeypatch):
    """The rates of the points solved, in a process that refuses to start workers."""
    seen, solve = [], record.solve
    monkeypatch.setattr(record, "solve", lambda task: seen.append(task.settings.fees.rate) or solve(task))
    monkeypatch.setattr(dispatch, "LocalWorkers", None)
    return seen


def test_only_what_is_missing_is_solved_and_a_changed_input_is_never_stale(solved):
    agents = write("agents.csv", (ROOT / "configs/new_england/agents.csv").read_text())

    def welfare(rates, **options):
        solved.clear()
        study = {"extends": "new_england", "agents": {"file": agents}, "sweep": {"market.fees.rate": rates}}
        return p2pstudy.run(study, figures=False, **options).runs["welfare"].tolist()

    first = welfare([1, 2])
    assert (welfare([0, 1, 2, 3])[1:3], solved) == (first, [0, 3])
    assert (welfare([1, 2], fresh=True), solved) == (first, [1, 2])
    stamp = agents.stat()
    agents.write_text(agents.read_text().replace("0.089,18", "0.089,19"))
    os.utime(agents, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert welfare([1, 2])[0] < first[0] - 100


def test_a_new_version_solves_again(solved, monkeypatch):
    p2pstudy.run("new_england", figures=False)
    monkeypatch.setattr("p2pstudy.study.plan.package_versions", lambda: {"p2pstudy": "next"})
    p2pstudy.run("new_england", figures=False)
    assert len(solved) == 2


def test_files_that_it_did_not_write_are_never_touched():
    mine = write("out/agents.csv", "mine")
    assert "files of your own" in cli("run", "five_bus", "--out", "out").stderr
    assert [path.name for path in Path("out").iterdir()] == ["agents.csv"]
    notes = write("out/figures/notes.txt", "mine too")
    mine = mine.rename("out/slots.csv")
    p2pstudy.run("new_england", "out")
    p2pstudy.run("five_bus", "out", overrides={"output.tables": []}, fresh=True, figures=False)
    assert (mine.read_text(), notes.read_text()) == ("mine", "mine too")
    assert not Path("out/trades.csv").exists() and not Path("out/figures/map.png").exists()


def test_results_are_whole_if_the_process_dies_while_replacing_them(monkeypatch):
    p2pstudy.run("five_bus", "out", figures=False)
    moved, move = [], Path.replace

    def dying(path, target):
        moved.extend([path] * (target.parent.name == "out"))
        if len(moved) > 3:
            raise KeyboardInterrupt
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying)
        assert cli("run", "new_england", "--out", "out").exit_code == 130
    results = p2pstudy.load("out")
    assert (len(results.runs), len(results.agents), len(results.lines)) == (1, 31, 46)
    assert cli("report", "out").exit_code == 0
    assert not (ResultFolder(Path("out")).work / "ready").exists()


def test_a_damaged_store_asks_for_fresh():
    p2pstudy.run("five_bus", "out", figures=False)
    Path("out/.p2pstudy/points.sqlite").write_bytes(b"rubbish" * 999)
    assert "run with --fresh" in cli("run", "five_bus", "--out", "out").stderr
    assert cli("run", "five_bus", "--out", "out", "--fresh", "--no-figures").exit_code == 0


def test_the_grid_cache_survives_corruption_and_a_folder_that_cannot_be_written(monkeypatch):
    monkeypatch.setenv("P2PSTUDY_CACHE", "cache")
    key = task_of("new_england").key
    (saved,) = Path("cache").iterdir()
    content = saved.read_bytes()
    for damaged in (b"", content[:2000], content[:3000] + bytes(500) + content[3500:]):
        saved.write_bytes(damaged)
        assert task_of("new_england").key == key
    monkeypatch.setenv("P2PSTUDY_CACHE", str(saved / "below a file"))
    assert task_of("new_england").key == key


def test_a_batch_does_not_part_a_few_points_with_the_same_inputs(monkeypatch):
    batches = []
    monkeypatch.setattr(workers, "solve_all", lambda tasks: batches.append(len(tasks)) or record.solve_all(tasks))
    monkeypatch.setattr(dispatch, "BATCH_SECONDS", 1e-9)  # room for one point
    sweep = {"market.fees.rate": [1, 2], "network.rating_factor": [1, 2, 3]}
    p2pstudy.run({"extends": "new_england", "sweep": sweep}, figures=False)
    assert batches == [2, 2, 2]


def test_ctrl_c_during_the_figures_keeps_the_earlier_report(monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in Path("out").rglob("*.*") if ".p2pstudy" not in path.parts}

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    p2pstudy.run("five_bus", "out", figures=False)
    earlier = contents()
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", interrupt)
    assert cli("run", "new_england", "--out", "out").exit_code == 130
    assert contents() == earlier and Path("out/report.html") in earlier


def test_a_fault_in_the_report_still_leaves_the_tables(monkeypatch):
    monkeypatch.setattr("p2pstudy.api.write_report", lambda *_, **__: 1 / 0)
    assert "A fault in p2pstudy" in cli("run", "five_bus", "--out", "out").stderr
    assert set(p2pstudy.load("out").runs["status"]) == {"ok"}


@pytest.mark.parametrize("name", ["figures/map.png", "figures", "report.html"])
def test_a_file_in_the_way_is_refused_before_solving(solved, name):
    mine = write(f"out/{name}", "mine")
    done = cli("run", "new_england", "--out", "out")
    assert done.exit_code == 2 and f"would replace: {name};" in done.stderr
    assert (solved, [path for path in Path("out").absolute().rglob("*") if path.is_file()]) == ([], [mine])


def test_a_locked_file_is_named_and_nothing_is_lost(monkeypatch):
    p2pstudy.run("five_bus", "out", figures=False)
    move = Path.replace

    def locked(path, target):
        if Path(target) == Path("out/runs.csv").absolute():
            raise PermissionError(errno.EACCES, "Access is denied", str(path), None, str(target))
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", locked)
        done = cli("run", "new_england", "--out", "out", "--no-figures")
    assert done.exit_code == 3 and "runs.csv (Access is denied); it is locked" in done.stderr
    assert cli("run", "new_england", "--out", "out", "--no-figures").exit_code == 0


def test_a_lack_of_memory_is_named(monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("p2pstudy.api.Plan", exhausted)
    done = cli("check", "five_bus")
    assert done.exit_code == 3 and "the memory ran out" in done.stderr


def test_a_windows_console_takes_names_beyond_its_code_page():
    study = write("study.yaml", "extends: new_england\nscenarios: {Łódź: {}, Gdańsk: {market.fees.rate: 1}}")
    command = start(study, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252")
    shown, said = command.communicate()
    assert command.returncode == 0, said
    assert "\\u0141ód\\u017a" in shown
    assert "Łódź" in Path("outputs/study/summary.md").read_text("utf-8")
