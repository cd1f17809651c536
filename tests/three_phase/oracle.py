"""OpenDSS as the independent power flow, and a folder of tables written out as an OpenDSS script."""

import csv

import numpy as np
import pytest

from p2pstudy.base.settings import Units
from p2pstudy.grid.settings import ThreePhaseNetworkSettings
from p2pstudy.grid.three_phase.build import feeders_by_slot


def feeder_of(**network):
    """The feeder, with its loads at their power in the base case."""
    factor = np.array([network.pop("load_factor", 1.0)])
    (feeder,), (drawn,) = feeders_by_slot(ThreePhaseNetworkSettings(**network), Units(power="kW"), factor)
    return feeder.but(loads=feeder.loads.but(power=drawn))


def new_engine():
    engine = pytest.importorskip("opendssdirect").NewContext()
    engine.Basic.AllowChangeDir(False)
    return engine


def solved(engine, feeder):
    """OpenDSS's voltages at the feeder's listed nodes, once its controls have settled."""
    engine.Text.Command("solve maxcontroliter=100 maxiterations=100")
    engine.Text.Command("set controlmode=off tolerance=1e-12 maxiterations=500")
    engine.Solution.Solve()
    assert engine.Solution.Converged()
    found = {}
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        voltages = np.array(engine.Bus.PuVoltage()).view(complex)
        found |= {
            (bus, "abc"[node - 1 : node]): value for node, value in zip(engine.Bus.Nodes(), voltages, strict=True)
        }
    nodes = feeder.nodes.take(feeder.nodes.listed)
    return np.array([found[node] for node in zip(nodes.bus, nodes.phase, strict=True)])


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def on(bus, phases):
    return ".".join([bus, *(str("abc".index(phase) + 1) for phase in phases)])


def script_of(folder):
    """For folders laid out like the bundled one. It shares no code with the reader."""
    buses = rows(folder / "buses.csv")
    kv, head = {row["bus"]: float(row["kv"]) for row in buses}, buses[0]
    script = [f"new circuit.c bus1={head['bus']} basekv={head['kv']} pu={head['v_set']} r1=0 x1=1e-7 r0=0 x0=1e-7"]
    script += _line_codes(rows(folder / "configs.csv"))
    regulated = set()
    for row in rows(folder / "regulators.csv"):
        bus, phase, base = row["from_bus"], row["phases"], kv[row["from_bus"]] / 3**0.5
        regulated.add((bus, row["to_bus"]))
        script.append(
            f"new transformer.{row['regulator']} phases=1 buses=[{on(bus, phase)} {on(bus + 'r', phase)}] ppm=0 "
            f"kvs=[{base} {base}] kvas=[1e6 1e6] xhl=1e-4 %loadloss=0 taps=[1 {1 + 0.00625 * int(row['tap'])}]"
        )
    for row in rows(folder / "lines.csv"):
        start, end, phases = row["from_bus"], row["to_bus"], row["phases"]
        first = on(start + "r" * ((start, end) in regulated), phases)
        script.append(
            f"new line.{start}-{end} phases={len(phases)} bus1={first} bus2={on(end, phases)} "
            f"linecode={row['config']} length={float(row['length']) / 5280}"
        )
    for row in rows(folder / "transformers.csv"):
        start, end = row["from_bus"], row["to_bus"]
        script.append(
            f"new transformer.{start}-{end} buses=[{start} {end}] conns=[{row['connection'].replace('-', ' ')}] ppm=0 "
            f"kvs=[{kv[start]} {kv[end]}] kvas=[{row['kva']} {row['kva']}] xhl={row['x_percent']} "
            f"%loadloss={row['r_percent']}"
        )
    for row in rows(folder / "capacitors.csv"):
        kind = row.get("connection", "wye")
        script.append(
            f"new capacitor.{row['bus']} bus1={row['bus']} conn={kind} kv={kv[row['bus']]} kvar={row['kvar']}"
        )
    for number, row in enumerate(rows(folder / "loads.csv")):
        ends = [bus for bus in (row["bus"], row["to_bus"]) if bus]
        for bus in ends:
            power = complex(float(row["kw"]), float(row["kvar"])) / len(ends)
            script.append(load(f"{number}_{bus}", bus, row["phases"], row["connection"], kv[bus], power, row["model"]))
    return [*script, f"set voltagebases={sorted(set(kv.values()))}", "calcvoltagebases"]


def load(name, bus, phases, connection, kv, power, model="P"):
    count = 1 if (connection, len(phases)) == ("delta", 2) else len(phases)
    rated = kv / 3**0.5 if (connection, count) == ("wye", 1) else kv
    return (
        f"new load.{name} bus1={on(bus, phases)} phases={count} conn={connection} kv={rated} "
        f"kw={power.real} kvar={power.imag} model={ {'P': 1, 'Z': 2, 'I': 5}[model] } vminpu=0.1 vlowpu=0.1 vmaxpu=2"
    )


def _line_codes(entries):
    for config in dict.fromkeys(row["config"] for row in entries):
        own = {row["entry"]: row for row in entries if row["config"] == config}
        phases = sorted(set("".join(own)))
        words = [f"new linecode.{config} nphases={len(phases)}"]
        for key, column, factor in (("r", "r_ohm", 1), ("x", "x_ohm", 1), ("c", "b_us", 1000 / (120 * np.pi))):
            lower = [[factor * float(own[one + two][column]) for one in phases if one <= two] for two in phases]
            words.append(f"{key}matrix=[{' | '.join(' '.join(map(str, row)) for row in lower)}]")
        yield " ".join(words)


def engine_of(folder):
    engine = new_engine()
    for command in script_of(folder):
        engine.Text.Command(command)
    return engine
