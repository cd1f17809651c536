"""Following an OpenDSS script as OpenDSS would, and keeping the part of it that describes the circuit.

OpenDSS itself would run programs, load libraries, and read and write any file that a script names. So it never sees
the user's text: each allowed line is taken apart here and written anew, with every command and key in full.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from p2pstudy.base.errors import Place, Problem, Problems, bad_file, suggestion
from p2pstudy.base.text import read_text
from p2pstudy.grid.readers.opendss.child import SOLVE, STATED
from p2pstudy.grid.readers.opendss.dropped import (
    PASSED_CLASSES,
    PASSED_DATA,
    PASSED_OPTIONS,
    SHAPE_KEYS,
    Dropped,
    is_dropped_key,
)
from p2pstudy.grid.readers.opendss.files import Folders, NotReadable, read_places
from p2pstudy.grid.readers.opendss.words import VARIABLE, Word, in_full, is_yes, split_words, with_full_keys, written

MOST_LINES, MOST_DEPTH, LONGEST_VARIABLE = 2_000_000, 20, 100_000
_BASE_KEYS = ("bus", "kvll", "kvln")


@dataclass(frozen=True)
class Vocabulary:
    """The engine's commands, its options, and the keys of each class, in the engine's own order."""

    commands: tuple[str, ...]
    options: tuple[str, ...]
    keys: dict[str, tuple[str, ...]]


@dataclass
class Script:
    commands: list[tuple[str, Place]] = field(default_factory=list)
    dropped: Dropped = field(default_factory=Dropped)
    own_bases: list[str] = field(default_factory=list)  # the `setkvbase` commands that no `calcvoltagebases` undid
    places: dict[str, tuple[float, float]] = field(default_factory=dict)  # by bus
    defined_twice: list[str] = field(default_factory=list)

    def has(self, start: str) -> bool:
        return any(command.startswith(start) for command, _ in self.commands)


def read_script(path: Path, folders: Folders, vocabulary: Vocabulary) -> Script:
    reader = _ScriptReader(folders, vocabulary)
    reader.read(path.resolve())
    reader.problems.raise_any()
    return reader.script


class _ScriptReader:
    def __init__(self, folders: Folders, vocabulary: Vocabulary) -> None:
        self.script, self.problems = Script(), Problems()
        self._folders, self._vocabulary, self._dropped = folders, vocabulary, self.script.dropped
        self._open: list[Path] = []
        self._folder, self._place, self._lines = Path(), Place(""), 0
        self._clear()

    def _clear(self) -> None:
        """Forgets the circuit so far. Only the default frequency outlives that."""
        self.script.commands = [one for one in self.script.commands if one[0].startswith("set defaultbasefrequency")]
        self.script.own_bases.clear()
        self._active = ("", "")  # the class and name that a continuation line goes on with
        self._defined = {("vsource", "source")}
        self._variables: dict[str, str] = {}
        self._shapes: dict[str, dict[str, str]] = {}  # their keys and values, with the folder that they were read from
        self._snapshot, self._duplicates = True, False

    def read(self, path: Path) -> None:
        self._open.append(path)
        self._folder, commented = path.parent, False
        for number, line in enumerate(read_text(path).split("\n"), 1):
            self._place, self._lines = Place(path, number), self._lines + 1
            if self._lines > MOST_LINES:
                raise bad_file(self._open[0], f"has over {MOST_LINES:,} lines with its redirects; trim it")
            if commented or line.lstrip().startswith("/*"):
                commented = "*/" not in line
            elif words := split_words(line):
                try:
                    self._take([(key, self._expanded(value)) for key, value in words] if "@" in line else words)
                except NotReadable as reason:
                    self._refuse(str(reason))
        self._open.pop()

    def _expanded(self, value: str) -> str:
        return VARIABLE.sub(lambda name: self._variables.get(name[0].lower(), name[0]), value)

    def _take(self, words: list[Word]) -> None:
        (key, first), rest = words[0], words[1:]
        if key:  # Load.house.kw=3, house.kw=3 or kw=3
            target, _, name = key.rpartition(".")
            return self._element("edit", target or ".".join(self._active), [(name, first), *rest])
        verb = in_full(first.lower(), self._vocabulary.commands)
        target = rest[0][1] if rest else ""
        match verb:
            case "~" | "more" | "m":
                self._element("edit", ".".join(self._active), rest)
            case "new" | "edit":
                self._element(verb, target, rest[1:])
            case "select":
                self._choose(target)
            case "batchedit":
                self._batch_edit(target, rest[1:])
            case "open" | "close" | "enable" | "disable":
                self._switch(verb, target, rest[1:])
            case "redirect" | "compile":
                self._follow(target, stays=verb == "compile")
            case "cd":
                self._options([("datapath", target)])
            case "set":
                self._options(rest)
            case "solve":
                self._solve(rest)
            case "var":
                self._variables |= {name: value for name, value in rest if len(value) <= LONGEST_VARIABLE}
            case "clear" | "clearall":
                self._clear()
            case "calcvoltagebases":
                self.script.own_bases.clear()
                self._pass(verb)
            case "setkvbase":
                given = (word for word in with_full_keys(rest, _BASE_KEYS) if word[0] in _BASE_KEYS)
                self.script.own_bases.append(" ".join([verb, *(self._setting(*word) for word in given)]))
            case "buscoords" | "latlongcoords":
                self._read_places(verb, target)
            case "setbusxy":
                with suppress(KeyError, ValueError):
                    bus = dict(with_full_keys(rest, ("bus", "x", "y")))
                    self.script.places[bus["bus"].lower()] = float(bus["x"]), float(bus["y"])
            case None:
                self._dropped.add(f"the unknown command {first}", self._place, alters=True)
            case _:
                self._dropped.command(verb, self._place)
        return None

    def _choose(self, target: str) -> tuple[str, str]:
        """Makes an element the active one. Without a class, it is of the class that was last named."""
        kind, dot, name = target.lower().partition(".")
        self._active = (kind, name) if dot else (self._active[0], kind)
        return self._active

    def _element(self, verb: str, target: str, words: list[Word]) -> None:
        kind, name = self._choose(target)
        if kind == "circuit":
            self._choose("vsource.source")
            head = "new circuit.feeder" if verb == "new" else "edit vsource.source"
            return self._pass(head, *self._settings("vsource", words))
        if kind == "loadshape":
            self._note_shape(name, words)
        if kind not in PASSED_CLASSES:
            return self._dropped.element(kind, self._place)
        if verb == "edit" and (kind, name) not in self._defined:  # OpenDSS would pass over it in silence
            return self._dropped.add(f"edit of the unknown {kind}.{name}", self._place)
        if verb == "new" and (kind, name) in self._defined and self._duplicates and kind not in PASSED_DATA:
            kind, name = self._choose(
                f"{kind}.{name.partition('#')[0]}#{len(self._defined)}"
            )  # results need names that differ
        if verb == "new" and (kind, name) in self._defined:
            verb = "edit"
            self.script.defined_twice += [] if kind in PASSED_DATA else [f"{kind}.{name} ({self._place})"]
        self._defined.add((kind, name))
        return self._pass(verb, self._plain(f"{kind}.{name}"), *self._settings(kind, words))

    def _batch_edit(self, target: str, words: list[Word]) -> None:
        kind, _, pattern = target.partition(".")
        kind = kind.lower()
        if kind in PASSED_CLASSES:
            return self._pass("batchedit", self._plain(f"{kind}.{pattern}"), *self._settings(kind, words))
        with suppress(re.error):
            for name in self._shapes if kind == "loadshape" else ():
                if re.search(pattern, name, re.IGNORECASE):
                    self._note_shape(name, words)
        return self._dropped.element(kind, self._place)

    def _switch(self, verb: str, target: str, words: list[Word]) -> None:
        kind, name = self._choose(target)
        if kind not in PASSED_CLASSES:
            return self._dropped.element(kind, self._place)
        if name != "*" and (kind, name) not in self._defined:
            known = [other for own, other in self._defined if own == kind]
            return self._refuse(f"there is no {kind}.{name} to {verb}; {suggestion(name, sorted(known))}")
        return self._pass(verb, self._plain(f"{kind}.{name}"), *(self._plain(value) for _, value in words))

    def _settings(self, kind: str, words: list[Word]) -> list[str]:
        kept, known = [], self._vocabulary.keys[kind]
        for number, (key, value) in enumerate(with_full_keys(words, known), 1):
            if not value:  # OpenDSS reads a line no further
                if any(later for _, later in words[number:]):
                    self._dropped.add("what follows an empty value, which OpenDSS skips too", self._place)
                break
            if key not in known:
                remedy = suggestion(key, known) if key else "name its key, or put the values of an array in brackets"
                self._refuse(f'a {kind} takes no "{key or value}" here; {remedy}')
            elif key in SHAPE_KEYS and is_yes(self._shapes.get(value.lower(), {}).get("useactual", "")):
                kept += self._shape_in_kw(key, value.lower())
            elif is_dropped_key(key):
                self._dropped.key(key, self._place)
            else:
                kept.append(self._setting(key, f"{value} {STATED:.0f} *" if key in ("normamps", "normhkva") else value))
        return kept

    def _note_shape(self, name: str, words: list[Word]) -> None:
        shape = self._shapes.setdefault(name, {})
        for key, value in with_full_keys(words, self._vocabulary.keys["loadshape"]):
            if key == "like":
                shape |= self._shapes.get(value.lower(), {})
            elif key in ("mult", "pmult", "csvfile", "sngfile", "dblfile"):
                shape["mult"] = value if "mult" in key else f'{key.removeprefix("csv")}="{value}"'
                shape["folder"] = str(self._folder)
            else:
                shape[key] = value
        shape.pop("peak", None)

    def _shape_in_kw(self, key: str, name: str) -> list[str]:
        """A shape with `useactual` gives a load its peak as kW and kvar. The engine gets that one point of it."""
        shape = self._shapes[name]
        try:
            if "peak" not in shape:
                starts, count = [Path(shape["folder"])], int(shape["npts"]) if "npts" in shape else None
                arrays = {one: self._folders.array(shape[one], starts) for one in ("mult", "qmult") if one in shape}
                powers = {one: np.array(text.replace(",", " ").split(), float)[:count] for one, text in arrays.items()}
                peak = np.abs(powers["mult"]).argmax()
                shape["peak"] = " ".join(f"{one}=[{values[peak]}]" for one, values in powers.items())
                self._pass("new", self._plain(f"loadshape.{name}"), "npts=1", shape["peak"], "useactual=yes")
        except (NotReadable, LookupError, ValueError):
            self._dropped.add(f"{key}= of a useactual shape that cannot be read", self._place, alters=True)
            return []
        return [self._setting(key, name)]

    def _options(self, words: list[Word]) -> None:
        for key, value in with_full_keys(words, self._vocabulary.options):
            if key in ("object", "element"):
                self._choose(value)
            elif key in ("class", "type"):
                self._active = (value.lower(), "")
            elif key == "datapath":
                self._folder = self._folders.followed(value, self._folder)
            elif key == "mode":
                self._snapshot = value.lower().startswith("s")
            elif key == "allowduplicates":
                self._duplicates = is_yes(value)
            elif key in PASSED_OPTIONS:
                self._pass("set", self._setting(key, value))
            else:
                self._dropped.option(key or value.lower(), self._place)

    def _solve(self, words: list[Word]) -> None:
        """A snapshot moves the controls, and later lines may build on that."""
        self._options(words)
        if self._snapshot:
            self._pass(SOLVE)
        else:
            self._dropped.add("solve, in a mode other than snapshot", self._place)

    def _follow(self, name: str, stays: bool) -> None:
        """After `compile`, OpenDSS stays in the folder of the compiled file. After `redirect`, it comes back."""
        path, folder = self._folders.find(name, self._starts(), ".dss"), self._folder
        if path in self._open or len(self._open) > MOST_DEPTH:
            return self._refuse(f'the redirect to "{name}" goes round in a circle, or too deep; remove it')
        self.read(path)
        self._folder = path.parent if stays else folder
        return None

    def _starts(self) -> list[Path]:
        return [self._folder, self._open[-1].parent]

    def _read_places(self, verb: str, name: str) -> None:
        try:
            self.script.places |= read_places(self._folders.find(name, self._starts()), verb == "latlongcoords")
        except NotReadable:
            self._dropped.add(f"{verb} of a file that is missing or outside network.root", self._place)

    def _setting(self, key: str, value: str) -> str:
        """Writes a value under a key that is known."""
        return f"{key}={self._plain(self._folders.array(value, self._starts()))}"

    def _plain(self, value: str) -> str:
        text = written(value)
        if text is None and (variable := VARIABLE.search(value)):
            self._refuse(f"{variable[0]} has no value; give it one on an earlier line, as in var {variable[0]}=1")
        elif text is None:
            self._refuse(f'"{value[:60]}" cannot be a name or a value; write it without "=", and close its brackets')
        return text or ""

    def _pass(self, *words: str) -> None:
        self.script.commands.append((" ".join(words), self._place))

    def _refuse(self, message: str) -> None:
        self.problems.append(Problem(message, self._place))
