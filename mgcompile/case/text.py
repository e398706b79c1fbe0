"""Text, TOML and JSON files, in whatever encoding an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable
from typing import Any

from mgcompile.errors import Fault, InputError
from mgcompile.runtime.files import PathLike

# Stands for a byte whose meaning depends on the code page. Harmless in a comment; readers refuse it in data.
UNREADABLE = "\ufffd"

LARGEST_TEXT = 500_000_000  # bytes
LARGEST_TOML = 5_000_000
DEEPEST_TOML = 32  # levels of tables and lists

_DEEP_KEY = re.compile(
    rf"""(?:^|[{{,\[])[ \t]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{DEEPEST_TOML}}}""",
    re.MULTILINE,
)
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# The Western, Central European and Turkish Windows code pages give these the same bytes.
_SHARED_LETTERS = "äöüßÄÖÜáéíóúÁÉÍÓÚâîôÂÎÔëËçÇ"
_SHARED_SIGNS = "\xa0\u2013\u2014\u2018\u2019\u201c\u201d€°"
_NOT_TEXT = {b"PK\x03\x04": "a workbook or zip archive", b"\xd0\xcf\x11\xe0": "an old .xls workbook"}


def read_text(path: PathLike, encoding: str | None = None, *, most_bytes: int = LARGEST_TEXT) -> str:
    """The file's text, lines ending in \\n. `encoding` applies only to a file that is not Unicode."""
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            # A pipe or a device states no size.
            data = b"" if size > most_bytes else stream.read(-1 if size else most_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(Fault(f"cannot be read: {reason}", str(path))) from error
    if max(size, len(data)) > most_bytes:
        raise InputError(Fault(f"is larger than the limit of {most_bytes / 1e6:g} MB", str(path)))
    if kind := _NOT_TEXT.get(data[:4]):
        raise InputError(Fault(f"is {kind}, not text", str(path)))
    try:
        text = _decode(data, encoding)
    except UnicodeDecodeError as error:
        row = data[: error.start].decode(error.encoding, "replace").count("\n") + 1
        message = f"is not valid {error.encoding}; save the file again as UTF-8"
        raise InputError(Fault(message, str(path), row)) from error
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS tools end a file with Ctrl-Z
    if "\0" in text:
        raise InputError(Fault("is not a text file: it holds zero bytes", str(path)))
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _decode(data: bytes, code_page: str | None) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero half of its digits and separators.
    even, odd = (data[0::2].count(0), data[1::2].count(0)) if 0 in data else (0, 0)
    if abs(even - odd) > len(data) / 20:
        return data.decode("utf-16-le" if odd > even else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if code_page:
            return data.decode(code_page)
        return re.sub(r"[^\x00-\x7f]+", _if_certain, data.decode("cp1252", "replace"))


def _if_certain(run: re.Match[str]) -> str:
    """Keep a lone sign, or an accent or two in a Latin word. Other scripts give whole words of such bytes."""
    found, text = run[0], run.string
    neighbours = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
    accents = len(found) <= 2 and not found.strip(_SHARED_LETTERS) and any(map(str.isalpha, neighbours))
    sign = len(found.strip("\xa0")) <= 1 and not found.strip(_SHARED_SIGNS)
    return found if accents or sign else UNREADABLE * len(found)


def read_toml(path: PathLike) -> dict[str, Any]:
    text = read_text(path, most_bytes=LARGEST_TOML)
    content = parse_toml(text, str(path))
    if UNREADABLE in repr(content):
        raise InputError(Fault("holds text in an unknown code page; save the file as UTF-8", str(path)))
    return content


def parse_toml(text: str, file: str, parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    too_deep = f"nests its keys deeper than the limit of {DEEPEST_TOML} levels"
    if deep := _DEEP_KEY.search(text):  # the parser's time grows with the square of a key's length
        raise InputError(Fault(too_deep, file, text.count("\n", 0, deep.start()) + 1))
    try:
        content = tomllib.loads(text, parse_float=parse_float)
    except (ValueError, RecursionError) as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if place is None:
            raise InputError(Fault(f"is not valid TOML: {error}", file)) from error
        row = int(place[1])
        message = f"is not valid TOML: {str(error)[: place.start()]}{_advice(text, row)}"
        raise InputError(Fault(message, file, row)) from error
    level: list[Any] = [content]
    for _ in range(DEEPEST_TOML):
        lists = (item.values() if isinstance(item, dict) else item for item in level)
        level = [inner for items in lists for inner in items if isinstance(inner, dict | list)]
    if level:
        raise InputError(Fault(too_deep, file))
    return content


def read_json(path: PathLike, *, most_bytes: int = LARGEST_TEXT) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        if len(content) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(Fault("appears twice in one object", str(path), field=key))
        return content

    text = read_text(path, most_bytes=most_bytes)
    if not text.strip():
        raise InputError(Fault("is empty", str(path)))
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        message = f"is not valid JSON: {error.msg} at column {error.colno}{_advice(text, error.lineno)}"
        raise InputError(Fault(message, str(path), error.lineno)) from error
    except (ValueError, RecursionError) as error:
        raise InputError(Fault(f"is not valid JSON: {error}", str(path))) from error


def _advice(text: str, row: int) -> str:
    """What a person most likely did to the line that a parser stopped at."""
    line = text.split("\n")[row - 1].strip(" \t")
    causes = (
        (UNREADABLE, "save the file as UTF-8"),
        (r"^```", "delete the lines of backticks"),
        (r"^(?://|/\*)", "delete this comment"),
        (r"^[\]}]", "remove any comma at the end of the line before"),
        (r"[\u2018\u2019\u201c\u201d\u201e]", 'use straight quotes (")'),
        (r"[\xa0\u200b\u202f\u3000]", "replace the non-breaking or invisible space with a plain one"),
        (r"=\s*[-+]?[\d.]+[, ']\d", "write numbers with a decimal point and no thousands separator"),
        (r"=\s*[-+]?[\d.]+\s*%", "write a share as a fraction, 0.05 for 5%"),
        (r"=\s*(?:[$€£]|[\d.]+ ?[a-zA-Z$€£])", 'put a number with a unit in quotes, such as "480 V"'),
        (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
        (r"^[\w.]+\s*=\s*[^\W\d]", "put text in quotes"),
        (r'"[A-Za-z]:\\', "write paths with / or in single quotes"),
        (r",\s*[\]}]", "remove the comma before the closing bracket"),
    )
    advice = next((f"; {advice}" for pattern, advice in causes if re.search(pattern, line)), "")
    return (f", in {line!r}" if 0 < len(line) <= 80 else "") + advice
