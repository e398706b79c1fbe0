"""Other spellings of dates and times, rewritten as `stamps` reads them.

They are kept apart from `stamps`, since what passes for a stamp there decides how a stored case is read.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np

from mgcompile.case.cells import keyword
from mgcompile.case.stamps import DAY, is_stamp

_MONTH_NAMES = {
    "jan": "jän|ene|gen",
    "feb": "f[eé]v",
    "mar": "mär|mrz|maa|mrt",
    "apr": "avr|abr",
    "may": "mai|mag|mei|maj",
    "jun": "juin|giu",
    "jul": "juil|lug",
    "aug": "ao[uû]|ago",
    "sep": "set",
    "oct": "okt|ott|out",
    "nov": "nov",
    "dec": "dez|déc|dic",
}
_MONTH = re.compile(
    r"(?<![^\W\d])(?:{})[^\W\d]*\.?".format("|".join(f"(?P<{k}>{k}|{v})" for k, v in _MONTH_NAMES.items()))
)
_NAME = "|".join(_MONTH_NAMES)
_DATE = rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?[- ](?:{_NAME})[- ]\d{{4}})"
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?"
_TO = "to|bis|until|till?|through|thru|tot|t/m|au?|à|al|hasta|até|do"
_UNTIL = rf"(?: (?:{_TO}) | ?(?:[~→\u2010-\u2015]|-+>|--) ?)"
_REWRITES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"""^(?:['\[(]|=")|[\])"]$|^(?:from|von|vom|van|du|de|dal?) """, ""),
    (r"^(?:he|hb|hr?|hour(?: ending| beginning)?)[ _]?(\d\d?) ?[*xab]?$", r"\1:00"),
    (rf"^(?!{_NAME})[^\W\d]{{2,10}}\.?,? (?=\d{{1,4}}[-/. ]+\w+[-/. ]|{_NAME})", ""),  # a weekday
    (r"(\d+) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일] ?", r"\1-\2-\3 "),
    (r"^(\d\d?)\. (\d\d?)\. (\d{4})", r"\1.\2.\3"),
    (r"(?<=\d)(?:st|nd|rd|th)\b| (?:at|um|klo?\.?|de)(?= \d| [a-z]{3})| ?uhr\b", ""),
    (rf"^(\d{{4}})[-/ ]({_NAME})[-/ ](\d\d?)", r"\3 \2 \1"),
    (rf"^(\d\d?)/?({_NAME})/?(\d{{4}}|\d\d):?", r"\1 \2 \3 "),
    (rf"^({_NAME})[- ](\d\d?)-(\d{{4}})", r"\1 \2 \3"),
    (rf"^((?:{_NAME}) \d\d?) ({_CLOCK})(?: [a-z]+)? (\d{{4}})$", r"\1 \3 \2"),
    (rf"^({_CLOCK}),? ({_DATE})$", r"\2 \1"),
    (rf"^({_DATE})(?: - |[-_])(?=\d\d?:\d\d)", r"\1 "),
    (
        rf"^({_DATE})(?:[ t_](\d\d?)\.(\d\d)(?:\.\d\d)?(?: ?- ?\d\d?\.\d.*)?|[ t_](\d\d)-(\d\d)-\d\d)$",
        r"\1 \2\4:\3\5",
    ),
    (r"(?<![\d:])(\d\d?) ?h ?(\d\d)\b", r"\1:\2"),
    (r"(?<![\d:.])(\d\d?) ?([ap])\.? ?m\b\.?", r"\1:00 \2m"),
    (rf"^({_DATE}[ t])(\d\d?)h?(z?)$", r"\1\2:00\3"),
    (rf"^({_DATE}[ t])(\d\d)(\d\d)$", r"\1\2:\3"),
    (rf"^({_DATE} |)(\d\d?)h? ?[-\u2013] ?(\d\d?)h?$", lambda found: _hour_from(found)),
    (r"(?<=\d)[ab](?=:\d\d)", ""),  # the two passes through a repeated hour
    (r"^1900-01-01 00:00:00$", "24:00"),  # as a workbook holds it
    (rf"(?<=[\dmzt]){_UNTIL}(?=\d|[a-z]{{3}}).*", ""),
    (r"(:\d\d[^/,]*?) ?(?:[/_>(]|, |\.\.+|to) ?(?:\d|pt?\d).*", r"\1"),
    (rf"(:\d\d[^-]*?) ?- ?(?:{_NAME}|[a-z]{{3,9}},? ).*", r"\1"),
    (r" ?\(?(?:utc|gmt) ?([-+])(\d\d?)(?::?(\d\d))?.*", lambda f: f"{f[1]}{f[2]:0>2}:{f[3] or '00'}"),
    (r"(?<=[\dm]) ?\(?(?:utc|gmt)$", "z"),
    (r"(:\d\d(?: ?[ap]m|z)?) ?(?:[(\[][a-z].*|[a-z]+/[a-z_/]+|\*|(?<=\d)[abx])$", r"\1"),
]
_COMPILED = [(re.compile(pattern), replacement) for pattern, replacement in _REWRITES]
_PLAIN = re.compile(r"[\d./-]*(?:(?:^|[ T])\d\d?:\d\d(?::\d\d)?(?:Z|[-+]\d\d:\d\d)?)?")
_DASHED = re.compile(r"(?<=:\d\d)-\d\d?:\d\d$")
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)([0-5]\d)?(?:[0-5]\d)?)?")


