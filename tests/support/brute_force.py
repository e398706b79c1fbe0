"""A reference solver for tiny cases: every plan, and one plain LP for each island.

It shares no logic with the package, which lends it only the `Case` and `States` it is given.
A plan is `u`: a flag for each line, then one for each candidate unit.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

NORMALLY_CLOSED = 0
# Twins of further constraint families: each takes (program, case, the island's `StateParts` in order).
EXTRA_FAMILIES = ()


@dataclass
class StateParts:
    """One state of an island's LP. Rows are lists of (variable, coefficient), to which a twin may add."""

    hours: float
    weight: float
    balance_p: dict  # by bus
    balance_q: dict
    voltage_law: dict = field(default_factory=dict)  # by live line
    output: dict = field(default_factory=dict)  # by live unit: its segments' variables
    charge: dict = field(default_factory=dict)  # by live battery


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan that keeps the rules of both levels."""

    closed: np.ndarray
    microgrids: int
    investment: float
    operating_cost: float


@dataclass(frozen=True)
class Best:
    """The optimum of each objective. `closed` is one plan with that count and investment."""

    status: str
    microgrids: int | None = None
    investment: float | None = None
    spectral_objective: float | None = None
    closed: np.ndarray | None = None


def best_plans(case, states):
    cost = _plan_costs(case, states)
    plans = legal_plans(case)

    def best(objective):
        return next((plan for plan in sorted(plans, key=objective) if cost(plan) is not None), None)

    closed = best(lambda plan: (-microgrids(case, plan), investment(case, plan)))
    if closed is None:
        return Best("infeasible")
    least = spectral_objective(case, best(lambda plan: spectral_objective(case, plan)))
    return Best("optimal", microgrids(case, closed), investment(case, closed), least, closed)


def dispatch_cost(case, states, closed):
    """The lower level's optimum, or None if it is infeasible. The upper level's rules are not checked."""
    return _plan_costs(case, states)(np.asarray(closed, dtype=bool))


def feasible_plans(case, states, among=None):
    """The legal plans, or those `among` them, that keep the lower level too, as (closed, operating cost)."""
    cost, plans = _plan_costs(case, states), legal_plans(case) if among is None else among
    return [(plan, cost(plan)) for plan in plans if cost(plan) is not None]


def outcomes(case, states):
    """Every feasible plan, with what each objective needs."""
    return [
        Outcome(plan, microgrids(case, plan), investment(case, plan), cost)
        for plan, cost in feasible_plans(case, states)
    ]


def legal_plans(case):
    """Every plan that keeps the upper level's rules."""
    lines = case.lines
    choices = [
        (False, True) if switchable else (status == NORMALLY_CLOSED,)
        for switchable, status in zip(lines.switchable, lines.status, strict=True)
    ]
    choices += [(False, True)] * int(case.units.is_candidate.sum())
    plans = (np.array(choice, dtype=bool) for choice in product(*choices))
    return [plan for plan in plans if _is_legal(case, plan)]


def islands(case, closed):
    """The islands, as frozen sets of bus numbers."""
    closed = closed[: len(case.lines)]
    home = [frozenset([bus]) for bus in range(len(case.buses))]
    for i, j in zip(case.lines.from_bus[closed], case.lines.to_bus[closed], strict=True):
        merged = home[i] | home[j]
        for bus in merged:
            home[bus] = merged
    return set(home)


def present(case, plan):
    """By unit: whether it exists or is built."""
    built = iter(plan[len(case.lines) :])
    return np.array([next(built) if candidate else True for candidate in case.units.is_candidate], dtype=bool)


def microgrids(case, closed):
    return len(_microgrids(case, closed))


def investment(case, plan):
    lines, closed = case.lines, plan[: len(case.lines)]
    opened = (lines.status == NORMALLY_CLOSED) & ~closed
    breakers = sum(case.costs.pcc if math.isnan(own) else own for own in lines.pcc_cost[opened])
    built = lines.cost[closed].sum() + case.units.cost[present(case, plan)].sum()
    return float(built + breakers + case.costs.microgrid * microgrids(case, plan))


def spectral_objective(case, closed):
    size, closed = len(case.buses), closed[: len(case.lines)]
    laplacian = np.zeros((size, size))
    for i, j in zip(case.lines.from_bus[closed], case.lines.to_bus[closed], strict=True):
        laplacian[[i, j, i, j], [i, j, j, i]] += [1, 1, -1, -1]
    smallest = np.linalg.eigvalsh(laplacian)[: (case.units.is_der & case.units.forming).sum()]
    return float(sum((size - rank) * value for rank, value in enumerate(smallest) if value > 1e-9))


