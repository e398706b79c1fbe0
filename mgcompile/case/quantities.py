"""Units of measure: how people spell them in headings and cells, and their exact factors."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from mgcompile.case.cells import Ambiguous, Exact, Notation, keyword

ONE = Fraction(1)

_SPELLINGS = {
    "$": "usd eur gbp chf cad aud nzd jpy cny inr sek nok dkk pln brl zar dollar dollars euro euros us$",
    "¢": "c ct cts cent cents pence",
    "%": "percent pct percentage",
    "per": "/",
    "k": "thousand thousands 000 000s 1000 1000s x1000",
    "k $": "kusd keur kgbp teur",
    "million": "millions mio mn",
    "million $": "musd meur mgbp",
    "w": "watt watts",
    "kw": "kilowatt kilowatts",
    "mw": "megawatt megawatts",
    "var": "vars",
    "kvar": "kvars",
    "mvar": "mvars",
    "v": "volt volts",
    "amp": "amps ampere amperes",
    "ohm": "ohms ω",
    "mohm": "mohms mω milliohm milliohms",
    "kohm": "kohms kω",
    "m": "meter meters metre metres",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "feet foot",
    "mi": "mile miles",
    "yd": "yard yards",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "day": "d days",
    "week": "wk weeks",
    "month": "mo months",
    "year": "y yr annum",
    "deg": "degree degrees",
}
_STANDARD = {spelling: word for word, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_WORD = re.compile(r"[^\W_]+|[%‰‱/$¢£¤¥\u20a0-\u20bf]")
_NUMBER_AND_UNIT = re.compile(r"([$€£¥₹]?) ?([-+\u2212]?[\d.,][\d.,' ]*+(?:[eE][-+]?\d+)?) ?(\D.{0,30})")


def words(text: str) -> list[str]:
    """The words and signs of a heading, without case or punctuation."""
    return _WORD.findall(keyword(text).replace("p.u", "pu").replace("per cent", "%").replace("us$", "$"))


def unit_key(unit: Sequence[str]) -> str:
    """One spelling for `USD/MWh`, `in € per MWh` and their like."""
    standard = (
        "$" if word != "¢" and unicodedata.category(word[0]) == "Sc" else _STANDARD.get(word, word)
        for word in (unit[1:] if len(unit) > 1 and unit[0] == "in" else unit)
    )
    return " ".join(standard).replace("per unit", "pu")


@dataclass(frozen=True, eq=False)
class Quantity:
    """`factors` takes each unit, spelled as `unit_key` does, to the unit that the model uses."""

    unit: str
    factors: Mapping[str, Fraction]
    sign: str = ""  # "%" or "$", where a number may carry it
    advice: Mapping[str, str] = field(default_factory=dict)  # by word, for units that need more than a factor

    def refusal(self, unit: Sequence[str]) -> str:
        advice = next((self.advice[word] for word in unit_key(unit).split() if word in self.advice), "")
        return f"cannot be converted; give the values in {self.unit}{advice and f' ({advice})'}"

    def read(self, cell: str, notation: Notation, heading: Fraction = ONE) -> float:
        """A cell's value, under a heading whose unit has that factor. Raises `ValueError` with the reason."""
        try:
            value = notation.number(cell, unit=self.sign)
        except ValueError as error:
            number, unit = split_unit(cell)
            if isinstance(error, Ambiguous) or not unit:
                raise
            if (own := self.factors.get(unit_key(unit))) is None:
                raise ValueError(f"{error}, and its unit {self.refusal(unit)}") from None
            value = _scaled(notation.number(number), own)
        else:
            if heading is ONE and not isinstance(cell, Exact):
                return value
            # A spreadsheet's format may show a unit. One that shows 0.5% stores 0.005.
            shown = words(cell.shown_unit) if isinstance(cell, Exact) else []
            if self.sign == "%" and (shown == ["%"] or unit_key(words(cell)[-1:]) == "%"):
                own = self.factors["%"]
            elif unit_key(shown) != "$" and (own := self.factors.get(unit_key(shown))):
                value = _scaled(value, own)
            elif heading == _CENT and self.sign == "$" and "$" in unit_key(words(cell)):
                own = ONE
            else:
                return _scaled(value, heading)
        if heading not in (ONE, own):
            raise ValueError(f"{cell!r} is in another unit than its heading")
        return value


