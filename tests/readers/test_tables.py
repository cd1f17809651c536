"""The one reader of tables: the clean result, or a message that names the cause."""

import csv
import io
import unicodedata
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from p2pstudy import InputError
from p2pstudy.base.input_log import recording
from p2pstudy.base.tables import read_table
from p2pstudy.study.plan import Plan
from tests.readers.support import refused, saved
from tests.support import write

TEXT = "agent,bus,p_max\nMüller,17,1234.5\n007,NA,-0.25\n"
CLEAN = [["Müller", "007"], ["17", "NA"], [1234.5, -0.25]]
ROWS = [["agent", "bus", "p_max"], ["Müller", 17.0, 1234.5], ["007", "NA", -0.25]]


def read(path):
    with read_table(Path(path).absolute(), ("agent", "bus", "p_max")) as table:
        return [table.names("agent").tolist(), table.names("bus").tolist(), table.numbers("p_max").tolist()]


def column(kind, cells, separator=";"):
    text = "\n".join(f"row{separator}{cell}" for cell in ["value", *cells])
    with read_table(write("t.csv", text), ("row", "value")) as table:
        return list(getattr(table, kind)("value"))


def workbook(name="t.xlsx", **sheets):
    book = Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return Path(name).absolute()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    with recording() as input_log:
        assert read(saved("t.csv", TEXT.replace("\n", line_end).encode(encoding))) == CLEAN
    assert ['"Müller" on line 2' in warning for warning in input_log.warnings] == [True] * (encoding == "cp1252")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Иванов", "cp1251"), ("电厂", "gbk"), ("発電所", "cp932"), ("Łąka", "cp1250")]
)
def test_other_code_pages_must_be_named(name, encoding, monkeypatch):
    path = saved("t.csv", TEXT.replace("Müller", name).encode(encoding))
    assert refused(read, path).startswith("t.csv:2  is not UTF-8")
    monkeypatch.setenv("P2PSTUDY_ENCODING", encoding)
    assert read(path)[0][0] == name


def test_two_encodings_in_one_file_are_refused():
    assert "t.csv:4  is not UTF-8" in refused(read, saved("t.csv", TEXT.encode() + "René,1,1\n".encode("cp1252")))


@pytest.mark.parametrize(
    "text",
    [
        "agent;bus;p_max\nMüller;17,0;1.234,5\n007;NA;-0,25",
        "agent\tbus\tp_max\nMüller\t17.0\t1\u202f234,5\n007\tNA\t\u22120,25\n",
        'sep=,\n"agent","bus","p_max"\n"Müller","17","1,234.5"\n"007","NA","-2.5E-1"\n',
        "Agents, by bus; draft\n\n Agent , BUS , P Max \n Müller , 17 , 1234.5\n,,\n  \n007,NA,-.25\n,,\n",
        "p_max,bus,agent,\n1234.5,17,Müller,\n-0.25,NA,007,\n",
        ",agent,bus,p_max\n0,Müller,17,1234.5\n1,007,NA,-0.25\n",
        unicodedata.normalize("NFD", TEXT),
    ],
    ids=["semicolons", "tabs", "quotes", "title and spaces", "other order", "row numbers", "accents apart"],
)
def test_spellings_of_one_table(text):
    assert read(write("t.csv", text)) == CLEAN


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "t.csv  is empty"),
        ("agent,bus,p_max (kW)\na,1,2", 't.csv:1  has no column p_max; "p_max (kW)" is in kW, so give'),
        ("agent,bus,p_maximum\na,1,2", 't.csv:1  has no column p_max; rename "p_maximum" to p_max'),
        ("agent bus p_max\na 1 2", "separated by commas, semicolons or tabs"),
        ("agent,bus,p_max,P Max\na,1,2,3", 'two columns called "p_max"'),
        ("agent,bus,p_max\n\na,1,2,5", "t.csv:3  has 4 cells where the header has 3; put quotes"),
        ("agent,bus,p_max\na,2", "t.csv:2  has 2 cells"),
        ("agent,bus,p_max,\na,1,2,5", "t.csv:2  has a value in column 4"),
        ('agent,bus,p_max,note\na,1,2,"open\nb,1,2,x', "t.csv:2  has a quote that does not close"),
        ("agent,bus,p_max\na,1,2\nb,2,3\nTotal,3,5", "t.csv:4  looks like a row of totals"),
        ("agent,bus,p_max\n#REF!,1,2", "spreadsheet's error"),
        ('agent,bus,p_max\n"a\nb",1,2', 't.csv:2  agent is "a\\nb"'),
        (f"agent,bus,p_max\n{'a' * 1001},1,2", "t.csv:2  has a cell of over 1,000 characters"),
    ],
    ids=lambda value: value[:24],
)
def test_faults_are_named(text, words):
    assert words in refused(read, write("t.csv", text))


