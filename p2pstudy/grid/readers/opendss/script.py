"""The part of an OpenDSS script that describes the circuit.

OpenDSS itself would run programs, load libraries, and read and write any file that a script names. So it never sees
the user's text: each allowed line is taken apart here and written anew from plain words.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from p2pstudy.base.errors import Place, Problem, Problems, bad_file
from p2pstudy.base.text import read_text
from p2pstudy.grid.readers.opendss.dropped import Dropped, Word

CLASSES = (
    *("circuit", "vsource", "linecode", "line", "transformer", "xfmrcode", "capacitor", "reactor", "load"),
    *("wiredata", "linegeometry", "linespacing"),
)
MOST_LINES, MOST_DEPTH = 2_000_000, 20

_OPTIONS = {"voltagebases": 5, "defaultbasefrequency": 8}  # and the letters that OpenDSS needs to know each by
_OF_DROPPED_OBJECTS = {"yearly", "daily", "duty", "growth", "cvrcurve", "spectrum", "rcurve", "lcurve"}
_VALUE = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+"""
_WORD = re.compile(
    rf"\s*(?:(?P<comment>!|//)|(?:(?P<key>(?:(?!//)[^\s,=!\"'(\[{{])+)\s*=\s*)?(?P<value>{_VALUE})?\s*,?)"
)
# No "=", by which an array names a file, no "@" of a variable, and nothing that could end a quotation or a line.
_PLAIN = re.compile(r"[\w .,|+\-*/^%#$&:~<>\t]*")
_NAME = re.compile(r"[\w.+\-%#$&:~<>/]+")


@dataclass
class Script:
    commands: list[tuple[str, Place]] = field(default_factory=list)
    dropped: Dropped = field(default_factory=Dropped)
    regulated: dict[str, int] = field(default_factory=dict)  # by transformer, the winding that a control taps
    places: dict[str, tuple[float, float]] = field(default_factory=dict)  # by bus


def read_script(path: Path) -> Script:
    reader = _ScriptReader(path.resolve().parent)
    reader.read(path.resolve())
    reader.problems.raise_any()
    return reader.script


def split_words(line: str) -> list[Word]:
    words, at = [], 0
    line = re.sub(r"^\s*~", "~ ", line).rstrip()
    while at < len(line) and (match := _WORD.match(line, at)) and not match["comment"]:
        value = match["value"] or ""
        if value[:1] in tuple("\"'([{"):
            value = value[1:].removesuffix({"(": ")", "[": "]", "{": "}"}.get(value[0], value[0]))
        words.append(((match["key"] or "").lower(), value))
        at = max(match.end(), at + 1)
    return words


