"""A MATPOWER case file as a feeder."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.cells import LARGEST
from mgcompile.case.model import Status
from mgcompile.errors import Fault, InputError
from mgcompile.importers.costs import with_polynomial, with_slopes
from mgcompile.importers.feeder import UNKNOWN, Branch, Bus, Feeder, Source
from mgcompile.importers.loads import add_as_load, add_load
from mgcompile.importers.matpower.matlab import Returned, interpret
from mgcompile.importers.matpower.power_flow import power_flow
from mgcompile.importers.matpower.unapplied import Unapplied
from mgcompile.importers.resources import technology_in
from mgcompile.importers.sizing import der_unit
from mgcompile.importers.text import read_program

# The leading columns of each matrix, under the names that case files print above them.
COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
}
MAY_BE_INFINITE = {"Qmax", "Qmin", "Pmax", "Pmin", "rateA", "rateB", "rateC", "Vmax", "Vmin", "mBase"}
SLACK, ISOLATED = 3, 4
PIECEWISE, POLYNOMIAL = 1, 2

Row = dict[str, float]


def read_matpower(path: Path) -> Feeder:
    data = _Matrices(interpret(read_program(path), str(path)), str(path))
    feeder = Feeder()
    types = _read_buses(feeder, data)
    _read_branches(feeder, data, types)
    _read_generators(feeder, data, types)
    matrices = map(data.matrix, COLUMNS)
    feeder.source_flow = power_flow(list(types), data.matrix("baseMVA").item(), *matrices)
    unused = data.fields.keys() - {*COLUMNS, "baseMVA", "gencost", "genfuel", "version"}
    feeder.omit("other fields of the file", *sorted(unused))
    data.unapplied.tell(feeder)
    return feeder


class _Matrices:
    def __init__(self, returned: Returned, file: str) -> None:
        self.fields, self._row_lines, self._file = returned.fields, returned.row_lines, file
        self.unapplied = Unapplied()

    def matrix(self, name: str) -> Floats:
        if not isinstance(self.fields.get(name), np.ndarray):
            raise InputError(Fault(f"not a MATPOWER case: it gives no matrix mpc.{name}", self._file))
        return self.fields[name].astype(float)

    @cached_property
    def costs(self) -> Floats:
        return self.matrix("gencost") if "gencost" in self.fields else np.zeros((0, 0))

    def rows(self, name: str) -> list[Row]:
        matrix, columns = self.matrix(name), COLUMNS[name].split()
        if len(matrix) and matrix.shape[1] < len(columns):
            self.fail(name, 0, None, f"it needs {len(columns)} columns and has {matrix.shape[1]}")
        rows = [dict(zip(columns, values, strict=False)) for values in matrix.tolist()]
        for index, row in enumerate(rows):
            for column, value in row.items():
                if not math.isfinite(value) and column not in MAY_BE_INFINITE:
                    self.fail(name, index, column, f"{value} is not a finite number")
        return rows

    def note(self, matrix: str, index: int, name: str, applied: Collection[str] = ()) -> None:
        """Note what a row holds besides the usual columns and those `applied`."""
        self.unapplied.add_row(matrix, name, self.fields[matrix][index].tolist(), applied)

    def fuel(self, index: int) -> str:
        rows = self.fields.get("genfuel")
        fuels = [cell for row in rows for cell in row] if isinstance(rows, list) else []
        return str(fuels[index]) if index < len(fuels) else ""

    def bus(self, name: str, index: int, row: Row, column: str, types: dict[str, float]) -> str:
        if (bus := _bus_name(row[column])) not in types:
            self.fail(name, index, column, f"there is no bus {bus}")
        return bus

    def fail(self, name: str, index: int, column: str | None, message: str) -> NoReturn:
        lines = self._row_lines[name]
        line = lines[index] if len(lines) == len(self.fields[name]) > index else None
        raise InputError(Fault(f"entry {index + 1} of mpc.{name}: {message}", self._file, line, column))


def _bus_name(number: float) -> str:
    return f"{number:.15g}"


def _read_buses(feeder: Feeder, data: _Matrices) -> dict[str, float]:
    types: dict[str, float] = {}
    ranges: Counter[tuple[float, float]] = Counter()
    rows = data.rows("bus")
    for index, row in enumerate(rows):
        if (name := _bus_name(row["bus_i"])) in types:
            data.fail("bus", index, "bus_i", f"bus {name} is listed twice")
        types[name] = row["type"]
        if row["type"] == ISOLATED:
            feeder.omit("buses out of service, with all that is at them", name)
            continue
        kv = row["baseKV"] if row["baseKV"] > 0 else UNKNOWN
        feeder.buses[name] = Bus(kv, capacitor_kvar=1000 * max(row["Bs"], 0))
        add_load(feeder, name, 1000 * complex(row["Pd"], row["Qd"]))
        if row["Gs"] or row["Bs"] < 0:
            feeder.omit("shunt conductances and reactors, at buses", name)
        if 0 < row["Vmin"] < row["Vmax"] < 2:
            ranges[row["Vmin"], row["Vmax"]] += 1
    feeder.voltage = ranges.most_common(1)[0][0] if ranges else None
    for index, (name, row) in enumerate(zip(types, rows, strict=True)):
        if name in feeder.buses:
            is_common = (row["Vmin"], row["Vmax"]) == feeder.voltage
            data.note("bus", index, name, ("VMIN", "VMAX") if is_common else ())
    return types


def _read_branches(feeder: Feeder, data: _Matrices, types: dict[str, float]) -> None:
    base_mva = data.matrix("baseMVA")
    if base_mva.size != 1 or not 0 < base_mva.item() < math.inf:
        data.fail("baseMVA", 0, None, "it must be one positive number")
    for index, row in enumerate(data.rows("branch")):
        name = f"L{index + 1}"
        first, second = (data.bus("branch", index, row, end, types) for end in ("fbus", "tbus"))
        if ISOLATED in (types[first], types[second]):
            feeder.omit("branches to buses out of service", name)
            continue
        steps_voltage = abs(feeder.buses[first].kv - feeder.buses[second].kv) > 0
        branch = Branch(
            name,
            first,
            second,
            complex(row["r"], row["x"]) / base_mva.item(),
            kind="transformer" if row["ratio"] or steps_voltage else "line",
            status=Status.CLOSED if row["status"] > 0 else Status.OPEN,
            rating_kva=1000 * row["rateA"] if 0 < row["rateA"] < math.inf else UNKNOWN,
        )
        feeder.branches.append(branch)
        data.note("branch", index, name)
        if row["b"]:
            feeder.omit("line charging", name)
        if row["ratio"] not in (0, 1) or row["angle"]:
            feeder.omit("taps and phase shifts (the ratio is taken as nominal)", name)


def _read_generators(feeder: Feeder, data: _Matrices, types: dict[str, float]) -> None:
    supplied = set()
    for index, row in enumerate(data.rows("gen")):
        bus = data.bus("gen", index, row, "bus", types)
        is_der = types[bus] != SLACK or bus in supplied
        name = f"G{index + 1}" if is_der else f"grid{bus}"
        if row["status"] <= 0 or types[bus] == ISOLATED:
            feeder.omit("generators out of service", f"G{index + 1}")
            continue
        output = 1000 * complex(row["Pg"], row["Qg"])
        applied = {"PMAX"}
        if row["mBase"] == data.matrix("baseMVA").item():
            applied.add("MBASE")
        if (row["Pmin"] < 0 and row["Pmax"] <= 0) or (row["Pg"] < 0 and types[bus] != SLACK):
            add_as_load(feeder, bus, output)
            applied |= {"PG", "QG"}
            if row["Pmax"] <= 0:
                data.note("gen", index, name, applied)
                if index < len(data.costs) and data.costs[index, 4:].any():
                    data.unapplied.add("gencost", "COST", name)
                continue
        if row["Pmin"] > 0:
            feeder.omit("minimum outputs (a unit may stand idle)", name)
            applied.add("PMIN")
        kw, low, high = 1000 * row["Pmax"], 1000 * row["Qmin"], 1000 * row["Qmax"]
        if is_der:
            source = der_unit(feeder, name, bus, output, max_kw=kw, q_min_kvar=low, q_max_kvar=high)
            source.technology = technology_in(data.fuel(index), storage=False)
        else:
            source = Source(name, bus, False, [kw] if 0 < kw < math.inf else (), (), low, high)
        if math.isclose(sum(source.segments_kw), output.real):
            applied.add("PG")
        data.note("gen", index, name, applied | {"QMIN", "QMAX"})
        if data.fuel(index) and not source.technology:
            data.unapplied.add("genfuel", "fuels other than solar and wind", name)
        feeder.sources.append(_with_cost(feeder, data, index, source))
        supplied.add(bus)
    slack_buses = [bus for bus, kind in types.items() if kind == SLACK and bus not in supplied]
    feeder.sources += [Source(f"grid{bus}", bus, False) for bus in slack_buses]


def _with_cost(feeder: Feeder, data: _Matrices, index: int, source: Source) -> Source:
    if index >= len(data.costs):
        return source
    row = data.costs[index]
    if len(row) < 5 or row[0] not in (PIECEWISE, POLYNOMIAL):
        data.fail("gencost", index, None, "it is neither a piecewise linear nor a polynomial cost")
    count = row[3] * (2 if row[0] == PIECEWISE else 1)
    if not (row[3] >= 1 + (row[0] == PIECEWISE) and row[3].is_integer() and count <= len(row) - 4):
        data.fail("gencost", index, "n", "it does not match the numbers that follow")
    values = row[4 : 4 + int(count)]
    if not np.all(np.abs(values) < LARGEST):
        data.fail("gencost", index, None, "its numbers must be finite")
    reactive = data.costs[len(data.fields["gen"]) + index :][:1, 4:]
    idle = values[-1] if row[0] == POLYNOMIAL else values[1] if values[0] == 0 else 0
    others = {
        "STARTUP": row[1],
        "SHUTDOWN": row[2],
        "the cost at no output": idle,
        "reactive": reactive.any(),
    }
    for column in filter(others.get, others):
        data.unapplied.add("gencost", column, source.name)
    if row[0] == POLYNOMIAL:
        return with_polynomial(feeder, source, values.tolist())
    mw, money = values[::2], values[1::2]
    if not np.all(np.diff(mw) > 0):
        data.fail("gencost", index, None, "its points must be in rising order of output")
    return with_slopes(feeder, source, mw[:-1], np.diff(money) / np.diff(mw))
