"""Labels that put rows into groups, such as zones. Two spellings of one label would make two groups unnoticed."""

import re
import unicodedata
from collections.abc import Iterable

from p2pstudy.base.errors import listing
from p2pstudy.base.input_log import warn

_SPACING = re.compile(r"(?<=[^\W_])[\s_.\u2010-\u2015-]+(?=[^\W_])|\s+|\.$")


def likeness(label: str) -> str:
    """What labels share that differ only in case, spacing or width. 1-12 and 11-2 stay apart, as do A+ and A-."""
    wide = unicodedata.normalize("NFKC", label).casefold()
    text = "".join(letter for letter in wide if unicodedata.category(letter) != "Cf")

    def between(found: re.Match[str]) -> str:
        digits = text[found.start() - 1 : found.start()].isdigit() and text[found.end() : found.end() + 1].isdigit()
        return " " if digits else ""

    return _SPACING.sub(between, text)


def warn_of_alike(labels: Iterable[str], what: str) -> None:
    """`what` starts the sentence, as in "zones.csv: zone"."""
    spellings: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        spellings.setdefault(likeness(label), []).append(label)
    if alike := [listing(f'"{label}"' for label in own) for own in spellings.values() if len(own) > 1]:
        found = "; also ".join(alike[:3]) + (f"; and {len(alike) - 3} more" if len(alike) > 3 else "")
        warn(f"{what} has {found}, which differ only in case, spacing or width, yet count apart; spell them alike")