class _ScriptReader:
    def __init__(self, folder: Path) -> None:
        self.script, self.problems = Script(), Problems()
        self._folder, self._lines = folder, 0
        self._open: list[Path] = []
        self._active = ("", "")  # the class and name that a continuation line goes on with
        self._defined = {("vsource", "source")}
        self._controls: dict[str, dict[str, str]] = {}

    def read(self, path: Path) -> None:
        self._open.append(path)
        commented = False
        for number, line in enumerate(read_text(path).split("\n"), 1):
            self._lines += 1
            if self._lines > MOST_LINES:
                raise bad_file(self._open[0], f"has over {MOST_LINES:,} lines with its redirects; trim it")
            if commented or line.lstrip().startswith("/*"):
                commented = "*/" not in line
            elif words := split_words(line):
                self._take(words, Place(path, number))
        self._open.pop()

    def _take(self, words: list[Word], place: Place) -> None:
        (key, first), rest = words[0], words[1:]
        verb = first.lower()
        if key.count(".") >= 2:  # Load.house.kw=3
            target, _, name = key.rpartition(".")
            self._element("edit", target, [(name, first), *rest], place)
        elif key or verb in ("~", "more", "m"):
            self._element("edit", ".".join(self._active), words if key else rest, place)
        elif verb in ("new", "edit", "select") and rest:
            self._element(verb.replace("select", "edit"), rest[0][1], rest[1:], place)
        elif verb in ("redirect", "compile", "buscoords", "latlongcoords") and rest:
            self._follow(verb, rest[0][1], place)
        elif verb == "set":
            self._options(rest, place)
        elif verb in ("clear", "clearall"):
            self.script.commands.append(("clear", place))
        elif not (len(verb) >= 5 and "calcvoltagebases".startswith(verb)):  # the reader does this last in any case
            self.script.dropped.command(verb, rest, place)
            self._active = ("", "")  # it may have chosen another element

    def _element(self, verb: str, target: str, words: list[Word], place: Place) -> None:
        kind, dot, name = target.lower().partition(".")
        kind, name = self._active = (kind, name) if dot else (self._active[0], kind)
        if kind == "regcontrol":
            self._note_control(name, words)
        if kind not in CLASSES:
            return self.script.dropped.element(kind, name, words, place)
        if not _NAME.fullmatch(name):
            return self._refuse(f'the name "{name}" is not plain; use letters, digits, _ and -', place)
        if verb == "new":
            self._defined.add((kind, name))
        elif kind != "circuit" and (kind, name) not in self._defined:  # OpenDSS would pass over it in silence
            return self.script.dropped.add(f"edit of the unknown {kind}.{name}", place)
        kept, dropping = [], False
        for key, value in words:
            dropping = key in _OF_DROPPED_OBJECTS or (dropping and not key)  # a value with no key follows the last
            if dropping:
                self.script.dropped.key(key, value, place)
            else:
                kept.append(self._written(key, value, place))
        head = "edit vsource.source" if (verb, kind) == ("edit", "circuit") else f"{verb} {kind}.{name}"
        return self.script.commands.append((" ".join([head, *kept]), place))

    def _options(self, words: list[Word], place: Place) -> None:
        for key, value in words:
            known = [option for option, least in _OPTIONS.items() if len(key) >= least and option.startswith(key)]
            if known:
                self.script.commands.append((f"set {self._written(known[0], value, place)}", place))
            else:
                self.script.dropped.option(key, value, place)

    def _written(self, key: str, value: str, place: Place) -> str:
        value = re.sub("[\"']", " ", value).strip() if key in ("buses", "conns", "wires") else value
        if not _PLAIN.fullmatch(value) or not re.fullmatch(r"[\w%\-]*", key):
            found = f"{key}={value}".removeprefix("=")
            self._refuse(f'"{found}" is not a plain value; write it out, with no file or variable in it', place)
        quoted = value if _NAME.fullmatch(value) and "//" not in value else f"[{value}]"
        return f"{key}={quoted}" if key and value else f'{key}=""' if key else quoted if value else ","

    def _note_control(self, name: str, words: list[Word]) -> None:
        """A dropped control still tells which winding has the taps."""
        given = self._controls.setdefault(name, {})
        given |= self._controls.get(dict(words).get("like", "").lower(), {}) | dict(words)
        winding = given.get("tapwinding", given.get("winding", "1"))
        if "transformer" in given and winding.isdecimal():
            self.script.regulated[given["transformer"].lower()] = int(winding)

    def _follow(self, verb: str, name: str, place: Place) -> None:
        path, is_script = self._locate(name), verb in ("redirect", "compile")
        if path is None and is_script:
            self._refuse(f'"{name}" is no file within {self._folder}; copy it there, and name it from there', place)
        elif path is None:
            self.script.dropped.add(verb, place)
        elif not is_script:
            self._read_places(path, flipped=verb == "latlongcoords")
        elif path in self._open or len(self._open) > MOST_DEPTH:
            self._refuse(f'the redirect to "{name}" goes round in a circle, or too deep; remove it', place)
        else:
            self.read(path)

    def _locate(self, name: str) -> Path | None:
        """Scripts mostly come from Windows, where case does not count. None if it is missing or outside the folder."""
        path = self._open[-1].parent
        for part in Path(name.replace("\\", "/").replace("\0", "")).parts:
            try:
                like = [child for child in sorted(path.iterdir()) if child.name.lower() == part.lower()]
                path = (path / part if path / part in like or not like else like[0]).resolve()
            except (OSError, RuntimeError):
                return None
            if not path.is_relative_to(self._folder):
                return None
        return path if path.is_file() else None

    def _read_places(self, path: Path, flipped: bool) -> None:
        for line in read_text(path).split("\n"):
            try:
                bus, x, y = (value for _, value in split_words(line)[:3])
                self.script.places[bus.lower()] = (float(y), float(x)) if flipped else (float(x), float(y))
            except ValueError:  # a heading or a comment
                continue

    def _refuse(self, message: str, place: Place) -> None:
        self.problems.append(Problem(message, place))
