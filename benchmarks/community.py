"""The bundled year of a community, against `literal`, PyPSA, the bilateral market and power-grid-model.

A day is always both of its parts, with and without trading, each settled and replayed in AC. The slow sides would take
hours for the year, so they are compared on a few days.
"""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measuring import Finding, clear, command, cpu_seconds, peer_python, seconds, speedup
from p2pstudy.base.bundled import CONFIGS
from p2pstudy.markets.community.day import ClosedSides
from p2pstudy.markets.community.literal import LiteralOptimum
from p2pstudy.markets.community.parts import DayTask, solve, split
from p2pstudy.study.plan import Plan

STUDY, DATA, HERE = CONFIGS / "community_year.yaml", CONFIGS / "community_year", Path(__file__).parent
DAYS = (40, 200)  # one in February and one in July
DISTANCE_FEE = {"market.fees": {"policy": "distance", "rate": 0.01}}
SAME_COST = 1e-6  # relative


def measure() -> Iterator[Finding]:
    yield from _whole_command()
    year = _parts({}, range(366))
    day = cpu_seconds(lambda: [solve(part) for part in year], 1) / 366
    yield Finding("Community: a day of `community_year`, the mean of 366", seconds(day))
    yield from _against_literal("a unique fee", {}, 50)
    yield from _against_literal("a distance fee", DISTANCE_FEE, 10)
    yield from _against_pypsa()
    yield _against_bilateral()
    yield from _against_power_grid_model()
    yield _ten_times_the_households()


def _parts(changes: dict[str, Any], days: Sequence[int] = DAYS) -> list[DayTask]:
    task = Plan(STUDY, changes).task(0)
    parts = split(task.inputs, task.settings)
    return [part for day in days for part in parts[2 * day : 2 * day + 2]]


def _day(parts: list[DayTask], repeats: int = 3) -> tuple[float, float]:
    """The CPU seconds for a day, and the cost of all these days with trading."""
    answers: list[dict[str, Any]] = []
    took = cpu_seconds(lambda: answers.extend(map(solve, parts)), repeats)
    return took / (len(parts) / 2), sum(
        (day["agents.bill"] + day["agents.wear"]).sum() for day in answers[: len(parts) : 2]
    )


def _same_cost(what: str, ours: float, theirs: float) -> Finding:
    differs = abs(ours / theirs - 1)
    return Finding(what, f"within {differs:.0e} of it", "the same cost", differs < SAME_COST)


def _whole_command() -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        used = command("community_year", "--jobs", "1", out=folder)
        disk = sum(path.stat().st_size for path in Path(folder).rglob("*")) / 2**20
    what = "Community: `run community_year --jobs 1`, with figures"
    yield Finding(what, f"{seconds(used.cpu)} of CPU, {used.megabytes:.0f} MB", "under 600 MB", used.megabytes < 600)
    yield Finding("Community: its folder", f"{disk:.0f} MB", "under 50 MB", disk < 50)


def _against_literal(fee: str, changes: dict[str, Any], least: float) -> Iterator[Finding]:
    parts = _parts(changes | {"market.method": "literal"})
    (ours, cost), (theirs, literal_cost) = _day(_parts(changes)), _day(parts, 1)
    yield speedup(f"Community: a day under {fee}, against `literal`", ours, theirs, least)
    yield _same_cost("Community: the cost of those days", cost, literal_cost)
    days = [part.day for part in parts]
    first = cpu_seconds(lambda: [LiteralOptimum(day, "clarabel", ClosedSides.none(day), None) for day in days], 1)
    measured = f"{first / len(DAYS) / ours:.3g} times: {seconds(ours)} against {seconds(first / len(DAYS))}"
    yield Finding("Community: the same, against `literal` without its tie rules and audit", measured)


def _against_pypsa() -> Iterator[Finding]:
    """Without wear on both sides, since HiGHS does not solve PyPSA's quadratic program of a day within a minute."""
    parts = _parts({"market.battery.wear": 0.0})
    (ours, cost), day = _day(parts), parts[0].day
    given = {"net": [part.day.net for part in parts[::2]], "owner": day.batteries.household, **day.batteries.columns()}
    given |= {"hours": day.slot_hours, "level": day.level, "fee": day.peers.fees.by_bus[0, 0]}
    given |= {"buy": day.tariffs.buy[0, 0], "sell": day.tariffs.sell[0, 0]}
    theirs = _ask("pypsa", "community.py", json.dumps(given, default=np.ndarray.tolist))
    what = f"PyPSA {theirs['version']}: a community's day without wear, with and without trading"
    yield speedup(what, ours, (theirs["seconds_trading"] + theirs["seconds_no_trading"]) / len(DAYS), 50)
    yield _same_cost("PyPSA: the cost of those days", cost, sum(theirs["trading"]))


