"""The base case of an OpenDSS feeder, against OpenDSS itself running the same files."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pstudy.base.bundled import NETWORKS
from p2pstudy.base.frozen import forget
from p2pstudy.base.settings import Units
from p2pstudy.grid.settings import ThreePhaseNetworkSettings
from p2pstudy.grid.three_phase.build import feeders_by_slot
from p2pstudy.grid.three_phase.flow import power_flow
from tests.support import PUBLIC, clear, needs_public_files, write
from tests.three_phase.oracle import feeder_of, new_engine, script_of, solved
from tests.three_phase.services import bank, engine_for, script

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


REGULATED = """\
new transformer.reg phases=3 buses=[end up] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
new regcontrol.reg transformer=reg winding=2 vreg=124 band=1 ptratio=60 ctprim=300 r=3 x=5
new line.on bus1=up bus2=far r1=0.3 x1=0.6 r0=0.7 x0=1.9 length=6
new load.far bus1=far kv=12.47 kw=2000 pf=0.9 model=5
new capacitor.bank bus1=far kv=12.47 kvar=600
new capcontrol.bank capacitor=bank element=line.on type=kvar ptratio=1 ctratio=1 on=400 off=-300
"""
TIE = "new line.tie bus1=head bus2=end r1=0.3 x1=0.6\n"
BREAKER = "monitoredobj=line.tie switchedobj=line.tie"
SHAPE = "new loadshape.s npts=2 mult=[300 900]"
OVERHEAD = """\
new wiredata.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft
new linegeometry.g nconds=2 nphases=1 reduce=y cond=1 wire=w x=0 h=28 units=ft cond=2 wire=w x=1 h=24
new line.spur phases=1 bus1=end.1 bus2=spur.1 geometry=g length=5 units=mi
new load.spur phases=1 bus1=spur.1 kv=7.2 kw=300
"""
TAPE_SHIELD = """\
new tsdata.t diam=0.368 gmrac=0.13 rac=0.97 runits=mi radunits=in gmrunits=in inslayer=0.22 diains=0.82
~ diacable=1.06 diashield=0.88 tapelayer=0.005 tapelap=20
new linegeometry.g nconds=1 nphases=1 cond=1 tscable=t x=0 h=-4 units=ft
new line.spur phases=1 bus1=end.1 bus2=spur.1 geometry=g length=2 units=mi
new load.spur phases=1 bus1=spur.1 kv=7.2 kw=300
"""
VOLT_VAR = """\
new pvsystem.roof bus1=end kv=12.47 pmpp=900 kva=1200
new xycurve.vv npts=4 xarray=[0.5 0.97 1.03 1.5] yarray=[1 1 -1 -1]
new invcontrol.c mode=voltvar vvc_curve1=vv eventlog=yes
"""
CHANGES = {
    "an open terminal": f"{TIE}open line.tie 1",
    "an open conductor": f"{TIE}open line.tie term=2 cond=3",
    "opened and closed": f"{TIE}open line.tie 1\nclose line.tie 1",
    "disabled": f"{TIE}disa line.tie",
    "an open transformer": bank("delta wye") + bank("delta wye", name="spare") + "open transformer.spare 1",
    "an open recloser": f"{TIE}new recloser.r {BREAKER} normal=open state=open",
    "a blown fuse": f"{TIE}new fuse.f {BREAKER} ratedcurrent=900 state=[closed, open, closed]",
    "a recloser opened after a solution": f"{TIE}new recloser.r {BREAKER} phasetrip=900 groundtrip=900\nsolve\n"
    "recloser.r.state=open",
    "a switch control": f"{TIE}new swtcontrol.s switchedobj=line.tie action=open",
    "a shape in kW": f"{SHAPE} useactual=yes\nedit load.town yearly=S",
    "a shape like one in kW": f"{SHAPE} qmult=[9 80]\n~ use=true\nnew loadshape.t like=s\nedit load.farm daily=t",
    "a shape no longer in kW": f"{SHAPE} useactual=y\nbatchedit loadshape..* useactual=n\nedit load.town yearly=s",
    "short words": "ed load.town kva=800 mod=2",
    "values without keys": "new load.more 3 end 12.47 700 0.8 2",
    "an empty value": "edit load.town kw=900,,pf=0.5",
    "a selected element": "select load.town\nabout\n~ kw=800\nset object=load.farm\nkw=50",
    "a batch edit": "batchedit load.^t kw=700",
    "variables": "var @size=400 @where=end\nnew load.v phases=1 bus1=@where.3 kv=7.2 kw=(@size 2 *)",
    "a load multiplier": "edit load.farm status=fixed\nset loadmu=0.5",
    "Carson's earth": f"set earthmodel=carson\n{OVERHEAD}",
    "a tape shield": TAPE_SHIELD,
    "loads below vminpu": "edit load.town kw=9000\nnew load.d bus1=end conn=delta kv=12.47 kw=900",
    "a ZIP load": "edit load.town model=8 zipv=[0.3 0.3 0.4 0.1 0.2 0.7 0.5]",
    "an open delta load": "new load.d phases=2 bus1=end.1.2.3 conn=delta kv=12.47 kw=900",
    "a load with its own star point": "edit load.town bus1=end.1.2.3.4",
    "an open load": "open load.town 1",
    "two loads of one name": "set allowduplicates=yes\nnew load.town bus1=end kv=12.47 kw=100",
    "a generator": "new generator.g bus1=end.1.2 phases=1 conn=delta kv=12.47 kw=700 pf=0.9",
    "a battery": "new storage.b bus1=end kv=12.47 kwrated=500 kva=500 kwhrated=900 state=discharging",
    "volt-var control": VOLT_VAR,
    "an autotransformer": "new autotrans.a buses=[end low] conns=[s w] kvs=[12.47 4.16] kvas=[900 900] xhx=3\n"
    "new load.low bus1=low kv=4.16 kw=500\nset voltagebases=[12.47 4.16]",
    "controls": REGULATED,
    "controls that are off": f"{REGULATED}set controlmode=off",
    "controls stopped after a solution": f"{REGULATED}solve\nset controlmode=off loadmult=0.3",
}


@pytest.fixture(autouse=True)
def forgotten():
    forget()


def base_case(feeder):
    return power_flow(feeder).solve(feeder.loads.legs, -feeder.loads.power)


def mismatch(feeder, engine):
    return np.abs(base_case(feeder).voltage[feeder.nodes.listed] - solved(engine, feeder)).max()


def ratings(feeder):
    """At each branch's from end."""
    return dict(zip(feeder.terminals.line[::-1], feeder.terminals.rating[::-1], strict=True))


