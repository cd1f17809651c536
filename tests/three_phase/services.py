"""A short OpenDSS feeder, and what may hang on its bus `end`."""

from p2pstudy.base.frozen import forget
from tests.support import write
from tests.three_phase.oracle import new_engine

TRUNK = """\
new circuit.c basekv=12.47 bus1=head pu=1.02 mvasc3=200 mvasc1=210
new line.main bus1=head bus2=end r1=0.3 x1=0.6 r0=0.7 x0=1.9 length=2
new load.town bus1=end kv=12.47 kw=1500 pf=0.9
new load.farm bus1=end.2 phases=1 kv=7.2 kw=200
"""
MILL = "new load.mill bus1=low conn=delta kv=0.48 kw=100 pf=0.9\n"
OPEN_DELTA = f"""\
new transformer.one phases=1 buses=[end.1 low.1.2] kvs=[7.2 0.48] kvas=[100 100] xhl=2
new transformer.two phases=1 buses=[end.2 low.2.3] kvs=[7.2 0.48] kvas=[100 100] xhl=2
{MILL}"""
HIGH_LEG = """\
new transformer.one phases=1 windings=3 buses=[end.1 low.1.0 low.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50] xhl=2 xht=2
~ xlt=1.4
new transformer.two phases=1 buses=[end.2 low.2.3] kvs=[7.2 0.24] kvas=[25 25] xhl=2
new load.mill bus1=low conn=delta kv=0.24 kw=20 pf=0.9
"""


def bank(conns, buses="end low", kvs="12.47 0.48", name="bank"):
    return f"new transformer.{name} buses=[{buses}] conns=[{conns}] kvs=[{kvs}] kvas=[500 500] xhl=4 %loadloss=2\n"


DELTA = bank("delta delta") + MILL


def script(service):
    new_engine()
    forget()
    return write("feeder/master.dss", f"{TRUNK}{service}\nset voltagebases=[12.47 0.48 0.208]\ncalcv\n")


def engine_for(path, *commands):
    engine = new_engine()
    for command in (f'redirect "{path}"', *commands):
        engine.Text.Command(command)
    return engine