def _microgrids(case, plan):
    units = case.units
    der_buses = set(units.bus[units.is_der & units.forming & present(case, plan)].tolist())
    return [island for island in islands(case, plan) if island & der_buses]


def _is_legal(case, plan):
    lines, closed, there = case.lines, plan[: len(case.lines)], present(case, plan)
    if lines.cost[closed].sum() > case.budget + 1e-6:
        return False
    forming, found = set(case.units.bus[there & case.units.forming].tolist()), islands(case, closed)
    opened = np.flatnonzero((lines.status == NORMALLY_CLOSED) & ~closed) if case.model == "standard" else []
    return all(
        island & forming
        and not any(lines.from_bus[line] in island and lines.to_bus[line] in island for line in opened)
        for island in found
    ) and _keeps_planning_rules(case, plan, found)


def _keeps_planning_rules(case, plan, found):
    rules, group = case.rules, case.buses.group
    sites = [site for site in case.units.site[present(case, plan)] if site]
    home = {bus: island for island in found for bus in island}
    for i, j in combinations(np.flatnonzero(group != ""), 2):
        together = home[i] is home[j]
        if (group[i] == group[j] and not together) or (
            group[i] != group[j] and together and rules.groups_apart
        ):
            return False
    return (
        len(sites) == len(set(sites))
        and (not rules.radial or plan[: len(case.lines)].sum() == len(case.buses) - len(found))
        and all(case.buses.p_kw[list(own)].sum() >= rules.min_microgrid_kw for own in _microgrids(case, plan))
        and investment(case, plan) <= case.budget + 1e-6
    )


def _plan_costs(case, states):
    """A function from a plan to its operating cost, which solves no island twice."""
    island_cost = cache(lambda *island: _island_cost(case, states, *island))

    def cost(plan):
        total, closed, there = 0.0, plan[: len(case.lines)], np.flatnonzero(present(case, plan))
        for island in sorted(islands(case, closed), key=len):
            inside = tuple(line for line in np.flatnonzero(closed) if case.lines.from_bus[line] in island)
            part = island_cost(
                island, inside, tuple(unit for unit in there if case.units.bus[unit] in island)
            )
            if part is None:
                return None
            total += part
        return total

    return cost


def _island_cost(case, states, buses, lines, units):
    program = _Program()
    outages = states.out.toarray()
    shed_hours = {bus: [] for bus in buses}
    every_state = []
    for state, hours in enumerate(states.hours):
        out, factors = outages[states.outage[state]], states.factors[states.profile[state]]
        weight = hours * states.discount[state]
        # What flows into each bus, as (variable, coefficient) pairs.
        p_in, q_in = {bus: [] for bus in buses}, {bus: [] for bus in buses}
        every_state.append(parts := StateParts(hours, weight, p_in, q_in))
        live_lines = [line for line in lines if not out[line]]
        running = _running(case, [unit for unit in units if not out[len(case.lines) + unit]], live_lines)
        available = (
            np.ones(len(case.units)) if states.available is None else states.available[states.profile[state]]
        )
        _add_units(program, case, running, available, parts)
        _add_lines(program, case, live_lines, parts)
        for bus in buses:
            p, q = case.buses.p_kw[bus] * factors[bus], case.buses.q_kvar[bus] * factors[bus]
            shed = program.variable(0, 1, weight * case.buses.voll[bus] * p)
            q_shed = program.variable(0, 1) if case.model == "paper" else shed
            p_in[bus].append((shed, p))
            q_in[bus].append((q_shed, q))
            if case.buses.capacitor_kvar[bus]:
                q_in[bus].append((program.variable(0, case.buses.capacitor_kvar[bus]), 1))
            program.equal(p_in[bus], p)
            program.equal(q_in[bus], q)
            shed_hours[bus].append((shed, hours * factors[bus]))
    for bus, allowed in enumerate(case.buses.loep_max * states.demand_hours):
        if bus in buses and case.buses.p_kw[bus] > 0:
            program.at_most(shed_hours[bus], allowed)
    for unit in units:
        if case.units.energy_kwh[unit]:
            _add_store(program, case, states, unit, every_state)
    for twin in EXTRA_FAMILIES:
        twin(program, case, every_state)
    return program.minimum()