@pytest.mark.parametrize("change", CHANGES)
def test_the_base_case_is_that_of_opendss(change):
    path = script(CHANGES[change])
    if "voltagebases" in CHANGES[change]:
        path = write("own.dss", path.read_text().replace("0.48 0.208", "4.16"))
    feeder = feeder_of(file=path)
    assert mismatch(feeder, engine_for(path)) < 1e-6
    assert not any("differ" in note for note in feeder.notes)


@pytest.mark.parametrize("closed", [[], ["Tie"]])
def test_many_kinds_of_element_and_of_spelling(closed):
    path = write("small.dss", SMALL)
    engine = engine_for(
        path, "disable regcontrol.reg", "transformer.reg.taps=[1 1.025]", *["enable line.tie"] * len(closed)
    )
    feeder = feeder_of(file=path, taps=2, close_lines=closed)
    assert mismatch(feeder, engine) < 1e-6
    assert base_case(feeder).loss.real == pytest.approx(engine.Circuit.Losses()[0] / 1000, abs=1e-3)
    assert [ratings(feeder)[line] for line in ("main", "reg", "side")] == pytest.approx(
        [530 * 12.47 / 3**0.5, 3000, np.inf]
    )


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_random_feeders_have_the_base_case_of_opendss(seed):
    random, lines, phases = np.random.default_rng(seed), [REGULATED], {"end": [1, 2, 3], "far": [1, 2, 3]}
    for number in range(8):
        start = random.choice(list(phases))
        own = phases[f"b{number}"] = random.permutation(phases[start])[: random.integers(1, 5)].tolist()
        nodes, delta = "".join(f".{node}" for node in own), len(own) > 1 and random.random() < 0.5
        legs = 1 if delta and len(own) == 2 else len(own)
        lines += [
            f"new line.l{number} phases={len(own)} bus1={start}{nodes} bus2=b{number}{nodes} r1=0.4 x1=0.5 r0=1 x0=2",
            f"new load.l{number} phases={legs} bus1=b{number}{nodes} conn={'delta' if delta else 'wye'} "
            f"kv={7.2 if len(own) == 1 else 12.47} kw={random.uniform(0, 200)} model={random.integers(1, 8)}",
        ]
    path, factor = script("\n".join(lines)), random.uniform(0.2, 1.2)
    assert mismatch(feeder_of(file=path, load_factor=factor), engine_for(path, f"set loadmult={factor}")) < 1e-6


