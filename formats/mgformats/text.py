"""Many lines of text at once, from arrays.

Every line starts with its line break. That leaves the number, the one field whose length always
varies, at the very end, where its padding costs nothing to remove.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import orjson
from numpy.typing import NDArray

from mgformats.problem import Floats

Words = NDArray[np.bytes_]
Bytes = NDArray[np.uint8]

_LONGEST_NUMBER = len("-2.2250738585072014e-308")
_COMMENT_WIDTH = 200
_HASH_BITS = 14
HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


def lines(
    *fields: bytes | Words, numbers: Floats | None = None, blank: NDArray[np.bool_] | None = None
) -> Bytes:
    """One line per array element: the fields back to back, then a number, except where `blank`."""
    count = next(len(field) for field in fields if not isinstance(field, bytes))
    if count == 0:
        return np.empty(0, np.uint8)
    widths = [len(field) if isinstance(field, bytes) else _common_width(field) for field in fields]
    blanks = [
        field if isinstance(field, bytes) else bytes(width or field.itemsize)
        for field, width in zip(fields, widths, strict=True)
    ]
    template = b"\n" + b"".join(blanks)
    if numbers is None:
        records = np.frombuffer(bytearray(template) * count, np.uint8).reshape(count, -1)
    else:
        records, lengths = _numbered(template, numbers, blank)
    _fill(records[:, 1 : len(template)], fields, [len(text) for text in blanks])
    text = records.ravel() if numbers is None else _close_gaps(records, lengths)
    return text[text != 0] if None in widths else text


def widened(words: Words) -> Words:
    """The same words in cells of 1, 2, 4, 8 or 16 bytes, which numpy copies five times as fast as others."""
    size = 1 << (words.itemsize - 1).bit_length()
    return words.astype(f"S{size}", copy=False) if size <= 16 else words


def counting(count: int, *, prefix: bytes = b"", fill: bytes = b" ") -> Words:
    """0, 1, 2, ... in decimal, all padded on the left to one width."""
    digits = len(str(max(count - 1, 0)))
    width = len(prefix) + digits
    block = 10 ** min(digits, 4)
    blocks = -(-count // block)
    low = min(digits, 4)
    cells = np.empty((blocks, block), f"S{width}")
    cells[:] = _decimal(block, width).view(f"S{width}").ravel()
    characters = cells.view(np.uint8).reshape(blocks, block, width)
    high = _decimal(blocks, width - low)
    high[:, : len(prefix)] = np.frombuffer(prefix, np.uint8)
    for place in range(width - low):
        characters[:, :, place] = high[:, place, None]
    flat = characters.reshape(-1, width)
    for power in range(1, digits):
        flat[: 10**power, width - 1 - power] = ord(fill)
    return cells.ravel()[:count]


def comment_lines(comments: Iterable[str], mark: str) -> bytes:
    """Any text as short ASCII comment lines, so that none of it can be read as data."""
    escaped = (line.encode("unicode_escape").decode() for text in comments for line in text.splitlines())
    wrapped = (part for line in escaped for part in textwrap.wrap(line, _COMMENT_WIDTH))
    return "".join(f"\n{mark} {part}" for part in wrapped).encode()


def _decimal(count: int, width: int) -> Bytes:
    powers = 10 ** np.minimum(np.arange(width)[::-1], 18)
    return (np.arange(count)[:, None] // powers % 10 + ord("0")).astype(np.uint8)


def _numbered(
    template: bytes, numbers: Floats, blank: NDArray[np.bool_] | None
) -> tuple[Bytes, NDArray[np.intp]]:
    """For each number a record of the template, its digits and padding; and the length without padding."""
    values, which = _few_repeats(np.ascontiguousarray(numbers, np.float64))
    digits, lengths = _shortest_digits(values)
    head = len(template)
    table = np.empty((len(values), head + digits.itemsize), np.uint8)
    _slot(table, 0, head)[:] = np.void(template)
    _slot(table, head, digits.itemsize)[:] = digits
    lengths = (lengths + head).take(which, mode="clip")
    if blank is not None:
        lengths[blank] = head
    return table.take(which, axis=0, mode="clip"), lengths


def _few_repeats(numbers: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """`values` and `which`, with `values[which]` equal to `numbers` bit for bit.

    Models repeat most of their values, and one pass through a hash table costs far less than formatting
    or sorting them. A number that loses its slot to another is simply listed again.
    """
    bits = numbers.view(np.uint64)
    slot = bits * HASH_FACTOR
    slot >>= np.uint64(64 - _HASH_BITS)
    slot = slot.view(np.int64)
    table = np.zeros(1 << _HASH_BITS, np.uint64)
    table[slot] = bits
    lost = np.flatnonzero(table.take(slot, mode="clip") != bits)
    used = table != 0
    used[0] = True  # the slot of 0.0, which looks empty
    kept = np.flatnonzero(used)
    rank = np.empty(len(table), np.intp)
    rank[kept] = np.arange(len(kept))
    which = rank.take(slot, mode="clip")
    which[lost] = np.arange(len(kept), len(kept) + len(lost))
    return np.concatenate([table[kept].view(np.float64), numbers[lost]]), which


def _shortest_digits(numbers: Floats) -> tuple[NDArray[np.void], NDArray[np.intp]]:
    """The shortest text that reads back as each double, followed by junk, and its length."""
    listed = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)
    text = np.frombuffer(listed + bytes(_LONGEST_NUMBER), np.uint8)
    separator = text == ord(",")
    separator[[0, len(listed) - 1]] = True
    edges = np.flatnonzero(separator)
    starts, ends = edges[:-1] + 1, edges[1:]
    whole = (text[ends - 2] == ord(".")) & (text[ends - 1] == ord("0"))
    lengths = ends - starts - 2 * whole
    return _windows(text, lengths.max())[starts], lengths


def _close_gaps(records: Bytes, lengths: NDArray[np.intp]) -> Bytes:
    """Copy whole records, in order, each over the padding of the one before."""
    width = records.shape[1]
    ends = np.cumsum(lengths)
    text = np.empty(ends[-1] + width, np.uint8)
    _windows(text, width)[ends - lengths] = _slot(records, 0, width)
    return text[: ends[-1]]


def _fill(heads: Bytes, fields: Sequence[bytes | Words], widths: list[int]) -> None:
    """Copy whole cells where there is room, from the left, so that a field covers the last one's padding."""
    offset = overwritten = 0
    for field, width in zip(fields, widths, strict=True):
        if isinstance(field, bytes):
            for place in range(offset, min(offset + width, overwritten)):
                heads[:, place] = field[place - offset]
        else:
            size = field.itemsize if offset + field.itemsize <= heads.shape[1] else width
            cells = _characters(field)[:, :size].view(f"V{size}")
            heads[:, offset : offset + size].view(cells.dtype)[:] = cells
            overwritten = max(overwritten, offset + size)
        offset += width


def _slot(records: Bytes, offset: int, width: int) -> NDArray[np.void]:
    """The same `width` bytes of every record, as one element each."""
    return np.ndarray(len(records), f"V{width}", records, offset, records.strides[:1])


def _windows(text: Bytes, width: int) -> NDArray[np.void]:
    """Element k is the `width` bytes from byte k on."""
    return np.ndarray(len(text) - width + 1, f"V{width}", text, 0, (1,))


def _characters(words: Words) -> Bytes:
    return words[:, None].view(np.uint8)


def _common_width(words: Words) -> int | None:
    """The length of every word, if they all have the same."""
    width, characters = len(words[0]), _characters(words)
    longer = width < words.itemsize and characters[:, width].any()
    return width if width and not longer and characters[:, width - 1].all() else None
