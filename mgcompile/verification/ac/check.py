"""An island's AC check, and a plan's from those of its islands."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import split
from mgcompile.dispatch.objectives import most_margin
from mgcompile.dispatch.screening import screen
from mgcompile.errors import Stopped
from mgcompile.plan.results import Verification
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States
from mgcompile.states.order import in_name_order
from mgcompile.states.timeline import outage_chances
from mgcompile.verification.ac.controls import Controls
from mgcompile.verification.ac.findings import EXTREMES, Checked, Findings, extremes, limit, listed_states
from mgcompile.verification.ac.flow import FEW_ITERATIONS
from mgcompile.verification.ac.limits import AIM, TOLERANCE, OperatingPoint
from mgcompile.verification.ac.redispatch import redispatch
from mgcompile.verification.ac.sample import only, thinned, weighted_states, window_of
from mgcompile.verification.ac.step_lp import Allowance
from mgcompile.verification.distribution import with_one_timeline, without_unprotected
from mgcompile.verification.island import verify_plan

LP_CELLS = 20_000  # states times buses
MOST_WINDOWS, FEWEST_WINDOWS = 30, 8  # in the LP
PAPER_NOTE = "Loads shed P and Q alike here, as in the standard model."
NOTHING_LIT = "No forming unit is ever live, so there is no state to check in AC."
NOT_HELD = (
    "The AC check weighs only what AC adds. Some limits are not shown to hold even in the linear model, "
    "and it does not mend those."
)
NO_LIMITS = "No bus of the island of bus {bus} has a limit below 1, so the AC check let it shed any load."


def check_ac(
    case: Case, closed: Bools, verification: Verification | None = None, stop: Stop | None = None
) -> Findings:
    """The plan's AC check. It is verified first unless its `verification` is given."""
    stop = stop or Stop()
    verification = verification or verify_plan(case, closed, stop=stop)
    islands = []
    for part in split(with_one_timeline(case), closed):
        try:
            islands.append(check_island(part.case, verification, stop))
        except Stopped as reason:
            islands.append(_unchecked(part.case, None, [f"Not every island was checked: {reason}."]))
    return combine(islands)


def combine(islands: Iterable[Findings]) -> Findings:
    """A plan passes if each of its islands does, and some state was checked.

    The islands that nothing can light are left out.
    """
    islands = sorted((island for island in islands if island["units"]), key=lambda island: island["bus"])
    verdicts = [island["ok"] for island in islands]
    notes = list(dict.fromkeys(note for island in islands for note in island["notes"]))
    if all(verdicts) and not any(island["ranked"] for island in islands):
        verdicts, notes = [None], [*notes, NOTHING_LIT]
    return {
        "ok": False if False in verdicts else None if None in verdicts else True,
        **{
            key: pick((island[key] for island in islands if island[key] is not None), default=None)
            for key, pick in EXTREMES.items()
        },
        "islands": islands,
        "notes": notes,
    }


def check_island(island: Case, verification: Verification, stop: Stop | None = None) -> Findings:
    """`verification` is the island's, or that of a plan which holds it. Raises `Stopped`."""
    stop, island = stop or Stop(), in_name_order(island)
    if not (island.units.forming & (outage_chances(island)[len(island.lines) :] < 1)).any():
        return _unchecked(island, True, [])
    stop.check()
    checks = [verification.buses.get(name) for name in island.buses.names]
    loep, high = np.array([(check.loep, check.high) if check else (0, 0) for check in checks], dtype=float).T
    states, notes = weighted_states(island, verification.seed, stop), [PAPER_NOTE] * (island.model == "paper")
    batches, difficulty, dark_hours = _without_an_lp(island, states, stop)
    added, over = np.zeros(len(loep)), np.zeros(len(loep), dtype=bool)
    if difficulty.any():
        with open_backend("highs") as backend:
            hard, hours = _hardest(island, states, difficulty, _at_stake(island, states, stop))
            possible = _possible(island, hard, backend, stop)
            if not possible.all():
                notes.append(
                    f"In {(~possible).sum():,} states the island of bus {island.buses.names[0]} cannot take "
                    "its units' least output, so they have no dispatch to check."
                )
            if possible.any():
                controls, room = (
                    Controls(island, only(hard, possible), stop),
                    (island.buses.loep_max - high).clip(0),
                )
                baseline = _linear_shedding(controls, dark_hours, states.demand_hours, backend, stop)
                allowance = Allowance.of(controls, baseline, states.demand_hours, room)
                point = redispatch(controls, allowance, backend, stop)
                shed = controls.of("shed", point.settings)
                added, over = allowance.added(shed), allowance.over(shed) > 0
                added_kw = _window_means(controls.states, (shed - allowance.baseline) * controls.demand.real)
                batches.append(
                    Checked(
                        point,
                        np.ones(len(controls), dtype=bool),
                        hours[possible],
                        added_kw,
                        allowance.baseline,
                    )
                )
    if any(check.verdict != "holds" for check in checks if check):
        notes.append(NOT_HELD)
    return _findings(island, batches, loep, added, over, notes)


def _unchecked(island: Case, ok: bool | None, notes: list[str]) -> Findings:
    """An island of which no state was checked. One that nothing can light has no `units`."""
    return {
        "ok": ok,
        "bus": island.buses.names[0],
        "units": list(island.units.names) if island.units.forming.any() else [],
        **dict.fromkeys(EXTREMES),
        "ranked": 0,
        "added_loep": {},
        "broken": [],
        "states": [],
        "notes": notes,
    }


