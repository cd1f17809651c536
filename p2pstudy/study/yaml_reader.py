"""YAML to plain values, each with its line. Only what looks like a number or a boolean to anyone becomes one."""

import re
from dataclasses import dataclass, field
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


@dataclass
class Document:
    tree: Any
    places: dict[KeyPath, Place] = field(default_factory=dict)

    def place(self, path: KeyPath) -> Place:
        """Of the key, or else of the nearest key above it that is written down."""
        while path and path not in self.places:
            path = path[:-1]
        return self.places[path]


def parse_yaml(text: str, source: Path | str, folder: Path) -> Document:
    """`source` is for errors; paths in the text are relative to `folder`."""
    try:
        _check_depth(text, source)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise _not_yaml(error, text, source) from None
    reader = _Reader(source, folder)
    tree = None if root is None else reader.value(root, ())
    reader.problems.raise_any()
    return Document(tree, reader.places)


def _not_yaml(error: yaml.YAMLError, text: str, source: Path | str) -> InputError:
    mark = getattr(error, "problem_mark", None)
    found = getattr(error, "problem", None) or getattr(error, "reason", "")
    line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
    remedy = "indent with spaces, not tabs" if "\\t" in found else "check the indentation, colons and brackets"
    return bad_file(source, f"is not valid YAML ({found}); {remedy}", line if isinstance(source, Path) else None)


def _check_depth(text: str, source: Path | str) -> None:
    """Before composing, which recurses."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_YAML_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else None
            raise bad_file(source, f"nests deeper than {MAX_YAML_DEPTH} levels; flatten it", line)


class _Reader:
    def __init__(self, source: Path | str, folder: Path) -> None:
        self.source, self.folder = source, folder
        self.places: dict[KeyPath, Place] = {(): Place(source)}
        self.problems = Problems()
        self._sizes: dict[int, int] = {}

    def place(self, node: yaml.Node) -> Place:
        return Place(self.source, node.start_mark.line + 1 if isinstance(self.source, Path) else None)

    def value(self, node: yaml.Node, path: KeyPath) -> Any:
        if not path:
            self._size(node, 0)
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

    def _size(self, node: yaml.Node, depth: int) -> int:
        """How many values the node holds once its aliases are expanded, without expanding them."""
        if depth > MAX_YAML_DEPTH:
            raise InputError(
                Problem("has aliases that nest too deep or hold themselves; write it out", self.place(node))
            )
        if id(node) not in self._sizes:
            children = node.value if isinstance(node, yaml.SequenceNode) else []
            children = [value for _, value in node.value] if isinstance(node, yaml.MappingNode) else children
            self._sizes[id(node)] = 1 + sum(self._size(child, depth + 1) for child in children)
        if self._sizes[id(node)] > MAX_YAML_VALUES:
            raise InputError(
                Problem(f"expands to over {MAX_YAML_VALUES:,} values; use fewer aliases", self.place(node))
            )
        return self._sizes[id(node)]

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
            elif key.value == "<<" and isinstance(item, yaml.MappingNode):
                found |= self._mapping(item, path)
            else:
                lines[key.value] = key.start_mark.line + 1
                self.places[*path, key.value] = self.place(key)
                found[key.value] = self.value(item, (*path, key.value))
        return found
