"""Units in headers, as in `p_max [kW]`, `Energy (kWh)` or `Price [EUR/MWh]`."""

import re
import unicodedata
from dataclasses import dataclass

from p2pstudy.base.columns import APPARENT, ENERGY, POWER, PRICE, REACTIVE, Column
from p2pstudy.base.settings import Units

COST_SLOPE = "{money}/{power}²h"
"""The unit of `a` in the cost a/2 p^2 + b p."""

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}  # people write "mw" for MW, and nobody meters milliwatts
_QUANTITIES = {"w": POWER, "wp": POWER, "wh": ENERGY, "var": REACTIVE, "va": APPARENT}
_PLAIN = r"([kmg]?)(wh|wp|w|var|va)"
_CENTS = {"c": "", "ct": "", "cts": "", "cent": "", "cents": "", "¢": "", "eurct": "EUR", "€ct": "EUR", "c€": "EUR"}
_CENTS |= {"eurocent": "EUR", "p": "GBP", "pence": "GBP", "rp": "CHF", "öre": "SEK", "øre": "", "ore": "", "gr": "PLN"}
_CURRENCIES = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "$": "", "kr": "", "zł": "PLN", "kč": "CZK"}
_CODES = "EUR USD GBP CHF SEK NOK DKK PLN CZK HUF RON BGN AUD NZD CAD JPY CNY INR KRW BRL ZAR TRY"

_BRACKETED = re.compile(r"(.*?)\s*[\[(]([^\[\]()]+)[\])]")
_BRACKETS = re.compile(r"\s*[\[(]([^\[\]()]+)[\])]")
_BREAKS = re.compile(r"^| in | ?/ ?|[ _,]+|(?<=[a-z]{2})(?=[kKM]W[hH]?$)")
_POWER = re.compile(r"(?:power|load|demand|leistung|puissance)$", re.IGNORECASE)  # "power W" has a unit, "house W" none
_WITHIN = re.compile(
    r"(?<![^\s_(\[])(?<!per[ _])(?<!/ )(?:[km]?wh(?:/hh)?|[km]w)(?![^\s_,)\]])", re.IGNORECASE
)  # as in "kWh used"


@dataclass(frozen=True)
class Measure:
    """A unit that is understood."""

    written: str
    quantity: str  # POWER, ENERGY, PRICE and so on
    size: float  # of one such unit, in MW, MWh or money per MWh
    currency: str = ""  # such as EUR, if the unit says so beyond doubt
    hours: float | None = None  # of an energy that names its step, as kWh/hh does

    def factor(self, units: Units) -> float:
        """What a value in this unit is multiplied by, to be in the study's unit of the same quantity."""
        exponent = {PRICE: -1, COST_SLOPE: -2}.get(self.quantity, 1)
        return float(f"{self.size * units.per_mw**exponent:.12g}")  # so that the study's own unit gives exactly 1

    def in_other_money(self, units: Units) -> bool:
        own = _currency(units.money.casefold())
        return bool(self.currency and own and self.currency != own)


def measure(unit: str) -> Measure | None:
    """What a unit as written means, or None if it is not one of power, energy or price."""
    text = unicodedata.normalize("NFKC", unit).casefold()
    text = re.sub(r"(?:^|[ _])per[ _]|(?<=eur|usd|gbp)_|(?<=ct)_", "/", text)
    text = re.sub(r"[\s.·*^()]", "", text)
    if found := re.fullmatch(_PLAIN, text):
        return Measure(unit, _QUANTITIES[found[2]], _PREFIXES[found[1]])
    if found := re.fullmatch(r"([kmg]?)wh/(?:(h|hr|hour)|(hh|halfhour)|(\d+)min)", text):
        hours = 1.0 if found[2] else 0.5 if found[3] else int(found[4]) / 60
        return Measure(unit, ENERGY, _PREFIXES[found[1]], hours=hours) if hours else None
    found = re.fullmatch(r"([^/\d]*)/([kmg]?)w(h|2h|h2|h/\2w|2/h)", text)
    if not found or not (found[1] in ("", *_CENTS, *_CURRENCIES) or re.fullmatch("[a-z]{3}", found[1])):
        return None
    money, per = 0.01 if found[1] in _CENTS else 1.0, _PREFIXES[found[2]]
    quantity, size = (PRICE, money / per) if found[3] == "h" else (COST_SLOPE, money / per**2)
    return Measure(unit, quantity, size, _CENTS.get(found[1], _currency(found[1])))


def split_unit(header: str) -> tuple[str, str]:
    """The header without its unit, and the unit as written, which is "" if there is none.

    Brackets at the end hold a unit even if it is not understood. Anything else is one only if it is understood.
    """
    for found in _BRACKETS.finditer(header):
        if measure(found[1]):
            return (header[: found.start()] + header[found.end() :]).strip(), found[1].strip()
    for found in _BREAKS.finditer(header):
        name, unit = header[: found.start()], header[found.end() :]
        plain = unit.casefold() in ("w", "wp", "va", "var", "gw") and found[0] != " in " and not _POWER.search(name)
        if not plain and (appended := measure(unit)) and (appended.quantity != PRICE or _names_money(unit)):
            return name, unit
    if within := _WITHIN.search(header):
        return " ".join((header[: within.start()] + header[within.end() :]).split()).strip("_"), within[0]
    bracketed = _BRACKETED.fullmatch(header)
    return (bracketed[1], bracketed[2].strip()) if bracketed else (header, "")


def units_in(text: str) -> list[str]:
    """The units that a remark names. One after a number, as in "a plant of 10 kW", is only that number's."""
    words = re.findall(r"[^\s\[\](),;:=\"]+", re.sub(r" */ *", "/", text))
    pairs = zip(["", *words], (word.rstrip(".") for word in words), strict=False)
    return [word for before, word in pairs if len(word) > 1 and measure(word) and not re.fullmatch(r"[\d.]+", before)]


def study_unit(quantity: str, units: Units) -> str:
    """The study's unit of a quantity, in words."""
    return Column(quantity, "").unit_in(units.power, units.money)


def _names_money(unit: str) -> bool:
    """Outside brackets, three letters before "/kWh" are more often a word than a currency."""
    word = re.split(r"[/_ ]", unit.casefold())[0]
    return word in (*_CENTS, *_CURRENCIES, "per") or word.upper() in _CODES.split()


def _currency(word: str) -> str:
    return _CURRENCIES.get(word, word.upper() if word.upper() in _CODES.split() else "")
