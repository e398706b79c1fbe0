"""The AC power flow of one connected piece of network, beside the linear model's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgcompile.arrays import Complexes, Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.power_flow import linear_flow
from mgcompile.errors import BackendUnavailable

SWITCH_DROP = 1e-7  # per unit at its rating: what stands in for a zero impedance
STIFF_SOURCE_VA = 1e30
MOST_ROUNDS = 15


@dataclass(frozen=True, eq=False)
class AcFlow:
    """Voltages are per unit, and loadings are kVA over rating."""

    voltage: Floats
    loading: Floats
    linear_voltage: Floats
    linear_loading: Floats
    loss_kw: float
    reference: int  # the unit that holds the voltage
    shortfall_kva: complex  # the losses that no unit has room for


def engine() -> Any:
    try:
        import power_grid_model.errors
    except ImportError as error:
        raise BackendUnavailable(
            'the AC check needs power-grid-model: run `pip install ".[ac]"` in a checkout'
        ) from error
    return power_grid_model


def ac_flow(piece: Case, load_kva: Complexes, output_kva: Complexes) -> AcFlow | None:
    """Every line and unit of `piece` is live. None if no solution is found.

    The reference unit covers the losses, and passes to the others what it has no room for. It holds 1 per
    unit, or the highest voltage that the range allows if the far buses need that.
    """
    piece, units = _without_zero_impedances(piece), piece.units
    reference = int(np.lexsort((-units.p_max_kw, units.is_der))[0])
    injection = -load_kva.astype(complex)
    np.add.at(injection, units.bus, output_kva)
    flow, voltage = linear_flow(piece, np.zeros((1, len(piece.lines)), dtype=bool), injection[None])
    # A loop whose reactances cancel may have no linear solution.
    rise = np.nan_to_num(voltage[0] - voltage[0, units.bus[reference]])
    solver = _Solver(piece, reference)
    found = None
    for highest in 1.0, piece.v_max:
        found = _settle(solver, load_kva, output_kva, highest, float(rise.max())) or found
        if found and found[0].voltage.min() >= piece.v_min:
            break
    if found is None:
        return None
    solution, shortfall = found
    return AcFlow(
        voltage=solution.voltage,
        loading=solution.line_kva / piece.lines.rating_kva,
        linear_voltage=solution.voltage[units.bus[reference]] + rise,
        linear_loading=np.abs(flow[0]) / piece.lines.rating_kva,
        loss_kw=solution.loss_kw,
        reference=reference,
        shortfall_kva=shortfall,
    )


def _without_zero_impedances(piece: Case) -> Case:
    """Switches in a loop then share its flow by their ratings."""
    lines = piece.lines
    rating = np.maximum(lines.rating_kva, 1.0).clip(max=1e5)
    least = SWITCH_DROP / (piece.drop_per_kw_ohm * rating)
    r_ohm = np.where(np.hypot(lines.r_ohm, lines.x_ohm) < least, least, lines.r_ohm)
    return replace(piece, lines=replace(lines, r_ohm=r_ohm))


@dataclass(frozen=True, eq=False)
class _Solution:
    voltage: Floats
    line_kva: Floats  # at the end that carries more
    loss_kw: float
    reference_kva: complex


def _settle(
    solver: _Solver, load_kva: Complexes, planned: Complexes, highest: float, rise: float
) -> tuple[_Solution, complex] | None:
    """Solve again until the sharing of the losses and the reference voltage stand still."""
    piece, reference = solver.piece, solver.reference
    units, output = piece.units, planned
    for _ in range(MOST_ROUNDS):
        set_point = max(min(highest, piece.v_max - rise), min(piece.v_min, highest))
        solution = solver.solve(load_kva, output, set_point)
        if solution is None:
            return None
        losses = solution.reference_kva + output.sum() - output[reference] - planned.sum()
        p, p_short = _share(losses.real, planned.real, units.p_min_kw, units.p_max_kw, reference)
        q, q_short = _share(losses.imag, planned.imag, units.q_min_kvar, units.q_max_kvar, reference)
        moved = np.delete(np.abs(p + 1j * q - output), reference).max(initial=0)
        output, previous, rise = p + 1j * q, rise, float(solution.voltage.max() - set_point)
        if moved <= 1e-7 * (1 + np.abs(planned).sum()) and abs(rise - previous) <= 1e-8:
            break
    assert solution is not None
    return solution, complex(p_short, q_short)


def _share(extra: float, planned: Floats, low: Floats, high: Floats, reference: int) -> tuple[Floats, float]:
    """Outputs that also give `extra`, from the reference first; and what is left over."""
    room = np.maximum(high - planned if extra >= 0 else planned - low, 0)
    own, others = min(abs(extra), room[reference]), room.sum() - room[reference]
    passed = min(abs(extra) - own, others)
    taken = room * (passed / others if others > 0 else 0.0)
    taken[reference] = own
    return planned + np.sign(extra) * taken, float(np.sign(extra) * (abs(extra) - own - passed))


class _Solver:
    """Newton-Raphson, with constant-power loads and a stiff source in place of the reference unit."""

    def __init__(self, piece: Case, reference: int) -> None:
        self.piece, self.reference = piece, reference
        buses, lines = np.arange(len(piece.buses)), piece.lines
        self._count = 0
        ends = {"from_node": lines.from_bus, "to_node": lines.to_bus, "from_status": 1, "to_status": 1}
        self._tables = {
            "node": self._table("node", len(buses), u_rated=1000 * piece.base_kv),
            "line": self._table("line", len(lines), **ends, r1=lines.r_ohm, x1=lines.x_ohm, c1=0, tan1=0),
            "sym_load": self._table("sym_load", len(buses), node=buses, status=1, type=0),
            "source": self._table("source", 1, node=piece.units.bus[reference], status=1, sk=STIFF_SOURCE_VA),
        }

    def solve(self, load_kva: Complexes, output_kva: Complexes, set_point: float) -> _Solution | None:
        library, tables, drawn = engine(), self._tables, load_kva.astype(complex)
        others = np.arange(len(output_kva)) != self.reference
        np.subtract.at(drawn, self.piece.units.bus[others], output_kva[others])
        tables["sym_load"]["p_specified"] = 1000 * drawn.real
        tables["sym_load"]["q_specified"] = 1000 * drawn.imag
        tables["source"]["u_ref"] = set_point
        try:
            model = library.PowerGridModel({name: table for name, table in tables.items() if len(table)})
            result = model.calculate_power_flow(error_tolerance=1e-8, max_iterations=40)
        except (library.errors.IterationDiverge, library.errors.SparseMatrixError):
            return None
        lines = result.get("line", library.initialize_array("sym_output", "line", 0))
        lost = (
            complex((lines["p_from"] + lines["p_to"]).sum(), (lines["q_from"] + lines["q_to"]).sum()) / 1000
        )
        kva = np.maximum(lines["s_from"], lines["s_to"]) / 1000
        # A source this stiff cannot report its own power: that is a huge admittance times a rounding error.
        solution = _Solution(result["node"]["u_pu"], kva, lost.real, complex(drawn.sum() + lost))
        return solution if np.isfinite(np.r_[solution.voltage, kva, lost]).all() else None

    def _table(self, component: str, size: int, **columns: Any) -> Any:
        table = engine().initialize_array("input", component, size)
        table["id"] = self._count + np.arange(size)
        self._count += size
        for name, values in columns.items():
            table[name] = values
        return table
