"""The small JSON file beside an exported model: what it was made from, and its layout."""

from __future__ import annotations

import sys
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from mgcompile._version import __version__
from mgcompile.case.model import Case
from mgcompile.case.settings import refuse_newer
from mgcompile.case.text import read_json
from mgcompile.errors import Fault, InputError
from mgcompile.export.request import Request
from mgcompile.model.layout import Axis, Layout
from mgcompile.runtime.files import write_json
from mgformats import Written

MANIFEST_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Manifest:
    """The parts that `decode` needs."""

    request: Request
    version: str
    case_hash: str
    checksum: Written
    stamp: int
    shape: tuple[int, int]


def manifest_path(model_file: Path) -> Path:
    return model_file.with_name(f"{model_file.name}.manifest.json")


def checksum(model_file: Path) -> Written | None:
    """It guards against mistakes, not forgery, so the fastest hash will do. A pipe or device has none."""
    if not model_file.is_file():
        return None
    crc = size = 0
    buffer = memoryview(bytearray(1 << 18))
    with open(model_file, "rb", buffering=0) as stream:
        while count := stream.readinto(buffer):
            crc, size = zlib.crc32(buffer[:count], crc), size + count
    return Written(size, crc)


def write_manifest(
    model_file: Path,
    written: Written | None,
    case: Case,
    request: Request,
    layouts: dict[str, Layout],
    summary: dict[str, Any],
) -> None:
    blocks = [block for layout in layouts.values() for block in layout.blocks]
    content = {
        "format": MANIFEST_FORMAT,
        "versions": {
            "mgcompile": __version__,
            "python": sys.version.split()[0],
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        "case": case.name,
        "case_hash": case.fingerprint,
        "checksum": written and written._asdict(),
        "options": asdict(request),
        "stamp": request.stamp(case),
        **{key: summary[key] for key in ("rows", "columns", "nonzeros", "states", "big_m")},
        "layout": {name: _blocks(layout) for name, layout in layouts.items()},
        "axes": {axis.name: _axis(axis) for block in blocks if not block.origin for axis in block.axes},
    }
    write_json(manifest_path(model_file), content)


def read_manifest(model_file: Path) -> Manifest:
    path = manifest_path(model_file)
    if not path.exists():
        raise InputError(Fault("is missing; keep it beside the model file, or compile again", str(path)))
    content = read_json(path)
    try:
        refuse_newer(content["format"], MANIFEST_FORMAT, str(path))
        return Manifest(
            request=Request(**content["options"]),
            version=content["versions"]["mgcompile"],
            case_hash=content["case_hash"],
            checksum=Written(**content["checksum"]),
            stamp=int(content["stamp"]),
            shape=(content["rows"], content["columns"]),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(Fault("is not a manifest that compile wrote; compile again", str(path))) from error


def _blocks(layout: Layout) -> list[dict[str, Any]]:
    return [
        {
            "name": block.name,
            "equation": block.equation,
            "start": start,
            "size": block.size,
            "axes": [] if block.origin else [axis.name for axis in block.axes],
        }
        for block, start in zip(layout.blocks, layout.starts, strict=False)
        if block.size
    ]


def _axis(axis: Axis) -> dict[str, Any]:
    in_order = np.array_equal(axis.members, np.arange(len(axis)))
    return {"kind": axis.kind, "size": len(axis), "members": None if in_order else axis.members.tolist()}
