"""Operating points as JSON: the figures and broken limits of the states that matter most."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import HOURS_PER_YEAR
from mgcompile.verification.ac.limits import TOLERANCE, OperatingPoint

PER_REASON, MOST_BROKEN = 3, 20
EXTREMES = {"v_min": min, "v_max": max, "loading": max, "voltage_error": max, "loading_error": max}

Findings = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Checked:
    """The states of `point` that are `final`, with the kW that each sheds beyond the linear model."""

    point: OperatingPoint
    final: Bools
    hours: Floats  # that each state stands for before any thinning
    added_kw: Floats
    linear_shed: Floats | None = None  # where the dispatch was corrected

    @cached_property
    def collapses(self) -> Bools:
        """By state: the load that the linear model serves has no power flow, so the state had to shed."""
        controls = self.point.controls
        if self.linear_shed is None:
            return np.zeros(len(self.final), dtype=bool)
        return ~OperatingPoint.at(controls, controls.sharing(self.linear_shed)).flow.converged & (
            self.added_kw > 0
        )

    @cached_property
    def figures(self) -> dict[str, Floats]:
        """By state, and NaN where nothing was solved."""
        controls, flow, units = self.point.controls, self.point.flow, len(self.point.controls.island.units)
        solved, errors = flow.converged & controls.lit.any(axis=1), flow.linear_errors
        extremes = {
            "v_min": np.where(controls.lit, flow.magnitude, np.inf).min(axis=1),
            "v_max": flow.magnitude.max(axis=1),
            "loading": flow.loading.max(axis=1, initial=0),
            "voltage_error": errors[0].max(axis=1),
            "loading_error": errors[1].max(axis=1, initial=0),
        }
        return {
            "probability": self.hours / HOURS_PER_YEAR,
            "demand_kw": controls.factor @ controls.island.buses.p_kw,
            "served_kw": controls.served(self.point.settings).real.sum(axis=1),
            "added_shed_kw": self.added_kw,
            "loss_kw": solved * flow.line_losses.real.sum(axis=1),
            "uncovered_kw": solved * self.point.uncovered[:, :units].clip(min=0).sum(axis=1).round(9),
        } | {key: np.where(solved, values, np.nan) for key, values in extremes.items()}

    @property
    def measures(self) -> dict[str, Floats]:
        """For each reason to list a state, how strong it is."""
        controls, figures = self.point.controls, self.figures
        capacity = controls.of("p", controls.upper).sum(axis=1)
        all_served = figures["demand_kw"] - figures["served_kw"] < 1e-6
        measures = {
            "likeliest": self.hours,
            "voltage": figures["v_max"] - figures["v_min"],
            "loading": figures["loading"],
            "generation": all_served * figures["served_kw"] / np.maximum(capacity, 1e-9),
            "shedding": self.hours * self.added_kw * (self.added_kw > 1e-6),
            "broken": self.hours * (self.point.worst > TOLERANCE),
        }
        return {reason: np.nan_to_num(measure) * self.final for reason, measure in measures.items()}


def extremes(batches: Sequence[Checked]) -> Findings:
    found = {}
    for key, pick in EXTREMES.items():
        values = np.concatenate([np.zeros(0), *(batch.figures[key][batch.final] for batch in batches)])
        found[key] = pick(values[~np.isnan(values)].tolist(), default=None)
    return found


def listed_states(batches: Sequence[Checked], sheds_too_much: bool) -> list[Findings]:
    """A collapse that shedding cures counts as broken only if that shedding breaks a limit."""
    places = [(batch, state) for batch in batches for state in range(len(batch.final))]
    hours, measures = np.concatenate([batch.hours for batch in batches]), [b.measures for b in batches]
    reasons: dict[int, list[str]] = {}
    for reason in measures[0]:
        measure = np.concatenate([each[reason] for each in measures])
        order = np.lexsort((-hours, -np.round(measure / (measure.max() or 1.0), 9)))
        for place in order[: MOST_BROKEN if reason == "broken" else PER_REASON].tolist():
            if measure[place] > 0:
                reasons.setdefault(place, []).append(reason)
    return [{"reasons": why, **_state(*places[place], sheds_too_much)} for place, why in reasons.items()]


def _state(batch: Checked, state: int, sheds_too_much: bool) -> Findings:
    controls = batch.point.controls
    elements = (*controls.island.lines.names, *controls.island.units.names)
    figures = {key: float(values[state]) for key, values in batch.figures.items()}
    broken = list(broken_limits(batch.point, state))
    if sheds_too_much and not broken and batch.collapses[state]:
        broken.append(_no_solution(batch.point, state))
    return {
        "out": [elements[element] for element in np.flatnonzero(controls.out[state])],
        **{key: None if np.isnan(value) else value for key, value in figures.items()},
        "broken": broken,
    }


def broken_limits(point: OperatingPoint, state: int) -> Iterator[Findings]:
    """The worst bus at each end of the voltage range, every overloaded line, and the units' limits."""
    controls, flow, island = point.controls, point.flow, point.controls.island
    if not flow.converged[state]:
        yield _no_solution(point, state)
        return
    voltage, units = np.where(controls.lit[state], flow.magnitude[state], np.nan), len(island.units)
    for bound, outside in (island.v_min, island.v_min - voltage), (island.v_max, voltage - island.v_max):
        if (outside > TOLERANCE).any():
            bus = int(np.nanargmax(outside))
            yield limit("voltage", island.buses.names[bus], voltage[bus], bound)
    for line in np.flatnonzero(flow.loading[state] > 1 + TOLERANCE):
        rating = island.lines.rating_kva[line]
        yield limit("rating", island.lines.names[line], flow.loading[state, line] * rating, rating)
    output, part = controls.output(point.settings)[state], controls.unit_part[state]
    for value in np.flatnonzero(point.excess[state, : 2 * units] > TOLERANCE).tolist():
        reactive, unit = divmod(value, units)
        given = (output.imag if reactive else output.real)[part == part[unit]].sum()
        needed = given + point.uncovered[state, value]
        yield limit("kvar" if reactive else "kw", island.units.names[unit], needed, given)


def _no_solution(point: OperatingPoint, state: int) -> Findings:
    controls = point.controls
    return limit("convergence", controls.island.buses.names[int(controls.lit[state].argmax())], None, None)


def limit(kind: str, element: str, value: float | None, bound: float | None) -> Findings:
    figures = {"value": value, "limit": bound}
    return {"kind": kind, "element": element} | {
        key: None if figure is None else float(figure) for key, figure in figures.items()
    }
