"""What of an OpenDSS script is passed on to the engine, and the account of what is not."""

import re
from dataclasses import dataclass, field

from p2pstudy.base.errors import Place, listing

# Only these reach the engine. None of them runs a program or opens a file, once `is_dropped_key` has had its say.
PASSED_DATA = (
    *("linecode", "xfmrcode", "wiredata", "cndata", "tsdata", "linegeometry", "linespacing", "xycurve", "tcc_curve"),
)
PASSED_CLASSES = (
    *PASSED_DATA,
    *("vsource", "line", "transformer", "autotrans", "capacitor", "reactor", "fault"),
    *("load", "generator", "pvsystem", "storage"),
    *("regcontrol", "capcontrol", "swtcontrol", "invcontrol", "expcontrol", "fuse", "recloser", "relay"),
)
PASSED_OPTIONS = (
    *("voltagebases", "defaultbasefrequency", "basefrequency", "frequency", "earthmodel", "longlinecorrection"),
    *("loadmult", "genmult", "allocationfactors", "cfactors"),
    *("controlmode", "maxcontroliter", "maxiterations", "miniterations", "tolerance", "algorithm"),
)
SHAPE_KEYS = ("yearly", "daily", "duty")

# These are dropped, and a snapshot is the same without them.
_IDLE_CLASSES = ("monitor", "energymeter", "sensor", "loadshape", "tshape", "priceshape", "growthshape", "spectrum")
_IDLE_KEYS = (*SHAPE_KEYS, "tyearly", "tdaily", "tduty", "growth", "cvrcurve", "spectrum", "rcurve", "lcurve")
_LOG_KEYS = ("debugtrace", "eventlog")
# These are dropped too, and would have changed it.
_ALTERING_COMMANDS = (
    *("remove", "reduce", "allocateloads", "estimate", "distribute", "makeposseq", "reconductor", "rephase"),
    *("setloadandgenkv", "capacity", "obfuscate"),
)
_ALTERING_OPTIONS = ("year", "loadmodel", "cktmodel", "seasonrating")
_ALTERING_KEYS = re.compile(r".*(file|dll|data)|(user|shaft)model|dynamiceq|dynout|controlsignal")


def is_dropped_key(key: str) -> bool:
    return key in _IDLE_KEYS or key in _LOG_KEYS or bool(_ALTERING_KEYS.fullmatch(key))


@dataclass
class Dropped:
    """The lines of a script that were not passed on, by their kind."""

    places: dict[str, list[Place]] = field(default_factory=dict)
    altering: set[str] = field(default_factory=set)  # the kinds that would have changed the circuit

    def add(self, kind: str, place: Place, alters: bool = False) -> None:
        kind = kind[:60] or "a line with no command"
        self.places.setdefault(kind, []).append(place)
        if alters:
            self.altering.add(kind)

    def command(self, verb: str, place: Place) -> None:
        self.add(verb, place, verb in _ALTERING_COMMANDS)

    def option(self, key: str, place: Place) -> None:
        self.add(f"set {key}", place, key in _ALTERING_OPTIONS)

    def element(self, kind: str, place: Place) -> None:
        self.add(kind or "a line that goes on from a dropped one", place, kind not in _IDLE_CLASSES)

    def key(self, key: str, place: Place) -> None:
        self.add(f"{key}=", place, bool(_ALTERING_KEYS.fullmatch(key)))

    def notes(self) -> list[str]:
        notes = []
        for alters, words in (
            (True, "dropped, so the circuit may differ from the one that OpenDSS would solve"),
            (False, "dropped, with no effect on the base case"),
        ):
            kinds = {kind: places for kind, places in self.places.items() if (kind in self.altering) == alters}
            if told := [f"{kind} ({len(places)}, from {places[0]})" for kind, places in kinds.items()]:
                notes.append(f"{words}: {listing(told, 50)}")
        return notes
