"""Row and column names that every solver reads alike."""

from __future__ import annotations

import re
import string
import unicodedata
from collections.abc import Sequence

import numpy as np

from mgformats.errors import FormatError
from mgformats.text import HASH_FACTOR, Words, counting

OBJECTIVE = b"obj"
LONGEST_NAME = 100
_LONGEST_PART = 16

# Section names, and the set names that our files use. Some readers ignore their case.
_RESERVED = (
    b"bnd bounds columns endata indicators marker name obj objname objsense qcmatrix qmatrix qsection "
    b"quadobj ranges rhs rows sos"
).split()
_LETTERS = string.ascii_letters.encode()
_NAME_BYTES = _LETTERS + string.digits.encode() + b"_"
_BLOCK = 1 << 16


def portable(labels: Sequence[str]) -> Words:
    """Any text as distinct parts of names: at most 16 ASCII letters, digits and underscores.

    A label that already is such a part stays as it is. Parts may start with a digit: add a prefix.
    """
    cleaned = [_plain(label) for label in labels]
    first_owner: dict[str, int] = {}
    for index in sorted(range(len(labels)), key=lambda k: cleaned[k] != labels[k]):
        first_owner.setdefault(cleaned[index], index)
    taken = {"", *cleaned}
    parts = []
    for index, part in enumerate(cleaned):
        if not part or first_owner[part] != index:
            stem, number = part, index
            while part in taken:
                suffix = f"n{number}"
                part, number = stem[: _LONGEST_PART - len(suffix)] + suffix, number + len(labels)
            taken.add(part)
        parts.append(part)
    return np.array(parts, dtype=np.bytes_)


def names_of_rows(count: int, given: Words | None = None) -> Words:
    """The given names, checked; or `r0`, `r1`, ... padded with zeros to one width."""
    return counting(count, prefix=b"r", fill=b"0") if given is None else _checked(given, count, "row")


def names_of_columns(count: int, given: Words | None = None) -> Words:
    """The given names, checked; or `x0`, `x1`, ... padded with zeros to one width."""
    return counting(count, prefix=b"x", fill=b"0") if given is None else _checked(given, count, "column")


def _plain(label: str) -> str:
    unaccented = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_]+", "_", unaccented)[:_LONGEST_PART]


def _checked(given: Words, count: int, kind: str) -> Words:
    try:
        names = np.ascontiguousarray(given, dtype=np.bytes_)
    except UnicodeError as error:
        raise FormatError(f"{kind} names must be ASCII") from error
    if names.shape != (count,):
        raise FormatError(f"{names.size} {kind} names were given for {count} {kind}s")
    for start in range(0, count, _BLOCK):
        bad = _first_unportable(names[start : start + _BLOCK])
        if bad is not None:
            raise FormatError(
                f"the {kind} name {bad.decode('latin-1')!r} is not portable: use a letter, then letters, "
                f"digits or underscores, {LONGEST_NAME} at most, and no MPS keyword"
            )
    repeated = _first_repeated(names)
    if repeated is not None:
        raise FormatError(f"the {kind} name {repeated.decode()!r} is used twice")
    return names


def _first_unportable(names: Words) -> bytes | None:
    characters = names.view(np.uint8).reshape(len(names), -1)
    lengths = np.strings.str_len(names)
    bad = (lengths > LONGEST_NAME) | ~np.isin(characters[:, 0], list(_LETTERS))
    if characters.tobytes().translate(None, _NAME_BYTES) != bytes(characters.size - int(lengths.sum())):
        bad |= np.isin(characters, list(_NAME_BYTES)).sum(axis=1) != lengths
    short = np.flatnonzero(lengths <= max(map(len, _RESERVED)))
    bad[short] |= np.isin(np.strings.lower(names[short]), _RESERVED)
    return bytes(names[bad.argmax()]) if bad.any() else None


def _first_repeated(names: Words) -> bytes | None:
    """Sorting hashes is many times faster than sorting text; only names that share a hash are compared."""
    words = -(-names.itemsize // 8)
    hashes = np.zeros(len(names), np.uint64)
    for start in range(0, len(names), _BLOCK):
        block = hashes[start : start + _BLOCK]
        for word in (
            names[start : start + _BLOCK].astype(f"S{8 * words}").view(np.uint64).reshape(-1, words).T
        ):
            block ^= word
            block *= HASH_FACTOR
            block ^= block >> np.uint64(32)
    ordered = np.sort(hashes)
    suspects = np.sort(names[np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]])])
    repeated = suspects[1:][suspects[1:] == suspects[:-1]]
    return bytes(repeated[0]) if len(repeated) else None
