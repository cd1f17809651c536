"""A report as terminal text, Markdown and HTML. Users' text stays plain text in each."""

import base64
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import yaml
from jinja2 import Environment, PackageLoader

from p2pstudy.base.errors import listing
from p2pstudy.base.results import Results
from p2pstudy.report.answer import Answer
from p2pstudy.report.figures import FIGURES
from p2pstudy.report.figures.worst_point import page_map
from p2pstudy.report.words import Cells, Section, counted, shortened, text_width

WIDTH = 110
HEADING_WIDTH, NAME_WIDTH = 12, 40
"""On the terminal, a heading wraps at the first of these widths, and a name is cut to the second."""
LEADING_FIGURES = ("community-savings", "who-pays")
"""The first of these that was drawn stands beside the answer."""


def status_line(results: Results, answer: Answer) -> str:
    """Counts the points by status. It says "solved" for `ok`, which a reader might take to mean that the grid holds."""
    points, statuses = counted(results.manifest["points"], "point"), results.manifest["statuses"]
    if set(statuses) == {"ok"}:
        return f"{points} solved. {answer.scope}"
    words = {"ok": "solved", "error": "with an error"}
    counts = (f"{count:,} {words.get(status, status.replace('_', ' '))}" for status, count in statuses.items())
    return f"{points}, of which {listing(counts)}. {answer.scope}".strip()


def as_text(results: Results, answer: Answer, sections: Sequence[Section]) -> str:
    manifest = results.manifest
    lines = [*wrapped(f"{manifest['name']}: {status_line(results, answer)}"), *wrapped(manifest["question"]), ""]
    lines += [line for finding in answer.money for line in wrapped(finding, "- ")]
    lines += wrapped(" ".join(answer.grid.sentences), "- ")
    for section in sections:
        lines += ["", _printable(section.title)] if section.title != "Results" else [""]
        lines += text_table(section.table)
        lines += [line for paragraph in section.lines for line in wrapped(paragraph)]
    return "\n".join(lines)


def wrapped(text: str, mark: str = "") -> list[str]:
    """Breaks a paragraph into lines for the terminal, but never at a hyphen or between a number and its unit."""
    joined = re.sub(r"(?<=\d) (?=[^a-z(]|pu\b|\w+/)", "\0", _printable(text))
    lines = textwrap.wrap(joined, WIDTH, initial_indent=mark, subsequent_indent=" " * len(mark), break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def text_table(table: Sequence[Cells]) -> list[str]:
    bodies = [shortened([_printable(cell) for cell in column.cells], NAME_WIDTH) for column in table]
    heads = [
        textwrap.wrap(_printable(column.heading), max(HEADING_WIDTH, *map(text_width, body), 0), break_long_words=False)
        for column, body in zip(table, bodies, strict=True)
    ]
    columns = []
    for column, head, body in zip(table, heads, bodies, strict=True):
        head = [""] * (max(map(len, heads)) - len(head)) + head
        head += [_printable(column.unit)] if any(other.unit for other in table) else []
        width = max(map(text_width, (*head, *body)))
        cells = [(cell, " " * (width - text_width(cell))) for cell in (*head, "-" * width, *body)]
        columns.append([space + cell if column.numeric else cell + space for cell, space in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def as_markdown(results: Results, answer: Answer, sections: Sequence[Section], pictures: dict[str, Path]) -> str:
    manifest = results.manifest
    images = {name: f"![{FIGURES[name].title}](figures/{name}.png)" for name in _ordered(results, pictures)}
    verdict, *detail = map(_escaped, answer.grid.sentences)
    findings = [*map(_escaped, answer.money), " ".join([f"**{verdict}**", *detail])]
    blocks = [f"# {_escaped(manifest['name'])}", _escaped(manifest["question"]), _escaped(status_line(results, answer))]
    blocks += ["## The answer", "\n".join(f"- {finding}" for finding in findings), images.pop(_leading(pictures), "")]
    for section in sections:
        blocks += [f"## {_escaped(section.title)}", markdown_table(section.table), *map(_escaped, section.lines)]
    if images:
        blocks += ["## Figures", *images.values()]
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


def as_page(results: Results, answer: Answer, sections: Sequence[Section], pictures: dict[str, Path]) -> str:
    """Returns one HTML file that needs no network. The map, if it was drawn, is drawn again to answer the pointer."""
    environment = Environment(loader=PackageLoader("p2pstudy.report", "."), autoescape=True, trim_blocks=True)
    hover_map = page_map(results) if "map" in pictures else None
    figures = {
        name: (name, FIGURES[name].title, base64.b64encode(pictures[name].read_bytes()).decode())
        for name in _ordered(results, pictures)
        if name != "map" or hover_map is None
    }
    return environment.get_template("page.html").render(
        manifest=results.manifest,
        status=status_line(results, answer),
        findings=answer.money,
        grid=answer.grid,
        leading=figures.pop(_leading(pictures), None),
        map=hover_map,
        sections=sections,
        figures=list(figures.values()),
        study=yaml.safe_dump(results.manifest["study"], sort_keys=False, allow_unicode=True, default_flow_style=None),
    )


def _leading(pictures: dict[str, Path]) -> str:
    return next((name for name in LEADING_FIGURES if name in pictures), "")


def _ordered(results: Results, pictures: dict[str, Path]) -> list[str]:
    """Lists the figures that were drawn, the study's own first."""
    return [
        name for name in dict.fromkeys([*results.manifest["figures"], *FIGURES]) if name in pictures and name in FIGURES
    ]


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _escaped(text: str) -> str:
    """Escapes text for Markdown. An underscore inside a word means nothing there, so it stays readable."""
    escaped = re.sub(r"[\\`*\[\]<>|$&~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _printable(text).strip())
    return re.sub(r"^([-+=]|\d+[.)])(?=[\s=-]|$)", lambda mark: f"{mark[1][:-1]}\\{mark[1][-1]}", escaped)
