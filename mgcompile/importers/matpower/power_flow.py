"""An AC power flow on a MATPOWER file's per-unit matrices, in the place of MATPOWER's own."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from mgcompile.arrays import Floats
from mgcompile.importers.feeder import LIGHT_LOAD, SourceFlow
from mgcompile.importers.matpower.matlab import INDICES
from mgcompile.plan.topology import components

COLUMN = {name: number - 1 for indices in INDICES.values() for name, number in indices.items()}
REF, NONE = INDICES["idx_bus"]["REF"], INDICES["idx_bus"]["NONE"]
LEAST_IMPEDANCE = 1e-9


def power_flow(names: list[str], base_mva: float, bus: Floats, gen: Floats, branch: Floats) -> SourceFlow:
    """The matrices have been found sound, and `names` are those of the rows of `bus`."""

    def column(matrix: Floats, name: str) -> Floats:
        return matrix[:, COLUMN[name]] if len(matrix) else np.zeros(0)

    row_of = {number: row for row, number in enumerate(column(bus, "BUS_I"))}
    first, second, at = (
        np.array([row_of[number] for number in column(matrix, name)], dtype=int)
        for matrix, name in ((branch, "F_BUS"), (branch, "T_BUS"), (gen, "GEN_BUS"))
    )
    slack, present = column(bus, "BUS_TYPE") == REF, column(bus, "BUS_TYPE") != NONE
    closed = (column(branch, "BR_STATUS") > 0) & present[first] & present[second]
    first, second = first[closed], second[closed]
    label = components(len(names), first, second)
    energised = np.isin(label, label[slack])

    output = (column(gen, "PG") + 1j * column(gen, "QG")) * (column(gen, "GEN_STATUS") > 0) * energised[at]
    output *= ~slack[at]
    load = (column(bus, "PD") + 1j * column(bus, "QD")) * energised
    generation = np.bincount(at, output.real.clip(min=0), len(names)) - load.real.clip(max=0)
    load.real = load.real.clip(min=0)
    np.subtract.at(load, at, output * (output.real < 0))
    flow = SourceFlow(
        "an AC power flow of the file's matrices", dict(zip(names, energised.tolist(), strict=True))
    )
    flow.load_kva = flow.drop_load_kva = dict(zip(names, (1000 * load).tolist(), strict=True))
    flow.generation_kw = dict(zip(names, (1000 * generation).tolist(), strict=True))

    impedance = (column(branch, "BR_R") + 1j * column(branch, "BR_X"))[closed]
    series = 1 / np.where(np.abs(impedance) > LEAST_IMPEDANCE, impedance, LEAST_IMPEDANCE)
    places = np.r_[first, second, first, second], np.r_[first, second, second, first]
    matrix = csc_array((np.r_[series, series, -series, -series], places), shape=(len(names),) * 2)
    free = np.flatnonzero(energised & ~slack)
    try:
        factors = splu(matrix[free][:, free].tocsc())
    except (RuntimeError, ValueError):
        flow.failures += ["The admittance matrix is singular, so voltages were not compared."] * bool(
            len(free)
        )
        return flow
    voltage = np.ones(len(free), dtype=complex)
    with np.errstate(all="ignore"):
        for _ in range(20):
            last, voltage = voltage, 1 - factors.solve((LIGHT_LOAD * load[free] / base_mva / voltage).conj())
    if np.allclose(voltage, last, rtol=0, atol=1e-7):
        drops = (1 - np.abs(voltage)) / LIGHT_LOAD
        flow.drop = {names[row]: drop for row, drop in zip(free, drops.tolist(), strict=True)}
    else:
        flow.failures.append(
            f"The file's power flow does not converge at {LIGHT_LOAD:.0%} of its load: are its loads in MW, "
            "and its impedances per unit?"
        )
    return flow
