"""The manual against the code."""

import re
import shlex
import sys
from types import ModuleType

import pytest

import p2pstudy
from docs.generate import pages
from p2pstudy.cli import main
from p2pstudy.markets.registry import DESIGNS
from tests.support import ROOT, cli, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_reference_pages_are_current():
    for path, text in pages().items():
        assert path.read_text("utf-8") == text, "run make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_command_and_option_is_documented():
    text = (ROOT / "docs/commands.md").read_text("utf-8")
    for name, command in main.commands.items():
        assert f"`p2pstudy {name}" in text
        assert [
            option
            for parameter in command.params
            for option in parameter.opts
            if option.startswith("--") and option not in text
        ] == []


def test_the_tutorial_prints_what_it_shows():
    text, printed = (ROOT / "docs/tutorial.md").read_text("utf-8"), ""
    steps = r"`(mine/\w+\.yaml)`:\n\n```yaml\n(.*?)```|^    p2pstudy ([^\n]*)|```text\n(.*?)```|```python\n(.*?)```"
    for name, study, command, shown, code in re.findall(steps, text, re.DOTALL | re.MULTILINE):
        if name:
            write(name, study)
        if command:
            done = cli(*shlex.split(command), *(["--no-figures"] if command.startswith("run") else []))
            assert done.exit_code == 0, done.output
            printed = done.stdout
        assert shown in printed
        exec(code, {})


def test_the_example_market_runs(monkeypatch):
    module = ModuleType("pool")
    monkeypatch.setitem(sys.modules, "pool", module)
    monkeypatch.setitem(DESIGNS, "pool", "pool")
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/adding-a-market.md").read_text("utf-8"), re.DOTALL)[1],
        vars(module),
    )
    changes = {"market.fees": None, "market.design": "pool", "output": None}
    assert p2pstudy.run("new_england", overrides=changes).runs["price"][0] == pytest.approx(57.236408)


def test_the_readme_quotes_what_the_main_study_says():
    (shown,) = re.findall(r"```text\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    said = " ".join(cli("run", "loss_sweep", "--no-figures", "--set", "output.tables=[]").stdout.split())
    assert [sentence for sentence in shown.split("\n- ") if " ".join(sentence.split()) not in said] == []
