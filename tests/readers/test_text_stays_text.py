"""Names that a spreadsheet, Markdown, a browser or matplotlib would act on."""

import csv
import io
import re
from html.parser import HTMLParser
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text

import p2pstudy
from p2pstudy.base.escaping import escaped, escaped_column, restored_column
from tests.readers.support import small_study
from tests.support import refusal

NAMES = ["=1+1", "<blink>", r"$\x$", "@SUM(A1)", "+1", "-x|y", "'quoted", "007", "NA", "[a](b)", "x;=1"]
SCENARIOS = ["=1+1", r"<blink>$\x$", "../../up"]


def as_csv(*rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def odd_study(design):
    """Each name is a bus, a zone, a line, an agent and a carried cell."""
    agents = [[name, name, *([0, 1, 5, 20] if row % 2 else [-1, 0, 30, 80]), name] for row, name in enumerate(NAMES)]
    study = small_study(
        as_csv(["agent", "bus", "p_min", "p_max", "a", "b", "=note"], *agents),
        as_csv(["bus", "kv", "zone"], *([name, 20, name] for name in NAMES)),
        as_csv(
            ["line", "from_bus", "to_bus", "r_ohm", "x_ohm", "rating_mva"],
            *([name, NAMES[0], name, 1, 1, 5] for name in NAMES[1:]),
        ),
    )
    scenarios = {name: {"market.fees": {"policy": "unique", "rate": 9 * row}} for row, name in enumerate(SCENARIOS)}
    words = {"name": "<blink>", "question": r"<blink> $\x$ [a](b)?", "units": {"money": "=<blink>"}}
    return study | words | {"market": {"design": design}, "scenarios": scenarios, "baseline": SCENARIOS[0]}


@pytest.mark.parametrize(("design", "formats"), [("bilateral", ["csv"]), ("joint", ["csv", "parquet"])])
def test_names_are_inert_in_files_and_come_back(design, formats):
    p2pstudy.run(odd_study(design) | {"output": {"formats": formats}}, "deep/er/out", jobs=1, figures=False)
    folder, results = Path("deep/er/out"), p2pstudy.load("deep/er/out")
    assert [path.name for path in Path("deep").rglob("*") if not path.is_relative_to(folder)] == ["er"]
    for table, column in (("agents", "agent"), ("agents", "=note"), ("buses", "bus"), ("buses", "zone")):
        assert results[table][column].tolist() == NAMES * 3
    assert results["runs"]["scenario"].tolist() == SCENARIOS

    cells = {
        cell
        for path in folder.glob("*.csv")
        for row in csv.reader(io.StringIO(path.read_text("utf-8")))
        for cell in row
    }
    assert "'=1+1" in cells
    assert not [
        cell for cell in cells if cell[:1] in tuple("=+-@") and not re.fullmatch(r"-[0-9.]+(e[-+]?[0-9]+)?", cell)
    ]

    markdown = (folder / "summary.md").read_text("utf-8")
    assert "blink" in markdown and not re.search(r"[<$\[]", re.sub(r"\\.", "", markdown))

    tags, words, page = [], [], HTMLParser()
    page.handle_starttag, page.handle_data = lambda tag, _: tags.append(tag), words.append
    page.feed((folder / "report.html").read_text("utf-8"))
    assert "blink" not in tags and SCENARIOS[1] in "".join(words)


def test_names_are_drawn_as_written(monkeypatch):
    labels, save = [], Figure.savefig

    def watched(figure, path, **options):
        if path.suffix == ".png":
            save(figure, path, **options)  # as mathematics, \x would fail here
            labels.extend(figure.findobj(Text))

    monkeypatch.setattr(Figure, "savefig", watched)
    p2pstudy.run(odd_study("bilateral") | {"output": {"summary": ["welfare"]}}, "out", jobs=1)
    assert {r"$\x$", SCENARIOS[1]} <= {label.get_text() for label in labels}
    assert not any(label.get_parse_math() for label in labels if "$" in label.get_text())


@pytest.mark.parametrize("name", ["../up", "..", "/up", "a\\..\\..\\up", "C:up", ""])
def test_a_study_name_cannot_leave_the_output_folder(name):
    assert "it names a folder under outputs/" in refusal(small_study() | {"name": name})


@given(st.lists(st.text("=+-@'\t\n\r a1;"), min_size=1))
def test_escaping_is_reversible(names):
    cells = escaped_column(pa.array(names))
    assert cells.to_pylist() == [escaped(name) for name in names]
    assert restored_column(cells).to_pylist() == names
    assert not any(re.search(r"(^|[;\t\n\r])[-=+@]", cell) for cell in cells.to_pylist())
