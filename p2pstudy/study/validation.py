"""pydantic's findings in the user's words."""

import json
from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from p2pstudy.base.errors import InputError, Problem, listing, suggestion
from p2pstudy.base.settings import Unit
from p2pstudy.study.yaml_reader import KeyPath

M = TypeVar("M", bound=BaseModel)

_KINDS = {
    "bool_type": "true or false",
    "int_type": "a whole number",
    "float_type": "a number",
    "string_type": "text",
    "list_type": "a list, as in [a, b]",
    "dict_type": "a mapping of keys to values",
    "model_type": "a mapping of keys to values",
}
_RULES = {
    "greater_than": "it must be above {gt:g}",
    "greater_than_equal": "it must be at least {ge:g}",
    "less_than": "it must be below {lt:g}",
    "less_than_equal": "it must be at most {le:g}",
    "too_short": "it needs at least {min_length}",
    "too_long": "it takes at most {max_length}",
    "finite_number": "it must be a finite number",
    "value_error": "{error}",
}


def validated(model: type[M], value: Any, at: KeyPath, also: tuple[str, ...] = ()) -> M:
    """Problems carry their dotted keys, which start with `at`. `also` are keys beside the model's, for suggestions."""
    try:
        return model.model_validate(value)
    except ValidationError as error:
        findings: dict[KeyPath, list[Any]] = {}
        for finding in error.errors():
            findings.setdefault(_path(value, finding), []).append(finding)
    problems = []
    for path, found in findings.items():
        if not any(other != path and other[: len(path)] == path for other in findings):
            key = ".".join((*at, *path))
            known = [*_keys(model, path[:-1]), *(also if len(path) == 1 else ())]
            problems.append(Problem(f"{key} {_words(found, path, known)}", key=key))
    raise InputError(*problems)


def shown(value: Any) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _path(value: Any, finding: Any) -> KeyPath:
    """A finding's location without the labels that pydantic adds for the members of a union."""
    path = []
    for step in finding["loc"]:
        if (isinstance(value, dict) and step in value) or (isinstance(value, list) and isinstance(step, int)):
            path.append(str(step))
            value = value[step]
    return (*path, finding["loc"][-1]) if finding["type"] == "missing" else tuple(path)


def _words(findings: list[Any], path: KeyPath, known: list[str]) -> str:
    """Words one of a union's findings: one about the value says more than one about its kind."""
    finding = min(findings, key=lambda one: one["type"] in (*_KINDS, "literal_error"))
    kind, value = finding["type"], finding["input"]
    if kind == "missing":
        return "is missing; add it"
    if kind == "extra_forbidden":
        if "." in path[-1]:
            return "is written with dots, which only scenarios, sweep and --set take; nest the keys"
        return f"is not a known key; {suggestion(path[-1], known)}"
    if kind in _RULES:
        rule = _RULES[kind].format(**finding.get("ctx", {}))
    elif kind in (*_KINDS, "literal_error"):
        wanted = [_KINDS.get(one["type"]) or one["ctx"]["expected"].replace("'", "") for one in findings]
        rule = "it must be " + listing(dict.fromkeys(wanted), last="or")
    else:
        rule = finding["msg"][0].lower() + finding["msg"][1:]
    return f"is not complete or not consistent: {rule}" if isinstance(value, dict) else f"is {shown(value)}; {rule}"


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def _model_at(model: type[BaseModel], path: KeyPath) -> type[BaseModel]:
    for step in path:
        if step in model.model_fields:
            model = next(models_in(model.model_fields[step].annotation), model)
    return model


def _keys(model: type[BaseModel], path: KeyPath) -> list[str]:
    return [field.alias or name for name, field in _model_at(model, path).model_fields.items()]


def unit_of(model: type[BaseModel], path: KeyPath) -> str:
    """The unit of the setting at `path`, if it is annotated with one."""
    field = _model_at(model, path[:-1]).model_fields.get(path[-1]) if path else None
    marks = (
        [*field.metadata, *(mark for part in get_args(field.annotation) for mark in get_args(part))] if field else []
    )
    return next((mark.unit for mark in marks if isinstance(mark, Unit)), "")
