"""A network's time series: SimBench's `net.profiles`, and the data of `ConstControl` controllers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.diagnostics import some
from mgcompile.errors import Fault, InputError
from mgcompile.importers.feeder import FLAT, UNKNOWN, Shape
from mgcompile.importers.pandapower.tables import Row, Tables

# By element table: the frames of `net.profiles` that may hold its profile, and the end of the column's name.
PLANTS = ["renewables", "powerplants"]
PROFILES = {"load": (["load"], "_pload"), "sgen": (PLANTS, ""), "gen": (PLANTS, "")}
MILLISECONDS = 1e11, 1e13  # from 1973 to 2286


class Followed(NamedTuple):
    """An element's power is `scale` times its shape, and times its own kW unless the shape is in kW."""

    shape: str
    scale: float
    kvar: float = UNKNOWN  # of a shape in kW, where it is rated


class Series:
    """Adds each series that an element follows to the feeder's shapes.

    `step_hours` is the user's step for a series without times. `frames` has each table of series that is
    followed, with its step.
    """

    def __init__(self, net: Tables, profiles: Any, step_hours: float | None) -> None:
        self._net, self._step_hours = net, step_hours
        given = profiles if isinstance(profiles, Mapping) else {}
        self._profiles = {key: frame for key, frame in given.items() if hasattr(frame, "columns")}
        self._names: dict[tuple[int, Any, bool], str] = {}
        self.frames: dict[int, float] = {}  # by the frame's id
        self.followed: list[tuple[str, float]] = []  # each element's shape, and the kW that it draws by it
        self._controls: dict[tuple[str, Any, str], tuple[Any, Any]] = {}
        self._taken: set[tuple[int, Any]] = set()
        for row in net.unread.get("controller", []):
            control: Any = row.values.get("object")
            for index, column in _targets(control) if row.flag("in_service") else ():
                self._controls[control.element, index, control.variable] = control, column

    def of(self, row: Row) -> Followed:
        """What the element follows, with its `scaling`. The shape is FLAT if it has none."""
        scaling = row.number("scaling", 1)
        if row.table not in PROFILES:
            return Followed(FLAT, scaling)
        found = self._controlled(row, scaling) or self._profiled(row, scaling)
        if found.shape:
            kw = 1.0 if self._net.feeder.shapes[found.shape].in_kw else 1000 * row.number("p_mw", 0)
            self.followed.append((found.shape, found.scale * kw * (1 if row.table == "load" else -1)))
        return found

    def charges(self, store: Row) -> bool:
        """Whether a store's own profile has it charge in some step."""
        frame, column = self._profiles.get("storage"), store.values.get("profile")
        if frame is None or column not in list(frame.columns):
            return False
        mw = self._values(frame, column, "net.profiles['storage']") * store.number("p_mw", 0)
        store.disregard("p_mw")
        return bool((mw > 0).any())

    def list_unused(self) -> None:
        """Take the controllers that are wholly applied out of the unread rows, and list idle profiles."""

        def is_applied(control: Any) -> bool:
            indices = [index for index, _ in _targets(control)]
            return bool(indices) and all((id(control), index) in self._taken for index in indices)

        rows = self._net.unread.get("controller", [])
        rows[:] = [row for row in rows if not is_applied(row.values.get("object"))]
        for key, frame in self._profiles.items():
            idle = [c for c in frame.columns if c != "time" and (id(frame), c) not in self._taken]
            self._net.feeder.omit("other series of net.profiles", *(f"{key}.{column}" for column in idle))

    def _controlled(self, row: Row, scaling: float) -> Followed | None:
        for variable, scale in ("p_mw", scaling), ("scaling", 1.0):
            if found := self._controls.get((row.table, row.index, variable)):
                control, column = found
                self._taken.add((id(control), row.index))
                where = "a controller's data source"
                name = self._shape(control.data_source.df, column, where, in_kw=variable == "p_mw")
                followed = Followed(name, scale * control.scale_factor)
                if variable == "p_mw" and (reactive := self._controls.get((row.table, row.index, "q_mvar"))):
                    mvar = self._values(reactive[0].data_source.df, reactive[1], where)
                    shape = self._net.feeder.shapes[name]
                    at = np.abs(shape.factors - shape.rated).argmin() % len(mvar)
                    return followed._replace(kvar=1000 * scaling * reactive[0].scale_factor * mvar[at])
                return followed
        return None

    def _profiled(self, row: Row, scaling: float) -> Followed:
        keys, suffix = PROFILES[row.table]
        profile = row.values.get("profile")
        for key in keys:
            frame, column = self._profiles.get(key), f"{profile}{suffix}"
            if frame is not None and len(frame) and column in frame.columns:
                row.read.add("profile")
                name, reactive = self._shape(frame, column, f"net.profiles[{key!r}]"), f"{profile}_qload"
                self._taken |= {(id(frame), column), (id(frame), reactive)}
                shapes = self._net.feeder.shapes
                if reactive in frame.columns and not frame[reactive].equals(frame[column]):
                    shapes[name] = replace(shapes[name], has_reactive=True)
                return Followed(name, scaling)
        return Followed(FLAT, scaling)

    def _shape(self, frame: Any, column: Any, where: str, *, in_kw: bool = False) -> str:
        key, shapes = (id(frame), column, in_kw), self._net.feeder.shapes
        if key not in self._names:
            if id(frame) not in self.frames:
                self.frames[id(frame)] = self._step(frame, where)
            name = column if isinstance(column, str) and column else f"series{column}"
            while name in shapes:
                name += "+"
            factors = self._values(frame, column, where) * (1000 if in_kw else 1)
            self._names[key], shapes[name] = name, Shape(factors, self.frames[id(frame)], in_kw)
        return self._names[key]

    def _values(self, frame: Any, column: Any, where: str) -> Floats:
        from pandas import to_numeric

        if list(frame.columns).count(column) != 1:
            message = f"{where} needs one column of this name, and has {some(map(str, frame.columns))}"
            raise InputError(Fault(message, self._net.file, None, str(column)))
        values = to_numeric(frame[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if len(faulty := np.flatnonzero(~np.isfinite(values))):
            message = f"index {frame.index[faulty[0]]} of {where}: it needs a finite number"
            raise InputError(Fault(message, self._net.file, None, str(column)))
        return values

    def _step(self, frame: Any, where: str) -> float:
        feeder, times = self._net.feeder, _times(frame)
        gaps = np.diff(times) / np.timedelta64(1, "h") if times is not None else np.zeros(0)
        if times is None or not len(gaps) or not np.median(gaps) > 0:
            feeder.untimed_series, step = True, self._step_hours or 1.0
            feeder.caution(f"The rows of {where} have no times, and are steps of {step:g} h (--step-hours).")
            return step
        step = float(np.median(gaps))
        if uneven := np.count_nonzero(gaps != step):
            feeder.caution(f"The rows of {where} are taken as {step:g} h apart, though {uneven:,} are not.")
        if (start := (times[0] - times[0].astype("datetime64[D]")) / np.timedelta64(1, "h")) > step:
            feeder.caution(f"The rows of {where} begin at {start:g} h, which is the case's midnight.")
        return step


def data_of(control: Any) -> Any:
    """The table of a `ConstControl` that has one, or else None."""
    frame: Any = getattr(getattr(control, "data_source", None), "df", None)
    is_constant = any(kind.__name__ == "ConstControl" for kind in type(control).mro())
    return frame if is_constant and hasattr(frame, "columns") and len(frame) else None


def _targets(control: Any) -> Iterator[tuple[Any, Any]]:
    """The index of each element that a controller drives, and its column."""
    if data_of(control) is not None and control.profile_name is not None:
        indices = np.ravel(control.element_index).tolist()
        columns = np.ravel(np.array(control.profile_name, dtype=object)).tolist()
        yield from zip(indices, columns * len(indices) if len(columns) == 1 else columns, strict=False)


def _times(frame: Any) -> Any:
    """The clock time of each row, from a column `time` or the index. None if they are not times."""
    from pandas import DatetimeIndex, to_datetime

    stamps = frame["time"] if "time" in frame.columns else frame.index
    if stamps.dtype.kind in "iufM":
        # to_json writes milliseconds since 1970, and from_json leaves them so or takes them for nanoseconds.
        counts = np.asarray(stamps.values).astype(float)
        if ((counts > MILLISECONDS[0]) & (counts < MILLISECONDS[1])).all():
            return counts.astype(np.int64).astype("datetime64[ms]")
        if stamps.dtype.kind != "M":
            return None
    day_first = bool(re.match(r"\d\d?\.", str(next(iter(stamps)))))  # as SimBench writes them
    try:
        times = DatetimeIndex(to_datetime(stamps, dayfirst=day_first)).tz_localize(None)
    except (TypeError, ValueError):
        return None
    return None if times.hasnans else times.to_numpy()
