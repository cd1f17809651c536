"""Rows of totals, which a spreadsheet leaves among the data and which would be read as one more agent or load."""

import re
from collections.abc import Iterable

import numpy as np

from p2pstudy.base.frozen import Flags, Floats

ROUNDING = 5e-3  # a total that is called one may be the sum of values that were rounded for show
EXACT = 1e-5  # any other row must match closely, or chance would match one row of a long table

_WORDS = re.compile(
    r"\b(?:(?:sub|grand)?tota(?:l|ls|le|li|les|al|ux|lt)|(?:zwischen|gesamt)?summe|sum|suma|summa|somme|somma|soma|som"
    r"|gesamt|insgesamt|(?:gesamt)?ergebnis|razem|celkem|összesen|yhteensä|toplam|итого|всего)\b|合计|合計|总计|總計|합계"
    r"|[\u03c3∑]$"
)


def says_total(words: Iterable[str]) -> bool:
    """Whether one of a row's cells calls it a total, in one of the languages that spreadsheets are common in."""
    return any(_WORDS.search(word.casefold()) for word in words)


def sums_rows_beside(values: Floats, row: int) -> bool:
    """Whether in some column the row is the sum of all the others, or of two or more rows just above or below it.

    `values` are rows by columns, with NaN for an empty cell.
    """
    values = np.nan_to_num(values)
    others = np.delete(values, row, axis=0)
    runs = [np.cumsum(values[:row][::-1], axis=0)[1:], np.cumsum(values[row + 1 :], axis=0)[1:]]
    sums = np.vstack([*runs, others.sum(axis=0)]) if len(others) > 1 else np.empty((0, values.shape[1]))
    return bool((np.isclose(sums, values[row], rtol=ROUNDING, atol=0) & (values[row] != 0)).any())


@np.errstate(all="ignore")  # sums of huge numbers may overflow, and then match nothing
def sums_of_the_others(values: Floats) -> Flags:
    """Rows by columns: the sums of the other rows, in rows that have too many of them for chance.

    One column with 1 + 2 = 3 is chance. Two such columns, or one with three terms, are not, provided that at least
    half of the row's columns hold the sum or the mean of the others.
    """
    filled = ~np.isnan(values)
    values = np.nan_to_num(values)
    rest, terms = values.sum(axis=0) - values, np.count_nonzero(values, axis=0) - (values != 0)
    telling = filled & (terms > 1)
    is_sum = telling & (values != 0) & np.isclose(values, rest, rtol=EXACT, atol=0)
    is_mean = telling & np.isclose(values * (filled.sum(axis=0) - 1), rest, rtol=ROUNDING, atol=0)
    is_mean &= np.ptp(values, axis=0) > 0
    beyond_chance = (is_sum * (terms - 1)).sum(axis=1) > 1
    return is_sum & (beyond_chance & (2 * (is_sum | is_mean).sum(axis=1) >= telling.sum(axis=1)))[:, None]
