"""A study as written: found by path or name, with `extends` followed and `--set` applied."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from p2pstudy.base.bundled import bundled_studies
from p2pstudy.base.errors import InputError, Place, Problem, bad_file, suggestion
from p2pstudy.base.input_log import warn
from p2pstudy.base.limits import MAX_EXTENDS, MAX_STUDY_BYTES, MAX_YAML_DEPTH
from p2pstudy.base.text import read_text
from p2pstudy.study.yaml_reader import Document, KeyPath, parse_yaml

StudyLike = str | Path | Mapping[str, Any]
Overrides = Sequence[str] | Mapping[str, Any]

# These describe one study's own points, so a study that extends it starts without them.
NOT_INHERITED = ("name", "question", "scenarios", "sweep", "baseline")
_EITHER = {"case": "file", "file": "case"}


def find_study(name: str | Path, folder: Path, place: Place | None = None) -> Path:
    path = folder / Path(name).expanduser()
    if path.is_file():
        return path.resolve()
    if str(name) in bundled_studies():
        if place is None and path.with_suffix(".yaml").is_file():
            warn(f"this is the bundled study {name}; for the file in this folder, write {name}.yaml")
        return bundled_studies()[str(name)]
    remedy = suggestion(Path(name).stem, bundled_studies())
    raise InputError(Problem(f'"{name}" is neither a study file nor a bundled study; {remedy}', place))


def read_study(study: StudyLike) -> Document:
    if isinstance(study, Mapping):
        return _extended(Document({"name": "study", **_plain(study)}, {(): Place("study")}), Path.cwd(), ())
    path = find_study(study, Path.cwd())
    document = _read(path, ())
    return Document({"name": path.stem, **document.tree}, document.places)


def read_overrides(overrides: Overrides) -> list[tuple[KeyPath, Any]]:
    """`--set KEY=VALUE` words, whose values are YAML, or a mapping from dotted keys."""
    if isinstance(overrides, Mapping):
        return [(split_key(key), _plain(value)) for key, value in overrides.items()]
    found = []
    for word in [overrides] if isinstance(overrides, str) else overrides or ():
        key, equals, text = word.partition("=")
        if not equals or not key.strip():
            raise bad_file("--set", f'"{word}" must be KEY=VALUE, as in market.solver=ecos')
        found.append((split_key(key.strip()), parse_yaml(text, f"--set {key}", Path.cwd()).tree))
    return found


def split_key(key: str) -> KeyPath:
    """The keys of a sweep, and of a scenario, are dotted keys themselves."""
    parts = key.split(".")
    own = {"sweep": 1, "scenarios": 2}.get(parts[0], len(parts))
    return (*parts[:own], ".".join(parts[own:])) if len(parts) > own else tuple(parts)


def overlaid(base: Any, change: Any, path: KeyPath = ()) -> Any:
    """Mappings merge and anything else replaces. Null restores the default, and a new grid replaces the old."""
    if not isinstance(change, dict):
        return change
    result = dict(base) if isinstance(base, dict) else {}
    for key, value in change.items():
        if path[:1] == ("network",) and key in _EITHER and value is not None and _EITHER[key] not in change:
            result.pop(_EITHER[key], None)
        if path[:1] == ("scenarios",) and len(path) == 2:
            result[key] = value  # a change itself, to be applied later, so a null stays
        elif value is None:
            result.pop(key, None)
        elif path == ("sweep",):
            result[key] = value
        else:
            result[key] = overlaid(result.get(key), value, (*path, key))
    return result


def overridden(tree: Any, path: KeyPath, value: Any, depth: int = 0) -> Any:
    """A copy with the value at `path` changed. A number in the path picks an item of a list."""
    if len(path) > MAX_YAML_DEPTH:
        raise InputError(
            Problem(f"{'.'.join(path[:3])}... has over {MAX_YAML_DEPTH} parts; no key has", key=".".join(path))
        )
    key, last = path[depth], depth == len(path) - 1
    if isinstance(tree, list):
        if not key.isdecimal() or int(key) >= len(tree):
            above, dotted = ".".join(path[:depth]), ".".join(path)
            raise InputError(Problem(f"{above} is a list of {len(tree)}; name an item by number, from 0", key=dotted))
        item = tree[int(key)]
        item = overlaid(item, value, path) if last else overridden(item, path, value, depth + 1)
        return [*tree[: int(key)], item, *tree[int(key) + 1 :]]
    if depth > 1 and isinstance(tree, int | float):
        above, dotted = ".".join(path[:depth]), ".".join(path)
        remedy = f"if it takes a value by name, write it so from the start, as in {{{key}: {tree}, ...}}"
        raise InputError(Problem(f"{dotted} would drop the one value {tree} that {above} has; {remedy}", key=dotted))
    tree = tree if isinstance(tree, dict) else {}
    if last:
        return overlaid(tree, {key: value}, path[:-1])
    return {**tree, key: overridden(tree.get(key), path, value, depth + 1)}


def _plain(value: Any) -> Any:
    """Python's values as YAML would give them."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def _read(path: Path, chain: tuple[Path, ...]) -> Document:
    document = parse_yaml(read_text(path, MAX_STUDY_BYTES), path, path.parent)
    if not isinstance(document.tree, dict):
        raise bad_file(path, "is not a study: it needs the keys network and market; `p2pstudy init` copies an example")
    return _extended(document, path.parent, (*chain, path))


def _extended(document: Document, folder: Path, chain: tuple[Path, ...]) -> Document:
    own = dict(document.tree)
    parent_name, place = own.pop("extends", None), document.place(("extends",))
    parent = Document({}, {})
    if parent_name is not None:
        path = find_study(str(parent_name), folder, place)
        if path in chain:
            circle = " -> ".join(link.name for link in (*chain, path))
            raise InputError(Problem(f"extends goes in a circle ({circle}); remove one link", place))
        if len(chain) > MAX_EXTENDS:
            raise InputError(Problem(f"extends goes through over {MAX_EXTENDS} studies; merge some", place))
        parent = _read(path, chain)
    inherited = {key: value for key, value in parent.tree.items() if key not in NOT_INHERITED}
    if isinstance(inherited.get("output"), dict):
        inherited["output"] = overlaid(inherited["output"], {"figures": None})
    if isinstance(own.get("scenarios"), dict):  # a bare name is a scenario that changes nothing
        own["scenarios"] = {name: {} if changes is None else changes for name, changes in own["scenarios"].items()}
    return Document(overlaid(inherited, own), parent.places | document.places)
