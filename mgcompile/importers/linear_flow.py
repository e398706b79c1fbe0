"""The model's linear power flow on a case's normal configuration, with every grid bus at one voltage."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

from mgcompile.arrays import Bools, Complexes, Floats, Ints
from mgcompile.case.model import Case, Status
from mgcompile.plan.topology import island_labels

LEAST_DROP_PER_KW = 1e-12  # stands in for a zero impedance


class LinearFlow(NamedTuple):
    energised: Bools
    drop: Floats  # per unit, by bus
    line_kva: Complexes
    supply_kva: Complexes  # by bus


def linear_flow(case: Case, grid_buses: Ints, load_kva: Complexes, taps: Floats | float = 0.0) -> LinearFlow:
    """`load_kva` by bus and `taps` by line may have a column for each of several flows."""
    lines, size = case.lines, len(case.buses)
    closed = lines.status == Status.CLOSED
    label = island_labels(case, closed)
    energised = np.isin(label, label[grid_buses])
    load = (load_kva.T * energised).T

    drop = (lines.r_ohm + 1j * lines.x_ohm) * case.drop_per_kw_ohm
    admittance = diags_array(closed / np.where(np.abs(drop) > LEAST_DROP_PER_KW, drop, LEAST_DROP_PER_KW))
    ends = np.tile(np.arange(len(lines)), 2), np.r_[lines.from_bus, lines.to_bus]
    incidence = csr_array((np.repeat([1.0, -1.0], len(lines)), ends), shape=(len(lines), size))
    matrix = (incidence.T @ admittance @ incidence).tocsr()
    free = np.setdiff1d(np.flatnonzero(energised), grid_buses)
    voltage = np.zeros(load.shape, dtype=complex)  # magnitude, and angle as the imaginary part
    if len(free):
        drawn = (load.conj() + incidence.T @ (admittance @ (incidence @ voltage + taps)))[free]
        voltage[free] = np.nan_to_num(spsolve(matrix[free][:, free].tocsc(), -drawn)).reshape(drawn.shape)
    flow = (admittance @ (incidence @ voltage + taps)).conj()
    return LinearFlow(energised, -voltage.real, flow, incidence.T @ flow + load)
