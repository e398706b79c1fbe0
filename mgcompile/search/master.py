"""The master problem: which units share an island and what is bought, and nothing else.

All that it knows of loads and limits is its conflicts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from mgcompile.arrays import Floats
from mgcompile.presolve.graph import Sources
from mgcompile.search.master_rows import MasterRows
from mgcompile.search.oracle import Conflict, IslandOracle
from mgformats import Problem, Sense

MOST_SIZE = 1900  # rows or columns; keeps the MILP quick, and within Gurobi's size-limited licence
MOST_SECONDS = 20.0
SLOWER_WITH_PREMIUMS = 10  # breakers of several prices weaken its LP; the other searches need their turns


class Grouping(NamedTuple):
    groups: tuple[int, ...]  # the nodes with a forming unit, by island
    built: int
    least_price: float  # of any plan that the master allows
    surplus: float  # what it has set aside for breakers, beyond the base price of one an island
    exact: bool  # whether it has paid for all of its islands


class Master:
    def __init__(self, oracle: IslandOracle, counted: Sources, banned: int) -> None:
        self._oracle, self._model = oracle, MasterRows(oracle.graph, oracle.prices, counted, banned)
        self.conflicts: list[Conflict] = []

    @property
    def too_large(self) -> bool:
        return max(len(self._model.rows), len(self._model.cost)) > MOST_SIZE

    def exclude(self, conflict: Conflict) -> None:
        self._model.exclude(conflict)
        self.conflicts.append(conflict)

    @property
    def price_scale(self) -> float:
        """About the dearest single purchase."""
        return self._model.scale

    def solve(self, target: int, cap: float, *, cheapest: bool = True) -> Grouping | None:
        """A grouping with `target` counted islands; None only if none costs at most `cap`."""
        graph, model = self._oracle.graph, self._model
        cost, scale, constant = model.cost, model.scale, model.constant
        rows = [-model.lost_islands, -cost]
        # The margin keeps the solver's rounding from excluding a plan that costs exactly `cap`.
        least = [float(target - graph.unit_nodes.bit_count()), -min((cap - constant) / scale, 1e6) - 1e-5]
        while (found := self._optimum(cost * cheapest, rows + model.rows, least + model.least)) is not None:
            x, bound = found if cheapest else (found[0], -math.inf)
            choice, price, optimal = (
                model.choice(x),
                float(cost @ x) * scale + constant,
                bound >= cost @ x - 1e-9,
            )
            if graph.price(choice.built) > cap:
                bought = x * model.row(candidates=1)
                rows.append(-bought)
                least.append(1.0 - bought.sum())
            elif price > cap + 1e-13 * abs(constant):
                if optimal:
                    return None
                rows.append((1 - 2 * x) * model.binary)
                least.append(1.0 - float(x @ model.binary))
            elif not model.cut_off_overcount(choice):
                # A grouping that has not paid for every island still yields conflicts, or a plan.
                exact = not model.cut_off_undercount(choice, x)
                surplus = choice.surplus + (0.0 if cheapest else max(cap - price, 0.0))
                price = price if optimal else max(bound * scale + constant, 0.0)
                return Grouping(choice.groups, choice.built, price, surplus * (1 + 1e-12), exact)
        return None

    def _optimum(self, cost: Floats, rows: list[Floats], least: list[float]) -> tuple[Floats, float] | None:
        """A solution without the solver's rounding, and the bound."""
        oracle, binary = self._oracle, self._model.binary
        matrix, rhs, sense = np.array(rows), np.array(least), np.full(len(rows), Sense.GE, dtype=np.int8)
        upper = np.where(binary, 1.0, np.inf)
        problem = Problem(cost, csc_array(matrix), sense, rhs, np.zeros(len(upper)), upper, binary)
        oracle.spend((3 + len(rows) / 5) * (SLOWER_WITH_PREMIUMS if any(oracle.prices.premiums) else 1))
        solution = oracle.backend.solve(problem, stop=oracle.stop.within(MOST_SECONDS))
        if solution.status == "infeasible":
            return None
        if solution.x is None:
            oracle.stop.check()
            raise Unsolved
        x = (binary & (solution.x > 0.5)).astype(float)
        x[~binary] = (rhs - matrix @ x)[matrix @ ~binary > 0].max(initial=0.0)
        return x, solution.bound


class Unsolved(Exception):
    """The solver reached a limit before it had an answer."""