def _hour_from(found: re.Match[str]) -> str:
    """`06-07` is the hour from six."""
    return f"{found[1]}{found[2]}:00" if (int(found[3]) - int(found[2])) % 24 == 1 else found[0]


def plain_stamp(text: str) -> str:
    """The start of the interval, or the moment, that `text` names. Other text is returned as it is."""
    if len(text) > 100 or (_PLAIN.fullmatch(text) and is_stamp(text)):
        return text
    plain = _MONTH.sub(lambda found: found.lastgroup or "", " ".join(keyword(text).split()))
    for pattern, replacement in _COMPILED:
        plain = pattern.sub(replacement, plain)
    return plain.strip().upper() if is_stamp(plain.strip()) else text


def plain_stamps(texts: list[str]) -> list[str]:
    known = {text: plain_stamp(text) for text in set(texts)}
    # A zone has two offsets at most, so with more than that, `00:00-01:00` is an interval.
    if len({found[0] for text in known.values() if (found := _DASHED.search(text))}) > 2:
        known = {text: _DASHED.sub("", plain) for text, plain in known.items()}
    return [known[text] for text in texts]


def numeric_stamps(texts: list[str], *, headed: bool) -> list[str] | None:
    """Stamps for a column such as 202403311400, Unix time or a spreadsheet's days, and None for any other.

    `headed` says that the heading speaks of time. Without that, the numbers themselves must show it.
    """
    if not re.fullmatch(r"\d{5}[.,]\d+|\d{5,19}(?:\.0+)?", texts[len(texts) // 2]):
        return None
    compact = [_COMPACT.fullmatch(text) for text in texts]
    if sum(map(bool, compact)) > 0.9 * len(texts) and (headed or len(set(texts)) > 1):
        return [
            f"{f[1]}-{f[2]}-{f[3]}" + (f" {f[4]}:{f[5] or '00'}" if f[4] else "") if f else text
            for f, text in zip(compact, texts, strict=True)
        ]
    try:
        values = np.array([float(text.replace(",", ".")) for text in texts])
    except ValueError:
        return None
    if headed and ((values > 25_000) & (values < 75_000)).all():
        return _after(datetime(1899, 12, 30), (values * DAY).tolist(), "")
    for seconds in (values / 1000**power for power in range(4)):
        steps = np.diff(np.unique(seconds))
        if ((seconds > 3e8) & (seconds < 1e10)).all() and (headed or (len(steps) and not (steps % 60).any())):
            return _after(datetime(1970, 1, 1), seconds.tolist(), "Z")
    return None


def _after(origin: datetime, seconds: list[float], zone: str) -> list[str]:
    return [f"{origin + timedelta(minutes=round(each / 60)):%Y-%m-%d %H:%M}{zone}" for each in seconds]
