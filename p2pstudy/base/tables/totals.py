"""Rows of totals, which a spreadsheet leaves among the data and which would be read as one more agent or load."""

import re

import numpy as np

from p2pstudy.base.frozen import Flags, Floats

TOTALS_REMEDY = "looks like a row of totals; remove it"
ROUNDING = 5e-3  # a total may be the sum of values that were then rounded for show

_WORDS = re.compile(
    r"\b(?:(?:sub|grand)?tota(?:l|ls|le|li|les|al|ux|lt)|(?:zwischen|gesamt)?summe|sum|suma|summa|somme|somma|soma|som"
    r"|gesamt|insgesamt|(?:gesamt)?ergebnis|razem|celkem|összesen|yhteensä|toplam|итого|всего)\b|合计|合計|总计|總計|합계"
    r"|[\u03c3∑]$"
)


def says_total(cell: str) -> bool:
    """Whether a cell calls its row a total, in one of the languages that spreadsheets are common in."""
    return bool(_WORDS.search(cell.casefold()))


def sums_rows_beside(values: Floats, row: int) -> bool:
    """Whether in some column the row is the sum of all the others, or of two or more rows just above or below it.

    `values` are rows by columns, with NaN for an empty cell.
    """
    values = np.nan_to_num(values)
    others = np.delete(values, row, axis=0)
    if len(others) < 2:  # the total of a single row repeats all of it
        return bool(len(others) and (others == values[row]).all())
    runs = [  # a single value among zeros would match any row that repeats it
        np.where(np.cumsum(side != 0, axis=0) > 1, np.cumsum(side, axis=0), np.nan)
        for side in (values[:row][::-1], values[row + 1 :])
    ]
    sums = np.vstack([*runs, others.sum(axis=0)])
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
    is_sum = telling & (values != 0) & np.isclose(values, rest, rtol=ROUNDING, atol=0)
    is_mean = telling & np.isclose(values * (filled.sum(axis=0) - 1), rest, rtol=ROUNDING, atol=0)
    is_mean &= np.ptp(values, axis=0) > 0
    beyond_chance = (is_sum * (terms - 1)).sum(axis=1) > 1
    return is_sum & (beyond_chance & (2 * (is_sum | is_mean).sum(axis=1) >= telling.sum(axis=1)))[:, None]
