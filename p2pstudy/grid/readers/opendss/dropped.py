"""The lines of an OpenDSS script that are not passed on, and which of them would have changed the circuit."""

from dataclasses import dataclass, field

from p2pstudy.base.errors import Place, listing

Word = tuple[str, str]
"""A key in lower case, or "", and a value without its quotes."""

_OPEN, _CLOSE, _AGENTS = "network.open_lines", "network.close_lines", "the agents' table"
# What changes the circuit, with what stands in for it here.
_CLASSES = {
    **dict.fromkeys(("generator", "pvsystem", "storage"), _AGENTS),
    **dict.fromkeys(("isource", "autotrans", "indmach012", "fault", "capcontrol", "vccs", "upfc", "vsconverter"), ""),
    **dict.fromkeys(("gicline", "gicsource", "gictransformer"), ""),
    "swtcontrol": _OPEN,
}
_VERBS = {
    **{"open": _OPEN, "disable": _OPEN, "close": _CLOSE, "enable": _CLOSE},
    **dict.fromkeys(("batchedit", "remove", "reduce", "setkvbase", "allocateloads", "estimate", "distribute"), ""),
    **dict.fromkeys(("makeposseq", "reconductor", "rephase", "setloadandgenkv"), ""),
    **dict.fromkeys(("new", "edit", "more", "select", "redirect", "compile", "clear"), ""),  # read only in full
}
_OPTIONS = {
    "loadmult": "network.load_factor",
    **dict.fromkeys(("earthmodel", "frequency", "basefrequency", "year", "allocationfactors", "cfactors"), ""),
    **dict.fromkeys(("loadmodel", "cktmodel", "longlinecorrection", "voltagebases", "defaultbasefrequency"), ""),
    **dict.fromkeys(("object", "element"), ""),  # they choose what a continuation line edits
}
_BREAKERS = ("recloser", "fuse", "relay")


@dataclass
class Dropped:
    places: dict[str, list[Place]] = field(default_factory=dict)  # by the kind of line
    altering: dict[str, str] = field(default_factory=dict)  # of those kinds, each with its stand-in or ""
    _actual: set[str] = field(default_factory=set)  # load shapes that are in kW

    def add(self, kind: str, place: Place, stand_in: str | None = None) -> None:
        """Without a `stand_in`, not even "", the line leaves the circuit as it is."""
        kind = kind[:40] or "a line with no command"
        self.places.setdefault(kind, []).append(place)
        if stand_in is not None:
            self.altering[kind] = stand_in

    def command(self, verb: str, words: list[Word], place: Place) -> None:
        self.add(verb, place, _begun_by(verb, _VERBS))
        for key, _ in words if len(verb) > 1 and "solve".startswith(verb) else ():  # it takes the options of set
            if (stand_in := _begun_by(key, _OPTIONS)) is not None:
                self.add(f"{verb} {key}", place, stand_in)

    def option(self, key: str, value: str, place: Place) -> None:
        self.add(f"set {key or value.lower()}", place, _begun_by(key, _OPTIONS))

    def element(self, kind: str, name: str, words: list[Word], place: Place) -> None:
        for key, value in words if kind == "loadshape" else ():
            if _is(key, "useactual") or _is(key, "like"):
                actual = value.lower() in self._actual if _is(key, "like") else value.lower().startswith(("y", "t"))
                (self._actual.add if actual else self._actual.discard)(name)
        if kind in _BREAKERS and any(_opens(*word) for word in words):
            self.add(f"open {kind}", place, _OPEN)
        elif kind:
            self.add(kind, place, _CLASSES.get(kind))
        else:
            self.add("a line that goes on from a dropped one", place, "")

    def key(self, key: str, value: str, place: Place) -> None:
        """Of an element that is passed on."""
        if not key:
            self.add("a value after a dropped key", place, "")
        elif key in ("yearly", "daily", "duty") and value.lower() in self._actual:
            self.add(f"{key}= of a useactual shape", place, "the load's own kw and kvar")
        else:
            self.add(f"{key}=", place)

    def notes(self) -> list[str]:
        def told(kind: str) -> str:
            remedy = f"; use {self.altering[kind]}" if self.altering.get(kind) else ""
            return f"{kind} ({len(self.places[kind])}, from {self.places[kind][0]}{remedy})"

        groups = {
            "dropped, so the circuit differs from the one that OpenDSS would solve": list(self.altering),
            "dropped": [kind for kind in self.places if kind not in self.altering],
        }
        return [f"{words}: {listing(map(told, kinds), 50)}" for words, kinds in groups.items() if kinds]


def _is(written: str, word: str) -> bool:
    """OpenDSS takes any beginning of a command, an option or a key."""
    return bool(written) and word.startswith(written)


def _begun_by(written: str, stand_ins: dict[str, str]) -> str | None:
    return next((stand_in for word, stand_in in stand_ins.items() if _is(written, word)), None)


def _opens(key: str, value: str) -> bool:
    states = value.lower().replace(",", " ").split()
    if not key:
        return "open" in states or "trip" in states
    return any(_is(key, word) for word in ("action", "normal", "state")) and any(one[0] in "ot" for one in states)