def test_controls_settle_in_each_slot():
    path, factors, voltages = script(REGULATED + "edit load.farm status=fixed"), [1.0, 0.2, 1.3], [1.02, 1.04, 0.99]
    network = ThreePhaseNetworkSettings(file=path, source_voltage=voltages)
    feeders, drawn = feeders_by_slot(network, Units(power="kW"), np.array(factors))
    for feeder, power, factor, voltage in zip(feeders, drawn, factors, voltages, strict=True):
        engine = engine_for(path, f"set loadmult={factor}", f"vsource.source.pu={voltage}", "load.farm.status=variable")
        assert mismatch(feeder.but(loads=feeder.loads.but(power=power)), engine) < 1e-6
        assert feeder.positions[0] == f"reg at tap {engine.RegControls.TapNumber()}"
        assert feeder.loads.power.real.sum() == pytest.approx(3700)
    assert [feeder.positions[1] for feeder in feeders] == [f"capacitor bank {state}" for state in ("on", "off", "on")]
    assert len({feeder.positions[0] for feeder in feeders}) == 3


def test_a_held_tap_stays_while_the_other_controls_settle():
    path = script(REGULATED + "solve")
    feeder = feeder_of(file=path, taps={"Reg": -3}, load_factor=0.2)
    engine = engine_for(path, "disable regcontrol.reg", "transformer.reg.taps=[1 0.98125]", "set loadmult=0.2")
    assert mismatch(feeder, engine) < 1e-6
    assert feeder.positions == ("capacitor bank off",)


def test_controls_that_hunt_are_pointed_out():
    feeder = feeder_of(file=script(REGULATED + "edit capcontrol.bank on=700 off=690"))
    assert any("keep hunting" in note for note in feeder.notes)


def test_controls_whose_element_is_out_of_service_do_no_harm():
    feeder = feeder_of(file=script(REGULATED), open_lines=["on"])
    assert feeder.cut_off == ("far",) and feeder.loads.power.real.sum() == pytest.approx(1700)
    feeder = feeder_of(file=script(REGULATED + "disable transformer.reg"))
    assert not any("differ" in note for note in feeder.notes)
    assert feeder.cut_off == ("up", "far") and feeder.loads.power.real.sum() == pytest.approx(1700)


def test_a_switch_control_on_a_disabled_line_does_no_harm():
    feeder = feeder_of(file=script("new line.spare end far enabled=no\nnew swtcontrol.s line.spare 2"))
    assert mismatch(feeder, engine_for(script(""))) < 1e-6


def test_protection_never_trips():
    assert "tie" in feeder_of(file=script(f"{TIE}new fuse.f {BREAKER} ratedcurrent=1\nsolve")).terminals.line


@pytest.mark.parametrize("opener", ["open line.tie 2", "new swtcontrol.s switchedobj=line.tie action=open"])
def test_the_study_closes_what_the_script_opens(opener):
    assert "tie" not in feeder_of(file=script(TIE + opener)).terminals.line
    feeder = feeder_of(file=script(TIE + opener), close_lines=["tie"])
    assert mismatch(feeder, engine_for(script(TIE))) < 1e-6


