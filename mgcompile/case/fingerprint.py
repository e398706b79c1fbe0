"""Hashing a case's meaning. A field that format 2 added counts only where it is used, so old hashes hold."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import Field, fields, is_dataclass
from typing import Any, Literal

import numpy as np

Feature = Literal["voltage", "storage", "investment"]


def added(feature: Feature, blank: object) -> dict[str, object]:
    """The metadata of a format 2 field, whose `blank` means what format 1 means without it."""
    return {"feature": feature, "blank": blank}


def is_blank(value: Any, item: Field[Any]) -> bool:
    blank = item.metadata["blank"]
    if isinstance(value, np.ndarray):
        return bool((value == blank if blank == blank else np.isnan(value)).all())
    return bool(value == blank)


def added_in_use(part: Any) -> Iterator[Field[Any]]:
    for item in fields(part):
        if "feature" in item.metadata and not is_blank(getattr(part, item.name), item):
            yield item


def fingerprint(part: object) -> str:
    return hashlib.sha256(_canonical(part)).hexdigest()


def _canonical(value: object) -> bytes:
    if is_dataclass(value):
        first = [item.name for item in fields(value) if "feature" not in item.metadata]
        unhashed = {item.name for item in fields(value) if not item.metadata.get("hashed", True)}
        later = [(item.name, getattr(value, item.name)) for item in added_in_use(value)]
        return _canonical((*(getattr(value, name) for name in first if name not in unhashed), *later))
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = tuple(value.tolist())
    if isinstance(value, tuple):
        return b"".join(b"%d:%b" % (len(part), part) for part in map(_canonical, value))
    if isinstance(value, np.ndarray | int | float):
        # Adding 0 folds -0.0 into 0.0; NaN has many bit patterns.
        return np.nan_to_num(np.asarray(value, dtype=float) + 0.0, nan=-np.inf).astype("<f8").tobytes()
    return str(value).encode()
