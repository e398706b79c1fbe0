"""Write a file in chunks that several threads format, with the same bytes for any number of them."""

from __future__ import annotations

import os
import struct
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

from mgformats.atomic import atomic_file
from mgformats.text import Bytes

PathLike = str | os.PathLike[str]
Progress = Callable[[int, int], object]
Piece = bytes | memoryview
Encoded = TypeVar("Encoded")

CHUNK_LINES = 1 << 16
# One thread writes, and the interpreter lock serialises part of the formatting: more do not help.
_MOST_THREADS = 4
# No file name and no time stamp, so that the bytes depend on the content alone.
_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x04\xff"
_LAST_DEFLATE_BLOCK = b"\x03\x00"


class Chunk(NamedTuple):
    """A piece of a file that is formatted only when its turn comes."""

    lines: int
    render: Callable[[], bytes | Bytes]


class Written(NamedTuple):
    """The size and CRC-32 of a file as stored, to tell later whether it has changed."""

    size: int
    crc32: int


def literal(text: bytes) -> Chunk:
    return Chunk(1, lambda: text)


def chunked(stop: int, render: Callable[[slice], Bytes], *, start: int = 0) -> Iterator[Chunk]:
    for first in range(start, stop, CHUNK_LINES):
        last = min(first + CHUNK_LINES, stop)
        yield Chunk(last - first, partial(render, slice(first, last)))


def write_chunks(
    path: PathLike, chunks: Iterable[Chunk], *, progress: Progress | None = None, threads: int | None = None
) -> Written:
    """Write atomically, as one gzip member if the name ends in `.gz`."""
    pending = list(chunks)
    small = sum(chunk.lines for chunk in pending) <= CHUNK_LINES
    workers = 1 if small else min(threads or _usable_cores(), _MOST_THREADS)
    encode = _gzipped if os.fspath(path).lower().endswith(".gz") else _plain
    size = crc32 = 0
    with atomic_file(path) as stream, closing(encode(pending, workers, progress)) as pieces:
        for piece in pieces:
            stream.write(piece)
            size, crc32 = size + len(piece), zlib.crc32(piece, crc32)
    return Written(size, crc32)


def _plain(chunks: list[Chunk], workers: int, progress: Progress | None) -> Generator[Piece, None, None]:
    return _in_order(_render, chunks, workers, progress)


def _gzipped(chunks: list[Chunk], workers: int, progress: Progress | None) -> Generator[Piece, None, None]:
    yield _GZIP_HEADER
    size = crc32 = 0
    with closing(_in_order(_deflate, chunks, workers, progress)) as pieces:
        for text, deflated in pieces:
            size, crc32 = size + len(text), zlib.crc32(text, crc32)
            yield deflated
    yield _LAST_DEFLATE_BLOCK + struct.pack("<II", crc32, size % 2**32)


def _render(chunk: Chunk) -> Piece:
    text = chunk.render()
    return text if isinstance(text, bytes) else text.data


def _deflate(chunk: Chunk) -> tuple[Piece, bytes]:
    """Deflate blocks that end on a byte boundary, so that chunks compressed apart can be joined."""
    text, compressor = _render(chunk), zlib.compressobj(level=1, wbits=-zlib.MAX_WBITS)
    return text, compressor.compress(text) + compressor.flush(zlib.Z_SYNC_FLUSH)


def _in_order(
    encode: Callable[[Chunk], Encoded], chunks: list[Chunk], workers: int, progress: Progress | None
) -> Generator[Encoded, None, None]:
    """Like `Executor.map`, but only a few chunks ahead of the disk, which keeps memory flat."""
    done, total = 0, sum(chunk.lines for chunk in chunks)
    with ThreadPoolExecutor(workers) as pool:
        # A single worker would be a second thread beside this one, so then nothing is submitted.
        submitted = (pool.submit(encode, chunk) for chunk in chunks if workers > 1)
        ahead = deque(islice(submitted, 2 * workers))
        for chunk in chunks:
            yield ahead.popleft().result() if ahead else encode(chunk)
            ahead.extend(islice(submitted, 1))
            done += chunk.lines
            if progress is not None:
                progress(done, total)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
