"""Which of the properties that a script sets reach the case. Every other one is listed as left out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from mgcompile.importers.feeder import Feeder
from mgcompile.importers.opendss.elements import DEFAULT_PF, Element

# Properties go by their keys in the engine's JSON, which has one for all spellings of a quantity.
_PLACE = "name like enabled basefreq phases bus1 bus2 conn kv"
_FAILURES = "faultrate repair"
_IMPEDANCE = "r1 x1 r0 x0 rmatrix xmatrix rg xg rho units normamps"
_WINDINGS = "windings wdg bus kva tap pctr pctloadloss x12 x13 x23 xhx xht xxt xscarray ppm_antifloat"
_CONDUCTOR = "rdc rac runits gmrac gmrunits radius radunits diam normamps"
_CABLE = f"{_CONDUCTOR} diains diacable"
_LAYOUT = "nconds nphases x h units"
_INVERTER = "kva kvarmax kvarmaxabs controlmode"
# What is read, or is part of a value or matrix that is read. The readers add to `Element.applied` what they
# take only in some cases.
APPLIED = {
    kind: {*_PLACE.split(), *keys.split()}
    for kind, keys in {
        "pvsystem": f"{_INVERTER} pmpp pctpmpp",
        "storage": f"{_INVERTER} kwrated pctkwrated kwhrated kwhstored pctstored pctreserve pcteffcharge "
        "pcteffdischarge",
        "generator": "kva status",
        "indmach012": "kw kva purs puxs purr puxr puxm slip maxslip slipoption",
        "load": "kw kvar pf kva xfkva allocationfactor kwh kwhdays cfactor status",
        "loadshape": "npts interval hour pmult qmult csvfile sngfile dblfile pqcsvfile action useactual "
        "pbase qbase memorymapping interpolation",
        "vsource": "basekv angle sequence frequency",
        "transformer": f"{_WINDINGS} {_FAILURES} xfmrcode",
        "autotrans": f"{_WINDINGS} {_FAILURES}",
        "xfmrcode": _WINDINGS,
        "regcontrol": "transformer winding tapwinding",
        "capacitor": "kvar cuf cmatrix r xl harm",
        "capcontrol": "capacitor",
        "reactor": "kvar rmatrix xmatrix parallel r x rp z1 z2 z0 z lmh",
        "swtcontrol": "switchedobj switchedterm action state normal lock",
        "line": f"{_IMPEDANCE} length switch linecode geometry spacing conductors earthmodel",
        "linecode": f"{_IMPEDANCE} {_FAILURES} nphases kron neutral",
        "linegeometry": f"{_LAYOUT} conductors spacing reduce normamps",
        "linespacing": _LAYOUT,
        "wiredata": _CONDUCTOR,
        "cndata": f"{_CABLE} k diastrand gmrstrand rstrand",
        "tsdata": f"{_CABLE} diashield tapelayer tapelap",
    }.items()
}
SERIES = {"normamps", *_FAILURES.split()}  # applied to a branch, but not to a shunt
# The values at which a property asks for nothing that the case lacks.
NEUTRAL: dict[str, Any] = dict.fromkeys(("model", "pu", "irradiance", "numsteps", "states"), 1)
NEUTRAL |= dict.fromkeys(("c1", "c0", "cmatrix", "pctimag", "pctnoloadloss", "kvar", "xneut"), 0)
NEUTRAL |= dict.fromkeys(("pctcutin", "pctcutout", "pctidlingkw", "usefuel", "debugtrace"), 0)
NEUTRAL |= dict.fromkeys(("pctcharge", "pctdischarge"), 100)
# The engine marks these as set when others are, so they count only if the script has one of these words.
IMPLIED = {
    "kw": ("kw",),
    "pf": ("pf",),
    "c1": ("c1", "b1"),
    "c0": ("c0", "b0"),
    "mvasc3": ("mvasc3",),
    "mvasc1": ("mvasc1",),
    "ratings": ("ratings",),
    "emergamps": ("emergamps",),
}
# Options of `Set` that the engine works into its elements, or that only select one.
APPLIED_OPTIONS = {
    "type", "class", "element", "object", "circuit", "terminal", "bus", "datapath", "voltagebases",
    "frequency", "basefrequency", "defaultbasefrequency", "earthmodel", "cktmodel", "allocationfactors",
    "cfactors", "numallociterations", "keeplist", "reduceoption", "keepload", "zmag", "%normal",
}  # fmt: skip


def list_unapplied(
    feeder: Feeder,
    elements: list[Element],
    definitions: list[Element],
    words: Mapping[str, set[str]],
    spellings: Mapping[str, Mapping[str, str]],
) -> None:
    """By class, `words` are those before an = in the script, and `spellings` the properties' names."""
    found: dict[str, dict[str, list[str]]] = {kind: defaultdict(list) for kind in APPLIED}
    unwritten = {
        kind: {
            key
            for key, names in IMPLIED.items()
            if not any(name.startswith(word) for name in names for word in words.get(kind, ()))
        }
        for kind in APPLIED
    }
    for code in definitions:
        code.applied = _applied_through(code, elements) if code.kind in ("linecode", "xfmrcode") else set()
    for element in elements + definitions:
        if element.kind not in APPLIED or element.left_out:
            continue
        keys = element.stated.keys() - APPLIED[element.kind] - element.applied - unwritten[element.kind]
        if element.is_series:
            keys -= SERIES
        for key in sorted(keys):
            if not _is_neutral(element, key):
                found[element.kind][spellings[element.kind].get(key, key)].append(element.name)
    for kind, properties in found.items():
        feeder.omit_properties(f"{kind} properties", properties)


def _applied_through(code: Element, elements: list[Element]) -> set[str]:
    """Of what a code states, what every element that uses it has applied."""
    if not (keys := code.stated.keys() & {"pctperm", "mintap", "maxtap"}):
        return set()
    users = (e for e in elements if str(e.stated.get(code.kind)).lower() == code.name)
    return keys.intersection(*(user.applied for user in users))


def _is_neutral(element: Element, key: str) -> bool:
    value = element.stated[key]
    if value is None or value == "":
        return True
    if key == "pf":  # which the engine marks as set on every unit
        return value == (DEFAULT_PF if element.kind == "generator" else 1)
    return key in NEUTRAL and bool(np.all(np.array(value, dtype=object) == NEUTRAL[key]))
