"""`verify --ac`: how far the linear model is from an AC power flow, and which limits that breaks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import extract, split
from mgcompile.errors import Stopped
from mgcompile.plan.topology import island_labels
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.registry import open_backend
from mgcompile.verification.ac_flow import AcFlow, ac_flow, engine
from mgcompile.verification.ac_states import Chosen, select_states

# A limit counts as broken when it is passed by more than this, in per unit or as a share of itself.
TOLERANCE = 1e-4
EXTREMES = {"v_min": min, "v_max": max, "loading": max, "voltage_error": max, "loading_error": max}

Findings = dict[str, Any]


def check_ac(case: Case, closed: Bools, stop: Stop | None = None) -> Findings:
    """`ok` is None if the work was stopped before it found a limit broken."""
    engine()
    stop = stop or Stop()
    islands: list[Findings] = []
    notes = ["Loads shed P and Q alike here, as in the standard model."] * (case.model == "paper")
    complete = True
    try:
        with open_backend("highs") as backend:
            for island in (part.case for part in split(case, closed) if len(part.units)):
                stop.check()
                selection = select_states(island, backend, stop)
                states = [_check_state(island, state, stop) for state in selection.chosen]
                found = {"bus": island.buses.names[0], "units": list(island.units.names), **_worst(states)}
                islands.append(found | {"ranked": selection.ranked, "states": states})
                if selection.impossible:
                    notes.append(
                        f"In {selection.impossible:,} states the island of bus {found['bus']} cannot take "
                        "its units' least output, so they have no dispatch to check."
                    )
    except Stopped as reason:
        complete = False
        notes.append(f"Not every island was checked: {reason}.")
    broken = any(state["broken"] for island in islands for state in island["states"])
    return {
        "ok": False if broken else complete or None,
        **_worst(islands),
        "islands": islands,
        "notes": notes,
    }


def _worst(parts: list[Findings]) -> Findings:
    return {
        key: pick((part[key] for part in parts if part[key] is not None), default=None)
        for key, pick in EXTREMES.items()
    }


def _check_state(island: Case, state: Chosen, stop: Stop) -> Findings:
    lines = len(island.lines)
    live_lines, live_units = ~state.out[:lines], ~state.out[lines:]
    label = island_labels(island, live_lines)
    pieces: list[Findings] = []
    broken: list[Findings] = []
    for lit in np.unique(label[island.units.bus[live_units]]):
        stop.check()
        part = extract(island, label == lit, live_lines)
        piece = _with_units(part.case, live_units[part.units])
        output = state.output_kva[part.units[live_units[part.units]]]
        flow = ac_flow(piece, state.served_kva[part.buses], output)
        if flow is None:
            broken.append(_limit("convergence", piece.buses.names[0], None, None))
            continue
        sheds = (state.demand_kva - state.served_kva)[part.buses].real.sum() > 1e-6
        broken += _broken_limits(piece, flow, sheds)
        pieces.append(_figures(flow))
    elements = (*island.lines.names, *island.units.names)
    return {
        "reasons": state.reasons,
        "out": [elements[element] for element in np.flatnonzero(state.out)],
        "probability": float(state.probability),
        "demand_kw": float(state.demand_kva.real.sum()),
        "served_kw": float(state.served_kva.real.sum()),
        **{key: float(sum(piece[key] for piece in pieces)) for key in ("loss_kw", "uncovered_kw")},
        **_worst(pieces),
        "broken": broken,
    }


def _with_units(piece: Case, live: Bools) -> Case:
    units = piece.units
    names = tuple(name for name, kept in zip(units.names, live, strict=True) if kept)
    columns = {key: values[live] for key, values in vars(units).items() if key != "names"}
    return replace(piece, units=replace(units, names=names, **columns))


def _figures(flow: AcFlow) -> Findings:
    return {
        "v_min": float(flow.voltage.min()),
        "v_max": float(flow.voltage.max()),
        "loading": float(flow.loading.max(initial=0)),
        "voltage_error": float(np.abs(flow.voltage - flow.linear_voltage).max()),
        "loading_error": float(np.abs(flow.loading - flow.linear_loading).max(initial=0)),
        "loss_kw": flow.loss_kw,
        "uncovered_kw": max(flow.shortfall_kva.real, 0.0),
    }


def _broken_limits(piece: Case, flow: AcFlow, sheds: bool) -> Iterator[Findings]:
    """The worst bus at each end of the voltage range, every overloaded line, and the units' limits."""
    low, high = flow.voltage.argmin(), flow.voltage.argmax()
    if flow.voltage[low] < piece.v_min - TOLERANCE:
        yield _limit("voltage", piece.buses.names[low], flow.voltage[low], piece.v_min)
    if flow.voltage[high] > piece.v_max + TOLERANCE:
        yield _limit("voltage", piece.buses.names[high], flow.voltage[high], piece.v_max)
    for line in np.flatnonzero(flow.loading > 1 + TOLERANCE):
        rating = piece.lines.rating_kva[line]
        yield _limit("rating", piece.lines.names[line], flow.loading[line] * rating, rating)
    if sheds:
        return  # its units are at their limits by design, and it would shed the losses too
    units, short = piece.units, flow.shortfall_kva
    q_limit = (units.q_max_kvar if short.imag > 0 else units.q_min_kvar).sum()
    for kind, over, limit in ("kw", max(short.real, 0), units.p_max_kw.sum()), ("kvar", short.imag, q_limit):
        if abs(over) > TOLERANCE * max(units.p_max_kw.sum(), 1):
            yield _limit(kind, units.names[flow.reference], limit + over, limit)


def _limit(kind: str, element: str, value: float | None, limit: float | None) -> Findings:
    figures = {"value": value, "limit": limit}
    return {"kind": kind, "element": element} | {
        k: None if v is None else float(v) for k, v in figures.items()
    }
