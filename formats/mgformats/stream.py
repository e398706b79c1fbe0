"""Write a file in chunks that several threads format, with the same bytes for any number of them."""

from __future__ import annotations

import os
import struct
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import NamedTuple

from mgformats.atomic import atomic_file
from mgformats.text import Bytes

PathLike = str | os.PathLike[str]
Progress = Callable[[int, int], object]

CHUNK_LINES = 1 << 15
# One thread writes, and the interpreter lock serialises part of the formatting: more do not help.
_MOST_THREADS = 4
# No file name and no time stamp, so that the bytes depend on the content alone.
_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x04\xff"
_LAST_DEFLATE_BLOCK = b"\x03\x00"


class Chunk(NamedTuple):
    """A piece of a file that is formatted only when its turn comes."""

    lines: int
    render: Callable[[], bytes | Bytes]


def literal(text: bytes) -> Chunk:
    return Chunk(1, lambda: text)


def chunked(stop: int, render: Callable[[slice], Bytes], *, start: int = 0) -> Iterator[Chunk]:
    for first in range(start, stop, CHUNK_LINES):
        last = min(first + CHUNK_LINES, stop)
        yield Chunk(last - first, partial(render, slice(first, last)))


def write_chunks(
    path: PathLike, chunks: Iterable[Chunk], *, progress: Progress | None = None, threads: int | None = None
) -> None:
    """Write atomically, as one gzip member if the name ends in `.gz`."""
    compress = os.fspath(path).lower().endswith(".gz")
    pending = list(chunks)
    total = sum(chunk.lines for chunk in pending)

    def encode(chunk: Chunk) -> tuple[memoryview, bytes]:
        text = memoryview(chunk.render())  # type: ignore[arg-type]
        return text, _deflate(text) if compress else b""

    workers = 1 if total <= CHUNK_LINES else min(threads or _usable_cores(), _MOST_THREADS)
    done = checksum = size = 0
    with atomic_file(path) as stream, closing(_in_order(encode, pending, workers)) as encoded:
        if compress:
            stream.write(_GZIP_HEADER)
        for chunk, (text, deflated) in zip(pending, encoded, strict=True):
            if compress:
                checksum, size = zlib.crc32(text, checksum), size + len(text)
            stream.write(deflated if compress else text)
            done += chunk.lines
            if progress is not None:
                progress(done, total)
        if compress:
            stream.write(_LAST_DEFLATE_BLOCK + struct.pack("<II", checksum, size % 2**32))


def _deflate(text: memoryview) -> bytes:
    """Deflate blocks that end on a byte boundary, so that chunks compressed apart can be joined."""
    compressor = zlib.compressobj(level=1, wbits=-zlib.MAX_WBITS)
    return compressor.compress(text) + compressor.flush(zlib.Z_SYNC_FLUSH)


def _in_order(
    encode: Callable[[Chunk], tuple[memoryview, bytes]], chunks: list[Chunk], workers: int
) -> Generator[tuple[memoryview, bytes], None, None]:
    """Like `Executor.map`, but only a few chunks ahead of the disk, which keeps memory flat."""
    if workers <= 1:
        yield from map(encode, chunks)
        return
    with ThreadPoolExecutor(workers) as pool:
        ahead: deque[Future[tuple[memoryview, bytes]]] = deque()
        for chunk in chunks:
            ahead.append(pool.submit(encode, chunk))
            if len(ahead) > 2 * workers:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
