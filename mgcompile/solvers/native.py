"""Options passed through to a solver under its own names."""

from __future__ import annotations

import math
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from mgcompile.errors import InputError

TRUTH = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}
USE_LOG = "it would print among the results; ask for the solver's log with --solver-log"
KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number"}


def converted(backend: str, name: str, value: object, kind: type) -> Any:
    """`value`, which may be text from a command line, as the `kind` that the option takes."""
    text = str(value).strip()
    if kind is str:
        return text
    try:
        number = float(TRUTH.get(text.lower(), text))
    except ValueError:
        number = math.nan
    fits = {bool: number in (0, 1), int: number.is_integer(), float: not math.isnan(number)}
    if not fits[kind]:
        raise refused(backend, name, value, f"it takes {KIND_NAMES[kind]}")
    return kind(number)


def refused(backend: str, name: str, value: object, reason: object = "it is out of range") -> InputError:
    return InputError(f"{backend} option {name} cannot be {value!r}: {reason}")


def unknown(backend: str, name: str, known: Iterable[str]) -> InputError:
    nearest = get_close_matches(name, list(known), 1)
    return InputError(f"{backend} has no option {name!r}" + "".join(f"; did you mean {n}?" for n in nearest))
