"""Study files as editors save them, and their limits."""

from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from p2pstudy.study.document import read_study
from p2pstudy.study.yaml_reader import parse_yaml
from tests.readers.support import refused, saved
from tests.support import refusal, write

STUDY = "question: Wer zahlt für Verluste?\nnetwork:\n  case: five_bus\nmarket: {design: joint}\n"


def parsed(text):
    return parse_yaml(text, Path("study.yaml"), Path()).tree


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [STUDY.replace("\n", "\r\n"), STUDY.replace(": ", ":\xa0").replace("  ", "\xa0\xa0")])
def test_encodings_and_pasted_spaces(text, encoding):
    assert read_study(saved("study.yaml", text.encode(encoding))).tree == {"name": "study", **yaml.safe_load(STUDY)}


def test_only_plain_numbers_and_booleans_are_such():
    assert parsed("[1e-3, no, 1:10:2, 007, 1_000, 2024-06-21, True]") == [
        *(0.001, "no", "1:10:2", "007", "1_000", "2024-06-21", True)
    ]


DOUBLING = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 28))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 600))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\nb: 2\na: 3", "study.yaml:3  a is already set on line 1"),
        ("a: " + "[" * 5000, "nests deeper than 32"),
        (DOUBLING, "expands to over"),
        (f"a: &a {'x' * 50_000}\nb: [{'*a, ' * 1000}]", "expands to over"),
        (CHAIN, "nest deeper than 32"),
        ("a: &a [*a]", "hold themselves"),
        ("a: !!python/name:len", "has the tag"),
        ('file: "C:\\data\\grid.json"', "write a path with /"),
        ("a: 1\n---\nb: 2", "keep one study in a file"),
        ('name: "\\ud800"', "no character"),
    ],
    ids=range(10),
)
def test_refusals(text, words):
    assert words in refused(parsed, text)


def test_chains_of_extends_end():
    for number in range(40):
        write(f"{number}.yaml", f"extends: {number + 1}.yaml")
    assert "over 32 studies" in refusal("0.yaml")
    write("2.yaml", "extends: 0.yaml")
    assert "0.yaml -> 1.yaml -> 2.yaml -> 0.yaml" in refusal("0.yaml")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("sweep: {seed: {from: 0, to: 1e12, step: 1}}", "over the limit of 2,000,000"),
        ("sweep: {seed: &r {from: 1, to: 2000, step: 1}, network.load_factor: *r}", "4,000,000 points"),
        ("agents: {random: {sellers: 9000, buyers: 9000, size: [0, 1]}}", "pairs, over the limit"),
        (f"scenarios: {{deep: {{market{'.a' * 400}: 1}}}}", "over 32 parts"),
    ],
    ids=["range", "points", "pairs", "dotted key"],
)
def test_studies_past_a_limit_are_refused(more, words):
    assert words in refusal(write("study.yaml", STUDY + more))


@pytest.mark.parametrize("design", ["joint", "bilateral"])
def test_a_literal_model_is_limited(design):
    agents = {"random": {"sellers": 900 if design == "joint" else 2000, "buyers": 1050, "size": [0, 1]}}
    study = {"network": {"case": "five_bus"}, "agents": agents, "market": {"design": design, "method": "literal"}}
    assert "market.method is literal" in refusal(study)


SCALARS = st.none() | st.booleans() | st.integers(-(10**12), 10**12) | st.floats(allow_nan=False, allow_infinity=False)
WORDS = st.text("noyes: #'é=", max_size=6)


@given(st.recursive(SCALARS | WORDS, lambda inner: st.lists(inner) | st.dictionaries(WORDS, inner), max_leaves=12))
def test_what_pyyaml_writes_comes_back(value):
    assert parsed(yaml.safe_dump({"key": value}, allow_unicode=True)) == {"key": value}


def test_merges_are_as_in_yaml():
    text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2, w: 2}\nc: {w: 3, <<: [*a, *b]}\nd: {<<: *b}"
    assert parsed(text) == yaml.safe_load(text)
    assert "<< merges mappings" in refused(parsed, "a: &a [1]\nb: {<<: [*a]}")
