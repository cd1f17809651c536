"""How the page of reproduced claims judges and counts."""

from reproduction.__main__ import claim_table, count_table
from reproduction.claims import number, statement


def test_what_holds_on_chosen_inputs_is_not_counted_as_reproduced():
    claims = [
        number("close", 100, 101),
        number("near", 100, 108),
        number("chosen", 100, 101, by_construction=True),
        statement("chosen", "rises", "rises", True, by_construction=True),
        statement("chosen, and still fails", "rises", "falls", False, by_construction=True),
    ]
    assert count_table({"One": claims, "Other": claims[:1]}).splitlines()[2:] == [
        "| One | 1 | 1 | 2 | 1 |",
        "| Other | 1 | 0 | 0 | 0 |",
        "| All | 2 | 1 | 2 | 1 |",
    ]


def test_a_fitted_value_moves_no_verdict_and_no_cause_is_assumed():
    assert "Fitted" not in claim_table([number("losses", 100, 150)])
    row = claim_table([number("losses", 100, 150, "kW", fitted=100.5)]).splitlines()[-1]
    assert row == "| losses | 100 kW | 150 kW | not reproduced | 100.5 kW | Cause unknown. |"
