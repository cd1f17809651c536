"""YAML to plain values, each with its line. Only what looks like a number or a boolean to anyone becomes one."""

import re
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from p2pstudy.base.errors import InputError, Place, Problem, Problems, bad_file
from p2pstudy.base.limits import MAX_YAML_DEPTH, MAX_YAML_VALUES
from p2pstudy.base.settings import Number, Written

KeyPath = tuple[str, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")  # 007 is a name
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Text copied from a web page has these in its indentation and after its keys, where YAML takes them for letters.
_NO_BREAK_SPACES = re.compile(r"(?m)^[ \xa0]+|(?<=[:,-])\xa0+|\xa0+(?=:|$)")
_CHARACTERS_PER_VALUE = 200  # each alias of a long text is a copy of it
_REMEDIES = {
    "\\t": "indent with spaces, not tabs",
    "escape": "write a path with /, or in single quotes",
    "another document": "keep one study in a file, and remove the ---",
    "'`'": "remove the lines of ``` around it",
}


@dataclass
class Document:
    tree: Any
    places: dict[KeyPath, Place] = field(default_factory=dict)

    def place(self, path: KeyPath) -> Place:
        """The place of the key, or else of the nearest key above it that is written down."""
        while path and path not in self.places:
            path = path[:-1]
        return self.places[path]


def parse_yaml(text: str, source: Path | str, folder: Path) -> Document:
    """`source` is for errors; paths in the text are relative to `folder`."""
    text = _NO_BREAK_SPACES.sub(lambda spaces: " " * len(spaces[0]), text)
    try:
        _check_size(text, source)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise _not_yaml(error, text, source) from None
    builder = _TreeBuilder(source, folder)
    tree = None if root is None else builder.value(root, ())
    builder.problems.raise_any()
    return Document(tree, builder.places)


def _not_yaml(error: yaml.YAMLError, text: str, source: Path | str) -> InputError:
    mark = getattr(error, "problem_mark", None)
    found = getattr(error, "problem", None) or getattr(error, "reason", "")
    line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
    remedies = (remedy for sign, remedy in _REMEDIES.items() if sign in found)
    remedy = next(remedies, "check the indentation, colons and brackets")
    return bad_file(source, f"is not valid YAML ({found}); {remedy}", line if isinstance(source, Path) else None)


def _check_size(text: str, source: Path | str) -> None:
    """Before composing, which recurses."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
        line = event.start_mark.line + 1 if event.start_mark else None
        if count > MAX_YAML_VALUES:
            raise bad_file(
                source, f"has over {MAX_YAML_VALUES:,} values; write long sweeps as {{from, to, step}}", line
            )
        if isinstance(event, yaml.ScalarEvent) and re.search("[\0\ud800-\udfff]", event.value):
            raise bad_file(source, "has an escape that is no character; write the character itself", line)
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_YAML_DEPTH:
            raise bad_file(source, f"nests deeper than {MAX_YAML_DEPTH} levels; flatten it", line)


class _TreeBuilder:
    def __init__(self, source: Path | str, folder: Path) -> None:
        self.source, self.folder = source, folder
        self.places: dict[KeyPath, Place] = {(): Place(source)}
        self.problems = Problems()
        self._extents: dict[int, tuple[int, int]] = {}

    def place(self, node: yaml.Node) -> Place:
        return Place(self.source, node.start_mark.line + 1 if isinstance(self.source, Path) else None)

    def value(self, node: yaml.Node, path: KeyPath) -> Any:
        if not path:
            self._extent(node, 0)
        if node.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "seq", "map"):
            self.problems.append(
                Problem(f"has the tag {node.tag}, which means nothing here; remove it", self.place(node))
            )
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            self.places |= {(*path, str(index)): self.place(item) for index, item in enumerate(node.value)}
            return [self.value(item, (*path, str(index))) for index, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        return Written.within(self.folder, node.value) if node.style else self._plain(node.value)

    def _extent(self, node: yaml.Node, depth: int) -> tuple[int, int]:
        """How many values and levels the node holds once its aliases are expanded, without expanding them."""
        if id(node) not in self._extents and depth <= MAX_YAML_DEPTH:
            if isinstance(node, yaml.ScalarNode):
                self._extents[id(node)] = 1 + len(node.value) // _CHARACTERS_PER_VALUE, 0
            else:
                children = chain.from_iterable(node.value) if isinstance(node, yaml.MappingNode) else node.value
                sizes, heights = zip((1, 0), *(self._extent(child, depth + 1) for child in children), strict=True)
                self._extents[id(node)] = sum(sizes), 1 + max(heights)
        size, height = self._extents.get(id(node), (0, 0))
        if depth + height > MAX_YAML_DEPTH:
            message = f"has aliases that hold themselves or nest deeper than {MAX_YAML_DEPTH} levels; write it out"
            raise InputError(Problem(message, self.place(node)))
        if size > MAX_YAML_VALUES:
            raise InputError(
                Problem(f"expands to over {MAX_YAML_VALUES:,} values; use fewer aliases", self.place(node))
            )
        return size, height

    def _plain(self, text: str) -> Any:
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if _INTEGER.fullmatch(text):
            return int(text)
        return Number(text) if _NUMBER.fullmatch(text) else Written.within(self.folder, text)

    def _mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        found: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, item in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            if not isinstance(key, yaml.ScalarNode):
                self.problems.append(Problem("has a key that is not a plain name; simplify it", self.place(key)))
            elif key.value in lines:
                message = f"{key.value} is already set on line {lines[key.value]}; keep one"
                self.problems.append(Problem(message, self.place(key)))
            elif key.value == "<<" and not key.style:
                merged = item.value if isinstance(item, yaml.SequenceNode) else [item]
                if all(isinstance(part, yaml.MappingNode) for part in merged):
                    for part in reversed(merged):  # of several mappings, the first holds
                        found |= self._mapping(part, path)
                else:
                    message = "<< merges mappings; give it an alias of one, or a list such as [*a, *b]"
                    self.problems.append(Problem(message, self.place(key)))
            else:
                lines[key.value] = key.start_mark.line + 1
                self.places[*path, key.value] = self.place(key)
                found[key.value] = self.value(item, (*path, key.value))
        return found