def _ask(peer: str, script: str, given: str = "", *words: str) -> dict[str, Any]:
    call = [peer_python(peer), HERE / peer / script, *words]
    return json.loads(
        subprocess.run(call, input=given, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    )


def _against_bilateral() -> Finding:
    """There a household is a fixed buyer and a fixed seller, the retailer is two agents, and every slot is a point."""
    community, parts = Plan(STUDY).task(0).inputs, _parts({})
    net, name = np.vstack([part.day.net for part in parts[::2]]), community.households.name
    bus, sells = community.connections.grid.buses.name[community.households.bus], net.min(axis=0) < 0
    sides = {f"{one}_need": (at, -1) for one, at in zip(name, bus, strict=True)}
    sides |= {f"{one}_spare": (at, 1) for one, at in zip(name[sells], bus[sells], strict=True)}
    rows = [(agent, at, sign, sign, 0, 0) for agent, (at, sign) in sides.items()]
    rows += [("import", "mv", 0, 500, 0, 0.3), ("export", "mv", -500, 0, 0, 0.08)]
    profiles = pd.DataFrame(np.hstack([net.clip(0), -net[:, sells].clip(None, 0)]), columns=list(sides))
    with tempfile.TemporaryDirectory() as folder:
        files = {"file": f"{folder}/agents.csv", "profiles": f"{folder}/profiles.csv"}
        pd.DataFrame(rows, columns=["agent", "bus", "p_min", "p_max", "a", "b"]).to_csv(files["file"], index=False)
        profiles.assign(time=pd.date_range("2016-07-01", periods=len(net), freq="15min")).to_csv(
            files["profiles"], index=False
        )
        study = {"units": {"power": "kW"}, "network": {"file": str(DATA / "grid.json")}, "agents": files}
        plan = Plan(study | {"market": {"design": "bilateral", "fees": {"policy": "unique", "rate": 0.05}}})
        theirs = cpu_seconds(lambda: [clear(plan.task(run), cold=False) for run in range(len(plan))], 2) / len(DAYS)
    return speedup("Community: a day, against the bilateral market on it without batteries", _day(parts)[0], theirs, 7)


def _against_power_grid_model() -> Iterator[Finding]:
    community = Plan(STUDY).task(0).inputs
    ac, grid = community.connections.ac, community.connections.grid
    power, times = -community.meters.active - 1j * community.meters.reactive, []
    for _ in range(3):
        start = time.process_time()
        voltage = [ac.solve(power[day]).voltage for day in community.axis.days()]
        times.append(time.process_time() - start)
    lines, slack = grid.branches, grid.buses.slack.argmax()
    impedance = lines.r + 1j * lines.x
    given = {"buses": len(grid.buses), "slack": slack, "source_voltage": grid.buses.v_set[slack], "tap": lines.tap}
    given |= {"start": lines.from_bus, "end": lines.to_bus, "impedance": impedance}
    given |= {"shunt": 2 * (lines.y_tt - 1 / impedance), "bus": community.connections.bus}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/year.npz", power=power / grid.base_power, voltage=np.vstack(voltage), **given)
        theirs = _ask("pgm", "replay.py", "", f"{folder}/year.npz")
    what = f"power-grid-model {theirs['version']}: the AC flows of the year's {len(power):,} slots, against its batch"
    yield speedup(what, min(times), theirs["seconds"], 1)
    yield Finding(
        "power-grid-model: the voltages", f"within {theirs['differs']:.0e} pu", "equal", theirs["differs"] < 1e-6
    )


def _ten_times_the_households() -> Finding:
    """Each household becomes ten at its bus, of unlike sizes that add up to about its own."""
    devices, random = pd.read_csv(DATA / "households.csv"), np.random.default_rng(0)
    copies = pd.concat([devices.assign(agent=devices["agent"] + f"_{number}") for number in range(10)])
    factor = random.uniform(0.05, 0.15, len(copies))
    with tempfile.TemporaryDirectory() as folder:
        copies.assign(size=copies["size"] * factor, energy=copies["energy"] * factor).to_csv(
            f"{folder}/many.csv", index=False
        )
        many = _day(_parts({"agents.file": f"{folder}/many.csv"}))[0]
    few = _day(_parts({}))[0]
    measured = f"{many / few:.3g} times: {seconds(many)} against {seconds(few)}"
    return Finding(
        "Community: a day of 930 households against one of 93", measured, "at most 15 times", many <= 15 * few
    )
