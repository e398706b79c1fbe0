"""The small JSON file beside an exported model: what it was made from, and its layout."""

from __future__ import annotations

import sys
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from mgcompile._version import __version__
from mgcompile.arrays import Bools
from mgcompile.case.editions import editions_of
from mgcompile.case.model import Case, Edition
from mgcompile.case.settings import refuse_newer
from mgcompile.case.text import read_json
from mgcompile.errors import Fault, InputError
from mgcompile.export.request import Request
from mgcompile.model.draft import Draft
from mgcompile.model.island_rules import Leader
from mgcompile.model.layout import Axis, Block, Layout
from mgcompile.model.lean import Lean, Nogood
from mgcompile.runtime.files import write_json
from mgcompile.states.build import build_states
from mgcompile.states.model import States
from mgcompile.states.order import positional_draws_differ
from mgformats import Sense, Written

# Format 1 describes a plain model with states drawn and listed by position, and is still written for those.
MANIFEST_FORMAT = 2
RULE_EQUATIONS = ("(8)", "islands", "rules", "valid")


@dataclass(frozen=True, eq=False)
class StoredRules:
    """A tightened model's rules, as empty blocks: no later release has to derive the same rows to read it."""

    must: Bools
    rows: Layout
    columns: Layout

    def add(self, draft: Draft, leader: Leader) -> None:
        draft.add_columns(self.columns, -np.inf, np.inf)
        draft.add_rows(self.rows, Sense.LE, 0.0)


@dataclass(frozen=True, eq=False)
class Manifest:
    """The parts that `decode` needs."""

    request: Request
    version: str
    case_hash: str
    checksum: Written
    stamp: int
    shape: tuple[int, int]
    format: int
    lean: Lean | None
    rules: tuple[Layout, Layout] | None  # the rows and columns of a tightened model's rules
    editions: tuple[Edition, ...]  # those that may have written it


def manifest_format(case: Case, request: Request) -> int:
    return (
        MANIFEST_FORMAT
        if case.format > 1 or not request.fits_format_1 or positional_draws_differ(case)
        else 1
    )


def exported_states(case: Case, manifest_format: int) -> States:
    return build_states(case, positional=manifest_format == 1)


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
    lean: Lean | None = None,
) -> None:
    blocks = [block for layout in layouts.values() for block in layout.blocks]
    content = {
        "format": (number := manifest_format(case, request)),
        "versions": {
            "mgcompile": __version__,
            "python": sys.version.split()[0],
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        "case": case.name,
        "case_hash": case.fingerprint,
        "edition": int(case.edition),
        "checksum": written and written._asdict(),
        "options": request.to_dict(),
        "stamp": request.stamp(case, lean),
        **{key: summary[key] for key in ("rows", "columns", "nonzeros", "states", "big_m")},
        "layout": {name: _blocks(layout) for name, layout in layouts.items()},
        "axes": {axis.name: _axis(axis) for block in blocks if not block.origin for axis in block.axes},
    }
    if number > 1:
        content["relaxation"] = lean is not None
        content["lean"] = lean and {"states": lean.states, "cuts": [cut._asdict() for cut in lean.cuts]}
    write_json(manifest_path(model_file), content)


def read_manifest(model_file: Path) -> Manifest:
    path = manifest_path(model_file)
    if not path.exists():
        raise InputError(Fault("is missing; keep it beside the model file, or compile again", str(path)))
    content = read_json(path)
    try:
        refuse_newer(content["format"], MANIFEST_FORMAT, str(path))
        request = Request(**content["options"])
        return Manifest(
            request=request,
            version=content["versions"]["mgcompile"],
            case_hash=content["case_hash"],
            checksum=Written(**content["checksum"]),
            stamp=int(content["stamp"]),
            shape=(content["rows"], content["columns"]),
            format=content["format"],
            lean=_lean(content["lean"]) if content["format"] > 1 else None,
            rules=(_rules(content, "rows"), _rules(content, "columns")) if request.tighten else None,
            editions=editions_of(content),
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            Fault("is not a manifest in the format that compile writes; compile again", str(path))
        ) from error


def _lean(stored: dict[str, Any] | None) -> Lean | None:
    if stored is None:
        return None
    cuts = (
        Nogood._make([*(tuple(cut[key]) for key in Nogood._fields[:-1]), int(cut["root"])])
        for cut in stored["cuts"]
    )
    return Lean(tuple(stored["states"]), tuple(cuts))


def _rules(content: dict[str, Any], side: str) -> Layout:
    def axis(name: str) -> Axis:
        stored = content["axes"][name]
        return Axis(name, stored["kind"], np.array(stored["members"] or range(stored["size"]), dtype=int))

    return Layout(
        tuple(
            Block(block["name"], block["equation"], tuple(map(axis, block["axes"])))
            for block in content["layout"][side]
            if block["equation"] in RULE_EQUATIONS and block["name"] != "root"
        )
    )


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