def _without_an_lp(island: Case, states: States, stop: Stop) -> tuple[list[Checked], Floats, Floats]:
    """The states that shared dispatches serve whole; how far the others miss; each bus's dark hours."""
    if island.units.has_store.any():
        sets = np.arange(states.out.shape[0])
        one_each = States(np.ones(len(sets)), np.ones(len(sets)), sets, 0 * sets, states.out, states.factors)
        chance = np.bincount(states.outage, states.hours) / states.hours.sum()
        return [], np.ones(len(states)), chance @ ~Controls(island, one_each, stop).lit * states.demand_hours
    controls = Controls(island, states, stop)
    dark_hours = states.hours @ (controls.factor * ~controls.lit)
    point = OperatingPoint.at(controls, controls.sharing(np.zeros(controls.lit.shape)), FEW_ITERATIONS)
    difficulty, nothing = np.where(point.worst > AIM, point.worst, 0), np.zeros(len(states))
    batches = [Checked(point, difficulty == 0, states.hours, nothing)]
    if (left := difficulty > 0).any():
        point = point.shared_again(left)
        difficulty[left] = np.where(point.worst > AIM, point.worst, 0)
        batches.append(Checked(point, difficulty[left] == 0, states.hours[left], nothing[left]))
    return batches, difficulty, dark_hours


def _at_stake(island: Case, states: States, stop: Stop) -> Bools:
    """By state: False if a shared dispatch serves the protected buses once the others are shed."""
    bare = without_unprotected(island)
    if bare is island or not bare.buses.p_kw.any():
        return np.ones(len(states), dtype=bool)
    return _without_an_lp(bare, states, stop)[1] > 0


def _hardest(island: Case, states: States, difficulty: Floats, at_stake: Bools) -> tuple[States, Floats]:
    """The windows for the LP, weighted to stand for all that need it; and the hours that they had before.

    Those `at_stake` are picked apart, so that the many in which only unprotected buses shed cannot hide them.
    """
    window = window_of(states)
    hours, miss = np.bincount(window, states.hours), np.bincount(window, difficulty)
    order = np.argsort(-miss.round(9), kind="stable")[: np.count_nonzero(miss)]
    cells = len(island.buses) * len(states) // len(hours)
    # By the root of their hours, so that rare windows are seen too. The hardest always is.
    size = np.sqrt(hours)
    size[0] = size.sum()
    factor = np.zeros(len(hours))
    room, first = (
        int(np.clip(LP_CELLS // cells, FEWEST_WINDOWS, MOST_WINDOWS)),
        np.isin(order, window[at_stake]),
    )
    factor[order[first]] = thinned(size[order[first]], room)
    factor[order[~first]] = thinned(size[order[~first]], max(room - int(first.sum()), FEWEST_WINDOWS))
    kept = factor[window] > 0
    return only(replace(states, hours=states.hours * factor[window]), kept), states.hours[kept]


def _possible(island: Case, states: States, backend: Backend, stop: Stop) -> Bools:
    """The others have no linear dispatch, and the verification has counted them as blackouts."""
    units, window = island.units, window_of(states)
    if not ((units.p_min_kw > 0) | (units.q_min_kvar > 0) | (units.q_max_kvar < 0)).any():
        return np.ones(len(states), dtype=bool)
    return ~np.isin(window, window[screen(island, states, backend, stop).impossible])


def _linear_shedding(
    controls: Controls, dark_hours: Floats, demand_hours: Floats, backend: Backend, stop: Stop
) -> Floats:
    """What the verification has already counted in these states: the dispatch with the most margin."""
    elsewhere = (dark_hours - controls.states.hours @ (controls.factor * ~controls.lit)).clip(min=0)
    base = np.divide(elsewhere, demand_hours, out=np.zeros(len(elsewhere)), where=demand_hours > 0)
    base *= controls.island.buses.p_kw > 0
    linear = most_margin(
        controls.island, controls.states, backend, stop, base_loep=base, demand_hours=demand_hours
    )
    return np.zeros(controls.lit.shape) if linear is None else linear.shed.toarray()


def _window_means(states: States, kw: Floats) -> Floats:
    """By state, of the total over the buses. A store lets shedding move between the steps of a window."""
    window = window_of(states)
    return (np.bincount(window, states.hours * kw.sum(axis=1)) / np.bincount(window, states.hours))[window]


def _findings(
    island: Case, batches: list[Checked], loep: Floats, added: Floats, over: Bools, notes: list[str]
) -> Findings:
    names, limits, total = island.buses.names, island.buses.loep_max, (loep + added).clip(0, 1)
    failing = np.flatnonzero(over & (loep + added > limits))
    failing = failing[np.argsort(-(total / limits)[failing].round(9), kind="stable")]
    broken = [limit("loep", names[bus], total[bus], limits[bus]) for bus in failing]
    states = listed_states(batches, bool(broken)) if batches else []
    for state in states:
        state["broken"] += broken[:1] * ("shedding" in state["reasons"])
    fails = bool(broken) or any(state["broken"] for state in states)
    if over.any() and not fails:
        notes.append(
            f"With what is shed in AC, the limit of bus {names[int(over.argmax())]} is in its interval."
        )
    # A state in which every bus is dark has no power flow, and shows nothing.
    ranked = sum(int((batch.final & batch.point.controls.lit.any(axis=1)).sum()) for batch in batches)
    if not ranked:
        notes.append(f"No state of the island of bus {names[0]} could be checked in AC.")
    elif (added > TOLERANCE).any() and not island.buses.protected.any():
        notes.append(NO_LIMITS.format(bus=names[0]))
    return {
        "ok": False if fails else None if over.any() or not ranked else True,
        "bus": names[0],
        "units": list(island.units.names),
        **extremes(batches),
        "ranked": ranked,
        "added_loep": {
            names[bus]: float(added[bus]) for bus in np.flatnonzero(np.abs(added) > 1e-9 * limits)
        },
        "broken": broken,
        "states": states,
        "notes": notes,
    }
