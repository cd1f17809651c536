"""Users' text in CSV files: never a formula to a spreadsheet, and unchanged when read back.

A cell that a spreadsheet would evaluate gets a leading apostrophe. So does one that starts with an apostrophe, which
makes the rule reversible. A spreadsheet set to semicolons or tabs starts cells within our text, so the rule holds
after those too.
"""

import re
from typing import Any

import pyarrow.compute as pc

_ACTIVE = r"^([=+\-@\t\r\n'])"
_ACTIVE_WITHIN = r"""([;\t\r\n])([=+\-@'"])"""


def escaped(text: str) -> str:
    return re.sub(_ACTIVE, r"'\1", re.sub(_ACTIVE_WITHIN, r"\1'\2", text))


def escaped_column(column: Any) -> Any:
    if not pc.any(pc.match_substring_regex(pc.unique(column), f"{_ACTIVE}|{_ACTIVE_WITHIN}")).as_py():
        return column
    column = pc.replace_substring_regex(column, _ACTIVE_WITHIN, r"\1'\2")
    return pc.replace_substring_regex(column, _ACTIVE, r"'\1", max_replacements=1)


def restored_column(column: Any) -> Any:
    column = pc.replace_substring_regex(column, r"(?s)^'(.*)$", r"\1", max_replacements=1)
    return pc.replace_substring_regex(column, r"([;\t\r\n])'", r"\1")