def test_a_company_called_total_is_an_agent():
    assert read(write("t.csv", "agent,bus,p_max\na,1,2\nb,2,3\nTotal,3,9"))[0] == ["a", "b", "Total"]


def test_a_column_that_nothing_reads_is_named():
    with recording() as input_log:
        read(write("t.csv", "agent,bus,p_max,rating_kva\na,1,2,3"))
    assert list(input_log.warnings) == ['t.csv: nothing reads "rating_kva"; its columns are agent, bus and p_max']


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("q_maxi", "q_max"),
        ("cos φ", "power_factor"),
        ("powerfacter", "power_factor"),
        ("owner", ""),
    ],
)
def test_an_agents_own_column_is_told_from_a_misnamed_one(written, meant):
    agents = write("agents.csv", f"agent,bus,p_min,p_max,a,b,{written}\ns,1,0,9,1,2,1\nb,2,-9,0,1,30,1\n")
    warnings = Plan("new_england", {"agents.file": str(agents)}).input_log.warnings
    hint = f'agents.csv: "{written}" is only carried into the results; did you mean {meant}?'
    assert [words for words in warnings if "carried" in words] == ([hint] if meant else [])


@pytest.mark.parametrize(
    ("cells", "separator", "values"),
    [
        (["1.234", "2"], ",", [1.234, 2]),
        (["1.234", "0.5"], ";", [1.234, 0.5]),
        (["1,234", "0,5"], ";", [1.234, 0.5]),
        (["1.234.567", "1'234.5", "1 234"], ";", [1234567, 1234.5, 1234]),
    ],
)
def test_the_rest_of_a_table_tells_the_decimal_mark(cells, separator, values):
    assert column("numbers", cells, separator) == values


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["1.234", "2"], ";"),
        (["1,234", "2"], ";"),
        (["1.234", "0,5"], ";"),
        (['"1,234"', "0.5"], ","),
        (["1.234", '"0,5"'], ","),
    ],
)
def test_a_number_with_two_readings_is_refused(cells, separator):
    message = refused(column, "numbers", cells, separator)
    assert message.startswith("t.csv:2 ") and "decimals or thousands" in message


@pytest.mark.parametrize(
    "cell", ["NaN", "inf", "1e999", "n/a", "1_000", "5 kW", "50%", "(5)", "10³", "1,2,3", "12 34", "-", ""]
)
def test_what_is_no_number_is_refused_with_its_row(cell):
    assert refused(column, "numbers", ["1", cell]).startswith("t.csv:3  value is ")


def test_a_workbook_is_read_from_the_sheet_that_has_the_table():
    assert read(workbook(notes=[["read me"]], data=[["Agents"], [], *([None, *row] for row in ROWS)])) == CLEAN
    assert '"old" and "new"' in refused(read, workbook(old=ROWS, new=ROWS))
    assert read(workbook(old=ROWS[:2], t=ROWS)) == CLEAN


def test_typed_cells_are_never_in_doubt():
    rows = [["x", "on"], [1.234, True]]
    with read_table(workbook(data=rows), rows[0]) as table:
        assert table.numbers("x").tolist() == [1.234] and table.flags("on").all()


