"""Sections as terminal text, Markdown and HTML. Users' text stays plain text in each."""

import base64
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import yaml
from jinja2 import Environment, PackageLoader

from p2pstudy.base.results import Results
from p2pstudy.report.figures import FIGURES
from p2pstudy.report.words import Cells, Section

WIDTH = 110


def status_line(results: Results) -> str:
    points, statuses = results.manifest["points"], results.manifest["statuses"]
    if set(statuses) == {"ok"}:
        return "1 point, ok" if points == 1 else f"{points:,} points, all ok"
    return f"{points:,} point{'s' * (points > 1)}: " + ", ".join(
        f"{count:,} {status}" for status, count in statuses.items()
    )


def as_text(results: Results, sections: Sequence[Section]) -> str:
    manifest = results.manifest
    lines = [
        _printable(f"{manifest['name']}: {status_line(results)}"),
        *textwrap.wrap(_printable(manifest["question"]), WIDTH),
    ]
    for section in sections:
        lines += ["", _printable(section.title)] if section.title != "Results" else [""]
        lines += text_table(section.table)
        lines += [wrapped for line in section.lines for wrapped in textwrap.wrap(_printable(line), WIDTH)]
    return "\n".join(lines)


def text_table(table: Sequence[Cells]) -> list[str]:
    columns = []
    for column in table:
        head = [column.heading, column.unit] if any(other.unit for other in table) else [column.heading]
        cells = [_printable(cell) for cell in (*head, *column.cells)]
        width = max(map(len, cells))
        cells.insert(len(head), "-" * width)
        columns.append([cell.rjust(width) if column.numeric else cell.ljust(width) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def as_markdown(results: Results, sections: Sequence[Section], pictures: dict[str, Path]) -> str:
    manifest = results.manifest
    blocks = [f"# {_escaped(manifest['name'])}", _escaped(manifest["question"]), f"{status_line(results)}."]
    for section in sections:
        blocks += [f"## {_escaped(section.title)}", markdown_table(section.table), *map(_escaped, section.lines)]
    if pictures:
        blocks += [
            "## Figures",
            *(f"![{FIGURES[name].title}](figures/{name}.png)" for name in _ordered(results, pictures)),
        ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def markdown_table(table: Sequence[Cells]) -> str:
    columns = [
        [
            _escaped(f"{column.heading} ({column.unit})" if column.unit else column.heading),
            "--:" if column.numeric else "---",
            *map(_escaped, column.cells),
        ]
        for column in table
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))


def as_page(results: Results, sections: Sequence[Section], pictures: dict[str, Path]) -> str:
    environment = Environment(loader=PackageLoader("p2pstudy.report", "."), autoescape=True, trim_blocks=True)
    figures = [
        (name, FIGURES[name].title, base64.b64encode(pictures[name].read_bytes()).decode())
        for name in _ordered(results, pictures)
    ]
    page = environment.get_template("page.html")
    study = yaml.safe_dump(results.manifest["study"], sort_keys=False, allow_unicode=True, default_flow_style=None)
    return page.render(
        study=study, manifest=results.manifest, status=status_line(results), sections=sections, figures=figures
    )


def _ordered(results: Results, pictures: dict[str, Path]) -> list[str]:
    """The study's own figures first."""
    return [
        name for name in dict.fromkeys([*results.manifest["figures"], *FIGURES]) if name in pictures and name in FIGURES
    ]


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _escaped(text: str) -> str:
    """An underscore inside a word means nothing to Markdown, so it stays readable."""
    escaped = re.sub(r"[\\`*\[\]<>|$&~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _printable(text).strip())
    return re.sub(r"^([-+=]|\d+[.)])(?=[\s=-]|$)", lambda mark: f"{mark[1][:-1]}\\{mark[1][-1]}", escaped)
