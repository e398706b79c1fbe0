"""An island's likeliest and most stressed states, each with its dispatch."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from mgcompile.arrays import Bools, Complexes, Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.objectives import least_cost
from mgcompile.dispatch.power_flow import linear_flow
from mgcompile.dispatch.screening import screen
from mgcompile.errors import SolverError
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.states.draws import distinct_sets
from mgcompile.states.model import States
from mgcompile.verification.distribution import Loads, likeliest

PER_REASON = 3
MOST_SETS, FEWEST_SETS = 500, 50
CELLS = 200_000  # outage sets times buses


@dataclass(frozen=True, eq=False)
class Chosen:
    reasons: list[str]
    probability: float
    out: Bools  # by element
    demand_kva: Complexes
    served_kva: Complexes
    output_kva: Complexes


@dataclass(frozen=True)
class Selection:
    chosen: list[Chosen]
    ranked: int
    impossible: int  # states with no dispatch at all


def select_states(island: Case, backend: Backend, stop: Stop) -> Selection:
    eager, states = _serving_all_it_can(island), _candidates(island)
    possible = ~screen(eager, states, backend, stop).impossible
    states = _only(states, possible)
    if not len(states):
        return Selection([], 0, len(possible))
    dispatch = least_cost(eager, replace(states, hours=np.ones(len(states))), backend, stop)
    if dispatch is None:
        raise SolverError(f"{backend.name} found no dispatch for states that each have one")
    out, shed = states.out[states.outage].toarray(), dispatch.shed.toarray()
    demand = states.factors[states.profile] * (island.buses.p_kw + 1j * island.buses.q_kvar)
    served, output = demand * (1 - shed), dispatch.p_kw + 1j * dispatch.q_kvar
    injection = -served
    np.add.at(injection.T, island.units.bus, output.T)
    flow, voltage = linear_flow(island, out[:, : len(island.lines)], injection)
    capacity = ~out[:, len(island.lines) :] @ island.units.p_max_kw
    all_served = (demand - served).real.sum(axis=1) < 1e-6
    measures = {
        "likeliest": states.hours,
        "voltage": np.ptp(voltage, axis=1),
        "loading": (np.abs(flow) / island.lines.rating_kva).max(axis=1, initial=0),
        "generation": all_served * output.real.sum(axis=1) / np.maximum(capacity, 1e-9),
    }
    reasons: dict[int, list[str]] = {}
    for reason, measure in measures.items():
        for state in np.lexsort((-states.hours, -np.round(measure, 9)))[:PER_REASON].tolist():
            if measure[state] > 0:
                reasons.setdefault(state, []).append(reason)
    chosen = [
        Chosen(why, states.hours[s], out[s], demand[s], served[s], output[s]) for s, why in reasons.items()
    ]
    return Selection(chosen, len(states), int((~possible).sum()))


def _serving_all_it_can(island: Case) -> Case:
    """Each state then stands alone, and sheds P and Q alike, as a real load does."""
    buses = island.buses
    # A dispatch records shedding only where it costs kW, so a capacitor is given a trace of load.
    p_kw = np.where(buses.p_kw > 0, buses.p_kw, 1e-5 * np.abs(buses.q_kvar))
    voll = np.maximum(buses.voll, 1 + 10 * np.abs(island.units.prices).max()) * (p_kw > 0)
    free = replace(buses, p_kw=p_kw, voll=voll, loep_max=np.ones(len(buses)))
    return replace(island, model="standard", buses=free)


def _candidates(island: Case) -> States:
    """Likely outage sets at the commonest, highest and lowest loads. Their hours are probabilities."""
    loads = Loads.of(island)
    levels = np.unique([loads.share.argmax(), 0, len(loads.share) - 1])
    most = int(np.clip(CELLS // len(island.buses), FEWEST_SETS, MOST_SETS))
    out, probability = _outage_sets(island, most)
    profile, outage = np.indices((len(levels), len(probability))).reshape(2, -1)
    share, factors = np.outer(loads.share[levels], probability).ravel(), loads.at(levels)
    if island.table is not None and island.scenarios.method == "table":
        table = island.table
        rows = np.argsort(-table.hours, kind="stable")[:most]
        outage = np.r_[outage, len(probability) + np.arange(len(rows))]
        profile = np.r_[profile, len(levels) + np.arange(len(rows))]
        out, factors = (
            vstack([out, csr_array(table.out[rows])], format="csr"),
            np.r_[factors, table.factors[rows]],
        )
        share = np.r_[share, table.hours[rows] / table.hours.sum()]
    out, same_set = distinct_sets(out)
    factors, same_loads = np.unique(factors, axis=0, return_inverse=True)
    states = States(share, np.ones(len(share)), same_set[outage], same_loads.ravel()[profile], out, factors)
    first = np.unique(states.outage * len(factors) + states.profile, return_index=True)[1]
    return _only(states, np.isin(np.arange(len(states)), first))


def _outage_sets(island: Case, most: int) -> tuple[csr_array, Floats]:
    """No outage, then the likeliest of the single outages and of the sets above `min_probability`."""
    chance = island.unavailability.clip(max=1 - 1e-12)
    failing = np.flatnonzero(chance)
    entries = np.ones(len(failing), dtype=bool), (1 + np.arange(len(failing)), failing)
    singles = csr_array(entries, shape=(1 + len(failing), len(chance)))
    out, _ = distinct_sets(vstack([singles, likeliest(chance, 20 * most, 1e-9).sets], format="csr"))
    odds = np.log(np.maximum(chance, 1e-300)) - np.log1p(-chance)
    probability, size = np.exp(out @ odds + np.log1p(-chance).sum()), np.diff(out.indptr)
    order = np.lexsort((-probability, size > 0))
    kept = order[((size <= 1) | (probability >= island.scenarios.min_probability))[order]][:most]
    return out[kept], probability[kept]


def _only(states: States, kept: Bools) -> States:
    columns = {name: getattr(states, name)[kept] for name in ("hours", "discount", "outage", "profile")}
    return replace(states, **columns)
