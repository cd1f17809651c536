"""Writes the reference parts of study-file.md and results.md from the code. Run it with `make docs`."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from p2pstudy.agents.settings import AgentSettings
from p2pstudy.base.columns import Column
from p2pstudy.base.errors import listing
from p2pstudy.grid.settings import NetworkSettings
from p2pstudy.markets.registry import DESIGNS, design
from p2pstudy.series.settings import SeriesFile
from p2pstudy.study.columns import LEAD_COLUMNS, RUN_COLUMNS, TIME_COLUMNS, TIMING_COLUMNS
from p2pstudy.study.settings import Seed, StudySettings
from p2pstudy.study.validation import models_in

HERE = Path(__file__).parent
MARK = "<!-- `make docs` writes the rest of this page from the code. -->\n"


def table(heads: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *([cell.replace("|", r"\|") for cell in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [f"`{value}`" for value in get_args(annotation)]
    return [choice for argument in get_args(annotation) for choice in choices(argument)]


def keys(model: type[BaseModel], prefix: str = "", defaults: BaseModel | None = None) -> Iterator[list[str]]:
    for name, field in model.model_fields.items():
        value = getattr(defaults, name) if defaults else field.get_default(call_default_factory=True)
        required = field.is_required() and not defaults
        shown = "required" if required else "" if value in (None, "", [], {}) else f"`{_yaml(value)}`"
        among = f" Choices: {', '.join(choices(field.annotation))}." if len(choices(field.annotation)) > 1 else ""
        if not isinstance(value, BaseModel) and name != "design":
            yield [f"`{prefix}{name}`", shown, f"{field.description or ''}{among}"]
        for inner in models_in(field.annotation):
            kinds = {get_origin(part) for part in (field.annotation, *get_args(field.annotation))}
            each = "N." if list in kinds else "NAME." if dict in kinds else ""
            yield from keys(inner, f"{prefix}{name}.{each}", value if isinstance(value, BaseModel) else None)


def _yaml(value: Any) -> str:
    return json.dumps(to_jsonable_python(value, fallback=str)).replace('"', "")


def _once(rows: list[list[str]]) -> list[list[str]]:
    """The rows without the keys of a series' entry, which have a table of their own."""
    return [row for row in rows if not row[0].startswith(("`agents.series.", "`agents.profiles."))]


def study_file() -> str:
    heads = ["Key", "Default", "Meaning"]
    usual = _once([*keys(NetworkSettings, "network."), *keys(AgentSettings, "agents.")])
    parts = [
        f"## Keys of every study\n\n{table(heads, [*keys(Seed), *keys(StudySettings)])}",
        "## Network and agents\n\nEach design below says which of these it lacks, and adds its own.\n",
        table(heads, usual),
        f"## An entry of `agents.series` or `agents.profiles`\n\n{table(heads, keys(SeriesFile))}",
    ]
    for name in DESIGNS:
        one = design(name)
        rows = list(keys(one.settings, "market."))
        own = [*keys(one.network, "network."), *keys(one.agents, "agents.")]
        rows += [row for row in _once(own) if row not in usual]
        known = {row[0] for row in own}
        lacking = [row[0] for row in usual if row[0] not in known and row[0].count(".") == 1]
        also = f" It takes no {listing(lacking, 99, 'or')}." if lacking else ""
        parts.append(f"## Design `{name}`\n\nSee [its page](markets/{name}.md).{also}\n\n{table(heads, rows)}")
    return "\n".join(parts)


def columns(found: dict[str, Column]) -> str:
    rows = ([f"`{name}`", column.unit_in("MW", "EUR"), column.meaning] for name, column in found.items())
    return table(["Column", "Unit", "Meaning"], rows)


def results() -> str:
    catalogues = {name: design(name).columns for name in DESIGNS}
    first = next(iter(catalogues.values()))["runs"]
    common = {
        name: column
        for name, column in first.items()
        if all(own["runs"].get(name) == column for own in catalogues.values())
    }
    parts = [
        f"## Columns of every design\n\n### Every table\n\n{columns(LEAD_COLUMNS | TIME_COLUMNS)}",
        f"### `runs`\n\n{columns(RUN_COLUMNS | common)}",
        f"### `timings`\n\n{columns(TIMING_COLUMNS)}",
    ]
    for name, catalogue in catalogues.items():
        parts.append(f"## Design `{name}`\n")
        own = catalogue | {"runs": {key: column for key, column in catalogue["runs"].items() if key not in common}}
        parts += [f"### `{key}`\n\n{columns(own[key])}" for key in sorted(own, key=lambda key: key != "runs")]
    return "\n".join(parts)


def pages() -> dict[Path, str]:
    """Each page as it should be: its own text down to the mark, and then the reference."""
    generated = {HERE / "study-file.md": study_file(), HERE / "results.md": results()}
    return {path: f"{path.read_text('utf-8').split(MARK)[0]}{MARK}\n{text}" for path, text in generated.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
