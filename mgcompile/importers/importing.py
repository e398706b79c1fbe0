"""`import`: another tool's feeder, written as a case folder."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

from mgcompile.case.csv_writer import write_csv
from mgcompile.case.diagnostics import some
from mgcompile.case.model import Case, Status
from mgcompile.case.reader import load_case
from mgcompile.case.writer import save_case
from mgcompile.errors import Fault, InputError, OutputError
from mgcompile.importers import defaults
from mgcompile.importers.assembly import assemble
from mgcompile.importers.choices import Choices, Outages
from mgcompile.importers.cross_check import disagreements
from mgcompile.importers.feeder import Feeder
from mgcompile.importers.headroom import with_headroom
from mgcompile.importers.matpower.reader import read_matpower
from mgcompile.importers.opendss.reader import read_opendss
from mgcompile.importers.pandapower.reader import read_pandapower
from mgcompile.importers.pandapower.tables import load_net
from mgcompile.importers.resources import complete_resources
from mgcompile.importers.supplied_profiles import add_profiles, caution_of_unused
from mgcompile.importers.tables import add_candidates, add_coordinates, add_units
from mgcompile.importers.tidying import drop_placeholders, tidy_generators, tidy_network
from mgcompile.plan.results import Record
from mgcompile.runtime.files import PathLike, writing

Format = Literal["opendss", "matpower", "pandapower"]

FORMATS = {".dss": "opendss", ".m": "matpower", ".json": "pandapower"}
OMISSIONS_FILE, PROFILES_FILE = "not-modelled.csv", "profiles.csv"
WRITTEN = ("case.toml", "buses.csv", "lines.csv", "units.csv", PROFILES_FILE, OMISSIONS_FILE)


@dataclass(frozen=True, kw_only=True)
class Imported(Record):
    """The case that was written. `lines` includes ties and candidates.

    `disagreements` says where the case differs from the source's power flow in `checked_against`, in its
    snapshot and in `steps_checked` steps of its time series.
    """

    case: str
    source_format: str
    buses: int
    lines: int
    ties: int
    candidates: int
    units: int
    der_units: int
    total_kw: float
    total_kvar: float
    base_kv: float
    assumptions: list[str]
    not_modelled: dict[str, list[str]]
    checked_against: str = ""
    disagreements: list[str] = field(default_factory=list)
    format: int = 1
    regulators: int = 0
    capacitor_kvar: float = 0.0
    following_units: int = 0
    stores: int = 0
    candidate_units: int = 0
    profiles: list[str] = field(default_factory=list)
    v_min: float = defaults.VOLTAGE[0]
    v_max: float = defaults.VOLTAGE[1]
    steps_checked: int = 0


def import_feeder(
    source: PathLike | Mapping[str, Any],
    output: PathLike,
    *,
    format: Format | None = None,
    units: PathLike | None = None,
    candidates: PathLike | None = None,
    coordinates: PathLike | None = None,
    loep: float = defaults.LOEP,
    budget: float | None = None,
    line_outages: Outages = defaults.LINE_OUTAGES,
    transformer_outages: Outages = defaults.TRANSFORMER_OUTAGES,
    der_outages: Outages = defaults.DER_OUTAGES,
    grid_outages: Outages = defaults.GRID_OUTAGES,
    voltage: tuple[float, float] | None = None,
    rating_kva: float | None = None,
    keep_ratings: bool = False,
    base_kv: float | None = None,
    generators: bool = True,
    capacitors: bool = False,
    switches_only: bool = False,
    force: bool = False,
    firm: bool = False,
    profiles: PathLike | None = None,
    step_hours: float | None = None,
    profile_columns: Sequence[str] = (),
) -> Imported:
    """Write an OpenDSS, MATPOWER or pandapower file, or a pandapower net, as the case folder `output`.

    `units`, `candidates`, `coordinates` and `profiles` (in steps of `step_hours`) are tables to add. Each
    `*_outages` is (failures a year, repair hours), for lines per km, and applies where the source has no such
    data. `firm` takes solar and wind for ordinary generators, and leaves out the source's storage and shapes.
    """
    choices = Choices(
        loep=loep,
        budget=budget,
        base_kv=base_kv,
        voltage=voltage,
        rating_kva=rating_kva,
        keep_ratings=keep_ratings,
        line_outages=line_outages,
        transformer_outages=transformer_outages,
        der_outages=der_outages,
        grid_outages=grid_outages,
        switches_only=switches_only,
        capacitors=capacitors,
        step_hours=step_hours,
    )
    if profiles is None and profile_columns:
        raise InputError("profile_columns (--profile-column) picks columns of --profiles, which is not given")
    folder = Path(output)
    if not force and any(os.path.exists(folder / name) for name in WRITTEN):
        raise OutputError(f"{folder} already holds a case's files; choose another folder, or use --force")
    feeder, format_name, origin = _read(source, format, step_hours)
    if profiles is None and step_hours not in (None, 1) and not feeder.untimed_series:
        raise InputError("step_hours (--step-hours) is the step of --profiles, which is not given")
    tidy_generators(feeder, keep=generators, firm=firm)
    drop_placeholders(feeder)
    own_units = list(feeder.sources)
    if profiles is not None:
        add_profiles(feeder, Path(profiles), step_hours, profile_columns)
    if units is not None:
        add_units(feeder, Path(units), firm=firm)
    for add, table in (add_candidates, candidates), (add_coordinates, coordinates):
        if table is not None:
            add(feeder, Path(table))
    complete_resources(feeder)
    caution_of_unused(feeder)
    tidy_network(feeder, choices)
    case = assemble(feeder, choices, folder.resolve().name)
    _refuse_if_invalid(case, origin)
    differences = disagreements(case, feeder, own_units, generators=generators)
    case = with_headroom(case, feeder, choices)

    assumptions = feeder.cautions + feeder.assumptions
    not_modelled = feeder.not_modelled | feeder.unapplied
    omissions = [f"Not modelled: {what}: {some(names)}." for what, names in not_modelled.items()]
    recorded = [f"Imported from {origin} ({format_name}).", *assumptions, *omissions]
    recorded += [f"Differs from its source: {sentence}" for sentence in differences]
    if case.profiles is None and (stale := folder / PROFILES_FILE).exists():
        with writing(stale):  # it would become part of the new case, but may be the user's own work
            stale.replace(stale.with_suffix(".csv.old"))
        assumptions.insert(0, f"The replaced case's {PROFILES_FILE} is kept as {PROFILES_FILE}.old.")
    save_case(case, folder, assumptions=list(map(_printable, recorded)), overwrite=True)
    listed = [(name, what) for what, names in not_modelled.items() for name in names]
    write_csv(folder / OMISSIONS_FILE, ["element", "listed_under"], listed)
    return Imported(
        case=str(folder),
        source_format=format_name,
        buses=len(case.buses),
        lines=len(case.lines),
        ties=int((case.lines.status == Status.OPEN).sum()),
        candidates=int((case.lines.status == Status.CANDIDATE).sum()),
        units=len(case.units),
        der_units=int(case.units.is_der.sum()),
        total_kw=round(float(case.buses.p_kw.sum()), 6),
        total_kvar=round(float(case.buses.q_kvar.sum()), 6),
        base_kv=case.base_kv,
        assumptions=assumptions,
        not_modelled=not_modelled,
        checked_against=feeder.source_flow.engine,
        disagreements=differences,
        format=case.format,
        regulators=int((case.lines.tap_range > 0).sum()),
        capacitor_kvar=round(float(case.buses.capacitor_kvar.sum()), 6),
        following_units=int((~case.units.forming).sum()),
        stores=int(case.units.has_store.sum()),
        candidate_units=len(case.units.candidates),
        profiles=list(case.profiles.names if case.profiles else ()),
        v_min=case.v_min,
        v_max=case.v_max,
        steps_checked=len(feeder.source_flow.steps),
    )


def _read(
    source: PathLike | Mapping[str, Any], format: str | None, step_hours: float | None = None
) -> tuple[Feeder, str, str]:
    """The feeder, its format, and what to call its origin."""
    if isinstance(source, Mapping):
        return read_pandapower(source, None, step_hours), "pandapower", "a net object"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the source must be a path or a pandapower net, not a {type(source).__name__}")
    path = Path(source)
    if not os.path.isfile(path):
        problem = "is a folder; give the feeder's master file" if os.path.isdir(path) else "no such file"
        raise InputError(Fault(problem, str(path)))
    format = format or FORMATS.get(path.suffix.lower())
    if format == "opendss":
        return read_opendss(path), format, path.name
    if format == "matpower":
        return read_matpower(path), format, path.name
    if format == "pandapower":
        return read_pandapower(load_net(path), str(path), step_hours), format, path.name
    known = ", ".join(f"{name} ({suffix})" for suffix, name in FORMATS.items())
    raise InputError(Fault(f"its format is not known; --format takes {known}", str(path)))


def _refuse_if_invalid(case: Case, origin: str) -> None:
    """Let the case reader judge the values, and name each fault by its element."""
    names = {"buses.csv": case.buses.names, "lines.csv": case.lines.names, "units.csv": case.units.names}
    with writing("a temporary file"), TemporaryDirectory() as scratch:
        save_case(case, scratch)
        try:
            load_case(scratch)
        except InputError as error:
            faults = []
            for fault in error.faults:
                table = names.get(Path(fault.file or "").name)
                element = f"{table[fault.row - 2]}: " if table and fault.row else ""
                faults.append(Fault(f"{element}{fault.field} {fault.message}", origin))
            raise InputError(*faults) from None


def _printable(text: str) -> str:
    """A file's name may hold bytes that are not text."""
    return text.encode(errors="backslashreplace").decode()
