"""The bound M of (43), (44): guessed from the data, or read off the duals of a plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.errors import InputError, Stopped
from mgcompile.model.dualiser import Multipliers
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.matrices import LowerLevel
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend

SMALLEST, LARGEST = 1e-6, 1e14
HEADROOM = 2.0


@dataclass(frozen=True, eq=False)
class Optimum:
    """A plan's least-cost dispatch, and its multipliers in units of their rows' weights."""

    alpha: Floats
    pi: Floats
    tau: Floats

    def covering_m(self, least: float) -> Multipliers:
        return Multipliers(*(np.maximum(HEADROOM * np.abs(part), least) for part in (self.pi, self.tau)))


def uniform_m(case: Case, given: float | None) -> Multipliers:
    """`given`, or ten times the dearest kWh: weighted multipliers are prices per kWh, give or take."""
    if given is None:
        given = min(LARGEST, 10 * float(np.abs(np.r_[case.buses.voll, case.units.prices.ravel(), 1.0]).max()))
    if isinstance(given, bool) or not isinstance(given, int | float) or not SMALLEST <= given <= LARGEST:
        raise InputError(f"big M must be a number from {SMALLEST:g} to {LARGEST:g}, not {given!r}")
    return Multipliers(float(given), float(given))


def lower_optimum(
    case: Case, lower: LowerLevel, closed: Bools, backend: Backend, stop: Stop | None = None
) -> Optimum | None:
    """None if no dispatch keeps the plan's limits."""
    problem = finish(draft_model(case, lower, Recipe("lower", plan=closed))).problem
    solution = backend.solve(problem, stop=stop, duals=True)
    if solution.status == "infeasible":
        return None
    if solution.status != "optimal" or solution.x is None or solution.duals is None:
        raise Stopped("stopped before the plan's duals were known")
    lp, weights = lower.rows, lower.weights()
    pi, rest = np.split(solution.duals, [len(lp.b1)])
    tau = np.maximum(-rest[: len(lp.b2)], 0.0)
    # The bounds' multipliers take up what is left, so (38) holds in rare states too, whatever the tolerance.
    reduced = lp.d - lp.B.T @ pi + lp.D.T @ tau
    tau = np.concatenate([tau, np.maximum(-reduced, 0.0), np.maximum(reduced, 0.0)])
    alpha = solution.x[len(closed) : len(closed) + len(lp.d)].clip(lower.lower, lower.upper)
    return Optimum(alpha, pi / weights.equalities, tau / weights.inequalities)