def _running(case, live_units, live_lines):
    """The live units that form, or that live lines join to one that does."""
    units = case.units
    if units.forming.all():
        return live_units
    forming = {units.bus[unit] for unit in live_units if units.forming[unit]}
    lit = [part for part in islands(case, np.isin(np.arange(len(case.lines)), live_lines)) if part & forming]
    return [unit for unit in live_units if any(units.bus[unit] in part for part in lit)]


def _add_store(program, case, states, unit, every_state):
    units, windows = case.units, {}
    for state in range(len(states)):
        windows.setdefault(state if states.window is None else states.window[state], []).append(state)
    for steps in windows.values():
        full = units.energy_kwh[unit]
        cyclic = units.charge_kw[unit] > 0 and case.islanding is None
        start = level = program.variable(*((0, full) if cyclic else [units.reserve[unit] * full] * 2))
        for state in steps:
            parts, hours = every_state[state], 1 if states.step_hours is None else states.step_hours[state]
            before, level = level, program.variable(0, full)
            change = [(segment, -hours) for segment in parts.output.get(unit, ())]
            if unit in parts.charge:
                change.append((parts.charge[unit], hours * units.efficiency[unit]))
            program.equal([(before, 1), *change, (level, -1)], 0)
        if cyclic:
            program.equal([(start, 1), (level, -1)], 0)


def _add_units(program, case, live, available, parts):
    units, p_in, q_in = case.units, parts.balance_p, parts.balance_q
    for unit in live:
        segments = zip(units.segments_kw[unit] * available[unit], units.prices[unit], strict=True)
        output = [program.variable(0, width, parts.weight * price) for width, price in segments]
        parts.output[unit] = output
        program.at_most([(segment, -1) for segment in output], -units.p_min_kw[unit])
        p_in[units.bus[unit]] += [(segment, 1) for segment in output]
        if units.charge_kw[unit]:
            parts.charge[unit] = program.variable(0, units.charge_kw[unit])
            p_in[units.bus[unit]].append((parts.charge[unit], -1))
        q_in[units.bus[unit]].append((program.variable(units.q_min_kvar[unit], units.q_max_kvar[unit]), 1))


def _add_lines(program, case, live, parts):
    p_in, q_in = parts.balance_p, parts.balance_q
    # Voltages and angles are held in kW ohms, which keeps the coefficients near 1.
    scale = 1000 * case.base_kv**2
    voltage = {bus: program.variable(case.v_min * scale, case.v_max * scale) for bus in p_in}
    angle = {bus: program.variable(-math.pi * scale, math.pi * scale) for bus in p_in}
    t = math.sqrt(2) - 1
    faces = [(1, case.xi), (1, 0), (0, 1)] if case.model == "paper" else [(1, t), (1, -t), (t, 1), (t, -1)]
    lines = case.lines
    for line in live:
        i, j, r, x = lines.from_bus[line], lines.to_bus[line], lines.r_ohm[line], lines.x_ohm[line]
        p, q = program.variable(None, None), program.variable(None, None)
        parts.voltage_law[line] = [(voltage[i], 1), (voltage[j], -1), (p, -r), (q, -x)]
        if most := lines.tap_range[line] * scale:
            parts.voltage_law[line].append((program.variable(-most, most), 1))
        program.equal(parts.voltage_law[line], 0)
        program.equal([(angle[i], 1), (angle[j], -1), (p, -x), (q, r)], 0)
        for (a, b), sign in product(faces, (1, -1)):
            program.at_most([(p, sign * a), (q, sign * b)], lines.rating_kva[line])
        for bus, sign in (i, -1), (j, 1):
            p_in[bus].append((p, sign))
            q_in[bus].append((q, sign))


class _Program:
    """A linear program, built one variable and one row at a time."""

    def __init__(self):
        self.costs, self.bounds, self.equalities, self.inequalities = [], [], [], []

    def variable(self, lower, upper, cost=0.0):
        self.costs.append(cost)
        self.bounds.append((lower, upper))
        return len(self.costs) - 1

    def equal(self, terms, value):
        self.equalities.append((terms, value))

    def at_most(self, terms, value):
        self.inequalities.append((terms, value))

    def minimum(self):
        arrays = (*self._arrays(self.inequalities), *self._arrays(self.equalities))
        result = linprog(self.costs, *arrays, bounds=self.bounds)
        assert result.status in (0, 2), result.message
        return result.fun if result.status == 0 else None

    def _arrays(self, rows):
        if not rows:
            return None, None
        entries = [(row, *term) for row, (terms, _) in enumerate(rows) for term in terms]
        i, j, values = zip(*entries, strict=True)
        return coo_array((values, (i, j)), shape=(len(rows), len(self.costs))), [value for _, value in rows]