def split_unit(cell: str) -> tuple[str, list[str]]:
    """`$80/MWh` is 80 and the words of `$/MWh`."""
    parts = None if cell.replace(".", "").isdigit() else _NUMBER_AND_UNIT.fullmatch(cell)
    if not parts or re.search(r"[-+*?<>~^]", parts[3]):
        return cell, []
    return parts[2].strip(), words(f"{parts[1]} {parts[3]}")


def _scaled(value: float, factor: Fraction) -> float:
    """Scale the decimal, not the double, so that 0.07 MW is the very number that 70 kW is."""
    if factor == 1 or not math.isfinite(value) or abs(value) > 1e100:
        return value
    return float(Fraction(repr(value)) * factor)


def _factors(sizes: Mapping[str, str | int]) -> dict[str, Fraction]:
    return {unit: Fraction(size) for units, size in sizes.items() for unit in units.split(", ")}


def _metric(unit: str, **advice: str) -> Quantity:
    base = unit[1:].lower()
    sizes: dict[str, str | int] = {base: "1e-3", f"k{base}": 1, f"m{base}": 1000, f"g{base}": 10**6}
    return Quantity(unit, _factors(sizes), advice={"pu": "multiply by the base power", **advice})


_CENT = Fraction(1, 100)
_COINS = {"": ONE, "$ ": ONE, "¢ ": _CENT, "p ": _CENT, "k $ ": Fraction(1000)}
_FROM_AMPS = "kVA = 1.732 x kV x A"
_TIMES_LENGTH = dict.fromkeys(("km", "mi", "m", "ft", "kft"), "multiply by each line's length")
_HOURS = _factors({"s": "1/3600", "min": "1/60", "h": 1, "day": 24, "week": 168})
_METRES = _factors({"mm": "1e-3", "cm": "0.01", "m": 1, "km": 1000})
_METRES |= _factors({"ft": "0.3048", "kft": "304.8", "yd": "0.9144", "mi": "1609.344"})

POWER = _metric("kW", kva="multiply by the power factor", mva="multiply by 1,000 and the power factor")
REACTIVE_POWER = _metric("kvar")
APPARENT_POWER = _metric("kVA", a=_FROM_AMPS, amp=_FROM_AMPS, ka=_FROM_AMPS)
ENERGY = _metric("kWh")
VOLTAGE = Quantity("kV", _factors({"v": "1e-3", "kv": 1}))
IMPEDANCE = Quantity(
    "ohms",
    _factors({"mohm": "1e-3", "ohm": 1, "kohm": 1000}),
    advice=_TIMES_LENGTH | dict.fromkeys(("pu", "%"), "ohms = per unit x kV squared / base MVA"),
)
LENGTH = Quantity("metres", _METRES)
COORDINATE = Quantity("metres or degrees", _METRES | {"deg": ONE})
DURATION = Quantity("hours", _HOURS)
HOURS_A_YEAR = Quantity(
    "hours a year", {unit + per: size for unit, size in _HOURS.items() for per in ("", " per year", " per a")}
)
FREQUENCY = Quantity(
    "events per year",
    {
        f"{events}per {span}": Fraction(size)
        for events in ("", "1 ", "f ", "failures ", "faults ", "events ", "occ ")
        for span, size in {"year": 1, "a": 1, "month": 12, "day": 365, "h": 8760}.items()
    }
    | {"year": ONE},
    advice=_TIMES_LENGTH,
)
SHARE = Quantity(
    "fractions of 1, or %",
    _factors({"pu, fraction, share, factor": 1, "%": "0.01", "‰, per mille": "1e-3", "ppm": "1e-6"}),
    "%",
)
MONEY = Quantity(
    "the case's currency",
    _factors({"$": 1, "¢": "0.01", "k, k $, $ k": 1000, "m $, $ m, million, million $, $ million": 10**6}),
    "$",
    _TIMES_LENGTH,
)
PRICE = Quantity(
    "money per kWh",
    {"$": ONE, "¢": _CENT}
    | {
        f"{coin}{per}{energy}": worth / size
        for coin, worth in _COINS.items()
        for per in ("per ", "")
        for energy, size in ENERGY.factors.items()
    },
    "$",
)

_QUANTITIES = [value for value in list(globals().values()) if isinstance(value, Quantity)]
_UNIT_WORDS = {
    word for each in _QUANTITIES for unit in (*each.factors, *each.advice) for word in unit.split()
}


def is_unit(unit: Sequence[str]) -> bool:
    """Whether the words make up a unit of any quantity, convertible or not."""
    return not all(map(str.isdigit, unit)) and set(unit_key(unit).split()) <= _UNIT_WORDS
