"""What the text of one cell means: numbers in any locale's spelling, names, and allowed ranges."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

# Solvers take 1e20 for infinity, and products of a few inputs must stay finite.
LARGEST = 1e15

# What stands for a lost value in a time series.
NO_VALUE = {"", "na", "n/a", "nan", "null", "none", "-", "--", "?", "#n/a"}

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u202a-\u202e]")
_HARD_SPACE = re.compile("[\xa0\u2007\u202f]")
_WHOLE_AS_FLOAT = re.compile(r"(-?(?:0|[1-9][0-9]*))[.,]0+")
COMMENT = re.compile(r"[#%!;*]|//|--")
_NEEDS_GUARD = re.compile(rf"'*(?:\s*[-=+@]|[\t\r]|{COMMENT.pattern}|{_WHOLE_AS_FLOAT.pattern}$)")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"(?P<sign>[-+]?)(?P<whole>\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])(?:\d{{2,3}}(?P=group))*\d{{3}})"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:[eE](?P<exponent>[-+]?\d{{1,4}}))?"
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
_CURRENCY = re.compile(r"^(-?)[$€£¥₹] ?| ?[$€£¥₹]$")


class Exact(str):
    """A number that a workbook stored as a number: its point is a decimal point in every locale."""

    shown_unit = ""  # what the cell's format writes beside it


class Spoiled(str):
    """In place of a cell that has no usable value, the reason."""

    stamp = ""  # the date or time that it holds, if that is the reason


@dataclass(frozen=True)
class Range:
    low: float = -LARGEST
    high: float = LARGEST
    above: bool = False  # `low` itself is excluded

    def objection(self, value: float) -> str | None:
        if value != value:
            return "must be a number"
        if self.low <= value <= self.high and not (self.above and value == self.low):
            return None
        if value > self.high:
            return f"must be at most {self.high:g}"
        return f"must be {'above' if self.above else 'at least'} {self.low:g}"


ANY = Range()
NOT_NEGATIVE = Range(0)
POSITIVE = Range(0, above=True)


def trim(cell: str) -> str:
    """Text without the differences that nobody can see."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _HARD_SPACE.sub(" ", _INVISIBLE.sub("", cell)))
    return cell.strip()


def keyword(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def guard(text: str) -> str:
    """Put an apostrophe before text that could pass for a formula, a comment or a whole number like `1.0`."""
    return "'" + text if _NEEDS_GUARD.match(text) else text


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _NEEDS_GUARD.match(cell) else cell


def name(cell: str) -> str:
    """The name that a trimmed cell holds: bus `1` is often saved as `1.0`."""
    whole = _WHOLE_AS_FLOAT.fullmatch(cell)
    return whole[1] if whole else str(unguard(cell))


def split_list(text: str) -> list[str]:
    return [item.strip() for item in text.split("|")] if "|" in text else [text]


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers. It matters only for the likes of `1,200`, which read both ways."""

    decimal: str | None = None
    grouped: bool = False  # the other mark is known to separate thousands

    @classmethod
    def shown_by(cls, cells: Iterable[str], usual: str | None, declared: str | None) -> Notation:
        """The notation that a file's unambiguous numbers agree on; `usual` if they show no mark.

        The `declared` mark holds unless they all contradict it: a case's files may come from several hands.
        """
        marks, grouped = set(), False
        for cell in cells:
            if isinstance(cell, Exact) or ("," not in cell and "." not in cell):
                continue
            if "." in marks and cell.replace(".", "", 1).isdigit():
                continue  # the usual number, which shows nothing new
            text = _bare(cell)[0]
            fits = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
            if len(fits) == 1:
                marks.add(fits[0])
                grouped |= ("," if fits[0] == "." else ".") in text
        if declared and (declared in marks or not marks):
            return cls(declared, grouped=True)
        if len(marks) > 1:
            return cls()
        return cls(marks.pop(), grouped) if marks else cls(usual)

    def number(self, cell: str, *, unit: str = "") -> float:
        """Raises `ValueError` with the reason. `unit` is "%" or "$" where the cell may carry such a sign."""
        if isinstance(cell, Exact) or (self.decimal == "." and "_" not in cell):
            try:
                return float(cell)
            except ValueError:
                pass
        text, sign = _bare(cell)
        if sign and sign != unit:
            raise ValueError(f"{cell!r} is not a plain number")
        marks = ".,"
        if _EITHER_WAY.fullmatch(text):
            if self.decimal is None or not (self.decimal in text or self.grouped):
                small, large = float(text.replace(",", ".")), re.sub("[.,]", "", text)
                raise Ambiguous(f"{cell!r} is ambiguous: it could be {small:g} or {large}")
            marks = self.decimal
        for mark in marks:
            parts = _SPELLINGS[mark].fullmatch(text)
            if parts and (parts["whole"] or parts["fraction"]):
                whole = re.sub(r"\D", "", parts["whole"])
                # Shifting the exponent gives the very double that the fraction written out would.
                exponent = int(parts["exponent"] or 0) - 2 * (sign == "%")
                return float(f"{parts['sign']}{whole}.{parts['fraction'] or 0}e{exponent}")
        raise ValueError(f"{cell!r} is not a number")


class Ambiguous(ValueError):
    """A number whose one mark may be a decimal mark or a thousands separator."""


def _bare(cell: str) -> tuple[str, str]:
    """A number without its typography, and "%" or "$" if it carried a percent or currency sign."""
    text = unicodedata.normalize("NFKC", unguard(cell)).translate(_TYPOGRAPHY)
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    elif text.endswith("-") and text[:1].isdigit():  # as SAP exports it
        text = "-" + text[:-1]
    if text.endswith("%"):
        return text[:-1].rstrip(), "%"
    text, signs = _CURRENCY.subn(r"\1", text)
    return text, "$" if signs else ""
