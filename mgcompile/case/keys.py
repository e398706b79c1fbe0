"""The keys of `case.toml`, and what each may hold."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Integral, Real

from mgcompile.case import quantities
from mgcompile.case.cells import ANY, LARGEST, NOT_NEGATIVE, POSITIVE, Notation, Range, keyword, trim
from mgcompile.case.diagnostics import nearest


@dataclass(frozen=True)
class Key:
    type: type
    range: Range = ANY
    choices: tuple[str, ...] = ()
    quantity: quantities.Quantity | None = None  # gives the units that a number in quotes may carry


_COUNT = Key(int, Range(1))
_RATE = Key(float, Range(-0.5, 1))
_MONEY = Key(float, NOT_NEGATIVE, quantity=quantities.MONEY)
KEYS = {
    "format": _COUNT,
    "name": Key(str),
    "base_kv": Key(float, Range(0.001, 2000), quantity=quantities.VOLTAGE),
    "budget": _MONEY,
    "model": Key(str, choices=("standard", "paper")),
    "xi": Key(float),
    "assumptions": Key(list),
    "voltage.min": Key(float, Range(0, 2)),
    "voltage.max": Key(float, Range(0, 2, above=True)),
    "scenarios.method": Key(str, choices=("enumerate", "sample", "table")),
    "scenarios.min_probability": Key(float, Range(0, 1, above=True)),
    "scenarios.samples": _COUNT,
    "scenarios.keep": _COUNT,
    "scenarios.load_sigma": Key(float, Range(0, 1)),
    "scenarios.seed": Key(int, Range(0, 2**63 - 1)),
    "periods.N.hours": Key(float, POSITIVE, quantity=quantities.HOURS_A_YEAR),
    "periods.N.load": Key(float, NOT_NEGATIVE, quantity=quantities.SHARE),
    "horizon.years": Key(int, Range(1, 200)),
    "horizon.growth": _RATE,
    "horizon.discount": _RATE,
    "limits.states": _COUNT,
    "limits.nonzeros": _COUNT,
    "limits.samples": _COUNT,
    "files.encoding": Key(str),
    "files.decimal": Key(str, choices=(".", ",")),
    "islanding.hours": Key(float, Range(0, 8784, above=True), quantity=quantities.DURATION),
    "islanding.per_year": Key(float, POSITIVE, quantity=quantities.FREQUENCY),
    "profiles.step_hours": Key(float, Range(1 / 3600, 24), quantity=quantities.DURATION),
    "profiles.windows": _COUNT,
    "costs.pcc": _MONEY,
    "costs.microgrid": _MONEY,
    "rules.groups_apart": Key(bool),
    "rules.radial": Key(bool),
    "rules.min_microgrid_kw": Key(float, NOT_NEGATIVE, quantity=quantities.POWER),
}
ADDED_SECTIONS = ("islanding", "profiles", "costs", "rules")  # by format 2
SECTIONS = {key.partition(".")[0] for key in KEYS if "." in key}
PERIOD = re.compile(r"periods\.(0|[1-9][0-9]{0,8})(?=\.|$)")


def unknown_key(key: str) -> str:
    period = PERIOD.match(key)
    known = [name.replace("periods.N", period[0] if period else "periods.0") for name in KEYS]
    if key in ("periods", "periods.hours", "periods.load") or (period and period[0] == key):
        return "each period is a [[periods]] table, in double brackets; its keys are like periods.0.load"
    if key in SECTIONS:
        return f"must be a table, [{key}], with keys such as {next(k for k in known if k.startswith(key))}"
    # A key typed at the end of the file lands in the last table.
    misplaced = [name for name in known if name.rpartition(".")[2] == key.rpartition(".")[2]]
    match = nearest(key, known, cutoff=0.85) or nearest(key, misplaced or known, cutoff=0)
    place = ", above the first [table]" if match in misplaced and "." not in str(match) else ""
    return f"unknown key; the nearest known one is {match!r}{place}"


def as_text(key: str, value: object, spec: Key) -> str:
    if key == "name" and type(value) is int:
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {value!r}")
    text = trim(value)
    if spec.choices and keyword(text) not in spec.choices:
        raise ValueError(f"must be one of {', '.join(map(repr, spec.choices))}, not {value!r}")
    if key == "files.encoding" and not is_encoding(text):
        raise ValueError(f"{value!r} is not a known encoding, such as cp1252, cp1251 or shift_jis")
    return keyword(text) if spec.choices else text


def as_truth(value: object) -> bool:
    truth = {"true": True, "yes": True, "false": False, "no": False}.get(keyword(trim(str(value))))
    if truth is None:
        raise ValueError(f"must be true or false, not {value!r}")
    return truth


def as_number(value: object, spec: Key) -> int | float:
    if isinstance(value, str):
        quantity = quantities.SHARE if spec.range.high <= 2 else spec.quantity
        value = quantity.read(trim(value), Notation()) if quantity else Notation().number(trim(value))
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"must be a number, not {value!r}")
    number = int(value) if isinstance(value, Integral) else float(value)
    if objection := spec.range.objection(number):
        share = " (it is a fraction: 0.05 for 5%)" if spec.range.high <= 2 and 2 < number < LARGEST else ""
        volts = " (it is in kV, not volts)" if spec.quantity is quantities.VOLTAGE and number > 1 else ""
        raise ValueError(f"{objection}, not {number!s:.30}{share}{volts}")
    if spec.type is int and number != int(number):
        raise ValueError(f"must be a whole number, not {number}")
    return spec.type(number)


def is_encoding(name: str) -> bool:
    try:
        b"case".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True