def test_a_formula_without_its_value_is_not_an_empty_cell():
    assert "t.xlsx:4  p_max is a formula with no saved value" in refused(read, workbook(data=[*ROWS, ["c", 1, "=C2"]]))


def test_parquet():
    pd.DataFrame(ROWS[1:], [5, 3], ROWS[0]).astype({"bus": str, "agent": "category"}).to_parquet("t.parquet")
    assert read("t.parquet") == CLEAN


@pytest.mark.parametrize(
    ("content", "words"), [(b"PK\x03\x04 cut", "workbook"), (b"PAR1 cut", "Parquet"), (b"\xd0\xcf\x11\xe0", ".xls")]
)
def test_damaged_files_are_refused(content, words):
    assert words in refused(read, saved("t.xlsx", content))


def test_sizes_are_limited_before_reading(monkeypatch):
    with Path("huge.csv").open("wb") as file:
        file.truncate(257 * 2**20)
    assert "over the limit of 256 MB" in refused(read, "huge.csv")
    monkeypatch.setattr("p2pstudy.base.input_log.MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(workbook(data=ROWS), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2**21))
    assert "unpacks to over the limit" in refused(read, "t.xlsx")
    monkeypatch.setattr("p2pstudy.base.tables.cells.MAX_TABLE_CELLS", 8)
    pd.DataFrame({"agent": range(9)}).to_parquet("t.parquet")
    for path in (write("t.csv", TEXT), workbook(data=ROWS), "t.parquet"):
        assert "more cells than the limit" in refused(read, path)


NAMES = st.text("aZ7éж =,;\"'<$|", min_size=1, max_size=8).map(str.strip).filter(bool)


@given(
    st.lists(st.tuples(NAMES, NAMES, st.floats(allow_nan=False, allow_infinity=False)), max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_comes_back(rows, separator, mark, encoding):
    rows, text = [*rows, ("a", "b", 0.5)], io.StringIO()
    csv.writer(text, delimiter=separator).writerows(
        [ROWS[0], *((*row[:2], repr(row[2]).replace(".", mark)) for row in rows)]
    )
    assert read(saved("t.csv", text.getvalue().encode(encoding))) == [list(cells) for cells in zip(*rows, strict=True)]


@given(st.integers(-(10**9), 10**9), st.integers(0, 4), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_grouped_number_is_right_or_refused(digits, decimals, marks):
    value = digits / 10**decimals
    cell = f"{value:,.{decimals}f}".translate(str.maketrans(",.", marks))
    try:
        assert column("numbers", [cell]) == [value]
    except InputError as error:
        assert "decimals or thousands" in str(error)


@given(st.integers(0, len(TEXT)), st.binary(max_size=4))
def test_damage_is_read_or_refused(at, noise):
    try:
        assert len(read(saved("t.csv", TEXT.encode()[:at] + noise + TEXT.encode()[at:]))[0]) >= 2
    except InputError as error:
        assert str(error).startswith("t.csv")


def test_a_name_that_might_be_a_thousand_is_not_cut_to_one():
    assert column("names", ["1,000", "2.000", "0.000", "17,00", "1000.000"]) == ["1,000", "2.000", "0", "17", "1000"]


def test_a_remark_does_not_decide_the_decimal_mark():
    with pytest.raises(InputError, match="decimals or thousands"):
        read(write("t.csv", "agent;bus;p_max;lat\na;1;1.500;48.13715"))


def test_a_formula_saved_with_a_placeholder_is_not_zero():
    """XlsxWriter wrote this workbook, with =30*2 for a p_max."""
    message = refused(read, Path(__file__).with_name("formula_zero.xlsx"))
    assert "formula_zero.xlsx:5  p_max is a formula with no saved value" in message


def test_a_calculated_zero_is_zero():
    with (
        zipfile.ZipFile(Path(__file__).with_name("formula_zero.xlsx")) as source,
        zipfile.ZipFile("t.xlsx", "w") as copy,
    ):
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert read("t.xlsx")[2][3] == 0