def test_a_rating_is_the_elements_own_or_that_of_the_data_it_names():
    lines = [
        "new linecode.rated r1=0.3 normamps=400",
        "new linecode.plain r1=0.3",
        "new line.own end a norm=(200 2 *)",
        "new line.coded end b linecode=rated",
        "new line.alike like=own bus1=end bus2=c",
        "new line.plain end d linecode=plain",
        "new xfmrcode.x kvs=[12.47 0.48] kvas=[300 300] normhkva=330",
        "new transformer.coded_bank xfmrcode=x buses=[end e]",
        "new transformer.late buses=[end f] kvs=[12.47 0.48] wdg=2 kva=60",  # OpenDSS leaves its normhkva at 1100
        bank("wye wye"),
    ]
    found, amps = ratings(feeder_of(file=script("\n".join(lines)))), 400 * 12.47 / 3**0.5
    wanted = {"main": np.inf, "own": amps, "coded": amps, "alike": amps, "plain": np.inf}
    assert found == pytest.approx(wanted | {"coded_bank": 110, "late": 20, "bank": 500 / 3}, rel=1e-12)


def test_voltage_bases_depend_on_no_tap_and_may_be_left_to_the_transformers():
    service = bank("wye wye", kvs="12.47 0.416") + "~ taps=[1 1.09]\n"
    for bases in ("set voltagebases=[12.47 0.48 0.416]\ncalcv", ""):
        nodes = feeder_of(
            file=write(f"{len(bases)}.dss", script(service).read_text().split("set volt")[0] + bases)
        ).nodes
        assert nodes.kv[nodes.bus == "low"] == pytest.approx(0.416)
    nodes = feeder_of(file=write("own.dss", script(service).read_text() + "setkvbase low kvll=0.44")).nodes
    assert nodes.kv[nodes.bus == "low"] == pytest.approx(0.44)


def test_a_market_clears_alike_on_the_script_and_on_the_tables():
    new_engine()
    path = write("ieee34.dss", "\n".join([*script_of(NETWORKS / "ieee34"), "batchedit load..* model=1"]))
    taps = {f"reg{number}{phase}": 0 for number in "12" for phase in "abc"}
    ours = clear("strategic_feeder", {"network.case": None, "network.file": str(path), "network.taps": taps})
    tables = clear("strategic_feeder")
    assert ours.status == "ok"
    assert ours.agents["p"].to_numpy() == pytest.approx(tables.agents["p"], abs=0.01)
    assert ours.agents["price"].to_numpy() == pytest.approx(tables.agents["price"], abs=1e-6)


@needs_public_files
@pytest.mark.parametrize(
    ("master", "losses", "voltages"),
    [
        ("ieee13/13Bus/IEEE13Nodeckt.dss", 112.39, (0.9608, 1.0560)),
        ("ieee34/34Bus/ieee34Mod2.dss", 273.54, (0.9172, 1.0500)),
        ("ieee37/37Bus/ieee37.dss", 152.34, None),
        ("ieee123/123Bus/IEEE123Master.dss", 95.98, (0.9792, 1.0500)),
        ("ieee123/123Bus/IEEE123Switches.dss", 95.98, (0.9792, 1.0500)),
        ("eulv/Master.dss", 0.88, (1.0264, 1.0495)),
        ("ieee8500/Master.dss", 1210.26, (0.9257, 1.0503)),
        ("ckt5/Master_ckt5.dss", 266.03, (0.9429, 1.0500)),
        ("ieee390/Master.dss", 549.77, (0.9910, 1.0498)),
    ],
)
def test_public_feeders_as_they_are_distributed(master, losses, voltages):
    new_engine()
    feeder = feeder_of(file=PUBLIC / "opendss" / master, root=PUBLIC / "opendss" / Path(master).parts[0])
    state = base_case(feeder)
    found = state.magnitude[feeder.nodes.listed]
    assert state.flow.real.sum() == pytest.approx(losses, rel=1e-3)
    assert not voltages or (found.min(), found.max()) == pytest.approx(voltages, abs=1e-4)
    assert not any("differ" in note for note in feeder.notes)
